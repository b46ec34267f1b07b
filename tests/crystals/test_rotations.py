"""Conventions and disorientations, against theory and two other libraries."""

import numpy as np
import pytest

from gltkit.crystals import rotations
from gltkit.crystals.components import crystal_vector
from gltkit.crystals.marks import Phase

ANGLES = np.random.default_rng(1).random((400, 3)) * [360, 180, 360]
QUATERNIONS = rotations.from_euler(ANGLES)
FIRST, SECOND = QUATERNIONS[:200], QUATERNIONS[200:]


def test_bunges_matrix_is_three_turns_of_the_axes():
    def turn(degrees, i, j):
        matrix, c, s = np.eye(3), np.cos(np.radians(degrees)), np.sin(np.radians(degrees))
        matrix[[i, i, j, j], [i, j, i, j]] = c, s, -s, c
        return matrix

    quaternion = rotations.from_euler([20, 35, 50])
    expected = turn(50, 0, 1) @ turn(35, 1, 2) @ turn(20, 0, 1)
    assert rotations.bunge_matrices(quaternion)[0] == pytest.approx(expected)
    assert quaternion[0] == pytest.approx([0.781239, 0.290459, -0.077828, 0.547030], abs=1e-6)


@pytest.mark.filterwarnings("error")
def test_euler_angles_come_back_even_where_they_are_not_unique():
    assert rotations.to_euler(QUATERNIONS) == pytest.approx(ANGLES)
    locked = rotations.from_euler([[0, 0, 0], [30, 0, 40], [30, 180, 40]])
    again = rotations.from_euler(rotations.to_euler(locked))
    assert np.abs((locked * again).sum(axis=1)) == pytest.approx(1)


@pytest.mark.parametrize("symmetry", rotations.SYMMETRIES)
def test_damask_reads_our_quaternions_as_we_do(symmetry):
    damask = pytest.importorskip("damask")
    theirs = damask.Rotation.from_quaternion(QUATERNIONS)
    assert theirs.as_Euler_angles(degrees=True) == pytest.approx(ANGLES)
    assert theirs.as_matrix() == pytest.approx(rotations.bunge_matrices(QUATERNIONS))
    one, other = (damask.Orientation(q, family=symmetry) for q in (FIRST, SECOND))
    angles = one.disorientation(other).as_axis_angle(degrees=True, pair=True)[1]
    assert rotations.disorientations(FIRST, SECOND, symmetry) == pytest.approx(angles)
    inverted = rotations.disorientations(FIRST * [-1, 1, 1, 1], SECOND * [-1, 1, 1, 1], symmetry)
    assert np.abs(inverted - angles).mean() > 5


@pytest.mark.slow
@pytest.mark.parametrize(("symmetry", "group"), [("cubic", "Oh"), ("hexagonal", "D6h")])
def test_orix_reads_bunges_angles_as_we_do(symmetry, group):
    orix = pytest.importorskip("orix.quaternion")
    theirs = orix.Orientation.from_euler(ANGLES, getattr(orix.symmetry, group), degrees=True)
    assert theirs.to_matrix() == pytest.approx(rotations.bunge_matrices(QUATERNIONS))
    angles = theirs[:200].angle_with(theirs[200:], degrees=True)
    assert rotations.disorientations(FIRST, SECOND, symmetry) == pytest.approx(angles)


@pytest.mark.parametrize("plane", [True, False])
@pytest.mark.parametrize("indices", [(1, 0, -1, 0), (2, -1, -1, 3), (1, 0, -1, 2), (0, 0, 0, 1)])
def test_hexagonal_indices_are_damasks(indices, plane):
    damask = pytest.importorskip("damask")
    crystal = damask.Crystal(lattice="hP", a=1.0, c=1.587)
    theirs = crystal.to_frame(**{"hkil" if plane else "uvtw": np.array(indices)})
    titanium = Phase("Ti", "hexagonal", 1.587)
    for text in ("".join(map(str, indices)), " ".join(map(str, indices))):
        ours = crystal_vector(text, titanium, plane=plane, argument="")
        assert ours == pytest.approx(theirs / np.linalg.norm(theirs))


def test_the_random_curve_is_mackenzies():
    # His density per radian, in the two ranges where it is short to write
    def density(t):
        return (
            np.where(
                t <= np.pi / 4, 1 - np.cos(t), 3 * (2**0.5 - 1) * np.sin(t) - 2 * (1 - np.cos(t))
            )
            * 24
            / np.pi
        )

    edges = np.linspace(0, 60, 121)
    slopes = np.diff(rotations.random_share_below(edges, "cubic")) / np.radians(0.5)
    assert slopes == pytest.approx(density(np.radians(edges[1:] - 0.25)), abs=0.005)


@pytest.mark.parametrize(
    ("symmetry", "mean", "sd", "largest"),
    [("cubic", 40.73, 11.32, 62.80), ("hexagonal", 60.07, 20.21, 93.84)],
)
def test_the_random_curve_has_the_known_moments(symmetry, mean, sd, largest):
    edges = np.linspace(0, largest, 201)
    below = rotations.random_share_below(edges, symmetry)
    middles, shares = (edges[1:] + edges[:-1]) / 2, np.diff(below)
    assert below[-1] == pytest.approx(1) and below[-3] < 1
    assert middles @ shares == pytest.approx(mean, abs=0.03)
    assert np.sqrt((middles - mean) ** 2 @ shares) == pytest.approx(sd, abs=0.03)
