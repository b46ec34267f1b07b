"""Label images in TIFF and npy files."""

import math
import re
from pathlib import Path
from typing import Any, BinaryIO, NamedTuple

import numpy as np
import xarray as xr

from gltkit._units import METRES, standard_unit
from gltkit.reading.source import opened, optional

MAX_VOXELS = 2**31
MAX_BYTES = 2**34


class Image(NamedTuple):
    """Labels, and what their source says about them."""

    labels: np.ndarray
    name: str
    voxel_size: Any = None  # along x, y and z
    unit: str = ""
    background: int | None = 0
    axes: str = "zyx"
    origin: Any = (0.0, 0.0, 0.0)


def check_shape(name: str, shape: tuple[int, ...]) -> None:
    if len(shape) != 3 or min(shape) < 1:
        raise ValueError(f"{name} must be a 3D image with one label a voxel, not of shape {shape}.")
    if math.prod(shape) > MAX_VOXELS:
        raise ValueError(f"{name} has {math.prod(shape):,} voxels; the limit is {MAX_VOXELS:,}.")


def load_image(source: Any) -> Image:
    if isinstance(source, xr.DataArray) and set(source.dims) == set("xyz"):
        return _of_grid(source)
    if isinstance(source, np.ndarray | xr.DataArray | list):
        check_shape("The array", np.shape(source))
        return Image(np.asarray(source), "array")
    with opened(source, MAX_BYTES) as (file, name):
        magic = file.read(6)
        file.seek(0)
        if magic == b"\x93NUMPY":
            return _read_npy(file, name)
        if magic[:2] in (b"II", b"MM"):
            return _read_tiff(file, name)
    raise ValueError(f"{name} is neither a TIFF stack nor an npy file. Load it and pass the array.")


def _of_grid(grid: xr.DataArray) -> Image:
    check_shape("The array", grid.shape)
    recorded = [grid.attrs.get(f"voxel_size_{axis}") for axis in "xyz"]
    sizes, origin = [], []
    for axis, size in zip("xyz", recorded, strict=True):
        middles = grid[axis].values.astype(float)
        steps = np.diff(middles) if len(middles) > 1 else np.array([size or 1.0])
        if steps[0] <= 0 or not np.allclose(steps, steps[0], rtol=1e-4, atol=0):
            raise ValueError(f"The coordinate {axis} of the array must rise in equal steps.")
        sizes.append(steps.mean())
        origin.append(middles[0] - sizes[-1] / 2 if axis in grid.coords else 0.0)
    return Image(
        grid.values,
        "array",
        sizes if set("xyz") <= set(grid.coords) else None,
        standard_unit(grid.attrs.get("unit", "")),
        None if grid.attrs.get("background") == "none" else 0,
        "".join(map(str, grid.dims)),
        origin,
    )


def _read_npy(file: BinaryIO, name: str) -> Image:
    npy = np.lib.format
    try:
        old = npy.read_magic(file) == (1, 0)
        shape, _, kind = (npy.read_array_header_1_0 if old else npy.read_array_header_2_0)(file)
        check_shape("it", shape)
        start = file.tell()
        if kind.hasobject or file.seek(0, 2) - start < math.prod(shape) * kind.itemsize:
            raise ValueError("it is cut short, or holds no plain numbers.")
        file.seek(0)
        return Image(npy.read_array(file, allow_pickle=False), name)
    except ValueError as error:
        raise ValueError(f"Cannot read {name}: {error}") from None


