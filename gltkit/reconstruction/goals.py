"""How far values are from a goal, and how near a given number of cells can come."""

import numpy as np

from gltkit.model.histogram import Histogram
from gltkit.targets.target import Goal


def miss(goal: Goal, values: np.ndarray) -> float:
    """The discrepancy from a histogram; for moments, the larger relative error of mean and SD."""
    if isinstance(goal, Histogram):
        return goal.discrepancy(values)
    found = (values.mean(), values.std(ddof=len(values) > 1)) if len(values) else (0.0, 0.0)
    pairs = zip(found, (goal.mean, goal.sd), strict=True)
    return float(max(abs(ours / theirs - 1) for ours, theirs in pairs if theirs))


def quantiles(histogram: Histogram, n: int) -> np.ndarray:
    """n rising values, spread evenly within the bins, that follow the histogram."""
    cumulative = np.r_[0, np.cumsum(histogram.frequencies)]
    levels = (np.arange(n) + 0.5) / n
    bins = np.minimum(np.searchsorted(cumulative, levels, side="right") - 1, len(cumulative) - 2)
    within = (levels - cumulative[bins]) / histogram.frequencies[bins]
    return histogram.edges[bins] + np.clip(within, 0.01, 0.99) * np.diff(histogram.edges)[bins]


def nearest_counts(histogram: Histogram, n: int) -> np.ndarray:
    """The whole counts with sum n that have the least discrepancy (largest remainders)."""
    exact = n * histogram.frequencies
    counts = np.floor(exact + 1e-9)
    counts[np.argsort(counts - exact, kind="stable")[: n - int(counts.sum())]] += 1
    return counts


def least_discrepancy(histogram: Histogram, n: int) -> float:
    return float(np.abs(nearest_counts(histogram, n) / n - histogram.frequencies).sum())


def chance_discrepancy(histogram: Histogram, n: int) -> float:
    """The mean discrepancy of n values drawn from the histogram itself.

    Each count is binomial, and de Moivre's formula gives its mean absolute deviation.
    """
    from scipy.stats import binom  # Late, as it is slow to import.

    shares = histogram.frequencies
    above = np.floor(n * shares) + 1
    return float(2 * (above * (1 - shares) * binom.pmf(above, n, shares)).sum() / n)


def attainable(histogram: Histogram, n: int, tolerance: float) -> Histogram:
    """The whole counts to aim n cells at.

    Counting the quantiles keeps a thin tail, and with it the SD; largest remainders drop it. So
    the second is used only as far as the tolerance demands.
    """
    exact = n * histogram.frequencies
    counts = np.histogram(quantiles(histogram, n), histogram.edges)[0]
    least = least_discrepancy(histogram, n)
    allowed = n * (least + tolerance) / 2 if least <= tolerance else np.inf
    while np.abs(counts - exact).sum() > allowed + 1e-6:
        surplus = counts - exact
        counts[surplus.argmax()] -= 1
        counts[surplus.argmin()] += 1
    return Histogram(histogram.edges, counts)
