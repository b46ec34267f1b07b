"""Counting the voxels of a label image, and the faces between them.

The image is walked in slabs, and each line of voxels as runs of one label, so that the memory
needed beyond the image itself depends on the number of grains only.
"""

import itertools
from collections.abc import Iterator
from typing import Any

import numpy as np

from gltkit.geometry.tessellation import MAX_GENERATORS

SLAB = 2**20  # voxels
MAX_PAIRS = 100_000_000


def _slabs(labels: np.ndarray) -> Iterator[tuple[int, int]]:
    step = max(SLAB // labels[0].size, 1)
    return ((start, start + step) for start in range(0, len(labels), step))


def _runs(slab: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The flat index and the label of the first voxel of each run."""
    begins = np.ones(slab.shape, bool)
    np.not_equal(slab[..., 1:], slab[..., :-1], out=begins[..., 1:])
    return np.flatnonzero(begins), slab[begins]


def distinct_labels(labels: np.ndarray, name: str) -> np.ndarray:
    if labels.dtype.kind not in "iuf":
        raise ValueError(f"{name} must hold a whole number for each grain, not {labels.dtype}.")
    ids = np.empty(0, np.int64)
    for start, stop in _slabs(labels):
        found = np.unique(_runs(labels[start:stop])[1])
        wrong = (found != np.rint(found)) | ~(np.abs(found.astype(float)) < 2**63)
        if wrong.any():
            raise ValueError(
                f"{name} holds {found[wrong][0]}, which is no label: segment the image so that "
                "each grain has one whole number."
            )
        ids = np.union1d(ids, found.astype(np.int64))
        if len(ids) > MAX_GENERATORS:
            raise ValueError(f"{name} has more labels than the limit of {MAX_GENERATORS:,}.")
    return ids


def moments(labels: np.ndarray, ids: np.ndarray, periodic: bool) -> tuple[np.ndarray, np.ndarray]:
    """The number of voxels of each label, and their centre in voxels from the low corner."""
    shape = np.array(labels.shape)

    def totals(term: Any) -> np.ndarray:
        """Sums over the voxels of each label, of terms that depend on the middle of the run."""
        sums: Any = 0.0
        for start, stop in _slabs(labels):
            slab = labels[start:stop]
            first, label = _runs(slab)
            length = np.diff(first, append=slab.size)
            grain = np.searchsorted(ids, label.astype(np.int64))
            middle = np.column_stack(np.unravel_index(first, slab.shape)) + 0.5
            middle[:, 0] += start
            middle[:, 2] += (length - 1) / 2
            terms = [1.0, *term(grain, middle).T]
            sums += np.column_stack([np.bincount(grain, length * t, len(ids)) for t in terms])
        return sums

    if not periodic:
        sums = totals(lambda grain, middle: middle)
        return sums[:, 0], sums[:, 1:] / sums[:, :1]
    # The circular mean is near enough to the centre to tell which image of a run belongs to it.
    waves = totals(lambda grain, middle: np.exp(2j * np.pi * middle / shape).view(float))
    near = np.arctan2(waves[:, 2::2], waves[:, 1::2]) / (2 * np.pi) * shape
    sums = totals(lambda grain, middle: middle - shape * np.rint((middle - near[grain]) / shape))
    return sums[:, 0], sums[:, 1:] / sums[:, :1] % shape


def spans(labels: np.ndarray, ids: np.ndarray) -> np.ndarray:
    """The sides of each label's bounding box, in voxels."""
    low, high = np.full((3, len(ids)), labels.size), np.zeros((3, len(ids)), int)
    for start, stop in _slabs(labels):
        slab = labels[start:stop]
        first, label = _runs(slab)
        grain = np.searchsorted(ids, label.astype(np.int64))
        layer, row, column = np.unravel_index(first, slab.shape)
        lengths: list[Any] = [1, 1, np.diff(first, append=slab.size)]
        for axis, place in enumerate([layer + start, row, column]):
            np.minimum.at(low[axis], grain, place)
            np.maximum.at(high[axis], grain, place + lengths[axis])
    return (high - low).T


def touching(labels: np.ndarray, ids: np.ndarray, periodic: bool) -> np.ndarray:
    """The pairs of places in `ids` that share a voxel face, shape (pairs, 2), in order."""

    def facing() -> Iterator[tuple[np.ndarray, np.ndarray]]:
        for start, stop in _slabs(labels):
            for axis in range(3):
                layers = np.moveaxis(labels[start : stop + (axis == 0)], axis, 0)
                yield layers[:-1], layers[1:]
        for axis in range(3 if periodic else 0):
            layers = np.moveaxis(labels, axis, 0)
            yield layers[0], layers[-1]

    parts = [np.empty(0, np.int64)]
    for one, other in facing():
        differ = one != other
        a, b = (np.searchsorted(ids, side[differ].astype(np.int64)) for side in (one, other))
        parts.append(np.unique(np.minimum(a, b) * len(ids) + np.maximum(a, b)))
        if sum(map(len, parts)) > 2 * len(parts[0]) + SLAB:
            parts = [np.unique(np.concatenate(parts))]
            if len(parts[0]) > MAX_PAIRS:
                raise ValueError(f"The image has more neighbours than the limit, {MAX_PAIRS:,}.")
    return np.column_stack(np.divmod(np.unique(np.concatenate(parts)), len(ids)))


def on_sides(labels: np.ndarray, ids: np.ndarray) -> np.ndarray:
    """Which labels occur in the outermost layers of voxels."""
    found = np.zeros(len(ids), bool)
    for axis in range(3):
        for side in np.moveaxis(labels, axis, 0)[:: max(labels.shape[axis] - 1, 1)]:
            found[np.searchsorted(ids, np.unique(side).astype(np.int64))] = True
    return found


def count_by_rule(labels: np.ndarray, grains: np.ndarray) -> float:
    """The number of grains, of which those on a side, an edge or a corner count in part only.

    Each is shared with the images that would lie beyond: Euler's count of the image's grains.
    """
    total = float(len(grains))
    places: list[Any] = [slice(None), 0, -1]
    for part in itertools.product(places, repeat=3):
        if ends := sum(isinstance(place, int) for place in part):
            total += (-0.5) ** ends * np.isin(np.unique(labels[part]), grains).sum()
    return float(total)


def is_extruded(labels: np.ndarray, axis: int) -> bool:
    """Whether all layers along an axis are the same."""
    layers = np.moveaxis(labels, axis, 0)
    return all(np.array_equal(layer, layers[len(layers) // 2]) for layer in layers)


def wraps_around(labels: np.ndarray, background: Any) -> bool:
    """Whether most grains on each side of the image go on at the opposite side."""
    for axis in range(3):
        layers = np.moveaxis(labels, axis, 0)
        solid = layers[0] != (np.nan if background == "none" else background)
        # A grain that reaches right through says nothing.
        solid &= layers[0] != layers[len(layers) // 2]
        same = layers[0][solid & (layers[0] == layers[-1])]
        if 2 * len(same) <= solid.sum() or same.min() == same.max():  # One label is a frame.
            return False
    return True
