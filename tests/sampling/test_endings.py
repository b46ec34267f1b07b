"""How a run ends: checked against a fresh computation, or by Ctrl-C; and runs that cannot begin."""

import math
import warnings

import pytest

import gltkit as glt
from gltkit.sampling import chain, driver, simulate

MODEL = glt.Model([glt.MatchMoment("sphericity", mean=0.8, theta=1)], activity=200)


@pytest.fixture
def stale_sphericity(monkeypatch):
    monkeypatch.setattr(chain, "declare_needs", lambda *_: None)


def test_a_sound_run_passes_its_audit():
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        assert "audit" not in glt.simulate(MODEL, 3000, chains=2, seed=1).attrs


def test_a_value_that_was_not_kept_up_to_date_is_found_out(stale_sphericity):
    with pytest.warns(RuntimeWarning, match="sphericity_mean is .* when computed afresh"):
        run = glt.simulate(MODEL, 3000, seed=1)
    assert "Do not trust" in run.attrs["audit"]


def test_a_reconstruction_is_audited_too(stale_sphericity):
    with pytest.warns(RuntimeWarning, match="Do not trust"):
        glt.reconstruct(MODEL, method="birth-death-move", max_steps=3000, seed=1)


@pytest.fixture
def ctrl_c_in_every_run(monkeypatch):
    def lockstep(*_):
        raise KeyboardInterrupt
        yield

    monkeypatch.setattr(simulate, "lockstep", lockstep)


def replicates(done):
    for seed in range(5):
        done.append(glt.simulate(MODEL, 100, seed=seed))


def test_a_second_ctrl_c_stops_a_loop(ctrl_c_in_every_run):
    done = []
    with pytest.warns(glt.InterruptWarning), pytest.raises(KeyboardInterrupt):
        replicates(done)
    assert [run.attrs["stop_reason"] for run in done] == ["interrupted"]


def test_ctrl_c_far_apart_shortens_one_run_each(ctrl_c_in_every_run, monkeypatch):
    monkeypatch.setattr(driver, "_TWICE", 0.0)
    with pytest.warns(glt.InterruptWarning):
        replicates(done := [])
    assert len(done) == 5


@pytest.mark.filterwarnings("error::gltkit.InterruptWarning")
def test_the_warning_as_an_error_stops_a_loop_at_once(ctrl_c_in_every_run):
    with pytest.raises(glt.InterruptWarning):
        replicates(done := [])
    assert not done


def test_more_chains_than_fit_in_memory_are_refused_before_any_is_made(monkeypatch):
    assert 1e8 < simulate.memory_limit() <= math.inf
    monkeypatch.setattr(simulate, "memory_limit", lambda: 2e9)
    monkeypatch.setattr(simulate, "make_start", None)
    with pytest.raises(ValueError, match=r"chains = 1000 .* 2.0 GB. Run at most 1\d\d at a time"):
        glt.simulate(glt.Model(), 10, chains=1000)
