"""A tessellation on a grid of voxels.

Lift the generator (x, r) to (x, h) in four dimensions, with h^2 = max(r^2) - r^2. Its squared
distance from (y, 0) is the power of y plus a constant, so the nearest lifted point owns y.
"""

import math
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from gltkit._checks import check_count
from gltkit.geometry.all_cells import available_cores
from gltkit.geometry.box import sides_of, wrap
from gltkit.geometry.gate import generators_of
from gltkit.geometry.tessellation import AXES
from gltkit.reading.images import MAX_VOXELS
from gltkit.reading.labels import voxel_sides

BATCH = 2**18  # voxels


def voxelize(
    tess: xr.Dataset, resolution: ArrayLike | None = None, *, voxel_size: ArrayLike | None = None
) -> xr.DataArray:
    """Give each voxel of a regular grid the cell that holds its middle.

    Parameters
    ----------
    tess : xarray.Dataset
    resolution : int or three ints, optional
        Voxels along the longest side of the box, or along x, y and z. By default 128.
    voxel_size : float or three floats, optional
        Instead of `resolution`, in the unit of `tess`. It is adjusted so that voxels fill the box.

    Returns
    -------
    xarray.DataArray
        Values of the coordinate `cell` on (`z`, `y`, `x`), which are the middles of the voxels.
        The attr `cells_without_voxel` counts the cells that are too small for the grid.

    Examples
    --------
    >>> import gltkit as glt
    >>> tess = glt.tessellate([[0.25, 0.5, 0.5], [0.75, 0.5, 0.5]], ids=[7, 8])
    >>> glt.voxelize(tess, (4, 1, 1)).values.tolist()
    [[[7, 7, 8, 8]]]
    """
    from scipy.spatial import KDTree

    points, radii, box = generators_of(tess)
    sides, ids = sides_of(box), tess["cell"].values
    counts = _counts(sides, resolution, voxel_size)
    size, offsets, period = sides / counts, points - box[:, 0], None
    if tess.attrs["periodic"]:
        offsets, period = wrap(offsets, sides), [*sides, 0.0]  # A period of 0 is none.
    heights = np.sqrt((radii.max() - radii) * (radii.max() + radii))
    tree = KDTree(np.column_stack([offsets, heights]), boxsize=period)

    labels = np.empty(counts[::-1], np.int32 if np.abs(ids).max() < 2**31 else np.int64)
    seen = np.zeros(len(ids), bool)
    for start in range(0, labels.size, BATCH):
        voxels = np.arange(start, min(start + BATCH, labels.size))
        middles = np.zeros((len(voxels), 4))
        middles[:, :3] = (np.column_stack(np.unravel_index(voxels, counts, "F")) + 0.5) * size
        owner = tree.query(middles, workers=available_cores())[1]
        labels.reshape(-1)[start : start + BATCH], seen[owner] = ids[owner], True
    coords = {a: box[k, 0] + (np.arange(counts[k]) + 0.5) * size[k] for k, a in enumerate(AXES)}
    attrs = {
        "unit": tess.attrs.get("unit", ""),
        "periodic": int(tess.attrs["periodic"]),
        "background": "none",
        "cells_without_voxel": int((~seen).sum()),
    } | {f"voxel_size_{axis}": float(side) for axis, side in zip(AXES, size, strict=True)}
    return xr.DataArray(labels, coords, ("z", "y", "x"), "cell", attrs)


def _counts(sides: np.ndarray, resolution: Any, voxel_size: Any) -> tuple[int, ...]:
    """The number of voxels along x, y and z."""
    if voxel_size is not None:
        if resolution is not None:
            raise ValueError("Pass resolution or voxel_size, not both.")
        wanted = sides / np.maximum(voxel_sides(voxel_size), sides * 1e-18)
    elif np.ndim(resolution) == 0:
        longest = check_count("resolution", 128 if resolution is None else resolution)
        wanted = sides / sides.max() * longest
    elif len(resolution) == 3:
        wanted = np.array([check_count("resolution", count) for count in resolution])
    else:
        raise ValueError(f"resolution must be one count or three (x, y, z), not {resolution!r}.")
    counts = tuple(max(round(count), 1) for count in wanted.tolist())
    if math.prod(counts) > MAX_VOXELS:
        raise ValueError(
            f"A grid of {' x '.join(map(str, counts))} voxels exceeds the limit of {MAX_VOXELS:,}: "
            "lower resolution, which counts voxels along one side, or raise voxel_size, which is "
            "in the tessellation's unit."
        )
    return counts
