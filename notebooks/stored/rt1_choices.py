"""Does any choice give the paper's counts of RT1 after its three million steps?

Each row changes `glt.paper.rt1`, whose own chains are in `nvr_study`.
"""

from dataclasses import replace
from typing import Any

from _choices import SQUARED_SIGMA, code_of_2018, lattice_start, store

import gltkit as glt

KINDS, STEPS, SIDES = ("regular", "irregular"), 3_000_000, (10, 20)
REPEATED = "code of 2018, lattice of 1000"  # It gets three seeds, and the others one.


def choices(kind: str, seed: int) -> dict[str, dict[str, Any]]:
    """The arguments of `simulate` that each choice changes."""
    model = glt.paper.rt1(kind)
    return {
        "drop empty cells": {"model": replace(model, empty_cells="drop")},
        "sigma squared": {"sigma": SQUARED_SIGMA},
        **{f"lattice of {side**3}": {"start": lattice_start(seed, side)} for side in SIDES},
        **{f"code of 2018, lattice of {n**3}": code_of_2018(model, seed, n) for n in SIDES},
        f"{REPEATED}, sigma as printed": code_of_2018(model, seed, 10) | {"sigma": None},
    }


def row(choice: str, kind: str, seed: int) -> dict[str, Any]:
    options = {"model": glt.paper.rt1(kind)} | choices(kind, seed)[choice]
    run = glt.simulate(steps=STEPS, thin=1_000_000, seed=seed, progress=False, **options)
    names = ("first_n_cells", "n_cells_at_1e6", "n_cells_at_2e6", "n_cells")
    counts = dict(zip(names, run["trace"].n_cells.values[0], strict=True))
    return {"choice": choice, "kind": kind, "seed": seed} | counts


def cases() -> list[tuple[str, str, int]]:
    once = [(choice, kind, 1) for kind in KINDS for choice in choices(kind, 1)]
    return once + [(REPEATED, kind, seed) for kind in KINDS for seed in (2, 3)]


def remake() -> None:
    store((row(*case) for case in cases()), __file__)
