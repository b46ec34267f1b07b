"""Cells of given volumes: round ones, or ones whose barycenters lie near given centroids.

The weights settle the volumes, by `transport.py`, and that leaves the points free. For round cells
they go to the barycenters (Bourne, Kok, Roper and Spanjer 2020). For centroids they take damped
Gauss-Newton steps. Lengths are in units of the cube root of the mean volume.
"""

from collections.abc import Generator, Iterator
from typing import Any

import numpy as np

from gltkit.geometry import characteristics as ch
from gltkit.geometry.box import sides_of
from gltkit.geometry.derivatives import Cells, cells_of
from gltkit.reconstruction.transport import fit_volumes, newton_step

PRECISION = 5e-4  # of each cell's volume
_ROUND = 0.02  # The mean distance of a generator from its barycenter, in a round tessellation
_MOST_ROUNDS, _LEAST_GAIN = 60, 0.003
_RTOL = 1e-4  # of Newton's equations; a looser solution overlooks the smallest cells
_STIFFNESS = 1.0  # How much a relative error of volume counts, beside a barycenter's distance
_SURPRISE = 0.1  # A cell that departs from the linear forecast by this share is damped more.


def round_cells(
    volumes: np.ndarray, box: np.ndarray, periodic: bool, rng: np.random.Generator
) -> Iterator[Cells]:
    """Ever rounder cells from random places. The last has the volumes."""
    cells = cells_of(
        rng.uniform(box[:, 0], box[:, 1], (len(volumes), 3)), 0 * volumes, box, periodic
    )
    for _ in range(2):  # Evenly spread points need fewer Newton steps.
        yield cells
        cells = cells.of(cells.points + cells.values[:, ch.BARYCENTER :], cells.weights)
    cells = yield from _showing(cells, fit_volumes(cells, volumes, 0.05, 200, _RTOL))
    length = 1.0
    for _ in range(_MOST_ROUNDS):
        yield cells
        moves = cells.values[:, ch.BARYCENTER :]
        if np.linalg.norm(moves, axis=1).mean() < _ROUND:
            break
        change, jacobian = np.column_stack([1.5 * moves, 0 * volumes]), cells.jacobian("volume")
        change[:, 3] = newton_step(
            jacobian, volumes - cells.volumes - jacobian @ change.ravel(), _RTOL
        )
        length = min(2 * length, 1.0)
        while not _keeps_cells(trial := cells.moved(length * change), cells, volumes).all():
            length /= 2
        cells = trial
    yield from _with_volumes(cells, volumes)


def cells_at(
    centroids: np.ndarray, volumes: np.ndarray, box: np.ndarray, periodic: bool
) -> Iterator[Cells]:
    """Cells whose barycenters lie ever nearer to the centroids. The last has the volumes."""
    n = len(volumes)
    # Shaken, since centroids may coincide or form a lattice, where derivatives jump.
    points = centroids if periodic else centroids.clip(box[:, 0] + 0.01, box[:, 1] - 0.01)
    points = points + np.random.default_rng(0).uniform(-1e-3, 1e-3, (n, 3))
    yield (cells := cells_of(points, np.zeros(n), box, periodic))
    cells = yield from _showing(cells, fit_volumes(cells, volumes, 0.005, 200, _RTOL))
    damping, idle = np.full(n, 0.5), 0
    for _ in range(_MOST_ROUNDS):
        yield cells
        before = _misfit(cells, centroids, volumes)
        if (cost := (before**2).sum()) < 1e-10 * n or idle >= 4:
            break
        change, expected = _gauss_newton(cells, before, volumes, damping)
        trial = cells.moved(change)
        after, kept = _misfit(trial, centroids, volumes), _keeps_cells(trial, cells, volumes)
        # Each cell has its own damping, so that a few awkward ones do not hold up the rest.
        surprise = ((after - expected) ** 2).sum(axis=0)
        awkward = ~kept | (surprise > _SURPRISE * ((before**2).sum(axis=0) + cost / n))
        gain = 1 - (after**2).sum() / cost if kept.all() else -1.0
        around = cells.faces["other"][awkward[cells.faces["cell"]]]
        awkward[around[around >= 0]] = True
        damping *= np.where(awkward, 2.0, 0.7 if gain > 0 else 1.3)
        if gain > 0:
            cells, idle = trial, (idle + 1) * (gain < _LEAST_GAIN)
    yield from _with_volumes(cells, volumes)


def misses(cells: Cells, centroids: np.ndarray) -> np.ndarray:
    """From each centroid to its cell's barycenter."""
    steps, sides = cells.points + cells.values[:, ch.BARYCENTER :] - centroids, sides_of(cells.box)
    return steps - cells.periodic * sides * np.rint(steps / sides)


def _misfit(cells: Cells, centroids: np.ndarray, volumes: np.ndarray) -> np.ndarray:
    errors = _STIFFNESS * (cells.volumes - volumes) / np.minimum(volumes, volumes ** (2 / 3))
    return np.vstack([*misses(cells, centroids).T, errors])


def _gauss_newton(
    cells: Cells, misfit: np.ndarray, volumes: np.ndarray, damping: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """A step, and the misfit that it should leave.

    A generator's move is paired with the weight that keeps its power at the barycenter.
    """
    from scipy.sparse import bsr_array, diags_array, vstack
    from scipy.sparse.linalg import LinearOperator, cg

    n, stiffness = len(volumes), diags_array(_STIFFNESS / np.minimum(volumes, volumes ** (2 / 3)))
    blocks = np.tile(np.eye(4), (n, 1, 1))
    blocks[:, 3, :3], blocks[:, 3, 3] = -2 * cells.values[:, ch.BARYCENTER :], 0.3
    blocks *= np.cbrt(volumes)[:, None, None]
    basis = bsr_array((blocks, np.arange(n), np.arange(n + 1))).tocsr()
    jacobian = vstack([*cells.barycenter_jacobians(), stiffness @ cells.jacobian("volume")]) @ basis
    ridge = np.repeat(damping**2, 4)
    normal = LinearOperator(
        (4 * n,) * 2, lambda x: jacobian.T @ (jacobian @ x) + ridge * x, dtype=float
    )
    diagonal = diags_array(1 / (jacobian.power(2).sum(axis=0) + ridge))
    step = cg(normal, -jacobian.T @ misfit.ravel(), rtol=1e-3, maxiter=200, M=diagonal)[0]
    return basis @ step, misfit + (jacobian @ step).reshape(4, n)


def _keeps_cells(trial: Cells, cells: Cells, volumes: np.ndarray) -> np.ndarray:
    return trial.volumes > 0.05 * np.minimum(cells.volumes, volumes)


def _with_volumes(cells: Cells, volumes: np.ndarray) -> Iterator[Cells]:
    """`fit_volumes` looks at the mean error, and here the largest counts."""
    for _ in range(_MOST_ROUNDS):
        yield cells
        if np.abs(cells.volumes / volumes - 1).max() < PRECISION:
            return
        before, cells = (
            cells,
            (yield from _showing(cells, fit_volumes(cells, volumes, 0.0, 1, _RTOL))),
        )
        if cells is before:
            return
    yield cells


def _showing(cells: Cells, rounds: Generator[None, None, Cells]) -> Generator[Cells, None, Any]:
    """Yield the same cells during each round of a solver, and return its result."""
    while True:
        try:
            next(rounds)
        except StopIteration as stop:
            return stop.value
        yield cells
