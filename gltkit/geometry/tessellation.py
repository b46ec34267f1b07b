"""From generators to the Dataset that describes their Laguerre tessellation.

The cell of the generator (x, r) holds the points y at which its power |y - x|^2 - r^2 is smaller
than that of any other generator. With equal radii it is the Voronoi cell.
"""

from concurrent.futures import ThreadPoolExecutor

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from gltkit._checks import check_count
from gltkit.geometry import characteristics as ch
from gltkit.geometry.all_cells import Survey, available_cores, pair_up, survey
from gltkit.geometry.box import UNIT_CUBE, as_box, sides_of, tolerance_of, wrap
from gltkit.geometry.grid import NONE, Grid, make_grid

MAX_GENERATORS = 10_000_000
AXES = ["x", "y", "z"]


def tessellate(
    points: ArrayLike,
    radii: ArrayLike | None = None,
    *,
    box: ArrayLike = UNIT_CUBE,
    periodic: bool = True,
    ids: ArrayLike | None = None,
    unit: str = "",
    threads: int | None = None,
) -> xr.Dataset:
    """Compute a Laguerre tessellation and the characteristics of its cells.

    Parameters
    ----------
    points : (n, 3) array
        Positions of the generators, in any unit of length.
    radii : (n,) array, optional
        Their radii, in the same unit. Without them the cells are Voronoi cells.
    box : three side lengths, or three (low, high) pairs
    periodic : bool
        Wrap space around the box. If False, the cells end at its walls.
    ids : (n,) integers, optional
        Labels of the generators; by default their rows.
    unit : str
        Name of the unit of length, such as "µm", for plots and files. Nothing is converted.
    threads : int, optional
        By default all cores. The result does not depend on it.

    Returns
    -------
    xarray.Dataset
        Dimension `cell` holds the non-empty cells and `pair` the faces between them. The
        coordinate `empty_generator` lists the generators without a cell. See docs/api.md.

    Examples
    --------
    >>> import gltkit as glt
    >>> tess = glt.tessellate([[0.25, 0.5, 0.5], [0.75, 0.5, 0.5]], [0.3, 0.2])
    >>> tess.volume.values.round(6).tolist()
    [0.6, 0.4]
    """
    bounds = as_box(box)
    threads = available_cores() if threads is None else check_count("threads", threads)
    if np.ndim(periodic) or periodic not in (0, 1):
        raise ValueError(f"periodic must be True or False, for all three axes, not {periodic!r}.")
    points, radii, labels = _checked_generators(points, radii, ids)
    points = _inside(points, bounds, periodic, labels)
    grid, rows = grid_of(points, radii, bounds, periodic)
    cells = survey(grid, len(points), threads=threads)
    _refuse_twins(cells, labels[rows])
    of_pairs, n_faces = _pairs(cells, labels[rows], threads)

    site_of_row = np.empty_like(rows)
    site_of_row[rows] = np.arange(len(rows))
    solid = cells.values[:, ch.VOLUME][site_of_row] > 0
    sites = site_of_row[solid]
    cells.values[:, ch.N_FACES], cells.values[:, ch.RADIUS] = n_faces, radii[rows]
    values = cells.values.take(sites, axis=0)
    variables: dict[str, tuple] = {
        "position": (("cell", "axis"), points[solid]),
        "barycenter": (("cell", "axis"), points[solid] + values[:, ch.BARYCENTER :]),
    }
    for name in ch.OF_CELLS:
        kind = np.int64 if ch.CHARACTERISTICS[name].integer else float
        variables[name] = ("cell", values[:, ch.CODES[name]].astype(kind))
    variables |= of_pairs
    coords = {
        "cell": labels[solid],
        "axis": AXES,
        "empty_generator": labels[~solid],
        "box": (("axis", "bound"), bounds),
    }
    return xr.Dataset(variables, coords, {"periodic": int(periodic), "unit": str(unit or "")})


def empty_tessellation(box: np.ndarray, unit: str) -> xr.Dataset:
    """The periodic tessellation of no generators, which a chain of low activity can visit."""
    return tessellate(box[None, :, 0], box=box, unit=unit).isel(cell=[], pair=[])


def grid_of(
    points: np.ndarray, radii: np.ndarray, box: np.ndarray, periodic: bool
) -> tuple[Grid, np.ndarray]:
    """The grid of generators that lie in the box, and the row of each site."""
    offsets = np.clip(points - box[:, 0], 0.0, sides_of(box))
    return make_grid(
        offsets, radii**2, sides_of(box), periodic=periodic, tolerance=tolerance_of(box)
    )


