"""Which tetrahedra a generator takes out, when it leaves and when it arrives.

One that leaves takes its own, its *star*. One that arrives takes those at whose center it has a
lower power than their corners. `filling` then closes the hole.
"""

import math

from gltkit._jit import Record, inlined, kernel, lanes
from gltkit._jit.lanes import Lanes, greater_bits, pack, read
from gltkit.geometry.characteristics import BARYCENTER
from gltkit.geometry.grid import NONE
from gltkit.geometry.vectors import Vector, dot, least, load, minus, plus, side_by_side, times
from gltkit.triangulation.filling import fill_by_wrapping, fill_with_cone
from gltkit.triangulation.patch import (
    begin,
    corners_at,
    fetch_around,
    is_short,
    long_bits,
    periods_in_four,
    place_corners,
    place_of,
    point_of,
    shift_to_nearest,
    take_out,
)
from gltkit.triangulation.state import (
    DONE,
    EMPTIES_ANOTHER,
    HOME,
    N_WALLS,
    NEEDS_ROOM,
    OWN_CELL_EMPTY,
    POWER,
    SITE_SHIFT,
    TOO_THIN,
    UNDECIDED,
    Triangulation,
    block_at,
    less_periods,
    nearest_image,
    tilted,
)


@kernel
def retriangulate(tri: Triangulation, removed: int, added: int, may_empty: bool) -> int:
    """Let one site leave, another arrive, or both. With `may_empty`, sites may lose their cells."""
    work = tri.work
    work.removed, work.added, work.contact = removed, added, False
    if work.n_spare_tetrahedra < len(tri.patch.new):
        return NEEDS_ROOM
    begin(tri, load(tri.cells[added if removed == NONE else removed].position))
    status = _replace(tri, may_empty)
    for slot in range(work.n_touched if status == DONE and not may_empty else 0):
        site = tri.touched[slot]
        if tri.cells[site].degree == 0 and site != removed:
            status = EMPTIES_ANOTHER
    return NEEDS_ROOM if work.full else status


@inlined
def _replace(tri: Triangulation, may_empty: bool) -> int:
    work, newcomer = tri.work, tri.cells[max(tri.work.added, 0)]
    step, start = nearest_image(tri.frame, minus(newcomer.position, work.origin)), 0
    is_far = work.removed == NONE or dot(step, step) > tri.frame.spacing**2
    if work.added != NONE and work.recent and is_far:
        start, has_cell = _descend(tri, _tetrahedron_near(tri, load(newcomer.position)), newcomer)
        # Only the leaving of one of that tetrahedron's corners could make room for its cell.
        if not has_cell and not corners_at(tri, start, work.removed):
            if work.removed == NONE or not may_empty:
                return OWN_CELL_EMPTY
            work.added = NONE
    if work.removed == NONE:
        return _insert(tri, 0, start, may_empty)

    _take_out_star(tri, work.removed)
    if work.added != NONE and not work.contact and _covers_hole(tri, step, newcomer.weight):
        return _insert(tri, 0, 0, may_empty)
    if work.full or (work.n_cells > 1 and not fill_by_wrapping(tri, 0)):
        return UNDECIDED
    if work.added == NONE:
        return DONE
    if work.n_new == 0:  # The only site has left.
        return _insert(tri, work.n_out, 0, may_empty)
    if start == 0 or math.isnan(tri.tetrahedra[start].center[POWER]):
        start = tri.patch.new[work.n_new - 1].tetrahedron
    start, has_cell = _descend(tri, start, newcomer)
    if has_cell:
        return _insert(tri, work.n_out, start, may_empty)
    work.added = NONE
    return DONE if may_empty else OWN_CELL_EMPTY


@kernel
def _insert(tri: Triangulation, first: int, start: int, may_empty: bool) -> int:
    """Put the new site in. It takes the pieces from `first` on, and `start` unless that is 0."""
    work = tri.work
    shift = shift_to_nearest(tri.frame, minus(tri.cells[work.added].position, work.origin))
    apex = place_of(tri, (work.added << SITE_SHIFT | HOME) + shift)
    n_placed, work.contact = work.n_out, False
    if start:
        work.n_out = take_out(tri, work.n_out, start, True)
    status = _widen_hole(tri, first, n_placed, apex, may_empty)
    if status != DONE:
        return status
    work.contact |= work.n_out == first  # It is the only site.
    if work.full or (not work.contact and fill_with_cone(tri, apex)):
        return DONE
    work.contact = True
    return DONE if fill_by_wrapping(tri, first) else UNDECIDED


