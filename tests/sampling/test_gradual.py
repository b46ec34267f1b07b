"""Excursions keep the model's law, whatever they have learned and however they end.

The models here are small and do not freeze, so that Algorithm 1 gives an independent answer;
test_stationary_law.py checks that one against theory. The chains are told that they are stuck, and
their ordinary births are spoiled, so that the count changes by excursions.
"""

from dataclasses import replace
from functools import cache

import numpy as np
import pytest
from engine_checks import assert_fresh, chain_of
from law_checks import LIMIT, errors_apart, estimate

import gltkit as glt
from gltkit.sampling import adaptive, gradual
from gltkit.sampling.proposals import ACCEPTED, BIRTH, DEATH, IMPOSSIBLE

# No potential reads a radius, so a bud's weight may be negative.
POTENTIALS = [glt.HardCore(alpha=0.03), glt.NeighborVolumeRatio(theta=0.01, cap=3)]
FEW = glt.Model(POTENTIALS, activity=12, max_radius=0.4, periodic=False)  # About ten cells
PERIODIC = glt.Model(POTENTIALS, activity=90, max_radius=0.25)  # About fifty
BUMPS = 0.7 * np.sin(np.arange(12))


def stuck_chain(model, change_of_favor=0.0):
    """A chain just after its warm-up."""
    chain = chain_of(model, seed=1, proposals="gradual", warmup=5000)
    dials = chain._kernel.dials
    for _ in range(100):
        chain.advance(50)
        dials[[adaptive.TURNOVER, adaptive.BIRTH_OFFSET, adaptive.BIRTH_SPREAD]] = 0, 10, 0.1
    dials[gradual.FAVOR :] += change_of_favor
    return chain


def means(chain, draws):
    """Of the count, the NVR sum, the sum of the radii, and the number of small ones."""
    rows = []
    for _ in range(draws):
        chain.advance(100)
        radii = chain.generators()[1]
        rows.append([len(radii), chain.row()[0, -1], radii.sum(), (radii < 0.1).sum()])
    return estimate(rows[draws // 20 :])


@cache
def by_algorithm_1(model):
    return means(chain_of(model, seed=2, sigma=0.2), 3000)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("model", "change_of_favor"),
    [(FEW, 0.0), (FEW, BUMPS), (PERIODIC, 0.0)],
    ids=["walls", "badly learned", "periodic"],
)
def test_excursions_agree_with_algorithm_1(model, change_of_favor):
    measured = means(stuck_chain(model, change_of_favor), 4000)
    assert errors_apart("gradual", measured, by_algorithm_1(model)) < LIMIT
    assert measured[1][0] < 0.02 * measured[0][0]


@pytest.mark.slow
def test_that_comparison_exposes_a_wrong_ratio():
    chain = stuck_chain(FEW)
    chain._kernel.expected_cells *= 1.15
    assert errors_apart("gradual, broken", means(chain, 4000), by_algorithm_1(FEW)) > LIMIT


def test_the_count_of_these_chains_changes_by_excursions():
    """Otherwise the tests above would only test adaptive proposals."""
    chain, changes = stuck_chain(FEW), []
    counted = chain.counts[[BIRTH, DEATH], ACCEPTED].sum()
    for _ in range(3000):
        before = chain.n_cells
        chain.advance(1)
        if chain.n_cells != before:
            changes.append(chain._kernel.excursion.begun)
    assert np.mean(changes) > 0.9
    assert chain.counts[[BIRTH, DEATH], ACCEPTED].sum() - counted == len(changes) > 50
    assert_fresh(chain)


@pytest.mark.parametrize("periodic", [True, False], ids=["periodic", "walls"])
def test_an_excursion_that_never_ends_is_undone(periodic):
    """Under so high a favour a bud neither dies nor matures."""
    chain, undone = stuck_chain(replace(FEW, periodic=periodic), 50), set()
    while len(undone) < 2:
        before, energy = chain.generators(), chain.energy
        chain.advance(1)
        trip = chain._kernel.excursion
        if trip.begun and trip.tries > 1000:
            undone.add(bool(trip.seeded))
            for old, new in zip(before, chain.generators(), strict=True):
                np.testing.assert_array_equal(old, new)
            assert chain.energy == pytest.approx(energy)


def test_a_potential_never_sees_a_radius_that_the_model_forbids():
    def logarithm(cell):
        return np.log(cell.radius) + np.log(0.4 - cell.radius)

    model = replace(FEW, potentials=[glt.CustomPotential(logarithm, theta=-0.1)])
    chain = stuck_chain(model)
    chain.advance(3000)
    assert chain.counts[BIRTH, IMPOSSIBLE] > 0
    assert chain.energy == pytest.approx(model.energy(chain.tessellation()))


def test_equal_radii_get_adaptive_proposals():
    chain = stuck_chain(replace(FEW, max_radius=0))
    chain.advance(2000)
    assert not chain.generators()[1].any()
    assert chain.counts[BIRTH, ACCEPTED] > 0
    assert not chain._kernel.dials[gradual.LESSONS]


@pytest.mark.slow
def test_the_regular_model_sinks_where_adaptive_proposals_stall():
    counts = {}
    for proposals in ("adaptive", "gradual"):
        chain = chain_of(glt.paper.rt1(), seed=1, proposals=proposals, warmup=10**6)
        chain.advance(250_000)
        counts[proposals] = chain.n_cells
        assert_fresh(chain)
    print(counts)
    assert counts["gradual"] < counts["adaptive"] - 30  # In equilibrium the count's SD is 5.
