"""Volume fractions, sizes and contiguity, each measured afresh from the result."""

import numpy as np
import pytest
from crystal_cases import across, uneven
from scipy import stats

import gltkit as glt
from gltkit.crystals import phases
from gltkit.crystals.annealer import Annealer, share_goal
from gltkit.geometry.selection import pair_rows

pytestmark = pytest.mark.filterwarnings("error")
STEEL = {"ferrite": 0.7, "martensite": 0.3}


def fraction(tess, name):
    return float(tess.volume[tess.phase == name].sum() / tess.volume.sum())


def contiguity(tess, name):
    sides = (across(tess, "phase") == name).sum(axis=1)
    within, between = (tess.face_area.values[sides == n].sum() for n in (2, 1))
    return 2 * within / (2 * within + between)


@pytest.mark.parametrize("seed", range(12))
def test_fractions_are_met_by_volume(seed):
    rng = np.random.default_rng(seed)
    shares = 0.05 + rng.random(rng.integers(1, 6))
    asked = {f"phase {i}": share for i, share in enumerate(shares / shares.sum())}
    tess = glt.assign_phases(uneven(int(rng.choice([60, 200])), bool(seed % 2)), asked, seed=seed)
    assert {name: fraction(tess, name) for name in asked} == pytest.approx(asked, abs=0.005)


@pytest.mark.parametrize("periodic", [True, False])
@pytest.mark.parametrize("asked", [0.1, 0.6, 0.75])
def test_grains_are_dispersed_or_clustered(asked, periodic):
    free, met = (
        glt.assign_phases(uneven(1000, periodic), STEEL, contiguity=goal, seed=1)
        for goal in (None, {"martensite": asked})
    )
    assert contiguity(free, "martensite") == pytest.approx(0.3, abs=0.05)
    assert contiguity(met, "martensite") == pytest.approx(asked, abs=0.02)
    assert fraction(met, "martensite") == pytest.approx(0.3, abs=0.005)
    assert (met.phase == "martensite").sum() == (free.phase == "martensite").sum()


@pytest.mark.parametrize("asked", [0.12, 0.35])
def test_fine_grains_among_coarse_ones(asked):
    cells, fractions = uneven(), {"coarse": 0.88, "fine": 0.12}
    diameters = cells.equivalent_diameter.values
    fine = glt.Histogram.from_values(diameters[diameters < np.quantile(diameters, 0.7)], 6)
    tess = glt.assign_phases(
        cells, fractions, sizes={"fine": fine}, contiguity={"fine": asked}, seed=1
    )
    assert (
        fine.discrepancy(diameters[tess.phase == "fine"])
        <= 0.05
        < 0.5
        < fine.discrepancy(diameters)
    )
    assert fraction(tess, "fine") == pytest.approx(0.12, abs=0.005)
    assert contiguity(tess, "fine") == pytest.approx(asked, abs=0.02)


def test_sizes_may_be_a_distribution_of_any_characteristic():
    law = stats.lognorm(0.3, scale=0.0012)
    tess = glt.assign_phases(uneven(), {"a": 0.85, "b": 0.15}, sizes={"b": {"volume": law}}, seed=1)
    assert stats.kstest(tess.volume[tess.phase == "b"], law.cdf).statistic < 0.1
    assert stats.kstest(tess.volume, law.cdf).statistic > 0.25


def test_what_cannot_be_met_is_reported_and_the_fractions_win():
    with pytest.warns(glt.ToleranceWarning) as said:
        tess = glt.assign_phases(uneven(100), STEEL, contiguity={"martensite": 1}, seed=1)
    missed, advice = str(said[0].message).splitlines()
    assert (
        missed
        == f"The contiguity of martensite is {contiguity(tess, 'martensite'):.3g}, not 1 ± 0.02."
    )
    assert advice.startswith("Ask for") and said[0].filename == __file__
    assert tess.phase.warning == str(said[0].message)
    assert fraction(tess, "martensite") == pytest.approx(0.3, abs=0.005)


