"""diagnose, on chains whose behaviour is known."""

import warnings

import numpy as np
import pytest
from scipy.signal import lfilter
from workloads import WORKLOADS

import gltkit as glt


@pytest.fixture(scope="module")
def run():
    return glt.simulate(WORKLOADS["D"], 4000, chains=2, thin=1, seed=1)


def with_series(run, values):
    """The run with synthetic values in place of its statistics."""
    run = run.copy(deep=True)
    run["trace"]["n_cells"].values[...] = 300
    for name in ("energy", "nvr_sum"):
        run["trace"][name].values[...] = values
    return run


def noise(rho=0.0):
    shocks = np.random.default_rng(0).normal(size=(2, 4001))
    return lfilter([np.sqrt(1 - rho**2)], [1, -rho], shocks)


@pytest.mark.parametrize(("workload", "word"), [("A", "is frozen at"), ("B", "drifting")])
def test_rt1_from_a_lattice_is_warned_of(workload, word):
    sites = (np.indices((10, 10, 10)).reshape(3, -1).T + 0.5) / 10
    sites += np.random.default_rng(0).uniform(-0.005, 0.005, sites.shape)
    start = glt.tessellate(sites, np.full(1000, 0.1))
    run = glt.simulate(WORKLOADS[workload], 40_000, start=start, seed=1)
    with pytest.warns(glt.ConvergenceWarning, match=word):
        report = glt.diagnose(run)
    assert word in report.cautions[0]
    assert word in report._repr_html_()
    assert ('proposals="gradual"' in report.verdict) == (workload == "A")


@pytest.mark.slow
@pytest.mark.parametrize("chains", [1, 2])
def test_workload_d_is_not(chains):
    run = glt.simulate(WORKLOADS["D"], 150_000, chains=chains, seed=chains)
    with warnings.catch_warnings(action="error"):
        report = glt.diagnose(run)
    assert report.cautions == ()
    assert str(report).startswith("No sign of freezing or drift")


def test_effective_sample_size_of_a_known_series(run):
    report = glt.diagnose(with_series(run, noise(0.5)), discard=0)
    # A first-order autoregression has n (1 - rho) / (1 + rho); the estimate's SD is some 7 %.
    assert report.statistics.ess["energy"] == pytest.approx(8002 / 3, rel=0.25)
    assert report.statistics.r_hat["energy"] < 1.01
    assert report.statistics.sd["n_cells"] == 0
    assert report.cautions == ()


def test_a_trend_and_a_disagreement_are_told_apart(run):
    trend = np.outer([0, 1], np.linspace(0, 12, 4001))
    with pytest.warns(glt.ConvergenceWarning, match="Chain 1 is still drifting: energy"):
        report = glt.diagnose(with_series(run, noise() + trend))
    assert report.statistics.drift["energy"] == pytest.approx(6, abs=0.4)
    with pytest.warns(glt.ConvergenceWarning, match="The chains disagree"):
        glt.diagnose(with_series(run, noise() + np.array([[0], [4]])))


def test_burn_in_is_left_out(run):
    settling = with_series(run, noise() + np.clip(np.linspace(40, -40, 4001), 0, None))
    assert glt.diagnose(settling).cautions == ()
    with pytest.warns(glt.ConvergenceWarning):
        glt.diagnose(settling, discard=0)


def test_acceptance_adds_up(run):
    table = glt.diagnose(with_series(run, noise())).acceptance
    assert table.drop(columns="proposed").sum(axis=1).values == pytest.approx(1)
    changes = run["trace"].n_cells.diff("draw")
    accepted = table.accepted * table.proposed
    assert accepted["birth"] == pytest.approx((changes == 1).sum().item())
    assert accepted["death"] == pytest.approx((changes == -1).sum().item())


def test_arviz_reads_the_trace_as_it_is(run):
    pytest.importorskip("arviz_base")
    import arviz_stats

    with warnings.catch_warnings(action="ignore"):
        ours = glt.diagnose(run, discard=0).statistics
    theirs = arviz_stats.summary(run, group="trace", round_to="none")
    assert theirs.ess_bulk[ours.index].values == pytest.approx(ours.ess.values)
    assert arviz_stats.rhat(run, group="trace").energy.item() == pytest.approx(ours.r_hat["energy"])


def test_short_runs_searches_and_bad_arguments(run):
    with pytest.warns(glt.ConvergenceWarning, match="Too few draws"):
        assert "birth" in str(glt.diagnose(glt.simulate(WORKLOADS["D"], 0)))
    search = glt.reconstruct({"n_faces": glt.Moments(mean=15)}, n_cells=300, seed=1)
    assert "not a Markov chain" in str(glt.diagnose(search))
    with pytest.raises(ValueError, match="discard"):
        glt.diagnose(run, discard=1000)
    with pytest.raises(ValueError, match="run must be"):
        glt.diagnose(glt.final_state(run))
