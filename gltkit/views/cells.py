"""The cells in three dimensions."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import plotly.graph_objects as go
import xarray as xr
from numpy.typing import ArrayLike

from gltkit._checks import check_choice, check_count, check_number
from gltkit.geometry.box import sides_of, volume_of
from gltkit.geometry.tessellation import AXES
from gltkit.views import ipf, mesh, style
from gltkit.views.coloring import Coloring, cell_values, color_cells, with_keys
from gltkit.views.inputs import Data, check_range, rows_of, tessellation_of, unit_of

MAX_FACES = 40_000
_EYE = np.array([1.85, 1.45, 1.1])
_LIGHT = {
    # Without zero epsilons Plotly drops the normals of small triangles, which then turn dark.
    "lighting": {
        "ambient": 0.66,
        "diffuse": 0.5,
        "specular": 0.04,
        "fresnel": 0.0,
        "facenormalsepsilon": 0,
        "vertexnormalsepsilon": 0,
    },
    "lightposition": {"x": -5e4, "y": 1e5, "z": -6e4},
}


def plot_cells(
    data: Data,
    *,
    color: Any = "volume",
    log: bool = False,
    limits: tuple[float | None, float | None] | None = None,
    cut: Mapping[str, Any] | None = None,
    where: Mapping[str, tuple[float | None, float | None] | str] | None = None,
    cells: ArrayLike | None = None,
    whole: bool = False,
    around: ArrayLike | None = None,
    explode: float = 0.0,
    generators: bool = False,
    opacity: float | None = None,
    max_faces: int = MAX_FACES,
    title: str | None = None,
) -> go.Figure:
    """Draw the cells in 3D.

    Parameters
    ----------
    data : tessellation or run
    color : str, array, dict or None
        A characteristic (those of pairs and edges are averaged over each cell); one value per
        cell; or a dict of label -> value, which leaves the other cells grey. Values are numbers,
        booleans or up to eight classes. None only tells the cells apart. "phase" gives each phase
        a colour, and "orientation" the inverse-pole-figure colours along z, with their key;
        "ipf_x" and "ipf_y" give those along x and y.
    log : bool
        Use a logarithmic colour scale.
    limits : (low, high), optional
        The ends of the colour scale.
    cut : dict, optional
        Cutting planes: ``{"z": 40}`` keeps what lies below z = 40, ``{"z": (30, 40)}`` a slab.
    where : dict, optional
        Keep the cells with values in a range: ``{"volume": (100, None)}``. Both ends count.
        Or keep those of one class: ``{"phase": "ferrite"}``.
    cells : integers, optional
        Keep the cells with these labels.
    whole : bool
        Draw each cell whole, around its generator, and not cut to the box. `cut` then keeps the
        cells whose barycenters lie on its side.
    around : (3,) point, optional
        Draw whole cells, each at its periodic image nearest to this point, and zoom in on them.
        Neighbours across a side of the box then stay together.
    explode : float
        Part the cells by gaps of this many times their size; try 0.3.
    generators : bool
        Draw the generators as spheres of their radii. Very small ones become dots.
    opacity : float, optional
        Of the cells, from 0 (edges only) to 1. By default 1, or 0.12 with `generators`.
    max_faces : int
        Only faces that can be seen are drawn. If there are more than this, the figure shows the
        outer layer of cells or else those in the middle, and says so.
    title : str, optional

    Returns
    -------
    plotly.graph_objects.Figure

    Examples
    --------
    >>> import numpy as np, gltkit as glt
    >>> tess = glt.tessellate(np.random.default_rng(1).random((200, 3)))
    >>> figure = glt.plot_cells(tess, color="n_faces", cut={"z": 0.5})
    >>> float(figure.data[0].z.max())
    0.5
    """
    tess = tessellation_of(data)
    box, radii = tess["box"].values, tess["radius"].values
    coloring = color_cells(tess, color, log=log, limits=limits)
    window, shown = _window(box, cut), _selection(tess, where, cells)
    scale, opacity = _checked_look(
        explode, (0.12 if generators else 1) if opacity is None else opacity
    )
    max_faces = check_count("max_faces", max_faces)
    origins, whole = _origins(tess, around), whole or around is not None
    centers = tess["barycenter"].values + origins - tess["position"].values
    faces = mesh.faces_of(tess, None if whole else window, origins if whole else None)
    if whole:
        moved = window != box  # Whole cells reach beyond the sides of the box that were not cut.
        beyond = (centers < window[:, 0]) & moved[:, 0] | (centers > window[:, 1]) & moved[:, 1]
        shown &= ~beyond.any(axis=1)
    shown &= np.bincount(faces.cell, minlength=len(shown)) > 0

    inner = scale < 1 or opacity < 1
    part, caveat = _affordable(faces, shown, centers, max_faces, inner=inner, solid=opacity == 1)
    drawn = mesh.visible(faces, part, inner=inner)
    zoomed = (around is not None or bool(caveat)) and part.any()
    frame = _bounds(faces.points[part[faces.point_cell]]) if zoomed else box
    spacing = (volume_of(box) / len(shown)) ** (1 / 3)
    lift = min(0.0012 * float(np.linalg.norm(sides_of(frame))), 0.03 * spacing)
    solid, lines = mesh.surface(faces, drawn, scale=scale, lift=lift)

    traces = mesh_traces(solid, coloring, name="cells", opacity=opacity, visible=opacity > 0)
    width = float(np.clip(16 * spacing / sides_of(frame).max(), 1.0, 2.5 if opacity == 1 else 1.5))
    traces.append(
        line_trace(
            lines, name="edges", width=width, color=style.INK if opacity == 1 else style.MUTED
        )
    )
    extent = [frame.T, solid.points]
    if generators:
        balls = mesh.spheres(
            origins, scale * np.maximum(radii, 0.05 * spacing), np.flatnonzero(part)
        )
        traces += mesh_traces(balls, coloring, name="generators", flatshading=False)
        extent.append(balls.points)
    if not zoomed:
        traces.append(line_trace(mesh.box_edges(box), name="box", width=1.5, color=style.MUTED))
    scene = scene_layout(_bounds(np.concatenate(extent)), unit_of(tess))
    figure = go.Figure(traces, {"scene": scene, "coloraxis": coloring.axis, "showlegend": False})
    notes = [_count(shown), *caveat, *coloring.notes]
    return with_keys(style.finish(figure, title=title, height=470, notes=notes), coloring)


def mesh_traces(solid: mesh.Mesh, coloring: Coloring, **options: Any) -> list[go.Mesh3d]:
    """A mesh on the figure's colour axis, and a grey one if some cells have no value."""
    shades = coloring.shades[solid.cell]
    blank = np.isnan(shades)[solid.triangles[:, 0]]
    # Shades beyond the scale are clipped here, so that single precision can hold them.
    shades = np.nan_to_num(shades).clip(coloring.axis["cmin"], coloring.axis["cmax"])
    common = _LIGHT | {"flatshading": True, "hovertemplate": coloring.hover} | options
    common |= _columns("xyz", solid.points) | {"customdata": coloring.details[solid.cell]}
    paint = {"intensity": shades.astype(coloring.details.dtype), "coloraxis": "coloraxis"}
    if coloring.rgb is not None:
        paint = {"vertexcolor": ipf.as_text(coloring.rgb)[solid.cell]}
    traces = [go.Mesh3d(**common, **_columns("ijk", solid.triangles[~blank]), **paint)]
    if blank.any():
        grey = _columns("ijk", solid.triangles[blank])
        traces.append(go.Mesh3d(**common, **grey, color=style.GREY))
    return traces


