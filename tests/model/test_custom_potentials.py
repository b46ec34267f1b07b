"""A user's own potential: its value, and the messages that a newcomer's mistakes bring."""

import math
import os
import pickle
import subprocess
import sys
import types
from dataclasses import replace
from functools import partial

import numba
import numpy as np
import pytest
from engine_checks import advance_checked, chain_of, lattice

import gltkit as glt

pytestmark = pytest.mark.slow  # Each function has to be compiled.
THRESHOLD = 0.7


@pytest.mark.parametrize(
    ("function", "per_cell"),
    [(lambda a: a.n_faces, 14), (lambda a, b: 1, 14 / 2), (lambda a, b, c: True, 36 / 3)],
)
def test_sums_over_cells_pairs_and_triples(function, per_cell):
    model = glt.Model([glt.CustomPotential(function, theta=2)])
    assert model.energy(glt.tessellate(lattice("bcc", 3))) == pytest.approx(2 * 54 * per_cell)


def test_an_outside_variable_stays_frozen_for_the_chain_and_the_energy_alike(monkeypatch):
    potential = glt.CustomPotential(lambda a: a.sphericity > THRESHOLD, theta=0.1)
    monkeypatch.setitem(globals(), "THRESHOLD", 0.0)
    advance_checked(chain_of(glt.Model([potential], activity=300), seed=1), 500)


@numba.njit
def flatness(cell):
    return cell.h_min / cell.h_max


def with_an_inner_helper(a):
    def height(cell):
        return cell.h_max

    return height(a)


@pytest.mark.parametrize("function", [lambda a: flatness(a), with_an_inner_helper])
def test_a_helper_may_read_anything(function):
    model = glt.Model([glt.CustomPotential(function)], activity=900, max_radius=0.1)
    advance_checked(chain_of(model, seed=1), 1000)


helpers = types.ModuleType("helpers")
helpers.roundness = numba.njit(lambda c: c.sphericity)


def through_a_module(a):
    return helpers.roundness(a)


def under_another_name(a, b):
    rounder = a if a.volume > b.volume else b
    return rounder.sphericity


@pytest.mark.parametrize("function", [through_a_module, under_another_name])
def test_a_cell_that_is_handed_on_may_be_read_whole(function):
    potential = glt.CustomPotential(function, theta=0.01)
    assert {"sphericity", "h_min", "radius"} <= set(potential.function.reads)
    advance_checked(chain_of(glt.Model([potential], activity=200), seed=1), 2000)


def test_attributes_that_are_only_named_are_all_that_is_read():
    potential = glt.CustomPotential(
        lambda a, b: math.sqrt(a.volume * b.volume) + abs(a.h_min - b.h_min)
    )
    assert potential.function.reads == ("volume", "h_min")


def test_a_pair_sees_its_face_and_the_distance_across_it():
    def function(a, b, distance, power=2, *, face_area):
        return face_area * distance**power

    # Two slabs, 0.6 and 0.4 thick. They meet twice, and each meets itself along y and along z.
    slabs = {"points": [[0.25, 0.5, 0.5], [0.75, 0.5, 0.5]], "radii": [0.3, 0.2], "box": (1, 2, 3)}
    potential = glt.CustomPotential(function)
    assert repr(potential.function) == "function(power=2)"
    for periodic, expected in [(True, 2 * 6 * 0.5**2 + 3 * 2**2 + 2 * 3**2), (False, 6 * 0.5**2)]:
        model = glt.Model([potential], box=slabs["box"], periodic=periodic)
        tess = glt.tessellate(**slabs, periodic=periodic)
        assert model.energy(tess) == pytest.approx(expected)
        assert chain_of(model, seed=1, start=tess).energy == pytest.approx(expected)


def test_only_a_pair_has_a_face():
    with pytest.raises(ValueError, match="only a function of two cells"):
        glt.CustomPotential(lambda a, b, c, face_area: face_area)


