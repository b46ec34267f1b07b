"""PNG images with one grey value, or one index into a palette, for each grain."""

import struct
from typing import BinaryIO

import numpy as np

from gltkit.reading.images import Image, grey_of
from gltkit.reading.pixels import check_plane
from gltkit.reading.source import optional


def read_png(file: BinaryIO) -> Image:
    optional("PIL", "Reading a PNG image", "pillow")
    from PIL.PngImagePlugin import PngImageFile

    try:
        with PngImageFile(file) as picture:
            check_plane("it", picture.size[::-1])
            return Image(grey_of(np.asarray(picture)))
    except (OSError, SyntaxError, struct.error) as error:
        raise ValueError(f"it is damaged or cut short ({error}).") from None
