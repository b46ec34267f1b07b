"""The grain files of EDAX's OIM, whose columns are named by a legend above them."""

import re
from typing import BinaryIO

from gltkit.reading.numbers import Column
from gltkit.reading.table import Options, Table, read_text

_ENTRY = re.compile(r"(?i)\bColumns? (\d+)(?:-(\d+))?:?(?:00)? ")  # Excel makes a time of "1:".
_NAMES = {
    "integer identifying grain": ["id"],
    "orientation.*phi1.*degrees": ["phi1 deg", "Phi deg", "phi2 deg"],
    "orientation.*phi1.*radians": ["phi1 rad", "Phi rad", "phi2 rad"],
    "position": ["x (µm)", "y (µm)"],
    "identifying the phase|phase name": ["phase"],
    "edge grain": ["on_border"],
    "^area of grain": ["area (µm²)"],
    "^diameter of grain": ["equivalent diameter (µm)"],
    "length of major axis": ["major"],
    "length of minor axis": ["minor"],
    "^orientation.*of major axis": ["angle"],
}


def read_grain_file(file: BinaryIO, options: Options) -> Table:
    table = read_text(file, options)
    if table.names:
        return table
    entries = _ENTRY.split(" ".join(table.comments.split()))[1:]
    table.names = [""] * len(table.columns)
    for first, last, words in zip(entries[::3], entries[1::3], entries[2::3], strict=True):
        places = range(int(first) - 1, int(last or first))
        names = next((v for key, v in _NAMES.items() if re.search(key, words.lower())), [])
        if len(names) == len(places) and places.stop <= len(table.names):
            table.names[places.start : places.stop] = names
        if names == ["phase"] and places.stop <= len(table.names):
            found = re.findall(r"(\d+) - (.+?)(?= \d+ - |\s*$)", words)
            known = {number: name.strip(" #") for number, name in found}
            cells = table.columns[places.start]
            table.columns[places.start] = Column([known.get(str(cell), cell) for cell in cells])
    return table
