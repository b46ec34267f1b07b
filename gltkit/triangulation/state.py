"""The arrays of a mosaic, and building them from generators."""

from dataclasses import dataclass

import numpy as np

from gltkit._jit import Bundle, Record, inlined, kernel, layout, new_record, new_records
from gltkit.geometry import characteristics as ch
from gltkit.geometry.all_cells import Survey, survey
from gltkit.geometry.grid import CARVER, NONE, Grid, make_grid

MAX_CELLS = 1_000_000  # Three site numbers must fit in one 64-bit key.
MAX_PATCH = 420  # Cells that the fast route can touch at once
MAX_HOLE = 4000  # Tetrahedra that it can take out, or put in
DRAFT_LINKS = 100_000  # The start of `links`, where a proposal writes its neighbour lists
SPARE_LINKS = 6

# The fast route declines a decision closer than MARGIN, in squared spacings, and a tetrahedron
# flatter than FLAT. Rounding is thousands of times smaller; chance gets there once in 1e8 steps.
MARGIN = 1e-11
FLAT = 1e-7

# The facet opposite each corner, ordered so that the corner lies on its positive side.
FACETS = np.array([[2, 1, 3], [0, 2, 3], [1, 0, 3], [0, 1, 2]], np.uint8)

CELL = layout(
    place="i4",  # in `touched`, or NONE
    rank="i4",  # in `members`
    start="u4",  # of its neighbours in `links`
    count="i4",
    room="i8",
    values=("f8", ch.ROW_LENGTH),
)
TETRAHEDRON = layout(  # One cache line.
    corners=("u4", 4),  # positively oriented
    across=("u4", 4),  # 4 * tetrahedron + facet, for the facet opposite each corner
    center=("f8", 3),  # the vertex of the tessellation where its four cells meet
    power="f8",  # of the corners at the center; NaN while it is taken out
)
_PIECE = layout(corners=("u2", 4), tetrahedron="u4", near="u4", power="f8")
_OPENING = layout(corners=("u2", 3), next="u2", across="u4", key="u4")
_FACE = layout(prism="f8", moment=("f8", 3), seen="i8")

