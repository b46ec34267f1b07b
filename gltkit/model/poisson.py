"""Tessellations of independent generators: the baselines that a Gibbs model is compared with."""

from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from gltkit._checks import check_number, check_seed
from gltkit.geometry.box import UNIT_CUBE, as_box, sides_of, volume_of
from gltkit.geometry.tessellation import MAX_GENERATORS, tessellate, tessellation_or_empty
from gltkit.model.histogram import Histogram, quantile_function


def poisson_tessellation(
    intensity: float,
    radii: Any = None,
    *,
    box: ArrayLike = UNIT_CUBE,
    unit: str = "",
    seed: int | None = None,
    threads: int | None = None,
) -> xr.Dataset:
    """Draw a periodic Poisson-Voronoi or Poisson-Laguerre tessellation.

    Parameters
    ----------
    intensity : float
        Mean number of generators per unit volume. With unequal radii some get no cell.
    radii : optional
        The law of the independent radii, in the box's unit: a SciPy distribution with its
        parameters, a Histogram, a list of values to draw from, or a function `(rng, n)` that
        returns n radii. Without it the cells are Voronoi cells.
    box : three side lengths, or three (low, high) pairs
    unit : str
    seed : int, optional
        The same seed gives the same result. Without one, a fresh one is drawn and recorded.
    threads : int, optional

    Returns
    -------
    xarray.Dataset
        As from `tessellate`; `empty_generator` lists the generators without a cell.

    Examples
    --------
    >>> import gltkit as glt
    >>> from scipy import stats
    >>> tess = glt.poisson_tessellation(2000, stats.uniform(0, 0.2), seed=1)
    >>> tess.sizes["empty_generator"] > tess.sizes["cell"] > 0
    True
    """
    bounds, seed = as_box(box), check_seed(seed)
    expected = check_number("intensity", intensity, above=0) * volume_of(bounds)
    if expected > MAX_GENERATORS:
        raise ValueError(
            f"intensity times the box's volume is {expected:.3g}, and the limit is "
            f"{MAX_GENERATORS:,} generators. The intensity is per unit volume: lower it."
        )
    rng = np.random.default_rng(seed)
    points = bounds[:, 0] + sides_of(bounds) * rng.random((rng.poisson(expected), 3))
    drawn = None if radii is None else _draw(radii, len(points), rng)
    if len(points):
        tess = tessellate(points, drawn, box=bounds, unit=unit, threads=threads)
    else:
        tess = tessellation_or_empty(np.empty((0, 3)), np.empty(0), box=bounds, unit=unit)
    return tess.assign_attrs(seed=seed)


def _draw(law: Any, n: int, rng: np.random.Generator) -> np.ndarray:
    try:
        if isinstance(law, Histogram):
            bins = rng.choice(len(law.counts), n, p=law.frequencies)
            radii = rng.uniform(law.edges[bins], law.edges[bins + 1])
        elif quantile := quantile_function(law):
            radii = quantile(rng.random(n))
        elif callable(law):
            radii = law(rng, n)
        else:
            radii = rng.choice(np.atleast_1d(np.asarray(law, dtype=float)), n)
        radii = np.asarray(radii, dtype=float)
    except (TypeError, ValueError) as error:
        raise ValueError(
            "radii must be a SciPy distribution with its parameters, a Histogram, a list of "
            f"values or a function (rng, n). {error}"
        ) from error
    if (radii < 0).any():
        raise ValueError(f"radii gave {radii.min():.4g}: use a law without negative values.")
    return radii
