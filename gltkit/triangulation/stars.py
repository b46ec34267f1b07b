"""One cell as a polyhedron, from the tetrahedra around its site.

Sums over tetrahedra cannot tell a face of no extent from a real one, and lose the digits of a
sliver. Such cells are measured here, by the routine that `tessellate` uses.
"""

import math

from gltkit._jit import Record, inlined, kernel, lanes
from gltkit.geometry.polyhedron import MAX_PLANES, MAX_VERTICES, measure
from gltkit.geometry.vectors import cross, dot, minus, plus, store, times
from gltkit.triangulation.patch import corners_at, find, shift_across
from gltkit.triangulation.state import (
    FACETS,
    HOME,
    IMAGE,
    N_WALLS,
    SITE_SHIFT,
    Triangulation,
    nearest_image,
    plane_between,
)


@kernel
def trace_cell(tri: Triangulation, site: int, row: Record) -> bool:
    """Make `work.cell` a site's cell, measure it into `row`, and return whether it has a tie.

    The links of its planes are left in `work.plane_keys`. `fits` must hold.
    """
    work, cell, tied = tri.work, tri.cells[site], False
    shape, keys = work.cell, work.vertex_keys
    own = lanes.lowest_bit(corners_at(tri, cell.tetrahedron, site))
    keys[0], n, v = 4 * cell.tetrahedron + own, 1, 0
    tri.queue[cell.tetrahedron] = 0
    shape.n_planes, shape.tolerance = 0, tri.frame.tolerance
    while v < n:
        index, own = keys[v] >> 2, keys[v] & 3
        tetrahedron = tri.tetrahedra[index]
        node = tetrahedron.corners[own]
        for k in range(3):
            corner = FACETS >> 6 * own + 4 - 2 * k & 3  # Counter-clockwise from outside
            shape.on[v, k] = _plane_of(
                tri, cell, tetrahedron.corners[corner] - (node & IMAGE) + HOME
            )
            # The edge that leaves this plane lies on the two others.
            key = _same_corner(tri, 4 * index + corner, node)
            end = tri.queue[key >> 2]  # Where that tetrahedron was last listed, if it was
            if not (end < n and keys[end] == key):
                end = min(find(keys, 0, n, key), n) if end < n and keys[end] >> 2 == key >> 2 else n
            tri.queue[key >> 2] = end
            keys[end], shape.ends[v, (k + 1) % 3] = key, end
            n += end == n
        a, b, c = (
            shape.planes[shape.on[v, 0]],
            shape.planes[shape.on[v, 1]],
            shape.planes[shape.on[v, 2]],
        )
        normal = cross(b.normal, c.normal)
        rest = cross(a.normal, minus(times(c.offset, b.normal), times(b.offset, c.normal)))
        point = times(1.0 / dot(a.normal, normal), plus(times(a.offset, normal), rest))
        shape.x[v], shape.y[v], shape.z[v] = point
        tie = work.tie_floor + work.tie_per_square * dot(point, point)
        for facet in range(0 if tied else 4):
            beyond = tri.tetrahedra[tetrahedron.across[facet] >> 2]
            edge = nearest_image(tri.frame, minus(beyond.center, tetrahedron.center))
            tied |= (dot(edge, edge) < tie * tie) & (tetrahedron.across[facet] >= 4)
        v += 1
    shape.n_vertices = n
    measure(shape, row)
    return tied


@inlined
def _same_corner(tri: Triangulation, facet: int, node: int) -> int:
    """4 * tetrahedron + corner, for the corner across a facet that is this node."""
    index = tri.tetrahedra[facet >> 2].across[facet & 3] >> 2
    bits, corners = corners_at(tri, index, node >> SITE_SHIFT), tri.tetrahedra[index].corners
    if bits & (bits - 1):  # The cell meets itself there.
        same = node - shift_across(tri, facet)
        return (
            4 * index + (corners[1] == same) + 2 * (corners[2] == same) + 3 * (corners[3] == same)
        )
    return 4 * index + lanes.lowest_bit(bits)


@inlined
def fits(cell: Record) -> bool:
    """Whether a polyhedron can hold the cell."""
    return cell.degree + 4 < min(MAX_VERTICES, 2 * MAX_PLANES)


@inlined
def _plane_of(tri: Triangulation, cell: Record, link: int) -> int:
    p = tri.cells[link >> SITE_SHIFT].plane
    known = p < tri.work.cell.n_planes and tri.work.plane_keys[p] == link
    return p if known else _other_plane(tri, cell, link)


@kernel
def _other_plane(tri: Triangulation, cell: Record, link: int) -> int:
    """The plane towards another image of a neighbour, or a new one."""
    work, shape, site = tri.work, tri.work.cell, link >> SITE_SHIFT
    other, n = tri.cells[site], shape.n_planes
    if other.plane < n and work.plane_keys[other.plane] >> SITE_SHIFT == site:
        p = find(work.plane_keys, 0, n, link)
        if p < n:
            return p
    p = other.plane = n
    plane = shape.planes[p]
    position = plus(other.position, work.shifts[link & IMAGE])
    step, level = plane_between(
        cell.position, cell.weight, position, other.weight, 1.0 * (site >= N_WALLS)
    )
    per_length = 1.0 / math.sqrt(dot(step, step))
    store(plane.normal, times(per_length, step))
    plane.offset, plane.site, work.plane_keys[p] = per_length * level, site, link
    shape.n_planes += 1
    return p