# A patch is the part of the triangulation under change, unwrapped around `origin`. Its points
# are numbered by their place among the touched cells.
_PATCH = layout(
    origin=("f8", 3),
    margin="f8",
    flattest="f8",
    small="?",  # within a quarter of the box of its origin, so that no step in it is long
    n_old="i8",
    n_new="i8",
    n_openings="i8",
    n_rewired="i8",
    n_faces="i8",
    n_lost="i8",
    n_gained="i8",
    x=("f8", MAX_PATCH + 4),
    y=("f8", MAX_PATCH + 4),
    z=("f8", MAX_PATCH + 4),
    weight=("f8", MAX_PATCH),
    lift=("f8", MAX_PATCH + 4),  # (|point|^2 - weight) / 2
    degree=("i4", MAX_PATCH),  # tetrahedra around each point
    buckets=("u2", 256),
    old=(_PIECE, MAX_HOLE + 8),
    new=(_PIECE, MAX_HOLE + 8),
    openings=(_OPENING, 4 * MAX_HOLE + 40),
    rewired=("u4", (4 * MAX_HOLE + 40, 2)),
    owner=("u4", (MAX_PATCH, MAX_PATCH)),  # the new facet on each directed edge
    changed=("u2", (2 * MAX_HOLE + 12, 4)),  # corners of the tetrahedra that stay out, or in
    shares=("f8", (6, 16)),  # of four tetrahedra: prism and moment, for each edge
    face_list=("u4", 12 * MAX_HOLE + 60),  # two places in one number
    lost=("u4", 6 * MAX_HOLE + 30),
    gained=("u4", 6 * MAX_HOLE + 30),
    faces=(_FACE, MAX_PATCH * MAX_PATCH // 2),  # a triangular table
)
_WORK = layout(
    n_cells="i8",
    n_links="i8",
    n_spare_tetrahedra="i8",
    triangulated="?",
    # What the energy reads. Values that it does not read are not kept up to date.
    needs_neighbors="?",
    needs_second_ring="?",
    needs_barycenters="?",
    needs_heights="?",
    needs_sphere="?",
    # The pending proposal.
    by_triangulation="?",
    removed="i8",
    added="i8",
    heaviest_before=("f8", 2),  # of the added site's block, and of all
    n_touched="i8",
    n_drafted="i8",
    n_draft_links="i8",
    row=("f8", ch.ROW_LENGTH),  # scratch
    patch=_PATCH,
    carver=CARVER,
)


@dataclass(frozen=True, eq=False)
class Mosaic(Bundle):
    """A site and its cell share an index. A cell without faces is not in the tessellation."""

    grid: Grid
    cells: np.ndarray
    members: np.ndarray  # the sites in use, then the free ones
    links: np.ndarray  # one neighbour per face
    touched: np.ndarray
    drafts: np.ndarray  # the other version of each touched cell; see `change.exchange`
    tetrahedra: np.ndarray
    spare_tetrahedra: np.ndarray
    work: Record


def make_mosaic(
    positions: np.ndarray,
    weights: np.ndarray,
    sides: np.ndarray,
    tolerance: float,
    *,
    keep_order: bool = False,
) -> Mosaic:
    """Build a mosaic with room to grow. Generators without a cell are left out.

    The members stand in the order of the grid's blocks or, with `keep_order`, of the input.
    """
    n = len(positions)
    spare = n // 4 + 200
    grid, rows = make_grid(
        positions, weights, sides, periodic=True, tolerance=tolerance, spare=spare
    )
    found = survey(grid, n, tetrahedra=True)
    kept = found.values[:, ch.VOLUME] > 0
    if not kept.all():
        rows = np.sort(rows[kept])
        return make_mosaic(positions[rows], weights[rows], sides, tolerance, keep_order=keep_order)

    work, cells = new_record(_WORK), new_records(CELL, n + spare)
    found.values[:, ch.RADIUS] = np.sqrt(np.maximum(weights[rows], 0.0))
    counts = found.values[:, ch.N_FACES].astype(np.int64)
    cells["place"], cells["rank"] = NONE, np.arange(n + spare)
    cells["values"][:n], cells["count"][:n] = found.values, counts
    cells["room"][:n] = counts + SPARE_LINKS
    shifts = DRAFT_LINKS + SPARE_LINKS * np.arange(n)
    cells["start"][:n] = shifts + found.face_starts[:-1]
    work.n_cells, work.n_links = n, DRAFT_LINKS + cells["room"].sum()
    links = np.zeros(2 * work.n_links + 3 * DRAFT_LINKS, np.uint32)
    links[np.repeat(shifts, counts) + np.arange(counts.sum())] = found.faces["site"]

    work.patch.margin = max(MARGIN * grid.frame.spacing, 20 * tolerance) * grid.frame.spacing
    work.patch.flattest = FLAT * grid.frame.spacing**3
    tetrahedra = new_records(TETRAHEDRON, len(found.tetrahedra) + 7 * spare + 2 * MAX_HOLE)
    work.triangulated = _triangulate(grid, found, tetrahedra, work.patch)
    unused = np.arange(len(tetrahedra), dtype=np.uint32)[::-1].copy()
    work.n_spare_tetrahedra = len(tetrahedra) - len(found.tetrahedra)
    members = np.arange(n + spare, dtype=np.uint32)
    if keep_order:
        members[rows], cells["rank"][:n] = np.arange(n), rows
    touched, drafts = np.zeros_like(members), new_records(CELL, n + spare)
    return Mosaic(grid, cells, members, links, touched, drafts, tetrahedra, unused, work)


def generators(mosaic: Mosaic) -> tuple[np.ndarray, np.ndarray]:
    """Copies of the positions and weights in use."""
    members, sites = mosaic.members[: mosaic.work.n_cells], mosaic.grid.sites
    return sites["position"][members], sites["weight"][members]


def _triangulate(grid: Grid, found: Survey, tetrahedra: np.ndarray, patch: Record) -> bool:
    """Join the cells' vertices into the dual triangulation. False if the fast route cannot run."""
    corners, n_sites = found.tetrahedra, len(found.values)
    degrees = np.bincount(corners.ravel(), minlength=n_sites)
    if not n_sites or (degrees != 2 * found.values[:, ch.N_FACES] - 4).any():
        return False
    used = tetrahedra[: len(corners)]
    used["corners"] = corners[:, [1, 0, 2, 3]]
    # In slices, to bound the temporary arrays.
    slices = [used[first : first + 20_000] for first in range(0, len(used), 20_000)]
    if not all(_locate_centers(grid, part, patch.flattest) for part in slices):
        return False
    keys = np.empty((len(used), 4), np.int64)
    a, b, c, d = np.ascontiguousarray(used["corners"].T)
    for facet, (p, q, r) in enumerate([(b, c, d), (a, c, d), (a, b, d), (a, b, c)]):
        low, high = np.minimum(np.minimum(p, q), r), np.maximum(np.maximum(p, q), r)
        keys[:, facet] = (low.astype(np.int64) << 21 | high) << 22 | (p + q + r)
    order = np.argsort(keys.ravel())
    one, other = order[::2], order[1::2]
    if (keys.take(one) != keys.take(other)).any():
        return False
    across = np.empty(keys.size, np.uint32)
    across[one], across[other] = other, one
    used["across"] = across.reshape(-1, 4)
    grid.sites["tetrahedron"][used["corners"]] = np.arange(len(used))[:, None]
    return True


def _locate_centers(grid: Grid, tetrahedra: np.ndarray, flat: float) -> bool:
    corners, sides = tetrahedra["corners"].T, grid.frame.sides[:, None]
    points = np.stack([grid.sites["position"][:, axis][corners] for axis in range(3)], axis=1)
    weights = grid.sites["weight"][corners]
    edges = points[1:] - points[0]
    edges -= sides * np.rint(edges / sides)
    extent = np.maximum(edges.max(axis=0), 0) - np.minimum(edges.min(axis=0), 0)
    normals = np.cross(edges[[1, 2, 0]], edges[[2, 0, 1]], axis=1)
    determinant = (edges[0] * normals[0]).sum(axis=0)
    if (extent >= 0.499 * sides).any() or (determinant <= flat).any():
        return False
    offsets = 0.5 * ((edges**2).sum(axis=1) + weights[0] - weights[1:])
    center = (offsets[:, None] * normals).sum(axis=0) / determinant
    tetrahedra["center"] = (points[0] + center).T
    tetrahedra["power"] = (center**2).sum(axis=0) - weights[0]
    return True


@inlined
def touch(mosaic: Mosaic, site: int) -> int:
    """Count a cell among the touched ones. Returns its place."""
    cell = mosaic.cells[site]
    if cell.place == NONE:
        cell.place = mosaic.work.n_touched
        mosaic.touched[cell.place] = site
        mosaic.work.n_touched += 1
    return int(cell.place)


@inlined
def swap_with_last(mosaic: Mosaic, rank: int) -> None:
    """Let two members trade places."""
    last = mosaic.work.n_cells - 1
    one, other = mosaic.members[rank], mosaic.members[last]
    mosaic.members[rank], mosaic.members[last] = other, one
    mosaic.cells[other].rank, mosaic.cells[one].rank = rank, last


@kernel
def has_room(mosaic: Mosaic) -> bool:
    """Whether the arrays can take any one proposal. If not, build the mosaic anew."""
    work = mosaic.work
    return (
        (work.n_cells < len(mosaic.members))
        & (work.n_links + 3 * DRAFT_LINKS <= len(mosaic.links))
        & (work.n_spare_tetrahedra > MAX_HOLE + 4)
    )
