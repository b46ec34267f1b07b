"""NumPy's .npy files."""

import math
from collections.abc import Callable
from typing import BinaryIO

import numpy as np

from gltkit.reading.images import Image, check_shape, plane_of_array
from gltkit.reading.pixels import check_plane


def read_npy(file: BinaryIO, array: str | None) -> Image:
    return Image(_array(file, check_shape))


def read_npy_plane(file: BinaryIO) -> Image:
    return plane_of_array(_array(file, check_plane))


def _array(file: BinaryIO, check: Callable[[str, tuple[int, ...]], object]) -> np.ndarray:
    npy = np.lib.format
    old = npy.read_magic(file) == (1, 0)
    shape, _, kind = (npy.read_array_header_1_0 if old else npy.read_array_header_2_0)(file)
    check("it", shape)
    start = file.tell()
    if kind.hasobject or file.seek(0, 2) - start < math.prod(shape) * kind.itemsize:
        raise ValueError("it is cut short, or holds no plain numbers.")
    file.seek(0)
    return npy.read_array(file, allow_pickle=False)
