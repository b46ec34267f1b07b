"""A finite-element mesh of the cells, and the simplest one: a hexahedron for each voxel."""

from typing import NamedTuple

import numpy as np
import xarray as xr

from gltkit._units import standard_unit
from gltkit.geometry.box import sides_of
from gltkit.writing.skeleton import SIDES, Images

MAX_ELEMENTS = 2**24
_CUBE = [(0, 0, 0), (1, 0, 0), (1, 1, 0), (0, 1, 0), (0, 0, 1), (1, 0, 1), (1, 1, 1), (0, 1, 1)]
# The nodes of a tetrahedron's faces, in Abaqus's order and counter-clockwise from outside:
# three corners, then the middles of three edges.
TET_FACES = np.array(
    [[0, 2, 1, 6, 5, 4], [0, 1, 3, 4, 8, 7], [1, 2, 3, 5, 9, 8], [2, 0, 3, 6, 7, 9]]
)


class Surface(NamedTuple):
    """Faces of tetrahedra that make up a grain boundary, or a cell's part of a wall."""

    elements: np.ndarray
    faces: np.ndarray  # Rows of TET_FACES


class Mesh(NamedTuple):
    nodes: np.ndarray  # From the low corner of the box
    elements: np.ndarray  # 4, 8 or 10 nodes each, in Abaqus's order
    element_cells: np.ndarray  # Places in the tessellation
    images: Images
    side_nodes: dict[str, np.ndarray]  # For each of SIDES
    surfaces: dict[str, Surface]  # By name: "boundary_3_17", or one of SIDES

    def triangles(self, surface: Surface) -> np.ndarray:
        n_nodes = 3 if self.elements.shape[1] == 4 else 6
        return self.elements[surface.elements[:, None], TET_FACES[surface.faces, :n_nodes]]


def voxel_mesh(tess: xr.Dataset, rows: np.ndarray) -> Mesh:
    counts = np.array(rows.shape[::-1])
    steps = np.indices(counts[::-1] + 1, np.int32).reshape(3, -1)[::-1].T
    strides = np.cumprod([1, *(counts[:2] + 1)])
    elements = np.flatnonzero((steps < counts).all(axis=1))[:, None] + _CUBE @ strides
    shift = (steps == counts) * np.int8(tess.attrs["periodic"])
    images = Images((steps - shift * counts) @ strides, shift)
    side_nodes = {
        name: np.flatnonzero(steps[:, k // 2] == counts[k // 2] * (k % 2))
        for k, name in enumerate(SIDES)
    }
    nodes = steps / counts * sides_of(tess["box"].values)
    return Mesh(nodes, elements, rows.reshape(-1), images, side_nodes, {})


def cell_name(label: int) -> str:
    """A cell's id as part of a name, in which solvers allow no minus sign."""
    return str(label).replace("-", "m")


def units_note(tess: xr.Dataset) -> str:
    unit = standard_unit(tess.attrs.get("unit", "")).replace("µ", "u").replace("Å", "angstrom")
    unit = unit.encode("ascii", "backslashreplace").decode()[:40] or "the unnamed unit of the box"
    return f"Lengths are in {unit}, and stresses and elastic constants in Pa."