@inlined
def _take_out_star(tri: Triangulation, site: int) -> None:
    work, patch = tri.work, tri.patch
    place_of(tri, site << SITE_SHIFT | HOME)
    i, n = 0, take_out(tri, 0, tri.cells[site].tetrahedron, True)
    while i < n and not work.full:
        index = patch.out[i].tetrahedron
        place_corners(tri, patch.out[i], load(work.origin))
        own = corners_at(tri, index, site)
        fetch_around(tri, index)
        for facet in range(4):
            across = tri.tetrahedra[index].across[facet]
            n = take_out(tri, n, across >> 2, own & ~(1 << facet) != 0)
        i += 1
        work.full |= n + 6 > len(patch.out)
    work.n_out = n
    for i in range(n if work.has_twins and not work.full else 0):
        index = patch.out[i].tetrahedron
        beyond = tri.tetrahedra[index].across[lanes.lowest_bit(corners_at(tri, index, site))]
        work.contact |= math.isnan(tri.tetrahedra[beyond >> 2].center[POWER])


@inlined
def _covers_hole(tri: Triangulation, point: Vector, weight: float) -> bool:
    """Whether a new site would take the whole star, which then need not be filled first."""
    work = tri.work
    for i in range(work.n_out):
        piece = tri.patch.out[i]
        center = nearest_image(
            tri.frame, minus(tri.tetrahedra[piece.tetrahedron].center, work.origin)
        )
        lever = minus(center, point)
        square = dot(lever, tilted(work.stretch, work.skew, lever))
        if square - piece.value >= weight or not is_short(work, lever):
            return False
    return True


@inlined
def _tetrahedron_near(tri: Triangulation, position: Vector) -> int:
    home = block_at(tri.frame, position)
    for block in range(home, max(home - 8, -1), -1):
        if tri.blocks[block] != NONE:
            return tri.cells[tri.blocks[block]].tetrahedron
    return tri.work.recent


@kernel
def _descend(tri: Triangulation, start: int, newcomer: Record) -> tuple[int, bool]:
    """A tetrahedron that a new site takes, and True; or the one with the least excess, and False.

    The excess is linear on the convex lifted tessellation, so walking downhill from vertex to
    vertex cannot get stuck: this is the simplex method.
    """
    position, weight = load(newcomer.position), newcomer.weight
    lowest = _excess(tri, start, position)
    while lowest >= weight:
        excess, _ = _excess_around(tri, start, position)
        if not least(excess) < lowest:
            break
        lowest = least(excess)
        facet = lanes.lowest_bit(~greater_bits(excess, lowest))
        start = tri.tetrahedra[start].across[facet] >> 2
    return start, lowest < weight


@kernel
def _excess(tri: Triangulation, index: int, position: Vector) -> float:
    """The weight above which a site at `position`, or an image, takes a tetrahedron's center."""
    work, frame, tetrahedron = tri.work, tri.frame, tri.tetrahedra[index]
    step, square = nearest_image(frame, minus(tetrahedron.center, position)), math.inf
    # Half way between two images, the tilt decides which is the nearer.
    for axes in range(1 if is_short(work, step) else 8):
        periods = (
            math.copysign(1.0 * (axes & 1), step[0]),
            math.copysign(0.5 * (axes & 2), step[1]),
            math.copysign(0.25 * (axes & 4), step[2]),
        )
        other = less_periods(step, frame.sides, periods)
        square = min(square, dot(other, tilted(work.stretch, work.skew, other)))
    return square - tetrahedron.center[POWER]


@inlined
def _excess_around(tri: Triangulation, index: int, position: Vector) -> tuple[Lanes, Vector]:
    """`_excess` for the four neighbours, NaN for those that are out; and the steps to them."""
    work, across = tri.work, tri.tetrahedra[index].across
    a, b = tri.tetrahedra[across[0] >> 2], tri.tetrahedra[across[1] >> 2]
    c, d = tri.tetrahedra[across[2] >> 2], tri.tetrahedra[across[3] >> 2]
    x, y, z, power = lanes.transposed(
        read(a.center, 0), read(b.center, 0), read(c.center, 0), read(d.center, 0)
    )
    step = minus((x, y, z), position)
    step = less_periods(step, tri.frame.sides, periods_in_four(tri.frame, step))
    if long_bits(work, step):
        first, second = (
            _excess(tri, across[0] >> 2, position),
            _excess(tri, across[1] >> 2, position),
        )
        third, fourth = (
            _excess(tri, across[2] >> 2, position),
            _excess(tri, across[3] >> 2, position),
        )
        return pack(first, second, third, fourth), step
    return dot(step, tilted(work.stretch, work.skew, step)) - power, step


