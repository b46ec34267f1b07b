"""The loop of the paper's Algorithm 2, and the trial of one proposal.

`start` constructs the admissible configuration, and `birth_death_move` is Algorithm 1.
"""

import math

import numpy as np

from gltkit._jit import Record, call, entry_point, inlined
from gltkit.geometry.grid import NONE
from gltkit.geometry.vectors import load
from gltkit.sampling.proposals import (
    ACCEPTED,
    BY_ENERGY,
    DEATH,
    HARD_CORE,
    IMPOSSIBLE,
    OTHER_EMPTY,
    OUTCOMES,
    OWN_EMPTY,
    PENDING,
)
from gltkit.sampling.running_energy import Energy, evaluate, settle
from gltkit.sampling.tally import tally, tally_all, within_bounds
from gltkit.triangulation import change
from gltkit.triangulation.state import (
    DONE,
    EMPTIES_ANOTHER,
    NEEDS_ROOM,
    OWN_CELL_EMPTY,
    TOO_COMPLEX,
    TOO_THIN,
    Triangulation,
)

# Why `advance` came back, beside the statuses of a change.
NEEDS_SITES, TOO_MANY_CELLS, LOW_ENERGY, NO_NUMBER = range(TOO_COMPLEX + 1, TOO_COMPLEX + 5)

# The state of the energy's running sums; RETUNED ones stand, but under new weights.
UNCOUNTED, RETUNED, COUNTED = range(3)

_OUTCOME_OF = np.full(TOO_COMPLEX + 1, IMPOSSIBLE)
_OUTCOME_OF[[OWN_CELL_EMPTY, EMPTIES_ANOTHER, TOO_THIN]] = OWN_EMPTY, OTHER_EMPTY, HARD_CORE

# The columns of a trace: these, proposals and acceptances so far by kind, then the statistics.
STEP, N_CELLS, ENERGY, PROPOSED, ACCEPTANCES, STATISTICS = 0, 1, 2, 3, 6, 9


@entry_point
def advance(
    tri: Triangulation, energy: Energy, control: Record, energies: np.ndarray, trace: np.ndarray
) -> int:
    """Take one step for each entry of `energies`, and note the energy after it there."""
    proposal, control.n_rows = control.proposal, 0
    status = _prepare(tri, energy, control)
    if status != DONE:
        return status
    for i in range(len(energies)):
        if proposal.outcome != PENDING:  # Otherwise it has waited for more room.
            if tri.work.n_cells + control.spare_sites >= len(tri.members):
                return NEEDS_SITES
            proposal.removed, proposal.dial, proposal.outcome = NONE, NONE, PENDING
            proposal.log_ratio, proposal.energy_change = 0.0, math.inf
            call(control.propose, tri, energy, control)
        while True:
            if proposal.outcome == PENDING:
                status = _try(tri, energy, control)
                if status != DONE:
                    return status
            if control.conclude:
                call(control.conclude, tri, energy, control)
            if proposal.outcome != PENDING:
                break
        energies[i] = energy.ledger.total
        _record(tri, energy, control, trace)
        if tri.work.n_cells > control.max_cells:
            return TOO_MANY_CELLS
        if energy.ledger.total <= control.stop_energy:
            return LOW_ENERGY
    return DONE


@inlined
def _try(tri: Triangulation, energy: Energy, control: Record) -> int:
    """Make the proposed change, and keep it if the energy rises by less than its allowance."""
    proposal, may_empty = control.proposal, control.may_empty
    adds, position, outcome = proposal.kind != DEATH, load(proposal.position), BY_ENERGY
    status = change.propose(tri, proposal.removed, adds, position, proposal.weight, may_empty)
    if status != DONE:
        outcome = _OUTCOME_OF[status]
    elif not within_bounds(tri, energy.ledger):
        outcome = HARD_CORE
    else:
        tally(tri, energy, 1.0)
        if control.review:
            call(control.review, tri, energy, control)
    change.exchange(tri)
    if outcome == BY_ENERGY:
        tally(tri, energy, -1.0)
        total = evaluate(energy)
        proposal.energy_change = total - energy.ledger.total
        if not math.isfinite(total):
            outcome, status = HARD_CORE, DONE if total == math.inf else NO_NUMBER
        elif proposal.energy_change < proposal.allowance:
            outcome = ACCEPTED
            change.exchange(tri)
            change.accept(tri)
            settle(energy, total)
    if outcome != ACCEPTED:
        change.reject(tri)
    if status != NEEDS_ROOM:
        proposal.outcome = outcome
    return status if status >= NEEDS_ROOM else DONE


@inlined
def _prepare(tri: Triangulation, energy: Energy, control: Record) -> int:
    """Build the triangulation and total the energy, if that is still to be done."""
    if control.counted != COUNTED:
        status = change.build(tri)
        if status != DONE:
            return status
        tally_all(tri, energy, tri.work.n_cells if control.counted == UNCOUNTED else 0)
        settle(energy, evaluate(energy))
        control.counted = COUNTED
    return DONE


@inlined
def _record(tri: Triangulation, energy: Energy, control: Record, trace: np.ndarray) -> None:
    """Count the step and, every `thin` steps, add a row to the flat trace."""
    control.step += 1
    control.counts[control.proposal.kind, control.proposal.outcome] += 1
    if control.step % control.thin:
        return
    row = control.n_rows * (STATISTICS + len(energy.terms))
    control.n_rows += 1
    trace[row + STEP], trace[row + N_CELLS] = control.step, tri.work.n_cells
    trace[row + ENERGY] = energy.ledger.total
    for kind in range(3):
        trace[row + ACCEPTANCES + kind] = control.counts[kind, ACCEPTED]
        for outcome in range(len(OUTCOMES)):
            trace[row + PROPOSED + kind] += control.counts[kind, outcome]
    for t in range(len(energy.terms)):
        trace[row + STATISTICS + t] = energy.terms[t].statistic
