"""Reading a table of measured grains."""

import re
from collections.abc import Iterator
from itertools import chain
from typing import Any

import numpy as np
import xarray as xr

from gltkit._checks import check_count
from gltkit._units import METRES
from gltkit.geometry.tessellation import AXES
from gltkit.reading import columns as col
from gltkit.reading import doubts
from gltkit.reading.formats import reading
from gltkit.reading.names import CALIBRATED, key_of
from gltkit.reading.report import brief_errors, counted, measure, report
from gltkit.reading.table import Options, Table, list_lines

_TO_VOLUME: dict[str, Any] = {
    "volume": lambda values: values,
    "diameter": lambda values: np.pi / 6 * values**3,
    "radius": lambda values: 4 * np.pi / 3 * values**3,
}
_ROLES = ["id", *_TO_VOLUME, "x", "y", "z", "n_faces", "on_border"]


@brief_errors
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
    background: int | str | None = "auto",
    check: bool = True,
    quiet: bool = False,
) -> xr.Dataset:
    """Read a table with one measured grain a row.

    Parameters
    ----------
    path : path, open file, bytes, upload or DataFrame
        Text, CSV or .xlsx, with a volume, an equivalent diameter or radius, or a count of voxels.
    columns : dict or list, optional
        From role to a column's name, its number from 0, or None; or the role of every column in
        order. The roles are one of "volume", "diameter" and "radius", and "id", "x", "y", "z",
        "n_faces" and "on_border". Roles that a dict leaves open are found from the header.
    unit : str, optional
        The unit of length of the result; by default the one that the header gives to the size.
        Columns that name another are converted, and those that name none are taken to be in it.
        Give it if the header has none, or an export to DAMASK cannot be in metres.
    skip_invalid : bool
        Leave out rows with a missing or impossible value, rather than refuse the file.
    separator, decimal, encoding, sheet : str, optional
        Needed only where the file leaves them in doubt; a message then asks for one.
    background : int or None
        The id of a row that is no grain. By default a first row with id 0 or -1, if it is empty
        or is most of the volume.
    check : bool
        Warn where the data do not seem to be what they are read as.
    quiet : bool
        Do not print the line that says what was understood.

    Returns
    -------
    xarray.Dataset
        On `cell`: `volume`, `equivalent_diameter` and, if the table has them, `n_faces` (counts of
        neighbours), `on_border` and `barycenter` (with `axis`). Its attrs say how it was read.

    Examples
    --------
    >>> import gltkit as glt
    >>> grains = glt.read_grains(b"Grain ID,ESD [um],Faces\\n1,2.0,12\\n2,4.0,15")
    Read 2 grains from the data: diameter from 'ESD [um]'; n_faces from 'Faces'; mean diameter 3 µm.
    >>> grains.volume.values.round(2).tolist(), grains.n_faces.values.tolist(), grains.unit
    ([4.19, 33.51], [12, 15], 'µm')
    """
    background = check_background(background)
    with reading(path, Options(columns, separator, decimal, encoding, sheet)) as table:
        chosen = col.chosen_roles(table, columns, _ROLES)
        placed = "x" in chosen
        size = _size_role(table, chosen)
        _other_roles(table, chosen, size)
        used = {role: j for role in [size, *AXES] if (j := chosen.get(role)) is not None}
        values, unit = col.lengths(table, used, unit)
        with np.errstate(over="ignore"):
            values["volume"] = _TO_VOLUME[size](values[size])
        for role in ("n_faces", "on_border"):
            if (column := chosen.get(role)) is not None:
                values[role] = table.numbers(column, whole=True)
        is_grain = _is_grain(table, chosen.get("id"), values["volume"], background)
        kept = _valid_rows(table, chosen, size, values, is_grain, skip_invalid)
        ids, names = col.identities(table, chosen.get("id"), kept)
    attrs = {"unit": unit} | col.account(table, chosen)
    attrs["invalid_lines"] = list_lines(table.lines[~kept])
    grains = measured_grains(ids, values["volume"][kept], attrs)
    for role, kind in [("n_faces", np.int64), ("on_border", bool)]:
        if role in values:
            grains[role] = "cell", values[role][kept].astype(kind)
    if "x" in used:
        grains["barycenter"] = ("cell", "axis"), np.column_stack([values[a][kept] for a in AXES])
        grains = grains.assign_coords(axis=AXES)
    line = (
        f"Read {counted(len(ids), 'grain')} from {attrs['source']}: "
        f"{col.understood(table, chosen)}; "
        f"mean diameter {measure(grains['equivalent_diameter'].values.mean(), unit)}"
    )
    line += f"; {counted((~kept).sum(), 'row')} left out" * (not kept.all())
    if "x" in used and not placed:
        table.doubts.append(doubts.foreign_positions(table, used))
    found = chain(table.doubts, _doubts(table, chosen, used, values["volume"], grains))
    report(f"{line}.", found, check=check, quiet=quiet)
    return grains if names is None else grains.assign_coords(name=("cell", names))


