"""Meshes are read back by meshio, and compared with the cells that they were made from."""

import itertools
import sys

import numpy as np
import pytest
from awkward_cells import CASES, CUBIC, FCC, near_lattice
from scipy.spatial import KDTree
from solver_runs import need_gmsh

import gltkit as glt
from gltkit.writing import tetrahedra
from gltkit.writing.gmsh_process import quality

pytestmark = pytest.mark.filterwarnings("ignore:.*nearly flat")


def check_mesh(tess, path, **options):
    need_gmsh()
    mesh = pytest.importorskip("meshio").read(*glt.export(tess, path, **options), "gmsh")
    tets, tags = mesh.cells[-1].data, mesh.cell_data["gmsh:physical"]
    triangles = mesh.cells[0].data if len(mesh.cells) > 1 else np.empty((0, 3), int)
    low, high = tess.box.values.T
    points = (mesh.points - low) / (high - low)
    volumes = np.linalg.det(points[tets[:, 1:4]] - points[tets[:, :1]]) / 6
    assert volumes.min() > 0
    shares = (tess.volume / tess.volume.sum()).values
    np.testing.assert_allclose(np.bincount(tags[-1] - 1, volumes), shares, atol=1e-6)
    assert len(np.unique(tets)) == len(points)
    assert not KDTree(points).query_pairs(1e-10)
    for middle, ends in enumerate([(0, 1), (1, 2), (2, 0), (0, 3), (1, 3), (2, 3)], 4):
        if tets.shape[1] == 10:
            halfway = points[tets[:, ends]].mean(axis=1)
            np.testing.assert_allclose(points[tets[:, middle]], halfway, atol=1e-9)

    # A face of only one tetrahedron lies on a wall, or has a twin some boxes away.
    faces = np.sort(tets[:, list(itertools.combinations(range(4), 3))].reshape(-1, 3))
    faces, counts = np.unique(faces, axis=0, return_counts=True)
    assert counts.max() <= 2
    middles = points[faces[counts == 1]].mean(axis=1)
    if tess.periodic:
        wrapped = (middles + 10.123) % 1
        assert set(KDTree(wrapped).query_ball_point(wrapped, 1e-10, return_length=True)) == {2}
    else:
        assert (np.abs(np.abs(middles - 0.5).max(axis=1) - 0.5) < 1e-10).all()

    a, b, c = mesh.points[triangles[:, :3]].transpose(1, 0, 2)
    areas, slack = (
        np.linalg.norm(np.cross(b - a, c - a), axis=1) / 2,
        1e-5 * (high - low).max() ** 2,
    )
    pairs = np.sort(tess.pair_cells.values)
    for one, other in np.unique(pairs[pairs[:, 0] != pairs[:, 1]], axis=0).tolist():
        tag, _ = mesh.field_data.get(f"boundary_{one}_{other}".replace("-", "m"), (0, 0))
        expected = tess.face_area.values[(pairs == (one, other)).all(axis=1)].sum()
        assert areas[tags[0] == tag].sum() == pytest.approx(expected, abs=slack)
    return mesh


@pytest.mark.slow
@pytest.mark.parametrize("case", CASES)
def test_mesh_fills_the_cells_and_conforms(case, tmp_path):
    check_mesh(CASES[case](), tmp_path / "a.msh", element_order=1 if case == "thin box" else None)


@pytest.mark.slow
@pytest.mark.parametrize("element_size", [0.12, 50.0])
def test_elements_have_the_size_asked_for(element_size, tmp_path):
    tess = near_lattice(CUBIC, 0, periodic=False)
    mesh = check_mesh(tess, tmp_path / "a.msh", element_size=element_size, element_order=1)
    corners = mesh.points[mesh.cells[-1].data]
    edges = np.linalg.norm(corners - np.roll(corners, 1, axis=1), axis=2)
    assert 0.7 < edges.mean() / min(element_size, 0.5) < 1.4
    assert quality(corners).min() > 0.15
    on_x1 = mesh.cells[0].data[mesh.cell_data["gmsh:physical"][0] == mesh.field_data["x1"][0]]
    assert set(mesh.points[on_x1, 0].ravel()) == {1.0}


@pytest.mark.slow
def test_gmsh_reads_the_file_and_agrees_on_quality(tmp_path):
    gmsh, tess = need_gmsh(), glt.assign_orientations(CASES["walls"](), seed=1)
    gmsh.initialize(interruptible=False)
    try:
        gmsh.option.setNumber("General.Terminal", 0)
        gmsh.model.add("the user's own")
        mesh = check_mesh(tess.assign(phase="$EndComments\n"), tmp_path / "a.msh")
        assert gmsh.model.getCurrent() == "the user's own"
        gmsh.open(str(tmp_path / "a.msh"))
        assert gmsh.model.getPhysicalName(3, 1) == f"grain_{tess.cell[0].item()}".replace("-", "m")
        tags = np.sort(gmsh.model.mesh.getElementsByType(11)[0])
        theirs, straight = (
            gmsh.model.mesh.getElementQualities(tags, k) for k in ("gamma", "minSJ")
        )
    finally:
        gmsh.finalize()
    np.testing.assert_allclose(quality(mesh.points[mesh.cells[-1].data[:, :4]]), theirs, rtol=1e-6)
    np.testing.assert_allclose(straight, 1, rtol=1e-6)


@pytest.mark.slow
@pytest.mark.filterwarnings("error:.*nearly flat")
def test_short_edges_are_reported_and_regularize_mends_them(tmp_path):
    need_gmsh()
    tess = near_lattice(FCC, 1e-3)
    with pytest.warns(UserWarning, match="nearly flat.*regularize"):
        glt.export(tess, tmp_path / "a.msh", element_order=1)
    glt.export(glt.regularize(tess, quiet=True), tmp_path / "a.msh", element_order=1)


@pytest.mark.slow
def test_batches_fit_together_and_a_failed_task_gives_way_to_the_next(tmp_path, monkeypatch):
    whole = tetrahedra._gmsh

    def in_parts(tasks, items, batch):
        return whole(["no such task", tasks[-1]], items, len(items) // 2 + 1)

    monkeypatch.setattr(tetrahedra, "_gmsh", in_parts)
    check_mesh(CASES["fcc"](), tmp_path / "a.msh", element_order=1)


def test_slivers_that_no_mesher_resolves_are_refused(tmp_path):
    with pytest.raises(ValueError, match=r"too small to be meshed\. Call regularize"):
        glt.export(near_lattice(CUBIC, 1e-9), tmp_path / "a.tess")


def test_without_gmsh_the_error_says_what_to_do(tmp_path, monkeypatch):
    monkeypatch.setitem(sys.modules, "gmsh", None)
    with pytest.raises(ImportError, match="pip install gmsh"):
        glt.export(CASES["walls"](), tmp_path / "a.msh")


def test_a_crash_of_gmsh_is_an_error_here(tmp_path, monkeypatch):
    need_gmsh()
    crashing = tmp_path / "crash.py"
    crashing.write_text("import os; os._exit(139)")
    monkeypatch.setattr(tetrahedra.gmsh_process, "__file__", str(crashing))
    with pytest.raises(RuntimeError, match=r"Gmsh failed \(exit status 139\)"):
        glt.export(CASES["walls"](), tmp_path / "a.msh")
    assert list(tmp_path.iterdir()) == [crashing]
