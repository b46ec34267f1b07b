"""How a run keeps the target that it aimed at. docs/storage.md gives the layout."""

import json
from dataclasses import asdict

import xarray as xr

from gltkit.model.histogram import Histogram
from gltkit.sampling.results import check_run, target_nodes, target_of
from gltkit.targets.goals import Distribution, Goal, Moments
from gltkit.targets.target import Target


def attach(target: Target, run: xr.DataTree) -> None:
    histograms = {name: goal for name, goal in target.items() if isinstance(goal, Histogram)}
    moments = {name: asdict(goal) for name, goal in target.items() if isinstance(goal, Moments)}
    run["target"] = target_nodes(histograms, target.matched)
    for name, goal in histograms.items():
        if isinstance(goal, Distribution):
            node = run["target"].children[name]
            node["knots"] = xr.DataArray(goal.knots, dims="knot", attrs={"whole": int(goal.whole)})
            node["levels"] = xr.DataArray(goal.levels, dims="knot")
    run.attrs.update(matched=" ".join(target.matched), moments=json.dumps(moments))
    if target.source:
        run["target"].attrs["source"] = target.source


def goals_of_run(run: xr.DataTree) -> tuple[dict[str, Goal], set[str]]:
    """All goals of a run's target, and the names of those that it matched."""
    run = check_run(run)
    moments = json.loads(run.attrs.get("moments", "{}"))
    goals: dict[str, Goal] = {name: Moments(**given) for name, given in moments.items()}
    for name, bins in target_of(run, matched_only=False).items():
        goals[name] = bins
        if "target" in run.children and "knots" in (
            node := run.children["target"].children[name].dataset
        ):
            whole = bool(node["knots"].attrs["whole"])
            goals[name] = Distribution(bins, node["knots"].values, node["levels"].values, whole)
    return goals, {*target_of(run), *run.attrs.get("matched", "").split()}
