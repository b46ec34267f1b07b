"""One convex cell: start from a cuboid, cut it by planes, measure it.

Coordinates are relative to the cell's generator. Every vertex lies on exactly three planes, listed
counter-clockwise from outside; its edge k lies on planes k and k + 1 and leads to `ends[v, k]`.
Where more than three planes meet, as in a lattice, the vertex is stored several times, and the
edges and faces of no extent between the copies are not counted.
"""

import math

import numpy as np

from gltkit._jit import Record, inlined, kernel, layout
from gltkit._jit.lanes import Lanes, greater_bits, lowest_bit, read, write
from gltkit.geometry import characteristics as ch
from gltkit.geometry.vectors import Vector, cross, dot, load, minus, plus, store, taxicab, times

MAX_PLANES = 10_020  # Not a power of two, or the fields below would fight over cache lines.
MAX_VERTICES = 2 * MAX_PLANES
WALL = -1
SOLID, EMPTY, TOO_COMPLEX = range(3)

# Faces and edges count from this many tolerances wide: cutting can err by a few.
_VISIBLE = 30.0

_PLANE = layout(
    normal=("f8", 3),  # of unit length, outward
    offset="f8",
    site="i4",  # the generator on the other side, or WALL
    image="i4",  # which periodic image of it: 0 to 26, and 13 is the generator itself
    cut_by="i4",
    new_vertex="u4",
    anchor=("f8", 3),  # a point of the face
    moment=("f8", 3),
    area="f8",  # zero unless the plane bears a face
    perimeter="f8",
    n_edges="i8",
)
_CROSSING = layout(point=("f8", 3), left="u4", right="u4", kept="u4", vertex="u4")
POLYHEDRON = layout(
    n_vertices="i8",
    n_planes="i8",
    tolerance="f8",
    # Three copies of vertex 0 follow the last one, to fill the lanes.
    x=("f8", MAX_VERTICES + 4),
    y=("f8", MAX_VERTICES + 4),
    z=("f8", MAX_VERTICES + 4),
    heights=("f8", MAX_VERTICES + 4),
    on=("u4", (MAX_VERTICES, 3)),
    ends=("u4", (MAX_VERTICES, 3)),
    outside=("u4", MAX_VERTICES),
    edges=("u4", (3 * MAX_VERTICES, 2)),
    planes=(_PLANE, MAX_PLANES),
    crossings=(_CROSSING, MAX_PLANES),
)


def _cuboid_topology() -> tuple[np.ndarray, np.ndarray]:
    """Bit `axis` of a vertex says which side it is on; plane 2 * axis + side bounds that side."""
    on, ends = np.empty((2, 8, 3), np.uint32)
    for vertex in range(8):
        axes = (0, 1, 2) if vertex.bit_count() % 2 else (0, 2, 1)
        on[vertex] = [2 * axis + (vertex >> axis & 1) for axis in axes]
        ends[vertex] = [vertex ^ 1 << axes[k - 1] for k in range(3)]
    return on, ends


_CUBOID_ON, _CUBOID_ENDS = _cuboid_topology()


@inlined
def vertex_of(cell: Record, v: int) -> Vector:
    return cell.x[v], cell.y[v], cell.z[v]


@inlined
def four_vertices(cell: Record, first: int) -> tuple[Lanes, Lanes, Lanes]:
    return read(cell.x, first), read(cell.y, first), read(cell.z, first)


@inlined
def _set_vertex(cell: Record, v: int, point: Vector) -> None:
    cell.x[v], cell.y[v], cell.z[v] = point


@kernel
def start_as_cuboid(cell: Record, low: Vector, high: Vector, site: int) -> None:
    """Reset the cell. Beyond its six sides lie images of `site`, or walls."""
    cell.n_vertices = 8
    cell.n_planes = 6
    for v in range(8):
        cell.x[v] = high[0] if v & 1 else low[0]
        cell.y[v] = high[1] if v & 2 else low[1]
        cell.z[v] = high[2] if v & 4 else low[2]
        for k in range(3):
            cell.on[v, k] = _CUBOID_ON[v, k]
            cell.ends[v, k] = _CUBOID_ENDS[v, k]
    for p in range(6):
        plane, axis, sign = cell.planes[p], p >> 1, 2 * (p & 1) - 1
        store(plane.normal, (0.0, 0.0, 0.0))
        plane.normal[axis] = sign
        plane.offset = high[axis] if sign > 0 else -low[axis]
        plane.site = site
        plane.image = 13 + sign * (9, 3, 1)[axis]
        plane.cut_by = -1


