"""Grains on a square or hexagonal grid of pixels: closing their gaps, and measuring them.

Boundaries are measured by Crofton's formula, from how often the lines of the grid cross them.
Adding up the sides of square pixels would make them 4 / pi times too long.
"""

import math
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from gltkit.geometry import profiles
from gltkit.reading.census import SLAB

MAX_PIXELS = 2**28
GAP, OUTSIDE = -1, -2  # A pixel of no grain, and a place that was not measured
_FILLED = 3  # Gaps close from each side by so many pixels.
_ALL, _FIRST, _LAST = slice(None), slice(None, -1), slice(1, None)


class Step(NamedTuple):
    """All pixels, and their neighbours in one direction."""

    here: tuple[slice, slice]
    there: tuple[slice, slice]
    length: float  # Of the boundary that one crossing stands for
    touches: bool = True


class Lattice(NamedTuple):
    dx: float
    dy: float
    shifted: int | None = None  # If hexagonal, the first row that lies half a step along x

    def steps(self) -> list[Step]:
        dx, dy, shifted = self
        across = dx if shifted is None else dx / 2
        slope, crofton = math.atan2(dy, across) / math.pi, math.pi / 2 * dx * dy
        along = Step((_ALL, _FIRST), (_ALL, _LAST), crofton * slope / dx)
        slanted = crofton / math.hypot(across, dy)
        if shifted is None:
            return [
                along,
                Step((_FIRST, _ALL), (_LAST, _ALL), crofton * (0.5 - slope) / dy),
                Step((_FIRST, _FIRST), (_LAST, _LAST), slanted / 4, False),
                Step((_FIRST, _LAST), (_LAST, _FIRST), slanted / 4, False),
            ]
        slanted *= (1 - slope) / 2
        return [along, Step((_FIRST, _ALL), (_LAST, _ALL), slanted)] + [
            Step((slice(row, -1, 2), one), (slice(row + 1, None, 2), other), slanted)
            for row, one, other in [(shifted, _FIRST, _LAST), (1 - shifted, _LAST, _FIRST)]
        ]

    def links(self) -> Iterator[tuple[Any, Any]]:
        """Each way in which a pixel shares a side with another, in both senses."""
        for step in self.steps():
            if step.touches:
                yield from [(step.here, step.there), (step.there, step.here)]


def check_plane(name: str, shape: tuple[int, ...], limit: int = MAX_PIXELS) -> tuple[int, ...]:
    """The rows and columns of a 2D image, which may have further axes of length 1."""
    plane = shape if len(shape) == 2 else tuple(n for n in shape if n != 1)
    if len(plane) != 2 or min(plane) < 1:
        advice = " Pass one slice of a 3D image, or use read_labels." * (len(plane) == 3)
        raise ValueError(
            f"{name} must be a 2D image with one label a pixel, not of shape {shape}.{advice}"
        )
    if math.prod(plane) > limit:
        raise ValueError(f"{name} has {math.prod(plane):,} pixels; the limit is {limit:,}.")
    return plane


def close_gaps(grains: np.ndarray, lattice: Lattice) -> None:
    """Give narrow gaps to the grains beside them, in place. Wide ones keep their size."""
    gaps = grains == GAP
    if not gaps.any():
        return
    links = list(lattice.links())
    for turn in range(_FILLED):
        before = grains.copy()
        for here, there in links[:: -1 if turn % 2 else 1]:
            np.copyto(
                grains[here], before[there], where=(grains[here] == GAP) & (before[there] >= 0)
            )
    for _ in range(_FILLED):
        wide = grains == GAP
        for here, there in links:
            grains[here][wide[there] & gaps[here]] = GAP


