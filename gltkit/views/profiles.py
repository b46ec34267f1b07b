"""Measured against simulated sections, beside the sizes in 3D."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import plotly.graph_objects as go
import xarray as xr

from gltkit.model.histogram import Histogram
from gltkit.reconstruction.from_section import distance, simulated
from gltkit.views import bars, style
from gltkit.views.bar_panel import bar_trace, label_panel, outline_trace


def draw_profiles(
    figure: go.Figure,
    place: dict[str, int],
    samples: Mapping[str, xr.Dataset],
    section: xr.Dataset,
    bins: Any,
    inks: Mapping[str, str],
) -> list[str]:
    """The panel of circle diameters. Returns notes for the figure."""
    pairs = {label: simulated(data, section) for label, data in samples.items()}
    measured = next(iter(pairs.values()))[1]
    try:
        edges = Histogram.from_values(_diameters(measured), bins).edges
    except (TypeError, ValueError) as error:
        raise ValueError(f"bins does not suit area: {error}") from None
    wanted = _shares(measured, edges)
    shares = {label: _shares(ours, edges) for label, (ours, _) in pairs.items()}
    layout, scores = bars.lay_out(edges, [wanted, *shares.values()]), []
    alone = all(data is section for data in samples.values())
    figure.add_trace(bar_trace(layout, wanted, "target", style.GREY), **place)
    for index, (label, share) in enumerate({} if alone else shares.items()):
        color = inks[label]
        trace = outline_trace(layout, share, label, color).update(legendgroup=str(index))
        figure.add_trace(trace, **place)
        score = f"{distance(*pairs[label]):.3f}"
        scores.append(score if len(shares) == 1 else f"<b style='color:{color}'>{score}</b>")
    if scores:
        style.head_panel(figure, place, f"Kolmogorov distance {'  '.join(scores)}")
    title = style.with_unit("circle diameter in section", str(measured.attrs.get("unit", "")))
    return label_panel(figure, place, layout, [wanted, *shares.values()], title=title, of="profile")


def inferred_sizes(section: xr.Dataset) -> list[str]:
    """The mean and the SD of the diameter in 3D, with their intervals, if a run recorded them."""
    if "weighting" not in section.dims:
        return []
    unit = style.escape(section.attrs.get("unit", ""))
    found = [[style.number(v, 3) for v in row] for row in section["diameter"].values[0]]
    mean, sd = (f"{value} {unit}".rstrip() + f" ({low} to {high})" for value, low, high in found)
    return [f"inferred 3D diameter, with 95% intervals: mean {mean}, SD {sd}"]


def _diameters(section: xr.Dataset) -> np.ndarray:
    return np.sqrt(4 / np.pi * section["area"].values)


def _shares(section: xr.Dataset, edges: np.ndarray) -> np.ndarray:
    weights = section["weight"].values.astype(float)
    counts = np.histogram(_diameters(section), np.r_[-np.inf, edges, np.inf], weights=weights)[0]
    return counts / (weights.sum() or 1.0)
