"""Remove and insert a point of the periodic regular (weighted Delaunay) triangulation.

Each tetrahedron is a vertex of the tessellation, and each edge a face. A new point takes out the
tetrahedra at whose center it has the lower power, and joins the facets of that hole. A removed
point leaves its own tetrahedra as the hole, which is filled facet by facet (gift wrapping).

All edges stay shorter than half the box along each axis, so the nearest image of a neighbour is
the right one and no periodic offsets are stored.
"""

import math

import numpy as np

from gltkit._jit import Record, inlined, kernel, lanes, signed
from gltkit._jit.lanes import Lanes
from gltkit.geometry.grid import NONE, block_at, nearest_image
from gltkit.geometry.vectors import Vector, cross, dot, least, load, minus, plus, store, times
from gltkit.triangulation.state import FACETS, MAX_HOLE, MAX_PATCH, Mosaic, touch

DONE, OWN_CELL_EMPTY, EMPTIES_ANOTHER, DECLINED = range(4)
_CLOSED = 0xFFFFFFFF
_KEEP_OR_MARK = np.array([1.0, np.nan])


@inlined
def point_of(patch: Record, place: int) -> Vector:
    return patch.x[place], patch.y[place], patch.z[place]


@kernel
def begin(patch: Record, origin: Vector) -> None:
    store(patch.origin, origin)
    patch.n_old = patch.n_new = patch.n_rewired = 0
    patch.small = True


@kernel
def take_out_star(mosaic: Mosaic, site: int) -> bool:
    """Take out the tetrahedra of the site at the patch's origin. False if they do not fit."""
    patch, tetrahedra = mosaic.work.patch, mosaic.tetrahedra
    _admit(mosaic, site)
    i, n = 0, _take_out(patch, tetrahedra, 0, mosaic.grid.sites[site].tetrahedron, 0, True)
    while i < n < MAX_HOLE and _admit_corners(mosaic, patch.old[i]):
        around, own = tetrahedra[patch.old[i].tetrahedron].across, _origin_corner(patch.old[i])
        for turn in range(1, 4):
            other = around[own ^ turn] >> 2
            _fetch_beyond(mosaic, around[own ^ turn])
            n = _take_out(patch, tetrahedra, n, other, 0, not math.isnan(tetrahedra[other].power))
        i += 1
    patch.n_old = n
    return i == n


@inlined
def _fetch_beyond(mosaic: Mosaic, facet: int) -> None:
    """Start to fetch the site opposite a facet, which the patch may soon admit."""
    site = mosaic.tetrahedra[facet >> 2].corners[facet & 3]
    lanes.prefetch(mosaic.cells, site)
    lanes.prefetch(mosaic.grid.sites, site)


@inlined
def _origin_corner(piece: Record) -> int:
    return (piece.corners[1] == 0) + 2 * (piece.corners[2] == 0) + 3 * (piece.corners[3] == 0)


@kernel
def covers_star(mosaic: Mosaic, position: Vector, weight: float) -> bool:
    """Whether a new site would take the whole hole, which then need not be filled first."""
    patch, frame = mosaic.work.patch, mosaic.grid.frame
    point = nearest_image(frame, minus(position, load(patch.origin)))
    for i in range(patch.n_old):
        center = load(mosaic.tetrahedra[patch.old[i].tetrahedron].center)
        lever = minus(nearest_image(frame, minus(center, load(patch.origin))), point)
        if dot(lever, lever) - patch.old[i].power > weight - patch.margin:
            return False
    return True


