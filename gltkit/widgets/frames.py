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
from gltkit.views.trace import thinned, trace_figure

_HEIGHT, _BARS_HEIGHT = 300, 205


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
        self._trace: go.Figure | None = None

    def cells(self, tess: xr.Dataset) -> go.Figure:
        if not tess.sizes["cell"]:
            return style.blank("No cells", _HEIGHT)
        figure = plot_cells(tess, **self._view)
        return figure.update_layout(height=_HEIGHT, margin={"t": 8, "b": 0, "l": 0}, title=None)

    def histograms(self, tess: xr.Dataset) -> go.Figure:
        if not tess.sizes["cell"]:
            return style.blank("", _BARS_HEIGHT)
        bins = {name: self._bins(tess, name) for name in self._names if name not in self._aims}
        figure = plot_histograms(tess, target=self._aims, characteristics=self._names, bins=bins)
        height = _BARS_HEIGHT * (1 + (len(self._names) - 1) // 3)
        return figure.update_layout(height=height, margin_t=24, showlegend=False, title=None)

    def trace(self, trace: xr.Dataset, changed_at: Sequence[int]) -> go.Figure:
        """Panels above one another, with a dotted line wherever a slider moved."""
        if self._trace is None:  # Laid out once, since every move of a slider redraws it
            self._trace = trace_figure({"": trace}, self._variables, self._unit, abreast=1)
            self._trace.update_layout(height=_HEIGHT, margin={"t": 28, "l": 64})
            for axis in list(self._trace.select_xaxes())[:-1]:
                axis.update(title=None, showticklabels=False)
        for name, line in zip(self._variables, self._trace.data, strict=True):
            line.x, line.y = thinned(trace["step"].values, trace[name].values[0])
            line.mode = "lines" if len(line.x) > 1 else "markers"
        span = max(int(trace["step"][-1]), 1000)
        # A drag makes many changes, which share a line.
        marks = {round(50 * step / span): step for step in changed_at if step}.values()
        dotted = {"type": "line", "yref": "paper", "y0": 0, "y1": 1}
        dotted["line"] = {"color": style.MUTED, "width": 1, "dash": "dot"}
        self._trace.layout.shapes = [dotted | {"x0": step, "x1": step} for step in marks]
        return self._trace.update_xaxes(range=[-0.02 * span, 1.02 * span])

    def _bins(self, tess: xr.Dataset, name: str) -> np.ndarray:
        values, edges = values_of(tess, name), self._edges.get(name)
        if edges is not None:
            counts = np.histogram(values, edges)[0]
            if counts.sum() >= 0.98 * len(values) and counts.max() <= 0.3 * len(values):
                return edges
        self._edges[name] = Histogram.from_values(values).edges
        return self._edges[name]
