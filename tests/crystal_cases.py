"""Synthetic cells for the tests of phases, orientations and short edges."""

from functools import cache

import numpy as np

import gltkit as glt
from gltkit.crystals.rotations import random_share_below


@cache
def uneven(n=1000, periodic=True):
    """Cells of very different volumes, under labels that are not their rows."""
    rng = np.random.default_rng(n)
    radii = 0.8 * n ** (-1 / 3) * rng.random(n)
    return glt.tessellate(
        rng.random((n, 3)), radii, periodic=periodic, ids=5 * n - 3 * np.arange(n)
    )


def across(tess, name):
    """A variable of the cells on both sides of each pair, shape (pairs, 2, ...)."""
    return tess[name].sel(cell=tess.pair_cells).values


def low_angle_target(factor=2, symmetry="cubic"):
    """Bins of 5 degrees, with `factor` times the random share under 30 degrees."""
    edges = np.arange(0.0, 66 if symmetry == "cubic" else 96, 5)
    shares = np.diff(random_share_below(edges, symmetry))
    low = shares[:6].sum()
    return glt.Histogram(
        edges, np.r_[factor * shares[:6], shares[6:] * (1 - factor * low) / (1 - low)]
    )
