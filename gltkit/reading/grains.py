"""Reading a table of measured grains."""

import contextlib
import warnings
from typing import Any

import numpy as np
import xarray as xr

from gltkit._units import METRES
from gltkit.geometry.tessellation import AXES
from gltkit.reading import columns as col
from gltkit.reading.table import Table, list_lines, reading

_TO_VOLUME: dict[str, Any] = {
    "volume": lambda values: values,
    "diameter": lambda values: np.pi / 6 * values**3,
    "radius": lambda values: 4 * np.pi / 3 * values**3,
}
_ROLES = ["id", *_TO_VOLUME, "x", "y", "z", "n_faces"]
_AREAS = ("area", "areas", "grainarea")
_SECTION = "gltkit needs sizes and neighbours in 3D, and makes no stereological correction."


def read_grains(
    path: Any,
    *,
    columns: col.Columns = None,
    unit: str | None = None,
    skip_invalid: bool = False,
    separator: str | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
    sheet: str | None = None,
) -> xr.Dataset:
    """Read a table with one measured grain a row.

    Parameters
    ----------
    path : path, open file, bytes, upload or DataFrame
        Text, CSV or .xlsx, with a volume, an equivalent diameter or an equivalent radius.
    columns : dict or list, optional
        From role to a column's name, its number from 0, or None; or the role of every column in
        order. The roles are one of "volume", "diameter" and "radius", and "id", "x", "y", "z" and
        "n_faces". Roles that a dict leaves open are found from the header.
    unit : str, optional
        The unit of length of the result; by default the one that the header gives to the size.
        Columns that name another are converted, and those that name none are taken to be in it.
        Give it if the header has none, or an export to DAMASK cannot be in metres.
    skip_invalid : bool
        Leave out rows with a missing or impossible value, rather than refuse the file.
    separator, decimal, encoding, sheet : str, optional
        Needed only where the file leaves them in doubt; a message then asks for one.

    Returns
    -------
    xarray.Dataset
        On `cell`: `volume`, `equivalent_diameter` and, if the table has them, `n_faces` (counts of
        neighbours) and `barycenter` (with `axis`). Its attrs say how the file was read.

    Examples
    --------
    >>> import gltkit as glt
    >>> grains = glt.read_grains(b"Grain ID,Diameter [um],Neighbors\\n1,2.0,12\\n2,4.0,15")
    >>> grains.volume.values.round(2).tolist(), grains.n_faces.values.tolist(), grains.unit
    ([4.19, 33.51], [12, 15], 'µm')
    """
    with reading(
        path, columns, separator=separator, decimal=decimal, encoding=encoding, sheet=sheet
    ) as table:
        chosen = col.chosen_roles(table, columns, _ROLES)
        size = _size_role(table, chosen)
        col.detect(table, chosen, "id", "id", "row")
        col.detect(table, chosen, "n_faces", "n_faces")
        located = col.detect_position(table, chosen, "center_", "")
        if not located:
            chosen |= dict.fromkeys(AXES)
        used = {role: j for role in [size, *AXES] if (j := chosen.get(role)) is not None}
        values, unit = col.lengths(table, used, unit)
        with np.errstate(over="ignore"):
            volume = _TO_VOLUME[size](values[size])
        checks = [(used[size], np.isfinite(volume) & (volume > 0), "a positive number")]
        checks += [(used[a], np.isfinite(values[a]), "a finite number") for a in AXES if located]
        if (column := chosen.get("n_faces")) is not None:
            counts = table.numbers(column, whole=True)
            checks.append((column, col.is_whole(counts) & (counts >= 0), "a count"))
        kept = np.ones(len(volume), bool)
        if (column := chosen.get("id")) is not None:
            # DREAM.3D keeps an empty feature 0 for the background.
            kept[0] = table.numbers(column, whole=True)[0] != 0 or volume[0] != 0
        for column, valid, wanted in checks:
            if not skip_invalid:
                remedy = "Mend it, or leave such rows out with skip_invalid=True."
                col.require(table, column, valid | ~kept, f"is not {wanted}. {remedy}")
            kept &= valid
        if not kept.any():
            raise ValueError("no row holds a valid grain.")
        ids, names = col.identities(table, chosen.get("id"), kept)
        doubts = [_misnamed(table, size, used[size]), _planar_areas(table, volume, kept)]
    attrs = {"unit": unit} | col.account(table, chosen)
    attrs["invalid_lines"] = list_lines(np.asarray(table.lines)[~kept].tolist())
    grains = measured_grains(ids, volume[kept], attrs)
    if chosen.get("n_faces") is not None:
        grains["n_faces"] = "cell", counts[kept].astype(np.int64)
        doubts[1] = doubts[1] or _planar_neighbors(counts[kept])
    for doubt in filter(None, doubts):
        warnings.warn(doubt, stacklevel=2)
    if located:
        grains["barycenter"] = ("cell", "axis"), np.column_stack([values[a][kept] for a in AXES])
        grains = grains.assign_coords(axis=AXES)
    return grains if names is None else grains.assign_coords(name=("cell", names))


