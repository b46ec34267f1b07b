"""Measuring the grains of a label image.

The image is walked in slabs, and each line of voxels as runs of one label, so that the memory
needed beyond the image itself depends on the number of grains only.
"""

import warnings
from collections.abc import Iterator
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from gltkit._checks import check_choice, check_count, check_number
from gltkit._units import METRES, standard_unit
from gltkit.geometry.tessellation import AXES, MAX_GENERATORS
from gltkit.reading.grains import measured_grains
from gltkit.reading.images import Image, load_image

SLAB = 2**20  # voxels
MAX_PAIRS = 100_000_000
_BORDERS = ["keep", "drop", "drop_exposed", "periodic"]
_ORDERS = ["zyx", "xyz", "zxy", "yxz", "yzx", "xzy"]


class _Default(str):
    """A default that can be told from the same word given by the caller."""


_KEEP = _Default("keep")


def read_labels(
    path: Any,
    *,
    voxel_size: ArrayLike | None = None,
    unit: str | None = None,
    background: int | str | None = "auto",
    border: str = _KEEP,
    axes: str | None = None,
) -> xr.Dataset:
    """Measure the grains of a 3D label image.

    A grain is all voxels of one label. Two grains are neighbours if they share a voxel face.

    Parameters
    ----------
    path : path, open file, bytes, upload, 3D array or DataArray
        A TIFF stack or an npy file of whole numbers.
    voxel_size : float or three floats, optional
        Along x, y and z, whatever `axes` is. By default what the file records, or else 1.
    unit : str, optional
        The unit of `voxel_size` and of the result. A size that the file records is converted to it.
    background : int or None
        The label that is no grain. By default 0, or None for an image that gltkit made.
    border : {"keep", "drop", "drop_exposed", "periodic"}
        Grains cut by the border of the image are too small and lack neighbours. "drop" leaves them
        out, though they still count as neighbours of the others; "drop_exposed" also leaves out
        grains that touch the background. "periodic" joins opposite sides of the image.
        If it is not given, all grains are kept, and `reconstruct` corrects for the cut ones.
    axes : str, optional
        The order of the image's axes; "zyx" unless a DataArray names them.

    Returns
    -------
    xarray.Dataset
        On `cell`: `volume`, `equivalent_diameter`, `n_faces` (counts of neighbours), `on_border`
        and, with `axis`, `barycenter` and `span` (the sides of the grain's bounding box, unless
        periodic). On `axis`: `image_size` and `voxel_side`. On `pair`: `pair_cells` (with `side`),
        `nvr` and `volume_difference`. Its attrs say how the image was read.

    Examples
    --------
    >>> import gltkit as glt
    >>> grains = glt.read_labels([[[1, 1, 2, 0]]], voxel_size=(0.5, 1, 4), unit="µm")
    >>> grains.volume.values.tolist(), grains.pair_cells.values.tolist()
    ([4.0, 2.0], [[1, 2]])
    """
    periodic = check_choice("border", border, _BORDERS) == "periodic"
    image = load_image(path)
    axes = image.axes if axes is None else check_choice("axes", axes, _ORDERS)
    size, unit, origin = _scale(image, voxel_size, unit)
    if isinstance(background, str) and background == "auto":
        background = image.background
    elif background is not None:
        background = check_count("background", background, least=-(2**62))
    labels = image.labels
    if labels.flags.f_contiguous:  # Slabs should be contiguous in memory.
        labels, order = labels.T, axes[::-1]
    else:
        order = axes
    xyz = [order.index(axis) for axis in AXES]

    ids = _distinct_labels(labels, image.name)
    counts, centres = _moments(labels, ids, periodic)
    pairs = _touching(labels, ids, periodic)
    is_grain = np.ones(len(ids), bool) if background is None else ids != background
    between_grains = is_grain[pairs].all(axis=1)
    on_border = np.zeros(len(ids), bool)
    for axis in range(0 if periodic else 3):
        for side in np.moveaxis(labels, axis, 0)[:: max(labels.shape[axis] - 1, 1)]:
            on_border[np.searchsorted(ids, np.unique(side).astype(np.int64))] = True
    if border == "drop_exposed":
        on_border[pairs[~between_grains]] = True
    pairs = pairs[between_grains]
    n_faces = np.bincount(pairs.ravel(), minlength=len(ids))
    kept = is_grain & ~(on_border & border.startswith("drop"))
    if not kept.any():
        raise ValueError(
            f"{image.name} holds no grain with background={background} and border={border!r}."
        )
    _warn_if_implausible(n_faces[is_grain])

    attrs = {
        "unit": unit,
        "source": image.name,
        "axes": axes,
        "voxels": " x ".join(str(labels.shape[axis]) for axis in xyz),
        "voxel_size": " x ".join(f"{side:g}" for side in size),
        "extent": " x ".join(f"{side:g}" for side in size * np.take(labels.shape, xyz)),
        "background": "none" if background is None else background,
        "background_fraction": float(counts[~is_grain].sum() / labels.size),
        "border": str(border),
        "border_given": int(border is not _KEEP),
        "grains_in_image": int(is_grain.sum()),
        "grains_on_border": int((is_grain & on_border).sum()),
    }
    volume, pairs = counts * size.prod(), pairs[kept[pairs].all(axis=1)]
    difference = np.abs(volume[pairs[:, 0]] - volume[pairs[:, 1]])
    grains = measured_grains(ids[kept], volume[kept], attrs).assign_coords(
        axis=AXES, image_size=("axis", size * np.take(labels.shape, xyz)), voxel_side=("axis", size)
    )
    if not periodic:
        grains["span"] = ("cell", "axis"), _spans(labels, ids)[kept][:, xyz] * size
    return grains.assign(
        n_faces=("cell", n_faces[kept]),
        on_border=("cell", on_border[kept]),
        barycenter=(("cell", "axis"), origin + centres[kept][:, xyz] * size),
        pair_cells=(("pair", "side"), ids[pairs]),
        nvr=("pair", np.sqrt(difference / volume[pairs].min(axis=1))),
        volume_difference=("pair", difference),
    )


