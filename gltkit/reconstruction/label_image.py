"""A label image as a fit sees it, and how well a tessellation agrees with it."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr

from gltkit.geometry.derivatives import Cells, cells_of
from gltkit.reading.formats import load_image
from gltkit.reading.labels import _scale, read_labels
from gltkit.reading.report import report
from gltkit.writing.voxels import voxel_rows

_SLAB = 2**18  # voxels


def read_image(
    source: Any,
    *,
    voxel_size: Any,
    unit: str | None,
    axes: str | None,
    array: str | None,
    background: Any,
    check: bool,
    border: str,
) -> tuple[np.ndarray, xr.Dataset]:
    """The labels on (z, y, x), and their grains in a box at the origin. A file is read once."""
    image = load_image(source, array)
    if image.unscaled and voxel_size is None:
        doubt = f"{image.name} is read in voxels, as {image.unscaled}. Pass voxel_size= with unit=."
        report("", [doubt], check=check, quiet=True)
    sides, unit, _ = _scale(image, voxel_size, unit)
    axes = image.axes if axes is None else axes
    background = image.background if background == "auto" else background
    grains = read_labels(
        image.labels,
        voxel_size=sides,
        unit=unit,
        background=background,
        border=border,
        axes=axes,
        check=check,
        quiet=True,
    )
    return image.labels.transpose([axes.index(axis) for axis in "zyx"]), grains


@dataclass(frozen=True, eq=False)
class LabelImage:
    """A label image, and what the fit needs to know of each grain."""

    labels: np.ndarray  # on (z, y, x)
    ids: np.ndarray  # rising, without the background
    counts: np.ndarray
    centroids: np.ndarray
    pairs: np.ndarray  # rows of grains that touch
    voxel: np.ndarray  # its sides, whose product is 1
    periodic: bool

    @property
    def sides(self) -> np.ndarray:
        return self.voxel * self.labels.shape[::-1]

    @property
    def radii(self) -> np.ndarray:
        return np.cbrt(3 / (4 * np.pi) * self.counts)

    def cells(self, points: np.ndarray, weights: np.ndarray) -> Cells:
        return cells_of(points, weights, np.outer(self.sides, [0, 1]), self.periodic)

    def nearest(self, steps: np.ndarray) -> np.ndarray:
        return steps - self.periodic * self.sides * np.rint(steps / self.sides)

    def slabs(self) -> Iterator[slice]:
        step = max(_SLAB // self.labels[0].size, 1)
        return (slice(start, start + step) for start in range(0, len(self.labels), step))

    def rows(self, labels: np.ndarray) -> np.ndarray:
        """The row of each label's grain; -1 for the background."""
        labels = labels.astype(np.int64)
        rows = np.searchsorted(self.ids, labels).clip(max=len(self.ids) - 1)
        return np.where(self.ids[rows] == labels, rows, -1)

    def agreement(self, tess: xr.Dataset) -> tuple[np.ndarray, np.ndarray]:
        """How many voxels of its own grain each cell holds, and how many of the background."""
        (nz, ny, nx), n = self.labels.shape, tess.sizes["cell"]
        own, right, void = self.rows(tess["cell"].values), np.zeros(n, int), np.zeros(n, int)
        box = tess["box"].values.copy()
        step, thickness = nz if self.periodic else -(-nz // 8), box[2, 1] / nz  # To spare memory
        for first in range(0, nz, step):
            layers = self.labels[first : first + step]
            box[2] = first * thickness, (first + len(layers)) * thickness
            part = tess.assign_coords(box=(tess["box"].dims, box))
            owners = voxel_rows(part, (nx, ny, len(layers)), connected=False)[0]
            for cells, layer in zip(owners, layers, strict=True):
                rows = self.rows(layer)
                right += np.bincount(cells[own[cells] == rows], minlength=n)
                void += np.bincount(cells[rows < 0], minlength=n)
        return right, void