def line_trace(lines: np.ndarray, *, name: str, **line: Any) -> go.Scatter3d:
    return go.Scatter3d(
        **_columns("xyz", lines), mode="lines", line=line, name=name, hoverinfo="skip"
    )


def scene_layout(bounds: np.ndarray, unit: str) -> dict[str, Any]:
    """Axes in true proportion around these bounds, and a camera that sees all of them."""
    margin = 0.01 * sides_of(bounds).max()
    bounds = bounds + np.array([-margin, margin])
    # With the diagonal of the unit cube, any box fits the camera's view however it is turned.
    aspect = np.sqrt(3) * sides_of(bounds) / np.linalg.norm(sides_of(bounds))
    scene: dict[str, Any] = {
        "aspectmode": "manual",
        "aspectratio": dict(zip(AXES, aspect, strict=True)),
        "camera": {"eye": dict(zip(AXES, _EYE, strict=True)), "center": {"z": -0.1}},
    }
    for name, ends, length in zip(AXES, bounds, aspect, strict=True):
        scene[f"{name}axis"] = {
            "title": {"text": style.with_unit(name, unit), "font": {"size": 13}},
            "range": ends.tolist(),
            "nticks": int(3 + 4 * length),
            "tickfont": {"size": 11, "color": style.MUTED},
            "exponentformat": "power",
            "gridcolor": style.GRID,
            "showspikes": False,
            "zeroline": False,
        }
    return scene


