"""Figures and look-ups for the lessons on geometry, sampling and Poisson tessellations."""

from collections.abc import Mapping, Sequence

import numpy as np
import plotly.graph_objects as go
import xarray as xr
from numpy.typing import ArrayLike

from gltkit.views import style

KIND_COLORS = dict(zip(("regular", "irregular"), style.PALETTE, strict=False))


def neighborhood(tess: xr.Dataset, cell: int) -> dict[int, str]:
    """The roles of a cell and of its neighbours by their labels, for a view's `color`."""
    pairs = tess.pair_cells.values
    touching = np.unique(pairs[(pairs == cell).any(axis=1)]).tolist()
    return dict.fromkeys(touching, "neighbours") | {cell: f"cell {cell}"}


def plot_power_distances(points: ArrayLike, first_radii: Sequence[float]) -> go.Figure:
    """The power distances along a row of generators, in one panel for each radius of the first."""
    places_in_row, y = np.asarray(points)[:, 0], np.linspace(0, 1, 201)
    figure, panels = style.panel_grid(len(first_radii))
    for radius, panel in zip(first_radii, panels, strict=True):
        powers = (y - places_in_row[:, None]) ** 2
        powers[0] -= radius**2
        for index, power in enumerate(powers):
            color, name = style.series_color(index), f"generator {index}"
            whole = {"line": {"color": color, "width": 1.5}, "showlegend": panel is panels[0]}
            lowest = np.where(powers.argmin(axis=0) == index, power, np.nan)
            thick = {"line": {"color": color, "width": 6}, "showlegend": False}
            figure.add_scatter(x=y, y=power, name=name, legendgroup=name, **whole, **panel)
            figure.add_scatter(x=y, y=lowest, name=name, legendgroup=name, **thick, **panel)
        style.head_panel(figure, panel, f"generator 0 has the radius {radius:g}")
    figure.update_xaxes(title="place along the row")
    figure.update_yaxes(range=(-1.1 * max(first_radii) ** 2, 0.2))
    figure.update_layout(yaxis_title="power distance", showlegend=True)
    return style.finish(figure, title=None, height=300, notes=["The lowest curve is drawn thick."])


def plot_counts(counts: Sequence[int], mean: float, title: str) -> go.Figure:
    """The number of cells after each step of the reader's chain, beside the mean of `simulate`."""
    figure = go.Figure(layout={"showlegend": True})
    figure.add_scatter(y=list(counts), name="your chain", line={"width": 1.2})
    dashed = {"color": style.INK, "dash": "dash", "width": 1.5}
    ends = [0, len(counts) - 1]
    figure.add_scatter(x=ends, y=[mean] * 2, name="mean of simulate", mode="lines", line=dashed)
    figure.update_xaxes(title="step")
    figure.update_yaxes(title="number of cells", rangemode="tozero")
    return style.finish(figure, title=title, height=280)


def plot_reach(poisson: xr.Dataset, gibbs: xr.Dataset) -> go.Figure:
    """Mean faces against the CV of volume, for a study of radii by `law` and one by `model`."""
    figure = go.Figure(layout={"showlegend": True})
    shapes = ("circle-open", "square-open", "diamond-open")
    looks: Mapping[str, tuple[xr.Dataset, list[dict]]] = {
        "law": (poisson, [{"color": style.MUTED, "size": 8, "symbol": s} for s in shapes]),
        "model": (gibbs, [{"color": color, "size": 13} for color in style.PALETTE]),
    }
    for dimension, (study, markers) in looks.items():
        for index, label in enumerate(study[dimension].values):
            one = study.isel({dimension: index})
            figure.add_scatter(
                x=one.volume_cv.values.ravel(),
                y=one.mean_faces.values.ravel(),
                name=f"{'Poisson' if study is poisson else 'Gibbs'}, {style.escape(label)}",
                mode="markers",
                marker=markers[index % len(markers)],
            )
    figure.update_xaxes(title="CV of the volumes", rangemode="tozero")
    figure.update_yaxes(title="mean number of faces")
    style.finish(figure, title="Each point is one tessellation", height=380)
    beside = {"orientation": "v", "x": 1.02, "y": 1, "yanchor": "top"}
    return figure.update_layout(legend=beside, margin_t=50)
