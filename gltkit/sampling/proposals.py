"""Drawing a proposal: which generator leaves, which arrives, and the ratio that goes with them.

This file has the paper's proposals and what all schemes share; `adaptive` has ours.
"""

import math

import numpy as np

from gltkit._jit import Record, inlined, kernel, layout, signed
from gltkit.geometry.grid import NONE
from gltkit.geometry.vectors import Vector, load, plus, store, times
from gltkit.triangulation.state import Mosaic

BIRTH, DEATH, MOVE = range(3)
KINDS = ("birth", "death", "move")
PAPER, ADAPTIVE, ANNEALING, GREEDY, GIVEN = range(5)
SCHEMES = {"paper": PAPER, "adaptive": ADAPTIVE, "annealing": ANNEALING, "greedy": GREEDY}
FOCUS_LENGTH = 512

PROPOSAL = layout(
    kind="i8",
    removed="i8",
    position=("f8", 3),
    weight="f8",
    log_ratio="f8",  # of the acceptance ratio, without the energy
    dial="i8",  # the step size that learns from this proposal, or NONE
    residual="f8",  # a born or dying radius, less that of its neighbourhood
)
TUNING = layout(
    scheme="i8",
    expected_cells="f8",  # activity * volume of the box
    max_radius="f8",
    sigma="f8",
    reads_radius="?",  # If the energy does not, only differences of weights matter.
    dials=("f8", 8),  # what a scheme learns and remembers; see `adaptive`
    focus_share="f8",  # how often annealing picks its cell from `focus`
    focus=("u4", FOCUS_LENGTH),  # ranks among the members
)


@kernel
def draw_as_printed(
    mosaic: Mosaic, tuning: Record, rng: np.random.Generator, proposal: Record
) -> bool:
    """Algorithm 1 of the paper, up to the acceptance. False if there is nothing to propose."""
    n = mosaic.work.n_cells
    proposal.kind, proposal.removed = int(3.0 * rng.random()), NONE
    if proposal.kind == BIRTH:  # (a)
        draw_anywhere(mosaic, tuning, rng, proposal)
        proposal.log_ratio = math.log(tuning.expected_cells / (n + 1))
        return True
    if n == 0:
        return False
    proposal.removed = any_site(mosaic, rng)
    if proposal.kind == DEATH:  # (b)
        proposal.log_ratio = math.log(n / tuning.expected_cells)
    else:  # (c)
        shift(mosaic, proposal, times(tuning.sigma, gaussian(rng)))
        proposal.weight = _any_weight(tuning, rng)
    return True


@kernel
def draw_anywhere(
    mosaic: Mosaic, tuning: Record, rng: np.random.Generator, proposal: Record
) -> None:
    """A generator that is uniform in position and radius."""
    for axis in range(3):
        proposal.position[axis] = mosaic.grid.frame.sides[axis] * rng.random()
    proposal.weight = _any_weight(tuning, rng)


@inlined
def any_site(mosaic: Mosaic, rng: np.random.Generator) -> int:
    return signed(mosaic.members[int(mosaic.work.n_cells * rng.random())])


@inlined
def _any_weight(tuning: Record, rng: np.random.Generator) -> float:
    """The square of a radius that is uniform on (0, max_radius]."""
    radius = tuning.max_radius * (1.0 - rng.random())
    return radius * radius


@kernel
def gaussian(rng: np.random.Generator) -> Vector:
    return rng.standard_normal(), rng.standard_normal(), rng.standard_normal()


@kernel
def shift(mosaic: Mosaic, proposal: Record, step: Vector) -> None:
    """Place the arriving generator a step from the leaving one, wrapped into the box."""
    frame = mosaic.grid.frame
    store(proposal.position, plus(load(mosaic.grid.sites[proposal.removed].position), step))
    for axis in range(3):
        x = proposal.position[axis]
        x -= frame.sides[axis] * np.floor(x * frame.per_side[axis])
        proposal.position[axis] = x if 0.0 <= x < frame.sides[axis] else 0.0
