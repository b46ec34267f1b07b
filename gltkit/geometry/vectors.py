"""Three-vectors as tuples, which compiled code keeps in registers. Lanes may stand for floats."""

import numpy as np

from gltkit._jit import inlined
from gltkit._jit.lanes import Lanes, formula, lane, pack

Vector = tuple[float, float, float]


@formula
def load(row: np.ndarray) -> Vector:
    return row[0], row[1], row[2]


@inlined
def store(row: np.ndarray, a: Vector) -> None:
    row[0] = a[0]
    row[1] = a[1]
    row[2] = a[2]


@formula
def plus(a: Vector, b: Vector) -> Vector:
    return a[0] + b[0], a[1] + b[1], a[2] + b[2]


@formula
def minus(a: Vector, b: Vector) -> Vector:
    return a[0] - b[0], a[1] - b[1], a[2] - b[2]


@formula
def times(factor: float, a: Vector) -> Vector:
    return factor * a[0], factor * a[1], factor * a[2]


@formula
def dot(a: Vector, b: Vector) -> float:
    return a[0] * b[0] + a[1] * b[1] + a[2] * b[2]


@formula
def cross(a: Vector, b: Vector) -> Vector:
    return a[1] * b[2] - a[2] * b[1], a[2] * b[0] - a[0] * b[2], a[0] * b[1] - a[1] * b[0]


@formula
def side_by_side(a: Vector, b: Vector, c: Vector, d: Vector) -> Vector:
    """Four vectors as one vector of lanes."""
    return pack(a[0], b[0], c[0], d[0]), pack(a[1], b[1], c[1], d[1]), pack(a[2], b[2], c[2], d[2])


@inlined
def taxicab(a: Vector) -> float:
    """A length without a square root, good enough to compare with a tolerance."""
    return abs(a[0]) + abs(a[1]) + abs(a[2])


@inlined
def least(a: Lanes) -> float:
    return min(min(lane(a, 0), lane(a, 1)), min(lane(a, 2), lane(a, 3)))


@inlined
def greatest(a: Lanes) -> float:
    return max(max(lane(a, 0), lane(a, 1)), max(lane(a, 2), lane(a, 3)))


@inlined
def sum_of(a: Lanes) -> float:
    return (lane(a, 0) + lane(a, 1)) + (lane(a, 2) + lane(a, 3))
