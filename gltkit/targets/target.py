"""What a reconstruction aims at: any form in which users have it becomes one Target."""

import json
import math
import os
import textwrap
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, replace
from importlib import resources
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import ArrayLike

from gltkit._checks import check_choice, check_count, check_number
from gltkit.geometry.box import as_box, volume_of
from gltkit.geometry.characteristics import CHARACTERISTICS, check_characteristic
from gltkit.model.histogram import Histogram
from gltkit.targets.goals import Goal, as_goal, scaled
from gltkit.targets.goals import Moments as Moments
from gltkit.targets.samples import Sample, as_sample
from gltkit.targets.sizes import SIZES, box_in_words, count_and_box, mean_volume, misfit, resized
from gltkit.triangulation.state import MAX_CELLS

_USUAL = ("volume", "n_faces")
REPORTED = (*_USUAL, "sphericity", "nvr", "volume_difference")


@dataclass(frozen=True, eq=False, repr=False)
class Target(Mapping[str, Goal]):
    """A sample's statistics, by characteristic, with its cell count and box. Reads like a dict.

    Parameters
    ----------
    goals : dict
        From characteristic to a Histogram or Moments, in the box's unit. Raw values and SciPy
        distributions are matched as distributions, whatever bins they show.
    n_cells : int
    box : three side lengths, or three (low, high) pairs
    unit : str
        Name of the unit of length, which a reconstruction hands on to plots and files.
    source : str
        Where the figures come from.
    matched : list of str
        What `reconstruct` matches unless told. By default volume and n_faces, as far as they are
        there; without either, all goals.
    min_face_area : float
        The least area of a face that the sample's `n_faces` and pairs count, as in `tessellate`.

    Examples
    --------
    >>> import gltkit as glt
    >>> target = glt.specimen()
    >>> target.n_cells, target["n_faces"].mean
    (1966, 14.9817)
    >>> glt.Target({"n_faces": glt.Moments(mean=14)}, n_cells=500, box=(80, 80, 40), unit="µm")
    Target: 500 cells in 80 x 80 x 40 µm
      n_faces  Moments(mean=14)
    """

    goals: dict[str, Goal]
    _: KW_ONLY
    n_cells: int
    box: Any
    unit: str = ""
    source: str = ""
    matched: Sequence[str] = ()
    min_face_area: float = 0.0

    def __post_init__(self) -> None:
        goals = goals_of(self.goals)
        matched = [self.matched] if isinstance(self.matched, str) else self.matched
        matched = matched or [name for name in _USUAL if name in goals] or list(goals)
        vars(self).update(
            goals=goals,
            n_cells=check_count("n_cells", self.n_cells),
            box=as_box(self.box),
            unit=str(self.unit or ""),
            matched=tuple(check_choice("matched: each name", name, goals) for name in matched),
            min_face_area=check_number("min_face_area", self.min_face_area),
        )
        if self.min_face_area < 0:
            raise ValueError(f"min_face_area must not be negative, as {self.min_face_area:g} is.")

    def __getitem__(self, name: str) -> Goal:
        return self.goals[name]

    def __iter__(self) -> Iterator[str]:
        return iter(self.goals)

    def __len__(self) -> int:
        return len(self.goals)

    def scaled_to(self, volume: float = 1.0) -> "Target":
        """The same sample in a cube of this volume. The paper works in the unit cube."""
        factor = (check_number("volume", volume, above=0) / volume_of(self.box)) ** (1 / 3)
        goals = {
            name: scaled(goal, factor ** CHARACTERISTICS[name].power) for name, goal in self.items()
        }
        box = np.full(3, volume ** (1 / 3))
        area = self.min_face_area * factor**2
        return replace(self, goals=goals, box=box, unit="", min_face_area=area)

    def __repr__(self) -> str:
        lines = [f"Target: {self.n_cells} cells in {box_in_words(self.box, self.unit)}"]
        width = max(map(len, self), default=0)
        lines += [f"  {name:<{width}}  {goal!r}" for name, goal in self.items()]
        return "\n".join([*lines, *textwrap.wrap(self.source, 88)])


def specimen() -> Target:
    """The statistics of a real polycrystalline metal: 1966 grains in a box of 40 x 40 x 85.

    They are those of the Laguerre data set published by F. Seitl with Seitl, Møller and Beneš,
    arXiv 2110.07485. It is not the Al-Cu sample of the paper that gltkit follows.

    Examples
    --------
    >>> import gltkit as glt
    >>> list(glt.specimen())
    ['n_faces', 'volume', 'sphericity', 'nvr', 'volume_difference']
    """
    data = json.loads(
        resources.files("gltkit").joinpath("data/specimen_statistics.json").read_bytes()
    )
    goals: dict[str, Goal] = {
        name: Histogram(about["edges"], about["counts"], mean=about["mean"], sd=about["sd"])
        for name, about in data["characteristics"].items()
    }
    return Target(goals, n_cells=data["n_cells"], box=data["box"], source=data["source"])


