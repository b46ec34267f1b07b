"""The calls to Gmsh, which run as a program of their own: `python gmsh_process.py FILE`.

So a crash of Gmsh does not end the user's Python, Ctrl-C stops it, and a Gmsh session that the
user has open is left alone. FILE holds a task and its items, and is replaced by the result.
Lengths are in element sizes.
"""

import pickle
import sys
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np

Piece = tuple[np.ndarray, np.ndarray]  # Points, and triangles or tetrahedra as their rows
_TRIANGLE, _TETRAHEDRON = 2, 4
_GOOD_ENOUGH = 0.15
# Gmsh's options for one try after another at a cell, until its worst element is good enough.
_TRIES = [
    {"Algorithm3D": 1, "OptimizeNetgen": 0, "OptimizeThreshold": 0.5},  # Delaunay
    {"Algorithm3D": 10, "OptimizeNetgen": 0, "OptimizeThreshold": 0.4},  # HXT
    {"Algorithm3D": 1, "OptimizeNetgen": 1, "OptimizeThreshold": 0.4},
]


def triangulate(gmsh: Any, polygons: list[np.ndarray]) -> list[Piece]:
    """Triangles on flat polygons, whose sides are not divided further."""
    geo, pieces = gmsh.model.geo, []
    for corners in polygons:
        gmsh.clear()
        origin = corners.mean(axis=0)
        tags = [geo.addPoint(*corner) for corner in (corners - origin).tolist()]
        lines = [geo.addLine(a, b) for a, b in zip(tags, tags[1:] + tags[:1], strict=True)]
        for line in lines:
            geo.mesh.setTransfiniteCurve(line, 2)
        geo.addPlaneSurface([geo.addCurveLoop(lines)])
        geo.synchronize()
        nodes, triangles = _generated(gmsh, 2, _TRIANGLE)
        pieces.append((np.vstack([corners, nodes[len(corners) :] + origin]), triangles))
    return pieces


def fill(gmsh: Any, surfaces: list[Piece], tries: list[dict] = _TRIES) -> list[Piece]:
    """Tetrahedra in convex surfaces, which stay as they are. New points follow the given ones."""
    return [_filled(gmsh, *surface, tries) for surface in surfaces]


def fill_plainly(gmsh: Any, surfaces: list[Piece]) -> list[Piece]:
    """The later tries make better elements, but are less robust."""
    return fill(gmsh, surfaces, _TRIES[:1])


def quality(corners: np.ndarray) -> np.ndarray:
    """Three times the inradius over the circumradius: 1 for a regular tetrahedron, 0 if flat."""
    a, b, c = (corners[:, 1:] - corners[:, :1]).transpose(1, 0, 2)
    normals = np.cross([b, c, a], [c, a, b])
    area = np.linalg.norm([*normals, normals.sum(axis=0)], axis=2).sum(axis=0)
    to_centre = (np.square([a, b, c]).sum(axis=2, keepdims=True) * normals).sum(axis=0)
    volume = (a * normals[0]).sum(axis=1)
    return 6 * volume * np.abs(volume) / (area * np.linalg.norm(to_centre, axis=1))


def _filled(gmsh: Any, points: np.ndarray, triangles: np.ndarray, tries: list[dict]) -> Piece:
    # Joining each triangle to the middle always works, so it is the mesh to beat.
    origin, apex = points.mean(axis=0), np.full(len(triangles), len(points))
    best = np.vstack([points, origin]), np.column_stack([apex, triangles])
    worst, reach = quality(best[0][best[1]]).min(), np.linalg.norm(points - origin, axis=1).max()
    worst = worst if reach < 1.5 else min(worst, 1e-9)  # Its elements would be too long.
    for options in tries:
        gmsh.clear()
        for name, value in options.items():
            gmsh.option.setNumber(f"Mesh.{name}", value)
        model, surface = gmsh.model, gmsh.model.addDiscreteEntity(2)
        model.mesh.addNodes(2, surface, np.arange(len(points)) + 1, (points - origin).ravel())
        model.mesh.addElementsByType(surface, _TRIANGLE, [], triangles.ravel() + 1)
        model.geo.addVolume([model.geo.addSurfaceLoop([surface])])
        model.geo.synchronize()
        with suppress(Exception):  # Gmsh raises no narrower kind.
            nodes, tets = _generated(gmsh, 3, _TETRAHEDRON)
            nodes = np.vstack([points, nodes[len(points) :] + origin])
            if _outside(tets) == _as_set(triangles) and quality(nodes[tets]).min() > worst:
                best, worst = (nodes, tets), quality(nodes[tets]).min()
        if worst >= _GOOD_ENOUGH:
            break
    return best


def _generated(gmsh: Any, dimension: int, kind: int) -> Piece:
    gmsh.model.mesh.generate(dimension)
    tags, coordinates, _ = gmsh.model.mesh.getNodes()
    order, corners = np.argsort(tags), gmsh.model.mesh.getElementsByType(kind)[1]
    rows = np.searchsorted(tags[order], corners).reshape(-1, dimension + 1)
    return coordinates.reshape(-1, 3)[order], rows


def _outside(tets: np.ndarray) -> set[tuple]:
    faces: set[tuple] = set()
    for a, b, c, d in np.sort(tets).tolist():
        faces ^= {(a, b, c), (a, b, d), (a, c, d), (b, c, d)}
    return faces


def _as_set(triangles: np.ndarray) -> set[tuple]:
    return set(map(tuple, np.sort(triangles).tolist()))


def main(file: Path) -> None:
    import gmsh

    gmsh.initialize(readConfigFiles=False)
    options = {"General.Terminal": 0, "General.NumThreads": 1, "Mesh.MeshSizeMax": 1}
    for name, value in (options | {"Mesh.Renumber": 0, "Mesh.MeshSizeFromPoints": 0}).items():
        gmsh.option.setNumber(name, value)
    task, items = pickle.loads(file.read_bytes())
    file.write_bytes(pickle.dumps(globals()[task](gmsh, items)))


if __name__ == "__main__":
    main(Path(sys.argv[1]))
