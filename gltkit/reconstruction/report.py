"""A result beside its target, characteristic by characteristic."""

from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from gltkit.geometry.gate import checked_cells
from gltkit.geometry.polyhedra import values_of
from gltkit.geometry.profiles import is_section
from gltkit.model.histogram import Histogram
from gltkit.reconstruction.from_section import section_in, section_rows
from gltkit.sampling.results import final_state
from gltkit.targets.goals import Goal, chance_miss, least_miss, miss, quantiles
from gltkit.targets.in_runs import goals_of_run
from gltkit.targets.target import REPORTED, goals_of


def compare(
    data: xr.DataTree | xr.Dataset, target: Any = None, *, chain: int | None = None
) -> pd.DataFrame:
    """Put a result beside its target, on what was matched and on what was left free.

    Parameters
    ----------
    data : a run or a tessellation
    target : optional
        Anything that `reconstruct` takes as one, or a run, for its target. By default that of
        `data`.
    chain : int, optional
        The label of the chain whose last state to take, if `data` is a run. By default the first.

    Returns
    -------
    pandas.DataFrame
        One row per characteristic: whether it was `matched`, the `discrepancy`, and both means and
        SDs, in the box's unit. For a histogram the discrepancy is twice the share of values that
        would have to change their bin, from 0 to 2. For a distribution it is the Kolmogorov
        distance, and for Moments the larger relative error of mean and SD. `least` is the smallest
        that so many values can have, and `by_chance` the mean one of as many drawn at random from
        the target. NaN marks what the target does not say. A histogram without a mean and SD of
        its own gives them from its bins.

        A section adds the row `area`, for simulated against measured profiles. Its run also adds
        `diameter_by_volume`, and 95% intervals of the inferred sizes in the columns
        `target_mean_low` to `target_sd_high`.

    Examples
    --------
    >>> import gltkit as glt
    >>> run = glt.reconstruct({"n_faces": glt.Moments(mean=15)}, n_cells=300, seed=1)
    >>> glt.compare(run).matched.to_dict()  # doctest: +NORMALIZE_WHITESPACE
    {'n_faces': True, 'volume': False, 'sphericity': False, 'nvr': False,
     'volume_difference': False}
    """
    goals: dict[str, Goal] = {}
    matched: set[str] = set()
    section = section_in(data, target)
    if isinstance(data, xr.DataTree):
        goals, matched = goals_of_run(data)
        data = final_state(data, chain)
    elif target is None:
        raise ValueError(
            "target is needed to compare a tessellation with: pass the measured grains as well, "
            "or the run instead."
        )
    data = checked_cells(data, "data")
    if isinstance(target, xr.DataTree):
        if not (goals := goals_of_run(target)[0]):
            raise ValueError(
                "target is a run that aimed at nothing. To compare with its cells, pass "
                "final_state(run)."
            )
    elif is_section(target):
        goals = {}
    elif target is not None:
        goals = goals_of(target, data.sizes.get("cell"))
    names = dict.fromkeys([*(name for name in goals if name in matched), *goals, *REPORTED])
    rows = {
        name: {"matched": name in matched} | _row(values_of(data, name), goals.get(name))
        for name in names
        if name in goals or name in data
    }
    if section is not None:
        extra = section_rows(data, section)
        rows = {
            name: {"matched": bool(matched) and target is None} | _row(np.empty(0), None)
            for name in extra
        } | rows
        rows = {name: row | extra.get(name, {}) for name, row in rows.items()}
    return pd.DataFrame.from_dict(rows, orient="index").rename_axis("characteristic")


def _row(values: np.ndarray, goal: Goal | None) -> dict[str, float]:
    mean, sd = (None, None) if goal is None else (goal.mean, goal.sd)
    least = by_chance = np.nan
    if isinstance(goal, Histogram):
        if len(values):
            least, by_chance = least_miss(goal, len(values)), chance_miss(goal, len(values))
        binned = quantiles(goal, 100_000)
        mean, sd = binned.mean() if mean is None else mean, binned.std() if sd is None else sd
    ours = pd.Series(values, dtype=float)
    return {
        "discrepancy": np.nan if goal is None else miss(goal, values),
        "mean": ours.mean(),
        "target_mean": np.nan if mean is None else mean,
        "sd": ours.std(),
        "target_sd": np.nan if sd is None else sd,
        "least": round(least, 12),  # Rounding error would turn the whole column into exponents.
        "by_chance": by_chance,
    }