@kernel
def cut(cell: Record, normal: Vector, offset: float, site: int, image: int) -> int:
    """Keep the part where normal . x <= offset. Returns SOLID, EMPTY or TOO_COMPLEX."""
    tolerance = cell.tolerance
    for attempt in range(8):
        n_outside, n = 0, cell.n_vertices
        for word in range(0, n, 64):
            bits = 0
            for v in range(word, min(word + 64, n), 4):
                heights = dot(normal, four_vertices(cell, v)) - offset
                write(cell.heights, v, heights)
                bits |= greater_bits(heights, tolerance) << (v - word)
            bits &= (1 << (n - word)) - 1 if n - word < 64 else -1
            while bits:
                cell.outside[n_outside] = word + lowest_bit(bits)
                n_outside += 1
                bits &= bits - 1
        if n_outside == 0:
            return SOLID
        deep = 0
        while deep < cell.n_vertices and cell.heights[deep] >= -tolerance:
            deep += 1
        if deep == cell.n_vertices:
            return EMPTY
        if cell.n_planes == MAX_PLANES:
            break
        n_crossings = _find_crossings(cell, n_outside, tolerance, 8 * cell.n_planes + attempt)
        if n_crossings > 0:
            plane = cell.planes[cell.n_planes]
            store(plane.normal, normal)
            plane.offset = offset
            plane.site = site
            plane.image = image
            plane.cut_by = -1
            _close_with_face(cell, n_outside, n_crossings)
            return SOLID
        # Rounding made the plane seem to cross one face twice. Ask again a little farther out.
        tolerance *= 3.0
    return TOO_COMPLEX


@inlined
def _find_crossings(cell: Record, n_outside: int, tolerance: float, stamp: int) -> int:
    """Intersect the edges that leave the kept part. Returns their number, or 0 if inconsistent."""
    n = 0
    for i in range(n_outside):
        v = cell.outside[i]
        for k in range(3):  # Without a branch: no processor could predict it.
            cell.edges[n, 0] = v
            cell.edges[n, 1] = k
            n += cell.heights[cell.ends[v, k]] <= tolerance
    for i in range(n):
        v, k = cell.edges[i, 0], cell.edges[i, 1]
        kept, left = cell.ends[v, k], cell.on[v, k]
        if cell.planes[left].cut_by == stamp:
            return 0
        cell.planes[left].cut_by = stamp
        crossing = cell.crossings[i]
        crossing.left = left
        crossing.right = cell.on[v, 0 if k == 2 else k + 1]
        crossing.kept = kept
        depth = min(cell.heights[kept], 0.0)
        start = vertex_of(cell, kept)
        step = times(depth / (depth - cell.heights[v]), minus(vertex_of(cell, v), start))
        store(crossing.point, plus(start, step))
    return n


@inlined
def _close_with_face(cell: Record, n_outside: int, n_crossings: int) -> None:
    """Put the crossings in the places of the vertices cut off, and join them in a ring."""
    for i in range(n_crossings):
        crossing = cell.crossings[i]
        v = cell.outside[i] if i < n_outside else cell.n_vertices + i - n_outside
        crossing.vertex = v
        _set_vertex(cell, v, load(crossing.point))
        cell.on[v, 0] = crossing.left
        cell.on[v, 1] = crossing.right
        cell.on[v, 2] = cell.n_planes
        cell.ends[v, 0] = crossing.kept
        cell.ends[crossing.kept, corner_of(cell, crossing.kept, crossing.right)] = v
        cell.planes[crossing.left].new_vertex = v
    for i in range(n_crossings):
        crossing = cell.crossings[i]
        following = cell.planes[crossing.right].new_vertex
        cell.ends[crossing.vertex, 1] = following
        cell.ends[following, 2] = crossing.vertex
    last = cell.n_vertices - 1
    for i in range(n_outside - 1, n_crossings - 1, -1):
        hole = cell.outside[i]
        if hole != last:
            _set_vertex(cell, hole, vertex_of(cell, last))
            for k in range(3):
                end = cell.ends[last, k]
                cell.on[hole, k] = cell.on[last, k]
                cell.ends[hole, k] = end
                cell.ends[end, corner_of(cell, end, cell.on[last, (k + 1) % 3])] = hole
        last -= 1
    cell.n_vertices += n_crossings - n_outside
    cell.n_planes += 1
    for k in range(3):
        _set_vertex(cell, cell.n_vertices + k, vertex_of(cell, 0))


