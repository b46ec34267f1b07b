"""Generators and cells as text: for Voro++, Neper and spreadsheets. No digit is lost."""

import csv
import re
from collections.abc import Iterable
from contextlib import ExitStack
from pathlib import Path

import numpy as np
import xarray as xr

from gltkit._atomic import atomic_path
from gltkit._units import parse_unit, printable, standard_unit
from gltkit.geometry.box import sides_of
from gltkit.geometry.characteristics import CHARACTERISTICS
from gltkit.geometry.gate import generators_of
from gltkit.geometry.tessellation import AXES


def write_voro(tess: xr.Dataset, path: Path) -> None:
    points, radii, _ = generators_of(tess)
    _write_lines(path, _lines(tess["cell"].values, *points.T, radii))


def write_neper(tess: xr.Dataset, path: Path) -> list[Path]:
    """Write the seeds, the weights and the command, under names made from that of `path`."""
    if not re.fullmatch(r"\w[\w.-]*", path.stem):
        raise ValueError(
            f"Neper's command cannot hold the name {path.stem!r}: use letters, digits, _ and - "
            "in the last part of path."
        )
    points, radii, box = generators_of(tess)
    endings = "seeds.txt", "weights.txt", "neper.sh"
    seeds, weights, script = (path.with_name(f"{path.stem}_{ending}") for ending in endings)
    command = (
        f'neper -T -n {len(points)} -domain "cube({",".join(map(repr, sides_of(box).tolist()))})" '
        + "-periodicity all " * bool(tess.attrs["periodic"])
        + f'-morpho voronoi -morphooptiini "coo:file({seeds.name}),weight:file({weights.name})" '
        + f"-o {path.stem}"
    )
    # Neper's box starts at the origin, and its weight is the radius itself.
    contents = {seeds: _lines(*(points - box[:, 0]).T), weights: _lines(radii), script: [command]}
    with ExitStack() as stack:  # No file is replaced until all three are written.
        for target, lines in contents.items():
            _write_lines(stack.enter_context(atomic_path(target)), lines)
    return list(contents)


def write_csv(tess: xr.Dataset, path: Path) -> None:
    unit = standard_unit(tess.attrs.get("unit", ""))
    unit = unit if parse_unit(unit) else ""  # Readers could not tell another from the name.

    def heading(name: str, power: int) -> str:
        return f"{name} ({unit}{f'^{power}' * (power > 1)})" if unit and power else _inert(name)

    table = {"id": tess["cell"].values.tolist()}
    for name, prefix in [("position", ""), ("barycenter", "barycenter_")]:
        for axis in AXES if name in tess else []:
            table[heading(prefix + axis, 1)] = tess[name].sel(axis=axis).values.tolist()
    for key, variable in tess.variables.items():
        if variable.dims == ("cell",) and key != "cell":
            about, values = CHARACTERISTICS.get(str(key)), variable.values.tolist()
            column = values if variable.dtype.kind in "biuf" else [_inert(v) for v in values]
            table[heading(str(key), about.power if about else 0)] = column
    # Excel needs a byte-order mark to read µ; files in ASCII are better off without.
    plain = unit.isascii() and all(str(column[0]).isascii() for column in table.values())
    with path.open("w", encoding="utf-8" if plain else "utf-8-sig", newline="") as file:
        writer = csv.writer(file, lineterminator="\n")
        writer.writerow(table)
        writer.writerows(zip(*table.values(), strict=True))


def _inert(value: object) -> str:
    """Text that a spreadsheet will not take for a formula."""
    text = printable(value)
    return "'" * text.startswith(("=", "+", "-", "@")) + text


def _lines(*columns: np.ndarray) -> Iterable[str]:
    return (" ".join(map(repr, row)) for row in zip(*(c.tolist() for c in columns), strict=True))


def _write_lines(path: Path, lines: Iterable[str]) -> None:
    with path.open("w", encoding="utf-8", newline="\n") as file:
        file.writelines(f"{line}\n" for line in lines)
