"""Close a hole in the triangulation.

An *opening* is a facet with a tetrahedron, `across`, on its negative side and none on the other.
Usually a new site sees the whole rim of its hole, and a cone from it does. Every other hole is
closed by gift wrapping: an opening is an edge of the tessellation, which is followed until it meets
a fourth cell. That also works where the hole reaches around the box to itself.
"""

import math

from gltkit._jit import Record, inlined, kernel, lanes
from gltkit._jit.lanes import greater_bits, pack, read
from gltkit.geometry.grid import NONE
from gltkit.geometry.vectors import (
    Vector,
    cross,
    dot,
    least,
    load,
    minus,
    plus,
    store,
    taxicab,
    times,
)
from gltkit.triangulation.patch import (
    enrol,
    is_short,
    join,
    long_bits,
    periods_in_four,
    place_of,
    point_of,
    put_in,
    shift_to_nearest,
)
from gltkit.triangulation.state import (
    FACETS,
    N_WALLS,
    POWER,
    SITE_SHIFT,
    Triangulation,
    less_periods,
    nearest_image,
    tilted,
)

_CLOSED, _SEED = -1, -2  # in place of an opening's `across`


@inlined
def _from(patch: Record, base: int, place: int) -> tuple[Vector, float]:
    """The plane between two places: the points with dot(step, hit) = level."""
    real = patch.real[place]
    step = minus(point_of(patch, place), times(real, point_of(patch, base)))
    return step, patch.lift[place] - real * patch.lift[base]


@inlined
def _facet_of(piece: Record, facet: int) -> tuple[int, int, int]:
    corners, order = piece.corners, FACETS >> 6 * facet
    return corners[order & 3], corners[order >> 2 & 3], corners[order >> 4 & 3]


@kernel
def fill_with_cone(tri: Triangulation, apex: int) -> bool:
    """Join every opening to `apex`. False, with nothing changed, if the hole needs wrapping."""
    work, patch, sound = tri.work, tri.patch, True
    first, width = work.n_new, len(patch.nodes)
    if first + work.n_openings > len(patch.new):
        work.full = True
        return True
    for i in range(work.n_openings):
        opening = patch.openings[i]
        piece, facet = patch.out[opening.key >> 2], opening.key & 3
        p, q, r = _facet_of(piece, facet)
        opening.across = tri.tetrahedra[piece.tetrahedron].across[facet]
        (a, level_a), (b, level_b), (c, level_c) = (
            _from(patch, apex, p),
            _from(patch, apex, q),
            _from(patch, apex, r),
        )
        normal = cross(b, c)
        determinant = dot(normal, a)
        hit = plus(times(level_a, normal), cross(a, minus(times(level_c, b), times(level_b, c))))
        lever = put_in(tri, (p, q, r, apex), apex, times(1.0 / determinant, hit))
        # Wrapping places the center of a flat tetrahedron more exactly.
        flat = determinant * determinant < 1e-10 * dot(normal, normal) * dot(a, a)
        sound &= (determinant < 0.0) & is_short(work, lever) & (not flat)
    if not sound:
        work.n_new = first
        return False
    for i in range(work.n_openings):
        corners, index = patch.new[first + i].corners, patch.new[first + i].tetrahedron
        enrol(tri, index)
        join(tri, 4 * index + 3, patch.openings[i].across, True)
        for k in range(3):
            patch.owner[corners[(k + 1) % 3] * width + corners[(k + 2) % 3]] = 4 * index + k
    for i in range(work.n_openings):
        corners, index = patch.new[first + i].corners, patch.new[first + i].tetrahedron
        for k in range(3):
            twin = patch.owner[corners[(k + 2) % 3] * width + corners[(k + 1) % 3]]
            tri.tetrahedra[index].across[k] = twin
    return True


