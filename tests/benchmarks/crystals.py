"""What phases, orientations and regularize reach, and their CPU time in tessellations.

    python tests/benchmarks/crystals.py [marks] [regularize]

The cells are synthetic: lognormal diameters with sigma 0.35. The unit of time is one call of
`tessellate` on the same generators, with one thread.
"""

import sys
import time
import warnings
from pathlib import Path

import numpy as np
from scipy import stats

sys.path.insert(0, str(Path(__file__).parents[1]))

from crystal_cases import low_angle_target

import gltkit as glt


def timed(function, *arguments, **options):
    start = time.process_time()
    return function(*arguments, **options), time.process_time() - start


def grains(n, periodic=True):
    """The cells, and the seconds that it takes to tessellate them."""
    target = {"equivalent_diameter": stats.lognorm(0.35)}
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", glt.ToleranceWarning)  # 200 cells are few for the bins.
        run = glt.reconstruct(target, n_cells=n, periodic=periodic, seed=1, progress=False)
    tess = glt.final_state(run)
    options = {"box": tess.box, "periodic": periodic, "threads": 1}
    return tess, min(
        timed(glt.tessellate, tess.position, tess.radius, **options)[1] for _ in range(5)
    )


def marks():
    for n in (1000, 20_000):
        tess, unit = grains(n)
        glt.assign_orientations(tess)
        for by_area in (False, True):
            options = {"disorientation": low_angle_target(), "by_area": by_area, "seed": 1}
            result, seconds = timed(glt.assign_orientations, tess, **options)
            print(
                f"{n} cells, {by_area=}: {seconds:.2f} s = {seconds / unit:.0f} units;",
                result.orientation.achieved,
            )
        for value in (0.1, 0.6, 0.8):
            options = {"contiguity": {"b": value}, "seed": 1}
            result, seconds = timed(glt.assign_phases, tess, {"a": 0.7, "b": 0.3}, **options)
            print(
                f"{n} cells: {seconds:.2f} s = {seconds / unit:.0f} units; {result.phase.achieved}"
            )


def regularize():
    print(
        "| Cells | Box | Asked | Short before | Shortest | Median volume | Faces per cell | Time |"
    )
    for n, periodic in [(200, True), (200, False), (2000, True), (2000, False)]:
        old, unit = grains(n, periodic)
        size = float(old.volume.mean()) ** (1 / 3)
        glt.regularize(old, 0.01 * size, quiet=True)
        for asked in (0.05, 0.15):
            new, seconds = timed(glt.regularize, old, asked * size, quiet=True)
            row = [
                n,
                "periodic" if periodic else "walls",
                asked,
                f"{np.mean(glt.values_of(old, 'edge_length') < asked * size):.0%}",
                f"{glt.values_of(new, 'edge_length').min() / size:.3f}",
                f"{np.median(np.abs(new.volume / old.volume - 1)):.3%}",
                f"{np.mean(new.n_faces.values - old.n_faces.values):+.2f}",
                f"{seconds:.1f} s = {seconds / unit:.0f} units",
            ]
            print("|", " | ".join(map(str, row)), "|", flush=True)


if __name__ == "__main__":
    for part in sys.argv[1:] or ["marks", "regularize"]:
        {"marks": marks, "regularize": regularize}[part]()
