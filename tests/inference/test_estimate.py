"""Estimates from samples of known models."""

import math
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import gltkit as glt
from gltkit.inference.intervals import intervals

NVR = glt.Model([glt.NeighborVolumeRatio(0.1, cap=10)], activity=1000, max_radius=0.1)
VORONOI = glt.Model(activity=300, max_radius=0)


@pytest.fixture(scope="module")
def voronoi():
    return glt.poisson_tessellation(300, seed=1)


def with_potentials(*potentials):
    return replace(VORONOI, potentials=potentials)


def test_without_potentials_the_activity_is_the_count_per_volume():
    tess = glt.poisson_tessellation(50, box=(1, 2, 3), seed=1)
    fit = glt.estimate(tess, glt.Model(max_radius=0, box=(1, 2, 3)), seed=1)
    assert fit.model.activity == pytest.approx(tess.sizes["cell"] / 6)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("bounds", "periodic"), [({}, True), ({"alpha": 0.015, "beta": 0.15}, True), ({}, False)]
)
def test_known_parameters_are_recovered(bounds, periodic):
    truth = replace(NVR, potentials=(*NVR.potentials, glt.HardCore(**bounds)), periodic=periodic)
    guess = replace(
        truth, activity=5, potentials=(glt.NeighborVolumeRatio(-3, 10), truth.potentials[1])
    )
    tess, found = glt.final_state(glt.simulate(truth, 40_000, seed=0)), []
    for seed in range(1, 17):
        tess = glt.final_state(glt.simulate(truth, 12_000, start=tess, seed=seed))
        fitted = glt.estimate(tess, guess, fixed=list(bounds), n_points=2000, seed=seed).model
        found.append([math.log(fitted.activity), fitted.potentials[0].theta])
    mean, error = np.mean(found, axis=0), stats.sem(found)
    assert (np.abs(mean - [math.log(1000), 0.1]) < 4 * error).all()
    # The values of a Poisson process with as many cells are ruled out.
    assert (np.abs(mean - [math.log(tess.sizes["cell"]), 0]) > 4 * error).all()


def test_a_sample_between_walls_needs_a_model_between_walls(voronoi):
    points, walled = voronoi.position.values, replace(VORONOI, periodic=False)
    tess = glt.tessellate(points, periodic=False)
    fit = glt.estimate(tess, walled, bootstrap=19, level=0.9, thin=2000, n_points=400, seed=1)
    assert fit.model.activity == pytest.approx(len(points)) and not fit.model.periodic
    assert fit.table.low["activity"] < len(points) < fit.table.high["activity"]
    for sample, model, words in [
        (tess, VORONOI, "periodic=False"),
        (voronoi, walled, "periodic=True"),
        (glt.tessellate(1.05 * points, periodic=False), walled, "beyond the walls"),
    ]:
        with pytest.raises(ValueError, match=words):
            glt.estimate(sample, model)


@pytest.mark.slow
def test_the_bootstrap_finds_the_spread_of_a_poisson_count(voronoi):
    fit = glt.estimate(voronoi, VORONOI, bootstrap=40, thin=4000, n_points=400, seed=1)
    row = fit.table.loc["activity"]
    assert row.sd / math.sqrt(row.estimate) == pytest.approx(1, abs=4 / math.sqrt(2 * 39))
    assert row.low < row.estimate < row.high


@pytest.mark.slow
def test_a_bootstrap_that_barely_moves_is_flagged_and_repeats(voronoi):
    options = {"bootstrap": 19, "level": 0.9, "thin": 20, "n_points": 400, "seed": 1}
    with pytest.warns(glt.EstimateWarning, match="stayed in place"):
        first, second = (glt.estimate(voronoi, VORONOI, **options) for _ in range(2))
    assert first.replicates.equals(second.replicates)


def test_intervals_mirror_the_bias():
    errors = np.linspace(0.1, 0.3, 19)
    estimates = pd.Series({"theta_x": 1.0, "activity": 10.0})
    replicates = pd.DataFrame({"theta_x": 1 + errors, "activity": 10 + errors})
    ends = intervals(estimates, replicates, [], 0.9)[["low", "high"]].to_numpy()
    np.testing.assert_allclose(ends, [[0.7, 0.9], [100 / 10.3, 100 / 10.1]])


@pytest.mark.parametrize(
    ("name", "law", "share"),
    [
        ("alpha", stats.gamma(8), 0.01),
        ("alpha", stats.gamma(8), 0.3),
        ("beta", stats.gamma(8), 0.985),
        ("beta", stats.weibull_min(6), 0.999),  # A light tail, as that of h_max is
    ],
)
def test_the_interval_of_a_bound_has_its_level(name, law, share):
    """Independent cells whose values thin out towards the bound, as those of a model do."""
    rng, held, mirrored = np.random.default_rng(0), [], []
    true, extreme = law.ppf(share), np.min if name == "alpha" else np.max

    def within(bound, samples):
        ends = sorted([law.cdf(bound), float(name == "alpha")])
        return law.ppf(rng.uniform(*ends, (samples, 100)))

    for _ in range(300):
        cells = within(value := extreme(within(true, 1)), 19)
        found = pd.DataFrame({name: extreme(cells, axis=1)})
        row = intervals(pd.Series({name: value}), found, [{name: c} for c in cells], 0.9).loc[name]
        held.append(row.low < true < row.high)
        mirrored.append(abs(np.log(true / value)) < np.sort(abs(np.log(found[name] / value)))[-2])
    error = math.sqrt(0.9 * 0.1 / 300)
    # Where a model hardly reaches its bound, the interval is open, and so holds more often.
    assert np.mean(held) > 0.9 - 3 * error
    assert np.mean(held) < 0.9 + 3 * error if share == 0.3 else np.mean(mirrored) < 0.9 - 3 * error


