"""Goals for shapes, distributions, walls and small faces; and what a shortfall says."""

import re
import warnings
from pathlib import Path

import numpy as np
import pytest
from scipy import stats

import gltkit as glt
from gltkit.geometry.box import as_box
from gltkit.geometry.derivatives import cells_of
from gltkit.reconstruction.flips import _flips_of_edges

SPECIMEN = glt.specimen()
pytestmark = pytest.mark.filterwarnings("error")


def lognormal(mean, sd):
    variance = np.log1p((sd / mean) ** 2)
    return stats.lognorm(variance**0.5, scale=mean * np.exp(-variance / 2))


def distances_from_grain_growth(tess, mean):
    return (
        stats.kstest(tess.equivalent_diameter, lognormal(mean, 0.35 * mean).cdf).statistic,
        stats.kstest(1 - tess.sphericity, lognormal(0.145, 0.03).cdf).statistic,
    )


@pytest.mark.parametrize(("n_cells", "mean"), [(100, 1e-6), (300, 1), (2000, 25)])
def test_grain_growth(n_cells, mean):
    tess = glt.final_state(glt.reconstruct(glt.grain_growth(mean), n_cells=n_cells, seed=1))
    assert tess.sizes["cell"] == n_cells
    assert max(distances_from_grain_growth(tess, mean)) <= 0.01


def test_grain_growth_is_not_met_by_the_start_alone():
    with pytest.warns(glt.ToleranceWarning, match="sphericity"):
        run = glt.reconstruct(glt.grain_growth(), n_cells=300, max_steps=0, seed=1)
    assert distances_from_grain_growth(glt.final_state(run), 1)[1] > 0.05


def test_grain_growth_between_walls():
    run = glt.reconstruct(glt.grain_growth(), n_cells=300, periodic=False, seed=1)
    assert max(distances_from_grain_growth(glt.final_state(run), 1)) <= 0.01


@pytest.mark.slow
def test_all_five_histograms_of_the_specimen():
    tess = glt.final_state(glt.reconstruct(SPECIMEN, match=list(SPECIMEN), seed=1))
    assert max(goal.discrepancy(tess[name]) for name, goal in SPECIMEN.items()) <= 0.01


@pytest.mark.slow
def test_the_specimen_between_walls():
    tess = glt.final_state(glt.reconstruct(SPECIMEN, periodic=False, seed=1))
    again = glt.tessellate(tess.position, tess.radius, box=SPECIMEN.box, periodic=False)
    assert ((tess.position >= tess.box[:, 0]) & (tess.position <= tess.box[:, 1])).all()
    assert max(SPECIMEN[name].discrepancy(again[name]) for name in SPECIMEN.matched) <= 0.01


@pytest.mark.parametrize("method", ["birth-death-move", "greedy"])
def test_the_papers_methods_between_walls(method):
    options = {"n_cells": 150, "periodic": False, "max_steps": 2000, "seed": 1}
    run = glt.reconstruct(glt.grain_growth(), match="sphericity", method=method, **options)
    trace = run["trace"].sphericity_discrepancy.values[0]
    assert not glt.final_state(run).attrs["periodic"] and trace[-1] < trace[0] - 0.1


def test_a_least_face_area_goes_from_the_sample_to_the_result():
    points = np.random.default_rng(0).random((400, 3))
    sample = glt.tessellate(points, min_face_area=3e-3)
    tess = glt.final_state(glt.reconstruct(sample, match=["n_faces", "sphericity"], seed=1))
    goal = glt.Histogram.from_values(sample.n_faces)
    assert goal.discrepancy(tess.n_faces) <= 0.01 + 1e-9 and tess.face_area.min() >= 3e-3
    assert goal.discrepancy(glt.tessellate(tess.position, tess.radius).n_faces) > 0.5


def test_a_slightly_shaken_lattice():
    sites = np.indices((7, 7, 7)).reshape(3, -1).T
    sample = glt.tessellate((sites + np.random.default_rng(0).normal(0.5, 0.05, (343, 3))) / 7)
    match = ["volume", "n_faces", "sphericity"]
    tess = glt.final_state(glt.reconstruct(sample, match=match, seed=1))
    assert all(glt.Histogram.from_values(sample[k]).discrepancy(tess[k]) <= 0.01 for k in match)


