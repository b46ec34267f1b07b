"""Confidence intervals from the samples of a parametric bootstrap."""

import math
from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd

from gltkit.inference.parameters import BOUNDS

LEAST_REPLICATES = 19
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
    answer makes that chance 1 - level. For m, the density of the logarithms of the values is
    continued past the bound as an exponential. Mirroring the replicates' extremes would give too
    little room, since it takes the density beyond the bound for as high as that before it.
    """
    depths = np.sort(np.abs(np.log(np.concatenate(samples) / bound)))[: _NEAREST * len(samples)]
    if len(depths) < len(samples):
        return math.inf
    width = depths[-1] / 2
    near, far = (
        max(int(count), 1) / len(samples) for count in np.histogram(depths, [0, width, np.inf])[0]
    )
    growth = max(far / near - 1, 1e-9)  # of the density, from one width to the next
    share = -math.log(1 - level) * growth / near  # of all the cells expected beyond the bound
    if share >= 1:
        return math.inf
    return math.exp(min(-width * math.log1p(-share) / math.log1p(growth), 700))