def voxel_sides(voxel_size: Any) -> np.ndarray:
    """One length or three, as shape (3,)."""
    sides = [voxel_size] * 3 if np.ndim(voxel_size) == 0 else list(voxel_size)
    if len(sides) != 3:
        raise ValueError(f"voxel_size must be one length or three (x, y, z), not {voxel_size!r}.")
    return np.array([check_number("voxel_size", side, above=0) for side in sides])


def _scale(image: Image, voxel_size: Any, unit: str | None) -> tuple[np.ndarray, str, np.ndarray]:
    """The voxel size, its unit, and the low corner of the image."""
    unit = standard_unit("" if unit is None else unit)
    if voxel_size is not None:
        return voxel_sides(voxel_size), unit or image.unit, np.zeros(3)
    if image.voxel_size is None:
        if unit not in ("", "voxel"):
            raise ValueError(f"{image.name} records no voxel size: pass voxel_size= with unit=.")
        return np.ones(3), "voxel", np.zeros(3)
    factor = 1.0
    if unit and image.unit and unit != image.unit:
        if not {unit, image.unit} <= METRES.keys():
            raise ValueError(f"{image.name} is in {image.unit}, not {unit}: pass voxel_size= too.")
        factor = METRES[image.unit] / METRES[unit]
    return (
        factor * voxel_sides(image.voxel_size),
        unit or image.unit,
        factor * np.array(image.origin),
    )


def _slabs(labels: np.ndarray) -> Iterator[tuple[int, int]]:
    step = max(SLAB // labels[0].size, 1)
    return ((start, start + step) for start in range(0, len(labels), step))


def _runs(slab: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The flat index and the label of the first voxel of each run."""
    begins = np.ones(slab.shape, bool)
    np.not_equal(slab[..., 1:], slab[..., :-1], out=begins[..., 1:])
    return np.flatnonzero(begins), slab[begins]


def _distinct_labels(labels: np.ndarray, name: str) -> np.ndarray:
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


def _moments(labels: np.ndarray, ids: np.ndarray, periodic: bool) -> tuple[np.ndarray, np.ndarray]:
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


def _spans(labels: np.ndarray, ids: np.ndarray) -> np.ndarray:
    """The sides of each label's bounding box, in voxels."""
    low, high = np.full((3, len(ids)), labels.size), np.zeros((3, len(ids)), int)
    for start, stop in _slabs(labels):
        slab = labels[start:stop]
        first, label = _runs(slab)
        grain = np.searchsorted(ids, label.astype(np.int64))
        layer, row, column = np.unravel_index(first, slab.shape)
        lengths = [1, 1, np.diff(first, append=slab.size)]
        for axis, place in enumerate([layer + start, row, column]):
            np.minimum.at(low[axis], grain, place)
            np.maximum.at(high[axis], grain, place + lengths[axis])
    return (high - low).T


def _touching(labels: np.ndarray, ids: np.ndarray, periodic: bool) -> np.ndarray:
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


def _warn_if_implausible(n_faces: np.ndarray) -> None:
    if n_faces.mean() > 40:
        message = (
            f"The grains have {n_faces.mean():.0f} neighbours on average. Does the image hold grey "
            "values, or use one label for several grains?"
        )
    elif not n_faces.any():
        message = (
            "No two grains touch. Is the image a mask, or do layers of background part its grains? "
            "Then n_faces is of no use."
        )
    else:
        return
    warnings.warn(message, stacklevel=3)
