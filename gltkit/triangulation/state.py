"""The arrays of a triangulation. Three devices let one algorithm serve every box and pattern.

Images. A *node* is a site together with one of its periodic images, in one number. The corners of
a tetrahedron are nodes, so a cell may meet a neighbour twice, or meet itself.

Walls. The first six sites are the walls, as points at infinity: a wall's `position` is its outward
normal and its `weight` its offset. Formulas for sites hold for walls too, if differences are
taken as `other - real * own`, where `real` is 0 for a wall. Tetrahedron 0 lies beyond all corners.

Ties. In a lattice, more than four cells meet at a vertex. So the triangulation is that of a metric
which differs from the true one by a billionth, in a way that no lattice shares. Cells are still
measured in the true metric, where the faces that this adds have no extent and do not count.
"""

from dataclasses import dataclass, replace

import numpy as np

from gltkit._jit import Bundle, Record, formula, inlined, layout, new_record, new_records
from gltkit.geometry import characteristics as ch
from gltkit.geometry.grid import NONE, block_index, make_frame, sort_into_blocks
from gltkit.geometry.polyhedron import MAX_PLANES, MAX_VERTICES, POLYHEDRON
from gltkit.geometry.vectors import Vector, dot, minus, times

MAX_CELLS = 1_000_000
N_WALLS = 6
# A node is site << SITE_SHIFT | image, where image is HOME + i + 8 j + 64 k for the box (i, j, k).
SITE_SHIFT, IMAGE, HOME = 9, 511, 292
UNTOUCHED = 2**30
HALF = 0.499  # of a period: up to there, an image is plainly the nearest
BEFORE, AFTER = 1, 2
POWER = 3  # Its place in a center. It is NaN while the tetrahedron is taken out.

# What becomes of a change. TOO_THIN: a cell would be under `least_width`.
# UNDECIDED: rounding left a hole that would not close.
DONE, OWN_CELL_EMPTY, EMPTIES_ANOTHER, TOO_THIN, UNDECIDED, NEEDS_ROOM, TOO_COMPLEX = range(7)

# The facet opposite each corner, ordered so that the corner lies on its positive side.
# Corner k of facet f is FACETS >> 6 * f + 2 * k & 3.
FACETS = sum(
    corner << 2 * place for place, corner in enumerate([2, 1, 3, 0, 2, 3, 1, 0, 3, 0, 1, 2])
)

_TILT = 1e-9
_STRETCH, _SKEW = np.array([0.31831, -0.70711, 0.13534]), np.array([0.57722, 0.22361, 0.91597])
_FIRST_PLACES, _MOST_PLACES = 96, 12_288

