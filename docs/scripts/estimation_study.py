"""Fit samples of known models, and print the tables of docs/estimation.md.

Run: python docs/scripts/estimation_study.py [part ...]
The parts are recovery, limits, coverage-nvr, coverage-hard-core and coverage-piece.
"""

import sys
import warnings
from collections.abc import Iterator
from dataclasses import replace

import numpy as np
import pandas as pd
import xarray as xr

import gltkit as glt
from gltkit.inference.parameters import parameters_of

SEED, BURN_IN, SPACING = 1, 60_000, 15_000


def true_values(model: glt.Model) -> dict[str, float]:
    return {p.estimated_as: p.value for p in parameters_of(model).values()}


def face_contrast(a, b):  # noqa: ANN001, ANN201
    return abs(a.n_faces - b.n_faces)


def nvr(theta: float, activity: float, max_radius: float = 0.1, **bounds: float) -> glt.Model:
    potentials = [glt.NeighborVolumeRatio(theta, cap=10), glt.HardCore(**bounds)]
    return glt.Model(potentials, activity=activity, max_radius=max_radius)


def recovery() -> dict[str, glt.Model]:
    two = [glt.NeighborVolumeRatio(0.2, cap=10), glt.CustomPotential(face_contrast, -0.02)]
    moment = [glt.MatchMoment("n_faces", mean=12, theta=300)]
    return {
        "NVR": nvr(0.1, 1000),
        "NVR between walls": replace(nvr(0.1, 1000), periodic=False),
        "NVR and custom, Voronoi": glt.Model(two, activity=600, max_radius=0),
        "Mean faces 12 (a root)": glt.Model(moment, activity=500, max_radius=0.1),
        "NVR and hard core": nvr(-0.05, 500, alpha=0.02, beta=0.16),
    }


def limits() -> dict[str, glt.Model]:
    return {
        "Strong theta": nvr(0.5, 4000),
        "Stronger": nvr(3, 3e5),
        "Tight alpha": nvr(0.1, 5000, alpha=0.045),
        "Tight beta": nvr(0.1, 10, beta=0.11),
        "RT1 regular": glt.paper.rt1("regular"),
    }


def samples(model: glt.Model, n: int) -> Iterator[xr.Dataset]:
    """States of one chain. Without a hard core it starts at 300 cells, whatever the activity."""
    start = glt.poisson_tessellation(300, seed=SEED)
    start = start if np.isfinite(model.energy(start)) and model.activity > 2000 else None
    for index in range(n):
        steps = SPACING if index else BURN_IN
        run = glt.simulate(model, steps, start=start, seed=SEED + index, progress=False)
        yield (start := glt.final_state(run))


def report(label: str, model: glt.Model, n: int, n_points: int) -> None:
    fits, cells = [], []
    for index, tess in enumerate(samples(model, n)):
        cells.append(tess.sizes["cell"])
        try:
            fits.append(glt.estimate(tess, model, n_points=n_points, seed=index))
        except glt.NoEstimateError as error:
            print(f"  no estimate: {error}")
    cautioned = sum(bool(fit.cautions) for fit in fits)
    print(f"{label}: {np.mean(cells):.0f} cells; {len(fits)} of {n} fitted, {cautioned} cautioned")
    if fits:
        counts = np.median([(fit.n_removable, fit.effective_points) for fit in fits], axis=0)
        print("  median removable {:.0f}, effective points {:.0f}".format(*counts))
        found = pd.DataFrame([fit.table["estimate"] for fit in fits])
        table = found.agg(["mean", "std", "median", "min", "max"]).T
        table.insert(0, "true", pd.Series(true_values(model)))
        print(table.to_string(float_format="{:.4g}".format, index_names=False), flush=True)


def whole_samples(model: glt.Model, n: int) -> Iterator[xr.Dataset]:
    """Each from a chain of its own."""
    for index in range(n):
        yield glt.final_state(glt.simulate(model, SPACING, seed=5000 + index, progress=False))


def pieces(model: glt.Model, n: int) -> Iterator[xr.Dataset]:
    """What the model's box cuts out of the middle of a larger specimen."""
    larger = replace(model, box=np.add(model.box, [-0.25, 0.25]))
    for whole in samples(larger, n):
        generators = whole["position"], whole["radius"]
        piece = glt.tessellate(*generators, box=model.box, periodic=False, ids=whole["cell"])
        yield piece.assign(on_border=abs(piece["volume"] / whole["volume"] - 1) > 1e-9)


def coverage(label: str, n: int = 100) -> None:
    """How many of n intervals of level 0.9 hold the true value."""
    hard = nvr(0.1, 500, 0.135, alpha=0.03, beta=0.22, shape=1.5)
    model, source, thin = {
        "coverage-nvr": (nvr(0.1, 400, 0.135), whole_samples, 3000),
        "coverage-hard-core": (hard, whole_samples, 3000),
        "coverage-piece": (replace(hard, box=[1.25] * 3), pieces, 5000),
    }[label]
    options = {"bootstrap": 19, "level": 0.9, "thin": thin, "progress": False}
    fits, cells = [], []
    for index, tess in enumerate(source(model, n)):
        cells.append(tess.sizes["cell"])
        try:
            fits.append(glt.estimate(tess, model, seed=index, **options))
        except glt.NoEstimateError as error:
            print(f"  no estimate: {error}")
    cautioned = sum(bool(fit.cautions) for fit in fits)
    print(f"{label}: {np.mean(cells):.0f} cells; {len(fits)} of {n} fitted, {cautioned} cautioned")
    for name in fits[0].table.index:
        rows, true = pd.DataFrame(fit.table.loc[name] for fit in fits), true_values(model)[name]
        print(
            f"  {name}: {((rows.low < true) & (true < rows.high)).sum()} hold the truth, "
            f"{(rows.high < true).sum()} lie below it, {(rows.low > true).sum()} above it; "
            f"{((rows.low == 0) | (rows.high == np.inf)).sum()} are open, {rows.low.isna().sum()} "
            f"missing; SD {rows.estimate.std():.3g} between samples, {rows.sd.mean():.3g} by the "
            "bootstrap",
            flush=True,
        )


if __name__ == "__main__":
    warnings.simplefilter("ignore", glt.EstimateWarning)
    intervals = ["coverage-nvr", "coverage-hard-core", "coverage-piece"]
    parts = sys.argv[1:] or ["recovery", "limits", *intervals]
    for part, models, sizes in [("recovery", recovery, (60, 3000)), ("limits", limits, (4, 6000))]:
        for label, model in models().items() if part in parts else ():
            report(label, model, *sizes)
    for part in intervals:
        if part in parts:
            coverage(part)
