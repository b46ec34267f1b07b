"""The cost of the gate against `tessellate`, and the growth of `estimate` with the cells."""

import time
import warnings

import numpy as np

import gltkit as glt
from gltkit.geometry.gate import checked_cells, checked_tessellation
from gltkit.geometry.tessellation import SOUND


def seconds(function, *arguments, repeats=5, **options):
    times = []
    for _ in range(repeats):
        began = time.process_time()
        function(*arguments, **options)
        times.append(time.process_time() - began)
    return min(times)


def as_if_loaded(tess):
    SOUND.clear()
    checked_tessellation(tess)


if __name__ == "__main__":
    warnings.simplefilter("ignore", glt.EstimateWarning)
    for n in (2000, 20_000):
        points = np.random.default_rng(0).random((n, 3))
        unit, tess = seconds(glt.tessellate, points, threads=1), glt.tessellate(points)
        costs = {
            "fresh": seconds(checked_tessellation, tess),
            "a selection": seconds(checked_cells, tess.isel(cell=slice(n // 2))),
            "loaded or edited, once": seconds(as_if_loaded, tess),
        }
        listed = "; ".join(f"{name} {cost / unit:.2f}" for name, cost in costs.items())
        print(f"The gate on {n:,} cells, in calls of tessellate: {listed}")

    first = None
    for n in (2000, 20_000):
        potentials, box = [glt.NeighborVolumeRatio(0.1, cap=10)], [(n / 1000) ** (1 / 3)] * 3
        model = glt.Model(potentials, activity=2500, max_radius=0.1, box=box)
        tess = glt.final_state(glt.simulate(model, 10 * n, seed=1, progress=False))
        glt.estimate(tess, model, fixed="theta", n_points=10, seed=1)  # Compiles.
        cost, cells = seconds(glt.estimate, tess, model, seed=1, repeats=1), tess.sizes["cell"]
        first = first or cost / cells
        print(f"estimate on {cells:,} cells: {cost:.2f} s; a cell costs {cost / cells / first:.2f}")
