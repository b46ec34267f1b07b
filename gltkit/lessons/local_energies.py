"""For the lesson on estimation: the comparison that the pseudolikelihood makes."""

import numpy as np
import plotly.graph_objects as go
import xarray as xr

from gltkit.geometry.box import sides_of
from gltkit.inference.pseudolikelihood import LocalEnergy
from gltkit.model.model import Model
from gltkit.views import style


def local_costs(
    tess: xr.Dataset, model: Model, n_births: int, seed: int
) -> tuple[np.ndarray, np.ndarray]:
    """What each generator adds to the model's one statistic, and what trial births would."""
    local, box = LocalEnergy(tess, model), tess["box"].values
    unit = np.random.default_rng(seed).random((n_births, 4))
    births = local.of_births(box[:, 0] + sides_of(box) * unit[:, :3], model.max_radius * unit[:, 3])
    return -local.of_deaths()[:, 1], -births[:, 1]


def plot_costs(real: np.ndarray, trial: np.ndarray, weights: np.ndarray) -> go.Figure:
    """The costs of the real generators, against those of the weighted trial births."""
    low, high = np.quantile(np.r_[real, trial], [0.002, 0.99])
    edges = np.linspace(low, high, 25)
    middles, figure = (edges[1:] + edges[:-1]) / 2, go.Figure(layout={"showlegend": True})
    own = 100 * np.histogram(real, edges)[0] / len(real)
    weighted = 100 * np.histogram(trial, edges, weights=weights)[0] / weights.sum()
    figure.add_bar(x=middles, y=own, name="real generators", marker_color=style.GREY)
    line = {"color": style.PALETTE[0], "shape": "hvh"}
    figure.add_scatter(x=middles, y=weighted, name="weighted trial births", mode="lines", line=line)
    figure.update_xaxes(title="cost: what one generator adds to the sum of NVRs")
    figure.update_yaxes(title="share (%)", range=(0, 1.6 * own.max()))
    means = real.mean(), np.average(trial, weights=weights)
    note = "Mean cost: {:.1f} for the real generators, {:.1f} for the trial births".format(*means)
    return style.finish(figure.update_layout(bargap=0.05), title=None, height=260, notes=[note])