def boundaries(grains: np.ndarray, lattice: Lattice) -> tuple[np.ndarray, ...]:
    """The (n, 2) grains or gaps that meet, the length between them, and if they share a side."""
    n, found = int(grains.max()) + 1 - OUTSIDE, []
    for step in lattice.steps():
        here, there = grains[step.here], grains[step.there]
        differ = here != there
        one, other = (side[differ].astype(np.int64) - OUTSIDE for side in (here, there))
        keys = np.minimum(one, other) * n + np.maximum(one, other)
        keys, counts = np.unique(keys, return_counts=True)
        found.append((keys, counts * step.length, counts * step.touches))
    keys, lengths, touches = map(np.concatenate, zip(*found, strict=True))
    keys, which = np.unique(keys, return_inverse=True)
    pairs = np.column_stack(np.divmod(keys, n)) + OUTSIDE
    return pairs, np.bincount(which, lengths), np.bincount(which, touches) > 0


def measured(grains: np.ndarray, ids: np.ndarray, lattice: Lattice, attrs: dict) -> xr.Dataset:
    """The section whose pixels hold places in `ids`. Each place occurs."""
    n, size = len(ids), np.array(lattice[:2])
    sums, low, high = _sums(grains, n, lattice)
    count, (x, y, xx, yy, xy) = sums[0], sums[1:] / sums[0]
    area = count * size.prod()
    # A pixel is no point: it adds its own variance.
    spreads = (xx - x * x + 1 / 12) * size[0] ** 2, (yy - y * y + 1 / 12) * size[1] ** 2
    found = {"area": area} | profiles.shapes_from(area, *spreads, (xy - x * y) * size.prod())

    pairs, lengths, touches = boundaries(grains, lattice)
    inside = pairs[:, 0] != OUTSIDE
    ends = pairs[inside].ravel() - GAP
    found["perimeter"] = np.bincount(ends, np.repeat(lengths[inside], 2), n + 1)[1:]
    cut = np.isin(np.arange(n), np.r_[_rim(grains), pairs[~inside & touches, 1]])
    found["on_border"] = cut = cut | _beside_surroundings(grains, lattice, n)
    # A whole grain keeps clear of the outermost pixels.
    window = np.array(grains.shape[::-1], float)
    found["weight"] = profiles.border_weights(high - low + 2, window, cut)
    # The areas of profiles of a few pixels say more of the grid than of the grains.
    attrs = {"border": profiles.WEIGHTED, "min_area": 3.5 * float(size.prod())} | attrs
    shared = (pairs[:, 0] >= 0) & touches
    return profiles.with_pairs(
        profiles.as_section(ids, found, attrs), pairs[shared], lengths[shared]
    )


def _sums(grains: np.ndarray, n: int, lattice: Lattice) -> tuple[np.ndarray, ...]:
    """Each grain's sums of 1, x, y, xx, yy and xy, and its least and greatest (x, y), in steps."""
    sums, low, high = np.zeros((6, n)), np.full((2, n), np.inf), np.full((2, n), -np.inf)
    rows = max(SLAB // 8 // grains.shape[1], 1)
    for start in range(0, len(grains), rows):
        slab = grains[start : start + rows]
        row, column = np.nonzero(slab >= 0)
        grain, y = slab[row, column], (row + start).astype(float)
        x = column + (0.0 if lattice.shifted is None else 0.5 * (y % 2 == lattice.shifted))
        sums += [np.bincount(grain, term, n) for term in (None, x, y, x * x, y * y, x * y)]
        for axis, place in enumerate((x, y)):
            np.minimum.at(low[axis], grain, place)
            np.maximum.at(high[axis], grain, place)
    return sums, low.T, high.T


def _rim(image: np.ndarray) -> np.ndarray:
    return np.concatenate([image[0], image[-1], image[:, 0], image[:, -1]])


def _beside_surroundings(grains: np.ndarray, lattice: Lattice, n: int) -> np.ndarray:
    """The grains cut by the specimen's own edge. Particles in a matrix, though, are whole."""
    from scipy import ndimage

    beside = np.zeros(n, bool)
    if (_rim(grains) == GAP).any():
        regions = ndimage.label(grains < 0)[0]
        around = np.isin(regions, np.setdiff1d(_rim(regions), [0]))
        for here, there in lattice.links():
            beside[grains[here][around[there] & (grains[here] >= 0)]] = True
    return beside & (beside.mean() < 0.6)
