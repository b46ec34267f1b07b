"""N steps and then M are N + M steps, from memory, from a file, and after a kill or Ctrl-C."""

import json
import multiprocessing
import os
import signal
import sys
import threading
import time
from dataclasses import replace

import numpy as np
import pytest
import xarray as xr

import gltkit as glt
from gltkit.model.custom import LIVE_FUNCTIONS
from gltkit.sampling import checkpoints, driver

NVR = glt.NeighborVolumeRatio(theta=0.1, cap=10)
MODEL = glt.Model([NVR], activity=1000, max_radius=0.1)
FACES = glt.MatchHistogram("n_faces", glt.Histogram([3.5, 12.5, 16.5, 40.5], [1, 2, 1]), theta=50)


def through_file(run, folder):
    glt.save(run, folder / "run.nc")
    return glt.load(folder / "run.nc")


def anchor_step(run):
    return json.loads(json.loads(run["continuation"].attrs["anchors"])[0])["step"]


@pytest.mark.parametrize(
    ("model", "n", "m", "options"),
    [
        (MODEL, 1234, 777, {"thin": 100}),
        (MODEL, 0, 500, {"thin": 7}),
        (MODEL, 500, 0, {}),
        (MODEL, 1501, 3000, {"chains": 3}),  # The default thin grows from 1 to 10.
        (MODEL, 700, 900, {"proposals": "adaptive", "warmup": 1000}),
        (MODEL, 700, 900, {"proposals": "adaptive"}),
        (replace(glt.paper.rt1(), box=(0.5,) * 3), 15_000, 5000, {"proposals": "gradual"}),
        (glt.Model([FACES, glt.HardCore(alpha=0.005)], activity=400), 900, 600, {}),
        (glt.Model(activity=400, empty_cells="drop"), 400, 400, {}),
        (glt.Model([NVR], activity=3, box=[(-3, -1), (5, 6), (0, 3)]), 2100, 300, {}),
        (glt.Model(activity=1), 333, 333, {"chains": 2}),
        pytest.param(MODEL, 99_000, 30_000, {}, marks=pytest.mark.slow),
        pytest.param(MODEL, 125_001, 4000, {}, marks=pytest.mark.slow),
    ],
)
def test_n_and_then_m_steps_are_n_plus_m(model, n, m, options, tmp_path):
    whole = glt.simulate(model, n + m, seed=5, **options)
    first = glt.simulate(model, n, seed=5, **options)
    untouched = first.copy(deep=True)
    xr.testing.assert_identical(glt.resume(through_file(first, tmp_path), m), whole)
    if n + m > 100_000:
        assert anchor_step(whole) >= 100_000  # It did cross a rebuild.
    else:
        xr.testing.assert_identical(glt.resume(first, m, threads=1), whole)
        xr.testing.assert_identical(first, untouched)


def test_many_short_legs_and_another_seed():
    run = glt.simulate(MODEL, 1, thin=10, seed=5)
    for steps in (1, 8, 10, 15, 265):
        run = glt.resume(run, steps)
    assert run.identical(glt.simulate(MODEL, 300, thin=10, seed=5))
    assert not run["state"].equals(glt.simulate(MODEL, 300, thin=10, seed=6)["state"])


@pytest.mark.slow
def test_a_custom_potential_must_be_given_again_and_be_the_same(tmp_path, monkeypatch):
    def model_with(function):
        return glt.Model([glt.CustomPotential(function, theta=0.01)], activity=400)

    model = model_with(lambda a, b: abs(a.n_faces - b.n_faces))
    first, whole = (glt.simulate(model, steps, seed=1) for steps in (600, 1000))
    assert glt.resume(first, 400).identical(whole)
    monkeypatch.delitem(LIVE_FUNCTIONS, model.potentials[0].function.token)  # As in a new process
    stored = through_file(first, tmp_path)
    with pytest.raises(ValueError, match="stores no code"):
        glt.resume(stored, 400)
    again = model_with(lambda a, b: abs(a.n_faces - b.n_faces))
    assert glt.resume(stored, 400, model=again).identical(whole)
    with pytest.raises(ValueError, match="Pass the function that the run was made with"):
        glt.resume(stored, 400, model=model_with(lambda a, b: a.n_faces + b.n_faces))


def test_a_reconstruction_goes_on_with_its_target(tmp_path):
    def made(steps, method="birth-death-move"):
        target = {"n_faces": glt.Moments(mean=14), "volume": glt.specimen()["volume"]}
        return glt.reconstruct(target, n_cells=300, method=method, max_steps=steps, seed=1)

    longer = glt.resume(through_file(made(1100), tmp_path), 800, checkpoint=tmp_path / "on.nc")
    whole = made(1900)
    whole.attrs["stop_reason"] = "steps"
    xr.testing.assert_identical(longer, whole)
    assert glt.compare(glt.load(tmp_path / "on.nc")).equals(glt.compare(whole))
    with pytest.raises(ValueError, match="not a Markov chain"):
        glt.resume(made(10, "greedy"), 10)


