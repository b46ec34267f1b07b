"""A grid for DAMASK's spectral solver, with its material.yaml and load.yaml."""

import hashlib
import re
import shlex
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from gltkit._units import METRES, standard_unit
from gltkit.geometry.box import sides_of
from gltkit.writing.files import Files, warn
from gltkit.writing.materials import (
    MARK,
    STRAIN,
    Materials,
    has_orientations,
    has_phases,
    materials_of,
)
from gltkit.writing.voxels import exported_rows, grid_counts
from gltkit.writing.vtk import vtk_file, write_array

_UNITS = "# Lengths are in m, stresses and elastic constants in Pa, and times in s."
# Each component is given once, and x marks it in the other. Three shears are free, so that an
# anisotropic specimen feels no stress but that along x; the other three hold it from turning.
_LOAD = f"""\
# Tension along x to a strain of {STRAIN}, with every other mean stress zero.
solver:
  mechanical: spectral_basic
loadstep:
  - boundary_conditions:
      mechanical:
        dot_F: [[{STRAIN}, 0, 0], [x, x, 0], [x, x, x]]
        P: [[x, x, x], [0, 0, x], [0, 0, 0]]
    discretization:
      t: 1
      N: 1
    f_out: 1"""


def damask_files(
    tess: xr.Dataset,
    path: Path,
    *,
    resolution: Any = None,
    voxel_size: Any = None,
    connected: bool | None = None,
    stiffness: Any = None,
) -> Files:
    counts, texts = grid_counts(tess, resolution, voxel_size), {}
    if stiffness is not None or has_orientations(tess) or has_phases(tess):
        texts["material.yaml"] = _material(materials_of(tess, stiffness))
    elif _is_ours(path.with_name("material.yaml"), path):
        warn(
            f"The material.yaml beside {path.name} was written for the grid that this one "
            "replaces. It is left as it is, since tess has neither phases nor orientations."
        )
    if stiffness is not None:
        if counts[0] < 2:
            raise ValueError("DAMASK needs at least 2 voxels along x: raise resolution.")
        texts["load.yaml"] = _LOAD
    companions = _companions(path, texts)
    if not tess.attrs["periodic"]:
        warn(
            "DAMASK takes every grid as periodic, so the grains at opposite walls will be joined. "
            "For a specimen with free sides, export a .inp."
        )
    rows = exported_rows(tess, counts, connected)
    box, scale = tess["box"].values, _metres(tess)
    size = sides_of(box) / counts
    corner = box[:, 0] + size / 2 - size / 2  # Rounded as the voxels' middles are
    origin, spacing = (" ".join(map(repr, (v * scale).tolist())) for v in (corner, size))
    extent = " ".join(f"0 {count}" for count in counts)

    def write_grid(scratch: Path) -> None:
        with vtk_file(scratch, "ImageData") as file:
            file.write(
                f'<ImageData WholeExtent="{extent}" Origin="{origin}" '
                f'Spacing="{spacing}" Direction="1 0 0 0 1 0 0 0 1">\n'
                + "<!-- DAMASK takes these lengths to be in m. -->\n" * bool(texts)
                + f'<Piece Extent="{extent}">\n<CellData>\n'
            )
            write_array(file, "material", rows.reshape(-1))
            file.write("</CellData>\n</Piece>\n")

    return {path: write_grid, **companions}


def _metres(tess: xr.Dataset) -> float:
    unit = standard_unit(tess.attrs.get("unit", ""))
    if unit not in METRES:
        lengths = f"lengths in {unit!r}" if unit else "lengths without a unit"
        warn(
            f"DAMASK expects metres, but {lengths} are written unconverted. Name the unit, as in "
            f"export(tess.assign_attrs(unit='µm'), ...); known are {', '.join(METRES)}."
        )
    return METRES.get(unit, 1.0)


