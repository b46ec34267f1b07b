"""Changes to the input that must leave the cells as they are, on seeded random patterns."""

import numpy as np
import pytest
from engine_checks import faces_of

import gltkit as glt
from gltkit.geometry.characteristics import CHARACTERISTICS, OF_CELLS


@pytest.fixture(params=range(10))
def pattern(request):
    """Arguments of `tessellate`: from 1 to 300 generators, some without a cell."""
    rng = np.random.default_rng(request.param)
    n, box = round(300 ** (request.param / 9)), np.exp(rng.uniform(-1, 1, 3))
    radii = 1.2 * (box.prod() / n) ** (1 / 3) * rng.random(n)
    points = box * rng.random((n, 3)) ** rng.choice([1, 3])
    return {"points": points, "radii": radii, "box": box, "periodic": request.param % 2 == 1}


def assert_same_cells(pattern, changes, *, scale=1.0, precision=1e-9):
    expected, tess = glt.tessellate(**pattern), glt.tessellate(**pattern | changes).sortby("cell")
    np.testing.assert_array_equal(tess["cell"], expected["cell"])
    assert faces_of(tess) == faces_of(expected)
    for name in set(OF_CELLS) - {"radius"}:
        values = tess[name].values / scale ** CHARACTERISTICS[name].power
        np.testing.assert_allclose(values, expected[name], atol=precision, err_msg=name)


@pytest.mark.parametrize("scale", [1e-9, 1e-3, 1e6])
def test_the_unit_of_length(pattern, scale):
    scaled = {name: scale * pattern[name] for name in ("points", "radii", "box")}
    assert_same_cells(pattern, scaled, scale=scale)


def test_a_box_far_from_the_origin(pattern):
    low = np.array([1e5, -3e4, 7.0])
    moved = {"points": pattern["points"] + low, "box": np.c_[low, low + pattern["box"]]}
    assert_same_cells(pattern, moved, precision=1e-6)


def test_a_shift_around_the_torus(pattern):
    shifted = pattern["points"] + np.array([0.37, -5.1, 11.3])
    assert_same_cells(pattern | {"periodic": True}, {"points": shifted})


def test_a_constant_added_to_the_squared_radii(pattern):
    assert_same_cells(pattern, {"radii": np.sqrt(pattern["radii"] ** 2 + 5)})


def test_the_order_of_the_generators(pattern):
    order = np.random.default_rng(0).permutation(len(pattern["radii"]))
    shuffled = {name: pattern[name][order] for name in ("points", "radii")}
    assert_same_cells(pattern, shuffled | {"ids": order})


def test_turning_and_mirroring_the_box(pattern):
    box, axes = pattern["box"], [1, 2, 0]
    assert_same_cells(pattern, {"points": (box - pattern["points"])[:, axes], "box": box[axes]})


def test_tiling_a_periodic_pattern_repeats_its_cells(pattern):
    points, radii, box = pattern["points"], pattern["radii"], pattern["box"]
    one = glt.tessellate(points, radii, box=box)
    doubled = np.r_[points, points + box * [1, 0, 0]]
    two = glt.tessellate(doubled, np.tile(radii, 2), box=box * [2, 1, 1])
    for name in ("volume", "n_faces", "surface_area", "h_min"):
        np.testing.assert_allclose(two[name], np.tile(one[name], 2), atol=1e-9, err_msg=name)


def test_the_number_of_threads():
    rng = np.random.default_rng(0)
    points, radii = rng.random((11_000, 3)), 0.03 * rng.random(11_000)  # Enough to be shared out.
    one, three = (glt.tessellate(points, radii, threads=threads) for threads in (1, 3))
    assert one.identical(three)
