"""The default method: anneal a fixed number of cells by small moves.

It differs from the paper's Algorithm 3 in five ways. The cell count is held. The start already has
the right volumes. The energy adds the distance between cumulative histograms, which sees how far
a value lies from where one is missing. Moves are small and learn their size. And each goal's
weight rises until that goal is met, so that the user sets none.
"""

import math
from collections.abc import Generator
from dataclasses import dataclass, replace

import numpy as np
import xarray as xr

from gltkit.geometry.box import volume_of
from gltkit.geometry.characteristics import CHARACTERISTICS
from gltkit.geometry.polyhedra import values_of
from gltkit.model.histogram import Histogram
from gltkit.model.model import Model
from gltkit.model.target import SIZES, Goal, Target, as_volumes
from gltkit.model.terms import HISTOGRAM, MEAN, VARIANCE, Bounds, Term
from gltkit.reconstruction.goals import attainable, least_discrepancy
from gltkit.reconstruction.seeding import seed_tessellation, wanted_volumes
from gltkit.sampling import step
from gltkit.sampling.chain import Chain, Control
from gltkit.sampling.proposals import FOCUS_LENGTH

P: dict = dict(  # noqa: C408
    first=1.0,
    grow=1.05,
    shrink=1.03,
    cum=12.0,
    pair=1.0,
    ex=(6, 0.5, 1e-4),
    floor=0.2,
    patience=80,
    mom=10.0,
    top=30.0,
    pw=2,
    share=0.5,
    boost=50,
)
_SLICE = 10_000  # Steps between chances to interrupt


@dataclass
class Search:
    """The state of an annealing. `chain` is None until the start has been made."""

    target: Target
    tolerance: float
    chain: Chain | None = None

    def rounds(
        self, start: xr.Dataset | None, max_steps: int | None, rng: np.random.Generator
    ) -> Generator[int, None, str]:
        """Yield the step count now and then. Returns why the search ended."""
        target, n = self.target, self.target.n_cells
        goals = {name: self._aim(name) for name in target.matched}
        if start is None:
            seeding = seed_tessellation(target, goals, rng)
            while start is None:
                try:
                    next(seeding)
                except StopIteration as finished:
                    start = finished.value
                yield 0
        terms = [term for name, goal in goals.items() for term in _terms(name, goal, start)]
        model = Model(box=target.box, activity=n / volume_of(target.box), unit=target.unit)
        control = Control("annealing", warmup=2**62, thin=2**62)
        energy = terms, _bounds(target, goals, start)
        chain = Chain.starting(model, control, start, rng, energy)
        chain.rows.clear()
        chain._kernel.tuning.extra[:3] = P["ex"]
        weights, sweep = np.full(len(terms), float(P["first"])), max(n // 2, 500)
        best, best_step = math.inf, 0
        while True:
            chain.retune(
                [replace(t, theta=t.theta * w) for t, w in zip(terms, weights, strict=True)]
            )
            misses = self._record(chain)
            self.chain = chain
            if misses.max() <= 1:
                return "tolerance"
            if (score := np.maximum(misses, 1).sum()) < 0.99 * best:
                best, best_step = score, chain.step
            if max_steps is not None and chain.step >= max_steps:
                return "max_steps"
            if chain.step - best_step > P["patience"] * sweep:
                return "stalled"
            _focus(chain, rng)
            end = min(chain.step + sweep, max_steps or 2**62)
            while chain.step < end:
                chain.advance(min(end - chain.step, _SLICE))
                yield chain.step
            weights *= np.where(misses > 0.8, P["grow"], 1 / P["shrink"])
            weights = np.clip(weights, P["floor"], P["top"])

    def _aim(self, name: str) -> Goal:
        goal = self.target[name]
        if isinstance(goal, Histogram) and CHARACTERISTICS[name].of == "cell":
            return attainable(goal, self.target.n_cells, self.tolerance)
        return goal

    def _record(self, chain: Chain) -> np.ndarray:
        """Add a row to the trace. Returns each term's miss as a multiple of what is allowed."""
        row, misses = chain.row(), []
        for index, term in enumerate(chain.terms):
            statistic = row[0, step.STATISTICS + index]
            goal = self.target[term.characteristic]
            if isinstance(goal, Histogram) and term.histogram is not None:
                counts = chain.histogram_counts(index)
                shares = counts / counts.sum()
                miss = np.abs(shares - np.r_[0, goal.frequencies, 0]).sum()
                row[0, step.STATISTICS + index] = miss
                if term.order == 1 and least_discrepancy(goal, chain.n_cells) > self.tolerance:
                    miss = np.abs(shares - np.r_[0, term.histogram.frequencies, 0]).sum()
            else:
                miss = abs((statistic / term.goal) ** (1 if term.kind == MEAN else 0.5) - 1)
            misses.append(miss / self.tolerance)
        chain.rows.append(row)
        return np.array(misses)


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
            need += np.minimum(leaving / np.maximum(counts, 1), 1)[classes] ** P["pw"]
    if need.any():
        share = min(P["share"], P["boost"] * need.mean())
        chain.focus_on(rng.choice(len(need), FOCUS_LENGTH, p=need / need.sum()), share)


def _terms(name: str, goal: Goal, start: xr.Dataset) -> list[Term]:
    """Terms whose energy changes by about 1 when one value moves to where it is not wanted."""
    n_cells, n_values = start.sizes["cell"], len(values_of(start, name))
    scale = n_cells * (1 if n_values == n_cells else P["pair"] * math.sqrt(n_values / n_cells))
    if isinstance(goal, Histogram):
        wanted = np.cumsum(goal.frequencies)
        spread = max((wanted * (1 - wanted)).sum(), 1.0)  # in bins
        blend = {"histogram": goal, "cumulative": P["cum"] / 3 / spread}
        return [Term(f"{name}_discrepancy", HISTOGRAM, scale, name, root=False, **blend)]  # type: ignore[arg-type]
    moments = ("mean", MEAN, goal.mean), ("variance", VARIANCE, goal.variance)
    return [
        Term(f"{name}_{moment}", kind, P["mom"] * scale / value, name, value, root=False)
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
