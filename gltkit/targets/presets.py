"""Targets that come with gltkit."""

import math
from statistics import NormalDist
from types import SimpleNamespace

import numpy as np

from gltkit._checks import check_count, check_number
from gltkit.targets.target import Target, as_target


def grain_growth(mean_diameter: float = 1.0, *, n_cells: int = 1000, unit: str = "") -> Target:
    """The usual target for a metal after grain growth, which Neper calls "graingrowth".

    The equivalent diameter is lognormal, with an SD of 0.35 times its mean. One less the
    sphericity is lognormal too, with a mean of 0.145 and an SD of 0.03.

    Parameters
    ----------
    mean_diameter : float
        The mean equivalent diameter of the grains.
    n_cells : int
        The box is the cube that so many grains fill. `reconstruct` can change count or box.
    unit : str
        Name of the unit of length, such as "µm", for plots and files.

    Examples
    --------
    >>> import gltkit as glt
    >>> run = glt.reconstruct(glt.grain_growth(20, unit="µm"), n_cells=300, seed=1)
    >>> round(float(glt.final_state(run).equivalent_diameter.mean()), 1)
    20.0
    """
    mean = check_number("mean_diameter", mean_diameter, above=0)
    goals = {
        "equivalent_diameter": SimpleNamespace(
            ppf=lambda level: _lognormal(level, mean, 0.35 * mean)
        ),
        "sphericity": SimpleNamespace(ppf=lambda level: 1 - _lognormal(1 - level, 0.145, 0.03)),
    }
    return as_target(goals, n_cells=check_count("n_cells", n_cells), unit=unit)


def _lognormal(levels: np.ndarray, mean: float, sd: float) -> np.ndarray:
    """Its quantiles, without scipy.stats, whose import takes longer than the reconstruction."""
    variance = math.log1p((sd / mean) ** 2)
    normal = NormalDist(math.log(mean) - variance / 2, math.sqrt(variance))
    return np.exp(np.vectorize(normal.inv_cdf)(levels))
