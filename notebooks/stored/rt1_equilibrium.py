"""The equilibrium of RT1: two long chains of each kind, from a dense and from a sparse start."""

from dataclasses import replace
from pathlib import Path
from typing import Any

import xarray as xr
from _choices import store

import gltkit as glt

START_SEED, LONG = 1, {"chains": 2, "thin": 10_000, "seed": 2, "progress": False}


def regular() -> xr.DataTree:
    """The default start is dense. The sparse one is what a fortieth of the activity leaves."""
    model, options = glt.paper.rt1("regular"), {"proposals": "gradual", "progress": False}
    thinned = glt.simulate(
        replace(model, activity=50), 600_000, warmup=600_000, seed=START_SEED, **options
    )
    starts = [None, glt.final_state(thinned)]
    return glt.simulate(model, 30_000_000, start=starts, warmup=1_500_000, **options | LONG)


def irregular() -> xr.DataTree:
    """The dense start is the default one of five times the activity."""
    model = glt.paper.rt1("irregular")
    starts = [
        glt.final_state(glt.simulate(replace(model, activity=10_000), 0, seed=START_SEED)),
        None,
    ]
    return glt.simulate(
        model, 10_000_000, start=starts, proposals="gradual", warmup=1_500_000, **LONG
    )


def rows(kind: str, run: xr.DataTree) -> list[dict[str, Any]]:
    """Each chain's mean count over its second half, and the diagnosis of both together."""
    counts, both = run["trace"].n_cells.values, glt.diagnose(run).statistics.loc["n_cells"]
    return [
        {"kind": kind, "start": start, "steps": run.attrs["steps"], "first_n_cells": chain[0]}
        | {"n_cells": chain[len(chain) // 2 :].mean(), "last_n_cells": chain[-1]}
        | both.add_prefix("both_").to_dict()
        for start, chain in zip(("dense", "sparse"), counts, strict=True)
    ]


def remake() -> None:
    glt.save(run := regular(), Path(__file__).with_suffix(".nc"))
    store(rows("regular", run) + rows("irregular", irregular()), __file__)
