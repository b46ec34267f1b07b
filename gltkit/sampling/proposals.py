"""Drawing a proposal: which generator leaves, which arrives, and the ratio that goes with them."""

import math

import numpy as np

from gltkit._jit import Record, kernel, layout
from gltkit.geometry import characteristics as ch
from gltkit.geometry.grid import NONE
from gltkit.geometry.vectors import Vector, dot, load, plus, store, times
from gltkit.mosaic.state import Mosaic

BIRTH, DEATH, MOVE = range(3)
KINDS = ("birth", "death", "move")
PAPER, ADAPTIVE, ANNEALING, GREEDY, GIVEN = range(5)
SCHEMES = {"paper": PAPER, "adaptive": ADAPTIVE, "annealing": ANNEALING, "greedy": GREEDY}
FIRST_DIALS = dict.fromkeys(SCHEMES.values(), (0.05,) * 8)

PROPOSAL = layout(
    kind="i8",
    removed="i8",
    position=("f8", 3),
    weight="f8",
    log_ratio="f8",  # of the acceptance ratio, without the energy
    dial="i8",  # the step size that learns from this proposal, or NONE
)
TUNING = layout(
    scheme="i8",
    expected_cells="f8",  # activity * volume of the box
    max_radius="f8",
    min_weight="f8",
    sigma="f8",
    dials=("f8", 8),
    extra=("f8", 8),
)


@kernel
def draw(mosaic: Mosaic, tuning: Record, rng: np.random.Generator, proposal: Record) -> bool:
    """Fill in a proposal. False if it is impossible, and so rejected as it stands."""
    proposal.dial, proposal.log_ratio = NONE, 0.0
    if tuning.scheme == ANNEALING:
        return _draw_annealing(mosaic, tuning, rng, proposal)
    if tuning.scheme == GREEDY:
        proposal.kind, proposal.removed = MOVE, _any_site(mosaic, rng)
        draw_anywhere(mosaic, tuning, rng, proposal)
        return True
    return _draw_as_printed(mosaic, tuning, rng, proposal)


@kernel
def _draw_as_printed(
    mosaic: Mosaic, tuning: Record, rng: np.random.Generator, proposal: Record
) -> bool:
    """Algorithm 1 of the paper, up to the acceptance."""
    n = mosaic.work.n_cells
    proposal.kind, proposal.removed = int(3.0 * rng.random()), NONE
    if proposal.kind == BIRTH:  # (a)
        draw_anywhere(mosaic, tuning, rng, proposal)
        proposal.log_ratio = math.log(tuning.expected_cells / (n + 1))
        return True
    if n == 0:
        return False
    proposal.removed = _any_site(mosaic, rng)
    if proposal.kind == DEATH:  # (b)
        proposal.log_ratio = math.log(n / tuning.expected_cells)
    else:  # (c)
        _shift(mosaic, proposal, times(tuning.sigma, _gaussian(rng)))
        proposal.weight = _any_weight(tuning, rng)
    return True


@kernel
def _draw_annealing(
    mosaic: Mosaic, tuning: Record, rng: np.random.Generator, proposal: Record
) -> bool:
    """Reshape or resize one cell a little. This is a search, and needs no Hastings ratio."""
    proposal.kind, proposal.removed = MOVE, _any_site(mosaic, rng)
    values, spacing = mosaic.cells[proposal.removed].values, mosaic.grid.frame.spacing
    proposal.dial = 0
    size = tuning.dials[0] * spacing * math.exp(tuning.extra[1] * rng.standard_normal())
    step = times(size, _gaussian(rng))
    _shift(mosaic, proposal, step)
    # Keep the power at the barycenter, so that the faces tilt and the cell stays.
    barycenter = values[ch.BARYCENTER], values[ch.BARYCENTER + 1], values[ch.BARYCENTER + 2]
    weight = (
        mosaic.grid.sites[proposal.removed].weight + dot(step, step) - 2 * dot(step, barycenter)
    )
    girth = values[ch.VOLUME] / values[ch.SURFACE_AREA]
    proposal.weight = weight + tuning.extra[0] * size * girth * rng.standard_normal()
    return proposal.weight >= tuning.min_weight


@kernel
def draw_anywhere(
    mosaic: Mosaic, tuning: Record, rng: np.random.Generator, proposal: Record
) -> None:
    for axis in range(3):
        proposal.position[axis] = mosaic.grid.frame.sides[axis] * rng.random()
    proposal.weight = _any_weight(tuning, rng)


@kernel
def _any_site(mosaic: Mosaic, rng: np.random.Generator) -> int:
    return int(mosaic.members[int(mosaic.work.n_cells * rng.random())])


@kernel
def _any_weight(tuning: Record, rng: np.random.Generator) -> float:
    """The square of a radius that is uniform on (0, max_radius]."""
    radius = tuning.max_radius * (1.0 - rng.random())
    return radius * radius


@kernel
def _gaussian(rng: np.random.Generator) -> Vector:
    return rng.standard_normal(), rng.standard_normal(), rng.standard_normal()


@kernel
def _shift(mosaic: Mosaic, proposal: Record, step: Vector) -> None:
    """Place the arriving generator a step from the leaving one, wrapped into the box."""
    frame = mosaic.grid.frame
    store(proposal.position, plus(load(mosaic.grid.sites[proposal.removed].position), step))
    for axis in range(3):
        x = proposal.position[axis]
        x -= frame.sides[axis] * np.floor(x * frame.per_side[axis])
        proposal.position[axis] = x if 0.0 <= x < frame.sides[axis] else 0.0
