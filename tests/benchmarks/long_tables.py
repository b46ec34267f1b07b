"""How long read_grains takes for a long synthetic table, against pandas.read_csv on the same file.

Usage: python tests/benchmarks/long_tables.py [rows]
"""

import io
import sys
import time

import numpy as np
import pandas as pd

import gltkit as glt

BLOCK = 100_000
FORMS = {  # A line, and the options with which pandas reads it
    "commas": ("{},{},{}", {}),
    "semicolons, decimal commas": ("{};{};{}", {"sep": ";", "decimal": ","}),
    "spaces, quoted ids": ('"{}" {} {}', {"sep": " "}),
}


def table(line, decimal, n_rows):
    rng = np.random.default_rng(0)
    volumes = [f"{v:.6g}".replace(".", decimal) for v in rng.lognormal(5, 1, BLOCK)]
    faces = rng.integers(4, 30, BLOCK).tolist()
    rows = (line.format(i + 1, volumes[i % BLOCK], faces[i % BLOCK]) for i in range(n_rows))
    return "\n".join([line.format("id", "volume", "faces"), *rows, ""]).encode()


def timed(function, *arguments, **options):
    start = time.process_time()
    return function(*arguments, **options), time.process_time() - start


if __name__ == "__main__":
    n_rows = int(float(sys.argv[1])) if len(sys.argv) > 1 else 9_999_990
    glt.read_grains(b"volume\n1", quiet=True)
    for name, (line, options) in FORMS.items():
        data = table(line, options.get("decimal", "."), n_rows)
        grains, ours = timed(glt.read_grains, data, quiet=True)
        frame, theirs = timed(pd.read_csv, io.BytesIO(data), **options)
        np.testing.assert_allclose(grains.volume, frame.volume, rtol=1e-14)
        print(f"{name}: {n_rows:,} rows in {ours:.1f} s, {ours / theirs:.1f} times pandas")
