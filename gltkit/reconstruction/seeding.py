"""The start of the default method: uniform points whose cells already have the right volumes."""

import itertools
import math
from collections.abc import Generator

import numpy as np
import xarray as xr

from gltkit.geometry import characteristics as ch
from gltkit.geometry.box import sides_of, volume_of, wrap
from gltkit.geometry.polyhedra import values_of
from gltkit.geometry.tessellation import tessellate
from gltkit.model.histogram import Histogram
from gltkit.reconstruction.goals import quantiles
from gltkit.reconstruction.transport import Cells, cells_of, fit_volumes
from gltkit.targets.target import SIZES, Goal, Target, as_volumes

_PRECISION = 0.02
# Volumes are dealt out by the rank of the points' Voronoi cells, plus this much noise. Without
# noise little has to move, but large cells cluster; with much, neighbours are unrelated.
_SHUFFLES = (0.5, 0.0, 3.0)
# Fractions of the way to the barycenters. Each move makes the cells rounder.
_RELAXATIONS = (0.25, 0.35, 0.5, 1.0, 1.0, *[1.7] * 25)
# Coefficients of variation of the volume to try where the target gives no sizes.
_SPREADS = (0.15, 0.42, 0.7, 1.0, 1.4)


def wanted_volumes(target: Target, goals: dict[str, Goal]) -> np.ndarray | None:
    """Rising volumes that follow the goal for size and fill the box; None without such a goal."""
    n, total = target.n_cells, volume_of(target.box)
    size = next((name for name in SIZES if name in goals), None)
    if size is None:
        return None
    goal = goals[size]
    if not isinstance(goal, Histogram):
        if goal.sd is None:
            return None
        mean = goal.mean or (
            total / n if size == "volume" else (6 / math.pi * total / n) ** (1 / 3)
        )
        volumes = as_volumes(size, _lognormal(n, goal.sd / mean))
        return volumes * total / volumes.sum()
    # Tilt the values within their bins until they fill the box.
    values, edges = quantiles(goal, n), np.maximum(goal.edges, 0.0)
    bins = np.searchsorted(goal.edges, values, side="right") - 1
    within = (values - goal.edges[bins]) / np.diff(goal.edges)[bins]
    low, high = -12.0, 12.0
    for _ in range(40):
        odds = math.exp((low + high) / 2) * within
        tilted = np.clip(odds / (odds + 1 - within), 1e-7, 0.995)
        volumes = as_volumes(size, edges[bins] + tilted * np.diff(edges)[bins])
        low, high = ((low + high) / 2, high) if volumes.sum() < total else (low, (low + high) / 2)
    return np.maximum(volumes * total / volumes.sum(), 1e-9 * total / n)


def _lognormal(n: int, spread: float) -> np.ndarray:
    """Quantiles with a mean of 1 and this coefficient of variation."""
    from scipy.special import ndtri

    normal, sigma = ndtri((np.arange(n) + 0.5) / n), math.sqrt(math.log1p(spread**2))
    for _ in range(5):  # A finite sample's tail falls short of the distribution's.
        values = np.exp(sigma * normal) / np.exp(sigma * normal).mean()
        sigma = min(sigma * (spread / max(values.std(ddof=n > 1), 1e-12)) ** 0.6, 3.0)
    return values


def seed_tessellation(
    target: Target, goals: dict[str, Goal], rng: np.random.Generator
) -> Generator[int, None, xr.Dataset]:
    """Fit the volumes, then round the cells for as long as that brings the other goals nearer."""
    n, box, sides = target.n_cells, target.box, sides_of(target.box)
    others = {name: goal for name, goal in goals.items() if name not in (*SIZES, "radius")}
    volumes = wanted_volumes(target, goals)
    if volumes is None and "radius" in goals:
        placed = yield from _place_radii(target, goals["radius"], rng)
        if placed is not None:
            return placed
    mean = sides.prod() / n
    choices = [mean * _lognormal(n, cv) for cv in _SPREADS] if volumes is None else [volumes]
    of_pairs = any(ch.CHARACTERISTICS[name].of == "pair" for name in goals)
    uniform = cells_of(sides * rng.random((n, 3)), np.zeros(n), box)
    rank, noise = np.argsort(np.argsort(uniform.volumes)) / n, rng.standard_normal(n)
    tried: list[tuple[float, int, Cells, np.ndarray]] = []
    for volumes, shuffle in itertools.product(choices, _SHUFFLES[: 3 if of_pairs else 1]):
        volumes = volumes[np.argsort(np.argsort(rank + shuffle * noise))]
        cells = yield from fit_volumes(uniform, volumes, box, _PRECISION)
        tried.append((_distance(cells, target, others), len(tried), cells, volumes))
    distance, _, cells, volumes = min(tried)
    for fraction in _RELAXATIONS if others else ():
        moved = wrap(cells.offsets + fraction * cells.values[:, ch.BARYCENTER :], sides)
        rounder = cells_of(moved, np.zeros(n), box)
        rounder = yield from fit_volumes(rounder, volumes, box, _PRECISION)
        if (nearer := _distance(rounder, target, others)) >= distance:
            break
        distance, cells = nearer, rounder
    return _as_tessellation(cells, target, goals.get("radius"))


def _place_radii(
    target: Target, goal: Goal, rng: np.random.Generator
) -> Generator[int, None, xr.Dataset | None]:
    """Give uniform points the wanted radii, and move those without a cell until all have one."""
    n, (low, high) = target.n_cells, target.box.T
    if isinstance(goal, Histogram):
        radii = np.maximum(quantiles(goal, n), 0.0)
    else:
        mean = goal.mean or 2 * (goal.sd or 0.0)
        radii = mean * _lognormal(n, (goal.sd or 0.1 * mean) / mean)
    points = rng.uniform(low, high, (n, 3))
    for _ in range(100):
        tess = tessellate(points, radii, box=target.box, unit=target.unit, threads=1)
        empty = tess["empty_generator"].values
        if not len(empty):
            return tess
        points[empty] = rng.uniform(low, high, (len(empty), 3))
        yield 0
    return None


def _as_tessellation(cells: Cells, target: Target, radius: Goal | None = None) -> xr.Dataset:
    """A constant added to all weights changes no cell; it is chosen to suit a goal for radii."""
    weights = cells.weights - cells.weights.min()
    if radius is not None:
        typical = (
            np.median(quantiles(radius, 101)) if isinstance(radius, Histogram) else radius.mean
        )
        weights += max((typical or 0.0) ** 2 - np.median(weights), 0.0)
    points = cells.offsets + target.box[:, 0]
    return tessellate(points, np.sqrt(weights), box=target.box, unit=target.unit, threads=1)


def _distance(cells: Cells, target: Target, goals: dict[str, Goal]) -> float:
    """How far the values must move, in units of their spread, summed over the goals."""
    tess, total = _as_tessellation(cells, target), 0.0
    for name, goal in goals.items():
        values = values_of(tess, name)
        if isinstance(goal, Histogram):
            below = np.searchsorted(np.sort(values), goal.edges[1:]) / len(values)
            wanted = np.cumsum(goal.frequencies)
            spread = max((wanted * (1 - wanted)).sum(), 0.25)
            total += np.abs(below - wanted).sum() / spread
        else:
            spread = goal.sd or max(values.std(), 1e-3 * (goal.mean or 0.0))
            total += abs(values.mean() - (goal.mean or values.mean())) / spread
            total += abs(values.std() - (goal.sd or values.std())) / spread
    return total
