"""Poisson tessellations against theory."""

import math

import numpy as np
import pytest
from scipy import stats

import gltkit as glt


def z_score(values, expected):
    return (np.mean(values) - expected) / stats.sem(values)


def moments(radii):
    """Per sample of intensity 1: the count, mean faces, volume variance and mean surface."""
    samples = (glt.poisson_tessellation(1, radii, box=(12, 12, 15), seed=s) for s in range(16))
    return np.array(
        [
            [t.sizes["cell"], t.n_faces.mean(), t.volume.var(), t.surface_area.mean()]
            for t in samples
        ]
    ).T


def test_voronoi_has_the_moments_of_meijering_and_gilbert_and_laguerre_has_not():
    theory = [12 * 12 * 15, 48 * math.pi**2 / 35 + 2, 0.179, 5.821]
    for values, expected in zip(moments(None), theory, strict=True):
        assert abs(z_score(values, expected)) < 4
    for values, expected in zip(moments(stats.uniform(0, 1))[:3], theory, strict=False):
        assert abs(z_score(values, expected)) > 6


def test_the_count_is_poisson_and_may_be_zero():
    counts = np.array([glt.poisson_tessellation(3, seed=s).sizes["cell"] for s in range(200)])
    assert abs(z_score(counts, 3)) < 4
    assert abs(z_score((counts - 3) ** 2, 3)) < 4
    assert counts.min() == 0


@pytest.mark.parametrize(
    "law",
    [
        stats.uniform(1e-4, 1e-4),
        glt.Histogram([1e-4, 1.25e-4, 2e-4], [1, 3]),
        np.linspace(1e-4, 2e-4, 5000),
        lambda rng, n: rng.uniform(1e-4, 2e-4, n),
    ],
)
def test_radii_follow_their_law_in_every_form(law):
    radii = glt.poisson_tessellation(2000, law, seed=1).radius.values
    assert stats.kstest(radii, stats.uniform(1e-4, 1e-4).cdf).pvalue > 1e-3
    assert stats.kstest(radii, stats.uniform(1e-4, 1.2e-4).cdf).pvalue < 1e-6


def test_the_recorded_seed_repeats_the_sample():
    box = [(-2, -1), (5, 7), (0, 1)]
    first = glt.poisson_tessellation(50, [0.1, 0.2], box=box)
    assert first.identical(glt.poisson_tessellation(50, [0.1, 0.2], box=box, seed=first.seed))


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ((0,), "intensity"),
        ((1e9,), "per unit volume"),
        ((100, stats.norm(0, 1)), "negative"),
        ((100, stats.gamma), "with its parameters"),
        ((100, "uniform"), "radii must be"),
        ((100, lambda rng, n: [0.1]), "one value per point"),
    ],
)
def test_bad_input_is_named(arguments, words):
    with pytest.raises(ValueError, match=words):
        glt.poisson_tessellation(*arguments, seed=1)
