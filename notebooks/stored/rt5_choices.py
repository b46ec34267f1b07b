"""Why do some chains of RT5 stick, and what frees them? Errors are relative to each moment."""

from dataclasses import replace
from typing import Any

import xarray as xr
from _choices import store
from moment_models import models

import gltkit as glt

STEPS, SEEDS = 200_000, range(1, 9)
MOMENTS = ("n_faces_mean", "n_faces_variance", "volume_mean", "volume_variance")
STUCK_SEED = 1  # The chain of `glt.paper.rt5()` that misses most


def weighted(*factors: float) -> glt.Model:
    """RT5 with the theta of each of MOMENTS multiplied."""
    pairs = zip(glt.paper.rt5().potentials, factors, strict=True)
    return glt.Model([replace(p, theta=factor * p.theta) for p, factor in pairs])


def choices() -> dict[str, glt.Model]:
    return {
        "none": glt.paper.rt5(),
        "variances doubled": weighted(1, 2, 1, 2),
        "R0 0.1": replace(glt.paper.rt5(), max_radius=0.1),
        "Al-Cu": models()["RT5"],
        "Al-Cu, R0 0.1": replace(models()["RT5"], max_radius=0.1),
    }


def remedies() -> dict[str, dict[str, Any]]:
    """The arguments of `simulate` with which the stuck chain goes on."""
    return {
        "stuck, more steps": {"model": glt.paper.rt5()},
        "stuck, adaptive proposals": {"model": glt.paper.rt5(), "proposals": "adaptive"},
        "stuck, thetas halved": {"model": weighted(0.5, 0.5, 0.5, 0.5)},
        "stuck, missing theta tripled": {"model": weighted(1, 1, 1, 3)},
    }


def run_of(choice: str, seed: int) -> tuple[glt.Model, xr.DataTree]:
    if choice in remedies():
        options = remedies()[choice] | {"start": glt.final_state(run_of("none", seed)[1])}
    else:
        options = {"model": choices()[choice]}
    return options["model"], glt.simulate(steps=STEPS, seed=seed, progress=False, **options)


def row(choice: str, seed: int) -> dict[str, Any]:
    model, run = run_of(choice, seed)
    proposals, goals = run["proposals"]["count"], [p.mean or p.variance for p in model.potentials]
    return {
        "choice": choice,
        "seed": seed,
        "acceptance": float(proposals.sel(outcome="accepted").sum() / proposals.sum()),
        **{
            f"{name}_error": run["trace"][name][0, -1].item() / goal - 1
            for name, goal in zip(MOMENTS, goals, strict=True)
        },
    }


def remake() -> None:
    rows = [row(choice, seed) for choice in choices() for seed in SEEDS]
    store(rows + [row(remedy, STUCK_SEED) for remedy in remedies()], __file__)
