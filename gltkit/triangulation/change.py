"""Propose to remove one generator, add one, or both; then accept or reject.

A proposal edits the touched cells in place and keeps their old versions as drafts. `exchange`
swaps the two, so one routine can read the energy of either.
"""

import math

import numpy as np

from gltkit._jit import Record, kernel, lanes, signed
from gltkit.geometry import characteristics as ch
from gltkit.geometry.grid import NONE, block_at, carve
from gltkit.geometry.polyhedron import SOLID, TOO_COMPLEX, compare_with_sphere
from gltkit.geometry.vectors import Vector, load, store
from gltkit.triangulation import cell_updates as shares
from gltkit.triangulation import tetrahedra as triangulation
from gltkit.triangulation.state import DRAFT_LINKS, SPARE_LINKS, Mosaic, swap_with_last, touch
from gltkit.triangulation.tetrahedra import DECLINED, DONE, EMPTIES_ANOTHER, OWN_CELL_EMPTY

# Shares are exact to 1e-15 of a mean cell. Below this fraction of one, a cell is carved instead.
_SLIVER = 1e-5
_OUTGROWS_CACHE = 5000  # cells


@kernel
def propose(
    mosaic: Mosaic, removed: int, adds: bool, position: Vector, weight: float, may_empty: bool
) -> int:
    """Make the change. Whatever it returns, `accept` (only after DONE) or `reject` must follow.

    With `may_empty`, generators that lose their cells are dropped. DECLINED means that a cell is
    too complex for either route.
    """
    work, sites = mosaic.work, mosaic.grid.sites
    work.removed, work.added = removed, NONE
    work.n_touched = work.n_drafted = work.n_draft_links = 0
    added = signed(mosaic.members[work.n_cells]) if adds else NONE
    if adds:
        store(sites[added].position, position)
        sites[added].weight = weight
    work.by_triangulation = work.triangulated
    if work.triangulated:
        status = _retriangulate(mosaic, added, position, may_empty)
        if status != DONE and status != DECLINED:
            return status
        if status == DECLINED:
            triangulation.undo(work.patch, mosaic.tetrahedra)
            release(mosaic)
            work.by_triangulation, work.n_touched = False, 0
    if adds and not work.by_triangulation:
        touch(mosaic, added)  # First, because it is the likeliest to be empty.
    if adds and mosaic.cells[added].place != NONE:
        _enter_grid(mosaic, added)
    if removed != NONE:
        touch(mosaic, removed)
        sites[removed].alive = 0
    if not work.by_triangulation:
        return _recarve(mosaic, may_empty)
    _draft(mosaic)
    if work.needs_neighbors and work.n_cells > _OUTGROWS_CACHE:
        _fetch_second_ring(mosaic)
    shares.update_cells(mosaic)
    for place in range(work.n_touched):
        sites[mosaic.touched[place]].alive = work.patch.degree[place] > 0
    if work.needs_neighbors:
        shares.update_neighbors(mosaic)
    return DONE


@kernel
def _fetch_second_ring(mosaic: Mosaic) -> None:
    """The energy will read the touched cells' neighbours; let them arrive meanwhile."""
    for place in range(mosaic.work.n_touched):
        cell = mosaic.cells[mosaic.touched[place]]
        for k in range(cell.start, cell.start + cell.count):
            lanes.prefetch(mosaic.cells, mosaic.links[np.uint32(k)])


@kernel
def _retriangulate(mosaic: Mosaic, added: int, position: Vector, may_empty: bool) -> int:
    removed, sites = mosaic.work.removed, mosaic.grid.sites
    origin = position if removed == NONE else load(sites[removed].position)
    triangulation.begin(mosaic.work.patch, origin)
    weight, seed, covered = 0.0 if added == NONE else sites[added].weight, NONE, False
    if removed != NONE:
        if not triangulation.take_out_star(mosaic, removed):
            return DECLINED
        covered = added != NONE and triangulation.covers_star(mosaic, position, weight)
        if not covered and not triangulation.fill_hole(mosaic):
            return DECLINED
    if added == NONE:
        return DONE
    if not covered:
        seed = triangulation.locate(mosaic, position, weight)
        if seed == NONE:
            return DONE if may_empty and removed != NONE else OWN_CELL_EMPTY
    return triangulation.insert(mosaic, added, seed, may_empty)


