"""The energy of each potential where it can be worked out by hand, and what a model refuses."""

import math
import pickle

import numpy as np
import pytest

import gltkit as glt
from gltkit.model.model import model_from_json, model_to_json

# Two periodic slabs, of volumes 0.6 and 0.4. They share two faces; each meets itself in two pairs.
SLABS = glt.tessellate([[0.25, 0.5, 0.5], [0.75, 0.5, 0.5]], [0.3, 0.2])
VOLUMES = glt.Histogram([0.3, 0.5, 0.7, 0.8, 0.9], [1, 0, 0, 1])
ENERGIES = [
    (glt.NeighborVolumeRatio(theta=3), 3 * 2 * math.sqrt(0.5)),
    (glt.NeighborVolumeRatio(theta=-3, cap=0.5), -3),
    (glt.MatchMoment("n_faces", mean=10, theta=5), 5 * 2),
    (glt.MatchMoment("volume", mean=0.59, variance=0.06, theta=1), 0.3 + 0.2),
    (glt.MatchMoment("face_area", mean=1, theta=1), math.sqrt(1 / 3)),
    (glt.MatchHistogram("volume", VOLUMES, theta=7), 7 * 1),
    (glt.MatchHistogram("n_faces", VOLUMES, theta=7), 7 * math.sqrt(2)),
    (glt.MatchHistogram("volume", VOLUMES, theta=7, cumulative=True), 7 * 1),
    (glt.MatchHistogram("n_faces", VOLUMES, theta=1, cumulative=True), math.sqrt(2.5)),
    (glt.HardCore(alpha=0.199, beta=0.501, shape=0.313), 0),
    (glt.HardCore(alpha=0.201), math.inf),
    (glt.HardCore(beta=0.499), math.inf),
    (glt.HardCore(shape=0.312), math.inf),
]


@pytest.mark.parametrize(("potential", "energy"), ENERGIES, ids=str)
def test_energies_by_hand(potential, energy):
    assert glt.Model([potential]).energy(SLABS) == pytest.approx(energy)


def test_energies_add_up_and_statistics_keep_apart():
    potentials, energies = zip(*ENERGIES[:10], strict=True)
    model = glt.Model(potentials)
    assert model.energy(SLABS) == pytest.approx(sum(energies))
    statistics = model.statistics(SLABS)
    assert (statistics["nvr_sum"], statistics["nvr_sum_2"]) == pytest.approx((math.sqrt(2), 1))
    assert len(statistics) == 10


def test_the_tightest_hard_core_counts():
    assert glt.Model([glt.HardCore(alpha=0.3), glt.HardCore(alpha=0.1)]).energy(SLABS) == math.inf


def test_the_defaults_are_the_papers_rescaled_to_the_box():
    model = glt.Model(box=[(10, 20), (0, 20), (-20, 20)])
    assert (model.activity, model.max_radius) == pytest.approx((2000 / 8000, 0.2 * 20))


def test_a_model_survives_pickle_and_json():
    model = glt.Model([p for p, _ in ENERGIES[:10]], box=(1, 2, 3), empty_cells="drop", unit="µm")
    assert pickle.loads(pickle.dumps(model)) == model == model_from_json(model_to_json(model))


@pytest.mark.parametrize(
    ("make", "words"),
    [
        (lambda: glt.HardCore(alpha=0.1, beta=0.1), "alpha.*less than beta"),
        (lambda: glt.HardCore(alpha=-1), "alpha.*negative"),
        (lambda: glt.HardCore(beta=0), "beta.*greater than 0"),
        (lambda: glt.HardCore(shape=np.nan), "shape.*finite"),
        (lambda: glt.NeighborVolumeRatio(theta="1"), "theta.*number"),
        (lambda: glt.NeighborVolumeRatio(theta=1, cap=0), "cap"),
        (lambda: glt.MatchMoment("faces", mean=1, theta=1), "'faces'.*n_faces"),
        (lambda: glt.MatchMoment("volume", theta=1), "mean, a variance"),
        (lambda: glt.MatchMoment("volume", variance=-1, theta=1), "variance.*negative"),
        (lambda: glt.MatchHistogram("volume", [1, 2], theta=1), "from_values"),
        (lambda: glt.MatchHistogram("volume", VOLUMES, theta=np.inf), "theta"),
        (lambda: glt.Model([lambda a: 1]), "CustomPotential"),
        (lambda: glt.Model([glt.HardCore]), r"HardCore\(\.\.\.\)"),
        (lambda: glt.Model([glt.HardCore(alpha=0.2), glt.HardCore(beta=0.1)]), "alpha.*beta"),
        (lambda: glt.Model(activity=0), "activity"),
        (lambda: glt.Model(max_radius=-1), "max_radius"),
        (lambda: glt.Model(max_radius=1, box=[1e-6] * 3), "max_radius.*same unit"),
        (lambda: glt.Model(empty_cells="keep"), "empty_cells.*'reject', 'drop'"),
        (lambda: glt.Model(box=(1, 1)), "box"),
        (lambda: glt.Model().energy(np.zeros((5, 3))), "must be a tessellation"),
        (lambda: glt.Model().statistics(None), "must be a tessellation"),
    ],
)
def test_bad_potentials_and_models(make, words):
    with pytest.raises(ValueError, match=words) as caught:
        make()
    assert str(pickle.loads(pickle.dumps(caught.value))) == str(caught.value)


@pytest.mark.parametrize("name", ["volume", "face_area", "edge_length"])
def test_the_statistics_of_no_cells(name):
    none = glt.poisson_tessellation(1e-9, seed=1)
    model = glt.Model([glt.MatchMoment(name, mean=4, theta=1)], min_face_area=0.1)
    assert none.sizes["cell"] == 0
    assert model.energy(none) == 2
