"""The curves that sum up a set of cells: cumulative distributions and the pair correlation."""

from collections.abc import Sequence

import numpy as np
import xarray as xr

from gltkit.geometry.characteristics import CHARACTERISTICS

PAIR_CORRELATION = "pair_correlation"
POINTS = 20  # The same for each curve, so that all have the same say
_REACH = 2.0  # Of the pair correlation, in cube roots of the mean cell volume


def arguments_of(name: str, pilots: Sequence[xr.Dataset], sides: np.ndarray) -> np.ndarray:
    """Where a curve is evaluated: at quantiles of some simulations, or in the middles of shells."""
    middles = (np.arange(POINTS) + 0.5) / POINTS
    source = "volume" if name == PAIR_CORRELATION else name
    values = np.concatenate([cells[source].values for cells in pilots])
    if not len(values):
        raise ValueError(
            f"The model leaves no {'cells' if source == 'volume' else 'pairs'} to compare with, "
            "once they are observed as tess was. Check its activity, which is per unit volume."
        )
    if name == PAIR_CORRELATION:
        return middles * min(_REACH * np.cbrt(values.mean()), sides.min() / 2)
    if CHARACTERISTICS[name].integer:
        return np.quantile(values, middles, method="inverted_cdf").astype(float)
    # Voxels make volumes discrete, and rounding must not decide on which side equal ones fall.
    return np.quantile(values, middles) * (1 + 1e-9)


def curve_of(
    name: str, cells: xr.Dataset, arguments: np.ndarray, period: np.ndarray | None
) -> np.ndarray:
    """The share of the values up to each argument; or the pair correlation there."""
    if name == PAIR_CORRELATION:
        return pair_correlation(cells["barycenter"].values, arguments, period)
    values = np.sort(cells[name].values)
    return np.searchsorted(values, arguments, side="right") / max(len(values), 1)


def pair_correlation(
    points: np.ndarray, middles: np.ndarray, period: np.ndarray | None
) -> np.ndarray:
    """The pairs of points in each shell, over as many as independent points would put there.

    Without a period, the window is the points' bounding box, and each pair is weighted by how
    seldom it would fit into that (the translation correction).
    """
    from scipy.spatial import KDTree

    if (n := len(points)) < 2:
        return np.zeros(len(middles))
    edges = np.r_[0, middles + middles[0]]
    points = points - points.min(axis=0)
    if period is None:
        pairs = KDTree(points).query_pairs(edges[-1], output_type="ndarray")
        steps = np.abs(points[pairs[:, 0]] - points[pairs[:, 1]])
        sides = np.maximum(points.max(axis=0) * (n + 1) / (n - 1), edges[1])
        room = np.maximum(sides - steps, 0.1 * sides).prod(axis=1)
        sums = 2 * np.histogram(np.linalg.norm(steps, axis=1), edges, weights=1 / room)[0]
    else:
        tree = KDTree(points % period, boxsize=period)
        sums = np.diff(tree.count_neighbors(tree, edges)) / (sides := period).prod()
    return sums * sides.prod() ** 2 / (n * (n - 1)) / np.diff(4 / 3 * np.pi * edges**3)
