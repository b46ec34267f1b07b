"""A table with one profile a row, as MTEX, OIM, AZtec, Fiji and scikit-image write them."""

import re
import unicodedata
from collections import Counter
from typing import Any

import numpy as np
import xarray as xr

from gltkit._units import printable
from gltkit.crystals import rotations
from gltkit.geometry import profiles
from gltkit.reading import columns as col
from gltkit.reading import doubts
from gltkit.reading.names import parse_name
from gltkit.reading.report import SURE
from gltkit.reading.table import Options, Table, list_lines

_TO_AREA: dict[str, Any] = {
    "area": lambda values: values,
    "diameter": lambda values: np.pi / 4 * values**2,
    "radius": lambda values: np.pi * values**2,
}
_EULER, _BOX = ("phi1", "Phi", "phi2"), ("left", "top", "width", "height")
_NAMES = {
    "area": "(?:grain|cell|feature|particle)?(?:areas?|fl(?:ä|ae)che)",
    "diameter": "ecd|(?:grain)?(?:(?:equivalent|equiv|eq)circ(?:le|ular)?|circle(?:equivalent)?)"
    "dia(?:m|meter)?",
    "on_border": "isboundary|(?:is|on)?(?:edge|border)(?:grain)?|touch(?:es|ing)(?:border|edge)",
    "phase": "phase(?:name|id)?|mineral",
    "major": "major|axismajorlength|majoraxis(?:length)?",
    "minor": "minor|axisminorlength|minoraxis(?:length)?",
    "aspect_ratio": "ar|(?:fittedellipse)?aspectratio",
    "angle": "angle|orientation|omega|fittedellipseangle(?:deg|degrees)?",
    "left": "bx",
    "top": "by",
    "width": "width",
    "height": "height",
    **{f"bbox{k}": f"bbox{k}" for k in range(4)},
    **{
        role: f"(?:mean|avg|average)?(?:orientation)?(?:{role.lower()}|euler{k})(?:deg|rad)?[a-z]*"
        for k, role in enumerate(_EULER, 1)
    },
}
_ROLES = ["id", *_TO_AREA, "on_border", "phase", *_EULER, *_BOX]
_SPAN = 1.2  # The side of a profile's bounding box, in circle diameters, if not known


class SectionOptions(Options):
    def known(self, name: str) -> bool:
        key = parse_name(name).key
        return super().known(name) or any(re.fullmatch(p, key) for p in _NAMES.values())


def section_of_table(
    table: Table, columns: col.Columns, unit: str | None, pixel: float | None, skip_invalid: bool
) -> xr.Dataset:
    """`pixel` is the side of a pixel, if the table counts in those."""
    chosen = _roles(table, columns)
    size = next(role for role in _TO_AREA if role in chosen)
    in_pixels = col.name_of(table, chosen[size]).unit in ("", "voxel")
    if pixel is not None and not in_pixels:
        raise ValueError(f"{table.label(chosen[size])} is not in pixels: leave pixel_size out.")
    values, own = col.lengths(table, {size: chosen[size]}, None if pixel else unit)
    with np.errstate(over="ignore"):
        area = _TO_AREA[size](values[size]) * (pixel or 1.0) ** 2
    kept = np.isfinite(area) & (values[size] > 0)
    if not skip_invalid:
        remedy = "Mend it, or leave such rows out with skip_invalid=True."
        col.require(table, chosen[size], kept, f"is not a positive number. {remedy}")
    found = {"area": area} | _shapes(table, chosen)
    if "phase" in chosen:
        cells = table.columns[chosen["phase"]]
        names = [printable(cell) if isinstance(cell, str) else f"{cell:g}" for cell in cells]
        found["phase"] = _spelled_alike(names)
        kept &= [not re.fullmatch(r"(?i)(not ?|un)indexed|zero solutions?", n) for n in names]
    if not kept.any():
        raise ValueError("no row holds a valid grain.")
    found = {name: column[kept] for name, column in found.items()}
    found["on_border"], found["weight"], border = _border(table, chosen, found["area"], kept)
    ids, labels = col.identities(table, chosen.get("id"), kept)
    attrs = {"unit": (unit or "") if pixel else own, "border": border}
    attrs |= col.account(table, dict(chosen)) | {"invalid_lines": list_lines(table.lines[~kept])}
    data = profiles.as_section(ids, found, attrs | {"min_area": float(found["area"].min())})
    if set(_EULER) <= set(chosen):
        data = data.assign_coords(quaternion=list("wxyz"))
        data["orientation"] = ("cell", "quaternion"), _orientations(table, chosen)[kept]
    return data if labels is None else data.assign_coords(name=("cell", labels))


