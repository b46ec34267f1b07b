"""The stages of the default reconstruction, one at a time, so that a lesson can leave one out."""

import math
from collections.abc import Generator
from dataclasses import replace
from typing import Any

import numpy as np
import xarray as xr

from gltkit._checks import check_number
from gltkit.geometry.tessellation import tessellate
from gltkit.model.model import Model
from gltkit.model.terms import Term
from gltkit.reconstruction.annealing import HOT, Annealer
from gltkit.reconstruction.search import Search
from gltkit.reconstruction.seeding import cells_in, first_cells
from gltkit.sampling.adaptive import POSITION_STEP, SPACING
from gltkit.sampling.chain import Chain
from gltkit.sampling.results import as_run
from gltkit.targets.in_runs import attach
from gltkit.targets.target import as_target

_TOLERANCE = 0.01  # That of `reconstruct`
_COLDEST = 1e-9  # Stands for a temperature of 0, whose weights would be infinite.
_BRIEFLY = 10  # In so few steps the chain cannot learn its way far from a held step size.


def first_start(target: object, *, match: list[str] | None = None, seed: int) -> xr.Dataset:
    """The tessellation from which `reconstruct` sets out with this seed."""
    search = _search(target, match, None, seed)
    cells = _result(first_cells(search.space, search.target.n_cells, search.goals, search.rng))
    points, radii = cells.points, cells.values_of("radius")
    return tessellate(points, radii, box=search.space.box, unit=search.space.unit)


def anneal(
    target: object,
    start: xr.Dataset,
    *,
    match: list[str] | None = None,
    temperature: float | None = None,
    step: float | None = None,
    max_steps: int = 20_000,
    seed: int,
) -> xr.DataTree:
    """Anneal from `start` as `reconstruct` does, but with no shaping and no second attempt.

    A `temperature` is held for all goals, in place of the cooling. Its unit is about the energy
    of one cell in a wrong bin. A `step` is held in place of the size that the moves learn, in
    units of the mean spacing. The trace has each goal's temperature, as in `n_faces_temperature`.
    """
    if step is not None:
        step = check_number("step", step, above=0)
    if temperature is not None:
        temperature = max(check_number("temperature", temperature, above=-_COLDEST), _COLDEST)
    search = _search(target, match, start.sizes["cell"], seed)
    cells = cells_in(search.space, start["position"].values, start["radius"].values ** 2)
    annealer = Annealer(search.target, search.goals, search.space, _TOLERANCE, cells, search.rng)
    chain = annealer.chain = _Overruled(annealer.chain, temperature, step)
    reason, _ = _result(annealer.cool(HOT, max_steps))
    run = as_run([chain], seed, method="annealing", stop_reason=reason)
    attach(search.target, run)
    temperatures = np.array(chain.temperatures)[None]
    for index, term in enumerate(chain.terms):
        if term.histogram is not None:
            name = f"{term.characteristic}_temperature"
            run["trace"][name] = xr.DataArray(temperatures[..., index], dims=("chain", "draw"))
    return run


class _Overruled(Chain):
    """Takes over the annealer's chain, notes its temperatures, and may hold them or its step."""

    def __init__(self, chain: Chain, temperature: float | None, step: float | None) -> None:
        super().__init__(chain.model, chain.control, chain.anchor, (chain.terms, chain.bounds))
        self.rows, self._unit_terms = chain.rows, chain.terms
        self._temperature, self._step = temperature, step
        self.temperatures = [[math.nan] * len(chain.terms)]  # The start has none.

    def retune(self, terms: list[Term]) -> None:
        if self._temperature is not None:
            terms = [replace(t, theta=t.theta / self._temperature) for t in self._unit_terms]
        pairs = zip(self._unit_terms, terms, strict=True)
        self.temperatures.append([unit.theta / term.theta for unit, term in pairs])
        super().retune(terms)

    def advance(self, steps: int, *, until_energy: float = -math.inf) -> np.ndarray:
        if self._step is not None:
            dials, steps = self._kernel.dials, min(steps, _BRIEFLY)
            dials[POSITION_STEP] = self._step * dials[SPACING]
        return super().advance(steps, until_energy=until_energy)


def _search(data: object, match: list[str] | None, n_cells: int | None, seed: int) -> Search:
    target = as_target(data, match, n_cells)
    return Search(target, Model(box=target.box, unit=target.unit), _TOLERANCE, seed)


def _result(rounds: Generator[None, None, Any]) -> Any:
    """Run a stage to its end. It yields only so that `reconstruct` can show progress."""
    try:
        while True:
            next(rounds)
    except StopIteration as end:
        return end.value
