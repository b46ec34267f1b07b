"""How cells change when their generators do: one set of derivatives for every use.

Let the generators x_i and x_j and their weights, the squared radii, change a little. The point y of
their common face then moves out of cell i by

    u(y) = ((y - x_i) . dx_i - (y - x_j) . dx_j + (dw_i - dw_j) / 2) / |x_j - x_i|,

and a wall stays where it is. Every derivative is a sum of such pushes. The volume grows by u over
each face. The surface grows by tan(a / 2) u along each edge of each face, a being the angle between
the normals there. A vertex follows its three planes, and an edge its two vertices.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from gltkit._jit import Record, entry_point, kernel, layout, new_record
from gltkit.geometry import characteristics as ch
from gltkit.geometry.all_cells import TOO_COMPLEX_MESSAGE
from gltkit.geometry.box import sides_of, tolerance_of, wrap
from gltkit.geometry.grid import CARVER, NONE, Grid, carve, make_grid
from gltkit.geometry.polyhedron import (
    EMPTY,
    MAX_PLANES,
    MAX_VERTICES,
    TOO_COMPLEX,
    WALL,
    vertex_of,
)
from gltkit.geometry.vectors import cross, dot, load, minus, plus, store, times

# Points are relative to the cell's own generator. A moment is an integral of the point.
_FACE = layout(
    cell="i8",
    other="i8",  # the generator beyond, or WALL
    image="i8",
    normal=("f8", 3),
    area="f8",
    area_moment=("f8", 3),
    rim="f8",  # the integral of tan(a / 2) along its edges
    rim_moment=("f8", 3),
)
# Edge k of a vertex lies on its faces k and k + 1, and leads to ends[k].
_VERTEX = layout(point=("f8", 3), faces=("i4", 3), ends=("i4", 3))
_CURSOR = layout(n_faces="i8", n_vertices="i8", face_of=("i8", MAX_PLANES))
_SHIFTS = np.indices((3, 3, 3)).reshape(3, -1).T - 1.0


class Pushes(NamedTuple):
    """Row `row` of a Jacobian gains the push of `face`, summed over points with these weights."""

    row: np.ndarray  # rising
    face: np.ndarray
    weight: np.ndarray
    moment: np.ndarray


@dataclass(frozen=True, eq=False)
class Cells:
    """A tessellation as an optimiser needs it: one row for each generator, empty or not."""

    points: np.ndarray
    weights: np.ndarray
    box: np.ndarray
    periodic: bool
    values: np.ndarray  # (generators, ROW_LENGTH); zeros for an empty cell
    faces: np.ndarray  # of each cell in turn, so a shared face comes twice
    vertices: np.ndarray  # likewise
    min_face_area: float = 0.0  # as in `tessellate`

    @property
    def volumes(self) -> np.ndarray:
        return self.values[:, ch.VOLUME]

    @property
    def unknowns(self) -> np.ndarray:
        """x, y, z and weight of each generator in turn: the columns of a Jacobian."""
        return np.column_stack([self.points, self.weights]).ravel()

    def moved(self, change: np.ndarray) -> "Cells":
        """The cells after adding `change` to the unknowns."""
        change = change.reshape(-1, 4)
        points, weights = self.points + change[:, :3], self.weights + change[:, 3]
        return self.of(points, weights)

    def of(self, points: np.ndarray, weights: np.ndarray) -> "Cells":
        """The cells of other generators, in the same setting."""
        return cells_of(points, weights, self.box, self.periodic, self.min_face_area)

    @cached_property
    def shared(self) -> np.ndarray:
        """The faces between two cells, each once, as rows of `faces`."""
        faces = self.faces
        return np.flatnonzero(self._lowest & (faces["other"] != WALL) & (faces["area"] > 0))

    @cached_property
    def pairs(self) -> np.ndarray:
        """Those of them that are large enough to count."""
        return self.shared[self.faces["area"][self.shared] >= self.min_face_area]

    @cached_property
    def edges(self) -> np.ndarray:
        """Each edge once, as a vertex and which of its edges: shape (2, edges).

        Where more than three cells meet, as in an exact lattice, an edge may come twice, and
        edges of no length come too.
        """
        lowest = self._lowest[self.vertices["faces"]]
        rising = self.vertices["ends"] > np.arange(len(self.vertices))[:, None]
        return np.array(np.nonzero(rising & lowest & np.roll(lowest, -1, axis=1)))

    @cached_property
    def _lowest(self) -> np.ndarray:
        """Whether a face's own cell comes before what lies beyond it."""
        cell, other = self.faces["cell"], self.faces["other"]
        return (other == WALL) | (other > cell) | ((other == cell) & (self.faces["image"] > 13))

    def pair_cells(self, unseen_too: bool = False) -> tuple[np.ndarray, np.ndarray]:
        rows = self.shared if unseen_too else self.pairs
        return self.faces["cell"][rows], self.faces["other"][rows]

    def values_of(self, name: str) -> np.ndarray:
        """A characteristic, for each generator, each of `pairs` or each of `edges`."""
        if name == "edge_length":
            (vertex, k), points = self.edges, self.vertices["point"]
            along = points[self.vertices["ends"][vertex, k]] - points[vertex]
            return np.sqrt(_dots(along, along))
        if name == "face_area":
            return self.faces["area"][self.pairs]
        if name in ("nvr", "volume_difference"):
            one, other = (self.volumes[cells] for cells in self.pair_cells())
            difference = np.abs(one - other)
            return np.sqrt(difference / np.minimum(one, other)) if name == "nvr" else difference
        return self.values[:, ch.CODES[name]]

    def jacobian(self, name: str, rows: np.ndarray | None = None) -> Any:
        """The sparse derivative of `values_of(name)`, or of these rows of it, by the unknowns.

        It knows volume, surface_area, h_min, h_max, face_area and edge_length; and shared_area,
        which is the face_area of all `shared` faces.
        """
        faces, chosen = self.faces, slice(None) if rows is None else rows
        if name == "edge_length":
            return self._matrix(*self._pushes_on_edges(*self.edges[:, chosen]))
        if name in ("face_area", "shared_area"):
            listed = self.pairs if name == "face_area" else self.shared
            return self._matrix(*self._pushes_on_faces(listed[chosen]))
        if name in ("h_min", "h_max"):
            whole = self._matrix(self._pushes_on_height(name), np.arange(len(self.points)))
        else:
            part = {"volume": "area", "surface_area": "rim"}[name]
            pushes = Pushes(
                faces["cell"], np.arange(len(faces)), faces[part], faces[f"{part}_moment"]
            )
            whole = self._matrix(pushes, np.arange(len(self.points)))
        return whole if rows is None else whole[rows]

    def barycenter_jacobians(self) -> list[Any]:
        """The sparse derivatives of the barycenters' x, y and z."""
        n = len(self.points)
        axes = [np.broadcast_to(axis, (n, 3)) for axis in np.eye(3)]
        return [self._matrix(pushes, np.arange(n)) for pushes in self._pushes_on_barycenters(axes)]

    def _pushes_on_edges(self, vertex: np.ndarray, k: np.ndarray) -> tuple[Pushes, np.ndarray]:
        """An edge grows by how far its two ends move along it; each obeys three planes."""
        ends = np.column_stack([vertex, self.vertices["ends"][vertex, k]])
        face, point = self.vertices["faces"][ends], self.vertices["point"][ends]
        normal = self.faces["normal"][face]  # (edges, 2 ends, 3 planes, 3)
        duals = np.cross(np.roll(normal, -1, axis=2), np.roll(normal, -2, axis=2))
        # From the planes, not the ends, so that an edge of no length has a direction too.
        back = duals[np.arange(len(k)), 0, (k + 2) % 3]
        back /= np.maximum(np.sqrt(_dots(back, back)), 1e-12)[:, None]
        determinant = np.maximum(_dots(duals[:, :, 0], normal[:, :, 0]), 1e-12)
        weight = _dots(duals, back[:, None, None]) * ([1, -1] / determinant)[..., None]
        moment = weight[..., None] * point[:, :, None]
        row = np.repeat(np.arange(len(k)), 6)
        pushes = Pushes(row, face.ravel(), weight.ravel(), moment.reshape(-1, 3))
        return pushes, self.faces["cell"][face[:, 0, 0]]

    def _pushes_on_faces(self, chosen: np.ndarray) -> tuple[Pushes, np.ndarray]:
        """An edge of a face moves outwards by (u_beside - u_own cos a) / sin a."""
        row_of = np.full(len(self.faces), NONE)
        row_of[chosen] = np.arange(len(chosen))
        rows = row_of[self.vertices["faces"]]
        vertex, k = np.nonzero(rows != NONE)
        order = np.argsort(rows[vertex, k], kind="stable")
        vertex, k = vertex[order], k[order]
        face = self.vertices["faces"][vertex[:, None], np.column_stack([k, (k + 1) % 3])]
        start = self.vertices["point"][vertex]
        end = self.vertices["point"][self.vertices["ends"][vertex, k]]
        cosine = _dots(*self.faces["normal"][face.T])
        beside = np.sqrt(_dots(end - start, end - start) / np.maximum(1 - cosine**2, 1e-24))
        weight = np.column_stack([-cosine * beside, beside])
        moment = weight[..., None] * (start + end)[:, None] / 2
        row = np.repeat(rows[vertex, k], 2)
        pushes = Pushes(row, face.ravel(), weight.ravel(), moment.reshape(-1, 3))
        return pushes, self.faces["cell"][chosen]

    def _pushes_on_height(self, name: str) -> Pushes:
        """The face's own push below the barycenter, less the barycenter's move along its normal."""
        faces, cell = self.faces, self.faces["cell"]
        center = self.values[cell, ch.BARYCENTER :]
        heights = _dots(self._anchors() - center, faces["normal"])
        gaps = np.where(faces["area"] > 0, np.abs(heights - self.values_of(name)[cell]), np.inf)
        decisive = np.lexsort((gaps, cell))[np.flatnonzero(np.diff(cell, prepend=NONE))]
        inwards = np.zeros((len(self.points), 3))
        inwards[cell[decisive]] = -faces["normal"][decisive]
        (pushes,) = self._pushes_on_barycenters([inwards])
        pushes.weight[decisive] += 1
        pushes.moment[decisive] += (center + heights[:, None] * faces["normal"])[decisive]
        return pushes

    def _pushes_on_barycenters(self, directions: list[np.ndarray]) -> Iterator[Pushes]:
        """The barycenter b moves along n by the integral of n . (y - b) u(y), over the volume."""
        faces, vertices, cell = self.faces, self.vertices, self.faces["cell"]
        face = np.roll(vertices["faces"], -1, axis=1).ravel()  # A triangle for each of its edges
        start, owner = np.repeat(vertices["point"], 3, axis=0), cell[face]
        ends = vertices["point"][vertices["ends"].ravel()]
        corners = np.stack([self._anchors()[face], start, ends])
        areas = _dots(np.cross(*(corners[1:] - corners[0])), faces["normal"][face]) / 2
        areas /= self.volumes[owner]
        arms = corners - self.values[owner, ch.BARYCENTER :]
        for direction in directions:
            levers = _dots(arms, direction[owner])
            total = levers.sum(axis=0)
            moments = np.einsum("kt,kti->it", (levers + total) * areas / 12, corners)
            weight = np.bincount(face, areas * total / 3)
            moment = np.column_stack([np.bincount(face, part) for part in moments])
            yield Pushes(cell, np.arange(len(faces)), weight, moment)

    def _anchors(self) -> np.ndarray:
        """A vertex of each face."""
        anchors = np.empty((len(self.faces), 3))
        anchors[self.vertices["faces"]] = self.vertices["point"][:, None]
        return anchors

    @cached_property
    def _steps(self) -> tuple[np.ndarray, np.ndarray]:
        """From each face's generator to the one beyond, and 1 / that distance: 0 for a wall."""
        cell, other, image = (self.faces[field] for field in ("cell", "other", "image"))
        steps = self.points.take(other, 0) - self.points.take(cell, 0)
        steps += (_SHIFTS * sides_of(self.box)).take(image, 0)
        return steps, (other != WALL) / np.sqrt(np.maximum(_dots(steps, steps), 1e-300))

    def _matrix(self, pushes: Pushes, owners: np.ndarray) -> Any:
        """All pushes of a row are on faces of one cell, its owner."""
        from scipy.sparse import bsr_array

        row, face, weight, moment = pushes
        steps, nearness = (part.take(face, 0) for part in self._steps)
        n_rows, weight, moment = len(owners), weight * nearness, moment * nearness[:, None]
        starts = np.searchsorted(row, np.arange(n_rows + 1)) + np.arange(n_rows + 1)
        blocks, columns = np.empty((starts[-1], 4)), np.empty(starts[-1], np.int32)
        own, others = starts[:-1], np.arange(len(row)) + row + 1
        columns[own], columns[others] = owners, np.maximum(self.faces["other"][face], 0)
        for axis in range(3):
            blocks[own, axis] = np.bincount(row, moment[:, axis], n_rows)
            blocks[others, axis] = weight * steps[:, axis] - moment[:, axis]
        blocks[own, 3], blocks[others, 3] = np.bincount(row, weight / 2, n_rows), -weight / 2
        shape = n_rows, 4 * len(self.points)
        return bsr_array((blocks[:, None], columns, starts), shape).tocsr()


