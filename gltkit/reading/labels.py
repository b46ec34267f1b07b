"""Measuring the grains of a label image."""

import itertools
from collections.abc import Iterator
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from gltkit._checks import check_choice, check_number
from gltkit._units import METRES, standard_unit
from gltkit.geometry.tessellation import AXES
from gltkit.reading import census
from gltkit.reading.doubts import SECTION, one_is_most
from gltkit.reading.formats import load_image
from gltkit.reading.grains import check_background, measured_grains
from gltkit.reading.images import Image
from gltkit.reading.report import SURE, brief_errors, counted, report

_BORDERS = ["keep", "drop", "drop_exposed", "periodic"]
_ORDERS = ["zyx", "xyz", "zxy", "yxz", "yzx", "xzy"]


class _Default(str):
    """A default that can be told from the same word given by the caller."""


_KEEP = _Default("keep")


@brief_errors
def read_labels(
    path: Any,
    *,
    voxel_size: ArrayLike | None = None,
    unit: str | None = None,
    background: int | str | None = "auto",
    border: str = _KEEP,
    axes: str | None = None,
    array: str | None = None,
    check: bool = True,
    quiet: bool = False,
) -> xr.Dataset:
    """Measure the grains of a 3D label image.

    A grain is all voxels of one label. Two grains are neighbours if they share a voxel face.

    Parameters
    ----------
    path : path, open file, bytes, upload, 3D array or DataArray
        Whole numbers, in a TIFF stack or a file of the kinds .npy, .vti, .dream3d and .tesr.
    voxel_size : float or three floats, optional
        Along x, y and z, whatever `axes` is. By default what the file records, or else 1.
    unit : str, optional
        The unit of `voxel_size` and of the result. A size that the file records is converted to it.
    background : int or None
        The label that is no grain. By default 0; None for an image of gltkit's or DAMASK's; and -1
        if that is there and 0 looks like a grain.
    border : {"keep", "drop", "drop_exposed", "periodic"}
        Grains cut by the border of the image are too small and lack neighbours. "drop" leaves them
        out, though they still count as neighbours of the others; "drop_exposed" also leaves out
        grains that touch the background. "periodic" joins opposite sides of the image.
        If it is not given, all grains are kept, and `reconstruct` corrects for the cut ones.
    axes : str, optional
        The order of the image's axes; "zyx" unless a DataArray names them.
    array : str, optional
        The name of the labels in a .vti or .dream3d file, where it leaves them in doubt.
    check : bool
        Warn where the data do not seem to be what they are read as.
    quiet : bool
        Do not print the line that says what was understood.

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
    >>> grains = glt.read_labels([[[1, 1, 2, 0]]], voxel_size=(0.5, 1, 4), background=0, quiet=True)
    >>> grains.volume.values.tolist(), grains.pair_cells.values.tolist()
    ([4.0, 2.0], [[1, 2]])
    """
    periodic = check_choice("border", border, _BORDERS) == "periodic"
    background = check_background(background)
    image = load_image(path, array)
    axes = image.axes if axes is None else check_choice("axes", axes, _ORDERS)
    size, unit, origin = _scale(image, voxel_size, unit)
    labels = image.labels
    if labels.flags.f_contiguous:  # Slabs should be contiguous in memory.
        labels, order = labels.T, axes[::-1]
    else:
        order = axes
    xyz = [order.index(axis) for axis in AXES]

    ids = census.distinct_labels(labels, image.name)
    counts, centres = census.moments(labels, ids, periodic)
    pairs, spans = census.touching(labels, ids, periodic), census.spans(labels, ids)
    background, doubt = image.background if background == "auto" else background, ""
    if background == "auto":
        background, doubt = _guess_background(ids, counts, pairs, spans, periodic)
    is_grain = np.ones(len(ids), bool) if background is None else ids != background
    between_grains = is_grain[pairs].all(axis=1)
    on_border = census.on_sides(labels, ids) & (not periodic)
    if border == "drop_exposed":
        on_border[pairs[~between_grains]] = True
    pairs = pairs[between_grains]
    n_faces = np.bincount(pairs.ravel(), minlength=len(ids))
    kept = is_grain & ~(on_border & border.startswith("drop"))
    if not kept.any():
        raise ValueError(
            f"{image.name} holds no grain with background={background} and border={border!r}."
        )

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
        "_border_given": int(border is not _KEEP),
        "grains_in_image": int(is_grain.sum()),
        "grains_on_border": int((is_grain & on_border).sum()),
    }
    if not periodic:
        attrs["_grains_by_count_rule"] = census.count_by_rule(labels, ids[is_grain])
    attrs |= {"array": image.array} if image.array else {}
    found = [doubt, one_is_most(ids[is_grain], counts[is_grain])]
    if image.unscaled and voxel_size is None:
        found.append(
            f"{image.name} is read in voxels, as {image.unscaled}. Pass voxel_size= with unit=."
        )
    doubts = itertools.chain(
        found, _doubts(labels, order, n_faces[is_grain], spans[is_grain], attrs)
    )
    report(_summary(attrs, int(kept.sum())), doubts, check=check, quiet=quiet)

    volume, pairs = counts * size.prod(), pairs[kept[pairs].all(axis=1)]
    difference = np.abs(volume[pairs[:, 0]] - volume[pairs[:, 1]])
    grains = measured_grains(ids[kept], volume[kept], attrs).assign_coords(
        axis=AXES, image_size=("axis", size * np.take(labels.shape, xyz)), voxel_side=("axis", size)
    )
    if not periodic:
        grains["span"] = ("cell", "axis"), spans[kept][:, xyz] * size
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


