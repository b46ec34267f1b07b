"""The Dataset of a section: one row for each profile, the figure in which a plane meets a grain.

A profile that the border cuts is too small, and is left out of the sizes. But a large profile is
cut more often than a small one. So each whole one counts as many times as the window is larger than
the room in which it would be whole: the weights of Miles and Lantuéjoul.
"""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
import xarray as xr

from gltkit._units import METRES
from gltkit.geometry.selection import pair_rows

WEIGHTED = "cut grains are left out, and the others weighted"
AS_IT_IS = "taken as it is, with no correction for the border"
_OF_PAIRS = ("pair_cells", "boundary_length", "disorientation")


def is_section(data: Any) -> bool:
    return isinstance(data, xr.Dataset) and "area" in data and "volume" not in data


def unit_in_plane(unit: str) -> str:
    """Pixels and voxels are one unit, which `standard_unit` calls voxel."""
    return "pixel" if unit == "voxel" else unit


def border_weights(spans: np.ndarray, sides: np.ndarray, on_border: np.ndarray) -> np.ndarray:
    """From the (n, 2) sides of the profiles' bounding boxes. The limit tames one lucky giant."""
    return ~on_border * (sides / np.maximum(sides - spans, 0.1 * sides)).prod(axis=1)


def shapes_from(area: np.ndarray, xx: Any, yy: Any, xy: Any) -> dict[str, np.ndarray]:
    """What the variances and the covariance of a profile's points say of its shape."""
    mean, excess = (xx + yy) / 2, np.hypot((xx - yy) / 2, xy)
    return {
        "roundness": area / (4 * np.pi * mean),
        "aspect_ratio": np.sqrt((mean + excess) / np.maximum(mean - excess, 1e-12 * mean)),
        "major_axis_angle": np.degrees(np.arctan2(2 * xy, xx - yy) / 2) % 180,
    }


def as_section(ids: np.ndarray, of_cells: dict[str, np.ndarray], attrs: dict) -> xr.Dataset:
    """`of_cells` holds at least area, on_border and weight."""
    variables = {name: ("cell", values) for name, values in of_cells.items()}
    variables["circle_diameter"] = "cell", np.sqrt(4 / np.pi * of_cells["area"])
    return summarized(xr.Dataset(variables, {"cell": ids}, attrs))


def with_pairs(data: xr.Dataset, rows: np.ndarray, lengths: np.ndarray) -> xr.Dataset:
    """Add the boundaries between these (n, 2) rows. Pieces between the same two are summed."""
    n = data.sizes["cell"]
    keys, which = np.unique(rows.min(axis=1) * n + rows.max(axis=1), return_inverse=True)
    return data.assign(
        pair_cells=(("pair", "side"), data["cell"].values[np.column_stack(np.divmod(keys, n))]),
        boundary_length=("pair", np.bincount(which, lengths, len(keys)).astype(float)),
    )


def summarized(data: xr.Dataset) -> xr.Dataset:
    """With the figures that laboratories quote in its attrs."""
    area, weight = data["area"].values, data["weight"].values
    mean = np.average(area, weights=weight) if weight.any() else area.mean()
    # Without boundaries to count, ASTM E112 converts as if all profiles were one circle.
    intercept = math.sqrt(math.pi / 4 * mean)
    if "perimeter" in data and (perimeter := data["perimeter"].values.sum()) > 0:
        intercept = math.pi * area.sum() / perimeter
    millimetres = 1000 * METRES.get(data.attrs.get("unit", ""), math.nan)
    per_square_inch = 25.4**2 / 100**2 / (mean * millimetres**2)  # At a magnification of 100
    ratio, angle, _ = elongation_of(data)
    return data.assign_attrs(
        unit=unit_in_plane(data.attrs.get("unit", "")),
        mean_area=float(mean),
        mean_intercept=float(intercept),
        astm_grain_size=1 + math.log2(per_square_inch),
        elongation=ratio,
        elongation_angle=angle,
    )


