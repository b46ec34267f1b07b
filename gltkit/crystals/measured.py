"""Measured orientations and their weights, from an array, a table or a Dataset."""

import re
import warnings
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from gltkit.crystals import rotations
from gltkit.crystals.marks import ONLY_PHASE, Phase, phase_names, quaternions_in, unit_quaternions

# Columns by their names in lower case, without units or punctuation
_COLUMNS = [
    ("phi1", "phi", "phi2"),
    ("euler1", "euler2", "euler3"),
    ("eulerangles0", "eulerangles1", "eulerangles2"),
    ("avgeulerangles0", "avgeulerangles1", "avgeulerangles2"),
    ("qw", "qx", "qy", "qz"),
    ("q0", "q1", "q2", "q3"),
    ("orientationw", "orientationx", "orientationy", "orientationz"),
    ("w", "x", "y", "z"),
]
_UNIT = re.compile(r"[\W_]+(rad|radians?|deg|degrees?)\W*$")


def measured_orientations(given: Any, phase: Phase) -> tuple[np.ndarray, np.ndarray]:
    """The (n, 4) quaternions that a measurement holds for a phase, and their weights above 0."""
    if isinstance(given, pd.DataFrame):
        given = _from_table(given)
    elif isinstance(given, xr.DataArray) and "cell" in given.dims and "quaternion" in given.dims:
        given = given.to_dataset(name="orientation")
    elif not isinstance(given, xr.Dataset):
        given = xr.Dataset({"orientation": (("cell", "quaternion"), _from_array(given))})
    if "orientation" not in given:
        raise ValueError("texture holds no variable `orientation`.")
    quaternions, weights = quaternions_in(given), weights_of(given)
    # A grain that could not be indexed has no orientation.
    used = _of_phase(given, phase) & (weights > 0) & ~np.isnan(quaternions).all(axis=1)
    if not used.any():
        raise ValueError("texture holds no orientation with a weight above 0.")
    if "symmetry" in given:
        found = set(np.broadcast_to(given["symmetry"].values, len(used))[used].tolist()) - {""}
        if found - {phase.symmetry}:
            raise ValueError(
                f"texture holds {' and '.join(sorted(map(str, found)))} crystals, but symmetry is "
                f"{phase.symmetry!r}. Pass the symmetry of each phase, or select one phase."
            )
    quaternions = unit_quaternions("texture", np.where(used[:, None], quaternions, [1, 0, 0, 0]))
    return quaternions[used], weights[used]


def weights_of(data: xr.Dataset) -> np.ndarray:
    """The volume that each grain stands for, up to a factor. In a section, its area does."""
    names = ["volume"] if "volume" in data else [n for n in ("area", "weight") if n in data]
    if "area" in data and "on_border" in data and data["on_border"].values.any():
        names = names[:1]  # The cut grains are there themselves, so none need stand for them.
    weights = np.ones(data.sizes["cell"])
    for name in names:
        values = data[name].values
        if values.dtype.kind not in "iuf" or not (np.isfinite(values) & (values >= 0)).all():
            raise ValueError(f"texture: each grain's {name} must be a number, 0 or more.")
        weights = weights * values
    return weights


def _of_phase(data: xr.Dataset, phase: Phase) -> np.ndarray:
    names, index = phase_names(data)
    if phase.name in names:
        return index == names.index(phase.name)
    if len(names) > 1:
        found = f"texture holds the phases {', '.join(map(repr, names))}"
        advice = f"select one, as in data.sel(cell=data.phase == {names[0]!r})"
        if phase.name != ONLY_PHASE:
            raise ValueError(f"{found}, but not {phase.name!r}. Use the same names, or {advice}.")
        warnings.warn(
            f"{found}, which are pooled. Call assign_phases first, or {advice}.", stacklevel=5
        )
    return np.ones(len(index), bool)


def _from_table(table: pd.DataFrame) -> xr.Dataset:
    lower = {
        column: str(column).lower().replace("φ", "phi").replace("ϕ", "phi") for column in table
    }
    plain = {re.sub(r"[\W_]", "", _UNIT.sub("", name)): column for column, name in lower.items()}
    names = next((names for names in _COLUMNS if set(names) <= set(plain)), None)
    if names is None:
        raise ValueError(
            "texture needs the columns phi1, Phi and phi2, or qw, qx, qy and qz, but has "
            f"{', '.join(map(str, table.columns))}. Rename them, or pass them as an array."
        )
    unit = _UNIT.search(lower[plain[names[0]]])
    rows = _from_array(table[[plain[name] for name in names]], unit[1][:3] if unit else "")
    data = xr.Dataset({"orientation": (("cell", "quaternion"), rows)})
    for column, name in lower.items():
        known = re.fullmatch(
            r" *(volume|area|weight|phase|symmetry)s? *([(\[].*|_[uµμnm]?m[23])?", name
        )
        if known:
            data[known[1]] = "cell", table[column].to_numpy()
    return data


def _from_array(given: Any, unit: str = "") -> np.ndarray:
    if hasattr(given, "as_quat"):
        return rotations.from_scipy(given)
    try:
        rows = np.atleast_2d(np.asarray(given, dtype=float))
    except (TypeError, ValueError):
        raise ValueError(
            "texture must be None, named components, or measured orientations as numbers, a "
            f"DataFrame or a Dataset; this {type(given).__name__} is none of them."
        ) from None
    if rows.ndim != 2 or rows.shape[1] not in (3, 4) or not len(rows):
        raise ValueError(
            "texture must hold rows of three Bunge angles in degrees, or of quaternions "
            f"(w, x, y, z), not an array of shape {rows.shape}."
        )
    if not np.isfinite(rows).all():
        raise ValueError(f"texture: row {np.isfinite(rows).all(axis=1).argmin()} is not finite.")
    if rows.shape[1] == 4:
        return rows
    # Programs mark points that they could not index with 4 pi.
    if not unit and np.abs(rows).max() < 4 * np.pi + 0.01 and (rows % 0.5).any():
        doubt = "texture: the Bunge angles must be in degrees, but look like radians. Convert them"
        if len(rows) >= 5:
            raise ValueError(f"{doubt} with np.degrees or, if they are so small, to quaternions.")
        warnings.warn(f"{doubt} with np.degrees, if they are.", stacklevel=5)
    return rotations.from_euler(np.degrees(rows) if unit == "rad" else rows)
