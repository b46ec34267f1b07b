"""The course of a run: cell count, energy, statistics and acceptance rates."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import plotly.graph_objects as go
import xarray as xr

from gltkit._checks import check_choice, check_number
from gltkit.geometry.characteristics import CHARACTERISTICS
from gltkit.views import style
from gltkit.views.inputs import labeled, names_in, unit_of

MAX_POINTS = 2000
_WORDS = {
    "n_cells": "number of cells",
    "acceptance_birth": "births accepted",
    "acceptance_death": "deaths accepted",
    "acceptance_move": "moves accepted",
}
# How many times a statistic holds its characteristic's unit.
_STATISTICS = {"sum": 1, "mean": 1, "sd": 1, "variance": 2, "discrepancy": 0, "temperature": 0}


def plot_trace(
    run: xr.DataTree | Mapping[Any, xr.DataTree],
    *,
    variables: str | Sequence[str] | None = None,
    x: str = "step",
    seconds: float | Mapping[Any, float] | None = None,
    log_x: bool = False,
    log_y: bool = False,
    title: str | None = None,
    colors: Mapping[Any, str] | None = None,
) -> go.Figure:
    """Draw the trace of a run, with one panel per variable and one line per chain.

    Parameters
    ----------
    run : run, or a dict of label -> run
    variables : str or list of str, optional
        Names in ``run["trace"]``; by default all that hold a number.
    x : "step" or "seconds"
    seconds : float, or a dict of label -> float, optional
        How long each run took, which ``x="seconds"`` needs: runs hold no times. The steps are
        spread evenly over it.
    log_x, log_y : bool
        Use logarithmic axes. A panel with negative values, as the energy may have, stays linear.
    title : str, optional
    colors : dict of label -> colour, optional
        Pass one dict to several figures, and each label keeps its colour in all of them.

    Returns
    -------
    plotly.graph_objects.Figure

    Examples
    --------
    >>> import gltkit as glt, xarray as xr
    >>> trace = xr.Dataset({"n_cells": (("chain", "draw"), [[5, 8]])}, {"step": ("draw", [0, 50])})
    >>> glt.plot_trace(xr.DataTree.from_dict({"trace": trace})).data[0].y.tolist()
    [5.0, 8.0]
    """
    check_choice("x", x, ("step", "seconds"))
    runs = labeled(run, "run", "")
    traces = {label: _trace_of(item) for label, item in runs.items()}
    if x == "seconds":
        traces = _timed(traces, seconds)
    unit = max(unit_of(item) for item in runs.values())
    return trace_figure(
        traces, variables, unit, x=x, log_x=log_x, log_y=log_y, title=title, colors=colors
    )


def trace_figure(
    traces: Mapping[str, xr.Dataset],
    variables: Any,
    unit: str,
    *,
    x: str = "step",
    log_x: bool = False,
    log_y: bool = False,
    title: str | None = None,
    colors: Mapping[Any, str] | None = None,
    abreast: int = 3,
) -> go.Figure:
    """The figure of `plot_trace`, which the explorer also draws."""
    names = _chosen(list(traces.values()), variables)
    figure, places = style.panel_grid(len(names), abreast)
    seen, inks = set(), style.series_colors(traces, colors)
    for name, place in zip(names, places, strict=True):
        values = []
        for index, (label, trace) in enumerate(traces.items()):
            for row, chain in enumerate(trace["chain"].values.tolist() if name in trace else []):
                # Colour tells runs apart or, within a single run, chains.
                key, words, color = index, label, inks[label]
                if not label and len(traces) == 1:
                    key, words, color = row, f"chain {chain}", style.series_color(row)
                along, height = thinned(
                    *(trace[v].isel(chain=row, missing_dims="ignore").values for v in (x, name))
                )
                if log_x:  # Plotly would draw step 0 infinitely far to the left.
                    along, height = along[along > 0], height[along > 0]
                line = go.Scatter(
                    x=along,
                    y=height,
                    mode="lines" if np.isfinite(height).sum() > 1 else "markers",
                    line={"color": color, "width": 1.5},
                    opacity=1 if trace.sizes["chain"] == 1 else 0.8,
                    name=style.escape(words),
                    legendgroup=str(key),
                    showlegend=key not in seen,
                    hovertemplate=f"<b>{style.escape(words)}</b><br>{x}: %{{x:,.8~g}}<br>"
                    f"{style.escape(name)}: %{{y:,.6~g}}<extra></extra>",
                )
                figure.add_trace(line, **place)
                seen.add(key)
                values.append(height)
        style.head_panel(figure, place, variable_title(name, unit))
        figure.update_yaxes(**_value_axis(name, np.concatenate(values), log_y), **place)
    figure.update_xaxes(
        title="step" if x == "step" else "time (s)",
        type="log" if log_x else "linear",
        exponentformat="SI" if x == "step" else "power",
        minexponent=3,
        dtick=1 if log_x else None,
        matches="x",
        nticks=6,
    )
    figure.update_layout(showlegend=len(seen) > 1)
    longest = max(trace.sizes["draw"] for trace in traces.values())
    notes = [f"{longest:,} draws, thinned with their extremes kept"] * (longest > MAX_POINTS)
    notes += ["each run's steps are spread evenly over its duration"] * (x == "seconds")
    rows = places[-1]["row"]
    return style.finish(figure, title=title, height=max(300, 70 + 195 * rows), notes=notes)


def thinned(x: np.ndarray, y: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """At most MAX_POINTS of a line: its ends, and the lowest and highest of each stretch."""
    y = np.where(np.isfinite(y), y, np.nan)
    if len(y) <= MAX_POINTS:
        return x, y
    length = -(-len(y) // (MAX_POINTS // 2 - 1))
    stretches = np.pad(y, (0, -len(y) % length), mode="edge").reshape(-1, length)
    starts = length * np.arange(len(stretches))
    lowest = starts + np.nan_to_num(stretches, nan=np.inf).argmin(axis=1)
    highest = starts + np.nan_to_num(stretches, nan=-np.inf).argmax(axis=1)
    kept = np.unique(np.r_[0, lowest, highest, len(y) - 1])
    return x[kept], y[kept]


def variable_title(name: str, unit: str) -> str:
    """Words for a variable of a trace, such as "cell volume, mean (µm³)"."""
    characteristic, _, statistic = name.rpartition("_")
    if characteristic in CHARACTERISTICS and statistic in _STATISTICS:
        about = CHARACTERISTICS[characteristic]
        power = about.power * _STATISTICS[statistic]
        return style.with_unit(f"{about.label}, {statistic}", unit, power)
    if name in CHARACTERISTICS:
        return style.title_of(name, unit)
    return _WORDS.get(name, style.escape(name))


def _trace_of(run: object) -> xr.Dataset:
    if not isinstance(run, xr.DataTree) or "trace" not in run.children:
        raise ValueError("run must be a run, as simulate returns it, or a dict of label -> run.")
    trace = run.children["trace"].to_dataset()
    if "step" not in trace.variables:
        raise ValueError("run has lost the coordinate step of its trace.")
    if "draw" not in trace.dims:  # Selecting one draw or one chain drops its dimension.
        trace = trace.expand_dims("draw").assign_coords(step=("draw", trace["step"].values.ravel()))
    if not trace.sizes["draw"]:
        raise ValueError("run is an empty selection: it has no draw.")
    return trace if "chain" in trace.dims else trace.expand_dims("chain")


def _timed(traces: dict[str, xr.Dataset], seconds: Any) -> dict[str, xr.Dataset]:
    durations = {} if seconds is None else labeled(seconds, "seconds", next(iter(traces)))
    if not durations.keys() >= traces.keys():
        raise ValueError(
            "x='seconds' needs the duration of each run, as runs hold no times: pass seconds=2.5, "
            "or for several runs a dict with their labels."
        )
    timed = {}
    for label, trace in traces.items():
        duration = check_number("seconds", durations[label], above=0)
        timed[label] = trace.assign_coords(
            seconds=duration * trace["step"] / max(int(trace["step"].max()), 1)
        )
    return timed


def _chosen(traces: list[xr.Dataset], variables: Any) -> list[str]:
    held = [
        (str(name), values)
        for trace in traces
        for name, values in trace.data_vars.items()
        if set(values.dims) == {"chain", "draw"}
    ]
    if variables is not None:
        names = names_in("variables", variables)
        return [check_choice("variables: each name", name, dict(held)) for name in names]
    names = list(dict.fromkeys(name for name, values in held if np.isfinite(values).any()))
    if not names:
        raise ValueError("run has an empty trace: there is nothing to draw.")
    return sorted(names, key=lambda name: name.startswith("acceptance_"))


def _value_axis(name: str, values: np.ndarray, log: bool) -> dict[str, Any]:
    axis: dict[str, Any] = {"nticks": 6}
    if name.startswith("acceptance_"):
        axis |= {"tickformat": ".3~p", "rangemode": "tozero"}
    if log and (values > 0).any() and not (values < 0).any():
        axis["type"] = "log"
        low, high = np.log10([values[values > 0].min(), np.nanmax(values)])
        if high - low > 1e-6:
            axis["tickvals"] = 10 ** style.round_ticks(low, high, log=True)[0]
    return axis
