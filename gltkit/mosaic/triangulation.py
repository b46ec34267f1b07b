"""Remove and insert a point of the periodic regular (weighted Delaunay) triangulation.

Each tetrahedron is a vertex of the tessellation, and each edge a face. A new point takes out the
tetrahedra at whose center it has the lower power, and joins the facets of that hole. A removed
point leaves its own tetrahedra as the hole, which is filled facet by facet (gift wrapping).

All edges stay shorter than half the box along each axis, so the nearest image of a neighbour is
the right one and no periodic offsets are stored.
"""

import math

import numpy as np

from gltkit._jit import Record, kernel
from gltkit.geometry.grid import NONE, block_at, nearest_image
from gltkit.geometry.vectors import Vector, cross, dot, load, minus, plus, store, times
from gltkit.mosaic.state import FACETS, MAX_HOLE, MAX_PATCH, Mosaic, touch

DONE, OWN_CELL_EMPTY, EMPTIES_ANOTHER, DECLINED = range(4)
_CLOSED = 0xFFFFFFFF


@kernel
def point_of(patch: Record, place: int) -> Vector:
    return patch.x[place], patch.y[place], patch.z[place]


@kernel
def begin(patch: Record, origin: Vector) -> None:
    store(patch.origin, origin)
    patch.n_old = patch.n_new = patch.n_rewired = 0


@kernel
def remove(mosaic: Mosaic, site: int) -> int:
    """Take out the site at the patch's origin, before anything else is touched."""
    patch, tetrahedra = mosaic.work.patch, mosaic.tetrahedra
    patch.n_openings = 1  # Number 0 ends the buckets' chains.
    for bucket in range(256):
        patch.buckets[bucket] = 0
    _admit(mosaic, site)
    fits = _take_out(mosaic, mosaic.grid.sites[site].tetrahedron, (0.0, 0.0, 0.0))
    i = 0
    while fits and i < patch.n_old:
        piece = patch.old[i]
        own = (piece.corners[1] == 0) + 2 * (piece.corners[2] == 0) + 3 * (piece.corners[3] == 0)
        around = tetrahedra[piece.tetrahedron].across
        _open_or_close(patch, piece, own, around[own], False)
        for turn in range(1, 4):
            other = around[own ^ turn] >> 2
            if not math.isnan(tetrahedra[other].power):
                fits = fits and _take_out(mosaic, other, (0.0, 0.0, 0.0))
        i += 1
    return DONE if fits and _fill_hole(mosaic) else DECLINED


@kernel
def _fill_hole(mosaic: Mosaic) -> bool:
    patch, tetrahedra = mosaic.work.patch, mosaic.tetrahedra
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


@kernel
def _open_or_close(patch: Record, piece: Record, facet: int, across: int, outward: bool) -> int:
    """The opening that has this facet's corners; or 0, having made it an opening itself.

    An opening is a facet with a tetrahedron, `across`, on its negative side and none on the other.
    """
    a = np.int64(piece.corners[FACETS[facet, 0]])
    b = np.int64(piece.corners[FACETS[facet, 1]])
    c = np.int64(piece.corners[FACETS[facet, 2]])
    key = min(a, b, c) << 20 | max(a, b, c) << 11 | (a + b + c)
    bucket = key * 0x9E3779B1 >> 28 & 255
    match = np.int64(patch.buckets[bucket] if outward else 0)
    while match:
        if patch.openings[match].key == key:
            return match
        match = np.int64(patch.openings[match].next)
    opening = patch.openings[patch.n_openings]
    opening.corners[0] = b if outward else a
    opening.corners[1] = a if outward else b
    opening.corners[2] = c
    opening.across, opening.key, opening.next = across, key, patch.buckets[bucket]
    patch.buckets[bucket] = patch.n_openings
    patch.n_openings += 1
    return 0


@kernel
def _wrap(patch: Record, opening: Record, n_points: int) -> int:
    """The point whose cell is met first along the opening's dual edge; NONE for a near tie."""
    ia, ib, ic = opening.corners[0], opening.corners[1], opening.corners[2]
    a, lift = point_of(patch, ia), patch.lift[ia]
    ab, ac = minus(point_of(patch, ib), a), minus(point_of(patch, ic), a)
    normal = cross(ab, ac)
    towards = minus(times(patch.lift[ib] - lift, ac), times(patch.lift[ic] - lift, ab))
    foot = times(1.0 / dot(normal, normal), cross(towards, normal))  # on the dual edge
    base, level, least = dot(normal, a), lift - dot(foot, a), 1e-4 * patch.flattest
    nearest = second = math.inf
    apex = NONE
    for j in range(1, n_points):
        point = point_of(patch, j)
        height = dot(normal, point) - base
        distance = (patch.lift[j] - dot(foot, point) - level) / height
        patch.distance[j] = distance if height > least else math.inf
    for j in range(1, n_points):
        distance = patch.distance[j]
        apex = j if distance < nearest else apex
        second = min(second, max(nearest, distance))
        nearest = min(nearest, distance)
    return apex if (second - nearest) * 1e7 * patch.flattest > patch.margin else NONE


