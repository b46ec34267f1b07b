"""Fit a synthetic Al-Cu stand-in to the paper's moments, and print it beside the shipped one.

Run: python docs/scripts/make_al_cu_stand_in.py [file for the new generators]

The shipped generators are this fit as `reconstruct` made it before release 0.1.0. Its search has
changed since, so the same seed now gives other generators with the same fitted moments.
"""

import math
import sys

import numpy as np
import pandas as pd
import xarray as xr

import gltkit as glt

SEED, TOLERANCE = 1, 0.001
FITTED = ("n_faces", "nvr", "volume_difference")
PRINTED = glt.paper.al_cu_moments()
SCALE = {
    name: math.prod(glt.paper.AL_CU_BOX) if unit == "box volumes" else 1.0
    for name, unit in PRINTED.attrs["units"].items()
}
HEADER = f"""\
SYNTHETIC stand-in for the Al-Cu sample of Seitl et al., arXiv 1905.04252. Not a measurement.
Made by docs/scripts/make_al_cu_stand_in.py with seed {SEED}. Periodic in 486 x 529 x 685 um.
x y z r"""


def fit() -> np.ndarray:
    """Rows of x, y, z and r, rounded as in the shipped file."""
    goals = {
        name: glt.Moments(mean=mean * SCALE[name], variance=(sd * SCALE[name]) ** 2)
        for name, mean, sd in PRINTED.loc[list(FITTED)].itertuples()
    }
    size = {"n_cells": PRINTED.attrs["n_cells"], "box": glt.paper.AL_CU_BOX}
    made = glt.final_state(
        glt.reconstruct(goals, **size, tolerance=TOLERANCE, seed=SEED, progress=False)
    )
    return np.column_stack([made["position"].values, made["radius"].values]).round(4)


def moments(tess: xr.Dataset) -> pd.DataFrame:
    values = {name: tess[name].values / SCALE[name] for name in PRINTED.index}
    rows = {name: (value.mean(), value.std(ddof=1)) for name, value in values.items()}
    return pd.DataFrame.from_dict(rows, orient="index", columns=PRINTED.columns)


def main() -> None:
    rows = fit()
    if len(sys.argv) > 1:
        np.savetxt(sys.argv[1], rows, fmt="%.4f", header=HEADER)
    both = {
        "shipped": glt.paper.al_cu_stand_in(),
        "new fit": glt.tessellate(rows[:, :3], rows[:, 3], box=glt.paper.AL_CU_BOX),
    }
    table = pd.concat({"paper": PRINTED} | {key: moments(t) for key, t in both.items()}, axis=1)
    print(table.to_string(float_format="{:.6g}".format))
    for key, tess in both.items():
        print(f"{key}: {tess.sizes['cell']} cells, {tess.sizes['pair']} pairs")
    for name in ("n_faces", "volume"):
        gap = glt.Histogram.from_values(both["shipped"][name]).discrepancy(both["new fit"][name])
        print(f"Discrepancy between their histograms of {name}: {gap:.3f}")


if __name__ == "__main__":
    main()