CELL = layout(  # Three cache lines, of which a neighbour needs only the first.
    position=("f8", 3),
    weight="f8",
    slot="i4",  # in `touched`, or UNTOUCHED; NONE for a wall
    place="i4",  # of its first image in the patch, or NONE
    start="i4",  # of its neighbours in `links`
    count="i4",
    degree="i4",  # tetrahedra around it; 0 unless it is in the tessellation
    tetrahedron="i4",  # one of them
    values=("f8", ch.ROW_LENGTH),
    tied="i8",  # whether two of its vertices, or one and the next beyond, nearly coincide
    rank="i8",  # in `members`
    room="i8",  # in `links`
    next="i4",  # in the same block
    plane="i4",  # of its face in the cell that was last traced, if that has one
)
_TETRAHEDRON = layout(  # One cache line.
    corners=("i4", 4),  # positively oriented
    across=("i4", 4),  # 4 * tetrahedron + facet, for the facet opposite each corner
    # The vertex of the tessellation where its four cells meet, and then their power there.
    center=("f8", 4),
)
# A piece is a tetrahedron whose corners are places in the patch.
_PIECE = layout(corners=("i4", 4), tetrahedron="i4", when="i4", value="f8")
_OPENING = layout(corners=("i4", 3), across="i4", key="i8", site="i4", next="i4")
_FACE = layout(sums=("f8", 4), when="i8")  # Its moment, then its prism; see `cell_updates`.
_WORK = layout(
    n_cells="i8",
    n_links="i8",
    n_spare_tetrahedra="i8",
    n_built="i8",
    recent="i8",  # any tetrahedron in use, or 0 without cells
    # The tilted metric.
    stretch=("f8", 3),
    skew=("f8", 3),
    tilt="f8",
    tie_floor="f8",
    tie_per_square="f8",
    half=("f8", 3),
    per_period=("f8", 4),
    keep_or_mark=("f8", 8),  # factors for a center that stays, and one that is taken out
    shifts=("f8", (IMAGE + 1, 4)),
    # What the energy reads. Values that it does not read are not kept up to date.
    needs_neighbors="?",
    needs_areas="?",
    needs_barycenters="?",
    needs_heights="?",
    needs_sphere="?",
    needs_surfaces="?",
    needs_second_ring="?",
    needs_edges="?",
    min_face_area="f8",
    least_width="f8",
    # The pending proposal.
    removed="i8",
    added="i8",
    origin=("f8", 3),
    hit=("f8", 3),
    full="?",  # The patch has run out of room.
    contact="?",  # The hole reaches a periodic image of itself.
    has_twins="?",  # A site is in the patch with two images.
    tied="?",  # The touched cells must be measured afresh.
    measured="?",
    undone="?",
    links_wanted="i8",
    n_touched="i8",
    n_drafted="i8",
    n_places="i8",
    n_out="i8",
    n_new="i8",
    n_changed="i8",
    n_openings="i8",
    n_rewired="i8",
    n_faces="i8",
    n_lost="i8",
    n_gained="i8",
    n_unchanged="i8",  # triangles that a function of three cells must see in both versions
    buckets=("i4", 256),
    shares=("f8", (6, 4, 4)),  # what four tetrahedra add to the sums of their faces
    row=("f8", ch.ROW_LENGTH),
    vertex_keys=("i4", MAX_VERTICES + 20),
    plane_keys=("i4", MAX_PLANES + 20),
    cell=POLYHEDRON,
)


@dataclass(frozen=True, eq=False)
class Patch(Bundle):
    """The nodes near a change, unwrapped around `work.origin`. Each has a numbered *place*."""

    nodes: np.ndarray  # Between walls, those are the first six.
    twins: np.ndarray  # the next place of the same site, or NONE
    x: np.ndarray
    y: np.ndarray
    z: np.ndarray
    real: np.ndarray
    lift: np.ndarray  # (|point|^2 - weight) / 2 in the tilted metric; infinite for one that left
    exact: np.ndarray  # x, y, z and the lift in the true metric
    sums: np.ndarray  # the change of its cell's moment and volume; all 0 between uses
    drafts: np.ndarray  # the other version of each touched cell; see `change.exchange`
    out: np.ndarray  # the pieces taken out, each with its power as `value`
    new: np.ndarray
    changed: np.ndarray  # those that stay out or in, each with the sign of its shares as `value`
    openings: np.ndarray
    rewired: np.ndarray  # facets around the hole, each with its other `across`
    owner: np.ndarray  # a square table: the new facet on each directed edge
    faces: np.ndarray  # a triangular table, all 0 between uses
    face_list: np.ndarray  # those that change: two places in one number
    face_areas: np.ndarray  # and by how much
    chosen: np.ndarray  # those lost, and those gained


@dataclass(frozen=True, eq=False)
class Triangulation(Bundle):
    """A site and its cell share an index."""

    frame: Record
    work: Record
    patch: Patch
    cells: np.ndarray
    members: np.ndarray  # the sites in use, then the free ones
    waiting: np.ndarray  # the first sites, in the order in which `change.build` inserts them
    blocks: np.ndarray  # the first site of each
    touched: np.ndarray
    links: np.ndarray  # one node per face, as seen from its cell
    areas: np.ndarray  # of those faces
    tetrahedra: np.ndarray
    spare_tetrahedra: np.ndarray
    marks: np.ndarray  # for each tetrahedron; all 0 between uses
    queue: np.ndarray  # scratch, for each tetrahedron
    triangles: np.ndarray  # scratch, two for each