def measured_grains(ids: np.ndarray, volume: np.ndarray, attrs: dict[str, Any]) -> xr.Dataset:
    """The part of a tessellation that every measurement gives."""
    sizes = {"volume": volume, "equivalent_diameter": np.cbrt(6 / np.pi * volume)}
    return xr.Dataset({name: ("cell", v) for name, v in sizes.items()}, {"cell": ids}, attrs)


def _size_role(table: Table, chosen: col.Roles) -> str:
    """Settle which column gives the size, and return its role."""
    given = [role for role in _TO_VOLUME if chosen.get(role) is not None]
    if len(given) > 1:
        raise ValueError(f"columns may name only one of {', '.join(_TO_VOLUME)}.")
    if given:
        return given[0]
    found = dict(chosen)
    col.detect(table, found, "volume", "volume")
    col.detect(table, found, "diameter", "diameter")
    col.detect(table, found, "radius", "equivalent_radius")
    if all(found.get(role) is None for role in _TO_VOLUME):
        # Beside another size, a plain radius is that of a generator.
        col.detect(table, found, "radius", "radius")
    sizes = {role: j for role in _TO_VOLUME if (j := found.get(role)) is not None}
    if not sizes:
        advice = f" If the areas are those of a section: {_SECTION}" * bool(_area_columns(table))
        raise ValueError(
            "no column is surely a volume, a diameter or a radius. Name one, as in "
            "columns={'volume': ...}, {'diameter': ...} or {'radius': ...}. "
            + col.offer(table)
            + advice
        )
    role, *others = sizes
    for other in others:
        _check_agreement(table, {role: sizes[role], other: sizes[other]})
    chosen[role] = sizes[role]
    return role


def _misnamed(table: Table, role: str, column: int) -> str:
    """A warning if the header of the size says that it is something else."""
    named = (col.name_of(table, column).role or role).removeprefix("equivalent_")
    if named == role or named not in _ROLES:
        return ""
    return (
        f"{table.label(column)} is read as the {role}, as columns asks, but its name suggests the "
        f"role {named!r}. If the name is right, change columns or leave it out."
    )


def _area_columns(table: Table) -> list[int]:
    return [j for j in range(len(table.columns)) if col.name_of(table, j).key in _AREAS]


def _planar_areas(table: Table, volume: np.ndarray, kept: np.ndarray) -> str:
    """A warning if the sizes are those of circles. A surface would be four times as large."""
    circles = np.pi * np.cbrt(3 / (4 * np.pi) * volume[kept]) ** 2
    for column in _area_columns(table):
        with contextlib.suppress(ValueError):  # A fault in an unused column refuses no file.
            if abs(np.median(table.numbers(column, whole=True)[kept] / circles) - 1) < 0.05:
                label = table.label(column)
                return f"The sizes are of circles of area {label}, as in a 2D map. {_SECTION}"
    return ""


def _planar_neighbors(counts: np.ndarray) -> str:
    """A warning if there are as few neighbours as in a plane: 6 on average, against about 14."""
    if len(counts) < 50 or counts.mean() >= 7:
        return ""
    return f"The grains have {counts.mean():.1f} neighbours on average, as in a 2D map. {_SECTION}"


def _check_agreement(table: Table, sizes: dict[str, int]) -> None:
    """Two sizes disagree if, say, one counts voxels or is no equivalent diameter."""
    units = {col.name_of(table, column).unit for column in sizes.values()} - {""}
    if len(units) < 2 or units <= METRES.keys():
        values, _ = col.lengths(table, sizes, None)
        with np.errstate(all="ignore"):
            first, second = (_TO_VOLUME[role](values[role]) for role in sizes)
            errors = np.abs(np.log(first / second))
        errors = errors[np.isfinite(errors)]
        if not len(errors) or np.median(errors) < 0.15:  # 5% in diameter: coarse rounding
            return
    choices = " or ".join(f"columns={{{role!r}: {table.label(j)}}}" for role, j in sizes.items())
    raise ValueError(
        f"{' and '.join(map(table.label, sizes.values()))} do not describe the same spheres. "
        f"Choose one with {choices}."
    )
