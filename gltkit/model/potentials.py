"""The paper's potentials. A model's energy is their sum."""

import math
from dataclasses import KW_ONLY, dataclass, fields, replace
from typing import Any

from gltkit._checks import check_number
from gltkit.geometry.characteristics import check_characteristic
from gltkit.model.histogram import Histogram
from gltkit.model.terms import HISTOGRAM, MEAN, SUM, VARIANCE, Bounds, Term


@dataclass(frozen=True, repr=False)
class Potential:
    """Base of the potentials, which are immutable: change one with `dataclasses.replace`."""

    def _terms(self) -> list[Term]:
        return []

    def _bounds(self) -> Bounds:
        return Bounds()

    def _check(self, name: str, *, above: float = -math.inf, optional: bool = False) -> None:
        value = getattr(self, name)
        if value is not None or not optional:
            object.__setattr__(self, name, check_number(name, value, above=above))

    def __repr__(self) -> str:
        def shown(value: Any) -> str:
            return f"{value:.6g}" if isinstance(value, float) else repr(value)

        given = [(field, getattr(self, field.name)) for field in fields(self)]
        arguments = [
            shown(value)
            if field.name in ("characteristic", "histogram", "function")
            else f"{field.name}={shown(value)}"
            for field, value in given
            if value is not None and value is not False
        ]
        return f"{type(self).__name__}({', '.join(arguments)})"


@dataclass(frozen=True, repr=False)
class HardCore(Potential):
    """Forbid cells that are too small, too large or too elongated.

    With h the distance from a cell's barycenter to the plane of a face, every cell must have
    h_min > alpha, h_max < beta and h_max^3 < shape * volume. Each bound is optional.

    Parameters
    ----------
    alpha, beta : float, optional
        Lengths, in the box's unit.
    shape : float, optional
        The paper's B, without unit. A cube has 0.125.

    Examples
    --------
    >>> import gltkit as glt
    >>> glt.HardCore(alpha=0.02, beta=0.095)
    HardCore(alpha=0.02, beta=0.095)
    """

    alpha: float | None = None
    beta: float | None = None
    shape: float | None = None

    def __post_init__(self) -> None:
        self._check("alpha", optional=True)
        self._check("beta", above=0, optional=True)
        self._check("shape", above=0, optional=True)
        if self.alpha is not None and self.alpha < 0:
            raise ValueError(f"alpha must not be negative, but is {self.alpha:g}.")
        if self.alpha is not None and self.beta is not None and self.alpha >= self.beta:
            raise ValueError(
                f"alpha ({self.alpha:g}) must be less than beta ({self.beta:g}): no cell has its "
                "nearest face farther away than its farthest."
            )

    def _bounds(self) -> Bounds:
        return Bounds(self.alpha or -math.inf, self.beta or math.inf, self.shape or math.inf)


@dataclass(frozen=True, repr=False)
class NeighborVolumeRatio(Potential):
    """Make neighbouring cells alike in volume, or unlike.

    The energy is theta times the sum of min(NVR, cap) over all pairs of neighbours. A pair's
    neighbour-volume ratio is NVR = sqrt(larger volume / smaller volume - 1).

    Parameters
    ----------
    theta : float
        Positive makes neighbours alike in volume (regular); negative, unlike (irregular).
    cap : float
        The most that one pair can add, the paper's K. It matters, because one tiny cell can have
        an NVR of thousands.

    Examples
    --------
    >>> import gltkit as glt
    >>> glt.NeighborVolumeRatio(theta=-1)
    NeighborVolumeRatio(theta=-1, cap=100)
    """

    theta: float
    cap: float = 100.0

    def __post_init__(self) -> None:
        self._check("theta")
        self._check("cap", above=0)

    def _terms(self) -> list[Term]:
        return [Term("nvr_sum", SUM, self.theta, "nvr", cap=self.cap)]


@dataclass(frozen=True, repr=False)
class MatchMoment(Potential):
    """Pull a characteristic's mean or variance towards a given value.

    The energy is ``theta * sqrt(abs(miss))``, summed over the moments that are given. A miss is
    the cells' own mean or variance less the one asked for.

    Parameters
    ----------
    characteristic : str
    mean, variance : float, optional
        At least one, in the box's unit. For a theta each, use two potentials.
    theta : float
        The larger, the closer the match and the fewer proposals are accepted.

    Examples
    --------
    >>> import gltkit as glt
    >>> glt.MatchMoment("n_faces", mean=12, theta=1000)
    MatchMoment('n_faces', mean=12, theta=1000)
    """

    characteristic: str
    _: KW_ONLY
    mean: float | None = None
    variance: float | None = None
    theta: float

    def __post_init__(self) -> None:
        check_characteristic(self.characteristic)
        self._check("theta")
        self._check("mean", above=0, optional=True)
        self._check("variance", optional=True)
        if self.mean is None and self.variance is None:
            raise ValueError("MatchMoment needs a mean, a variance or both.")
        if self.variance is not None and self.variance < 0:
            raise ValueError(f"variance must not be negative, but is {self.variance:g}.")

    def _terms(self) -> list[Term]:
        moments = ("mean", MEAN, self.mean), ("variance", VARIANCE, self.variance)
        return [
            Term(f"{self.characteristic}_{name}", kind, self.theta, self.characteristic, goal)
            for name, kind, goal in moments
            if goal is not None
        ]


@dataclass(frozen=True, repr=False)
class MatchHistogram(Potential):
    """Pull a characteristic's distribution towards a given histogram.

    The energy is theta times the square root of the discrepancy, which is the sum of the absolute
    differences between the cells' and the histogram's shares of each bin.

    Parameters
    ----------
    characteristic : str
    histogram : Histogram
        With edges in the box's unit.
    theta : float
        The larger, the closer the match and the fewer proposals are accepted.
    cumulative : bool
        Sum the differences of the cumulative frequencies. Unlike the plain discrepancy, this
        form sees how many bins away a value lies.

    Examples
    --------
    >>> import gltkit as glt
    >>> faces = glt.Histogram([11.5, 13.5, 15.5], [1, 3])
    >>> glt.MatchHistogram("n_faces", faces, theta=1000).theta
    1000.0
    """

    characteristic: str
    histogram: Histogram
    theta: float
    _: KW_ONLY
    cumulative: bool = False

    def __post_init__(self) -> None:
        check_characteristic(self.characteristic)
        self._check("theta")
        object.__setattr__(self, "cumulative", bool(self.cumulative))
        if not isinstance(self.histogram, Histogram):
            raise ValueError(
                "histogram must be a Histogram(edges, counts); Histogram.from_values bins a sample."
            )

    def _terms(self) -> list[Term]:
        name = f"{self.characteristic}{'_cumulative' * self.cumulative}_discrepancy"
        term = Term(name, HISTOGRAM, self.theta, self.characteristic, histogram=self.histogram)
        return [replace(term, plain=0.0, cumulative=1.0) if self.cumulative else term]