def measured_grains(ids: np.ndarray, volume: np.ndarray, attrs: dict[str, Any]) -> xr.Dataset:
    """The part of a tessellation that every measurement gives."""
    sizes = {"volume": volume, "equivalent_diameter": np.cbrt(6 / np.pi * volume)}
    return xr.Dataset({name: ("cell", v) for name, v in sizes.items()}, {"cell": ids}, attrs)


def check_background(background: Any) -> int | str | None:
    if background is None or (isinstance(background, str) and background == "auto"):
        return background
    return check_count("background", background, least=-(2**62))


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
    counts = [j for j in col.columns_of(table, "voxels") if j not in chosen.values()]
    if "volume" not in found:
        sizes = _volume_by_another_name(table, sizes, counts) or sizes
    if not sizes:
        areas = doubts.area_columns(table)
        advice = f" If the areas are those of a section: {doubts.SECTION}" if areas else ""
        raise ValueError(
            "no column is surely a volume, a diameter or a radius. Name one, as in "
            "columns={'volume': ...}, {'diameter': ...} or {'radius': ...}. "
            + col.offer(table)
            + advice
        )
    role, *others = sizes
    for other in others:
        _check_agreement(table, {role: sizes[role], other: sizes[other]})
    if role == "diameter" and not others and not counts and _is_plain(table, sizes[role]):
        volume = _TO_VOLUME[role](doubts.values_of(table, sizes[role]))
        table.doubts.append(doubts.other_diameter(table, sizes[role], volume))
    chosen[role] = sizes[role]
    return role


def _is_plain(table: Table, column: int) -> bool:
    """Whether the name of a diameter or a radius leaves open that it is the equivalent one."""
    return not re.search("eq|^es[dr]$", col.name_of(table, column).key)


def _volume_by_another_name(
    table: Table, sizes: dict[str, int], counts: list[int]
) -> dict[str, int]:
    """scikit-image's "area" in 3D, or a count of voxels, where no better size is there."""
    areas = [j for j in doubts.area_columns(table) if key_of(table.names[j]) == "area"]
    if not sizes:
        spatial = "centroid2" in map(key_of, table.names)
        found = (areas if spatial else []) + counts
        return {"volume": found[0]} if found else {}
    role, column = next(iter(sizes.items()))
    spheres = _TO_VOLUME[role](doubts.values_of(table, column))
    if (
        areas
        and not col.name_of(table, column).unit
        and doubts.equal(doubts.values_of(table, areas[0]), spheres, 1e-4)
    ):
        return {"volume": areas[0]}
    if not counts or not _is_plain(table, column):
        return {}
    voxels = doubts.values_of(table, counts[0])
    if not min(doubts.scatter(voxels, v) for v in (spheres, doubts.circles(spheres))) > 0.05:
        return {}
    table.doubts.append(
        f"{table.label(column)} is not the {role} of a sphere of {table.label(counts[0])}, so the "
        f"volumes were taken from the latter. Choose with columns={{'volume': "
        f"{table.label(counts[0])}}} or columns={{{role!r}: {table.label(column)}}}."
    )
    return {"volume": counts[0]}


def _check_agreement(table: Table, sizes: dict[str, int]) -> None:
    """Two sizes disagree if, say, one counts voxels or is no equivalent diameter."""
    units = {col.name_of(table, column).unit for column in sizes.values()} - {"", CALIBRATED}
    if len(units) < 2 or units <= METRES.keys():
        values, _ = col.lengths(table, sizes, None)
        with np.errstate(over="ignore"):
            first, second = (_TO_VOLUME[role](values[role]) for role in sizes)
        # Of a single slice, DREAM.3D calls the areas "Volumes".
        as_spheres, as_circles = (
            np.median(np.abs(doubts.log_ratios(first, v))) for v in (second, doubts.circles(second))
        )
        if "volume" in sizes and as_circles < min(0.02, as_spheres / 10):
            volume, other = map(table.label, sizes.values())
            raise ValueError(
                f"{volume} holds the areas of circles of {other}, as in a 2D map. {doubts.SECTION} "
                "To read it all the same, choose one size with columns=."
            )
        if not as_spheres > 0.15:  # 5% in diameter: coarse rounding
            return
    choices = " or ".join(f"columns={{{role!r}: {table.label(j)}}}" for role, j in sizes.items())
    raise ValueError(
        f"{' and '.join(map(table.label, sizes.values()))} do not describe the same spheres. "
        f"Choose one with {choices}."
    )


