"""Polyhedra for ParaView, PyVista and meshio."""

from pathlib import Path

import numpy as np
import xarray as xr

from gltkit.geometry.polyhedra import polyhedra
from gltkit.writing.files import Files
from gltkit.writing.materials import has_orientations, has_phases
from gltkit.writing.vtk import vtk_file, write_array

POLYHEDRON = 42


def vtu_files(tess: xr.Dataset, path: Path, *, clip: bool = False) -> Files:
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
    tess, legend = _with_names_as_numbers(tess)
    pieces = tess.sel(cell=shapes["piece_cell"].values[order])

    def write(scratch: Path) -> None:
        with vtk_file(scratch, "UnstructuredGrid") as file:
            file.write("<UnstructuredGrid>\n" + "<FieldData>\n" * bool(legend))
            for name, number in legend.items():
                write_array(file, name, np.array([number]), extra=' NumberOfTuples="1"')
            file.write("</FieldData>\n" * bool(legend))
            file.write(f'<Piece NumberOfPoints="{n_vertices.sum()}" NumberOfCells="{len(order)}">')
            file.write("\n<Points>\n")
            write_array(file, "Points", shapes["vertex_position"].values)
            file.write("</Points>\n<Cells>\n")
            for name, values in cells.items():
                write_array(file, name, values)
            file.write('</Cells>\n<CellData Scalars="volume">\n')
            for key, data in pieces.variables.items():
                if "cell" in data.dims and data.ndim <= 2 and data.dtype.kind in "biuf":
                    kind = float if data.dtype.kind == "f" else np.int64
                    write_array(file, str(key), data.transpose("cell", ...).values.astype(kind))
            file.write("</CellData>\n</Piece>\n")

    return {path: write}


def _with_names_as_numbers(tess: xr.Dataset) -> tuple[xr.Dataset, dict[str, int]]:
    """meshio reads no text, so phases and symmetries become numbers, with a legend."""
    legend: dict[str, int] = {}
    for key, present in [("phase", has_phases(tess)), ("symmetry", has_orientations(tess))]:
        if present and key in tess:
            names, numbers = np.unique(tess[key].values.astype(str), return_inverse=True)
            tess = tess.assign({key: ("cell", numbers)})
            legend |= {f"{key}: {name}": number for number, name in enumerate(names)}
    return tess, legend
