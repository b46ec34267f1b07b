"""One cell a row, as CSV for spreadsheets. No digit is lost."""

import csv
from pathlib import Path

import xarray as xr

from gltkit._units import parse_unit, printable, standard_unit
from gltkit.crystals.marks import quaternions_in
from gltkit.geometry.characteristics import CHARACTERISTICS
from gltkit.geometry.tessellation import AXES
from gltkit.writing.files import Files
from gltkit.writing.materials import has_orientations, has_phases


def table_files(tess: xr.Dataset, path: Path) -> Files:
    unit = standard_unit(tess.attrs.get("unit", ""))
    unit = unit if parse_unit(unit) else ""  # Readers could not tell another from the name.
    table: dict[str, list] = {"id": tess["cell"].values.tolist()}

    def add(name: str, power: int, values: list) -> None:
        heading = f"{name} ({unit}{f'^{power}' * (power > 1)})" if unit and power else _inert(name)
        while heading in table:
            heading = f"user_{heading}"
        table[heading] = values

    for name, prefix in [("position", ""), ("barycenter", "barycenter_")]:
        for axis in AXES if name in tess else []:
            add(prefix + axis, 1, tess[name].sel(axis=axis).values.tolist())
    if has_orientations(tess):
        for part, values in zip("wxyz", quaternions_in(tess).T, strict=True):
            add(f"orientation_{part}", 0, values.tolist())
    for key, variable in tess.variables.items():
        if variable.dims == ("cell",) and key != "cell":
            about, values = CHARACTERISTICS.get(str(key)), variable.values.tolist()
            column = values if variable.dtype.kind in "biuf" else [_inert(v) for v in values]
            add(str(key), about.power if about else 0, column)
    # Excel needs a byte-order mark to read µ; files in ASCII are better off without.
    texts = [unit, *(str(column[0]) for column in table.values())]
    plain = "".join(texts + (table["phase"] if has_phases(tess) else [])).isascii()

    def write(scratch: Path) -> None:
        with scratch.open("w", encoding="utf-8" if plain else "utf-8-sig", newline="") as file:
            writer = csv.writer(file, lineterminator="\n")
            writer.writerow(table)
            writer.writerows(zip(*table.values(), strict=True))

    return {path: write}


def _inert(value: object) -> str:
    """Text that a spreadsheet will not take for a formula."""
    text = printable(value)
    return "'" * text.startswith(("=", "+", "-", "@")) + text
