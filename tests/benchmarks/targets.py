"""The standing benchmark of `reconstruct`: targets that are known to be possible.

Each is three characteristics of a tessellation that gltkit made, so that tessellation meets it.
The triples of a kind are drawn once, from a fixed seed, and each characteristic comes up equally
often. Tune on the whole table, and confirm on other triples with another `--draw`.

    python tests/benchmarks/targets.py [--cells 500] [--triples 6] [--draw 0] [--only clustered]
    python tests/benchmarks/targets.py --named     # grain growth, and the specimen's five
"""

import argparse
import dataclasses
import time
import warnings

import numpy as np

import gltkit as glt
from gltkit.geometry.characteristics import CHARACTERISTICS


def poisson_laguerre(n, rng):
    return glt.tessellate(rng.random((n, 3)), 0.7 * n ** (-1 / 3) * rng.random(n))


def rt1(kind, density):
    """RT1 at the paper's density, in a cube that holds about n of its cells."""

    def make(n, rng):
        side = (n / density) ** (1 / 3)
        model = dataclasses.replace(glt.paper.rt1(kind), box=(side,) * 3)
        seed = int(rng.integers(2**31))
        return glt.final_state(glt.simulate(model, steps=200 * n, seed=seed, progress=False))

    return make


def jittered_lattice(n, rng):
    side = round(n ** (1 / 3))
    points = np.indices((side,) * 3).reshape(3, -1).T + rng.normal(0.5, 0.15, (side**3, 3))
    return glt.tessellate(points / side % 1)


def clustered(n, rng):
    """A Thomas process: twenty points around each parent."""
    parents = rng.random((n // 20, 3))
    points = rng.normal(parents[rng.integers(len(parents), size=n)], 0.5 * n ** (-1 / 3))
    return glt.tessellate(points % 1)


def two_sizes(n, rng):
    """One generator in ten is heavy; those that it swallows are placed again."""
    points, radii = rng.random((n, 3)), np.where(np.arange(n) < n // 10, n ** (-1 / 3), 0.0)
    for _ in range(100):
        tess = glt.tessellate(points, radii)
        points[tess.empty_generator] = rng.random((tess.sizes["empty_generator"], 3))
    return tess


KINDS = {
    "poisson": poisson_laguerre,
    "rt1 regular": rt1("regular", 750),
    "rt1 irregular": rt1("irregular", 4500),
    "lattice": jittered_lattice,
    "clustered": clustered,
    "two sizes": two_sizes,
}


def triples(count, rng):
    names = []
    while len(names) < 3 * count:
        names += rng.permutation(list(CHARACTERISTICS))[:12].tolist()
    return [names[3 * i : 3 * i + 3] for i in range(count)]


def attempt(label, target, **options):
    """Print one line, and return whether the target was met and the CPU time."""
    began = time.process_time()
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", glt.ToleranceWarning)
        run = glt.reconstruct(target, progress=False, **options)
    seconds, table = time.process_time() - began, glt.compare(run)
    misses = table.discrepancy[table.matched]
    met = misses.max() <= 0.01 + 1e-9
    found = ", ".join(f"{name} {miss:.3f}" for name, miss in misses.items())
    steps = run.attrs["steps"]
    print(
        f"{label:<20} {'met ' if met else 'MISS'} {seconds:6.2f} s {steps:8} steps  {found}",
        flush=True,
    )
    return met, seconds


def named(seed):
    for n in (300, 2000):
        attempt(f"grain growth {n}", glt.grain_growth(1.0), n_cells=n, seed=seed)
    attempt("specimen", glt.specimen(), seed=seed)
    attempt("specimen, all five", glt.specimen(), match=list(glt.specimen()), seed=seed)


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    for name, default in [("cells", 500), ("triples", 6), ("draw", 0), ("only", "")]:
        parser.add_argument(f"--{name}", type=type(default), default=default)
    parser.add_argument("--named", action="store_true")
    given = parser.parse_args()
    glt.reconstruct(glt.specimen(), n_cells=300, tolerance=0.3, seed=0, progress=False)  # Compile.
    if given.named:
        return named(given.draw + 1)
    outcomes = []
    for index, (kind, make) in enumerate(KINDS.items()):
        rng = np.random.default_rng([given.draw, index])
        chosen, sample = triples(given.triples, rng), make(given.cells, rng)
        for seed, match in enumerate(chosen):
            if given.only in f"{kind} {' '.join(match)}":
                outcomes.append(attempt(kind, sample, match=match, seed=seed))
    met, seconds = np.transpose(outcomes)
    times = f"median {np.median(seconds):.2f} s, sum {seconds.sum():.0f} s"
    print(f"{met.sum():.0f} of {len(met)} met; {times}")


if __name__ == "__main__":
    main()
