"""Births and deaths in many small steps, for models in which a whole cell seldom fits or leaves.

Besides the adaptive proposals, a step may be an *excursion*. One generator becomes a *bud*: a
small newborn, or one of the present generators. The bud and the cells around it then take small
Metropolis steps, so that it grows or shrinks while they make room or close in. The excursion ends
when the bud dies, or becomes an ordinary generator. So it makes a birth, a death, or neither.

A bud's weight may be negative, which lets it shrink. A state x with a bud b has the density

    z^n(x) exp(-E(x + b)) * z exp(F(size of b)) / spacing^2    per position and weight of b.

Every step below is reversible for these states and the ordinary ones together. So the chain, seen
only between excursions, keeps the model's law whatever the favour F is (an expanded ensemble:
Lyubartsev et al. 1992). The warm-up learns the F under which all sizes are equally common, and so
levels the barrier between n cells and n + 1 (Wang and Landau 2001).

An excursion that grows too long is undone. Its reverse is as long, so that too keeps the law.
"""

import math

from gltkit._jit import Record, callback, inlined, kernel
from gltkit.geometry import characteristics as ch
from gltkit.geometry.grid import NONE
from gltkit.geometry.vectors import dot, load, minus, store, times
from gltkit.sampling import adaptive
from gltkit.sampling.adaptive import CURSOR, POSITION_STEP, RADIUS_STEP, SPACING, TURNOVER
from gltkit.sampling.proposals import (
    ACCEPTED,
    BIRTH,
    BY_ENERGY,
    DEATH,
    IMPOSSIBLE,
    MOVE,
    PENDING,
    Scheme,
    accept_by_metropolis,
    any_position,
    gaussian,
    normal,
    shift,
    uniform,
)
from gltkit.sampling.running_energy import Energy
from gltkit.triangulation.state import Triangulation, nearest_image, swap_with_last

# Dials after the adaptive ones: the bud's step in weight, how much has been learned, and then F.
WEIGHT_STEP, LESSONS, FAVOR = range(8, 11)
_KNOTS = 12  # F is linear between them, and constant beyond.
_AT_REST, _SEEDING, _WALKING, _UNDOING = range(4)  # The phases of an excursion
_ENTRY = 5  # A line of the log: a rank, and the position and weight that it had

# These numbers set the speed, and not the law. Lengths are in spacings of the generators.
_STUCK = 0.01  # The turnover at which excursions get half of their greatest share of the steps
_MOST_EXCURSIONS, _MOST_MOVES = 0.6, 0.9  # Shares of the steps, and of the adaptive ones
_SEEDS = 0.5  # The share of excursions that begin with a newborn
_DEPTH = 0.6  # A newborn bud's weight lies up to this far below the weights around it.
_SMALLEST, _LARGEST = 0.62, 1.0  # The cube root of the bud's volume at the first and last knot
_MATURES, _DIES, _SWELLS, _SHIFTS = 0.1, 0.1, 0.15, 0.1  # The bud's tries; the rest move others.
_RESIZES = 0.15  # The share of those others that change their radius
_NEAR, _FAR = 1.15, 1.55  # They lie within a ball whose radius varies between these.
_MOST_TRIES = 50_000
_TRIES_PER_START = 10.0  # What the warm-up aims at
_RATE, _PATIENCE = 0.01, 50_000  # F's first rate of learning, and the lessons that halve it


@callback
def propose_gradually(tri: Triangulation, energy: Energy, control: Record) -> None:
    trip, proposal, dials, n = control.excursion, control.proposal, control.dials, tri.work.n_cells
    stuck = 1.0 / (1.0 + dials[TURNOVER] / _STUCK) if control.max_radius > 0.0 else 0.0
    trip.begun = uniform(control) < _MOST_EXCURSIONS * stuck
    if not trip.begun:
        moves = max(adaptive.share_of_moves(control), _MOST_MOVES * stuck)
        adaptive.propose(tri, energy, control, moves)
        return
    trip.n_before, trip.tries, trip.n_logged = n, 0, 0
    trip.seeded = uniform(control) < _SEEDS
    if control.step < control.warmup:
        for k in range(_KNOTS):
            dials[FAVOR + k] += _learning_rate(control) * _TRIES_PER_START / _KNOTS
    if trip.seeded:
        proposal.kind, trip.phase, trip.rank, trip.favor = BIRTH, _SEEDING, n, 0.0
        store(proposal.position, any_position(tri, control))
        depth = _DEPTH * dials[SPACING] ** 2 * uniform(control)
        proposal.weight = _weight_around(tri, control) - depth
        accept_by_metropolis(control, _odds_of_seed(control))
        _keep_a_radius(control)
        return
    proposal.kind, proposal.outcome = DEATH, BY_ENERGY if n else IMPOSSIBLE
    if n:
        trip.rank = int(n * uniform(control))
        bud = tri.cells[tri.members[trip.rank]]
        trip.size = _size_of(bud, control)
        trip.favor = _favor(control, trip.size)
        if uniform(control) < _odds_of_choice(tri, control, bud.weight) * math.exp(trip.favor):
            trip.phase = _WALKING


