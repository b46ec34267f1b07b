"""Propose to remove one generator, add one, or both; then accept or reject.

A proposal edits the touched cells in place and keeps their old versions as drafts. `exchange`
swaps the two, so one routine can read the energy of either.
"""

import math

from gltkit._jit import Record, inlined, kernel, lanes
from gltkit.geometry import characteristics as ch
from gltkit.geometry.grid import NONE
from gltkit.geometry.polyhedron import compare_with_sphere
from gltkit.geometry.vectors import Vector, load, store
from gltkit.triangulation.cell_updates import (
    copy_faces,
    update_cells,
    update_heights,
    update_neighbors,
)
from gltkit.triangulation.hole import retriangulate
from gltkit.triangulation.patch import (
    commit_tetrahedra,
    exchange_tetrahedra,
    list_changed,
    release,
    touch,
)
from gltkit.triangulation.stars import fits, trace_cell
from gltkit.triangulation.state import (
    DONE,
    N_WALLS,
    NEEDS_ROOM,
    OWN_CELL_EMPTY,
    POWER,
    SITE_SHIFT,
    TOO_COMPLEX,
    Triangulation,
    block_at,
    swap_with_last,
)

# Sums are exact to 1e-15 of a mean cell. Below this fraction of one, a cell is traced instead.
_SLIVER = 1e-5
_OUTGROWS_CACHE = 5000  # cells


@kernel
def propose(
    tri: Triangulation, removed: int, adds: bool, position: Vector, weight: float, may_empty: bool
) -> int:
    """Make the change. After DONE, `complete` each touched cell before reading it.

    Whatever it returns, `accept` (only after DONE) or `exchange` and `reject` must follow.
    With `may_empty`, generators that lose their cells are dropped.
    """
    work, added = tri.work, tri.members[tri.work.n_cells] if adds else NONE
    if adds:
        store(tri.cells[added].position, position)
        tri.cells[added].weight = weight
    status = retriangulate(tri, removed, added, may_empty)
    if status == DONE:
        status = _draft(tri)
    if status == DONE and not work.tied:
        if work.needs_neighbors and work.n_cells > _OUTGROWS_CACHE:
            _fetch_second_ring(tri)
        list_changed(tri)
        update_cells(tri)
        if work.needs_neighbors:
            update_neighbors(tri)
    return status


@inlined
def _draft(tri: Triangulation) -> int:
    """Keep the present version of each touched cell, and find room for its new list of faces."""
    work, needed = tri.work, 0
    for slot in range(work.n_touched):
        cell = tri.cells[tri.touched[slot]]
        if not fits(cell):
            return TOO_COMPLEX
        needed += max(cell.count, (cell.degree >> 1) + 2)
    # The drafts leave room before them for every list to move.
    top = work.n_links + needed + 20 * work.n_touched
    work.links_wanted = top + needed + 32
    if work.links_wanted > len(tri.links):
        return NEEDS_ROOM
    for slot in range(work.n_touched):
        cell, draft = tri.cells[tri.touched[slot]], tri.patch.drafts[slot]
        draft.start, draft.count, draft.tied = cell.start, cell.count, cell.tied
        for k in range(ch.ROW_LENGTH):
            draft.values[k] = cell.values[k]
        cell.start = top
        top += max(cell.count, (cell.degree >> 1) + 2)
        work.tied |= cell.tied != 0
    work.measured = True
    return DONE


@inlined
def _fetch_second_ring(tri: Triangulation) -> None:
    """The energy will read the touched cells' neighbours; let them arrive meanwhile."""
    for slot in range(tri.work.n_touched):
        old = tri.patch.drafts[slot]
        for k in range(old.start, old.start + old.count):
            lanes.prefetch(tri.cells, tri.links[k] >> SITE_SHIFT)


@inlined
def complete(tri: Triangulation, site: int) -> None:
    """Finish the values of a proposed cell: apart from `propose`, so that checks stop early."""
    work, cell = tri.work, tri.cells[site]
    values = cell.values
    if site == work.added:
        values[ch.RADIUS] = math.sqrt(max(cell.weight, 0.0))
    if work.tied or values[ch.VOLUME] < _SLIVER * tri.frame.spacing**3:
        _measure_afresh(tri, site)
    else:
        if work.needs_heights:
            update_heights(tri, cell)
        if work.needs_sphere:
            compare_with_sphere(values)
    if work.min_face_area > 0.0:
        _count_faces(tri, cell)


@kernel
def _measure_afresh(tri: Triangulation, site: int) -> None:
    work, cell = tri.work, tri.cells[site]
    tied = trace_cell(tri, site, cell.values)
    cell.values[ch.VOLUME] = max(cell.values[ch.VOLUME], tri.frame.tolerance**3)
    if work.tied:
        cell.tied, cell.count = tied, 0
        for p in range(work.cell.n_planes):
            area = work.cell.planes[p].area
            if area > 0.0:
                tri.links[cell.start + cell.count] = work.plane_keys[p]
                if work.needs_areas:
                    tri.areas[cell.start + cell.count] = area
                cell.count += 1


@kernel
def _count_faces(tri: Triangulation, cell: Record) -> None:
    n = 0
    for k in range(cell.start, cell.start + cell.count):
        n += tri.areas[k] >= tri.work.min_face_area
    cell.values[ch.N_FACES] = n


