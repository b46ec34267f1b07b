"""study: its layout, its failures, its restarts, and the same result on every executor."""

import multiprocessing
import os
import signal
import threading
from concurrent.futures import ProcessPoolExecutor

import numpy as np
import pytest
import xarray as xr

import gltkit as glt
from gltkit._fingerprint import fingerprint

# Functions as a notebook has them: no other process can import them.
NOTEBOOK = {"__name__": "__main__", "glt": glt, "os": os}
exec(
    """
def nvr(theta, activity, seed):
    model = glt.Model([glt.NeighborVolumeRatio(theta, cap=10)], activity=activity, unit="µm")
    return glt.simulate(model, 400, seed=seed)

def where(seed):
    return {"process": os.getpid()}

def crash(a, seed):
    return os._exit(1) if a == 2 else {"x": a}
""",
    NOTEBOOK,
)
GRID = {"theta": [0, 0.1], "activity": [300, -1, 400]}


def nvr_study(**options):
    with pytest.warns(UserWarning, match=r"4 of 12 runs failed.*activity=-1, seed=\d+: ValueError"):
        return glt.study(NOTEBOOK["nvr"], GRID, replicates=2, seed=1, **options)


@pytest.fixture(scope="module")
def found():
    return nvr_study()


def spawned(workers):
    return ProcessPoolExecutor(workers, multiprocessing.get_context("spawn"))


def test_each_entry_is_the_run_with_its_seed(found):
    assert found.n_cells.dims == ("theta", "activity", "replicate")
    assert found.attrs["unit"] == "µm"
    assert len(np.unique(found.seed)) == 12
    entry = found.sel(theta=0.1, activity=400, replicate=1)
    run = NOTEBOOK["nvr"](0.1, 400, entry.seed.item())
    assert entry.energy == run["trace"].energy.values[0, -1]
    assert entry.n_faces_mean == pytest.approx(glt.final_state(run).n_faces.mean().item())
    assert (entry.steps, entry.stop_reason, entry.error) == (400, "steps", "")
    assert glt.plot_study(found, "n_cells").data


def test_a_failed_run_loses_no_other(found):
    assert found.n_cells.sel(activity=-1).isnull().all()
    assert found.error.sel(activity=-1).str.contains("activity must be greater").all()
    assert found.n_cells.drop_sel(activity=-1).notnull().all()


def test_reconstructions_give_a_table_of_discrepancies():
    def rt7(theta, n_cells, seed):
        options = {"method": "birth-death-move", "max_steps": 300, "seed": seed}
        return glt.reconstruct(glt.specimen(), n_cells=n_cells, theta=theta, **options)

    found = glt.study(rt7, {"theta": [10, 1000], "n_cells": [300]}, seed=1)
    entry = found.sel(theta=10).squeeze()
    run = rt7(10, 300, entry.seed.item())
    assert entry.volume_discrepancy == glt.compare(run).discrepancy["volume"]
    assert entry.measured_n_cells == glt.final_state(run).sizes["cell"]


def test_models_with_and_without_walls_are_different_runs(tmp_path):
    def function(model, seed):
        return glt.simulate(model, 300, seed=seed)

    for periodic in (True, False):
        model = glt.Model(activity=100, periodic=periodic)
        found = glt.study(function, {"model": {"a": model}}, folder=tmp_path)
        tess = glt.final_state(function(model, found.seed.item()))
        assert tess.attrs["periodic"] == periodic
        assert found.n_faces_mean.item() == pytest.approx(tess.n_faces.mean().item())


def test_one_thread_and_a_folder_give_the_same(found, tmp_path):
    for _ in range(2):
        xr.testing.assert_identical(nvr_study(threads=1, folder=tmp_path / "a" / "b"), found)
    glt.save(found, tmp_path / "study.nc")
    assert glt.load(tmp_path / "study.nc").identical(found)


