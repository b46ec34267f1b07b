"""Which column plays which role, and the values of those columns in one unit."""

import operator
from collections.abc import Collection, Mapping, Sequence
from typing import Any

import numpy as np

from gltkit._checks import check_choice
from gltkit._units import METRES, standard_unit
from gltkit.reading.names import CALIBRATED, Name, key_of, parse_name
from gltkit.reading.table import Table

Columns = Mapping[str, str | int | None] | Sequence[str | None] | None
Roles = dict[str, int | None]  # None: the user wants no column in this role.

POSITIONS = [prefix + axis for prefix in ("", "center_") for axis in "xyz"]
_POWERS = {"volume": 3, "area": 2, "squared_radius": 2}


def chosen_roles(table: Table, columns: Columns, roles: Collection[str]) -> Roles:
    """The columns that the user named. A list settles all roles, a dict only its own."""
    if columns is None:
        return {}
    chosen: Roles
    if isinstance(columns, list | tuple):
        if len(columns) != len(table.columns):
            raise ValueError(
                f"columns lists {len(columns)} roles, but the table has {len(table.columns)} "
                "columns. Write None for each that is to be ignored."
            )
        chosen = dict.fromkeys(roles)
        for column, role in enumerate(columns):
            if role is not None:
                if chosen[check_choice("each role in columns", role, roles)] is not None:
                    raise ValueError(f"columns lists {role!r} twice.")
                chosen[role] = column
        return chosen
    if not isinstance(columns, Mapping):
        raise ValueError(f"columns must be a dict or a list of roles, not {columns!r}.")
    chosen = {
        check_choice("each key of columns", role, roles): _column(table, name)
        for role, name in columns.items()
    }
    used = [column for column in chosen.values() if column is not None]
    if len(set(used)) < len(used):
        raise ValueError("columns gives one column two roles.")
    return chosen


def _column(table: Table, name: Any) -> int | None:
    if name is None or (isinstance(name, int | np.integer) and 0 <= name < len(table.columns)):
        return None if name is None else int(name)
    key = key_of(str(name))
    for same in [
        lambda other: other == name,
        lambda other: key in (key_of(other), parse_name(other).key),
    ]:
        found = [column for column, other in enumerate(table.names) if same(other)]
        if len(found) == 1:
            return found[0]
    raise ValueError(f"columns names {name!r}, which is not exactly one column. {offer(table)}")


def offer(table: Table) -> str:
    numbered = f"numbered 0 to {len(table.columns) - 1}"
    if not table.names:
        return f"The columns have no header, and are {numbered}."
    return f"The columns, {numbered}, are {', '.join(map(repr, table.names[:60]))}."


def detect(table: Table, chosen: Roles, role: str, *kinds: str) -> None:
    """Give an open role to the free column whose name is of the first kind that occurs."""
    if role in chosen:
        return
    for kind in kinds:
        found = [column for column in columns_of(table, kind) if column not in chosen.values()]
        # Some programs give each measure both in voxels and calibrated.
        found = [j for j in found if name_of(table, j).unit != "voxel"] or found
        # Any label that tells the rows apart will do.
        if role == "id" and (len(found) > 1 or kind == "serial"):
            found = [j for j in found if len(set(table.columns[j])) == len(table.lines)][:1]
        if any(any(map(operator.ne, table.columns[j], table.columns[found[0]])) for j in found[1:]):
            raise ValueError(
                f"{' and '.join(map(table.label, found))} (columns {found}) may each be the "
                f"{role}. Choose one, as in columns={{{role!r}: {found[0]}}}."
            )
        if found:
            chosen[role] = found[0]
            return


def detect_position(table: Table, chosen: Roles, *prefixes: str) -> bool:
    """Find x, y and z among names of one kind. Returns whether all three are known."""
    present = {parse_name(name).role for name in table.names}
    for prefix in prefixes:
        if all(axis in chosen or prefix + axis in present for axis in "xyz"):
            for axis in "xyz":
                detect(table, chosen, axis, prefix + axis)
    return all(chosen.get(axis) is not None for axis in "xyz")


