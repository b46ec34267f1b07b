"""The vertices, edges and faces of the cells, computed on request."""

import itertools

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from gltkit._jit import Record, entry_point, kernel, layout, new_record
from gltkit.geometry import characteristics as ch
from gltkit.geometry.box import as_box, sides_of, tolerance_of
from gltkit.geometry.edges import edge_lengths
from gltkit.geometry.gate import checked_cells, checked_tessellation
from gltkit.geometry.grid import CARVER, Grid, carve
from gltkit.geometry.polyhedron import (
    MAX_PLANES,
    MAX_VERTICES,
    SOLID,
    WALL,
    corner_of,
    cut,
    is_visible,
    measure,
    vertex_of,
)
from gltkit.geometry.tessellation import AXES, grid_of
from gltkit.geometry.vectors import load, minus, store

# A piece is one periodic image of a cell, cut to bounds given relative to its generator.
_PIECE = layout(site="i8", bounds=("f8", (3, 2)), n_vertices="i8", n_faces="i8")
_OUTPUT = layout(
    n_points="i8",
    n_faces="i8",
    n_corners="i8",
    row=("f8", ch.ROW_LENGTH),
    merged=("i8", MAX_VERTICES),
    first_vertex=("i8", MAX_PLANES),
    points=("f8", (3 * MAX_VERTICES, 3)),
    faces=("i8", (3 * MAX_PLANES, 2)),  # the site beyond, and the number of corners
    corners=("i8", 9 * MAX_VERTICES),
)


def polyhedra(tess: xr.Dataset, *, within: ArrayLike | None = None) -> xr.Dataset:
    """The cells of a tessellation as polyhedra, in flat lists.

    Parameters
    ----------
    tess : xarray.Dataset
    within : three side lengths, or three (low, high) pairs, optional
        Cut the cells to this part of the box; pass `tess.box` for all of it. A periodic cell may
        then give several pieces. By default each cell is whole and lies around its generator.

    Returns
    -------
    xarray.Dataset
        `piece_cell` on `piece`; `vertex_position` and `vertex_piece` on `vertex`; `face_piece`,
        `face_size`, `face_on_boundary` (a wall or a cut) and `face_neighbor` (the cell beyond, or
        the cell itself on a boundary) on `face`. `corner_vertex` lists the vertices of one face
        after another, counter-clockwise from outside. All lists are sorted by piece.

    Examples
    --------
    >>> import gltkit as glt
    >>> cube = glt.polyhedra(glt.tessellate([[0.5, 0.5, 0.5]]))
    >>> cube.sizes["vertex"], cube.face_size.values.tolist()
    (8, [4, 4, 4, 4, 4, 4])
    """
    tess = checked_tessellation(tess)
    points, radii, box = (tess[name].values for name in ("position", "radius", "box"))
    periodic = bool(tess.attrs["periodic"])
    grid, rows = grid_of(points, radii, box, periodic)
    site_of_row = np.argsort(rows)
    cell_of_piece, origins = np.arange(len(points)), points
    pieces = np.zeros(len(points), _PIECE)
    pieces["site"], pieces["bounds"] = site_of_row, [-np.inf, np.inf]
    vertices, faces, corners = _trace_all(grid, pieces)
    if within is not None:
        window = as_box(within)
        slack = tolerance_of(box)
        if (window[:, 0] < box[:, 0] - slack).any() or (window[:, 1] > box[:, 1] + slack).any():
            raise ValueError(f"within must lie inside the box {box.tolist()}.")
        starts = np.cumsum(pieces["n_vertices"]) - pieces["n_vertices"]
        low, high = np.minimum.reduceat(vertices, starts), np.maximum.reduceat(vertices, starts)
        shifts = np.array(list(itertools.product([-1, 0, 1] if periodic else [0], repeat=3)))
        images = points[:, None] + shifts * sides_of(box)
        overlaps = (images + high[:, None] > window[:, 0]) & (images + low[:, None] < window[:, 1])
        cell_of_piece, image = np.nonzero(overlaps.all(axis=2))
        origins = images[cell_of_piece, image]
        pieces = np.zeros(len(origins), _PIECE)
        pieces["site"], pieces["bounds"] = site_of_row[cell_of_piece], window - origins[..., None]
        vertices, faces, corners = _trace_all(grid, pieces)

    solid = pieces["n_faces"] > 0
    pieces, origins, labels = pieces[solid], origins[solid], tess["cell"].values
    piece_cell = labels[cell_of_piece[solid]]
    vertex_piece = np.repeat(np.arange(len(pieces)), pieces["n_vertices"])
    face_piece = np.repeat(np.arange(len(pieces)), pieces["n_faces"])
    beyond, size = faces.T
    first_vertex = np.cumsum(pieces["n_vertices"]) - pieces["n_vertices"]
    neighbor = np.where(beyond == WALL, piece_cell[face_piece], labels[rows[beyond]])
    variables = {
        "piece_cell": ("piece", piece_cell),
        "vertex_position": (("vertex", "axis"), vertices + origins[vertex_piece]),
        "vertex_piece": ("vertex", vertex_piece),
        "face_piece": ("face", face_piece),
        "face_size": ("face", size),
        "face_on_boundary": ("face", beyond == WALL),
        "face_neighbor": ("face", neighbor),
        "corner_vertex": ("corner", corners + np.repeat(first_vertex[face_piece], size)),
    }
    return xr.Dataset(variables, {"axis": AXES}, {"unit": tess.attrs.get("unit", "")})


