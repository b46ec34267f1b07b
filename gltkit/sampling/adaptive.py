"""Proposals that learn their sizes, with the stationary law of Algorithm 1.

The adaptive scheme differs from Algorithm 1 in these ways, each of which keeps the law.

- A newborn's radius has the density q(r), a folded normal about the radii around its position.
  The birth ratio gains the factor 1 / (R0 q(r)), and the death ratio its inverse.
- Births follow births, and deaths deaths, until one is rejected (a lifted chain: Diaconis, Holmes
  and Neal 2000). The count then wanders farther in as many steps.
- The cells take turns to be offered death, so that none waits long by chance. They stand in a
  queue, and a cursor that is uniform on 0..n is part of the chain's state. A death takes the cell
  at the cursor and fills its place from the end; a birth does the reverse. As the cursor has n + 1
  places, the birth ratio gains the factor (n + 1) / (n + 2).
- A move changes the position or the radius, by a small symmetric step. Moves are frequent where
  births and deaths seldom succeed, and rare where those renew the cells anyway.
- Now and then one constant is added to all weights. That changes no cell, but local steps would
  need millions of tries to do it.

The dials turn during the warm-up only.
"""

import math

from gltkit._jit import Record, callback, inlined, kernel
from gltkit.geometry.grid import NONE
from gltkit.geometry.vectors import Vector, dot, load, minus, store, times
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
    any_weight,
    gaussian,
    normal,
    shift,
    uniform,
)
from gltkit.sampling.running_energy import Energy
from gltkit.triangulation.change import add_to_weights
from gltkit.triangulation.state import Triangulation, nearest_image, swap_with_last

# The dials: five lengths; +1 for births; the cursor; the acceptance rate of births and deaths.
POSITION_STEP, RADIUS_STEP, SPACING, BIRTH_OFFSET, BIRTH_SPREAD = range(5)
DIRECTION, CURSOR, TURNOVER = range(5, 8)

_MOST_MOVES, _FEWEST_MOVES = 0.4, 0.05  # Their share of the proposals
_BRISK = 0.25  # The turnover at which moves would not be needed
_RESIZES = 0.5  # The share of moves that change the radius
_UNIFORM = 0.03  # The share of births with the paper's radius, so that none is out of reach
_WIDER = 1.6  # Newborn radii spread wider than accepted ones, or they would only copy their area
_AIM = 0.3  # The acceptance rate that step sizes learn to reach
_RATE = 0.005
_LEVEL_PERIOD = 4096  # Steps between shifts of all weights


def first_dials(spacing: float) -> list[float]:
    """Those above, and the step in weight of `gradual`."""
    step = 0.05 * spacing
    return [step, step, spacing, 0.0, 0.2 * spacing, 1.0, 0.0, _BRISK / 2, step]


@callback
def propose_adaptively(tri: Triangulation, energy: Energy, control: Record) -> None:
    propose(tri, energy, control, share_of_moves(control))


@inlined
def share_of_moves(control: Record) -> float:
    return max(_MOST_MOVES * (1.0 - control.dials[TURNOVER] / _BRISK), _FEWEST_MOVES)


@kernel
def propose(tri: Triangulation, energy: Energy, control: Record, moves: float) -> None:
    n, dials, proposal = tri.work.n_cells, control.dials, control.proposal
    proposal.kind = MOVE if uniform(control) < moves else BIRTH if dials[DIRECTION] > 0 else DEATH
    if proposal.kind == BIRTH:
        store(proposal.position, any_position(tri, control))
        proposal.weight = any_weight(control)
    else:
        if proposal.kind == DEATH:
            dials[CURSOR] = dials[CURSOR] + 1.0 if dials[CURSOR] < n else 0.0
        rank = int(dials[CURSOR] if proposal.kind == DEATH else n * uniform(control))
        if rank == n:
            proposal.outcome = IMPOSSIBLE
            return
        proposal.removed = tri.members[rank]
        store(proposal.position, load(tri.cells[proposal.removed].position))
        proposal.weight = tri.cells[proposal.removed].weight
    if proposal.kind == MOVE:
        _move(tri, control)
        accept_by_metropolis(control, 1.0)
    else:
        z = control.expected_cells / _odds_of_radius(tri, control)
        accept_by_metropolis(control, z / (n + 2) if proposal.kind == BIRTH else (n + 1) / z)
    if proposal.kind != DEATH and proposal.weight > control.max_radius**2 * (1.0 + 1e-11):
        proposal.outcome = IMPOSSIBLE
    # Under a hard core alone the energy cannot fall, so the geometry need not be looked at.
    if proposal.outcome == PENDING and len(energy.terms) == 0 and proposal.allowance <= 0.0:
        proposal.outcome = BY_ENERGY


@inlined
def _move(tri: Triangulation, control: Record) -> None:
    proposal, dials = control.proposal, control.dials
    if control.max_radius > 0 and uniform(control) < _RESIZES:
        proposal.dial = RADIUS_STEP  # Reflected at 0, which is symmetric.
        proposal.weight = (math.sqrt(proposal.weight) + dials[RADIUS_STEP] * normal(control)) ** 2
    else:
        proposal.dial = POSITION_STEP
        shift(tri, proposal, times(dials[POSITION_STEP], gaussian(control)))


