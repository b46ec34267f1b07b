"""The orientations of the cells: pole figures, and the disorientations between neighbours."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import plotly.graph_objects as go
import xarray as xr

from gltkit._checks import check_choice, check_number
from gltkit.crystals import rotations
from gltkit.crystals.components import crystal_vector
from gltkit.crystals.marks import ONLY_PHASE, orientations_of, pair_disorientations, phases_of
from gltkit.crystals.measured import weights_of
from gltkit.geometry.selection import pair_rows
from gltkit.model.histogram import Histogram
from gltkit.views import style
from gltkit.views.inputs import labeled, names_in, unpack

_POLES = {"cubic": ("100", "110", "111"), "hexagonal": ("0001", "10-10", "11-20")}
_LARGEST_ANGLE = {"cubic": 62.8, "hexagonal": 93.85}
_GRID = np.linspace(-1.025, 1.025, 83)
_MOST_PANELS = 24


def plot_pole_figure(
    data: xr.Dataset,
    poles: str | Sequence[str] | None = None,
    *,
    phase: str | None = None,
    smoothing: float = 6.0,
    title: str | None = None,
) -> go.Figure:
    """Draw where the normals of lattice planes point, by volume.

    Each panel is an equal-area projection of the upper hemisphere, with x to the right, y up and z
    in the middle. Densities are in multiples of that of a uniform texture.

    Parameters
    ----------
    data : xarray.Dataset
        A tessellation, a selection from one, or measured grains, with `orientation`.
    poles : str or list of str, optional
        Families of planes, such as "111" or "10-10". By default three of low index.
    phase : str, optional
        By default each phase has panels of its own.
    smoothing : float
        How far each pole is blurred: a standard deviation in degrees, from 2 to 45. With 0,
        each pole is a dot whose area follows its cell's volume.
    title : str, optional

    Returns
    -------
    plotly.graph_objects.Figure

    Examples
    --------
    >>> import numpy as np, gltkit as glt
    >>> tess = glt.tessellate(np.random.default_rng(1).random((200, 3)))
    >>> tess = glt.assign_orientations(tess, "gamma fibre", seed=1)
    >>> len(glt.plot_pole_figure(tess, ["100", "111"]).data)
    2
    """
    data = _with_orientations(data)
    if (smoothing := check_number("smoothing", smoothing)) and not 2 <= smoothing <= 45:
        raise ValueError(f"smoothing must be 0, or from 2 to 45 degrees, not {smoothing:g}.")
    matrices, weights = rotations.bunge_matrices(orientations_of(data)), weights_of(data)
    phases, index = phases_of(data)
    chosen = _chosen(data, phase)
    panels = [
        (lattice, index == i, pole)
        for i, lattice in enumerate(phases)
        if chosen[index == i].any()
        for pole in names_in("poles", _POLES[lattice.symmetry] if poles is None else poles)
    ]
    if len(panels) > _MOST_PANELS:
        raise ValueError(f"That makes {len(panels)} panels: choose fewer poles, or one phase.")

    figure, places = style.panel_grid(len(panels))
    for (lattice, own, pole), place in zip(panels, places, strict=True):
        normal = crystal_vector(pole := pole.strip("{}()"), lattice, plane=True, argument="poles")
        family = rotations.equivalent_directions(normal, lattice.symmetry)
        family = family[family @ np.sqrt([1, 7, 31]) > 0]  # One of each two opposites
        normals = (family @ matrices[own]).reshape(-1, 3)
        normals *= np.where(normals[:, 2:] < 0, -1, 1)
        shares = np.repeat(weights[own] / weights[own].sum() / len(family), len(family))
        if smoothing:
            trace = _density_trace(normals, shares, np.radians(smoothing))
        else:
            trace = _dot_trace(normals, shares, np.repeat(data["cell"].values[own], len(family)))
        figure.add_trace(trace, **place)
        words = "{" + style.escape(pole).replace("-", "−") + "}"
        name = "" if lattice.name == ONLY_PHASE else f" {style.escape(lattice.name)}"
        _frame(figure, place, words + name, mask=bool(smoothing))
    if smoothing:
        top = max(2.0, *(float(trace.z.max()) for trace in figure.data))
        bar = {"title": {"text": "multiples of uniform"}, "lenmode": "pixels", "len": 220}
        figure.layout.coloraxis = {"colorscale": style.SCALE, "cmin": 0, "cmax": top}
        figure.layout.coloraxis.colorbar = bar
    figure.layout.showlegend = False
    notes = [f"{chosen.sum():,} cell{'s' * int(chosen.sum() > 1)}, by volume", "equal area"]
    figure = style.finish(figure, title=title, height=250 * places[-1]["row"], notes=notes)
    return figure.update_layout(width=120 + 250 * max(place["col"] for place in places))


def plot_disorientations(
    data: xr.Dataset | Mapping[Any, xr.Dataset],
    *,
    target: Histogram | None = None,
    by_area: bool | None = None,
    phase: str | None = None,
    title: str | None = None,
    colors: Mapping[Any, str] | None = None,
) -> go.Figure:
    """Draw the angles between neighbouring crystals, beside the curve of random ones.

    For cubic crystals that curve is Mackenzie's. Pairs of different symmetries are left out.

    Parameters
    ----------
    data : xarray.Dataset, or a dict of label -> Dataset
        A tessellation, a selection from one, or measured grains, with `orientation`.
    target : Histogram, optional
        In degrees. Its bins are used, and the discrepancy from it is given.
    by_area : bool, optional
        Weigh each pair by the area of its face, or in a section by the length of its boundary.
        That is the default if `data` holds a section, since a plane meets large faces more often.
    phase : str, optional
        Count only the pairs within this phase.
    title : str, optional
    colors : dict of label -> colour, optional
        Pass one dict to several figures, and each label keeps its colour in all of them.

    Returns
    -------
    plotly.graph_objects.Figure

    Examples
    --------
    >>> import numpy as np, gltkit as glt
    >>> tess = glt.tessellate(np.random.default_rng(1).random((200, 3)))
    >>> figure = glt.plot_disorientations(glt.assign_orientations(tess, seed=1))
    >>> figure.data[-1].name
    'random (Mackenzie)'
    """
    if target is not None and not isinstance(target, Histogram):
        raise ValueError(f"target must be a Histogram in degrees, not {type(target).__name__}.")
    items = {key: _with_orientations(item) for key, item in labeled(data, "data", "result").items()}
    if by_area is None:
        by_area = any("boundary_length" in item for item in items.values())
    samples = {label: _boundaries(item, phase, by_area) for label, item in items.items()}
    # Of the first sample's pairs, the share that each symmetry has
    _, weights, lattice = next(iter(samples.values()))
    mixture = {str(name): weights[lattice == name].sum() for name in np.unique(lattice)}
    top = max(_LARGEST_ANGLE[name] for *_, names in samples.values() for name in set(names))
    edges = np.arange(0, top + 2.5, 2.5) if target is None else target.edges

    figure, notes, inks = go.Figure(), [], style.series_colors(samples, colors)
    if target is not None:
        figure.add_trace(_bars(edges, target.frequencies, "target", style.GREY))
    for label, (angles, weights, _) in samples.items():
        shares, color = np.histogram(angles, edges, weights=weights)[0], inks[label]
        alone = target is None and len(samples) == 1
        figure.add_trace((_bars if alone else _outline)(edges, shares, style.escape(label), color))
        words = f"{len(angles):,} pairs, mean {angles @ weights:.1f}°"
        if target is not None:
            miss = np.abs(shares - target.frequencies).sum() + max(1 - shares.sum(), 0.0)
            words += f", discrepancy {miss:.3f}"
        notes.append(words if len(samples) == 1 else f"<span style='color:{color}'>{words}</span>")
    fine = np.linspace(0, top, 190)
    below = sum(share * rotations.random_share_below(fine, name) for name, share in mixture.items())
    figure.add_scatter(
        x=np.r_[0, (fine[1:] + fine[:-1]) / 2, top],
        y=np.pad(np.diff(below) / np.diff(fine), 1),
        name="random (Mackenzie)" if set(mixture) == {"cubic"} else "random",
        mode="lines",
        line={"color": style.INK, "width": 1.8, "dash": "dot"},
        hoverinfo="skip",
    )
    counted = "boundary area" if by_area else "pairs"
    figure.update_xaxes(title="disorientation (degrees)", showgrid=False, range=[0, top + 2.5])
    figure.update_yaxes(title=f"share of {counted} per degree", tickformat=".3~p")
    figure.update_layout(showlegend=True, yaxis_rangemode="tozero")
    return style.finish(figure, title=title, height=340, notes=notes)


def _with_orientations(data: Any) -> xr.Dataset:
    data = unpack(data)[0]
    if "orientation" in data:  # A measured grain may have none.
        known = data["orientation"].notnull().any(set(data["orientation"].dims) - {"cell"})
        data = data if known.all() else unpack(data.sel(cell=known))[0]
    if not data.sizes.get("cell"):
        raise ValueError("data holds no cells with an orientation.")
    return data


def _chosen(data: xr.Dataset, phase: str | None) -> np.ndarray:
    phases, index = phases_of(data)
    names = [lattice.name for lattice in phases]
    if phase is None:
        return np.ones(len(index), bool)
    return index == names.index(check_choice("phase", phase, names))


def _projected(normals: np.ndarray) -> np.ndarray:
    return normals[:, :2] / np.sqrt(1 + normals[:, 2:])


def _density_trace(normals: np.ndarray, shares: np.ndarray, width: float) -> go.Heatmap:
    """The sum of a von Mises-Fisher kernel around each pole and its opposite."""
    # Poles in one tile of the grid are merged, so that the work does not grow with their number.
    tile = np.searchsorted(_GRID, _projected(normals)) @ [len(_GRID), 1]
    merged = np.column_stack([np.bincount(tile, shares * part) for part in normals.T])
    weights = np.bincount(tile, shares)
    merged, weights = merged[weights > 0], weights[weights > 0]
    merged = (merged / np.linalg.norm(merged, axis=1, keepdims=True)).astype(np.float32)
    sharpness, rows = np.float32(width**-2), []
    for y in _GRID:
        squares = np.minimum(_GRID**2 + y**2, 2)
        stretch = np.sqrt(2 - squares)
        points = np.column_stack([_GRID * stretch, y * stretch, 1 - squares]).astype(np.float32)
        exponents = sharpness * (np.abs(points @ merged.T) - 1)
        rows.append(np.exp(exponents.clip(-30)) @ weights)
    return go.Heatmap(
        x=_GRID,
        y=_GRID,
        z=(np.array(rows) * sharpness / -np.expm1(-sharpness)).astype(np.float32),
        zsmooth="best",
        coloraxis="coloraxis",
        hovertemplate="%{z:.2f} × uniform<extra></extra>",
    )


def _dot_trace(normals: np.ndarray, shares: np.ndarray, labels: np.ndarray) -> go.Scatter:
    x, y = _projected(normals).T
    marker = {"size": np.clip(130 * np.sqrt(shares), 1, 14), "color": style.PALETTE[0]}
    marker |= {"opacity": 0.6, "line": {"width": 0}}
    hover = {"customdata": labels, "hovertemplate": "cell %{customdata}<extra></extra>"}
    return go.Scatter(x=x, y=y, mode="markers", marker=marker, **hover)


def _frame(figure: go.Figure, place: dict[str, Any], heading: str, *, mask: bool) -> None:
    """The circle of a pole figure, its axes' names and its heading."""
    hidden = {"visible": False, "range": [-1.2, 1.2], "constrain": "domain"}
    figure.update_xaxes(**hidden, **place)
    figure.update_yaxes(**hidden, scaleanchor=figure.data[-1].xaxis, **place)
    turn = np.linspace(0, 2 * np.pi, 121)
    circle = "L".join(f"{x:.4f},{y:.4f}" for x, y in zip(np.cos(turn), np.sin(turn), strict=True))
    if mask:
        outside = f"M{circle}L1.2,0L1.2,-1.2L-1.2,-1.2L-1.2,1.2L1.2,1.2L1.2,0Z"
        figure.add_shape(
            type="path", path=outside, fillcolor="white", line_width=0, opacity=1, **place
        )
    rim = {"line": {"color": style.INK, "width": 1}, "opacity": 1}
    figure.add_shape(type="circle", x0=-1, y0=-1, x1=1, y1=1, **rim, **place)
    for text, x, y in [("x", 1.1, 0), ("y", 0, 1.12)]:
        figure.add_annotation(text=text, x=x, y=y, showarrow=False, font_color=style.MUTED, **place)
    style.head_panel(figure, place, heading)