@kernel
def fill_hole(mosaic: Mosaic) -> bool:
    """Triangulate the hole of a star from its rim inwards. False if that is too close to call."""
    patch, tetrahedra = mosaic.work.patch, mosaic.tetrahedra
    patch.n_openings = 1  # Number 0 ends the buckets' chains.
    for bucket in range(256):
        patch.buckets[bucket] = 0
    for i in range(patch.n_old):
        piece, own = patch.old[i], _origin_corner(patch.old[i])
        _open_or_close(patch, piece, own, tetrahedra[piece.tetrahedron].across[own], False)
    lanes.write(
        patch.lift, mosaic.work.n_touched, lanes.pack(math.inf, math.inf, math.inf, math.inf)
    )
    n_rim, i = patch.n_openings, 0
    while i + 1 < patch.n_openings:
        i += 1
        opening = patch.openings[i]
        if opening.across == _CLOSED:
            continue
        apex = _wrap(patch, opening, mosaic.work.n_touched)
        if apex == NONE or not _put_in(mosaic, opening, apex):
            return False
        piece = patch.new[patch.n_new - 1]
        for facet in range(4):
            own = 4 * piece.tetrahedron + facet
            match = i if facet == 3 else _open_or_close(patch, piece, facet, own, True)
            if match:
                _join(patch, tetrahedra, own, patch.openings[match].across, match < n_rim)
                patch.openings[match].across = _CLOSED
    return True


@inlined
def _open_or_close(patch: Record, piece: Record, facet: int, across: int, outward: bool) -> int:
    """The opening that has this facet's corners; or 0, having made it an opening itself.

    An opening is a facet with a tetrahedron, `across`, on its negative side and none on the other.
    """
    a = signed(piece.corners[FACETS[facet, 0]])
    b = signed(piece.corners[FACETS[facet, 1]])
    c = signed(piece.corners[FACETS[facet, 2]])
    key = min(a, b, c) << 20 | max(a, b, c) << 11 | (a + b + c)
    bucket = key * 0x9E3779B1 >> 28 & 255
    match = signed(patch.buckets[bucket] if outward else 0)
    while match:
        if patch.openings[match].key == key:
            return match
        match = signed(patch.openings[match].next)
    opening = patch.openings[patch.n_openings]
    opening.corners[0] = b if outward else a
    opening.corners[1] = a if outward else b
    opening.corners[2] = c
    opening.across, opening.key, opening.next = across, key, patch.buckets[bucket]
    patch.buckets[bucket] = patch.n_openings
    patch.n_openings += 1
    return 0


@inlined
def _wrap(patch: Record, opening: Record, n_points: int) -> int:
    """The point whose cell is met first along the opening's dual edge; NONE for a near tie."""
    ia, ib, ic = opening.corners[0], opening.corners[1], opening.corners[2]
    a, lift = point_of(patch, ia), patch.lift[ia]
    ab, ac = minus(point_of(patch, ib), a), minus(point_of(patch, ic), a)
    normal = cross(ab, ac)
    towards = minus(times(patch.lift[ib] - lift, ac), times(patch.lift[ic] - lift, ab))
    foot = times(1.0 / dot(normal, normal), cross(towards, normal))  # on the dual edge
    base, level, lowest = dot(normal, a), lift - dot(foot, a), 1e-4 * patch.flattest
    nearest = second = lanes.pack(math.inf, math.inf, math.inf, math.inf)
    apex = places = lanes.pack(1.0, 2.0, 3.0, 4.0)
    for j in range(1, n_points, 4):
        points = lanes.read(patch.x, j), lanes.read(patch.y, j), lanes.read(patch.z, j)
        height = dot(normal, points) - base
        distance = (lanes.read(patch.lift, j) - dot(foot, points) - level) / height
        distance = lanes.if_greater(height, lowest, distance, math.inf)
        apex = lanes.if_greater(nearest, distance, places, apex)
        second = lanes.smaller(second, lanes.larger(nearest, distance))
        nearest = lanes.smaller(nearest, distance)
        places = places + 4.0
    limit = least(nearest) + patch.margin / (1e7 * patch.flattest)
    winners = lanes.greater_bits(limit, nearest)
    if winners == 0 or winners & (winners - 1) or lanes.greater_bits(limit, second):
        return NONE
    return int(lanes.lane(apex, lanes.lowest_bit(winners)))


