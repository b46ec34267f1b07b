"""Update the touched cells from the tetrahedra that went out and came in.

The face between sites a and b is a sum of signed triangles (m, f, c), two for each tetrahedron
around the edge ab: m, f and c are the points of equal power on the edge, on a facet and in the
tetrahedron. A cell is the sum of the pyramids from its site over its faces. So area, volume and
first moment all change by the shares of the changed tetrahedra, and no polyhedron is built.
"""

import math

import numpy as np

from gltkit._jit import Record, inlined, kernel, signed
from gltkit._jit.lanes import (
    Lanes,
    copy_sixteen,
    equal_bits,
    larger,
    lowest_bit,
    pack,
    root,
    rounded,
    smaller,
    write,
)
from gltkit.geometry import characteristics as ch
from gltkit.geometry.vectors import (
    Vector,
    cross,
    dot,
    greatest,
    least,
    load,
    minus,
    plus,
    store,
    times,
)
from gltkit.triangulation.state import Mosaic
from gltkit.triangulation.tetrahedra import point_of

_BEFORE, _AFTER = 1, 2  # Bits of a face's `seen`
_FLEETING = 0xFFFFFFFF


@inlined
def _face(patch: Record, first: int, second: int) -> Record:
    return patch.faces[np.uint32((second * (second - 1) >> 1) + first)]


@kernel
def update_cells(mosaic: Mosaic) -> None:
    """Bring volume, surface, barycenter and counts of the touched cells up to date."""
    work, patch, cells = mosaic.work, mosaic.work.patch, mosaic.cells
    with_moments = work.needs_barycenters
    _sum_over_faces(mosaic)
    for place in range(work.n_touched):
        values = cells[mosaic.touched[place]].values
        for k in range(3):  # Moments add up; barycenters do not.
            values[ch.BARYCENTER + k] *= values[ch.VOLUME]
    n_lost = n_gained = 0
    for i in range(patch.n_faces):
        code = patch.face_list[i]
        first, second = code & 0xFFFF, signed(code) >> 16
        face, a, b = _face(patch, first, second), point_of(patch, first), point_of(patch, second)
        edge, prism = minus(b, a), face.prism
        per_square = 1.0 / dot(edge, edge)
        fraction = 0.5 + 0.5 * (patch.weight[first] - patch.weight[second]) * per_square
        area = 0.5 * prism * math.sqrt(per_square)
        moment = plus(load(face.moment), times(prism, plus(a, times(fraction, edge))))
        for place, apex, part in ((first, a, fraction), (second, b, 1.0 - fraction)):
            values = cells[mosaic.touched[place]].values
            values[ch.VOLUME] += part * prism * (1 / 6)
            values[ch.SURFACE_AREA] += area
            if with_moments:
                own = times(part * (1 / 24), minus(moment, times(3.0 * prism, apex)))
                values[ch.BARYCENTER] += own[0]
                values[ch.BARYCENTER + 1] += own[1]
                values[ch.BARYCENTER + 2] += own[2]
        patch.lost[n_lost] = patch.gained[n_gained] = code
        n_lost += face.seen == _BEFORE
        n_gained += face.seen == _AFTER
        face.prism, face.seen = 0.0, 0
        store(face.moment, (0.0, 0.0, 0.0))
    patch.n_lost, patch.n_gained = n_lost, n_gained
    for place in range(work.n_touched):
        values, degree = cells[mosaic.touched[place]].values, patch.degree[place]
        values[ch.N_VERTICES] = degree
        values[ch.N_EDGES] = 3 * degree >> 1
        values[ch.N_FACES] = (degree >> 1) + 2 * (degree > 0)
        values[ch.VOLUME] = values[ch.VOLUME] if degree else 0.0
        per_volume = 1.0 / values[ch.VOLUME] if values[ch.VOLUME] > 0.0 else 0.0
        for k in range(3):
            values[ch.BARYCENTER + k] *= per_volume