def _spelled_alike(names: list[str]) -> np.ndarray:
    """Names that differ in letter case or a final full stop take their commonest spelling."""
    keys = {name: unicodedata.normalize("NFKC", name).casefold().rstrip(".") for name in set(names)}
    usual = {keys[name]: name for name, _ in reversed(Counter(names).most_common())}
    return np.array([usual[keys[name]] or "unknown" for name in names])


def _roles(table: Table, columns: col.Columns) -> dict[str, int]:
    chosen = col.chosen_roles(table, columns, _ROLES)
    given = [role for role in _TO_AREA if chosen.get(role) is not None]
    if len(given) > 1:
        raise ValueError(f"columns may name only one of {', '.join(_TO_AREA)}.")

    def find(role: str) -> None:
        found = [
            j
            for j, name in enumerate(table.names)
            if re.fullmatch(_NAMES[role], col.name_of(table, j).key)
            and j not in chosen.values()
            and "%" not in name
        ]
        found = [j for j in found if col.name_of(table, j).unit != "voxel"] or found
        if role not in chosen and len(found) > 1 and role in _TO_AREA:
            raise ValueError(
                f"{' and '.join(map(table.label, found))} may each be the {role}. Choose one, as "
                f"in columns={{{role!r}: {found[0]}}}."
            )
        if found:
            chosen.setdefault(role, found[-1])

    if not given:
        _refuse_spatial(table)
        searches = [
            lambda: find("area"),
            lambda: find("diameter"),
            lambda: col.detect(table, chosen, "diameter", "diameter"),
            lambda: col.detect(table, chosen, "radius", "equivalent_radius", "radius"),
            lambda: col.detect(table, chosen, "area", "voxels"),
        ]
        for search in searches:
            search()
            if sizes := [role for role in _TO_AREA if chosen.get(role) is not None]:
                break
        else:
            raise ValueError(
                "no column is surely an area or a circle's diameter. Name one, as in "
                f"columns={{'area': ...}} or {{'diameter': ...}}. {col.offer(table)}"
            )
        plain = col.name_of(table, chosen.get("diameter") or 0).key == "diameter"
        if sizes == ["diameter"] and plain and any(map(doubts.of_mtex, table.names)):
            table.doubts.append(
                "The table seems to come from MTEX, whose diameter is the longest chord, not that "
                f"of the circle of equal area. Export the areas. {SURE}"
            )
    for role in _NAMES.keys() - _TO_AREA.keys():
        find(role)
    for j in col.columns_of(table, "id"):
        if len(set(table.columns[j])) == len(table.lines) and j not in chosen.values():
            chosen.setdefault("id", j)
    return {role: j for role, j in chosen.items() if j is not None}


def _refuse_spatial(table: Table) -> None:
    if "bbox5" in (parse_name(name).key for name in table.names) or (
        col.n_axes(table) == 3
        and all(np.ptp(doubts.values_of(table, j)) for j in col.columns_of(table, *col.POSITIONS))
    ):
        cause = "its grains have three coordinates"
    elif found := col.columns_of(table, "volume"):
        cause = f"it has the column {table.label(found[0])}"
    else:
        return
    raise ValueError(
        f"{cause}, so it seems to be measured in 3D: use read_grains. If it is of a section, name "
        "the size, as in columns={'area': ...}."
    )


