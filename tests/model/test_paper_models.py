"""The paper's ready models, its tables and the stand-in."""

import math
from dataclasses import replace

import numpy as np
import pytest

import gltkit as glt
from gltkit import paper


def test_the_stand_in_has_the_printed_moments_and_says_that_it_is_synthetic():
    tess, printed = paper.al_cu_stand_in(), paper.al_cu_moments()
    assert tess.sizes["cell"] == printed.attrs["n_cells"]
    assert "Synthetic" in tess.attrs["source"]
    for name, scale in [("n_faces", 1), ("nvr", 1), ("volume_difference", 486 * 529 * 685)]:
        values = tess[name].values / scale
        assert [values.mean(), values.std(ddof=1)] == pytest.approx(list(printed.loc[name]), 1e-3)


def test_a_sample_is_rescaled_to_the_unit_cube():
    tess = paper.al_cu_stand_in()
    faces, volume = paper.rt7(target=tess).potentials
    assert faces.histogram.discrepancy(tess.n_faces) == pytest.approx(0, abs=1e-12)
    shares = tess.volume / math.prod(paper.AL_CU_BOX)
    assert volume.histogram.discrepancy(shares) == pytest.approx(0, abs=1e-12)
    assert paper.rt4("volume", target=tess).potentials[0].mean == pytest.approx(1 / 1057)
    assert paper.rt4("volume").potentials[0].mean == pytest.approx(1 / 1966, rel=1e-4)


def test_moment_potentials_weigh_relative_errors():
    tess = glt.poisson_tessellation(200, seed=1)
    target = {"volume": glt.Moments(mean=0.004, variance=1e-5)}
    errors = np.array([tess.volume.mean() / 0.004, tess.volume.var(ddof=1) / 1e-5]) - 1
    energy = paper.rt4("volume", 7, target=target).energy(tess)
    assert energy == pytest.approx(7 * np.sqrt(np.abs(errors)).sum())


def test_the_rt7_table_has_the_twelve_specifications_that_the_paper_counts():
    table = paper.rt7_table()
    assert table.n_faces.count() == 12
    assert table.n_faces.isnull().equals(table.volume.isnull())


@pytest.mark.slow
@pytest.mark.parametrize(
    "model",
    [
        *(make(kind) for make in (paper.rt1, paper.rt2) for kind in ("regular", "irregular")),
        paper.rt6(),
        paper.rt7(),
        replace(paper.rt1(), max_radius=0),
    ],
)
def test_each_model_runs_and_keeps_its_energy(model):
    run = glt.simulate(model, 2000, seed=1)
    assert run["trace"].energy.values[0, -1] == pytest.approx(model.energy(glt.final_state(run)))


@pytest.mark.slow
@pytest.mark.parametrize(
    ("model", "steps", "chains"),
    [
        (paper.rt3(), 60_000, 1),
        (paper.rt4(), 60_000, 1),
        (paper.rt4("volume"), 60_000, 1),
        (replace(paper.rt5(), max_radius=0.1), 200_000, 3),  # At 0.2, some chains stick.
    ],
)
def test_our_parameters_reach_the_moments(model, steps, chains):
    def worst_error(tess):
        found = zip(model.statistics(tess).values(), model.potentials, strict=True)
        return max(abs(value / (p.mean or p.variance) - 1) for value, p in found)

    run = glt.simulate(model, steps, chains=chains, seed=1)
    assert max(worst_error(glt.final_state(run, chain)) for chain in range(chains)) < 0.02
    assert worst_error(glt.final_state(glt.simulate(model, 0, seed=1))) > 0.02


@pytest.mark.parametrize(
    ("call", "words"),
    [
        (lambda: paper.rt1("even"), "kind"),
        (lambda: paper.rt4("nvr"), "characteristic"),
        (lambda: paper.rt6(target={"n_faces": glt.Moments(mean=14)}), "needs a histogram"),
        (lambda: paper.rt4(target={"n_faces": glt.Moments(mean=14)}), "variance of n_faces"),
        (lambda: paper.rt7(target={"n_faces": [12, 13, 14]}), "needs volume"),
    ],
)
def test_bad_input_is_named(call, words):
    with pytest.raises(ValueError, match=words):
        call()
