"""The default method: anneal a fixed number of cells by small moves.

It differs from the paper's Algorithm 3 in five ways. The cell count is held. The start already has
the right volumes. The energy adds the distance between cumulative histograms, which sees how far
a value lies from where one is missing. Moves are small and learn their size. And each goal's
weight rises until that goal is met, so that the user sets none.
"""

import math
from collections.abc import Generator
from dataclasses import replace

import numpy as np
import xarray as xr

from gltkit.geometry.box import volume_of
from gltkit.geometry.characteristics import CHARACTERISTICS
from gltkit.geometry.polyhedra import values_of
from gltkit.model.histogram import Histogram
from gltkit.model.model import Model
from gltkit.model.terms import HISTOGRAM, MEAN, VARIANCE, Bounds, Term
from gltkit.reconstruction.goals import attainable, least_discrepancy
from gltkit.reconstruction.seeding import seed_tessellation, wanted_volumes
from gltkit.sampling import step
from gltkit.sampling.chain import Chain, Control, Snapshot
from gltkit.sampling.proposals import FOCUS_LENGTH
from gltkit.targets.target import SIZES, Goal, Target, as_volumes

# Weights are in units of the temperature, for one value in a wrong bin. They were chosen on
# narrow, wide, two-mode, regular and irregular targets of 100 to 20,000 cells.
_FIRST_WEIGHT, _LEAST_WEIGHT, _TOP_WEIGHT = 0.7, 0.3, 30.0
_RISE, _FALL = 0.07, 0.03  # of a weight in each stride, for an unmet and a met goal
_CUMULATIVE = 4.0  # Its weight, for a value that is one spread away
_PAIRS = 0.4  # A move changes many pairs at once, so each must count for less.
_MOMENTS = 10.0
_PATIENCE = 30  # Strides at the top weight without progress
_COOLINGS = 3  # Each is half as fast as the last.
_SD_SLACK = 0.02
_SLICE = 10_000  # Steps between chances to interrupt


