"""An input deck for Abaqus or CalculiX: a mesh, the grains, and a tension test along x."""

import re
import unicodedata
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from gltkit.crystals.rotations import bunge_matrices
from gltkit.geometry.box import sides_of
from gltkit.writing.files import Files, lines_of, numbers_for, rows_by_value
from gltkit.writing.materials import MARK, STRAIN, Materials, materials_of, voigt_matrix
from gltkit.writing.mesh import MAX_ELEMENTS, Mesh, cell_name, units_note, voxel_mesh
from gltkit.writing.tetrahedra import tetrahedral_mesh
from gltkit.writing.voxels import exported_rows, grid_counts

_REAL = "%.13g"  # At most 20 characters: CalculiX cuts a longer number without a word.
_PER_LINE = 10  # Of the 16 entries allowed, as many as fit into 132 columns
# Rows and columns of the Voigt matrix, in the order of *ELASTIC, TYPE=ORTHO
_ORTHO = [0, 0, 1, 0, 1, 2, 5, 4, 3], [0, 1, 1, 2, 2, 2, 5, 4, 3]


def abaqus_files(
    tess: xr.Dataset,
    path: Path,
    *,
    resolution: Any = None,
    voxel_size: Any = None,
    connected: bool | None = None,
    element_size: Any = None,
    element_order: Any = None,
    stiffness: Any = None,
) -> Files:
    voxels = resolution is not None or voxel_size is not None
    if voxels == (element_size is not None):
        raise ValueError(
            "A .inp needs either resolution or voxel_size, for voxels, or element_size, for "
            "tetrahedra, and not both."
        )
    if (element_order if voxels else connected) is not None:
        raise ValueError("element_order is for tetrahedra, and connected is for voxels.")
    materials = materials_of(tess, stiffness)
    if voxels:
        counts = grid_counts(tess, resolution, voxel_size, MAX_ELEMENTS)
        mesh = voxel_mesh(tess, exported_rows(tess, counts, connected))
    else:
        mesh = tetrahedral_mesh(tess, element_size, element_order)
    return {path: _deck(tess, mesh, materials)}


def _deck(tess: xr.Dataset, mesh: Mesh, materials: Materials) -> Iterator[str]:
    box, periodic = tess["box"].values, tess.attrs["periodic"]
    yield "*HEADING"
    yield f"{tess.sizes['cell']} grains from gltkit, {'periodic' if periodic else 'between walls'}"
    yield f"** {units_note(tess)}"
    yield "** A force is in Pa times that unit of length squared."
    yield "*NODE, NSET=NODES"
    yield from _rows(numbers_for(mesh.nodes), mesh.nodes + box[:, 0])
    yield f"*ELEMENT, TYPE=C3D{mesh.elements.shape[1]}, ELSET=GRAINS"
    yield from _rows(numbers_for(mesh.elements), mesh.elements + 1)
    for name, nodes in mesh.side_nodes.items():
        yield from _set("NSET", name.upper(), nodes)
    for name, surface in mesh.surfaces.items():
        if name not in mesh.side_nodes:
            yield from _set("NSET", name.upper(), np.unique(mesh.triangles(surface)))
        yield f"*SURFACE, NAME={name.upper()}_FACES, TYPE=ELEMENT"
        yield from lines_of(surface.elements + 1, surface.faces + 1, form="%d, S%d")
    names = _phase_names(materials)
    yield from _grains(tess, mesh, materials, names)
    yield from _materials(materials, names)
    yield from _periodic_supports(mesh, box) if periodic else _wall_supports(mesh, box)
    yield f"** Tension along x to a strain of {STRAIN}"
    yield from ["*STEP", "*STATIC", "*BOUNDARY"]
    yield f"{'REF_X' if periodic else 'X1'}, 1, 1, {_REAL % (STRAIN * sides_of(box)[0])}"
    yield "** GLOBAL=YES is for CalculiX, which would print each stress in its grain's own axes."
    yield from ["*EL PRINT, ELSET=GRAINS, GLOBAL=YES", "S"]
    yield "** Young's modulus is twice the total energy, over the volume and the strain squared."
    yield from ["*EL PRINT, ELSET=GRAINS, TOTALS=YES", "ELSE, EVOL"]
    yield from ["*NODE FILE", "U", "*EL FILE", "S, E", "*END STEP"]


