"""Measure the level and the power of envelope_test, and print the table of docs/estimation.md.

Run: python docs/scripts/envelope_study.py [whole] [border] [fitted]

A test's simulations do not depend on its sample. To save time, the first two parts therefore draw
one pool of them for each model, and test each sample against 99 picked from the pool at random.
"""

import math
import sys
import warnings
from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import cache

import numpy as np
import xarray as xr

import gltkit as glt
from gltkit.inference.envelope import Curves, names_of, rank_p_values
from gltkit.inference.observation import Observation
from gltkit.inference.replicates import CHAINS, Replicates
from gltkit.sampling.simulate import start_chains

POOL = 1000


def nvr(theta: float, activity: float) -> glt.Model:
    return glt.Model([glt.NeighborVolumeRatio(theta, cap=10)], activity=activity, max_radius=0.135)


# Each has about 145 cells, so the count does not tell them apart.
NONE, WEAKER, WEAK = nvr(0, 151), nvr(0.05, 255), nvr(0.1, 400)


def samples(model: glt.Model, n: int, seed: int, steps: int = 4000) -> Iterator[xr.Dataset]:
    """States of one chain with the paper's proposals, which the test does not use."""
    (chain,) = start_chains(model, None, 1, seed, thin=2**62)
    for index in range(n):
        end = (5 + index) * steps
        while chain.step < end:
            chain.advance(end - chain.step)
        yield chain.tessellation()


@cache
def pool_of(model: glt.Model) -> list:
    replicates = Replicates(model, CHAINS + POOL, 1, None, 1)
    for _ in replicates.rounds():
        pass
    print(f"Pool: thin {replicates.thin}, R-hat {replicates.r_hat:.3f}. {replicates.fault}")
    return replicates.states


def report(model: glt.Model, cases: dict[str, Sequence[xr.Dataset]]) -> None:
    """The samples of all cases must have been observed in the same way."""
    first = Observation(next(iter(cases.values()))[0], model, None)
    curves, rng = Curves(first, names_of(first, None)), np.random.default_rng(0)
    for _ in curves.measure(pool_of(model)):
        pass
    pool = np.array(curves.simulated)
    for label, found in cases.items():
        seen = [Observation(sample, model, None).sample for sample in found]
        both = (np.r_[curves.of(one)[None], rng.choice(pool, 99, replace=False)] for one in seen)
        p_values = [rank_p_values(one)[0] for one in both]
        print_rates(label, p_values, [one.sizes["cell"] for one in seen], POOL)


def print_rates(label: str, p_values: Sequence[float], cells: Sequence[int], pool: float) -> None:
    """The standard errors allow for the chance in a pool that all samples share."""
    spread = math.sqrt(1 / len(cells) + 1 / pool)
    print(f"{label}: {len(cells)} samples of {np.mean(cells):.0f} cells", end="; ")
    for limit in (0.05, 0.2):
        rate = np.mean(np.less_equal(p_values, limit))
        print(f"p <= {limit} in {rate:.1%} ± {spread * math.sqrt(rate * (1 - rate)):.1%}", end="; ")
    print(f"mean p {np.mean(p_values):.3f} ± {spread * np.std(p_values):.3f}", flush=True)


def whole() -> None:
    weak = list(samples(WEAK, 1000, 1000))
    report(WEAK, {"Theta 0.1, tested as such": weak})
    nearest = [tess.sortby(((tess["barycenter"] - 0.5) ** 2).sum("axis")) for tess in weak]
    tables = [tess[["volume", "n_faces"]].isel(cell=slice(70)) for tess in nearest]
    report(WEAK, {"A table of its 70 innermost cells": tables})
    cases = {0: list(samples(NONE, 1000, 2000)), 0.05: list(samples(WEAKER, 200, 3000))}
    cases[0.1] = weak[:200]
    report(NONE, {f"Theta {theta}, tested as 0": found for theta, found in cases.items()})


def piece(whole: xr.Dataset) -> xr.Dataset:
    """The unit cube, cut from the middle of a larger specimen."""
    generators = whole["position"], whole["radius"]
    cut = glt.tessellate(*generators, box=(1, 1, 1), periodic=False, ids=whole["cell"])
    return cut.assign(on_border=abs(cut["volume"] / whole["volume"] - 1) > 1e-9)


def image(cut: xr.Dataset) -> xr.Dataset:
    return glt.read_labels(glt.voxelize(cut, 32, connected=False), quiet=True, check=False)


def border() -> None:
    larger = replace(WEAK, box=[(-0.25, 1.25)] * 3)
    pieces = [piece(tess) for tess in samples(larger, 500, 4000, 12_000)]
    images = [image(cut) for cut in pieces]
    report(WEAK, {"A piece with theta 0.1, tested as such": pieces})
    report(WEAK, {"Its image, tested as such": images})
    report(NONE, {"Its image, tested as 0": images[:200]})
    ignored = [cut.drop_vars("on_border").assign_attrs(periodic=True) for cut in pieces[:200]]
    report(WEAK, {"The piece, with its cut cells taken for whole": ignored})


def fitted() -> None:
    tests = [
        glt.envelope_test(tess, glt.estimate(tess, WEAK, seed=i).model, seed=i, progress=False)
        for i, tess in enumerate(samples(WEAK, 40, 5000))
    ]
    p_values, cells = ([test[name].item() for test in tests] for name in ("p_value", "n_cells"))
    print_rates("Theta 0.1, tested as fitted to the same sample", p_values, cells, math.inf)


if __name__ == "__main__":
    warnings.filterwarnings("ignore", "The cells of tess fill")
    for part in sys.argv[1:] or ["whole", "border", "fitted"]:
        {"whole": whole, "border": border, "fitted": fitted}[part]()