@kernel
def _sum_over_faces(mosaic: Mosaic) -> None:
    """List the changed faces, each with its change of `prism`: 2 * area * length of its edge."""
    patch, tetrahedra = mosaic.work.patch, mosaic.tetrahedra
    patch.n_faces = 0
    # A move takes out most of the tetrahedra that it has just put in. They cancel.
    for i in range(patch.n_new):
        tetrahedron = tetrahedra[patch.new[i].tetrahedron]
        tetrahedron.corners[0] |= _FLEETING * math.isnan(tetrahedron.power)
    for seen in range(_BEFORE, _AFTER + 1):
        pieces, n = patch.old if seen == _BEFORE else patch.new, 0
        for i in range(patch.n_old if seen == _BEFORE else patch.n_new):
            for k in range(4):
                patch.changed[n, k] = pieces[i].corners[k]
            n += tetrahedra[pieces[i].tetrahedron].corners[0] != _FLEETING
        for first in range(0, n, 4):
            _share_out(
                patch, first, -1.0 if seen == _BEFORE else 1.0, mosaic.work.needs_barycenters
            )
            _collect(patch, first, min(n - first, 4), seen, mosaic.work.needs_barycenters)


@inlined
def _corner(patch: Record, first: int, k: int) -> tuple[Vector, Lanes]:
    """Corner k of four tetrahedra, and its lift."""
    changed = patch.changed
    a, b, c, d = (
        changed[first, k],
        changed[first + 1, k],
        changed[first + 2, k],
        changed[first + 3, k],
    )
    x, y, z, lift = patch.x, patch.y, patch.z, patch.lift
    point = pack(x[a], x[b], x[c], x[d]), pack(y[a], y[b], y[c], y[d]), pack(z[a], z[b], z[c], z[d])
    return point, pack(lift[a], lift[b], lift[c], lift[d])


@inlined
def _share_out(patch: Record, first: int, sign: float, with_moments: bool) -> None:
    """Work out the shares of four tetrahedra at once, edge by edge."""
    (a, lift), (b, lift_b) = _corner(patch, first, 0), _corner(patch, first, 1)
    (c, lift_c), (d, lift_d) = _corner(patch, first, 2), _corner(patch, first, 3)
    ab, ac, ad = minus(b, a), minus(c, a), minus(d, a)
    normal_b, normal_c, normal_d = cross(ac, ad), cross(ad, ab), cross(ab, ac)
    center = plus(times(lift_b - lift, normal_b), times(lift_c - lift, normal_c))
    center = times(1.0 / dot(ab, normal_b), plus(center, times(lift_d - lift, normal_d)))
    # From the center to the facet opposite each corner.
    to_a = _projected(minus(b, center), plus(plus(normal_b, normal_c), normal_d))
    to_b = _projected(minus(a, center), normal_b)
    to_c = _projected(minus(a, center), normal_c)
    to_d = _projected(minus(a, center), normal_d)
    _share_edge(patch.shares[0], a, b, to_c, to_d, center, sign, with_moments)
    _share_edge(patch.shares[1], a, c, to_d, to_b, center, sign, with_moments)
    _share_edge(patch.shares[2], a, d, to_b, to_c, center, sign, with_moments)
    _share_edge(patch.shares[3], b, c, to_a, to_d, center, sign, with_moments)
    _share_edge(patch.shares[4], b, d, to_c, to_a, center, sign, with_moments)
    _share_edge(patch.shares[5], c, d, to_a, to_b, center, sign, with_moments)


@inlined
def _projected(step: Vector, onto: Vector) -> Vector:
    return times(dot(step, onto) / dot(onto, onto), onto)


@inlined
def _share_edge(
    out: np.ndarray,
    start: Vector,
    end: Vector,
    left: Vector,
    right: Vector,
    center: Vector,
    sign: float,
    with_moments: bool,
) -> None:
    lever = times(sign, cross(minus(end, start), minus(center, start)))
    one, other = dot(lever, left), dot(lever, right)
    write(out, 0, one - other)
    if with_moments:
        moment = plus(
            minus(times(one, left), times(other, right)), times(2.0 * (one - other), center)
        )
        write(out, 4, moment[0])
        write(out, 8, moment[1])
        write(out, 12, moment[2])


@inlined
def _collect(patch: Record, first: int, n: int, seen: int, with_moments: bool) -> None:
    """Add the shares of `n` tetrahedra to their faces."""
    n_faces = patch.n_faces
    for i in range(n):
        corners = patch.changed[first + i]
        a, b, c, d = signed(corners[0]), signed(corners[1]), signed(corners[2]), signed(corners[3])
        n_faces = _add_share(patch, n_faces, a, b, 0, i, seen, with_moments)
        n_faces = _add_share(patch, n_faces, a, c, 1, i, seen, with_moments)
        n_faces = _add_share(patch, n_faces, a, d, 2, i, seen, with_moments)
        n_faces = _add_share(patch, n_faces, b, c, 3, i, seen, with_moments)
        n_faces = _add_share(patch, n_faces, b, d, 4, i, seen, with_moments)
        n_faces = _add_share(patch, n_faces, c, d, 5, i, seen, with_moments)
    patch.n_faces = n_faces


