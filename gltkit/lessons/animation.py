"""Methods of reconstruction racing for one histogram, as a figure with a Play button."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import plotly.graph_objects as go

from gltkit._checks import check_choice
from gltkit.geometry.characteristics import CHARACTERISTICS
from gltkit.geometry.polyhedra import values_of
from gltkit.targets.goals import miss
from gltkit.targets.target import histograms_of
from gltkit.views import bars, style
from gltkit.views.bar_panel import bar_trace, label_panel, outline_trace
from gltkit.views.inputs import Data, unit_of, unpack

METHOD_COLORS = dict(zip(("greedy", "birth-death-move", "annealing"), style.PALETTE, strict=False))
_FRAME = 900  # Milliseconds


def animate_race(
    states: Mapping[str, Mapping[Any, Data]],
    *,
    characteristic: str,
    target: Any = None,
    colors: Mapping[str, str] = METHOD_COLORS,
    title: str | None = None,
) -> go.Figure:
    """One panel for each method, and one frame for each of its marks, over the grey target.

    `states` is a dict of method -> dict of mark -> run or tessellation. A mark is a number of
    steps, or a word. The target is by default that of the first run.
    """
    about = CHARACTERISTICS[check_choice("characteristic", characteristic, CHARACTERISTICS)]
    marks = list(next(iter(states.values()), {}))
    if len(marks) < 2 or any(list(course) != marks for course in states.values()):
        raise ValueError("states must hold the same marks for each method, and at least two.")
    first, aims = unpack(next(iter(states.values()))[marks[0]], "states")
    # A run knows the very bins that it was judged on.
    if characteristic not in aims and target is not None:
        aims = histograms_of(target)
    aim = aims[check_choice("characteristic: the target's histogram", characteristic, aims)]
    values = {
        method: [values_of(unpack(state, "states")[0], characteristic) for state in course.values()]
        for method, course in states.items()
    }
    shares = {name: [bars.shares_of(v, aim.edges) for v in seen] for name, seen in values.items()}
    for method, course in shares.items():
        if not np.ptp(course, axis=0).any():
            raise ValueError(f"states: the {characteristic} of {method} is alike at every mark.")
    wanted = bars.target_shares(aim)
    every = [wanted, *(share for course in shares.values() for share in course)]
    bins = bars.lay_out(aim.edges, every, integer=about.integer)
    top = 1.15 * max((bars.gather(bins, share) * bins.weight).max() for share in every)
    inks = style.series_colors(states, colors)

    figure, places = style.panel_grid(len(states))
    lines = [
        [outline_trace(bins, shares[method][i], method, inks[method]) for method in states]
        for i in range(len(marks))
    ]
    for line, place in zip(lines[0], places, strict=True):
        figure.add_trace(bar_trace(bins, wanted, "target", style.GREY), **place)
        figure.add_trace(line, **place)
        style.head_panel(figure, place, "")
    words = {"title": style.title_of(characteristic, unit_of(first)), "of": about.of}
    for place in places:
        notes = label_panel(figure, place, bins, every, integer=about.integer, **words)
    figure.update_yaxes(range=[0, top]).update_layout(showlegend=False)

    frames = []
    for i, mark in reversed(list(enumerate(marks))):  # The figure is left at the first mark.
        for heading, method in zip(figure.layout.annotations, states, strict=False):
            name = f"<b style='color:{inks[method]}'>{style.escape(method)}</b>"
            heading.text = f"{name}<br>discrepancy {miss(aim, values[method][i]):.3f}"
            heading.align = "left"
        label = f"{mark:,}" if isinstance(mark, int) else style.escape(mark)
        # Without `traces`, Plotly would put a frame's lines in the place of the target's bars.
        moving = {"data": lines[i], "traces": list(range(1, len(figure.data), 2))}
        frames.append(
            go.Frame(name=label, layout={"annotations": figure.layout.annotations}, **moving)
        )
    figure.frames = frames[::-1]
    style.finish(figure, title=title, height=400, notes=["the target is grey", *notes])
    figure.layout.margin.update(t=figure.layout.margin.t + 20, b=130)
    return figure.update_layout(_controls([frame.name for frame in figure.frames]))


def _controls(names: list[str]) -> dict[str, Any]:
    def go_to(label: str, frames: list[str] | None, duration: int) -> dict[str, Any]:
        pace = {"frame": {"duration": duration}, "transition": {"duration": 0}, "mode": "immediate"}
        return {"label": label, "method": "animate", "args": [frames, pace]}

    below = {"y": 0, "yanchor": "top", "xanchor": "left"}
    play = {"type": "buttons", "showactive": False, "buttons": [go_to("▶ Play", None, _FRAME)]}
    slider = {"steps": [go_to(name, [name], 0) for name in names], "x": 0.12, "len": 0.86}
    slider |= {"currentvalue": {"prefix": "steps: "}, "pad": {"t": 50}}
    return {"updatemenus": [play | below | {"x": 0, "pad": {"t": 72}}], "sliders": [slider | below]}
