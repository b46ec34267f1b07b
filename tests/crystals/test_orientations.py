"""Textures by volume, and targets for the disorientations."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from crystal_cases import across, low_angle_target, uneven
from scipy.spatial.transform import Rotation

import gltkit as glt
from gltkit.crystals import rotations
from gltkit.crystals.marks import OF_ORIENTATIONS

pytestmark = pytest.mark.filterwarnings("error")
THREE = np.array([[0.0, 0, 0], [35, 45, 0], [90, 35, 45]])  # Cube, brass and copper


def angles_to(tess, euler, symmetry="cubic"):
    ideal = np.repeat(rotations.from_euler(euler), tess.sizes["cell"], axis=0)
    return rotations.disorientations(tess.orientation.values, ideal, symmetry)


def share_near(tess, euler, degrees=0.01):
    return tess.volume.values @ (angles_to(tess, euler) < degrees) / tess.volume.values.sum()


def discrepancy(target, angles, weights=None):
    counts = np.histogram(angles, target.edges, weights=weights)[0]
    return np.abs(counts / counts.sum() - target.frequencies).sum()


@pytest.mark.parametrize(
    ("symmetry", "mean", "sd"), [("cubic", 40.73, 11.32), ("hexagonal", 60.07, 20.21)]
)
def test_uniform_orientations_give_the_random_disorientations(symmetry, mean, sd):
    # Under a uniform texture any two pairs have independent angles, even if they share a cell.
    def is_random(texture):
        angles = glt.assign_orientations(
            uneven(), texture, symmetry=symmetry, spread=40, seed=1
        ).disorientation.values
        edges = np.arange(0, 95)
        below = (angles[:, None] < edges).mean(axis=0)
        gap = np.abs(below - rotations.random_share_below(edges, symmetry)).max()
        return (
            gap < 1.95 / len(angles) ** 0.5
            and abs(angles.mean() - mean) < 4 * sd / len(angles) ** 0.5
        )

    assert is_random(None)
    assert not is_random({(0, 0, 0): 1})


def test_the_result_is_laid_out_as_documented_and_the_input_is_untouched():
    before = uneven(100).copy(deep=True)
    tess = glt.assign_orientations(uneven(100), seed=1)
    assert uneven(100).identical(before) and tess.drop_vars(
        OF_ORIENTATIONS, errors="ignore"
    ).identical(before)
    assert tess.orientation.dims == ("cell", "quaternion")
    assert tess.quaternion.values.tolist() == list("wxyz")
    assert np.linalg.norm(tess.orientation, axis=1) == pytest.approx(1, abs=1e-14)
    one, other = (
        Rotation.from_quat(np.roll(q, -1, 1)) for q in across(tess, "orientation").swapaxes(0, 1)
    )
    every = [(one.inv() * other * turn).magnitude() for turn in Rotation.create_group("O")]
    assert tess.disorientation.values == pytest.approx(np.degrees(np.min(every, axis=0)))


def test_a_seed_repeats_and_a_missing_one_is_recorded():
    first, second = (glt.assign_orientations(uneven(100)) for _ in range(2))
    assert not first.orientation.equals(second.orientation)
    assert glt.assign_orientations(uneven(100), seed=first.orientation.seed).identical(first)


def measured(**variables):
    on_cells = {name: ("cell", values) for name, values in variables.items()}
    return xr.Dataset(
        {"orientation": (("cell", "quaternion"), rotations.from_euler(THREE))} | on_cells
    )


COUNTED = np.repeat(THREE, [6, 3, 1], axis=0)
FORMS = {
    "angles": COUNTED,
    "quaternions": -rotations.from_euler(COUNTED).round(5),
    "scipy": Rotation.from_euler("ZXZ", COUNTED, degrees=True),
    "table": pd.DataFrame(THREE, columns=["phi1", "PHI", "phi2"]).assign(
        **{"Volume (µm³)": [6, 3, 1]}
    ),
    "radians": pd.DataFrame(np.radians(COUNTED), columns=[f"Euler{i} [rad]" for i in (1, 2, 3)]),
    "table of quaternions": pd.DataFrame(rotations.from_euler(COUNTED), columns=list("wxyz"))[
        list("xyzw")
    ],
    "grains": measured(volume=[6, 3, 1], area=[1, 1, 1], weight=[1, 2, 3]),
    "section": measured(area=[3, 3, 0.25], weight=[2, 1, 4]).transpose(),
    "components": {
        tuple(angles): share for angles, share in zip(THREE, [0.6, 0.3, 0.1], strict=True)
    },
}


@pytest.mark.parametrize("form", FORMS)
def test_every_form_of_texture_is_matched_by_volume(form):
    tess = glt.assign_orientations(uneven(200), FORMS[form], spread=0, seed=1)
    assert [share_near(tess, angles) for angles in THREE] == pytest.approx(
        [0.6, 0.3, 0.1], abs=0.005
    )


def test_a_measured_texture_follows_its_large_grains_and_not_its_many():
    rng, sample = np.random.default_rng(1), uneven(300)
    large = sample.volume.values > np.quantile(sample.volume, 0.8)
    euler = np.where(large[:, None], THREE[1], THREE[0]) + rng.normal(0, 3, (len(large), 3))
    sample = sample.assign(orientation=(("cell", "quaternion"), rotations.from_euler(euler)))
    wanted = share_near(sample, THREE[1], 20)
    assert wanted > 0.4
    assert share_near(
        glt.assign_orientations(uneven(), sample, seed=1), THREE[1], 20
    ) == pytest.approx(wanted, abs=0.01)


@pytest.mark.parametrize(
    ("name", "euler", "variants"),
    [
        ("cube", (0, 0, 0), 1),
        ("Rotated cube", (45, 0, 0), 1),
        ("Goss", (0, 45, 0), 1),
        ("brass", (35.26, 45, 0), 2),
        ("copper", (90, 35.26, 45), 2),
        ("{112}<111>", (90, 35.26, 45), 2),
        ("(112)[-1-11]", (90, 35.26, 45), 1),
        ("S", (58.98, 36.70, 63.43), 4),
    ],
)
def test_named_components_have_their_textbook_angles(name, euler, variants):
    tess = glt.assign_orientations(uneven(300), name, spread=0, seed=1)
    assert share_near(tess, euler, 0.05) == pytest.approx(1 / variants, abs=0.01)


@pytest.mark.parametrize("texture", ["goss", [[0, 45, 0]]])
def test_the_spread_is_the_root_mean_square_angle(texture):
    angles = angles_to(glt.assign_orientations(uneven(), texture, spread=8, seed=1), (0, 45, 0))
    assert np.mean(angles**2) == pytest.approx(64, rel=4 * (2 / 3 / len(angles)) ** 0.5)


@pytest.mark.parametrize(
    ("name", "symmetry", "direction", "axis"),
    [
        ("gamma fiber", "cubic", (1, 1, 1), 2),
        ("alpha", "cubic", (1, 1, 0), 0),
        ("<100> // TD", "cubic", (1, 0, 0), 1),
        ("basal fibre", "hexagonal", (0, 0, 1), 2),
        ("prismatic fibre", "hexagonal", (3**0.5, 1, 0), 0),
    ],
)
def test_a_fibre_fixes_one_direction_and_leaves_the_turn_about_it(name, symmetry, direction, axis):
    tess = glt.assign_orientations(uneven(), name, symmetry=symmetry, spread=6, seed=1)
    matrices = rotations.bunge_matrices(tess.orientation.values)
    family = rotations.equivalent_directions(np.array(direction, float), symmetry)
    tilts = np.degrees(np.arccos((matrices[:, :, axis] @ family.T).max(axis=1)))
    assert np.mean(tilts**2) == pytest.approx(36, rel=4 / len(tilts) ** 0.5)
    assert tess.disorientation.mean() > 15  # 8 if the crystals were not turned


@pytest.mark.parametrize("by_area", [False, True])
@pytest.mark.parametrize(("symmetry", "periodic"), [("cubic", True), ("hexagonal", False)])
def test_twice_the_random_share_of_low_angles_is_met_by_rearranging(symmetry, periodic, by_area):
    target, cells = low_angle_target(2, symmetry), uneven(1000, periodic)
    free, met = (
        glt.assign_orientations(
            cells, symmetry=symmetry, disorientation=goal, by_area=by_area, seed=1
        )
        for goal in (None, target)
    )
    weights = cells.face_area.values if by_area else None
    assert discrepancy(target, met.disorientation, weights) <= 0.01
    assert discrepancy(target, free.disorientation, weights) > 0.1
    assert np.array_equal(*(np.unique(tess.orientation, axis=0) for tess in (free, met)))


def test_rearranging_keeps_the_texture_by_volume():
    # The easy way to the target gives the component to the large cells, which have more faces.
    target, texture = glt.Histogram([0, 15, 63], [0.2, 0.8]), {"goss": 0.3, "random": 0.7}
    free, met = (
        glt.assign_orientations(uneven(), texture, spread=5, disorientation=goal, seed=1)
        for goal in (None, target)
    )
    assert (
        target.discrepancy(met.disorientation)
        <= 0.01
        < 0.15
        < target.discrepancy(free.disorientation)
    )
    assert share_near(met, (0, 45, 0), 12) == pytest.approx(0.3 + 0.7 * 0.012, abs=0.01)


def test_an_impossible_target_is_reported_in_two_lines_and_the_texture_wins():
    target = glt.Histogram([0, 30, 63], [0.5, 0.5])
    with pytest.warns(glt.ToleranceWarning, match="disorientations is 1, not at most 0.01") as said:
        tess = glt.assign_orientations(uneven(60), "cube", spread=3, disorientation=target, seed=1)
    assert said[0].filename == __file__ and len(tess.orientation.warning.splitlines()) == 2
    assert share_near(tess, THREE[0], 10) == pytest.approx(1)


def two_phases():
    return glt.assign_phases(uneven(), {"alpha": 0.6, "beta": 0.4}, seed=1)


def test_symmetry_texture_and_target_may_differ_by_phase(tmp_path):
    target = low_angle_target(1.5)
    tess = glt.assign_orientations(
        two_phases(),
        {"alpha": "basal fibre"},
        symmetry={"alpha": "hexagonal"},
        c_over_a=1.587,
        spread={"alpha": 0},
        disorientation={"beta": target},
        seed=1,
    )
    alpha, sides = tess.sel(cell=tess.phase == "alpha"), across(tess, "phase")
    assert set(alpha.symmetry.values) == {"hexagonal"} and set(alpha.c_over_a.values) == {1.587}
    assert np.abs(rotations.bunge_matrices(alpha.orientation.values)[:, 2, 2]) == pytest.approx(1)
    assert np.array_equal(np.isnan(tess.disorientation), sides[:, 0] != sides[:, 1])
    assert target.discrepancy(tess.disorientation[(sides == "beta").all(axis=1)]) <= 0.01
    glt.save(tess, tmp_path / "cells.nc")
    assert glt.load(tmp_path / "cells.nc").identical(tess)
    assert "c_over_a" not in glt.assign_orientations(tess, seed=1)


def test_a_measurement_with_phases_serves_each_phase_its_own():
    section = measured(area=[1, 3, 9], phase=["alpha", "alpha", "beta"])
    tess = glt.assign_orientations(two_phases(), section, seed=1)
    assert [share_near(tess, angles) for angles in THREE] == pytest.approx(
        [0.15, 0.45, 0.4], abs=0.005
    )
    with pytest.raises(ValueError, match="but not 'beta'"):
        glt.assign_orientations(two_phases(), section.assign(phase=("cell", ["alpha", "b", "c"])))
    with pytest.warns(UserWarning, match="pooled") as said:
        glt.assign_orientations(uneven(100), section)
    assert said[0].filename == __file__


def test_grains_that_were_not_indexed_are_passed_over():
    section = measured(area=[1, 1, 1])
    section.orientation[:2] = np.nan
    assert share_near(glt.assign_orientations(uneven(60), section), THREE[2]) == pytest.approx(1)


@pytest.mark.parametrize("periodic", [True, False])
def test_a_single_crystal(periodic):
    tess = glt.assign_orientations(glt.tessellate([[0.5] * 3], periodic=periodic), [20, 35, 50])
    assert rotations.to_euler(tess.orientation.values)[0] == pytest.approx([20, 35, 50])
    assert tess.disorientation.values == pytest.approx([0] * 3 * periodic, abs=1e-5)


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ({"texture": "gos"}, "no component of cubic"),
        ({"texture": "goss", "symmetry": "hexagonal"}, "no component of hexagonal"),
        ({"texture": "<111>||z", "symmetry": "hexagonal"}, "indices must be four"),
        ({"texture": "(111)[100]"}, "does not lie in its plane"),
        ({"texture": {"goss": 30, "cube": 70}}, "sum to 1"),
        ({"texture": {(1, 2): 1}}, "three Bunge angles"),
        ({"texture": {"ferrite": "goss"}}, "Call assign_phases first"),
        ({"texture": np.radians(COUNTED)}, "look like radians"),
        ({"texture": [[1, 2, 3, 4]]}, "row 0.* not a unit quaternion"),
        ({"texture": [[0, 0, 0], [0, np.nan, 0]]}, "row 1 is not finite"),
        ({"texture": np.zeros((5, 2))}, "shape"),
        ({"texture": pd.DataFrame({"a": [1]})}, "needs the columns"),
        ({"texture": xr.Dataset()}, "no variable `orientation`"),
        ({"texture": measured(volume=[1, -1, 1])}, "volume must be"),
        ({"texture": measured(symmetry=["hexagonal"] * 3)}, "holds hexagonal crystals"),
        ({"symmetry": "bcc"}, "symmetry must be one of"),
        ({"c_over_a": 1.6}, "belongs to hexagonal"),
        ({"c_over_a": -1, "symmetry": "hexagonal"}, "c_over_a must be greater"),
        ({"texture": "goss", "spread": -1}, "spread must lie"),
        ({"texture": "goss", "spread": {"cube": 5}}, "neither a phase nor a component"),
        ({"disorientation": [10, 20]}, "must be a Histogram"),
        ({"disorientation": glt.Histogram([0, 0.5, 1.1], [1, 1])}, "in degrees"),
        ({"by_area": "yes"}, "by_area"),
    ],
)
def test_bad_arguments_are_named(arguments, words):
    with pytest.raises(ValueError, match=words):
        glt.assign_orientations(uneven(60), **arguments)
