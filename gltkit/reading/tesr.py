"""Neper's raster tessellations, .tesr, in the formats 2.0 to 2.2."""

import math
import re
from pathlib import Path
from typing import BinaryIO

import numpy as np

from gltkit.reading.images import MAX_BYTES, Image, check_shape, written_labels
from gltkit.reading.source import check_size
from gltkit.reading.tess import fields_of

_KINDS = {
    "binary8": "u1",
    "binary16": "<u2",
    "binary16_big": ">u2",
    "binary32": "<i4",
    "binary32_big": ">i4",
}


def read_tesr(file: BinaryIO, array: str | None) -> Image:
    data = file.read()
    # Format 2.0 names the kind of data beside its version. Binary data may begin with any byte.
    start = re.search(rb"\*\*data(?:\s+(ascii|binary\w+))?[ \t]*\r?\n?", data)
    if not start:
        raise ValueError("it has no field **data: it is cut short, or its voxels have no grains.")
    fields = fields_of(data[: start.start()].decode("latin-1"))
    general = fields.get("general", [])
    if general[:1] != ["3"] or len(general) != 7:
        raise ValueError("it must be a 3D raster, but its field **general describes none.")
    shape = tuple(int(count) for count in general[3:0:-1])
    check_shape("it", shape)
    kind = start[1].decode() if start[1] else fields.get("format", [""])[-1]
    labels = _voxels(memoryview(data)[start.end() :], kind, math.prod(shape), file)
    if "cell/id" in fields:  # The voxels then count the cells from 1.
        ids = np.array([0, *fields["cell/id"]], np.int64)
        if not 0 <= labels.min() <= labels.max() < len(ids):
            raise ValueError(f"its voxels name other cells than the {len(ids) - 1} under *id.")
        if (ids != np.arange(len(ids))).any():
            labels = ids[labels.astype(np.int32)]
    origin = np.array(fields.get("general/origin", [0, 0, 0]), float)
    return Image(labels.reshape(shape), np.array(general[4:], float), "", 0, origin=origin)


def _voxels(data: memoryview, kind: str, count: int, file: BinaryIO) -> np.ndarray:
    if elsewhere := re.match(rb"\s*\*file\s+(\S+)", data):
        data = memoryview(_beside(file, elsewhere[1].decode()) + b"***end")
    if kind == "ascii":
        return written_labels(bytes(data).partition(b"*")[0], count)
    if kind not in _KINDS:
        raise ValueError(f"its data are {kind!r}; known are ascii, {', '.join(_KINDS)}.")
    n_bytes = count * np.dtype(_KINDS[kind]).itemsize
    if not re.match(rb"\s*\*\*+(?:end|ori)", data[n_bytes:]):
        raise ValueError(f"it does not hold the data of its {count:,} voxels, or is cut short.")
    return np.frombuffer(data, _KINDS[kind], count)


def _beside(file: BinaryIO, name: str) -> bytes:
    own = getattr(file, "name", None)
    folder = Path(own).resolve().parent if isinstance(own, str) else None
    if not folder or ".." in Path(name).parts or Path(name).anchor or not (folder / name).is_file():
        raise ValueError(
            f"its voxels are in the file {name!r}. Put that in the same folder, and pass a path."
        )
    check_size(name, (folder / name).stat().st_size, MAX_BYTES)
    return (folder / name).read_bytes()
