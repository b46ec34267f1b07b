"""Grains for a section: their sizes are unfolded with sections of the very cells that are made.

What a plane shows of a cell depends on its shape, and the shape on how large the cell is among its
neighbours. So trial cells get the sizes of a first estimate. They are rounded, stage by stage,
until their profiles are as round as the measured ones, and their sections make the kernel.
"""

import math
from collections.abc import Generator
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from gltkit.geometry import characteristics as ch
from gltkit.geometry.box import volume_of
from gltkit.geometry.derivatives import Cells
from gltkit.geometry.polyhedra import polyhedra
from gltkit.geometry.section import Knife, measure
from gltkit.geometry.tessellation import tessellate
from gltkit.model.model import Model
from gltkit.reconstruction.seeding import cells_in
from gltkit.reconstruction.transport import fit_volumes
from gltkit.targets.goals import midpoints
from gltkit.targets.unfolding import Counts, Law, best_law, refitted

# Each stage moves the generators these fractions of the way to their barycenters.
_STAGES = ((), (0.4,), (0.8,), (1.5, 1.5), (1.7, 1.7, 1.7, 1.7))
_TRIAL_CELLS, _CUTS, _RESAMPLES = 1200, 30, 60
_RATIOS = np.arange(-6.0, 1.0, 0.01)  # The log of a profile's diameter over its cell's


class Trial(NamedTuple):
    kernel: np.ndarray
    roundness: float


@dataclass(frozen=True)
class Unfolded:
    law: Law
    stage: float  # How far the cells are rounded
    intervals: np.ndarray  # (4, 2), for `Law.figures`


