"""Cross-examining a table of grains. Each function returns a warning, or "" if all is well."""

import contextlib
import re

import numpy as np

from gltkit.reading import columns as col
from gltkit.reading.names import CALIBRATED, key_of
from gltkit.reading.report import SURE
from gltkit.reading.table import Table

SECTION = "Sizes in a plane are not those in 3D: read a section with read_section."
_AREA = re.compile(r"(?:grain|cell|feature|filled)?areas?(?:filled)?")
_SURFACE = re.compile(r"(?:grain|cell)?surf(?:ace)?(?:areas?)?")
_CHORD = re.compile(r"feret|calip|major|minor|max|min|length|perim|width|height|skeleton")
_MTEX = "numFaces|numPixel|grainSize|GOS|meanRotation"
# Names that only programs write whose "diameter" is not the equivalent one.
_OTHER_DIAMETERS = {
    "MTEX, whose diameter is the longest chord": _MTEX,
    "ilastik, whose diameter is a skeleton's length": r"(?i:.*skeleton.*|labelimage_oid)",
}


def of_mtex(name: str) -> bool:
    return bool(re.fullmatch(_MTEX, name))


def values_of(table: Table, column: int) -> np.ndarray:
    """A fault in a column that is only compared refuses no file."""
    with contextlib.suppress(ValueError):
        return table.numbers(column, whole=True)
    return np.full(len(table.lines), np.nan)


def log_ratios(one: np.ndarray, other: np.ndarray) -> np.ndarray:
    """Of a sample of the rows where both are positive; NaN if there is none."""
    step = len(one) // 10_000 + 1
    with np.errstate(all="ignore"):
        ratios = np.log(one[::step] / other[::step])
    return ratios[np.isfinite(ratios)] if np.isfinite(ratios).any() else np.full(1, np.nan)


def scatter(one: np.ndarray, other: np.ndarray) -> float:
    """How far two columns are from being proportional."""
    ratios = log_ratios(one, other)
    return float(np.quantile(np.abs(ratios - np.median(ratios)), 0.75))


def equal(one: np.ndarray, other: np.ndarray, within: float) -> bool:
    return bool(np.median(np.abs(log_ratios(one, other))) < within)


def circles(volume: np.ndarray) -> np.ndarray:
    """The areas of the great circles of spheres."""
    return np.pi * np.cbrt(3 / (4 * np.pi) * volume) ** 2


def area_columns(table: Table) -> list[int]:
    return [j for j in range(len(table.names)) if _AREA.fullmatch(col.name_of(table, j).key)]


def dominant(volume: np.ndarray) -> int | None:
    """The place of a grain that is half of all, and far larger than any other."""
    if len(volume) < 4:
        return None
    second, first = np.partition(volume, -2)[-2:]
    return int(volume.argmax()) if first > 5 * second and first > 0.49 * volume.sum() else None


def one_is_most(ids: np.ndarray, volume: np.ndarray) -> str:
    if (place := dominant(volume)) is None:
        return ""
    return (
        f"Grain {ids[place]} is {volume[place] / volume.sum():.0%} of the whole volume. If it is "
        f"the background or a total, pass background={ids[place]}. {SURE}"
    )


def misnamed(table: Table, role: str, column: int, volume: np.ndarray) -> str:
    """The header of the size says that it is something else."""
    name, label = col.name_of(table, column), table.label(column)
    named = (name.role or role).removeprefix("equivalent_").replace("neighbors", "faces")
    if named == "voxels" and role == "volume":
        return ""
    if named != role and named in ("id", "volume", "diameter", "radius", "n_faces", *"xyz"):
        suggestion = f"the role {named!r}"
    elif not name.role and _CHORD.search(name.key):
        suggestion = "a length that is not that of the sphere of equal volume"
    elif (
        not name.role
        and re.search("area|surf", name.key)
        and not _is_spatial(table, column, volume)
    ):
        suggestion = "an area (only scikit-image calls a volume so, and only in 3D)"
    else:
        return ""
    return (
        f"{label} is read as the {role}, as columns asks, but its name suggests {suggestion}. If "
        f"the name is right, change columns= or leave it out. {SURE}"
    )


def _is_spatial(table: Table, column: int, volume: np.ndarray) -> bool:
    """Whether the rest of the table shows that its "area" was measured in 3D."""
    if column not in area_columns(table):
        return False
    spheres = (np.pi / 6 * values_of(table, j) ** 3 for j in col.columns_of(table, "diameter"))
    return (
        col.name_of(table, column).power == 3
        or col.n_axes(table) == 3
        or "bbox5" in map(key_of, table.names)
        or any(equal(sphere, volume, 0.02) for sphere in spheres)
    )


