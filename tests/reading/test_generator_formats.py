"""Generators in other programs' formats. All are synthetic."""

import numpy as np
import pytest

import gltkit as glt

pytestmark = pytest.mark.filterwarnings("error::UserWarning")
POINTS = [[0.5, 0.75, 1.0], [2.5, 1.25, 0.5], [1.25, 3.0, 2.5], [3.25, 2.75, 3.5]]
RADII = [0.5, 0.7, 0.6, 0.8]


def frame(names="x y z radius", boundary="pp pp pp", bounds="-1.0 4.0", values=None):
    """One frame of a dump, as LAMMPS's manual lays it out."""
    values = np.column_stack([POINTS, RADII]) if values is None else values
    rows = [f"{4 - i} 1 {' '.join(map(str, row))} " for i, row in enumerate(values)]
    head = ["ITEM: TIMESTEP", "0", "ITEM: NUMBER OF ATOMS", "4", f"ITEM: BOX BOUNDS {boundary}"]
    return "\n".join([*head, *[bounds] * 3, f"ITEM: ATOMS id type {names} ", *rows, ""]).encode()


@pytest.mark.parametrize(
    "data",
    [
        frame(),
        frame(boundary=""),
        frame(boundary="xy xz yz pp pp pp", bounds="-1.0 4.0 0.0"),
        frame("x y z diameter", values=np.column_stack([POINTS, np.multiply(RADII, 2)])),
        frame("xs ys zs radius", values=np.column_stack([np.add(POINTS, 1) / 5, RADII])),
        frame("xu yu zu radius", values=np.column_stack([POINTS + 15 * np.eye(4, 3), RADII])),
        b"ITEM: UNITS\nlj\nITEM: TIME\n0.5\n" + frame().replace(b"\n", b"\r\n"),
    ],
)
def test_dumps(data):
    tess = glt.read_generators(data)
    assert tess.cell.values.tolist() == [4, 3, 2, 1]
    np.testing.assert_allclose(tess.position, POINTS)
    np.testing.assert_allclose(tess.radius, RADII)
    assert tess.box.values.tolist() == [[-1, 4]] * 3 and tess.periodic


def test_the_caller_overrules_the_domain_of_a_file():
    assert glt.read_generators(frame(), box=(4, 4, 4)).volume.sum() == pytest.approx(64)
    assert not glt.read_generators(frame(boundary="ff fs mm")).periodic
    assert glt.read_generators(frame(boundary="ff ff ff"), periodic=True).periodic
    assert not glt.read_generators(frame(boundary="pp pp ff"), periodic=False).periodic


def test_the_last_frame_is_read():
    with pytest.warns(UserWarning, match="2 frames, and the last"):
        tess = glt.read_generators(frame(values=np.eye(4)) + frame())
    assert tess.radius.values.tolist() == RADII


@pytest.mark.parametrize(
    ("data", "message"),
    [
        (frame(boundary="pp pp ff"), "some axes only.*periodic="),
        (frame(boundary="xy xz yz pp pp pp", bounds="-1.0 4.0 0.5"), "no cuboid.*box="),
        (frame().rsplit(b"\n", 2)[0], "announces 4 particles.*holds 3"),
        (frame() + frame()[:40], "last frame lacks"),
        (frame().replace(b"0.6", b"-0.6"), "line 12, 'radius'"),
    ],
)
def test_dumps_that_are_refused(data, message):
    with pytest.raises(ValueError, match=message):
        glt.read_generators(data)


MATRIX = "3.1 1.2 -2.3\n-0.9 3.8 0.8\n2.4 -0.1 3.2\n\n"
WALLS = {"box": [(-300, 300)] * 3, "periodic": False}


def test_imaged11_has_positions_in_comments():
    """As write_grain_file of ImageD11 writes it"""
    grain = "#translation: {} {} {}\n#name 0:peaks.flt\n#npks 88\n#UBI:\n" + MATRIX
    text = "".join(grain.format(*point) for point in POINTS)
    assert glt.read_generators(text.encode(), **WALLS).position.values.tolist() == POINTS
    with pytest.raises(ValueError, match="matrices of 5 grains, and it has 4"):
        glt.read_generators(f"{text}#UBI:\n{MATRIX}".encode(), **WALLS)
    with pytest.warns(UserWarning, match="blocks of three"):
        glt.read_generators((MATRIX + MATRIX.replace("3", "4")).encode(), box=(6, 6, 6))


def test_damask_seeds():
    tess = glt.read_generators(b"1_pos      2_pos      3_pos\n0.25   0.125   0.75\n")
    assert tess.position.values.tolist() == [[0.25, 0.125, 0.75]]


def test_seeds_beyond_a_wall():
    seeds, walls = b"1 0.5 0.5 -0.1 0.7\n2 0.5 0.5 0.7 0.4\n", {"box": (1, 1, 1), "periodic": False}
    assert glt.read_generators(seeds, **walls).volume.values == pytest.approx([0.50625, 0.49375])
    with pytest.warns(UserWarning, match="1 lie beyond the walls and have no cell: check box="):
        glt.read_generators(seeds + b"3 0.5 0.5 2.5 0.1", **walls)


def cells(periodic):
    rng = np.random.default_rng(2)
    points, radii = rng.random((25, 3)) * (1, 2, 1.5), 0.15 * rng.random(25)
    return glt.tessellate(
        points, radii, box=(1, 2, 1.5), periodic=periodic, ids=np.arange(25) * 3 + 7
    )


@pytest.mark.parametrize("periodic", [False, True])
def test_tess(tmp_path, periodic):
    tess, path = cells(periodic), tmp_path / "cells.tess"
    glt.export(tess, path)
    again, text = glt.read_generators(path), path.read_text()
    assert again.periodic == periodic
    for name in ["position", "radius", "volume", "box"]:
        np.testing.assert_allclose(again[name], tess[name], atol=1e-9)
    with pytest.warns(UserWarning, match="do not give the file's own cells"):
        glt.read_generators(path, periodic=not periodic)
    for broken, message in [
        (text[:-200], "cut short"),
        (text.replace("*seed", "*lam"), "no seeds"),
    ]:
        with pytest.raises(ValueError, match=message):
            glt.read_generators(broken.encode())


def test_our_table_keeps_phases_and_orientations(tmp_path):
    tess = cells(True).assign(phase=("cell", np.array(["=α", "beta, fine"] * 13)[:25]))
    tess = glt.assign_orientations(tess, symmetry="hexagonal", c_over_a=1.6, seed=1)
    glt.export(tess, tmp_path / "cells.csv")
    again = glt.read_generators(tmp_path / "cells.csv", box=(1, 2, 1.5))
    for name in ["phase", "symmetry", "c_over_a", "orientation"]:
        np.testing.assert_array_equal(again[name], tess[name])
    np.testing.assert_array_equal(glt.read_grains(tmp_path / "cells.csv").volume, tess.volume)
