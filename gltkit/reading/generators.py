"""Reading a list of generators."""

import re
from collections.abc import Iterator
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from gltkit.geometry.box import as_box, sides_of, tolerance_of
from gltkit.geometry.tessellation import tessellate
from gltkit.reading import columns as col
from gltkit.reading.formats import reading
from gltkit.reading.names import parse_name
from gltkit.reading.report import SURE, brief_errors, counted, report
from gltkit.reading.table import Options, Table

_TO_RADIUS: dict[str, Any] = {
    "radius": lambda values: values,
    "squared_radius": np.sqrt,
    "diameter": lambda values: values / 2,
}
_ROLES = ["id", "x", "y", "z", *_TO_RADIUS]
_SIZE_LIKE = re.compile(r"^[wdv]$|^r.?$|weight|rad(?!e)|rayon|raio|dia|durchm|size|vol")


class _Default(int):
    """True, but not said by the caller: a file may then say otherwise."""

    def __repr__(self) -> str:
        return "True"


_UNLESS_STATED: Any = _Default(1)


@brief_errors
def read_generators(
    path: Any,
    *,
    box: ArrayLike | None = None,
    periodic: bool = _UNLESS_STATED,
    columns: col.Columns = None,
    unit: str | None = None,
    separator: str | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
    sheet: str | None = None,
    check: bool = True,
    quiet: bool = False,
) -> xr.Dataset:
    """Read generators from a list, a table or another program's file, and tessellate them.

    Parameters
    ----------
    path : path, open file, bytes, upload or DataFrame
        Text, CSV or .xlsx. Without a header: `id x y z r`, `x y z r`, `id x y z` or `x y z`.
        Also Neper's .tess, a LAMMPS dump or ImageD11's .map.
    box : three side lengths, or three (low, high) pairs
        In the unit of the result. By default the file's own box, or else the unit cube.
    periodic : bool
        Wrap space around the box. If False, the cells end at its walls. By default what the file
        says, or else True.
    columns : dict or list, optional
        From role to a column's name, its number from 0, or None; or the role of every column in
        order. The roles are "id", "x", "y", "z" and one of "radius", "squared_radius" and
        "diameter". Roles that a dict leaves open are found from the header.
    unit : str, optional
        The unit of length of the result; by default the one that the header gives to x. Columns
        that name another are converted, and those that name none are taken to be in it.
    separator, decimal, encoding, sheet : str, optional
        Needed only where the file leaves them in doubt; a message then asks for one.
    check : bool
        Warn where the data do not seem to be what they are read as.
    quiet : bool
        Do not print the line that says what was understood.

    Returns
    -------
    xarray.Dataset
        As from `tessellate`. Its attrs also say how the file was read.

    Examples
    --------
    >>> import gltkit as glt
    >>> text = "Nr;X (mm);Y (mm);Z (mm);R (mm)\\n7;0,25;0,5;0,5;0,3\\n8;0,75;0,5;0,5;0,2"
    >>> tess = glt.read_generators(text.encode(), box=(1, 1, 1), quiet=True)
    >>> tess.cell.values.tolist(), tess.volume.values.round(6).tolist(), tess.unit
    ([7, 8], [0.6, 0.4], 'mm')
    """
    bounds = None if box is None else as_box(box)
    with reading(path, Options(columns, separator, decimal, encoding, sheet)) as table:
        bounds, periodic = _domain(table, bounds, periodic)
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
        bounds = _unit_cube(table, points) if bounds is None else bounds
        tess = tessellate(points, radii, box=bounds, periodic=periodic, ids=ids, unit=unit)
        tess, marks = _with_crystals(tess, table, ids)
    if names is not None:
        tess = tess.assign_coords(name=("cell", names[tess["cell"].values]))
    table.account["wrapped_generators"] = int(_outside(points, bounds).sum()) * bool(periodic)
    n_empty, sides = tess.sizes["empty_generator"], " x ".join(f"{s:g}" for s in sides_of(bounds))
    line = (
        f"Read {counted(len(points), 'generator')} from {table.account['source']}: "
        f"{col.understood(table, chosen)}{'; no radii' * (radii is None)}; "
        f"{'periodic' if periodic else 'between walls'} in {f'{sides} {unit}'.strip()}"
        f"{f'; {n_empty:,} without a cell' * bool(n_empty)}."
    )
    found = _doubts(table, points, ids, tess, guessed=not table.names and columns is None)
    report(line, found, check=check, quiet=quiet)
    return tess.assign_attrs(col.account(table, chosen | marks))


def _domain(table: Table, box: np.ndarray | None, periodic: bool) -> tuple[np.ndarray | None, bool]:
    """What the caller has said, and else what the file says."""
    if table.domain is None:
        return box, True if periodic is _UNLESS_STATED else periodic
    if box is None and table.domain.box is None:
        raise ValueError("its domain is no cuboid along the axes. To use one instead, pass box=.")
    if periodic is _UNLESS_STATED:
        if len(set(table.domain.periodic)) > 1:
            raise ValueError(
                "it is periodic along some axes only, which a tessellation here cannot be. Choose "
                "with periodic=True or periodic=False."
            )
        periodic = table.domain.periodic[0]
    return as_box(table.domain.box) if box is None else box, periodic


