"""The cells as one structure, in which neighbours share their vertices, edges and faces.

Periodic cells stay whole. A face on the outline of their union is then there twice, a box apart:
the first is the original, and the other is its image. So it is with edges and vertices.
"""

from typing import NamedTuple

import numpy as np
import xarray as xr

from gltkit.geometry.box import sides_of, tolerance_of, volume_of, wrap
from gltkit.geometry.polyhedra import polyhedra

SIDES = ["x0", "x1", "y0", "y1", "z0", "z1"]
_SHORTEST_EDGE = 1e-6  # In mean cell sizes. No mesher resolves a shorter one.


class Images(NamedTuple):
    """Each item is its `original` moved by `shift` boxes. An original is its own."""

    original: np.ndarray
    shift: np.ndarray

    @property
    def copies(self) -> np.ndarray:
        return np.flatnonzero(self.original != np.arange(len(self.original)))


class Skeleton(NamedTuple):
    vertices: np.ndarray  # From the low corner of the box
    edges: np.ndarray  # Two vertices. An image runs the same way as its original.
    faces: list[list[int]]  # Vertices, counter-clockwise from outside the face's first cell
    face_edges: list[list[int]]  # Counted from 1, and negative where they run backwards
    cell_faces: list[list[int]]  # Counted from 1, and negative for the face's second cell
    face_cells: np.ndarray  # The first cell, and the one beyond, which is -1 at a wall
    face_sides: np.ndarray  # For each face and each of SIDES: whether it lies there
    vertex_images: Images
    edge_images: Images
    face_images: Images


def mean_cell_size(tess: xr.Dataset) -> float:
    return (volume_of(tess["box"].values) / tess.sizes["cell"]) ** (1 / 3)


def skeleton_of(tess: xr.Dataset) -> Skeleton:
    box, periodic, shapes = tess["box"].values, bool(tess.attrs["periodic"]), polyhedra(tess)
    sides, points = sides_of(box), shapes["vertex_position"].values - box[:, 0]
    tolerance = max(_SHORTEST_EDGE * mean_cell_size(tess), 10 * tolerance_of(box))
    vertices, vertex_of_point, vertex_images = weld(points, sides, periodic, tolerance)

    loops = vertex_of_point[shapes["corner_vertex"].values]
    loops = np.split(loops, np.cumsum(shapes["face_size"].values)[:-1])
    owners = tess.indexes["cell"].get_indexer(shapes["piece_cell"].values)[shapes["face_piece"]]
    face_numbers: dict[frozenset, int] = {}
    faces: list[list[int]] = []
    face_cells: list[list[int]] = []
    cell_faces: list[list[int]] = [[] for _ in range(tess.sizes["cell"])]
    for cell, corners in zip(owners.tolist(), loops, strict=True):
        loop = [a for a, b in _ring(corners.tolist()) if a != b]
        if len(key := frozenset(loop)) < 3:
            continue
        if key in face_numbers:
            face_cells[face_numbers[key] - 1][1] = cell
            cell_faces[cell].append(-face_numbers[key])
        else:
            faces.append(loop)
            face_cells.append([cell, -1])
            face_numbers[key] = len(faces)
            cell_faces[cell].append(len(faces))

    edge_numbers: dict[tuple[int, int], int] = {}
    face_edges = [
        [
            edge_numbers.setdefault((min(a, b), max(a, b)), len(edge_numbers) + 1)
            * (1 if a < b else -1)
            for a, b in _ring(loop)
        ]
        for loop in faces
    ]
    edge_images = _images([list(edge) for edge in edge_numbers], vertex_images)
    face_images, cells = _images(faces, vertex_images), np.array(face_cells)
    copies, originals = face_images.copies, face_images.original[face_images.copies]
    cells[copies, 1], cells[originals, 1] = cells[originals, 0], cells[copies, 0]
    if periodic:
        outward = face_images.shift.copy()
        outward[originals] = -outward[copies]
        on_side = np.stack([outward < 0, outward > 0], axis=2).reshape(-1, 6)
    else:
        on_wall = on_walls(vertices, sides)
        on_side = np.array([on_wall[loop].all(axis=0) for loop in faces])
    edges = np.array(list(edge_numbers))
    images = vertex_images, edge_images, face_images
    skeleton = Skeleton(vertices, edges, faces, face_edges, cell_faces, cells, on_side, *images)
    _check_closed(skeleton, tess["cell"].values)
    return skeleton


