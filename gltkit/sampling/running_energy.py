"""The energy inside the sampler: a list of terms, each kept as running sums.

`tally` adds the touched cells' new values to a term's `change` and subtracts their old ones.
Everything about a term is data, even the address of a user's function, so nothing recompiles.
"""

import math
from dataclasses import dataclass

import numpy as np

from gltkit._jit import Bundle, Record, kernel, lanes, layout, new_record
from gltkit.geometry import characteristics as ch
from gltkit.geometry.grid import NONE
from gltkit.geometry.polyhedron import MAX_VERTICES
from gltkit.geometry.vectors import sum_of
from gltkit.model.terms import HISTOGRAM, MEAN, SUM, Bounds, Term

BATCH = 1000
_BUFFER = BATCH + 3 * MAX_VERTICES + 4
_LOOKUP = 1024

_TERM = layout(
    kind="i8",
    order="i8",
    characteristic="i8",
    function="i8",  # an address, or 0
    sees_face="?",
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
    face=("f8", 2),  # its area, and the distance between its cells' barycenters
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
        record["sees_face"] = bool({"face_area", "distance"} & set(term.reads))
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
    """Tell a triangulation which values this energy reads."""
    read = {name for term in terms for name in term.reads}
    has_hard_core = min(bounds.beta, bounds.max_shape) < math.inf or bounds.alpha > -math.inf
    work.needs_heights = has_hard_core or bool(read & {"h_min", "h_max"})
    work.least_width = max(2 * bounds.alpha, 0.0)  # A cell holds a ball of radius alpha.
    work.needs_barycenters = work.needs_heights or "distance" in read
    work.needs_sphere = bool(read & {"sphericity", "equivalent_diameter"})
    work.needs_areas = "face_area" in read or work.min_face_area > 0
    has_pairs = any(term.order == 2 for term in terms)
    work.needs_neighbors = work.needs_heights or work.needs_areas or has_pairs
    work.needs_surfaces = work.needs_sphere or work.needs_areas or "surface_area" in read
    work.needs_edges = any(term.order == 3 for term in terms)
    work.needs_second_ring = any(term.order == 3 and term.function for term in terms)


@kernel
def count_in(energy: Energy, term: Record, n: int, sign: float) -> None:
    """Add the first n values in the ledger to a term's change, or take them off."""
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
