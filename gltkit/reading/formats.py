"""The formats that can be read. A file is known by its first bytes, whatever its name."""

import re
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any, BinaryIO, NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from gltkit.reading import images, table
from gltkit.reading.ang import read_ang
from gltkit.reading.ctf import read_ctf
from gltkit.reading.dream3d import read_dream3d
from gltkit.reading.ebsd import Advance, Map
from gltkit.reading.imaged11 import read_map
from gltkit.reading.images import Image, image_of_array
from gltkit.reading.lammps import read_dump
from gltkit.reading.npy import read_npy, read_npy_plane
from gltkit.reading.oim import read_grain_file
from gltkit.reading.png import read_png
from gltkit.reading.source import beginning_of, opened
from gltkit.reading.table import Options, Table, read_text, table_of_frame
from gltkit.reading.tesr import read_tesr
from gltkit.reading.tess import read_tess
from gltkit.reading.tiff import read_tiff, read_tiff_plane
from gltkit.reading.vti import read_vti
from gltkit.reading.workbook import read_workbook


class Format(NamedTuple):
    """How to recognise a kind of file, and how to read it as a table, an image or a map."""

    name: str
    begins: bytes  # a pattern
    table: Callable[[BinaryIO, Options], Table] | None = None
    image: Callable[[BinaryIO, str | None], Image] | None = None
    plane: Callable[[BinaryIO], Image] | None = None
    map: Callable[[BinaryIO, str | None, Advance], Map] | None = None


FORMATS = [
    Format("a TIFF stack", rb"II[*+]\0|MM\0[*+]", image=read_tiff, plane=read_tiff_plane),
    Format("an npy file", rb"\x93NUMPY", image=read_npy, plane=read_npy_plane),
    Format("a PNG image", rb"\x89PNG", plane=read_png),
    Format("a VTK file", rb"\s*(?:<[?!].{0,2000}?>\s*)*+<VTKFile", image=read_vti),
    Format("a DREAM.3D file", rb"\x89HDF\r\n", image=read_dream3d),
    Format("Neper's .tesr", rb"\s*\*\*\*tesr", image=read_tesr),
    Format("Neper's .tess", rb"\s*\*\*\*tess", table=read_tess),
    Format("a LAMMPS dump", rb"\s*ITEM: ", table=read_dump),
    Format("an ImageD11 map", rb"(?:.*[\r\n])?\s*# ?UBI:", table=read_map),
    Format("a workbook", rb"PK\x03\x04", table=read_workbook),
    Format("a .ctf map", rb"\s*Channel Text File|.*[\r\n]XCells\s.*[\r\n]Phases\s", map=read_ctf),
    Format(
        "an OIM grain file", rb".*Column 0?1\S* Integer identifying grain", table=read_grain_file
    ),
    Format(
        "an .ang map",
        rb"(?:.*[\r\n])?\s*#\s*(?:TEM_PIXperUM|LatticeConstants|NCOLS_ODD)",
        map=read_ang,
    ),
    Format("text", rb"", table=read_text),
]


def format_of(file: BinaryIO) -> Format:
    start = beginning_of(file)
    if not start:
        raise ValueError("it is empty: it holds no rows and no voxels.")
    return next(form for form in FORMATS if re.match(form.begins, start, re.DOTALL))


@contextmanager
def reading(source: Any, options: Options) -> Iterator[Table]:
    """The table in a source. Complaints about it, also within the block, name the file."""
    if isinstance(source, pd.DataFrame | pd.Series):
        with naming("DataFrame"):
            yield _named(table_of_frame(pd.DataFrame(source), options), "DataFrame")
        return
    with opened(source, table.MAX_BYTES) as (file, name), naming(name):
        form = format_of(file)
        _refuse_section(form)
        if form.table is None:
            raise ValueError(f"it is {form.name}, not a table. Use read_labels for label images.")
        yield _named(form.table(file, options), name)


def load_image(source: Any, array: str | None = None) -> Image:
    """The label image in a source. `array` names it, where a file holds several."""
    if isinstance(source, np.ndarray | xr.DataArray | list):
        image = image_of_array(source)
    else:
        with opened(source, images.MAX_BYTES) as (file, name), naming(name):
            form = format_of(file)
            _refuse_section(form)
            if form.image is None:
                known = " nor ".join(other.name for other in FORMATS if other.image)
                raise ValueError(
                    f"it is neither {known}. Load it and pass the array or, if it is {form.name} "
                    "that lists grains or seeds, use read_grains or read_generators."
                )
            image = form.image(file, array)._replace(name=name)
    if array is not None and not image.array:
        raise ValueError("array chooses within a .vti or .dream3d file only. Leave it out.")
    return image


def _refuse_section(form: Format) -> None:
    if form.map or (form.plane and not form.image):
        raise ValueError(f"it is {form.name}, which shows a section. Use read_section.")


def _named(found: Table, name: str) -> Table:
    found.account = {"source": name} | found.account
    return found


@contextmanager
def naming(name: str) -> Iterator[None]:
    try:
        yield
    except ValueError as error:
        raise ValueError(f"Cannot read {name}: {error}") from None
