"""The text dumps of LAMMPS and LIGGGHTS: frames of items, of which the last lists the particles."""

import dataclasses
import re
from typing import BinaryIO

import numpy as np

from gltkit.reading.numbers import Column
from gltkit.reading.source import decode
from gltkit.reading.table import Domain, Options, Table, table_of_text

_FLAG = "[pfsm]{2}|xy|xz|yz|abc|origin"


def read_dump(file: BinaryIO, options: Options) -> Table:
    text, encoding = decode(file.read(), options.encoding)
    text = text.replace("\r\n", "\n").replace("\r", "\n").replace("\u00a0", " ")
    n_frames, start = text.count("ITEM: ATOMS"), max(text.rfind("ITEM: TIMESTEP"), 0)
    head, found, body = text[start:].partition("ITEM: ATOMS")
    count = re.search(r"ITEM: NUMBER OF ATOMS\s+(\d+)", head)
    bounds = re.search(r"ITEM: BOX BOUNDS(.*)\n([^I]*)", head)
    if not (found and count and bounds):
        raise ValueError("its last frame lacks the items NUMBER OF ATOMS, BOX BOUNDS or ATOMS.")
    names = body.partition("\n")[0].split()
    # Positions may be unwrapped (xu), or fractions of the box (xs, xsu).
    style = next((s for s in ("", "u", "s", "su") if {a + s for a in "xyz"} <= set(names)), "")
    names = [name[0] if name in (a + style for a in "xyz") else name for name in names]
    rows = body.partition("\n")[2]
    plain = dataclasses.replace(options, columns=[], separator=" ", decimal=".")
    table = table_of_text(rows, plain, encoding)
    table.lines += text.count("\n", 0, start + len(head)) + 1
    if len(table.lines) != int(count[1]) or len(table.columns) != len(names):
        raise ValueError(
            f"it announces {count[1]} particles with {len(names)} values each, but holds "
            f"{len(table.lines)} with {len(table.columns)}."
        )
    table.names, table.domain = names, _domain(bounds[1].split(), bounds[2].split())
    if "s" in style:
        if table.domain.box is None:
            raise ValueError("its positions are fractions of a tilted box. Dump x, y and z.")
        for axis, (low, high) in zip("xyz", table.domain.box, strict=True):
            j = names.index(axis)
            table.columns[j] = Column(low + (high - low) * table.numbers(j))
    if n_frames > 1:
        table.doubts.append(f"The dump holds {n_frames} frames, and the last was read.")
    return table


def _domain(flags: list[str], numbers: list[str]) -> Domain:
    """A tilted box has a third number in each row."""
    if unknown := [flag for flag in flags if not re.fullmatch(_FLAG, flag)]:
        raise ValueError(f"its item BOX BOUNDS holds {unknown[0]!r}, which is no kind of boundary.")
    rows = np.array(numbers, float).reshape(3, -1)
    box = None if rows[:, 2:].any() or "abc" in flags else rows[:, :2]
    return Domain(box, [flag == "pp" for flag in flags[-3:] or ["pp"] * 3])