@kernel
def locate(mosaic: Mosaic, position: Vector, weight: float) -> int:
    """A tetrahedron at whose center a new site has the lower power, or NONE if its cell is empty.

    The excess of its power is linear on the convex lifted tessellation, so walking downhill from
    vertex to vertex cannot get stuck: this is the simplex method.
    """
    patch, tetrahedra, grid = mosaic.work.patch, mosaic.tetrahedra, mosaic.grid
    if patch.n_new:
        best = signed(patch.new[patch.n_new - 1].tetrahedron)
    else:
        block = block_at(grid.frame, position)
        while grid.blocks[block].first == NONE:
            block = block + 1 if block + 1 < len(grid.blocks) else 0
        best = signed(grid.sites[grid.blocks[block].first].tetrahedron)
    lowest, here = _excess(grid.frame, tetrahedra[best], position), NONE
    while best != here and lowest > weight - patch.margin:
        here = best
        for facet in range(4):
            other = signed(tetrahedra[here].across[facet] >> 2)
            excess = _excess(grid.frame, tetrahedra[other], position)
            best = other if excess < lowest else best
            lowest = min(lowest, excess)
    return best if lowest <= weight - patch.margin else NONE


@inlined
def _excess(frame: Record, tetrahedron: Record, position: Vector) -> float:
    """The weight above which a site at `position` takes this tetrahedron's center."""
    step = nearest_image(frame, minus(load(tetrahedron.center), position))
    return dot(step, step) - tetrahedron.power


@kernel
def insert(mosaic: Mosaic, site: int, seed: int, may_empty: bool) -> int:
    """Put a site in, from the tetrahedron that `locate` found or, for NONE, the star it covers."""
    patch, tetrahedra, frame = mosaic.work.patch, mosaic.tetrahedra, mosaic.grid.frame
    place = _admit(mosaic, site)
    if place == NONE:
        return DECLINED
    point, weight = point_of(patch, place), patch.weight[place]
    position, n, first_new = plus(load(patch.origin), point), patch.n_old, patch.n_new
    i, n_openings = 0 if seed == NONE else n, 0
    if seed != NONE:
        patch.n_old = n = _take_out(patch, tetrahedra, n, seed, place, True)
        if not _admit_corners(mosaic, patch.old[i]):
            return DECLINED
        center = plus(point, nearest_image(frame, minus(load(tetrahedra[seed].center), position)))
        for k in range(4):
            if not _is_short(frame, minus(point_of(patch, patch.old[i].corners[k]), center)):
                return DECLINED
    n_admitted = n
    while i < n:
        piece = patch.old[i]
        if n >= MAX_HOLE or (i >= n_admitted and not _admit_corners(mosaic, piece)):
            return DECLINED
        corners, across, swallowed = piece.corners, tetrahedra[piece.tetrahedron].across, False
        for k in range(4):
            swallowed |= (patch.degree[corners[k]] == 0) & (corners[k] != 0)
        if swallowed and not may_empty:
            return EMPTIES_ANOTHER
        excess = _excess_around(mosaic, piece, point, position) - weight
        if lanes.greater_bits(patch.margin, lanes.magnitude(excess)):
            return DECLINED
        kept, taken = lanes.greater_bits(excess, 0.0), lanes.greater_bits(0.0, excess)
        for facet in range(4):
            opening = patch.openings[np.uint32(n_openings)]
            for k in range(3):
                opening.corners[k] = corners[FACETS[facet, k]]
            opening.across = across[facet]
            n_openings += kept >> facet & 1
            _fetch_beyond(mosaic, across[facet])
            n = _take_out(
                patch,
                tetrahedra,
                n,
                across[facet] >> 2,
                corners[facet ^ 1],
                taken >> facet & 1 == 1,
            )
        patch.n_old = n
        i += 1
    for i in range(n_openings):
        opening = patch.openings[i]
        if not _put_in(mosaic, opening, place):
            return DECLINED
        own = 4 * patch.new[patch.n_new - 1].tetrahedron
        _join(patch, tetrahedra, own + 3, opening.across, True)
        for k in range(3):
            patch.owner[opening.corners[(k + 1) % 3], opening.corners[(k + 2) % 3]] = own + k
    for i in range(first_new, patch.n_new):
        piece = patch.new[i]
        for k in range(3):
            twin = patch.owner[piece.corners[(k + 2) % 3], piece.corners[(k + 1) % 3]]
            tetrahedra[piece.tetrahedron].across[k] = twin
    return DONE


