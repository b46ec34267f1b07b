"""A tessellation on a grid of voxels.

Lift the generator (x, r) to (x, h) in four dimensions, with h^2 = max(r^2) - r^2. Its squared
distance from (y, 0) is the power of y plus a constant, so the nearest lifted point owns y.
"""

import itertools
import math
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from gltkit._checks import check_count
from gltkit.geometry.box import sides_of, wrap
from gltkit.geometry.gate import checked_tessellation
from gltkit.geometry.tessellation import AXES
from gltkit.reading.images import MAX_VOXELS
from gltkit.reading.labels import voxel_sides
from gltkit.writing.files import warn
from gltkit.writing.voxel_kernels import DEPTH, TIED, find_owners, find_pieces

BATCH = 2**18  # voxels


def voxelize(
    tess: xr.Dataset,
    resolution: ArrayLike | None = None,
    *,
    voxel_size: ArrayLike | None = None,
    connected: bool | None = None,
) -> xr.DataArray:
    """Give each voxel of a regular grid the cell that holds its middle.

    Parameters
    ----------
    tess : xarray.Dataset
    resolution : int or three ints, optional
        Voxels along the longest side of the box, or along x, y and z. By default 128.
    voxel_size : float or three floats, optional
        Instead of `resolution`, in the unit of `tess`. It is adjusted so that voxels fill the box.
    connected : bool, optional
        A cell's thin tip can leave voxels that share no face with its others. True keeps each
        cell's largest piece and gives the rest to the cells around them. False leaves them. By
        default they are left, with a warning.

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
    tess = checked_tessellation(tess)
    box, counts = tess["box"].values, grid_counts(tess, resolution, voxel_size)
    rows, n_lost = voxel_rows(tess, counts, connected)
    size = sides_of(box) / counts
    coords = {a: box[k, 0] + (np.arange(counts[k]) + 0.5) * size[k] for k, a in enumerate(AXES)}
    attrs = {
        "unit": tess.attrs.get("unit", ""),
        "periodic": int(tess.attrs["periodic"]),
        "background": "none",
        "cells_without_voxel": n_lost,
    } | {f"voxel_size_{axis}": float(side) for axis, side in zip(AXES, size, strict=True)}
    return xr.DataArray(labels_of(tess, rows), coords, ("z", "y", "x"), "cell", attrs)


def labels_of(tess: xr.Dataset, rows: np.ndarray) -> np.ndarray:
    ids = tess["cell"].values
    return ids.astype(np.int32 if np.abs(ids).max() < 2**31 else np.int64)[rows]


def exported_rows(tess: xr.Dataset, counts: tuple[int, ...], connected: bool | None) -> np.ndarray:
    """The grid of `voxel_rows`, for a file: there, only a warning can tell of lost cells."""
    rows, n_lost = voxel_rows(tess, counts, connected)
    if n_lost:
        warn(
            f"{n_lost} of {tess.sizes['cell']} cells get no voxel at this resolution, so "
            "their numbers are missing from the grid. A finer grid keeps more of them."
        )
    return rows


def voxel_rows(
    tess: xr.Dataset, counts: tuple[int, ...], connected: bool | None
) -> tuple[np.ndarray, int]:
    """The place in `tess` of each voxel's cell, on (z, y, x), and how many cells have no voxel."""
    if connected is not None and not isinstance(connected, bool | np.bool_):
        raise ValueError(f"connected must be True, False or None, not {connected!r}.")
    rows, periodic = _owners(tess, counts), bool(tess.attrs["periodic"])
    first, n_pieces = np.empty(rows.size, np.int32), np.zeros(tess.sizes["cell"], np.int64)
    find_pieces(rows.reshape(-1), counts[0], counts[1], periodic, first, n_pieces)
    n_split = int((n_pieces > 1).sum())
    if n_split and connected:
        _give_away_strays(rows, first, periodic)
    elif n_split and connected is None:
        warn(
            f"The voxels of {n_split} of {len(n_pieces)} cells fall into separate pieces, which "
            "share no voxel face. Pass connected=True to give the stray voxels to the cells "
            "around them, or connected=False to keep them."
        )
    return rows, int((n_pieces == 0).sum())