def test_the_hard_core_is_the_tightest_that_the_sample_meets(voronoi):
    core = glt.estimate_hard_core(voronoi)
    assert with_potentials(core).energy(voronoi) == 0
    for name, factor in [("alpha", 1 + 1e-6), ("beta", 1 - 1e-6), ("shape", 1 - 1e-6)]:
        tighter = replace(core, **{name: factor * getattr(core, name)})
        assert with_potentials(tighter).energy(voronoi) == math.inf


def test_a_lone_theta_can_be_fixed_by_its_short_name(voronoi):
    model = with_potentials(glt.NeighborVolumeRatio(0.01))
    assert glt.estimate(voronoi, model, fixed="theta", seed=1).table.index.tolist() == ["activity"]
    with pytest.raises(ValueError, match="theta_nvr_sum_2"):
        glt.estimate(voronoi, with_potentials(*model.potentials * 2), fixed="theta")


def test_only_bounds_that_are_set_and_not_fixed_are_estimated(voronoi):
    model = with_potentials(glt.HardCore(alpha=0.3, beta=0.9), glt.NeighborVolumeRatio(0.5))
    fit = glt.estimate(voronoi, model, fixed=["beta", "activity"], seed=1)
    assert fit.table.index.tolist() == ["theta_nvr_sum", "alpha"]
    assert fit.model.potentials[0] == replace(
        glt.estimate_hard_core(voronoi, bounds="alpha"), beta=0.9
    )
    assert fit.model.activity == 300
    assert abs(fit.model.potentials[1].theta) < 0.05  # The sample has no interaction.


@pytest.mark.slow
def test_a_custom_potential_that_only_forbids_acts_as_a_hard_core(voronoi):
    beta = 1.01 * float(voronoi.h_max.max())

    def too_large(cell):
        return math.inf if cell.h_max >= beta else 0.0

    with pytest.warns(glt.EstimateWarning, match="only forbids"):
        custom = glt.estimate(voronoi, with_potentials(glt.CustomPotential(too_large)), seed=1)
    built_in = glt.estimate(voronoi, with_potentials(glt.HardCore(beta=beta)), fixed="beta", seed=1)
    assert custom.n_removable == built_in.n_removable < voronoi.sizes["cell"]
    assert custom.model.activity == pytest.approx(built_in.model.activity)


def test_a_missing_estimate_is_explained(voronoi):
    own = glt.MatchHistogram("volume", glt.Histogram.from_values(voronoi.volume), 1)
    twice = glt.NeighborVolumeRatio(1), glt.NeighborVolumeRatio(2)
    for potentials, words in [([own], "without end"), (twice, "told apart")]:
        with pytest.raises(glt.NoEstimateError, match=words):
            glt.estimate(voronoi, with_potentials(*potentials), n_points=500, seed=1)
    lattice = glt.tessellate((np.indices((4, 4, 4)).reshape(3, -1).T + 0.5) / 4)
    for core, words in [({"beta": 1}, "is removable"), ({"alpha": 0.1}, "No trial birth")]:
        with pytest.raises(glt.NoEstimateError, match=words):
            glt.estimate(lattice, with_potentials(glt.HardCore(**core)), n_points=50, seed=1)


def test_weak_evidence_is_flagged(voronoi):
    with pytest.warns(glt.EstimateWarning, match="too few"):
        glt.estimate(glt.poisson_tessellation(15, seed=1), VORONOI, n_points=100, seed=1)
    with pytest.warns(glt.EstimateWarning, match="effective trial births"):
        glt.estimate(voronoi, VORONOI, n_points=100, seed=1)
    small_radii = glt.poisson_tessellation(300, stats.uniform(0, 0.02), seed=1)
    with pytest.warns(glt.EstimateWarning, match="far below max_radius"):
        glt.estimate(small_radii, glt.Model(max_radius=0.05), seed=1)


@pytest.mark.parametrize(
    ("model", "options", "words"),
    [
        (glt.Model(), {}, "max_radius=0"),
        (glt.Model(box=(1, 1, 2)), {}, "another box"),
        (glt.Model(empty_cells="drop"), {}, "no known density"),
        (with_potentials(glt.HardCore(alpha=0.3)), {"fixed": "alpha"}, "forbids tess"),
        (VORONOI, {"fixed": "theta"}, "fixed must be one of 'activity'"),
        (VORONOI, {"fixed": "activity"}, "nothing to estimate"),
        (VORONOI, {"bootstrap": 5}, "at least 19"),
        (VORONOI, {"level": 95}, "level"),
    ],
)
def test_bad_input_is_named(voronoi, model, options, words):
    with pytest.raises(ValueError, match=words):
        glt.estimate(voronoi, model, **options)