@inlined
def _excess_around(mosaic: Mosaic, piece: Record, point: Vector, position: Vector) -> Lanes:
    """`_excess` for the four neighbours of a piece; NaN for those already out.

    Each center is reached through a shared corner, to be sure of its periodic image.
    """
    patch, tetrahedra, frame = mosaic.work.patch, mosaic.tetrahedra, mosaic.grid.frame
    across, corners = tetrahedra[piece.tetrahedron].across, piece.corners
    a, b = tetrahedra[across[0] >> 2], tetrahedra[across[1] >> 2]
    c, d = tetrahedra[across[2] >> 2], tetrahedra[across[3] >> 2]
    first, second = (
        minus(point_of(patch, corners[1]), point),
        minus(point_of(patch, corners[0]), point),
    )
    excess = 0.0 - lanes.pack(a.power, b.power, c.power, d.power)
    for axis in range(3):
        lever = (
            lanes.pack(a.center[axis], b.center[axis], c.center[axis], d.center[axis])
            - position[axis]
        )
        from_corner = lever - lanes.pack(first[axis], second[axis], first[axis], first[axis])
        lever = lever - frame.sides[axis] * lanes.rounded(from_corner * frame.per_side[axis])
        excess = excess + lever * lever
    return excess


@kernel
def _admit(mosaic: Mosaic, site: int) -> int:
    """Add an untouched site to the patch. Returns its place, or NONE if the patch is full."""
    patch, own = mosaic.work.patch, mosaic.grid.sites[site]
    if mosaic.work.n_touched == MAX_PATCH:
        return NONE
    place = touch(mosaic, site)
    lanes.prefetch(mosaic.links, mosaic.cells[site].start)
    lanes.prefetch(mosaic.cells[site].values, 9)
    point = nearest_image(mosaic.grid.frame, minus(load(own.position), load(patch.origin)))
    patch.x[place], patch.y[place], patch.z[place] = point
    patch.small &= _is_short(mosaic.grid.frame, times(2.0, point))
    patch.weight[place] = own.weight
    patch.lift[place] = 0.5 * (dot(point, point) - own.weight)
    patch.degree[place] = max(2 * mosaic.cells[site].count - 4, 0)
    return place


@inlined
def _is_short(frame: Record, step: Vector) -> bool:
    return (
        (abs(step[0]) < 0.499 * frame.sides[0])
        & (abs(step[1]) < 0.499 * frame.sides[1])
        & (abs(step[2]) < 0.499 * frame.sides[2])
    )


@inlined
def _take_out(
    patch: Record, tetrahedra: np.ndarray, n: int, index: int, near: int, wanted: bool
) -> int:
    """Make a tetrahedron beside the place `near` piece n of the hole, if wanted. Returns the new n.

    Without a branch, because no processor could predict it.
    """
    piece, tetrahedron = patch.old[np.uint32(n)], tetrahedra[np.uint32(index)]
    piece.tetrahedron, piece.near, piece.power = index, near, tetrahedron.power
    for facet in range(4):
        lanes.prefetch(tetrahedra, tetrahedron.across[facet] >> 2)
    tetrahedron.power *= _KEEP_OR_MARK[np.uint8(wanted)]
    return n + wanted


