"""The explorer, without a browser."""

import json
import threading
import time

import numpy as np
import pytest

import gltkit as glt
from gltkit.inference.parameters import parameters_of, with_values
from gltkit.sampling.chain import Chain
from gltkit.widgets import live

MODEL = glt.Model([glt.HardCore(alpha=0.01), glt.NeighborVolumeRatio(0.1)], activity=400)


def threads():
    return [thread for thread in threading.enumerate() if thread.name == "gltkit"]


def wait_until(condition):
    deadline = time.monotonic() + 120
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.02)


@pytest.fixture
def explorer():
    explorer = glt.explore(MODEL, seed=1)
    yield explorer
    explorer.close()
    assert not threads()


def test_it_runs_the_chain_of_simulate_and_resets_to_it(explorer):
    expected = glt.simulate(MODEL, 700, thin=50, seed=1)
    for _ in range(2):
        explorer.step(300)
        explorer.step(400)
        assert explorer.to_run()["trace"].equals(expected["trace"])
        explorer.reset()


def test_a_slider_acts_on_the_running_chain_and_the_run_is_ordinary(explorer, tmp_path):
    explorer.play()
    explorer._sliders["theta"].value = -0.05
    wait_until(lambda: explorer.model.potentials[1].theta == -0.05)
    explorer.step(120)
    run = explorer.to_run()
    assert glt.model_of(run) == explorer.model
    energy = explorer.model.energy(glt.final_state(run))
    assert run["trace"].energy.values[0, -1] == pytest.approx(energy)
    assert [(c["from"], c["to"]) for c in json.loads(run.attrs["changes"])] == [(0.1, -0.05)]
    glt.save(run, tmp_path / "run.nc")
    explorer.step(200)
    assert glt.resume(glt.load(tmp_path / "run.nc"), 200)["trace"].equals(
        explorer.to_run()["trace"]
    )


@pytest.mark.filterwarnings("error")
def test_between_walls():
    model = glt.Model(MODEL.potentials, activity=100, periodic=False, min_face_area=1e-3)
    explorer = glt.explore(model, seed=1, steps=300)
    explorer.set(theta=0.05, alpha=0.005)
    explorer.step(300)
    tess = glt.final_state(run := explorer.to_run())
    assert (tess.attrs["periodic"], tess.attrs["min_face_area"]) == (0, 1e-3)
    assert run["trace"].energy.values[0, -1] == pytest.approx(explorer.model.energy(tess))


def test_a_bound_that_the_state_breaks_is_refused_in_words(explorer):
    explorer.step(2000)
    explorer._sliders["alpha"].max = explorer._sliders["alpha"].value = 0.08
    explorer.pause()
    assert "alpha = 0.08 was not applied" in explorer._alert.value
    assert "cells break alpha" in explorer._alert.value
    assert explorer.model == MODEL and explorer._sliders["alpha"].value == 0.01
    explorer._sliders["alpha"].value = 0.005
    explorer.pause()
    assert explorer.model.potentials[0].alpha == 0.005 and not explorer._alert.value


def test_set_moves_sliders_even_beyond_their_range(explorer):
    explorer.set(theta=5, activity=10_000)
    explorer.pause()
    assert [explorer._sliders[name].value for name in ("theta", "activity")] == [5, 10_000]
    assert (explorer.model.potentials[1].theta, explorer.model.activity) == (5, 10_000)
    assert len(json.loads(explorer.to_run().attrs["changes"])) == 2


def test_an_error_in_the_thread_is_shown_and_ends_it(explorer, monkeypatch):
    monkeypatch.setattr(Chain, "advance", lambda *_: 1 / 0)
    explorer.play()
    wait_until(lambda: not threads())
    assert "ZeroDivisionError" in explorer._alert.value and not explorer.running


def test_a_runaway_count_is_shown():
    model = glt.Model([glt.NeighborVolumeRatio(-1)], activity=300)
    explorer = glt.explore(model, seed=1, max_cells=350)
    explorer.play()
    wait_until(lambda: not threads())
    assert isinstance(explorer.error, glt.RunawayError) and "ran away" in explorer._alert.value
    assert explorer.to_run().attrs["stop_reason"] == "max_cells"
    explorer.reset()
    assert explorer.error is None


def test_running_the_cell_again_leaves_no_thread(explorer):
    explorer.play()
    assert len(threads()) == 1
    glt.explore(MODEL, seed=1)
    assert not threads() and not explorer.running


def test_the_trace_stays_short_and_even(monkeypatch):
    monkeypatch.setattr(live, "MAX_DRAWS", 20)
    chain = live.LiveChain(MODEL, None, 1)
    chain.advance(6400)
    steps = chain.to_run()["trace"].step.values
    assert 10 <= len(steps) <= 20 and (steps[0], steps[-1]) == (0, 6400)
    assert len(set(np.diff(steps))) == 1


def test_a_chain_without_cells_is_drawn():
    explorer = glt.explore(glt.Model(activity=1e-3), seed=1, steps=50)
    assert explorer.to_run()["trace"].n_cells.values[0, -1] == 0


def test_recurring_parameters_are_told_apart():
    moments = glt.MatchMoment("n_faces", mean=12, variance=9, theta=100)
    model = glt.Model([moments, glt.NeighborVolumeRatio(1), glt.NeighborVolumeRatio(2, cap=3)])
    names = ["theta_n_faces_mean", "n_faces_mean", "n_faces_variance"]
    names += ["theta_nvr_sum", "theta_nvr_sum_2"]
    assert list(parameters_of(model)) == [*names, "activity"]
    changed = with_values(model, {"theta_nvr_sum_2": 7, "n_faces_mean": 13})
    assert [p.theta for p in changed.potentials] == [100, 1, 7]
    assert changed.potentials[0].mean == 13


def test_a_lone_theta_also_goes_by_its_name_in_an_estimate():
    explorer = glt.explore(MODEL, seed=1, sliders=["theta_nvr_sum"])
    explorer.set(theta_nvr_sum=0.03)
    assert explorer.model.potentials[-1].theta == explorer._sliders["theta"].value == 0.03


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"sliders": ["beta"]}, "'alpha', 'theta', 'activity'"),
        ({"sliders": {"theta": (1, 2)}}, "outside its range"),
        ({"sliders": {"theta": (-1, 2, "log")}}, "greater than 0"),
        ({"characteristics": "size"}, "characteristics"),
        ({"variables": "size"}, "variables"),
    ],
)
def test_bad_input_is_refused_at_once(options, words):
    with pytest.raises(ValueError, match=words):
        glt.explore(MODEL, **options)