@pytest.mark.slow
def test_processes_give_the_same(found):
    with spawned(2) as pool:
        xr.testing.assert_identical(nvr_study(executor=pool), found)
        assert glt.study(NOTEBOOK["where"], {}, executor=pool).process.item() != os.getpid()


@pytest.mark.slow
def test_a_dask_cluster_gives_the_same(found, tmp_path):
    distributed = pytest.importorskip("distributed")
    options = {
        "host": "127.0.0.1",
        "dashboard_address": None,
        # Dask serves HTTP even without a dashboard: keep that on loopback and a free port.
        "scheduler_kwargs": {"dashboard": False, "dashboard_address": "127.0.0.1:0"},
        "worker_dashboard_address": None,
        "local_directory": str(tmp_path),
    }
    with (
        distributed.LocalCluster(n_workers=2, threads_per_worker=1, **options) as cluster,
        distributed.Client(cluster) as client,
    ):
        xr.testing.assert_identical(nvr_study(executor=client), found)
        places = glt.study(NOTEBOOK["where"], {}, replicates=20, executor=client.get_executor())
        assert set(places.process.values) == set(client.run(os.getpid).values()) - {os.getpid()}


@pytest.mark.slow
def test_a_worker_that_dies_costs_no_finished_run():
    with spawned(1) as pool, pytest.warns(UserWarning, match="BrokenProcessPool"):
        found = glt.study(NOTEBOOK["crash"], {"a": [1, 2, 3]}, executor=pool)
    assert found.x.sel(a=1) == 1