def allocate(
    positions: np.ndarray, weights: np.ndarray, sides: np.ndarray, periodic: bool, tolerance: float
) -> Triangulation:
    """Arrays with room to grow, and with these generators as members. `change.build` follows."""
    n, frame = len(positions), make_frame(sides, len(positions), periodic, tolerance)
    length = N_WALLS + n + n // 4 + 200
    rows, _ = sort_into_blocks(frame, positions)  # So that neighbours lie close in memory.
    cells, members = new_records(CELL, length), np.arange(N_WALLS, length, dtype=np.int32)
    members[rows] = N_WALLS + np.arange(n)
    cells["slot"], cells["place"], cells["rank"][members] = UNTOUCHED, NONE, np.arange(len(members))
    cells["position"][members[:n]], cells["weight"][members[:n]] = positions, weights
    walls = cells[:N_WALLS]
    walls["slot"], walls["position"] = NONE, frame.spacing * np.kron(np.eye(3), [[-1], [1]])
    walls["weight"][1::2] = frame.spacing * sides
    # In random rounds of growing size, which keeps holes small; along the blocks within each.
    rounds = np.random.default_rng(0).geometric(0.75, n)
    waiting = (N_WALLS + np.argsort(-rounds, kind="stable")).astype(np.int32)
    work = _make_work(frame)
    work.n_cells = n
    tetrahedra = new_records(_TETRAHEDRON, 1)
    tetrahedra["center"][:, POWER] = -np.inf
    blocks, none = np.full(frame.counts.prod(), NONE, np.int32), np.zeros(0, np.int32)
    scratch = dict.fromkeys(["links", "spare_tetrahedra", "queue", "triangles"], none)
    bare = Triangulation(
        frame=frame,
        work=work,
        patch=_make_patch(_FIRST_PLACES),
        cells=cells,
        members=members,
        waiting=waiting,
        blocks=blocks,
        touched=np.zeros_like(members),
        areas=np.zeros(0),
        tetrahedra=tetrahedra,
        marks=np.zeros(0, np.int8),
        **scratch,
    )
    return _with_links(_with_tetrahedra(bare, 7 * length), 36 * length)


