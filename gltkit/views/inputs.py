"""What the views accept as data: tessellations, measured samples, runs, and dicts of them."""

from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
import xarray as xr

from gltkit._checks import check_number
from gltkit.geometry.gate import checked_cells, checked_tessellation
from gltkit.model.histogram import Histogram
from gltkit.sampling.results import final_state, target_of

Data = xr.Dataset | xr.DataTree


def unpack(data: object, name: str = "data") -> tuple[xr.Dataset, dict[str, Histogram]]:
    """A Dataset as it is, or a run's final state; and the histograms that it aimed at."""
    if isinstance(data, xr.DataTree):
        return final_state(data), target_of(data)
    if not isinstance(data, xr.Dataset):
        raise ValueError(f"{name} must be a tessellation or a run, not {type(data).__name__}.")
    return checked_cells(data, name), {}


def tessellation_of(data: object) -> xr.Dataset:
    return checked_tessellation(data if isinstance(data, xr.Dataset) else unpack(data)[0], "data")


def unit_of(data: Data | xr.DataArray) -> str:
    return str(data.attrs.get("unit", ""))


def labeled(data: Any, name: str, default: str) -> dict[str, Any]:
    """A dict of label -> data; a single one gets the label `default`."""
    if isinstance(data, xr.Dataset | xr.DataTree) or not isinstance(data, Mapping):
        return {default: data}
    if not data:
        raise ValueError(f"{name} is an empty dict: there is nothing to draw.")
    return {str(label): item for label, item in data.items()}


def names_in(name: str, value: Any) -> list[str]:
    """One name or several, as a list without repeats."""
    names = list(value) if isinstance(value, Iterable) and not isinstance(value, str) else [value]
    if not names or not all(isinstance(item, str) for item in names):
        raise ValueError(f"{name} must be a name or a list of names, not {value!r}.")
    return list(dict.fromkeys(names))


def check_range(name: str, value: Any) -> tuple[float, float]:
    """A pair (low, high), in which None leaves an end open."""
    if not isinstance(value, tuple | list | np.ndarray) or np.shape(value) != (2,):
        raise ValueError(f"{name} must be a pair (low, high), not {value!r}.")
    low, high = (
        end if given is None or given == end else check_number(name, given)
        for given, end in zip(value, (-np.inf, np.inf), strict=True)
    )
    if low > high:
        raise ValueError(f"{name} must have its low end first, not {value!r}.")
    return low, high


def rows_of(tess: xr.Dataset, labels: Any, name: str = "cells") -> np.ndarray:
    """The rows of the cells with these labels; -1 for a generator whose cell is empty."""
    labels = np.ravel(list(labels) if isinstance(labels, set | frozenset) else labels)
    if len(labels) and labels.dtype.kind not in "iu":
        hint = " For a mask, pass tess.cell[mask]." * (labels.dtype == bool)
        raise ValueError(f"{name} must name cells by their labels, which are integers.{hint}")
    rows = tess.indexes["cell"].get_indexer(labels)
    unknown = np.setdiff1d(labels[rows < 0], tess.coords.get("empty_generator", []))
    if len(unknown):
        raise ValueError(f"{name}: no cell has the label {unknown[0]}.")
    return rows
