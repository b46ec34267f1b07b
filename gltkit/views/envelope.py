"""An envelope test: each curve of the sample against the band of the model."""

import numpy as np
import plotly.graph_objects as go
import xarray as xr

from gltkit.geometry.characteristics import CHARACTERISTICS
from gltkit.inference.curves import PAIR_CORRELATION
from gltkit.views import style
from gltkit.views.inputs import unit_of

_NEEDED = {"p_value", "argument", "observed", "expected", "low", "high", "outside"}
_ROW_HEIGHT = 205


def plot_envelope(test: xr.Dataset, *, title: str | None = None) -> go.Figure:
    """Draw where a sample leaves the band of an envelope test.

    A distribution is drawn as the percentage of cells or pairs up to each value, less the model's
    mean percentage. Above zero, the sample has more small values than the model.

    Parameters
    ----------
    test : xarray.Dataset
        From `envelope_test`. For fewer panels, pass `test.sel(curve=[...])`.
    title : str, optional

    Returns
    -------
    plotly.graph_objects.Figure

    Examples
    --------
    >>> import gltkit as glt
    >>> tess, model = glt.poisson_tessellation(30, seed=1), glt.Model(activity=30, max_radius=0)
    >>> test = glt.envelope_test(tess, model, simulations=19, characteristics="volume", seed=1)
    >>> [trace.name for trace in glt.plot_envelope(test).data]
    ['95% band of the model', 'mean of the model', 'sample', 'outside the band']
    """
    if not isinstance(test, xr.Dataset) or not set(test.variables) >= _NEEDED:
        raise ValueError("test must be a result of envelope_test.")
    names = np.ravel(test["curve"].values).tolist()
    if not names or "point" not in test.dims:
        raise ValueError("test must keep at least one curve, and its dimension point.")
    figure, places = style.panel_grid(len(names))
    level = f"{100 * test.attrs['level']:g}% " if "level" in test.attrs else ""
    for index, (name, place) in enumerate(zip(names, places, strict=True)):
        curve = test.isel(curve=index, missing_dims="ignore")
        for trace in _traces(curve, level, centred=name != PAIR_CORRELATION):
            figure.add_trace(trace.update(legendgroup=trace.name, showlegend=not index), **place)
        if name == PAIR_CORRELATION:
            across, up = (
                style.with_unit("distance of barycenters", unit_of(test)),
                "pair correlation",
            )
        else:
            across = style.title_of(name, unit_of(test))
            up = f"excess of {CHARACTERISTICS[name].of}s below (%)"
        figure.update_xaxes(title_text=across, **place).update_yaxes(title_text=up, **place)
    notes = [f"p = {float(test['p_value']):.3g} for all curves together"]
    notes += [f"{test.sizes['simulation']:,} simulations"] if "simulation" in test.dims else []
    notes += ["do not trust it: the chains had not mixed"] * bool(test.attrs.get("caution"))
    figure.update_layout(showlegend=True)
    return style.finish(
        figure, title=title, height=40 + _ROW_HEIGHT * places[-1]["row"], notes=notes
    )


def _traces(curve: xr.Dataset, level: str, centred: bool) -> list[go.Scatter]:
    x, outside = curve["argument"].values, curve["outside"].values.astype(bool)
    observed, expected, low, high = (
        (100 * (curve[key] - curve["expected"]) if centred else curve[key]).values
        for key in ("observed", "expected", "low", "high")
    )
    band = {"fill": "toself", "fillcolor": style.GREY, "line_width": 0, "hoverinfo": "skip"}
    line = {"mode": "lines", "hovertemplate": "%{x:.3g}: %{y:.3g}"}
    mean = {"color": style.MUTED, "width": 1, "dash": "dot"}
    marks = {"mode": "markers", "marker": {"color": style.PALETTE[1], "size": 7}}
    around = {"x": np.r_[x, x[::-1]], "y": np.r_[low, high[::-1]], "mode": "lines"}
    return [
        go.Scatter(name=f"{level}band of the model", **around, **band),
        go.Scatter(x=x, y=expected, name="mean of the model", line=mean, **line),
        go.Scatter(x=x, y=observed, name="sample", line_color=style.PALETTE[0], **line),
        go.Scatter(x=x[outside], y=observed[outside], name="outside the band", **line | marks),
    ]
