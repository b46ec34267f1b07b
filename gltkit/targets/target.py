"""What a reconstruction aims at, from any of the forms in which users have it."""

import json
import math
import os
import textwrap
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import KW_ONLY, dataclass
from importlib import resources
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import ArrayLike

from gltkit._checks import check_choice, check_count, check_number
from gltkit.geometry.box import UNIT_CUBE, as_box, sides_of, volume_of
from gltkit.geometry.characteristics import CHARACTERISTICS, check_characteristic
from gltkit.geometry.polyhedra import values_of
from gltkit.model.histogram import Histogram, quantile_function
from gltkit.triangulation.state import MAX_CELLS

SIZES = ("volume", "equivalent_diameter")
_USUAL = ("volume", "n_faces")
REPORTED = (*_USUAL, "sphericity", "nvr", "volume_difference")


@dataclass(frozen=True, kw_only=True)
class Moments:
    """A target given by its mean, its variance or both.

    Parameters
    ----------
    mean, variance : float, optional
        Above 0, in the characteristic's unit and its square: µm³ and µm⁶ for a volume.

    Examples
    --------
    >>> import gltkit as glt
    >>> glt.Moments(mean=14.2, variance=25).sd
    5.0
    >>> glt.Moments(mean=14.2)
    Moments(mean=14.2)
    """

    mean: float | None = None
    variance: float | None = None

    def __post_init__(self) -> None:
        if self.mean is None and self.variance is None:
            raise ValueError("Moments needs a mean, a variance or both.")
        for name, value in vars(self).items():
            vars(self)[name] = None if value is None else check_number(name, value, above=0)

    @property
    def sd(self) -> float | None:
        """The root of the variance, if there is one."""
        return None if self.variance is None else math.sqrt(self.variance)

    def __repr__(self) -> str:
        given = (f"{name}={value:.6g}" for name, value in vars(self).items() if value is not None)
        return f"Moments({', '.join(given)})"


Goal = Histogram | Moments


