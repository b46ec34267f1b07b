"""A conforming mesh of tetrahedra, built upwards: edges, then faces, then cells.

Each edge and face is meshed once and copied to its periodic images, so that these match exactly.
Gmsh fills in the faces and the cells.
"""

import importlib.util
import math
import pickle
import signal
import subprocess
import sys
import tempfile
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from gltkit._checks import check_count, check_number
from gltkit.geometry.all_cells import available_cores
from gltkit.geometry.box import sides_of
from gltkit.writing import gmsh_process
from gltkit.writing.files import rows_by_value, warn
from gltkit.writing.gmsh_process import Piece, quality
from gltkit.writing.mesh import MAX_ELEMENTS, TET_FACES, Mesh, Surface, cell_name
from gltkit.writing.skeleton import SIDES, Skeleton, mean_cell_size, skeleton_of, weld

_TET_EDGES = [(0, 1), (1, 2), (2, 0), (0, 3), (1, 3), (2, 3)]
_PER_CUBE = 5  # Tetrahedra in a cube whose side is the element size
# Beside a short edge, elements are at most _GRADING times as long as it, but at least _FINEST of
# the element size. They grow by their distance from it.
_GRADING, _FINEST = 3.0, 0.02
_POOR = 0.02  # quality


def tetrahedral_mesh(tess: xr.Dataset, element_size: Any, order: Any) -> Mesh:
    box, cell_size = tess["box"].values, mean_cell_size(tess)
    size = cell_size / 2 if element_size is None else element_size
    size = min(check_number("element_size", size, above=0), 10 * sides_of(box).max())
    order = 2 if order is None else check_count("element_order", order, most=2)
    # However thin the box, it takes a layer of elements.
    if _PER_CUBE * math.prod(max(s / size, 1) for s in sides_of(box).tolist()) > MAX_ELEMENTS:
        raise ValueError(
            f"element_size={size:g} would exceed the limit of {MAX_ELEMENTS:,} elements. It is in "
            f"the unit of tess, in which a mean cell is {cell_size:.3g} across."
        )
    if importlib.util.find_spec("gmsh") is None:
        raise ImportError(
            "Tetrahedra need the package gmsh, which is under the GNU GPL. Install it with: pip "
            "install gmsh. Voxels, with resolution=, need nothing more."
        )
    skeleton, sides, periodic = skeleton_of(tess), sides_of(box), bool(tess.attrs["periodic"])
    tolerance = 1e-9 * cell_size
    points, face_triangles = _mesh_faces(skeleton, sides, size)
    nodes, node_of_point, _ = weld(points, sides, periodic, tolerance)
    face_triangles = [node_of_point[triangles] for triangles in face_triangles]
    nodes, tets, cells = _mesh_cells(skeleton, nodes, face_triangles, size)
    _check_quality(nodes[tets] / size)
    if order == 2:
        ends = np.sort(tets[:, _TET_EDGES], axis=2)
        keys, middles = np.unique(ends @ [len(nodes), 1], return_inverse=True)
        tets = np.hstack([tets, len(nodes) + middles.reshape(-1, 6)])
        nodes = np.vstack([nodes, (nodes[keys // len(nodes)] + nodes[keys % len(nodes)]) / 2])
    nodes, renumbered, images = weld(nodes, sides, periodic, tolerance)
    tets, face_triangles = renumbered[tets], [renumbered[t] for t in face_triangles]
    return _with_sets(tess, skeleton, face_triangles, Mesh(nodes, tets, cells, images, {}, {}))


def _divide_edges(skeleton: Skeleton, size: float) -> tuple[np.ndarray, list[list[int]]]:
    """The vertices and the points between them, and the rows of those along each edge."""
    vertices, edges, original = skeleton.vertices, skeleton.edges, skeleton.vertex_images.original
    spans = vertices[edges[:, 1]] - vertices[edges[:, 0]]
    lengths = np.linalg.norm(spans, axis=1)[skeleton.edge_images.original] / size
    at_vertex = np.ones(len(vertices))
    np.minimum.at(at_vertex, original[edges], np.maximum(_GRADING * lengths, _FINEST)[:, None])
    along = (1 - np.cos(np.linspace(0, np.pi, 65))) / 2
    middles, steps = (along[1:] + along[:-1]) / 2, np.diff(along)
    points, chains, n_points = [vertices], [], len(vertices)
    for (a, b), span, length in zip(edges.tolist(), spans, lengths, strict=True):
        from_a = at_vertex[original[a]] + length * middles
        wanted = np.minimum(np.minimum(from_a, at_vertex[original[b]] + length * (1 - middles)), 1)
        count = np.append(0, np.cumsum(length * steps / wanted))
        n = max(int(count[-1] + 0.7), 1)
        fractions = np.interp(np.arange(1, n) / n * count[-1], count, along)
        points.append(vertices[a] + fractions[:, None] * span)
        chains.append([a, *range(n_points, n_points + n - 1), b])
        n_points += n - 1
    return np.concatenate(points), chains


def _mesh_faces(
    skeleton: Skeleton, sides: np.ndarray, size: float
) -> tuple[np.ndarray, list[np.ndarray]]:
    """Points that are yet to be welded, and each face's triangles, turning as the face does."""
    rim, chains = _divide_edges(skeleton, size)
    originals = np.unique(skeleton.face_images.original).tolist()
    polygons = [
        [point for e in edges for point in (chains[e - 1][:-1] if e > 0 else chains[~e][:0:-1])]
        for edges in (skeleton.face_edges[face] for face in originals)
    ]
    meshed = _gmsh(["triangulate"], [rim[polygon] / size for polygon in polygons], batch=1000)
    pieces = dict(zip(originals, meshed, strict=True))
    points, face_triangles, n_points = [], [], 0
    for face, (original, shift) in enumerate(zip(*skeleton.face_images, strict=True)):
        nodes, triangles = pieces[original]
        points.append(nodes * size + shift * sides)
        face_triangles.append(n_points + (triangles if face == original else triangles[:, ::-1]))
        n_points += len(nodes)
    return np.concatenate(points), face_triangles


def _mesh_cells(
    skeleton: Skeleton, nodes: np.ndarray, face_triangles: list[np.ndarray], size: float
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """All nodes, the tetrahedra, and the cell of each."""
    surfaces, outer_nodes = [], []
    for faces in skeleton.cell_faces:
        outward = [face_triangles[f - 1] if f > 0 else face_triangles[~f][:, ::-1] for f in faces]
        outer, triangles = np.unique(np.concatenate(outward), return_inverse=True)
        surfaces.append((nodes[outer] / size, triangles.reshape(-1, 3)))
        outer_nodes.append(outer)
    pieces = _gmsh(["fill", "fill_plainly"], surfaces, batch=100)
    all_nodes, all_tets, n_nodes = [nodes], [], len(nodes)
    for outer, (points, tets) in zip(outer_nodes, pieces, strict=True):
        inner = points[len(outer) :] * size
        all_nodes.append(inner)
        all_tets.append(np.append(outer, n_nodes + np.arange(len(inner)))[tets])
        n_nodes += len(inner)
    cells = np.repeat(np.arange(len(all_tets)), [len(tets) for tets in all_tets])
    return np.concatenate(all_nodes), np.concatenate(all_tets), cells


def _check_quality(corners: np.ndarray) -> None:
    qualities = quality(corners)
    if not (qualities > 0).all():
        raise ValueError("The cells are too flat in places to be meshed. Call regularize first.")
    if qualities.min() < _POOR:
        warn(
            f"{(qualities < _POOR).sum()} of {len(qualities)} tetrahedra are nearly flat: the "
            f"worst has a quality of {qualities.min():.1g}, where a regular one has 1. Short edges "
            "are the usual cause, and regularize lengthens them."
        )


def _with_sets(
    tess: xr.Dataset, skeleton: Skeleton, face_triangles: list[np.ndarray], mesh: Mesh
) -> Mesh:
    """Add the grain boundaries and the sides."""
    corners = mesh.elements[:, TET_FACES[:, :3]].reshape(-1, 3)
    wanted = np.concatenate(face_triangles)
    # A triangle with its turn, started at its lowest node, is the face of one tetrahedron.
    both = np.concatenate([corners, wanted])
    turned = np.take_along_axis(both, (both.argmin(axis=1)[:, None] + np.arange(3)) % 3, axis=1)
    order = np.lexsort(turned.T)
    found = order[np.argsort(order)[len(corners) :] - 1]
    face = np.repeat(np.arange(len(face_triangles)), [len(t) for t in face_triangles])

    def surface(triangles: np.ndarray) -> Surface:
        return Surface(*np.divmod(found[triangles], 4))

    ids, pairs = tess["cell"].values, np.sort(skeleton.face_cells[face], axis=1)
    once = skeleton.face_images.original[face] == face
    between = np.flatnonzero(once & (pairs[:, 0] >= 0) & (pairs[:, 0] != pairs[:, 1]))
    surfaces = {}
    for rows in rows_by_value(pairs[between] @ [len(ids), 1]).values():
        one, other = sorted(ids[pairs[between[rows[0]]]].tolist())
        surfaces[f"boundary_{cell_name(one)}_{cell_name(other)}"] = surface(between[rows])
    on_sides = dict(zip(SIDES, map(surface, skeleton.face_sides[face].T), strict=True))
    side_nodes = {name: np.unique(mesh.triangles(side)) for name, side in on_sides.items()}
    walls = {} if tess.attrs["periodic"] else on_sides
    return mesh._replace(side_nodes=side_nodes, surfaces=surfaces | walls)


def _gmsh(tasks: list[str], items: list, batch: int) -> list[Piece]:
    """Run the first of some tasks that succeeds on each batch of items, on all cores."""

    def attempt(start: int) -> list[Piece]:
        for task in tasks[:-1]:
            with suppress(RuntimeError):
                return _in_process(task, items[start : start + batch])
        return _in_process(tasks[-1], items[start : start + batch])

    with ThreadPoolExecutor(available_cores()) as pool:
        return [piece for done in pool.map(attempt, range(0, len(items), batch)) for piece in done]


def _in_process(task: str, items: list) -> list[Piece]:
    with tempfile.TemporaryDirectory() as folder:
        file = Path(folder, "mesh")
        file.write_bytes(pickle.dumps((task, items)))
        command = [sys.executable, "-P", gmsh_process.__file__, str(file)]
        done = subprocess.run(command, capture_output=True, text=True, errors="replace")
        if done.returncode == -signal.SIGINT:  # Not a reason to try the next task
            raise KeyboardInterrupt
        if done.returncode:
            cause = (done.stderr.strip() or f"exit status {done.returncode}").splitlines()[-1]
            hint = "If the cells have very short edges, call regularize first."
            if "shared object" in cause:
                hint = "Install the system libraries that it needs: see docs/solvers.md."
            raise RuntimeError(f"Gmsh failed ({cause}). {hint}")
        return pickle.loads(file.read_bytes())
