"""The equilibrium of RT1: chains with gradual proposals, from a dense and from a sparse start."""

from dataclasses import replace

import pandas as pd
import xarray as xr
from _choices import store

import gltkit as glt

GRADUAL = {"proposals": "gradual", "progress": False}
START_SEED, SEED = 1, 2
# For each side of the box: the steps for the sparse start, and the chains' warm-up, steps and thin
REGULAR = {
    0.55: (150_000, 300_000, 12_000_000, 2000),
    1.0: (600_000, 1_500_000, 30_000_000, 10_000),
}


def regular(side: float, **options: object) -> xr.DataTree:
    """The sparse start is what a fortieth of the activity leaves."""
    thinning, warmup, steps, thin = REGULAR[side]
    model = replace(glt.paper.rt1("regular"), box=[side] * 3)
    low = replace(model, activity=50)
    sparse = glt.final_state(
        glt.simulate(low, thinning, warmup=thinning, seed=START_SEED, **GRADUAL)
    )
    options |= {"start": [None, sparse], "chains": 2, "warmup": warmup, "thin": thin}
    return glt.simulate(model, steps, seed=SEED, **GRADUAL, **options)
