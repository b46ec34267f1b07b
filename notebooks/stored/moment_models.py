"""Lesson 05: RT3 to RT5 aimed at the printed moments of the Al-Cu sample."""

from dataclasses import replace
from pathlib import Path

import pandas as pd

import gltkit as glt

STEPS, SEEDS = 400_000, (1, 2, 3)
# The printed SD of the volume is read as 1.0782e-3; the lesson says why.
GOALS = {
    "n_faces": glt.Moments(mean=14.1608, variance=4.8558**2),
    "volume": glt.Moments(mean=9.6712e-4, variance=1.0782e-3**2),
}


def favour_means(model: glt.Model) -> glt.Model:
    return glt.Model([replace(p, theta=12 * p.theta) if p.mean else p for p in model.potentials])


def row(label: str, model: glt.Model, seed: int) -> dict:
    tess = glt.final_state(glt.simulate(model, STEPS, seed=seed, progress=False))
    return {
        "model": label,
        "seed": seed,
        "mean faces": float(tess.n_faces.mean()),
        "SD of faces": float(tess.n_faces.std(ddof=1)),
        "mean volume": float(tess.volume.mean()),
        "SD of volume": float(tess.volume.std(ddof=1)),
    }


def models() -> dict[str, glt.Model]:
    return {
        "RT3": glt.paper.rt3(target=GOALS),
        "RT4, faces": favour_means(glt.paper.rt4("n_faces", 500, target=GOALS)),
        "RT4, volume": favour_means(glt.paper.rt4("volume", 300, target=GOALS)),
        "RT5": favour_means(glt.paper.rt5(800, 1500, target=GOALS)),
    }


def remake() -> None:
    rows = [row(label, model, seed) for label, model in models().items() for seed in SEEDS]
    pd.DataFrame(rows).to_csv(Path(__file__).with_suffix(".csv"), index=False, float_format="%.6g")
