import numpy as np
import pytest

import gltkit as glt
from gltkit.lessons.scores import fate_of_births, scores
from gltkit.lessons.stages import anneal, first_start


@pytest.fixture(scope="module")
def sample():
    rng = np.random.default_rng(1)
    return glt.tessellate(rng.random((400, 3)), rng.uniform(0, 0.07, 400))


@pytest.fixture(scope="module")
def start(sample):
    return first_start(sample, seed=1)


def test_the_start_is_that_of_reconstruct(sample, start):
    with pytest.warns(glt.ToleranceWarning):
        unmoved = glt.reconstruct(sample, max_steps=0, seed=1)
    np.testing.assert_allclose(start.volume, glt.final_state(unmoved).volume, rtol=1e-6)


@pytest.mark.filterwarnings("ignore::gltkit.ToleranceWarning")
def test_annealing_takes_the_very_steps_of_reconstruct(sample, start):
    ours = anneal(sample, start, max_steps=2000, seed=2)["trace"]
    real = glt.reconstruct(sample, start=start, max_steps=2000, seed=2)["trace"]
    assert ours.sizes["draw"] > 2
    # `reconstruct` replaces its last row by the best state.
    np.testing.assert_array_equal(ours.energy[0, :-1], real.energy[0, :-1])
    assert (np.diff(ours.n_faces_temperature[0, 1:]) < 0).all()


def test_a_held_temperature_rules_the_chain(sample, start):
    hot, quenched = (anneal(sample, start, temperature=t, max_steps=2000, seed=2) for t in (20, 0))
    np.testing.assert_allclose(hot["trace"].volume_temperature[0, 1:], 20)
    assert (np.diff(quenched["trace"].energy[0, 1:]) <= 1e3).all()  # 1e-6 of a misplaced cell
    misses = scores({"hot": hot, "quenched": quenched})["volume discrepancy"]
    assert misses["hot"] > 2 * misses["quenched"]


def test_a_held_step_rules_the_acceptance(sample, start):
    runs = {step: anneal(sample, start, step=step, max_steps=2000, seed=2) for step in (1e-4, 1)}
    accepted = scores(runs)["accepted (%)"]
    assert accepted[1e-4] > 90 and accepted[1] < 10


@pytest.mark.parametrize("name", ["temperature", "step"])
def test_negative_settings_are_refused(sample, start, name):
    with pytest.raises(ValueError, match=name):
        anneal(sample, start, seed=1, **{name: -1})


def test_only_unequal_radii_make_births_leave_empty_cells():
    models = {radius: glt.Model(activity=200, max_radius=radius) for radius in (0, 0.4)}
    table = fate_of_births({r: glt.simulate(model, 3000, seed=1) for r, model in models.items()})
    empty = table["refused: an empty cell (%)"]
    assert empty[0] == 0 and empty[0.4] > 30
    np.testing.assert_allclose(table.drop(columns="cells").sum(axis=1), 100, atol=1)
