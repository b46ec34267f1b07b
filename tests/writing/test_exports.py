import base64
import hashlib
import itertools
import shlex
import shutil
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from awkward_cells import CASES

import gltkit as glt
from gltkit._atomic import atomic_path

BOX = np.array([[30.0, 70.0], [-10.0, 10.0], [0.0, 30.0]])
SIDES = BOX[:, 1] - BOX[:, 0]
GRID = (37, 22, 29)
pytestmark = pytest.mark.filterwarnings("ignore:.*(get no voxel|separate pieces|as periodic)")


@pytest.fixture(scope="module", params=[True, False], ids=["periodic", "walls"])
def tess(request):
    rng = np.random.default_rng(5)
    points, radii = rng.uniform(*BOX.T, (70, 3)), rng.uniform(0, 7, 70)
    ids = rng.permutation(70) * 2
    tess = glt.tessellate(points, radii, box=BOX, periodic=request.param, ids=ids, unit="µm")
    assert tess.sizes["empty_generator"] > 0
    return tess


@pytest.mark.parametrize("clip", [False, True])
def test_vtu_in_meshio(tess, tmp_path, clip):
    mesh = pytest.importorskip("meshio").read(*glt.export(tess, tmp_path / "a.vtu", clip=clip))
    # Signed volumes are right only if all normals point outwards.
    volumes = [
        sum(
            np.linalg.det(mesh.points[[face[0], a, b]]) / 6
            for face in cell
            for a, b in itertools.pairwise(face[1:])
        )
        for block in mesh.cells
        for cell in block.data
    ]
    ids = np.concatenate(mesh.cell_data["cell"])
    summed = pd.Series(volumes).groupby(ids).sum()[tess.cell.values]
    np.testing.assert_allclose(summed, tess.volume, rtol=1e-6)
    np.testing.assert_array_equal(np.concatenate(mesh.cell_data["h_min"]), tess.h_min.sel(cell=ids))
    if clip:
        np.testing.assert_allclose([mesh.points.min(0), mesh.points.max(0)], BOX.T, atol=1e-9)


def test_vtu_in_vtk(tess, tmp_path):
    name = 'φ <a> & "b"'
    path = glt.export(tess.assign({name: tess.volume > 300}), tmp_path / "a.vtu")[0]
    mesh = pytest.importorskip("pyvista").read(path)
    assert set(mesh.celltypes) == {42}
    cells = tess.sel(cell=np.array(mesh["cell"]))
    assert [cell.n_faces for cell in mesh.cell] == cells.n_faces.values.tolist()
    np.testing.assert_allclose(mesh.compute_cell_sizes()["Volume"], cells.volume, rtol=1e-3)
    np.testing.assert_array_equal(mesh["barycenter"], cells.barycenter)
    np.testing.assert_array_equal(mesh[name], cells.volume > 300)


def test_vti_against_damask(tess, tmp_path):
    damask = pytest.importorskip("damask")
    loaded = damask.GeomGrid.load(*glt.export(tess, tmp_path / "a.vti", resolution=GRID))
    seeds, weights = tess.position.values - BOX[:, 0], tess.radius.values**2
    expected = damask.GeomGrid.from_Laguerre_tessellation(
        GRID, SIDES, seeds, weights, periodic=bool(tess.periodic)
    )
    np.testing.assert_array_equal(loaded.material, expected.material)
    np.testing.assert_allclose(loaded.size, SIDES * 1e-6)
    np.testing.assert_allclose(loaded.origin, BOX[:, 0] * 1e-6, atol=1e-18)


def test_vti_is_laid_out_for_the_solver(tess, tmp_path):
    lines = glt.export(tess, tmp_path / "a.vti", resolution=GRID)[0].read_text().splitlines()
    at = lines.index('<DataArray type="Int32" Name="material" format="binary">')
    data = base64.b64decode(lines.pop(at + 1), validate=True)
    assert int.from_bytes(data[:8], "little") == len(data) - 8 == 4 * np.prod(GRID)
    assert all(line.count("<") == 1 for line in lines)
    material = np.frombuffer(data[8:], "<i4")
    np.testing.assert_array_equal(tess.cell[material], glt.voxelize(tess, GRID).values.ravel())


@pytest.mark.parametrize("shift", [0, -50, 70_000, 2**40])
@pytest.mark.parametrize("grid", [GRID, (3, 4, 3), (9, 8, 1), (1, 8, 9)])
def test_tiff(tess, tmp_path, shift, grid):
    tifffile = pytest.importorskip("tifffile")
    tess = tess.assign_coords(cell=tess.cell + shift)
    (path,) = glt.export(tess, tmp_path / "a.TIFF", resolution=grid)
    expected = glt.voxelize(tess, grid)
    np.testing.assert_array_equal(tifffile.imread(path).squeeze(), expected.squeeze())
    grains = glt.read_labels(path)
    assert grains.unit == "µm"
    np.testing.assert_allclose(grains.volume, glt.read_labels(expected).volume)
    assert grains.volume.sum().item() == pytest.approx(SIDES.prod())


