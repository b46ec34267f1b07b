"""The energy inside the sampler: a list of terms, each kept as running sums.

A proposal adds the touched cells' new values to a term's `change` and subtracts their old ones.
Everything about a term is data, even the address of a user's function, so nothing recompiles.
"""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from llvmlite import ir
from numba.core import types
from numba.extending import intrinsic

from gltkit._jit import Bundle, Record, inlined, kernel, lanes, layout, new_record
from gltkit.geometry import characteristics as ch
from gltkit.geometry.grid import NONE, carve
from gltkit.geometry.polyhedron import (
    MAX_PLANES,
    MAX_VERTICES,
    SOLID,
    is_visible,
    plane_beside,
    vertex_of,
)
from gltkit.geometry.vectors import dot, load, minus, sum_of
from gltkit.model.terms import HISTOGRAM, MEAN, SUM, Bounds, Term
from gltkit.triangulation.change import complete
from gltkit.triangulation.state import Mosaic

_BATCH = 1000
_BUFFER = _BATCH + max(MAX_PLANES, 3 * MAX_VERTICES) + 4
_LOOKUP = 1024
_ONCE_OR_TWICE = np.array([1.0, 0.5])

_TERM = layout(
    kind="i8",
    order="i8",
    characteristic="i8",
    function="i8",  # an address, or 0
    theta="f8",
    root="?",
    goal="f8",
    cap="f8",
    plain="f8",
    cumulative="f8",
    first_class="i8",
    n_classes="i8",  # below the bins, the bins, above them
    low="f8",
    per_width="f8",
    sums=("f8", 3),  # of the weights, the values and their squares
    change=("f8", 3),
    statistic="f8",
    proposed="f8",
    lookup=("u2", _LOOKUP),  # the first class that reaches into each even slice of the bins
)
_CLASS = layout(upper="f8", goal="f8", count="f8", change="f8")
_LEDGER = layout(
    total="f8",
    proposed="f8",
    alpha="f8",
    beta="f8",
    max_shape="f8",
    min_volume="f8",
    max_volume="f8",
    values=("f8", _BUFFER),
    partners=("f8", _BUFFER),
    weights=("f8", _BUFFER),
)


@dataclass(frozen=True, eq=False)
class Energy(Bundle):
    terms: np.ndarray
    classes: np.ndarray
    ledger: Record


def make_energy(terms: list[Term], bounds: Bounds) -> Energy:
    """Arrays for an energy, with its sums still at zero."""
    packed, ledger = np.zeros(len(terms), _TERM), new_record(_LEDGER)
    for name, bound in bounds._asdict().items():
        ledger[name] = bound
    uppers: list[float] = []
    goals: list[float] = []
    for term, record in zip(terms, packed, strict=True):
        for name in ("kind", "order", "theta", "root", "goal", "cap", "plain", "cumulative"):
            record[name] = getattr(term, name)
        record["characteristic"] = ch.CODES.get(term.characteristic, NONE)
        record["function"] = term.function.address if term.function else 0
        if term.histogram is not None:
            edges = term.histogram.edges
            upper = np.r_[edges[:-1], np.nextafter(edges[-1], np.inf), np.inf]
            width = min((edges[-1] - edges[0]) / _LOOKUP, np.median(np.diff(edges)) / 4)
            record["first_class"], record["n_classes"] = len(uppers), len(upper)
            record["low"], record["per_width"] = edges[0] - width, 1 / width
            starts = edges[0] + width * (np.arange(_LOOKUP) - 1.001)
            record["lookup"] = np.searchsorted(upper, starts, side="right")
            uppers += upper.tolist()
            goals += [0.0, *term.histogram.frequencies, 0.0]
    classes = np.zeros(len(uppers), _CLASS)
    classes["upper"], classes["goal"] = uppers, goals
    return Energy(packed, classes, ledger)


def declare_needs(work: Record, terms: list[Term], bounds: Bounds) -> None:
    """Tell a mosaic which values this energy reads."""
    read = {name for term in terms for name in term.reads}
    has_hard_core = min(bounds.beta, bounds.max_shape) < math.inf or bounds.alpha > -math.inf
    work.needs_heights = work.needs_barycenters = has_hard_core or bool(read & {"h_min", "h_max"})
    work.needs_sphere = bool(read & {"sphericity", "equivalent_diameter"})
    work.needs_neighbors = work.needs_heights or any(term.order == 2 for term in terms)
    work.needs_second_ring = any(term.order == 3 and term.function for term in terms)


