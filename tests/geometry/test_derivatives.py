"""Derivatives of cells by their generators, against finite differences and `tessellate`."""

import itertools

import numpy as np
import pytest

import gltkit as glt
from gltkit.geometry.box import as_box
from gltkit.geometry.derivatives import cells_of

NAMES = ["volume", "surface_area", "h_min", "h_max", "face_area", "edge_length"]
BOX = as_box([(-1, 0.5), (2, 3), (0, 0.7)])


def random_cells(n, periodic, seed=0):
    rng = np.random.default_rng(seed)
    spacing = (1 / n) ** (1 / 3)
    return cells_of(rng.uniform(*BOX.T, (n, 3)), 0.5 * spacing**2 * rng.random(n), BOX, periodic)


@pytest.mark.parametrize("periodic", [True, False])
@pytest.mark.parametrize("n", [3, 12, 150])
@pytest.mark.parametrize("name", NAMES)
def test_derivatives_agree_with_finite_differences(name, n, periodic):
    cells = random_cells(n, periodic)
    change = 1e-8 * np.random.default_rng(1).standard_normal(4 * n)
    values, predicted = cells.values_of(name), cells.jacobian(name) @ change
    # Sorted, since each carving lists faces and edges in its own order.
    found, order = np.sort(cells.moved(change).values_of(name)), np.argsort(values + predicted)
    assert predicted[order] == pytest.approx(found - values[order], rel=1e-3, abs=1e-12)
    assert np.abs(predicted).max() > 1e-10


@pytest.mark.parametrize("periodic", [True, False])
@pytest.mark.parametrize("n", [2, 150])
def test_values_are_those_of_tessellate(n, periodic):
    cells = random_cells(n, periodic)
    tess = glt.tessellate(cells.points, np.sqrt(cells.weights), box=BOX, periodic=periodic)
    for name in [*NAMES, "sphericity", "n_faces", "nvr", "volume_difference"]:
        ours, theirs = np.sort(cells.values_of(name)), np.sort(glt.values_of(tess, name))
        assert ours[ours > 1e-14] == pytest.approx(theirs[theirs > 0])


@pytest.mark.parametrize("name", NAMES)
def test_chosen_rows(name):
    cells, rows = random_cells(40, False), np.array([7, 3, 20])
    assert cells.jacobian(name, rows).toarray() == pytest.approx(
        cells.jacobian(name)[rows].toarray()
    )
    assert cells.jacobian(name, rows[:0]).shape == (0, 160)


@pytest.mark.parametrize("periodic", [True, False])
def test_a_lattice_has_finite_derivatives(periodic):
    points = (np.array(list(itertools.product(range(3), repeat=3))) + 0.5) / 3
    cells = cells_of(points, np.zeros(27), as_box(None), periodic)
    for name in NAMES:
        assert np.abs(cells.jacobian(name).data).max() < 100
    # The middle cube's six faces, of area 1/9, move out by dw / (2/3).
    assert cells.jacobian("volume")[13, 4 * 13 + 3] == pytest.approx(1.0)
