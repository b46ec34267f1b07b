"""One panel of histograms: its bars, outlines and axes."""

import html
from collections.abc import Sequence
from typing import Any

import numpy as np
import plotly.graph_objects as go

from gltkit.views import bars, style

_END_WORDS = {0: ("all<br>smaller", "left"), -1: ("all<br>larger", "right")}


def label_panel(
    figure: go.Figure,
    place: dict[str, int],
    bins: bars.Bins,
    every: Sequence[np.ndarray],
    *,
    title: str,
    of: str,
    integer: bool = False,
) -> list[str]:
    """Label the axes and end bars for these series of shares. Returns notes for the figure."""
    tops = np.max([bars.gather(bins, shares) for shares in every], axis=0)
    ends, (across, up) = tops[[0, -1]] > 0, figure.get_subplot(**place)
    across.update(title=title, showgrid=False, **_value_axis(bins, ends, integer))
    up.update(title=f"share of {of}s", tickformat=".3~p", rangemode="tozero", nticks=7)
    for bar in np.array([0, -1])[ends]:
        words, side = _END_WORDS[bar]
        label: dict[str, Any] = {"text": words, "xanchor": side, "align": side, "yanchor": "bottom"}
        label |= {"xref": up.anchor, "yref": across.anchor, "showarrow": False, "borderpad": 0}
        x, font = getattr(bins, side)[bar], {"size": 11, "color": style.MUTED}
        near = (tops * bins.weight)[abs(bins.left - x) < np.ptp(bins.left) / 4]  # Stay above these.
        figure.add_annotation(x=x, y=near.max(), yshift=2, font=font, **label)
    uneven = not np.allclose(bins.weight, 1, rtol=0.01)
    return ["in uneven bins, a bar's area is its share"] * uneven


def bar_trace(bins: bars.Bins, shares: np.ndarray, label: str, color: str) -> go.Bar:
    """Filled bars for the shares that `shares_of` or `target_shares` gives."""
    gathered = bars.gather(bins, shares)
    return go.Bar(
        x=(bins.left + bins.right) / 2,
        y=gathered * bins.weight,
        width=bins.right - bins.left,
        marker={
            "color": color,
            "line": {"color": "white", "width": 0.5 * (len(gathered) < 70)},
        },
        **_hover(label, bins.words, gathered),
    )


def outline_trace(bins: bars.Bins, shares: np.ndarray, label: str, color: str) -> go.Scatter:
    """A stepped line for the same shares, through which other histograms can be seen."""
    gathered = bars.gather(bins, shares)
    x, y, bar = bars.outline(bins, gathered)
    hover = _hover(label, [bins.words[i] for i in bar], gathered[bar])
    return go.Scatter(x=x, y=y, mode="lines", line={"color": color, "width": 1.8}, **hover)


def _hover(label: str, words: list[str], shares: np.ndarray) -> dict[str, Any]:
    name = style.escape(label)
    template = f"<b>{name}</b><br>%{{hovertext}}: %{{customdata:.3~p}}<extra></extra>"
    return {
        "name": name,
        "legendgroup": "target",
        "hovertext": words,
        "customdata": shares,
        "hovertemplate": template,
    }


def _value_axis(bins: bars.Bins, ends: np.ndarray, integer: bool) -> dict[str, Any]:
    """The range and ticks of a panel; `ends` says which of the two end bars hold anything."""
    low, high = bins.left[1], bins.right[-2]
    ticks = dict(zip(*style.round_ticks(low, high, log=bins.log), strict=True))
    letters = max(map(len, ticks.values()), default=1)
    if letters * len(ticks) > 22:  # More would touch in a panel a third of a page wide.
        ticks = dict(list(ticks.items())[::2])
    if len(bins.left) == 3 and not integer:
        ticks = {(low + high) / 2: bins.words[1]}
    if integer and not bins.log:
        ticks = {place: words for place, words in ticks.items() if abs(place - round(place)) < 1e-9}
    for bar in np.array([0, -1])[ends]:
        middle = (bins.left[bar] + bins.right[bar]) / 2
        room = (high - low) * (letters + len(html.unescape(bins.words[bar]))) / 42
        ticks = {place: words for place, words in ticks.items() if abs(place - middle) > room}
        ticks[middle] = bins.words[bar]
    low, high = bins.left[0 if ends[0] else 1], bins.right[-1 if ends[1] else -2]
    margin = (high - low) * (0.02 if len(bins.left) > 4 else 0.5)
    return {
        "range": [low - margin, high + margin],
        "tickvals": list(ticks),
        "ticktext": list(ticks.values()),
        "tickangle": 0,
        "ticklabeloverflow": "allow",  # Plotly would drop an end bar's tick at the figure's edge.
    }