@inlined
def _admit_corners(mosaic: Mosaic, piece: Record) -> bool:
    """Find the places of a piece's corners. False if they do not fit in the patch."""
    patch, corners = mosaic.work.patch, mosaic.tetrahedra[piece.tetrahedron].corners
    for k in range(4):
        place = signed(mosaic.cells[corners[k]].place)
        if place == NONE:
            place = _admit(mosaic, corners[k])
            if place == NONE:
                return False
        piece.corners[k] = place
        patch.degree[np.uint32(place)] -= 1
    for k in range(0 if patch.small else 4):
        step = minus(point_of(patch, piece.corners[k]), point_of(patch, piece.near))
        if not _is_short(mosaic.grid.frame, step):
            return False
    return True


@inlined
def _put_in(mosaic: Mosaic, opening: Record, apex: int) -> bool:
    """Make the tetrahedron over an opening. False if it is too flat or too long."""
    work, patch, frame = mosaic.work, mosaic.work.patch, mosaic.grid.frame
    ia, ib, ic = opening.corners[0], opening.corners[1], opening.corners[2]
    top, lift = point_of(patch, apex), patch.lift[apex]
    a, b = minus(point_of(patch, ia), top), minus(point_of(patch, ib), top)
    c = minus(point_of(patch, ic), top)
    determinant = dot(cross(b, c), a)
    short = patch.small or (_is_short(frame, a) & _is_short(frame, b) & _is_short(frame, c))
    if not (short & (determinant < -patch.flattest) & (patch.n_new < MAX_HOLE)):
        return False
    center = plus(
        times(patch.lift[ia] - lift, cross(b, c)),
        cross(a, minus(times(patch.lift[ic] - lift, b), times(patch.lift[ib] - lift, c))),
    )
    center = times(1.0 / determinant, center)
    piece = patch.new[patch.n_new]
    patch.n_new += 1
    piece.tetrahedron = mosaic.spare_tetrahedra[work.n_spare_tetrahedra - patch.n_new]
    tetrahedron = mosaic.tetrahedra[piece.tetrahedron]
    for k in range(4):
        place = np.uint16(opening.corners[k] if k < 3 else apex)
        piece.corners[k] = place
        tetrahedron.corners[k] = mosaic.touched[place]
        patch.degree[place] += 1
    store(tetrahedron.center, plus(load(patch.origin), center))
    tetrahedron.power = dot(minus(center, top), minus(center, top)) - patch.weight[apex]
    return True


@inlined
def _join(patch: Record, tetrahedra: np.ndarray, own: int, across: int, on_rim: bool) -> None:
    """Make two facets each other's `across`, noting what the rim of the hole pointed to."""
    patch.rewired[patch.n_rewired, 0] = across
    patch.rewired[patch.n_rewired, 1] = tetrahedra[across >> 2].across[across & 3]
    patch.n_rewired += on_rim
    tetrahedra[own >> 2].across[own & 3] = across
    tetrahedra[across >> 2].across[across & 3] = own


@kernel
def undo(patch: Record, tetrahedra: np.ndarray) -> None:
    for i in range(patch.n_rewired - 1, -1, -1):
        facet = patch.rewired[i, 0]
        tetrahedra[facet >> 2].across[facet & 3] = patch.rewired[i, 1]
    for i in range(patch.n_old):
        tetrahedra[patch.old[i].tetrahedron].power = patch.old[i].power


@kernel
def commit(mosaic: Mosaic) -> None:
    work, patch = mosaic.work, mosaic.work.patch
    for i in range(patch.n_new):
        tetrahedron = mosaic.tetrahedra[patch.new[i].tetrahedron]
        if not math.isnan(tetrahedron.power):
            for k in range(4):
                mosaic.grid.sites[tetrahedron.corners[k]].tetrahedron = patch.new[i].tetrahedron
    work.n_spare_tetrahedra -= patch.n_new
    for i in range(patch.n_old):
        mosaic.spare_tetrahedra[work.n_spare_tetrahedra] = patch.old[i].tetrahedron
        work.n_spare_tetrahedra += 1