def test_too_few_cells_are_reported():
    halves = glt.tessellate([[0.25, 0.5, 0.5], [0.75, 0.5, 0.5]])
    with pytest.warns(glt.ToleranceWarning, match=r"fraction of ferrite is 0\.5, not 0\.7"):
        glt.assign_phases(halves, STEEL, seed=1)
    with pytest.warns(glt.ToleranceWarning, match="No cell is small enough for the fraction of b"):
        glt.assign_phases(halves, {"a": 0.999, "b": 0.001}, seed=1)


@pytest.mark.parametrize("n", [2, 5, 100])
def test_running_tallies_equal_a_fresh_count(n):
    # Few periodic cells meet themselves, and each other more than once.
    tess, rng, has_it = uneven(n), np.random.default_rng(n), np.array([True, False, False])
    volumes = tess.volume.values
    annealer = Annealer(np.arange(len(volumes)) % 3, pair_rows(tess), volumes, rng)
    annealer.goals = [
        share_goal("a", volumes, has_it, 0.4),
        phases._contiguity_goal(tess, "a", has_it, 0.5),
    ]
    annealer.limits, seen = [np.inf] * 2, set()
    annealer._count()
    for _ in range(50):
        annealer._step(*annealer._propose(64, 3), temperature=3.0)
        seen.add(annealer.marks.tobytes())
    running = np.concatenate(annealer.tallies)
    annealer._count()
    assert len(seen) > 2 and running == pytest.approx(np.concatenate(annealer.tallies), abs=1e-12)


def test_a_seed_repeats_whatever_the_order_of_the_dict():
    first = glt.assign_phases(uneven(100), STEEL)
    backwards = dict(reversed(STEEL.items()))
    assert glt.assign_phases(uneven(100), backwards, seed=first.phase.seed).identical(first)
    assert "phase" not in uneven(100)


def test_orientations_outlive_new_phases_unless_they_were_drawn_by_phase():
    crystals = glt.assign_orientations(uneven(100), seed=1)
    steel = glt.assign_phases(crystals, STEEL, seed=1)
    assert steel.orientation.equals(crystals.orientation)
    with pytest.warns(UserWarning, match="belonged to the old phases"):
        assert "disorientation" not in glt.assign_phases(steel, STEEL, seed=2)


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ({"fractions": [0.7, 0.3]}, "fractions must be a dict"),
        ({"fractions": {"a": 70, "b": 30}}, "sum to 100"),
        ({"fractions": {"a": 1.2, "b": -0.2}}, "from 0 to 1"),
        ({"fractions": {"a": np.nan}}, "share of a must be a finite number"),
        ({"fractions": {1: 0.5, 2: 0.5}}, "line of text"),
        ({"fractions": {"a\nb": 1}}, "line of text"),
        ({"fractions": {str(i): 0.02 for i in range(50)}}, "the limit is 32"),
        ({"contiguity": 0.5}, "contiguity must be a dict"),
        ({"contiguity": {"bainite": 0.5}}, "'bainite', but the phases are 'ferrite', 'martensite'"),
        ({"contiguity": {"ferrite": 60}}, "between 0 and 1"),
        ({"sizes": {"ferrite": 0.1}}, "must be a Histogram"),
        ({"sizes": {"ferrite": glt.Histogram([10, 20], [1])}}, "Check the unit"),
        ({"sizes": {"ferrite": {"nvr": [1, 2]}}}, "the key must be one of"),
    ],
)
def test_bad_arguments_are_named(arguments, words):
    with pytest.raises(ValueError, match=words):
        glt.assign_phases(uneven(60), **{"fractions": STEEL} | arguments)


def test_a_selection_is_refused():
    with pytest.raises(ValueError, match="do not fill its box"):
        glt.assign_phases(uneven(60).isel(cell=slice(30)), STEEL)
