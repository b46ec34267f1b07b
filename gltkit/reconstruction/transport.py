"""Weights that give cells prescribed volumes: semi-discrete optimal transport.

The volumes' derivative by the weights is a graph Laplacian. Newton's method converges if each step
is shortened until no cell vanishes (Kitagawa, Mérigot and Thibert 2019).
"""

from collections.abc import Generator
from typing import Any

import numpy as np

from gltkit.geometry.derivatives import Cells


def fit_volumes(
    cells: Cells,
    volumes: np.ndarray,
    precision: float,
    max_iterations: int = 30,
    rtol: float = 0.02,
) -> Generator[None, None, Cells]:
    """Approach the volumes to a mean error of `precision` times their mean; yields as it goes."""
    length = 1.0
    for _ in range(max_iterations):
        errors = np.abs(cells.volumes - volumes)
        if errors.mean() < precision * volumes.mean() and (errors / volumes).mean() < 5 * precision:
            break
        direction = newton_step(cells.jacobian("volume"), volumes - cells.volumes, rtol)
        length = min(2 * length, 1.0)
        while length > 1e-4:
            trial = cells.of(cells.points, cells.weights + length * direction)
            yield
            if (trial.volumes > 0.01 * np.minimum(cells.volumes, volumes)).all():
                break
            length /= 2
        else:
            break
        cells = trial
    return cells


def newton_step(jacobian: Any, errors: np.ndarray, rtol: float) -> np.ndarray:
    """The change of weights that adds `errors` to the volumes, whose Jacobian is given."""
    from scipy.sparse import diags_array
    from scipy.sparse.linalg import cg

    laplacian = jacobian[:, 3::4]
    diagonal = np.maximum(laplacian.diagonal(), 1e-300)
    laplacian += diags_array(1e-9 * diagonal)  # A constant added to all weights changes nothing.
    return cg(laplacian, errors, rtol=rtol, maxiter=500, M=diags_array(1 / diagonal))[0]