def _other_roles(table: Table, chosen: col.Roles, size: str) -> None:
    col.detect(table, chosen, "id", "id", "row", "serial")
    col.detect(table, chosen, "n_faces", "n_neighbors", "n_faces")
    for column in col.columns_of(table, "on_border"):
        if np.isin(doubts.values_of(table, column), [0, 1]).all():
            chosen.setdefault("on_border", column)
    asked = chosen.get("x") is not None
    if not col.detect_position(table, chosen, "center_", ""):
        chosen |= dict.fromkeys(AXES)
        return
    column, x = (j for role in (size, "x") if (j := chosen[role]) is not None)
    units = {col.name_of(table, j).unit for j in (column, x)}
    if not asked and "voxel" in units and units - {"", "voxel"}:
        chosen |= dict.fromkeys(AXES)
        table.doubts.append(
            f"Only one of {table.label(column)} and {table.label(x)} is in voxels, so the "
            "positions were left out. columns={'x': None} does so without this warning."
        )


def _is_grain(
    table: Table, id_column: int | None, volume: np.ndarray, background: Any
) -> np.ndarray:
    """Which rows are not the background."""
    ids = np.arange(len(volume)) if id_column is None else table.numbers(id_column, whole=True)
    if background != "auto":
        return np.ones(len(ids), bool) if background is None else ids != background
    is_grain = np.ones(len(ids), bool)
    if id_column is not None and ids[0] in (0, -1):
        is_grain[0] = volume[0] != 0  # DREAM.3D keeps an empty feature 0.
        if doubts.dominant(np.nan_to_num(volume)) == 0:
            is_grain[0] = False
            table.doubts.append(
                f"The row with id {ids[0]:g} is {volume[0] / np.nansum(volume):.0%} of the whole "
                f"volume, and was left out as the background. Pass background={ids[0]:g} if it "
                "is, or background=None to keep it."
            )
    return is_grain


def _valid_rows(
    table: Table,
    chosen: col.Roles,
    size: str,
    values: dict[str, np.ndarray],
    kept: np.ndarray,
    skip_invalid: bool,
) -> np.ndarray:
    checks = {size: (np.isfinite(values["volume"]) & (values["volume"] > 0), "a positive number")}
    checks |= {a: (np.isfinite(values[a]), "a finite number") for a in AXES if a in values}
    if (counts := values.get("n_faces")) is not None:
        checks["n_faces"] = col.is_whole(counts) & (counts >= 0), "a count"
    if "on_border" in values:
        checks["on_border"] = np.isin(values["on_border"], [0, 1]), "0 or 1"
    for role, (valid, wanted) in checks.items():
        if not skip_invalid and (column := chosen[role]) is not None:
            remedy = "Mend it, or leave such rows out with skip_invalid=True."
            col.require(table, column, valid | ~kept, f"is not {wanted}. {remedy}")
        kept = kept & valid
    if not kept.any():
        raise ValueError("no row holds a valid grain.")
    return kept


def _doubts(
    table: Table, chosen: col.Roles, used: dict[str, int], of_rows: np.ndarray, grains: xr.Dataset
) -> Iterator[str]:
    """`of_rows` holds a volume for every row, also for those left out."""
    (role, size), volume = next(iter(used.items())), grains["volume"].values
    n_faces = grains["n_faces"].values if "n_faces" in grains else None
    yield doubts.misnamed(table, role, size, of_rows)
    yield (planar := doubts.planar(table, size, of_rows, n_faces))
    yield doubts.one_is_most(grains["cell"].values, volume)
    if n_faces is not None and (column := chosen["n_faces"]) is not None:
        yield doubts.too_many_neighbors(table, column, n_faces)
    if "barycenter" in grains and not planar:
        yield doubts.overfull(table, used, grains["barycenter"].values, volume)
