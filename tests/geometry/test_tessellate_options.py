"""A box that was not given, generators beyond a wall, faces too small to count, and thin boxes."""

import sys

import numpy as np
import pytest
import xarray as xr
from scipy.optimize import linprog
from scipy.spatial import ConvexHull, HalfspaceIntersection

import gltkit as glt

pytestmark = pytest.mark.filterwarnings("error")
POINTS = np.random.default_rng(0).random((200, 3))
RADII = 0.05 * np.random.default_rng(1).random(200)


@pytest.mark.parametrize("periodic", [True, False])
def test_points_far_outside_a_box_that_was_not_given(periodic):
    with pytest.warns(UserWarning, match="no box was given"):
        glt.tessellate(5 * POINTS, periodic=periodic)
    glt.tessellate(5 * POINTS, box=(1.0, 1.0, 1.0), periodic=periodic)
    glt.tessellate(POINTS + 0.3, periodic=periodic)


def volumes_by_qhull(points, radii, box):
    """Each cell as the intersection of all its half-spaces."""
    lifted, volumes = (points**2).sum(axis=1) - radii**2, np.zeros(len(points))
    walls = np.column_stack([np.r_[-np.eye(3), np.eye(3)], np.r_[box[:, 0], -box[:, 1]]])
    for i in range(len(points)):
        planes = np.column_stack([2 * (points - points[i]), lifted[i] - lifted])
        planes = np.r_[np.delete(planes, i, axis=0), walls]
        ball = np.column_stack([planes[:, :3], np.linalg.norm(planes[:, :3], axis=1)])
        inner = linprog([0, 0, 0, -1], ball, -planes[:, 3], bounds=(None, None)).x
        if inner[3] > 1e-9:
            volumes[i] = ConvexHull(HalfspaceIntersection(planes, inner[:3]).intersections).volume
    return volumes


@pytest.mark.parametrize(("n", "spread"), [(2, 3), (12, 9), (40, 1), (150, 0.2)])
def test_generators_beyond_the_walls_keep_their_cells(n, spread):
    rng, box = np.random.default_rng(n), np.array([(-1, 0), (2, 4), (0, 0.5)], float)
    points = rng.uniform(box[:, 0] - spread, box[:, 1] + spread, (n, 3))
    # Radii with which even the far ones reach the box
    radii = np.linalg.norm(points - np.clip(points, *box.T), axis=1) + 0.01 * rng.random(n)
    tess = glt.tessellate(points, radii, box=box, periodic=False)
    assert np.array_equal(tess.position, points[tess.cell])
    assert ((tess.position < box[:, 0]) | (tess.position > box[:, 1])).any("axis").sum() >= 2
    volumes = tess.volume.reindex(cell=range(n), fill_value=0).values
    assert volumes == pytest.approx(volumes_by_qhull(points, radii, box), abs=1e-9)
    assert glt.cross_check(tess).agrees
    for shapes in (glt.polyhedra(tess), glt.polyhedra(tess, within=box)):
        pieces = shapes.vertex_position.groupby(shapes.vertex_piece)
        assert [ConvexHull(p.values).volume for _, p in pieces] == pytest.approx(tess.volume.values)


def test_a_seed_beyond_a_wall():
    points = [[-0.1, 0.5, 0.5], [0.7, 0.5, 0.5]]
    tess = glt.tessellate(points, [0.6, 0.2], box=(1, 1, 1), periodic=False)
    assert tess.volume.values == pytest.approx([0.5, 0.5])  # 0.3 + (0.36 - 0.04) / 1.6


@pytest.mark.parametrize("periodic", [True, False])
def test_small_faces_make_no_pair_and_do_not_count(periodic):
    least, whole = 2e-3, glt.tessellate(POINTS, RADII, periodic=periodic)
    tess = glt.tessellate(POINTS, RADII, periodic=periodic, min_face_area=least)
    expected = whole.sel(pair=whole.face_area >= least)
    xr.testing.assert_equal(tess.drop_vars("n_faces"), expected.drop_vars("n_faces"))
    assert tess.attrs == whole.attrs | {"min_face_area": least}
    assert "min_face_area" not in whole.attrs

    shapes = glt.polyhedra(tess)
    corners = shapes.vertex_position.values[shapes.corner_vertex]
    faces = np.split(corners, np.cumsum(shapes.face_size.values)[:-1])
    areas = [np.linalg.norm(np.cross(f, np.roll(f, 1, axis=0)).sum(axis=0)) / 2 for f in faces]
    large = np.array(areas) >= least
    assert periodic or (shapes.face_on_boundary.values & ~large).any()
    assert np.array_equal(tess.n_faces, np.bincount(shapes.face_piece, large))
    assert glt.cross_check(tess).agrees


@pytest.mark.parametrize("periodic", [True, False])
def test_a_jittered_cubic_lattice_has_six_faces_that_can_be_seen(periodic):
    points = (np.indices((4, 4, 4)).reshape(3, -1).T + 0.5) / 4 + 1e-12 * (POINTS[:64] - 0.5)
    assert glt.tessellate(points, periodic=periodic).n_faces.max() > 6
    assert set(glt.tessellate(points, periodic=periodic, min_face_area=1e-9).n_faces.values) == {6}


@pytest.mark.parametrize("least", [-1, np.nan, "small"])
def test_a_bad_least_area(least):
    with pytest.raises(ValueError, match="min_face_area"):
        glt.tessellate(POINTS, min_face_area=least)


@pytest.mark.parametrize("box", [(1, 1, 1e-6), (1, 1e-6, 1e-6)])
@pytest.mark.parametrize("periodic", [True, False])
def test_a_sheet_and_a_needle(box, periodic):
    tess = glt.tessellate(POINTS * box, box=box, periodic=periodic)
    assert tess.volume.sum() == pytest.approx(np.prod(box), rel=1e-9, abs=0)
    assert glt.cross_check(tess).volume_error < 1e-6


def test_cross_check_says_what_to_install(monkeypatch):
    monkeypatch.setitem(sys.modules, "pyvoro", None)
    with pytest.raises(ImportError, match="pip install pyvoro-rimoli"):
        glt.cross_check(glt.tessellate(POINTS))
