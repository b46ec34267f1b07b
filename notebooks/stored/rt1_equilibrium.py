"""The equilibrium of RT1: two long chains of each kind, from a dense and from a sparse start."""

from dataclasses import replace
from pathlib import Path
from typing import Any

import xarray as xr
from _choices import store

import gltkit as glt

BURN_IN = {"regular": 0.1, "irregular": 0.5}  # Shares of the steps
START_SEED, LONG = 1, {"chains": 2, "thin": 10_000, "seed": 2, "progress": False}


def regular() -> xr.DataTree:
    """The default start is dense. The sparse one is what a fortieth of the activity leaves."""
    model, options = glt.paper.rt1("regular"), {"proposals": "gradual", "progress": False}
    thinned = glt.simulate(
        replace(model, activity=50), 600_000, warmup=600_000, seed=START_SEED, **options
    )
    starts = [None, glt.final_state(thinned)]
    return glt.simulate(model, 100_000_000, start=starts, warmup=1_500_000, **options | LONG)


def irregular() -> xr.DataTree:
    """The dense start is the default one of five times the activity."""
    model = glt.paper.rt1("irregular")
    starts = [
        glt.final_state(glt.simulate(replace(model, activity=10_000), 0, seed=START_SEED)),
        None,
    ]
    return glt.simulate(
        model, 4_000_000, start=starts, proposals="gradual", warmup=1_500_000, **LONG
    )


def rows(kind: str, run: xr.DataTree) -> list[dict[str, Any]]:
    """Each chain's mean count after the burn-in, and the diagnosis of both together."""
    counts, report = run["trace"].n_cells.values, glt.diagnose(run, discard=BURN_IN[kind])
    return [
        {"kind": kind, "start": start, "steps": run.attrs["steps"], "first_n_cells": chain[0]}
        | {"n_cells": chain[int(BURN_IN[kind] * len(chain)) :].mean(), "last_n_cells": chain[-1]}
        | report.statistics.loc["n_cells"].add_prefix("both_").to_dict()
        for start, chain in zip(("dense", "sparse"), counts, strict=True)
    ]


def keep(of_regular: xr.DataTree, of_irregular: xr.DataTree) -> None:
    thinned = of_regular.isel(draw=slice(None, None, 10))  # To keep the file small
    glt.save(thinned, Path(__file__).with_suffix(".nc"))
    store(rows("regular", thinned) + rows("irregular", of_irregular), __file__)


def remake() -> None:
    keep(regular(), irregular())
