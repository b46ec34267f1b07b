"""The outcome of a parameter study: mean and spread over its replicates."""

import math
from typing import Any

import numpy as np
import plotly.graph_objects as go
import xarray as xr

from gltkit._checks import check_choice
from gltkit.views import style
from gltkit.views.coloring import color_numbers
from gltkit.views.inputs import unit_of
from gltkit.views.trace import variable_title

_MAX_WRITTEN = 12  # Along a longer side the tiles are too small for text.


def plot_study(
    study: xr.Dataset | xr.DataArray,
    variable: str | None = None,
    *,
    log: bool = False,
    title: str | None = None,
) -> go.Figure:
    """Draw a variable's mean and standard deviation over the replicates of a study.

    Two parameters give a heat map, with the first down its rows as in a table. One gives a line
    with error bars. Failed runs, which hold NaN, are left out and counted.

    Parameters
    ----------
    study : xarray.Dataset or xarray.DataArray
        With one dimension per parameter, and perhaps `replicate`.
    variable : str, optional
        Needed if `study` holds several.
    log : bool
        Use a logarithmic scale for the variable.
    title : str, optional

    Returns
    -------
    plotly.graph_objects.Figure

    Examples
    --------
    >>> import gltkit as glt, xarray as xr
    >>> counts = xr.DataArray([[10, 12], [20, 26]], {"theta": [1, 10], "replicate": [0, 1]})
    >>> glt.plot_study(counts).data[0].y.tolist()
    [11.0, 23.0]
    """
    values = _values(study, variable)
    name = variable_title(str(values.name or "value"), unit_of(study))
    runs = values.values.astype(float)
    done = np.isfinite(runs)
    count, replicates = done.sum(axis=-1), runs.shape[-1]
    with np.errstate(invalid="ignore", divide="ignore"):
        mean = runs.sum(axis=-1, where=done) / count
        squares = ((runs - mean[..., None]) ** 2).sum(axis=-1, where=done)
        sd = np.where(count > 1, np.sqrt(squares / (count - 1)), np.nan)
    if log and (mean <= 0).any():
        raise ValueError("log=True needs means above 0.")
    texts = [
        _summary(*cell, replicates) for cell in zip(mean.flat, sd.flat, count.flat, strict=True)
    ]
    text = np.reshape(texts, mean.shape)
    axes = [values[dim] for dim in values.dims[:-1]]
    if len(axes) == 1:
        figure, height = _line(axes[0], mean, sd, text, name, log), 360
    else:
        figure = _heat_map(axes[0], axes[1], mean, text, name, log)
        height = int(np.clip(80 + 66 * len(mean), 280, 500))
    notes = [f"mean ± standard deviation of {replicates} replicates"] * (replicates > 1)
    notes += [f"{(~done).sum():,} of {done.size:,} runs failed"] * (not done.all())
    return style.finish(figure, title=title, height=height, notes=notes)


def _values(study: object, variable: str | None) -> xr.DataArray:
    """The variable, with one or two parameters and then `replicate` as its dimensions."""
    if isinstance(study, xr.Dataset):
        names = [str(name) for name in study.data_vars]
        only = names[0] if variable is None and len(names) == 1 else variable
        study = study[check_choice("variable", only, names)]
    if not isinstance(study, xr.DataArray):
        raise ValueError(f"study must be a Dataset or a DataArray, not {type(study).__name__}.")
    if study.dtype.kind not in "biuf" or not study.size:
        raise ValueError(f"variable {study.name!r} of study must hold numbers.")
    if "replicate" not in study.dims:
        study = study.expand_dims("replicate")
    parameters = [dim for dim in study.dims if dim != "replicate"]
    varied = [dim for dim in parameters if study.sizes[dim] > 1] or parameters[:1]
    if not varied:
        raise ValueError("study must have a dimension for at least one parameter.")
    if len(varied) > 2:
        choice = {str(dim): study[dim].values.tolist()[0] for dim in varied[2:]}
        raise ValueError(
            f"study varies {len(varied)} parameters and a figure shows two. Fix the others with "
            f".sel, as in study.sel({choice})."
        )
    fixed = [dim for dim in parameters if dim not in varied]
    return study.squeeze(fixed).transpose(*varied, "replicate")