def _with_crystals(
    tess: xr.Dataset, table: Table, ids: np.ndarray
) -> tuple[xr.Dataset, dict[str, int]]:
    """Add the phases and orientations of a table that `export` wrote, and return their columns."""
    if not {"barycenterx", "sphericity"} <= {parse_name(name).key for name in table.names}:
        return tess, {}
    rows = np.isin(ids, tess["cell"].values)
    parts = [f"orientation_{part}" for part in "wxyz"]
    found = {
        name: table.names.index(name)
        for name in ["phase", "symmetry", "c_over_a", *parts]
        if name in table.names
    }
    if set(parts) <= found.keys():
        quaternions = np.column_stack([table.numbers(found[part]) for part in parts])[rows]
        tess = tess.assign_coords(quaternion=list("wxyz"))
        tess["orientation"] = ("cell", "quaternion"), quaternions
    for name in sorted(found.keys() & {"phase", "symmetry"}):
        # An apostrophe keeps a spreadsheet from taking a name for a formula.
        texts = [re.sub("^'(?=[-=+@])", "", str(cell)) for cell in table.columns[found[name]]]
        tess[name] = "cell", np.array(texts)[rows]
    if "c_over_a" in found:
        tess["c_over_a"] = "cell", table.numbers(found["c_over_a"])[rows]
    return tess, found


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
    col.detect(table, chosen, "id", "id", "row", "serial")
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
            # The particles of a simulation are spheres, and their size is the generators'.
            if kind in ("equivalent_radius", "diameter") and table.domain is None:
                table.doubts.append(
                    f"{table.label(column)} is the size of a grain, which is only a first guess at "
                    "its Laguerre radius: the cells will not have the measured volumes. To match "
                    f"those, use read_grains. columns={{{role!r}: {column}}} silences this."
                )
            return
    for column in range(len(table.columns)):
        if column not in chosen.values() and _SIZE_LIKE.search(col.name_of(table, column).key):
            raise ValueError(
                f"{table.label(column)} may or may not give the radii. Pass columns={{'radius': "
                f"{column}}}, or 'squared_radius' or 'diameter' in its place, or "
                "columns={'radius': None} for Voronoi cells."
            )


def _outside(points: np.ndarray, box: np.ndarray) -> np.ndarray:
    slack = tolerance_of(box)
    return ((points < box[:, 0] - slack) | (points > box[:, 1] + slack)).any(axis=1)


def _span(points: np.ndarray) -> str:
    return f"The generators span {np.column_stack([points.min(0), points.max(0)]).tolist()}."


def _unit_cube(table: Table, points: np.ndarray) -> np.ndarray:
    """Wrapping would hide a forgotten box."""
    box = as_box(None)
    if (outside := _outside(points, box)).any():
        raise ValueError(
            f"the generator in {table.line(int(outside.argmax()))} lies outside the box "
            f"{box.tolist()}. {_span(points)} Pass the box that holds them as box=."
        )
    return box


def _doubts(
    table: Table, points: np.ndarray, ids: np.ndarray, tess: xr.Dataset, *, guessed: bool
) -> Iterator[str]:
    """`guessed` says that neither a header nor the caller has named the columns."""
    yield from table.doubts
    box, n, spread = tess["box"].values, len(points), np.ptp(points, axis=0)
    empty = np.isin(ids, tess["empty_generator"].values)
    own_box = table.domain is not None and np.array_equal(np.asarray(table.domain.box), box)
    if table.domain is not None and table.domain.volumes is not None:
        volumes = np.zeros(n)
        volumes[~empty] = tess["volume"].values
        moved = np.abs(volumes - table.domain.volumes).sum() / 2 / volumes.sum()
        if moved > 1e-4:
            yield (
                f"The seeds do not give the file's own cells: {moved:.2%} of the volume is in "
                "other cells. Neper keeps the seeds when it regularizes, transforms or subdivides "
                f"a tessellation; or box= or periodic= is not the file's. {SURE}"
            )
        return
    lost = (_outside(points, box) & empty).sum()
    if tess.attrs["periodic"] and not own_box and (spread > 2 * sides_of(box)).any():
        yield f"{_span(points)} They were wrapped into a far smaller box: check box=."
    elif not tess.attrs["periodic"] and lost:
        yield f"{_span(points)} {lost:,} lie beyond the walls and have no cell: check box=."
    elif n >= 10 and (spread < sides_of(box) / 10).all():
        yield f"{_span(points)} That is a corner of the box: check box= and its unit. {SURE}"
    elif n >= 10 and not spread.all():
        yield f"{_span(points)} They lie in a plane, so the cells are prisms of a 2D map. {SURE}"
    elif n >= 10 and empty.mean() > 0.5:
        yield (
            f"{empty.sum():,} of {n:,} generators have no cell. If the radii are diameters or "
            f"squares, say so with columns=; if in another unit, convert them. {SURE}"
        )
    steps = np.diff(table.lines) > 1
    if (
        guessed
        and n > 3
        and n % 3 == 0
        and len(table.columns) == 3
        and (steps == (np.arange(n - 1) % 3 == 2)).all()
    ):
        yield (
            "The rows come in blocks of three, as orientation matrices do. If they are positions, "
            "pass columns=['x', 'y', 'z']."
        )
