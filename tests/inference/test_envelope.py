"""The envelope test: its order of curves, its level and power, and what it refuses."""

import itertools
import warnings
from dataclasses import replace

import numpy as np
import pytest
from scipy import signal, stats

import gltkit as glt
from gltkit.inference import replicates
from gltkit.inference.curves import pair_correlation
from gltkit.inference.envelope import Curves, band_of, rank_p_values
from gltkit.inference.observation import Observation
from gltkit.sampling import driver

VORONOI = glt.Model(activity=60, max_radius=0)
REGULAR = glt.Model([glt.NeighborVolumeRatio(0.1, cap=10)], activity=400, max_radius=0.135)


@pytest.fixture(scope="module")
def tess():
    return glt.poisson_tessellation(60, seed=1)


@pytest.fixture(scope="module")
def result(tess):
    return glt.envelope_test(tess, VORONOI, simulations=39, seed=1)


def p_values_by_definition(curves):
    """Rank counts, as Myllymäki et al. define them: the most ranks of 1, then of 1.5, 2, ..."""
    n = len(curves)

    def rank(value, column):
        from_below = (column < value).sum() + ((column == value).sum() + 1) / 2
        return min(from_below, n + 1 - from_below)

    ranks = [[rank(*pair) for pair in zip(curve, curves.T, strict=True)] for curve in curves]
    lengths = [[own.count(k / 2) for k in range(2, 2 * n)] for own in ranks]
    return [sum(other >= own for other in lengths) / n for own in lengths]


@pytest.mark.parametrize("seed", range(20))
def test_curves_are_ordered_by_extreme_rank_length(seed):
    rng = np.random.default_rng(seed)
    curves = rng.normal(size=rng.integers(2, 14, 2)).round(seed % 3)  # Rounding makes ties.
    assert rank_p_values(curves).tolist() == p_values_by_definition(curves)


def test_a_tie_in_the_extreme_rank_goes_to_the_longer_stretch():
    curves = np.array([[5, 5, 3], [1, 2, 2], [2, 1, 5], [3, 3, 1], [4, 4, 4]])
    # The ranks are (1, 1, 3), (1, 2, 2), (1, 1, 2), (1, 3, 3) and (2, 2, 2).
    assert rank_p_values(curves).tolist() == [0.4, 0.6, 0.2, 0.8, 1.0]


def test_a_sample_is_marked_outside_exactly_if_it_is_rejected():
    rng, only_touching = np.random.default_rng(0), 0
    for _ in range(500):
        curves = rng.normal(size=(20, 1, 4)).round()  # With ties, as the counts of faces have
        low, high, outside = band_of(curves, 0.8)
        assert outside.any() == (rank_p_values(curves)[0] <= 0.2)
        assert ((curves[0] <= low) | (curves[0] >= high))[outside].all()
        only_touching += outside.any() and ((low <= curves[0]) & (curves[0] <= high)).all()
    assert only_touching


@pytest.mark.parametrize("period", [np.array([1.0, 2.0, 1.5]), None])
def test_independent_points_have_a_pair_correlation_of_one(period):
    rng, middles = np.random.default_rng(0), np.arange(0.05, 0.5, 0.1)
    found = [
        pair_correlation(rng.random((300, 3)) * [1, 2, 1.5], middles, period) for _ in range(60)
    ]
    assert (np.abs(np.mean(found, axis=0) - 1) < 4 * stats.sem(found)).all()
    lattice = np.indices((4, 8, 6)).reshape(3, -1).T / 4
    assert (pair_correlation(lattice, middles, period) > 0).tolist() == [0, 0, 1, 1, 1]


def test_the_autocorrelation_time_is_that_of_a_known_process():
    noise = np.random.default_rng(0).normal(size=(1, 4, 5000))
    r_hat, time = replicates.mixing_of(signal.lfilter([1], [1, -0.8], noise))
    assert r_hat < 1.01 and time == pytest.approx((1 + 0.8) / (1 - 0.8), rel=0.2)
    assert replicates.mixing_of(noise + np.arange(4)[:, None])[0] > 1.3
    assert replicates.mixing_of(0 * noise + np.arange(4)[:, None])[0] > 1.3  # Frozen apart


def test_replicates_have_the_law_of_the_model_and_no_memory(tess):
    counts = glt.envelope_test(tess, VORONOI, simulations=299, seed=2).simulated_n_cells.values
    assert abs(counts.mean() - 60) < 4 * np.sqrt(60 / 299)
    assert abs(counts.var() / 60 - 1) < 4 * np.sqrt(2 / 299)
    assert abs(np.corrcoef(counts[4:], counts[:-4])[0, 1]) < 4 / np.sqrt(299)


