"""Confidence intervals from the samples of a parametric bootstrap."""

import math
from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd

from gltkit.inference.parameters import BOUNDS

LEAST_REPLICATES = 19
_FARTHEST = 6.0  # In SDs from the mean
_NEAREST = 6  # So many cells of each sample show how the values thin out towards a bound.


def intervals(
    estimates: pd.Series,
    replicates: pd.DataFrame,
    cells: Sequence[Mapping[str, np.ndarray]],
    level: float,
) -> pd.DataFrame:
    """The columns sd, low and high. `cells` holds the bounded values of each bootstrap sample.

    The activity and the thetas get basic intervals: the replicates' errors, mirrored, which also
    removes their bias. The activity is mirrored on a log scale.
    """
    rows = {}
    for name, value in estimates.items():
        found, tail = replicates[name].dropna().to_numpy(), (1 - level) / 2
        if len(found) < LEAST_REPLICATES:
            rows[name] = [math.nan] * 3
            continue
        if name in BOUNDS:
            factor = _room_beyond(value, [sample[name] for sample in cells], level)
            ends = np.array([value / factor, value] if name == "alpha" else [value, value * factor])
        else:
            ends = np.quantile(found, [1 - tail, tail], method="weibull")
            ends = value**2 / ends if name == "activity" else 2 * value - ends
        rows[name] = [found.std(ddof=1), *ends]
    return pd.DataFrame.from_dict(rows, orient="index", columns=["sd", "low", "high"])


def _room_beyond(bound: float, samples: Sequence[np.ndarray], level: float) -> float:
    """By what factor the true bound may be looser than a sample's extreme. It may be infinite.

    If m cells are expected between the two, a sample has none there with the chance exp(-m). The
    answer makes that chance 1 - level. For m, the logarithms of the values are continued past the
    bound as the tail of a normal distribution. Mirroring the replicates' extremes would give too
    little room, since it takes the density beyond the bound for as high as that before it.
    """
    from scipy.optimize import brentq
    from scipy.special import ndtr, ndtri

    depths = np.sort(np.abs(np.log(np.concatenate(samples) / bound)))
    n_cells, nearest = len(depths) / len(samples), depths[: _NEAREST * len(samples)]
    if n_cells < 3 * _NEAREST:  # The nearest cells would be no tail.
        return math.inf
    # Less half a standard error, since a count that is high by chance costs more than a low one.
    near = np.sum(nearest < nearest[-1] / 2) - math.sqrt(len(nearest)) / 4
    shares = np.array([max(near, 1), len(nearest)]) / len(depths)

    def scores_of_depths(score: float) -> np.ndarray:
        """Half the greatest depth and all of it, in SDs, if the bound lies at this normal score."""
        return ndtri(ndtr(score) + shares * ndtr(-score)) - score

    def bend(score: float) -> float:
        return float(scores_of_depths(score) @ [2, -1])

    if bend(-_FARTHEST) <= 0:
        return math.inf
    score = brentq(bend, -_FARTHEST, 0) if bend(0) < 0 else 0.0
    beyond = ndtr(score) + math.log(1 - level) / n_cells * ndtr(-score)
    if beyond <= 0:
        return math.inf
    return math.exp(min((score - ndtri(beyond)) * nearest[-1] / scores_of_depths(score)[1], 700))
