"""A planar section, as a micrograph would show it."""

from typing import Any

import numpy as np
import plotly.graph_objects as go

from gltkit._checks import check_choice, check_number
from gltkit.geometry.tessellation import AXES
from gltkit.views import mesh, style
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
    coloring = color_cells(tess, color, log=log, limits=limits)
    polygons, cells = mesh.section(tess, normal, at)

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
    figure = style.finish(figure, title=title, height=520, notes=[plane, count, *coloring.notes])
    # A figure as wide as its section keeps the colour bar beside it.
    wide, high = np.ptp(np.delete(box, normal, axis=0), axis=1)
    width = int(np.clip(460 * wide / high + 180, 540, 900)) + 90 * bool(coloring.keys)
    return with_keys(figure.update_layout(width=width), coloring)