@pytest.mark.skipif(not shutil.which("voro++"), reason="the program voro++ is not installed")
def test_list_in_voro(tess, tmp_path):
    (path,) = glt.export(tess, tmp_path / "a.txt")
    options = ["-r", *["-p"] * tess.periodic, "-c", "%i %v %s"]
    subprocess.run(["voro++", *options, *map(str, BOX.ravel()), path], check=True)
    ids, volumes, n_faces = np.loadtxt(f"{path}.vol").T
    assert sorted(ids) == sorted(tess.cell.values)
    np.testing.assert_allclose(volumes, tess.volume.sel(cell=ids), rtol=1e-5)
    np.testing.assert_array_equal(n_faces, tess.n_faces.sel(cell=ids))


def test_neper_files(tess, tmp_path):
    seeds, weights, script = glt.export(tess, tmp_path / "s.neper")
    words = shlex.split(script.read_text())
    assert dict(zip(words[2::2], words[3::2], strict=True)) == {
        "-n": str(tess.sizes["cell"]),
        "-domain": "cube(40.0,20.0,30.0)",
        "-morpho": "voronoi",
        "-morphooptiini": f"coo:file({seeds.name}),weight:file({weights.name})",
        "-o": "s",
    } | ({"-periodicity": "all"} if tess.periodic else {})
    again = glt.tessellate(
        np.loadtxt(seeds), np.loadtxt(weights), box=SIDES, periodic=tess.periodic
    )
    np.testing.assert_allclose(again.volume, tess.volume, rtol=1e-8)
    np.testing.assert_allclose(again.position, tess.position - BOX[:, 0])


def test_names_stay_text_in_csv(tmp_path):
    tess = glt.read_generators(b'name,x,y,z\n=1+1,0.2,0.5,0.5\n"a, ""b""",0.7,0.5,0.5')
    table = pd.read_csv(*glt.export(tess, tmp_path / "a.csv"))
    assert table["name"].tolist() == ["'=1+1", 'a, "b"']


@pytest.mark.parametrize(
    ("name", "options", "message"),
    [
        ("a.stl", {}, "format must be given"),
        ("a.vtu", {"format": "stl"}, "format must be one of"),
        ("a.vtu", {"resolution": 8}, "resolution"),
        ("a.vti", {"resolution": 0}, "resolution"),
        ("a.csv", {"clip": True}, "clip"),
        ("a.csv", {"stiffness": {}}, r"stiffness is for \.vti, \.inp, \.msh"),
        ("a.inp", {}, "either resolution or voxel_size"),
        ("a.inp", {"resolution": 4, "element_size": 1}, "not both"),
        ("a.inp", {"resolution": 4, "element_order": 2}, "element_order is for tetrahedra"),
        ("a.inp", {"resolution": 1000}, "exceeds the limit"),
        ("a.inp", {"element_size": 1e-3}, "exceed the limit"),
        ("a.msh", {"element_size": 0}, "element_size must be greater"),
        ("a.msh", {"element_order": 3}, "element_order must be"),
        ("a.tif", {"connected": "yes"}, "connected must be"),
        ("absent/a.csv", {}, "does not exist"),
        ("a b.neper", {}, "use letters"),
    ],
)
def test_refusals_write_nothing(tess, tmp_path, name, options, message):
    with pytest.raises(ValueError, match=message):
        glt.export(tess, tmp_path / name, **options)
    assert not list(tmp_path.iterdir())


def test_a_run_is_no_tessellation(tmp_path):
    with pytest.raises(ValueError, match="final_state"):
        glt.export(xr.DataTree(), tmp_path / "a.vtu")


def test_coarse_grid_warns(tess, tmp_path):
    with pytest.warns(UserWarning, match="get no voxel"):
        glt.export(tess, tmp_path / "a.vti", resolution=2)


def test_interrupted_write_keeps_the_old_file(tmp_path):
    path = tmp_path / "a.txt"
    path.write_text("old")
    with pytest.raises(KeyboardInterrupt), atomic_path(path) as scratch:
        scratch.write_text("ne")
        raise KeyboardInterrupt
    assert [file.read_text() for file in tmp_path.iterdir()] == ["old"]


@pytest.mark.filterwarnings("error:DAMASK")
def test_damask_without_a_unit_warns_and_its_advice_works(tmp_path):
    tess = glt.tessellate([[1, 2, 2], [3, 2, 2]], box=(4, 4, 4))
    with pytest.warns(UserWarning, match="without a unit.*assign_attrs"):
        glt.export(tess, tmp_path / "a.vti", resolution=4)
    (path,) = glt.export(tess.assign_attrs(unit="µm"), tmp_path / "a.vti", resolution=4)
    assert 'Spacing="1e-06 1e-06 1e-06"' in path.read_text()


def test_an_unknown_ending_is_answered_with_each_program(tess, tmp_path):
    with pytest.raises(ValueError, match=r"\.vti \(damask\).*not 'a\.geom'"):
        glt.export(tess, tmp_path / "a.geom")


