"""For lesson 08: ten samples of an NVR model for each theta, and the estimate from each."""

import warnings
from pathlib import Path

import pandas as pd

import gltkit as glt

THETAS, SAMPLES, STEPS = (0.05, 0.2, 0.5, 1.0), 10, 100_000


def trial(theta: float, seed: int) -> dict:
    activity = 750 * (1 + 2 * theta) ** 2.5  # Keeps a few hundred cells as theta grows.
    model = glt.Model([glt.NeighborVolumeRatio(theta, cap=10)], activity=activity, max_radius=0.1)
    options = {"proposals": "adaptive", "warmup": 20_000, "progress": False}
    start = glt.poisson_tessellation(300, seed=seed)
    tess = glt.final_state(glt.simulate(model, STEPS, start=start, seed=seed, **options))
    row = {"true θ": theta, "seed": seed, "cells": tess.sizes["cell"]}
    try:
        with warnings.catch_warnings(action="ignore", category=glt.EstimateWarning):
            fit = glt.estimate(tess, model, seed=seed)
    except glt.NoEstimateError:
        return row | {"cautioned": 0}
    found = {"estimate": fit.model.potentials[0].theta, "effective births": fit.effective_points}
    return row | found | {"cautioned": int(bool(fit.cautions))}


def remake() -> None:
    trials = pd.DataFrame(trial(theta, seed) for theta in THETAS for seed in range(SAMPLES))
    trials.to_csv(Path(__file__).with_suffix(".csv"), index=False, float_format="%.6g")
