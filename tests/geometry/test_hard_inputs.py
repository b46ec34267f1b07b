"""Inputs that break similar tools, and inputs that must be refused."""

import pickle

import numpy as np
import pytest
from engine_checks import faces_of, lattice

import gltkit as glt
from gltkit.geometry.polyhedron import MAX_PLANES

either_boundary = pytest.mark.parametrize("periodic", [True, False], ids=["periodic", "walls"])
LATTICES = [("cubic", 6), ("bcc", 14), ("fcc", 12)]
POINTS = np.random.default_rng(0).random((40, 3))


def test_a_small_generator_beside_a_large_one_is_left_out_and_listed():
    points = [[0.5, 0.5, 0.5], [0.52, 0.5, 0.5], [0.9, 0.5, 0.5]]
    tess = glt.tessellate(points, [0.3, 0.01, 0.3], ids=[7, 8, 9])
    assert tess["cell"].values.tolist() == [7, 9]
    assert tess["empty_generator"].values.tolist() == [8]
    assert set(tess["pair_cells"].values.ravel()) == {7, 9}
    np.testing.assert_allclose(tess["volume"], 0.5)


@either_boundary
@pytest.mark.parametrize("spread", [1, 1e-2, 1e-6])
@pytest.mark.parametrize("n", [1, 2, 5, 40])
def test_few_generators_or_all_in_one_corner_fill_the_box(n, spread, periodic):
    tess = glt.tessellate(spread * POINTS[:n], box=(1, 2, 3), periodic=periodic)
    assert tess.sizes["cell"] == n
    assert tess["volume"].values.sum() == pytest.approx(6, rel=1e-8)


@either_boundary
def test_a_lone_generator_has_six_faces_and_meets_itself_in_three_pairs(periodic):
    tess = glt.tessellate([[0.1, 0.2, 0.3]], box=(1, 2, 3), periodic=periodic)
    assert [tess[name].item() for name in ("n_faces", "n_edges", "n_vertices")] == [6, 12, 8]
    assert sorted(tess["face_area"].values) == pytest.approx([2, 3, 6] if periodic else [])
    assert (tess["h_min"].item(), tess["h_max"].item()) == pytest.approx((0.5, 1.5))
    assert tess["sphericity"].item() == pytest.approx((36 * np.pi * 6**2) ** (1 / 3) / 22)
    assert tess["equivalent_diameter"].item() == pytest.approx((36 / np.pi) ** (1 / 3))


@pytest.mark.parametrize(("given", "meant"), [(0, 0), (2, 0), (-1e-17, 0), (3, 1), (-4.5, 1.5)])
def test_periodic_coordinates_are_wrapped(given, meant):
    tess, expected = (
        glt.tessellate(np.r_[[[x, 0.5, 0.5]], POINTS], box=(2, 1, 1)) for x in (given, meant)
    )
    assert tess.identical(expected)


@pytest.mark.parametrize("x", [0, 1, -1e-17])
def test_on_a_wall_is_inside(x):
    tess = glt.tessellate(np.r_[[[x, x, 0.5]], POINTS], periodic=False)
    assert tess.sizes["cell"] == 41
    assert glt.cross_check(tess).agrees


def test_far_beyond_a_wall_is_named():
    with pytest.raises(ValueError, match=r"row 1, .* outside the walls"):
        glt.tessellate([[0.5] * 3, [12, 0.5, 0.5]], box=(1, 1, 1), periodic=False)


@pytest.mark.parametrize("places", [(0.3, 0.3), (0, 1)])
def test_two_generators_at_one_place(places):
    points = np.r_[POINTS, [[x, 0.5, 0.5] for x in places]]
    for radii, loser in [((0.02, 0.01), 41), ((0.01, 0.02), 40)]:
        tess = glt.tessellate(points, np.r_[np.zeros(40), radii])
        assert tess["empty_generator"].values.tolist() == [loser]
        assert tess["volume"].values.sum() == pytest.approx(1)
    with pytest.raises(ValueError, match="40 and 41"):
        glt.tessellate(points)