@inlined
def corner_of(cell: Record, vertex: int, plane: int) -> int:
    """Where `plane` stands among the three planes of `vertex`."""
    return (cell.on[vertex, 1] == plane) + 2 * (cell.on[vertex, 2] == plane)


@inlined
def is_visible(cell: Record, edge: Vector) -> bool:
    """Whether an edge is longer than rounding could have made it."""
    return taxicab(edge) > _VISIBLE * cell.tolerance


@kernel
def measure(cell: Record, row: np.ndarray) -> None:
    """Fill a row of values, all but the radius, and set the area of every plane."""
    _measure_faces(cell)
    # Pyramids from a vertex, not from the generator: that keeps all digits of a sliver.
    apex = vertex_of(cell, 0)
    volume = surface = 0.0
    moment = (0.0, 0.0, 0.0)
    n_faces = n_edges = 0
    for p in range(cell.n_planes):
        plane = cell.planes[p]
        if plane.perimeter == 0.0:
            continue
        lever = minus(load(plane.anchor), apex)
        height = dot(lever, load(plane.normal))
        volume += height * plane.area / 3.0
        moment = plus(moment, times(height, plus(times(plane.area, lever), load(plane.moment))))
        if plane.n_edges >= 3 and plane.area > 0.25 * _VISIBLE * cell.tolerance * plane.perimeter:
            surface += plane.area
            n_faces += 1
            n_edges += plane.n_edges
        else:
            plane.area = 0.0
    barycenter = plus(apex, times(0.25 / volume, moment)) if volume > 0.0 else apex
    nearest, farthest = math.inf, 0.0
    for p in range(cell.n_planes):
        plane = cell.planes[p]
        height = plane.offset - dot(barycenter, load(plane.normal))
        nearest = min(nearest, height if plane.area > 0.0 else math.inf)
        farthest = max(farthest, height if plane.area > 0.0 else 0.0)
    row[ch.VOLUME] = volume
    row[ch.SURFACE_AREA] = surface
    row[ch.N_FACES] = n_faces
    row[ch.N_EDGES] = n_edges // 2
    row[ch.N_VERTICES] = 2 + n_edges // 2 - n_faces
    row[ch.H_MIN] = nearest
    row[ch.H_MAX] = farthest
    for k in range(3):
        row[ch.BARYCENTER + k] = barycenter[k]
    compare_with_sphere(row)


@kernel
def compare_with_sphere(row: np.ndarray) -> None:
    """Derive a row's equivalent diameter and sphericity from its volume and surface."""
    diameter = (6.0 / math.pi * max(row[ch.VOLUME], 0.0)) ** (1.0 / 3.0)
    row[ch.EQUIVALENT_DIAMETER] = diameter
    row[ch.SPHERICITY] = math.pi * diameter * diameter / row[ch.SURFACE_AREA]


@kernel
def _measure_faces(cell: Record) -> None:
    for p in range(cell.n_planes):
        plane = cell.planes[p]
        plane.area = plane.perimeter = 0.0
        plane.n_edges = 0
        store(plane.moment, (0.0, 0.0, 0.0))
    for v in range(cell.n_vertices):
        for k in range(3):
            store(cell.planes[cell.on[v, k]].anchor, vertex_of(cell, v))
    for v in range(cell.n_vertices):
        for k in range(3):
            plane = cell.planes[cell.on[v, (k + 1) % 3]]
            a = minus(vertex_of(cell, v), load(plane.anchor))
            b = minus(vertex_of(cell, cell.ends[v, k]), load(plane.anchor))
            area = 0.5 * dot(cross(a, b), load(plane.normal))
            plane.area += area
            plane.perimeter += taxicab(minus(b, a))
            plane.n_edges += is_visible(cell, minus(b, a))
            store(plane.moment, plus(load(plane.moment), times(area / 3.0, plus(a, b))))


@kernel
def plane_beside(cell: Record, vertex: int, k: int) -> int:
    """The face that meets plane k + 1 of a vertex along its edge k, in a measured cell.

    That is plane k, unless plane k only grazes the edge.
    """
    beside, least = int(cell.on[vertex, k]), math.inf
    if cell.planes[beside].area > 0.0:
        return beside
    middle = times(0.5, plus(vertex_of(cell, vertex), vertex_of(cell, cell.ends[vertex, k])))
    for p in range(cell.n_planes):
        plane = cell.planes[p]
        gap = plane.offset - dot(middle, load(plane.normal))
        if plane.area > 0.0 and p != cell.on[vertex, (k + 1) % 3] and gap < least:
            beside, least = p, gap
    return beside
