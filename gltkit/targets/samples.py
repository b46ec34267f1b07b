"""The goals that a sample sets: a tessellation, or measured grains.

Grains cut by the border of an image are too small, so they are left out. But a large grain is cut
more often than a small one. Each whole grain therefore counts as many times as the image is larger
than the room in which it would be whole (the weights of Miles and Lantuéjoul).
"""

import math
import warnings
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import xarray as xr

from gltkit.geometry.box import volume_of
from gltkit.geometry.characteristics import CHARACTERISTICS
from gltkit.geometry.gate import checked_cells
from gltkit.geometry.polyhedra import values_of
from gltkit.geometry.selection import pair_rows
from gltkit.model.histogram import Histogram
from gltkit.targets.goals import Distribution, least_miss, typed, weighted
from gltkit.targets.sizes import SIZES

_FEW_WHOLE = 50  # With fewer, a distribution function is off by 0.12 through chance alone.
_SPAN = 1.3  # The side of a convex grain's bounding box, in equivalent diameters, if not known
_ROUNDING = 0.005  # Half of the default tolerance


class Sample(NamedTuple):
    """A sample's values, and the count and box of as much whole material."""

    values: dict[str, np.ndarray]
    weights: dict[str, np.ndarray]  # by "cell" and "pair", if some grains are cut
    n_cells: int
    box: np.ndarray
    measured: bool
    about: dict  # for Target

    def goals(self, n_cells: int) -> dict[str, Histogram]:
        """Bins where so many cells can fill them in the sample's proportions; else no bins."""
        return {name: self._goal(name, n_cells / self.n_cells) for name in self.values}

    def _goal(self, name: str, factor: float) -> Histogram:
        values = self.values[name]
        if self.weights:
            return weighted(values, self.weights[CHARACTERISTICS[name].of])
        bins = Histogram.from_values(values)
        if self.measured and name in SIZES:  # A first bin that reached 0 would call for slivers.
            edges = np.r_[max(bins.edges[0], 0.75 * values.min()), bins.edges[1:]]
            bins = Histogram.from_values(values, edges)
        if least_miss(bins, max(round(factor * len(values)), 1)) <= _ROUNDING:
            return bins
        return Distribution.of(values, None, bins)


def as_sample(data: xr.Dataset, wanted: Sequence[str], needed: Sequence[str]) -> Sample:
    """The characteristics that are needed, and those wanted as far as the data hold them."""
    data = checked_cells(data, "target")
    _refuse_lacking(data, needed)
    names = dict.fromkeys([*(name for name in wanted if name in data), *needed])
    values = {name: typed(name, values_of(data, name)) for name in names}
    volumes, box = data["volume"].values, data["box"].values if "box" in data else None
    n_cells, total = len(volumes), volumes.sum()
    about = {key: data.attrs[key] for key in ("unit", "min_face_area") if key in data.attrs}
    if weights := _weights(data):
        for name, found in values.items():
            values[name] = found[weights[CHARACTERISTICS[name].of] > 0]
        mean = np.average(volumes, weights=weights["cell"])
        weights = {of: found[found > 0] for of, found in weights.items()}
        about["source"] = (
            f"The {len(weights['cell'])} whole grains among {n_cells}, weighted for those that "
            "the border cuts."
        )
        n_cells = max(round(total / mean), 1)
        total = n_cells * mean
    if box is None or not math.isclose(total, volume_of(box), rel_tol=1e-6):
        box = np.full(3, total ** (1 / 3))
    values = {name: found for name, found in values.items() if len(found)}
    return Sample(values, weights, n_cells, box, "position" not in data, about)


def _refuse_lacking(data: xr.Dataset, needed: Sequence[str]) -> None:
    if "volume" not in data or not data.sizes.get("cell"):
        raise ValueError("target has no volume: pass a tessellation or a measured sample.")
    for name in needed:
        if name not in data and "position" not in data:
            held = ", ".join(other for other in CHARACTERISTICS if other in data)
            advice = " If the table has neighbour counts, name their column in read_grains."
            raise ValueError(
                f"match asks for {name}, but the target has only {held}."
                + advice * (name == "n_faces")
            )


def _weights(data: xr.Dataset) -> dict[str, np.ndarray]:
    """The weight of each cell and pair; nothing if all grains count as they are."""
    # An image from release 0.1.0 has `border` without `_border_given`, and keeps its meaning.
    if "on_border" not in data or data.attrs.get("_border_given", "border" in data.attrs):
        return {}
    whole, volumes = ~data["on_border"].values.astype(bool), data["volume"].values
    if whole.all() and "span" not in data:
        return {}
    if whole.sum() < min(_FEW_WHOLE, len(whole)):
        done = "the target rests on these few" if whole.sum() > 1 else "all are taken for whole"
        warnings.warn(
            f"Only {whole.sum()} of the {len(whole)} grains are whole, and the border cuts the "
            f"others: {done}.\nUse a larger image, or settle it with read_labels(..., border=).",
            stacklevel=6,
        )
    if whole.sum() < 2:
        return {}
    if {"span", "image_size", "voxel_side"} <= set(data.variables):
        spans, sides, voxel = (data[key].values for key in ("span", "image_size", "voxel_side"))
    else:  # A table says only which grains are cut.
        spans = _SPAN * np.cbrt(6 / math.pi * volumes)[:, None]
        sides, voxel = np.full(3, volumes.sum() ** (1 / 3)), np.zeros(3)
        if "barycenter" in data and (shape := np.ptp(data["barycenter"].values, axis=0)).all():
            sides *= shape / shape.prod() ** (1 / 3)

    def weight(spans: np.ndarray) -> np.ndarray:
        return (sides / np.maximum(sides - spans - voxel, 0.1 * sides)).prod(axis=1)

    weights = {"cell": whole * weight(spans)}
    if "_grains_by_count_rule" in data.attrs and len(whole) == data.attrs.get("grains_in_image"):
        # The rule counts between the middles of the outer voxels.
        count = data.attrs["_grains_by_count_rule"] * (sides / (sides - voxel)).prod()
        weights["cell"] = _tilted(weights["cell"], volumes, volumes.sum() / max(count, 1))
    if "pair_cells" in data:
        rows = pair_rows(data).T
        both = spans[rows].max(axis=0)
        if "barycenter" in data:
            apart = np.abs(np.subtract(*data["barycenter"].values[rows]))
            both = np.maximum(both, apart + spans[rows].mean(axis=0))
        weights["pair"] = whole[rows].all(axis=0) * weight(both)
    return weights


def _tilted(weights: np.ndarray, volumes: np.ndarray, mean: float) -> np.ndarray:
    """Weights, changed smoothly with the size so that they give this mean volume.

    A count of all grains knows the mean better than the few large whole ones do.
    """
    sizes = np.cbrt(np.minimum(volumes / volumes[weights > 0].max(), 1.0))
    low, high = -3.0, 3.0
    for _ in range(40):
        tilt = (low + high) / 2
        tilted = weights * np.exp(tilt * sizes)
        low, high = (tilt, high) if np.average(volumes, weights=tilted) < mean else (low, tilt)
    return tilted * weights.sum() / tilted.sum()
