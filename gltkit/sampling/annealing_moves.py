"""The proposal of the default reconstruction: reshape and resize one cell a little.

This is a search, and needs no Hastings ratio.
"""

import math

from gltkit._jit import Record, callback
from gltkit.geometry import characteristics as ch
from gltkit.geometry.vectors import dot, times
from gltkit.sampling.adaptive import POSITION_STEP, learn_step_size
from gltkit.sampling.proposals import (
    FOCUS_LENGTH,
    IMPOSSIBLE,
    MOVE,
    Scheme,
    accept_by_metropolis,
    any_site,
    gaussian,
    normal,
    shift,
    uniform,
)
from gltkit.sampling.running_energy import Energy
from gltkit.triangulation.state import Triangulation


@callback
def reshape_one(tri: Triangulation, energy: Energy, control: Record) -> None:
    proposal = control.proposal
    proposal.kind, proposal.dial, proposal.removed = MOVE, POSITION_STEP, any_site(tri, control)
    if uniform(control) < control.focus_share:
        rank = control.focus[int(FOCUS_LENGTH * uniform(control))]
        proposal.removed = tri.members[min(rank, tri.work.n_cells - 1)]
    cell = tri.cells[proposal.removed]
    values = cell.values
    size = control.dials[POSITION_STEP] * math.exp(0.7 * normal(control))
    # A small cell disturbs little, so it can take longer steps.
    size *= min(math.sqrt(tri.frame.spacing**3 / values[ch.VOLUME]), 8.0)
    step = times(size, gaussian(control))
    shift(tri, proposal, step)
    # Keep the power at the barycenter, so that the faces tilt and the cell stays.
    barycenter = values[ch.BARYCENTER], values[ch.BARYCENTER + 1], values[ch.BARYCENTER + 2]
    weight = cell.weight + dot(step, step) - 2 * dot(step, barycenter)
    girth = values[ch.VOLUME] / values[ch.SURFACE_AREA]
    proposal.weight = weight + 10.0 * size * girth * normal(control)
    if proposal.weight < 0.0 and control.reads_radius:
        proposal.outcome = IMPOSSIBLE
    accept_by_metropolis(control, 1.0)


@callback
def tune_step(tri: Triangulation, energy: Energy, control: Record) -> None:
    learn_step_size(control)


SCHEME = Scheme(reshape_one, tune_step)
