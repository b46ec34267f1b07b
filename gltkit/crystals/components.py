"""Ideal orientations and fibres, by name or by Miller indices, with a spread around them.

The sample's x, y and z are the rolling, transverse and normal directions.
"""

import re
from typing import Any

import numpy as np

from gltkit.crystals import rotations
from gltkit.crystals.marks import Phase

UNIFORM = ("random", "uniform")
NAMED = {
    "cubic": {
        "cube": "{001}<100>",
        "rotated cube": "{001}<110>",
        "goss": "{011}<100>",
        "brass": "{011}<2-11>",
        "copper": "{112}<11-1>",
        "s": "{123}<63-4>",
        "alpha fibre": "<110>||x",
        "gamma fibre": "<111>||z",
    },
    "hexagonal": {"basal fibre": "<0001>||z", "prismatic fibre": "<10-10>||x"},
}
_AXES = {"x": 0, "y": 1, "z": 2, "rd": 0, "td": 1, "nd": 2}
_INDICES = r"([-\d, ]+)"
_FIBRE = re.compile(rf"([<\[{{(]){_INDICES}[>\]}})] *(?:\|\||//|∥) *({'|'.join(_AXES)})")
_SHEET = re.compile(rf"([{{(]){_INDICES}[}})] *[<\[]{_INDICES}[>\]]")


def draw(key: Any, phase: Phase, spread: float, n: int, rng: np.random.Generator) -> np.ndarray:
    """n orientations of a component, which lie `spread` degrees from it in root mean square."""
    if not isinstance(key, str):
        if np.shape(key) != (3,) or not all(np.isreal(key)) or not np.isfinite(key).all():
            raise ValueError(f"texture: {key!r} is neither a name nor three Bunge angles.")
        return scattered(rotations.from_euler([key] * n), spread, rng)
    text = key.strip().lower().replace("fiber", "fibre").replace("_", " ")
    if text in UNIFORM:
        return rotations.canonical(rng.normal(size=(n, 4)))
    named = NAMED[phase.symmetry]
    text = named.get(text) or named.get(f"{text} fibre") or text
    if fibre := _FIBRE.fullmatch(text):
        bracket, indices, axis = fibre.groups()
        direction = crystal_vector(indices, phase, plane=bracket in "{(", argument="texture")
        return _fibre(direction, _AXES[axis], spread, n, rng)
    if sheet := _SHEET.fullmatch(text):
        ideal = _sheet(key, phase, *sheet.groups())
        return scattered(ideal[np.arange(n) % len(ideal)], spread, rng)
    raise ValueError(
        f"texture: {key!r} is no component of {phase.symmetry} crystals. Choose from random, "
        f"{', '.join(named)}; give indices as in '{{011}}<100>' and '<111>||z'; or pass measured "
        "orientations as an array, a DataFrame or a Dataset, not as the name of their file."
    )


def scattered(quaternions: np.ndarray, spread: float, rng: np.random.Generator) -> np.ndarray:
    turns = rng.normal(0.0, np.radians(spread) / np.sqrt(3), (len(quaternions), 3))
    return rotations.product(rotations.from_turns(turns), quaternions)


def crystal_vector(text: str, phase: Phase, *, plane: bool, argument: str) -> np.ndarray:
    """The unit vector along a direction, or normal to a plane, from indices such as "10-10"."""
    spaced = re.search(r"\d[ ,]+-?\d", text)
    indices = [int(word) for word in re.findall(r"-?\d+" if spaced else r"-?\d", text)]
    if phase.c_over_a is None:
        valid, basis, form = len(indices) == 3, np.eye(3), "three, such as 111"
    else:
        valid = len(indices) == 4 and sum(indices[:3]) == 0
        basis = np.array([[1, 0, 0], [-0.5, np.sqrt(3) / 2, 0], [0, 0, phase.c_over_a]])
        form = "four, of which the first three sum to 0, such as 10-10"
    if not valid or not any(indices):
        raise ValueError(f"{argument}: {phase.symmetry} indices must be {form}, not {text!r}.")
    if len(indices) == 4:
        h, k, i, last = indices
        indices = [h, k, last] if plane else [h - i, k - i, last]
    vector = np.linalg.solve(basis, indices) if plane else indices @ basis
    return vector / np.linalg.norm(vector)


def _fibre(
    direction: np.ndarray, axis: int, spread: float, n: int, rng: np.random.Generator
) -> np.ndarray:
    across = np.cross(direction, np.eye(3)[np.abs(direction).argmin()])
    across /= np.linalg.norm(across)
    columns = np.roll([direction, across, np.cross(direction, across)], axis, axis=0)
    along = np.eye(3)[axis]
    # A diffraction pattern cannot tell a direction from its opposite, so both are drawn.
    flips = rotations.from_turns(np.outer(np.pi * rng.integers(2, size=n), np.roll(along, 1)))
    spins = rotations.from_turns(np.outer(rng.uniform(0, 2 * np.pi, n), along))
    tilts = rng.normal(0.0, np.radians(spread) / np.sqrt(2), (n, 3)) * (1 - along)
    turns = rotations.product(rotations.from_turns(tilts), rotations.product(spins, flips))
    return rotations.product(turns, rotations.from_bunge_matrices(columns.T))


def _sheet(key: str, phase: Phase, bracket: str, plane: str, direction: str) -> np.ndarray:
    """(hkl)[uvw] is one orientation; {hkl}<uvw> has its variants by the symmetry of a sheet."""
    normal = crystal_vector(plane, phase, plane=True, argument="texture")
    rolling = crystal_vector(direction, phase, plane=False, argument="texture")
    choices = rolling[None]
    if bracket == "{" and abs(rolling @ normal) > 1e-9:  # Families are written without signs.
        choices = rotations.equivalent_directions(rolling, phase.symmetry)
    choices = choices[np.abs(choices @ normal) < 1e-9]
    if not len(choices):
        raise ValueError(f"texture: the direction of {key!r} does not lie in its plane.")
    matrix = np.column_stack([choices[0], np.cross(normal, choices[0]), normal])
    ideal = rotations.from_bunge_matrices(matrix)
    return rotations.product(np.eye(4), ideal) if bracket == "{" else ideal