def columns_of(table: Table, *kinds: str) -> list[int]:
    return [j for j, name in enumerate(table.names) if parse_name(name).role in kinds]


def n_axes(table: Table) -> int:
    """For how many axes the header names a position."""
    return len({str(name_of(table, j).role)[-1] for j in columns_of(table, *POSITIONS)})


def name_of(table: Table, column: int) -> Name:
    return parse_name(table.names[column] if table.names else "")


def lengths(
    table: Table, used: dict[str, int], unit: str | None
) -> tuple[dict[str, np.ndarray], str]:
    """The values for each role and their unit: `unit`, or else the first that a column names."""
    stated = (name_of(table, column).unit for column in used.values())
    stated = (name for name in stated if name != CALIBRATED)
    unit = standard_unit("" if unit is None else unit) or next(filter(None, stated), "")
    values = {}
    for role, column in used.items():
        name, power = name_of(table, column), _POWERS.get(role, 1)
        if name.power not in (None, power):
            raise ValueError(
                f"the unit of {table.label(column)} does not suit a {role}. Say what the column "
                "holds with columns=."
            )
        values[role] = table.numbers(column)
        if name.unit not in ("", CALIBRATED, unit):
            if not {name.unit, unit} <= METRES.keys():
                raise ValueError(
                    f"{table.label(column)} is in {name.unit}, which cannot be converted to "
                    f"{unit}. Change unit=, or leave it out with columns={{{role!r}: None}}."
                )
            values[role] = values[role] * (METRES[name.unit] / METRES[unit]) ** power
    return values, unit


def require(table: Table, column: int, valid: np.ndarray, complaint: str) -> None:
    if not valid.all():
        raise table.fault(int(valid.argmin()), column, complaint)


def is_whole(values: np.ndarray) -> np.ndarray:
    return (values == np.rint(values)) & (np.abs(values) < 2**53)


def identities(
    table: Table, column: int | None, kept: np.ndarray
) -> tuple[np.ndarray, np.ndarray | None]:
    """An id for each kept row; and, if the column holds names rather than numbers, those."""
    rows = np.flatnonzero(kept)
    if column is None:
        return rows, None
    values = table.numbers(column, whole=True)
    if np.isnan(values).mean() > 0.5:
        return rows, np.array([str(cell) for cell in table.columns[column]], object)[rows]
    remedy = "Mend it, or number the rows with columns={'id': None}."
    require(table, column, is_whole(values) | ~kept, f"is not a whole number. {remedy}")
    if (np.diff(values[rows]) > 0).all():
        return values[rows].astype(np.int64), None
    ids, first, inverse = np.unique(values[rows], return_index=True, return_inverse=True)
    if len(ids) < len(rows):
        again = np.flatnonzero(first[inverse] != np.arange(len(rows)))[0]
        earlier = table.line(rows[first[inverse[again]]])
        raise table.fault(rows[again], column, f"is also the id in {earlier}. {remedy}")
    return values[rows].astype(np.int64), None


def account(table: Table, chosen: Roles) -> dict[str, Any]:
    """How the table was read, for the attrs of the result."""
    used = {column: role for role, column in chosen.items() if column is not None}
    ignored = [table.label(j) for j in range(len(table.columns)) if j not in used]
    return table.account | {
        "columns": ", ".join(f"{used[j]} from {table.label(j)}" for j in sorted(used)),
        "ignored_columns": ", ".join(ignored) or "none",
    }


def understood(table: Table, chosen: Roles) -> str:
    """The roles of the columns, in few words."""
    labels = {role: table.label(j) for role, j in chosen.items() if j is not None}
    if "x" in labels:
        labels["x, y, z"] = ", ".join(labels.pop(axis) for axis in "xyz")
    return "; ".join(f"{role} from {label}" for role, label in labels.items() if role != "id")
