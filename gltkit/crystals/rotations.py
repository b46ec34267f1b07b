"""Orientations as unit quaternions (w, x, y, z), and the symmetry of crystals.

Bunge's matrix g takes a vector's components from the sample's axes to the crystal's. A quaternion
here is that of the rotation g transposed, as in DAMASK. With S a symmetry of the lattice, q and q S
are the same crystal. Hexagonal axes are DAMASK's too: x along a1, and z along c.
"""

from functools import cache
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

SYMMETRIES = {"cubic": "O", "hexagonal": "D6"}  # Their groups of rotations, as SciPy names them
# The other Laue groups, which a measured map may hold. Their cells cannot be given orientations.
_OTHER_GROUPS = {"m-3": "T", "6/m": "C6", "-3m": "D3", "-3": "C3", "4/mmm": "D4", "4/m": "C4"}
_OTHER_GROUPS |= {"mmm": "D2", "2/m": "C2", "112/m": "C2", "-1": "C1"}
IDEAL_C_OVER_A = (8 / 3) ** 0.5
_CONJUGATE = np.array([1.0, -1.0, -1.0, -1.0])


def _rotation() -> Any:
    from scipy.spatial.transform import Rotation

    return Rotation


def from_scipy(rotations: Any) -> np.ndarray:
    return canonical(np.roll(np.atleast_2d(rotations.as_quat()), 1, axis=1))


def from_euler(degrees: ArrayLike) -> np.ndarray:
    """(n, 4) quaternions from (n, 3) Bunge angles."""
    return from_scipy(_rotation().from_euler("ZXZ", np.array(degrees, float), degrees=True))


def to_euler(quaternions: np.ndarray) -> np.ndarray:
    """(n, 3) Bunge angles in degrees. Unlike SciPy's, they come without a warning at Phi = 0."""
    w, x, y, z = np.atleast_2d(quaternions).T
    half_sum, half_difference = np.arctan2(z, w), np.arctan2(y, x)
    tilt = 2 * np.arctan2(np.hypot(x, y), np.hypot(w, z))
    angles = np.column_stack([half_sum + half_difference, tilt, half_sum - half_difference])
    return np.degrees(angles) % 360 % 360  # The first turns -1e-17 into 360.


def from_bunge_matrices(matrices: np.ndarray) -> np.ndarray:
    return from_scipy(_rotation().from_matrix(matrices).inv())


def bunge_matrices(quaternions: np.ndarray) -> np.ndarray:
    """(n, 3, 3) matrices g, with v_crystal = g v_sample."""
    return _rotation().from_quat(np.roll(np.atleast_2d(quaternions), -1, axis=1)).inv().as_matrix()


def from_turns(vectors: np.ndarray) -> np.ndarray:
    """The rotations about these (n, 3) vectors, by their lengths in radians."""
    return from_scipy(_rotation().from_rotvec(vectors))


def canonical(quaternions: np.ndarray) -> np.ndarray:
    """The same rotations with norm 1 and w >= 0."""
    norms = np.linalg.norm(quaternions, axis=-1, keepdims=True)
    return quaternions / np.where(quaternions[..., :1] < 0, -norms, norms) + 0.0


def product(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    """The rotation `second`, followed by `first`."""
    (a, b, c, d), (w, x, y, z) = np.moveaxis(first, -1, 0), np.moveaxis(second, -1, 0)
    parts = [
        a * w - b * x - c * y - d * z,
        a * x + b * w + c * z - d * y,
        a * y - b * z + c * w + d * x,
        a * z + b * y - c * x + d * w,
    ]
    return np.stack(parts, axis=-1)


def between(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    """The turn from `first` to `second`, in the axes of the first crystal."""
    return product(first * _CONJUGATE, second)


@cache
def operators(symmetry: str) -> np.ndarray:
    """The rotations that take the lattice into itself: 24 cubic or 12 hexagonal ones."""
    group = (SYMMETRIES | _OTHER_GROUPS)[symmetry]
    return from_scipy(_rotation().create_group(group, axis="Y" if symmetry == "2/m" else "Z"))


def reduced(quaternions: np.ndarray, symmetry: str) -> np.ndarray:
    """Of each crystal's equivalent orientations, that with the smallest angle of rotation."""
    inverses = operators(symmetry) * _CONJUGATE
    nearest = np.abs(quaternions @ operators(symmetry).T).argmax(axis=1)
    return canonical(product(quaternions, inverses[nearest]))


def disorientations(first: np.ndarray, second: np.ndarray, symmetry: str) -> np.ndarray:
    """The smallest angle, in degrees, that turns each crystal of `first` into that of `second`."""
    cosines = np.abs(operators(symmetry) @ between(first, second).T).max(axis=0)
    return np.degrees(2 * np.arccos(np.minimum(cosines, 1.0)))


def random_share_below(degrees: ArrayLike, symmetry: str) -> np.ndarray:
    """The distribution function of the disorientation of random crystals; Mackenzie's, if cubic.

    About any axis, random rotations have the density (1 - cos t) / pi. It counts up to the angle at
    which an equivalent rotation becomes the smaller one, and is averaged over a grid of axes.
    """
    angles = np.minimum.outer(np.radians(np.asarray(degrees, float)), _largest_angles(symmetry))
    return (angles - np.sin(angles)).mean(axis=-1) / _mean_mass(symmetry)


def _mean_mass(symmetry: str) -> float:
    """Pi over the number of operators, to the grid's precision."""
    angles = _largest_angles(symmetry)
    return float((angles - np.sin(angles)).mean())


@cache
def _largest_angles(symmetry: str, n: int = 20_000) -> np.ndarray:
    height, around = (np.arange(n) + 0.5) / n, np.pi * (3 - np.sqrt(5)) * np.arange(n)
    ring = np.sqrt(1 - height**2)
    axes = np.column_stack([ring * np.cos(around), ring * np.sin(around), height])
    others = operators(symmetry)[operators(symmetry)[:, 0] < 0.999]
    return 2 * np.arctan2(1 - others[:, 0], np.abs(axes @ others[:, 1:].T)).min(axis=1)


def equivalent_directions(direction: np.ndarray, symmetry: str) -> np.ndarray:
    """The distinct unit vectors, opposites included, that are the same as this one in a crystal."""
    turned = bunge_matrices(operators(symmetry)) @ (direction / np.linalg.norm(direction))
    both = np.concatenate([turned, -turned])
    return both[np.unique(both.round(8) + 0.0, axis=0, return_index=True)[1]]