def _summary(mean: float, sd: float, count: int, replicates: int) -> str:
    if not count:
        return "failed"
    # The mean gets the digits that its spread can support.
    digits = 4
    if sd > 0 and mean:
        digits = math.floor(math.log10(abs(mean))) - math.floor(math.log10(sd)) + 2
    lines = [f"<b>{style.number(mean, int(np.clip(digits, 2, 6)))}</b>"]
    lines += [f"± {style.number(sd, 2)}"] * bool(count > 1)
    lines += [f"({count} of {replicates})"] * bool(count < replicates)
    return "<br>".join(lines)


def _levels(parameter: xr.DataArray) -> list[str]:
    return [
        style.number(level, 6) if type(level) in (int, float) else style.escape(level)
        for level in parameter.values.tolist()
    ]


def _axis(parameter: xr.DataArray, places: np.ndarray) -> dict[str, Any]:
    step = math.ceil(len(places) / 15)
    ticks = {"tickvals": places[::step], "ticktext": _levels(parameter)[::step]}
    return {"title": style.escape(parameter.name), "showgrid": False, **ticks}


def _line(
    parameter: xr.DataArray,
    mean: np.ndarray,
    sd: np.ndarray,
    text: np.ndarray,
    name: str,
    log: bool,
) -> go.Figure:
    levels, kind = parameter.values, "linear"
    numeric = levels.dtype.kind in "iuf" and np.isfinite(levels).all()
    order = np.argsort(levels) if numeric else np.arange(len(levels))
    places = np.arange(len(levels))
    if numeric and levels.min() > 0 and levels.max() >= 50 * levels.min():
        places, kind = levels[order], "log"
    # Levels such as 0, 1, 10, 100 suit neither scale, and are spaced evenly.
    elif numeric and (np.diff(levels[order]) >= np.ptp(levels) / (5 * len(levels))).all():
        places = levels[order]
    heads = [f"{style.escape(parameter.name)} = {level}" for level in _levels(parameter[order])]
    line = go.Scatter(
        x=places,
        y=mean[order],
        error_y={"array": sd[order], "thickness": 1.5, "width": 5},
        mode="lines+markers",
        line={"color": style.PALETTE[0], "dash": "solid" if numeric else "dot"},
        marker={"size": 9},
        hovertext=[f"{head}<br>{cell}" for head, cell in zip(heads, text[order], strict=True)],
        hoverinfo="text",
    )
    xaxis = _axis(parameter[order], places) | {"type": kind}
    yaxis: dict[str, Any] = {"title": name, "type": "log" if log else "linear"}
    reach = np.r_[mean, mean - sd, mean + sd]
    if log and len(reach := np.log10(reach[reach > 0])) and np.ptp(reach) > 1e-6:
        ticks, words = style.round_ticks(reach.min(), reach.max(), log=True)
        yaxis |= {"tickvals": 10**ticks, "ticktext": words}
    return go.Figure(line, {"xaxis": xaxis, "yaxis": yaxis})


def _heat_map(
    rows: xr.DataArray,
    columns: xr.DataArray,
    mean: np.ndarray,
    text: np.ndarray,
    name: str,
    log: bool,
) -> go.Figure:
    shades, coloraxis, _ = color_numbers(mean, name, log=log)
    coloraxis["colorbar"]["len"] = 1
    down, across = (
        [f"{style.escape(axis.name)} = {level}<br>" for level in _levels(axis)]
        for axis in (rows, columns)
    )
    tiles = go.Heatmap(
        z=shades,
        coloraxis="coloraxis",
        text=text.tolist(),
        texttemplate="%{text}" if max(mean.shape) <= _MAX_WRITTEN else None,
        textfont={"size": 13 if max(mean.shape) <= 8 else 11},
        hovertext=np.char.add(np.char.add(np.array(down)[:, None], across), text).tolist(),
        hoverinfo="text",
        xgap=2,
        ygap=2,
    )
    bare = {"showline": False, "ticks": "", "ticklabelstandoff": 6}
    xaxis, yaxis = (_axis(axis, np.arange(len(axis))) | bare for axis in (columns, rows))
    layout = {"xaxis": xaxis, "yaxis": yaxis | {"autorange": "reversed"}, "coloraxis": coloraxis}
    return go.Figure(tiles, layout | {"width": int(np.clip(240 + 100 * len(columns), 540, 960))})
