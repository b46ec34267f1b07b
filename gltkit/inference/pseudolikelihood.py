"""Maximum pseudolikelihood over removable points (Dereudre and Lavancier 2011).

Let t(u, x) hold, for each theta, the energy per unit of it that the generator u adds to x. Then

    log PL = sum over removable u in x of [log z - theta . t(u, x - u)]
             - z * integral over allowed u of exp(-theta . t(u, x)) du.

A generator is removable if the tessellation without it is admissible; u is allowed if the one with
it is. The integral runs over the box and the uniform radius, and is taken by quasi-Monte Carlo.
With the rows (1, -t) this is a log-linear model in (log z, theta), so log PL is concave.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
import xarray as xr

from gltkit.geometry.box import sides_of, volume_of
from gltkit.inference.window import Shrunk, Window, is_piece
from gltkit.model.model import Model
from gltkit.model.terms import SUM
from gltkit.sampling import step
from gltkit.sampling.simulate import start_chains

_ENOUGH = 5  # Effective trial points per removable one; the integral then adds a fifth of variance.
_LEAST_POINTS, _MOST_POINTS_PER_CELL = 2048, 128


class NoEstimateError(ValueError):
    """The pseudolikelihood of this sample has no maximum, or no single one.

    Examples
    --------
    >>> import gltkit as glt
    >>> tess = glt.poisson_tessellation(300, seed=1)
    >>> twice = glt.Model([glt.NeighborVolumeRatio(0.1)] * 2, activity=300, max_radius=0)
    >>> try:
    ...     glt.estimate(tess, twice, n_points=500, seed=1)
    ... except glt.NoEstimateError as error:
    ...     print(str(error).partition(":")[0])
    The parameters cannot be told apart
    """


class Solution(NamedTuple):
    coefficients: np.ndarray  # log z, then one theta per weighted potential
    free: np.ndarray  # those that were estimated
    n_removable: int
    n_points: int
    effective_points: float


class LocalEnergy:
    """The rows (1, -t) of a sample's removable generators, and of generators that might join it."""

    def __init__(self, tess: xr.Dataset, model: Model) -> None:
        self._shrunk = Shrunk(tess, model) if is_piece(tess) else None
        if self._shrunk:
            tess, model = self._shrunk.tess, self._shrunk.model
        # The statistics do not depend on theta, but 0 or -1 times a forbidding infinity would.
        potentials = [replace(p, theta=1.0) if p._terms() else p for p in model.potentials]  # type: ignore[call-arg]
        (self._chain,) = start_chains(replace(model, potentials=tuple(potentials)), tess, 1, 0)
        self._now = self._chain.row()[0, step.STATISTICS :]
        sizes = [len(p._terms()) for p in potentials if p._terms()]
        self._shares_theta = np.repeat(np.eye(len(sizes)), sizes, axis=0)  # (term, potential)

    def of_deaths(self, window: Window | None = None) -> np.ndarray:
        points = self._chain.generators()[0]
        points = self._shrunk.places(points) if self._shrunk else points
        rows = np.flatnonzero(window.holds(points)) if window else np.arange(len(points))
        return self._rows(rows, np.zeros((len(rows), 3)), np.full(len(rows), np.nan), 1.0)

    def of_births(self, positions: np.ndarray, radii: np.ndarray) -> np.ndarray:
        if self._shrunk:
            positions, radii = self._shrunk.generators(positions, radii)
        return self._rows(np.full(len(radii), -1), positions, radii, -1.0)

    def _rows(
        self, removed: np.ndarray, positions: np.ndarray, radii: np.ndarray, sign: float
    ) -> np.ndarray:
        changes = self._chain.probe_many(removed, positions, radii)
        changes = changes[~np.isnan(changes[:, -1]), :-1]
        for index, term in enumerate(self._chain.terms):
            if term.kind != SUM:
                gap, power = self._now[index] - term.goal, 0.5 if term.root else 1.0
                changes[:, index] = np.abs(gap + changes[:, index]) ** power - abs(gap) ** power
        rows = np.column_stack([np.ones(len(changes)), sign * changes @ self._shares_theta])
        if self._shrunk and self._shrunk.counts_offenders:
            return rows[np.abs(rows[:, -1]) < 0.5, :-1]
        return rows


