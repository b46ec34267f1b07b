"""What a chain keeps up to date, step by step, equals what a fresh tessellation gives."""

import itertools
import math
from dataclasses import replace
from functools import cache

import numpy as np
import pytest
from engine_checks import MOTIFS, advance_checked, assert_fresh, chain_of, lattice, n_accepted
from workloads import WORKLOADS

import gltkit as glt
from gltkit.geometry.characteristics import CHARACTERISTICS, VOLUME

NVR = glt.NeighborVolumeRatio(theta=0.02, cap=10)
RULES = ["reject", "drop"]
either_box = pytest.mark.parametrize("periodic", [True, False], ids=["periodic", "walls"])


@pytest.mark.slow
@pytest.mark.parametrize("name", WORKLOADS)
def test_a_million_steps_of_each_workload(name):
    chain = chain_of(WORKLOADS[name], seed=1)
    advance_checked(chain, 1_000_000)
    assert chain.step == 1_000_000
    assert n_accepted(chain) > 500


@pytest.mark.parametrize("proposals", ["paper", "adaptive", "gradual"])
@pytest.mark.parametrize("name", WORKLOADS)
def test_the_first_steps_of_each_workload(name, proposals):
    chain = chain_of(WORKLOADS[name], seed=2, proposals=proposals, warmup=2000)
    advance_checked(chain, 5000)
    assert n_accepted(chain) > 0


@pytest.mark.parametrize("fault", ["volume", "neighbour", "energy"])
def test_the_comparison_notices_one_wrong_entry(fault):
    chain = chain_of(WORKLOADS["D"], seed=1)
    assert_fresh(chain)
    cell = chain.triangulation.cells[chain.triangulation.members[0]]
    if fault == "volume":
        cell["values"][VOLUME] *= 1 + 1e-6
    elif fault == "neighbour":
        chain.triangulation.links[cell["start"]] = chain.triangulation.links[cell["start"] + 1]
    else:
        chain._energy.ledger.total *= 1 + 1e-5
    with pytest.raises(AssertionError):
        assert_fresh(chain)


@pytest.mark.parametrize("steps", [400, pytest.param(12_000, marks=pytest.mark.slow)])
@pytest.mark.parametrize("rule", RULES)
@pytest.mark.parametrize("activity", [1, 5, 20])
@either_box
def test_chains_of_a_few_cells(activity, rule, steps, periodic):
    observers = [glt.MatchMoment(name, mean=1, theta=0.01) for name in ("h_max", "face_area")]
    model = glt.Model(
        [NVR, *observers], activity=activity, max_radius=0.6, empty_cells=rule, periodic=periodic
    )
    chain = chain_of(model, seed=activity, thin=1)
    advance_checked(chain, steps, looks=10)
    assert n_accepted(chain) > steps / 10
    if activity == 1:
        assert {0, 1, 2} <= set(np.concatenate(chain.rows)[:, 1])


