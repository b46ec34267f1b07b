"""What a solver must know of each grain: its phase, its orientation and its elastic constants."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from gltkit._checks import check_number
from gltkit.crystals.marks import Phase, orientations_of, phases_of
from gltkit.writing.files import warn

STRAIN = 1e-4  # Of the tension test: so small that finite-strain solvers agree with linear ones
MARK = "ADD THE MATERIAL HERE"
CONSTANTS = {"cubic": ("C11", "C12", "C44"), "hexagonal": ("C11", "C12", "C13", "C33", "C44")}


class Materials(NamedTuple):
    phases: list[Phase]
    phase_of_cell: np.ndarray
    orientations: np.ndarray | None
    constants: list[dict[str, float]]  # In Pa, for each phase; empty if none were given


def has_phases(tess: xr.Dataset) -> bool:
    """A user's own variable of that name, such as a number for each cell, does not count."""
    return "phase" in tess and tess["phase"].dims == ("cell",) and tess["phase"].dtype.kind in "UOT"


def has_orientations(tess: xr.Dataset) -> bool:
    return "orientation" in tess and set(tess["orientation"].dims) == {"cell", "quaternion"}


def materials_of(tess: xr.Dataset, stiffness: Any) -> Materials:
    phases, phase_of_cell = phases_of(tess)
    orientations = orientations_of(tess) if "orientation" in tess else None
    constants = [] if stiffness is None else _constants(phases, stiffness)
    if orientations is None and not all(map(_is_isotropic, constants)):
        raise ValueError(
            "This stiffness depends on direction, but tess has no orientations. Call "
            "assign_orientations first, or give isotropic constants: C44 = (C11 - C12) / 2."
        )
    return Materials(phases, phase_of_cell, orientations, constants)


def voigt_matrix(constants: Mapping[str, float]) -> np.ndarray:
    """The stiffness in the crystal's frame, on 11, 22, 33, 23, 13, 12."""
    c11, c12, c44 = (constants[name] for name in CONSTANTS["cubic"])
    c13, c33 = constants.get("C13", c12), constants.get("C33", c11)
    matrix = np.diag([0, 0, 0, c44, c44, (c11 - c12) / 2 if "C33" in constants else c44])
    matrix[:3, :3] = [[c11, c12, c13], [c12, c11, c13], [c13, c13, c33]]
    return matrix


def _constants(phases: list[Phase], stiffness: Any) -> list[dict[str, float]]:
    if not isinstance(stiffness, Mapping):
        raise ValueError(
            "stiffness must be a dict such as {'C11': 233e9, 'C12': 135e9, 'C44': 118e9}, in Pa, "
            f"or one such dict for each phase's name, not {stiffness!r}."
        )
    if not any(isinstance(value, Mapping) for value in stiffness.values()):
        return [_checked("stiffness", stiffness, phase) for phase in phases]
    if missing := [p.name for p in phases if not isinstance(stiffness.get(p.name), Mapping)]:
        raise ValueError(
            f"stiffness has no dict of constants for the phases {missing}. Its keys are "
            f"{list(stiffness)}."
        )
    return [_checked(f"stiffness[{p.name!r}]", stiffness[p.name], p) for p in phases]


def _checked(name: str, given: Mapping, phase: Phase) -> dict[str, float]:
    needed = CONSTANTS[phase.symmetry]
    if set(given) != set(needed):
        raise ValueError(
            f"{name} must have exactly {', '.join(needed)} for the {phase.symmetry} phase "
            f"{phase.name!r}, not {list(given)}. The symmetry is set by assign_orientations."
        )
    constants = {key: check_number(f"{name}[{key!r}]", given[key]) for key in needed}
    if np.linalg.eigvalsh(voigt_matrix(constants)).min() <= 0:
        raise ValueError(
            f"{name} is not a stable crystal: some strain would cost it no energy. Check that "
            f"C11 > |C12| and C44 > 0, and that all of {constants} are in Pa."
        )
    if constants["C11"] < 2e6:  # Diamond's C11 is 1.1e6 MPa.
        warn(f"{name} is taken to be in Pa, but C11 = {constants['C11']:g} looks like GPa or MPa.")
    return constants


def _is_isotropic(constants: dict[str, float]) -> bool:
    c11, c12 = constants["C11"], constants["C12"]
    isotropic = voigt_matrix({"C11": c11, "C12": c12, "C44": (c11 - c12) / 2})
    return np.allclose(voigt_matrix(constants), isotropic, rtol=0, atol=1e-3 * c11)