def solve(
    tess: xr.Dataset,
    model: Model,
    free: np.ndarray,
    n_points: int | None,
    rng: np.random.Generator,
    window: Window | None = None,
) -> Solution:
    """Estimate the free coefficients. Without `n_points`, double them until they are enough."""
    from scipy.stats import qmc

    window = window if window and window.margin else Window(np.array(model.box))
    local, box = LocalEnergy(tess, model), window.box
    deaths, n_cells = local.of_deaths(window), int(window.holds(tess["position"].values).sum())
    if not len(deaths):
        raise NoEstimateError(
            f"None of the {n_cells} generators is removable: each death breaks a hard core, so the "
            "sample says nothing about the activity or theta. Drop or loosen beta or shape."
        )
    thetas = [p._terms()[0].theta for p in model.potentials if p._terms()]
    given = np.array([np.log(model.activity), *thetas])
    most = n_points or max(_MOST_POINTS_PER_CELL * n_cells, 8 * _LEAST_POINTS)
    sequence, births = qmc.Halton(4, seed=rng), deaths[:0]
    batch = n_points or max(8 * n_cells, _LEAST_POINTS)
    while True:
        unit = sequence.random(batch)
        # Births that follow each other closely find their neighbours in the processor's cache.
        unit = unit[np.lexsort((unit[:, :3] * (n_cells / 30) ** (1 / 3)).astype(int).T)]
        positions, radii = box[:, 0] + sides_of(box) * unit[:, :3], model.max_radius * unit[:, 3]
        inside = window.holds(positions)
        births = np.r_[births, local.of_births(positions[inside], radii[inside])]
        tried = int(sequence.num_generated)
        # A potential that only forbids never changes, and any theta serves for it.
        active = free & (deaths.any(axis=0) | births.any(axis=0))
        offsets = births[:, ~active] @ given[~active] + np.log(volume_of(box) / tried)
        try:
            found, weights = maximize(deaths[:, active].sum(axis=0), births[:, active], offsets)
        except NoEstimateError as error:
            if tried >= most:
                raise NoEstimateError(
                    f"{error} ({len(deaths)} of {n_cells} generators are removable, and "
                    f"{len(births):,} of {tried:,} trial births are allowed.)"
                ) from None
        else:
            effective = float(weights.sum() ** 2 / (weights**2).sum())
            if effective >= _ENOUGH * len(deaths) or tried >= most:
                given[active] = found
                return Solution(given, active, len(deaths), tried, effective)
        batch = min(tried, most - tried)


def maximize(total: np.ndarray, rows: np.ndarray, offsets: np.ndarray) -> tuple[np.ndarray, ...]:
    """The b that maximises total . b - sum(exp(rows @ b + offsets)), and the terms of that sum.

    Newton's method, judged by its step and not by the gradient, which also vanishes on the way to
    a supremum at infinity.
    """
    if not len(rows):
        raise NoEstimateError(
            "No trial birth is allowed, so the activity is estimated as infinite. Loosen alpha, "
            "or raise n_points."
        )
    scale = np.maximum(np.sqrt((rows**2).mean(axis=0)), 1e-300)
    rows, total = rows / scale, total / scale
    if rows.size and np.linalg.matrix_rank(rows, tol=1e-7 * len(rows) ** 0.5) < len(total):
        raise NoEstimateError(
            "The parameters cannot be told apart: over the allowed births one statistic is "
            "constant or follows from the others. Name one of them in fixed, or drop a potential."
        )

    def value(b: np.ndarray) -> float:
        with np.errstate(over="ignore", invalid="ignore"):
            return total @ b - np.exp(rows @ b + offsets).sum()

    b = np.linalg.lstsq(rows, -offsets - np.log(len(rows)), rcond=None)[0]
    b = b if value(b) > value(0 * b) else 0 * b
    for _ in range(300):
        with np.errstate(over="ignore"):
            weights = np.exp(rows @ b + offsets)
        if not len(b):
            return b, np.exp(offsets - offsets.max())
        curvature = (rows.T * weights) @ rows
        if not np.isfinite(curvature).all() or not np.linalg.cond(curvature) < 1e12:
            break
        move = np.linalg.solve(curvature, total - weights @ rows)
        if np.abs(move).max() < 1e-6:
            return (b + move) / scale, weights
        floor = value(b) - 1e-12 * abs(value(b))
        while not value(b + move) >= floor:
            move /= 2
        b = b + move
    raise NoEstimateError(
        "The pseudolikelihood rises without end: the sample's generators cost less energy, or "
        "more, than any mixture of the allowed births. That happens under a strong theta, and when "
        "a target was taken from the sample itself. Name that theta in fixed, or raise n_points."
    )
