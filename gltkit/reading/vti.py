"""VTK's ImageData, as DAMASK, ParaView and gltkit write it.

An array is text, base64 in its element, or part of one block at the end of the file. Binary
arrays begin with their length or, if compressed, with the sizes of their blocks.
"""

import base64
import lzma
import math
import re
import zlib
from typing import Any, BinaryIO
from xml.etree import ElementTree

import numpy as np

from gltkit.reading.images import Image, check_shape, choose_array, written_labels

_UNPACKERS: dict[str, Any] = {
    "vtkZLibDataCompressor": zlib.decompressobj,
    "vtkLZMADataCompressor": lzma.LZMADecompressor,
}
_CHUNK = 2**26  # The XML parser takes less than 2 GB at a time.


def read_vti(file: BinaryIO, array: str | None) -> Image:
    try:
        return _image(*_parsed(file.read()), array)
    except (ElementTree.ParseError, zlib.error, lzma.LZMAError, LookupError, TypeError) as error:
        raise ValueError(f"it is cut short, or no valid VTK file ({error}).") from None


def _parsed(data: bytes) -> tuple[ElementTree.Element, memoryview]:
    """The XML, and the appended block, which may hold any bytes."""
    appended = memoryview(b"")
    if tag := re.search(rb"(<AppendedData[^>]*>)\s*_", data):
        appended = memoryview(data)[tag.end() :]
        data = data[: tag.end(1)] + b"</AppendedData></VTKFile>"
    if data[:1].isspace():
        data = data.lstrip()
    parser = ElementTree.XMLParser()
    for start in range(0, len(data), _CHUNK):
        parser.feed(data[start : start + _CHUNK])
    return parser.close(), appended


def _image(root: ElementTree.Element, appended: memoryview, asked: str | None) -> Image:
    grid = root.find("{*}ImageData")
    if grid is None:
        raise ValueError(f"it holds VTK's {root.get('type')}, not ImageData, a grid of voxels.")
    pieces = grid.findall("{*}Piece")
    if len(pieces) != 1:
        raise ValueError(f"it is in {len(pieces)} pieces. Save it in one.")
    arrays = {
        element.get("Name", ""): (element, place == "PointData")
        for place in ("PointData", "CellData")
        for element in pieces[0].findall(f"{{*}}{place}/{{*}}DataArray")
        if int(element.get("NumberOfComponents", 1)) == 1
    }
    name = (
        next(iter(arrays))
        if len(arrays) == 1 and asked is None
        else choose_array(list(arrays), asked)
    )
    element, at_points = arrays[name]
    low, high = np.array(pieces[0].attrib["Extent"].split(), int).reshape(3, 2).T
    shape = tuple(np.maximum(high - low + at_points, 1)[::-1].tolist())
    check_shape("it", shape)
    size, origin, direction = (
        np.array(grid.get(key, default).split(), float)
        for key, default in [
            ("Spacing", "1 1 1"),
            ("Origin", "0 0 0"),
            ("Direction", "1 0 0 0 1 0 0 0 1"),
        ]
    )
    if not np.allclose(direction, np.eye(3).ravel()):
        origin = np.zeros(3)  # A turned grid is measured along its own axes.
    damask = name == "material"  # DAMASK counts from 0, and in metres.
    return Image(
        _values(root, element, appended, math.prod(shape)).reshape(shape),
        size,
        "m" if damask else "",
        None if damask else "auto",
        origin=origin + (low - at_points / 2) * size,
        array=name,
    )


def _values(
    root: ElementTree.Element, element: ElementTree.Element, appended: memoryview, count: int
) -> np.ndarray:
    form = element.get("format", "ascii")
    text = "".join([element.text or "", *(child.tail or "" for child in element)])
    if form == "ascii":
        return written_labels(text, count)
    if form == "binary":
        data = _from_base64(text.encode())
    else:
        start = int(element.attrib["offset"])
        later = [int(e.attrib["offset"]) for e in root.iter() if int(e.get("offset", 0)) > start]
        data = appended[start : min(later, default=None)]
        if root.findall("{*}AppendedData")[0].get("encoding") != "raw":
            data = _from_base64(bytes(data).partition(b"<")[0])
    order = ">" if root.get("byte_order") == "BigEndian" else "<"
    kind, word = (
        np.dtype(name.lower()).newbyteorder(order)  # type: ignore[arg-type]
        for name in (element.attrib["type"], root.get("header_type", "UInt32"))
    )
    n_bytes = count * kind.itemsize
    if compressor := root.get("compressor"):
        data = _unpacked(data, compressor, word, n_bytes)
    else:
        data = data[word.itemsize :][: int(np.frombuffer(data, word, 1)[0])]
    if len(data) != n_bytes:
        raise ValueError(
            f"it holds {len(data) // kind.itemsize:,} values for its {count:,} voxels."
        )
    return np.frombuffer(data, kind)


def _from_base64(text: bytes) -> memoryview:
    """The sizes may be encoded on their own, so that padding stands in the middle."""
    parts = (part for part in text.translate(None, b" \t\r\n").split(b"=") if part)
    return memoryview(b"".join(base64.b64decode(part + b"==") for part in parts))


def _unpacked(data: memoryview, compressor: str, word: np.dtype, n_bytes: int) -> memoryview:
    if compressor not in _UNPACKERS:
        raise ValueError(f"it is packed by {compressor}. Save it with zlib, or uncompressed.")
    n_blocks = int(np.frombuffer(data, word, 1)[0])
    sizes = np.frombuffer(data, word, min(3 + n_blocks, len(data) // word.itemsize))
    unpacked, start = bytearray(), sizes.nbytes
    for size in sizes[3:].tolist():
        room = n_bytes + 1 - len(unpacked)  # One byte too many shows a wrong extent.
        if room > 0:
            unpacked += _UNPACKERS[compressor]().decompress(data[start : start + size], room)
        start += size
    return memoryview(unpacked)