@kernel
def fill_by_wrapping(tri: Triangulation, first: int) -> bool:
    """Close the hole of the pieces from `first` on. False if rounding keeps it from closing."""
    work, patch = tri.work, tri.patch
    work.n_openings = 1  # Number 0 ends the buckets' chains.
    for bucket in range(256):
        work.buckets[bucket] = 0
    for i in range(first, work.n_out):
        piece, rim = patch.out[i], 0
        across = tri.tetrahedra[piece.tetrahedron].across
        for facet in range(4):
            rim |= (tri.tetrahedra[across[facet] >> 2].center[POWER] > -math.inf) << facet
        while rim:
            facet, rim = lanes.lowest_bit(rim), rim & rim - 1
            _open_or_match(tri, piece, facet, across[facet], False)
    n_rim, i, n_before = work.n_openings, 0, work.n_new
    if n_rim == 1 and not _open_first_edge(tri):
        return False
    while i + 1 < work.n_openings:
        i += 1
        opening = patch.openings[i]
        if opening.across == _CLOSED:
            continue
        work.full |= work.n_new == len(patch.new)
        if work.full or work.n_new > n_before + work.n_places**2 or not _wrap(tri, opening):
            return False
        piece = patch.new[work.n_new - 1]
        enrol(tri, piece.tetrahedron)
        for facet in range(4):
            own, match = 4 * piece.tetrahedron + facet, i
            if facet < 3 or opening.across == _SEED:
                match = _open_or_match(tri, piece, facet, own, True)
            if match:
                if patch.openings[match].across < 0:
                    return False
                join(tri, own, patch.openings[match].across, match < n_rim)
                patch.openings[match].across = _CLOSED
    return not work.full


@inlined
def _open_or_match(
    tri: Triangulation, piece: Record, facet: int, across: int, outward: bool
) -> int:
    """The opening that is this facet or an image of it; or 0, having made it an opening itself."""
    work, patch = tri.work, tri.patch
    a, b, c = _facet_of(piece, facet)
    if not tri.frame.periodic and max(max(a, b), c) < N_WALLS:
        tri.tetrahedra[across >> 2].across[across & 3] = 0  # A corner of the box
        return 0
    p, q, r = int(patch.nodes[a]), int(patch.nodes[b]), int(patch.nodes[c])
    low, high = min(min(p, q), r), max(max(p, q), r)
    # The lowest node's site, and the other two as seen from it: the same for every image.
    site, middle, high = low >> SITE_SHIFT, p + q + r - 2 * low - high, high - low
    key, bucket = middle << 31 | high, (site * 0x9E37 + middle * 0x79B1 + high * 0xC2B3) >> 9 & 255
    match = work.buckets[bucket] if outward else 0
    while match:
        if patch.openings[match].key == key and patch.openings[match].site == site:
            return match
        match = patch.openings[match].next
    opening = patch.openings[work.n_openings]
    opening.corners[0], opening.corners[1] = (b, a) if outward else (a, b)
    opening.corners[2] = c
    opening.across, opening.site, opening.key = across, site, key
    opening.next, work.buckets[bucket] = work.buckets[bucket], work.n_openings
    work.n_openings += 1
    return 0


@inlined
def _open_first_edge(tri: Triangulation) -> bool:
    """With no rim to start from: go from the heaviest site to a face of its cell, then an edge."""
    work, patch, base, heaviest = tri.work, tri.patch, 0, -math.inf
    for slot in range(work.n_touched):
        cell = tri.cells[tri.touched[slot]]
        if cell.weight > heaviest and tri.touched[slot] != work.removed:
            base, heaviest = cell.place, cell.weight
    one = times(tri.frame.spacing, (0.3719, -0.8123, 0.4493))
    other = times(tri.frame.spacing, (0.7211, 0.1307, -0.6803))
    store(work.hit, tilted(work.stretch, work.skew, point_of(patch, base)))
    opening, work.tied, work.n_openings = patch.openings[1], True, 2
    opening.corners[0], opening.across = base, _SEED
    for k in range(1, 3):
        opening.corners[k] = _follow(tri, base, load(work.hit), one, other)
        if opening.corners[k] == NONE:
            return False
        other = _from(patch, base, opening.corners[k])[0]
    return True


@inlined
def _wrap(tri: Triangulation, opening: Record) -> bool:
    """Put in the tetrahedron over an opening."""
    work, patch, corners = tri.work, tri.patch, opening.corners
    while patch.real[corners[0]] == 0.0:
        corners[0], corners[1], corners[2] = corners[1], corners[2], corners[0]
    if work.contact:  # Take the image near the origin, or the hole might wander from box to box.
        shift = shift_to_nearest(tri.frame, point_of(patch, corners[0]))
        for k in range(3 if shift else 0):
            corners[k] = place_of(tri, patch.nodes[corners[k]] + shift)
    (ab, level_b), (ac, level_c) = (
        _from(patch, corners[0], corners[1]),
        _from(patch, corners[0], corners[2]),
    )
    normal = cross(ab, ac)
    towards = minus(times(level_b, ac), times(level_c, ab))
    foot = times(1.0 / dot(normal, normal), cross(towards, normal))
    apex = _follow(tri, corners[0], foot, ab, ac)
    if apex == NONE:
        return False
    put_in(tri, (corners[0], corners[1], corners[2], apex), corners[0], load(work.hit))
    return True


