"""Reading a list of generators."""

import re
import warnings
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from gltkit.geometry.box import as_box, sides_of, tolerance_of
from gltkit.geometry.tessellation import tessellate
from gltkit.reading import columns as col
from gltkit.reading.table import Table, reading

_TO_RADIUS: dict[str, Any] = {
    "radius": lambda values: values,
    "squared_radius": np.sqrt,
    "diameter": lambda values: values / 2,
}
_ROLES = ["id", "x", "y", "z", *_TO_RADIUS]
_SIZE_LIKE = re.compile(r"^[wdv]$|^r.?$|weight|rad(?!e)|rayon|raio|dia|durchm|size|vol")


def read_generators(
    path: Any,
    *,
    box: ArrayLike | None = None,
    periodic: bool = True,
    columns: col.Columns = None,
    unit: str | None = None,
    separator: str | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
    sheet: str | None = None,
) -> xr.Dataset:
    """Read generators from a Voro++ list or a table, and tessellate them.

    Parameters
    ----------
    path : path, open file, bytes, upload or DataFrame
        Text, CSV or .xlsx. Without a header: `id x y z r`, `x y z r`, `id x y z` or `x y z`.
    box : three side lengths, or three (low, high) pairs
        In the unit of the result. It may be left out if the generators lie in the unit cube.
    periodic : bool
        Wrap space around the box. If False, the cells end at its walls.
    columns : dict or list, optional
        From role to a column's name, its number from 0, or None; or the role of every column in
        order. The roles are "id", "x", "y", "z" and one of "radius", "squared_radius" and
        "diameter". Roles that a dict leaves open are found from the header.
    unit : str, optional
        The unit of length of the result; by default the one that the header gives to x. Columns
        that name another are converted, and those that name none are taken to be in it.
    separator, decimal, encoding, sheet : str, optional
        Needed only where the file leaves them in doubt; a message then asks for one.

    Returns
    -------
    xarray.Dataset
        As from `tessellate`. Its attrs also say how the file was read.

    Examples
    --------
    >>> import gltkit as glt
    >>> text = "Nr;X (mm);Y (mm);Z (mm);R (mm)\\n7;0,25;0,5;0,5;0,3\\n8;0,75;0,5;0,5;0,2"
    >>> tess = glt.read_generators(text.encode(), box=(1, 1, 1))
    >>> tess.cell.values.tolist(), tess.volume.values.round(6).tolist(), tess.unit
    ([7, 8], [0.6, 0.4], 'mm')
    """
    bounds = as_box(box)
    with reading(
        path, columns, separator=separator, decimal=decimal, encoding=encoding, sheet=sheet
    ) as table:
        chosen = _roles(table, columns)
        used = {role: j for role in _ROLES[1:] if (j := chosen.get(role)) is not None}
        values, unit = col.lengths(table, used, unit)
        radii = None
        for role, column in used.items():
            col.require(table, column, np.isfinite(values[role]), "is not a finite number.")
            if role in _TO_RADIUS:
                col.require(table, column, values[role] >= 0, f"is a negative {role}.")
                radii = _TO_RADIUS[role](values[role])
        points = np.column_stack([values[axis] for axis in "xyz"])
        ids, names = col.identities(table, chosen.get("id"), np.ones(len(points), bool))
        _check_box(table, points, bounds, wrapped=periodic and box is not None)
        tess = tessellate(points, radii, box=bounds, periodic=periodic, ids=ids, unit=unit)
    if names is not None:
        tess = tess.assign_coords(name=("cell", names[tess["cell"].values]))
    return tess.assign_attrs(col.account(table, chosen))


