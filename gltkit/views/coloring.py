"""From the argument `color` to one value per cell, a colour scale and hover labels."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import plotly.graph_objects as go
import xarray as xr
from plotly.colors import get_colorscale, sample_colorscale

from gltkit.crystals.marks import orientations_of
from gltkit.crystals.rotations import to_euler
from gltkit.geometry.characteristics import CHARACTERISTICS
from gltkit.geometry.edges import cell_edges
from gltkit.geometry.polyhedra import polyhedra
from gltkit.views import ipf, style
from gltkit.views.inputs import check_range, unit_of

_ALWAYS_SHOWN = ("volume", "n_faces", "sphericity", "radius")


class Coloring(NamedTuple):
    """How cells are coloured, and what they say when the pointer is on them."""

    shades: np.ndarray  # (cells,) places on the colour axis; NaN is drawn grey
    axis: dict[str, Any]  # for layout.coloraxis
    details: np.ndarray  # (cells, columns), for customdata
    hover: str  # the hovertemplate that reads `details`
    notes: list[str]
    rgb: np.ndarray | None = None  # (cells, 3) from 0 to 255, in the place of the shades
    keys: tuple[str, ...] = ()  # pictures that explain them


def color_cells(
    tess: xr.Dataset, color: Any = "volume", *, log: bool = False, limits: Any = None
) -> Coloring:
    """Colour the cells by a characteristic, by the caller's values or, for None, by label."""
    unit, labels = unit_of(tess), tess["cell"].values
    columns = {style.title_of(name, unit): tess[name].values for name in _ALWAYS_SHOWN}
    notes: list[str] = []
    rgb, keys = None, []
    axis: dict[str, Any]
    own = [name for name, variable in tess.variables.items() if variable.dims == ("cell",)]
    if isinstance(color, str) and color in ipf.AXIS_OF and color not in own:
        rgb, symmetries = ipf.ipf_colors(tess, ipf.AXIS_OF[color])
        keys = [ipf.key_image(name, ipf.AXIS_OF[color], style.INK) for name in symmetries]
        angles = to_euler(orientations_of(tess)).round(1).T
        columns = dict(zip(("φ₁ (°)", "Φ (°)", "φ₂ (°)"), angles, strict=True)) | columns
        shades, axis = np.zeros(len(labels)), {"cmin": 0, "cmax": 1, "showscale": False}
    elif color is None:
        # Multiples of the golden ratio spread evenly, and a cell keeps its colour between views.
        shades = labels % 2**32 * 0.6180339887498949 % 1
        axis = {"colorscale": style.SCALE, "cmin": -0.15, "cmax": 1.0, "showscale": False}
    else:
        values, title = _values(tess, color)
        if pd.api.types.is_numeric_dtype(values) and not pd.api.types.is_bool_dtype(values):
            numbers = values.to_numpy(float, na_value=np.nan)
            shades, axis, notes = color_numbers(numbers, title, log=log, limits=limits, trim=True)
            columns = {title: numbers} | columns
        else:
            shades, axis = _color_classes(values, title)
    lines = [f"{name}: %{{customdata[{i}]:.4~g}}" for i, name in enumerate(columns, start=1)]
    hover = "<br>".join(["<b>cell %{customdata[0]:d}</b>", *lines]) + "<extra></extra>"
    details = np.column_stack([labels, *columns.values()])
    # Single precision halves the figure, but would round large labels and extreme values.
    sizes = np.abs(details[details != 0])
    fits = np.abs(labels).max() <= 2**24 and not ((sizes > 1e37) | (sizes < 1e-37)).any()
    details = details.astype(np.float32 if fits else float)
    return Coloring(shades, axis, details, hover, notes, rgb, tuple(keys))


def with_keys(figure: go.Figure, coloring: Coloring) -> go.Figure:
    """Put the keys of orientation colours at the right of a finished figure."""
    if not coloring.keys:
        return figure
    layout = figure.layout
    height = ipf.KEY_HEIGHT / (layout.height - layout.margin.t - layout.margin.b)
    for i, key in enumerate(coloring.keys):
        top = 0.5 + height * (len(coloring.keys) / 2 - i)
        place = {"x": 1.02, "y": top, "xref": "paper", "yref": "paper", "yanchor": "top"}
        figure.add_layout_image(source=key, sizex=9, sizey=height, **place)  # As wide as it needs
    return figure.update_layout(margin_r=ipf.KEY_WIDTH + 24)


def color_numbers(
    values: np.ndarray, title: str, *, log: bool, limits: Any = None, trim: bool = False
) -> tuple[np.ndarray, dict[str, Any], list[str]]:
    """Shades, colour axis and notes for numbers. `trim` keeps outliers from taking the scale."""
    usable = np.isfinite(values) & ((values > 0) | (not log))
    shades = np.where(usable, values, np.nan)
    ends = np.array((-np.inf, np.inf) if limits is None else check_range("limits", limits))
    given, notes = np.isfinite(ends), []
    if log:
        if not usable.any() or (ends[given] <= 0).any():
            raise ValueError("log=True needs values and limits above 0.")
        shades, ends[given] = np.log10(shades), np.log10(ends[given])
    known = shades[usable] if usable.any() else np.array([0.0, 1.0])
    low, bottom, top, high = np.quantile(known, [0, 0.01, 0.99, 1])
    far = (top - bottom) / 2 if trim and len(known) >= 100 else 0.0
    if far > 1e-6 * abs(top):
        if bottom - low > far and not given[0]:
            low = bottom
            notes.append("the lowest 1% share a colour")
        if high - top > far and not given[1]:
            high = top
            notes.append("the highest 1% share a colour")
    low, high = np.where(given, ends, [min(low, ends[1]), max(high, ends[0])])
    if high - low <= 1e-6 * max(abs(high), log):  # Equal cells differ by rounding alone.
        margin = 0.1 * (1.0 if log else abs(high) or 1.0)
        low, high = low - margin, high + margin
    places, words = style.round_ticks(low, high, log=log)
    bar = {"title": {"text": title}, "tickvals": places, "ticktext": words}
    return shades, {"colorscale": style.SCALE, "cmin": low, "cmax": high, "colorbar": bar}, notes


