from pathlib import Path

import numpy as np
import pytest

import gltkit as glt

SPECIMEN = Path(__file__).resolve().parents[3] / "shared/data/specimen_generators.txt"
POINTS = [[0.25, 0.5, 0.5], [0.75, 0.5, 0.5]]
LIST = "7 0.25 0.5 0.5 0.3\n8 0.75 0.5 0.5 0.2\n"


@pytest.mark.parametrize(
    ("text", "ids", "radii"),
    [
        (LIST, [7, 8], [0.3, 0.2]),
        ("2\n" + LIST, [7, 8], [0.3, 0.2]),
        ("Scan 3 of 12\n" + LIST, [7, 8], [0.3, 0.2]),
        ("Seeds x y z\n" + LIST, [7, 8], [0.3, 0.2]),
        ("# Periodic in x y z, unit cube\n" + LIST, [7, 8], [0.3, 0.2]),
        ("# id x y z r of the sample\n" + LIST, [7, 8], [0.3, 0.2]),
        (LIST.replace(".", ",").replace(" ", ";"), [7, 8], [0.3, 0.2]),
        ("7\t0.25 0.5  0.5\t0.3\n 8 0.75\t0.5 0.5 0.2", [7, 8], [0.3, 0.2]),
        ("0.25 0.5 0.5 0.3\n0.75 0.5 0.5 0.2", [0, 1], [0.3, 0.2]),
        ("7 0.25 0.5 0.5\n8 0.75 0.5 0.5", [7, 8], [0, 0]),
        ("0.25,0.5,0.5\n0.75,0.5,0.5", [0, 1], [0, 0]),
        ("R,Z,phase,Y,X\n0.3,0.5,a,0.5,0.25\n0.2,0.5,b,0.5,0.75", [0, 1], [0.3, 0.2]),
        ("Feature_ID Centroids_0 Centroids_1 Centroids_2 r\n" + LIST, [7, 8], [0.3, 0.2]),
        ("id x y z r (um)\n" + LIST, [7, 8], [0.3, 0.2]),
    ],
)
def test_lists(text, ids, radii):
    tess = glt.read_generators(text.encode())
    assert tess.cell.values.tolist() == ids
    assert tess.position.values.tolist() == POINTS
    assert tess.radius.values.tolist() == radii


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("0 0 0 0.1\n1 1 1 0.2", "line 1.*columns="),
        ("0.1 0.2 0.3 0.1 7\n0.5 0.2 0.3 0.1 8", "line 1.*columns="),
        ("id x y z weight\n" + LIST, "'weight'.*squared_radius"),
        ("id,x,y,z,radius (ft)\n" + LIST.replace(" ", ","), "radius .ft.*columns="),
        ("a b c d e\n" + LIST, "coordinates were not found"),
        ("6 0.1 0.1 0.1\n" + LIST, "line 1 has 4 values"),
        (LIST + "9 0.1 0.1", "line 3 has 3 values"),
        ("6 0.1 oops 0.1 0.1\n" + LIST, "line 1, column 2"),
        (LIST + "9 0.1 nan 0.1 0.1", "line 3, column 2"),
        (LIST + "9 0.1 0.1 0.1 -0.1", "line 3.*negative radius"),
        (LIST + "9 30.5 0.1 0.1 0.1", "line 3.*box="),
    ],
)
def test_refusals(text, message):
    with pytest.raises(ValueError, match=message):
        glt.read_generators(text.encode())


@pytest.mark.parametrize(
    ("columns", "radii"),
    [
        ({"squared_radius": 4}, np.sqrt([0.3, 0.2])),
        ({"diameter": 4}, [0.15, 0.1]),
        ({"radius": None}, [0, 0]),
        (["id", "x", "y", "z", None], [0, 0]),
    ],
)
@pytest.mark.parametrize("header", ["", "id x y z w\n"])
def test_columns(header, columns, radii):
    tess = glt.read_generators((header + LIST).encode(), columns=columns)
    np.testing.assert_allclose(tess.radius, radii)


def test_size_of_a_grain_is_a_first_guess():
    with pytest.warns(UserWarning, match="first guess"):
        tess = glt.read_generators(("id x y z EquivalentDiameters\n" + LIST).encode())
    assert tess.radius.values.tolist() == [0.15, 0.1]


def test_box_in_another_unit_warns():
    with pytest.warns(UserWarning, match="check box="):
        assert glt.read_generators(LIST.encode(), box=(0.11, 1, 1)).wrapped_generators == 2


@pytest.mark.parametrize("ending", [".txt", ".csv"])
@pytest.mark.parametrize("seed", range(8))
def test_written_and_read_again(tmp_path, ending, seed):
    rng = np.random.default_rng(seed)
    scale, n, periodic = 10.0 ** rng.integers(-9, 7), [1, 2, 5, 80][seed % 4], seed < 4
    box = scale * np.array([[-1, 1], [3, 4], [0, 1.5]])
    points, radii = rng.uniform(*box.T, (n, 3)), rng.uniform(0, 0.4 * scale, n)
    tess = glt.tessellate(
        points, radii, box=box, periodic=periodic, ids=rng.permutation(n) * 3, unit="µm"
    )
    (path,) = glt.export(tess, tmp_path / f"cells{ending}")
    again = glt.read_generators(path, box=box, periodic=periodic)
    for name in ["cell", "position", "radius", "n_faces"]:
        np.testing.assert_array_equal(again[name], tess[name])
    np.testing.assert_allclose(again.volume, tess.volume, rtol=1e-9)
    if ending == ".csv":
        grains = glt.read_grains(path)
        assert grains.unit == again.unit == "µm"
        for name in ["volume", "barycenter", "n_faces"]:
            np.testing.assert_array_equal(grains[name], tess[name])


@pytest.mark.skipif(not SPECIMEN.exists(), reason="the specimen's generators are not distributed")
def test_specimen():
    tess = glt.read_generators(SPECIMEN, box=[(30, 70), (30, 70), (0, 85)])
    assert tess.sizes["cell"] + tess.sizes["empty_generator"] == 1966
    listed = np.loadtxt(SPECIMEN)
    np.testing.assert_array_equal(tess.radius, listed[np.isin(listed[:, 0], tess.cell), 4])