@kernel
def within_bounds(mosaic: Mosaic, ledger: Record) -> bool:
    """Finish the proposed cells one by one, up to the first that breaks the hard core."""
    for place in range(mosaic.work.n_touched):
        site = mosaic.touched[place]
        values = mosaic.cells[site].values
        if values[ch.N_FACES] > 0.0:
            complete(mosaic, site)
            if (
                (values[ch.H_MIN] <= ledger.alpha)
                | (values[ch.H_MAX] >= ledger.beta)
                | (values[ch.H_MAX] ** 3 >= ledger.max_shape * values[ch.VOLUME])
                | (values[ch.VOLUME] < ledger.min_volume)
                | (values[ch.VOLUME] > ledger.max_volume)
            ):
                return False
    return True


@kernel
def tally(mosaic: Mosaic, energy: Energy, sign: float) -> None:
    """Count the touched cells, as they stand, into each term's change: +1 first, then -1."""
    ledger, n_touched = energy.ledger, mosaic.work.n_touched
    if sign > 0.0:
        for k in range(len(energy.classes)):
            energy.classes[k].change = 0.0
    for t in range(len(energy.terms)):
        term, n = energy.terms[t], 0
        if sign > 0.0:
            term.change[0] = term.change[1] = term.change[2] = 0.0
        for place in range(n_touched):
            cell = mosaic.cells[mosaic.touched[place]]
            if cell.values[ch.N_FACES] == 0.0:
                pass
            elif term.order == 1:
                if term.function:
                    ledger.values[n] = _call(term.function, cell.values, cell.values, cell.values)
                else:
                    ledger.values[n] = cell.values[term.characteristic]
                ledger.weights[n] = 1.0
                n += 1
            elif term.order == 2 and term.characteristic != ch.FACE_AREA:
                n = _gather_pairs(mosaic, ledger, term, cell, n)
            else:
                n = _gather_from_polyhedron(mosaic, ledger, term, place, n)
            if n >= _BATCH or place == n_touched - 1:
                _count(energy, term, n, sign)
                n = 0


@inlined
def _gather_pairs(mosaic: Mosaic, ledger: Record, term: Record, cell: Record, n: int) -> int:
    """A pair of two touched cells is listed by the earlier one; a cell sees its own image twice."""
    place, volume, links = np.uint32(cell.place), cell.values[ch.VOLUME], mosaic.links
    function = term.function
    for k in range(cell.start, cell.start + cell.count):
        other, i = mosaic.cells[links[np.uint32(k)]], np.uint32(n)
        ledger.values[i] = (
            _call(function, cell.values, other.values, other.values) if function else volume
        )
        ledger.partners[i] = other.values[ch.VOLUME]
        ledger.weights[i] = _ONCE_OR_TWICE[np.uint8(np.uint32(other.place) == place)]
        n += int(np.uint32(other.place) >= place)
    return n


@kernel
def _gather_from_polyhedron(
    mosaic: Mosaic, ledger: Record, term: Record, place: int, n: int
) -> int:
    """Face areas, edge lengths and triples need the polyhedron, which is carved for them."""
    work, cells, site = mosaic.work, mosaic.cells, mosaic.touched[place]
    shape = work.carver.cell
    if carve(mosaic.grid, work.carver, site, work.row[:]) != SOLID:
        return n
    if term.order == 2:
        for p in range(shape.n_planes):
            plane = shape.planes[p]
            ledger.values[n] = plane.area
            ledger.weights[n] = 0.5 if plane.site == site else 1.0
            n += int(plane.area > 0.0 and np.uint32(cells[plane.site].place) >= place)
        return n
    for v in range(shape.n_vertices):
        for k in range(3):
            plane = shape.planes[shape.on[v, (k + 1) % 3]]
            edge = minus(vertex_of(shape, shape.ends[v, k]), vertex_of(shape, v))
            if plane.area == 0.0 or not is_visible(shape, edge):
                continue
            beside = shape.planes[plane_beside(shape, v, k)]
            if term.function:
                b, c = cells[plane.site], cells[beside.site]
                ledger.values[n] = _call(term.function, cells[site].values, b.values, c.values)
                # Each touched cell of the three lists it from two faces. On the general route
                # the second ring is touched too, so that all three do.
                listed_by = 1 + int(b.place != NONE) + int(c.place != NONE)
                ledger.weights[n] = 0.5 / (listed_by if work.by_triangulation else 3)
            else:  # However many cells share an edge, their angles at it make one full turn.
                cosine = -dot(load(plane.normal), load(beside.normal))
                ledger.values[n] = math.sqrt(dot(edge, edge))
                ledger.weights[n] = math.acos(min(max(cosine, -1.0), 1.0)) / (4.0 * math.pi)
            n += 1
    return n


