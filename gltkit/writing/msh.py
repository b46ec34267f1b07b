"""Tetrahedra in Gmsh's format 2.2, the one that most solvers read.

A grain's physical number is its place in the tessellation, from 1. Orientations and phases stand
in the sections that Neper defines for them, which Gmsh and meshio skip.
"""

from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from gltkit.crystals.rotations import to_euler
from gltkit.geometry.box import sides_of
from gltkit.writing.files import Files, lines_of, numbers_for
from gltkit.writing.materials import Materials, materials_of
from gltkit.writing.mesh import Mesh, cell_name, units_note
from gltkit.writing.neper_tess import crystal_symmetry
from gltkit.writing.tetrahedra import tetrahedral_mesh

_ELEMENT_TYPES = {3: 2, 6: 9, 4: 4, 10: 11}  # By the number of nodes
_NODE_ORDER = [0, 1, 2, 3, 4, 5, 6, 7, 9, 8]


def msh_files(
    tess: xr.Dataset,
    path: Path,
    *,
    element_size: Any = None,
    element_order: Any = None,
    stiffness: Any = None,
) -> Files:
    materials = materials_of(tess, stiffness)
    mesh = tetrahedral_mesh(tess, element_size, element_order)
    return {path: _lines(tess, mesh, materials)}


def _lines(tess: xr.Dataset, mesh: Mesh, materials: Materials) -> Iterator[str]:
    box, ids = tess["box"].values, tess["cell"].values
    yield from _section("MeshFormat", "2.2 0 8")
    names = [f'2 {k} "{name}"' for k, name in enumerate(mesh.surfaces, 1)]
    names += [f'3 {k} "grain_{cell_name(label)}"' for k, label in enumerate(ids.tolist(), 1)]
    yield from _section("PhysicalNames", len(names), names)
    nodes = lines_of(numbers_for(mesh.nodes), mesh.nodes + box[:, 0])
    yield from _section("Nodes", len(mesh.nodes), nodes)

    faces = [mesh.triangles(surface) for surface in mesh.surfaces.values()]
    tets = mesh.elements[:, _NODE_ORDER[: mesh.elements.shape[1]]]
    blocks = [*enumerate(faces), (mesh.element_cells, tets)]
    yield from _section("Elements", sum(len(nodes) for _, nodes in blocks), _elements(blocks))
    if tess.attrs["periodic"]:
        copies = mesh.images.copies
        pairs = lines_of(copies + 1, mesh.images.original[copies] + 1, mesh.images.shift[copies])
        yield from _section("Periodicity", len(copies), pairs)
    if materials.orientations is not None:
        yield from _section("MeshVersion", "2.3")  # Without it, Neper inverts the orientations.
        angles = lines_of(numbers_for(ids), to_euler(materials.orientations))
        yield from _section("ElsetOrientations", f"{len(ids)} euler-bunge:passive", angles)
        yield from _section("ElsetCrySym", crystal_symmetry(materials))
    if "phase" in tess:
        groups = lines_of(numbers_for(ids), materials.phase_of_cell + 1)
        yield from _section("Groups", f"elset\n{len(ids)}", groups)
    notes = [f"The box's sides are {sides_of(box).tolist()}."]
    for k, phase in enumerate(materials.phases):
        constants = f", with {materials.constants[k]}" if materials.constants else ""
        name = ascii(phase.name).replace("$", r"\x24")
        notes += [f"Group {k + 1} is the {phase.symmetry} phase {name}{constants}."]
    yield from _section("Comments", units_note(tess), notes)


def _elements(blocks: list[tuple[Any, np.ndarray]]) -> Iterator[str]:
    done = 0
    for group, nodes in blocks:
        tag = np.broadcast_to(group + 1, len(nodes))
        form = f"%d {_ELEMENT_TYPES[nodes.shape[1]]} 2 %d %d" + " %d" * nodes.shape[1]
        yield from lines_of(done + numbers_for(nodes), tag, tag, nodes + 1, form=form)
        done += len(nodes)


def _section(name: str, head: object, lines: Any = ()) -> Iterator[str]:
    yield from [f"${name}", str(head)]
    yield from lines
    yield f"$End{name}"
