"""What a study keeps of each run, and how these records become one Dataset."""

from collections.abc import Hashable, Mapping
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from gltkit.geometry.gate import checked_cells
from gltkit.model.histogram import Histogram
from gltkit.reconstruction.report import compare
from gltkit.sampling.results import check_run
from gltkit.studies.grid import OWN_NAMES, Grid, Point
from gltkit.targets.target import REPORTED


def default_measures(result: Any) -> Mapping[str, Any]:
    """The numbers that sum up a run, averaged over its chains, or a tessellation."""
    if isinstance(result, xr.DataTree):
        result = check_run(result)
        last = result["trace"].to_dataset().isel(draw=-1).mean("chain")
        counts = result["proposals"]["count"]
        measures = {str(k): v.item() for k, v in last.items() if "acceptance_" not in str(k)}
        measures |= {key: result.attrs[key] for key in ("steps", "stop_reason")}
        measures["acceptance"] = counts.sel(outcome="accepted").sum() / max(counts.sum().item(), 1)
        tables = [
            compare(result, chain=chain) for chain in result["state"]["chain"].values.tolist()
        ]
        table = pd.concat(tables).groupby(level=0, sort=False).mean()
        for name, row in table.iterrows():
            measures |= {f"{name}_mean": row["mean"], f"{name}_sd": row["sd"]}
            if not np.isnan(row["discrepancy"]):
                measures[f"{name}_discrepancy"] = row["discrepancy"]
        return measures
    if isinstance(result, xr.Dataset) and "cell" in result.dims:
        result = checked_cells(result, "the result")
        measures = {"n_cells": result.sizes["cell"]}
        for name in (name for name in REPORTED if name in result):
            values = pd.Series(result[name].values, dtype=float)
            measures |= {f"{name}_mean": values.mean(), f"{name}_sd": values.std()}
        return measures
    if isinstance(result, Mapping):
        return result
    raise ValueError(
        f"function returned {type(result).__name__}. Return a run, a tessellation or a dict of "
        "measures, or give measure=."
    )


def as_record(measures: Any, unit: str | None) -> xr.Dataset:
    """One run's measures as floats and words, with a label for each place along a dimension."""
    if not isinstance(measures, Mapping | pd.Series):
        raise ValueError(f"measure must return a dict, not {type(measures).__name__}.")
    arrays = {name: _as_array(name, value) for name, value in measures.items()}
    record = xr.Dataset(attrs={"unit": unit or ""})
    return record.assign(dict(zip(arrays, xr.align(*arrays.values(), join="outer"), strict=True)))


def _as_array(name: Any, value: Any) -> xr.DataArray:
    if not isinstance(name, str) or not name or "/" in name:
        raise ValueError(f"A measure's name must be text without '/', not {name!r}.")
    if isinstance(value, Histogram):
        centres = (value.edges[:-1] + value.edges[1:]) / 2
        value = xr.DataArray(value.counts, {f"{name}_bin": centres})
    elif isinstance(value, pd.Series):
        value = xr.DataArray(value.to_numpy(), {value.index.name or f"{name}_index": value.index})
    elif not isinstance(value, xr.DataArray):
        value = np.asarray(np.nan if value is None else value)
        suffixes = [""] if value.ndim == 1 else range(value.ndim)
        value = xr.DataArray(value, dims=[f"{name}_index{suffix}" for suffix in suffixes])
    coords = {
        key: (coord.dims, _plain(key, coord.values))
        for key, coord in value.coords.items()
        if coord.ndim
    }
    coords = {dim: (dim, np.arange(n)) for dim, n in value.sizes.items()} | coords
    values = _plain(name, value.values)
    array = xr.DataArray(values if _is_text(values) else values.astype(float), coords, value.dims)
    for dim in (dim for dim, index in array.indexes.items() if not index.is_unique):
        raise ValueError(f"The measure {name} repeats a label along {dim}.")
    return array


def _plain(name: Hashable, values: np.ndarray) -> np.ndarray:
    if values.dtype.kind in "OT" and all(isinstance(value, str) for value in values.flat):
        return np.array(values.tolist(), dtype=str)
    if values.dtype.kind not in "biufU":
        raise ValueError(f"The measure {name} must hold real numbers or words.")
    return values


def _is_text(values: Any) -> bool:
    return values.dtype.kind in "OUT"


def assemble(grid: Grid, points: list[Point], outcomes: list[xr.Dataset | str]) -> xr.Dataset:
    """Lay records and errors out on the grid. Labels that only some runs have get NaN in others."""
    layout: dict[Hashable, tuple] = {}
    errors = [o if isinstance(o, str) else _misfit(o, layout, grid) for o in outcomes]
    records = {i: o for i, o in enumerate(outcomes) if not isinstance(o, str) and not errors[i]}
    seeds = np.reshape([point.arguments["seed"] for point in points], grid.shape)
    units = {record.attrs["unit"] for record in records.values()}
    found = xr.Dataset(
        coords={**grid.coords(), "seed": (grid.dims, seeds)},
        attrs={"unit": units.pop() if len(units) == 1 else ""},
    )
    for name, (dims, is_text) in layout.items():
        if dims == (name,):
            continue  # A dimension's labels come with its variables.
        having = {i: record[name] for i, record in records.items() if name in record.variables}
        blank = "" if is_text else np.nan
        arrays = list(having.values())
        if dims:
            bare = (array.reset_coords(drop=True) for array in arrays)
            arrays = list(xr.align(*bare, join="outer", fill_value=blank))
        labels = {dim: _plain(dim, arrays[0][dim].values) for dim in dims}
        is_coord = name in records[next(iter(having))].coords
        if is_coord and all(array.equals(arrays[0]) for array in arrays):
            found = found.merge(xr.Dataset(coords={name: arrays[0]}), join="outer")
            continue
        table = np.full((len(points), *arrays[0].shape), blank, object if is_text else float)
        table[list(having)] = [array.values[()] for array in arrays]
        table = table.astype(str if is_text else float).reshape(grid.shape + table.shape[1:])
        key = f"measured_{name}" if name in (*grid.names, *OWN_NAMES) else name
        column = xr.Dataset({key: ((*grid.dims, *dims), table)}, labels)
        found = found.merge(column, join="outer")
    return found.assign(error=(grid.dims, np.reshape(errors, grid.shape)))


def _misfit(record: xr.Dataset, layout: dict[Hashable, tuple], grid: Grid) -> str:
    """Why a record cannot join those before it; or nothing, and then `layout` takes it in."""
    own = {name: (variable.dims, _is_text(variable)) for name, variable in record.variables.items()}
    for dim in set(record.dims) & {*grid.names, *OWN_NAMES}:
        return f"ValueError: A measure has the dimension {dim}, a name that the study uses."
    for name in (name for name in own if layout.get(name, own[name]) != own[name]):
        return f"ValueError: The measure {name} has other dimensions or another type in other runs."
    layout |= own
    return ""
