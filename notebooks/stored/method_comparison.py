"""Lesson 07: greedy against birth-death-move on the Al-Cu stand-in, at the paper's settings."""

import time
from pathlib import Path

import pandas as pd

import gltkit as glt

GREEDY = {"method": "greedy", "patience": 50_000, "max_steps": 200_000}
BIRTH_DEATH_MOVE = {
    "method": "birth-death-move",
    "delta": 0.01,
    "patience": 100_000,
    "max_steps": 500_000,
}
# Characteristic, theta, options and seeds. Greedy ignores theta.
RUNS = [
    ("volume", 1000, GREEDY, (1, 2)),
    ("volume", 1000, BIRTH_DEATH_MOVE, (1, 2, 3)),
    ("n_faces", 1000, GREEDY, (1, 2)),
    ("n_faces", 1000, BIRTH_DEATH_MOVE, (1, 2, 3)),
    ("n_faces", 10_000, BIRTH_DEATH_MOVE, (1, 2, 3)),
]


def course(name: str, theta: int, options: dict, seed: int) -> pd.DataFrame:
    """One run's discrepancy at every 2000th step and the last, with the run's CPU time."""
    both = glt.paper.rt7(theta, theta, target=glt.paper.al_cu_stand_in()).potentials
    model = glt.Model([potential for potential in both if potential.characteristic == name])
    began = time.process_time()
    run = glt.reconstruct(model, n_cells=1057, seed=seed, progress=False, **options)
    seconds = round(time.process_time() - began, 1)
    trace = run["trace"].to_dataset().isel(chain=0)
    trace = trace.isel(draw=(trace.step % 2000 == 0) | (trace.step == trace.step[-1]))
    columns = {
        "characteristic": name,
        "method": "greedy" if options is GREEDY else f"birth-death-move {theta}",
        "seed": seed,
        "step": trace.step,
        "discrepancy": trace[f"{name}_discrepancy"].round(4),
        "n_cells": trace.n_cells,
        "run_seconds": seconds,
        "stop_reason": run.attrs["stop_reason"],
    }
    return pd.DataFrame(columns)


def remake() -> None:
    courses = [course(*settings, seed) for *settings, seeds in RUNS for seed in seeds]
    pd.concat(courses).to_csv(Path(__file__).with_suffix(".csv"), index=False)