@pytest.mark.parametrize("steps", [150, pytest.param(10_000, marks=pytest.mark.slow)])
@pytest.mark.parametrize("repeats", [1, 2, 5])
@pytest.mark.parametrize("kind", MOTIFS)
@either_box
def test_chains_from_exact_lattices(kind, repeats, steps, periodic):
    points = lattice(kind, repeats)
    start = glt.tessellate(points, np.full(len(points), 0.05), periodic=periodic)
    model = glt.Model([NVR], activity=2 * len(points), max_radius=0.1, periodic=periodic)
    chain = chain_of(model, start=start, seed=1)
    assert_fresh(chain)
    advance_checked(chain, 20, looks=4)  # While most of the lattice still stands.
    advance_checked(chain, steps // (1 if repeats == 5 or steps < 1000 else 5), looks=2)
    assert n_accepted(chain) > 10


@pytest.mark.parametrize("steps", [5000, pytest.param(150_000, marks=pytest.mark.slow)])
def test_dropping_emptied_generators(steps):
    chain = chain_of(glt.Model([NVR], empty_cells="drop"), seed=1, thin=1)
    advance_checked(chain, steps, looks=5)
    assert np.diff(np.concatenate(chain.rows)[:, 1]).min() < -1  # A birth swallowed several.


def every_form_of(name):
    """Moments and both kinds of histogram, aimed at a random tessellation's values."""
    rng = np.random.default_rng(0)
    values = glt.values_of(glt.tessellate(rng.random((300, 3)), 0.1 * rng.random(300)), name)
    # Uneven bins, with values below and above them.
    edges = np.unique(np.quantile(values, [0.05, 0.1, 0.4, 0.5, 0.8, 0.95])) * 1.001
    histogram = glt.Histogram.from_values(values, edges)
    return [
        glt.MatchMoment(name, mean=values.mean(), variance=values.var(), theta=1),
        glt.MatchHistogram(name, histogram, theta=5),
        glt.MatchHistogram(name, histogram, theta=5, cumulative=True),
    ]


# Cells that meet their own images, or every wall; and cells in the bulk.
SIZES = [
    pytest.param(4, 2000, id="few"),
    pytest.param(300, 6000, id="many", marks=pytest.mark.slow),
]


@pytest.mark.parametrize(("activity", "steps"), SIZES)
@pytest.mark.parametrize("name", CHARACTERISTICS)
@either_box
def test_every_characteristic_in_every_form(name, activity, steps, periodic):
    model = glt.Model(every_form_of(name), activity=activity, max_radius=0.1, periodic=periodic)
    chain = chain_of(model, seed=1)
    advance_checked(chain, steps)
    assert n_accepted(chain) > steps / 20


def roundness(a):
    return a.sphericity + a.h_min / a.h_max + a.radius + 0.01 * (a.n_edges + a.n_vertices)


def contrast(a, b):
    return abs(a.n_faces - b.n_faces) + a.surface_area * b.surface_area


def junction(a, b, c):
    return max(a.volume, b.volume, c.volume) / (a.volume + b.volume + c.volume)


def boundary(a, b, face_area, gamma=2.0, *, distance):
    return gamma * face_area / distance + a.volume * b.volume


def few_faces(a):
    return math.inf if a.n_faces > 28 else 0.0


def no_two_giants(a, b):
    return math.inf if min(a.n_faces, b.n_faces) > 24 else 1.0


def no_three_giants(a, b, c):
    return math.inf if min(a.n_faces, b.n_faces, c.n_faces) > 21 else 1.0


@pytest.mark.slow
@pytest.mark.parametrize(
    "function", [roundness, contrast, boundary, junction, few_faces, no_two_giants, no_three_giants]
)
def test_custom_potentials(function):
    potential = glt.CustomPotential(function, theta=0.003)
    forbidden = 0
    sizes = [(4, 1500, "reject"), (500, 4000, "reject"), (500, 2000, "drop")]
    for (activity, steps, rule), periodic in itertools.product(sizes, [True, False]):
        options = {"max_radius": 0.12, "empty_cells": rule, "periodic": periodic}
        model = glt.Model([potential], activity=activity, **options)
        chain = chain_of(model, seed=1)
        advance_checked(chain, steps, looks=2)
        assert n_accepted(chain) > steps / 20
        forbidden += chain.counts[:, 3].sum()
    assert (forbidden > 0) == (function in (few_faces, no_two_giants, no_three_giants))


@pytest.mark.parametrize("bound", [{"alpha": 0.03}, {"beta": 0.13}, {"shape": 0.9}])
@either_box
def test_each_bound_of_the_hard_core_holds_and_bites(bound, periodic):
    model = glt.Model([glt.HardCore(**bound)], activity=500, max_radius=0.1, periodic=periodic)
    chain = chain_of(model, seed=1)
    advance_checked(chain, 4000, looks=4)  # A broken bound makes the fresh energy infinite.
    assert n_accepted(chain) > 50
    assert chain.counts[:, 3].sum() > 50


@pytest.mark.parametrize(
    "box",
    [
        (1e-9, 1e-9, 1e-9),
        (1e6, 1e6, 1e6),
        [(1e5, 1e5 + 1), (-1e5, -1e5 + 1), (30, 31)],
        (1, 2, 0.1),
        (30, 0.2, 0.2),
        (1, 1, 1e-3),
    ],
    ids=["tiny", "huge", "far", "thin", "rod", "foil"],
)
@either_box
def test_any_box(box, periodic):
    plain = glt.Model([NVR], box=box, periodic=periodic)
    model = replace(plain, activity=plain.activity / 4, max_radius=plain.max_radius / 2)
    chain = chain_of(model, seed=1)
    advance_checked(chain, 1500, looks=2)
    assert n_accepted(chain) > 200


@pytest.mark.parametrize("side", [1e-9, 1e6])
def test_the_unit_of_length_does_not_change_the_chain(side):
    def counts(side):
        model = glt.Model([NVR], activity=500 / side**3, max_radius=0.1 * side, box=[side] * 3)
        return glt.simulate(model, 3000, seed=1, thin=10)["trace"].n_cells.values

    np.testing.assert_array_equal(counts(side), counts(1.0))


@pytest.mark.parametrize("kind", MOTIFS)
@either_box
def test_edges_and_triples_where_more_than_three_cells_share_an_edge(kind, periodic):
    potentials = [glt.MatchMoment("edge_length", mean=1, theta=0), junctions()]
    model = glt.Model(potentials, activity=100, max_radius=0, periodic=periodic)
    start = glt.tessellate(lattice(kind, 3), periodic=periodic)
    advance_checked(chain_of(model, seed=1, start=start), 60, looks=6)


@cache
def junctions():
    return glt.CustomPotential(junction, theta=0)


@pytest.mark.parametrize("kind", MOTIFS)
@either_box
def test_a_death_that_restores_a_lattice_restores_its_ties(kind, periodic):
    """With an intruder in every unit cell no tie is left, so only the death itself can tell."""
    points, rng = lattice(kind, 2), np.random.default_rng(0)
    intruders = lattice("cubic", 2) + rng.uniform(0.23, 0.27, (8, 3))
    names = ("n_faces", "h_max", "n_edges", "edge_length", "face_area")
    model = glt.Model([glt.MatchMoment(name, mean=1, theta=0) for name in names], periodic=periodic)
    both = np.r_[points, intruders]
    start = glt.tessellate(both, periodic=periodic)
    changes = chain_of(model, seed=1, start=start).probe_many(
        np.arange(len(both)), both, np.full(len(both), np.nan)
    )
    before = np.array(list(model.statistics(start).values()))
    for row in range(len(points) - 2, len(both)):
        after = model.statistics(glt.tessellate(np.delete(both, row, 0), periodic=periodic))
        np.testing.assert_allclose(before + changes[row, :-1], list(after.values()), rtol=1e-7)


@either_box
def test_faces_too_small_to_count(periodic):
    potentials = [NVR, *every_form_of("n_faces"), *every_form_of("face_area")]
    model = glt.Model(potentials, activity=200, periodic=periodic, min_face_area=2e-3)
    chain = chain_of(model, seed=1)
    advance_checked(chain, 3000, looks=3)
    all_faces = glt.tessellate(*chain.generators(), periodic=periodic)
    assert chain.tessellation().sizes["pair"] < 0.95 * all_faces.sizes["pair"]
    assert model.energy(all_faces) == pytest.approx(chain.energy)


def test_a_cell_with_a_thousand_neighbours_comes_and_goes():
    directions = np.random.default_rng(0).normal(size=(1000, 3))
    shell = 0.5 + 0.3 * directions / np.linalg.norm(directions, axis=1, keepdims=True)
    shell += np.random.default_rng(1).uniform(-1e-5, 1e-5, shell.shape)
    model = glt.Model([NVR])
    with_hub, without = glt.tessellate(np.r_[[[0.5] * 3], shell]), glt.tessellate(shell)
    assert with_hub["n_faces"].values[0] > 900
    expected = model.statistics(with_hub)["nvr_sum"] - model.statistics(without)["nvr_sum"]
    born = chain_of(model, seed=1, start=without).probe(None, (np.full(3, 0.5), 0.0))
    died = chain_of(model, seed=1, start=with_hub).probe(0, None)
    np.testing.assert_allclose([born[0], -died[0]], expected, rtol=1e-6)


@pytest.mark.parametrize("kind", MOTIFS)
@pytest.mark.parametrize("jitter", [1e-15, 1e-12, 1e-10, 1e-9, 1e-8, 1e-6])
@either_box
def test_volumes_stay_right_near_a_lattice(kind, jitter, periodic):
    """Which of its narrowest faces count is a matter of rounding, so only volumes are compared."""
    points = lattice(kind, 3) + 0.05
    points += jitter * np.random.default_rng(0).uniform(-1, 1, points.shape)
    model = glt.Model(activity=len(points), max_radius=0.1, periodic=periodic)
    chain = chain_of(model, seed=1, start=glt.tessellate(points, periodic=periodic))
    for steps in (0, 20, 100, 400):
        chain.advance(steps)
        volumes = chain.tessellation()["volume"].values
        np.testing.assert_allclose(chain.running_values("volume"), volumes, atol=1e-8)
    assert not chain.counts[:2, -1].any()  # No birth or death was left undecided.


@pytest.mark.parametrize("gap", [1e-5, 1e-7, 1e-9])
def test_a_start_with_generators_that_nearly_coincide(gap):
    rng = np.random.default_rng(0)
    points = rng.random((100, 3))
    points[:10] = points[10:20] + gap * rng.normal(size=(10, 3))
    chain = chain_of(glt.Model(activity=100, max_radius=0), seed=1, start=glt.tessellate(points))
    for steps in (0, 50, 1000):
        chain.advance(steps)
        volumes = chain.tessellation()["volume"].values
        np.testing.assert_allclose(chain.running_values("volume"), volumes, atol=1e-16 / gap)


@pytest.mark.parametrize("rule", RULES)
@either_box
def test_the_screen_for_thin_cells_rejects_only_what_the_hard_core_would(rule, periodic):
    model = glt.Model([glt.HardCore(alpha=0.04)], activity=200, empty_cells=rule, periodic=periodic)
    screened, plain = chain_of(model, seed=1), chain_of(model, seed=1)
    plain.triangulation.work.least_width = -math.inf
    for chain in (screened, plain):
        chain.advance(5000)
    np.testing.assert_array_equal(screened.generators()[0], plain.generators()[0])
    assert n_accepted(plain) > 100
    assert (rule == "drop") == np.array_equal(screened.counts, plain.counts)


def test_a_needle_of_a_box_runs_and_a_thinner_one_is_refused():
    chain = chain_of(glt.Model(activity=2e8, max_radius=0, box=(1, 1e-3, 1e-3)), seed=1)
    advance_checked(chain, 300)
    assert n_accepted(chain) > 100
    with pytest.raises(ValueError, match=r"1e\+06 times as long as it is thick"):
        glt.simulate(glt.Model(box=(1, 1, 1e-6)), 10, seed=1)
