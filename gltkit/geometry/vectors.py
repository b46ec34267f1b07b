"""Three-vectors as tuples, which compiled code keeps in registers."""

import numpy as np

from gltkit._jit import kernel

Vector = tuple[float, float, float]


@kernel
def load(row: np.ndarray) -> Vector:
    return row[0], row[1], row[2]


@kernel
def store(row: np.ndarray, a: Vector) -> None:
    row[0] = a[0]
    row[1] = a[1]
    row[2] = a[2]


@kernel
def plus(a: Vector, b: Vector) -> Vector:
    return a[0] + b[0], a[1] + b[1], a[2] + b[2]


@kernel
def minus(a: Vector, b: Vector) -> Vector:
    return a[0] - b[0], a[1] - b[1], a[2] - b[2]


@kernel
def times(factor: float, a: Vector) -> Vector:
    return factor * a[0], factor * a[1], factor * a[2]


@kernel
def dot(a: Vector, b: Vector) -> float:
    return a[0] * b[0] + a[1] * b[1] + a[2] * b[2]


@kernel
def cross(a: Vector, b: Vector) -> Vector:
    return a[1] * b[2] - a[2] * b[1], a[2] * b[0] - a[0] * b[2], a[0] * b[1] - a[1] * b[0]


@kernel
def taxicab(a: Vector) -> float:
    """A length without a square root, good enough to compare with a tolerance."""
    return abs(a[0]) + abs(a[1]) + abs(a[2])