def test_a_new_theta_keeps_the_compiled_function():
    potential = glt.CustomPotential(lambda a: a.volume)
    assert replace(potential, theta=3).function is potential.function


def unlike(a, b, gap=4, *, weights=(1.0, 2.0)):
    return weights[1] * (abs(a.n_faces - b.n_faces) > gap)


@pytest.mark.parametrize(
    ("function", "gap", "weight"), [(unlike, 4, 2), (partial(unlike, weights=[0, 3], gap=6), 6, 3)]
)
def test_parameters_come_from_defaults_or_partial(function, gap, weight):
    model = glt.Model([glt.CustomPotential(function, theta=0.01)], activity=500, max_radius=0.05)
    run = glt.simulate(pickle.loads(pickle.dumps(model)), 300, seed=1)
    tess = glt.final_state(run)
    faces = tess.n_faces.sel(cell=tess.pair_cells).values.astype(int)
    assert run["trace"].unlike_sum[0, -1] == weight * (np.ptp(faces, axis=1) > gap).sum() > 0


def test_resume_notices_another_parameter_though_the_sum_is_the_same():
    one, other = (glt.Model([glt.CustomPotential(partial(unlike, gap=gap))]) for gap in (80, 90))
    with pytest.raises(ValueError, match=r"gap=90.*the run's .*gap=80"):
        glt.resume(glt.simulate(one, 0, seed=1), 1, model=other)


def test_a_runaway_is_blamed_on_a_negative_function():
    potentials = [glt.NeighborVolumeRatio(-1e-6), glt.CustomPotential(lambda a: -5, name="bonus")]
    with pytest.raises(glt.RunawayError, match=r"negative bonus .*lower \|theta"):
        glt.simulate(glt.Model(potentials, activity=300, max_radius=0), 5000, max_cells=330, seed=1)


TABLE, BY_FACES, LISTED = np.arange(50.0), {4: 1.0}, [1.0]


def misspelt(a):
    size = a.volume
    return size * a.faces


def forgets_to_return(a):
    if a.n_faces > 12:
        return 1.0


def returns_nothing(a):
    print(a.volume)


def prints(a):
    print(a.volume)
    return 0.0


def returns_two(a):
    return a.volume, a.n_faces


def plain_helper(x):
    return x * x


def calls_python(a):
    return plain_helper(a.volume)


def uses_an_unknown_name(a):
    return a.volume * scale  # noqa: F821


def calls_an_attribute(a):
    return a.volume()


def forgets_the_attribute(a, b):
    return abs(a - b)


def changes_the_cell(a):
    a.volume = 2 * a.volume
    return a.volume


def lopsided(a, b):
    return a.volume / b.volume


@pytest.mark.parametrize(
    ("function", "words"),
    [
        (misspelt, "line 3 .*no 'faces'. Did you mean 'n_faces'"),
        (lambda a, b: a.face_area, "take it as an argument"),
        (lambda a, b: a.nvr, "from a.volume and b.volume"),
        (lambda a, b: np.linalg.norm(a.barycenter - b.barycenter), "not know where it lies"),
        (lambda a: TABLE[a.n_faces], r"line 1 .*index must be whole"),
        (lambda a: BY_FACES[a.n_faces], "tuple or a NumPy array"),
        (lambda a: {4: 1.0, 5: 2.0}[a.n_faces], "line 1 .*index must be whole"),
        (lambda a: LISTED[0], "tuple or a NumPy array"),
        (lambda a: os.getpid(), "does not know os.getpid"),
        (lambda a: np.linalg.norm(a.volume), r"cannot do norm\(float64\)"),
        (lambda a, b, gap: a.n_faces + b.n_faces > gap, "without a default is a cell"),
        (lambda a, b, area: area, "without a default is a cell"),
        (prints, "Take the print out"),
        (forgets_to_return, "return one number.*return 0.0"),
        (returns_nothing, "return one number"),
        (returns_two, "return one number"),
        (calls_python, "'plain_helper'.*numba.njit"),
        (uses_an_unknown_name, "'scale' is not defined"),
        (calls_an_attribute, "without parentheses"),
        (forgets_the_attribute, "such as a.volume"),
        (changes_the_cell, "must not change"),
        (lopsided, "symmetric"),
        (lambda: 1, "one cell, two"),
        (lambda a, *, power: 1, "each with a default"),
        (lambda a, kind="round": 1, "kind must be a number"),
        (partial(unlike, 4), "by the names"),
        (partial(unlike, gaps=4), "by the names"),
        (partial(unlike, a=4), "one cell, two"),
        (lambda *cells: 1, "one cell, two"),
        (math.sqrt, "plain Python function"),
    ],
)
def test_mistakes_get_a_short_message(function, words):
    with pytest.raises(ValueError, match=words) as caught:
        glt.CustomPotential(function)
    assert len(str(caught.value)) < 600
    assert "Record(" not in str(caught.value)