def _dots(a: np.ndarray, b: np.ndarray) -> np.ndarray:
    return np.einsum("...i,...i->...", a, b)


def cells_of(
    points: np.ndarray,
    weights: np.ndarray,
    box: np.ndarray,
    periodic: bool,
    min_face_area: float = 0.0,
) -> Cells:
    """The cells of generators, which are first wrapped into the box if it is periodic."""
    n, sides, offsets = len(points), sides_of(box), points - box[:, 0]
    offsets = wrap(offsets, sides) if periodic else offsets
    grid, rows = make_grid(offsets, weights, sides, periodic=periodic, tolerance=tolerance_of(box))
    values, sites = np.zeros((n, ch.ROW_LENGTH)), np.argsort(rows)
    carver, cursor = new_record(CARVER), new_record(_CURSOR)
    faces, vertices, done = np.empty(17 * n + 64, _FACE), np.empty(30 * n + 64, _VERTEX), 0
    while done < n:
        stop = min(done + 2000, n)  # Short enough for an interrupt to be felt at once.
        done = _describe(grid, carver, cursor, sites[:stop], done, values, faces, vertices)
        if done == NONE:
            raise ValueError(TOO_COMPLEX_MESSAGE)
        if done < stop:
            faces = np.resize(faces, 2 * len(faces) + MAX_PLANES)
            vertices = np.resize(vertices, 2 * len(vertices) + MAX_VERTICES)
    faces, vertices = faces[: cursor.n_faces], vertices[: cursor.n_vertices]
    faces["other"] = np.append(rows, WALL)[faces["other"]]
    values[:, ch.RADIUS] = np.sqrt(weights - weights.min(initial=0.0))
    if min_face_area:
        values[:, ch.N_FACES] = np.bincount(faces["cell"], faces["area"] >= min_face_area, n)
    points = offsets + box[:, 0]
    return Cells(points, weights, box, periodic, values, faces, vertices, min_face_area)