def on_walls(points: np.ndarray, sides: np.ndarray) -> np.ndarray:
    """For each welded point and each of SIDES: whether it lies there."""
    return np.stack([points == 0, points == sides], axis=2).reshape(-1, 6)


def weld(
    points: np.ndarray, sides: np.ndarray, periodic: bool, tolerance: float
) -> tuple[np.ndarray, np.ndarray, Images]:
    """Merge points that nearly coincide: the merged ones, the row of each point, and the images.

    They are sorted so that an original comes before its images, and moving any two by the same
    shift keeps their order. A point near a wall is put on it.
    """
    from scipy.sparse import coo_array
    from scipy.sparse.csgraph import connected_components
    from scipy.spatial import KDTree

    tree = KDTree(wrap(points, sides), boxsize=sides) if periodic else KDTree(points)
    near = tree.query_pairs(tolerance, output_type="ndarray")
    graph = coo_array((np.ones(len(near), bool), tuple(near.T)), shape=(len(points),) * 2)
    group = connected_components(graph, directed=False)[1]
    places = points[np.unique(group, return_index=True)[1]]
    if not periodic:
        for wall in 0 * sides, sides:
            rows, axes = np.nonzero(np.abs(points - wall) < tolerance)
            places[group[rows], axes] = wall[axes]
    shifts = np.rint((points - places[group]) / sides).astype(np.int64)
    keys, rows = np.unique(np.column_stack([group, shifts]), axis=0, return_inverse=True)
    group, shifts = keys[:, 0], keys[:, 1:]
    original = np.searchsorted(group, group)
    merged = places[group] + shifts * sides
    return merged, rows.reshape(-1), Images(original, shifts - shifts[original])


def _ring(loop: list[int]) -> zip:
    return zip(loop, loop[1:] + loop[:1], strict=True)


def _images(items: list[list[int]], vertices: Images) -> Images:
    """Which of some edges or faces, given by their vertices, are images of each other."""
    firsts: dict[bytes, int] = {}
    keys = np.column_stack([0 * vertices.original, vertices.shift])
    original, anchors = np.arange(len(items)), np.array([min(item) for item in items])
    repeated = (np.bincount(vertices.original)[vertices.original] > 1)[anchors]
    for row in np.flatnonzero(repeated).tolist():
        item = sorted(items[row])
        key = vertices.original[item].tobytes() + (keys[item] - keys[item[0]]).tobytes()
        original[row] = firsts.setdefault(key, row)
    return Images(original, vertices.shift[anchors] - vertices.shift[anchors[original]])


def _check_closed(skeleton: Skeleton, ids: np.ndarray) -> None:
    """Merging the ends of the shortest edges can crush a cell, or leave a face without its twin."""
    loose = (skeleton.face_cells[:, 1] < 0) & ~skeleton.face_sides.any(axis=1)
    loose |= [len(set(loop)) < len(loop) for loop in skeleton.faces]
    for label, faces in zip(ids, skeleton.cell_faces, strict=True):
        edges = [e if f > 0 else -e for f in faces for e in skeleton.face_edges[abs(f) - 1]]
        closed = len(set(edges)) == len(edges) and set(edges) == {-edge for edge in edges}
        if len(faces) < 4 or not closed or loose[np.abs(faces) - 1].any():
            raise ValueError(
                f"Cell {label} has parts of about {_SHORTEST_EDGE:g} of a mean cell's size, too "
                "small to be meshed. Call regularize first, or export voxels."
            )
