"""Which cells, pairs and edges a proposal touches, and their values for each term of the energy."""

import math

import numpy as np

from gltkit._jit import Record, call, inlined, kernel
from gltkit.geometry import characteristics as ch
from gltkit.geometry.grid import NONE
from gltkit.geometry.polyhedron import is_visible, plane_beside, vertex_of
from gltkit.geometry.vectors import dot, minus, plus, times
from gltkit.sampling.running_energy import BATCH, Energy, count_in
from gltkit.triangulation.change import complete, touch_second_ring
from gltkit.triangulation.patch import release, shift_across, touch
from gltkit.triangulation.stars import trace_cell
from gltkit.triangulation.state import (
    AFTER,
    BEFORE,
    HOME,
    IMAGE,
    N_WALLS,
    SITE_SHIFT,
    UNTOUCHED,
    Triangulation,
)

_QUEUED, _LISTED = 1, 2  # Marks of tetrahedra
_ONCE_OR_TWICE = np.array([1.0, 0.5])


@inlined
def within_bounds(tri: Triangulation, ledger: Record) -> bool:
    """Finish the proposed cells one by one, up to the first that breaks the hard core."""
    for slot in range(tri.work.n_touched):
        site = tri.touched[slot]
        values = tri.cells[site].values
        if tri.cells[site].degree:
            complete(tri, site)
            h_max, volume = values[ch.H_MAX], values[ch.VOLUME]
            if (
                (values[ch.H_MIN] <= ledger.alpha)
                | (h_max >= ledger.beta)
                | (h_max * h_max * h_max >= ledger.max_shape * volume)
                | (volume < ledger.min_volume)
                | (volume > ledger.max_volume)
            ):
                return False
    if tri.work.tied and tri.work.needs_second_ring:
        touch_second_ring(tri)
    return True


@inlined
def tally_all(tri: Triangulation, energy: Energy, n_cells: int) -> None:
    """Tally the first `n_cells` members as if they had just arrived."""
    for rank in range(n_cells):
        touch(tri, tri.members[rank])
    tri.work.tied = True
    tally(tri, energy, 1.0)
    release(tri)


@kernel
def tally(tri: Triangulation, energy: Energy, sign: float) -> None:
    """Count the touched cells, as they stand, into each term's change: +1 first, then -1."""
    ledger, work = energy.ledger, tri.work
    for k in range(len(energy.classes) if sign > 0.0 else 0):
        energy.classes[k].change = 0.0
    for t in range(len(energy.terms)):
        term, n = energy.terms[t], 0
        if sign > 0.0:
            term.change[0] = term.change[1] = term.change[2] = 0.0
        if term.order == 3 and not work.tied:
            _tally_triangles(tri, energy, term, sign)
            continue
        for slot in range(work.n_touched):
            cell = tri.cells[tri.touched[slot]]
            if cell.degree == 0:
                pass
            elif term.order == 1:
                if term.function:
                    ledger.values[n] = call(term.function, cell.values, cell.values, cell.values)
                else:
                    ledger.values[n] = cell.values[term.characteristic]
                ledger.weights[n] = 1.0
                n += 1
            elif term.order == 2:
                n = _list_pairs(tri, ledger, term, cell, n)
            else:
                n = _list_edges_of_cell(tri, ledger, term, tri.touched[slot], n)
            if n >= BATCH or slot == work.n_touched - 1:
                count_in(energy, term, n, sign)
                n = 0


@inlined
def _list_pairs(tri: Triangulation, ledger: Record, term: Record, cell: Record, n: int) -> int:
    """A pair of two touched cells is listed by the earlier one; a cell sees its own image twice."""
    slot, volume, least = cell.slot, cell.values[ch.VOLUME], tri.work.min_face_area
    if not (term.function or term.sees_face or least > 0.0):  # The paper's case, without a branch
        for k in range(cell.start, cell.start + cell.count):
            other = tri.cells[tri.links[k] >> SITE_SHIFT]
            ledger.values[n], ledger.partners[n] = volume, other.values[ch.VOLUME]
            ledger.weights[n] = _ONCE_OR_TWICE[(other.slot == slot) + 0]
            n += other.slot >= slot
        return n
    for k in range(cell.start, cell.start + cell.count):
        link, area = tri.links[k], max(tri.areas[k], 1e-300) if tri.work.needs_areas else 0.0
        other = tri.cells[link >> SITE_SHIFT]
        ledger.values[n] = area if term.sees_face else volume
        ledger.partners[n] = other.values[ch.VOLUME]
        ledger.weights[n] = _ONCE_OR_TWICE[(other.slot == slot) + 0]
        listed = (other.slot >= slot) & (area >= least)
        if term.function and listed:
            if term.sees_face:
                step = plus(minus(other.position, cell.position), tri.work.shifts[link & IMAGE])
                square = 0.0
                for axis in range(3):
                    at = ch.BARYCENTER + axis
                    gap = step[axis] + other.values[at] - cell.values[at]
                    square += gap * gap
                ledger.face[0], ledger.face[1] = area, math.sqrt(square)
            ledger.values[n] = call(term.function, cell.values, other.values, ledger.face)
        n += listed
    return n


