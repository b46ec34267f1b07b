"""The cells in which two tessellations differ, as a table and side by side in 3D."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
import plotly.graph_objects as go
import xarray as xr

from gltkit.geometry.box import sides_of, volume_of
from gltkit.views import mesh, style
from gltkit.views.cells import line_trace, mesh_traces, scene_layout
from gltkit.views.coloring import color_cells
from gltkit.views.inputs import unit_of

_HEIGHT = 400
_BREAKS = "breaks the hard core"
# The cells that matter most are solid, and are seen through the rest.
_LOOKS = {
    "the generator's own cell": (style.PALETTE[1], 1.0),
    _BREAKS: (style.PALETTE[7], 1.0),
    "loses its cell": (style.PALETTE[3], 1.0),
    "grows": (style.PALETTE[2], 0.14),
    "shrinks": (style.PALETTE[0], 0.14),
}


def changed_cells(before: xr.Dataset, proposed: xr.Dataset) -> pd.DataFrame:
    """One row per label whose cell appears, vanishes, grows or shrinks."""
    columns = {
        f"{name}_{when}": tess[name].to_series()
        for name in ("volume", "n_faces")
        for when, tess in [("before", before), ("proposed", proposed)]
    }
    table = pd.DataFrame(columns).fillna(0).sort_index()
    old, new = table["volume_before"], table["volume_proposed"]
    words = np.select([old == 0, new == 0, new > old], ["appears", "vanishes", "grows"], "shrinks")
    table.insert(0, "change", words)
    table = table.astype({"n_faces_before": int, "n_faces_proposed": int})
    reshaped = table["n_faces_before"] != table["n_faces_proposed"]
    return table[reshaped | ~np.isclose(old, new, rtol=1e-10, atol=0)]


def plot_change(
    before: xr.Dataset,
    proposed: xr.Dataset,
    cell: int | None,
    *,
    breaking: Sequence[int],
    title: str,
    notes: Sequence[str],
) -> go.Figure:
    """Draw the cells that change when the generator with the label `cell` comes, goes or moves.

    The cells in `breaking` are marked where they break the hard core: as proposed.
    """
    roles = changed_cells(before, proposed)["change"].replace("vanishes", "loses its cell")
    if roles.empty:
        return style.blank("No cell changes", _HEIGHT + 40, title=title, notes=notes)
    roles[roles.index == cell] = "the generator's own cell"
    middle = next(
        tess["barycenter"].sel(cell=label).values
        for label in (cell, *roles.index)
        for tess in (before, proposed)
        if label in tess.indexes["cell"]
    )
    traces, points = [], []
    marked = roles.mask(roles.index.isin(breaking), _BREAKS)
    for scene, tess, parts in [("scene", before, roles), ("scene2", proposed, marked)]:
        for trace in _traces(tess, parts, middle) if tess.sizes["cell"] else []:
            traces.append(trace.update(scene=scene))
            points.append(np.column_stack([trace.x, trace.y, trace.z]))
    every = np.concatenate(points)
    bounds = np.column_stack([np.nanmin(every, axis=0), np.nanmax(every, axis=0)]).astype(float)
    # Meshes make poor legend entries, and translucent ones invisible.
    traces += [
        go.Scatter3d(x=[None], y=[None], z=[None], mode="markers", name=role, marker_color=color)
        for role, (color, _) in _LOOKS.items()
        if role in {trace.name for trace in traces}
    ]
    figure = go.Figure(traces, {"showlegend": False})
    far = 1.0 if before.attrs["periodic"] else 1.3  # Cells at walls reach the bounds' corners.
    for index, (name, words) in enumerate([("scene", "before"), ("scene2", "proposed")]):
        scene_look = scene_layout(bounds, unit_of(before))
        for axis in "xyz":
            scene_look[f"{axis}axis"]["visible"] = False
        scene_look["camera"] = {"eye": {"x": 1.3 * far, "y": far, "z": 0.75 * far}}
        figure.layout[name] = scene_look | {"domain": {"x": [index / 2, (index + 1) / 2]}}
        place = {"x": 0.25 + index / 2, "y": 1, "xref": "paper", "yref": "paper"}
        anchors = {"xanchor": "center", "yanchor": "bottom"}
        figure.add_annotation(text=f"<b>{words}</b>", showarrow=False, **place, **anchors)
    style.finish(figure, title=title, height=_HEIGHT, notes=notes)
    legend = {"x": 0.5, "xanchor": "center", "y": 0, "yanchor": "top", "itemclick": False}
    return figure.update_layout(showlegend=True, legend=legend, margin={"t": 92, "b": 36})


def _traces(tess: xr.Dataset, roles: pd.Series, middle: np.ndarray) -> list[Any]:
    box, position, barycenter = (tess[name].values for name in ("box", "position", "barycenter"))
    origins = position
    if tess.attrs["periodic"]:
        origins = position + mesh.nearest_images(barycenter, middle, box) - barycenter
    faces, coloring = mesh.faces_of(tess, None, origins), color_cells(tess, None)
    lift = 0.004 * min((volume_of(box) / len(position)) ** (1 / 3), sides_of(box).min())
    traces: list[Any] = []
    for role, (color, opacity) in _LOOKS.items():
        shown = np.isin(tess["cell"].values, roles.index[roles == role])
        if shown.any():
            drawn = mesh.visible(faces, shown, inner=opacity == 1)
            solid, lines = mesh.surface(faces, drawn, lift=lift)
            (body,) = mesh_traces(solid, coloring, name=role, opacity=opacity)
            ink = {"color": style.INK, "width": 3} if opacity == 1 else {"color": color, "width": 1}
            edges = line_trace(lines, name="edges", **ink).update(showlegend=False)
            traces += [body.update(intensity=None, coloraxis=None, color=color), edges]
    return traces
