"""Which choice gives RT2 its count of cells? Each row changes one from `glt.paper.rt2`."""

from dataclasses import replace
from functools import cache
from pathlib import Path
from typing import Any

import xarray as xr
from _choices import SQUARED_SIGMA, code_of_2018, lattice_start, stand_in_with_authors_bins, store

import gltkit as glt

KINDS, SEEDS = ("regular", "irregular"), (1, 2, 3)
STEPS, PAPER_STEPS = 150_000, 3_000_000  # The count has all but frozen after the first.


@cache
def end_of_rt1(kind: str) -> xr.Dataset:
    """A final state that `nvr_study` stored."""
    path = Path(__file__).with_name(f"nvr_study_rt1_{kind}.txt")
    return glt.read_generators(path, box=(1, 1, 1), quiet=True)


def choices(kind: str) -> dict[str, dict[str, Any]]:
    """The arguments of `simulate` that each choice changes."""
    model = glt.paper.rt2(kind)
    *rt1, faces = model.potentials
    return {
        "none": {},
        "cap 10": {"model": glt.paper.rt2(kind, cap=10)},
        "R0 0.05": {"model": replace(model, max_radius=0.05)},
        "sigma squared": {"sigma": SQUARED_SIGMA},
        "drop empty cells": {"model": replace(model, empty_cells="drop")},
        "stand-in": {"model": glt.paper.rt2(kind, target=stand_in_with_authors_bins())},
        "theta 1000": {"model": glt.Model([*rt1, replace(faces, theta=1000)])},
        **{f"start from {other} RT1": {"start": end_of_rt1(other)} for other in KINDS},
        **{f"lattice of {side**3}": {"start": lattice_start(1, side)} for side in (10, 20)},
        **{f"code of 2018, lattice of {n**3}": code_of_2018(model, 1, n) for n in (10, 20)},
    }


def row(choice: str, kind: str, steps: int, seed: int) -> dict[str, Any]:
    options = {"model": glt.paper.rt2(kind)} | choices(kind)[choice]
    run = glt.simulate(steps=steps, seed=seed, progress=False, **options)
    tess = glt.final_state(run)
    return {
        "choice": choice,
        "kind": kind,
        "steps": steps,
        "seed": seed,
        "first_n_cells": int(run["trace"].n_cells[0, 0]),
        "n_cells": tess.sizes["cell"],
        "nvr_sd": float(tess.nvr.std(ddof=1)),
        "n_faces_discrepancy": float(run["trace"].n_faces_discrepancy[0, -1]),
    }


def remake() -> None:
    rows = [row(c, kind, STEPS, seed) for kind in KINDS for c in choices(kind) for seed in SEEDS]
    for kind in KINDS:
        long = (f"start from {kind} RT1", "code of 2018, lattice of 1000")
        rows += [row(choice, kind, PAPER_STEPS, seed) for choice in long for seed in SEEDS]
    store(rows, __file__)
