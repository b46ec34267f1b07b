"""The phases and orientations that a Dataset holds, read back with checks on its owner's edits."""

from collections.abc import Collection, Mapping
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from gltkit._checks import check_choice, check_number
from gltkit.crystals.rotations import IDEAL_C_OVER_A, SYMMETRIES, canonical, disorientations
from gltkit.geometry.selection import pair_rows

ONLY_PHASE = "crystal"  # The name of the phase of cells that were given none
OF_ORIENTATIONS = ("orientation", "quaternion", "symmetry", "c_over_a", "disorientation")


class Phase(NamedTuple):
    name: str
    symmetry: str
    c_over_a: float | None


def phase_names(data: xr.Dataset) -> tuple[list[str], np.ndarray]:
    """The names of the phases, sorted, and each cell's index among them."""
    names, index = np.unique(_of_cells(data, "phase", ONLY_PHASE).astype(str), return_inverse=True)
    return names.tolist(), index


def phases_of(data: xr.Dataset) -> tuple[list[Phase], np.ndarray]:
    """The phases with their lattices, sorted by name, and each cell's index among them."""
    names, index = phase_names(data)
    symmetries = _of_cells(data, "symmetry", "cubic").astype(str)
    ratios = _of_cells(data, "c_over_a", IDEAL_C_OVER_A).astype(float)
    phases = []
    for i, name in enumerate(names):
        symmetry, *others = np.unique(symmetries[index == i]).tolist()
        ratio, *more = np.unique(ratios[index == i]).tolist()
        hexagonal = check_choice("symmetry", symmetry, SYMMETRIES) == "hexagonal"
        if others or (hexagonal and (more or not 0 < ratio < np.inf)):
            raise ValueError(
                f"The cells of the phase {name!r} must share one symmetry and, if hexagonal, one "
                "c_over_a above 0. Call assign_orientations again."
            )
        phases.append(Phase(name, symmetry, ratio if hexagonal else None))
    return phases, index


def orientations_of(data: xr.Dataset) -> np.ndarray:
    """The (cells, 4) unit quaternions."""
    if "orientation" not in data:
        raise ValueError("The cells have no orientations: call assign_orientations first.")
    return unit_quaternions("orientation", quaternions_in(data))


def quaternions_in(data: xr.Dataset) -> np.ndarray:
    """The variable `orientation` in the order (w, x, y, z), unchecked."""
    stored = data["orientation"]
    if stored.ndim != 2 or "cell" not in stored.dims or stored.size != 4 * data.sizes["cell"]:
        raise ValueError(
            "orientation must hold a quaternion for each cell, on (cell, quaternion), not "
            f"{dict(stored.sizes)}. Euler angles go in as the texture of assign_orientations."
        )
    if "quaternion" in stored.indexes and set(stored.indexes["quaternion"]) == set("wxyz"):
        stored = stored.sel(quaternion=list("wxyz"))
    return stored.transpose("cell", ...).values.astype(float)


def unit_quaternions(name: str, rows: np.ndarray) -> np.ndarray:
    """Quaternions that were rounded, with their norms restored. Other rows are refused."""
    wrong = ~(np.abs(np.linalg.norm(rows, axis=1) - 1) < 0.02)
    if wrong.any():
        raise ValueError(
            f"{name}: row {wrong.argmax()}, {rows[wrong.argmax()].tolist()}, is not a unit "
            "quaternion (w, x, y, z)."
        )
    return canonical(rows)


def pair_disorientations(data: xr.Dataset) -> np.ndarray:
    """The angle across each pair's face, in degrees; NaN where the two symmetries differ."""
    quaternions, pairs = orientations_of(data), pair_rows(data)
    phases, index = phases_of(data)
    angles = np.full(len(pairs), np.nan)
    for symmetry in {phase.symmetry for phase in phases}:
        has_it = np.array([phase.symmetry == symmetry for phase in phases])[index]
        both = has_it[pairs].all(axis=1)
        one, other = quaternions[pairs[both].T]
        angles[both] = disorientations(one, other, symmetry)
    return angles


def check_phases(name: str, given: Any, phases: Collection[str]) -> dict[str, Any]:
    """A dict whose keys are names of phases; None is an empty one."""
    given = {} if given is None else given
    if not isinstance(given, Mapping):
        raise ValueError(f"{name} must be a dict by the name of the phase, not {given!r}.")
    for key in given:
        if key not in phases:
            known = f"the phases are {', '.join(map(repr, phases))}"
            if list(phases) == [ONLY_PHASE]:
                known = "the cells have no phases. Call assign_phases first"
            raise ValueError(f"{name} names the phase {key!r}, but {known}.")
    return dict(given)


def check_fractions(name: str, given: Any, example: str) -> dict[Any, float]:
    """Shares that sum to 1, but for rounding. Those of 0 are left out."""
    if not isinstance(given, Mapping) or not given:
        raise ValueError(f"{name} must be a dict such as {example}, not {given!r}.")
    shares = {key: check_number(f"{name}: the share of {key}", given[key]) for key in given}
    total = sum(shares.values())
    if min(shares.values()) < 0 or abs(total - 1) > 0.0101:
        raise ValueError(
            f"{name} must hold shares from 0 to 1 that sum to 1, not {list(shares.values())}, "
            f"which sum to {total:g}."
        )
    return {key: share / total for key, share in shares.items() if share > 0}


def _of_cells(data: xr.Dataset, name: str, default: Any) -> np.ndarray:
    if name not in data.variables:
        return np.full(data.sizes["cell"], default)
    if data[name].dims not in ((), ("cell",)):
        raise ValueError(f"{name} must hold one value for each cell, not lie on {data[name].dims}.")
    return np.broadcast_to(data[name].values, data.sizes["cell"])