@inlined
def _odds_of_radius(tri: Triangulation, control: Record) -> float:
    """R0 q(r) for the generator that dies, or for the newborn, whose radius is drawn here."""
    proposal, dials = control.proposal, control.dials
    if control.max_radius == 0.0:
        return 1.0
    radius, around = math.sqrt(proposal.weight), radius_around(tri, control)
    center, spread = around + dials[BIRTH_OFFSET], _WIDER * dials[BIRTH_SPREAD]
    if proposal.kind == BIRTH and uniform(control) >= _UNIFORM:
        radius = abs(center + spread * normal(control))
    proposal.weight, proposal.residual = radius * radius, radius - around
    folded = math.exp(-0.5 * ((radius - center) / spread) ** 2)
    folded += math.exp(-0.5 * ((radius + center) / spread) ** 2)
    density = folded / (math.sqrt(2 * math.pi) * spread)
    return _UNIFORM + (1 - _UNIFORM) * control.max_radius * density


@kernel
def radius_around(tri: Triangulation, control: Record) -> float:
    """The root of a smooth mean of the weights near a proposal, without the site that leaves.

    So a birth and the death that undoes it see the same value.
    """
    position, reach = load(control.proposal.position), 1.2 * control.dials[SPACING]
    total, mass = 0.0, 1e-300
    for k in range(list_sites_near(tri, position, reach, control.proposal.removed)):
        site = tri.cells[tri.touched[k]]
        step = nearest_image(tri.frame, minus(site.position, position))
        closeness = reach * reach - dot(step, step)
        total += closeness * closeness * site.weight
        mass += closeness * closeness
    return math.sqrt(total / mass)


@kernel
def list_sites_near(tri: Triangulation, position: Vector, reach: float, but: int) -> int:
    """Put the sites within reach into `tri.touched`, which is free between tries. Counts them."""
    frame, count = tri.frame, 0
    (x0, nx), (y0, ny) = _span(frame, position[0], reach, 0), _span(frame, position[1], reach, 1)
    z0, nz = _span(frame, position[2], reach, 2)
    for x in range(x0, x0 + nx):
        for y in range(y0, y0 + ny):
            row = (x % frame.counts[0] * frame.counts[1] + y % frame.counts[1]) * frame.counts[2]
            for z in range(z0, z0 + nz):
                other = tri.blocks[row + (z - frame.counts[2] if z >= frame.counts[2] else z)]
                while other != NONE:
                    step = nearest_image(frame, minus(tri.cells[other].position, position))
                    tri.touched[count] = other
                    count += (dot(step, step) < reach * reach) & (other != but)
                    other = tri.cells[other].next
    return count


@kernel
def _span(frame: Record, center: float, reach: float, axis: int) -> tuple[int, int]:
    """The first block within reach along an axis, and how many there are."""
    count = frame.counts[axis]
    first = math.floor((center - reach) * frame.per_side[axis] * count)
    last = math.floor((center + reach) * frame.per_side[axis] * count)
    return first % count, min(last - first + 1, count)


@callback
def follow_up(tri: Triangulation, energy: Energy, control: Record) -> None:
    conclude(tri, control)


@kernel
def conclude(tri: Triangulation, control: Record) -> None:
    """What an adaptive step does once its proposal is decided."""
    proposal = control.proposal
    if control.step < control.warmup:
        _learn(tri, control)
    if proposal.kind != MOVE and proposal.outcome != ACCEPTED:
        control.dials[DIRECTION] *= -1.0
    elif proposal.kind == BIRTH:
        swap_with_last(tri, min(int(control.dials[CURSOR]), tri.work.n_cells - 1))
    if control.step % _LEVEL_PERIOD == 0 and not control.reads_radius:
        _shift_level(tri, control)


@inlined
def _learn(tri: Triangulation, control: Record) -> None:
    dials, proposal, sides = control.dials, control.proposal, tri.frame.sides
    accepted = proposal.outcome == ACCEPTED
    if proposal.kind != MOVE:
        dials[TURNOVER] += 0.1 * _RATE * (accepted - dials[TURNOVER])
    if proposal.dial != NONE:
        learn_step_size(control)
    elif accepted and control.max_radius > 0:
        error = proposal.residual - dials[BIRTH_OFFSET]
        variance = (1 - _RATE) * dials[BIRTH_SPREAD] ** 2 + _RATE * error * error
        dials[BIRTH_OFFSET] += _RATE * error
        least = 1e-3 * min(dials[SPACING], control.max_radius)
        dials[BIRTH_SPREAD] = max(math.sqrt(variance), least)
        dials[SPACING] = (sides[0] * sides[1] * sides[2] / max(tri.work.n_cells, 1)) ** (1 / 3)


@inlined
def learn_step_size(control: Record) -> None:
    """Lengthen the step that was just accepted, or shorten the one that was not."""
    dials, proposal = control.dials, control.proposal
    size = dials[proposal.dial] * math.exp(_RATE * ((proposal.outcome == ACCEPTED) - _AIM))
    dials[proposal.dial] = min(max(size, 1e-4 * dials[SPACING]), 0.5 * dials[SPACING])


@kernel
def _shift_level(tri: Triangulation, control: Record) -> None:
    """A Metropolis step along w -> w + t for all; a uniform radius has density w^(-1/2) in w."""
    amount = control.max_radius**2 * math.exp(-10.0 * uniform(control)) * normal(control)
    log_ratio = -math.log(1.0 - uniform(control))
    for rank in range(tri.work.n_cells):
        weight = tri.cells[tri.members[rank]].weight
        if not (0.0 < weight + amount <= control.max_radius**2 and weight > 0.0):
            return
        log_ratio -= 0.5 * math.log((weight + amount) / weight)
    if log_ratio > 0.0:
        add_to_weights(tri, amount)


SCHEME = Scheme(propose_adaptively, follow_up)