@dataclass(frozen=True, eq=False, repr=False)
class Target(Mapping[str, Goal]):
    """A sample's statistics, by characteristic, with its cell count and box. Reads like a dict.

    Parameters
    ----------
    goals : dict
        From characteristic to a Histogram or Moments, in the box's unit. Raw values and SciPy
        distributions are binned.
    n_cells : int
    box : three side lengths, or three (low, high) pairs
    unit : str
        Name of the unit of length, which a reconstruction hands on to plots and files.
    source : str
        Where the figures come from.
    matched : list of str
        What `reconstruct` matches unless told. By default volume and n_faces, as far as they are
        there; without either, all goals.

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
        )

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
            name: _scaled(goal, factor ** CHARACTERISTICS[name].power)
            for name, goal in self.items()
        }
        box = np.full(3, volume ** (1 / 3))
        return Target(
            goals, n_cells=self.n_cells, box=box, source=self.source, matched=self.matched
        )

    def __repr__(self) -> str:
        lines = [f"Target: {self.n_cells} cells in {_size_of(self.box, self.unit)}"]
        width = max(map(len, self), default=0)
        lines += [f"  {name:<{width}}  {goal!r}" for name, goal in self.items()]
        return "\n".join([*lines, *textwrap.wrap(self.source, 88)])


def _size_of(box: np.ndarray, unit: str) -> str:
    return f"{' x '.join(f'{side:.4g}' for side in sides_of(box))} {unit}".rstrip()


def _scaled(goal: Goal, factor: float) -> Goal:
    mean = None if goal.mean is None else goal.mean * factor
    sd = None if goal.sd is None else goal.sd * factor
    if isinstance(goal, Moments):
        return Moments(mean=mean, variance=None if sd is None else sd**2)
    return Histogram(goal.edges * factor, goal.counts, mean=mean, sd=sd)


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
) -> Target:
    """Settle the goals, which of them to match, the cell count and the box."""
    n_cells = None if n_cells is None else check_count("n_cells", n_cells, most=MAX_CELLS)
    bounds = None if box is None else as_box(box)
    match = [match] if isinstance(match, str) else match
    names = None if match is None else tuple(dict.fromkeys(map(check_characteristic, match)))
    data = _as_mapping(data, names or ())
    if names is None:
        names = tuple(data.matched if isinstance(data, Target) else data)
    if not names:
        raise ValueError("There is nothing to match: target or match is empty.")
    for name in names:
        if name not in data:
            raise ValueError(f"match asks for {name}, but the target has only {', '.join(data)}.")
    goals = goals_of(data)
    if isinstance(data, Target):
        n_cells, bounds = _resized(data, n_cells, bounds)
        about = {"unit": data.unit, "source": data.source}
    else:
        size = next((name for name in SIZES if name in names), None)
        if size and n_cells and quantile_function(data[size]):
            goals[size] = _as_goal(size, data[size], n_cells)
        n_cells, bounds = _fitted(size and mean_volume(size, goals[size]), n_cells, bounds)
        n_values = {"cell": n_cells, "pair": 7 * n_cells, "edge": 13 * n_cells}
        goals = {n: _as_goal(n, data[n], n_values[CHARACTERISTICS[n].of]) for n in data}
        about = {}
    if n_cells > MAX_CELLS:
        raise ValueError(
            f"A box of {_size_of(bounds, about.get('unit', ''))} takes {n_cells:,} cells of the "
            f"target's size; the limit is {MAX_CELLS:,}. Give a smaller box, in the target's unit."
        )
    target = Target(goals, n_cells=n_cells, box=bounds, matched=names, **about)
    for name in names:
        _refuse_impossible(name, target)
    return target


def goals_of(data: Any) -> dict[str, Goal]:
    """The goals of a target in any form, whatever box it is meant for."""
    data = _as_mapping(data, ())
    names = [check_choice("target: each name", name, CHARACTERISTICS) for name in data]
    return {name: _as_goal(name, data[name], 10_000) for name in names}


def histograms_of(data: Any) -> dict[str, Histogram]:
    """Those goals of a target that can be drawn."""
    return {name: goal for name, goal in goals_of(data).items() if isinstance(goal, Histogram)}


def _as_mapping(data: Any, asked: Sequence[str]) -> Mapping[str, Any]:
    if isinstance(data, pd.DataFrame):
        from gltkit.reading.grains import read_grains  # Late, as few targets are tables.

        data = read_grains(data)
    if isinstance(data, xr.Dataset):
        return _sample_as_target(data, asked)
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


def _sample_as_target(sample: xr.Dataset, asked: Sequence[str]) -> Target:
    if "volume" not in sample:
        raise ValueError("target has no volume: pass a tessellation or a measured sample.")
    for name in asked:
        if name not in sample and "position" not in sample:
            held = ", ".join(other for other in CHARACTERISTICS if other in sample)
            advice = " If the table has neighbour counts, name their column in read_grains."
            raise ValueError(
                f"match asks for {name}, but the target has only {held}."
                + advice * (name == "n_faces")
            )
    names = dict.fromkeys([*(name for name in REPORTED if name in sample), *asked])
    values = {name: values_of(sample, name) for name in names}
    goals = {name: Histogram.from_values(found) for name, found in values.items() if len(found)}
    if "position" not in sample:  # Measured: a first bin that reached 0 would call for slivers.
        for name in goals.keys() & SIZES:
            edges = goals[name].edges.copy()
            edges[0] = max(edges[0], 0.75 * values[name].min())
            goals[name] = Histogram.from_values(values[name], edges)
    box, total = sample["box"].values if "box" in sample else None, sample["volume"].values.sum()
    if box is None or not math.isclose(total, volume_of(box), rel_tol=1e-6):
        box = np.full(3, total ** (1 / 3))
    return Target(
        {**goals}, n_cells=sample.sizes["cell"], box=box, unit=sample.attrs.get("unit", "")
    )


def _as_goal(name: str, given: Any, n_values: int) -> Goal:
    """A distribution becomes the histogram of its quantiles, which `n_values` can match exactly."""
    if isinstance(given, Histogram | Moments):
        return given
    try:
        quantile = quantile_function(given)
        values = np.asarray(quantile((np.arange(n_values) + 0.5) / n_values) if quantile else given)
        if CHARACTERISTICS[name].integer and np.isfinite(values).all():
            values = np.rint(values).astype(int)
        histogram = Histogram.from_values(values)
    except (TypeError, ValueError) as error:
        raise ValueError(
            f"The target for {name} must be a Histogram, Moments, a list of values or a SciPy "
            f"distribution with its parameters. {error}"
        ) from None
    if values.min() < 0:
        raise ValueError(f"The target for {name} has negative values, down to {values.min():.4g}.")
    return histogram


def as_volumes(size: str, values: Any) -> Any:
    return values if size == "volume" else math.pi / 6 * values**3


def mean_volume(size: str, goal: Goal) -> tuple[float, float, float] | None:
    """The least, likeliest and greatest mean cell volume that a goal for a size allows."""
    if isinstance(goal, Histogram):
        edges = np.maximum(goal.edges, 0.0)
        least, likeliest, most = (
            float(goal.frequencies @ as_volumes(size, values))
            for values in (edges[:-1], (edges[:-1] + edges[1:]) / 2, edges[1:])
        )
        known = size == "volume" and goal.mean is not None and least < goal.mean < most
        return least, goal.mean if known and goal.mean else likeliest, most
    if goal.mean is None:
        return None
    if size == "volume":
        return 0.99 * goal.mean, goal.mean, 1.01 * goal.mean
    # The third moment is free; a lognormal's is a fair guess.
    guess = as_volumes(size, goal.mean * (1 + (goal.variance or 0) / goal.mean**2))
    return as_volumes(size, goal.mean), guess * (1 if goal.variance else 1.1), math.inf


def _resized(target: Target, n_cells: int | None, box: np.ndarray | None) -> tuple[int, np.ndarray]:
    """A sample's count and box; where only one is changed, the other keeps the mean cell volume."""
    if box is None:
        n_cells = n_cells or target.n_cells
        if n_cells == target.n_cells:
            return n_cells, target.box
        return n_cells, as_box(sides_of(target.box) * (n_cells / target.n_cells) ** (1 / 3))
    return n_cells or max(round(target.n_cells * volume_of(box) / volume_of(target.box)), 1), box