@kernel
def _follow(tri: Triangulation, base: int, foot: Vector, one: Vector, other: Vector) -> int:
    """The place at whose cell a line leaves that of `base`, or NONE. It does so at `work.hit`.

    The line runs through `foot`, along the cross product of the two vectors.
    """
    work, patch, direction = tri.work, tri.patch, cross(one, other)
    a = point_of(patch, base)
    offset, level = dot(direction, a), patch.lift[base] - dot(foot, a)
    lowest = 4e-15 * taxicab(one) * taxicab(other) * (taxicab(one) + taxicab(other) + taxicab(a))
    while True:
        n_places, apex = work.n_places, NONE
        lanes.write(patch.lift, n_places, pack(math.inf, math.inf, math.inf, math.inf))
        nearest = second = pack(math.inf, math.inf, math.inf, math.inf)
        winner = places = pack(0.0, 1.0, 2.0, 3.0)
        for j in range(0, n_places, 4):
            points, real = (
                (read(patch.x, j), read(patch.y, j), read(patch.z, j)),
                read(patch.real, j),
            )
            height = dot(direction, points) - real * offset
            distance = (read(patch.lift, j) - dot(foot, points) - real * level) / height
            distance = lanes.if_greater(height, lowest, distance, math.inf)
            winner = lanes.if_greater(nearest, distance, places, winner)
            second = lanes.smaller(second, lanes.larger(nearest, distance))
            nearest = lanes.smaller(nearest, distance)
            places = places + 4.0
        shortest, lever = least(nearest), direction
        if shortest < math.inf:
            apex = int(lanes.lane(winner, lanes.lowest_bit(~greater_bits(nearest, shortest))))
            store(work.hit, plus(foot, times(shortest, direction)))
            lever = minus(work.hit, a)
        if work.contact and tri.frame.periodic:
            _admit_rivals(tri, base, lever, apex == NONE)
        if work.n_places == n_places:
            tie = work.tie_floor + work.tie_per_square * dot(lever, lever)
            limit = shortest + 2.0 * tie / taxicab(direction)
            close = greater_bits(limit, nearest)
            work.tied |= (close & (close - 1) != 0) | (greater_bits(limit, second) != 0)
            return apex


@kernel
def _admit_rivals(tri: Triangulation, base: int, lever: Vector, endless: bool) -> None:
    """Admit the images that could come before the vertex at `lever` from `base`."""
    work, patch, frame, axis = tri.work, tri.patch, tri.frame, 0
    per = frame.per_period
    for k in range(1, 3):
        axis = k if abs(lever[k]) * per[k] > abs(lever[axis]) * per[axis] else axis
    if endless or abs(lever[axis]) * per[axis] > 0.501:  # Its own next image certainly does.
        place_of(tri, patch.nodes[base] + ((1 if lever[axis] > 0.0 else -1) << 3 * axis))
        return
    center = load(work.hit)
    slack = 1e3 * work.tilt * (dot(frame.sides, frame.sides) + dot(center, center))
    limit = dot(lever, lever) + 2.0 * patch.lift[base] + slack
    limit -= dot(point_of(patch, base), point_of(patch, base))
    n_places = work.n_places
    for j in range(0, n_places, 4):
        points = read(patch.x, j), read(patch.y, j), read(patch.z, j)
        step = minus(points, center)
        periods = periods_in_four(frame, step)
        step = less_periods(step, frame.sides, periods)
        power = dot(step, step) + 2.0 * read(patch.lift, j) - dot(points, points)
        # Those at hand have been tried, unless the next image is as near.
        elsewhere = greater_bits(dot(periods, periods), 0.0) | long_bits(work, step)
        rivals = greater_bits(limit, power) & elsewhere & (1 << min(n_places - j, 4)) - 1
        while rivals:
            _admit_nearest(tri, j + lanes.lowest_bit(rivals), center)
            rivals &= rivals - 1


@kernel
def _admit_nearest(tri: Triangulation, place: int, center: Vector) -> None:
    """Admit the image of a place that is nearest to `center`, and any that is nearly as near."""
    work, step = tri.work, minus(point_of(tri.patch, place), center)
    node = tri.patch.nodes[place] + shift_to_nearest(tri.frame, step)
    step, halfway = nearest_image(tri.frame, step), 0
    for axis in range(3):
        halfway |= (abs(step[axis]) > work.half[axis]) << axis
    axes = halfway
    while True:
        shift = 0
        for axis in range(3):
            shift += (axes >> axis & 1) * (-1 if step[axis] > 0.0 else 1) << 3 * axis
        place_of(tri, node + shift)
        if axes == 0:
            return
        axes = (axes - 1) & halfway