@callback
def add_favor(tri: Triangulation, energy: Energy, control: Record) -> None:
    """Let the bud's proposed size count in the decision."""
    trip, proposal = control.excursion, control.proposal
    if trip.phase != _AT_REST and proposal.kind != DEATH:
        site = tri.members[trip.rank]
        bud = tri.cells[tri.work.added if site == proposal.removed else site]
        trip.proposed_size = _size_of(bud, control)
        proposal.allowance += _favor(control, trip.proposed_size) - trip.favor


@callback
def go_on(tri: Triangulation, energy: Energy, control: Record) -> None:
    """Hear the outcome of a try, and within an excursion make the next."""
    if not control.excursion.begun:
        adaptive.conclude(tri, control)
    while control.excursion.phase != _AT_REST and control.proposal.outcome != PENDING:
        _continue(tri, control)


@inlined
def _continue(tri: Triangulation, control: Record) -> None:
    trip, proposal = control.excursion, control.proposal
    accepted = proposal.outcome == ACCEPTED
    if trip.phase == _SEEDING and not accepted:
        trip.phase = _AT_REST
    elif accepted and proposal.kind == DEATH:
        _end(tri, control)
    else:
        if control.step < control.warmup and proposal.dial == WEIGHT_STEP:
            adaptive.learn_step_size(control)
        if accepted:
            trip.size, trip.favor = trip.proposed_size, _favor(control, trip.proposed_size)
            trip.n_logged += (trip.phase == _WALKING) - (trip.phase == _UNDOING)
        if trip.phase == _UNDOING and not accepted:  # Only rounding can refuse a former state.
            trip.tries = trip.n_logged = 0
        log_is_full = (trip.n_logged + 2) * _ENTRY > len(control.scratch)
        if trip.tries >= _MOST_TRIES or log_is_full or (trip.phase == _UNDOING and accepted):
            _undo(tri, control)
        else:
            trip.phase = _WALKING
            _walk(tri, control)


@kernel
def _walk(tri: Triangulation, control: Record) -> None:
    """Propose the next try of an excursion."""
    trip, proposal, dials = control.excursion, control.proposal, control.dials
    site = tri.members[trip.rank]
    bud = tri.cells[site]
    trip.tries += 1
    if control.step < control.warmup:
        _learn_favor(control)
    proposal.kind, proposal.removed, proposal.dial, proposal.outcome = MOVE, site, NONE, PENDING
    store(proposal.position, load(bud.position))
    proposal.weight, choice = bud.weight, uniform(control)
    if choice < _MATURES:  # The bud becomes an ordinary generator.
        proposal.outcome = IMPOSSIBLE
        if 0.0 < bud.weight <= control.max_radius**2:
            odds = _odds_of_choice(tri, control, bud.weight) * math.exp(trip.favor)
            if uniform(control) * odds < 1.0:
                _end(tri, control)
    elif choice < _MATURES + _DIES:
        proposal.kind = DEATH
        accept_by_metropolis(control, math.exp(-trip.favor) / _odds_of_seed(control))
        depth = (_weight_around(tri, control) - bud.weight) / dials[SPACING] ** 2
        if not 0.0 <= depth < _DEPTH:
            proposal.outcome = IMPOSSIBLE
    else:
        accept_by_metropolis(control, 1.0)
        if choice < _MATURES + _DIES + _SWELLS:
            proposal.dial = WEIGHT_STEP
            proposal.weight += dials[SPACING] * dials[WEIGHT_STEP] * normal(control)
            _keep_a_radius(control)
        elif choice < _MATURES + _DIES + _SWELLS + _SHIFTS:
            shift(tri, proposal, times(dials[POSITION_STEP], gaussian(control)))
        else:
            _move_a_neighbor(tri, control, site)
        if proposal.outcome == PENDING:
            old, line = tri.cells[proposal.removed], trip.n_logged * _ENTRY
            control.scratch[line], control.scratch[line + 4] = old.rank, old.weight
            for axis in range(3):
                control.scratch[line + 1 + axis] = old.position[axis]


@inlined
def _keep_a_radius(control: Record) -> None:
    """A potential that reads radii is never shown one that the model does not allow."""
    if control.reads_radius and not 0.0 < control.proposal.weight <= control.max_radius**2:
        control.proposal.outcome = IMPOSSIBLE


