"""The arrays that draw cells: visible faces, triangles, edges and spheres. No Plotly."""

from typing import NamedTuple

import numpy as np
import xarray as xr
from scipy.spatial import ConvexHull

from gltkit.geometry.box import sides_of, tolerance_of
from gltkit.geometry.polyhedra import polyhedra


class Faces(NamedTuple):
    """The faces of all cells. Cells are known by their rows in the tessellation."""

    points: np.ndarray  # (vertices, 3)
    point_cell: np.ndarray  # (vertices,)
    point_origin: np.ndarray  # (vertices, 3) the generator, or its image, that a vertex surrounds
    corners: np.ndarray  # the vertices of one face after another
    size: np.ndarray  # (faces,)
    center: np.ndarray  # (faces, 3)
    cell: np.ndarray  # (faces,)
    cover: np.ndarray  # (faces,) the cell that lies against a face in the picture, or -1


class Mesh(NamedTuple):
    """Triangles, in the types that reach a browser as binary."""

    points: np.ndarray  # (vertices, 3) float32
    triangles: np.ndarray  # (triangles, 3) uint32
    cell: np.ndarray  # (vertices,) row of the cell


def faces_of(
    tess: xr.Dataset, window: np.ndarray | None, origins: np.ndarray | None = None
) -> Faces:
    """The faces of the cells cut to a window or, for None, of whole cells.

    `origins` moves whole cells to other periodic images of their generators.
    """
    shapes, box, rows = polyhedra(tess, within=window), tess["box"].values, tess.indexes["cell"]
    points, corners, size, vertex_piece = (
        shapes[name].values
        for name in ("vertex_position", "corner_vertex", "face_size", "vertex_piece")
    )
    piece_cell = rows.get_indexer(shapes["piece_cell"].values)
    cell = piece_cell[shapes["face_piece"].values]
    beyond = rows.get_indexer(shapes["face_neighbor"].values)
    position, point_cell = tess["position"].values, piece_cell[vertex_piece]
    origins = position if origins is None else origins
    point_origin = origins[point_cell]
    if origins is not position:
        points = points + point_origin - position[point_cell]
    center, slack = _means(points[corners], size), 100 * tolerance_of(box)
    if window is None:
        # The neighbour is there, and not across the box, if it has the same power on the face.
        squares = tess["radius"].values ** 2
        own, other = (((center - origins[i]) ** 2).sum(axis=1) - squares[i] for i in (cell, beyond))
        bare = (beyond == cell) | (np.abs(own - other) > slack * sides_of(box).max())
    else:
        # Not face_on_boundary: in a lattice, a face between two cells can lie in the window's side.
        bare = ((center < window[:, 0] + slack) | (center > window[:, 1] - slack)).any(axis=1)
        if tess.attrs["periodic"]:
            middle = _means(points, np.bincount(vertex_piece))
            point_origin = nearest_images(position[piece_cell], middle, box)[vertex_piece]
    cover = np.where(bare, -1, beyond)
    return Faces(points, point_cell, point_origin, corners, size, center, cell, cover)


def nearest_images(points: np.ndarray, to: np.ndarray, box: np.ndarray) -> np.ndarray:
    return points + np.round((to - points) / sides_of(box)) * sides_of(box)


def visible(faces: Faces, shown: np.ndarray, *, inner: bool = False) -> np.ndarray:
    """Which faces of the shown cells can be seen; with `inner`, all of them."""
    return shown[faces.cell] & (inner | (faces.cover < 0) | ~shown[faces.cover])


def surface(
    faces: Faces, drawn: np.ndarray, *, scale: float = 1.0, lift: float = 0.0
) -> tuple[Mesh, np.ndarray]:
    """The triangles of the drawn faces, and their edges as points with NaN between the segments.

    `scale` shrinks each cell towards its generator. Faces are normal to the line between two
    generators, so shrunken cells never meet. Edges float `lift` above the faces, which would
    otherwise hide them in patches.
    """
    size = faces.size[drawn]
    used, corners = np.unique(faces.corners[np.repeat(drawn, faces.size)], return_inverse=True)
    origin = faces.point_origin[used]
    points = origin + scale * (faces.points[used] - origin)
    start = np.repeat(np.cumsum(size) - size, size)
    place, sizes = np.arange(len(corners)) - start, np.repeat(size, size)
    following = corners[start + (place + 1) % sizes]
    triangles = np.column_stack([corners[start], corners, following])
    triangles = triangles[(place > 0) & (place < sizes - 1)]

    first = points[corners[start]]
    turns = np.cross(points[corners] - first, points[following] - first)
    normals = np.repeat(_unit(_means(turns, size)), size, axis=0)
    outward = np.column_stack([np.bincount(corners, n, len(points)) for n in normals.T])
    lifted = points + lift * _unit(outward)
    keys = np.unique(np.minimum(corners, following) * len(points) + np.maximum(corners, following))
    lines = segments(*(lifted[end] for end in np.divmod(keys, max(len(points), 1))))
    mesh = Mesh(points.astype(np.float32), triangles.astype(np.uint32), faces.point_cell[used])
    return mesh, lines


def segments(starts: np.ndarray, ends: np.ndarray) -> np.ndarray:
    """Separate segments as one line, broken by NaN."""
    gaps = np.full(starts.shape, np.nan)
    return np.stack([starts, ends, gaps], axis=1, dtype=np.float32).reshape(-1, 3)


def box_edges(box: np.ndarray) -> np.ndarray:
    corners = np.stack(np.meshgrid(*box, indexing="ij"), axis=-1).reshape(8, 3)
    pairs = np.array([(i, i | bit) for i in range(8) for bit in (1, 2, 4) if not i & bit])
    return segments(*corners[pairs.T])


def spheres(centers: np.ndarray, radii: np.ndarray, cells: np.ndarray) -> Mesh:
    """Spheres for the cells in these rows: the more there are, the coarser each."""
    n = int(np.clip(80_000 / max(len(cells), 1), 20, 300))
    height, angle = 1 - (2 * np.arange(n) + 1) / n, np.pi * (3 - np.sqrt(5)) * np.arange(n)
    ring = np.sqrt(1 - height**2)
    ball = np.column_stack([ring * np.cos(angle), ring * np.sin(angle), height])
    hull = ConvexHull(ball).simplices
    hull = np.where(np.linalg.det(ball[hull])[:, None] > 0, hull, hull[:, ::-1])
    points = centers[cells, None] + radii[cells, None, None] * ball
    triangles = hull + n * np.arange(len(cells))[:, None, None]
    return Mesh(
        points.reshape(-1, 3).astype(np.float32),
        triangles.reshape(-1, 3).astype(np.uint32),
        np.repeat(cells, n),
    )


def _means(rows: np.ndarray, sizes: np.ndarray) -> np.ndarray:
    """The means of consecutive groups of rows."""
    return np.add.reduceat(rows, np.cumsum(sizes) - sizes) / sizes[:, None]


def _unit(vectors: np.ndarray) -> np.ndarray:
    lengths = np.linalg.norm(vectors, axis=1, keepdims=True)
    return vectors / np.where(lengths > 0, lengths, 1.0)