@inlined
def _widen_hole(tri: Triangulation, first: int, n_placed: int, apex: int, may_empty: bool) -> int:
    """Take out all that the site at `apex` takes, and list the facets of the rim.

    Each goes into the `key` of an opening, as 4 * piece + facet.

    Stops early if it is plain that another cell is lost, or left too thin.
    """
    work, patch = tri.work, tri.patch
    point, weight = point_of(patch, apex), tri.cells[work.added].weight
    position, i, n, n_openings = plus(work.origin, point), first, work.n_out, 0
    n_screened = 0
    work.full |= n + 6 > len(patch.out)
    while i < n and not work.full:
        piece = patch.out[i]
        if i >= n_placed:
            place_corners(tri, piece, position)
        while n_screened < work.n_places and not may_empty:
            width, n_screened = _width_left(tri, n_screened, apex), n_screened + 1
            if width < work.least_width:
                return TOO_THIN if width > 0.0 else EMPTIES_ANOTHER
        excess, step = _excess_around(tri, piece.tetrahedron, position)
        taken = greater_bits(weight, excess)
        kept = greater_bits(excess, -math.inf) & ~taken
        # A neighbour's image is the adjacent one if its center is near a corner that they share.
        one, other = point_of(patch, piece.corners[0]), point_of(patch, piece.corners[1])
        shared = minus(side_by_side(other, one, one, one), point)
        work.contact |= long_bits(work, minus(step, shared)) & ~kept != 0
        fetch_around(tri, piece.tetrahedron)
        across = tri.tetrahedra[piece.tetrahedron].across
        for facet in range(4):
            patch.openings[n_openings].key = 4 * i + facet
            n_openings += kept >> facet & 1
            n = take_out(tri, n, across[facet] >> 2, taken >> facet & 1 == 1)
        work.n_out, i = n, i + 1
        work.full |= n + 6 > len(patch.out)
    work.n_openings = n_openings
    return DONE


@inlined
def _width_left(tri: Triangulation, place: int, apex: int) -> float:
    """At most how far a cell would reach from its face with the new site; infinity if that is far.

    Most births under a hard core fail here, at a small part of the cost of making them.
    """
    work, patch, site = tri.work, tri.patch, tri.patch.nodes[place] >> SITE_SHIFT
    cell, own = tri.cells[site], point_of(patch, place)
    step = minus(point_of(patch, apex), own)
    level = patch.exact[apex, 3] - patch.exact[place, 3] - dot(own, step)
    values = cell.values  # Any point of the cell is a hint, so a stale barycenter does no harm.
    hint = level - dot(step, (values[BARYCENTER], values[BARYCENTER + 1], values[BARYCENTER + 2]))
    if hint > 0.0 or site < N_WALLS or site == work.removed or site == work.added:
        return math.inf
    per_length = 1.0 / math.sqrt(dot(step, step))
    return _farthest_behind(tri, site, times(per_length, step), per_length * level)


@kernel
def _farthest_behind(tri: Triangulation, site: int, normal: Vector, offset: float) -> float:
    """Climb from vertex to vertex of a cell, away from a plane, until `least_width` is passed."""
    work, position = tri.work, load(tri.cells[site].position)
    best, farthest, here = tri.cells[site].tetrahedron, -math.inf, NONE
    while best != here and farthest < work.least_width:
        here = best
        own = corners_at(tri, here, site)
        for facet in range(4):
            other = here if own >> facet & 1 else tri.tetrahedra[here].across[facet] >> 2
            vertex = nearest_image(tri.frame, minus(tri.tetrahedra[other].center, position))
            depth = offset - dot(normal, vertex) if is_short(work, vertex) else math.inf
            best, farthest = other if depth > farthest else best, max(farthest, depth)
    return farthest + work.tie_floor
