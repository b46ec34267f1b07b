"""Cells must fill their box: how a goal for size ties the cell count to the box."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from gltkit.geometry.box import UNIT_CUBE, as_box, sides_of, volume_of
from gltkit.model.histogram import Histogram
from gltkit.targets.goals import Distribution, Goal, kolmogorov, midpoints, quantiles

SIZES = ("volume", "equivalent_diameter")


def size_among(names: Any) -> str | None:
    return next((name for name in SIZES if name in names), None)


def as_volumes(size: str, values: Any) -> Any:
    return values if size == "volume" else math.pi / 6 * values**3


def as_sizes(size: str, volumes: Any) -> Any:
    return volumes if size == "volume" else np.cbrt(6 / math.pi * volumes)


def mean_volume(size: str, goal: Goal) -> tuple[float, float, float] | None:
    """The least, likeliest and greatest mean cell volume that a goal for a size allows."""
    if isinstance(goal, Histogram):
        edges = np.maximum(goal.edges, 0.0)
        least, likeliest, most = (
            float(goal.frequencies @ as_volumes(size, values))
            for values in (edges[:-1], (edges[:-1] + edges[1:]) / 2, edges[1:])
        )
        if isinstance(goal, Distribution):
            exact = float(_stratum_volumes(size, goal, 1)[0])
            return min(least, 0.99 * exact), exact, max(most, 1.01 * exact)
        known = size == "volume" and goal.mean is not None and least < goal.mean < most
        return least, goal.mean if known and goal.mean else likeliest, most
    if goal.mean is None:
        return None
    if size == "volume":
        return 0.99 * goal.mean, goal.mean, 1.01 * goal.mean
    # The third moment is free; a lognormal's is a fair guess.
    guess = as_volumes(size, goal.mean * (1 + (goal.variance or 0) / goal.mean**2))
    return as_volumes(size, goal.mean), guess * (1 if goal.variance else 1.1), math.inf


def count_and_box(
    goals: Mapping[str, Goal], n_cells: int | None, box: np.ndarray | None
) -> tuple[int, np.ndarray]:
    """The box is the unit cube, unless so many cells of the goals' size need another cube."""
    size = size_among(goals)
    mean = mean_volume(size, goals[size]) if size else None
    if n_cells is None:
        box = as_box(UNIT_CUBE) if box is None else box
        if not mean or mean[1] <= 0 or volume_of(box) < mean[1]:
            raise ValueError("Give n_cells: it does not follow from this target and box.")
        return round(volume_of(box) / mean[1]), box
    if box is not None or not mean or mean[1] <= 0:
        return n_cells, as_box(box)
    fits = mean[0] < 1 / n_cells < min(mean[2], 2 * mean[1])
    fits = fits and miss_by_filling(goals, n_cells, 1.0) < 0.003 + 1 / n_cells
    return n_cells, as_box(UNIT_CUBE if fits else np.full(3, (n_cells * mean[1]) ** (1 / 3)))


def resized(
    own_count: int, own_box: np.ndarray, n_cells: int | None, box: np.ndarray | None
) -> tuple[int, np.ndarray]:
    """A sample's count and box; where only one is changed, the other keeps the mean cell volume."""
    if box is None:
        if n_cells in (None, own_count):
            return own_count, own_box
        return n_cells, as_box(sides_of(own_box) * (n_cells / own_count) ** (1 / 3))
    return n_cells or max(round(own_count * volume_of(box) / volume_of(own_box)), 1), box


def wanted_volumes(goals: Mapping[str, Goal], n: int, total: float) -> np.ndarray | None:
    """n rising volumes with this sum that follow the goal for size; None without such a goal."""
    if (size := size_among(goals)) is None:
        return None
    goal = goals[size]
    if isinstance(goal, Distribution):
        volumes = _stratum_volumes(size, goal, n)
    elif isinstance(goal, Histogram):
        volumes = _tilted_volumes(size, goal, n, total)
    elif goal.sd is None:
        return None
    else:
        volumes = as_volumes(size, lognormal(n, goal.sd / (goal.mean or as_sizes(size, total / n))))
    return np.maximum(volumes * total / volumes.sum(), 1e-9 * total / n)


def miss_by_filling(goals: Mapping[str, Goal], n: int, total: float) -> float:
    """How far a Distribution of size is missed once it is scaled to fill the box; else 0."""
    size = size_among(goals)
    if size is None or not isinstance(goal := goals[size], Distribution):
        return 0.0
    return kolmogorov(goal, as_sizes(size, wanted_volumes(goals, n, total)))


def _stratum_volumes(size: str, goal: Distribution, n: int) -> np.ndarray:
    """The mean volumes of n equal shares. Quantiles would lose the volume of the upper tail."""
    bounds = np.arange(n + 1) / n
    levels = np.union1d(np.union1d(goal.levels, bounds), midpoints(1000))
    middles = as_volumes(size, np.interp((levels[1:] + levels[:-1]) / 2, goal.levels, goal.knots))
    return n * np.diff(np.interp(bounds, levels, np.r_[0, np.cumsum(middles * np.diff(levels))]))


def _tilted_volumes(size: str, goal: Histogram, n: int, total: float) -> np.ndarray:
    """The quantiles, moved within their bins until they fill the box."""
    values, edges = quantiles(goal, n), np.maximum(goal.edges, 0.0)
    bins = np.searchsorted(goal.edges, values, side="right") - 1
    within = (values - goal.edges[bins]) / np.diff(goal.edges)[bins]
    low, high = -12.0, 12.0
    for _ in range(40):
        odds = math.exp((low + high) / 2) * within
        tilted = np.clip(odds / (odds + 1 - within), 1e-7, 0.995)
        volumes = as_volumes(size, edges[bins] + tilted * np.diff(edges)[bins])
        low, high = ((low + high) / 2, high) if volumes.sum() < total else (low, (low + high) / 2)
    return volumes


def lognormal(n: int, spread: float) -> np.ndarray:
    """Quantiles with a mean of 1 and this coefficient of variation."""
    from scipy.special import ndtri

    normal, sigma = ndtri(midpoints(n)), math.sqrt(math.log1p(spread**2))
    for _ in range(5):  # A finite sample's tail falls short of the distribution's.
        values = np.exp(sigma * normal) / np.exp(sigma * normal).mean()
        sigma = min(sigma * (spread / max(values.std(ddof=n > 1), 1e-12)) ** 0.6, 3.0)
    return values


def box_in_words(box: np.ndarray, unit: str) -> str:
    return f"{' x '.join(f'{side:.4g}' for side in sides_of(box))} {unit}".rstrip()


def misfit(cell_volume: float, n_cells: int, box: np.ndarray, unit: str) -> str:
    """How the box and the count disagree with cells of this mean volume, and what would fit."""
    if cell_volume <= 0:
        return "its sizes are not above 0."
    room, size = volume_of(box) / cell_volume, box_in_words(box, unit)
    check = "Check that the box is in the target's unit."
    sides = sides_of(box) * (n_cells / room) ** (1 / 3)
    fitting = f"box=({', '.join(f'{side:.5g}' for side in sides)})"
    if room < 1:
        advice = f" For {n_cells} cells in this shape, use {fitting}." * (n_cells > 1)
        return f"{size} is less than one mean cell, of volume {cell_volume:.4g}. {check}{advice}"
    count = f"n_cells={round(room)}, or " * (round(room) != n_cells)
    return (
        f"{size} holds {room:.4g} such cells, not {n_cells}. Use {count}"
        f"{fitting}, which has the same shape. {check}"
    )