def test_cubes_are_met_if_small_faces_do_not_count():
    target = {"n_faces": glt.Histogram([5.5, 6.5], [1])}
    run = glt.reconstruct(target, n_cells=125, min_face_area=1e-4, seed=1)
    assert (glt.final_state(run).n_faces == 6).all()


def test_raw_values_and_laws_are_not_told_of_bins(tmp_path):
    law = stats.norm(30, 8)
    values = np.abs(law.rvs(5000, random_state=0))
    for goal, distance in [(law, stats.kstest), (values, stats.ks_2samp)]:
        run = glt.reconstruct({"equivalent_diameter": goal}, n_cells=300, seed=1)
        found = glt.final_state(run).equivalent_diameter.values
        expected = distance(found, law.cdf if goal is law else values).statistic
        glt.save(run, tmp_path / "run.nc")
        report = glt.compare(glt.load(tmp_path / "run.nc")).discrepancy["equivalent_diameter"]
        assert report == pytest.approx(expected, abs=3e-4) and report <= 0.01


def test_a_distribution_over_pairs():
    sample = glt.tessellate(np.random.default_rng(0).random((900, 3)))
    run = glt.reconstruct({"nvr": 1.3 * sample.nvr.values}, n_cells=200, seed=1)
    assert stats.ks_2samp(glt.final_state(run).nvr, 1.3 * sample.nvr).statistic <= 0.0102


def test_a_run_of_the_first_release_is_compared_and_drawn():
    run = glt.load(Path(__file__).parents[1] / "storage" / "stored" / "format-1" / "run.nc")
    assert glt.compare(run)["mean"]["n_faces"] == glt.final_state(run).n_faces.mean()
    assert glt.plot_histograms(run).data


@pytest.mark.parametrize("periodic", [True, False])
def test_an_edge_that_shrinks_away_changes_the_counts_as_foretold(periodic):
    rng = np.random.default_rng(0)
    cells = cells_of(rng.random((200, 3)), np.zeros(200), as_box(None), periodic)
    lengths, (pairs, signs) = cells.values_of("edge_length"), _flips_of_edges(cells)
    shortest, right = np.argsort(lengths)[:20], 0
    for edge in shortest:
        slope = cells.jacobian("edge_length", np.array([edge])).toarray()[0]
        moved = cells.moved(-1.2 * lengths[edge] * slope / (slope @ slope))
        change = moved.values_of("n_faces") - cells.values_of("n_faces")
        right += np.array_equal(change, signs[edge] * np.bincount(pairs[edge], minlength=201)[:200])
    assert right >= 17 and set(signs[shortest]) == {-1, 1}  # A step may flip a second edge too.


@pytest.mark.parametrize(
    ("target", "options", "reason", "words"),
    [
        (
            {"volume": stats.gamma(5)},
            {"n_cells": 20},
            "too_few_cells",
            "20 cells are too few for v",
        ),
        (
            {"volume": stats.gamma(5)},
            {"n_cells": 100, "box": (5.25, 10, 10)},
            "stalled",
            "holds 105",
        ),
        ({"sphericity": stats.uniform(0.7, 0.35)}, {"n_cells": 60}, "stalled", "14.3% .* above 1"),
        (
            {"sphericity": stats.uniform(0.95, 0.04)},
            {"n_cells": 60},
            "stalled",
            "stopped improving",
        ),
    ],
)
def test_a_shortfall_takes_two_lines_and_names_a_checked_cause_or_none(
    target, options, reason, words
):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        run = glt.reconstruct(target, seed=1, **options)
    (warning,) = caught
    missed, advice = str(warning.message).split("\n")
    assert f"{glt.compare(run).discrepancy.iloc[0]:.3g} for" in missed
    assert re.search(words, advice) and "onvex" not in advice
    assert run.attrs["stop_reason"] == reason and max(len(missed), len(advice)) < 120