@inlined
def touch_second_ring(tri: Triangulation) -> None:
    """Touch the neighbours of the completed cells too. They do not change, and get no drafts."""
    for slot in range(tri.work.n_drafted):
        cell = tri.cells[tri.touched[slot]]
        for k in range(cell.start, cell.start + cell.count if cell.degree else 0):
            touch(tri, tri.links[k] >> SITE_SHIFT)


@kernel
def exchange(tri: Triangulation) -> None:
    """Switch between the proposed tessellation and the present one."""
    if tri.work.needs_edges:  # Otherwise no energy looks at the tetrahedra.
        exchange_tetrahedra(tri)
    measured = tri.work.measured
    for slot in range(tri.work.n_drafted):
        cell, draft = tri.cells[tri.touched[slot]], tri.patch.drafts[slot]
        cell.degree, draft.degree = draft.degree, cell.degree
        cell.tetrahedron, draft.tetrahedron = draft.tetrahedron, cell.tetrahedron
        if measured:
            cell.start, draft.start = draft.start, cell.start
            cell.count, draft.count = draft.count, cell.count
            cell.tied, draft.tied = draft.tied, cell.tied
            for k in range(0, ch.ROW_LENGTH - 1, 4):
                ours, theirs = lanes.read(cell.values, k), lanes.read(draft.values, k)
                lanes.write(cell.values, k, theirs)
                lanes.write(draft.values, k, ours)
            last = ch.ROW_LENGTH - 1
            cell.values[last], draft.values[last] = draft.values[last], cell.values[last]


@kernel
def reject(tri: Triangulation) -> None:
    """Give the proposal up. The present cells must be in place."""
    if not tri.work.undone:
        exchange_tetrahedra(tri)
    release(tri)


@kernel
def accept(tri: Triangulation) -> None:
    """Make the proposal the tessellation. The proposed cells must be in place."""
    work = tri.work
    if not (work.needs_neighbors or work.tied):
        update_neighbors(tri)
    for slot in range(work.n_drafted):
        cell, home = tri.cells[tri.touched[slot]], tri.patch.drafts[slot].start
        cell.count = cell.count if cell.degree else 0
        if cell.count > cell.room:
            home, cell.room = work.n_links, _room_for(cell.count)
            work.n_links += cell.room
        copy_faces(tri, home, cell.start, cell.count)
        cell.start = home
    work.n_cells += work.added != NONE
    _commit(tri)


@inlined
def _room_for(count: int) -> int:
    return count + 19 & ~15  # Whole cache lines, which are copied at once


@kernel
def _commit(tri: Triangulation) -> None:
    work = tri.work
    commit_tetrahedra(tri)
    if work.added != NONE:
        block = block_at(tri.frame, load(tri.cells[work.added].position))
        tri.cells[work.added].next, tri.blocks[block] = tri.blocks[block], work.added
    for slot in range(work.n_drafted):
        if tri.cells[tri.touched[slot]].degree == 0:
            _retire(tri, tri.touched[slot])
    release(tri)


@kernel
def _retire(tri: Triangulation, site: int) -> None:
    """Take a site out of its block and out of the members, and blank its cell for reuse."""
    cell, block = tri.cells[site], block_at(tri.frame, load(tri.cells[site].position))
    before = tri.blocks[block]
    if before == site:
        tri.blocks[block] = cell.next
    else:
        while before != NONE and tri.cells[before].next != site:
            before = tri.cells[before].next
        if before != NONE:
            tri.cells[before].next = cell.next
    swap_with_last(tri, cell.rank)
    tri.work.n_cells -= 1
    cell.tied = 0
    for k in range(ch.ROW_LENGTH):
        cell.values[k] = 0.0


@kernel
def build(tri: Triangulation) -> int:
    """Insert the first generators one by one, then measure their cells.

    Those without a cell are left out. After NEEDS_ROOM, it goes on where it was.
    """
    work, n = tri.work, len(tri.waiting)
    while work.n_built < n:
        status = retriangulate(tri, NONE, tri.waiting[work.n_built], True)
        if status == DONE:
            _commit(tri)
        else:
            exchange(tri)
            reject(tri)
            if status != OWN_CELL_EMPTY:
                return status
            _retire(tri, tri.waiting[work.n_built])
        work.n_built += 1
    while work.n_built < 2 * n:
        site = N_WALLS + work.n_built - n
        cell = tri.cells[site]
        if cell.degree:
            cell.start, cell.room = work.n_links, _room_for((cell.degree >> 1) + 2)
            work.links_wanted = work.n_links + cell.room
            if work.links_wanted > len(tri.links) or not fits(cell):
                return NEEDS_ROOM if fits(cell) else TOO_COMPLEX
            work.n_links, work.added, work.tied = work.links_wanted, site, True
            complete(tri, site)
            work.tied = False
        work.n_built += 1
    return DONE


@kernel
def add_to_weights(tri: Triangulation, amount: float) -> None:
    """Add one constant to all weights, which changes no cell."""
    for rank in range(tri.work.n_cells):
        tri.cells[tri.members[rank]].weight += amount
    for index in range(len(tri.tetrahedra)):
        tri.tetrahedra[index].center[POWER] -= amount