@kernel
def locate(mosaic: Mosaic, position: Vector, weight: float) -> int:
    """A tetrahedron at whose center a new site has the lower power, or NONE if its cell is empty.

    The excess of its power is linear on the convex lifted tessellation, so walking downhill from
    vertex to vertex cannot get stuck: this is the simplex method.
    """
    patch, tetrahedra, grid = mosaic.work.patch, mosaic.tetrahedra, mosaic.grid
    if patch.n_new:
        best = np.int64(patch.new[patch.n_new - 1].tetrahedron)
    else:
        block = block_at(grid.frame, position)
        while grid.blocks[block].first == NONE:
            block = block + 1 if block + 1 < len(grid.blocks) else 0
        best = np.int64(grid.sites[grid.blocks[block].first].tetrahedron)
    lowest, here = _excess(grid.frame, tetrahedra[best], position), NONE
    while best != here and lowest > weight - patch.margin:
        here = best
        for facet in range(4):
            other = np.int64(tetrahedra[here].across[facet] >> 2)
            excess = _excess(grid.frame, tetrahedra[other], position)
            best = other if excess < lowest else best
            lowest = min(lowest, excess)
    return best if lowest <= weight - patch.margin else NONE


@kernel
def _excess(frame: Record, tetrahedron: Record, position: Vector) -> float:
    """The weight above which a site at `position` takes this tetrahedron's center."""
    step = nearest_image(frame, minus(load(tetrahedron.center), position))
    return dot(step, step) - tetrahedron.power


@kernel
def insert(mosaic: Mosaic, site: int, seed: int, may_empty: bool) -> int:
    """Put a site in, starting from the tetrahedron that `locate` found."""
    patch, tetrahedra, frame = mosaic.work.patch, mosaic.tetrahedra, mosaic.grid.frame
    place = _admit(mosaic, site)
    if place == NONE:
        return DECLINED
    point, weight = point_of(patch, place), patch.weight[place]
    position = plus(load(patch.origin), point)
    patch.n_openings = 0
    i, first_new = patch.n_old, patch.n_new
    lever = nearest_image(frame, minus(load(tetrahedra[seed].center), position))
    if not _take_out(mosaic, seed, plus(point, lever)):
        return DECLINED
    while i < patch.n_old:
        piece = patch.old[i]
        for k in range(4):
            if patch.degree[piece.corners[k]] == 0 and not may_empty:
                return EMPTIES_ANOTHER
        for facet in range(4):
            across = tetrahedra[piece.tetrahedron].across[facet]
            other = tetrahedra[across >> 2]
            if math.isnan(other.power):
                continue
            # Through a shared corner, to be sure of the periodic image.
            corner = point_of(patch, piece.corners[facet ^ 1])
            to_corner = minus(corner, point)
            lever = nearest_image(frame, minus(load(other.center), plus(position, to_corner)))
            lever = plus(lever, to_corner)
            excess = dot(lever, lever) - other.power - weight
            if excess > patch.margin:
                opening = patch.openings[patch.n_openings]
                for k in range(3):
                    opening.corners[k] = piece.corners[FACETS[facet, k]]
                opening.across = across
                patch.n_openings += 1
            elif excess > -patch.margin or not _take_out(mosaic, across >> 2, corner):
                return DECLINED
        i += 1
    for i in range(patch.n_openings):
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


@kernel
def _admit(mosaic: Mosaic, site: int) -> int:
    """Add an untouched site to the patch. Returns its place, or NONE if the patch is full."""
    patch, own = mosaic.work.patch, mosaic.grid.sites[site]
    if mosaic.work.n_touched == MAX_PATCH:
        return NONE
    place = touch(mosaic, site)
    point = nearest_image(mosaic.grid.frame, minus(load(own.position), load(patch.origin)))
    patch.x[place], patch.y[place], patch.z[place] = point
    patch.weight[place] = own.weight
    patch.lift[place] = 0.5 * (dot(point, point) - own.weight)
    patch.degree[place] = max(2 * mosaic.cells[site].count - 4, 0)
    return place


@kernel
def _is_short(frame: Record, step: Vector) -> bool:
    return (
        (abs(step[0]) < 0.499 * frame.sides[0])
        & (abs(step[1]) < 0.499 * frame.sides[1])
        & (abs(step[2]) < 0.499 * frame.sides[2])
    )


@kernel
def _take_out(mosaic: Mosaic, index: int, near: Vector) -> bool:
    """Add the tetrahedron beside the point `near` to the hole. False if it does not fit."""
    patch, tetrahedron = mosaic.work.patch, mosaic.tetrahedra[index]
    piece = patch.old[patch.n_old]
    fits = patch.n_old < MAX_HOLE
    for k in range(4):
        place = np.int64(mosaic.cells[tetrahedron.corners[k]].place)
        if place == NONE:
            place = _admit(mosaic, tetrahedron.corners[k])
            if place == NONE:
                return False
        piece.corners[k] = place
        patch.degree[place] -= 1
        fits &= _is_short(mosaic.grid.frame, minus(point_of(patch, place), near))
    piece.tetrahedron, piece.power = index, tetrahedron.power
    tetrahedron.power = math.nan
    patch.n_old += 1
    return fits


@kernel
def _put_in(mosaic: Mosaic, opening: Record, apex: int) -> bool:
    """Make the tetrahedron over an opening. False if it is too flat or too long."""
    work, patch, frame = mosaic.work, mosaic.work.patch, mosaic.grid.frame
    ia, ib, ic = opening.corners[0], opening.corners[1], opening.corners[2]
    top, lift = point_of(patch, apex), patch.lift[apex]
    a, b = minus(point_of(patch, ia), top), minus(point_of(patch, ib), top)
    c = minus(point_of(patch, ic), top)
    determinant = dot(cross(b, c), a)
    short = _is_short(frame, a) & _is_short(frame, b) & _is_short(frame, c)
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


@kernel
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