@entry_point
def _describe(
    grid: Grid,
    carver: Record,
    cursor: Record,
    sites: np.ndarray,
    first: int,
    values: np.ndarray,
    faces: np.ndarray,
    vertices: np.ndarray,
) -> int:
    """Write cells until the lists are full. Returns the next to do, or NONE on failure."""
    cell = carver.cell
    for row in range(first, len(sites)):
        status = carve(grid, carver, sites[row], values[row])
        if status == TOO_COMPLEX:
            return NONE
        if status == EMPTY:
            for k in range(ch.ROW_LENGTH):
                values[row, k] = 0.0
            continue
        if cursor.n_faces + cell.n_planes > len(faces):
            return row
        if cursor.n_vertices + cell.n_vertices > len(vertices):
            return row
        _write_cell(cell, row, cursor, faces, vertices)
        _integrate(cell, cursor, faces)
    return len(sites)


@kernel
def _write_cell(
    cell: Record, row: int, cursor: Record, faces: np.ndarray, vertices: np.ndarray
) -> None:
    for p in range(cell.n_planes):
        cursor.face_of[p] = NONE
    for v in range(cell.n_vertices):
        vertex = vertices[cursor.n_vertices + v]
        store(vertex.point, vertex_of(cell, v))
        for k in range(3):
            p = cell.on[v, k]
            if cursor.face_of[p] == NONE:
                plane, face = cell.planes[p], faces[cursor.n_faces]
                face.cell, face.other, face.image = row, plane.site, plane.image
                face.area, face.rim = plane.area, 0.0
                store(face.normal, load(plane.normal))
                store(face.area_moment, (0.0, 0.0, 0.0))
                store(face.rim_moment, (0.0, 0.0, 0.0))
                cursor.face_of[p] = cursor.n_faces
                cursor.n_faces += 1
            vertex.faces[k] = cursor.face_of[p]
            vertex.ends[k] = cursor.n_vertices + cell.ends[v, k]
    cursor.n_vertices += cell.n_vertices


@kernel
def _integrate(cell: Record, cursor: Record, faces: np.ndarray) -> None:
    """Sum each face's moments over its edges; its triangles meet at the foot of its normal."""
    for v in range(cell.n_vertices):
        for k in range(3):
            p = cell.on[v, (k + 1) % 3]
            face, normal = faces[cursor.face_of[p]], load(cell.planes[p].normal)
            start, end = vertex_of(cell, v), vertex_of(cell, cell.ends[v, k])
            foot, both = times(cell.planes[p].offset, normal), plus(start, end)
            area = 0.5 * dot(cross(start, end), normal)
            moment = times(area / 3.0, plus(foot, both))
            store(face.area_moment, plus(load(face.area_moment), moment))
            cosine, along = dot(normal, load(cell.planes[cell.on[v, k]].normal)), minus(end, start)
            rim = math.sqrt(dot(along, along) * max(1.0 - cosine, 0.0) / max(1.0 + cosine, 1e-24))
            face.rim += rim
            store(face.rim_moment, plus(load(face.rim_moment), times(0.5 * rim, both)))
