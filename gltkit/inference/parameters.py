"""A model's parameters by name, and the bounds that a sample's extremes give."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

import xarray as xr

from gltkit._checks import check_choice
from gltkit.model.model import Model, bounds_of, theta_names
from gltkit.model.potentials import HardCore

BOUNDS = ("alpha", "beta", "shape")
_SLACK = 1e-9  # The bounds are strict, and the extreme cell must still meet them.


def estimate_hard_core(tess: xr.Dataset, *, bounds: str | Sequence[str] = BOUNDS) -> HardCore:
    """The tightest hard core that a tessellation meets.

    It errs on the tight side: the true alpha is smaller, and the true beta and shape are larger.

    Parameters
    ----------
    tess : xarray.Dataset
        A tessellation, or a selection of its cells.
    bounds : any of "alpha", "beta" and "shape"
        They become the least h_min, the greatest h_max and the greatest h_max^3 / volume.

    Examples
    --------
    >>> import gltkit as glt
    >>> glt.estimate_hard_core(glt.tessellate([[0.25, 0.5, 0.5], [0.75, 0.5, 0.5]]))
    HardCore(alpha=0.25, beta=0.5, shape=0.25)
    """
    if not isinstance(tess, xr.Dataset) or not {"h_min", "h_max", "volume"} <= set(tess):
        raise ValueError("tess must be a tessellation, with h_min, h_max and volume of its cells.")
    h_min, h_max, volume = (tess[name].values for name in ("h_min", "h_max", "volume"))
    if not volume.size:
        raise ValueError("tess has no cells, and so no extremes.")
    extremes = {
        "alpha": h_min.min() * (1 - _SLACK),
        "beta": h_max.max() * (1 + _SLACK),
        "shape": (h_max**3 / volume).max() * (1 + _SLACK),
    }
    names = [bounds] if isinstance(bounds, str) else bounds
    return HardCore(**{name: extremes[check_choice("bounds", name, BOUNDS)] for name in names})


def parameters_of(model: Model) -> dict[str, float]:
    """The activity, the thetas, and those bounds that the model sets."""
    thetas = {n: model.potentials[i]._terms()[0].theta for i, n in theta_names(model).items()}
    bounds = {
        name: tightest
        for name, tightest in zip(BOUNDS, bounds_of(model), strict=False)
        if 0 < tightest < float("inf")
    }
    return {"activity": model.activity, **thetas, **bounds}


def with_parameters(model: Model, values: Mapping[str, float]) -> Model:
    """The model with some of `parameters_of` changed."""
    names, potentials = theta_names(model), []
    for place, potential in enumerate(model.potentials):
        changes = {"theta": values[names[place]]} if names.get(place) in values else {}
        if isinstance(potential, HardCore):
            changes = {n: values[n] for n in BOUNDS if n in values and getattr(potential, n)}
        potentials.append(replace(potential, **changes))
    activity = values.get("activity", model.activity)
    return replace(model, potentials=tuple(potentials), activity=activity)