def test_the_result_depends_on_the_seed_alone_and_the_replicates_not_on_the_sample(tess, result):
    assert glt.envelope_test(tess, VORONOI, simulations=39, seed=1, threads=1).identical(result)
    lattice = glt.tessellate((np.indices((4, 4, 4)).reshape(3, -1).T + 0.5) / 4)
    other = glt.envelope_test(lattice, VORONOI, simulations=39, seed=1)
    assert other.simulated.equals(result.simulated)
    assert other.p_value == 1 / 40 and other.outside.any("point").all()
    assert result.p_value > 0.05 and not result.outside.any()
    red = [len(trace.x) for trace in glt.plot_envelope(other).data if "outside" in trace.name]
    assert red == other.outside.sum("point").values.tolist()


def test_a_result_is_stored_and_drawn(result, tmp_path):
    glt.save(result, tmp_path / "test.nc")
    again = glt.load(tmp_path / "test.nc")
    assert again.identical(result)
    assert len(glt.plot_envelope(again).data) == 6 * 4
    line = glt.plot_envelope(again.sel(curve="pair_correlation")).data[2]
    np.testing.assert_array_equal(line.y, result.observed[-1])
    with pytest.raises(ValueError, match="result of envelope_test"):
        glt.plot_envelope(result.p_value)


def piece_of(seed, intensity=150):
    """Poisson-Voronoi cells in the unit cube, from a larger specimen. No chain made them."""
    rng = np.random.default_rng(seed)
    points = rng.uniform(-0.4, 1.4, (rng.poisson(intensity * 1.8**3), 3))
    cells = glt.tessellate(points, box=(1, 1, 1), periodic=False)
    neighbors = np.bincount(cells.pair_cells.values.ravel(), minlength=len(points))
    return cells.assign(on_border=cells.n_faces > neighbors[cells.cell.values])


def image_of(seed):
    image = glt.voxelize(piece_of(seed).drop_vars("on_border"), 24, connected=False)
    return glt.read_labels(image, quiet=True, check=False)


def p_values(samples, test, model):
    """Of many samples, against the simulations of one test."""
    curves = Curves(Observation(samples[0], model, None), test.curve.values.tolist())
    curves.arguments = test.argument.values
    observed = (curves.of(Observation(sample, model, None).sample) for sample in samples)
    return np.array([rank_p_values(np.r_[one[None], test.simulated])[0] for one in observed])


def is_uniform(found, simulations=99):
    """The samples share their simulations, whose chance adds to the error of the mean."""
    return abs(found.mean() - 0.5) < 3.5 * np.sqrt((1 / len(found) + 1 / simulations) / 12)


@pytest.mark.slow
def test_the_level_is_right_for_poisson_samples_and_a_wrong_activity_is_found():
    rng = np.random.default_rng(0)
    right, wrong = (
        [glt.tessellate(rng.random((rng.poisson(mean), 3))) for _ in range(60)] for mean in (60, 90)
    )
    test = glt.envelope_test(right[0], VORONOI, seed=1)
    assert is_uniform(p_values(right, test, VORONOI))
    assert not is_uniform(p_values(wrong, test, VORONOI))


@pytest.mark.slow
@pytest.mark.parametrize("measure", [piece_of, image_of])
def test_the_level_is_right_where_a_border_cuts_the_grains(measure):
    model, samples = replace(VORONOI, activity=150), [measure(seed) for seed in range(40)]
    test = glt.envelope_test(samples[0], model, seed=1)
    assert is_uniform(p_values(samples, test, model))
    # Were the cut grains taken for whole, the true model would be rejected.
    curves = Curves(Observation(samples[0], model, None), test.curve.values.tolist())
    curves.arguments = test.argument.values
    naive = [rank_p_values(np.r_[curves.of(one)[None], test.simulated])[0] for one in samples]
    assert np.mean(naive) < 0.1


@pytest.mark.slow
def test_a_weak_interaction_is_told_from_none():
    free = replace(REGULAR, potentials=(), activity=151)  # It has as many cells, 145.
    with_it, without = (
        [glt.final_state(glt.simulate(model, 6000, seed=seed)) for seed in range(12)]
        for model in (REGULAR, free)
    )
    test = glt.envelope_test(with_it[0], free, seed=1)
    assert not is_uniform(p_values(with_it, test, free))
    assert is_uniform(p_values(without, test, free))


def test_the_border_cuts_the_cells_that_fresh_walls_cut(tess):
    shifts = np.array(list(itertools.product([0, -1, 1], repeat=3)))
    points = (tess.position.values + shifts[:, None]).reshape(-1, 3)
    walled = glt.tessellate(points, box=(1, 1, 1), periodic=False)
    neighbors = np.bincount(walled.pair_cells.values.ravel(), minlength=len(points))
    whole = walled.cell.values[walled.n_faces == neighbors[walled.cell.values]]
    seen = Observation(piece_of(0), VORONOI, None)(tess)
    assert seen.cell.values.tolist() == whole.tolist() != []


def test_a_rule_of_selection_applies_to_both_sides(tess):
    options = {"simulations": 19, "seed": 1}
    test = glt.envelope_test(tess, VORONOI, select=lambda c: c.volume > 1 / 60, **options)
    assert test.p_value > 0.05 and test.argument.sel(curve="volume").min() > 1 / 60
    with pytest.warns(UserWarning, match="how they were chosen"):
        test = glt.envelope_test(tess.sel(cell=tess.volume > 1 / 60), VORONOI, **options)
    assert test.curve.values.tolist() == ["volume", "n_faces", "sphericity"]
    assert (test.simulated_n_cells == test.n_cells).all()


