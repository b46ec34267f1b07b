"""Weights that give cells prescribed volumes: semi-discrete optimal transport.

Raising the weight of cell i by dw moves its face with j outwards by dw / (2 |x_i - x_j|), so the
volumes' derivative is a graph Laplacian. Newton's method converges if each step is shortened until
no cell vanishes (Kitagawa, Mérigot and Thibert 2019).
"""

from collections.abc import Generator
from typing import Any, NamedTuple

import numpy as np

from gltkit.geometry import characteristics as ch
from gltkit.geometry.all_cells import survey
from gltkit.geometry.box import sides_of, tolerance_of
from gltkit.geometry.grid import make_grid


class Cells(NamedTuple):
    """A periodic tessellation, with no more than Newton's method needs."""

    offsets: np.ndarray
    weights: np.ndarray
    values: np.ndarray  # one row for each generator
    rows: np.ndarray  # the generator at each site
    found: Any  # the survey, by site

    @property
    def volumes(self) -> np.ndarray:
        return self.values[:, ch.VOLUME]


def cells_of(offsets: np.ndarray, weights: np.ndarray, box: np.ndarray) -> Cells:
    grid, rows = make_grid(
        offsets, weights, sides_of(box), periodic=True, tolerance=tolerance_of(box)
    )
    found = survey(grid, len(offsets))
    values = np.empty_like(found.values)
    values[rows] = found.values
    return Cells(offsets, weights, values, rows, found)


def fit_volumes(
    cells: Cells, volumes: np.ndarray, box: np.ndarray, precision: float, max_iterations: int = 30
) -> Generator[int, None, Cells]:
    """Approach the volumes to a mean error of `precision` times their mean; yields as it goes."""
    length = 1.0
    for _ in range(max_iterations):
        errors = np.abs(cells.volumes - volumes)
        if errors.mean() < precision * volumes.mean() and (errors / volumes).mean() < 5 * precision:
            break
        direction = _newton_step(cells, volumes, sides_of(box))
        length = min(2 * length, 1.0)
        while length > 1e-4:
            trial = cells_of(cells.offsets, cells.weights + length * direction, box)
            yield 0  # No step of the chain has been taken yet.
            if (trial.volumes > 0.01 * np.minimum(cells.volumes, volumes)).all():
                break
            length /= 2
        else:
            break
        cells = trial
    return cells


def _newton_step(cells: Cells, volumes: np.ndarray, sides: np.ndarray) -> np.ndarray:
    from scipy.sparse import csr_array, diags_array
    from scipy.sparse.linalg import cg

    faces, starts, n = cells.found.faces, cells.found.face_starts, len(volumes)
    points, own = cells.offsets[cells.rows], np.repeat(np.arange(n), np.diff(starts))
    shifts = (np.indices((3, 3, 3)).reshape(3, -1).T - 1) * sides
    steps = points.take(faces["site"], 0) - points.take(own, 0) + shifts.take(faces["image"], 0)
    conductance = faces["area"] / (2 * np.sqrt(np.einsum("ij,ij->i", steps, steps)))
    total = np.bincount(own, conductance, n)
    laplacian = diags_array(total * (1 + 1e-9)) - csr_array(
        (conductance, faces["site"], starts), (n, n)
    )
    wanted = (volumes - cells.volumes)[cells.rows]
    change = np.empty(n)
    change[cells.rows] = cg(laplacian, wanted, rtol=0.02, maxiter=500, M=diags_array(1 / total))[0]
    return change
