"""Speed, memory and quality of `fit_cells`.

python tests/benchmarks/fitting.py volumes        # 10,000 round cells, against Voro++
python tests/benchmarks/fitting.py images         # synthetic images of 100^3 and 300^3 voxels
python tests/benchmarks/fitting.py labels.tif     # a real image, and its table of centroids

Times are by the wall clock, as the baseline's are, so use a quiet machine.
"""

import sys
import time
import tracemalloc

import numpy as np
import xarray as xr
from baseline import voro_seconds

import gltkit as glt


def timed(data, **options):
    start = time.perf_counter()
    return glt.fit_cells(data, progress=False, check=False, **options), time.perf_counter() - start


def volumes():
    for n, sigma in [(100, 0.35), (10_000, 0.0), (10_000, 0.35), (10_000, 0.5)]:
        sizes = np.random.default_rng(1).lognormal(0, 3 * sigma, n)
        tess, seconds = timed(xr.Dataset({"volume": ("cell", sizes)}), periodic=True, seed=1)
        if n > 100:  # The first loads the kernels.
            print(
                f"sigma {sigma}: {seconds:.1f} s, {seconds / voro_seconds(tess, 3):.0f} of Voro++"
            )


def images():
    for side in (20, 100, 300):
        rng, n = np.random.default_rng(1), side**3 // 4000
        truth = glt.tessellate(
            side * rng.random((n, 3)), 8 * rng.random(n), box=[side] * 3, periodic=False
        )
        image = glt.voxelize(truth, side, connected=False)
        tracemalloc.start()
        seconds = timed(image)[1]
        peak = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        if side > 20:
            print(
                f"{side}^3: {seconds:.0f} s, {peak / 1e6:.0f} MB for {image.nbytes / 1e6:.0f} MB",
                flush=True,
            )


def real(path):
    tess, seconds = timed(path)
    large = tess.voxels_right[tess.measured_volume >= 50]
    print(f"{seconds:.0f} s; {int((large > 0).sum())} of {len(large)} large grains meet their cell")
    grains = glt.read_labels(path, check=False)
    table, seconds = timed(grains)
    shape = np.rint(grains.image_size / grains.voxel_side).values.astype(int)
    from tifffile import imread

    right = (glt.voxelize(table, shape, connected=False).values == imread(path)).mean()
    print(f"{seconds:.0f} s; from the table, {right:.1%} of the voxels are right")


if __name__ == "__main__":
    for task in sys.argv[1:] or ["volumes"]:
        {"volumes": volumes, "images": images}.get(task, lambda path=task: real(path))()
