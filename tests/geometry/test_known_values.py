"""Tessellations against theory, Voro++ and Qhull."""

import itertools
from pathlib import Path

import numpy as np
import pytest
import pyvoro2
from engine_checks import MOTIFS, lattice
from scipy.optimize import linprog
from scipy.spatial import ConvexHull, HalfspaceIntersection

import gltkit as glt

SPECIMEN = Path(__file__).resolve().parents[3] / "shared/data/specimen_generators.txt"
either_boundary = pytest.mark.parametrize("periodic", [True, False], ids=["periodic", "walls"])


def scatter(n, box=(1, 1, 1), seed=0, spread=0.8):
    """Uniform points, with radii up to `spread` spacings."""
    rng = np.random.default_rng(seed)
    return rng.random((n, 3)) * box, spread * (np.prod(box) / n) ** (1 / 3) * rng.random(n)


def specimen(periodic):
    if not SPECIMEN.exists():
        pytest.skip("The specimen's generators are not distributed with gltkit.")
    table, box = np.loadtxt(SPECIMEN), [(30, 70), (30, 70), (0, 85)]
    return glt.tessellate(table[:, 1:4], table[:, 4], box=box, periodic=periodic)


def test_the_periodic_specimen():
    tess = specimen(periodic=True)
    assert (tess.sizes["cell"], tess.sizes["pair"]) == (1966, 14_727)
    measured = [tess.n_faces.mean(), tess.n_faces.std(ddof=1), tess.volume.std(ddof=1)]
    np.testing.assert_allclose(measured, [14.9817, 4.9226, 58.8905], rtol=0, atol=5e-5)
    assert tess.sphericity.mean().item() == pytest.approx(0.78229, abs=5e-6)
    assert np.median(tess.nvr) == pytest.approx(1.10, abs=0.005)
    assert tess.nvr.mean().item() == pytest.approx(15.8, abs=0.05)


def test_the_specimen_between_walls():
    tess = specimen(periodic=False)
    assert (tess.sizes["cell"], tess.sizes["pair"]) == (1965, 12_943)
    assert tess.n_faces.mean().item() == pytest.approx(13.6468, abs=5e-5)


def test_poisson_voronoi_moments():
    """Meijering (1953) and Gilbert (1962), for unit intensity."""
    rng, n, rows = np.random.default_rng(0), 3000, []
    for _ in range(16):
        side = n ** (1 / 3)
        tess = glt.tessellate(side * rng.random((n, 3)), box=[side] * 3, threads=1)
        rows.append([tess.n_faces.mean(), tess.volume.var(), tess.surface_area.mean()])
    mean, error = np.mean(rows, axis=0), np.std(rows, axis=0, ddof=1) / 4
    theory = np.array([48 * np.pi**2 / 35 + 2, 0.179, 5.821])
    assert (np.abs(mean - theory) < 4 * error).all()
    assert (np.abs(mean - 1.05 * theory) > 4 * error).all()


@either_boundary
@pytest.mark.parametrize("box", [(1, 1, 1), (1, 2, 0.1), (20, 0.5, 0.5), (1e-9, 2e-9, 1e-9)])
@pytest.mark.parametrize("n", [1, 2, 3, 4, 5, 120])
def test_voro_agrees(n, box, periodic):
    check = glt.cross_check(glt.tessellate(*scatter(n, box, seed=n), box=box, periodic=periodic))
    assert check.agrees, check


@either_boundary
@pytest.mark.parametrize("repeats", [1, 3])
@pytest.mark.parametrize("kind", MOTIFS)
def test_voro_agrees_on_lattices(kind, repeats, periodic):
    check = glt.cross_check(glt.tessellate(lattice(kind, repeats), periodic=periodic))
    assert check.agrees, check


@either_boundary
def test_voro_agrees_on_clusters(periodic):
    rng = np.random.default_rng(0)
    points = (
        0.2 + 0.6 * rng.random((3, 1, 3)) + [[[1e-3]], [[1e-2]], [[0.1]]] * rng.random((3, 60, 3))
    )
    check = glt.cross_check(glt.tessellate(points.reshape(-1, 3), periodic=periodic))
    assert check.agrees, check


@pytest.mark.parametrize("name", ["volume", "surface_area", "pair_cells", "radius"])
def test_the_cross_check_notices_a_wrong_value(name):
    tess = glt.tessellate(*scatter(60, spread=0.3))
    values = tess[name].values
    if name == "pair_cells":
        values[0, 1] = values[0, 0]
    else:
        values[values.argmax()] *= 1.0001
    check = glt.cross_check(tess)
    assert not check.agrees
    assert "DISAGREES" in repr(check)


def test_the_cross_check_notices_a_cell_that_should_be_empty():
    tess = glt.tessellate(*scatter(60, spread=0.3))
    tess["radius"].values[0] = 0.6
    assert not glt.cross_check(tess).agrees