def _boundaries(data: xr.Dataset, phase: str | None, by_area: bool) -> tuple[np.ndarray, ...]:
    """The angle, the share and the symmetry of each pair that counts."""
    orientations_of(data)
    area = "boundary_length" if "boundary_length" in data else "face_area"  # As in a section
    if missing := sorted({"pair_cells", *[area] * bool(by_area)} - set(data.variables)):
        raise ValueError(f"data holds no {missing[0]}, which its disorientations need.")
    angles, pairs, (phases, index) = pair_disorientations(data), pair_rows(data), phases_of(data)
    kept = _chosen(data, phase)[pairs].all(axis=1) & ~np.isnan(angles)
    if not kept.any():
        raise ValueError("data holds no such pair of neighbours with the same symmetry.")
    weights = data[area].values[kept] if by_area else np.ones(kept.sum())
    lattice = np.array([one.symmetry for one in phases])[index[pairs[kept, 0]]]
    return angles[kept], weights / weights.sum(), lattice


def _bars(edges: np.ndarray, shares: np.ndarray, name: str, color: str) -> go.Bar:
    return go.Bar(
        x=(edges[1:] + edges[:-1]) / 2,
        y=shares / np.diff(edges),
        width=np.diff(edges),
        name=name,
        marker={"color": color, "line": {"color": "white", "width": 0.5}},
        customdata=np.column_stack([edges[:-1], edges[1:], shares]),
        hovertemplate="%{customdata[0]:g}° to %{customdata[1]:g}°: %{customdata[2]:.3~p}",
    )


def _outline(edges: np.ndarray, shares: np.ndarray, name: str, color: str) -> go.Scatter:
    heights = np.pad(np.repeat(shares / np.diff(edges), 2), 1)
    line = {"color": color, "width": 1.8}
    return go.Scatter(x=np.repeat(edges, 2), y=heights, name=name, mode="lines", line=line)
