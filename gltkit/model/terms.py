"""What a potential tells the sampler: terms of the energy, and bounds on the cells."""

import math
from dataclasses import dataclass
from typing import Any, NamedTuple

from gltkit.geometry.characteristics import CHARACTERISTICS
from gltkit.model.histogram import Histogram

# Kernels know a term's statistic by these numbers.
SUM, MEAN, VARIANCE, HISTOGRAM = range(4)


@dataclass(frozen=True)
class Term:
    """theta * statistic for a SUM; otherwise theta * |statistic - goal|, or its root."""

    name: str  # of its statistic, in a trace
    kind: int
    theta: float
    characteristic: str = ""
    goal: float = 0.0
    root: bool = True
    cap: float = math.inf
    histogram: Histogram | None = None
    plain: float = 1.0  # A HISTOGRAM's statistic blends the two forms of the discrepancy.
    cumulative: float = 0.0
    function: Any = None  # A user's compiled function, in place of a characteristic

    @property
    def order(self) -> int:
        """How many cells make one value."""
        if self.function:
            return self.function.order
        return {"cell": 1, "pair": 2, "edge": 3}[CHARACTERISTICS[self.characteristic].of]

    @property
    def reads(self) -> tuple[str, ...]:
        return self.function.reads if self.function else (self.characteristic,)


class Bounds(NamedTuple):
    """What every cell must satisfy."""

    alpha: float = -math.inf
    beta: float = math.inf
    max_shape: float = math.inf
    min_volume: float = -math.inf
    max_volume: float = math.inf
