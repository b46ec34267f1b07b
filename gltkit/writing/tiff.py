"""Voxels as a TIFF stack of the cells' ids, calibrated for ImageJ where its format can hold it."""

import re
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from gltkit._units import standard_unit
from gltkit.geometry.box import sides_of
from gltkit.reading.source import optional
from gltkit.writing.files import Files
from gltkit.writing.voxels import exported_rows, grid_counts, labels_of


def tiff_files(
    tess: xr.Dataset,
    path: Path,
    *,
    resolution: Any = None,
    voxel_size: Any = None,
    connected: bool | None = None,
) -> Files:
    tifffile = optional("tifffile", "Writing a TIFF stack")
    counts = grid_counts(tess, resolution, voxel_size)
    labels = labels_of(tess, exported_rows(tess, counts, connected))
    x, y, z = (sides_of(tess["box"].values) / counts).tolist()
    unit = standard_unit(tess.attrs.get("unit", ""))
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
    return {path: lambda scratch: tifffile.imwrite(scratch, labels, metadata=notes, **options)}