class Search:
    """The state of an annealing. `chain` is None until the start has been made."""

    def __init__(self, target: Target, tolerance: float) -> None:
        self.target, self.tolerance = target, tolerance
        self.chain: Chain | None = None
        self._misses = np.empty(0)  # of each term, as multiples of what is allowed
        self._too_few_cells = False
        self._best_score = math.inf
        self._best: Snapshot

    def rounds(
        self, start: xr.Dataset | None, max_steps: int, rng: np.random.Generator
    ) -> Generator[int, None, str]:
        """Yield the step count now and then. Returns why the search ended."""
        target, n = self.target, self.target.n_cells
        goals = {name: self._aim(name) for name in target.matched}
        if start is None:
            start = yield from seed_tessellation(target, goals, rng)
        terms = [term for name, goal in goals.items() for term in _terms(name, goal, start)]
        terms += _spread_guard(target, goals)
        model = Model(box=target.box, activity=n / volume_of(target.box), unit=target.unit)
        energy = terms, _bounds(target, goals, start)
        chain = Chain.starting(model, Control("annealing", thin=2**62), start, rng, energy)
        chain.rows.clear()
        self._note(chain)
        self.chain = chain
        reason, rise = "stalled", _RISE
        for _ in range(1 if self._too_few_cells else _COOLINGS):
            before = self._best_score
            reason = yield from self._cool(chain, terms, rise, max_steps, rng)
            if reason != "stalled" or self._best_score > 0.9 * before:
                break
            rise /= 2
        if reason != "tolerance":
            chain.restore(self._best._replace(progress=chain.snapshot().progress))
            chain.rows.pop()
            self._note(chain)
        return reason

    def _cool(
        self, chain: Chain, terms: list[Term], rise: float, max_steps: int, rng: np.random.Generator
    ) -> Generator[int, None, str]:
        """Raise the weights of the unmet goals from low, until all are met or nothing improves."""
        weights, stride = np.full(len(terms), _FIRST_WEIGHT), max(chain.n_cells // 2, 500)
        best, idle, misses = math.inf, 0, self._misses
        while misses.max() > 1:
            if chain.step >= max_steps:
                return "max_steps"
            if idle > _PATIENCE:
                return "stalled"
            chain.retune(
                [replace(t, theta=t.theta * w) for t, w in zip(terms, weights, strict=True)]
            )
            _focus(chain, rng)
            end = min(chain.step + stride, max_steps)
            while chain.step < end:
                chain.advance(min(end - chain.step, _SLICE))
                yield chain.step
            self._note(chain)
            misses = self._misses
            weights *= np.where(misses > 0.8, 1 + rise, 1 - _FALL)
            weights = np.clip(weights, _LEAST_WEIGHT, _TOP_WEIGHT)
            idle += weights[misses.argmax()] == _TOP_WEIGHT
            if _score(misses) < 0.97 * best:
                best, idle = _score(misses), 0
        return "tolerance"

    def _aim(self, name: str) -> Goal:
        goal = self.target[name]
        if isinstance(goal, Histogram) and CHARACTERISTICS[name].of == "cell":
            return attainable(goal, self.target.n_cells, self.tolerance)
        return goal

    def _note(self, chain: Chain) -> None:
        """Measure the misses, add them to the trace, and keep the state if it is the best yet."""
        row, misses = chain.row(), []
        for index, term in enumerate(chain.terms):
            statistic, goal = row[0, step.STATISTICS + index], self.target[term.characteristic]
            allowed = self.tolerance
            if isinstance(goal, Histogram) and term.histogram is not None:
                counts = chain.histogram_counts(index)
                miss = np.abs(counts / counts.sum() - np.r_[0, goal.frequencies, 0]).sum()
                row[0, step.STATISTICS + index] = miss
                if term.order == 1 and (least := least_discrepancy(goal, chain.n_cells)) > allowed:
                    # Out of reach for so few cells: ask only for the rounded counts, within a few.
                    miss = np.abs(counts - np.r_[0, term.histogram.counts, 0]).sum() / counts.sum()
                    allowed, self._too_few_cells = max(allowed, least / 3), True
            else:
                miss = abs((statistic / term.goal) ** (1 if term.kind == MEAN else 0.5) - 1)
                allowed = max(allowed, _SD_SLACK) if isinstance(goal, Histogram) else allowed
            misses.append(miss / allowed * (1 - 1e-9))
        chain.rows.append(row)
        self._misses = np.array(misses)
        if _score(self._misses) < self._best_score:
            self._best_score, self._best = _score(self._misses), chain.snapshot()


def _score(misses: np.ndarray) -> float:
    return float(np.maximum(misses, 1).sum() - len(misses) + 1)


def _spread_guard(target: Target, goals: dict[str, Goal]) -> list[Term]:
    """A few large cells hardly count in a discrepancy, yet decide the SD: hold that too."""
    volumes = wanted_volumes(target, goals)
    size = next((name for name in SIZES if isinstance(goals.get(name), Histogram)), None)
    if size is None or volumes is None or len(volumes) < 2:
        return []
    sd = float(np.std(volumes if size == "volume" else np.cbrt(6 / math.pi * volumes), ddof=1))
    if sd < np.diff(goals[size].edges).min():  # type: ignore[union-attr]
        return []  # The bins are too coarse to say.
    known = target[size].sd
    sd = known if known and abs(known / sd - 1) < 0.1 else sd
    return [Term(f"{size}_variance", VARIANCE, len(volumes) / sd**2, size, sd**2, root=False)]


def _focus(chain: Chain, rng: np.random.Generator) -> None:
    """Favour the cells that ought to change their bin, which are few once only a tail is wrong."""
    need = np.zeros(chain.n_cells)
    for index, term in enumerate(chain.terms):
        if term.histogram is not None and term.order == 1:
            counts = chain.histogram_counts(index)
            surplus = np.cumsum(counts - np.r_[0, term.histogram.counts, 0])
            leaving = np.maximum(surplus, 0) + np.maximum(-np.r_[0, surplus[:-1]], 0)
            classes = np.searchsorted(
                term.histogram.edges, chain.running_values(term.characteristic), "right"
            )
            need += np.minimum(leaving / np.maximum(counts, 1), 1)[classes] ** 2
    if need.any():
        share = min(50 * need.mean(), 0.3)
        chain.focus_on(rng.choice(len(need), FOCUS_LENGTH, p=need / need.sum()), share)


def _terms(name: str, goal: Goal, start: xr.Dataset) -> list[Term]:
    """Terms whose energy changes by about 1 when one value moves to where it is not wanted."""
    n_cells, n_values = start.sizes["cell"], len(values_of(start, name))
    scale = n_cells * (1 if n_values == n_cells else _PAIRS * math.sqrt(n_values / n_cells))
    if isinstance(goal, Histogram):
        wanted = np.cumsum(goal.frequencies)
        spread = max((wanted * (1 - wanted)).sum(), 1.0)  # in bins
        blend = {"histogram": goal, "cumulative": _CUMULATIVE / spread}
        return [Term(f"{name}_discrepancy", HISTOGRAM, scale, name, root=False, **blend)]  # type: ignore[arg-type]
    moments = ("mean", MEAN, goal.mean), ("variance", VARIANCE, goal.variance)
    return [
        Term(f"{name}_{moment}", kind, _MOMENTS * scale / value, name, value, root=False)
        for moment, kind, value in moments
        if value is not None
    ]


def _bounds(target: Target, goals: dict[str, Goal], start: xr.Dataset) -> Bounds:
    """Bins cannot see slivers in the first class, or giants beyond the last: bound the volumes."""
    wanted, present = wanted_volumes(target, goals), start["volume"].values
    least = 1e-4 * present.mean() if wanted is None else 0.5 * wanted.min()
    most = math.inf
    for size in SIZES:
        if isinstance(goal := goals.get(size), Histogram):
            most = 1.1 * as_volumes(size, goal.edges[1:][goal.counts > 0].max())
    return Bounds(
        min_volume=min(least, 0.9 * present.min()), max_volume=max(most, 1.1 * present.max())
    )
