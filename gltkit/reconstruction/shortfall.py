"""Why an annealing ended short of its tolerance, and what the user can do about it."""

from collections.abc import Collection

import numpy as np
import xarray as xr

from gltkit.geometry.characteristics import CHARACTERISTICS
from gltkit.model.histogram import Histogram
from gltkit.reconstruction.goals import attainable, chance_discrepancy, least_discrepancy
from gltkit.reconstruction.report import compare
from gltkit.targets.target import Target
from gltkit.triangulation.state import MAX_CELLS


def explain_shortfall(run: xr.DataTree, target: Target, tolerance: float) -> tuple[str, str]:
    """The stop reason and a message, which is empty if all targets are met.

    Judged on a fresh tessellation, not on the sampler's own counts.
    """
    reason, n = run.attrs["stop_reason"], target.n_cells
    achieved = compare(run)["discrepancy"][list(target.matched)]
    short = achieved[achieved > tolerance * (1 + 1e-9)]
    if short.empty:
        return reason, ""
    too_fine = {
        name: goal
        for name in short.index
        if isinstance(goal := target[name], Histogram)
        and CHARACTERISTICS[name].of == "cell"
        and least_discrepancy(goal, n) > tolerance
    }
    # The count is to blame where rounding to whole cells makes up at least half of the miss.
    unexplained = [
        name
        for name, miss in short.items()
        if name not in too_fine or miss > 2 * _rounding(too_fine[name], n, tolerance)
    ]
    if reason == "tolerance" or (reason == "stalled" and not unexplained):
        reason = "too_few_cells"

    found = ", ".join(f"{value:.3g} for {name}" for name, value in short.items())
    said = [f"The reconstruction achieved {found}, against the tolerance of {tolerance:g} asked."]
    if reason == "max_steps":
        said.append("It ran into max_steps; raise that, or the tolerance.")
    elif reason == "stalled":
        said.append(
            f"The search stopped improving on {' and '.join(unexplained)}. Convex cells may not be "
            "able to have these statistics together: match fewer, or raise the tolerance."
        )
    said += [
        f"{n} cells are too few for the {len(goal.counts)} bins of {name}: whole counts come no "
        f"nearer than {least_discrepancy(goal, n):.2g}, and {n} grains drawn at random from the "
        f"target would miss it by about {chance_discrepancy(goal, n):.2g}."
        for name, goal in too_fine.items()
        if reason != "stalled" or name not in unexplained
    ]
    if too_fine and reason == "too_few_cells":
        enough = _enough_cells(too_fine.values(), n, tolerance)
        more = f"more cells ({enough} are enough for the bins) or " if enough else ""
        said.append(f"Keep this result, or use {more}a Histogram with wider bins.")
    return reason, " ".join(said)


def _rounding(goal: Histogram, n: int, tolerance: float) -> float:
    """The discrepancy of the whole counts that the search aims at."""
    return float(np.abs(attainable(goal, n, tolerance).frequencies - goal.frequencies).sum())


def _enough_cells(goals: Collection[Histogram], n: int, tolerance: float) -> int | None:
    """A round count above n, or the sample's own, that whole counts can meet the tolerance with."""
    counts = {digit * 10**power for digit in range(1, 10) for power in range(1, 7)}
    counts |= {round(goal.counts.sum()) for goal in goals}
    for count in sorted(count for count in counts if n < count <= MAX_CELLS):
        if all(least_discrepancy(goal, count) <= tolerance for goal in goals):
            return count
    return None
