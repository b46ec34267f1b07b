"""The figures of docs/sections.md.

python tests/benchmarks/sections.py [lognormal] [modes] [reading] [real=LABELS.tif]
"""

import sys
import tempfile
import time
import tracemalloc
from pathlib import Path

import numpy as np
import pandas as pd

sys.path.insert(0, str(Path(__file__).parents[1]))
import section_cases as cases

import gltkit as glt

PROFILES, SAMPLES = 2000, 6


def saltykov(section, classes=12):
    """Spheres in classes of equal width, stripped from the largest. Negative counts become 0."""
    diameters, weights = section.circle_diameter.values, section.weight.values
    edges = np.linspace(0, diameters[weights > 0].max(), classes + 1)
    chords = np.sqrt(np.maximum(edges[1:] ** 2 - edges[:, None] ** 2, 0))
    counts = np.linalg.solve(
        -np.diff(chords, axis=0), np.histogram(diameters, edges, weights=weights)[0]
    )
    return cases.true_sizes(edges[1:], np.maximum(counts, 0))


def four_over_pi(section):
    return cases.true_sizes(4 / np.pi * section.circle_diameter.values, section.weight.values)


def errors_of(section, truth):
    """In per cent, of the mean diameter by number and by volume; and if the intervals hold them."""
    rows = {}
    for name, data in [("shapes", section), ("areas only", section.drop_vars("roundness"))]:
        found = cases.unfolded(data)
        low, high = found.intervals[[0, 2]].T
        rows[name] = [
            *(100 * found.law.figures()[[0, 2]] / truth - 100),
            *((low < truth) & (truth < high)),
        ]
    for name, method in [("Saltykov", saltykov), ("4 / pi", four_over_pi)]:
        rows[name] = [*(100 * method(section) / truth - 100), np.nan, np.nan]
    return pd.DataFrame.from_dict(rows, "index", float, ["number", "volume", "held", "held too"])


def samples_of(tess, rng, count):
    profiles = cases.many_profiles(tess)
    for _ in range(count):
        yield profiles.isel(cell=rng.choice(profiles.sizes["cell"], PROFILES, replace=False))


def lognormal():
    rng = np.random.default_rng(1)
    for sphericity in (None, 0.86):
        for sigma in (0.15, 0.35, 0.5):
            tess = cases.specimen(cases.lognormal(sigma, 4000), 1, sphericity)
            truth = cases.true_sizes(tess.equivalent_diameter.values)
            found = pd.concat([errors_of(s, truth) for s in samples_of(tess, rng, SAMPLES)])
            print(f"sigma {sigma}, sphericity {float(tess.sphericity.mean()):.2f}")
            groups = found.groupby(level=0, sort=False)
            spreads = groups.std().iloc[:, :2].add_suffix(" SD")
            print(groups.mean().join(spreads).round(2), flush=True)


def modes():
    diameters = np.r_[cases.lognormal(0.12, 2800), 2 * cases.lognormal(0.12, 1200)]
    for section in samples_of(cases.specimen(diameters, 1), np.random.default_rng(1), 3):
        law = cases.unfolded(section).law
        small = law.shares[law.grid < np.log(1.4)].sum()
        print(
            f"modes at {np.sort(np.exp(law.modes[:, 1])).round(2)}, {small:.2f} small", flush=True
        )


def real(path):
    """Every fifth slice of a label image, against its whole grains with the same kind of weight."""
    import tifffile

    labels = tifffile.imread(path)
    grains = glt.read_labels(labels, quiet=True, check=False)
    weights = (grains.image_size / (grains.image_size - grains.span - 1)).prod("axis")
    weights = np.where(grains.on_border, 0, weights)
    truth = cases.true_sizes(grains.equivalent_diameter.values, weights)
    slices = {a: list(np.moveaxis(labels, k, 0)[2::5]) for k, a in enumerate("zyx")}
    for name, images in (slices | {"all": sum(slices.values(), [])}).items():  # noqa: RUF017
        section = glt.read_section(images, quiet=True, check=False)
        print(f"{name}: truth {truth.round(2)}, {int((section.weight > 0).sum())} whole profiles")
        print(errors_of(section, truth).round(1), flush=True)


def _cost(call):
    start = time.process_time()
    call()
    seconds = time.process_time() - start
    tracemalloc.start()
    call()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return f"{seconds:.2f} s, {peak / 1e6:.0f} MB"


def reading():
    for n in (300, 1000):
        xy = cases.grid_points(n)
        grain, degrees, _ = cases.voronoi_map(xy, n * n // 400, 1)
        labels = (grain + 1).astype(np.uint16).reshape(n, n)
        with tempfile.TemporaryDirectory() as folder:
            path = Path(folder, "map.ang")
            path.write_text(cases.ang_text(xy, degrees, np.ones(len(xy), int)))
            print(f"{n} x {n}: the file has {path.stat().st_size / 1e6:.0f} MB")
            print("  pandas", _cost(lambda p=path: pd.read_csv(p, sep=r"\s+", comment="#")))
            print("  map", _cost(lambda p=path: glt.read_section(p, quiet=True)))
        print(
            "  image", _cost(lambda image=labels: glt.read_section(image, quiet=True)), flush=True
        )
    large = labels.repeat(3, axis=0).repeat(3, axis=1)
    print("3000 x 3000: image", _cost(lambda: glt.read_section(large, quiet=True)))


if __name__ == "__main__":
    for word in sys.argv[1:] or ["lognormal", "modes", "reading"]:
        name, *arguments = word.split("=")
        {"lognormal": lognormal, "modes": modes, "real": real, "reading": reading}[name](*arguments)
