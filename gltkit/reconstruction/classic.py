"""The paper's two methods: birth-death-move (Algorithm 3) and greedy (Algorithm 4)."""

from collections.abc import Generator, Mapping
from typing import Any

import numpy as np

from gltkit._checks import check_number
from gltkit.geometry.box import volume_of
from gltkit.model.histogram import Histogram
from gltkit.model.model import MAX_RADIUS, Model
from gltkit.model.potentials import MatchHistogram, MatchMoment, Potential
from gltkit.sampling.chain import Chain
from gltkit.sampling.driver import Pace
from gltkit.targets.target import Target

PAPER_CELLS = 1057  # The sample for which the paper chose its lengths


def model_for(target: Target, theta: Any) -> Model:
    """The paper's energy for a target, with its lengths rescaled to the target's cells."""
    if isinstance(theta, Mapping) and set(theta) != set(target.matched):
        raise ValueError(f"theta must be a number, or give one for each of {list(target.matched)}.")
    potentials: list[Potential] = []
    for name in target.matched:
        goal = target[name]
        weight = check_number(
            "theta", theta[name] if isinstance(theta, Mapping) else theta, above=0
        )
        if isinstance(goal, Histogram):
            potentials.append(MatchHistogram(name, goal, weight))
        else:
            potentials.append(
                MatchMoment(name, mean=goal.mean, variance=goal.variance, theta=weight)
            )
    activity = target.n_cells / volume_of(target.box)
    radius = MAX_RADIUS * (PAPER_CELLS / activity) ** (1 / 3)
    return Model(potentials, activity=activity, max_radius=radius, box=target.box, unit=target.unit)


def until_settled(
    chain: Chain, delta: float, window: int, stop_energy: float, max_steps: int
) -> Generator[int, None, str]:
    """Advance until the last `window` energies differ by at most `delta`. Returns why it stopped.

    The greedy rule, no change in L iterations, is delta = 0 with a window of L + 1.
    """
    calm = [np.array([chain.energy])]  # the energies since the last that ruled a stop out
    n_calm, pace = 1, Pace()
    while True:
        if chain.energy <= stop_energy:
            return "energy"
        if n_calm >= window:
            backwards = np.concatenate(calm)[::-1]
            spread = np.maximum.accumulate(backwards) - np.minimum.accumulate(backwards)
            n_calm = int(np.searchsorted(spread, delta, side="right"))
            calm = [backwards[:n_calm][::-1].copy()]
            if n_calm >= window:
                return "settled"
        if chain.step >= max_steps:
            return "max_steps"
        if chain.n_cells > chain.control.max_cells:
            return "max_cells"
        # Never past the first step at which the rule could hold.
        steps = min(pace.steps, window - n_calm, max_steps - chain.step)
        calm.append(chain.advance(steps, until_energy=stop_energy))
        n_calm += len(calm[-1])
        if steps == pace.steps:
            pace.update()
        yield chain.step
