"""A result beside its target, characteristic by characteristic."""

import json
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from gltkit.geometry.polyhedra import values_of
from gltkit.model.histogram import Histogram
from gltkit.reconstruction.goals import miss, quantiles
from gltkit.sampling.results import final_state, target_of
from gltkit.targets.target import REPORTED, Goal, Moments, goals_of


def compare(data: xr.DataTree | xr.Dataset, target: Any = None, *, chain: int = 0) -> pd.DataFrame:
    """Put a result beside its target, on what was matched and on what was left free.

    Parameters
    ----------
    data : a run or a tessellation
    target : optional
        Anything that `reconstruct` takes as one, or a run, for its target. By default that of
        `data`.
    chain : int
        Whose last state to take, if `data` is a run.

    Returns
    -------
    pandas.DataFrame
        One row per characteristic: whether it was `matched`, the `discrepancy`, and both means and
        SDs, in the box's unit. The discrepancy is twice the share of values that would have to
        change their bin, from 0 to 2; for Moments, the larger relative error of mean and SD. NaN
        marks what the target does not say. A histogram without a mean and SD of its own gives
        them from its bins.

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
    if isinstance(data, xr.DataTree):
        goals = _goals_of_run(data)
        matched = {*target_of(data), *data.attrs.get("matched", "").split()}
        data = final_state(data, chain)
    elif target is None:
        raise ValueError(
            "target is needed to compare a tessellation with: pass the measured grains as well, "
            "or the run instead."
        )
    if isinstance(target, xr.DataTree):
        if not (goals := _goals_of_run(target)):
            raise ValueError(
                "target is a run that aimed at nothing. To compare with its cells, pass "
                "final_state(run)."
            )
    elif target is not None:
        goals = goals_of(target)
    names = dict.fromkeys([*(name for name in goals if name in matched), *goals, *REPORTED])
    rows = {
        name: {"matched": name in matched} | _row(values_of(data, name), goals.get(name))
        for name in names
        if name in goals or name in data
    }
    return pd.DataFrame.from_dict(rows, orient="index").rename_axis("characteristic")


def _goals_of_run(run: xr.DataTree) -> dict[str, Goal]:
    moments = json.loads(run.attrs.get("moments", "{}"))
    goals: dict[str, Goal] = {name: Moments(**given) for name, given in moments.items()}
    return goals | target_of(run, matched_only=False)


def _row(values: np.ndarray, goal: Goal | None) -> dict[str, float]:
    mean, sd = (None, None) if goal is None else (goal.mean, goal.sd)
    if isinstance(goal, Histogram):
        binned = quantiles(goal, 100_000)
        mean, sd = binned.mean() if mean is None else mean, binned.std() if sd is None else sd
    ours = pd.Series(values, dtype=float)
    return {
        "discrepancy": np.nan if goal is None else miss(goal, values),
        "mean": ours.mean(),
        "target_mean": np.nan if mean is None else mean,
        "sd": ours.std(),
        "target_sd": np.nan if sd is None else sd,
    }