@kernel
def _tally_triangles(tri: Triangulation, energy: Energy, term: Record, sign: float) -> None:
    """Each triangle is an edge of the tessellation, between the three cells at its corners.

    Lengths change only on the changed tetrahedra; a user's function, wherever a cell is touched.
    """
    work, ledger, triangles = tri.work, energy.ledger, tri.triangles
    spreads = term.function != 0
    n = _list_triangles(tri, AFTER if sign > 0.0 else BEFORE, spreads)
    last = len(triangles) - 1
    total = n + work.n_unchanged * spreads
    for first in range(0, total, BATCH):
        size = min(total - first, BATCH)
        for k in range(size):
            facet = triangles[first + k if first + k < n else last - (first + k - n)]
            ledger.values[k], ledger.weights[k] = _value_of_triangle(tri, term, facet), 1.0
        count_in(energy, term, size, sign)


@inlined
def _list_triangles(tri: Triangulation, when: int, of_cells: bool) -> int:
    """List those of the changed tetrahedra, as facets. Returns their number.

    With `of_cells`, leave out those at a wall; and, AFTER a change, list all the others that
    have a touched corner, from the end of the array backwards. Those serve BEFORE it too.
    """
    work, marks, queue, triangles = tri.work, tri.marks, tri.queue, tri.triangles
    n_queued, spreads = 0, of_cells & (when == AFTER)
    for i in range(work.n_changed):
        piece = tri.patch.changed[i]
        if piece.when == when:
            queue[n_queued], marks[piece.tetrahedron] = piece.tetrahedron, _QUEUED
            n_queued += 1
    i, n_seeds, n, end, direction = 0, n_queued, 0, 0, 1
    while i < n_queued:
        tetrahedron, marks[queue[i]], touched, walls = tri.tetrahedra[queue[i]], _LISTED, 0, 0
        for k in range(4):
            slot = tri.cells[tetrahedron.corners[k] >> SITE_SHIFT].slot
            touched |= ((slot != UNTOUCHED) & (slot != NONE)) << k
            walls |= (of_cells & (slot == NONE)) << k
        for facet in range(4):  # Without a branch
            beyond, others = tetrahedron.across[facet] >> 2, 15 - (1 << facet)
            mark, wanted = marks[beyond], touched & others != 0
            queued = spreads & wanted & (mark == 0)
            queue[n_queued], marks[beyond], triangles[end] = (
                beyond,
                mark + queued,
                4 * queue[i] + facet,
            )
            n_queued += queued
            end += direction * (wanted & (mark != _LISTED) & (walls & others == 0))
        i += 1
        if i == n_seeds:
            n, end, direction = end, len(triangles) - 1, -1
    if spreads:
        work.n_unchanged = len(triangles) - 1 - end if n_seeds else 0
    for i in range(n_queued):
        marks[queue[i]] = 0
    return n


@inlined
def _value_of_triangle(tri: Triangulation, term: Record, facet: int) -> float:
    own, k = tri.tetrahedra[facet >> 2], facet & 3
    if term.function:
        a, b = (
            tri.cells[own.corners[k ^ 1] >> SITE_SHIFT],
            tri.cells[own.corners[k ^ 2] >> SITE_SHIFT],
        )
        return call(
            term.function, a.values, b.values, tri.cells[own.corners[k ^ 3] >> SITE_SHIFT].values
        )
    edge = minus(tri.tetrahedra[own.across[k] >> 2].center, own.center)
    edge = plus(edge, tri.work.shifts[HOME + shift_across(tri, facet)])
    return math.sqrt(dot(edge, edge))


@kernel
def _list_edges_of_cell(tri: Triangulation, ledger: Record, term: Record, site: int, n: int) -> int:
    """Where more than three cells may share an edge, each lists its part of it."""
    cells, shape = tri.cells, tri.work.cell
    trace_cell(tri, site, tri.work.row)
    for v in range(shape.n_vertices):
        for k in range(3):
            plane = shape.planes[shape.on[v, (k + 1) % 3]]
            edge = minus(vertex_of(shape, shape.ends[v, k]), vertex_of(shape, v))
            if plane.area == 0.0 or not is_visible(shape, edge):
                continue
            beside = shape.planes[plane_beside(shape, v, k)]
            if not term.function:  # The cells' angles make a full turn, halved by each wall.
                middle = plus(plus(cells[site].position, vertex_of(shape, v)), times(0.5, edge))
                walls = 0
                for axis in range(0 if tri.frame.periodic else 3):
                    gap = min(middle[axis], tri.frame.sides[axis] - middle[axis])
                    walls += not is_visible(shape, (max(gap, 0.0), 0.0, 0.0))
                cosine = min(max(-dot(plane.normal, beside.normal), -1.0), 1.0)
                ledger.values[n] = math.sqrt(dot(edge, edge))
                ledger.weights[n] = (1 << walls) * math.acos(cosine) / (4.0 * math.pi)
                n += 1
            elif (
                min(plane.site, beside.site) >= N_WALLS
            ):  # Three cells list it, each from two faces.
                b, c = cells[plane.site], cells[beside.site]
                ledger.values[n] = call(term.function, cells[site].values, b.values, c.values)
                ledger.weights[n] = 1 / 6
                n += 1
    return n
