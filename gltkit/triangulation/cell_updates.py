"""Update the touched cells from the tetrahedra that went out and came in.

The face between sites a and b is a sum of signed triangles (m, f, c), two for each tetrahedron
around the edge ab: m, f and c are the points of equal power on the edge, on a facet and in the
tetrahedron. A cell is the sum of the pyramids from its site over its faces. So area, volume and
first moment all change by the shares of the changed tetrahedra, and no polyhedron is built.
"""

import math

from gltkit._jit import Record, formula, inlined, kernel
from gltkit._jit.lanes import (
    Lanes,
    copy_sixteen,
    if_greater,
    larger,
    pack,
    read,
    root,
    smaller,
    transposed,
    write,
)
from gltkit.geometry import characteristics as ch
from gltkit.geometry.grid import NONE
from gltkit.geometry.vectors import (
    Vector,
    cross,
    dot,
    greatest,
    least,
    minus,
    plus,
    side_by_side,
    times,
)
from gltkit.triangulation.patch import find, point_of
from gltkit.triangulation.state import (
    AFTER,
    BEFORE,
    HOME,
    IMAGE,
    N_WALLS,
    SITE_SHIFT,
    Triangulation,
    plane_between,
)

_FIRST_NODE = float(N_WALLS << SITE_SHIFT)
_MERGED = 4  # in place of a face's `when`


@kernel
def update_cells(tri: Triangulation) -> None:
    """Bring volume, surface, barycenter and counts of the touched cells up to date."""
    work, patch, cells = tri.work, tri.patch, tri.cells
    with_moments = work.needs_barycenters
    _sum_over_faces(tri)
    n_lost = n_gained = 0
    for i in range(work.n_faces):
        first, second = patch.face_list[i] & 0xFFFF, patch.face_list[i] >> 16
        face = _face(patch, first, second)
        a, b, real = point_of(patch, first), point_of(patch, second), patch.real[second]
        edge, prism = minus(b, times(real, a)), face.sums[3]
        per_square = 1.0 / dot(edge, edge)
        level = patch.exact[second, 3] - real * patch.exact[first, 3]
        fraction = (level - dot(a, edge)) * per_square
        # Each pyramid's moment about its apex, times 24; and its volume, times 6.
        spatial = prism * pack(1.0, 1.0, 1.0, 0.0)
        one, other = spatial * read(patch.exact[first], 0), spatial * read(patch.exact[second], 0)
        base = read(face.sums, 0) + one + fraction * (other - real * one)
        sums = patch.sums[first]
        write(sums, 0, read(sums, 0) + fraction * (base - 3.0 * one))
        sums = patch.sums[second]
        write(sums, 0, read(sums, 0) + (1.0 - fraction) * (base - 3.0 * other))
        if work.needs_surfaces:
            patch.face_areas[i] = area = 0.5 * prism * math.sqrt(per_square)
            cells[patch.nodes[first] >> SITE_SHIFT].values[ch.SURFACE_AREA] += area
            cells[patch.nodes[second] >> SITE_SHIFT].values[ch.SURFACE_AREA] += area
        patch.chosen[n_lost, 0] = patch.chosen[n_gained, 1] = i
        n_lost, n_gained = n_lost + (face.when == BEFORE), n_gained + (face.when == AFTER)
        face.when = 0
        write(face.sums, 0, pack(0.0, 0.0, 0.0, 0.0))
    work.n_lost, work.n_gained = n_lost, n_gained
    for place in range(work.n_places):  # A wall's values are never read.
        cell, sums = cells[patch.nodes[place] >> SITE_SHIFT], patch.sums[place]
        if place == cell.place:
            twin = patch.twins[place]
            while twin != NONE:
                write(sums, 0, read(sums, 0) + read(patch.sums[twin], 0))
                write(patch.sums[twin], 0, pack(0.0, 0.0, 0.0, 0.0))
                twin = patch.twins[twin]
            _add_to_cell(cell, sums, with_moments)
            write(sums, 0, pack(0.0, 0.0, 0.0, 0.0))