def unfold(data: Counts) -> Generator[None, None, Unfolded]:
    """The same section always gives the same result."""
    rng = np.random.default_rng(0)
    middle = np.average(data.edges[:-1], weights=data.counts)
    law = Law(np.array([[0.0, middle + 0.3, 0.35]]), data.grid)
    cells, volumes = yield from _first_cells(law, Model(), _TRIAL_CELLS // 3, rng)
    cells = yield from _rounded(cells, volumes, (0.8,))
    law = best_law(data, _trial(cells, law, data, rng).kernel)

    cells, volumes = yield from _first_cells(law, Model(), _TRIAL_CELLS, rng)
    trials = list[Trial]()
    for moves in _STAGES:
        cells = yield from _rounded(cells, volumes, moves)
        trials.append(_trial(cells, law, data, rng))
        if len(trials) > 1 and trials[-1].roundness > data.roundness + 0.005:
            break
    stages = np.arange(len(trials))
    roundness = np.maximum.accumulate([trial.roundness for trial in trials])

    def kernel_at(stage: float) -> np.ndarray:
        shares = np.maximum(1 - np.abs(stages - stage), 0)
        return np.tensordot(shares, [trial.kernel for trial in trials], 1)

    # The intervals cover the chance of the sample, and what is not known of the shape.
    if math.isnan(data.roundness):
        # Areas alone say a little of the shape. Real grains are no cells, so it counts half.
        bounds = np.linspace(roundness[0], roundness[-1], 21)
        places = np.interp((bounds[1:] + bounds[:-1]) / 2, roundness, stages)
        law = best_law(data, kernel_at(np.median(places)))
        misfits = np.array([refitted(law, data.counts, kernel_at(p)).misfit for p in places])
        belief = np.r_[0, np.cumsum(np.exp((misfits.min() - misfits) / 2))]
        likely = np.interp(midpoints(_RESAMPLES), belief / belief[-1], bounds)
    else:
        likely = rng.normal(0, 0.005, _RESAMPLES)
        likely += data.roundness - likely.mean()
    stage = float(np.interp(likely.mean(), roundness, stages))
    law, figures = best_law(data, kernel_at(stage)), []
    for other in np.interp(likely, roundness, stages):
        yield
        again = rng.multinomial(round(data.counts.sum()), data.counts / data.counts.sum())
        figures.append(refitted(law, again, kernel_at(other)).figures())
    errors = np.sqrt(np.mean(np.log(figures / law.figures()) ** 2, axis=0))
    return Unfolded(law, stage, law.figures()[:, None] * np.exp(np.outer(errors, [-2, 2])))


def start_for(
    unfolded: Unfolded, volumes: np.ndarray, space: Model, rng: np.random.Generator
) -> Generator[None, None, xr.Dataset]:
    """Cells of these volumes, as round as those that made the kernel."""
    cells, volumes = yield from _dealt(volumes, space, rng)
    for stage, moves in enumerate(_STAGES):
        if (part := min(unfolded.stage - stage + 1, 1)) > 0:
            cells = yield from _rounded(cells, volumes, tuple(part * move for move in moves))
    return _tessellation((yield from fit_volumes(cells, volumes, 0.002)), space)


def _first_cells(
    law: Law, space: Model, n: int, rng: np.random.Generator
) -> Generator[None, None, Any]:
    diameters = law.ppf(midpoints(n))
    volumes = np.maximum(diameters / diameters.max(), 0.02) ** 3
    return (yield from _dealt(volumes * volume_of(np.array(space.box)) / volumes.sum(), space, rng))


def _dealt(
    volumes: np.ndarray, space: Model, rng: np.random.Generator
) -> Generator[None, None, Any]:
    """Uniform points with these volumes. Those with more room tend to get the larger ones."""
    n, box = len(volumes), np.array(space.box)
    cells = cells_in(space, rng.uniform(box[:, 0], box[:, 1], (n, 3)), np.zeros(n))
    rank = cells.volumes.argsort().argsort() / n + 0.5 * rng.standard_normal(n)
    volumes = np.sort(volumes)[rank.argsort().argsort()]
    return (yield from fit_volumes(cells, volumes, 0.03)), volumes


def _rounded(
    cells: Cells, volumes: np.ndarray, moves: tuple[float, ...]
) -> Generator[None, None, Any]:
    for fraction in moves:
        points = cells.points + fraction * cells.values[:, ch.BARYCENTER :]
        points = points if cells.periodic else np.clip(points, *cells.box.T)
        cells = yield from fit_volumes(cells.of(points, np.zeros(len(points))), volumes, 0.03)
    return cells


def _tessellation(cells: Cells, space: Model) -> xr.Dataset:
    radii = np.sqrt(cells.weights - cells.weights.min())
    setting: dict[str, Any] = {"periodic": space.periodic, "min_face_area": space.min_face_area}
    return tessellate(cells.points, radii, box=cells.box, unit=space.unit, threads=1, **setting)


def _trial(cells: Cells, law: Law, data: Counts, rng: np.random.Generator) -> Trial:
    """Cut each cell in many directions, and let it stand for grains of about its own size."""
    from scipy.spatial.transform import Rotation

    tess = _tessellation(cells, Model())
    knife, diameters = Knife(polyhedra(tess)), tess["equivalent_diameter"].values
    n, phase = len(diameters), rng.random(len(diameters))
    rates, sums = np.zeros((n, len(_RATIOS))), np.zeros(2)
    for k, frame in enumerate(Rotation.random(_CUTS, rng).as_matrix()):
        low, high = knife.reach(frame[2])
        found = measure(knife.cut(frame, low + (high - low) * (k + phase) / _CUTS), n)
        ratios = np.log(np.maximum(4 / np.pi * found["area"], 1e-300) / diameters**2) / 2
        places = np.searchsorted(_RATIOS, ratios).clip(0, len(_RATIOS) - 1)
        rates[np.arange(n), places] += (high - low) / diameters
        shares = (high - low) * found["area"]
        sums += np.nansum(shares * found["roundness"]), shares.sum()

    logs = np.log(diameters)
    logs += np.log(law.ppf(midpoints(1))) - np.median(logs)
    centres = np.clip(data.grid, *np.quantile(logs, [0.03, 0.99]))
    distances = np.abs(centres[:, None] - logs)
    widths = np.maximum(np.partition(distances, n // 40, axis=1)[:, n // 40], 0.06)
    near = np.exp(-((distances / widths[:, None]) ** 2) / 2)
    below = np.cumsum(near / near.sum(axis=1, keepdims=True) @ rates, axis=1)
    rows = zip(data.grid, below, strict=True)
    kernel = np.diff([np.interp(data.edges - log, _RATIOS, row) for log, row in rows])
    kernel += 1e-7 * kernel.max()  # No profile is impossible.
    return Trial(kernel * np.exp(data.grid - data.grid[-1])[:, None], sums[0] / sums[1])
