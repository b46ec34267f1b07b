"""The Metropolis-Hastings step (Algorithm 1) and the loop around it (Algorithm 2).

A proposal is accepted with probability min(1, c exp(E_before - E_after)). For n cells and an
activity z, c is z |box| / (n + 1) for a birth, n / (z |box|) for a death, and 1 for a move.
"""

import math

import numpy as np

from gltkit._jit import Record, entry_point, kernel, layout
from gltkit.geometry.grid import NONE
from gltkit.geometry.vectors import load
from gltkit.sampling import adaptive
from gltkit.sampling.energy import Energy, evaluate, settle, tally, within_bounds
from gltkit.sampling.proposals import (
    ADAPTIVE,
    ANNEALING,
    DEATH,
    GIVEN,
    GREEDY,
    MOVE,
    PAPER,
    PROPOSAL,
    TUNING,
    any_site,
    draw_anywhere,
    draw_as_printed,
)
from gltkit.triangulation import change
from gltkit.triangulation.state import Mosaic, has_room, touch
from gltkit.triangulation.tetrahedra import DECLINED, DONE, OWN_CELL_EMPTY

OUTCOMES = ("accepted", "own_cell_empty", "empties_another", "hard_core", "energy", "impossible")
ACCEPTED, OWN_EMPTY, OTHER_EMPTY, HARD_CORE, BY_ENERGY, IMPOSSIBLE, FAILED = range(7)

# Why `advance` came back.
FINISHED, NEEDS_ROOM, LOST_TRIANGULATION, TOO_MANY_CELLS, LOW_ENERGY, BROKEN = range(6)

# The state of the energy's running sums; RETUNED ones stand, but under new weights.
UNCOUNTED, RETUNED, COUNTED = range(3)

# The columns of a trace: these, proposals and acceptances so far by kind, then the statistics.
STEP, N_CELLS, ENERGY, PROPOSED, ACCEPTANCES, STATISTICS = 0, 1, 2, 3, 6, 9

CONTROL = layout(
    step="i8",
    thin="i8",
    warmup="i8",
    max_cells="i8",
    may_empty="?",
    stop_energy="f8",
    counts=("i8", (3, len(OUTCOMES))),  # by kind and outcome
    tuning=TUNING,
    # The last step.
    proposal=PROPOSAL,
    outcome="i8",
    energy_change="f8",
    # Rows written to the trace by this call.
    n_rows="i8",
    counted="i8",
)


@entry_point
def advance(
    mosaic: Mosaic,
    energy: Energy,
    control: Record,
    rng: np.random.Generator,
    energies: np.ndarray,
    trace: np.ndarray,
) -> int:
    """Take one step for each entry of `energies`, and note the energy after it there."""
    work, control.n_rows = mosaic.work, 0
    if control.counted != COUNTED:
        _count(mosaic, energy, work.n_cells if control.counted == UNCOUNTED else 0)
        control.counted = COUNTED
    for i in range(len(energies)):
        if not has_room(mosaic):
            return NEEDS_ROOM
        triangulated = work.triangulated
        control.outcome = _step(mosaic, energy, control, rng)
        if control.outcome == FAILED:
            return BROKEN
        control.step += 1
        control.counts[control.proposal.kind, control.outcome] += 1
        energies[i] = energy.ledger.total
        if control.step % control.thin == 0:
            _write_row(trace[control.n_rows], work, energy, control)
            control.n_rows += 1
        if triangulated and not work.triangulated:
            return LOST_TRIANGULATION
        if work.n_cells > control.max_cells:
            return TOO_MANY_CELLS
        if energy.ledger.total <= control.stop_energy:
            return LOW_ENERGY
    return FINISHED