def other_diameter(table: Table, column: int, volume: np.ndarray) -> str:
    """A plain "diameter" that no other column confirms, and something speaks against."""
    name = col.name_of(table, column)
    causes = [
        f"the table seems to come from {program}"
        for program, pattern in _OTHER_DIAMETERS.items()
        if any(re.fullmatch(pattern, other) for other in table.names)
    ]
    for j in range(len(table.names)):
        surface = col.name_of(table, j)
        if not _SURFACE.fullmatch(surface.key) or surface.unit != name.unit:
            continue
        if np.median(log_ratios(values_of(table, j), 4 * circles(volume))) < -0.2:
            causes.append(f"spheres of that size have more surface than {table.label(j)} gives")
    if not causes:
        return ""
    return (
        f"{table.label(column)} is read as the diameter of the sphere of equal volume, but "
        f"{causes[0]}. Export the volumes, and name them with columns={{'volume': ...}}. If it is "
        f"the equivalent diameter, pass columns={{'diameter': {table.label(column)}}}."
    )


def planar(table: Table, size: int, volume: np.ndarray, n_faces: np.ndarray | None) -> str:
    """Signs of a 2D map. `volume` is for every row."""
    if cause := _planar_cause(table, size, volume, n_faces):
        return f"{cause}, as in a 2D map. {SECTION} {SURE}"
    return ""


def _planar_cause(table: Table, size: int, volume: np.ndarray, n_faces: np.ndarray | None) -> str:
    areas = circles(volume)  # A surface would be four times as large.
    for j in area_columns(table):
        values = values_of(table, j)
        if j != size and equal(values, areas, 0.05) and not equal(values, volume, 0.02):
            return f"The sizes are of circles of area {table.label(j)}"
    for j in col.columns_of(table, "voxels"):
        counts = values_of(table, j)
        if len(counts) > 2 and scatter(counts, areas) < scatter(counts, volume) / 4 - 0.005:
            return f"{table.label(j)} grows with the square of the diameter"
    if col.n_axes(table) == 2 or re.search(r"(?i)position \(x,? y\)|area of grain", table.comments):
        return "The grains have two coordinates"
    for j in col.columns_of(table, *col.POSITIONS):
        if len(volume) > 3 and _is_constant(values_of(table, j)):
            return f"All grains have the same {table.label(j)}"
    if n_faces is not None and len(n_faces) >= 50 and n_faces.mean() < 7:  # About 14 in space
        return f"The grains have {n_faces.mean():.1f} neighbours on average"
    return ""


def _is_constant(values: np.ndarray) -> bool:
    values = values[1:]  # The first row may be an empty background.
    return bool(np.ptp(values) <= 1e-5 * np.abs(values).max())


def too_many_neighbors(table: Table, column: int, n_faces: np.ndarray) -> str:
    if n_faces.mean() <= 40:
        return ""
    return (
        f"{table.label(column)} gives {n_faces.mean():.0f} neighbours on average, where grains "
        "have about 14. If it counts the facets of a mesh, pass columns={'n_faces': None}. " + SURE
    )


def foreign_positions(table: Table, used: dict[str, int]) -> str:
    """Positions, found by their names, that some programs write in another unit or order."""
    size, x = next(iter(used.values())), table.names[used["x"]]
    labels = ", ".join(table.label(used[axis]) for axis in "xyz")
    named = "columns={'x': ..., 'y': ..., 'z': ...}"
    if re.fullmatch(r"(?i)centroid[_ ]?0", x):
        return (
            f"{labels} are taken for x, y and z, but scikit-image counts its axes from z. Say "
            f"which is which with {named}."
        )
    if "centroid3" in map(key_of, table.names):
        return f"The centroids have four axes, and {labels} may not be x, y and z. Pass {named}."
    calibrated = col.name_of(table, size).unit not in ("", "voxel", CALIBRATED)
    counts = [values_of(table, j) for j in col.columns_of(table, "voxels")]
    as_fiji = x == "X" and re.fullmatch(r"Volume \(.+\^3\)", table.names[size])
    if calibrated and as_fiji and not any(equal(n, values_of(table, size), 1e-3) for n in counts):
        return (
            f"{labels} are taken to be in the unit of {table.label(size)}, but Fiji's 3D Objects "
            "Counter writes them in voxels. Leave them out with columns={'x': None} or, if they "
            f"are in that unit, name them with {named}."
        )
    return ""


def overfull(table: Table, used: dict[str, int], centres: np.ndarray, volume: np.ndarray) -> str:
    """Grains do not overlap, so they must fit in the space that they span."""
    room = np.prod(np.ptp(centres, axis=0) + np.cbrt(volume.mean()))
    if len(volume) < 10 or volume.sum() - volume.max() < 2 * room:
        return ""
    return (
        f"The grains have {volume.sum() / room:.3g} times the volume of the space that their "
        f"positions span. Is {table.label(next(iter(used.values())))} another kind of size, or in "
        "another unit? Say what it is with columns=, or leave the positions out with "
        f"columns={{'x': None}}. {SURE}"
    )
