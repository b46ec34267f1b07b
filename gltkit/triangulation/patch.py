"""The part of the triangulation under change: its places, its pieces, and how to undo it."""

import math

import numpy as np

from gltkit._jit import Record, inlined, kernel, lanes
from gltkit.geometry.grid import NONE
from gltkit.geometry.vectors import Vector, dot, load, minus, plus, store, times
from gltkit.triangulation.state import (
    AFTER,
    BEFORE,
    HALF,
    HOME,
    IMAGE,
    N_WALLS,
    POWER,
    SITE_SHIFT,
    UNTOUCHED,
    Triangulation,
    periods_in,
    tilted,
)


@inlined
def point_of(patch: Record, place: int) -> Vector:
    return load(patch.exact[place])


@inlined
def is_short(work: Record, step: Vector) -> bool:
    """Whether a step is plainly its own nearest image."""
    half = work.half
    return (abs(step[0]) < half[0]) & (abs(step[1]) < half[1]) & (abs(step[2]) < half[2])


@inlined
def long_bits(work: Record, step: Vector) -> int:
    """Which of four steps are not."""
    return (
        lanes.greater_bits(lanes.magnitude(step[0]), work.half[0])
        | lanes.greater_bits(lanes.magnitude(step[1]), work.half[1])
        | lanes.greater_bits(lanes.magnitude(step[2]), work.half[2])
    )


@inlined
def periods_in_four(frame: Record, step: Vector) -> Vector:
    """`periods_in` for four steps."""
    per, rounded = frame.per_period, lanes.rounded
    return rounded(step[0] * per[0]), rounded(step[1] * per[1]), rounded(step[2] * per[2])


@inlined
def shift_to_nearest(frame: Record, step: Vector) -> int:
    """What to add to a node at the end of a step, to get the image at the end of the shortest."""
    periods = periods_in(frame, step)
    return -int(periods[0] + 8.0 * periods[1] + 64.0 * periods[2])


@inlined
def place_of(tri: Triangulation, node: int) -> int:
    """A node's place. If the patch is full, any place: `work.full` then voids the change."""
    place = tri.cells[node >> SITE_SHIFT].place
    if place == NONE or tri.patch.nodes[place] != node:
        place = _admit(tri, node)
    return place


@kernel
def _admit(tri: Triangulation, node: int) -> int:
    work, patch, site = tri.work, tri.patch, node >> SITE_SHIFT
    cell = tri.cells[site]
    place = cell.place
    while place != NONE:
        if patch.nodes[place] == node:
            return place
        place = patch.twins[place]
    place = work.n_places
    work.full |= place + 5 >= len(patch.nodes)  # Early, so that the piece at hand still fits.
    if place == len(patch.nodes):
        return 0
    work.n_places += 1
    patch.nodes[place], patch.twins[place] = node, NONE
    point = plus(minus(cell.position, work.origin), work.shifts[node & IMAGE])
    lift = 0.5 * (dot(point, tilted(work.stretch, work.skew, point)) - cell.weight)
    _set_place(patch, place, point, 0.5 * (dot(point, point) - cell.weight))
    patch.real[place], patch.lift[place] = 1.0, math.inf if site == work.removed else lift
    if cell.place == NONE:
        draft = patch.drafts[work.n_touched]
        draft.degree, draft.tetrahedron = cell.degree, cell.tetrahedron
        cell.place = place
        touch(tri, site)
        work.n_drafted = work.n_touched
        lanes.prefetch(tri.links, cell.start)
        lanes.prefetch(cell.values, 4)
        lanes.prefetch(cell.values, 12)
    else:
        patch.twins[place], patch.twins[cell.place] = patch.twins[cell.place], place
        work.has_twins = True
    return place


@inlined
def _set_place(patch: Record, place: int, point: Vector, lift: float) -> None:
    patch.x[place], patch.y[place], patch.z[place] = point
    lanes.write(patch.exact[place], 0, lanes.pack(point[0], point[1], point[2], lift))


@inlined
def begin(tri: Triangulation, origin: Vector) -> None:
    """Start a patch. It has the walls, if there are any, from the start."""
    work, patch = tri.work, tri.patch
    store(work.origin, origin)
    work.n_places = 0 if tri.frame.periodic else N_WALLS
    for place in range(work.n_places):
        wall = tri.cells[place]
        normal, wall.place, wall.degree = load(wall.position), place, UNTOUCHED
        _set_place(patch, place, normal, wall.weight - dot(normal, origin))
        patch.lift[place] = wall.weight - dot(normal, tilted(work.stretch, work.skew, origin))
        patch.nodes[place], patch.twins[place], patch.real[place] = (
            place << SITE_SHIFT | HOME,
            NONE,
            0.0,
        )