def elongation_of(data: xr.Dataset) -> tuple[float, float, float]:
    """The aspect ratio and the angle of the mean profile, and how many profiles that rests on."""
    if "aspect_ratio" not in data or "major_axis_angle" not in data:
        return math.nan, math.nan, 0.0
    ratio, angle = data["aspect_ratio"].values, np.radians(data["major_axis_angle"].values)
    # Small profiles are mere corners, and a few large ones should not decide alone.
    area = data["area"].values
    share = data["weight"].values * np.minimum(area, area.mean())
    if not (known := np.isfinite(ratio + angle) & (share > 0) & (ratio < 100)).any():
        return math.nan, math.nan, 0.0
    ratio, angle, share = ratio[known], angle[known], share[known]
    excess = share @ ((ratio - 1 / ratio) * np.exp(2j * angle)) / (share @ (ratio + 1 / ratio))
    return (
        math.sqrt((1 + abs(excess)) / (1 - abs(excess))),
        math.degrees(np.angle(excess) / 2) % 180,
        effective_count(share),
    )


def elongation_doubt(data: xr.Dataset) -> str:
    """A warning, if chance does not explain the elongation of the whole or of a pooled part."""
    parts = [part for _, part in data.groupby("part")] if "part" in data else []
    for ratio, angle, count in map(elongation_of, [data, *parts]):
        if count >= 5 and math.log(ratio) > math.log(1.15) + 1.5 / math.sqrt(count):
            return (
                f"The grains are not equiaxed: they are {ratio:.2f} times as long as wide, at "
                f"{round(angle) % 180}° from the first axis. Sizes in 3D are inferred for equiaxed "
                "grains, and a reconstruction has no elongation."
            )
    return ""


def effective_count(weights: np.ndarray) -> float:
    """So many values of equal weight would give as precise a mean."""
    return float(weights.sum() ** 2 / (weights**2).sum())


def checked_section(data: xr.Dataset, name: str) -> xr.Dataset:
    """A section that its owner may have built or edited, with `weight` and sound values."""
    if data["area"].dims != ("cell",):
        raise ValueError(f"{name} must hold one area for each cell, not {data['area'].dims}.")
    if not (present := data["area"].notnull().values).all():  # As `where` leaves them
        data = data.isel(cell=present)
    if "weight" not in data:
        cut = data["on_border"].values if "on_border" in data else np.zeros(data.sizes["cell"])
        data = data.assign(weight=("cell", 1.0 - cut))
    for key in ("area", "weight"):
        values = data[key].values
        if values.dtype.kind not in "iuf" or not (np.isfinite(values) & (values >= 0)).all():
            raise ValueError(f"Each {key} of {name} must be a finite number, 0 or more.")
    if not (data["area"].values > 0).any():
        raise ValueError(f"{name} holds no grain.")
    return data


def pooled(parts: Sequence[xr.Dataset]) -> xr.Dataset:
    """Sections in one unit as one, with the variables that all have. Labels become `label`."""
    names = [key for key in parts[0].data_vars if all(key in part for part in parts)]
    counts = [part.sizes["cell"] for part in parts]
    variables: dict[Any, Any] = {
        key: xr.Variable.concat([part.variables[key] for part in parts], dim)
        for key in names
        if (dim := "pair" if key in _OF_PAIRS else "cell") in parts[0][key].dims
    }
    if "pair_cells" in variables:
        rows = [pair_rows(part) for part in parts]
        starts = np.cumsum(counts) - counts
        shifted = np.concatenate([own + start for own, start in zip(rows, starts, strict=True)])
        variables["pair_cells"] = ("pair", "side"), shifted
    variables["part"] = "cell", np.repeat(np.arange(len(parts)), counts)
    variables["label"] = "cell", np.concatenate([part["cell"].values for part in parts])
    coords: dict[str, Any] = {"cell": np.arange(sum(counts))}
    if "orientation" in variables:
        coords["quaternion"] = list("wxyz")
    attrs: dict[str, Any] = {
        key: "; ".join(dict.fromkeys(str(part.attrs.get(key, "")) for part in parts))
        for key in ("source", "border")
    }
    attrs["unit"] = parts[0].attrs.get("unit", "")
    attrs["min_area"] = max(float(part.attrs.get("min_area", 0.0)) for part in parts)
    data = xr.Dataset(variables, coords, attrs)
    if "pair_cells" in variables:  # A selection keeps pairs whose cells are gone.
        data = data.isel(pair=(np.concatenate(rows) >= 0).all(axis=1))
    return summarized(data)