def test_measures_of_every_shape(tmp_path):
    def cells(size, seed):
        return glt.tessellate(np.random.default_rng(seed).random((size, 3)))

    def measure(tess):
        faces, counts = np.unique(tess.n_faces, return_counts=True)
        return {
            "faces": xr.DataArray(counts, {"n_faces": faces}),
            "volumes": tess.volume.values,
            "binned": glt.Histogram([0, 0.5, 1.5], [tess.sizes["cell"], 0]),
            "corner": tess.position.isel(cell=0),
            "timed": xr.DataArray([1, 2], {"step": ("draw", [0, 50])}, "draw"),
            "word": "ä" * (tess.sizes["cell"] // 10),
        } | ({"rare": 1} if tess.sizes["cell"] == 40 else {})

    sizes = {"size": {"few": 10, "many": 40}}
    found, again = (glt.study(cells, sizes, measure=measure, folder=tmp_path) for _ in range(2))
    xr.testing.assert_identical(found, again)
    found = found.squeeze("replicate")
    assert found.faces.sum("n_faces").values.tolist() == [10, 40]
    assert found.volumes.count("volumes_index").values.tolist() == [10, 40]
    assert found.binned.sel(binned_bin=0.25).values.tolist() == [10, 40]
    assert found.corner.dims == ("size", "axis")
    assert found.timed.step.values.tolist() == [0, 50]
    assert found.word.values.tolist() == ["ä", "ääää"]
    assert found.rare.isnull().values.tolist() == [True, False]
    assert glt.study(cells, sizes).volume_mean.values.ravel() == pytest.approx([1 / 10, 1 / 40])


def test_results_that_do_not_fit_fail_alone():
    results = [{"x": 1}, {"x": "one"}, {"x": object()}, None, {"x": [1, 2]}, {"x": 6}]
    with pytest.warns(UserWarning, match="4 of 6 runs failed"):
        found = glt.study(lambda i, seed: results[i], {"i": range(6)})
    np.testing.assert_equal(found.x.values.ravel(), [1, *[np.nan] * 4, 6])


def test_a_restart_does_only_what_is_missing(tmp_path):
    calls, flaky = [], threading.Event()

    def function(a, seed):
        calls.append(a)
        return {"x": seed % 1000 / (a != 2 or flaky.is_set())}

    with pytest.warns(UserWarning, match="ZeroDivisionError"):
        first = glt.study(function, {"a": [1, 2, 3]}, folder=tmp_path)
    next(tmp_path.glob(f"run-{first.seed.sel(a=3).item()}-*")).write_bytes(b"")
    flaky.set()
    calls.clear()
    grid = {"a": [0.5, 3, 2, 1]}
    with pytest.warns(UserWarning, match="made again"):
        second = glt.study(function, grid, replicates=2, folder=tmp_path)
    assert sorted(calls) == [0.5, 0.5, 1, 2, 2, 3, 3]
    assert second.identical(glt.study(function, grid, replicates=2, seed=first.attrs["seed"]))


def test_a_restart_notices_what_has_changed(tmp_path):
    def scaled(factor):
        return lambda a, seed, b=0: {"x": a * factor}

    def run(function, grid=None, **options):
        grid = grid or {"a": {"label": 1}}
        return glt.study(function, grid, folder=tmp_path, **{"seed": 1} | options).x.item()

    assert run(scaled(2)) == 2
    assert run(scaled(2), {"a": {"label": 5}}) == 10
    for change, message in [
        (lambda: run(scaled(2), seed=2), "seed 1, not 2"),
        (lambda: run(scaled(2), {"a": [1], "b": [1]}), "parameters"),
        (lambda: run(scaled(3)), "another function"),
        (lambda: run(lambda a, seed, b=0: {"x": a + 2}), "another function"),
        (lambda: run(scaled(2), measure=lambda result: {}), "another function or measure"),
    ]:
        with pytest.raises(ValueError, match=message):
            change()
    (tmp_path / "study.json").unlink()
    assert run(scaled(3)) == 2


def test_keywords_and_data_count_as_changes():
    def reading(data):
        return fingerprint(lambda: data)

    assert fingerprint(lambda: glt.HardCore(alpha=1)) != fingerprint(lambda: glt.HardCore(beta=1))
    assert reading(glt.specimen()) == reading(glt.specimen())
    assert reading(glt.specimen()) != reading(glt.specimen().scaled_to(1.0))
    assert reading(glt.Model(activity=1)) != reading(glt.Model(activity=2))


@pytest.mark.slow
@pytest.mark.parametrize("delay", [0.02, 0.05, 0.1, 0.5])  # Some land while a file is written.
def test_ctrl_c_keeps_the_finished_and_stops_the_running(tmp_path, delay):
    ended = threading.Event()

    def function(steps, seed):
        if steps > 10:
            threading.Timer(delay, signal.raise_signal, [signal.SIGINT]).start()
        try:
            return glt.simulate(glt.Model(activity=300), steps, seed=seed)
        except KeyboardInterrupt:
            ended.set()
            raise

    with pytest.warns(UserWarning, match="holds 1 of 3 runs"):
        found = glt.study(function, {"steps": [10, 10**6, 5]}, threads=1, folder=tmp_path)
    assert ended.wait(60)
    assert found.n_cells.notnull().values.ravel().tolist() == [True, False, False]
    assert len(list(tmp_path.glob("run-*"))) == 1


@pytest.mark.parametrize(
    ("parameters", "options", "message"),
    [
        ([1, 2], {}, "dict of lists"),
        ({"a": 1}, {}, "list of values"),
        ({"a": []}, {}, "no values"),
        ({"a": [1, 1.0]}, {}, "repeats"),
        ({"a": [1, "b"]}, {}, "all numbers or all words"),
        ({"a": [(1, 1, 1)]}, {}, "Label other values"),
        ({"seed": [1]}, {}, "cannot name"),
        ({"b": [1]}, {}, r"must take the arguments \(b, seed\)"),
        ({"a": [1]}, {"replicates": 0}, "replicates"),
        ({"a": [1]}, {"replicates": 10**9}, "the limit is"),
        ({"a": [1]}, {"executor": ProcessPoolExecutor}, "executor must be"),
        ({"a": [1]}, {"folder": __file__}, "folder must be"),
    ],
)
def test_bad_arguments(parameters, options, message):
    with pytest.raises(ValueError, match=message):
        glt.study(lambda a, seed: {}, parameters, **options)
