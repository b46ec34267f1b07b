"""Anneal a fixed number of cells by small moves of one generator.

It differs from the paper's Algorithm 3 in four ways. The cell count is held. The energy adds the
distance between cumulative histograms, which sees how far a value lies from where one is missing.
Moves are small and learn their size. And each goal's weight rises until that goal is met, so that
the user sets none.
"""

import math
from collections.abc import Generator
from dataclasses import replace

import numpy as np

from gltkit.geometry.box import volume_of
from gltkit.geometry.derivatives import Cells
from gltkit.geometry.tessellation import tessellate
from gltkit.model.histogram import Histogram
from gltkit.model.model import Model, setting_of
from gltkit.model.terms import HISTOGRAM, MEAN, VARIANCE, Bounds, Term
from gltkit.sampling import step
from gltkit.sampling.chain import Chain, Control, Snapshot, offsets_in
from gltkit.sampling.driver import Pace
from gltkit.sampling.proposals import FOCUS_LENGTH
from gltkit.targets.goals import Distribution, Goal, miss, shares_below, within_reach
from gltkit.targets.sizes import SIZES, as_sizes, as_volumes, size_among, wanted_volumes
from gltkit.targets.target import Target

# Weights are in units of the temperature, for one value in a wrong bin. They were chosen on
# narrow, wide, two-mode, regular and irregular targets of 100 to 20,000 cells.
HOT, COLD = 0.7, 5.0  # First weights: to search widely, and to keep what has been reached
_LEAST_WEIGHT, _TOP_WEIGHT = 0.3, 30.0
_RISE, _FALL = 0.07, 0.03  # of a weight in each stride, for an unmet and a met goal
_CUMULATIVE = 4.0  # Its weight, for a value that is one spread away
_PAIRS = 0.4  # A move changes many pairs at once, so each must count for less.
_MOMENTS = 10.0
_PATIENCE = 20  # Strides at the top weight without progress
_SD_SLACK = 0.02
_FINE_BINS = 250  # of equal shares, through which the chain sees a distribution