@inlined
def _add_to_cell(cell: Record, sums: Record, with_moments: bool) -> None:
    values, degree = cell.values, cell.degree
    before = values[ch.VOLUME]
    values[ch.VOLUME] = volume = before + sums[3] * (1 / 6)
    values[ch.N_VERTICES], values[ch.N_EDGES] = degree, 3 * degree >> 1
    values[ch.N_FACES] = (degree >> 1) + 2
    if with_moments:
        per_volume = 1.0 / volume if volume > 0.0 else 0.0
        for k in range(3):
            moment = values[ch.BARYCENTER + k] * before + sums[k] * (1 / 24)
            values[ch.BARYCENTER + k] = moment * per_volume


@inlined
def _face(patch: Record, high: int, low: int) -> Record:
    return patch.faces[(high * (high - 1) >> 1) + low]


@inlined
def _sum_over_faces(tri: Triangulation) -> None:
    """List the changed faces, each with its change of `prism`: 2 * area * length of its edge."""
    work, patch, with_moments = tri.work, tri.patch, tri.work.needs_barycenters
    n_faces = 0
    for first in range(0, work.n_changed, 4):
        _share_out(tri, first, with_moments)
        for i in range(min(work.n_changed - first, 4)):
            piece = patch.changed[first + i]
            a, b, c, d = piece.corners[0], piece.corners[1], piece.corners[2], piece.corners[3]
            when, shares = piece.when, work.shares
            n_faces = _add_share(patch, n_faces, a, b, shares[0, i], when)
            n_faces = _add_share(patch, n_faces, a, c, shares[1, i], when)
            n_faces = _add_share(patch, n_faces, a, d, shares[2, i], when)
            n_faces = _add_share(patch, n_faces, b, c, shares[3, i], when)
            n_faces = _add_share(patch, n_faces, b, d, shares[4, i], when)
            n_faces = _add_share(patch, n_faces, c, d, shares[5, i], when)
    work.n_faces = n_faces
    if work.has_twins:
        _merge_images(tri)


@inlined
def _add_share(patch: Record, n: int, a: int, b: int, share: Record, when: int) -> int:
    face = _face(patch, a, b)
    patch.face_list[n] = a | b << 16
    n += face.when == 0
    face.when |= when
    write(face.sums, 0, read(face.sums, 0) + read(share, 0))
    return n


@kernel
def _merge_images(tri: Triangulation) -> None:
    """A face that is listed in two images comes or goes only if both say so."""
    patch = tri.patch
    for i in range(tri.work.n_faces):
        first, second = patch.face_list[i] & 0xFFFF, patch.face_list[i] >> 16
        face, one, other = _face(patch, first, second), patch.nodes[first], patch.nodes[second]
        if patch.twins[tri.cells[other >> SITE_SHIFT].place] == NONE:
            continue
        a = tri.cells[one >> SITE_SHIFT].place if face.when != _MERGED else NONE
        while a != NONE:
            b = tri.cells[other >> SITE_SHIFT].place if patch.nodes[a] != one else NONE
            while b != NONE and patch.nodes[b] - patch.nodes[a] != other - one:
                b = patch.twins[b]
            image = _face(patch, max(a, b), max(min(a, b), 0))
            if b != NONE and image.when:
                face.when, image.when = face.when | image.when, _MERGED
            a = patch.twins[a]


@inlined
def _corner(tri: Triangulation, first: int, k: int) -> tuple[Vector, Lanes, Lanes]:
    """Corner k of four tetrahedra, its lift, and whether it is real."""
    changed, exact, real = tri.patch.changed, tri.patch.exact, tri.patch.real
    a, b = changed[first].corners[k], changed[first + 1].corners[k]
    c, d = changed[first + 2].corners[k], changed[first + 3].corners[k]
    x, y, z, lift = transposed(
        read(exact[a], 0), read(exact[b], 0), read(exact[c], 0), read(exact[d], 0)
    )
    if k and not tri.frame.periodic:
        return (x, y, z), lift, pack(real[a], real[b], real[c], real[d])
    return (x, y, z), lift, pack(1.0, 1.0, 1.0, 1.0)