def test_the_cross_check_refuses_what_is_no_whole_tessellation():
    tess = glt.tessellate(*scatter(20))
    with pytest.raises(ValueError, match="not a selection"):
        glt.cross_check(tess.isel(cell=slice(5)))
    with pytest.raises(ValueError, match="must be a tessellation"):
        glt.cross_check(tess["position"].values)


@either_boundary
@pytest.mark.parametrize(("spread", "giant"), [(1.5, 0), (4, 0), (0.5, 0.45)])
def test_the_same_cells_are_empty_as_in_voro(spread, giant, periodic):
    points, radii = scatter(800, spread=spread)
    radii[0] += giant
    domain = pyvoro2.OrthorhombicCell(((0, 1),) * 3, periodic=(periodic,) * 3)
    theirs = pyvoro2.compute(points, domain=domain, mode="power", radii=radii).cell_measures
    tess = glt.tessellate(points, radii, periodic=periodic)
    assert tess.sizes["empty_generator"] > 50
    np.testing.assert_array_equal(tess["empty_generator"], np.flatnonzero(theirs == 0))
    np.testing.assert_allclose(tess["volume"], theirs[theirs > 0], atol=1e-12)


def by_qhull(points, radii, row, box, periodic):
    """One cell as the intersection of all half-spaces: its vertices, hull and bounding planes."""
    shifts = np.array(list(itertools.product([-1, 0, 1] if periodic else [0], repeat=3))) * box
    others, own = (points[:, None] + shifts).reshape(-1, 3), points[row]
    lifts = (others**2).sum(axis=1) - np.repeat(radii**2, len(shifts))
    planes = np.c_[2 * (others - own), own @ own - radii[row] ** 2 - lifts]
    planes = planes[planes[:, :3].any(axis=1)]
    if not periodic:
        planes = np.r_[planes, np.c_[-np.eye(3), np.zeros(3)], np.c_[np.eye(3), -box]]
    planes /= np.linalg.norm(planes[:, :3], axis=1, keepdims=True)
    deepest = linprog(
        [0, 0, 0, -1],
        np.c_[planes[:, :3], np.ones(len(planes))],
        -planes[:, 3],
        bounds=(None, None),
    )
    cell = HalfspaceIntersection(planes, deepest.x[:3])
    return cell.intersections, ConvexHull(cell.intersections), planes[np.unique(cell.dual_facets)]


@either_boundary
def test_every_characteristic_of_a_cell_by_brute_force(periodic):
    box = np.array([1, 1.5, 0.8])
    points, radii = scatter(40, box)
    tess = glt.tessellate(points, radii, box=box, periodic=periodic)
    shapes, lengths = glt.polyhedra(tess), []
    for piece, row in enumerate(tess["cell"].values):
        vertices, hull, planes = by_qhull(points, radii, row, box, periodic)
        triangles, apex = vertices[hull.simplices], vertices.mean(axis=0)
        cones = np.abs(np.linalg.det(triangles - apex))
        barycenter = cones @ (triangles.sum(axis=1) + apex) / (4 * cones.sum())
        heights = -(planes[:, :3] @ barycenter + planes[:, 3])
        on = (np.abs(vertices @ planes[:, :3].T + planes[:, 3]) < 1e-10).astype(int)
        first, second = np.nonzero(np.triu(on @ on.T >= 2, 1))
        lengths += np.linalg.norm(vertices[first] - vertices[second], axis=1).tolist()
        expected = {
            "volume": hull.volume,
            "surface_area": hull.area,
            "barycenter": barycenter,
            "h_min": heights.min(),
            "h_max": heights.max(),
            "n_faces": len(planes),
            "n_edges": len(first),
            "n_vertices": len(vertices),
        }
        for name, value in expected.items():
            np.testing.assert_allclose(tess[name].values[piece], value, atol=1e-10, err_msg=name)
        ours = shapes["vertex_position"].values[shapes["vertex_piece"].values == piece]
        np.testing.assert_allclose(np.sort(ours, axis=0), np.sort(vertices, axis=0), atol=1e-10)
    lengths = np.sort(lengths)  # Each cell around an edge has listed it.
    distinct = lengths[np.diff(lengths, prepend=-1) > 1e-11]
    ours = np.sort(glt.values_of(tess, "edge_length"))
    if periodic:
        np.testing.assert_allclose(ours, lengths[::3], atol=1e-10)
    else:
        np.testing.assert_allclose(ours, distinct, atol=1e-10)


def test_the_characteristics_of_a_pair():
    tess = glt.tessellate([[0.1, 1, 1], [0.3, 1, 1]], box=(1, 2, 3), periodic=False)
    measured = [tess[name].item() for name in ("face_area", "volume_difference", "nvr")]
    assert measured == pytest.approx([6, 4.8 - 1.2, np.sqrt(4.8 / 1.2 - 1)])
