"""Samples as targets: cut grains, selections and bins."""

import numpy as np
import pytest
from scipy import stats

import gltkit as glt
from gltkit.targets.goals import Distribution, kolmogorov
from gltkit.targets.target import as_target


@pytest.fixture(scope="module")
def image():
    """A synthetic periodic image, and the grains that it truly has."""
    rng = np.random.default_rng(0)
    tess = glt.tessellate(rng.random((2500, 3)), 0.06 * rng.random(2500))
    labels = glt.voxelize(tess, 96, connected=False).values + 1
    return labels, glt.read_labels(labels, border="periodic", quiet=True, check=False)


def cut_out(labels, seed, side=49, **options):
    shift = np.random.default_rng(seed).integers(len(labels), size=3)
    part = np.roll(labels, shift, (0, 1, 2))[:side, :side, :side]
    return glt.read_labels(part, quiet=True, check=False, **options)


@pytest.mark.parametrize("seed", range(5))
def test_a_cut_out_gives_the_whole_material(image, seed):
    labels, truth = image
    grains = cut_out(labels, seed)
    assert 400 < grains.sizes["cell"] < 600
    target, kept = as_target(grains), as_target(cut_out(labels, seed, border="keep"))
    mean = float(truth.volume.mean())
    assert np.prod(np.ptp(target.box, axis=1)) / target.n_cells == pytest.approx(mean, rel=0.1)
    assert kept["volume"].mean < 0.75 * mean and kept.n_cells == grains.sizes["cell"]
    limit = stats.kstwo.ppf(0.999, int((~grains.on_border).sum()))
    for name in ("volume", "n_faces", "nvr"):
        assert kolmogorov(target[name], truth[name].values) < limit
    assert kolmogorov(kept["n_faces"], truth.n_faces.values) > limit


def test_the_weights_remove_the_bias_of_whole_grains(image):
    labels, truth = image
    weighted, dropped = [], []
    for seed in range(20):
        grains = cut_out(labels, seed)
        del grains.attrs["_grains_by_count_rule"]  # The weights alone
        weighted.append(as_target(grains)["volume"].mean)
        dropped.append(float(grains.volume[~grains.on_border].mean()))
    assert abs(np.mean(weighted) - truth.volume.mean()) < 3 * stats.sem(weighted)
    assert abs(np.mean(dropped) - truth.volume.mean()) > 3 * stats.sem(dropped)


def test_a_table_that_marks_its_cut_grains_is_corrected_too(image):
    labels, truth = image
    table = cut_out(labels, 0)[["volume", "on_border", "barycenter"]].drop_attrs()
    assert as_target(table)["volume"].mean == pytest.approx(float(truth.volume.mean()), rel=0.12)


def test_the_reconstruction_and_its_reports_use_the_corrected_target(image):
    grains = cut_out(image[0], 0)
    run = glt.reconstruct(grains, seed=1)
    assert run.attrs["stop_reason"] == "tolerance" and "whole" in run["target"].attrs["source"]
    report = glt.compare(glt.final_state(run), grains).discrepancy
    assert report[["volume", "n_faces"]].max() <= 0.01
    figure = glt.plot_histograms(run, target=grains, characteristics="volume", bins={"volume": 9})
    assert figure.layout.annotations[0].text == f"Kolmogorov distance {report['volume']:.3f}"


@pytest.mark.parametrize(("side", "words"), [(30, "rests on these few"), (5, "taken for whole")])
def test_too_few_whole_grains_are_named_before_any_search(image, side, words):
    with pytest.warns(UserWarning, match=rf"Only \d+ of the \d+ grains are whole.*{words}"):
        as_target(cut_out(image[0], 0, side))


def test_a_sample_keeps_its_bins_only_if_the_cells_can_fill_them(image):
    truth = image[1]
    assert type(as_target(truth)["volume"]) is glt.Histogram
    assert isinstance(as_target(truth, n_cells=300)["volume"], Distribution)


def test_a_selection_sets_goals_from_its_own_pairs():
    tess = glt.tessellate(np.random.default_rng(0).random((300, 3)), min_face_area=1e-4)
    large = tess.cell[tess.volume > tess.volume.median()].values
    target = as_target(tess.where(tess.volume > tess.volume.median(), drop=True))
    inside = np.isin(tess.pair_cells, large).all(axis=1)
    assert target["nvr"].mean == pytest.approx(tess.nvr.values[inside].mean())
    assert (target.n_cells, target.min_face_area) == (150, 1e-4)