@either_boundary
@pytest.mark.parametrize("gap", [1e-9, 1e-12])
def test_two_generators_a_hair_apart_share_a_face(gap, periodic):
    def split(gap):
        points = np.r_[POINTS, POINTS[:1] + np.array([gap, 0, 0])]
        return glt.tessellate(points, np.full(41, 0.1), periodic=periodic)

    tess = split(gap)
    assert tess.sizes["cell"] == 41
    assert faces_of(tess)[0, 40] == 1
    np.testing.assert_allclose(tess["volume"], split(1e-7)["volume"], atol=1e-6)
    if periodic:  # Each face is seen from both sides.
        areas = np.bincount(tess["pair_cells"].values.ravel(), tess["face_area"].values.repeat(2))
        np.testing.assert_allclose(areas, tess["surface_area"], rtol=1e-14 / gap)


@pytest.mark.parametrize("repeats", [1, 2, 3, 7])
@pytest.mark.parametrize(("kind", "n_faces"), LATTICES)
def test_exact_lattices(kind, n_faces, repeats):
    points = lattice(kind, repeats)
    tess = glt.tessellate(0.7 * points + 30, box=[(30, 30.7)] * 3)
    assert set(tess["n_faces"].values) == {n_faces}
    assert set(tess["n_vertices"].values) == {{6: 8, 14: 24, 12: 14}[n_faces]}
    assert set(tess["n_edges"].values) == {{6: 12, 14: 36, 12: 24}[n_faces]}
    assert 2 * tess.sizes["pair"] == n_faces * len(points)
    np.testing.assert_allclose(tess["volume"], 0.7**3 / len(points), rtol=1e-10)


@either_boundary
@pytest.mark.parametrize("jitter", 10.0 ** np.arange(-16, -5))
@pytest.mark.parametrize(("kind", "n_faces"), LATTICES)
def test_nearly_exact_lattices(kind, n_faces, jitter, periodic):
    points, rng = lattice(kind, 4) + 1 / 16, np.random.default_rng(1)
    exact = glt.tessellate(points, periodic=periodic)
    tess = glt.tessellate(points + jitter * rng.uniform(-1, 1, points.shape), periodic=periodic)
    for name in ("volume", "surface_area", "barycenter"):
        np.testing.assert_allclose(tess[name], exact[name], rtol=200 * jitter + 1e-11)
    assert faces_of(tess.isel(pair=tess["face_area"].values > 1e-4)) == faces_of(exact)
    assert (tess["n_faces"] >= exact["n_faces"]).all()


def test_a_thin_box():
    box = np.array([1, 2, 0.1])
    columns = glt.tessellate([[0.25, 1, 0.05], [0.5, 1, 0.05]], box=box, periodic=False)
    np.testing.assert_allclose(columns["volume"], [0.075, 0.125])
    assert glt.tessellate(POINTS * box, box=box)["volume"].values.sum() == pytest.approx(0.2)


@either_boundary
def test_a_giant_with_very_many_neighbours(periodic):
    rng = np.random.default_rng(0)
    points = np.r_[[[0.5, 0.5, 0.5]], rng.random((2000, 3))]
    tess = glt.tessellate(points, np.r_[0.35, np.zeros(2000)], periodic=periodic, threads=1)
    assert tess["n_faces"].values[0] > 150
    assert tess["volume"].values.sum() == pytest.approx(1, rel=1e-12)
    swallowed = points[tess["empty_generator"].values]
    assert 0 < np.linalg.norm(swallowed - 0.5, axis=1).max() < 0.35


def test_a_giant_that_takes_the_whole_box():
    tess = glt.tessellate(POINTS, np.r_[50, np.zeros(39)])
    assert (tess.sizes["cell"], tess.sizes["empty_generator"], tess["n_faces"].item()) == (1, 39, 6)


