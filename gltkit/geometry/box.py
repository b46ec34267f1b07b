"""The cuboid that a tessellation fills."""

import numpy as np
from numpy.typing import ArrayLike

UNIT_CUBE = (1.0, 1.0, 1.0)


def as_box(box: ArrayLike | None) -> np.ndarray:
    """Three side lengths or three (low, high) pairs, as bounds of shape (3, 2)."""
    try:
        bounds = np.array(UNIT_CUBE if box is None else box, dtype=float)
    except (TypeError, ValueError):
        bounds = np.empty(0)
    if bounds.shape == (3,):
        bounds = np.column_stack([np.zeros(3), bounds])
    if bounds.shape != (3, 2):
        hint = f" For a cube, write box={(box,) * 3}." * (bounds.shape == ())
        raise ValueError(
            f"box must be three side lengths or three (low, high) pairs, not {box!r}.{hint}"
        )
    if not np.isfinite(bounds).all() or (sides_of(bounds) <= 0).any():
        raise ValueError(f"box must have finite sides of positive length, not {bounds.tolist()}.")
    sides = sides_of(bounds)
    if sides.min() < 1e-30 or sides.max() > 1e30:
        raise ValueError("box must have sides between 1e-30 and 1e30: use another unit of length.")
    if tolerance_of(bounds) > 1e-6 * sides.min():
        raise ValueError(
            f"box {bounds.tolist()} is too thin, or too far from the origin, for its cells to be "
            "told apart in double precision. Shift it towards the origin or widen it."
        )
    return bounds


def sides_of(box: np.ndarray) -> np.ndarray:
    return box[:, 1] - box[:, 0]


def volume_of(box: np.ndarray) -> float:
    return float(sides_of(box).prod())


def tolerance_of(box: np.ndarray) -> float:
    """The length below which rounding decides: a multiple of the coordinates' last digit."""
    return float(np.finfo(float).eps * max(64 * sides_of(box).max(), 4 * np.abs(box).max()))


def wrap(offsets: np.ndarray, sides: np.ndarray) -> np.ndarray:
    """Offsets from the box's low corner, brought into [0, side)."""
    wrapped = offsets - sides * np.floor(offsets / sides)
    wrapped[(wrapped >= sides) | (wrapped < 0)] = 0.0  # -1e-17 rounds to the side itself.
    return wrapped


def drawn_inside(
    offsets: np.ndarray, radii: np.ndarray, sides: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Generators between walls that have the same cells, for programs that refuse those outside.

    Powers differ by terms linear in x and in |x|^2 - r^2. Scaling both alike moves no face.
    """
    centred = offsets - sides / 2
    farthest = np.abs(2 * centred / sides).max()
    if farthest <= 1:
        return offsets, radii
    factor, squares = 0.999 / farthest, (centred**2).sum(axis=1)
    weights = factor**2 * squares - factor * (squares - radii**2)
    return sides / 2 + factor * centred, np.sqrt(weights - weights.min())
