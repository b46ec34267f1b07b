"""EDAX's .ang maps: a header behind #, then Bunge angles in radians, x, y, IQ, CI and the phase."""

import re
from typing import BinaryIO

import numpy as np

from gltkit._units import printable
from gltkit.crystals.marks import ONLY_PHASE, Phase
from gltkit.reading.ebsd import Advance, Map, as_map, numbers_in, points_in, text_of

_SYMMETRIES = {
    43: "cubic",
    62: "hexagonal",
    23: "m-3",
    6: "6/m",
    32: "-3m",
    3: "-3",
    42: "4/mmm",
    4: "4/m",
    22: "mmm",
    2: "112/m",
    20: "2/m",
    1: "-1",
}
# Some programs write the point group's name.
_NAMES = {"m-3m": 43, "m3m": 43, "432": 43, "6/mmm": 62, "622": 62}


def read_ang(file: BinaryIO, encoding: str | None, advance: Advance) -> Map:
    text = text_of(file, encoding)
    if not (first := re.search(r"^[ \t]*[-+.\d].*", text, re.MULTILINE)):
        raise ValueError("it holds no points below its header.")
    header, width = text[: first.start()], len(first[0].split())
    phases = _phases(header)
    points = points_in(text, first.start(), list(range(min(max(width, 5), 8))), advance)
    angles, numbers = points[:3], points[7] if width > 7 else np.zeros(points.shape[1])
    unindexed = (np.abs(angles - 4 * np.pi) < 0.01).any(axis=0) | (numbers < 0)
    if width > 6:
        unindexed |= points[6] == -1
    if np.abs(angles[:, ~unindexed]).max(initial=0) > 4 * np.pi + 0.01:
        raise ValueError("its Euler angles exceed 4 pi, where an .ang file has radians.")
    if len(phases) == 1:
        # One phase is numbered 0. Where it has its own number instead, 0 is unindexed.
        own = next(iter(phases))
        numbers = np.where(numbers == 0, -1 if own and (numbers == own).any() else own, numbers)
    elif 0 not in phases:
        unindexed |= numbers == 0
    odd, even, rows = (_number(header, key) for key in ("NCOLS_ODD", "NCOLS_EVEN", "NROWS"))
    count = (rows + 1) // 2 * odd + rows // 2 * (even if "hexgrid" in header.lower() else odd)
    return as_map(points[3:5], np.degrees(angles), np.where(unindexed, -1, numbers), phases, count)


def _field(text: str, key: str) -> str:
    found = re.search(rf"^[ \t]*#[ \t]*{key}\b:?(.*)", text, re.MULTILINE | re.IGNORECASE)
    return printable(found[1]) if found else ""


def _number(text: str, key: str) -> int:
    return int([*numbers_in(_field(text, key)), 0][0])


def _phases(header: str) -> dict[int, Phase]:
    numbered = r"(?im)^(?=[ \t]*#[ \t]*Phase[ \t]+\d)"
    blocks = re.split(numbered, header)[1:] or re.split(r"(?im)^(?=#\s*MaterialName)", header)[1:]
    phases = {}
    for place, block in enumerate(blocks or [header], 1):
        name, code = _field(block, "MaterialName"), _field(block, "Symmetry")
        symmetry = _SYMMETRIES.get(_NAMES.get(code, int(code) if code.isdigit() else 0))
        if symmetry is None:
            raise ValueError(
                f"the phase {name!r} has the Symmetry {code!r}, which is none of EDAX's codes "
                f"{sorted(_SYMMETRIES)}."
            )
        a, _, c = [*numbers_in(_field(block, "LatticeConstants")), 0, 0, 0][:3]
        ratio = c / a if symmetry == "hexagonal" and a and c else None
        number = _number(block, "Phase") if re.match(numbered, block) else place
        phases[number] = Phase(name or ONLY_PHASE, symmetry, ratio)
    return phases
