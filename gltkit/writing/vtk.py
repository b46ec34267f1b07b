"""The XML that VTK's formats share, with one tag a line as DAMASK's solver needs it."""

import base64
import html
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TextIO

import numpy as np

from gltkit._units import printable

_CHUNK = 3 * 2**20  # Base64 pieces join without padding if each holds a multiple of 3 bytes.


@contextmanager
def vtk_file(path: Path, kind: str) -> Iterator[TextIO]:
    """A file to write a data set to. The caller opens the tag `kind`, and this closes it."""
    with path.open("w", encoding="ascii", errors="xmlcharrefreplace", newline="\n") as file:
        file.write(
            '<?xml version="1.0"?>\n'
            f'<VTKFile type="{kind}" version="1.0" byte_order="LittleEndian" '
            'header_type="UInt64">\n'
        )
        yield file
        file.write(f"</{kind}>\n</VTKFile>\n")


def write_array(file: TextIO, name: str, values: np.ndarray, extra: str = "") -> None:
    kind = {"f": "Float", "i": "Int", "u": "UInt"}[values.dtype.kind] + str(8 * values.itemsize)
    components = f' NumberOfComponents="{values.shape[1]}"' if values.ndim == 2 else ""
    name = html.escape(printable(name))
    file.write(f'<DataArray type="{kind}" Name="{name}"{components}{extra} format="binary">\n')
    data = np.ascontiguousarray(values, values.dtype.newbyteorder("<")).reshape(-1).view(np.uint8)
    # The length takes 8 bytes; with the first byte of data it makes a multiple of 3.
    file.write(base64.b64encode(len(data).to_bytes(8, "little") + data[:1].tobytes()).decode())
    for start in range(1, len(data), _CHUNK):
        file.write(base64.b64encode(data[start : start + _CHUNK].tobytes()).decode())
    file.write("\n</DataArray>\n")