def _roles(table: Table, columns: col.Columns) -> col.Roles:
    chosen = col.chosen_roles(table, columns, _ROLES)
    if not table.names and not any(axis in chosen for axis in "xyz"):
        order = _usual_order(table)
        free = (j for j in range(len(order)) if j not in chosen.values())
        sized = any(role in chosen for role in _TO_RADIUS)
        chosen = {order[j]: j for j in free if not (sized and order[j] == "radius")} | chosen
    if not col.detect_position(table, chosen, "", "center_"):
        raise ValueError(
            "the three coordinates were not found. Name them, as in "
            f"columns={{'x': ..., 'y': ..., 'z': ..., 'radius': ...}}. {col.offer(table)}"
        )
    col.detect(table, chosen, "id", "id", "row")
    if not any(role in chosen for role in _TO_RADIUS):
        _detect_radius(table, chosen)
    if sum(chosen.get(role) is not None for role in _TO_RADIUS) > 1:
        raise ValueError(f"columns may name only one of {', '.join(_TO_RADIUS)}.")
    return chosen


def _usual_order(table: Table) -> list[str]:
    """The roles of columns without a header, where their values leave no doubt."""
    width = len(table.columns)
    if width == 3:
        return ["x", "y", "z"]
    if width in (4, 5):
        first, second, third = (table.numbers(j, whole=True) for j in range(3))
        whole = [col.is_whole(v[~np.isnan(v)]).all() for v in (first, second, third)]
        distinct = len(np.unique(first)) == len(first)
        if whole[0] and width == 5:
            return ["id", "x", "y", "z", "radius"]
        if whole[0] and distinct and not (whole[1] and whole[2]):
            return ["id", "x", "y", "z"]
        if width == 4 and (not whole[0] or (all(whole) and not distinct)):
            last = table.numbers(3, whole=True)
            if len(last) < 3 or not (np.diff(last) == 1).all():  # Else it may be an id.
                return ["x", "y", "z", "radius"]
    raise ValueError(
        f"there is no header, and the {width} values of {table.line(0)} have no certain meaning. "
        "List their roles, as in columns=['x', 'y', 'z', 'radius'] or ['id', 'x', 'y', 'z']."
    )


def _detect_radius(table: Table, chosen: col.Roles) -> None:
    for role, kind in [
        ("radius", "laguerre_radius"),
        ("radius", "radius"),
        ("squared_radius", "squared_radius"),
        ("radius", "equivalent_radius"),
        ("diameter", "diameter"),
    ]:
        col.detect(table, chosen, role, kind)
        if (column := chosen.get(role)) is not None:
            if kind in ("equivalent_radius", "diameter"):
                warnings.warn(
                    f"{table.label(column)} is the size of a grain, which is only a first guess at "
                    "its Laguerre radius: the cells will not have the measured volumes. To match "
                    f"those, use read_grains. columns={{{role!r}: {column}}} silences this.",
                    stacklevel=4,
                )
            return
    for column in range(len(table.columns)):
        if column not in chosen.values() and _SIZE_LIKE.search(col.name_of(table, column).key):
            raise ValueError(
                f"{table.label(column)} may or may not give the radii. Pass columns={{'radius': "
                f"{column}}}, or 'squared_radius' or 'diameter' in its place, or "
                "columns={'radius': None} for Voronoi cells."
            )


def _check_box(table: Table, points: np.ndarray, box: np.ndarray, *, wrapped: bool) -> None:
    """Wrapping would hide a forgotten box, or one in the wrong unit."""
    slack = tolerance_of(box)
    outside = ((points < box[:, 0] - slack) | (points > box[:, 1] + slack)).any(axis=1)
    span = f"The generators span {np.column_stack([points.min(0), points.max(0)]).tolist()}."
    if outside.any() and not wrapped:
        raise ValueError(
            f"the generator in {table.line(int(outside.argmax()))} lies outside the box "
            f"{box.tolist()}. {span} Pass the box that holds them as box=."
        )
    if (np.ptp(points, axis=0) > 2 * sides_of(box)).any():
        warnings.warn(f"{span} They were wrapped into a far smaller box: check box=.", stacklevel=3)
    table.account["wrapped_generators"] = int(outside.sum())