def enlarged(tri: Triangulation) -> Triangulation | None:
    """The same triangulation with the room that it lacked, or None if a change is too large."""
    work = tri.work
    if work.full:
        if len(tri.patch.nodes) == _MOST_PLACES:
            return None
        tri, work.full = replace(tri, patch=_make_patch(2 * len(tri.patch.nodes))), False
    if work.n_spare_tetrahedra < len(tri.patch.new):
        tri = _with_tetrahedra(tri, len(tri.tetrahedra) // 4 + len(tri.patch.new))
    if work.links_wanted > len(tri.links):
        tri = _with_links(tri, work.links_wanted * 3 // 2)
    return tri


def generators(tri: Triangulation) -> tuple[np.ndarray, np.ndarray]:
    """Copies of the positions and weights in use."""
    members = tri.members[: tri.work.n_cells]
    return tri.cells["position"][members], tri.cells["weight"][members]


def _make_work(frame: Record) -> Record:
    work, sides = new_record(_WORK), frame.sides
    # In a thin box, the tilt across two axes must stand out from rounding along the longest, and
    # yet leave the nearest image of a point where HALF expects it.
    pairs = np.sort([np.roll(sides, -1), np.roll(sides, -2)], axis=0)
    skew = np.maximum(_TILT, 1e-12 * sides.max() ** 2 / pairs.prod(axis=0))
    skew = np.minimum(skew, 2e-4 * pairs[0] / pairs[1])
    work.tilt, least = skew.max(), min(frame.spacing, sides.min())
    work.stretch, work.skew = 1 + _TILT * _STRETCH, skew * _SKEW
    work.tie_floor, work.tie_per_square = 200 * work.tilt * least, 200 * work.tilt / least
    work.half = HALF * frame.sides if frame.periodic else np.inf
    work.per_period[:3], work.keep_or_mark = frame.per_period, [1] * 7 + [np.nan]
    work.shifts[:, :3] = ((np.arange(IMAGE + 1)[:, None] >> [0, 3, 6] & 7) - 4) * frame.sides
    return work


def _make_patch(n: int) -> Patch:
    lengths = {"nodes": n, "twins": n, "rewired": (64 * n, 2), "owner": n * n}
    lengths |= {"face_list": 100 * n, "chosen": (100 * n, 2)}
    return Patch(
        **{name: np.zeros(shape, np.int32) for name, shape in lengths.items()},  # type: ignore[call-overload]
        **{name: np.zeros(n + 4) for name in ("x", "y", "z", "real", "lift")},
        exact=np.zeros((n, 4)),
        sums=np.zeros((n, 4)),
        drafts=new_records(CELL, n),
        out=np.zeros(8 * n, _PIECE),
        new=np.zeros(8 * n, _PIECE),
        changed=np.zeros(17 * n, _PIECE),
        openings=np.zeros(65 * n, _OPENING),
        faces=np.zeros(n * (n + 1) // 2, _FACE),
        face_areas=np.zeros(100 * n),
    )


def _with_tetrahedra(tri: Triangulation, more: int) -> Triangulation:
    before, work = len(tri.tetrahedra), tri.work
    length, n_spare = before + more, work.n_spare_tetrahedra
    tetrahedra, spare = new_records(_TETRAHEDRON, length), np.zeros(length, np.int32)
    tetrahedra[:before], spare[:more] = tri.tetrahedra, np.arange(before, length)[::-1]
    spare[more:][:n_spare], work.n_spare_tetrahedra = tri.spare_tetrahedra[:n_spare], n_spare + more
    return replace(
        tri,
        tetrahedra=tetrahedra,
        spare_tetrahedra=spare,
        marks=np.zeros(length, np.int8),
        queue=np.zeros(length, np.int32),
        triangles=np.zeros(2 * length, np.int32),
    )


def _with_links(tri: Triangulation, length: int) -> Triangulation:
    links, areas, used = np.zeros(length, np.int32), np.zeros(length), tri.work.n_links
    links[:used] = tri.links[:used]
    if tri.work.needs_areas:  # Otherwise they are never written, and take no memory.
        areas[:used] = tri.areas[:used]
    return replace(tri, links=links, areas=areas)


@formula
def tilted(stretch: Vector, skew: Vector, step: Vector) -> Vector:
    """The metric's matrix times a step: `dot(step, tilted(step))` is its squared length."""
    return (
        stretch[0] * step[0] + skew[2] * step[1] + skew[1] * step[2],
        skew[2] * step[0] + stretch[1] * step[1] + skew[0] * step[2],
        skew[1] * step[0] + skew[0] * step[1] + stretch[2] * step[2],
    )


@formula
def plane_between(
    position: Vector, weight: float, other: Vector, other_weight: float, real: float
) -> tuple[Vector, float]:
    """The face towards another site or a wall: dot(step, x) = level, with x from `position`."""
    step = minus(other, times(real, position))
    to_site, to_wall = dot(step, step) + weight - other_weight, other_weight - dot(step, position)
    return step, 0.5 * real * to_site + (1.0 - real) * to_wall


@formula
def less_periods(step: Vector, sides: Vector, periods: Vector) -> Vector:
    return (
        step[0] - sides[0] * periods[0],
        step[1] - sides[1] * periods[1],
        step[2] - sides[2] * periods[2],
    )


@inlined
def periods_in(frame: Record, step: Vector) -> Vector:
    """How many periods to take off a step, along each axis, to make it shortest."""
    per = frame.per_period
    return np.rint(step[0] * per[0]), np.rint(step[1] * per[1]), np.rint(step[2] * per[2])


@inlined
def nearest_image(frame: Record, step: Vector) -> Vector:
    return less_periods(step, frame.sides, periods_in(frame, step))


@inlined
def block_at(frame: Record, point: Vector) -> int:
    block = 0
    for axis in range(3):
        block = block * frame.counts[axis] + block_index(frame, point, axis)
    return block


@inlined
def swap_with_last(tri: Triangulation, rank: int) -> None:
    """Let two members trade places."""
    last = tri.work.n_cells - 1
    one, other = tri.members[rank], tri.members[last]
    tri.members[rank], tri.members[last] = other, one
    tri.cells[other].rank, tri.cells[one].rank = rank, last
