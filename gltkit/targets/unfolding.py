"""From the areas of profiles to the sizes of grains, by maximum likelihood.

A plane meets a grain at a rate that is its mean width, and then shows an area that depends on where
it cuts. A kernel holds both, for each size of grain. The law of the equivalent diameter is a
mixture of lognormals, as many as Schwarz's criterion allows: a free histogram would explain every
chance excess of small profiles by a crowd of small grains.
"""

import math
from typing import NamedTuple

import numpy as np
import xarray as xr

from gltkit.geometry.profiles import checked_section, effective_count

LEAST_PROFILES = 20
_STEP = 0.02  # Of the grid of log diameters
_BIN = 0.06  # Of the bins of log circle diameters
_SMALL = 0.15  # Profiles under this share of the typical diameter share one bin.
_SIGMAS = (0.04, 1.0)
_MOST_MODES = 4


class Counts(NamedTuple):
    """The whole profiles of a section, in bins of the log of their circle diameter."""

    edges: np.ndarray  # Nothing is seen below the first; the last is infinite.
    counts: np.ndarray  # They sum to the effective number of profiles.
    grid: np.ndarray  # The log diameters that grains may have
    roundness: float  # Its mean by area; NaN if it was not measured


def whole_profiles(section: xr.Dataset, name: str) -> tuple[xr.Dataset, float]:
    """The profiles that count in sizes, and the area below which the section shows none."""
    section = checked_section(section, name)
    section = section.isel(cell=(section["weight"].values > 0) & (section["area"].values > 0))
    area = section["area"].values
    if len(area):
        floor = max(float(section.attrs.get("min_area", 0.0)), area.min())
        floor = min(floor, float(np.median(area)))
        section = section.isel(cell=area >= floor)
    if section.sizes["cell"] < LEAST_PROFILES:
        raise ValueError(
            f"{name} has {section.sizes['cell']} whole grains, and sizes in 3D need at least "
            f"{LEAST_PROFILES}. Use a larger map, or pool several with read_section([...])."
        )
    return section, floor


def counted(section: xr.Dataset, name: str = "target") -> Counts:
    section, floor = whole_profiles(section, name)
    area, weight = section["area"].values.astype(float), section["weight"].values
    logs, least = (np.log(4 / np.pi * values) / 2 for values in (area, floor))
    typical = np.average(logs, weights=weight)
    inner = np.arange(max(least + _BIN, typical + math.log(_SMALL)), logs.max() + 6 * _BIN, _BIN)
    edges = _between_ties(np.r_[least - 1e-9, inner], logs)
    counts = np.histogram(logs, np.r_[edges, np.inf], weights=weight)[0]
    roundness = math.nan
    if "roundness" in section and np.isfinite(section["roundness"].values).all():
        roundness = float(np.average(section["roundness"].values, weights=weight * area))
    grid = np.arange(max(edges[0], typical - 3), logs.max() + 0.35, _STEP)
    scale = effective_count(weight) / weight.sum()
    return Counts(np.r_[edges, np.inf], scale * counts, grid, roundness)


def _between_ties(edges: np.ndarray, logs: np.ndarray) -> np.ndarray:
    """Counts of pixels, and rounded values, stand for all that lie half way to the next."""
    distinct, repeats = np.unique(logs.round(10), return_counts=True)
    if len(distinct) < 3:
        return edges
    above = np.searchsorted(distinct, edges).clip(1, len(distinct) - 1)
    tied = (repeats[above - 1] > 1) & (repeats[above] > 1) & (edges < distinct[-1])
    moved = np.where(tied, (distinct[above - 1] + distinct[above]) / 2, edges)
    if edges[0] < distinct[0] and tied[0]:
        moved[0] = distinct[0] - (distinct[1] - distinct[0]) / 2
    return np.unique(moved)


class Law(NamedTuple):
    """A mixture: each row of `modes` is a log share, and the mean and SD of the log diameter."""

    modes: np.ndarray
    grid: np.ndarray
    misfit: float = math.inf  # Minus the log likelihood

    @property
    def shares(self) -> np.ndarray:
        density = _densities(self.modes, self.grid)[0].sum(axis=0)
        return density / density.sum()

    def ppf(self, levels: np.ndarray) -> np.ndarray:
        bounds = np.r_[self.grid - _STEP / 2, self.grid[-1] + _STEP / 2]
        return np.exp(np.interp(levels, np.r_[0, np.cumsum(self.shares)], bounds))

    def figures(self) -> np.ndarray:
        """The mean and the SD of the diameter, by number and then by volume."""
        diameters, found = np.exp(self.grid - self.grid[-1]), []
        for weights in (self.shares, self.shares * diameters**3):
            mean = np.average(diameters, weights=weights)
            found += [mean, math.sqrt(np.average((diameters - mean) ** 2, weights=weights))]
        return np.array(found) * math.exp(self.grid[-1])


def best_law(data: Counts, kernel: np.ndarray) -> Law:
    """`kernel` holds, for each diameter of the grid, the rate of profiles in each bin."""
    middle = np.average(data.edges[:-1], weights=data.counts)
    best = refitted(Law(np.array([[0.0, middle + 0.3, 0.3]]), data.grid), data.counts, kernel)
    price = 1.5 * math.log(data.counts.sum())
    while len(best.modes) < _MOST_MODES:
        starts = []
        for i, (share, mean, sd) in enumerate(best.modes):
            for low, high, odds in [(-0.7, 0.7, 0.0), (-0.3, 1.7, -2.0), (-2.0, 0.2, 1.0)]:
                halves = [
                    [share, mean + low * sd, sd / 2],
                    [share + odds, mean + high * sd, sd / 2],
                ]
                starts.append(np.vstack([np.delete(best.modes, i, axis=0), halves]))
        fits = (refitted(Law(modes, data.grid), data.counts, kernel) for modes in starts)
        if (more := min(fits, key=lambda law: law.misfit)).misfit > best.misfit - price:
            break
        best = more
    return best


def refitted(law: Law, counts: np.ndarray, kernel: np.ndarray) -> Law:
    """The likeliest law near this one."""
    from scipy.optimize import minimize

    grid, total, seen = law.grid, counts.sum(), kernel.sum(axis=1)

    def misfit(flat: np.ndarray) -> tuple[float, np.ndarray]:
        modes = flat.reshape(-1, 3)
        densities, z = _densities(modes, grid)
        rates = densities.sum(axis=0) @ kernel + 1e-300
        pull = densities * (seen / rates.sum() - kernel @ (counts / total / rates))
        slopes = [pull, pull * z / modes[:, 2:], pull * (z**2 - 1) / modes[:, 2:]]
        return -counts @ np.log(rates / rates.sum()) / total, np.sum(slopes, axis=2).T.ravel()

    bounds = np.tile([(-20, 20), (grid[0], grid[-1]), _SIGMAS], (len(law.modes), 1))
    start, options = np.clip(law.modes.ravel(), *bounds.T), {"ftol": 1e-9, "maxiter": 150}
    found = minimize(misfit, start, jac=True, method="L-BFGS-B", bounds=bounds, options=options)
    return Law(found.x.reshape(-1, 3), grid, total * found.fun)


def _densities(modes: np.ndarray, grid: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    share, mean, sd = modes.T[:, :, None]
    z = (grid - mean) / sd
    return np.exp(share - z**2 / 2) / sd, z