class Annealer:
    """A chain that aims at `goals`, is judged by `target`, and remembers its best state."""

    def __init__(
        self,
        target: Target,
        goals: dict[str, Goal],
        space: Model,
        tolerance: float,
        cells: Cells,
        rng: np.random.Generator,
    ) -> None:
        self.target, self.goals, self.tolerance, self.rng = target, goals, tolerance, rng
        self._volumes = wanted_volumes(goals, target.n_cells, volume_of(target.box))
        self._terms = [term for name, goal in goals.items() for term in _terms(name, goal, cells)]
        self._terms += _spread_guard(target, goals, self._volumes)
        self.too_few_cells, self.best_score, self._pace = False, math.inf, Pace()
        start = tessellate(cells.points, cells.values_of("radius"), threads=1, **setting_of(space))
        control = Control("annealing", thin=2**62)
        self.chain = Chain.starting(space, control, start, rng.spawn(1)[0], self._energy(cells))
        self.chain.rows.clear()
        self._note()

    def cool(self, first_weight: float, max_steps: int) -> Generator[None, None, tuple[str, float]]:
        """Raise the weights of the unmet goals until all are met or nothing improves.

        Returns why it ended, and the best score on the way.
        """
        chain, terms, pace = self.chain, self._terms, self._pace
        weights, stride = np.full(len(terms), first_weight), max(chain.n_cells // 2, 500)
        best, mark, idle = score_of(self._misses), math.inf, 0
        while (score := score_of(self._misses)) > 1:
            best = min(best, score)
            if score < 0.97 * mark:
                mark, idle = score, 0
            if chain.step >= max_steps or idle > _PATIENCE:
                return "max_steps" if chain.step >= max_steps else "stalled", best
            chain.retune(
                [replace(t, theta=t.theta * w) for t, w in zip(terms, weights, strict=True)]
            )
            _focus(chain, self.rng)
            end = min(chain.step + stride, max_steps)
            while chain.step < end:
                if len(chain.advance(min(end - chain.step, pace.steps))) == pace.steps:
                    pace.update()
                yield
            self._note()
            weights *= np.where(self._misses > 0.8, 1 + _RISE, 1 - _FALL)
            weights = np.clip(weights, _LEAST_WEIGHT, _TOP_WEIGHT)
            idle += weights[self._misses.argmax()] == _TOP_WEIGHT
        return "tolerance", score

    def go_on_from(self, cells: Cells) -> None:
        offsets = offsets_in(self.chain.model, cells.points)
        self._jump(Snapshot(offsets, cells.values_of("radius") ** 2, ""), self._energy(cells))

    def go_back_to_best(self) -> None:
        self._jump(*self._best)

    def _jump(self, state: Snapshot, energy: tuple[list[Term], Bounds]) -> None:
        """The step count and the random stream go on, and the trace's last row is replaced."""
        chain = self.chain
        self.chain = Chain(
            chain.model, chain.control, state._replace(progress=chain.snapshot().progress), energy
        )
        self.chain.rows = chain.rows[:-1]
        self._note()

    def _energy(self, cells: Cells) -> tuple[list[Term], Bounds]:
        return self._terms, _bounds(self.goals, self._volumes, cells.volumes)

    def _note(self) -> None:
        """Measure the misses, add them to the trace, and keep the state if it is the best yet."""
        chain, row, misses = self.chain, self.chain.row(), []
        for index, term in enumerate(chain.terms):
            goal, allowed = self.target[term.characteristic], self.tolerance
            if isinstance(goal, Histogram) and term.histogram is not None:
                counts = chain.histogram_counts(index)
                found = row[0, step.STATISTICS + index] = _miss_of_counts(goal, term, counts, chain)
                if (least := within_reach(goal, n := max(round(counts.sum()), 1))) > allowed:
                    self.too_few_cells = True
                    if isinstance(goal, Distribution) or term.order > 1:
                        allowed = 1.2 * least
                    else:  # Out of reach for so few cells: ask for the rounded counts, or nearly.
                        found = np.abs(counts - np.r_[0, term.histogram.counts, 0]).sum() / n
                        allowed = max(allowed, least / 3)
            else:
                statistic = row[0, step.STATISTICS + index]
                found = abs((statistic / term.goal) ** (1 if term.kind == MEAN else 0.5) - 1)
                allowed = max(allowed, _SD_SLACK) if isinstance(goal, Histogram) else allowed
            misses.append(found / allowed)
        chain.rows.append(row)
        self._misses = np.array(misses)  # as multiples of what is allowed
        if (score := score_of(self._misses)) < self.best_score:
            self.best_score, self._best = score, (chain.snapshot(), (self._terms, chain.bounds))


def score_of(misses: np.ndarray) -> float:
    """1 if no miss is above 1, and more by what they exceed it."""
    return 1 + float(np.maximum(misses - 1 - 1e-9, 0).sum())


def _miss_of_counts(goal: Histogram, term: Term, counts: np.ndarray, chain: Chain) -> float:
    shares = counts / max(counts.sum(), 1)
    if not isinstance(goal, Distribution):
        return np.abs(shares - np.r_[0, goal.frequencies, 0]).sum()
    if term.order == 1 or term.histogram is None:
        return miss(goal, chain.running_values(term.characteristic))
    # The chain keeps no values of pairs and edges, so take the worst that the bins could hide.
    ours, theirs = (
        np.r_[0, np.cumsum(shares)],
        np.r_[0, shares_below(goal, term.histogram.edges), 1],
    )
    return max((ours[1:] - theirs[:-1]).max(), (theirs[1:] - ours[:-1]).max())


def _spread_guard(target: Target, goals: dict[str, Goal], volumes: np.ndarray | None) -> list[Term]:
    """A few large cells hardly count in a discrepancy, yet decide the SD: hold that too."""
    size = size_among([name for name, goal in goals.items() if isinstance(goal, Histogram)])
    if size is None or volumes is None or len(volumes) < 2:
        return []
    sd = float(np.std(as_sizes(size, volumes), ddof=1))
    if sd < np.diff(goals[size].edges).min():  # type: ignore[union-attr]
        return []  # The bins are too coarse to say.
    known = target[size].sd
    if known and abs(known / sd - 1) < 0.1 and not isinstance(goals[size], Distribution):
        sd = known
    return [Term(f"{size}_variance", VARIANCE, len(volumes) / sd**2, size, sd**2, root=False)]


def _focus(chain: Chain, rng: np.random.Generator) -> None:
    """Favour the cells that ought to change their bin, which are few once only a tail is wrong."""
    need = np.zeros(chain.n_cells)
    for index, term in enumerate(chain.terms):
        if term.histogram is not None and term.order == 1:
            counts = chain.histogram_counts(index)
            surplus = np.cumsum(counts - chain.n_cells * np.r_[0, term.histogram.frequencies, 0])
            leaving = np.maximum(surplus, 0) + np.maximum(-np.r_[0, surplus[:-1]], 0)
            classes = np.searchsorted(
                term.histogram.edges, chain.running_values(term.characteristic), "right"
            )
            need += np.minimum(leaving / np.maximum(counts, 1), 1)[classes] ** 2
    if need.any():
        share = min(50 * need.mean(), 0.3)
        chain.focus_on(rng.choice(len(need), FOCUS_LENGTH, p=need / need.sum()), share)


def _terms(name: str, goal: Goal, cells: Cells) -> list[Term]:
    """Terms whose energy changes by about 1 when one value moves to where it is not wanted."""
    n_cells, n_values = len(cells.points), max(len(cells.values_of(name)), 1)
    scale = n_cells * (1 if n_values == n_cells else _PAIRS * math.sqrt(n_values / n_cells))
    if isinstance(goal, Histogram):
        plain = float(not isinstance(goal, Distribution) or goal.whole)
        goal = _seen_through_bins(goal, n_values) if isinstance(goal, Distribution) else goal
        wanted = np.cumsum(goal.frequencies)
        spread = max((wanted * (1 - wanted)).sum(), 1.0)  # in bins
        blend = {"histogram": goal, "plain": plain, "cumulative": _CUMULATIVE / spread}
        return [Term(f"{name}_discrepancy", HISTOGRAM, scale, name, root=False, **blend)]  # type: ignore[arg-type]
    moments = ("mean", MEAN, goal.mean), ("variance", VARIANCE, goal.variance)
    return [
        Term(f"{name}_{moment}", kind, _MOMENTS * scale / value, name, value, root=False)
        for moment, kind, value in moments
        if value is not None
    ]


def _seen_through_bins(goal: Distribution, n_values: int) -> Histogram:
    """Bins of equal shares, or one for each integer; the outer ones reach to its ends."""
    if goal.whole:
        edges = np.unique(goal.knots)
    else:
        levels = np.linspace(0, 1, min(n_values, _FINE_BINS) + 1)
        edges = np.unique(np.interp(levels, goal.levels, goal.knots))
    return Histogram(edges, np.diff(shares_below(goal, edges)))


def _bounds(goals: dict[str, Goal], wanted: np.ndarray | None, present: np.ndarray) -> Bounds:
    """Bins cannot see slivers in the first class, or giants beyond the last: bound the volumes."""
    least = 1e-4 * present.mean() if wanted is None else 0.5 * wanted.min()
    most = math.inf
    for size in SIZES:
        if isinstance(goal := goals.get(size), Distribution) and wanted is not None:
            most = 1.2 * wanted.max()
        elif isinstance(goal, Histogram):
            most = 1.1 * as_volumes(size, goal.edges[1:][goal.counts > 0].max())
    return Bounds(
        min_volume=min(least, 0.9 * present.min()), max_volume=max(most, 1.1 * present.max())
    )