def _owners(tess: xr.Dataset, counts: tuple[int, ...]) -> np.ndarray:
    box, radii, periodic = tess["box"].values, tess["radius"].values, tess.attrs["periodic"]
    sides, offsets = sides_of(box), tess["position"].values - box[:, 0]
    offsets = wrap(offsets, sides) if periodic else offsets
    size, lifts = sides / counts, (radii.max() - radii) * (radii.max() + radii)
    sites = np.column_stack([offsets, lifts, np.arange(len(radii))])
    if periodic:  # Along each axis, only the image beyond the farther side can be the nearest.
        steps = np.column_stack([np.where(offsets < sides / 2, sides, -sides), 0 * sites[:, 3:]])
        moves = itertools.product([0, 1], repeat=3)
        sites = np.concatenate([sites + steps * [*move, 0, 0] for move in moves])
    margin = 1e-13 * (3 * max(sides.max(), np.abs(offsets).max()) ** 2 + lifts.max())
    owners, stack = np.empty(math.prod(counts), np.int32), np.zeros((DEPTH, 7), np.int64)
    stack[0, 3:] = *counts, len(sites)
    find_owners(np.ascontiguousarray(sites), size, margin, stack, owners)

    # A middle that lies on a face goes to the cell that SciPy finds, as it always has.
    tied = np.flatnonzero(owners == TIED)
    if len(tied):
        from scipy.spatial import KDTree

        period = [*sides, 0.0] if periodic else None  # A period of 0 is none.
        tree = KDTree(np.column_stack([offsets, np.sqrt(lifts)]), boxsize=period)
        for voxels in np.split(tied, range(BATCH, len(tied), BATCH)):
            middles = np.zeros((len(voxels), 4))
            middles[:, :3] = (np.column_stack(np.unravel_index(voxels, counts, "F")) + 0.5) * size
            owners[voxels] = tree.query(middles)[1]
    return owners.reshape(counts[::-1])


def _give_away_strays(rows: np.ndarray, first: np.ndarray, periodic: bool) -> None:
    """Each voxel outside its cell's largest piece joins the largest piece that it touches most."""
    flat, (starts, sizes) = rows.reshape(-1), np.unique(first, return_counts=True)
    largest = np.zeros(flat.max() + 1, np.int64)
    for start in starts[np.argsort(sizes, kind="stable")]:
        largest[flat[start]] = start
    stray = np.flatnonzero(first != largest[flat])
    flat[stray] = TIED
    steps = np.vstack([np.eye(3, dtype=int), -np.eye(3, dtype=int)]).T[:, None]
    while len(stray):
        beside = np.array(np.unravel_index(stray, rows.shape))[..., None] + steps
        around = flat[np.ravel_multi_index(beside, rows.shape, "wrap" if periodic else "clip")]
        votes = (around[:, None] == around[..., None]).sum(axis=2) * (around != TIED)
        flat[stray] = around[np.arange(len(stray)), votes.argmax(axis=1)]
        stray = stray[flat[stray] == TIED]


def grid_counts(
    tess: xr.Dataset, resolution: Any, voxel_size: Any, limit: int = MAX_VOXELS
) -> tuple[int, ...]:
    """The number of voxels along x, y and z."""
    sides = sides_of(tess["box"].values)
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
    if math.prod(counts) > limit:
        raise ValueError(
            f"A grid of {' x '.join(map(str, counts))} voxels exceeds the limit of {limit:,}: "
            "lower resolution, which counts voxels along one side, or raise voxel_size, which is "
            "in the tessellation's unit."
        )
    return counts
