"""The default method: from a good start, shape all cells at once and anneal them one by one.

Shaping goes far in few steps, but ends where its ranks or flips block each other. Annealing is slow
over long ways, but gets past such places. So the two take turns, and if both are stuck just short
of the tolerance, the search starts afresh.
"""

from collections.abc import Generator

import numpy as np
import xarray as xr

from gltkit.geometry.characteristics import CHARACTERISTICS
from gltkit.geometry.derivatives import Cells
from gltkit.model.histogram import Histogram
from gltkit.model.model import Model
from gltkit.reconstruction.annealing import COLD, HOT, Annealer, score_of
from gltkit.reconstruction.flips import COUNTS
from gltkit.reconstruction.seeding import cells_in, first_cells
from gltkit.reconstruction.shaping import shape
from gltkit.sampling.chain import Chain
from gltkit.targets.goals import Distribution, Goal, attainable, miss, within_reach
from gltkit.targets.sizes import SIZES
from gltkit.targets.target import Target

_ANNEAL_FIRST = {*SIZES, *COUNTS, "nvr", "volume_difference"}  # It mostly meets these sooner.
_FAILURES = 2  # Turns in a row without progress that end an attempt
_ATTEMPTS, _NEAR = 4, 4.0  # Another attempt is made only from a score this low.


class Search:
    """`chain` is None until the start has been made."""

    def __init__(self, target: Target, space: Model, tolerance: float, seed: int) -> None:
        self.target, self.space, self.tolerance = target, space, tolerance
        self.goals = {name: self._aim(name) for name in target.matched}
        self.rng = np.random.default_rng(seed)
        self.annealer: Annealer

    @property
    def chain(self) -> Chain | None:
        return self.annealer.chain if hasattr(self, "annealer") else None

    def rounds(self, start: xr.Dataset | None, max_steps: int) -> Generator[None, None, str]:
        """Yield now and then. Returns why the search ended."""
        for _ in range(_ATTEMPTS if start is None else 1):
            if start is None:
                cells = yield from first_cells(
                    self.space, self.target.n_cells, self.goals, self.rng
                )
            else:
                cells = cells_in(self.space, start["position"].values, start["radius"].values ** 2)
            reason = yield from self._take_turns(cells, max_steps)
            if (
                reason != "stalled"
                or self.annealer.too_few_cells
                or self.annealer.best_score > _NEAR
            ):
                break
        if reason != "tolerance":
            self.annealer.go_back_to_best()
        return reason

    def _take_turns(self, cells: Cells, max_steps: int) -> Generator[None, None, str]:
        smooth = all(isinstance(g, Distribution) and not g.whole for g in self.goals.values())
        shaping = max_steps > 0 and (smooth or not self.goals.keys() <= _ANNEAL_FIRST)
        best, failures = np.inf, 0
        while True:
            if shaping:
                cells = yield from shape(cells, self.goals, self.tolerance, self._judge, self.rng)
            if self.chain is None:
                self.annealer = Annealer(
                    self.target, self.goals, self.space, self.tolerance, cells, self.rng
                )
            else:
                self.annealer.go_on_from(cells)
            first_weight = COLD if shaping and not failures else HOT
            reason, score = yield from self.annealer.cool(first_weight, max_steps)
            failures = 0 if score < 0.9 * best else failures + 1
            if reason != "stalled" or failures == _FAILURES:
                return reason
            points, radii = self.annealer.chain.generators()
            cells, best, shaping = cells_in(self.space, points, radii**2), min(best, score), True

    def _aim(self, name: str) -> Goal:
        goal = self.target[name]
        if type(goal) is Histogram and CHARACTERISTICS[name].of == "cell":
            return attainable(goal, self.target.n_cells, self.tolerance)
        return goal

    def _judge(self, cells: Cells) -> float:
        misses = []
        for name in self.goals:
            goal, values, allowed = self.target[name], cells.values_of(name), self.tolerance
            if isinstance(goal, Histogram) and (least := within_reach(goal, len(values))):
                # Where the bins were not chosen, a little more care costs a step or two.
                allowed = (allowed + least) / 2 if isinstance(goal, Distribution) else allowed
                allowed = 1.2 * least if least > self.tolerance else allowed
            misses.append(miss(goal, values) / allowed)
        return score_of(np.array(misses))
