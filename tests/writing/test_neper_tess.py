"""The file is tested against its cells everywhere, and through Neper where that is installed."""

import shutil

import numpy as np
import pytest
from awkward_cells import CASES, random_cells
from solver_runs import need_gmsh, run

import gltkit as glt

needs_neper = pytest.mark.skipif(not shutil.which("neper"), reason="neper is not installed")


def words_after(text, *titles):
    for title in titles:
        text = text.partition(f"\n{title}\n")[2]
    return iter(text.partition("*")[0].split())


def take(words, n, kind=float):
    return np.array([next(words) for _ in range(n)], kind)


def counted(words):
    return take(words, int(next(words)), int)


def table(words, width, kind=float):
    return take(words, int(next(words)) * width, kind).reshape(-1, width)


@pytest.mark.parametrize("case", CASES)
def test_the_file_describes_the_cells(case, tmp_path):
    tess = CASES[case]()
    text = glt.export(tess, tmp_path / "a.tess")[0].read_text()
    low, sides = tess.box.values[:, 0], np.ptp(tess.box.values, axis=1)
    vertices = table(words_after(text, "**vertex"), 5)[:, 1:4]
    edges = table(words_after(text, "**edge"), 4, int)[:, 1:3] - 1
    words, faces, cones, slack = words_after(text, "**face"), [], [], 1e-8 * sides.max()
    for number in range(1, int(next(words)) + 1):
        assert int(next(words)) == number
        loop, signed, plane = counted(words) - 1, counted(words), take(words, 9)[:4]
        runs = [edges[abs(edge) - 1][:: np.sign(edge)] for edge in signed]
        np.testing.assert_array_equal(runs, np.column_stack([loop, np.roll(loop, -1)]))
        np.testing.assert_allclose(vertices[loop] @ plane[1:], plane[0], atol=slack)
        corners = vertices[loop] - low
        area = np.cross(corners, np.roll(corners, -1, axis=0)).sum(axis=0) @ plane[1:] / 2
        assert area > 0
        faces.append(vertices[loop])
        cones.append(area * (corners[0] @ plane[1:]) / 3)
    words = words_after(text, "**polyhedron")
    cells = [counted(words) for _ in range(int(next(words))) if next(words)]
    volumes = [np.sign(cell) @ np.take(cones, abs(cell) - 1) for cell in cells]
    np.testing.assert_allclose(volumes, tess.volume, rtol=1e-6)

    uses = np.bincount(abs(np.concatenate(cells)) - 1)
    if not tess.periodic:
        words = words_after(text, "**domain", "*face")
        for side in range(int(next(words))):
            next(words), counted(words), counted(words), take(words, 7, str)
            for face in counted(words) - 1:
                np.testing.assert_allclose(faces[face][:, side // 2], tess.box.values.flat[side])
                uses[face] += 1
    else:
        for title, parts in [("*vertex", vertices), ("*edge", vertices[edges]), ("*face", faces)]:
            width = 5 + (title != "*vertex")
            for copy, original, *shift in table(
                words_after(text, "**periodicity", title), width, int
            ):
                assert original < copy
                one, other = parts[copy - 1], parts[original - 1] + shift[:3] * sides
                if title == "*face":
                    one, other = one.mean(axis=0), other.mean(axis=0)
                    uses[[copy - 1, original - 1]] += 1
                np.testing.assert_allclose(one, other, rtol=0, atol=slack)
    assert set(uses) == {2}


@needs_neper
@pytest.mark.parametrize("case", [case for case in CASES if case != "microns far out"])
def test_neper_reads_cells_phases_and_orientations(case, tmp_path):
    tess = CASES[case]()
    tess = tess.assign(phase=("cell", np.where(tess.cell % 2, "b", "a")))
    tess = glt.assign_orientations(tess, symmetry="hexagonal", seed=1)
    glt.export(tess, tmp_path / "a.tess")
    run(
        ["neper", "-T", "-loadtess", "a.tess", "-statcell", "vol,group,quaternion", "-o", "b"],
        tmp_path,
    )
    read = np.loadtxt(tmp_path / "b.stcell", ndmin=2)
    np.testing.assert_allclose(read[:, 0], tess.volume, atol=1e-8)
    np.testing.assert_array_equal(read[:, 1] - 1, np.unique(tess.phase, return_inverse=True)[1])
    np.testing.assert_allclose(read[:, 2:], tess.orientation, atol=1e-9)


@needs_neper
@pytest.mark.slow
@pytest.mark.parametrize("periodic", [True, False], ids=["periodic", "walls"])
def test_neper_meshes_the_cells(periodic, tmp_path):
    need_gmsh()
    tess = random_cells(2, periodic)
    glt.export(tess, tmp_path / "a.tess")
    quick = ["-rcl", "2", "-mesh2dalgo", "mead", "-mesh3dalgo", "netg:gmsh"]
    run(["neper", "-M", "a.tess", "-order", "2", "-statelset", "vol", *quick], tmp_path)
    np.testing.assert_allclose(np.loadtxt(tmp_path / "a.stelset"), tess.volume, atol=1e-9)


@needs_neper
@pytest.mark.parametrize("case", ["periodic", "walls", "seeds beyond the walls"])
def test_neper_builds_the_same_cells_from_the_seeds(case, tmp_path):
    tess = CASES[case]()
    script = glt.export(tess, tmp_path / "a.neper")[2]
    run(["sh", "-c", script.read_text().strip() + " -statcell vol"], tmp_path)
    np.testing.assert_allclose(np.loadtxt(tmp_path / "a.stcell"), tess.volume, atol=1e-9)