@kernel
def _recarve(mosaic: Mosaic, may_empty: bool) -> int:
    """The general route: carve the new cell, and every cell that gains or loses a neighbour."""
    work, cells, links, cell = mosaic.work, mosaic.cells, mosaic.links, mosaic.work.carver.cell
    done = 0
    while done < work.n_touched:
        _draft(mosaic)
        site, old = mosaic.touched[done], mosaic.drafts[done]
        own = cells[site]
        done += 1
        own.start, own.count = work.n_draft_links, 0
        status = SOLID
        if site != work.removed:
            status = carve(mosaic.grid, work.carver, site, own.values[:])
        if status == TOO_COMPLEX or work.n_draft_links + cell.n_planes > DRAFT_LINKS:
            return DECLINED
        if status != SOLID and not (may_empty and (site != work.added or work.removed != NONE)):
            return OWN_CELL_EMPTY if site == work.added else EMPTIES_ANOTHER
        if status != SOLID or site == work.removed:
            own.values[ch.N_FACES] = own.values[ch.VOLUME] = mosaic.grid.sites[site].alive = 0
        else:
            alone = True
            for p in range(cell.n_planes):
                links[own.start + own.count] = cell.planes[p].site
                own.count += cell.planes[p].area > 0.0
                alone &= cell.planes[p].area == 0.0 or cell.planes[p].site == site
            work.n_draft_links += own.count
            for rank in range(work.n_cells if alone else 0):  # It has swallowed all the others.
                touch(mosaic, mosaic.members[rank])
        _touch_unshared(mosaic, old, own)
        _touch_unshared(mosaic, own, old)
    for place in range(work.n_touched if work.needs_second_ring else 0):
        own = cells[mosaic.touched[place]]
        for k in range(own.start, own.start + own.count):
            touch(mosaic, links[k])
    _draft(mosaic)
    return DONE


@kernel
def _touch_unshared(mosaic: Mosaic, one: Record, other: Record) -> None:
    """Touch the neighbours that one version of a cell has and the other has not."""
    for k in range(one.start, one.start + one.count):
        shared = False
        for m in range(other.start, other.start + other.count):
            shared |= mosaic.links[m] == mosaic.links[k]
        if not shared:
            touch(mosaic, mosaic.links[k])


@kernel
def complete(mosaic: Mosaic, site: int) -> None:
    """Finish the values of a proposed cell: apart from `propose`, so that checks stop early."""
    work, values = mosaic.work, mosaic.cells[site].values
    if site == work.added:
        values[ch.RADIUS] = math.sqrt(max(mosaic.grid.sites[site].weight, 0.0))
    if not work.by_triangulation:
        return
    if values[ch.VOLUME] < _SLIVER * mosaic.grid.frame.spacing**3:
        n_faces = values[ch.N_FACES]
        carve(mosaic.grid, work.carver, site, values[:])
        values[ch.N_FACES] = n_faces
        values[ch.VOLUME] = max(values[ch.VOLUME], mosaic.grid.frame.tolerance**3)
        return
    if work.needs_heights:
        shares.update_heights(mosaic, site)
    if work.needs_sphere:
        compare_with_sphere(values)


@kernel
def _draft(mosaic: Mosaic) -> None:
    """Keep the present version of each newly touched cell."""
    work = mosaic.work
    for place in range(work.n_drafted, work.n_touched):
        cell, draft = mosaic.cells[mosaic.touched[place]], mosaic.drafts[place]
        draft.start, draft.count = cell.start, cell.count
        for k in range(ch.ROW_LENGTH):
            draft.values[k] = cell.values[k]
    work.n_drafted = work.n_touched