def _read_tiff(file: BinaryIO, name: str) -> Image:
    tifffile = optional("tifffile", "Reading a TIFF stack")
    try:
        with tifffile.TiffFile(file, name=name) as tiff:
            series, page = tiff.series[0], tiff.pages[0]
            notes = tiff.imagej_metadata or (tiff.shaped_metadata or [{}])[0]
            # Of a broken chain of slices, tifffile would return the first ones.
            file.seek(tiff.pages.next_page_offset)
            if file.read(tiff.tiff.offsetsize) != bytes(tiff.tiff.offsetsize):
                raise ValueError("it is cut short.")
            if series.axes.endswith("S") or "C" in series.axes[1:]:
                raise ValueError("it holds colours or channels, not one label a voxel.")
            # Slices written one at a time come as one series each.
            sliced = len(tiff.series) > 1 and series.ndim == 2
            shape = (len(tiff.pages), *series.shape) if sliced else series.shape
            if len(shape) < 3 and "voxel_size_x" in notes:  # Axes of length 1 are squeezed out.
                shape = (len(tiff.pages), page.imagelength, page.imagewidth)
            check_shape("it", shape)
            if len(tiff.series) > 1 and not sliced and series.ndim == tiff.series[1].ndim:
                raise ValueError("it holds several stacks. Load one and pass the array.")
            if notes.get("images", shape[0]) != shape[0]:
                raise ValueError(f"it holds {shape[0]} of its {notes['images']} slices.")
            labels = tiff.asarray(key=slice(None)) if sliced else series.asarray().reshape(shape)
            size, unit = _calibration(notes, page.resolution, tiff.ome_metadata or "")
    except MemoryError:
        raise
    except Exception as error:  # Each codec reports a damaged file in its own way.
        hint = ". Install it with: pip install imagecodecs" * ("imagecodecs" in str(error))
        raise ValueError(f"Cannot read {name}: {error}{hint}") from None
    return Image(labels, name, size, unit, None if notes.get("background") == "none" else 0)


def _calibration(notes: dict, resolution: tuple[float, float], ome: str) -> tuple[Any, str]:
    """The voxel size and its unit, as gltkit, ImageJ or OME record them."""

    def unit_of(text: object) -> str:
        return standard_unit(re.sub(r"\\u(\w{4})", lambda m: chr(int(m[1], 16)), str(text)))

    unit = unit_of(notes.get("unit", ""))
    if "voxel_size_x" in notes:
        return [float(notes[f"voxel_size_{axis}"]) for axis in "xyz"], unit
    if "ImageJ" in notes and (unit or "spacing" in notes):
        sizes = [1 / resolution[0], 1 / resolution[1], float(notes.get("spacing", 1.0))]
        units = [unit_of(notes.get(f"{axis}unit", unit)) for axis in "xyz"]
    else:
        fields = dict(re.findall(r'PhysicalSize(\w+)="([^"]*)"', ome.replace("&#181;", "µ")))
        if not set("XYZ") <= set(fields):
            return None, ""
        sizes = [float(fields[axis]) for axis in "XYZ"]
        units = [unit_of(fields.get(f"{axis}Unit", "µm")) for axis in "XYZ"]
    if len(set(units)) > 1:
        sizes = [size * METRES[u] / METRES[units[0]] for size, u in zip(sizes, units, strict=True)]
    return sizes, units[0]


def write_tiff(grid: xr.DataArray, path: Path) -> None:
    """Write the result of `voxelize`, calibrated for ImageJ where its format can hold it."""
    tifffile = optional("tifffile", "Writing a TIFF stack")
    labels = grid.values
    x, y, z = (grid.attrs[f"voxel_size_{axis}"] for axis in "xyz")
    unit = standard_unit(grid.attrs["unit"])
    notes = {f"voxel_size_{axis}": size for axis, size in zip("xyz", (x, y, z), strict=True)} | {
        "axes": "ZYX",
        "background": "none",
        "unit": re.sub(r"[^ -~]|[\\=]", lambda match: f"\\u{ord(match[0]) & 0xFFFF:04X}", unit),
    }
    options: dict[str, Any] = {"photometric": "minisblack", "compression": "zlib"}
    if labels.min() >= 0 and labels.max() < 2**16:
        labels = labels.astype(np.uint16)
        # A resolution is a ratio of 32-bit integers, and a last axis of 1 is taken for colour.
        if min(x, y) > 1e-9 and max(x, y) < 1e9 and labels.shape[2] > 1:
            options |= {"imagej": True, "resolution": (1 / x, 1 / y)}
            notes["spacing"] = z
    tifffile.imwrite(path, labels, metadata=notes, **options)
