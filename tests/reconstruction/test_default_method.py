"""The default reconstruction, judged by Voro++ on the final generators."""

import re
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import pyvoro
from scipy import stats

import gltkit as glt
from gltkit.geometry.characteristics import CHARACTERISTICS
from gltkit.targets.goals import attainable, chance_miss, least_miss

SPECIMEN = glt.specimen()
LABELS = Path(__file__).parents[3] / "shared" / "data" / "small_in100_labels.tif"
pytestmark = pytest.mark.filterwarnings("error::gltkit.ToleranceWarning")


def by_voro(run):
    tess = glt.final_state(run)
    cells = pyvoro.compute_voronoi(
        tess.position.values.tolist(),
        tess.box.values.tolist(),
        8.0,
        radii=tess.radius.values.tolist(),
        periodic=[True] * 3,
    )
    volume = np.array([cell["volume"] for cell in cells])
    faces = [(i, face["adjacent_cell"]) for i, cell in enumerate(cells) for face in cell["faces"]]
    sides = volume[np.array([pair for pair in faces if pair[0] < pair[1]])]
    return {
        "volume": volume,
        "n_faces": np.array([len(cell["faces"]) for cell in cells]),
        "nvr": np.sqrt(sides.max(axis=1) / sides.min(axis=1) - 1),
    }


def discrepancy(values, histogram):
    shares = np.histogram(values, histogram.edges)[0] / len(values)
    return np.abs(shares - histogram.counts / histogram.counts.sum()).sum() + 1 - shares.sum()


def filling(volumes, bins=30):
    """The histogram of these volumes, scaled to fill the unit cube."""
    counts, edges = np.histogram(volumes / volumes.sum(), bins)
    return glt.Histogram(edges, counts)


@pytest.mark.parametrize(
    "seed", [1, *(pytest.param(s, marks=pytest.mark.slow) for s in range(2, 6))]
)
@pytest.mark.parametrize("match", [("volume", "n_faces"), ("volume", "n_faces", "nvr")])
def test_the_specimen_from_its_histograms_alone(match, seed):
    target = {name: glt.Histogram(SPECIMEN[name].edges, SPECIMEN[name].counts) for name in match}
    found = by_voro(glt.reconstruct(target, n_cells=1966, box=(40, 40, 85), seed=seed))
    assert len(found["volume"]) == 1966
    for name in match:
        assert discrepancy(found[name], target[name]) <= 0.01
    assert found["volume"].std(ddof=1) == pytest.approx(58.8905, rel=0.03)
    assert found["volume"].min() > 1e-4 * found["volume"].mean()  # no slivers


def test_the_start_alone_does_not_pass():
    with pytest.warns(
        glt.ToleranceWarning, match=r"achieved .* for n_faces.*0\.01 asked.*\n.*max_steps"
    ):
        run = glt.reconstruct(SPECIMEN, max_steps=0, seed=1)
    assert discrepancy(by_voro(run)["n_faces"], SPECIMEN["n_faces"]) > 0.05
    assert run.attrs["stop_reason"] == "max_steps"


@pytest.mark.parametrize("shape", ["narrow", "wide", "two modes", "uneven bins"])
@pytest.mark.parametrize("n_cells", [100, 1000])
def test_other_volume_distributions(shape, n_cells):
    rng = np.random.default_rng(n_cells)
    if shape == "two modes":
        volumes = np.where(rng.random(n_cells) < 0.8, 1, 12) * rng.normal(1, 0.1, n_cells)
    else:
        volumes = rng.lognormal(0, {"narrow": 0.05, "wide": 1.1}.get(shape, 0.6), n_cells)
    bins = np.r_[0, np.geomspace(0.3, 30, 12)] / n_cells if shape == "uneven bins" else 30
    histogram = filling(volumes, bins)
    tess = glt.final_state(glt.reconstruct({"volume": histogram}, n_cells=n_cells, seed=1))
    assert discrepancy(tess.volume.values, histogram) <= 0.01 + 1e-9
    assert tess.sizes["cell"] == n_cells
    assert tess.volume.sum() == pytest.approx(1)


@pytest.fixture(scope="module")
def sample():
    rng = np.random.default_rng(3)
    box = [(30, 70), (-5, 25), (0, 20)]
    points = rng.uniform(*np.transpose(box), (600, 3))
    return glt.tessellate(points, rng.uniform(0, 2, 600), box=box, unit="µm")


def test_a_sample_lends_its_box_count_and_unit_but_not_its_generators(sample):
    one, again, other = (glt.reconstruct(sample, seed=seed) for seed in (1, 1, 2))
    assert one.identical(again)
    tess = glt.final_state(one)
    assert tess.sizes["cell"] == sample.sizes["cell"]
    assert tess.box.equals(sample.box) and tess.attrs["unit"] == "µm"
    for unrelated in (sample, glt.final_state(other)):
        gaps = np.linalg.norm(tess.position.values[:, None] - unrelated.position.values, axis=2)
        assert np.median(gaps.min(axis=1)) > 1  # Independent points are 1.9 apart.


