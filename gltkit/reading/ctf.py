"""Oxford's .ctf maps: a header with a line for each phase, then named columns between tabs."""

import re
from typing import BinaryIO

import numpy as np

from gltkit._units import printable
from gltkit.crystals.marks import Phase
from gltkit.reading.ebsd import Advance, Map, as_map, numbers_in, points_in, text_of

_LAUE = ["-1", "2/m", "mmm", "4/m", "4/mmm", "-3", "-3m", "6/m", "hexagonal", "m-3", "cubic"]
_COLUMNS = ["phase", "x", "y", "euler1", "euler2", "euler3"]
_PHASE = r"(?m)^\s*([\d.,]+;[\d.,]+;[\d.,]+)\s+[\d.,;]+[\t ]([^\t\n]*?)\s+(\d+)(?=\t|\s+\d+\b|\s*$)"


def read_ctf(file: BinaryIO, encoding: str | None, advance: Advance) -> Map:
    text = text_of(file, encoding)
    heading = re.search(r"(?im)^\s*Phase[ \t]+X[ \t].*", text[:1_000_000])
    names = heading[0].lower().split() if heading else []
    if not heading or not set(_COLUMNS) <= set(names):
        raise ValueError("it has no line that names the columns Phase, X, Y and Euler1 to Euler3.")
    header = text[: heading.start()]
    phases = dict(enumerate(map(_phase, re.findall(_PHASE, header)), 1))
    points = points_in(text, heading.end(), [names.index(name) for name in _COLUMNS], advance)
    numbers, angles = np.where(points[0] == 0, -1, points[0]), points[3:]
    if in_radians := np.abs(angles).max() < 2 * np.pi + 0.01:
        angles = np.degrees(angles)
    # Oxford has y along a2, and we have x along a1.
    turned = [n for n, phase in phases.items() if phase.symmetry in _LAUE[5:9]]
    angles[2] += 30 * np.isin(numbers, turned)
    sides = re.findall(r"(?im)^[XY]Cells\s+(\d+)", header)
    count = int(sides[0]) * int(sides[1]) if len(sides) == 2 else 0
    found = as_map(points[1:3], angles, numbers, phases, count)
    found.doubts.extend(
        ["No Euler angle exceeds 2 pi, so they were read as radians."] * int(in_radians)
    )
    return found


def _phase(fields: tuple[str, str, str]) -> Phase:
    (a, _, c), name, laue = numbers_in(fields[0]), printable(fields[1]), int(fields[2])
    if not 1 <= laue <= len(_LAUE):
        raise ValueError(f"the phase {name!r} has the Laue group {laue}, which is not 1 to 11.")
    symmetry = _LAUE[laue - 1]
    return Phase(name, symmetry, c / a if symmetry == "hexagonal" and a and c else None)
