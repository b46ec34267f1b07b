"""The pieces of the pseudolikelihood against fresh tessellations and against SciPy."""

import math
from dataclasses import replace

import numpy as np
import pytest
from scipy import optimize, stats

import gltkit as glt
from gltkit.inference.pseudolikelihood import LocalEnergy, maximize
from gltkit.sampling.simulate import start_chains

BOX = [(1, 3), (-1, 0), (0, 1.5)]


def changed(tess, positions, radii, model):
    """The fresh tessellation of other generators, or None if the model forbids it."""
    other = glt.tessellate(positions, radii, box=tess.box.values, threads=1)
    return None if other.sizes["empty_generator"] or model.energy(other) == math.inf else other


def setting(intensity):
    drawn = glt.poisson_tessellation(intensity, stats.uniform(0, 0.2), box=BOX, seed=2)
    tess = glt.tessellate(drawn.position, drawn.radius, box=BOX)
    potentials = [
        glt.NeighborVolumeRatio(0.3, cap=5),
        glt.MatchMoment("n_faces", mean=13, variance=9, theta=-2),
        glt.MatchHistogram("volume", glt.Histogram.from_values(1.3 * tess.volume.values), 5),
        glt.estimate_hard_core(tess, bounds=["alpha", "beta"]),
    ]
    return tess, glt.Model(potentials, max_radius=0.3, box=BOX)


@pytest.mark.slow
@pytest.mark.parametrize("intensity", [8, 120])  # Few cells take another route in the sampler.
def test_a_probe_agrees_with_fresh_tessellations_and_changes_nothing(intensity):
    tess, model = setting(intensity)
    (chain,) = start_chains(model, tess, 1, 1)
    (positions, _), rng = chain.generators(), np.random.default_rng(1)
    radii = np.sqrt(chain.snapshot().weights)
    before, row = np.array(list(model.statistics(tess).values())), chain.row()
    forbidden = []
    for index in range(80):
        if index % 2:
            gone = rng.integers(len(radii))
            probed = chain.probe(gone, None)
            other = changed(tess, np.delete(positions, gone, 0), np.delete(radii, gone), model)
        else:
            place, radius = rng.uniform(*np.transpose(BOX)), rng.uniform(0, 0.3)
            probed = chain.probe(None, (place, radius))
            other = changed(tess, np.r_[positions, [place]], np.r_[radii, radius], model)
        forbidden.append(other is None)
        if other is None:
            assert np.isnan(probed).all()
        else:
            after = np.array(list(model.statistics(other).values()))
            np.testing.assert_allclose(probed, np.r_[after - before, 0], atol=1e-7)
    assert 0 < sum(forbidden) < 70
    np.testing.assert_array_equal(chain.row(), row)


@pytest.mark.slow
def test_rows_times_theta_are_the_changes_of_energy():
    tess, model = setting(15)
    model = replace(model, potentials=model.potentials[:3])
    local, thetas = LocalEnergy(tess, model), np.array([0, 0.3, -2, 5])
    positions, radii = tess.position.values, tess.radius.values
    without = [
        model.energy(changed(tess, np.delete(positions, i, 0), np.delete(radii, i), model))
        for i in range(len(radii))
    ]
    found = np.sort(local.of_deaths() @ thetas)
    np.testing.assert_allclose(found, np.sort(without) - model.energy(tess), atol=1e-6)
    places = np.random.default_rng(1).uniform(*np.transpose(BOX), (10, 3))
    larger = [changed(tess, np.r_[positions, [p]], np.r_[radii, 0.1], model) for p in places]
    expected = [model.energy(tess) - model.energy(t) for t in larger if t is not None]
    found = local.of_births(places, np.full(10, 0.1)) @ thetas
    np.testing.assert_allclose(found, expected, atol=1e-6)


def test_the_maximum_is_the_one_that_scipy_finds_in_any_unit():
    rng = np.random.default_rng(1)
    rows, offsets = np.c_[np.ones(500), rng.normal(size=(500, 2))], rng.normal(size=500) - 6
    total, units = np.array([80, 40, -30]), np.array([1, 1e-9, 1e6])
    best = optimize.minimize(lambda b: np.exp(rows @ b + offsets).sum() - total @ b, np.zeros(3))
    found = maximize(total * units, rows * units, offsets)[0] * units
    np.testing.assert_allclose(found, best.x, atol=1e-5)


@pytest.mark.parametrize("mean", [2.0, 2.5, 0.0, -1.0])
def test_there_is_no_maximum_on_or_beyond_the_hull_of_the_births(mean):
    rows = np.c_[np.ones(30), np.arange(30) % 3]
    assert np.isfinite(maximize(np.array([10, 19.9]), rows, np.zeros(30))[0]).all()
    with pytest.raises(glt.NoEstimateError, match="without end"):
        maximize(np.array([10, 10 * mean]), rows, np.zeros(30))