@kernel
def _step(mosaic: Mosaic, energy: Energy, control: Record, rng: np.random.Generator) -> int:
    proposal, tuning, scheme = control.proposal, control.tuning, control.tuning.scheme
    control.energy_change, outcome = math.inf, IMPOSSIBLE
    if _draw(mosaic, tuning, rng, proposal):
        # Accept where the energy rises by less than this.
        allowance = proposal.log_ratio - math.log(1.0 - rng.random())
        if scheme == GREEDY:
            allowance = -1e-12 * abs(energy.ledger.total)
        # Under a hard core alone the energy cannot fall, so the geometry need not be looked at.
        hopeless = scheme == ADAPTIVE and len(energy.terms) == 0 and allowance <= 0.0
        outcome = BY_ENERGY
        for _ in range(0 if hopeless else 10_000):
            outcome = _try(mosaic, energy, control, allowance)
            if outcome != OWN_EMPTY or scheme != GREEDY:
                break
            # Algorithm 4 draws its generator among those whose cell is not empty.
            draw_anywhere(mosaic, tuning, rng, proposal)
    if scheme == ANNEALING or (scheme == ADAPTIVE and control.step < control.warmup):
        adaptive.learn(mosaic, tuning, proposal, outcome == ACCEPTED)
    if scheme == ADAPTIVE:
        adaptive.follow_up(mosaic, tuning, rng, proposal, outcome == ACCEPTED, control.step)
    return outcome


@kernel
def _draw(mosaic: Mosaic, tuning: Record, rng: np.random.Generator, proposal: Record) -> bool:
    """Fill in a proposal. False if it is impossible, and so rejected as it stands."""
    if tuning.scheme == GIVEN:
        return True
    proposal.dial, proposal.log_ratio = NONE, 0.0
    if tuning.scheme == PAPER:
        return draw_as_printed(mosaic, tuning, rng, proposal)
    if tuning.scheme == ADAPTIVE:
        return adaptive.draw_adaptive(mosaic, tuning, rng, proposal)
    if tuning.scheme == ANNEALING:
        return adaptive.draw_annealing(mosaic, tuning, rng, proposal)
    proposal.kind, proposal.removed = MOVE, any_site(mosaic, rng)
    draw_anywhere(mosaic, tuning, rng, proposal)
    return True


@kernel
def _try(mosaic: Mosaic, energy: Energy, control: Record, allowance: float) -> int:
    """Make the proposed change, and keep it if its energy rises by less than the allowance."""
    proposal, outcome = control.proposal, BY_ENERGY
    status = change.propose(
        mosaic,
        proposal.removed,
        proposal.kind != DEATH,
        load(proposal.position),
        proposal.weight,
        control.may_empty,
    )
    if status != DONE:
        outcome = OWN_EMPTY if status == OWN_CELL_EMPTY else OTHER_EMPTY
        outcome = FAILED if status == DECLINED else outcome
    elif not within_bounds(mosaic, energy.ledger):
        outcome = HARD_CORE
    else:
        tally(mosaic, energy, 1.0)
    change.exchange(mosaic)
    if outcome == BY_ENERGY:
        tally(mosaic, energy, -1.0)
        total = evaluate(energy)
        control.energy_change = total - energy.ledger.total
        if control.energy_change < allowance and total > -math.inf:
            change.exchange(mosaic)
            change.accept(mosaic)
            settle(energy, total)
            return ACCEPTED
        if not math.isfinite(total):
            outcome = HARD_CORE if total == math.inf else FAILED
    change.reject(mosaic)
    return outcome


@kernel
def _count(mosaic: Mosaic, energy: Energy, n_cells: int) -> None:
    """Add the first `n_cells` members to the running sums, and total the energy."""
    mosaic.work.n_touched = 0
    for rank in range(n_cells):
        touch(mosaic, mosaic.members[rank])
    tally(mosaic, energy, 1.0)
    settle(energy, evaluate(energy))
    change.release(mosaic)


@kernel
def _write_row(row: np.ndarray, work: Record, energy: Energy, control: Record) -> None:
    row[STEP], row[N_CELLS], row[ENERGY] = control.step, work.n_cells, energy.ledger.total
    for kind in range(3):
        row[PROPOSED + kind], row[ACCEPTANCES + kind] = 0.0, control.counts[kind, ACCEPTED]
        for outcome in range(len(OUTCOMES)):
            row[PROPOSED + kind] += control.counts[kind, outcome]
    for t in range(len(energy.terms)):
        row[STATISTICS + t] = energy.terms[t].statistic