def _color_classes(values: pd.Series, title: str) -> tuple[np.ndarray, dict[str, Any]]:
    codes, classes = pd.factorize(values.astype(str).where(values.notna()), sort=True)
    n = len(classes)
    if not 0 < n <= len(style.PALETTE):
        raise ValueError(f"color must hold numbers or 1 to {len(style.PALETTE)} classes, not {n}.")
    yes_no = set(classes) <= {"False", "True"}
    colors = [
        (style.PALETTE[1] if name == "True" else style.GREY) if yes_no else style.PALETTE[i]
        for i, name in enumerate(classes)
    ]
    scale = [[(i + end) / n, color] for i, color in enumerate(colors) for end in (0, 1)]
    bar = {  # Classes explain themselves, and need no stand-in for a title.
        "title": {"text": "" if title == "value" else title, "side": "top"},
        "tickvals": list(range(n)),
        "ticktext": [style.escape(name) for name in classes],
        "lenmode": "pixels",
        "len": 28 * n + 44,
    }
    axis = {"colorscale": scale, "cmin": -0.5, "cmax": n - 0.5, "colorbar": bar}
    return np.where(codes < 0, np.nan, codes), axis


def flat_colors(coloring: Coloring, levels: int = 64) -> tuple[np.ndarray, list[str]]:
    """The shades rounded to a few colours: each cell's index, and the colours, grey last."""
    if coloring.rgb is not None:
        rounded, index = np.unique((coloring.rgb + 7) // 15 * 15, axis=0, return_inverse=True)
        return index, [*ipf.as_text(rounded), style.GREY]
    scale, low, high = (coloring.axis[key] for key in ("colorscale", "cmin", "cmax"))
    if isinstance(scale, str):
        colors = sample_colorscale(get_colorscale(scale), (np.arange(levels) + 0.5) / levels)
    else:
        colors = [color for _, color in scale[::2]]
    index = np.clip((coloring.shades - low) / (high - low) * len(colors), 0, len(colors) - 1)
    return np.nan_to_num(index, nan=len(colors)).astype(int), [*colors, style.GREY]


def cell_values(tess: xr.Dataset, name: object, argument: str) -> tuple[np.ndarray, str]:
    """A variable per cell, and its title. Those of pairs and edges become means over each cell."""
    about = CHARACTERISTICS.get(name) if isinstance(name, str) else None
    if about is None:
        if not isinstance(name, str) or name not in tess.variables or tess[name].dims != ("cell",):
            hint = " Call assign_phases first." * (isinstance(name, str) and name == "phase")
            raise ValueError(
                f"{argument}: {name!r} is not a variable of the cells; choose from "
                f"{', '.join(CHARACTERISTICS)}.{hint}"
            )
        return tess[name].values, style.escape(name)
    title = style.title_of(str(name), unit_of(tess))
    if about.of == "cell":
        return tess[name].values, title
    if about.of == "pair":
        owners, values = tess["pair_cells"].values, np.repeat(tess[name].values, 2)
    else:
        shapes = polyhedra(tess)
        ends = cell_edges(shapes)[0]
        owners = shapes["piece_cell"].values[shapes["vertex_piece"].values[ends[:, 0]]]
        values = np.linalg.norm(np.subtract(*shapes["vertex_position"].values[ends.T]), axis=1)
    means = pd.Series(values).groupby(owners.ravel()).mean()
    return means.reindex(tess["cell"].values).to_numpy(), f"mean {title}"


def _values(tess: xr.Dataset, color: Any) -> tuple[pd.Series, str]:
    if isinstance(color, str):
        values, title = cell_values(tess, color, "color")
        return pd.Series(values), title
    title = style.escape(getattr(color, "name", None) or "value")
    if isinstance(color, xr.DataArray) and color.dims == ("cell",) and "cell" in color.coords:
        color = color.to_series()
    if isinstance(color, Mapping | pd.Series):
        # Labels that are gone are let through: one dict then serves before and after a change.
        by_label = pd.Series(color, dtype=None if len(color) else float)
        if len(by_label) and (
            by_label.index.dtype.kind not in "iu" or by_label.index.has_duplicates
        ):
            raise ValueError("color must name each cell once, by its integer label.")
        return by_label.reindex(tess["cell"].values), title
    if np.shape(color) != (tess.sizes["cell"],):
        raise ValueError(
            f"color must be a characteristic, a dict of label -> value, or {tess.sizes['cell']:,} "
            f"values, one per cell; it has shape {np.shape(color)}."
        )
    return pd.Series(list(np.asarray(color))), title
