"""Lesson 07: greedy against birth-death-move on the Al-Cu stand-in, at the paper's settings."""

import time
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

import gltkit as glt

# The rules are the paper's. Greedy's always ends it; the other need not ever hold.
GREEDY: dict[str, Any] = {"method": "greedy", "patience": 50_000}
BIRTH_DEATH_MOVE: dict[str, Any] = {
    "method": "birth-death-move",
    "delta": 0.01,
    "patience": 100_000,
    "max_steps": 500_000,
}
SEEDS = range(1, 11)
# Characteristic, theta and options. Greedy ignores theta.
RUNS = [
    ("volume", 1000, GREEDY),
    ("volume", 1000, BIRTH_DEATH_MOVE),
    ("n_faces", 1000, GREEDY),
    ("n_faces", 1000, BIRTH_DEATH_MOVE),
    ("n_faces", 10_000, BIRTH_DEATH_MOVE),
]


def model_for(name: str, theta: int) -> glt.Model:
    both = glt.paper.rt7(theta, theta, target=glt.paper.al_cu_stand_in()).potentials
    return glt.Model([potential for potential in both if potential.characteristic == name])


def course(name: str, theta: int, options: dict, seed: int) -> pd.DataFrame:
    """One run's discrepancy along its steps, ever more sparsely, with the run's CPU time."""
    model = model_for(name, theta)
    began = time.process_time()
    run = glt.reconstruct(model, n_cells=1057, seed=seed, progress=False, **options)
    seconds = round(time.process_time() - began, 1)
    trace = run["trace"].to_dataset().isel(chain=0)
    window = trace.energy[trace.step > trace.step[-1] - options["patience"]]
    spacing = np.where(trace.step <= 50_000, 2000, 10_000)
    trace = trace.isel(draw=(trace.step % spacing == 0) | (trace.step == trace.step[-1]))
    columns = {
        "characteristic": name,
        "method": "greedy" if options is GREEDY else f"birth-death-move {theta}",
        "seed": seed,
        "step": trace.step,
        "discrepancy": trace[f"{name}_discrepancy"].round(4),
        "n_cells": trace.n_cells,
        "run_seconds": seconds,
        "stop_reason": run.attrs["stop_reason"],
        "window_energy_range": round(np.ptp(window.values), 2),
    }
    return pd.DataFrame(columns)


def remake() -> None:
    courses = [course(*settings, seed) for settings in RUNS for seed in SEEDS]
    pd.concat(courses).to_csv(Path(__file__).with_suffix(".csv"), index=False)