@pytest.mark.slow
@pytest.mark.parametrize("name", CHARACTERISTICS)
def test_every_characteristic_can_be_matched(sample, name):
    run = glt.reconstruct(sample, match=name, tolerance=0.04, seed=1)
    histogram = glt.Histogram.from_values(glt.values_of(sample, name))
    assert discrepancy(glt.values_of(glt.final_state(run), name), histogram) <= 0.04


def test_moments_alone_and_together():
    target = {
        "n_faces": glt.Moments(mean=14.5, variance=16),
        "volume": glt.Moments(mean=1 / 500, variance=(0.6 / 500) ** 2),
    }
    tess = glt.final_state(glt.reconstruct(target, n_cells=500, seed=1))
    found = tess.n_faces.mean(), tess.n_faces.std(ddof=1), tess.volume.std(ddof=1) * 500
    assert [float(value) for value in found] == pytest.approx([14.5, 4, 0.6], rel=0.01)


def test_distributions_raw_values_and_tables():
    diameters = stats.lognorm(0.35, scale=20)
    values = diameters.rvs(400, random_state=1)
    for target, options in [
        ({"equivalent_diameter": diameters}, {"n_cells": 400}),
        ({"equivalent_diameter": values}, {"n_cells": 400}),
        (pd.DataFrame({"EquivalentDiameters": values}), {}),
    ]:
        found = glt.final_state(glt.reconstruct(target, seed=1, **options)).equivalent_diameter
        assert stats.kstest(found, diameters.cdf).pvalue > 0.01
        assert stats.kstest(found * 1.2, diameters.cdf).pvalue < 1e-4


def test_the_report_covers_what_was_left_free():
    run = glt.reconstruct(SPECIMEN, match="volume", seed=1)
    report, tess = glt.compare(run), glt.final_state(run)
    assert report.index[report.matched].tolist() == ["volume"]
    for name in SPECIMEN:
        row = report.loc[name]
        assert row.discrepancy == pytest.approx(discrepancy(tess[name].values, SPECIMEN[name]))
        assert (row["mean"], row.target_sd) == pytest.approx(
            (tess[name].values.mean(), SPECIMEN[name].sd)
        )


def test_too_few_cells_for_the_bins():
    with pytest.warns(glt.ToleranceWarning, match="400 cells are too few for the 97 bins"):
        run = glt.reconstruct(SPECIMEN, match="volume", n_cells=400, seed=1)
    assert run.attrs["stop_reason"] == "too_few_cells"


def test_a_stall_that_rounding_explains_is_blamed_on_the_count():
    with pytest.warns(glt.ToleranceWarning, match="100 cells are too few for the 97 bins") as said:
        run = glt.reconstruct(SPECIMEN, n_cells=100, seed=1)
    assert run.attrs["stop_reason"] == "too_few_cells"
    assert "Convex" not in run.attrs["warning"] and said[0].filename == __file__
    enough = int(re.search(r"(\d+) are enough", run.attrs["warning"])[1])
    assert all(least_miss(SPECIMEN[name], enough) <= 0.01 for name in SPECIMEN.matched)


@pytest.mark.slow
def test_a_stall_far_beyond_rounding_is_not():
    planar = glt.Histogram(np.arange(3.5, 11), np.ones(7))
    assert least_miss(planar, 200) > 0.005
    with pytest.warns(glt.ToleranceWarning, match="stopped improving on n_faces"):
        run = glt.reconstruct({"n_faces": planar}, n_cells=200, tolerance=0.005, seed=1)
    assert run.attrs["stop_reason"] == "stalled" and "too few" not in run.attrs["warning"]


def test_the_chance_discrepancy_is_that_of_random_samples():
    histogram = SPECIMEN["volume"]
    shares = np.random.default_rng(0).multinomial(100, histogram.frequencies, 4000) / 100
    drawn = np.abs(shares - histogram.frequencies).sum(axis=1)
    assert abs(chance_miss(histogram, 100) - drawn.mean()) < 4 * stats.sem(drawn)
    assert abs(chance_miss(histogram, 110) - drawn.mean()) > 4 * stats.sem(drawn)


def test_a_run_lends_its_target_to_a_comparison(sample):
    run = glt.reconstruct(sample, match="volume", seed=1)
    found = glt.compare(glt.final_state(run), run)
    assert found.discrepancy.equals(glt.compare(run).discrepancy)
    with pytest.raises(ValueError, match="aimed at nothing"):
        glt.compare(sample, glt.simulate(glt.Model(), steps=1, seed=1))