def raises(a):
    if a.n_faces > 22:
        raise RuntimeError
    return 0.0


@pytest.mark.parametrize(
    "function",
    [
        raises,
        lambda a: math.sqrt(22 - a.n_faces),
        lambda a: -math.inf if a.n_faces > 22 else 0.0,
        lambda a: np.zeros(23)[int(a.n_faces)],
    ],
    ids=["exception", "nan", "minus-infinity", "index"],
)
@pytest.mark.parametrize("start", [False, True], ids=["made", "given"])
def test_a_function_that_fails_in_a_run_is_named(function, start):
    start = glt.tessellate(lattice("bcc", 4)) if start else None
    model = glt.Model([glt.CustomPotential(function, name="mine")], activity=500)
    with pytest.raises(ValueError, match="mine"):
        glt.simulate(model, 20_000, start=start, seed=1)


def test_a_potential_that_forbids_everything_is_named():
    def never(a):
        return math.inf

    with pytest.raises(ValueError, match=r"No admissible start.*never"):
        glt.simulate(glt.Model([glt.CustomPotential(never)], activity=50), 10, seed=1)


@pytest.mark.parametrize(
    ("function", "words"),
    [
        (lambda a, b: 1 / abs(a.n_faces - b.n_faces), r"n_faces = (\d+) and \1\..*by zero"),
        (lambda a: math.sqrt(-a.volume), "NaN.*a cell with volume = .*Change the function"),
    ],
)
def test_a_refused_start_shows_the_cells_at_fault(function, words):
    with pytest.raises(ValueError, match=words):
        glt.simulate(glt.Model([glt.CustomPotential(function)], activity=50), 10, seed=1)


def test_the_same_seed_gives_the_same_run_in_another_process(tmp_path):
    code = """if True:
        import sys, gltkit as glt
        model = glt.Model([glt.CustomPotential(lambda a: a.n_faces in (4, 5), 0.1)], activity=300)
        glt.save(glt.simulate(model, 200, seed=1), sys.argv[1])
    """
    for name in "ab":
        environment = os.environ | {"PYTHONHASHSEED": str(ord(name))}
        subprocess.run([sys.executable, "-c", code, tmp_path / name], check=True, env=environment)
    assert glt.load(tmp_path / "a").identical(glt.load(tmp_path / "b"))


def test_a_run_finds_its_own_function_among_look_alikes():
    settings = types.ModuleType("settings")

    def model_with(limit, cap):
        settings.cap = cap  # Both are far above the values of any cell that is tried.
        return glt.Model(
            [glt.CustomPotential(lambda a: limit < a.n_faces < settings.cap)], activity=300
        )

    models = [model_with(*numbers) for numbers in [(100, 200), (101, 200), (100, 201)]]
    runs = [glt.simulate(model, 0, seed=1) for model in models]
    assert len({run.attrs["model"] for run in runs}) == 3
    assert [glt.model_of(run) for run in runs] == models
