"""Tables and figures that set the runs in notebooks/stored/ beside the paper's results."""

from collections.abc import Mapping

import numpy as np
import pandas as pd
import plotly.graph_objects as go
import xarray as xr
from scipy.ndimage import gaussian_filter1d

from gltkit.paper import AL_CU_BOX, al_cu_moments, al_cu_stand_in, cell_counts
from gltkit.targets.goals import Moments
from gltkit.targets.target import specimen
from gltkit.views import style

_BOTH = ("n_faces", "volume")
_PAPERS_LINE = 0.05  # Figures 10 and 11 mark this discrepancy.


def spread(values: xr.DataArray, digits: int = 0) -> pd.Series:
    """Mean ± SD over the replicates, for each setting that was run."""
    rows = values.to_series().unstack("replicate").dropna(how="all")
    return rows.apply(lambda row: f"{row.mean():.{digits}f} ± {row.std():.{digits}f}", axis=1)


def discrepancy_table(printed: xr.Dataset, runs: xr.Dataset) -> pd.DataFrame:
    """Table 3 or 4, with our runs in each row that the paper prints."""
    columns = {}
    for name in _BOTH:
        columns[name, "paper"] = printed[name].to_series().dropna().round(3)
        columns[name, "ours"] = spread(runs[f"{name}_discrepancy"], digits=3)
    accepted = runs["acceptance"].mean("replicate").to_series().dropna()
    columns["our runs", "accepted"] = accepted.map("{:.2%}".format)
    columns["our runs", "number"] = runs["n_cells"].count("replicate").to_series()[accepted.index]
    return pd.DataFrame(columns).rename(index=int)


def count_table(stored: xr.Dataset) -> pd.DataFrame:
    """The cell counts of RT1 and RT2 for each R0, and what else the chains with R0 = 0.2 had."""
    columns = {"cells, paper": cell_counts().to_series()}
    for radius in stored["max_radius"].values:
        columns[f"ours, R0 = {radius}"] = spread(stored["n_cells"].sel(max_radius=radius))
    ours = stored.sel(max_radius=0.2)
    columns["SD of NVR"] = spread(ours["nvr_sd"], digits=3)
    columns["discrepancy of faces"] = spread(ours["n_faces_discrepancy"], digits=3)
    columns["accepted"] = ours["acceptance"].mean("replicate").to_series().map("{:.2%}".format)
    return pd.DataFrame(columns)


def moments_table() -> pd.DataFrame:
    """Table 2 beside the moments of the synthetic stand-in, with volumes as shares of the box."""
    printed, tess = al_cu_moments(), al_cu_stand_in()
    rows = [(float(tess[name].mean()), float(tess[name].std(ddof=1))) for name in printed.index]
    ours = pd.DataFrame(rows, printed.index, printed.columns)
    ours.loc[["volume", "volume_difference"]] /= np.prod(AL_CU_BOX)
    return pd.concat({"paper": printed, "synthetic stand-in": ours}, axis=1)


def percent_missed(runs: pd.DataFrame, goals: Mapping[str, Moments], by: str) -> pd.DataFrame:
    """The least and greatest miss of each moment, among the runs with one value of `by`."""
    wanted: dict[str, float | None] = {}
    for name, word in zip(_BOTH, ("faces", "volume"), strict=True):
        wanted |= {f"mean {word}": goals[name].mean, f"SD of {word}": goals[name].sd}
    misses = 100 * (runs[list(wanted)] / pd.Series(wanted) - 1)
    return misses.groupby(runs[by], sort=False).agg(["min", "max"]).round(1) + 0  # No "-0.0"


def plot_densities(stored: xr.Dataset) -> go.Figure:
    """Figures 8 and 9: each run's histogram, smoothed over one bin, on the specimen's."""
    panels = [(f"RT6, θ = {theta:,}", theta, 0, "n_faces") for theta in (10, 100, 1000, 10_000)]
    panels += [("RT7", 1000, 10_000, name) for name in _BOTH]
    figure, places = style.panel_grid(len(panels))
    target = specimen().scaled_to(1)
    for (heading, faces, volume, name), place in zip(panels, places, strict=True):
        runs = stored.sel(theta_faces=faces, theta_volume=volume)
        centres = runs[f"{name}_counts_bin"].values
        shares = runs[f"{name}_counts"].transpose("replicate", ...) / runs["n_cells"]
        grey = {"color": style.GREY, "line_width": 0}
        figure.add_bar(x=centres, y=target[name].frequencies, marker=grey, **place)  # type: ignore[union-attr]
        for smooth in gaussian_filter1d(shares.values, sigma=1):
            figure.add_trace(_line(centres, smooth, style.PALETTE[0]), **place)
        style.head_panel(figure, place, heading)
        figure.update_xaxes(title=style.title_of(name, ""), nticks=5, **place)
    figure.update_yaxes(tickformat=".0%").update_yaxes(title="share of cells", col=1)
    figure.update_layout(showlegend=False, bargap=0)
    return style.finish(figure, title=None, height=470)


def plot_courses(stored: pd.DataFrame, colors: Mapping[str, str]) -> go.Figure:
    """Figures 10 and 11: the discrepancy of each run against its steps."""
    figure, places = style.panel_grid(2)
    colors = style.series_colors(stored.method.unique(), colors)
    for name, place in zip(reversed(_BOTH), places, strict=True):
        for (method, _), run in stored[stored.characteristic == name].groupby(["method", "seed"]):
            line = _line(run.step, run.discrepancy, colors[method], method)
            figure.add_trace(line, **place)
        style.head_panel(figure, place, f"{style.title_of(name, '')}, discrepancy")
    figure.add_hline(_PAPERS_LINE, line={"color": style.INK, "dash": "dot", "width": 1})
    figure.update_yaxes(type="log", tickvals=[0.01, 0.02, 0.05, 0.1, 0.2, 0.5, 1])
    return _finished(figure, height=340)


def plot_counts(stored: xr.Dataset) -> go.Figure:
    """The cell counts of the stored chains of RT1 and RT2, with the paper's as dotted lines."""
    printed = cell_counts().to_series()
    figure, places = style.panel_grid(len(printed))
    for ((model, kind), count), place in zip(printed.items(), places, strict=True):
        traces = stored["n_cells_trace"].sel(model=model, kind=kind)
        steps = traces["step"].values
        for radius, color in zip(traces["max_radius"].values, style.PALETTE[3:], strict=False):
            for counts in traces.sel(max_radius=radius).transpose("replicate", ...).values:
                figure.add_trace(_line(steps, counts, color, f"R0 = {radius}"), **place)
        level = _line(steps[[0, -1]], [count, count], style.INK, "paper")
        figure.add_trace(level.update(line_dash="dot"), **place)
        style.head_panel(figure, place, f"{model.upper()}, {kind}: number of cells")
    figure.update_yaxes(rangemode="tozero")
    return _finished(figure, height=440)


def _line(x: object, y: object, color: str, name: str = "") -> go.Scatter:
    look = {"color": color, "width": 1.2}
    return go.Scatter(x=np.asarray(x), y=y, mode="lines", line=look, name=name, legendgroup=name)


def _finished(figure: go.Figure, height: int) -> go.Figure:
    """With steps along each panel, and each name once in the legend."""
    names = [trace.name for trace in figure.data]
    for index, trace in enumerate(figure.data):
        trace.showlegend = names.index(trace.name) == index
    figure.update_xaxes(title="step", exponentformat="SI").update_layout(showlegend=True)
    return style.finish(figure, title=None, height=height)
