"""What all views share: colours, layout, and the words and numbers on their axes."""

import html
import math
from collections.abc import Iterable, Mapping, Sequence
from itertools import cycle
from typing import Any

import numpy as np
import plotly.graph_objects as go
from plotly.subplots import make_subplots

from gltkit.geometry.characteristics import CHARACTERISTICS

# Okabe and Ito's colours, and viridis, stay apart under the common kinds of colour blindness.
PALETTE = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000", "#F0E442")
SCALE = "Viridis"
INK, MUTED, GREY, GRID = "#22272E", "#66707A", "#CBD1D8", "#E9ECEF"

_AXIS = {
    "automargin": True,
    "exponentformat": "power",
    "gridcolor": GRID,
    "linecolor": MUTED,
    "minexponent": 4,
    "showline": True,
    "tickcolor": MUTED,
    "ticklen": 4,
    "ticks": "outside",
    "title": {"standoff": 8, "font": {"size": 14}},
    "zeroline": False,
}
_TEMPLATE = {
    "coloraxis": {
        "colorbar": {
            "exponentformat": "power",
            "len": 0.75,
            "outlinewidth": 0,
            "thickness": 14,
            "title": {"side": "right", "font": {"size": 14}},
        }
    },
    "colorway": PALETTE,
    "font": {"family": "Helvetica Neue, Helvetica, Arial, sans-serif", "size": 13, "color": INK},
    "hoverlabel": {"bgcolor": "white", "bordercolor": GREY, "font": {"color": INK}},
    "paper_bgcolor": "white",
    "plot_bgcolor": "white",
    "xaxis": _AXIS,
    "yaxis": _AXIS,
}
_SUPERSCRIPTS = str.maketrans("-0123456789", "⁻⁰¹²³⁴⁵⁶⁷⁸⁹")


def escape(text: object) -> str:
    """Text that Plotly shows as it is, and reads neither as HTML, a hover field nor TeX."""
    return html.escape(str(text), quote=False).replace("%", "&#37;").replace("$", "&#36;")


def with_unit(words: str, unit: str, power: int = 1) -> str:
    """An axis title such as "cell volume (µm³)"."""
    if not unit or not power:
        return words
    return f"{words} ({escape(unit)}{str(power).translate(_SUPERSCRIPTS) * (power != 1)})"


def title_of(characteristic: str, unit: str) -> str:
    about = CHARACTERISTICS[characteristic]
    return with_unit(about.label, unit, about.power)


def number(value: float, digits: int = 4) -> str:
    """A short form of a number, with a power of ten if it is very large or small."""
    value = float(f"{value:.{digits}g}")
    if value == 0 or not math.isfinite(value) or 1e-4 <= abs(value) < 1e6:
        return f"{value + 0.0:,.12g}"
    mantissa, exponent = f"{value:.{digits}e}".split("e")
    power = "10" + str(int(exponent)).translate(_SUPERSCRIPTS)
    return power if float(mantissa) == 1 else f"{float(mantissa):.12g}×{power}"


def round_ticks(low: float, high: float, *, log: bool = False) -> tuple[np.ndarray, list[str]]:
    """Places and labels of a few round ticks. With `log`, places are logarithms to base 10."""
    if log and high - low >= 1:
        decades = np.arange(math.floor(low), high + 1, math.ceil((high - low) / 7))
        places = np.add.outer(decades, np.log10([1, 2, 5] if high - low < 2.5 else [1])).ravel()
    elif log:
        places = np.log10(round_ticks(10**low, 10**high)[0])
    else:
        steps = 10.0 ** math.floor(math.log10((high - low) / 6)) * np.array([1, 2, 5, 10])
        step = steps[steps >= (high - low) / 6][0]
        places = step * np.arange(math.ceil(low / step), high / step + 1)
    slack = 1e-9 * (high - low)
    places = places[(places >= low - slack) & (places <= high + slack)]
    return places, [number(10**place if log else place, 8) for place in places]


def series_color(index: int) -> str:
    return PALETTE[index % len(PALETTE)]


def series_colors(labels: Iterable[str], chosen: Mapping[Any, str] | None) -> dict[str, str]:
    """A colour for each label: the chosen one, or else one that was chosen for no other label."""
    if chosen is not None and not isinstance(chosen, Mapping):
        raise ValueError(f"colors must be a dict of label -> colour, not {chosen!r}.")
    given = {str(label): color for label, color in (chosen or {}).items()}
    for label, color in given.items():
        try:
            go.scatter.Line(color=color or "no colour")
        except ValueError:
            raise ValueError(
                f"colors: {color!r}, for {label!r}, is no colour such as 'green' or '#009E73'."
            ) from None
    taken = {color.upper() for color in given.values()}
    spare = cycle([color for color in PALETTE if color not in taken] or PALETTE)
    return {label: given.get(label) or next(spare) for label in labels}


def finish(
    figure: go.Figure, *, title: str | None, height: int, notes: Sequence[str] = ()
) -> go.Figure:
    """Give a figure the common look, with its title and a line of notes at the top left."""
    lines = [] if title is None else [f"<span style='font-size:17px'>{escape(title)}</span>"]
    if notes:
        lines.append(f"<span style='color:{MUTED}'>{' · '.join(notes)}</span>")
    top = 16 + (0, 30, 48)[len(lines)] + 40 * bool(figure.layout.showlegend)
    top += 16 * any(note.y == 1 for note in figure.layout.annotations)  # Headings of panels
    height += top
    figure.layout.template = {"layout": _TEMPLATE}
    return figure.update_layout(
        height=height,
        margin={"l": 16, "r": 16, "t": top, "b": 16},
        title={"text": "<br>".join(lines), "font_size": 13, "x": 0.015, "y": 1 - 24 / height},
        legend={"orientation": "h", "x": 0, "yanchor": "bottom", "y": 1 + 26 / (height - top)},
        uirevision="gltkit",  # Zoom and camera then survive an update of the data.
    )


def blank(
    words: str, height: int, *, title: str | None = None, notes: Sequence[str] = ()
) -> go.Figure:
    """A figure that says why there is nothing to draw."""
    hidden = {"xaxis": {"visible": False}, "yaxis": {"visible": False}}
    figure = finish(go.Figure(layout=hidden), title=title, height=height, notes=notes)
    place = {"x": 0.5, "y": 0.5, "xref": "paper", "yref": "paper"}
    return figure.add_annotation(text=words, font_size=16, showarrow=False, **place)


def panel_grid(n: int, abreast: int = 3) -> tuple[go.Figure, list[dict[str, int]]]:
    """A figure with n panels, a few abreast, and the row and column of each."""
    columns = min(2 if n == 4 else n, abreast)
    rows = math.ceil(n / columns)
    specs: list = [
        [{} if r * columns + c < n else None for c in range(columns)] for r in range(rows)
    ]
    figure = make_subplots(
        rows, columns, specs=specs, horizontal_spacing=0.1, vertical_spacing=0.36 / rows
    )
    return figure, [{"row": i // columns + 1, "col": i % columns + 1} for i in range(n)]


def head_panel(figure: go.Figure, place: dict[str, int], text: str) -> None:
    """Write a line above a panel."""
    corner = {"x": 0, "y": 1, "xref": "x domain", "yref": "y domain"}
    anchors = {"xanchor": "left", "yanchor": "bottom"}
    figure.add_annotation(
        text=text, showarrow=False, exclude_empty_subplots=False, **corner, **anchors, **place
    )