def values_of(tess: xr.Dataset, characteristic: str) -> np.ndarray:
    """The values of a characteristic: one per cell, per pair or per edge.

    The result has the shape (cells,), (pairs,) or (edges,), and its lengths are in the box's
    unit. Edge lengths are not stored in a tessellation, and are computed here.

    Examples
    --------
    >>> import gltkit as glt
    >>> brick = glt.tessellate([[0.5, 0.5, 0.5]], box=(1, 2, 3))
    >>> sorted(glt.values_of(brick, "edge_length").round(6).tolist())
    [1.0, 2.0, 3.0]
    """
    ch.check_characteristic(characteristic)
    tess = checked_cells(tess)
    if characteristic in tess:
        return tess[characteristic].values
    if characteristic == "edge_length" and "position" in tess:
        tess = checked_tessellation(tess)
        return edge_lengths(polyhedra(tess), tess["box"].values, bool(tess.attrs["periodic"]))
    raise ValueError(f"The data hold no {characteristic}.")


def _trace_all(grid: Grid, pieces: np.ndarray) -> tuple[np.ndarray, ...]:
    carver, out, done, parts = new_record(CARVER), new_record(_OUTPUT), 0, []
    while done < len(pieces):
        out.n_points = out.n_faces = out.n_corners = 0
        done += _trace_pieces(grid, carver, pieces[done:], out)
        lists = out.points[: out.n_points], out.faces[: out.n_faces], out.corners[: out.n_corners]
        parts.append([part.copy() for part in lists])
    return tuple(np.concatenate(part) for part in zip(*parts, strict=True))


@entry_point
def _trace_pieces(grid: Grid, carver: Record, pieces: np.ndarray, out: Record) -> int:
    """Write pieces until the output may be full. Returns how many."""
    cell = carver.cell
    for i in range(len(pieces)):
        if out.n_points > MAX_VERTICES or out.n_faces > MAX_PLANES:
            return i
        piece = pieces[i]
        status = carve(grid, carver, piece.site, out.row)
        for side in range(6):
            axis, sign = side >> 1, 2.0 * (side & 1) - 1.0
            normal = sign * (axis == 0), sign * (axis == 1), sign * (axis == 2)
            if status == SOLID:
                status = cut(cell, normal, sign * piece.bounds[axis, side & 1], WALL, 13)
        if status == SOLID:
            measure(cell, out.row)
            if out.row[ch.N_FACES] >= 4:
                piece.n_vertices = _trace_vertices(cell, out)
                piece.n_faces = _trace_faces(cell, out)
    return len(pieces)


@kernel
def _trace_vertices(cell: Record, out: Record) -> int:
    """Write the vertices, with the copies of a degenerate one merged."""
    n = 0
    for v in range(cell.n_vertices):
        point = vertex_of(cell, v)
        same = 0
        while same < n and is_visible(cell, minus(point, load(out.points[out.n_points + same]))):
            same += 1
        out.merged[v] = same
        if same == n:
            store(out.points[out.n_points + n], point)
            n += 1
        for k in range(3):
            out.first_vertex[cell.on[v, k]] = v
    out.n_points += n
    return n


@kernel
def _trace_faces(cell: Record, out: Record) -> int:
    before = out.n_faces
    for p in range(cell.n_planes):
        if cell.planes[p].area == 0.0:
            continue
        v, size = out.first_vertex[p], 0
        while True:
            following = cell.ends[v, (corner_of(cell, v, p) + 2) % 3]
            out.corners[out.n_corners + size] = out.merged[v]
            size += out.merged[v] != out.merged[following]
            v = following
            if v == out.first_vertex[p]:
                break
        if size >= 3:
            out.faces[out.n_faces, 0] = cell.planes[p].site
            out.faces[out.n_faces, 1] = size
            out.n_faces += 1
            out.n_corners += size
    return out.n_faces - before
