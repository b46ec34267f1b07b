"""What an annealing missed, and what the user can do about it. A cause is named only if checked."""

import math
from collections.abc import Collection

import numpy as np
import xarray as xr

from gltkit.geometry.box import volume_of
from gltkit.geometry.polyhedra import values_of
from gltkit.geometry.selection import pair_rows
from gltkit.model.histogram import Histogram
from gltkit.sampling.results import final_state
from gltkit.targets.goals import Distribution, attainable, miss, shares_below, within_reach
from gltkit.targets.sizes import mean_volume, miss_by_filling
from gltkit.targets.target import Target
from gltkit.triangulation.state import MAX_CELLS

_LIMITS = {"n_faces": (3.5, math.inf), "n_vertices": (3.5, math.inf), "n_edges": (5.5, math.inf)}
_LIMITS["sphericity"] = 0.0, 1.0
_FEW_FACES = 13.0  # Whole grains and bubbles have about 14 on average.


def explain_shortfall(run: xr.DataTree, target: Target, tolerance: float) -> tuple[str, str]:
    """The stop reason and a message of two lines, which is empty if all goals are met.

    Judged on a fresh tessellation, not on the sampler's own counts.
    """
    reason, tess = run.attrs["stop_reason"], final_state(run)
    values = {name: values_of(tess, name) for name in target.matched}
    misses = {name: miss(target[name], found) for name, found in values.items()}
    short = {name: found for name, found in misses.items() if found > tolerance * (1 + 1e-9)}
    if not short:
        return "tolerance" if reason == "stalled" else reason, ""
    # The count is to blame where rounding to whole cells makes up at least half of the miss.
    too_fine = {
        name: goal
        for name, found in short.items()
        if isinstance(goal := target[name], Histogram)
        and within_reach(goal, n := max(len(values[name]), 1)) > tolerance
        and found <= 2 * _rounding(goal, n, tolerance)
    }
    unexplained = [name for name in short if name not in too_fine]
    if reason == "max_steps":
        advice = "It ran into max_steps: raise that, or the tolerance."
    elif not unexplained:
        reason, advice = "too_few_cells", _too_few(too_fine, values, target.n_cells, tolerance)
    else:
        checks = _beyond_all_cells, _wrong_box, _small_faces, _few_neighbors
        causes = (check(name, target, tess, tolerance) for check in checks for name in unexplained)
        fewer = "match fewer characteristics, " * (len(target.matched) > 1)
        reason, advice = (
            "stalled",
            next(filter(None, causes), "")
            or (
                f"The search stopped improving on {' and '.join(unexplained)}: {fewer}try another "
                "seed, or raise the tolerance."
            ),
        )
    said = ", ".join(f"{value:.3g} for {name}" for name, value in short.items())
    said += f", against {tolerance:g} asked"
    return reason, f"The reconstruction achieved {said}; see compare(run).\n{advice}"


def _beyond_all_cells(name: str, target: Target, tess: xr.Dataset, tolerance: float) -> str:
    goal, (low, high) = target[name], _LIMITS.get(name, (-math.inf, math.inf))
    if not isinstance(goal, Histogram) or (name == "n_faces" and target.min_face_area):
        return ""
    if isinstance(goal, Distribution):
        share = least = 1 - np.diff(shares_below(goal, np.array([low, high])))[0]
    else:
        share = goal.frequencies[(goal.edges[1:] <= low) | (goal.edges[:-1] >= high)].sum()
        least = 2 * share
    if least <= tolerance:
        return ""
    where = f"above {high:g}" if high < math.inf else f"below {math.ceil(low)}"
    remedy = "give min_face_area" if name == "n_faces" else "raise the tolerance"
    return f"{share:.1%} of the target has {name} {where}, as no cell has: drop those, or {remedy}."


def _wrong_box(name: str, target: Target, tess: xr.Dataset, tolerance: float) -> str:
    goals, n, volume = {name: target[name]}, target.n_cells, volume_of(target.box)
    if miss_by_filling(goals, n, volume) <= tolerance + 0.5 / n:
        return ""
    room = volume / mean_volume(name, target[name])[1]  # type: ignore[index]
    return f"The box holds {room:.4g} cells of the target's size, not {n}: omit box or n_cells."


def _small_faces(name: str, target: Target, tess: xr.Dataset, tolerance: float) -> str:
    """Whether the result would fit far better if its smallest faces did not count."""
    goal, counts, areas = target[name], tess["n_faces"].values, tess["face_area"].values
    if name != "n_faces" or not goal.mean:
        return ""
    surplus = round((counts.mean() - goal.mean) * len(counts) / 2)
    if not 0 < surplus < len(areas):
        return ""
    order = np.argsort(areas)
    fewer = counts - np.bincount(pair_rows(tess)[order[:surplus]].ravel(), minlength=len(counts))
    if miss(goal, fewer) > miss(goal, counts) / 2:
        return ""
    return (
        f"Without its {surplus} smallest faces it would achieve {miss(goal, fewer):.2g}: if such "
        f"faces were not measured, give a min_face_area above {areas[order[surplus]]:.2g}."
    )


def _few_neighbors(name: str, target: Target, tess: xr.Dataset, tolerance: float) -> str:
    """Whether the target has fewer faces than the search could reach, and than grains have."""
    if name != "n_faces" or not (mean := target[name].mean) or not tess.attrs["periodic"]:
        return ""
    reached = float(tess["n_faces"].mean())
    if mean >= min(_FEW_FACES, reached - 0.1):
        return ""
    return (
        f"The target has {mean:.1f} faces a cell, and the search got no lower than {reached:.1f}. "
        "If grains at a scan's border lack neighbours, mark them as on_border, or leave n_faces "
        "out of match."
    )


def _too_few(goals: dict[str, Histogram], values: dict, n: int, tolerance: float) -> str:
    what = " and ".join(
        name if isinstance(goal, Distribution) else f"the {len(goal.counts)} bins of {name}"
        for name, goal in goals.items()
    )
    enough = _enough_cells(
        [(goal, len(values[name]) / n) for name, goal in goals.items()], n, tolerance
    )
    binned = not all(isinstance(goal, Distribution) for goal in goals.values())
    ways = ["keep this result", "take wider bins" if binned else "raise the tolerance"]
    ways += [f"use more cells ({enough} are enough)"] * bool(enough)
    return f"{n} cells are too few for {what}: {', '.join(ways[:-1])} or {ways[-1]}."


def _rounding(goal: Histogram, n: int, tolerance: float) -> float:
    """The miss of the whole counts that the search aims at."""
    if isinstance(goal, Distribution):
        return within_reach(goal, n)
    return float(np.abs(attainable(goal, n, tolerance).frequencies - goal.frequencies).sum())


def _enough_cells(
    goals: Collection[tuple[Histogram, float]], n: int, tolerance: float
) -> int | None:
    """A round count above n, or the sample's own, at which whole counts can meet the tolerance.

    Each goal comes with its number of values a cell.
    """
    counts = {digit * 10**power for digit in range(1, 10) for power in range(1, 7)}
    counts |= {round(goal.counts.sum()) for goal, each in goals if each == 1}
    for count in sorted(count for count in counts if n < count <= MAX_CELLS):
        if all(
            within_reach(goal, max(round(count * each), 1)) <= tolerance for goal, each in goals
        ):
            return count
    return None
