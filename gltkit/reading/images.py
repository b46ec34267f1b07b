"""What all formats of label images share, and images that are arrays already."""

import math
import re
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from gltkit._units import standard_unit
from gltkit.reading.names import key_of
from gltkit.reading.pixels import check_plane

MAX_VOXELS = 2**31
MAX_BYTES = 2**34
_LABEL_NAMES = [  # The surest first
    "material|(?:feature|grain)ids?",
    "(?:cell|material|mat|region)?(?:ids?|labels?)|grains?(?:labels?)?|spin|microstructure",
]


class Image(NamedTuple):
    """Labels, and what their source says about them."""

    labels: np.ndarray
    voxel_size: Any = None  # along x, y and z
    unit: str = ""
    background: int | str | None = "auto"  # "auto" if the format leaves it open
    axes: str = "zyx"
    origin: Any = (0.0, 0.0, 0.0)
    array: str = ""  # its name, if the format holds several
    unscaled: str = ""  # why a voxel size that the file records is of no use
    name: str = "array"


def check_shape(name: str, shape: tuple[int, ...]) -> None:
    if len(shape) != 3 or min(shape) < 1:
        raise ValueError(
            f"{name} must be a 3D image with one label a voxel, not of shape {shape}."
            + " For a 2D image, use read_section." * (len(shape) == 2)
        )
    if math.prod(shape) > MAX_VOXELS:
        raise ValueError(f"{name} has {math.prod(shape):,} voxels; the limit is {MAX_VOXELS:,}.")


def choose_array(names: Sequence[str], asked: str | None) -> str:
    """Which of the arrays of a file holds the labels. A name may be a path within the file."""
    if not names:
        raise ValueError("it holds no array with one number for each voxel.")
    if asked is not None:
        found = [name for name in names if f"/{name}".endswith(f"/{str(asked).lstrip('/')}")]
    else:
        keys = [key_of(name.rpartition("/")[2]) for name in names]
        for pattern in _LABEL_NAMES:
            found = [n for n, key in zip(names, keys, strict=True) if re.fullmatch(pattern, key)]
            if found:
                break
    if len(found) != 1:
        cause = "the labels may be in any" if asked is None else f"{asked!r} is not exactly one"
        raise ValueError(f"{cause} of the arrays {found or list(names)}. Choose with array=.")
    return found[0]


def written_labels(text: str | bytes, count: int) -> np.ndarray:
    """Exactly `count` labels, written out with white space between them."""
    try:
        values = np.fromstring(text, sep=" ") if text.strip() else np.empty(0)
    except ValueError:
        raise ValueError("its voxels hold something other than numbers.") from None
    if len(values) != count:
        raise ValueError(f"it holds {len(values):,} values for its {count:,} voxels.")
    return values


def image_of_array(source: Any) -> Image:
    check_shape("The array", np.shape(source))
    if isinstance(source, xr.DataArray) and set(source.dims) == set("xyz"):
        return _of_grid(source)
    return Image(np.asarray(source))


def plane_of_array(source: Any) -> Image:
    """A 2D image, whose rows run along x. A slice of a grid keeps its pixel size."""
    shape = check_plane("The array", np.shape(source))
    if isinstance(source, xr.DataArray) and source.ndim == 2 and set(source.dims) <= set("xyz"):
        axes = "".join(sorted(map(str, source.dims)))
        return _of_grid(source.transpose(*axes[::-1]), axes)
    return Image(np.asarray(source).reshape(shape))


def grey_of(pixels: np.ndarray) -> np.ndarray:
    """One value a pixel, from (rows, columns) or (rows, columns, channels)."""
    if pixels.ndim == 2:
        return pixels
    if pixels.shape[2] > 2 and (pixels[..., 1:3] != pixels[..., :1]).any():
        raise ValueError(
            "it holds colours, not one label a pixel. Save the labels themselves, as grey values "
            "of 16 bits, or a black and white mask of the boundaries."
        )
    return pixels[..., 0]


def _of_grid(grid: xr.DataArray, axes: str = "xyz") -> Image:
    recorded = [grid.attrs.get(f"voxel_size_{axis}") for axis in axes]
    sizes, origin = [], []
    for axis, size in zip(axes, recorded, strict=True):
        middles = grid[axis].values.astype(float)
        steps = np.diff(middles) if len(middles) > 1 else np.array([size or 1.0])
        if steps[0] <= 0 or not np.allclose(steps, steps[0], rtol=1e-4, atol=0):
            raise ValueError(f"The coordinate {axis} of the array must rise in equal steps.")
        sizes.append(steps.mean())
        origin.append(middles[0] - sizes[-1] / 2 if axis in grid.coords else 0.0)
    return Image(
        grid.values,
        sizes if set(axes) <= set(grid.coords) else None,
        standard_unit(grid.attrs.get("unit", "")),
        None if grid.attrs.get("background") == "none" else "auto",
        "".join(map(str, grid.dims)),
        origin,
    )