def as_target(
    data: Any,
    match: str | Sequence[str] | None = None,
    n_cells: int | None = None,
    box: ArrayLike | None = None,
    unit: str = "",
    min_face_area: float | None = None,
) -> Target:
    """Settle the goals, which of them to match, the cell count and the box."""
    n_cells = None if n_cells is None else check_count("n_cells", n_cells, most=MAX_CELLS)
    bounds = None if box is None else as_box(box)
    match = [match] if isinstance(match, str) else match
    asked = None if match is None else tuple(dict.fromkeys(map(check_characteristic, match)))
    data, about = _recognised(data, asked or ()), dict[str, Any]()
    if isinstance(data, Sample):
        n_cells, bounds = resized(data.n_cells, as_box(data.box), n_cells, bounds)
        goals, about = dict[str, Goal](data.goals(n_cells)), dict(data.about)
        names = _checked_names(asked, [name for name in _USUAL if name in goals], goals)
    elif isinstance(data, Target):
        n_cells, bounds = resized(data.n_cells, data.box, n_cells, bounds)
        goals, names = data.goals, _checked_names(asked, data.matched, data)
        about = {key: getattr(data, key) for key in ("unit", "source", "min_face_area")}
    else:
        goals = goals_of(data)
        names = _checked_names(asked, list(goals), goals)
        n_cells, bounds = count_and_box({name: goals[name] for name in names}, n_cells, bounds)
    about["unit"] = named_unit(about.get("unit", ""), unit)
    if min_face_area is not None:
        about["min_face_area"] = min_face_area
    if n_cells > MAX_CELLS:
        raise ValueError(
            f"A box of {box_in_words(bounds, about['unit'])} takes {n_cells:,} cells of the "
            f"target's size; the limit is {MAX_CELLS:,}. Give a smaller box, in the target's unit."
        )
    target = Target(goals, n_cells=n_cells, box=bounds, matched=names, **about)
    for name in names:
        _refuse_impossible(name, target)
    return target


def named_unit(own: str, given: str) -> str:
    if own and given and own != given:
        raise ValueError(f"target is in {own}, and unit converts nothing: leave it out.")
    return own or given


def goals_of(data: Any, n_cells: int | None = None) -> dict[str, Goal]:
    """The goals that a target in any form sets for so many cells, whatever their box."""
    data = _recognised(data, ())
    if isinstance(data, Sample):
        return dict(data.goals(n_cells or data.n_cells))
    names = [check_choice("target: each name", name, CHARACTERISTICS) for name in data]
    return {name: as_goal(name, data[name]) for name in names}


def histograms_of(data: Any) -> dict[str, Histogram]:
    """Those goals of a target that can be drawn."""
    return {name: goal for name, goal in goals_of(data).items() if isinstance(goal, Histogram)}


def _recognised(data: Any, asked: Sequence[str]) -> Sample | Mapping[str, Any]:
    if isinstance(data, pd.DataFrame):
        from gltkit.reading.grains import read_grains  # Late, as few targets are tables.

        data = read_grains(data, quiet=True)
    if isinstance(data, xr.Dataset):
        return as_sample(data, REPORTED, asked)
    if not isinstance(data, Mapping) or isinstance(data, xr.DataTree):
        advice = ""
        if isinstance(data, xr.DataTree):
            advice = " Take one from a run with final_state(run)."
        elif isinstance(data, str | os.PathLike):
            advice = " Read a file first, with read_grains(path) or read_labels(path)."
        raise ValueError(
            "target must be a tessellation, a table of grains, or a dict such as "
            f"{{'volume': Histogram(edges, counts)}}, not {type(data).__name__}.{advice}"
        )
    return data


def _checked_names(
    asked: Sequence[str] | None, default: Sequence[str], goals: Mapping[str, Goal]
) -> Sequence[str]:
    names = default if asked is None else asked
    if not names:
        raise ValueError("There is nothing to match: target or match is empty.")
    for name in names:
        if name not in goals:
            raise ValueError(f"match asks for {name}, but the target has only {', '.join(goals)}.")
    return names


def _refuse_impossible(name: str, target: Target) -> None:
    goal, volume, n = target[name], volume_of(target.box), target.n_cells
    mean = mean_volume(name, goal) if name in SIZES else None
    if mean and not mean[0] < volume / n < mean[2]:
        words = misfit(mean[1], n, target.box, target.unit)
        raise ValueError(f"The target for {name} cannot fill the box: {words}")
    least = {"n_faces": 4, "n_vertices": 4, "n_edges": 6}.get(name, 0)
    most = 1 if name == "sphericity" else math.inf
    if isinstance(goal, Histogram):
        used = goal.counts > 0
        impossible = goal.edges[1:][used][-1] < least or goal.edges[:-1][used][0] >= most
    else:
        impossible = goal.mean is not None and not least < goal.mean < most
    if impossible:
        raise ValueError(
            f"The target for {name} lies outside {least} to {most}, where every cell is."
        )