def test_a_table_between_walls_counts_neighbours_and_not_walls(tess):
    walled = glt.tessellate(tess.position, periodic=False)
    counts = np.bincount(walled.pair_cells.values.ravel())
    table = walled[["volume"]].to_dataframe().assign(neighbors=counts)
    grains = glt.read_grains(table, quiet=True, check=False)
    seen = Observation(grains, replace(VORONOI, periodic=False), None)(walled)
    assert seen.n_faces.values.tolist() == grains.n_faces.values.tolist()


def test_chains_that_have_not_mixed_are_reported(tess):
    with pytest.warns(glt.ConvergenceWarning, match="Do not trust"):
        test = glt.envelope_test(tess, VORONOI, simulations=19, thin=20, seed=1)
    assert "do not trust" in glt.plot_envelope(test).layout.title.text


@pytest.mark.slow
def test_a_frozen_model_ends_in_a_warning(tess, monkeypatch):
    monkeypatch.setattr(replicates, "_WIDEST_THIN", 40)
    frozen = replace(VORONOI, potentials=(glt.HardCore(shape=0.2),))
    with pytest.warns(glt.ConvergenceWarning, match="disagree"):
        test = glt.envelope_test(tess, frozen, simulations=19, seed=1)
    assert test.attrs["thin"] > 16 * test.simulated_n_cells.max()


def test_a_runaway_is_an_error(tess):
    model = replace(VORONOI, potentials=(glt.NeighborVolumeRatio(-3),))
    with pytest.raises(glt.RunawayError):
        glt.envelope_test(tess, model, seed=1)


@pytest.mark.parametrize("made", [0, 30])
def test_an_interrupt_keeps_the_simulations_if_they_are_enough(tess, made, monkeypatch):
    rounds = replicates.Replicates.rounds

    def interrupted(self):
        for step in rounds(self):
            if len(self.states) >= made:
                raise KeyboardInterrupt
            yield step

    monkeypatch.setattr(replicates.Replicates, "rounds", interrupted)
    monkeypatch.setattr(driver, "_last_interrupt", -np.inf)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        if made:
            test = glt.envelope_test(tess, VORONOI, seed=1)
            assert test.sizes["simulation"] == 28 and "interrupted" in test.attrs["caution"]
        else:
            with pytest.raises(KeyboardInterrupt):
                glt.envelope_test(tess, VORONOI, seed=1)
    monkeypatch.setattr(driver, "_last_interrupt", -np.inf)


@pytest.mark.parametrize(
    ("changes", "options", "words"),
    [
        ({"box": (1, 1, 2)}, {}, "another box"),
        ({"periodic": False}, {}, "periodic=True"),
        ({"unit": "mm"}, {}, "tess is in µm and the model in mm"),
        ({"min_face_area": 1e-4}, {}, "min_face_area"),
        ({}, {"simulations": 18}, "at least 19"),
        ({}, {"level": 95}, "level"),
        ({}, {"level": 0.05}, "For a test at 5%, it is 0.95"),
        ({}, {"characteristics": "volum"}, "Did you mean"),
        ({}, {"characteristics": ["edge_length"]}, "cannot be tested"),
        ({}, {"characteristics": []}, "is empty"),
        ({}, {"select": [1, 2]}, "must be a function"),
        ({}, {"select": lambda cells: cells.volume}, "True or False"),
        ({}, {"select": lambda cells: cells.volume > 1}, "Only 0 of"),
    ],
)
def test_bad_input_is_named(tess, changes, options, words):
    with pytest.raises(ValueError, match=words):
        glt.envelope_test(tess.assign_attrs(unit="um"), replace(VORONOI, **changes), **options)


def test_a_table_and_an_estimate_are_told_the_missing_step(tess):
    with pytest.raises(ValueError, match="read_grains"):
        glt.envelope_test(tess[["volume"]].to_dataframe(), VORONOI)
    with pytest.raises(ValueError, match=r"Pass its \.model"):
        glt.envelope_test(tess, glt.estimate(tess, VORONOI, seed=1))


def test_a_measurement_needs_the_region_that_was_measured(tess):
    table = tess[["volume"]].to_dataframe()
    placed = table.assign(**dict(zip("xyz", tess.barycenter.values.T + 5, strict=True)))
    for sample, words in [
        (glt.read_grains(8 * table, quiet=True, check=False), r"Model\(box=\[2\] \* 3\)"),
        (glt.read_grains(placed, quiet=True, check=False), "beyond the model's box"),
        (glt.rescale(image_of(0), 2), "other sides"),
        (glt.section(tess), "section"),
    ]:
        with pytest.raises(ValueError, match=words):
            glt.envelope_test(sample, VORONOI)