def _columns(names: str, rows: np.ndarray) -> dict[str, Any]:
    return dict(zip(names, np.ascontiguousarray(rows.T), strict=True))


def _bounds(points: np.ndarray) -> np.ndarray:
    return np.column_stack([points.min(axis=0), points.max(axis=0)])


def _count(shown: np.ndarray) -> str:
    total = f"{len(shown):,} cell{'s' * (len(shown) > 1)}"
    return total if shown.all() else f"{shown.sum():,} of {total}"


def _checked_look(explode: float, opacity: float) -> tuple[float, float]:
    """The factor by which cells shrink, and their opacity."""
    explode, opacity = check_number("explode", explode), check_number("opacity", opacity)
    if explode < 0:
        raise ValueError(f"explode must be 0 or more, not {explode:g}.")
    if not 0 <= opacity <= 1:
        raise ValueError(f"opacity must lie between 0 and 1, not {opacity:g}.")
    return 1 / (1 + explode), opacity


def _window(box: np.ndarray, cut: Any) -> np.ndarray:
    if cut is not None and not isinstance(cut, Mapping):
        raise ValueError(f"cut must be a dict such as {{'z': 0.5}}, not {cut!r}.")
    window = box.copy()
    for name, value in (cut or {}).items():
        axis = AXES.index(check_choice("cut: the axis", name, AXES))
        ends = check_range("cut", value if np.ndim(value) else (None, value))
        window[axis] = np.clip(ends, *box[axis])
        if sides_of(window)[axis] < 1e-6 * sides_of(box).max():
            raise ValueError(
                f"cut leaves nothing of the box, which spans {box[axis].tolist()} in {name}."
            )
    return window


def _selection(tess: xr.Dataset, where: Any, cells: Any) -> np.ndarray:
    if where is not None and not isinstance(where, Mapping):
        raise ValueError("where must be a dict such as {'volume': (100, None)}.")
    shown = np.ones(tess.sizes["cell"], bool)
    if cells is not None:
        shown = np.isin(np.arange(len(shown)), rows_of(tess, cells))
    for name, ends in (where or {}).items():
        values = cell_values(tess, name, "where")[0]
        if isinstance(ends, str) and values.dtype.kind in "OUT":
            shown &= values == check_choice(f"where: {name}", ends, sorted({*map(str, values)}))
            continue
        low, high = check_range("where", ends)
        if values.dtype.kind not in "biuf":
            raise ValueError(f"where: {name!r} does not hold numbers.")
        shown &= (values >= low) & (values <= high)
    return shown


def _origins(tess: xr.Dataset, around: Any) -> np.ndarray:
    position = tess["position"].values
    if around is None:
        return position
    if np.shape(around) != (3,):
        raise ValueError(f"around must be a point, three numbers, not {around!r}.")
    point = np.array([check_number("around", value) for value in around])
    if not tess.attrs["periodic"]:
        return position
    return mesh.nearest_images(position, point, tess["box"].values)


def _affordable(
    faces: mesh.Faces,
    shown: np.ndarray,
    centers: np.ndarray,
    most: int,
    *,
    inner: bool,
    solid: bool,
) -> tuple[np.ndarray, list[str]]:
    """As many of the shown cells as `most` faces allow, and a note if that is not all."""

    def load(part: np.ndarray) -> int:
        return int(mesh.visible(faces, part, inner=inner).sum())

    if load(shown) <= most or shown.sum() == 1:
        return shown, []
    part = np.bincount(faces.cell[mesh.visible(faces, shown)], minlength=len(shown)) > 0
    if solid and load(part) <= most:
        return part, [f"showing only the {part.sum():,} outer ones"]
    rows, part = np.flatnonzero(shown), shown
    rows = rows[np.argsort(np.abs(centers[rows] - centers[rows].mean(axis=0)).max(axis=1))]
    while load(part) > most and len(rows) > 1:
        rows = rows[: max(int(0.98 * len(rows) * most / load(part)), 1)]
        part = np.bincount(rows, minlength=len(shown)) > 0
    return part, [f"showing only the {len(rows):,} in the middle"]
