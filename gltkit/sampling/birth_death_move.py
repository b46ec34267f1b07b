"""The paper's Algorithm 1: one evolution step of Metropolis-Hastings birth-death-move.

The density is f(x) = z^n exp(-E(x)), so each ratio f(x1) / f(x0) below is a power of z times
exp(E(x0) - E(x1)). `accept_by_metropolis` supplies that last factor.
"""

from gltkit._jit import Record, callback
from gltkit.geometry.vectors import store, times
from gltkit.sampling.proposals import (
    BIRTH,
    DEATH,
    IMPOSSIBLE,
    MOVE,
    Scheme,
    accept_by_metropolis,
    any_position,
    any_site,
    any_weight,
    gaussian,
    shift,
    uniform,
)
from gltkit.sampling.running_energy import Energy
from gltkit.triangulation.state import Triangulation


@callback
def evolution_step(tri: Triangulation, energy: Energy, control: Record) -> None:
    """Do one of the following, with probability 1/3 each."""
    proposal, n = control.proposal, tri.work.n_cells
    z = control.expected_cells  # The activity, times the volume of the box
    proposal.kind = int(3.0 * uniform(control))

    if proposal.kind == BIRTH:  # (a) A point and a radius, both uniform
        store(proposal.position, any_position(tri, control))
        proposal.weight = any_weight(control)
        accept_by_metropolis(control, z / (n + 1))

    elif n == 0:
        proposal.outcome = IMPOSSIBLE

    elif proposal.kind == DEATH:  # (b) A generator chosen at random
        proposal.removed = any_site(tri, control)
        accept_by_metropolis(control, n / z)

    elif proposal.kind == MOVE:  # (c) A Gaussian step, and a new uniform radius
        proposal.removed = any_site(tri, control)
        shift(tri, proposal, times(control.sigma, gaussian(control)))
        proposal.weight = any_weight(control)
        accept_by_metropolis(control, 1.0)


SCHEME = Scheme(evolution_step)
