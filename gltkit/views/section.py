"""A planar section, as a micrograph would show it."""

from typing import Any

import numpy as np
import plotly.graph_objects as go

from gltkit._checks import check_choice, check_number
from gltkit.geometry.section import polygons_of
from gltkit.geometry.tessellation import AXES
from gltkit.reading.formats import load_image
from gltkit.views import style
from gltkit.views.coloring import color_cells, flat_colors, with_keys
from gltkit.views.inputs import Data, tessellation_of, unit_of


def plot_section(
    data: Data,
    *,
    axis: str = "z",
    at: float | None = None,
    color: Any = "volume",
    log: bool = False,
    limits: tuple[float | None, float | None] | None = None,
    title: str | None = None,
    image: Any = None,
) -> go.Figure:
    """Draw the polygons in which a plane meets the cells.

    Parameters
    ----------
    data : tessellation or run
    axis : "x", "y" or "z"
        The normal of the plane.
    at : float, optional
        Its place on that axis; by default the middle of the box.
    color, log, limits
        As in `plot_cells`. The values are those of the cells in space, not of their polygons.
    title : str, optional
    image : 3D label image, optional
        The image that `fit_cells` was given, or its file. Its slice is drawn at the left, each
        grain in the colour of its cell, and the plane moves to the middle of those voxels.

    Returns
    -------
    plotly.graph_objects.Figure

    Examples
    --------
    >>> import gltkit as glt
    >>> tess = glt.tessellate([[0.25, 0.5, 0.5], [0.75, 0.5, 0.5]], periodic=False)
    >>> glt.plot_section(tess, axis="x", at=0.8).data[-1].customdata[:, 0].tolist()
    [1.0]
    """
    tess = tessellation_of(data)
    normal, box, unit = (
        AXES.index(check_choice("axis", axis, AXES)),
        tess["box"].values,
        unit_of(tess),
    )
    at = box[normal].mean() if at is None else check_number("at", at)
    if not box[normal, 0] <= at <= box[normal, 1]:
        raise ValueError(f"at must lie in the box, {box[normal].tolist()} in {axis}, not {at:g}.")
    if image is not None:
        labels, at = _slice_of(image, box, normal, at)
    coloring = color_cells(tess, color, log=log, limits=limits)
    polygons, cells = polygons_of(tess, normal, at)

    # A trace has one fill. One trace per colour, not per polygon, keeps large sections quick.
    index, colors = flat_colors(coloring)
    look = {"mode": "lines", "fill": "toself", "hoverinfo": "skip"}
    line = {"color": style.INK, "width": 1.0 if len(cells) < 500 else 0.5, "simplify": False}
    traces = []
    for level in np.unique(index[cells]):
        rings = [polygons[i] for i in np.flatnonzero(index[cells] == level)]
        x, y = np.vstack([part for ring in rings for part in (ring, ring[0], [np.nan] * 2)]).T
        traces.append(go.Scatter(x=x, y=y, fillcolor=colors[level], line=line, **look))
    # Unseen markers carry the hover labels and the colour bar.
    x, y = np.transpose([polygon.mean(axis=0) for polygon in polygons])
    marker = {"color": coloring.shades[cells], "coloraxis": "coloraxis", "opacity": 0}
    hover = {"customdata": coloring.details[cells], "hovertemplate": coloring.hover}
    traces.append(go.Scatter(x=x, y=y, mode="markers", marker=marker, name="cells", **hover))

    figure = go.Figure(
        traces, {"coloraxis": coloring.axis, "showlegend": False, "hoverdistance": -1}
    )
    for side, i in zip(("xaxis", "yaxis"), np.delete(range(3), normal), strict=True):
        figure.layout[side] = {
            "title": style.with_unit(AXES[i], unit),
            "range": box[i].tolist(),
            "constrain": "domain",
            "mirror": True,
            "showgrid": False,
        }
    figure.layout.yaxis.scaleanchor = "x"
    plane = f"section at {axis} = {style.number(at, 6)} {style.escape(unit)}".rstrip()
    count = f"{len(np.unique(cells)):,} of {tess.sizes['cell']:,} cells"
    figure = style.finish(figure, title=title, height=450, notes=[plane, count, *coloring.notes])
    # A figure as wide as its section keeps the colour bar beside it.
    wide, high = np.ptp(np.delete(box, normal, axis=0), axis=1)
    width = int(np.clip(390 * wide / high + 180, 540, 900)) + 90 * bool(coloring.keys)
    if image is not None:
        rows = tess.indexes["cell"].get_indexer(labels.ravel()).reshape(labels.shape)
        _put_beside(figure, rows, index, colors, np.delete(box, normal, axis=0))
        width = int(np.clip(720 * wide / high + 180, 700, 900))
        figure.update_layout(height=min(int(360 * high / wide) + 150, figure.layout.height))
    return with_keys(figure.update_layout(width=width), coloring)


def _slice_of(source: Any, box: np.ndarray, normal: int, at: float) -> tuple[np.ndarray, float]:
    """The layer of voxels at a place, as rows of a picture, and the place of its middle."""
    image = load_image(source)
    labels = image.labels.transpose([image.axes.index(axis) for axis in AXES])
    count, (low, high) = labels.shape[normal], box[normal]
    layer = min(int((at - low) / (high - low) * count), count - 1)
    return np.moveaxis(labels, normal, 0)[layer].T, low + (layer + 0.5) / count * (high - low)


def _put_beside(
    figure: go.Figure, rows: np.ndarray, index: np.ndarray, colors: list[str], box: np.ndarray
) -> None:
    """Draw pixels, as rows of cells or -1, at the left of a section. The two zoom together."""
    (x0, y0), (dx, dy) = box[:, 0], np.ptp(box, axis=1) / rows.shape[::-1]
    steps = [((k + end) / len(colors), c) for k, c in enumerate(colors) for end in (0, 1)]
    figure.add_heatmap(
        z=np.where(rows < 0, np.nan, index[rows] + 0.5).astype(np.float32),
        x0=x0 + dx / 2, dx=dx, y0=y0 + dy / 2, dy=dy, zmin=0, zmax=len(colors),
        colorscale=steps, showscale=False, hoverinfo="skip", name="image", xaxis="x2", yaxis="y2",
    )  # fmt: skip
    j, i = np.nonzero(rows[:, 1:] != rows[:, :-1])
    n, m = np.nonzero(rows[1:] != rows[:-1])
    x, y = np.c_[[i + 1, i + 1], [m, m + 1]], np.c_[[j, j + 1], [n + 1, n + 1]]
    x, y = (np.vstack([v, np.nan * v[0]]).T.ravel() for v in (x0 + x * dx, y0 + y * dy))
    line = {"color": style.INK, "width": 0.8}
    figure.add_scatter(x=x, y=y, mode="lines", line=line, hoverinfo="skip", xaxis="x2", yaxis="y2")
    layout = figure.layout
    across, up = layout.xaxis.to_plotly_json(), layout.yaxis.to_plotly_json()
    figure.update_layout(
        xaxis2=across | {"domain": [0, 0.48], "anchor": "y2", "matches": "x"},
        yaxis2=up | {"anchor": "x2", "scaleanchor": None, "matches": "y"},
    )
    layout.xaxis.domain, layout.yaxis.title, layout.yaxis.showticklabels = [0.52, 1], None, False
    for words, side in [("image", "2"), ("cells", "")]:
        place = {"xref": f"x{side} domain", "yref": f"y{side} domain", "x": 0.5, "y": 1}
        figure.add_annotation(text=words, showarrow=False, yanchor="bottom", **place)
    layout.margin.t += 16
