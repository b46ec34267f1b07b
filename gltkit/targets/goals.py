"""The three kinds of goal for one characteristic, and how far values are from each.

| Goal | Its miss |
|---|---|
| Histogram | the paper's discrepancy, on the given bins |
| Distribution | the Kolmogorov distance: the largest gap between two distribution functions |
| Moments | the larger relative error of mean and SD |
"""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from gltkit._checks import check_number
from gltkit.geometry.characteristics import CHARACTERISTICS
from gltkit.model.histogram import Histogram, quantile_function

_NEGLIGIBLE = 0.001  # The share of a law that may lie where no cell can, and is cut off
_BLUR = 0.05  # A value stands for others up to this far from it, relatively.


@dataclass(frozen=True, kw_only=True)
class Moments:
    """A target given by its mean, its variance or both.

    Parameters
    ----------
    mean, variance : float, optional
        Above 0, in the characteristic's unit and its square: µm³ and µm⁶ for a volume.

    Examples
    --------
    >>> import gltkit as glt
    >>> glt.Moments(mean=14.2, variance=25).sd
    5.0
    >>> glt.Moments(mean=14.2)
    Moments(mean=14.2)
    """

    mean: float | None = None
    variance: float | None = None

    def __post_init__(self) -> None:
        if self.mean is None and self.variance is None:
            raise ValueError("Moments needs a mean, a variance or both.")
        for name, value in vars(self).items():
            vars(self)[name] = None if value is None else check_number(name, value, above=0)

    @property
    def sd(self) -> float | None:
        """The root of the variance, if there is one."""
        return None if self.variance is None else math.sqrt(self.variance)

    def __repr__(self) -> str:
        given = (f"{name}={value:.6g}" for name, value in vars(self).items() if value is not None)
        return f"Moments({', '.join(given)})"


@dataclass(frozen=True, init=False, eq=False, repr=False)
class Distribution(Histogram):
    """A goal whose bins nobody chose. They serve plots and the paper's methods only.

    Its distribution function runs straight from each of `knots` to the next, through `levels`.
    """

    knots: np.ndarray
    levels: np.ndarray
    whole: bool  # Its values are integers, and its knots lie half way between them.

    def __init__(self, bins: Histogram, knots: np.ndarray, levels: np.ndarray, whole: bool) -> None:
        super().__init__(bins.edges, bins.counts, mean=bins.mean, sd=bins.sd)
        vars(self).update(knots=knots, levels=levels, whole=whole)

    @classmethod
    def of(cls, values: np.ndarray, weights: np.ndarray | None, bins: Histogram) -> "Distribution":
        """Each value's share is spread up to half way to its neighbours, but not across a gap."""
        distinct, which = np.unique(values, return_inverse=True)
        levels = np.r_[0, np.cumsum(np.bincount(which, weights))]
        if whole := values.dtype.kind in "iu":
            low, high = distinct - 0.5, distinct + 0.5
        else:
            blur = _BLUR * np.maximum(distinct, 1e-6 * (distinct[-1] or 1.0))
            gaps = np.pad(np.diff(distinct), 1, "edge") if len(distinct) > 1 else np.full(2, np.inf)
            low = np.maximum(distinct - np.minimum(gaps[:-1] / 2, blur), 0.0)
            high = distinct + np.minimum(gaps[1:] / 2, blur)
        knots = np.maximum.accumulate(np.column_stack([low, high]).ravel())
        levels = np.repeat(levels / levels[-1], 2)[1:-1]
        if len(knots) > 12_000 and not whole:
            fewer = np.union1d(_fine_levels(), midpoints(4000))
            knots, levels = np.interp(fewer, levels, knots), fewer
        return cls(bins, knots, levels, whole)

    @property
    def bins(self) -> Histogram:
        return Histogram(self.edges, self.counts, mean=self.mean, sd=self.sd)

    def __repr__(self) -> str:
        bars = super().__repr__().split()[1]
        return f"<Distribution {bars} mean {self.mean:.4g}, SD {self.sd:.4g}>"


