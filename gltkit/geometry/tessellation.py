"""From generators to the Dataset that describes their Laguerre tessellation.

The cell of the generator (x, r) holds the points y at which its power |y - x|^2 - r^2 is smaller
than that of any other generator. With equal radii it is the Voronoi cell.
"""

import warnings
import zlib
from collections import deque
from concurrent.futures import ThreadPoolExecutor
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from gltkit._checks import check_count, check_number
from gltkit.geometry import characteristics as ch
from gltkit.geometry.all_cells import Survey, available_cores, pair_up, survey
from gltkit.geometry.box import UNIT_CUBE, as_box, sides_of, tolerance_of, wrap
from gltkit.geometry.grid import NONE, Grid, make_grid
from gltkit.geometry.polyhedron import WALL

MAX_GENERATORS = 10_000_000
_FARTHEST = 10  # Box lengths beyond a wall. Farther out, rounding would decide between cells.
AXES = ["x", "y", "z"]

# Checksums of the latest tessellations that agree with their generators, for the gate.
SOUND: deque[int] = deque(maxlen=1000)
_CHECKED = (
    *("box", "cell", "empty_generator", "position", "barycenter", "pair_cells"),
    *(name for name, about in ch.CHARACTERISTICS.items() if about.of != "edge"),
)


def tessellate(
    points: ArrayLike,
    radii: ArrayLike | None = None,
    *,
    box: ArrayLike = UNIT_CUBE,
    periodic: bool = True,
    ids: ArrayLike | None = None,
    unit: str = "",
    min_face_area: float = 0.0,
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
        Wrap space around the box. If False, the cells end at its walls, and a generator beyond
        a wall keeps whatever cell it has inside.
    ids : (n,) integers, optional
        Labels of the generators; by default their rows.
    unit : str
        Name of the unit of length, such as "µm", for plots and files. Nothing is converted.
    min_face_area : float
        Smaller faces, also those on a wall, make no pair and do not count in `n_faces`, as in a
        measurement that cannot see them. All other values stay as they are.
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
    if (min_face_area := check_number("min_face_area", min_face_area)) < 0:
        raise ValueError(f"min_face_area must not be negative, as {min_face_area:g} is.")
    points, radii, labels = _checked_generators(points, radii, ids)
    if box is UNIT_CUBE or box is None:
        _warn_if_far_outside(points, periodic)
    points = _wrapped(points, bounds) if periodic else _onto_walls(points, bounds)
    grid, rows = grid_of(points, radii, bounds, periodic)
    cells = survey(grid, len(points), threads=threads)
    _refuse_twins(cells, labels[rows])
    of_pairs, n_faces = _pairs(cells, labels[rows], min_face_area, threads)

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
    attrs: dict[str, object] = {"periodic": int(periodic), "unit": str(unit or "")}
    if min_face_area:
        attrs["min_face_area"] = min_face_area
    tess = xr.Dataset(variables, coords, attrs)
    SOUND.append(checksum_of(tess))
    return tess


def checksum_of(tess: xr.Dataset) -> int:
    """A digest of all that `tessellate` computes; -1, which no digest is, if a part is missing."""
    variables = [tess.variables.get(name) for name in _CHECKED]
    layout = [tess.attrs.get("periodic"), tess.attrs.get("min_face_area")]
    checksum = 0
    for variable in variables:
        if variable is None or variable.dtype.kind not in "iuf":
            return -1
        layout.append((variable.dims, variable.shape, variable.dtype.str))
        checksum = zlib.crc32(np.ascontiguousarray(variable.values).data, checksum)
    layout.append(list(tess.indexes.get("axis", ())))
    return checksum << 32 | zlib.crc32(repr(layout).encode())


def tessellation_or_empty(
    points: np.ndarray, radii: np.ndarray, ids: np.ndarray | None = None, **options: Any
) -> xr.Dataset:
    """As `tessellate`, but also of no generators, which a chain of low activity can visit."""
    if len(points):
        return tessellate(points, radii, ids=ids, **options)
    return tessellate(options["box"][None, :, 0], **options).isel(cell=[], pair=[])


def grid_of(
    points: np.ndarray, radii: np.ndarray, box: np.ndarray, periodic: bool
) -> tuple[Grid, np.ndarray]:
    """The grid of generators, wrapped if periodic, and the row of each site."""
    offsets = points - box[:, 0]
    if periodic:
        offsets = np.clip(offsets, 0.0, sides_of(box))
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


def _warn_if_far_outside(points: np.ndarray, periodic: bool) -> None:
    """A forgotten box would otherwise give cells that look right."""
    if points.min() < -0.5 or points.max() > 1.5:
        fate = "folded into the unit cube" if periodic else "cut off at the unit cube's walls"
        warnings.warn(
            f"The points run from {points.min():.4g} to {points.max():.4g}, but no box was given, "
            f"so their cells are {fate}. Pass the box that holds them as box=.",
            stacklevel=3,
        )


def _wrapped(points: np.ndarray, box: np.ndarray) -> np.ndarray:
    low, high = box.T
    outside = (points < low) | (points >= high)
    if not outside.any():
        return points
    wrapped = low + wrap(points - low, high - low)
    return np.where(outside, np.where(wrapped < high, wrapped, low), points)


def _onto_walls(points: np.ndarray, box: np.ndarray) -> np.ndarray:
    """A generator that only rounding has put beyond a wall lies on it. Others stay outside."""
    inside = np.clip(points, *box.T)
    beyond = np.abs(points - inside)
    if beyond.max() > _FARTHEST * sides_of(box).max():
        row = beyond.max(axis=1).argmax()
        raise ValueError(
            f"The generator in row {row}, at {points[row].tolist()}, lies over {_FARTHEST} times "
            f"the box's length outside the walls {box.tolist()}. Check box and the unit."
        )
    return np.where(beyond <= tolerance_of(box), inside, points)


def _refuse_twins(cells: Survey, labels: np.ndarray) -> None:
    twinned = np.flatnonzero((cells.twins != NONE) & (cells.values[:, ch.VOLUME] > 0))
    if len(twinned):
        first, second = sorted(labels[[twinned[0], cells.twins[twinned[0]]]])
        raise ValueError(
            f"Generators {first} and {second} lie at the same place and have the same radius, so "
            "neither owns the cell. Remove one of these two rows."
        )


def _pairs(
    cells: Survey, labels: np.ndarray, min_area: float, threads: int
) -> tuple[dict[str, tuple], np.ndarray]:
    """The variables of the shared faces, and the number of faces of each site."""
    starts, n_sites = cells.face_starts, len(cells.values)
    volumes, n_walls = cells.values[:, ch.VOLUME].copy(), np.zeros(n_sites, np.int64)
    length = max(n_sites // 32, 5000)  # Pieces that fit the processor's cache

    def of_sites(first: int) -> tuple[np.ndarray, ...]:
        stop = min(first + length, n_sites)
        room = starts[stop] - starts[first] + 1
        pairs, areas = np.empty((room, 2), np.int64), np.empty(room)
        n = pair_up(cells.faces, starts, first, stop, n_walls, pairs, areas)
        seen = np.flatnonzero(areas[:n] >= min_area) if min_area else slice(n)
        pairs, areas = pairs[seen], areas[seen]
        one, other = volumes.take(pairs).T
        difference = np.abs(one - other)
        nvr = np.sqrt(difference / np.minimum(one, other))
        n_shared = np.bincount(pairs.ravel(), minlength=n_sites).astype(np.int32)
        return labels.take(pairs), areas, nvr, difference, n_shared

    with ThreadPoolExecutor(threads) as pool:
        each = pool.map if threads > 1 and n_sites > length else map
        *columns, n_shared = zip(*each(of_sites, range(0, n_sites, length)), strict=True)
        pair_cells, face_area, nvr, difference = each(np.concatenate, columns)
    if min_area:
        unseen = np.flatnonzero((cells.faces["site"] == WALL) & (cells.faces["area"] < min_area))
        n_walls -= np.bincount(np.searchsorted(starts, unseen, "right") - 1, minlength=n_sites)
    variables = {
        "pair_cells": (("pair", "side"), pair_cells),
        "face_area": ("pair", face_area),
        "nvr": ("pair", nvr),
        "volume_difference": ("pair", difference),
    }
    return variables, n_walls + sum(n_shared)
