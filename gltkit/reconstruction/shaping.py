"""Move all generators at once, so that the cells' values take their wanted distributions.

The goals make fewer equations than the generators have unknowns, and Levenberg and Marquardt's
method takes the shortest step that solves them to first order. The ranks are dealt out anew after
each step. As faces come and go, the cost may rise a little, and the best state is kept.
"""

import math
from collections.abc import Callable, Generator, Mapping
from typing import Any

import numpy as np

from gltkit.geometry import characteristics as ch
from gltkit.geometry.box import volume_of
from gltkit.geometry.derivatives import Cells
from gltkit.reconstruction.equations import Equations, equations_of, ranges_of
from gltkit.reconstruction.flips import COUNTS, FaceCounts
from gltkit.targets.goals import Goal
from gltkit.targets.sizes import SIZES, as_sizes, wanted_volumes

_MOST_STEPS, _PATIENCE = 300, 12
_INNER_STEPS = 50  # of the linear solver
_FLIP_COST = 0.05
_SETBACK = 1.5  # A step may raise the cost by this factor.


class _State:
    """Cells, with the equations that they should meet and the cost of their errors."""

    def __init__(
        self, cells: Cells, goals: Mapping[str, Goal], volumes: Any, tolerance: float
    ) -> None:
        self.cells, self.equations, counted = cells, list[Equations](), {}
        self.least = 2e-4 * cells.volumes.mean() if volumes is None else 0.5 * volumes[0]
        for name, goal in goals.items():
            if not len(values := cells.values_of(name)):
                continue
            order = np.argsort(values)
            sizes = as_sizes(name, volumes) if name in SIZES and volumes is not None else None
            ranges = ranges_of(goal, values[order], sizes, tolerance)
            if name not in COUNTS:
                self.equations.append(equations_of(cells, name, order, ranges))
            elif name == "n_faces" or not cells.min_face_area:
                counted[name] = ranges
        if volumes is None:  # Nothing else would keep cells from becoming slivers.
            small = np.flatnonzero(cells.volumes < 30 * self.least)
            errors = 0.3 * np.minimum(np.log(cells.volumes[small] / (5 * self.least)), 0)
            self.equations.append(Equations("volume", small, 0.3 / cells.volumes[small], errors))
        self.counts = FaceCounts(cells, counted) if counted else None
        # Like the squares, but a few hopeless values cannot outweigh all others.
        self.cost = sum((2 * np.sqrt(1 + part.errors**2) - 2).sum() for part in self.equations)
        self.cost += _FLIP_COST * self.counts.cost if self.counts else 0.0


def shape(
    cells: Cells,
    goals: Mapping[str, Goal],
    tolerance: float,
    judge: Callable[[Cells], float],
    rng: np.random.Generator,
) -> Generator[None, None, Cells]:
    """Step until `judge` gives at most 1 or progress ends, and return the best new cells."""
    if len(cells.points) < 2 or judge(cells) <= 1:
        return cells
    volumes = wanted_volumes(goals, len(cells.points), volume_of(cells.box))
    state, damping = _State(cells, goals, volumes, tolerance), 0.1
    best, best_score, least_cost, idle = cells, math.inf, state.cost, 0
    for _ in range(_MOST_STEPS):
        flips = [state.counts.equations(rng)] if state.counts else []
        solve = _linearised(state.cells, state.equations + flips)
        for _ in range(6):
            moved = _without_victims(state.cells, solve(damping), state.least)
            yield
            trial = moved and _State(moved, goals, volumes, tolerance)
            if trial and trial.cost <= _SETBACK * state.cost:
                state, damping = trial, damping * (0.4 if trial.cost < state.cost else 2)
                break
            damping *= 4
        damping, idle = min(max(damping, 1e-4), 10.0), idle + 1
        if state.cost < 0.95 * least_cost:
            least_cost, idle = state.cost, 0
        if (score := judge(state.cells)) < best_score:
            best, best_score, idle = state.cells, score, idle * (score > 0.97 * best_score)
        if best_score <= 1 or idle > _PATIENCE:
            break
    return best


