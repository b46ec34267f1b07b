"""Proposals that learn their sizes: for simulation, with Algorithm 1's law, and for annealing.

The adaptive scheme differs from Algorithm 1 in five ways, each of which keeps the law.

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

import numpy as np

from gltkit._jit import Record, kernel, signed
from gltkit.geometry import characteristics as ch
from gltkit.geometry.grid import NONE, nearest_image
from gltkit.geometry.vectors import dot, load, minus, store, times
from gltkit.sampling.proposals import (
    BIRTH,
    DEATH,
    FOCUS_LENGTH,
    MOVE,
    any_site,
    draw_anywhere,
    gaussian,
    shift,
)
from gltkit.triangulation.change import add_to_weights
from gltkit.triangulation.state import Mosaic, swap_with_last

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
    return [0.05 * spacing, 0.05 * spacing, spacing, 0.0, 0.2 * spacing, 1.0, 0.0, _BRISK / 2]


@kernel
def draw_adaptive(
    mosaic: Mosaic, tuning: Record, rng: np.random.Generator, proposal: Record
) -> bool:
    n, dials, sites = mosaic.work.n_cells, tuning.dials, mosaic.grid.sites
    moves = max(_MOST_MOVES * (1.0 - dials[TURNOVER] / _BRISK), _FEWEST_MOVES)
    proposal.kind = MOVE if rng.random() < moves else BIRTH if dials[DIRECTION] > 0 else DEATH
    proposal.removed = NONE
    if proposal.kind == BIRTH:
        draw_anywhere(mosaic, tuning, rng, proposal)
    else:
        if proposal.kind == DEATH:
            dials[CURSOR] = dials[CURSOR] + 1.0 if dials[CURSOR] < n else 0.0
        rank = int(dials[CURSOR] if proposal.kind == DEATH else n * rng.random())
        if rank == n:
            return False
        proposal.removed = signed(mosaic.members[rank])
        store(proposal.position, load(sites[proposal.removed].position))
        proposal.weight = sites[proposal.removed].weight
    radius = math.sqrt(proposal.weight)
    if proposal.kind == MOVE:
        if tuning.max_radius > 0 and rng.random() < _RESIZES:
            proposal.dial = RADIUS_STEP  # Reflected at 0, which is symmetric.
            proposal.weight = (radius + dials[RADIUS_STEP] * rng.standard_normal()) ** 2
            return proposal.weight <= tuning.max_radius**2
        proposal.dial = POSITION_STEP
        shift(mosaic, proposal, times(dials[POSITION_STEP], gaussian(rng)))
        return True
    odds = 1.0  # R0 q(r)
    if tuning.max_radius > 0:
        around = _radius_around(mosaic, proposal, 1.2 * dials[SPACING])
        center, spread = around + dials[BIRTH_OFFSET], _WIDER * dials[BIRTH_SPREAD]
        if proposal.kind == BIRTH and rng.random() >= _UNIFORM:
            radius = abs(center + spread * rng.standard_normal())
        proposal.weight, proposal.residual = radius * radius, radius - around
        folded = math.exp(-0.5 * ((radius - center) / spread) ** 2)
        folded += math.exp(-0.5 * ((radius + center) / spread) ** 2)
        odds = _UNIFORM + (1 - _UNIFORM) * tuning.max_radius * folded / (
            math.sqrt(2 * math.pi) * spread
        )
    if proposal.kind == BIRTH:
        proposal.log_ratio = math.log(tuning.expected_cells / ((n + 2) * odds))
        return radius <= tuning.max_radius
    proposal.log_ratio = math.log((n + 1) * odds / tuning.expected_cells)
    return True


@kernel
def _radius_around(mosaic: Mosaic, proposal: Record, reach: float) -> float:
    """The root of a smooth mean of the weights near a position, without the site that leaves.

    So a birth and the death that undoes it see the same value.
    """
    grid, frame, position = mosaic.grid, mosaic.grid.frame, load(proposal.position)
    (x0, nx), (y0, ny) = _span(frame, position[0], reach, 0), _span(frame, position[1], reach, 1)
    z0, nz = _span(frame, position[2], reach, 2)
    total, mass = 0.0, 1e-300
    for x in range(x0, x0 + nx):
        for y in range(y0, y0 + ny):
            row = (x % frame.counts[0] * frame.counts[1] + y % frame.counts[1]) * frame.counts[2]
            for z in range(z0, z0 + nz):
                other = grid.blocks[
                    row + (z - frame.counts[2] if z >= frame.counts[2] else z)
                ].first
                while other != NONE:
                    site = grid.sites[other]
                    step = nearest_image(frame, minus(load(site.position), position))
                    closeness = max(reach * reach - dot(step, step), 0.0) * (
                        other != proposal.removed
                    )
                    total += closeness * closeness * site.weight
                    mass += closeness * closeness
                    other = site.next
    return math.sqrt(total / mass)


@kernel
def _span(frame: Record, center: float, reach: float, axis: int) -> tuple[int, int]:
    """The first block within reach along an axis, and how many there are."""
    count = frame.counts[axis]
    first = math.floor((center - reach) * frame.per_side[axis] * count)
    last = math.floor((center + reach) * frame.per_side[axis] * count)
    return first % count, min(last - first + 1, count)


@kernel
def follow_up(
    mosaic: Mosaic,
    tuning: Record,
    rng: np.random.Generator,
    proposal: Record,
    accepted: bool,
    step: int,
) -> None:
    """What an adaptive step does once its proposal is decided."""
    if proposal.kind != MOVE and not accepted:
        tuning.dials[DIRECTION] *= -1.0
    elif proposal.kind == BIRTH:
        swap_with_last(mosaic, min(int(tuning.dials[CURSOR]), mosaic.work.n_cells - 1))
    if step % _LEVEL_PERIOD == 0 and not tuning.reads_radius:
        _shift_level(mosaic, tuning, rng)


@kernel
def learn(mosaic: Mosaic, tuning: Record, proposal: Record, accepted: bool) -> None:
    dials, frame = tuning.dials, mosaic.grid.frame
    volume = frame.sides[0] * frame.sides[1] * frame.sides[2]
    if proposal.kind != MOVE:
        dials[TURNOVER] += 0.1 * _RATE * (accepted - dials[TURNOVER])
    if proposal.dial != NONE:
        size = dials[proposal.dial] * math.exp(_RATE * (accepted - _AIM))
        dials[proposal.dial] = min(max(size, 1e-4 * dials[SPACING]), 0.5 * dials[SPACING])
    elif accepted and tuning.max_radius > 0:
        error = proposal.residual - dials[BIRTH_OFFSET]
        variance = (1 - _RATE) * dials[BIRTH_SPREAD] ** 2 + _RATE * error * error
        dials[BIRTH_OFFSET] += _RATE * error
        dials[BIRTH_SPREAD] = max(
            math.sqrt(variance), 1e-3 * min(dials[SPACING], tuning.max_radius)
        )
        dials[SPACING] = (volume / max(mosaic.work.n_cells, 1)) ** (1 / 3)


@kernel
def _shift_level(mosaic: Mosaic, tuning: Record, rng: np.random.Generator) -> None:
    """A Metropolis step along w -> w + t for all; a uniform radius has density w^(-1/2) in w."""
    amount = tuning.max_radius**2 * math.exp(-10.0 * rng.random()) * rng.standard_normal()
    log_ratio = -math.log(1.0 - rng.random())
    for rank in range(mosaic.work.n_cells):
        weight = mosaic.grid.sites[mosaic.members[rank]].weight
        if not (0.0 < weight + amount <= tuning.max_radius**2 and weight > 0.0):
            return
        log_ratio -= 0.5 * math.log((weight + amount) / weight)
    if log_ratio > 0.0:
        add_to_weights(mosaic, amount)


@kernel
def draw_annealing(
    mosaic: Mosaic, tuning: Record, rng: np.random.Generator, proposal: Record
) -> bool:
    """Reshape and resize one cell a little. This is a search, and needs no Hastings ratio."""
    proposal.kind, proposal.dial, proposal.removed = MOVE, POSITION_STEP, any_site(mosaic, rng)
    if rng.random() < tuning.focus_share:
        rank = min(tuning.focus[int(FOCUS_LENGTH * rng.random())], mosaic.work.n_cells - 1)
        proposal.removed = signed(mosaic.members[signed(rank)])
    values = mosaic.cells[proposal.removed].values
    size = tuning.dials[POSITION_STEP] * math.exp(0.7 * rng.standard_normal())
    # A small cell disturbs little, so it can take longer steps.
    size *= min(math.sqrt(mosaic.grid.frame.spacing**3 / values[ch.VOLUME]), 8.0)
    step = times(size, gaussian(rng))
    shift(mosaic, proposal, step)
    # Keep the power at the barycenter, so that the faces tilt and the cell stays.
    barycenter = values[ch.BARYCENTER], values[ch.BARYCENTER + 1], values[ch.BARYCENTER + 2]
    weight = (
        mosaic.grid.sites[proposal.removed].weight + dot(step, step) - 2 * dot(step, barycenter)
    )
    girth = values[ch.VOLUME] / values[ch.SURFACE_AREA]
    proposal.weight = weight + 10.0 * size * girth * rng.standard_normal()
    return proposal.weight >= 0.0 or not tuning.reads_radius