@inlined
def _add_share(
    patch: Record, n_faces: int, a: int, b: int, edge: int, i: int, seen: int, with_moments: bool
) -> int:
    face, shares = _face(patch, min(a, b), max(a, b)), patch.shares[edge]
    patch.face_list[np.uint32(n_faces)] = min(a, b) | max(a, b) << 16
    n_faces += face.seen == 0
    face.seen |= seen
    face.prism += shares[i]
    if with_moments:
        store(face.moment, plus(load(face.moment), (shares[4 + i], shares[8 + i], shares[12 + i])))
    return n_faces


@kernel
def update_neighbors(mosaic: Mosaic) -> None:
    """Draft the touched cells' neighbour lists: the old ones, less lost faces, plus new ones."""
    work, patch, cells, links = mosaic.work, mosaic.work.patch, mosaic.cells, mosaic.links
    touched, top = mosaic.touched, 0
    for place in range(work.n_touched):
        cell = cells[touched[place]]
        for k in range(0, cell.count, 16):  # The surplus falls on lists not yet drafted.
            copy_sixteen(links, top + k, links, cell.start + k)
        cell.start = top
        top += max(cell.count, int(cell.values[ch.N_FACES]))
    for i in range(patch.n_lost):
        first, second = touched[patch.lost[i] & 0xFFFF], touched[patch.lost[i] >> 16]
        _unlink(links, cells[first], second)
        _unlink(links, cells[second], first)
    for i in range(patch.n_gained):
        first, second = touched[patch.gained[i] & 0xFFFF], touched[patch.gained[i] >> 16]
        for cell, other in ((cells[first], second), (cells[second], first)):
            links[np.uint32(cell.start + cell.count)] = other
            cell.count += 1


@inlined
def _unlink(links: np.ndarray, cell: Record, other: int) -> None:
    cell.count -= 1
    if cell.values[ch.N_FACES] > 0.0:
        for k in range(cell.start, cell.start + cell.count, 16):
            matches = equal_bits(links, k, other)
            if matches:
                links[k + lowest_bit(matches)] = links[np.uint32(cell.start + cell.count)]
                return


@kernel
def update_heights(mosaic: Mosaic, site: int) -> None:
    """Set a cell's h_min and h_max from its barycenter and neighbours."""
    cell, sites = mosaic.cells[site], mosaic.grid.sites
    values, own = cell.values, sites[site]
    barycenter = values[ch.BARYCENTER], values[ch.BARYCENTER + 1], values[ch.BARYCENTER + 2]
    position, frame, last = load(own.position), mosaic.grid.frame, cell.start + cell.count - 1
    nearest, farthest = pack(math.inf, math.inf, math.inf, math.inf), pack(0.0, 0.0, 0.0, 0.0)
    for k in range(cell.start, last + 1, 4):
        a, b = sites[mosaic.links[k]], sites[mosaic.links[min(k + 1, last)]]
        c, d = sites[mosaic.links[min(k + 2, last)]], sites[mosaic.links[min(k + 3, last)]]
        step = (
            _nearest(frame, 0, a, b, c, d, position[0]),
            _nearest(frame, 1, a, b, c, d, position[1]),
            _nearest(frame, 2, a, b, c, d, position[2]),
        )
        square, weight = dot(step, step), pack(a.weight, b.weight, c.weight, d.weight)
        height = (0.5 * (square + own.weight - weight) - dot(barycenter, step)) / root(square)
        nearest, farthest = smaller(nearest, height), larger(farthest, height)
    values[ch.H_MIN], values[ch.H_MAX] = least(nearest), greatest(farthest)


@inlined
def _nearest(
    frame: Record, axis: int, a: Record, b: Record, c: Record, d: Record, origin: float
) -> Lanes:
    """One coordinate of the steps to the nearest images of four sites."""
    step = pack(a.position[axis], b.position[axis], c.position[axis], d.position[axis]) - origin
    return step - frame.sides[axis] * rounded(step * frame.per_side[axis])
