"""The unit of cost: the time that Voro++ takes for the same tessellation."""

import statistics
import subprocess
import tempfile
import time
from functools import cache
from pathlib import Path

import numpy as np

_FOLDER = tempfile.TemporaryDirectory()


@cache
def _program():
    source, program = Path(__file__).with_name("time_voro.cc"), Path(_FOLDER.name, "time_voro")
    try:
        subprocess.run(["g++", "-O3", source, "-lvoro++", "-o", program], check=True)
    except (OSError, subprocess.CalledProcessError):
        raise SystemExit("The baseline needs g++ and Voro++: apt install g++ voro++-dev") from None
    return program


def voro_seconds(tess, repeats=1):
    """The median time of Voro++ for all cells, with their neighbours and volumes."""
    low, high = tess.box.values.T
    rows = np.column_stack([tess.position.values - low, tess.radius.values])
    lines = [[len(rows), *(high - low).tolist()], *rows.tolist()]
    text = "\n".join(" ".join(map(str, line)) for line in lines)
    times = []
    for _ in range(repeats):
        done = subprocess.run([_program()], input=text, capture_output=True, text=True, check=True)
        taken, volume = map(float, done.stdout.split())
        assert np.isclose(volume, (high - low).prod()), "Voro++ did not fill the box"
        times.append(taken)
    return statistics.median(times)


def seconds(function, *args, **kwargs):
    start = time.perf_counter()
    function(*args, **kwargs)
    return time.perf_counter() - start
