"""The chains sample the Gibbs density, under each kind of proposal. See also test_gradual.py.

Estimates pass within four standard errors, which come from the means of batches. Run with `-s` to
see them. The reference values are those of an independent C++ implementation of Algorithm 1.
"""

from dataclasses import replace
from functools import cache

import numpy as np
import pytest
from engine_checks import chain_of, lattice
from law_checks import LIMIT, errors_apart, estimate
from scipy.stats import poisson
from workloads import WORKLOADS

import gltkit as glt

either_box = pytest.mark.parametrize("periodic", [True, False], ids=["periodic", "walls"])
both_proposals = pytest.mark.parametrize("proposals", ["paper", "adaptive"])
all_proposals = pytest.mark.parametrize("proposals", ["paper", "adaptive", "gradual"])


def settled_trace(model, steps, proposals, *, warmup, **options):
    options |= {"proposals": proposals, "warmup": warmup, "thin": 20, "threads": 1, "seed": 1}
    trace = glt.simulate(model, steps, progress=False, **options)["trace"].dataset
    return trace.isel(draw=trace["step"].values > warmup)


def observer(name):
    """Puts a mean into the trace, and nothing into the energy."""
    return glt.MatchMoment(name, mean=1, theta=0)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("rule", "proposals", "steps", "reference"),
    [
        ("reject", "paper", 900_000, (798.5, 2)),
        ("reject", "adaptive", 900_000, (798.5, 2)),
        ("drop", "paper", 300_000, (209.6, 0.3)),
    ],
)
def test_the_count_without_a_potential(rule, proposals, steps, reference):
    trace = settled_trace(glt.Model(empty_cells=rule), steps, proposals, warmup=steps // 4)
    count = estimate(trace.n_cells.values[0])
    assert errors_apart(f"{rule} count", count, reference) < LIMIT
    assert count[1] < 0.01 * reference[0]


@pytest.mark.slow
@all_proposals
def test_the_reference_values_of_a_weak_interaction(proposals):
    trace = settled_trace(WORKLOADS["D"], 600_000, proposals, warmup=50_000)
    count, nvr_sum = estimate(trace.n_cells.values[0]), estimate(trace.nvr_sum.values[0])
    assert errors_apart("D count", count, (361.1, 0.5)) < LIMIT
    assert errors_apart("D NVR sum", nvr_sum, (2334, 6)) < LIMIT
    assert count[1] < 2.5


@cache
def hard_core_trace(proposals, steps, start_radius=None, *, rows=10, chains=1):
    """The second half of a run in a cube of side rows / 10.

    It begins at the default start, or at a shaken lattice with radii of `start_radius`.
    """
    potentials, box = [glt.HardCore(alpha=0.02, beta=0.095), observer("radius")], (rows / 10,) * 3
    model, start = glt.Model(potentials, activity=2000, max_radius=0.2, box=box), None
    if start_radius is not None:
        points = box * lattice("cubic", rows)
        points += np.random.default_rng(0).uniform(-0.005, 0.005, points.shape)
        start = glt.tessellate(points, np.full(len(points), start_radius), box=box)
    return settled_trace(model, steps, proposals, warmup=steps // 2, chains=chains, start=start)


@pytest.mark.slow
def test_the_reference_count_of_the_hard_core_is_met_on_the_way_to_equilibrium():
    """The common level of the radii sinks very slowly, and the count rises as it does.

    The reference does not record its start. Radii of R0 / 2 are our assumption: from small radii
    the count settles near 1030, as in the next test.
    """
    trace = hard_core_trace("paper", 1_500_000, start_radius=0.1, chains=4)
    means = trace.n_cells.mean("draw").values
    count = means.mean(), means.std(ddof=1) / 2
    assert errors_apart("hard-core count", count, (931, 6)) < LIMIT
    radii = trace.radius_mean.values
    assert (radii[:, -1] < radii[:, 0] - 0.005).all()


@pytest.mark.slow
@both_proposals
def test_the_hard_core_settles_at_one_law_from_two_starts(proposals):
    # The mean radius has a long memory: 40,000 steps with these 220 cells, and more with more.
    # Batches must outlast it, or the standard error comes out too small.
    traces = (
        hard_core_trace(proposals, 1_600_000, rows=6),
        hard_core_trace("paper", 1_600_000, 0.02, rows=6),
    )
    for name in ("n_cells", "radius_mean"):
        estimates = (estimate(trace[name].values[0], batches=8) for trace in traces)
        assert errors_apart(f"hard-core {name}", *estimates) < LIMIT


@pytest.mark.slow
@both_proposals
@pytest.mark.parametrize(
    ("box", "activity", "steps", "periodic"),
    [
        ((1, 1, 1), 250, 400_000, True),
        ((1, 2, 0.1), 50, 40_000, True),
        ((2, 2, 0.1), 50, 40_000, True),
        ((1, 2, 0.5), 50, 100_000, False),
    ],
)
def test_equal_radii_give_a_poisson_process(box, activity, steps, periodic, proposals):
    options = {"activity": activity, "max_radius": 0, "box": box, "periodic": periodic}
    model = glt.Model([observer("n_faces")], **options)
    trace, mean = (
        settled_trace(model, steps, proposals, warmup=steps // 10),
        activity * np.prod(box),
    )
    counts = trace.n_cells.values[0]
    assert errors_apart("Poisson mean", estimate(counts), (mean, 0)) < LIMIT
    assert errors_apart("Poisson variance", estimate((counts - mean) ** 2), (mean, 0)) < LIMIT
    if box == (1, 1, 1):  # Sees whether moves keep the positions uniform.
        faces = estimate(trace.n_faces_mean.values[0] * counts / mean - 15.5 * (counts / mean - 1))
        assert errors_apart("faces", faces, (48 * np.pi**2 / 35 + 2, 0)) < LIMIT


@pytest.mark.slow
@both_proposals
def test_two_cells_on_average_are_poisson_count_by_count(proposals):
    """Here a ratio that is off by one in n is off by a third."""
    trace = settled_trace(glt.Model(activity=2, max_radius=0), 60_000, proposals, warmup=2000)
    shares = estimate(trace.n_cells.values[0][:, None] == np.arange(5))
    assert errors_apart("share", shares, (poisson.pmf(np.arange(5), 2), 0)) < LIMIT
    assert errors_apart("share, wrong mean", shares, (poisson.pmf(np.arange(5), 2.4), 0)) > LIMIT


@pytest.mark.slow
@all_proposals
def test_radii_too_small_to_interact_follow_their_boltzmann_law(proposals):
    """With an energy of 2 r / R0 a cell, r / R0 is exponential with rate 2, cut off at 1."""
    potentials = [glt.CustomPotential(lambda a: a.radius / 0.002, theta=2), observer("radius")]
    model = glt.Model(potentials, activity=600, max_radius=0.002)
    trace = settled_trace(model, 300_000, proposals, warmup=30_000)
    count, radius = 600 * (1 - np.exp(-2)) / 2, 0.002 * (0.5 - 1 / np.expm1(2))
    assert errors_apart("count", estimate(trace.n_cells.values[0]), (count, 0)) < LIMIT
    assert errors_apart("radius", estimate(trace.radius_mean.values[0]), (radius, 0)) < LIMIT


# About seven cells, of which the radii often empty one.
SMALL = glt.Model(
    [glt.NeighborVolumeRatio(theta=0.01, cap=3), observer("radius"), observer("sphericity")],
    activity=9,
    max_radius=0.55,
)


@cache
def by_importance_sampling(periodic):
    """The means of the count and the statistics, from weighted Poisson samples and no chain."""
    rng, intensity, weights, rows = np.random.default_rng(1), 7.0, [], []
    for n in rng.poisson(intensity, 5000):
        if n == 0:
            weights.append(1.0)
            rows.append([0, 0, 0, 0])
            continue
        points, radii = rng.random((n, 3)), SMALL.max_radius * rng.random(n)
        tess = glt.tessellate(points, radii, periodic=periodic, threads=1)
        if tess.sizes["cell"] == n:
            nvr_sum = np.minimum(tess["nvr"].values, 3).sum()
            weights.append((SMALL.activity / intensity) ** n * np.exp(-0.01 * nvr_sum))
            rows.append(
                [n, nvr_sum, tess["radius"].values.mean(), tess["sphericity"].values.mean()]
            )
    shares, rows = np.array(weights) / sum(weights), np.array(rows)
    mean = shares @ rows
    return mean, np.sqrt(shares**2 @ (rows - mean) ** 2)


def small_chain(proposals, steps, periodic, bias=1.0):
    options = {"proposals": proposals, "warmup": 3000, "thin": 5, "sigma": 0.2}
    chain = chain_of(replace(SMALL, periodic=periodic), seed=1, **options)
    chain._kernel.expected_cells *= bias
    chain.advance(steps)
    rows = np.concatenate(chain.rows)
    return estimate(rows[rows[:, 0] > 3000][:, [1, -3, -2, -1]])


@pytest.mark.slow
@all_proposals
@either_box
def test_seven_cells_against_importance_sampling(proposals, periodic):
    measured = small_chain(proposals, 100_000, periodic)
    assert errors_apart("small", measured, by_importance_sampling(periodic)) < LIMIT


@pytest.mark.slow
@either_box
def test_importance_sampling_exposes_a_wrong_acceptance_ratio(periodic):
    broken = small_chain("paper", 50_000, periodic, bias=1.25)
    assert errors_apart("small, broken", broken, by_importance_sampling(periodic)) > LIMIT


@pytest.mark.slow
def test_moves_keep_the_generators_uniform_up_to_the_walls():
    """A move that stopped at a wall, or was drawn again, would crowd or thin them there."""
    model = glt.Model(activity=40, max_radius=0, periodic=False)
    chain, shares = chain_of(model, seed=1, sigma=0.3), []
    for _ in range(1500):
        chain.advance(100)
        shares.append((np.abs(chain.generators()[0] - 0.5) > 0.45).mean())
    assert errors_apart("near a wall", estimate(shares), (0.1, 0)) < LIMIT
    assert errors_apart("near a wall, wrong", estimate(shares), (0.11, 0)) > LIMIT


@pytest.mark.slow
@pytest.mark.parametrize("bias", [1.0, 1.15])
def test_chains_from_an_exact_lattice_move_as_those_from_a_shaken_one(bias):
    """Ties last only for the first steps, so their law is that of the count after a few.

    The energy reads volumes alone, which a shake of a millionth leaves as they are.
    """
    potential = glt.MatchMoment("volume", variance=0, theta=100)
    model, rng = glt.Model([potential], activity=80, max_radius=0.25), np.random.default_rng(0)
    counts = []
    for shake, factor, seed in [(0, bias**2, 1), (1e-6, 1, 2)]:
        start = glt.tessellate(lattice("cubic", 3) + shake * rng.random((27, 3)))
        tilted = replace(model, activity=factor * model.activity)
        counts.append([])
        for _ in range(300):
            chain = chain_of(tilted, seed=int(rng.integers(2**32)) + seed, start=start)
            chain.advance(100)
            counts[-1].append(chain.n_cells)
    assert (errors_apart("from a lattice", *map(estimate, counts)) < LIMIT) == (bias == 1)


# A few hundred cells; emptied cells and the energy both matter.
LARGE = glt.Model(
    [glt.NeighborVolumeRatio(theta=0.03, cap=5), observer("sphericity")],
    activity=600,
    max_radius=0.13,
)


def gnz_residuals(model, proposals, *, states, bias=1.0):
    """The two sides of the Georgii-Nguyen-Zessin identity, one less the other, state by state.

    E sum_{u in x} f(u, x - u) = z |box| E f(U, x) exp(E(x) - E(x + U)) for a uniform generator U.
    Each f here is 1 on one range of the radius, or of a statistic's change, and otherwise 0.
    """
    chain = chain_of(model, seed=1, proposals=proposals, warmup=20_000)
    chain._kernel.expected_cells *= bias
    chain.advance(30_000)
    rng, theta, residuals = np.random.default_rng(2), model.potentials[0].theta, []

    def features(radius, change):
        share = radius / model.max_radius
        ranges = share < 0.3, share > 0.7, change[0] < 5, change[0] > 20, change[1] > 0
        return np.array([True, *ranges], float)

    for _ in range(states):
        chain.advance(400)
        radii, n, residual = chain.generators()[1], chain.n_cells, 0.0
        for row in rng.integers(n, size=20):
            residual += n / 20 * features(radii[row], -chain.probe(row, None))
        trials = rng.random((50, 4)) * [*np.array(model.box)[:, 1], model.max_radius]
        changes = chain.probe_many(np.full(50, -1), trials[:, :3], trials[:, 3])
        for radius, change in zip(trials[:, 3], changes, strict=True):
            if not np.isnan(change[0]):
                weight = (
                    model.activity
                    * np.array(model.box)[:, 1].prod()
                    / 50
                    * np.exp(-theta * change[0])
                )
                residual -= weight * features(radius, change)
        residuals.append(residual / n)
    return estimate(residuals)


@pytest.mark.slow
@all_proposals
def test_the_georgii_nguyen_zessin_identity(proposals):
    residuals = gnz_residuals(LARGE, proposals, states=450)
    assert errors_apart("GNZ", residuals, (0, 0)) < LIMIT
    assert residuals[1].max() < 0.015


@pytest.mark.slow
@pytest.mark.parametrize(("rule", "bias"), [("reject", 1.1), ("drop", 1.0)])
def test_the_identity_exposes_a_wrong_ratio_and_the_irreversible_rule(rule, bias):
    residuals = gnz_residuals(replace(LARGE, empty_cells=rule), "paper", states=90, bias=bias)
    assert errors_apart("GNZ, broken", residuals, (0, 0)) > LIMIT


@pytest.mark.slow
@pytest.mark.parametrize("bias", [1.0, 1.15])
@pytest.mark.parametrize(
    "changes",
    [{"box": (0.45,) * 3}, {"box": (1, 1, 0.2)}, {"box": (0.6,) * 3, "periodic": False}],
    ids=["thirty cells", "thin", "walls"],
)
def test_the_identity_in_other_boxes_and_with_a_wrong_ratio(changes, bias):
    residuals = gnz_residuals(replace(LARGE, **changes), "paper", states=200, bias=bias)
    assert (errors_apart("GNZ", residuals, (0, 0)) < LIMIT) == (bias == 1)


def test_the_changes_in_the_identity_are_those_of_fresh_tessellations():
    chain, rng = chain_of(LARGE, seed=1), np.random.default_rng(0)
    chain.advance(10_000)
    points, radii = chain.generators()

    def statistics(points, radii):
        tess = glt.tessellate(points, radii, threads=1)
        values = np.array(list(LARGE.statistics(tess).values()))
        return values if tess.sizes["cell"] == len(points) else values * np.nan

    before, forbidden = statistics(points, radii), 0
    for row, (*position, share) in enumerate(rng.random((25, 4))):
        radius = share * LARGE.max_radius
        born = statistics(np.r_[points, [position]], np.r_[radii, radius]) - before
        died = statistics(np.delete(points, row, 0), np.delete(radii, row)) - before
        probed = chain.probe(None, (np.array(position), radius))
        np.testing.assert_allclose(probed[:2], born, atol=1e-7)
        np.testing.assert_allclose(chain.probe(row, None)[:2], died, atol=1e-7)
        forbidden += np.isnan(born[0])
    assert 0 < forbidden < 25