def _material(materials: Materials) -> str:
    names = _labels([phase.name for phase in materials.phases])
    lines = ["homogenization:", "  SX:", "    N_constituents: 1", "    mechanical: {type: pass}"]
    if not materials.constants:
        lines += [
            f"# {MARK}: under `mechanical`, give each phase a line such as",
            "#       elastic: {type: Hooke, C_11: 2.33e+11, C_12: 1.35e+11, C_44: 1.18e+11}",
            "# Lattice hP also needs C_13 and C_33. If the crystal is bcc, change cF to cI.",
        ]
    else:
        lines += ["# Elasticity is the same in cF and cI. Set the right one before adding slip."]
    lines += ["phase:"]
    for k, (name, phase) in enumerate(zip(names, materials.phases, strict=True)):
        lines += [f"  # The phase {phase.name!a}"] * (name[1:-1] != phase.name)
        lines += [f"  {name}:", f"    lattice: {'cF' if phase.symmetry == 'cubic' else 'hP'}"]
        if phase.c_over_a:
            lines += [f"    c/a: {_number(phase.c_over_a)}"]
        lines += ["    mechanical:", "      output: [F, P, O]"]
        if materials.constants:
            entries = (f"C_{key[1:]}: {_number(v)}" for key, v in materials.constants[k].items())
            lines += [f"      elastic: {{type: Hooke, {', '.join(entries)}}}"]
    orientations = materials.orientations
    if orientations is None:
        orientations = np.tile([1.0, 0.0, 0.0, 0.0], (len(materials.phase_of_cell), 1))
        lines += ["# The grains were given no orientations, so all lie along the box's axes."]
    lines += ["material:"]
    for k, quaternion in zip(materials.phase_of_cell, orientations.tolist(), strict=True):
        lines += [
            "  - homogenization: SX",
            "    constituents:",
            f"      - phase: {names[k]}",
            "        v: 1.0",
            f"        O: [{', '.join(map(_number, quaternion))}]",
        ]
    return "\n".join(lines)


def _labels(names: list[str]) -> list[str]:
    """DAMASK reads no escapes, splits at colons and commas, and names groups in HDF5 by these."""
    labels: list[str] = []
    for name in names:
        label = re.sub(r"[^\w .+()-]|^[ .]| $|^$", "_", name)[:60]
        while label in labels or (label != name and label in names):
            label += "_"
        labels.append(label)
    return [f'"{label}"' for label in labels]


def _number(value: float) -> str:
    """With every digit, and with the point without which YAML takes 1e-05 for a word."""
    return np.format_float_scientific(value, trim="0") if "e" in repr(value) else repr(value)


def _companions(grid: Path, texts: dict[str, str]) -> Files:
    """The files beside a grid: under their usual names, unless others' files have those."""
    taken: list[str] = []
    for prefix in "", f"{grid.stem}_":
        paths = [grid.with_name(prefix + name) for name in texts]
        foreign = [p.name for p in paths if p == grid or (p.exists() and not _is_ours(p, grid))]
        if foreign:
            taken += foreign
            continue
        if taken:
            load = paths[1].name if len(paths) > 1 else "load.yaml"
            command = ["DAMASK_grid", "-g", grid.name, "-m", paths[0].name, "-l", load]
            warn(
                f"Kept {' and '.join(taken)}: edited, or not written for {grid.name}. Wrote "
                f"{' and '.join(path.name for path in paths)} instead. Run: {shlex.join(command)}"
            )
        bodies = (f"{_UNITS}\n{text}" for text in texts.values())
        return {p: [_signature(grid, body), body] for p, body in zip(paths, bodies, strict=True)}
    raise ValueError(
        f"{', '.join(taken)} were edited, or not written for {grid.name}, so nothing was replaced. "
        "Move them, or choose another path."
    )


def _signature(grid: Path, body: str) -> str:
    digest = hashlib.sha256(body.encode()).hexdigest()[:16]
    return f"# Written by gltkit for {grid.name!a}. It will not replace an edited copy ({digest})."


def _is_ours(path: Path, grid: Path) -> bool:
    """Whether a file was written for this grid, and is unchanged."""
    try:
        first, _, body = path.read_text("utf-8").removesuffix("\n").partition("\n")
    except (OSError, UnicodeError):
        return False
    return first == _signature(grid, body)