@pytest.mark.slow
def test_a_cell_beyond_the_limit_of_faces_is_refused():
    shell = np.random.default_rng(0).normal(size=(MAX_PLANES + 100, 3))
    shell *= 0.3 / np.linalg.norm(shell, axis=1, keepdims=True)
    with pytest.raises(ValueError, match="limit"):
        glt.tessellate(np.r_[[[0, 0, 0]], shell] + 0.5, threads=1)


def spoiled(array, row, value):
    array = np.array(array)
    array[row] = value
    return array


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ({"points": spoiled(POINTS, 3, np.nan)}, "points.*row 3.*NaN"),
        ({"points": spoiled(POINTS, 4, np.inf)}, "points.*row 4.*infinite"),
        ({"points": POINTS[:, :2]}, r"points.*\(n, 3\)"),
        ({"points": POINTS[:0]}, "points.*n >= 1"),
        ({"points": [[0, 0, 0], [0, 1]]}, "points.*numbers"),
        ({"points": "grains.txt"}, "points.*numbers"),
        ({"radii": spoiled(np.zeros(40), 5, -1)}, "radii.*row 5.*negative"),
        ({"radii": spoiled(np.zeros(40), 6, np.nan)}, "radii.*row 6.*NaN"),
        ({"radii": spoiled(np.zeros(40), 7, 1e200)}, "radii.*row 7.*too large"),
        ({"radii": np.zeros(39)}, "radii.*one value per point"),
        ({"ids": np.zeros(40, int)}, "ids must differ"),
        ({"ids": np.arange(40.0)}, "ids.*integers"),
        ({"box": (1, 1)}, "box.*three"),
        ({"box": 1}, "box.*three"),
        ({"box": (1, 0, 1)}, "box.*positive"),
        ({"box": [(1, 0)] * 3}, "box.*positive"),
        ({"box": (1, np.nan, 1)}, "box.*finite"),
        ({"box": (1e-40,) * 3}, "another unit"),
        ({"box": (1, 1, 1e-12)}, "too thin"),
        ({"box": [(1e12, 1e12 + 1)] * 3}, "too far"),
        ({"periodic": (True, True, False)}, "periodic.*all three"),
        ({"periodic": np.array([True, True, False])}, "periodic.*all three"),
        ({"threads": 0}, "threads"),
    ],
)
def test_bad_input_is_named(arguments, words):
    with pytest.raises(ValueError, match=words) as caught:
        glt.tessellate(**{"points": POINTS} | arguments)
    assert str(pickle.loads(pickle.dumps(caught.value))) == str(caught.value)


def test_the_input_is_neither_changed_nor_shared():
    points, radii = 3 * POINTS - 1, np.full(40, 0.1)
    tess = glt.tessellate(points, radii, box=(1, 1, 1))
    np.testing.assert_array_equal(points, 3 * POINTS - 1)
    assert not np.shares_memory(tess["radius"].values, radii)
    assert not np.shares_memory(glt.tessellate(POINTS)["position"].values, POINTS)


@pytest.mark.parametrize(
    ("slip", "advice"),
    [
        (lambda: glt.tessellate([[1, 1, 1]], box=168), r"box=\(168, 168, 168\)"),
        (lambda: glt.MatchMoment("Diameter", mean=1, theta=1), "mean 'equivalent_diameter'"),
        (lambda: glt.MatchMoment("neighbours", mean=1, theta=1), "mean 'n_faces'"),
        (lambda: glt.export("cells.vti", glt.tessellate([[0, 0, 0]])), "path comes second"),
        (lambda: glt.polyhedra(glt.tessellate([[0, 0, 0]])[["volume"]]), "reconstruct"),
    ],
)
def test_a_common_slip_is_told_its_remedy(slip, advice):
    with pytest.raises(ValueError, match=advice):
        slip()
