"""The proposal of the paper's Algorithm 4: replace one generator, if that lowers the energy."""

from gltkit._jit import Record, callback, kernel
from gltkit.geometry.vectors import store
from gltkit.sampling.proposals import (
    MOVE,
    OWN_EMPTY,
    PENDING,
    Scheme,
    any_position,
    any_site,
    any_weight,
)
from gltkit.sampling.running_energy import Energy
from gltkit.triangulation.state import Triangulation

_MOST_TRIES = 10_000


@callback
def replace_one(tri: Triangulation, energy: Energy, control: Record) -> None:
    """Choose a generator at random, and a new one, uniform in position and radius."""
    control.proposal.kind, control.proposal.removed = MOVE, any_site(tri, control)
    control.proposal.allowance = -1e-12 * abs(energy.ledger.total)  # Rounding is no improvement.
    control.tries = 0
    _draw_new_generator(tri, control)


@callback
def redraw_if_empty(tri: Triangulation, energy: Energy, control: Record) -> None:
    """The new generator is drawn among those whose cell is not empty."""
    if control.proposal.outcome == OWN_EMPTY and control.tries < _MOST_TRIES:
        _draw_new_generator(tri, control)


@kernel
def _draw_new_generator(tri: Triangulation, control: Record) -> None:
    store(control.proposal.position, any_position(tri, control))
    control.proposal.weight, control.proposal.outcome = any_weight(control), PENDING
    control.tries += 1


SCHEME = Scheme(replace_one, redraw_if_empty)
