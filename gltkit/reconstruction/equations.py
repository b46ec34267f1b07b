"""A goal as equations for the cells' values.

The k-th smallest value belongs where the goal has its k-th quantile: in that bin of a histogram, or
near that point of a distribution. Its error is how far it lies outside.
"""

from typing import NamedTuple

import numpy as np

from gltkit.geometry.derivatives import Cells
from gltkit.model.histogram import Histogram
from gltkit.targets.goals import Distribution, Goal, midpoints, quantiles
from gltkit.targets.sizes import SIZES

_BY_RATIO = (*SIZES, "surface_area")  # Their errors are relative, which keeps small cells alive.
_MARGIN = 2.0  # inside a bin, in mean gaps between its values
_CONTENT = 0.2  # The weight with which a cell that lies well inside its range is held there
_GROUPS = 200


class Ranges(NamedTuple):
    """For each rank: where its value may lie, how far inside to aim, and what is a large error."""

    low: np.ndarray
    high: np.ndarray
    margin: np.ndarray
    scale: np.ndarray


class Equations(NamedTuple):
    """`errors` should be 0, and change by `slopes` times these `rows` of a characteristic."""

    name: str
    rows: np.ndarray
    slopes: np.ndarray
    errors: np.ndarray
    starts: np.ndarray | None = None  # of groups of rows, if each error is a sum over one


def ranges_of(goal: Goal, values: np.ndarray, sizes: np.ndarray | None, tolerance: float) -> Ranges:
    """For these rising values. `sizes` are values that fill the box, if the goal is for a size."""
    n = len(values)
    if isinstance(goal, Histogram) and not isinstance(goal, Distribution):
        bins = np.searchsorted(goal.edges, quantiles(goal, n), "right") - 1
        low, high, widths = goal.edges[bins], goal.edges[bins + 1], np.diff(goal.edges)[bins]
        low = np.maximum(low, 0.0 if sizes is None else np.minimum(0.6 * sizes, high / 2))
        margin = (high - low) * np.minimum(_MARGIN / np.bincount(bins)[bins], 0.2)
        return Ranges(low, high, margin, 4 * widths)
    if sizes is not None:
        low = high = sizes
    elif isinstance(goal, Distribution):
        levels = midpoints(n)
        slack = np.minimum(max(tolerance - 0.5 / n, 0), np.minimum(levels, 1 - levels)) / 4
        low, high = (np.interp(levels + by, goal.levels, goal.knots) for by in (-slack, slack))
    else:
        sd = max(values.std(ddof=n > 1), 1e-150)
        low = (goal.mean or values.mean()) + (values - values.mean()) * (goal.sd or sd) / sd
        low = high = np.maximum(low, 0.5 * values)
    scale = max(low.std(), 0.005 * high.mean(), 1e-100)
    return Ranges(low, high, np.zeros(n), np.full(n, scale))


def equations_of(cells: Cells, name: str, order: np.ndarray, ranges: Ranges) -> Equations:
    """`order` sorts the values of the characteristic."""
    values, (low, high, margin, scale) = cells.values_of(name)[order], ranges
    below = margin * (low > 0)  # No value can fall out at 0.
    wanted = np.clip(values, low + below, high - margin)
    pressed = (values <= low + 3 * below) | (values >= high - 3 * margin)
    if name in _BY_RATIO:
        wanted = np.maximum(wanted, 1e-3 * values)
        scale = np.minimum(scale / wanted, 1.0)
        errors, slopes = np.log(values / wanted) / scale, 1 / (values * scale)
    elif name == "radius":  # By the weight, in which it is smooth even at 0
        wanted = np.maximum(wanted, np.minimum(0.01 * scale, high / 2))
        slopes = 1 / (scale * (2 * wanted + 0.3 * scale))
        errors = slopes * (cells.weights[order] - wanted**2)
    else:
        errors, slopes = (values - wanted) / scale, 1 / scale
    n = len(values)
    if n == len(cells.points):
        return Equations(name, order, np.where(pressed, 1, _CONTENT) * slopes, errors)
    # Pairs and edges outnumber the unknowns, so all that press on one bound make one equation.
    rows = np.flatnonzero(pressed)
    bounds = np.where(values > (low + high) / 2, -high, low)
    groups = bounds[rows] if margin.any() else rows * _GROUPS // n
    rows, groups = rows[np.argsort(groups, kind="stable")], np.sort(groups)
    _, starts, group, sizes = np.unique(groups, True, True, True)
    share = np.sqrt(len(cells.points) / n / sizes[group])  # Every goal weighs the same.
    sums = np.bincount(group, share * np.clip(errors[rows], -1, 1))
    return Equations(name, order[rows], share * slopes[rows], sums, starts)
