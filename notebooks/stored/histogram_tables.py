"""Lesson 06: the paper's tables for RT6 and RT7, by Algorithm 3 on the specimen's histograms."""

from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

import gltkit as glt

# The stopping rule is the paper's. It need not ever hold, so there is a limit: twice its window.
DELTA, PATIENCE, MAX_STEPS, SEED = 0.002, 500_000, 1_000_000, 6
# The settings of the paper's density plots get ten realisations, and the others three.
PLOTTED = [(10, 0), (100, 0), (1000, 0), (10_000, 0), (1000, 10_000)]


def settings() -> list[tuple[int, int]]:
    """Each (theta_faces, theta_volume) that the paper prints. RT6 has theta_volume = 0."""
    rt6 = [(int(theta), 0) for theta in glt.paper.rt6_table().theta]
    rt7 = glt.paper.rt7_table().volume.to_series().dropna().index
    return rt6 + [(int(faces), int(volume)) for faces, volume in rt7]


def reconstruct(theta_faces: int, theta_volume: int, seed: int) -> xr.DataTree:
    model = glt.paper.rt7(theta_faces, theta_volume) if theta_volume else glt.paper.rt6(theta_faces)
    rule = {"delta": DELTA, "patience": PATIENCE, "max_steps": MAX_STEPS, "progress": False}
    return glt.reconstruct(model, method="birth-death-move", seed=seed, **rule)


def measure(run: xr.DataTree) -> dict[str, Any]:
    tess, proposals = glt.final_state(run), run["proposals"]["count"]
    energy = run["trace"].energy.values[0]
    measures = {
        "n_cells": tess.sizes["cell"],
        "steps": run.attrs["steps"],
        "stop_reason": run.attrs["stop_reason"],
        "acceptance": proposals.sel(outcome="accepted").sum() / proposals.sum(),
        "late_energy_range": np.ptp(energy[-len(energy) // 4 :]),
        "volume_cv": tess.volume.std() / tess.volume.mean(),
    }
    target = glt.specimen().scaled_to(1)
    for name in ("n_faces", "volume"):
        goal = target[name]
        measures[f"{name}_discrepancy"] = goal.discrepancy(tess[name])
        measures[f"{name}_counts"] = glt.Histogram.from_values(tess[name], goal.edges)
    return measures


def runs(setting: tuple[int, int], replicates: int, **options: Any) -> xr.Dataset:
    grid = {"theta_faces": [setting[0]], "theta_volume": [setting[1]]}
    return glt.study(
        reconstruct, grid, replicates=replicates, seed=SEED, measure=measure, **options
    )


def remake(**options: Any) -> None:
    """`options` go to `glt.study`: a folder, say, or an executor."""
    rows: dict[int, list[xr.Dataset]] = {}
    for setting in settings():
        found = runs(setting, 10 if setting in PLOTTED else 3, **options)
        rows.setdefault(setting[0], []).append(found)
    table = _joined([_joined(row, "theta_volume") for row in rows.values()], "theta_faces")
    glt.save(table.assign_attrs(max_steps=MAX_STEPS), Path(__file__).with_suffix(".nc"))


def _joined(studies: list[xr.Dataset], dim: str) -> xr.Dataset:
    # NaN in the gaps would turn the seeds into floats, and round them.
    gaps = {"seed": -1, "error": "Not run", "stop_reason": ""}
    return xr.concat(studies, dim, join="outer", fill_value=gaps)
