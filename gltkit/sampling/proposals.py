"""What the sampler's loop and a scheme of proposals tell each other, and what all schemes share.

A scheme is a file with a callback `propose(tri, energy, control)`, which fills in
`control.proposal`. It may add `review`, which sees the proposed cells before the decision, and
`conclude`, which hears what became of the proposal and may make another within the same step. The
loop calls them by address, so it does not know which scheme it has, and none is compiled unless
used.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

from gltkit._jit import Record, call, inlined, kernel, layout
from gltkit.geometry.vectors import Vector, plus, store
from gltkit.triangulation.state import Triangulation

BIRTH, DEATH, MOVE = range(3)
KINDS = ("birth", "death", "move")
OUTCOMES = ("accepted", "own_cell_empty", "empties_another", "hard_core", "energy", "impossible")
ACCEPTED, OWN_EMPTY, OTHER_EMPTY, HARD_CORE, BY_ENERGY, IMPOSSIBLE, PENDING = range(7)
FOCUS_LENGTH = 512


class Scheme(NamedTuple):
    propose: Callable[..., int]
    conclude: Callable[..., int] | None = None
    review: Callable[..., int] | None = None


_PROPOSAL = layout(
    kind="i8",
    removed="i8",  # a site, or NONE
    position=("f8", 3),
    weight="f8",
    log_ratio="f8",  # of the acceptance ratio, without the energy
    allowance="f8",  # It is accepted if the energy rises by less than this.
    outcome="i8",  # PENDING until it has been tried; a scheme may decide it at once.
    energy_change="f8",
    dial="i8",  # the step size that learns from this proposal, or NONE
    residual="f8",  # a born or dying radius, less that of its neighbourhood
)
_EXCURSION = layout(  # see `gradual`
    begun="?",  # Otherwise this step is an adaptive one.
    seeded="?",  # The bud is a newborn.
    phase="i8",
    rank="i8",  # of the bud among the members
    n_before="i8",
    tries="i8",
    n_logged="i8",
    size="f8",
    proposed_size="f8",
    favor="f8",
)
CONTROL = layout(
    step="i8",
    thin="i8",
    warmup="i8",
    max_cells="i8",
    may_empty="?",
    stop_energy="f8",
    counts=("i8", (3, len(OUTCOMES))),  # by kind and outcome
    counted="i8",
    spare_sites="i8",  # that a step needs, beyond one for a generator that arrives
    n_rows="i8",  # written to the trace by this call
    proposal=_PROPOSAL,
    # Addresses: of the scheme's callbacks, and of NumPy's random generator and its state.
    propose="i8",
    conclude="i8",
    review="i8",
    next_double="i8",
    random_state="i8",
    # For the schemes.
    expected_cells="f8",  # activity * volume of the box
    max_radius="f8",
    sigma="f8",
    reads_radius="?",  # If the energy does not, only differences of weights matter.
    dials=("f8", 22),  # what a scheme learns and remembers; see `adaptive` and `gradual`
    excursion=_EXCURSION,
    tries="i8",
    focus_share="f8",  # how often annealing picks its cell from `focus`
    focus=("i4", FOCUS_LENGTH),  # ranks among the members
    scratch=("f8", 1 << 15),  # the table of `probing`, or the log of an excursion
)


@inlined
def uniform(control: Record) -> float:
    """A random number in [0, 1)."""
    return call(control.next_double, control.random_state)


@kernel
def normal(control: Record) -> float:
    """A standard normal number, by the ratio of uniforms (Kinderman and Monahan 1977)."""
    while True:
        u = 1.0 - uniform(control)
        x = _WIDTH * (uniform(control) - 0.5) / u
        if x * x <= 4.0 * (1.0 - u) or x * x <= -4.0 * math.log(u):
            return x


_WIDTH = math.sqrt(8 / math.e)


@inlined
def gaussian(control: Record) -> Vector:
    return normal(control), normal(control), normal(control)


@inlined
def any_site(tri: Triangulation, control: Record) -> int:
    return tri.members[int(tri.work.n_cells * uniform(control))]


@inlined
def any_position(tri: Triangulation, control: Record) -> Vector:
    sides = tri.frame.sides
    return sides[0] * uniform(control), sides[1] * uniform(control), sides[2] * uniform(control)


@inlined
def any_weight(control: Record) -> float:
    """The square of a radius that is uniform on (0, max_radius]."""
    radius = control.max_radius * (1.0 - uniform(control))
    return radius * radius


@kernel
def shift(tri: Triangulation, proposal: Record, step: Vector) -> None:
    """Place the arriving generator a step from the leaving one: wrapped, but not through a wall."""
    frame = tri.frame
    store(proposal.position, plus(tri.cells[proposal.removed].position, step))
    for axis in range(3):
        x, side = proposal.position[axis], frame.sides[axis]
        if frame.periodic:
            x -= side * math.floor(x * frame.per_side[axis])
            proposal.position[axis] = x if 0.0 <= x < side else 0.0
        elif not 0.0 <= x <= side:
            proposal.outcome = IMPOSSIBLE


@inlined
def accept_by_metropolis(control: Record, ratio: float) -> None:
    """Have the proposal accepted with probability min(1, ratio * exp(E_before - E_after))."""
    control.proposal.log_ratio = math.log(ratio)
    control.proposal.allowance = control.proposal.log_ratio - math.log(1.0 - uniform(control))