def _shapes(table: Table, chosen: dict[str, int]) -> dict[str, np.ndarray]:
    """The aspect ratio and the angle of each profile's ellipse, as far as they are there."""
    roles = chosen.keys() & {"major", "minor", "aspect_ratio", "angle"}
    values = {role: doubts.values_of(table, chosen[role]) for role in roles}
    with np.errstate(all="ignore"):
        if {"major", "minor"} <= roles:
            values["aspect_ratio"] = values["major"] / values["minor"]
        if "aspect_ratio" not in values:
            return {}
        shapes = {"aspect_ratio": np.maximum(values["aspect_ratio"], 1 / values["aspect_ratio"])}
    if (angle := values.get("angle")) is not None:
        angle = angle if (np.abs(angle) > 2 * np.pi).any() else np.degrees(angle)
        of_rows = col.name_of(table, chosen["angle"]).key == "orientation"  # scikit-image
        shapes["major_axis_angle"] = (90 - angle if of_rows else angle) % 180
    return shapes


def _border(table: Table, chosen: dict[str, int], area: np.ndarray, kept: np.ndarray) -> tuple:
    """Which profiles are cut, their weights, and how those came about."""

    def numbers(*roles: str) -> np.ndarray:
        for j in (chosen[role] for role in roles):
            col.require(table, j, np.isfinite(table.numbers(j)) | ~kept, "is not a finite number.")
        return np.column_stack([table.numbers(chosen[role])[kept] for role in roles])

    cut = _flags(table, chosen["on_border"], kept) if "on_border" in chosen else None
    if set(_BOX) <= set(chosen):
        low = numbers("left", "top")
        high = low + numbers("width", "height")
    elif {f"bbox{k}" for k in range(4)} <= set(chosen):
        low, high = numbers("bbox0", "bbox1"), numbers("bbox2", "bbox3")
    elif cut is None:
        return np.zeros(len(area), bool), np.ones(len(area)), profiles.AS_IT_IS
    else:
        spans, sides = _SPAN * np.sqrt(4 / np.pi * area), np.full(2, np.sqrt(area.sum()))
        weights = profiles.border_weights(spans[:, None], sides, cut)
        return cut, weights, f"{profiles.WEIGHTED} for a square window, as the table has no extents"
    first, last = low.min(axis=0), high.max(axis=0)
    if cut is None:
        slack = 3e-4 * (last - first)  # For rounding
        cut = ((low <= first + slack) | (high >= last - slack)).any(axis=1)
    return cut, profiles.border_weights(high - low, last - first, cut), profiles.WEIGHTED


def _flags(table: Table, column: int, kept: np.ndarray) -> np.ndarray:
    words = np.char.lower([str(cell) for cell in table.columns[column]])
    numbers = doubts.values_of(table, column)
    yes = (numbers == 1) | np.isin(words, ["true", "yes", "wahr"])
    no = (numbers == 0) | np.isin(words, ["false", "no", "falsch"])
    remedy = "If the column is no flag, pass columns={'on_border': None}."
    col.require(table, column, yes | no | ~kept, f"is not 0 or 1. {remedy}")
    return yes[kept]


def _orientations(table: Table, chosen: dict[str, int]) -> np.ndarray:
    """NaN for a grain without all three angles."""
    angles = np.column_stack([table.numbers(chosen[role]) for role in _EULER])
    known, name = np.isfinite(angles).all(axis=1), table.label(chosen["phi1"]).lower()
    small = np.abs(angles[known]).max(initial=0) < 4 * np.pi + 0.01
    if "rad" in name or (small and not re.search("deg|°", name)):
        angles = np.degrees(angles)
    quaternions = rotations.from_euler(np.nan_to_num(angles, posinf=0, neginf=0))
    return np.where(known[:, None], quaternions, np.nan)
