"""The same cells in another unit of length, or at another size."""

import numpy as np
import xarray as xr

from gltkit._checks import check_number
from gltkit._units import METRES, standard_unit
from gltkit.geometry import profiles
from gltkit.geometry.box import as_box
from gltkit.geometry.characteristics import CHARACTERISTICS
from gltkit.geometry.gate import checked_cells

_POWERS = {name: about.power for name, about in CHARACTERISTICS.items() if about.power}
_POWERS |= {"position": 1, "barycenter": 1, "box": 1, "span": 1, "image_size": 1, "voxel_side": 1}
_POWERS |= {"measured_volume": 3, "centroid_error": 1}
_OF_SECTIONS = {"area": 2, "circle_diameter": 1, "perimeter": 1, "boundary_length": 1}
_LENGTHS_AS_TEXT = ("voxel_size", "extent")  # Of a label image: "0.5 x 0.5 x 2"


def rescale(
    data: xr.Dataset, factor: float | None = None, *, unit: str | None = None
) -> xr.Dataset:
    """Multiply every length by a factor, every area by its square and every volume by its cube.

    Parameters
    ----------
    data : xarray.Dataset
        A tessellation, a selection from one, measured grains or a section. It is not changed.
        Variables of your own are copied as they are, because their units are not known.
    factor : float, optional
        By default the one that converts from the unit of `data` to `unit`.
    unit : str, optional
        The name of the result's unit; by default that of `data`. Without `factor`, both must be
        among m, cm, mm, µm, nm, Å and inch.

    Returns
    -------
    xarray.Dataset

    Examples
    --------
    >>> import gltkit as glt
    >>> tess = glt.tessellate([[0.25, 0.5, 0.5], [0.75, 0.5, 0.5]])
    >>> small = glt.rescale(tess, 200, unit="µm")  # The unit cube becomes 200 µm wide.
    >>> glt.rescale(small, unit="mm").volume.values.round(6).tolist()
    [0.004, 0.004]
    """
    data = checked_cells(data, "data")
    own = str(data.attrs.get("unit", ""))
    old, new = standard_unit(own), own if unit is None else standard_unit(unit)
    if factor is None:
        if unit is None or not {old, new} <= METRES.keys():
            raise ValueError(
                f"factor is needed: without it, unit and the unit of data ({old or 'none'}) must "
                f"both be among {', '.join(METRES)}."
            )
        factor = float(f"{METRES[old] / METRES[new]:.15g}")  # 1000, not 1000.0000000000001
    factor = check_number("factor", factor, above=0)
    if not 1e-60 < factor < 1e60:
        raise ValueError(f"factor must lie between 1e-60 and 1e60, not at {factor:g}.")

    scaled = data.assign_attrs(unit=new).copy(deep=True)
    powers = _OF_SECTIONS if (is_section := profiles.is_section(data)) else _POWERS
    for key in powers.keys() & data.variables.keys():
        scaled[key] = data.variables[key].copy(data=data[key].values * factor ** powers[key])
    if "box" in scaled.variables and scaled["box"].shape == (3, 2):
        as_box(scaled["box"].values)
    for key in data.attrs.keys() & {"min_face_area", "min_area"}:
        scaled.attrs[key] = data.attrs[key] * factor**2
    for key in data.attrs.keys() & _LENGTHS_AS_TEXT:
        sides = factor * np.array(str(data.attrs[key]).split(" x "), float)
        scaled.attrs[key] = " x ".join(f"{side:g}" for side in sides)
    return profiles.summarized(scaled) if is_section and "weight" in scaled else scaled
