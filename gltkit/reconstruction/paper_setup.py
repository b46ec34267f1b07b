"""Step 1 of Algorithms 3 and 4: the paper's energy for a target, and an admissible start."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import xarray as xr

from gltkit._checks import check_count, check_number
from gltkit.model.histogram import Histogram
from gltkit.model.model import MAX_RADIUS, SIGMA, Model
from gltkit.model.potentials import MatchHistogram, MatchMoment, Potential
from gltkit.sampling.chain import Chain, Control
from gltkit.sampling.simulate import start_chains
from gltkit.sampling.start import checked_start, make_start
from gltkit.targets.goals import Distribution
from gltkit.targets.target import Target

_PAPER_CELLS = 1057  # The sample for which the paper chose its lengths


def paper_model(target: Target, space: Model, theta: Any) -> tuple[Model, float]:
    """The paper's model and sigma, with their lengths rescaled to the target's cells."""
    if isinstance(theta, Mapping) and set(theta) != set(target.matched):
        raise ValueError(f"theta must be a number, or give one for each of {list(target.matched)}.")
    potentials: list[Potential] = []
    for name in target.matched:
        goal, weight = target[name], theta[name] if isinstance(theta, Mapping) else theta
        weight = check_number("theta", weight, above=0)
        if isinstance(goal, Histogram):
            bins = goal.bins if isinstance(goal, Distribution) else goal
            potentials.append(MatchHistogram(name, bins, weight))
        else:
            potentials.append(
                MatchMoment(name, mean=goal.mean, variance=goal.variance, theta=weight)
            )
    length = (_PAPER_CELLS / space.activity) ** (1 / 3)
    return replace(
        space, potentials=tuple(potentials), max_radius=MAX_RADIUS * length
    ), SIGMA * length


def first_chain(
    model: Model, control: Control, n_cells: int | None, start: xr.Dataset | None, seed: int
) -> Chain:
    """A chain at x0: the user's start, or one of `n_cells` cells, or else the model's own."""
    if start is not None:
        start = checked_start(start, model)
    elif n_cells is not None:
        start = make_start(model, np.random.default_rng(seed), check_count("n_cells", n_cells))
    if control.proposals != "greedy":
        return start_chains(model, start, 1, seed, sigma=control.sigma, thin=control.thin)[0]
    if start is None or model.empty_cells == "drop":
        raise ValueError(
            "The greedy method holds the cell count: give n_cells or start, and a model with "
            "empty_cells='reject'."
        )
    return Chain.starting(model, control, start, np.random.default_rng(seed).spawn(1)[0])