@inlined
def touch(tri: Triangulation, site: int) -> None:
    """Count a cell among the touched ones, unless it is, or is a wall."""
    cell, work = tri.cells[site], tri.work
    if cell.slot == UNTOUCHED:
        cell.slot, tri.touched[work.n_touched] = work.n_touched, site
        work.n_touched += 1


@inlined
def take_out(tri: Triangulation, n: int, index: int, wanted: bool) -> int:
    """Make a tetrahedron piece n of the hole, if wanted and not yet out. Returns the new n.

    Without a branch, because no processor could predict it.
    """
    piece, tetrahedron = tri.patch.out[n], tri.tetrahedra[index]
    center = lanes.read(tetrahedron.center, 0)
    power = lanes.lane(center, POWER)
    piece.tetrahedron, piece.value = index, power
    taken = wanted & (power == power)
    # As a whole, because reading four numbers at once is slow just after one was written.
    lanes.write(tetrahedron.center, 0, center * lanes.read(tri.work.keep_or_mark, 4 * taken))
    return n + taken


@inlined
def fetch_around(tri: Triangulation, index: int) -> None:
    """Start to fetch what lies beyond a piece's neighbours, which the patch may soon need."""
    for facet in range(4 if tri.work.n_cells > 1200 else 0):
        across = tri.tetrahedra[index].across[facet]
        beyond = tri.tetrahedra[across >> 2]
        lanes.prefetch(tri.cells, beyond.corners[across & 3] >> SITE_SHIFT)
        for k in range(4):
            lanes.prefetch(tri.tetrahedra, beyond.across[k] >> 2)


@inlined
def place_corners(tri: Triangulation, piece: Record, position: Vector) -> None:
    """Place the image of a piece that is nearest to `position`."""
    work, tetrahedron = tri.work, tri.tetrahedra[piece.tetrahedron]
    lever = lanes.read(tetrahedron.center, 0) - lanes.pack(
        position[0], position[1], position[2], 0.0
    )
    periods = lanes.rounded(lever * lanes.read(work.per_period, 0))
    shift = -int(
        lanes.lane(periods, 0) + 8.0 * lanes.lane(periods, 1) + 64.0 * lanes.lane(periods, 2)
    )
    off = lanes.magnitude(lever * lanes.read(work.per_period, 0) - periods)
    work.contact |= lanes.greater_bits(off, HALF) != 0
    for k in range(4):
        node = tetrahedron.corners[k] + shift
        piece.corners[k] = place_of(tri, node)
        tri.cells[node >> SITE_SHIFT].degree -= 1


@inlined
def put_in(tri: Triangulation, corners: tuple, base: int, hit: Vector) -> Vector:
    """Make a tetrahedron of four places. Returns the step from `base`, no wall, to its center.

    `hit` is the center times the metric's matrix, since that is what linear equations give.
    """
    work, patch = tri.work, tri.patch
    piece = patch.new[work.n_new]
    work.n_new += 1
    piece.tetrahedron = tri.spare_tetrahedra[work.n_spare_tetrahedra - work.n_new]
    tetrahedron = tri.tetrahedra[piece.tetrahedron]
    for k in range(4):
        piece.corners[k], tetrahedron.corners[k] = corners[k], patch.nodes[corners[k]]
    center = minus(times(2.0, hit), tilted(work.stretch, work.skew, hit))
    lever = minus(center, point_of(patch, base))
    weight = tri.cells[patch.nodes[base] >> SITE_SHIFT].weight
    power = dot(lever, tilted(work.stretch, work.skew, lever)) - weight
    x, y, z = plus(work.origin, center)
    lanes.write(tetrahedron.center, 0, lanes.pack(x, y, z, power))
    return lever


@inlined
def enrol(tri: Triangulation, index: int) -> None:
    """Give a new tetrahedron to its four cells."""
    for k in range(4):
        cell = tri.cells[tri.tetrahedra[index].corners[k] >> SITE_SHIFT]
        cell.degree, cell.tetrahedron = cell.degree + 1, index


