"""Generators sorted into blocks, and the search that carves one cell out of them.

A site is a generator with its weight, the squared radius; the box starts at the origin. Site q
takes the point x from site p where |x - q|^2 - w_q < |x - p|^2 - w_p. So only sites within
sqrt(|v - p|^2 - w_p + w_max) of some vertex v can still cut the cell of p, and the search widens
ring by ring of blocks until it has covered all those balls. A site beyond a wall belongs to the
nearest block, which is nearer than the site to every vertex.
"""

import math
from dataclasses import dataclass

import numpy as np

from gltkit._jit import Bundle, Record, inlined, kernel, lanes, layout, new_record
from gltkit.geometry.characteristics import N_FACES, VOLUME
from gltkit.geometry.polyhedron import (
    EMPTY,
    POLYHEDRON,
    SOLID,
    WALL,
    cut,
    four_vertices,
    measure,
    start_as_cuboid,
)
from gltkit.geometry.vectors import Vector, dot, greatest, least, load, minus, plus, times

NONE = -1
_SITES_PER_BLOCK = 3.0
_MAX_CANDIDATES = 1000
_N_BUCKETS = 48

_SITE = layout(
    position=("f8", 3),
    weight="f8",
    next="i8",  # in the same block
)
_BLOCK = layout(heaviest="f8", first="i8")
_FRAME = layout(
    sides=("f8", 3),
    per_side=("f8", 3),  # 1 / sides
    per_period=("f8", 3),  # the same, but 0 between walls
    counts=("i8", 3),
    periodic="i8",
    spacing="f8",  # side of a cube of the mean cell volume
    tolerance="f8",
    heaviest="f8",
)
CARVER = layout(
    twin="i8",  # a site that coincides with the one just carved, or NONE
    n_candidates="i8",
    low=("i8", 3),
    high=("i8", 3),
    bucket_starts=("u4", _N_BUCKETS + 1),
    order=("u4", _MAX_CANDIDATES),
    # The candidates: each one's step and surplus of weight, then its plane's normal and offset.
    x=("f8", _MAX_CANDIDATES + 4),
    y=("f8", _MAX_CANDIDATES + 4),
    z=("f8", _MAX_CANDIDATES + 4),
    offsets=("f8", _MAX_CANDIDATES + 4),
    sites=("i4", _MAX_CANDIDATES),
    images=("u1", _MAX_CANDIDATES),
    buckets=("u1", _MAX_CANDIDATES),
    cell=POLYHEDRON,
)


@dataclass(frozen=True, eq=False)
class Grid(Bundle):
    sites: np.ndarray
    blocks: np.ndarray
    frame: Record


def make_grid(
    positions: np.ndarray,
    weights: np.ndarray,
    sides: np.ndarray,
    *,
    periodic: bool,
    tolerance: float,
) -> tuple[Grid, np.ndarray]:
    """The grid, and the input row of each site: sites are sorted so that neighbours lie close."""
    n = len(positions)
    frame = make_frame(sides, n, periodic, tolerance)
    frame.heaviest = weights.max(initial=-np.inf)
    rows, block_of = sort_into_blocks(frame, positions)

    sites = np.zeros(n, _SITE)
    sites["position"], sites["weight"] = positions[rows], weights[rows]
    starts = np.flatnonzero(np.diff(block_of, prepend=-1))
    sites["next"] = np.arange(1, n + 1)
    blocks = np.zeros(frame.counts.prod(), _BLOCK)
    blocks["first"], blocks["heaviest"] = NONE, -np.inf
    if n:
        sites["next"][np.append(starts[1:], n) - 1] = NONE
        blocks["first"][block_of[starts]] = starts
        blocks["heaviest"][block_of[starts]] = np.maximum.reduceat(weights[rows], starts)
    return Grid(sites, blocks, frame), rows


def make_frame(sides: np.ndarray, n_sites: int, periodic: bool, tolerance: float) -> Record:
    """The box, and its division into blocks."""
    frame = new_record(_FRAME)
    frame.sides, frame.per_side, frame.per_period = sides, 1 / sides, periodic / sides
    frame.counts, frame.periodic, frame.tolerance = (
        _block_counts(sides, n_sites),
        periodic,
        tolerance,
    )
    frame.spacing = (sides.prod() / max(n_sites, 1)) ** (1 / 3)
    return frame