def _fitted(mean: Any, n_cells: int | None, box: np.ndarray | None) -> tuple[int, np.ndarray]:
    """The box is the unit cube, unless so many cells of the target's size need another cube."""
    if n_cells is None:
        box = as_box(UNIT_CUBE) if box is None else box
        if not mean or mean[1] <= 0 or volume_of(box) < mean[1]:
            raise ValueError("Give n_cells: it does not follow from this target and box.")
        return round(volume_of(box) / mean[1]), box
    if box is None:
        fits = not mean or mean[1] <= 0 or (mean[0] < 1 / n_cells < min(mean[2], 2 * mean[1]))
        box = as_box(UNIT_CUBE if fits else np.full(3, (n_cells * mean[1]) ** (1 / 3)))
    return n_cells, box


def _misfit(target: Target, cell_volume: float) -> str:
    """How the box and the count disagree with cells of this mean volume, and what would fit."""
    if cell_volume <= 0:
        return "its sizes are not above 0."
    room, size = volume_of(target.box) / cell_volume, _size_of(target.box, target.unit)
    check = "Check that the box is in the target's unit."
    sides = sides_of(target.box) * (target.n_cells / room) ** (1 / 3)
    fitting = f"box=({', '.join(f'{side:.5g}' for side in sides)})"
    if room < 1:
        advice = f" For {target.n_cells} cells in this shape, use {fitting}." * (target.n_cells > 1)
        return f"{size} is less than one mean cell, of volume {cell_volume:.4g}. {check}{advice}"
    count = f"n_cells={round(room)}, or " * (round(room) != target.n_cells)
    return (
        f"{size} holds {room:.4g} such cells, not {target.n_cells}. Use {count}"
        f"{fitting}, which has the same shape. {check}"
    )


def _refuse_impossible(name: str, target: Target) -> None:
    goal, volume, n = target[name], volume_of(target.box), target.n_cells
    mean = mean_volume(name, goal) if name in SIZES else None
    if mean and not mean[0] < volume / n < mean[2]:
        raise ValueError(f"The target for {name} cannot fill the box: {_misfit(target, mean[1])}")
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
