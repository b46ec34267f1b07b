"""States of a model that are as good as independent, from chains that are seen to have mixed.

Four chains start from a dense and a sparse tessellation, and give a state every `thin` steps. They
are watched between the states. If they disagree, or remember one state at the next, all that they
drew counts as burn-in, and they draw again with a wider spacing.
"""

import math
from collections.abc import Generator, Iterator
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from itertools import repeat

import numpy as np
import xarray as xr

from gltkit.geometry.all_cells import available_cores
from gltkit.geometry.box import volume_of
from gltkit.model.model import Model
from gltkit.sampling.chain import Chain
from gltkit.sampling.results import as_run
from gltkit.sampling.simulate import refuse_runaway, start_chains
from gltkit.sampling.start import make_start
from gltkit.sampling.step import STATISTICS

CHAINS = 4
_DENSEST, _SPARSER = 5000, 16  # cells of a dense start; how many times fewer a sparse one has
_WARMUP = 10_000  # Steps, at least
_FIRST_THIN, _WIDEST_THIN, _FEW_CELLS = 16, 200, 50  # Steps per cell, of no fewer cells than this
_DISCARDED, _LEAST_KEPT, _LOOKS = 3, 25, 4  # States of a chain; looks from one to the next
_R_HAT, _MOST_UNMOVED = 1.05, 0.2
# Spacings in integrated autocorrelation times. At the first, a correlation of 0.08 remains.
_LEAST_SPACING, _AIMED_SPACING = 1.25, 2.5
_SLICE = 2048  # Steps between looks at the keyboard


class Replicates:
    """Drain `rounds()`. Then `states` holds positions and radii, from each chain in turn."""

    def __init__(
        self, model: Model, count: int, seed: int, thin: int | None, threads: int | None
    ) -> None:
        self._model, self._count, self._seed, self._given = model, count, seed, thin
        self._threads = min(threads or available_cores(), CHAINS)
        self.states: list[tuple[np.ndarray, np.ndarray]] = []
        self.thin, self.step, self.last_step = thin or 0, 0, 0
        self.r_hat = self.autocorrelation_time = math.nan
        self.fault = "the run was interrupted before they were checked"

    def rounds(self) -> Iterator[int]:
        """Yield the step that the chains have reached, on their way to `last_step`."""
        chains, self.last_step = self._started()
        with ThreadPoolExecutor(self._threads) as pool:
            yield from self._advance(chains, self.last_step, pool)
            self.thin = self._given or _FIRST_THIN * _cells_of(chains)
            while True:
                fault = yield from self._draw(chains, pool)
                widest = _WIDEST_THIN * _cells_of(chains)
                if not fault or self._given or 1.5 * self.thin > widest:
                    self.fault = fault
                    return
                wanted = max(2 * self.thin, _AIMED_SPACING * self.autocorrelation_time)
                self.thin = int(min(wanted, widest))

    def _started(self) -> tuple[list[Chain], int]:
        """The chains, and the steps of their warm-up."""
        model, rng = self._model, np.random.default_rng(self._seed)
        dense = min(2 * model.activity * volume_of(np.array(model.box)), _DENSEST)
        proposals = "adaptive" if model.empty_cells == "reject" else "paper"
        warmup = max(_WARMUP, int(10 * dense))
        chains = []
        for n_cells in [dense, dense / _SPARSER] * (CHAINS // 2):
            start, seed = _start_near(model, n_cells, rng), int(rng.integers(2**53))
            chains += start_chains(
                model, start, 1, seed, proposals=proposals, warmup=warmup, thin=2**62
            )
        return chains, warmup

    def _advance(self, chains: list[Chain], steps: int, pool: ThreadPoolExecutor) -> Iterator[int]:
        for done in range(0, steps, _SLICE):
            list(pool.map(Chain.advance, chains, repeat(min(_SLICE, steps - done))))
            if any(chain.n_cells > chain.control.max_cells for chain in chains):
                refuse_runaway(chains, as_run(chains, self._seed, method="simulate"))
            self.step = chains[0].step
            yield self.step

    def _draw(self, chains: list[Chain], pool: ThreadPoolExecutor) -> Generator[int, None, str]:
        """Draw all states anew. Returns what is wrong with them, in words; or nothing."""
        n_kept = max(math.ceil(self._count / CHAINS), _LEAST_KEPT)
        self.states, self.last_step = [], self.step + (_DISCARDED + n_kept) * self.thin
        yield from self._advance(chains, _DISCARDED * self.thin, pool)
        looks, unmoved = [], []
        for _ in range(n_kept):
            before = [chain.generators()[0][:, 0] for chain in chains]
            for steps in np.diff(np.arange(_LOOKS + 1) * self.thin // _LOOKS).tolist():
                yield from self._advance(chains, steps, pool)
                looks.append([_watched(chain) for chain in chains])
            states = [chain.generators() for chain in chains]
            unmoved += [
                np.isin(points[:, 0], old).sum() / max(len(points), 1)
                for (points, _), old in zip(states, before, strict=True)
            ]
            self.states += states[: self._count - len(self.states)]
        self.r_hat, in_looks = mixing_of(np.array(looks).T)
        self.autocorrelation_time = in_looks * self.thin / _LOOKS
        if self.r_hat > _R_HAT:
            return f"chains from a dense and a sparse start disagree (R-hat {self.r_hat:.2f})"
        if self.thin < _LEAST_SPACING * self.autocorrelation_time:
            return f"a chain takes {self.autocorrelation_time:,.0f} steps to forget its state"
        if (share := np.mean(unmoved)) > _MOST_UNMOVED:
            return f"{share:.0%} of the generators stay in place from one to the next"
        return ""


def mixing_of(series: np.ndarray) -> tuple[float, float]:
    """The worst R-hat and autocorrelation time of an array of shape (statistic, chain, draw)."""
    from arviz_stats.base import array_stats

    found = [(1.0, 1.0)]
    for draws in series:
        if np.ptp(draws) > 1e-9 * np.abs(draws).max():  # Not constant, but for rounding
            with np.errstate(divide="ignore", invalid="ignore"):
                found.append((array_stats.rhat(draws), draws.size / array_stats.ess(draws)))
    r_hat, time = np.nan_to_num(np.array(found, float), nan=np.inf, posinf=np.inf).max(axis=0)
    return float(r_hat), float(time)


def _start_near(model: Model, n_cells: float, rng: np.random.Generator) -> xr.Dataset:
    try:
        return make_start(replace(model, activity=n_cells / volume_of(np.array(model.box))), rng)
    except ValueError:  # A custom potential may forbid cells of that size.
        return make_start(model, rng)


def _cells_of(chains: list[Chain]) -> int:
    return max(*(chain.n_cells for chain in chains), _FEW_CELLS)


def _watched(chain: Chain) -> list[float]:
    """The count, each potential's statistic, and the radii, which are often the slowest."""
    radii = chain.generators()[1] if chain.n_cells else np.zeros(1)
    return [chain.n_cells, *chain.row()[0, STATISTICS:], radii.mean(), radii.std()]