def test_the_box_that_a_refusal_offers_fits():
    with pytest.raises(ValueError, match="less than one mean cell") as refusal:
        glt.reconstruct(SPECIMEN, n_cells=300, box=(1, 1, 2))
    sides = np.array(re.search(r"box=\((.*)\)", str(refusal.value))[1].split(","), float)
    assert sides / sides[0] == pytest.approx([1, 1, 2], rel=1e-3)
    assert sides.prod() == pytest.approx(300 * SPECIMEN["volume"].mean, rel=1e-3)


@pytest.mark.slow
def test_a_target_beyond_convex_cells_ends_with_its_best_state():
    target = {"sphericity": glt.Histogram([0.9, 0.96, 1], [1, 9])}
    with pytest.warns(glt.ToleranceWarning, match="stopped improving"):
        run = glt.reconstruct(target, n_cells=300, seed=1)
    trace = run["trace"].sphericity_discrepancy.values[0]
    assert glt.compare(run).discrepancy["sphericity"] == pytest.approx(trace.min())


@pytest.mark.slow
def test_twenty_thousand_cells():
    tess = glt.final_state(glt.reconstruct(SPECIMEN, n_cells=20_000, seed=1))
    assert max(discrepancy(tess[n].values, SPECIMEN[n]) for n in ("volume", "n_faces")) <= 0.01


@pytest.mark.slow
@pytest.mark.skipif(not LABELS.exists(), reason="the IN100 label image is not ours to ship")
def test_a_measured_label_image():
    grains = glt.read_labels(LABELS, border="drop")
    alone = glt.reconstruct(grains, match="volume", seed=1)
    assert glt.compare(alone).discrepancy["volume"] <= 0.01
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        both = glt.compare(glt.reconstruct(grains, seed=1)).discrepancy
    missed = [name for name in ("volume", "n_faces") if both[name] > 0.01]
    said = " ".join(str(warning.message) for warning in caught)
    assert missed and all(f"{both[name]:.3g} for {name}" in said for name in missed)


@pytest.mark.parametrize(
    ("target", "options", "words"),
    [
        (SPECIMEN, {"n_cells": 1000, "box": (40, 40, 85)}, "cannot fill the box.*n_cells=1966"),
        (dict(SPECIMEN), {"n_cells": 1966, "box": (1, 1, 1)}, "cannot fill the box"),
        ({"n_faces": glt.Histogram([0, 3], [1])}, {"n_cells": 50}, "n_faces lies outside"),
        ({"n_faces": glt.Moments(mean=14)}, {}, "Give n_cells"),
        ({"size": [1, 2]}, {"n_cells": 50}, "target: each name .* not 'size'"),
        ({"volume": stats.norm(1, 1)}, {"n_cells": 50}, "negative values.*truncnorm"),
        ({"volume": []}, {"n_cells": 50}, "empty"),
        ({}, {"n_cells": 50}, "nothing to match"),
        ("grains.csv", {}, "target must be.*read_grains"),
        (pd.DataFrame({"Volume": [1, 2]}), {"match": "n_faces"}, "only volume.*neighbour counts"),
        (SPECIMEN, {"box": (4e4, 4e4, 4e4)}, "smaller box, in the target's unit"),
        (SPECIMEN, {"match": ["face_area"]}, "target has only"),
        (SPECIMEN, {"n_cells": 10**7}, "n_cells"),
        (SPECIMEN, {"tolerance": 0}, "tolerance"),
        (SPECIMEN, {"theta": 10}, "theta belongs to"),
        (SPECIMEN, {"method": "fast"}, "method must be"),
        (glt.Model(), {}, "goes with"),
    ],
)
def test_impossible_requests_name_their_cause(target, options, words):
    with pytest.raises(ValueError, match=words):
        glt.reconstruct(target, **options)


def test_rounded_counts_meet_the_tolerance_whenever_any_can():
    rng = np.random.default_rng(0)
    for _ in range(200):
        histogram = glt.Histogram(np.arange(21), rng.dirichlet(np.full(20, 0.5)))
        n, tolerance = int(rng.integers(10, 2000)), 10 ** rng.uniform(-2.5, -1)
        counts, least = attainable(histogram, n, tolerance).counts, least_miss(histogram, n)
        achieved = np.abs(counts / n - histogram.frequencies).sum()
        assert counts.sum() == n and achieved >= least - 1e-12
        assert achieved <= tolerance or least > tolerance


def test_no_grain_comes_out_far_smaller_than_the_smallest_measured():
    """A lognormal table's smallest volume lies deep in its first bin."""
    volumes = np.random.default_rng(0).lognormal(0, 0.9, 500)
    run = glt.reconstruct(pd.DataFrame({"volume": volumes}), tolerance=0.02, seed=1, progress=False)
    assert glt.final_state(run).volume.min() > 0.35 * volumes.min()