@inlined
def join(tri: Triangulation, own: int, across: int, on_rim: bool) -> None:
    """Make two facets each other's `across`, noting what the rim of the hole pointed to."""
    entry, theirs = tri.patch.rewired[tri.work.n_rewired], tri.tetrahedra[across >> 2].across
    entry[0], entry[1] = across, theirs[across & 3]
    tri.work.n_rewired += on_rim
    tri.tetrahedra[own >> 2].across[own & 3] = across
    theirs[across & 3] = own


@kernel
def list_changed(tri: Triangulation) -> None:
    """List the pieces that stay out or in. A move takes out most of what it has just put in."""
    work, patch, marks, n = tri.work, tri.patch, tri.marks, 0
    for i in range(work.n_new):
        index = patch.new[i].tetrahedron
        marks[index] = 1
        _copy_piece(patch.changed[n], patch.new[i], AFTER)
        n += not math.isnan(tri.tetrahedra[index].center[POWER])
    for i in range(work.n_out):
        _copy_piece(patch.changed[n], patch.out[i], BEFORE)
        n += 1 - marks[patch.out[i].tetrahedron]
    for i in range(work.n_new):
        marks[patch.new[i].tetrahedron] = 0
    work.n_changed = n


@inlined
def _copy_piece(to: Record, piece: Record, when: int) -> None:
    """With its corners in falling order, so walls come last. Each swap turns it inside out."""
    a, b, c, d = piece.corners[0], piece.corners[1], piece.corners[2], piece.corners[3]
    turned = (a < b) ^ (a < c) ^ (a < d) ^ (b < c) ^ (b < d) ^ (c < d)
    a, b, c, d = max(a, b), min(a, b), max(c, d), min(c, d)
    a, b, c, d = max(a, c), max(b, d), min(a, c), min(b, d)
    to.corners[0], to.corners[1], to.corners[2], to.corners[3] = a, max(b, c), min(b, c), d
    to.tetrahedron, to.when, to.value = piece.tetrahedron, when, 1 - 2 * (turned ^ (when == BEFORE))


@kernel
def exchange_tetrahedra(tri: Triangulation) -> None:
    """Undo the change, or do it again."""
    work, patch = tri.work, tri.patch
    for i in range(work.n_rewired):
        entry = patch.rewired[i if work.undone else work.n_rewired - 1 - i]
        across = tri.tetrahedra[entry[0] >> 2].across
        across[entry[0] & 3], entry[1] = entry[1], across[entry[0] & 3]
    for i in range(work.n_out):
        piece = patch.out[i]
        tri.tetrahedra[piece.tetrahedron].center[POWER] = math.nan if work.undone else piece.value
    work.undone = not work.undone


@kernel
def commit_tetrahedra(tri: Triangulation) -> None:
    work, patch = tri.work, tri.patch
    work.n_spare_tetrahedra -= work.n_new
    for i in range(work.n_out):
        tri.spare_tetrahedra[work.n_spare_tetrahedra] = patch.out[i].tetrahedron
        work.n_spare_tetrahedra += 1
    work.recent = patch.new[work.n_new - 1].tetrahedron if work.n_new else 0


@kernel
def release(tri: Triangulation) -> None:
    """Forget which cells were touched."""
    work = tri.work
    for slot in range(work.n_touched):
        cell = tri.cells[tri.touched[slot]]
        cell.slot, cell.place = UNTOUCHED, NONE
    work.n_touched = work.n_drafted = work.n_places = work.n_out = work.n_new = work.n_rewired = 0
    work.has_twins = work.tied = work.measured = work.undone = False


@inlined
def corners_at(tri: Triangulation, index: int, site: int) -> int:
    """Bit k says whether corner k of a tetrahedron is an image of this site."""
    bits = 0
    for k in range(4):
        bits |= (tri.tetrahedra[index].corners[k] >> SITE_SHIFT == site) << k
    return bits


@inlined
def shift_across(tri: Triangulation, facet: int) -> int:
    """What to add to the nodes of the tetrahedron across a facet, to make the shared ones agree."""
    own = tri.tetrahedra[facet >> 2]
    across = own.across[facet & 3]
    other = tri.tetrahedra[across >> 2]
    surplus = other.corners[across & 3] - own.corners[facet & 3]
    for k in range(4):
        surplus += own.corners[k] - other.corners[k]
    return surplus // 3


@inlined
def find(keys: np.ndarray, start: int, end: int, key: int) -> int:
    """Where a key stands from `start` on: at or past `end` if nowhere. Sixteen more are read."""
    while start < end:
        matches = lanes.equal_bits(keys, start, key)
        if matches:
            return start + lanes.lowest_bit(matches)
        start += 16
    return end