@kernel
def exchange(mosaic: Mosaic) -> None:
    """Switch the touched cells between the proposed tessellation and the present one."""
    for place in range(mosaic.work.n_drafted):
        site = mosaic.touched[place]
        cell, draft = mosaic.cells[site], mosaic.drafts[place]
        cell.start, draft.start = draft.start, cell.start
        cell.count, draft.count = draft.count, cell.count
        for k in range(ch.ROW_LENGTH):
            cell.values[k], draft.values[k] = draft.values[k], cell.values[k]
        mosaic.grid.sites[site].alive = cell.values[ch.N_FACES] > 0.0


@kernel
def reject(mosaic: Mosaic) -> None:
    """Give the proposal up. The present cells must be in place."""
    work, grid = mosaic.work, mosaic.grid
    if work.by_triangulation:
        triangulation.undo(work.patch, mosaic.tetrahedra)
    if work.added != NONE:
        block = grid.blocks[block_at(grid.frame, load(grid.sites[work.added].position))]
        block.first = grid.sites[work.added].next
        block.heaviest, grid.frame.heaviest = work.heaviest_before[0], work.heaviest_before[1]
    release(mosaic)


@kernel
def accept(mosaic: Mosaic) -> None:
    """Make the proposal the tessellation. The proposed cells must be in place."""
    work, links = mosaic.work, mosaic.links
    work.triangulated = work.by_triangulation
    if work.by_triangulation:
        triangulation.commit(mosaic)
        if not work.needs_neighbors:
            shares.update_neighbors(mosaic)
    work.n_cells += work.added != NONE
    for place in range(work.n_touched):
        site = mosaic.touched[place]
        cell, home = mosaic.cells[site], signed(mosaic.drafts[place].start)
        if cell.count > cell.room:
            home, cell.room = work.n_links, cell.count + SPARE_LINKS
            work.n_links += cell.room
        for k in range(cell.count):
            links[home + k] = links[cell.start + k]
        cell.start = home
        if cell.count == 0:
            _retire(mosaic, site)
    release(mosaic)


@kernel
def _enter_grid(mosaic: Mosaic, added: int) -> None:
    work, grid, site = mosaic.work, mosaic.grid, mosaic.grid.sites[added]
    block = grid.blocks[block_at(grid.frame, load(site.position))]
    work.added = added
    work.heaviest_before[0], work.heaviest_before[1] = block.heaviest, grid.frame.heaviest
    site.next, site.alive, block.first = block.first, 1, added
    block.heaviest = max(block.heaviest, site.weight)
    grid.frame.heaviest = max(grid.frame.heaviest, site.weight)


@kernel
def _retire(mosaic: Mosaic, site: int) -> None:
    """Take a site out of its block and out of the members, and blank its cell for reuse."""
    work, cell, sites = mosaic.work, mosaic.cells[site], mosaic.grid.sites
    block = mosaic.grid.blocks[block_at(mosaic.grid.frame, load(sites[site].position))]
    if block.first == site:
        block.first = sites[site].next
    else:
        before = block.first
        while sites[before].next != site:
            before = sites[before].next
        sites[before].next = sites[site].next
    swap_with_last(mosaic, cell.rank)
    work.n_cells -= 1
    for k in range(ch.ROW_LENGTH):
        cell.values[k] = 0.0


@kernel
def release(mosaic: Mosaic) -> None:
    for place in range(mosaic.work.n_touched):
        mosaic.cells[mosaic.touched[place]].place = NONE


@kernel
def add_to_weights(mosaic: Mosaic, amount: float) -> None:
    """Add one constant to all weights, which changes no cell."""
    grid = mosaic.grid
    grid.frame.heaviest += amount
    for rank in range(mosaic.work.n_cells):
        grid.sites[mosaic.members[rank]].weight += amount
    for block in range(len(grid.blocks)):
        grid.blocks[block].heaviest += amount
    for index in range(len(mosaic.tetrahedra)):
        mosaic.tetrahedra[index].power -= amount
