"""The grains of a 2D image of labels, or of a mask of boundaries."""

import numpy as np
import xarray as xr

from gltkit.reading import census, pixels
from gltkit.reading.images import Image
from gltkit.reading.pixels import GAP, Lattice
from gltkit.reading.report import SURE


def section_of_image(
    image: Image, lattice: Lattice, background: int | str | None, min_pixels: int, attrs: dict
) -> tuple[xr.Dataset, list[str]]:
    """The section, and the doubts about it."""
    labels = image.labels.astype(np.uint8) if image.labels.dtype == bool else image.labels
    ids = census.distinct_labels(labels[:, None], image.name)
    guessed = background == "auto"
    if len(ids) == 2 and (parts := _parts_of_mask(labels, ids, background)) is not None:
        labels, ids, background, guessed = parts, np.arange(parts.max() + 1), 0, False
        attrs = attrs | {"_mask": 1}
    elif guessed:
        background = None if image.background is None else -1 if ids[0] == -1 else 0
    rows = max(census.SLAB // labels.shape[1], 1)
    slabs = [slice(start, start + rows) for start in range(0, len(labels), rows)]
    grains, counts = np.empty(labels.shape, np.int32), np.zeros(len(ids), np.int64)
    for slab in slabs:
        grains[slab] = np.searchsorted(ids, labels[slab].astype(np.int64))
        counts += np.bincount(grains[slab].ravel(), minlength=len(ids))
    is_grain = ids != background
    if not (kept := is_grain & (counts >= min_pixels)).any():
        raise ValueError(
            f"{image.name} holds no grain with background={background} and min_pixels={min_pixels}."
        )
    doubts = []
    if guessed and background == 0 and _like_a_grain(labels, counts, is_grain):
        doubts.append(
            "Label 0 was left out as the background, but it has the size and the shape of a grain. "
            "Pass background=None if it is one, or background=0 if it is not."
        )
    places = np.where(kept, np.cumsum(kept) - 1, GAP).astype(np.int32)
    for slab in slabs:
        grains[slab] = places[grains[slab]]
    attrs = attrs | {"background_fraction": float(counts[~kept].sum() / labels.size)}
    if min_pixels > 4:
        attrs["min_area"] = (min_pixels - 0.5) * lattice.dx * lattice.dy
    if (kept != is_grain).any() or (not kept.all() and _parted_by_lines(grains, lattice)):
        pixels.close_gaps(grains, lattice)
        attrs["_gaps_closed"] = 1
    data = pixels.measured(grains, ids[kept], lattice, attrs)
    scattered = np.average(data["roundness"].values < 0.1, weights=data["area"].values)
    # In a periodic image the cut grains lie on two sides, and count no more than other cut ones.
    periodic = (grains[0] == grains[-1]).mean() > 0.5 and (grains[0] >= 0).all()
    if scattered > 0.3 and not periodic:
        doubts.append(
            "Many labels lie scattered over the image. Does it hold grey values, or use one label "
            f"for several grains? Give each grain its own, as scipy.ndimage.label does. {SURE}"
        )
    return data, doubts


def _parts_of_mask(labels: np.ndarray, ids: np.ndarray, background: object) -> np.ndarray | None:
    """In an image of two values, the grains are the pieces of the one that falls into more."""
    from scipy import ndimage

    found = [ndimage.label(labels == value) for value in ids if value != background]
    # A thin line falls apart at each diagonal step, so pieces are counted with their corners.
    corners = [ndimage.label(parts > 0, np.ones((3, 3)))[1] for parts, _ in found]
    shares = [np.count_nonzero(parts) / labels.size for parts, _ in found]
    parts, count = found[np.argmax(shares if max(corners) < 3 else corners)]
    return parts if count > 2 else None


def _like_a_grain(labels: np.ndarray, counts: np.ndarray, is_grain: np.ndarray) -> bool:
    if is_grain.all() or not (size := counts[~is_grain][0]) <= 3 * counts[is_grain].max():
        return False
    spans = [np.ptp(np.flatnonzero((labels == 0).any(axis=axis))) + 1 for axis in (0, 1)]
    return bool(size > max(0.3 * spans[0] * spans[1], 3))


def _parted_by_lines(grains: np.ndarray, lattice: Lattice) -> bool:
    """Whether grains lie close together, but few touch, as after a watershed."""
    pairs, lengths, _ = pixels.boundaries(grains, lattice)
    drawn = lengths[pairs[:, 0] == GAP].sum()
    return drawn > 0.6 * lengths.sum() and (grains == GAP).mean() < 0.5