@inlined
def _share_out(tri: Triangulation, first: int, with_moments: bool) -> None:
    """Work out the shares of four tetrahedra at once, edge by edge."""
    work, changed = tri.work, tri.patch.changed
    sign = pack(
        changed[first].value,
        changed[first + 1].value,
        changed[first + 2].value,
        changed[first + 3].value,
    )
    center, edges = _edges_of(
        _corner(tri, first, 0),
        _corner(tri, first, 1),
        _corner(tri, first, 2),
        _corner(tri, first, 3),
        sign,
    )
    _write_shares(work.shares[0], edges[0], center, with_moments)
    _write_shares(work.shares[1], edges[1], center, with_moments)
    _write_shares(work.shares[2], edges[2], center, with_moments)
    _write_shares(work.shares[3], edges[3], center, with_moments)
    _write_shares(work.shares[4], edges[4], center, with_moments)
    _write_shares(work.shares[5], edges[5], center, with_moments)


@inlined
def _write_shares(out: Record, edge: tuple, center: Vector, with_moments: bool) -> None:
    one, other, left, right = edge
    prism, moment = one - other, center  # Without moments, anything will do.
    if with_moments:
        moment = plus(minus(times(one, left), times(other, right)), times(2.0 * prism, center))
    a, b, c, d = transposed(moment[0], moment[1], moment[2], prism)
    write(out[0], 0, a)
    write(out[1], 0, b)
    write(out[2], 0, c)
    write(out[3], 0, d)


@formula
def _edges_of(first: tuple, second: tuple, third: tuple, fourth: tuple, sign: Lanes) -> tuple:
    """The center; and for each edge, the prisms of its two triangles and their steps c to f."""
    (a, lift, _), (b, lift_b, real_b) = first, second
    (c, lift_c, real_c), (d, lift_d, real_d) = third, fourth
    ab, ac, ad = minus(b, times(real_b, a)), minus(c, times(real_c, a)), minus(d, times(real_d, a))
    normal_b, normal_c, normal_d = cross(ac, ad), cross(ad, ab), cross(ab, ac)
    center = plus(times(lift_b - real_b * lift, normal_b), times(lift_c - real_c * lift, normal_c))
    center = plus(center, times(lift_d - real_d * lift, normal_d))
    center = times(1.0 / dot(ab, normal_b), center)
    normal_a = plus(plus(times(real_b, normal_b), times(real_c, normal_c)), times(real_d, normal_d))
    # From the center to the facet opposite each corner.
    to_a, to_b = _projected(minus(b, center), normal_a), _projected(minus(a, center), normal_b)
    to_c, to_d = _projected(minus(a, center), normal_c), _projected(minus(a, center), normal_d)

    def shares(start: Vector, edge: Vector, left: Vector, right: Vector) -> tuple:
        lever = cross(edge, minus(center, start))
        return sign * dot(lever, left), sign * dot(lever, right), left, right

    return center, (
        shares(a, ab, to_c, to_d),
        shares(a, ac, to_d, to_b),
        shares(a, ad, to_b, to_c),
        shares(b, minus(c, times(real_c, b)), to_a, to_d),
        shares(b, minus(d, times(real_d, b)), to_c, to_a),
        shares(c, minus(d, times(real_d, c)), to_a, to_b),
    )


@formula
def _projected(step: Vector, onto: Vector) -> Vector:
    return times(dot(step, onto) / dot(onto, onto), onto)


