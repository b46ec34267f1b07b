"""Why do the paper's volumes miss by over 1 in Tables 3 and 4? Each row changes one choice."""

from dataclasses import replace
from typing import Any

from _choices import (
    SQUARED_SIGMA,
    code_of_2018,
    lattice_start,
    stand_in_with_authors_bins,
    store,
    uniform_start,
)

import gltkit as glt

STEPS, SEEDS = 100_000, (1, 2, 3)
SETTINGS = [(10_000, 0), (1000, 1000), (1000, 0)]  # theta_faces, theta_volume. With 0, it is RT6.


def choices(theta_faces: int, theta_volume: int, seed: int) -> dict[str, dict[str, Any]]:
    """The arguments of `simulate` for each choice."""
    model = glt.paper.rt7(theta_faces, theta_volume)
    stand_in = glt.paper.rt7(theta_faces, theta_volume, target=stand_in_with_authors_bins())
    changes: dict[str, dict[str, Any]] = {
        "none": {},
        "R0 0.05": {"model": replace(model, max_radius=0.05)},
        "sigma squared": {"sigma": SQUARED_SIGMA},
        "drop empty cells": {"model": replace(model, empty_cells="drop")},
        "stand-in": {"model": stand_in},
        "dense start": {"start": uniform_start(seed, 8000, 0)},
        "authors' start": {"start": uniform_start(seed)},
        **{f"lattice of {n**3}": {"start": lattice_start(seed, n)} for n in (10, 20)},
        **{f"code of 2018, lattice of {n**3}": code_of_2018(model, seed, n) for n in (10, 20)},
        "stand-in and dense start": {"model": stand_in, "start": uniform_start(seed, 8000, 0)},
        "stand-in and authors' start": {"model": stand_in, "start": uniform_start(seed)},
    }
    return {choice: {"model": model} | change for choice, change in changes.items()}


def row(theta_faces: int, theta_volume: int, choice: str, seed: int) -> dict[str, Any]:
    options = choices(theta_faces, theta_volume, seed)[choice]
    trace = glt.simulate(steps=STEPS, seed=seed, progress=False, **options)["trace"]
    last = ("n_cells", "n_faces_discrepancy", "volume_discrepancy")
    return {
        "theta_faces": theta_faces,
        "theta_volume": theta_volume,
        "choice": choice,
        "seed": seed,
        "first_n_cells": int(trace.n_cells[0, 0]),
        **{name: trace[name][0, -1].item() for name in last},
    }


def remake() -> None:
    cases = [(*setting, choice) for setting in SETTINGS for choice in choices(*setting, 0)]
    store((row(*case, seed) for case in cases for seed in SEEDS), __file__)