def _guess_background(
    ids: np.ndarray, counts: np.ndarray, pairs: np.ndarray, spans: np.ndarray, periodic: bool
) -> tuple[int, str]:
    """0 is the background by custom, but DAMASK and ImageD11 count their grains from it."""
    has_minus_one, others = (ids < 0).sum() == 1 and ids[0] == -1, ids > 0
    if 0 not in ids or not others.any():
        return -1 if has_minus_one else 0, ""
    zero = np.searchsorted(ids, 0)
    n_touched = np.bincount(pairs.ravel(), minlength=len(ids))
    like_a_grain = bool(
        min(counts[others].min() / 2, 8) <= counts[zero] <= 3 * counts[others].max()
        and n_touched[zero] <= 1.5 * n_touched[others].max() + 2
        and (
            periodic
            or counts[zero]
            >= min(0.15, (counts / spans.prod(axis=1))[others].min()) * spans[zero].prod()
        )
    )
    if has_minus_one:
        background, other = (-1, 0) if like_a_grain else (0, -1)
        return background, (
            f"The image holds both -1 and 0: {background} was taken for the background, and "
            f"{other} for a grain. Say which is the background with background=."
        )
    return 0, like_a_grain * (
        "Label 0 was left out as the background, but it has the size and the neighbours of a "
        "grain. Pass background=None if it is one, or background=0 if it is not."
    )


def _summary(attrs: dict[str, Any], n_kept: int) -> str:
    unit, cut = attrs["unit"], attrs["grains_on_border"]
    size = " of unknown size" if unit == "voxel" else f" of {attrs['voxel_size']} {unit}".rstrip()
    background = (
        f"label {attrs['background']} is the background ({attrs['background_fraction']:.0%})"
    )
    border = f"{cut:,} on the border{' left out' * attrs['border'].startswith('drop')}"
    return (
        f"Read {counted(n_kept, 'grain')} from {attrs['source']}"
        f"{' (' + attrs['array'] + ')' if 'array' in attrs else ''}: "
        f"{attrs['voxels']} voxels (x, y, z){size}; "
        f"{background if attrs['background_fraction'] else 'no background'}; "
        f"{'periodic' if attrs['border'] == 'periodic' else border}."
    )


def _doubts(
    labels: np.ndarray, order: str, n_faces: np.ndarray, spans: np.ndarray, attrs: dict[str, Any]
) -> Iterator[str]:
    n, mean = len(n_faces), n_faces.mean()
    flat = [axis for k, axis in enumerate(order) if n >= 4 and census.is_extruded(labels, k)]
    if flat:
        yield f"The image is one slice along {flat[0]}, or repeats one: a 2D map. {SECTION} {SURE}"
    elif mean > 25:
        yield (
            f"The grains have {mean:.0f} neighbours on average. Does the image hold grey values, "
            f"or use one label for several grains? {SURE}"
        )
    elif not mean:
        yield (
            "No two grains touch. Is the image a mask, or do layers of background part its grains? "
            f"Then n_faces is of no use. {SURE}"
        )
    elif n >= 20 and mean < 8 and (np.median(spans, axis=0) == labels.shape).any():
        yield (
            f"The grains have {mean:.1f} neighbours on average, as in a 2D map: the image is "
            f"thinner than most are long. {SECTION} {SURE}"
        )
    elif not attrs["_border_given"] and census.wraps_around(labels, attrs["background"]):
        yield (
            "The grains go on at opposite sides of the image, but were measured as if they ended "
            "there. Pass border='periodic', or border='keep' if that is meant."
        )
