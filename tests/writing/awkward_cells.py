"""Small tessellations that are awkward to export, each in its own way."""

import itertools

import numpy as np

import gltkit as glt

CUBIC = np.array(list(itertools.product([0.25, 0.75], repeat=3)))
FCC = np.array([[0, 0, 0], [0, 0.5, 0.5], [0.5, 0, 0.5], [0.5, 0.5, 0]])


def random_cells(n, periodic, box=((3, 5), (-1, 0), (0, 1.5)), seed=2, spread=0.0):
    rng, (low, high) = np.random.default_rng(seed), np.transpose(box)
    points = low + rng.uniform(-spread, 1 + spread, (n, 3)) * (high - low)
    radii = rng.uniform(0, 0.5, n) * (np.prod(high - low) / n) ** (1 / 3)
    return glt.tessellate(points, radii, box=box, periodic=periodic, ids=rng.permutation(n) - 2)


def near_lattice(points, noise, periodic=True, seed=1):
    shaken = points + noise * np.random.default_rng(seed).random(points.shape)
    return glt.tessellate(shaken, periodic=periodic)


CASES = {
    "periodic": lambda: random_cells(12, True),
    "walls": lambda: random_cells(12, False),
    "seeds beyond the walls": lambda: random_cells(12, False, spread=0.3),
    "one cell": lambda: random_cells(1, True),
    "thin box": lambda: random_cells(5, True, box=[(0, 1), (0, 2), (0, 0.1)]),
    "microns far out": lambda: random_cells(5, True, box=[(1e-3, 1.001e-3)] * 3),
    "fcc": lambda: near_lattice(FCC, 0),
    "nearly cubic": lambda: near_lattice(CUBIC, 1e-9, periodic=False),
}
