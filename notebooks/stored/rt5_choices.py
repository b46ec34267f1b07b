"""Why do chains of RT5 stick, and what frees them? Errors are relative to each moment.

The target is the specimen, or the printed moments where the choice says "Al-Cu".
"""

from dataclasses import replace
from typing import Any

import xarray as xr
from _choices import store
from moment_models import models

import gltkit as glt

STEPS, SEEDS = 200_000, range(1, 9)
MOMENTS = ("n_faces_mean", "n_faces_variance", "volume_mean", "volume_variance")
RT5 = {"none": glt.paper.rt5(), "Al-Cu": models()["RT5"]}
STUCK_SEED = 1  # For the specimen, the chain that misses most


def weighted(model: glt.Model, *factors: float) -> glt.Model:
    """The model with the theta of each of MOMENTS multiplied."""
    pairs = zip(model.potentials, factors, strict=True)
    return glt.Model([replace(p, theta=factor * p.theta) for p, factor in pairs])


def run_of(model: glt.Model, seed: int, steps: int = STEPS, **options: Any) -> xr.DataTree:
    return glt.simulate(model, steps, seed=seed, progress=False, **options)


def reconstructed(model: glt.Model, seed: int) -> xr.Dataset:
    """Cells with the model's four moments, by the default method."""
    means, variances = model.potentials[::2], model.potentials[1::2]
    goals = {
        first.characteristic: glt.Moments(mean=first.mean, variance=second.variance)
        for first, second in zip(means, variances, strict=True)
    }
    return glt.final_state(glt.reconstruct(goals, box=(1, 1, 1), seed=seed, progress=False))


def cooled(model: glt.Model, seed: int) -> xr.Dataset | None:
    """The end of four short chains, whose thetas double up to half the model's."""
    tess = None
    for factor in (1 / 16, 1 / 8, 1 / 4, 1 / 2):
        stage = weighted(model, *[factor] * 4)
        tess = glt.final_state(run_of(stage, seed, STEPS // 5, start=tess))
    return tess


def fresh_runs(seed: int) -> dict[str, xr.DataTree]:
    specimen, al_cu = RT5.values()
    return {
        "none": run_of(specimen, seed),
        "variances doubled": run_of(weighted(specimen, 1, 2, 1, 2), seed),
        "R0 0.1": run_of(replace(specimen, max_radius=0.1), seed),
        "reconstructed start": run_of(specimen, seed, start=reconstructed(specimen, seed)),
        "Al-Cu": run_of(al_cu, seed),
        "Al-Cu, R0 0.1": run_of(replace(al_cu, max_radius=0.1), seed),
        "Al-Cu, cooled": run_of(al_cu, seed, start=cooled(al_cu, seed)),
        "Al-Cu, reconstructed start": run_of(al_cu, seed, start=reconstructed(al_cu, seed)),
    }


def continued_runs(name: str) -> dict[str, xr.DataTree]:
    """A stuck chain goes on as it is, with other proposals, or without one of its potentials."""
    model = RT5[name]
    start = glt.final_state(run_of(model, STUCK_SEED))
    changes: dict[str, dict[str, Any]] = {
        "more steps": {"model": model},
        "adaptive proposals": {"model": model, "proposals": "adaptive"},
        **{
            f"without {moment}": {"model": weighted(model, *(moment != m for m in MOMENTS))}
            for moment in MOMENTS
        },
    }
    label = "stuck" if name == "none" else f"{name}, stuck"
    return {
        f"{label}, {change}": run_of(seed=STUCK_SEED, start=start, **options)
        for change, options in changes.items()
    }


def row(choice: str, seed: int, run: xr.DataTree) -> dict[str, Any]:
    model = RT5["Al-Cu" if choice.startswith("Al-Cu") else "none"]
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
    rows = [row(choice, seed, run) for seed in SEEDS for choice, run in fresh_runs(seed).items()]
    rows += [row(c, STUCK_SEED, run) for name in RT5 for c, run in continued_runs(name).items()]
    store(rows, __file__)
