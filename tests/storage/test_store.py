"""save and load: round trips, the committed fixtures, and files that must be refused."""

import json
import runpy
from pathlib import Path

import h5py
import numpy as np
import pandas as pd
import pytest
import xarray as xr

import gltkit as glt
from gltkit.storage import FORMAT

STORED = Path(__file__).parent / "stored"
POINTS = np.random.default_rng(0).random((60, 3))
BLOCKS = np.arange(1, 28).reshape(3, 3, 3).repeat(2, 0).repeat(2, 1).repeat(2, 2)

MAKERS = {
    "tessellation": lambda: glt.tessellate(POINTS, POINTS[:, 0] / 3, unit="µm"),
    "one cell, no pair": lambda: glt.tessellate(POINTS[:1], periodic=False),
    "no cell": lambda: glt.tessellate(POINTS, unit="Å").isel(cell=[], pair=[]),
    "a scalar coordinate": lambda: glt.tessellate(POINTS).sel(axis="x", cell=3),
    "generators": lambda: glt.read_generators(b"7 .1 .2 .3 0\n9 .6 .6 .6 .1\n", box=(1, 1, 1)),
    "grains": lambda: glt.read_grains("Grain ID;Volume (µm³)\nKörn;1,5\n粒;2,5\nc;4\n".encode()),
    "a frame": lambda: glt.read_grains(pd.DataFrame({"volume": [1, 2.5], "n_faces": [5, 9]})),
    "labels": lambda: glt.read_labels(BLOCKS, voxel_size=(1, 2, 3), unit="µm"),
    "run": lambda: glt.simulate(glt.Model(activity=300, unit="µm"), 300, chains=2, seed=2**70),
    "run of no steps": lambda: glt.simulate(glt.Model(activity=300), 0, seed=1),
    "run of few or no cells": lambda: glt.simulate(glt.Model(activity=1e-6), 100, seed=1),
    "reconstruction": lambda: glt.reconstruct(
        glt.specimen(), n_cells=300, method="greedy", max_steps=100, seed=1
    ),
    "branch": lambda: glt.simulate(glt.Model(activity=300), 10, seed=1)["trace"],
    "study": lambda: glt.study(
        lambda a, b, c, seed: {"x": [a, 2], "word": b},
        {"a": [1, 2.5], "b": ["é", ""], "c": [True, False]},
    ),
}


@pytest.mark.parametrize("kind", MAKERS)
def test_what_is_loaded_is_what_was_saved(kind, tmp_path):
    obj, path = MAKERS[kind](), tmp_path / "größe.nc"
    before = obj.copy(deep=True)
    for _ in range(2):  # What was loaded can be saved again, over its own file.
        glt.save(obj, path)
        loaded = glt.load(path)
        if kind == "branch":
            loaded.name = obj.name
        xr.testing.assert_identical(obj.copy(), before)
        xr.testing.assert_identical(loaded, before)
        obj = loaded
    assert list(tmp_path.iterdir()) == [path]
    trees = [x if isinstance(x, xr.DataTree) else xr.DataTree(x) for x in (loaded, before)]
    for ours, theirs in zip(*(tree.subtree for tree in trees), strict=True):
        assert list(ours.children) == list(theirs.children)
        for name, variable in theirs.variables.items():
            assert ours[name].dtype == variable.dtype or variable.dtype.kind in "OU"


def test_attributes_that_netcdf_lacks_come_back(tmp_path):
    notes = {"ok": True, "none": None, "one": [1], "deep": {"a": ["µ"]}, "big": 2**80, "e": ""}
    tess = glt.tessellate(POINTS).assign_attrs(notes)
    tess.volume.attrs["checked"] = False
    glt.save(tess, tmp_path / "a.nc")
    loaded = glt.load(tmp_path / "a.nc")
    assert repr(loaded.attrs) == repr(tess.attrs)
    assert loaded.volume.attrs["checked"] is False


def test_plain_xarray_opens_a_run(tmp_path):
    run = MAKERS["run"]()
    glt.save(run, tmp_path / "run.nc")
    with xr.open_datatree(tmp_path / "run.nc") as plain:
        assert plain.attrs["gltkit_format"] == FORMAT
        assert json.loads(plain.attrs["model"])["activity"] == 300
        assert plain.equals(run)


@pytest.mark.parametrize("version", range(1, FORMAT + 1))
def test_files_of_every_format_still_open(version):
    folder = STORED / f"format-{version}"
    expected = json.loads((folder / "expected.json").read_text())
    tess = glt.load(folder / "tessellation.nc")
    assert tess.attrs["unit"] == "µm"
    assert tess.n_faces.values.tolist() == [6] * 8
    assert glt.Model(box=(2, 2, 2)).energy(tess) == 0

    study = glt.load(folder / "study.nc")
    assert study.n_cells.sel(activity=60).values.tolist() == expected["study_n_cells"]
    assert study.error.sel(activity=-1).str.contains("activity").all()

    run = glt.load(folder / "run.nc")
    assert run["trace"].n_cells.values.tolist() == expected["n_cells"]
    energies = [glt.model_of(run).energy(glt.final_state(run, chain)) for chain in (0, 1)]
    assert energies == pytest.approx(expected["energy"])
    longer = glt.resume(run, 100)
    assert longer["trace"].n_cells.values[:, :5].tolist() == expected["n_cells"]
    assert longer["proposals"]["count"].sum() == 2 * 300


