"""Reading a planar section: an EBSD map, a label image or a table."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from gltkit._checks import check_count, check_number
from gltkit._units import METRES, standard_unit
from gltkit.geometry import profiles
from gltkit.geometry.rescale import rescale
from gltkit.reading import columns as col
from gltkit.reading import images
from gltkit.reading.ebsd import Advance, Map
from gltkit.reading.formats import FORMATS, format_of, naming, reading
from gltkit.reading.grains import check_background
from gltkit.reading.images import Image, plane_of_array
from gltkit.reading.pixels import Lattice
from gltkit.reading.report import SURE, brief_errors, counted, measure, report
from gltkit.reading.section_images import section_of_image
from gltkit.reading.section_tables import SectionOptions, section_of_table
from gltkit.reading.segmentation import section_of_map
from gltkit.reading.source import check_size, opened
from gltkit.reading.table import MAX_BYTES, Table
from gltkit.sampling.driver import progress_bar

_BOUNDARY_ANGLE, _MIN_POINTS = 10.0, 5
_SIZES = ("area", "diameter", "radius")
_Read = tuple[xr.Dataset, list[str]]  # A section, and the doubts about it


@brief_errors
def read_section(
    path: Any,
    *,
    pixel_size: Any = None,
    unit: str | None = None,
    boundary_angle: float = _BOUNDARY_ANGLE,
    min_pixels: int | None = None,
    merge_twins: bool = False,
    background: int | str | None = "auto",
    columns: col.Columns = None,
    skip_invalid: bool = False,
    separator: str | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
    sheet: str | None = None,
    check: bool = True,
    quiet: bool = False,
) -> xr.Dataset:
    """Measure the grains that a polished section shows. `reconstruct` makes 3D grains for it.

    Parameters
    ----------
    path : path, open file, bytes, upload, 2D array or DataFrame; or a list of these or of sections
        An EBSD map (.ang, .ctf), an image of labels or a mask of boundaries (TIFF, PNG, .npy), or
        a table with the area or the circle diameter of each grain. A list is pooled.
    pixel_size : float or two floats, optional
        Along x and y, for an image or a table in pixels. By default what the file records, or 1.
    unit : str, optional
        The unit of `pixel_size` and of the result. Sizes that a file records are converted to it.
    boundary_angle : float
        In a map, neighbouring points under this disorientation, in degrees, are of one grain.
    min_pixels : int, optional
        Smaller grains go to their neighbours. By default 5 in a map, and 1 in an image.
    merge_twins : bool
        In a map, join cubic grains that are within 5 degrees of 60 degrees about <111>.
    background : int or None
        In an image, the label that is no grain. By default 0, or -1 if that is there.
    columns : dict or list, optional
        For a table, as in `read_grains`. The roles are one of "area", "diameter" and "radius";
        "id", "on_border" and "phase"; the Bunge angles "phi1", "Phi" and "phi2"; and the bounding
        box's "left", "top", "width" and "height".
    skip_invalid, separator, decimal, encoding, sheet : optional
        As in `read_grains`.
    check : bool
        Warn where the data do not seem to be what they are read as, or are not equiaxed.
    quiet : bool
        Show neither progress nor the line that says what was understood.

    Returns
    -------
    xarray.Dataset
        On `cell`: `area`, `circle_diameter`, `on_border` and `weight`, which is 0 for a cut grain;
        shapes, `phase` and `orientation` where the data show them. On `pair`: `pair_cells`,
        `boundary_length` and `disorientation`. Its attrs hold `mean_intercept`, `astm_grain_size`,
        `elongation`, and how the `border` was treated. See docs/sections.md.

    Examples
    --------
    >>> import gltkit as glt
    >>> section = glt.read_section("Area (µm²)\\n100\\n300\\n575".encode(), quiet=True)
    >>> section.mean_area, round(section.astm_grain_size, 1), section.border
    (325.0, 8.6, 'taken as it is, with no correction for the border')
    """
    if merge_twins not in (True, False):
        raise ValueError(f"merge_twins must be True or False, not {merge_twins!r}.")
    if not 0 < check_number("boundary_angle", boundary_angle) < 60:
        raise ValueError(
            f"boundary_angle must lie between 0 and 60 degrees, not at {boundary_angle!r}."
        )
    reader = _Reader(
        None if pixel_size is None else _pixel_sides(pixel_size),
        standard_unit("" if unit is None else unit),
        float(boundary_angle),
        None if min_pixels is None else check_count("min_pixels", min_pixels),
        bool(merge_twins),
        check_background(background),
        SectionOptions(columns, separator, decimal, encoding, sheet),
        skip_invalid,
    )
    with progress_bar(not quiet, "reading", None, unit="points") as bar:
        bar.unit_scale = True
        read = [reader.read(source, bar.update) for source in _sources(path)]
    parts, doubts = [part for part, _ in read], [doubt for _, found in read for doubt in found]
    if len(parts) > 1:
        common = reader.unit or str(parts[0].attrs.get("unit", ""))
        data = profiles.pooled([_in_unit(part, common) for part in parts])
    else:
        data = parts[0]
    if not data["weight"].values.any():
        doubts.append(f"The border cuts every grain, so the mean area is too small. {SURE}")
    if elongated := profiles.elongation_doubt(data):
        doubts.append(f"{elongated} If pixels are not square, pass pixel_size=(x, y). {SURE}")
    report(_summary(data), dict.fromkeys(doubts), check=check, quiet=quiet)
    return data


@dataclass
class _Reader:
    pixel: tuple[float, float] | None
    unit: str
    boundary_angle: float
    min_pixels: int | None
    merge_twins: bool
    background: int | str | None
    options: SectionOptions
    skip_invalid: bool

    def read(self, source: Any, advance: Advance) -> _Read:
        if isinstance(source, xr.Dataset):
            if not profiles.is_section(source):
                raise ValueError("A Dataset must be a section. Cut a tessellation with section.")
            data = profiles.summarized(profiles.checked_section(source, "path"))
            return _in_unit(data, self.unit), []
        if isinstance(source, pd.DataFrame | pd.Series):
            with reading(source, self.options) as table:
                return self._table(table)
        if isinstance(source, np.ndarray | xr.DataArray | list):
            return self._image(plane_of_array(source))
        with opened(source, images.MAX_BYTES) as (file, name), naming(name):
            form = format_of(file)
            if form.map:
                return self._map(form.map(file, self.options.encoding, advance), name, advance)
            if form.plane:
                return self._image(form.plane(file)._replace(name=name))
            if not form.table:
                known = ", ".join(other.name for other in FORMATS if other.map or other.plane)
                raise ValueError(f"it is {form.name}. A section is in a table, or in {known}.")
            check_size("it", file.seek(0, 2), MAX_BYTES)
            file.seek(0)
            table = form.table(file, self.options)
            table.account["source"] = name
            return self._table(table)

    def _map(self, found: Map, name: str, advance: Advance) -> _Read:
        self._refuse("a map", pixel_size=self.pixel, columns=self.options.columns)
        attrs = {"unit": "µm", "source": name, "boundary_angle": self.boundary_angle}
        attrs["grid"] = "square" if found.lattice.shifted is None else "hexagonal"
        least = self.min_pixels or _MIN_POINTS
        data = section_of_map(found, self.boundary_angle, least, self.merge_twins, attrs, advance)
        if (lost := data.attrs["background_fraction"]) > 0.3:
            found.doubts.append(
                f"{lost:.0%} of the points of {name} are unindexed, or in grains of under {least} "
                f"points. Clean the map, or change boundary_angle= or min_pixels=. {SURE}"
            )
        return _in_unit(data, self.unit), found.doubts

    def _image(self, image: Image) -> _Read:
        self._refuse("an image", merge_twins=self.merge_twins, columns=self.options.columns)
        if self.pixel:
            sides, unit = self.pixel, self.unit or image.unit
        elif image.voxel_size is not None:
            sides, unit = _pixel_sides(image.voxel_size[:2]), image.unit or self.unit
        elif self.unit in ("", "voxel"):
            sides, unit = (1.0, 1.0), "pixel"
        else:
            raise ValueError(f"{image.name} records no pixel size: pass pixel_size= with unit=.")
        attrs, least = {"unit": unit, "source": image.name}, self.min_pixels or 1
        data, doubts = section_of_image(image, Lattice(*sides), self.background, least, attrs)
        return _in_unit(data, self.unit), doubts

    def _table(self, table: Table) -> _Read:
        self._refuse("a table", merge_twins=self.merge_twins, min_pixels=self.min_pixels)
        pixel = math.sqrt(math.prod(self.pixel)) if self.pixel else None
        data = section_of_table(table, self.options.columns, self.unit, pixel, self.skip_invalid)
        return data, table.doubts

    @staticmethod
    def _refuse(kind: str, **given: Any) -> None:
        for name, value in given.items():
            if value:
                raise ValueError(f"{name} has no meaning for {kind}. Leave it out.")


def _sources(path: Any) -> list:
    """A list is of sources, unless it is the rows of one image."""
    if not isinstance(path, list | tuple):
        return [path]
    if not path:
        raise ValueError("path is an empty list: there is nothing to read.")
    first = path[0]
    is_row = isinstance(first, list | tuple | np.ndarray) and np.ndim(first) < 2
    if isinstance(first, int | float | np.number):
        raise ValueError("path is a list of numbers. Pass areas as pd.DataFrame({'area': areas}).")
    return [list(path)] if is_row else list(path)


def _pixel_sides(size: Any) -> tuple[float, float]:
    sides = [size] * 2 if np.ndim(size) == 0 else list(size)
    if len(sides) != 2:
        raise ValueError(f"pixel_size must be one length or two (x, y), not {size!r}.")
    x, y = (check_number("pixel_size", side, above=0) for side in sides)
    return x, y


def _in_unit(data: xr.Dataset, unit: str) -> xr.Dataset:
    own = str(data.attrs.get("unit", ""))
    if not unit or standard_unit(own) == standard_unit(unit):
        return data
    if not {own, unit} <= METRES.keys():
        raise ValueError(
            f"{data.attrs.get('source', 'A section')} is in {own or 'no unit'}, which cannot be "
            f"converted to {unit}. Read it by itself, with pixel_size= and unit=."
        )
    return rescale(data, unit=unit)


def _summary(data: xr.Dataset) -> str:
    attrs = data.attrs
    cut = int(data["on_border"].sum()) if "on_border" in data else 0
    parts = [f"{cut:,} on the border, left out of the sizes"]
    if profiles.AS_IT_IS in attrs.get("border", ""):
        parts = [profiles.AS_IT_IS]
    if "columns" in attrs:
        parts.insert(0, next(p for p in attrs["columns"].split(", ") if p.startswith(_SIZES)))
    parts += ["a mask of boundaries"] * attrs.get("_mask", 0)
    if attrs.get("background_fraction"):
        closed = ", and narrow gaps closed" * ("grid" in attrs or "_gaps_closed" in attrs)
        parts.append(f"{100 * attrs['background_fraction']:.2g}% of the pixels in no grain{closed}")
    if "twins_merged" in attrs:
        parts.append(f"{counted(attrs['twins_merged'], 'twin')} merged")
    parts.append(f"mean intercept {measure(attrs['mean_intercept'], attrs.get('unit', ''))}")
    if not math.isnan(attrs["astm_grain_size"]):
        parts.append(f"ASTM grain size {attrs['astm_grain_size']:.1f}")
    source = attrs.get("source", "a section")
    return f"Read {counted(data.sizes['cell'], 'grain')} from {source}: {'; '.join(parts)}."
