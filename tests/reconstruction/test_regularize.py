"""No short edges, measured on the polyhedra, in cells that are still those of their generators."""

from functools import cache

import numpy as np
import pytest
from crystal_cases import across, uneven
from scipy import stats

import gltkit as glt
from gltkit.crystals.rotations import disorientations

pytestmark = pytest.mark.filterwarnings("error")


@cache
def lognormal(n, periodic):
    target = {"equivalent_diameter": stats.lognorm(0.35)}
    options = {"n_cells": n, "periodic": periodic, "tolerance": 0.1, "seed": 1, "progress": False}
    return glt.final_state(glt.reconstruct(target, **options))


def size_of(tess):
    return float(tess.volume.mean()) ** (1 / 3)


def shortest(tess):
    """From the corners of each face, which the search itself never sees."""
    shapes = glt.polyhedra(tess)
    corners = shapes.vertex_position.values[shapes.corner_vertex.values]
    faces = np.split(corners, np.cumsum(shapes.face_size.values)[:-1])
    sides = np.concatenate([face[[*range(1, len(face)), 0]] for face in faces]) - corners
    return np.linalg.norm(sides, axis=1).min() / size_of(tess)


def volume_change(old, new):
    return float(np.abs(new.volume / old.volume - 1).median())


@pytest.mark.parametrize("periodic", [True, False])
@pytest.mark.parametrize(
    ("n", "asked"), [(200, 0.05), (200, 0.15), pytest.param(2000, 0.05, marks=pytest.mark.slow)]
)
def test_lognormal_grains_lose_their_short_edges_and_keep_their_volumes(n, asked, periodic):
    old = lognormal(n, periodic)
    new = glt.regularize(old, min_edge=asked * size_of(old))
    assert shortest(old) < 0.01 and shortest(new) >= asked
    assert volume_change(old, new) < 0.005
    assert new.cell.equals(old.cell) and new.box.equals(old.box) and new.periodic == periodic
    again = glt.tessellate(new.position, new.radius, box=new.box, periodic=periodic)
    assert again.volume.values == pytest.approx(new.volume.values, rel=1e-9)


@pytest.mark.parametrize("seed", range(10))
def test_any_cells_in_any_box_meet_the_default(seed):
    rng = np.random.default_rng(seed)
    n, scale, periodic = [3, 8, 30, 80, 150][seed // 2], 10.0 ** rng.integers(-6, 6), seed % 2
    sides, low = scale * rng.uniform(0.5, 2, 3), scale * rng.uniform(-9, 9, 3)
    points, radii = low + sides * rng.random((n, 3)), 0.7 * scale * n ** (-1 / 3) * rng.random(n)
    old = glt.tessellate(points, radii, box=np.c_[low, low + sides], periodic=periodic)
    new = glt.regularize(old)
    assert shortest(new) >= 0.05 and volume_change(old, new) < 0.005
    assert new.cell.equals(old.cell) and new.empty_generator.equals(old.empty_generator)
    assert ((new.position >= low) & (new.position <= low + sides)).all()


def test_generators_beyond_the_walls_keep_their_cells():
    old = glt.tessellate(np.random.default_rng(1).uniform(-0.1, 1.1, (150, 3)), periodic=False)
    new = glt.regularize(old)
    assert (
        shortest(new) >= 0.05 and np.abs(new.volume - old.volume).max() < 0.02 * old.volume.mean()
    )


def test_a_lattice_is_left_alone_and_one_with_a_flaw_is_mended():
    points = (np.argwhere(np.ones((4, 4, 4))) + 0.5) / 4
    lattice = glt.tessellate(points)
    assert glt.regularize(lattice).equals(lattice)
    points[0] += [0.002, 0.001, 0.003]
    flawed = glt.tessellate(points)
    assert shortest(flawed) < 0.05 <= shortest(glt.regularize(flawed))


def test_labels_phases_orientations_and_own_variables_stay(tmp_path):
    old = glt.assign_phases(
        uneven(100).assign_attrs(unit="mm", specimen="A"), {"a": 0.5, "b": 0.5}, seed=1
    )
    old = glt.assign_orientations(old, seed=1).assign(mine=old.cell * 2).sortby("volume")
    before, new = old.copy(deep=True), glt.regularize(old, 0.12 * size_of(old))
    kept = ["phase", "orientation", "symmetry", "mine"]
    assert old.identical(before) and new[kept].equals(old[kept])
    assert (new.unit, new.specimen) == ("mm", "A") and new.sizes["pair"] != old.sizes["pair"]
    angles = disorientations(*across(new, "orientation").swapaxes(0, 1), "cubic")
    assert new.disorientation.values == pytest.approx(angles)
    assert glt.regularize(old, 0.12 * size_of(old)).identical(new)
    glt.save(new, tmp_path / "cells.nc")
    assert glt.load(tmp_path / "cells.nc").identical(new)
    with pytest.warns(UserWarning, match="energy is left out"):
        glt.regularize(old.assign(energy=2 * old.face_area))


def test_the_report_gives_the_matched_histograms_before_and_after(capsys):
    run = glt.reconstruct(uneven(200), tolerance=0.1, seed=1, progress=False)
    capsys.readouterr()
    new = glt.regularize(run, 0.1 * size_of(uneven(200)))
    before, after = glt.compare(run).discrepancy, glt.compare(new, run).discrepancy
    assert capsys.readouterr().out == new.regularized + "\n"
    for name in ("volume", "n_faces"):
        assert f"{name} {before[name]:.3f} to {after[name]:.3f}" in new.regularized
    glt.regularize(run, quiet=True)
    assert not capsys.readouterr().out


@pytest.mark.slow
def test_a_length_beyond_reach_gives_the_best_found_and_a_warning():
    old = glt.tessellate(np.random.default_rng(1).random((20, 3)))
    with pytest.warns(glt.ToleranceWarning, match="not the .* asked.\n.*lower min_edge") as said:
        new = glt.regularize(old, 0.9 * size_of(old))
    assert f"is {shortest(new) * size_of(new):.3g}," in str(said[0].message)
    assert shortest(new) > 0.15 and volume_change(old, new) < 0.005


@pytest.mark.parametrize("min_edge", [0, -1, np.nan, "0.1"])
def test_a_bad_length_is_named(min_edge):
    with pytest.raises(ValueError, match="min_edge must be"):
        glt.regularize(uneven(60), min_edge)