def _checked_generators(
    points: ArrayLike, radii: ArrayLike | None, ids: ArrayLike | None
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    points = _numbers("points", points)
    if points.ndim != 2 or points.shape[1] != 3 or not len(points):
        raise ValueError(f"points must have shape (n, 3) with n >= 1, not {points.shape}.")
    n = len(points)
    if n > MAX_GENERATORS:
        raise ValueError(f"points has {n:,} rows; the limit is {MAX_GENERATORS:,}.")
    radii = np.zeros(n) if radii is None else _numbers("radii", radii)
    if radii.shape != (n,):
        raise ValueError(f"radii must have one value per point, shape ({n},), not {radii.shape}.")
    labels = np.arange(n) if ids is None else np.asarray(ids)
    if labels.shape != (n,) or labels.dtype.kind not in "iu":
        raise ValueError(f"ids must be {n} integers, one per point.")
    if ids is not None and len(np.unique(labels)) < n:
        distinct, counts = np.unique(labels, return_counts=True)
        raise ValueError(f"ids must differ, but {distinct[counts > 1][0]} occurs more than once.")
    for name, fault, wrong in [
        ("points", "is NaN or infinite", ~np.isfinite(points).all(axis=1)),
        ("radii", "is NaN or infinite", ~np.isfinite(radii)),
        ("radii", "is negative", radii < 0),
        ("radii", "is too large to be squared", radii > 1e100),
    ]:
        if wrong.any():
            raise ValueError(f"{name}: the value in row {wrong.argmax()} {fault}.")
    return points, radii, labels.astype(np.int64)


def _numbers(name: str, values: ArrayLike) -> np.ndarray:
    try:
        return np.asarray(values, dtype=float)
    except (TypeError, ValueError) as error:
        raise ValueError(f"{name} must be an array of numbers: {error}") from None


def _inside(points: np.ndarray, box: np.ndarray, periodic: bool, labels: np.ndarray) -> np.ndarray:
    low, high = box.T
    if periodic:
        outside = (points < low) | (points >= high)
        if not outside.any():
            return points
        wrapped = low + wrap(points - low, high - low)
        return np.where(outside, np.where(wrapped < high, wrapped, low), points)
    slack = tolerance_of(box)
    beyond = ((points < low - slack) | (points > high + slack)).any(axis=1)
    if beyond.any():
        row = beyond.argmax()
        raise ValueError(
            f"The generator in row {row} (id {labels[row]}), at {points[row].tolist()}, lies "
            f"outside the walls {box.tolist()}; {beyond.sum()} in all do. Enlarge box, or wrap "
            "them with periodic=True."
        )
    return np.clip(points, low, high)


def _refuse_twins(cells: Survey, labels: np.ndarray) -> None:
    twinned = np.flatnonzero((cells.twins != NONE) & (cells.values[:, ch.VOLUME] > 0))
    if len(twinned):
        first, second = sorted(labels[[twinned[0], cells.twins[twinned[0]]]])
        raise ValueError(
            f"Generators {first} and {second} lie at the same place and have the same radius, so "
            "neither owns the cell. Remove one of these two rows."
        )


def _pairs(cells: Survey, labels: np.ndarray, threads: int) -> tuple[dict[str, tuple], np.ndarray]:
    """The variables of the shared faces, and the number of faces of each site."""
    starts, n_sites = cells.face_starts, len(cells.values)
    volumes, n_walls = cells.values[:, ch.VOLUME].copy(), np.zeros(n_sites, np.int64)
    length = max(n_sites // 32, 5000)  # Pieces that fit the processor's cache

    def of_sites(first: int) -> tuple[np.ndarray, ...]:
        stop = min(first + length, n_sites)
        room = starts[stop] - starts[first] + 1
        pairs, areas = np.empty((room, 2), np.int64), np.empty(room)
        n = pair_up(cells.faces, starts, first, stop, n_walls, pairs, areas)
        pairs = pairs[:n]
        one, other = volumes.take(pairs).T
        difference = np.abs(one - other)
        nvr = np.sqrt(difference / np.minimum(one, other))
        n_shared = np.bincount(pairs.ravel(), minlength=n_sites).astype(np.int32)
        return labels.take(pairs), areas[:n], nvr, difference, n_shared

    with ThreadPoolExecutor(threads) as pool:
        each = pool.map if threads > 1 and n_sites > length else map
        *columns, n_shared = zip(*each(of_sites, range(0, n_sites, length)), strict=True)
        pair_cells, face_area, nvr, difference = each(np.concatenate, columns)
    variables = {
        "pair_cells": (("pair", "side"), pair_cells),
        "face_area": ("pair", face_area),
        "nvr": ("pair", nvr),
        "volume_difference": ("pair", difference),
    }
    return variables, n_walls + sum(n_shared)