def test_a_stored_run_between_walls_stays_between_walls():
    run = glt.load(STORED / "format-2" / "walls.nc")
    expected = json.loads((STORED / "format-2" / "expected.json").read_text())["walls_energy"]
    energies = [glt.model_of(run).energy(glt.final_state(run, chain)) for chain in (0, 1)]
    assert energies == pytest.approx(expected)
    longer = glt.resume(run, 100)
    tess = glt.final_state(longer)
    assert (tess.attrs["periodic"], tess.attrs["min_face_area"]) == (0, 1e-3)
    assert longer["trace"].energy[0, -1] == pytest.approx(glt.model_of(run).energy(tess))


def test_stored_results_of_the_workflow_are_whole_and_usable(tmp_path):
    totals = runpy.run_path(str(STORED / "make_fixtures.py"))["totals"]
    expected = json.loads((STORED / "format-2" / "expected.json").read_text())["totals"]
    stored = {name: glt.load(STORED / "format-2" / f"{name}.nc") for name in expected}
    for name, result in stored.items():
        found = totals(result)
        assert {key: found[key] for key in expected[name]} == pytest.approx(expected[name])

    tess = glt.final_state(stored["from_section"])
    assert glt.compare(stored["from_section"]).discrepancy["equivalent_diameter"] <= 0.05
    phases = glt.assign_phases(tess, stored["section"], seed=1).phase
    assert set(phases.values) == set(stored["crystals"].phase.values) == {"ferrite", "martensite"}
    glt.export(stored["crystals"], tmp_path / "cells.tess")
    assert "*ori" in (tmp_path / "cells.tess").read_text()
    assert stored["image"].volume.sum() == pytest.approx(stored["fitted"].volume.sum())
    assert glt.voxelize(stored["fitted"], 8, connected=False).size == 8**3
    assert len(glt.plot_envelope(stored["envelope"]).data) == 4 * stored["envelope"].sizes["curve"]


def test_a_stored_gradual_run_resumes():
    run = glt.load(STORED / "format-2" / "gradual.nc")
    longer = glt.resume(run, 5000)
    assert longer["trace"].to_dataset().isel(draw=slice(-1)).equals(run["trace"].to_dataset())
    assert longer["trace"].energy[0, -1] == pytest.approx(
        glt.model_of(run).energy(glt.final_state(longer))
    )
    assert json.loads(longer.attrs["control"])["proposals"] == "gradual"


def test_truncated_files_are_named_as_such(tmp_path):
    whole = (STORED / "format-1" / "run.nc").read_bytes()
    for length in [0, 3, 8, 100, *np.linspace(1000, len(whole) - 1, 12, dtype=int)]:
        (tmp_path / "cut.nc").write_bytes(whole[:length])
        with pytest.raises(ValueError, match=r"cut\.nc' is truncated"):
            glt.load(tmp_path / "cut.nc")


def test_one_changed_bit_of_data_is_noticed(tmp_path):
    tess, path = glt.tessellate(POINTS), tmp_path / "a.nc"
    glt.save(tess, path)
    data = bytearray(path.read_bytes())
    data[data.index(tess.volume.values.tobytes()) + 16] ^= 1
    path.write_bytes(data)
    with pytest.raises(ValueError, match="damaged"):
        glt.load(path)


def test_foreign_newer_and_missing_files(tmp_path):
    path = tmp_path / "a.nc"
    with pytest.raises(ValueError, match="there is no file"):
        glt.load(path)
    for write in (
        lambda: path.write_text("1 0.5 0.5 0.5 0.1\n"),
        lambda: xr.Dataset({"t": ("x", [1.0])}).to_netcdf(path, engine="h5netcdf"),
        lambda: xr.Dataset({"t": ("x", [1.0])}).to_netcdf(path, engine="scipy"),
        lambda: h5py.File(path, "w").close(),
    ):
        write()
        with pytest.raises(ValueError, match="not written by gltkit"):
            glt.load(path)
    with h5py.File(path, "w") as file:
        file.attrs.update(gltkit_format=FORMAT + 1, gltkit_writer="9.0")
    with pytest.raises(ValueError, match=r"newer gltkit \(9\.0\).*upgrade"):
        glt.load(path)


def test_a_failed_save_leaves_the_old_file(tmp_path):
    tess, path = glt.tessellate(POINTS), tmp_path / "a.nc"
    glt.save(tess, path)
    for bad, message in [
        (tess.assign(thing=("axis", [{}, {}, {}])), "netCDF cannot"),
        (tess.assign_attrs(code=print), "attribute 'code'"),
        (glt.Model(), "not Model"),
        (tess.volume, "to_dataset"),
    ]:
        with pytest.raises(ValueError, match=message):
            glt.save(bad, path)
    assert glt.load(path).identical(tess)
    assert list(tmp_path.iterdir()) == [path]
    with pytest.raises(ValueError, match="does not exist"):
        glt.save(tess, tmp_path / "nowhere" / "a.nc")