@kernel
def update_neighbors(tri: Triangulation) -> None:
    """Draft the touched cells' lists of faces: the old ones, less lost faces, plus new ones."""
    work, patch, links, areas = tri.work, tri.patch, tri.links, tri.areas
    for slot in range(work.n_drafted):
        cell, home = tri.cells[tri.touched[slot]], patch.drafts[slot].start
        cell.count = cell.count if cell.degree else 0
        copy_faces(tri, cell.start, home, cell.count)
    for i in range(2 * work.n_lost):
        cell, link = _side_of(tri, patch.chosen[i >> 1, 0], i & 1)
        last = cell.start + cell.count - 1
        k = find(links, cell.start, last + 1, link)
        if k <= last:
            links[k], cell.count = links[last], cell.count - 1
            if work.needs_areas:
                areas[k] = areas[last]
    for i in range(2 * work.n_gained):
        cell, link = _side_of(tri, patch.chosen[i >> 1, 1], i & 1)
        if cell.slot != NONE:  # A wall keeps no list.
            if work.needs_areas:
                areas[cell.start + cell.count] = 0.0
            links[cell.start + cell.count], cell.count = link, cell.count + 1
    for i in range(2 * work.n_faces if work.needs_areas else 0):
        cell, link = _side_of(tri, i >> 1, i & 1)
        k = find(links, cell.start, cell.start + cell.count, link)
        if k < cell.start + cell.count:
            areas[k] += patch.face_areas[i >> 1]


@inlined
def copy_faces(tri: Triangulation, to: int, start: int, count: int) -> None:
    """Copy a list in sixteens. The surplus must fall on spare room, or on lists not yet written."""
    for k in range(0, count, 16):
        copy_sixteen(tri.links, to + k, tri.links, start + k)
        for quarter in range(k, k + 16 if tri.work.needs_areas else k, 4):
            write(tri.areas, to + quarter, read(tri.areas, start + quarter))


@inlined
def _side_of(tri: Triangulation, face: int, side: int) -> tuple[Record, int]:
    """The cell on one side of a listed face, and its link to the other."""
    places, nodes = tri.patch.face_list[face], tri.patch.nodes
    own, other = nodes[places >> 16 * side & 0xFFFF], nodes[places >> 16 - 16 * side & 0xFFFF]
    return tri.cells[own >> SITE_SHIFT], other - (own & IMAGE) + HOME


@kernel
def update_heights(tri: Triangulation, cell: Record) -> None:
    """Set a cell's h_min and h_max from its barycenter and neighbours."""
    values, links, shifts, last = (
        cell.values,
        tri.links,
        tri.work.shifts,
        cell.start + cell.count - 1,
    )
    barycenter = values[ch.BARYCENTER], values[ch.BARYCENTER + 1], values[ch.BARYCENTER + 2]
    nearest, farthest = pack(math.inf, math.inf, math.inf, math.inf), pack(0.0, 0.0, 0.0, 0.0)
    for k in range(cell.start, last + 1, 4):
        p, q, r, s = (
            links[k],
            links[min(k + 1, last)],
            links[min(k + 2, last)],
            links[min(k + 3, last)],
        )
        a, b = tri.cells[p >> SITE_SHIFT], tri.cells[q >> SITE_SHIFT]
        c, d = tri.cells[r >> SITE_SHIFT], tri.cells[s >> SITE_SHIFT]
        others = plus(
            side_by_side(a.position, b.position, c.position, d.position),
            side_by_side(
                shifts[p & IMAGE], shifts[q & IMAGE], shifts[r & IMAGE], shifts[s & IMAGE]
            ),
        )
        real = if_greater(pack(1.0 * p, 1.0 * q, 1.0 * r, 1.0 * s), _FIRST_NODE, 1.0, 0.0)
        weights = pack(a.weight, b.weight, c.weight, d.weight)
        step, level = plane_between(cell.position, cell.weight, others, weights, real)
        height = (level - dot(barycenter, step)) / root(dot(step, step))
        nearest, farthest = smaller(nearest, height), larger(farthest, height)
    values[ch.H_MIN], values[ch.H_MAX] = least(nearest), greatest(farthest)