def sort_into_blocks(frame: Record, positions: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The rows in the order of their blocks, and the block of each."""
    counts, n = frame.counts, len(positions)
    index = np.clip(positions * frame.per_side * counts, 0, counts - 1).astype(np.int64)
    block_of = (index[:, 0] * counts[1] + index[:, 1]) * counts[2] + index[:, 2]
    rows = np.argsort(block_of * n + np.arange(n))  # Distinct keys: stable, yet the quick sort.
    return rows, block_of[rows]


def _block_counts(sides: np.ndarray, n_sites: int) -> np.ndarray:
    """Nearly cubic blocks; a side too thin for one leaves its share to the others."""
    counts, wanted = np.ones(3, np.int64), max(n_sites / _SITES_PER_BLOCK, 1.0)
    axes = np.argsort(sides)
    for done, axis in enumerate(axes):
        width = (sides[axes[done:]].prod() / wanted) ** (1 / (3 - done))
        counts[axis] = max(round(sides[axis] / width), 1)
        wanted /= counts[axis]
    return counts


@inlined
def block_index(frame: Record, point: Vector, axis: int) -> int:
    count = frame.counts[axis]
    return min(max(int(point[axis] * frame.per_side[axis] * count), 0), count - 1)


@kernel
def carve(grid: Grid, carver: Record, site: int, row: np.ndarray) -> int:
    """Make `carver.cell` the cell of a site and measure it. Returns the status of `cut`."""
    frame, cell = grid.frame, carver.cell
    center, sides = load(grid.sites[site].position), load(frame.sides)
    cell.tolerance = frame.tolerance
    carver.twin = NONE
    carver.n_candidates = 0
    if frame.periodic:
        start_as_cuboid(cell, times(-0.5, sides), times(0.5, sides), site)
    else:
        start_as_cuboid(cell, times(-1.0, center), minus(sides, center), WALL)
    for axis in range(3):
        carver.low[axis] = -1
        carver.high[axis] = 1
    ring = 1
    while True:
        status = _cut_by_ring(grid, carver, site, ring)
        if status != SOLID:
            return status
        ring += 1
        if not _choose_ring(frame, carver, grid.sites[site], ring):
            break
    measure(cell, row)
    return SOLID if row[VOLUME] > 0.0 and row[N_FACES] >= 4.0 else EMPTY


@kernel
def _choose_ring(frame: Record, carver: Record, own: Record, ring: int) -> bool:
    """Limit the ring to the blocks that can matter. False if none can."""
    cell, excess = carver.cell, frame.heaviest - own.weight
    zero = lanes.pack(0.0, 0.0, 0.0, 0.0)
    low = high = (zero, zero, zero)
    for v in range(0, cell.n_vertices, 4):
        x, y, z = four_vertices(cell, v)
        ball = lanes.root(x * x + y * y + z * z + excess)
        low = (
            lanes.smaller(low[0], x - ball),
            lanes.smaller(low[1], y - ball),
            lanes.smaller(low[2], z - ball),
        )
        high = (
            lanes.larger(high[0], x + ball),
            lanes.larger(high[1], y + ball),
            lanes.larger(high[2], z + ball),
        )
    needed = False
    for axis in range(3):
        # A cell stays within half a side of its generator, so its neighbours within a whole one.
        side, here = frame.sides[axis], own.position[axis]
        per_block = frame.counts[axis] * frame.per_side[axis]
        home = block_index(frame, load(own.position), axis)
        start, end = (here - side, here + side) if frame.periodic else (0.0, side)
        first = math.floor(max(here + least(low[axis]), start) * per_block) - home
        last = math.floor(min(here + greatest(high[axis]), end) * per_block) - home
        carver.low[axis] = max(first, -ring)
        carver.high[axis] = min(last, ring)
        needed |= first <= -ring or last >= ring
    return needed


@kernel
def _cut_by_ring(grid: Grid, carver: Record, site: int, ring: int) -> int:
    """Cut by the sites of the blocks `ring` away from home. The first ring includes home."""
    frame, own = grid.frame, grid.sites[site]
    center, (nx, ny, nz) = load(own.position), (frame.counts[0], frame.counts[1], frame.counts[2])
    width = frame.sides[0] / nx, frame.sides[1] / ny, frame.sides[2] / nz
    x0, y0, z0 = (
        block_index(frame, center, 0),
        block_index(frame, center, 1),
        block_index(frame, center, 2),
    )
    reach = _reach(carver.cell)
    for x in range(x0 + carver.low[0], x0 + carver.high[0] + 1):
        ix = int(x >= nx) - int(x < 0)
        for y in range(y0 + carver.low[1], y0 + carver.high[1] + 1):
            iy = int(y >= ny) - int(y < 0)
            on_rim = ring == 1 or abs(x - x0) == ring or abs(y - y0) == ring
            for z in range(z0 - ring, z0 + carver.high[2] + 1, 1 if on_rim else 2 * ring):
                iz = int(z >= nz) - int(z < 0)
                bx, by, bz = x - ix * nx, y - iy * ny, z - iz * nz
                image = 13 + 9 * ix + 3 * iy + iz
                if z < z0 + carver.low[2] or not (0 <= bx < nx and 0 <= by < ny and 0 <= bz < nz):
                    continue
                block = grid.blocks[(bx * ny + by) * nz + bz]
                if block.first == NONE or not (frame.periodic or image == 13):
                    continue
                if ring > 1:
                    middle = (x + 0.5) * width[0], (y + 0.5) * width[1], (z + 0.5) * width[2]
                    excess = block.heaviest - own.weight
                    if not _can_cut(carver.cell, minus(middle, center), width, excess, reach):
                        continue
                shift = ix * frame.sides[0], iy * frame.sides[1], iz * frame.sides[2]
                status = _gather(grid, carver, site, block.first, shift, image)
                if status != SOLID:
                    return status
    return _cut_by_candidates(carver, frame.spacing)


@inlined
def _gather(grid: Grid, carver: Record, site: int, other: int, shift: Vector, image: int) -> int:
    """Make candidates of one image of a block's sites, from `other` on."""
    center, weight, n = (
        load(grid.sites[site].position),
        grid.sites[site].weight,
        carver.n_candidates,
    )
    while other != NONE:
        rival = grid.sites[other]
        carver.x[n], carver.y[n], carver.z[n] = plus(minus(load(rival.position), center), shift)
        carver.offsets[n], carver.sites[n], carver.images[n] = weight - rival.weight, other, image
        n += other != site
        if n == _MAX_CANDIDATES:
            carver.n_candidates, n = n, 0
            status = _cut_by_candidates(carver, grid.frame.spacing)
            if status != SOLID:
                return status
        other = rival.next
    carver.n_candidates = n
    return SOLID


@inlined
def _can_cut(cell: Record, middle: Vector, width: Vector, excess: float, reach: float) -> bool:
    """Whether a site in this block, heavier by `excess`, could take a vertex."""
    gaps = (
        abs(middle[0]) - width[0] / 2,
        abs(middle[1]) - width[1] / 2,
        abs(middle[2]) - width[2] / 2,
    )
    gaps = max(gaps[0], 0.0), max(gaps[1], 0.0), max(gaps[2], 0.0)
    beyond = max(math.sqrt(dot(gaps, gaps)) - reach, 0.0)
    if beyond * beyond - excess > reach * reach:
        return False
    taken = 0
    for v in range(0, cell.n_vertices, 4):
        points = four_vertices(cell, v)
        gap = (
            lanes.larger(lanes.magnitude(points[0] - middle[0]) - 0.5 * width[0], 0.0),
            lanes.larger(lanes.magnitude(points[1] - middle[1]) - 0.5 * width[1], 0.0),
            lanes.larger(lanes.magnitude(points[2] - middle[2]) - 0.5 * width[2], 0.0),
        )
        taken |= lanes.greater_bits(dot(points, points) + excess, dot(gap, gap))
    return taken != 0


@kernel
def _make_planes(carver: Record, n: int) -> None:
    """Turn the candidates into their planes of equal power."""
    for first in range(0, n, 4):
        step = lanes.read(carver.x, first), lanes.read(carver.y, first), lanes.read(carver.z, first)
        square, surplus = dot(step, step), lanes.read(carver.offsets, first)
        per_length = 1.0 / lanes.root(square)
        lanes.write(carver.x, first, per_length * step[0])
        lanes.write(carver.y, first, per_length * step[1])
        lanes.write(carver.z, first, per_length * step[2])
        lanes.write(carver.offsets, first, 0.5 * (square + surplus) * per_length)
        coincident = lanes.greater_bits(carver.cell.tolerance**2, square)
        for i in range(first, min(first + 4, n) if coincident else first):
            if coincident >> (i - first) & 1:  # In one place, the heavier site takes all.
                carver.x[i], carver.y[i], carver.z[i] = 1.0, 0.0, 0.0
                lighter_by = lanes.lane(surplus, i - first)
                carver.offsets[i] = -math.inf if lighter_by < 0.0 else math.inf
                carver.twin = carver.sites[i] if lighter_by == 0.0 else carver.twin


@kernel
def _cut_by_candidates(carver: Record, spacing: float) -> int:
    """Cut by the nearest planes first: they leave the others little or nothing to do."""
    cell, n, starts = carver.cell, carver.n_candidates, carver.bucket_starts
    carver.n_candidates = 0
    if n == 0:
        return SOLID
    _make_planes(carver, n)
    for bucket in range(_N_BUCKETS + 1):
        starts[bucket] = 0
    per_bucket, last = 24.0 / spacing, _N_BUCKETS - 1.0
    for i in range(n):
        carver.buckets[i] = int(min(max(carver.offsets[i] * per_bucket + 8.0, 0.0), last))
        starts[carver.buckets[i] + 1] += 1
    for bucket in range(_N_BUCKETS):
        starts[bucket + 1] += starts[bucket]
    for i in range(n):
        carver.order[starts[carver.buckets[i]]] = i
        starts[carver.buckets[i]] += 1
    reach, n_tried = math.inf, 0
    for rank in range(n):
        i = carver.order[rank]
        if carver.offsets[i] >= reach:
            continue
        normal = carver.x[i], carver.y[i], carver.z[i]
        status = cut(cell, normal, carver.offsets[i], carver.sites[i], carver.images[i])
        if status != SOLID:
            return status
        n_tried += 1
        if n_tried >= 16 and n_tried % 8 == 0:
            reach = _reach(cell)
    return SOLID


@kernel
def _reach(cell: Record) -> float:
    """The distance from the generator to the farthest vertex."""
    squares = lanes.pack(0.0, 0.0, 0.0, 0.0)
    for v in range(0, cell.n_vertices, 4):
        squares = lanes.larger(squares, dot(four_vertices(cell, v), four_vertices(cell, v)))
    return math.sqrt(greatest(squares))
