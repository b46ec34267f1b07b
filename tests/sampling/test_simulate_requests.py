"""What `simulate` makes of its arguments: starts, seeds, and requests that cannot be met."""

import pickle

import numpy as np
import pytest
from engine_checks import lattice
from workloads import WORKLOADS

import gltkit as glt

MODEL = glt.Model(activity=300, max_radius=0.1)
POINTS = np.random.default_rng(0).random((30, 3))


def test_a_seed_repeats_a_run_and_a_fresh_one_is_recorded():
    first, second = (glt.simulate(MODEL, 300) for _ in range(2))
    assert not first["state"].equals(second["state"])
    assert glt.simulate(MODEL, 300, seed=first.attrs["seed"]).identical(first)


def test_chains_differ_from_each_other_but_not_with_the_threads():
    one, two = (glt.simulate(MODEL, 300, chains=2, seed=1, threads=n) for n in (1, 2))
    assert one.identical(two)
    assert not np.array_equal(*one["trace"].n_cells.values)


def test_the_trace_ends_at_the_final_state():
    model = WORKLOADS["D"]
    run = glt.simulate(model, 1050, thin=100, seed=1)
    trace, tess = run["trace"].dataset, glt.final_state(run)
    assert trace["step"].values.tolist() == [*range(0, 1001, 100), 1050]
    assert trace["energy"].values[0, -1] == pytest.approx(model.energy(tess))
    assert trace["nvr_sum"].values[0, -1] == pytest.approx(model.statistics(tess)["nvr_sum"])
    assert run["proposals"]["count"].sum() == 1050
    assert 0 < tess["radius"].min() < tess["radius"].max() <= model.max_radius


@pytest.mark.parametrize(
    ("bounds", "box"),
    [
        ({"alpha": 0.02, "beta": 0.095}, (1, 1, 1)),
        ({"alpha": 0.049, "beta": 0.051}, (1, 1, 1)),
        ({"alpha": 0.45}, (1, 1, 1)),
        ({"beta": 0.04}, (1, 1, 1)),
        ({"shape": 0.2}, (1, 1, 1)),
        ({"alpha": 0.02, "beta": 0.095, "shape": 1}, (1, 2, 0.1)),
        ({"alpha": 2e-8, "beta": 9.5e-8}, (1e-6, 1e-6, 1e-6)),
    ],
)
def test_an_admissible_start_is_made(bounds, box):
    model = glt.Model([glt.HardCore(**bounds)], box=box)
    assert model.energy(glt.final_state(glt.simulate(model, 0, seed=1))) == 0


@pytest.mark.parametrize(
    ("model", "words"),
    [
        (glt.Model([glt.HardCore(alpha=0.5)]), "alpha = 0.5 cannot be met"),
        (glt.Model([glt.HardCore(beta=1e-3)]), "beta = 0.001 is too small"),
        (glt.Model([glt.HardCore(shape=0.01)]), "No admissible start.*shape = 0.01"),
        (glt.Model([glt.HardCore(alpha=0.4, beta=0.41)]), "alpha = 0.4, beta = 0.41"),
        (glt.Model(activity=2000, box=(40, 40, 85)), "per unit volume"),
        (glt.HardCore(alpha=0.1), "model must be a Model"),
    ],
)
def test_impossible_models(model, words):
    with pytest.raises(ValueError, match=words):
        glt.simulate(model, 100, seed=1)


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ({"steps": -1}, "steps"),
        ({"steps": 10.5}, "steps.*whole"),
        ({"steps": 10**12, "thin": 1}, "raise thin"),
        ({"chains": 0}, "chains"),
        ({"seed": -1}, "seed"),
        ({"seed": 1.5}, "seed"),
        ({"thin": 0}, "thin"),
        ({"sigma": 0}, "sigma"),
        ({"threads": 0}, "threads"),
        ({"max_cells": 10**9}, "max_cells"),
        ({"proposals": "fast"}, "proposals.*'paper'"),
        ({"model": glt.Model(empty_cells="drop"), "proposals": "adaptive"}, "needs empty_cells"),
        ({"start": POINTS}, "start must be a tessellation"),
    ],
)
def test_bad_arguments(arguments, words):
    with pytest.raises(ValueError, match=words):
        glt.simulate(**{"model": MODEL, "steps": 10} | arguments)


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"periodic": False}, "between walls"),
        ({"box": (1, 1, 2)}, "start has the box"),
        ({"radii": np.full(30, 0.5)}, "above max_radius"),
        ({}, "not admissible: .* break alpha = 0.1"),
    ],
)
def test_bad_starts(options, words):
    with pytest.raises(ValueError, match=words):
        glt.simulate(
            glt.Model([glt.HardCore(alpha=0.1)]), 10, start=glt.tessellate(POINTS, **options)
        )


def test_a_run_starts_from_the_given_cells():
    start = glt.tessellate(lattice("fcc", 2) + 5, box=[(5, 6)] * 3)
    tess = glt.final_state(glt.simulate(glt.Model(box=start["box"]), 0, start=start))
    assert sorted(tess["position"].values.tolist()) == sorted(start["position"].values.tolist())


@pytest.mark.parametrize("max_cells", [400, pytest.param(None, marks=pytest.mark.slow)])
def test_a_runaway_count_stops_with_its_cause_and_the_run(max_cells):
    model = glt.Model([glt.NeighborVolumeRatio(theta=-1)], activity=300, max_radius=0.05)
    with pytest.raises(glt.RunawayError, match="negative theta on nvr_sum") as caught:
        glt.simulate(model, 3_000_000, max_cells=max_cells, seed=1, progress=False)
    copy = pickle.loads(pickle.dumps(caught.value))
    assert str(copy) == str(caught.value)
    assert glt.final_state(copy.run).sizes["cell"] == (max_cells or 5000) + 1


def test_each_chain_may_have_its_own_start():
    start = glt.tessellate(POINTS)
    run = glt.simulate(MODEL, 200, start=[start, None], chains=2, seed=1)
    assert run["trace"].n_cells.values[:, 0].tolist() == [30, 300]
    for chain, alone in enumerate([start, None]):
        same = glt.simulate(MODEL, 200, start=alone, chains=2, seed=1)
        np.testing.assert_array_equal(run["trace"].n_cells[chain], same["trace"].n_cells[chain])


def test_a_list_of_starts_is_checked_one_by_one():
    start = glt.tessellate(POINTS)
    with pytest.raises(ValueError, match="list of 2, but chains = 1"):
        glt.simulate(MODEL, 10, start=[start, start])
    with pytest.raises(ValueError, match="For chain 1, start lies between walls"):
        glt.simulate(MODEL, 10, start=[start, glt.tessellate(POINTS, periodic=False)], chains=2)
    with pytest.raises((TypeError, ValueError), match="start must be a tessellation"):
        glt.simulate(MODEL, 10, start=POINTS.tolist())