def _grains(tess: xr.Dataset, mesh: Mesh, materials: Materials, names: list[str]) -> Iterator[str]:
    for k, elements in rows_by_value(materials.phase_of_cell[mesh.element_cells]).items():
        yield from _set("ELSET", f"PHASE_{names[k]}", elements)
    axes = None if materials.orientations is None else bunge_matrices(materials.orientations)
    ids = tess["cell"].values.tolist()
    for row, elements in rows_by_value(mesh.element_cells).items():
        grain, orientation = f"GRAIN_{cell_name(ids[row]).upper()}", ""
        yield from _set("ELSET", grain, elements)
        if axes is not None:
            yield from [f"*ORIENTATION, NAME=AXES_{grain}", _reals(axes[row, :2].ravel())]
            orientation = f", ORIENTATION=AXES_{grain}"
        material = names[materials.phase_of_cell[row]]
        yield f"*SOLID SECTION, ELSET={grain}, MATERIAL={material}{orientation}"


def _phase_names(materials: Materials) -> list[str]:
    """Names in a deck are plain, begin with a letter, and do not differ by case alone."""
    names: list[str] = []
    for phase in materials.phases:
        plain = re.sub(r"[^A-Z0-9]+", "_", unicodedata.normalize("NFKD", phase.name).upper())
        name = plain.strip("_")[:60]
        if not name[:1].isalpha():
            name = f"M{len(names) + 1}_{name}".rstrip("_")
        while name in names:
            name += f"_{len(names) + 1}"
        names.append(name)
    return names


def _materials(materials: Materials, names: list[str]) -> Iterator[str]:
    if not materials.constants:
        yield f"** {MARK}: under each *MATERIAL, its law in the crystal's axes, such as"
        yield "**   *ELASTIC, TYPE=ORTHO"
        yield "**   C11, C12, C22, C13, C23, C33, C66, C55"
        yield "**   C44"
    for k, (name, phase) in enumerate(zip(names, materials.phases, strict=True)):
        ratio = f", c/a = {phase.c_over_a:.6g}" if phase.c_over_a else ""
        yield f"** The phase {ascii(phase.name)[:80]}: {phase.symmetry}{ratio}"
        yield f"*MATERIAL, NAME={name}"
        if not materials.constants:
            continue
        matrix = voigt_matrix(materials.constants[k])
        if materials.orientations is None:  # Abaqus allows no other type without an orientation.
            c11, c12 = matrix[0, :2]
            poisson = c12 / (c11 + c12)
            yield from ["*ELASTIC", _reals([c11 - 2 * c12 * poisson, poisson])]
        else:
            yield from ["*ELASTIC, TYPE=ORTHO", _reals(matrix[_ORTHO][:8]), _reals(matrix[3, 3:4])]


def _periodic_supports(mesh: Mesh, box: np.ndarray) -> Iterator[str]:
    references = len(mesh.nodes) + np.arange(1, 4)
    yield "** An image moves as its original does, plus REF_X, REF_Y or REF_Z for each box between."
    for axis, node, place in zip(
        "XYZ", references, box[:, 0] + np.diag(sides_of(box)), strict=True
    ):
        yield from [f"*NODE, NSET=REF_{axis}", f"{node}, {_reals(place)}"]
    yield "*EQUATION"
    for node in mesh.images.copies.tolist():
        # The first term is eliminated, so it is the image, which stands in no other equation.
        terms = [(node + 1, 1), (mesh.images.original[node] + 1, -1)]
        terms += [(r, -n) for r, n in zip(references, mesh.images.shift[node], strict=True) if n]
        for direction in 1, 2, 3:
            words = [f"{number}, {direction}, {factor}." for number, factor in terms]
            yield str(len(terms))
            yield from (", ".join(words[start : start + 4]) for start in range(0, len(words), 4))
    yield "** These hold rigid motion only."
    yield from ["*BOUNDARY", f"{mesh.images.original[0] + 1}, 1, 3", "REF_Y, 1, 1", "REF_Z, 1, 2"]


def _wall_supports(mesh: Mesh, box: np.ndarray) -> Iterator[str]:
    corner, along_y = (
        np.abs(mesh.nodes - place).sum(axis=1).argmin() + 1
        for place in (0, sides_of(box) * [0, 1, 0])
    )
    yield "** The end X0 is held along x. Two of its corners hold what is left of rigid motion."
    yield from ["*BOUNDARY", "X0, 1, 1", f"{corner}, 2, 3", f"{along_y}, 3, 3"]


def _set(kind: str, name: str, rows: np.ndarray) -> Iterator[str]:
    yield f"*{kind}, {kind}={name}"
    for start in range(0, len(rows), _PER_LINE):
        yield ", ".join(map(str, (rows[start : start + _PER_LINE] + 1).tolist()))


def _rows(numbers: np.ndarray, values: np.ndarray) -> Iterator[str]:
    entry = _REAL if values.dtype.kind == "f" else "%d"
    return lines_of(numbers, values, form="%d" + f", {entry}" * values.shape[1])


def _reals(values: Any) -> str:
    return ", ".join(_REAL % value for value in values)
