"""Distributions as goals, against SciPy."""

import pickle

import numpy as np
import pytest
from scipy import stats

import gltkit as glt
from gltkit.targets.goals import as_goal, chance_miss, least_miss, miss, quantiles
from gltkit.targets.sizes import wanted_volumes

LAWS = [stats.lognorm(0.35, scale=20), stats.gamma(0.7), stats.uniform(1, 3), stats.norm(30, 8)]


@pytest.mark.parametrize("law", LAWS)
def test_the_miss_of_a_law_is_the_kolmogorov_distance(law):
    goal, rng = as_goal("volume", law), np.random.default_rng(0)
    for factor in (1, 1.2):
        values = factor * law.rvs(200, random_state=rng)
        assert miss(goal, values) == pytest.approx(
            stats.kstest(values, law.cdf).statistic, abs=3e-4
        )
    assert (goal.mean, goal.sd) == pytest.approx((law.mean(), law.std()), rel=1e-3)


def test_raw_values_keep_within_one_step_of_their_own_distribution_function():
    rng = np.random.default_rng(1)
    for size in (30, 400, 20_000):
        given, other = rng.lognormal(size=size), rng.lognormal(0.1, size=300)
        expected = stats.ks_2samp(given, other).statistic
        assert miss(as_goal("volume", given), other) == pytest.approx(expected, abs=1 / size + 3e-4)


def test_two_sizes_stay_apart_and_rounded_sizes_join():
    apart = quantiles(as_goal("volume", [1, 1, 1, 8]), 100)
    assert apart == pytest.approx(np.repeat([1, 8], [75, 25]), rel=0.05)
    joined = quantiles(as_goal("equivalent_diameter", [20, 21, 22] * 9), 30)
    assert np.diff(joined) == pytest.approx(0.1)


def test_counts_are_compared_at_whole_numbers():
    goal = as_goal("n_faces", [12, 12, 14, 17])
    assert miss(goal, np.array([12, 14, 12, 17] * 5)) == least_miss(goal, 20) == 0
    assert miss(goal, np.array([12, 13, 14, 17])) == 0.25
    law = stats.poisson(10, loc=4)
    assert miss(as_goal("n_faces", law), law.ppf((np.arange(500) + 0.5) / 500)) < 0.004


@pytest.mark.parametrize("name", ["volume", "n_faces"])
def test_the_chance_miss_is_that_of_random_samples(name):
    law = stats.gamma(3) if name == "volume" else stats.poisson(10, loc=4)
    goal = as_goal(name, law)
    drawn = [miss(goal, values) for values in law.rvs((400, 100), random_state=2)]
    assert abs(chance_miss(goal, 100) - np.mean(drawn)) < 4 * stats.sem(drawn)
    assert abs(chance_miss(goal, 150) - np.mean(drawn)) > 4 * stats.sem(drawn)


def test_a_small_negative_tail_is_cut_and_a_larger_one_refused():
    assert as_goal("equivalent_diameter", stats.norm(30, 9.6)).knots.min() >= 0
    with pytest.raises(ValueError, match=r"0\.1\d% of it.*truncnorm"):
        as_goal("equivalent_diameter", stats.norm(30, 10))


def test_few_cells_keep_the_volume_of_a_long_tail():
    law = stats.lognorm(1.2)
    volumes = wanted_volumes({"volume": as_goal("volume", law)}, 100, 100 * law.mean())
    assert stats.kstest(volumes, law.cdf).statistic < 0.008


def test_a_distribution_serves_wherever_a_histogram_does():
    target = glt.Target({"volume": LAWS[0]}, n_cells=10, box=(2, 2, 2), min_face_area=0.4)
    smaller = pickle.loads(pickle.dumps(target.scaled_to(1)))
    assert smaller.min_face_area == pytest.approx(0.1)
    assert quantiles(smaller["volume"], 9) == pytest.approx(quantiles(target["volume"], 9) / 8)
    assert isinstance(smaller["volume"], glt.Histogram) and "Distribution" in repr(smaller)
    glt.Model([glt.MatchHistogram("volume", smaller["volume"], 10)])