@pytest.mark.parametrize(
    ("ending", "digest"),
    [
        ("vtu", "0ca10e801f7d"),
        ("vti", "5e7ff625562b"),
        ("csv", "d690a3583e56"),
        ("txt", "da723f8915c2"),
        ("neper", "04e82b6d2323"),
    ],
)
def test_plain_cells_are_written_as_release_0_1_0_wrote_them(tmp_path, ending, digest):
    tess = glt.tessellate([[1, 1, 1], [3, 1, 1]], [1.5, 0.5], box=(4, 2, 2), unit="µm", ids=[7, 3])
    paths = glt.export(tess, tmp_path / f"a.{ending}", resolution=12 if ending == "vti" else None)
    assert sorted(paths) == sorted(tmp_path.iterdir())
    assert hashlib.sha256(b"".join(p.read_bytes() for p in paths)).hexdigest()[:12] == digest


def test_a_variable_does_not_overwrite_a_column(tess, tmp_path):
    own = {name: tess.volume + k for k, name in enumerate(["id", "z", "user_z", "barycenter_x"])}
    (path,) = glt.export(tess.assign(own).assign_attrs(unit=""), tmp_path / "a.csv")
    table = pd.read_csv(path, float_precision="round_trip")
    np.testing.assert_array_equal(table["id"], tess.cell)
    np.testing.assert_array_equal(table["z"], tess.position[:, 2])
    for name, values in own.items():
        np.testing.assert_array_equal(table[f"user_{name}"], values)
    again = glt.read_generators(path, box=BOX, periodic=tess.periodic)
    np.testing.assert_allclose(again.volume.sel(cell=tess.cell), tess.volume)


def test_phases_and_orientations_survive(tess, tmp_path):
    tess = tess.assign(phase=("cell", np.where(tess.cell % 4, "β <Ti>", "alpha")))
    tess = glt.assign_orientations(tess, symmetry={"alpha": "hexagonal", "β <Ti>": "cubic"}, seed=1)
    path = glt.export(tess, tmp_path / "a.csv")[0]
    table = pd.read_csv(path, float_precision="round_trip")
    np.testing.assert_array_equal(table.filter(like="orientation_"), tess.orientation)
    for name in "phase", "symmetry", "c_over_a":
        np.testing.assert_array_equal(table[name].tolist(), tess[name])

    (path,) = glt.export(tess, tmp_path / "a.vtu")
    mesh = pytest.importorskip("pyvista").read(path)
    cells = tess.sel(cell=np.array(mesh["cell"]))
    np.testing.assert_array_equal(mesh["orientation"], cells.orientation)
    for legend in mesh.field_data, pytest.importorskip("meshio").read(path).field_data:
        for name in "phase", "symmetry":
            assert [legend[f"{name}: {v}"][0] for v in cells[name].values] == mesh[name].tolist()


def test_shifted_generators_give_all_cells_and_scaled_ones_are_refused(tmp_path):
    rng = np.random.default_rng(0)
    tess = glt.tessellate(rng.random((60, 3)), 0.05 * rng.random(60))
    moved = tess.assign(position=tess.position + 0.25).transpose()
    np.testing.assert_array_equal(
        glt.voxelize(moved, 16), np.roll(glt.voxelize(tess, 16), 4, (0, 1, 2))
    )
    points = np.loadtxt(*glt.export(moved, tmp_path / "a.txt"))[:, 1:4]
    np.testing.assert_allclose(points, (tess.position + 0.25) % 1)
    for ending in "vtu", "vti", "inp", "msh", "tess", "tif", "csv", "txt", "neper":
        with pytest.raises(ValueError, match="call tessellate again"):
            glt.export(tess.assign(radius=2 * tess.radius), tmp_path / f"b.{ending}")


def test_voro_gets_the_cells_of_seeds_beyond_the_walls(tmp_path):
    tess = CASES["seeds beyond the walls"]()
    with pytest.warns(UserWarning, match="beyond the walls"):
        rows = np.loadtxt(*glt.export(tess, tmp_path / "a.txt"))
    points, box = rows[:, 1:4], tess.box.values
    assert ((points > box[:, 0]) & (points < box[:, 1])).all()
    again = glt.tessellate(points, rows[:, 4], box=box, periodic=False)
    np.testing.assert_allclose(again.volume, tess.volume)


@pytest.mark.skipif(sys.platform == "win32", reason="Windows has no limit on a file's size")
@pytest.mark.parametrize("ending", ["vtu", "vti", "inp", "tess", "tif", "csv", "txt"])
def test_a_failed_write_names_the_path_and_keeps_the_old_file(tess, tmp_path, ending):
    import resource

    path = tmp_path / f"a.{ending}"
    path.write_text("old")
    options = {"resolution": 32} if ending in ("vti", "inp", "tif") else {}
    glt.voxelize(tess, 2)  # So that no kernel is cached under the limit
    limits = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (1000, limits[1]))
    try:
        with pytest.raises(OSError) as failure:
            glt.export(glt.assign_orientations(tess, seed=1), path, **options)
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)
    assert str(path) in str(failure.value)
    assert [file.read_text() for file in tmp_path.iterdir()] == ["old"]
