"""ImageD11's grain maps: each grain is a matrix in three rows, with its position in a comment."""

import re
from typing import BinaryIO

import numpy as np

from gltkit.reading.source import decode
from gltkit.reading.table import Options, Table, table_of_arrays


def read_map(file: BinaryIO, options: Options) -> Table:
    text = decode(file.read(), options.encoding)[0]
    places = re.findall(r"# ?translation:\s+(\S+)\s+(\S+)\s+(\S+)", text)
    n_grains = len(re.findall(r"# ?UBI:", text))
    if not places or len(places) != n_grains:
        raise ValueError(
            f"its rows are the orientation matrices of {n_grains} grains, and it has "
            f"{len(places)} lines '#translation:' to give their positions."
        )
    names = [f"position {axis}" for axis in "xyz"]
    return table_of_arrays(dict(zip(names, np.array(places, float).T, strict=True)))
