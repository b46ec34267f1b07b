"""Undo what ordinary xarray calls do to the layout of a Dataset of cells and pairs."""

from collections.abc import Hashable

import numpy as np
import pandas as pd
import xarray as xr

from gltkit.geometry.characteristics import CHARACTERISTICS
from gltkit.geometry.tessellation import AXES

DIMS = {name: (about.of,) for name, about in CHARACTERISTICS.items() if about.of != "edge"} | {
    "position": ("cell", "axis"),
    "barycenter": ("cell", "axis"),
    "on_border": ("cell",),
    "pair_cells": ("pair", "side"),
}
_WHOLE_NUMBERS = ["cell", "pair_cells", *(n for n, c in CHARACTERISTICS.items() if c.integer)]


def in_usual_layout(data: xr.Dataset, name: str) -> xr.Dataset:
    """The data as `sel` would leave them, with dimensions and types as gltkit makes them."""
    if "cell" in data.coords and "cell" not in data.dims and not data["cell"].ndim:
        raise ValueError(
            f"{name} has lost its dimension cell: select with a list, as in .sel(cell=[0])."
        )
    if "cell" not in data.dims:
        return data
    if "cell" not in data.indexes:
        data = data.assign_coords(cell=np.arange(data.sizes["cell"]))
    if "axis" in data.indexes and sorted(axes := list(data.indexes["axis"])) == AXES != axes:
        data = data.sel(axis=AXES)
    for masked, other in [("cell", "pair"), ("pair", "cell")]:
        data = _without_masked(data, masked)
        data = _unspread(data, masked, other, name)
    first = [dim for dim in ("cell", "pair", "axis") if dim in data.dims]
    if any(v.dims[0] != dim for v in data.variables.values() for dim in _leading(v, first)):
        data = data.transpose(*first, ...)
    for key in DIMS.keys() & data.variables.keys():
        if (dims := data.variables[key].dims) != DIMS[key] and not _is_own(data, key):
            raise ValueError(
                f"{key} of {name} has the dimensions {dims}, where gltkit needs {DIMS[key]}. "
                "Select with lists or a mask, as in .sel(cell=mask), and not with where."
            )
    return _with_usual_types(data)


def pair_rows(data: xr.Dataset) -> np.ndarray:
    """The rows of the two cells of each pair, shape (pairs, 2); -1 for a label that is absent."""
    labels, pairs = data.indexes["cell"], data.variables["pair_cells"].values
    if labels.is_unique:
        return labels.get_indexer(pd.Index(pairs.ravel())).reshape(pairs.shape)
    first = np.append(np.flatnonzero(~labels.duplicated()), -1)  # A resample repeats cells.
    return first[labels.unique().get_indexer(pd.Index(pairs.ravel()))].reshape(pairs.shape)


def _leading(variable: xr.Variable, first: list[str]) -> list[str]:
    return [dim for dim in first if dim in variable.dims][:1]


def _is_own(data: xr.Dataset, key: str) -> bool:
    """Whether a variable only shares a name with ours, as a table's `face_area` of each grain."""
    return "position" not in data and data.variables[key].dims == ("cell",)


def _without_masked(data: xr.Dataset, dim: str) -> xr.Dataset:
    """`where` without drop=True leaves NaN in the place of the cells or pairs that it masks."""
    witness = data.variables.get("volume" if dim == "cell" else "pair_cells")
    if witness is None or dim not in witness.dims or witness.dtype.kind != "f" or not witness.size:
        return data
    others = tuple(axis for axis, other in enumerate(witness.dims) if other != dim)
    masked = np.isnan(witness.values).all(axis=others)
    return data.isel({dim: ~masked}) if masked.any() else data


def _unspread(data: xr.Dataset, masked: str, other: str, name: str) -> xr.Dataset:
    """`where` with a mask on the cells repeats each pair's variables for every cell, and so on."""
    ours = [key for key in DIMS.keys() & data.variables.keys() if DIMS[key][0] == other]
    if not any({masked, other} <= set(data.variables[key].dims) for key in ours):
        return data
    if not data.sizes[masked]:
        raise ValueError(f"{name} is empty: where has left no {masked}.")
    single: dict[Hashable, xr.Variable] = {}
    for key, variable in data.variables.items():
        if {masked, other} <= set(variable.dims):
            single[key] = variable.isel({masked: 0}).copy()
            if not single[key].broadcast_equals(variable):
                raise ValueError(
                    f"{key} of {name} varies with both cell and pair, as after concat or where. "
                    f"Select with a mask instead, as in .sel({masked}=mask)."
                )
    return data.assign(single)


def _with_usual_types(data: xr.Dataset) -> xr.Dataset:
    """`where` turns counts, labels and flags into floats."""
    for key in [*_WHOLE_NUMBERS, "on_border"]:
        variable = data.variables.get(key)
        if variable is not None and variable.dtype.kind == "f":
            values = variable.values
            if np.isfinite(values).all() and (values == np.rint(values)).all():
                whole = values.astype(bool if key == "on_border" else np.int64)
                data = data.assign({key: (variable.dims, whole, variable.attrs)})
    return data