@kernel
def _count(energy: Energy, term: Record, n: int, sign: float) -> None:
    ledger = energy.ledger
    values, partners, weights, cap = ledger.values, ledger.partners, ledger.weights, term.cap
    zero = lanes.pack(0.0, 0.0, 0.0, 0.0)
    for i in range(0, n if ch.NVR <= term.characteristic <= ch.VOLUME_DIFFERENCE else 0, 4):
        one, other = lanes.read(values, i), lanes.read(partners, i)
        value = lanes.magnitude(one - other)
        if term.characteristic == ch.NVR:
            value = lanes.smaller(lanes.root(value / lanes.smaller(one, other)), cap)
        lanes.write(values, i, value)
    count = total = squares = 0.0
    if term.kind == HISTOGRAM:
        classes, first, low, per_width = energy.classes, term.first_class, term.low, term.per_width
        for i in range(n):
            k = (
                first
                + term.lookup[int(min(max(0.0, (values[i] - low) * per_width), _LOOKUP - 1.0))]
            )
            while values[i] >= classes[k].upper and k < first + term.n_classes - 1:
                k += 1
            classes[k].change += sign * weights[i]
            count += weights[i]
    else:
        lanes.write(values, n, zero)
        lanes.write(weights, n, zero)
        counts = totals = sums_of_squares = zero
        for i in range(0, n, 4):
            weight, value = lanes.read(weights, i), lanes.read(values, i)
            counts, totals = counts + weight, totals + weight * value
            sums_of_squares = sums_of_squares + weight * value * value
        count, total, squares = sum_of(counts), sum_of(totals), sum_of(sums_of_squares)
    term.change[0] += sign * count
    term.change[1] += sign * total
    term.change[2] += sign * squares


@kernel
def evaluate(energy: Energy) -> float:
    """The energy of the proposal that has been tallied."""
    total = 0.0
    for t in range(len(energy.terms)):
        term = energy.terms[t]
        count, first = term.sums[0] + term.change[0], term.sums[1] + term.change[1]
        per_count = 1.0 / count if count > 0.1 else 0.0
        if term.kind == SUM:
            term.proposed = first
            if first == math.inf:  # A user's hard core, whatever the sign of theta.
                return math.inf
            total += term.theta * first
            continue
        if term.kind == HISTOGRAM:
            plain = cumulative = surplus = 0.0
            for k in range(term.first_class, term.first_class + term.n_classes):
                entry = energy.classes[k]
                difference = (entry.count + entry.change) * per_count - entry.goal
                surplus += difference
                plain += abs(difference)
                cumulative += abs(surplus)
            term.proposed = term.plain * plain + term.cumulative * cumulative
        elif term.kind == MEAN:
            term.proposed = first * per_count
        else:
            spread = max(term.sums[2] + term.change[2] - first * first * per_count, 0.0)
            term.proposed = spread / (count - 1.0) if count > 1.1 else 0.0
        miss = abs(term.proposed - term.goal)
        total += term.theta * (math.sqrt(miss) if term.root else miss)
    return total


@kernel
def settle(energy: Energy, total: float) -> None:
    """Take the tallied change into the running sums."""
    energy.ledger.total = total
    for t in range(len(energy.terms)):
        term = energy.terms[t]
        term.statistic = term.proposed
        for k in range(3):
            term.sums[k] += term.change[k]
    for k in range(len(energy.classes)):
        energy.classes[k].count += energy.classes[k].change


@intrinsic
def _call(typing_context: Any, address: Any, a: Any, b: Any, c: Any) -> Any:
    """Call the compiled function at `address` with three rows of values."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        rows = [
            context.make_array(kind)(context, builder, value).data
            for kind, value in zip(signature.args[1:], arguments[1:], strict=True)
        ]
        prototype = ir.FunctionType(ir.DoubleType(), [row.type for row in rows])
        return builder.call(builder.inttoptr(arguments[0], prototype.as_pointer()), rows)

    return types.float64(address, a, b, c), generate
