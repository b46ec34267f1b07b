"""TIFF stacks, with the voxel size as gltkit, ImageJ or OME record it."""

import re
from collections.abc import Callable
from typing import Any, BinaryIO
from xml.etree import ElementTree

from gltkit._units import METRES, standard_unit
from gltkit.reading.images import Image, check_shape, grey_of
from gltkit.reading.pixels import check_plane
from gltkit.reading.source import optional


def read_tiff(file: BinaryIO, array: str | None) -> Image:
    return _read(file, _stack)


def read_tiff_plane(file: BinaryIO) -> Image:
    return _read(file, _plane)


def _read(file: BinaryIO, take: Callable[[Any], Image]) -> Image:
    tifffile = optional("tifffile", "Reading a TIFF stack")
    try:
        with tifffile.TiffFile(file, name="labels.tif") as tiff:
            # Of a broken chain of slices, tifffile would return the first ones.
            file.seek(tiff.pages.next_page_offset)
            if file.read(tiff.tiff.offsetsize) != bytes(tiff.tiff.offsetsize):
                raise ValueError("it is cut short.")
            return take(tiff)
    except MemoryError:
        raise
    except Exception as error:  # Each codec reports a damaged file in its own way.
        hint = ". Install it with: pip install imagecodecs" * ("imagecodecs" in str(error))
        raise ValueError(f"{error}{hint}") from None


def _stack(tiff: Any) -> Image:
    # An overview or a thumbnail may come before the stack, or after it.
    stacks = [one for one in tiff.series if one.ndim > 2 and not one.axes.endswith("S")]
    series, page = (stacks or tiff.series)[0], tiff.pages[0]
    notes = (
        tiff.imagej_metadata
        or (tiff.shaped_metadata or [{}])[tiff.series.index(series) if tiff.is_shaped else 0]
    )
    if series.axes.endswith("S") or "C" in series.axes[1:]:
        raise ValueError("it holds colours or channels, not one label a voxel.")
    if len(stacks) > 1:
        raise ValueError("it holds several stacks. Load one and pass the array.")
    sliced = len(tiff.series) > 1 and not stacks  # Slices written one at a time are a series each.
    shape = (len(tiff.pages), *series.shape) if sliced else series.shape
    if len(shape) < 3 and "voxel_size_x" in notes:  # Axes of length 1 are squeezed out.
        shape = (len(tiff.pages), page.imagelength, page.imagewidth)
    check_shape("it", shape)
    if notes.get("images", shape[0]) != shape[0]:
        raise ValueError(f"it holds {shape[0]} of its {notes['images']} slices.")
    labels = tiff.asarray(key=slice(None)) if sliced else series.asarray().reshape(shape)
    return _described(labels, tiff, notes)


def _plane(tiff: Any) -> Image:
    series = max(tiff.series, key=lambda one: one.size)  # The others may be thumbnails.
    if (slices := sum(one.shape == series.shape for one in tiff.series)) > 1:
        check_plane("it", (slices, *series.shape))
    coloured = series.axes.endswith("S")
    shape = check_plane("it", series.shape[:-1] if coloured else series.shape)
    labels = grey_of(series.asarray().reshape(*shape, -1))
    return _described(labels, tiff, tiff.imagej_metadata or (tiff.shaped_metadata or [{}])[0])


def _described(labels: Any, tiff: Any, notes: dict[str, Any]) -> Image:
    image = Image(labels, background=None if notes.get("background") == "none" else "auto")
    unit, page = _unit(notes.get("unit", "")), tiff.pages[0]
    if "voxel_size_x" in notes:
        return _scaled(image, [notes[f"voxel_size_{axis}"] for axis in "xyz"], [unit] * 3)
    if "ImageJ" in notes and (unit or "spacing" in notes):
        sizes = [1 / page.resolution[0], 1 / page.resolution[1], notes.get("spacing", 1.0)]
        return _scaled(image, sizes, [_unit(notes.get(f"{axis}unit", unit)) for axis in "xyz"])
    return _scaled_by_ome(image, tiff.ome_metadata) if tiff.ome_metadata else image


def _unit(text: object) -> str:
    return standard_unit(re.sub(r"\\u(\w{4})", lambda m: chr(int(m[1], 16)), str(text)))


def _scaled_by_ome(image: Image, xml: str) -> Image:
    """OME describes every image of the file. The stack's is the one of its shape."""
    try:
        described = [
            pixels.attrib for pixels in ElementTree.fromstring(xml).findall("{*}Image/{*}Pixels")
        ]
    except ElementTree.ParseError as error:
        return image._replace(unscaled=f"its OME description is no valid XML ({error})")
    depth, height, width = (1, *image.labels.shape)[-3:]
    axes = "XYZ"[: image.labels.ndim]
    wide = [p for p in described if (int(p["SizeY"]), int(p["SizeX"])) == (height, width)]
    deep = [p for p in wide if depth in (int(p.get(f"Size{axis}", 1)) for axis in "ZTC")]
    pixels = (deep or wide or [{}])[0]
    missing = [axis for axis in axes if f"PhysicalSize{axis}" not in pixels]
    if len(missing) == len(axes):
        return image
    if missing:
        return image._replace(
            unscaled=f"it records no voxel size along {' and '.join(missing).lower()}"
        )
    sizes = [pixels[f"PhysicalSize{axis}"] for axis in axes]
    return _scaled(image, sizes, [_unit(pixels.get(f"PhysicalSize{a}Unit", "µm")) for a in axes])


def _scaled(image: Image, sizes: list[Any], units: list[str]) -> Image:
    sizes = [float(size) for size in sizes]
    if len(set(units)) > 1:
        if not set(units) <= METRES.keys():
            return image._replace(unscaled=f"its units {units} cannot be converted to one")
        sizes = [size * METRES[u] / METRES[units[0]] for size, u in zip(sizes, units, strict=True)]
    return image._replace(voxel_size=sizes, unit=units[0])