Goal = Histogram | Moments


def as_goal(name: str, given: Any) -> Goal:
    """A goal as it is; a SciPy distribution or raw values as a Distribution."""
    if isinstance(given, Histogram | Moments):
        return given
    try:
        quantile = quantile_function(given)
        values = np.asarray(quantile(midpoints(1000)) if quantile else given)
        bins = Histogram.from_values(values := typed(name, values))
    except (TypeError, ValueError) as error:
        raise ValueError(
            f"The target for {name} must be a Histogram, Moments, a list of values or a SciPy "
            f"distribution with its parameters. {error}"
        ) from None
    if quantile:
        return _law_as_goal(name, quantile)
    if values.min() < 0:
        raise ValueError(f"The target for {name} has negative values, down to {values.min():.4g}.")
    return Distribution.of(values, None, bins)


def _law_as_goal(name: str, quantile: Any) -> Distribution:
    levels = _fine_levels()
    values, weights = np.asarray(quantile((levels[1:] + levels[:-1]) / 2), float), np.diff(levels)
    if quantile(_NEGLIGIBLE) < 0:
        raise ValueError(
            f"The target for {name} has negative values: {weights[values < 0].sum():.2%} of it. "
            "Cut them off with scipy.stats.truncnorm, or take another law, such as lognorm."
        )
    kept = values >= 0
    if name == "sphericity" and quantile(1 - _NEGLIGIBLE) <= 1:
        kept &= values <= 1
    return weighted(typed(name, values[kept]), 1000 * weights[kept])


def weighted(values: np.ndarray, weights: np.ndarray) -> Distribution:
    """The distribution of values that each stand for so many."""
    mean = np.average(values, weights=weights)
    sd = math.sqrt(np.average((values - mean) ** 2, weights=weights))
    law = Distribution.of(values, weights, Histogram([0, 1], [1]))
    typical = quantiles(law, min(len(values), 1000))
    edges = Histogram.from_values(np.rint(typical).astype(int) if law.whole else typical).edges
    counts = weights.sum() * np.diff(np.r_[0, shares_below(law, edges[1:-1]), 1])
    return Distribution(
        Histogram(edges, counts, mean=mean, sd=sd), law.knots, law.levels, law.whole
    )


def typed(name: str, values: np.ndarray) -> np.ndarray:
    """Counts as integers, and all else as floats."""
    values = np.asarray(values, float)
    whole = CHARACTERISTICS[name].integer and np.isfinite(values).all()
    return np.rint(values).astype(int) if whole else values


def _fine_levels() -> np.ndarray:
    """From 0 to 1, at most 0.004 apart, and down to 1e-7 in the tails."""
    return np.r_[0, 1 / (1 + np.exp(-np.linspace(-16, 16, 2001))), 1]


def midpoints(n: int) -> np.ndarray:
    return (np.arange(n) + 0.5) / n


def scaled(goal: Goal, factor: float) -> Goal:
    mean = None if goal.mean is None else goal.mean * factor
    sd = None if goal.sd is None else goal.sd * factor
    if isinstance(goal, Moments):
        return Moments(mean=mean, variance=None if sd is None else sd**2)
    bins = Histogram(goal.edges * factor, goal.counts, mean=mean, sd=sd)
    if isinstance(goal, Distribution):
        return Distribution(bins, goal.knots * factor, goal.levels, goal.whole)
    return bins


def shares_below(goal: Histogram, values: np.ndarray) -> np.ndarray:
    if isinstance(goal, Distribution):
        return np.interp(values, goal.knots, goal.levels)
    return np.interp(values, goal.edges, np.r_[0, np.cumsum(goal.frequencies)])


def quantiles(goal: Histogram, n: int) -> np.ndarray:
    """n rising values that follow the goal; in a histogram, spread evenly within the bins."""
    levels = midpoints(n)
    if isinstance(goal, Distribution):
        return np.interp(levels, goal.levels, goal.knots)
    cumulative = np.r_[0, np.cumsum(goal.frequencies)]
    bins = np.minimum(np.searchsorted(cumulative, levels, side="right") - 1, len(cumulative) - 2)
    within = (levels - cumulative[bins]) / goal.frequencies[bins]
    return goal.edges[bins] + np.clip(within, 0.01, 0.99) * np.diff(goal.edges)[bins]