def _without_victims(cells: Cells, change: np.ndarray, least: float) -> Cells | None:
    """Take a step, but less of it around the few cells that it would crush."""
    change = change.reshape(-1, 4)
    if not cells.periodic:
        change[:, :3] = np.clip(cells.points + change[:, :3], *cells.box.T) - cells.points
    floor = np.clip(least, 0.1 * cells.volumes, 0.9 * cells.volumes)
    for factor in (0.25, 0.0, 0.0):
        moved = cells.moved(change)
        if not (crushed := moved.volumes < floor).any():
            return moved
        if crushed.sum() > 3 + 0.02 * len(crushed):
            break
        one, other = cells.pair_cells(True)
        change[np.r_[np.flatnonzero(crushed), one[crushed[other]], other[crushed[one]]]] *= factor
    return None


def _linearised(cells: Cells, equations: list[Equations]) -> Callable[[float], np.ndarray]:
    """The step as a function of the damping."""
    from scipy.sparse import bsr_array, csr_array, vstack
    from scipy.sparse.linalg import lsqr

    n, by_volume, parts = len(cells.points), cells.jacobian("volume"), []
    for name, rows, slopes, _, starts in equations:
        each = np.arange(len(rows))
        starts = np.append(each if starts is None else starts, len(rows))
        sums = csr_array((slopes, each, starts), (len(starts) - 1, len(rows)))
        parts.append(_derivative(cells, name, rows, sums, by_volume))
    # Moving a generator should tilt its faces, not carry its cell away: so the weight follows,
    # and keeps the power at the barycenter.
    blocks = np.tile(np.eye(4), (n, 1, 1))
    blocks[:, 3, :3] = -2 * cells.values[:, ch.BARYCENTER :]
    frames = bsr_array((blocks, np.arange(n), np.arange(n + 1))).tocsr()
    matrix = vstack(parts, format="csr") @ frames
    # A step's length is measured by what it does to the cells, whatever their size.
    effects = _picked(n, np.arange(n), 1 / cells.volumes) @ by_volume @ frames
    both = vstack([matrix, effects], format="csr")
    squares = np.bincount(both.indices, both.data**2, 4 * n).reshape(n, 4)
    squares[:, :3] = squares[:, :3].mean(axis=1, keepdims=True)
    units = np.where(squares > 0, squares, np.inf).ravel() ** -0.5
    matrix.data *= units[matrix.indices]
    errors = np.concatenate([part.errors for part in equations]).clip(-2, 2)

    def solve(damping: float) -> np.ndarray:
        step = lsqr(matrix, -errors, math.sqrt(damping), 1e-3, 1e-2, iter_lim=_INNER_STEPS)[0]
        return frames @ (units * step)

    return solve


def _derivative(cells: Cells, name: str, rows: np.ndarray, sums: Any, by_volume: Any) -> Any:
    """Of `sums` times these rows of a characteristic, by the chain rule; for radius, of w."""
    n, volumes = len(cells.points), cells.volumes
    if name == "radius":
        return sums @ _picked(4 * n, 4 * rows + 3, np.ones(len(rows)))
    if name not in (*SIZES, "sphericity", "nvr", "volume_difference"):
        return sums @ cells.jacobian(name, rows)
    values = cells.values_of(name)[rows]
    if ch.CHARACTERISTICS[name].of == "pair":
        pairs = np.column_stack(cells.pair_cells())[rows]
        slopes = np.sign(volumes[pairs] - volumes[pairs[:, ::-1]])
        if name == "nvr":  # nvr^2 + 1 is the ratio of the volumes.
            slopes *= ((values**2 + 1) / (2 * values + 0.05))[:, None] / volumes[pairs]
        return sums @ _picked(n, pairs, slopes) @ by_volume
    power = {"volume": 1, "equivalent_diameter": 1 / 3, "sphericity": 2 / 3}[name]
    found = sums @ _picked(n, rows, power * values / volumes[rows]) @ by_volume
    if name == "sphericity":
        slopes = values / cells.values_of("surface_area")[rows]
        found -= sums @ _picked(n, rows, slopes) @ cells.jacobian("surface_area")
    return found


def _picked(n: int, columns: np.ndarray, factors: np.ndarray) -> Any:
    """The matrix whose row i has factors[i] in columns[i], of n."""
    from scipy.sparse import csr_array

    starts = np.arange(len(columns) + 1) * math.prod(columns.shape[1:])
    return csr_array((factors.ravel(), columns.ravel(), starts), (len(columns), n))
