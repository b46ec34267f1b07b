"""VTK's XML formats: polyhedra for viewers, and voxels for DAMASK."""

import base64
import html
import warnings
from pathlib import Path
from typing import TextIO

import numpy as np
import xarray as xr

from gltkit._units import METRES, printable, standard_unit
from gltkit.geometry.polyhedra import polyhedra

POLYHEDRON = 42
_CHUNK = 3 * 2**20  # Base64 pieces join without padding if each holds a multiple of 3 bytes.


def write_vtu(tess: xr.Dataset, path: Path, *, clip: bool) -> None:
    shapes = polyhedra(tess, within=tess["box"].values if clip else None)
    face_piece, face_size = shapes["face_piece"].values, shapes["face_size"].values
    n_vertices, n_faces = np.bincount(shapes["vertex_piece"].values), np.bincount(face_piece)
    # meshio pairs cells with their data correctly only if they are sorted by vertex count.
    order = np.argsort(n_vertices, kind="stable")
    rank = np.argsort(order)

    # For each cell: its number of faces, then for each face its size and its vertices.
    stream = np.insert(shapes["corner_vertex"].values, np.cumsum(face_size) - face_size, face_size)
    lengths = np.bincount(face_piece, face_size + 1).astype(np.int64)
    stream = np.insert(stream, np.cumsum(lengths) - lengths, n_faces)
    cells: dict[str, np.ndarray] = {
        "connectivity": np.argsort(np.repeat(rank, n_vertices), kind="stable"),
        "offsets": np.cumsum(n_vertices[order]),
        "types": np.full(len(order), POLYHEDRON, np.uint8),
        "faces": stream[np.argsort(np.repeat(rank, lengths + 1), kind="stable")],
        "faceoffsets": np.cumsum(lengths[order] + 1),
    }
    pieces = tess.sel(cell=shapes["piece_cell"].values[order])
    with path.open("w", encoding="ascii", errors="xmlcharrefreplace", newline="\n") as file:
        file.write(_opening("UnstructuredGrid") + "<UnstructuredGrid>\n")
        file.write(f'<Piece NumberOfPoints="{n_vertices.sum()}" NumberOfCells="{len(order)}">\n')
        file.write("<Points>\n")
        _write_array(file, "Points", shapes["vertex_position"].values)
        file.write("</Points>\n<Cells>\n")
        for name, values in cells.items():
            _write_array(file, name, values)
        file.write('</Cells>\n<CellData Scalars="volume">\n')
        for key, variable in pieces.variables.items():
            if "cell" in variable.dims and variable.ndim <= 2 and variable.dtype.kind in "biuf":
                kind = float if variable.dtype.kind == "f" else np.int64
                _write_array(file, str(key), variable.transpose("cell", ...).values.astype(kind))
        file.write("</CellData>\n</Piece>\n</UnstructuredGrid>\n</VTKFile>\n")


def write_vti(grid: xr.DataArray, path: Path) -> None:
    """Write a grid whose values are DAMASK's material numbers."""
    unit = standard_unit(grid.attrs["unit"])
    if unit not in METRES:
        lengths = f"lengths in {unit!r}" if unit else "lengths without a unit"
        message = (
            f"DAMASK expects metres, but {lengths} are written unconverted. Name the unit, as in "
            f"export(tess.assign_attrs(unit='µm'), ...); known are {', '.join(METRES)}."
        )
        warnings.warn(message, stacklevel=3)
    scale = METRES.get(unit, 1.0)
    size = np.array([grid.attrs[f"voxel_size_{axis}"] for axis in "xyz"])
    corner = np.array([grid[axis].values[0] for axis in "xyz"]) - size / 2
    origin, spacing = (" ".join(map(repr, (v * scale).tolist())) for v in (corner, size))
    extent = " ".join(f"0 {grid.sizes[axis]}" for axis in "xyz")
    with path.open("w", encoding="ascii", newline="\n") as file:
        file.write(
            f'{_opening("ImageData")}<ImageData WholeExtent="{extent}" Origin="{origin}" '
            f'Spacing="{spacing}" Direction="1 0 0 0 1 0 0 0 1">\n'
            f'<Piece Extent="{extent}">\n<CellData>\n'
        )
        _write_array(file, "material", grid.values.reshape(-1))
        file.write("</CellData>\n</Piece>\n</ImageData>\n</VTKFile>\n")


def _opening(kind: str) -> str:
    return (
        '<?xml version="1.0"?>\n'
        f'<VTKFile type="{kind}" version="1.0" byte_order="LittleEndian" header_type="UInt64">\n'
    )


def _write_array(file: TextIO, name: str, values: np.ndarray) -> None:
    kind = {"f": "Float", "i": "Int", "u": "UInt"}[values.dtype.kind] + str(8 * values.itemsize)
    components = f' NumberOfComponents="{values.shape[1]}"' if values.ndim == 2 else ""
    name = html.escape(printable(name))
    file.write(f'<DataArray type="{kind}" Name="{name}"{components} format="binary">\n')
    data = np.ascontiguousarray(values, values.dtype.newbyteorder("<")).reshape(-1).view(np.uint8)
    # The length takes 8 bytes; with the first byte of data it makes a multiple of 3.
    file.write(base64.b64encode(len(data).to_bytes(8, "little") + data[:1].tobytes()).decode())
    for start in range(1, len(data), _CHUNK):
        file.write(base64.b64encode(data[start : start + _CHUNK].tobytes()).decode())
    file.write("\n</DataArray>\n")