def miss(goal: Goal, values: np.ndarray) -> float:
    """What the tolerance limits."""
    if isinstance(goal, Distribution):
        return kolmogorov(goal, values)
    if isinstance(goal, Histogram):
        return goal.discrepancy(values)
    found = (values.mean(), values.std(ddof=len(values) > 1)) if len(values) else (0.0, 0.0)
    pairs = zip(found, (goal.mean, goal.sd), strict=True)
    return float(max(abs(ours / theirs - 1) for ours, theirs in pairs if theirs))


def kolmogorov(goal: Histogram, values: np.ndarray) -> float:
    """The largest gap between the distribution functions, where the goal's is known."""
    values, n = np.sort(values), len(values)
    if not n:
        return 1.0
    if isinstance(goal, Distribution) and not goal.whole:
        return float(np.abs(shares_below(goal, values) - midpoints(n)).max() + 0.5 / n)
    places = goal.knots if isinstance(goal, Distribution) else goal.edges
    below = np.r_[
        np.searchsorted(values, places[:-1]), np.searchsorted(values, places[-1:], "right")
    ]
    return float(np.abs(below / n - shares_below(goal, places)).max())


def least_miss(goal: Histogram, n: int) -> float:
    """How near n values can come at best."""
    if isinstance(goal, Distribution):
        return kolmogorov(goal, np.rint(quantiles(goal, n))) if goal.whole else 0.5 / n
    exact = n * goal.frequencies
    counts = np.floor(exact + 1e-9)  # The largest remainders get the rest.
    counts[np.argsort(counts - exact, kind="stable")[: n - int(counts.sum())]] += 1
    return float(np.abs(counts - exact).sum() / n)


def within_reach(goal: Histogram, n: int) -> float:
    """The least miss that a search can be asked for.

    For a continuous distribution the very least would need every value at one exact point.
    """
    exact = isinstance(goal, Distribution) and not goal.whole
    return least_miss(goal, max(n, 1)) * (1.5 if exact else 1.0)


def chance_miss(goal: Histogram, n: int) -> float:
    """The mean miss of n values drawn at random from the goal itself."""
    from scipy.special import gammaln, xlog1py, xlogy

    if isinstance(goal, Distribution):
        if not goal.whole:  # Kolmogorov's mean, with its first correction for finite n
            return math.sqrt(math.pi / 2 / n) * math.log(2) - 1 / (6 * n)
        levels = np.unique(goal.levels)
        counts = np.random.default_rng(0).multinomial(n, np.diff(levels), 1000)
        return float(np.abs(counts.cumsum(axis=1) / n - levels[1:]).max(axis=1).mean())
    # Each count is binomial, and de Moivre's formula gives its mean absolute deviation.
    shares = goal.frequencies[goal.frequencies < 1]
    above = np.floor(n * shares) + 1
    ways = gammaln(n + 1) - gammaln(above + 1) - gammaln(n - above + 1)
    return float(
        2 * above @ np.exp(ways + xlogy(above, shares) + xlog1py(n - above + 1, -shares)) / n
    )


def attainable(histogram: Histogram, n: int, tolerance: float) -> Histogram:
    """The whole counts to aim n cells at.

    Counting the quantiles keeps a thin tail, and with it the SD; largest remainders drop it. So
    the second is used only as far as the tolerance demands.
    """
    exact = n * histogram.frequencies
    counts = np.histogram(quantiles(histogram, n), histogram.edges)[0]
    least = least_miss(histogram, n)
    allowed = n * (least + tolerance) / 2 if least <= tolerance else np.inf
    while np.abs(counts - exact).sum() > allowed + 1e-6:
        surplus = counts - exact
        counts[surplus.argmax()] -= 1
        counts[surplus.argmin()] += 1
    return Histogram(histogram.edges, counts)
