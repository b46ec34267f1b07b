"""The three figures of the explorer, made from one state."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import plotly.graph_objects as go
import xarray as xr

from gltkit._checks import check_choice
from gltkit.geometry.characteristics import CHARACTERISTICS
from gltkit.geometry.polyhedra import values_of
from gltkit.model.histogram import Histogram
from gltkit.model.model import Model
from gltkit.model.potentials import MatchHistogram, MatchMoment
from gltkit.targets.target import histograms_of
from gltkit.views import style
from gltkit.views.cells import plot_cells
from gltkit.views.histograms import plot_histograms
from gltkit.views.inputs import names_in
from gltkit.views.trace import thinned, variable_title

_HEIGHT = 410


class Frames:
    """Draws state after state, on bins that stay put for as long as they suit."""

    def __init__(
        self,
        model: Model,
        characteristics: str | Sequence[str] | None,
        variables: str | Sequence[str],
        target: Any,
        view: dict[str, Any],
    ) -> None:
        matching = [p for p in model.potentials if isinstance(p, MatchHistogram | MatchMoment)]
        self._aims = {
            p.characteristic: p.histogram for p in matching if isinstance(p, MatchHistogram)
        } | ({} if target is None else histograms_of(target))
        if characteristics is None:
            matched = dict.fromkeys(p.characteristic for p in matching)
            usual = matched | dict.fromkeys(["volume", "n_faces", "nvr"])
            characteristics = list(usual)[: max(3, len(matched))]
        self._names = [
            check_choice("characteristics: each name", name, CHARACTERISTICS)
            for name in names_in("characteristics", characteristics)
        ]
        self._variables, self._view = names_in("variables", variables), view
        self._unit, self._edges = model.unit, dict[str, np.ndarray]()

    def cells(self, tess: xr.Dataset) -> go.Figure:
        if not tess.sizes["cell"]:
            return style.blank("No cells", _HEIGHT)
        figure = plot_cells(tess, **self._view)
        return figure.update_layout(height=_HEIGHT, margin={"t": 8, "b": 0, "l": 0}, title=None)

    def histograms(self, tess: xr.Dataset) -> go.Figure:
        if not tess.sizes["cell"]:
            return style.blank("", 270)
        bins = {name: self._bins(tess, name) for name in self._names if name not in self._aims}
        figure = plot_histograms(tess, target=self._aims, characteristics=self._names, bins=bins)
        height = 270 * (1 + (len(self._names) - 1) // 3)
        return figure.update_layout(height=height, margin_t=28, showlegend=False)

    def trace(self, trace: xr.Dataset, changed_at: Sequence[int]) -> go.Figure:
        """Panels above one another, with a dotted line wherever a slider moved."""
        steps, n = trace["step"].values, len(self._variables)
        lines, heads, layout = [], [], dict[str, Any]()
        for index, name in enumerate(self._variables):
            check_choice("variables: each name", name, list(map(str, trace.data_vars)))
            x, y = thinned(steps, trace[name].values[0])
            top, axis = 1 - index / n, str(index + 1) * bool(index)
            lines.append(
                go.Scatter(
                    x=x,
                    y=y,
                    yaxis=f"y{axis}",
                    name=name,
                    mode="lines" if len(x) > 1 else "markers",
                    line={"color": style.series_color(index), "width": 1.5},
                )
            )
            layout[f"yaxis{axis}"] = {"domain": [top - 1 / n, top - 0.1], "nticks": 5}
            place = {"x": 0, "y": top - 0.1, "xref": "paper", "yref": "paper"}
            anchors = {"xanchor": "left", "yanchor": "bottom", "showarrow": False}
            heads.append({"text": variable_title(name, self._unit)} | place | anchors)
        span = max(int(steps[-1]), 1000)
        # A drag makes many changes, which share a line.
        marks = {round(50 * step / span): step for step in changed_at if step}.values()
        dotted = {"type": "line", "yref": "paper", "y0": 0, "y1": 0.9}
        dotted["line"] = {"color": style.MUTED, "width": 1, "dash": "dot"}
        layout["shapes"] = [dotted | {"x0": step, "x1": step} for step in marks]
        layout["xaxis"] = {
            "title": {"text": "step"},
            "anchor": lines[-1].yaxis,
            "range": [-0.02 * span, 1.02 * span],
            "exponentformat": "SI",
            "minexponent": 3,
        }
        figure = go.Figure(lines, layout | {"annotations": heads, "showlegend": False})
        style.finish(figure, title=None, height=_HEIGHT)
        return figure.update_layout(height=_HEIGHT, margin={"t": 0, "l": 64})

    def _bins(self, tess: xr.Dataset, name: str) -> np.ndarray:
        values, edges = values_of(tess, name), self._edges.get(name)
        if edges is not None:
            counts = np.histogram(values, edges)[0]
            if counts.sum() >= 0.98 * len(values) and counts.max() <= 0.3 * len(values):
                return edges
        self._edges[name] = Histogram.from_values(values).edges
        return self._edges[name]
