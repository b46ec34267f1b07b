"""A model's parameters by name, and the bounds that a sample's extremes give."""

from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import xarray as xr

from gltkit._checks import check_choice
from gltkit.geometry.gate import checked_cells
from gltkit.inference.window import whole_cells
from gltkit.model.model import Model, theta_names
from gltkit.model.potentials import HardCore

BOUNDS = ("alpha", "beta", "shape")
_FIELDS = ("theta", "mean", "variance", *BOUNDS)
_SLACK = 1e-9  # The bounds are strict, and the extreme cell must still meet them.


def estimate_hard_core(tess: xr.Dataset, *, bounds: str | Sequence[str] = BOUNDS) -> HardCore:
    """The tightest hard core that a tessellation meets.

    It errs on the tight side: the true alpha is smaller, and the true beta and shape are larger.

    Parameters
    ----------
    tess : xarray.Dataset
        A tessellation, or a selection of its cells. Those marked `on_border` are left out.
    bounds : any of "alpha", "beta" and "shape"
        They become the least h_min, the greatest h_max and the greatest h_max^3 / volume.

    Examples
    --------
    >>> import gltkit as glt
    >>> glt.estimate_hard_core(glt.tessellate([[0.25, 0.5, 0.5], [0.75, 0.5, 0.5]]))
    HardCore(alpha=0.25, beta=0.5, shape=0.25)
    """
    if not {"h_min", "h_max", "volume"} <= set(tess := checked_cells(tess)):
        raise ValueError("tess must be a tessellation, with h_min, h_max and volume of its cells.")
    if not (cells := whole_cells(tess))["volume"].size:
        raise ValueError("tess has no cells, and so no extremes.")
    values = bounded_values(cells)
    extremes = {name: found.max() * (1 + _SLACK) for name, found in values.items()}
    extremes["alpha"] = values["alpha"].min() * (1 - _SLACK)
    names = [bounds] if isinstance(bounds, str) else bounds
    return HardCore(**{name: extremes[check_choice("bounds", name, BOUNDS)] for name in names})


def bounded_values(cells: xr.Dataset) -> dict[str, np.ndarray]:
    """For each bound, the value of each cell that it limits."""
    h_min, h_max, volume = (cells[name].values for name in ("h_min", "h_max", "volume"))
    return {"alpha": h_min, "beta": h_max, "shape": h_max**3 / volume}


class Parameter(NamedTuple):
    """A field of the potential at `place` or, for None, of the model itself."""

    place: int | None
    field: str
    value: float
    estimated_as: str  # Its row in an estimate, which all hard cores share; or nothing


def parameters_of(model: Model) -> dict[str, Parameter]:
    """By the field's name or, if that recurs, as in "theta_nvr_sum" and "n_faces_mean"."""
    found = [
        (getattr(potential, "characteristic", "hard_core"), place, field, value)
        for place, potential in enumerate(model.potentials)
        for field in _FIELDS
        if (value := getattr(potential, field, None)) is not None
    ]
    uses, seen, parameters = Counter(field for _, _, field, _ in found), Counter[str](), {}
    for owner, place, field, value in found:
        full = theta_names(model)[place] if field == "theta" else f"{owner}_{field}"
        name = field if uses[field] == 1 and field not in ("mean", "variance") else full
        seen[name] += 1
        name += f"_{seen[name]}" * (seen[name] > 1)
        row = full if field == "theta" else field * (field in BOUNDS and value > 0)
        parameters[name] = Parameter(place, field, value, row)
    return parameters | {"activity": Parameter(None, "activity", model.activity, "activity")}


def with_values(model: Model, values: Mapping[str, float]) -> Model:
    """A copy of the model with parameters changed, by either of their names."""
    parameters, fields = parameters_of(model), dict[int | None, dict]()
    for name, value in values.items():
        for parameter in (p for key, p in parameters.items() if name in (key, p.estimated_as)):
            fields.setdefault(parameter.place, {})[parameter.field] = value
    potentials = tuple(replace(p, **fields.get(i, {})) for i, p in enumerate(model.potentials))
    return replace(model, potentials=potentials, **fields.get(None, {}))


def short_name(model: Model, name: str) -> str:
    """A model's only theta is "theta", and also goes by the full name that `estimate` gives it."""
    return "theta" if list(theta_names(model).values()) == [name] else name
