"""Make the synthetic Al-Cu stand-in, and print its fit to the paper's table.

Run: python docs/scripts/make_al_cu_stand_in.py
"""

import math
from pathlib import Path

import numpy as np

import gltkit as glt

SEED, TOLERANCE = 1, 0.001
FITTED = ("n_faces", "nvr", "volume_difference")
FILE = Path(__file__).parents[2] / "gltkit" / "data" / "al_cu_stand_in.txt"
HEADER = f"""\
SYNTHETIC stand-in for the Al-Cu sample of Seitl et al., arXiv 1905.04252. Not a measurement.
Made by docs/scripts/make_al_cu_stand_in.py with seed {SEED}. Periodic in 486 x 529 x 685 um.
x y z r"""


def main() -> None:
    printed = glt.paper.al_cu_moments()
    scale = {
        name: math.prod(glt.paper.AL_CU_BOX) if unit == "box volumes" else 1.0
        for name, unit in printed.attrs["units"].items()
    }
    goals = {
        name: glt.Moments(mean=mean * scale[name], variance=(sd * scale[name]) ** 2)
        for name, mean, sd in printed.loc[list(FITTED)].itertuples()
    }
    size = {"n_cells": printed.attrs["n_cells"], "box": glt.paper.AL_CU_BOX}
    made = glt.final_state(glt.reconstruct(goals, **size, tolerance=TOLERANCE, seed=SEED))
    rows = np.column_stack([made["position"].values, made["radius"].values])
    np.savetxt(FILE, rows, fmt="%.4f", header=HEADER)

    rounded = np.loadtxt(FILE)
    stored = glt.tessellate(rounded[:, :3], rounded[:, 3], box=glt.paper.AL_CU_BOX)
    for name in printed.index:
        values = stored[name].values / scale[name]
        printed.loc[name, ["our_mean", "our_sd"]] = values.mean(), values.std(ddof=1)
    print(printed.to_string(float_format="{:.6g}".format))
    print(f"{stored.sizes['cell']} cells, {stored.sizes['pair']} pairs")


if __name__ == "__main__":
    main()