@inlined
def _move_a_neighbor(tri: Triangulation, control: Record, bud: int) -> None:
    """Move a generator within a ball about the bud's, so that the choice among them stays."""
    proposal, center = control.proposal, load(tri.cells[bud].position)
    reach = control.dials[SPACING] * (_NEAR + (_FAR - _NEAR) * uniform(control) ** 2)
    count = adaptive.list_sites_near(tri, center, reach, bud)
    if count == 0:
        proposal.outcome = IMPOSSIBLE
        return
    proposal.removed = tri.touched[int(count * uniform(control))]
    store(proposal.position, load(tri.cells[proposal.removed].position))
    proposal.weight = tri.cells[proposal.removed].weight
    if uniform(control) < _RESIZES:
        radius = math.sqrt(proposal.weight) + control.dials[RADIUS_STEP] * normal(control)
        proposal.weight = radius * radius
    else:
        shift(tri, proposal, times(control.dials[POSITION_STEP], gaussian(control)))
    step = nearest_image(tri.frame, minus(load(proposal.position), center))
    if dot(step, step) >= reach * reach or proposal.weight > control.max_radius**2:
        proposal.outcome = IMPOSSIBLE


@kernel
def _undo(tri: Triangulation, control: Record) -> None:
    """Take back the last change that is still in the log."""
    trip, proposal = control.excursion, control.proposal
    trip.phase, proposal.outcome, proposal.allowance = _UNDOING, PENDING, math.inf
    proposal.dial = NONE
    if trip.n_logged:
        line = (trip.n_logged - 1) * _ENTRY
        proposal.kind, proposal.removed = MOVE, tri.members[int(control.scratch[line])]
        proposal.weight = control.scratch[line + 4]
        for axis in range(3):
            proposal.position[axis] = control.scratch[line + 1 + axis]
    elif trip.seeded:
        proposal.kind, proposal.removed = DEATH, tri.members[trip.rank]
    else:
        _end(tri, control)


@kernel
def _end(tri: Triangulation, control: Record) -> None:
    """Count the excursion as one birth or death, and keep the queue of cells in random order."""
    trip, proposal, n = control.excursion, control.proposal, tri.work.n_cells
    trip.phase, proposal.kind = _AT_REST, BIRTH if trip.seeded else DEATH
    proposal.outcome = BY_ENERGY if n == trip.n_before else ACCEPTED
    if n > trip.n_before:
        swap_with_last(tri, int(n * uniform(control)))
    if n != trip.n_before:
        control.dials[CURSOR] = int((n + 1) * uniform(control))


@inlined
def _odds_of_seed(control: Record) -> float:
    """The Hastings ratio of a newborn bud, without the energy and the favour."""
    return control.expected_cells * _DEPTH * _DIES / _SEEDS


@inlined
def _odds_of_choice(tri: Triangulation, control: Record, weight: float) -> float:
    """The same for a generator that becomes the bud. A uniform radius has density 1 / (2 R0 r)."""
    per_weight = 2.0 * control.max_radius * math.sqrt(weight) / control.dials[SPACING] ** 2
    return tri.work.n_cells * per_weight * _MATURES / (1.0 - _SEEDS)


@inlined
def _weight_around(tri: Triangulation, control: Record) -> float:
    return adaptive.radius_around(tri, control) ** 2


@inlined
def _size_of(bud: Record, control: Record) -> float:
    """The bud's width, on a scale that has the knots at whole numbers."""
    width = bud.values[ch.VOLUME] ** (1 / 3) / control.dials[SPACING]
    return min(max((width - _SMALLEST) / (_LARGEST - _SMALLEST), 0.0), 1.0 - 1e-9) * (_KNOTS - 1)


@inlined
def _favor(control: Record, size: float) -> float:
    knot, part = FAVOR + int(size), size % 1.0
    return (1.0 - part) * control.dials[knot] + part * control.dials[knot + 1]


@inlined
def _learning_rate(control: Record) -> float:
    return _RATE / (1.0 + control.dials[LESSONS] / _PATIENCE)


@inlined
def _learn_favor(control: Record) -> None:
    """Favour the present size a little less. Each try to begin an excursion favours all more."""
    trip, rate = control.excursion, _learning_rate(control)
    knot, part = FAVOR + int(trip.size), trip.size % 1.0
    control.dials[knot] -= rate * (1.0 - part)
    control.dials[knot + 1] -= rate * part
    control.dials[LESSONS] += 1.0
    trip.favor = _favor(control, trip.size)


SCHEME = Scheme(propose_gradually, go_on, add_favor)