def test_chains_that_ran_away_end_level_and_go_on():
    model = glt.Model([glt.NeighborVolumeRatio(theta=-1)], activity=300, max_radius=0.05)
    with pytest.raises(glt.RunawayError) as caught:
        glt.simulate(model, 10**6, chains=3, thin=5, max_cells=450, seed=1)
    run = caught.value.run
    assert run["trace"].n_cells.values[:, -1].max() == 451
    whole = glt.simulate(model, run.attrs["steps"] + 200, chains=3, thin=5, max_cells=9999, seed=1)
    xr.testing.assert_identical(glt.resume(run, 200, max_cells=9999), whole)


def test_where_a_replay_differs_the_stored_state_counts():
    run = glt.simulate(MODEL, 500, seed=1)
    other = run.copy(deep=True)
    other["continuation"]["offset"].values[...] *= 0.99  # As if by another release
    longer = glt.resume(other, 0)
    ours, theirs = (np.sort(glt.final_state(one).volume) for one in (longer, run))
    assert ours == pytest.approx(theirs)
    assert longer["trace"].equals(run["trace"])


def test_bad_arguments(tmp_path):
    run = glt.simulate(MODEL, 100, chains=2, seed=1)
    for call, message in [
        (lambda: glt.resume(run.isel(draw=slice(50, None)), 1), "selection"),
        (lambda: glt.resume(run.sel(chain=[1]), 1), "selection"),
        (lambda: glt.resume(run, 1, model=glt.Model()), "model differs.*its potentials"),
        (lambda: glt.resume(run, 1, model=replace(MODEL, activity=7)), "its activity is 7"),
        (lambda: glt.resume(glt.final_state(run), 1), "run must be"),
        (lambda: glt.resume(run, 10**9, checkpoint=tmp_path / "no" / "a.nc"), "does not exist"),
        (lambda: glt.resume(run, 1, checkpoint=True), "checkpoint must be"),
        (lambda: glt.resume(run, 1, checkpoint_every=0), "checkpoint_every"),
    ]:
        with pytest.raises(ValueError, match=message):
            call()


def steps_in(path):
    return glt.load(path).attrs["steps"] if path.exists() else -1


def test_ctrl_c_returns_and_saves_the_steps_taken(tmp_path):
    path = tmp_path / "run.nc"

    def press_ctrl_c():
        while steps_in(path) <= 0:
            time.sleep(0.05)
        signal.raise_signal(signal.SIGINT)

    options = {"chains": 2, "thin": 1000, "seed": 1}
    threading.Thread(target=press_ctrl_c, daemon=True).start()
    with pytest.warns(UserWarning, match="Interrupted"):
        run = glt.simulate(MODEL, 10**8, checkpoint=path, checkpoint_every=0.01, **options)
    assert run.attrs["stop_reason"] == "interrupted"
    assert glt.load(path).identical(run)
    with pytest.warns(UserWarning, match="unfinished run"):
        whole = glt.simulate(MODEL, run.attrs["steps"] + 50, checkpoint=path, **options)
    assert glt.resume(glt.load(tmp_path / "run.previous.nc"), 50).identical(whole)


def go_on_until_killed(path, saved):
    def save(run, path):
        glt.save(run, path)
        saved.value = run.attrs["steps"]

    checkpoints.save = save
    os.fsync = lambda _: time.sleep(0.1)  # A slow disk
    driver._ROUND = 0.002  # So that most of the time goes on writing, where a kill hurts most.
    glt.resume(glt.load(path), 10**7, checkpoint=path, checkpoint_every=1e-6, progress=False)


@pytest.mark.slow
def test_twenty_kills_lose_only_the_steps_since_the_last_checkpoint(tmp_path):
    path, options = tmp_path / "run.nc", {"thin": 50, "seed": 3}
    glt.simulate(MODEL, 0, checkpoint=path, **options)
    # A fork spares each child its imports.
    context = multiprocessing.get_context("fork" if sys.platform == "linux" else "spawn")
    for delay in np.random.default_rng(0).uniform(0, 0.3, 20):
        before, saved = steps_in(path), context.RawValue("q", 0)
        child = context.Process(target=go_on_until_killed, args=(path, saved))
        child.start()
        try:
            while child.is_alive() and saved.value <= before:
                time.sleep(0.01)
            time.sleep(delay)
            assert child.is_alive()
        finally:
            child.kill()
            child.join()
        assert steps_in(path) >= saved.value > before
    assert list(tmp_path.glob(".*.nc")), "No kill fell within a write."
    whole = glt.simulate(MODEL, steps_in(path) + 100, **options)
    xr.testing.assert_identical(glt.resume(glt.load(path), 100), whole)
