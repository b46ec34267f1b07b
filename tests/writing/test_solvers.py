"""The exports run through DAMASK and CalculiX, and give the elasticity that theory does."""

import numpy as np
import pytest
from awkward_cells import random_cells
from scipy.spatial.transform import Rotation
from solver_runs import COPPER, ZINC, bounds, calculix, damask, modulus, oriented

import gltkit as glt

pytestmark = [pytest.mark.slow, pytest.mark.filterwarnings("ignore:.*(as periodic|nearly flat)")]
TILTED = np.roll(Rotation.from_euler("ZXZ", [20, 35, 50], degrees=True).as_quat(), 1)
COARSE = {
    "damask": ("grid.vti", {"resolution": 6, "connected": False}),
    "voxels": ("voxels.inp", {"resolution": 6, "connected": False}),
    "linear": ("tets.inp", {"element_size": 0.8, "element_order": 1}),
    "quadratic": ("tets.inp", {"element_size": 0.8}),
}


def few_grains(periodic):
    return random_cells(3, periodic).assign_attrs(unit="µm")


def coarse_modulus(tess, route, folder, stiffness):
    name, options = COARSE[route]
    return modulus(tess, folder / name, stiffness=stiffness, **options)


def test_the_theory_gives_the_known_moduli_of_copper():
    tess = few_grains(True)
    assert bounds(oriented(tess, TILTED), COPPER) == pytest.approx([96.954e9] * 2, rel=1e-5)
    inverted = oriented(tess, TILTED * [1, -1, -1, -1])
    assert bounds(inverted, COPPER) == pytest.approx([132.95e9] * 2, rel=1e-4)


@pytest.mark.parametrize("periodic", [True, False], ids=["periodic", "walls"])
@pytest.mark.parametrize("route", COARSE)
def test_a_rotated_cubic_crystal_has_its_analytic_modulus(route, periodic, tmp_path):
    tess = oriented(few_grains(periodic), TILTED)
    assert coarse_modulus(tess, route, tmp_path, COPPER) == pytest.approx(96.954e9, rel=1e-3)


@pytest.mark.parametrize("route", ["damask", "voxels"])
def test_the_inverted_rotation_would_be_noticed(route, tmp_path):
    tess = oriented(few_grains(True), TILTED * [1, -1, -1, -1])
    assert coarse_modulus(tess, route, tmp_path, COPPER) == pytest.approx(132.95e9, rel=1e-3)


@pytest.mark.parametrize("route", ["damask", "voxels"])
def test_a_rotated_hexagonal_crystal_has_its_analytic_modulus(route, tmp_path):
    tess = oriented(few_grains(True), TILTED).assign(symmetry="hexagonal", c_over_a=1.856)
    expected = bounds(tess, ZINC)[0]
    assert coarse_modulus(tess, route, tmp_path, ZINC) == pytest.approx(expected, rel=1e-3)


@pytest.mark.parametrize("route", ["damask", "voxels", "linear"])
def test_layers_of_two_isotropic_phases_are_springs_in_series(route, tmp_path):
    """It fails if a phase gets the other's constants, or the grid's axes are swapped."""
    names = ['user: "α"/x', "*STEP\n# 2"]
    stiffness = {
        n: {"C11": e, "C12": 0, "C44": e / 2} for n, e in zip(names, [3e10, 9e10], strict=True)
    }
    tess = glt.tessellate([[1, 1, 1], [3, 1, 1]], [1.5, 0.5], box=(4, 2, 2), unit="mm")
    name, options = COARSE[route]
    options = {"resolution": 8} if "resolution" in options else options
    found = modulus(
        tess.assign(phase=("cell", names)), tmp_path / name, stiffness=stiffness, **options
    )
    assert found == pytest.approx(1 / (0.75 / 3e10 + 0.25 / 9e10), rel=1e-3)


@pytest.mark.parametrize("periodic", [True, False], ids=["periodic", "walls"])
def test_a_polycrystal_lies_between_its_bounds_and_all_routes_agree(periodic, tmp_path):
    tess = glt.tessellate(np.random.default_rng(3).random((12, 3)), periodic=periodic, unit="mm")
    tess = glt.regularize(tess, min_edge=0.05, quiet=True).assign(phase=("cell", ["Cu", "Zn"] * 6))
    tess = glt.assign_orientations(tess, symmetry={"Cu": "cubic", "Zn": "hexagonal"}, seed=1)
    options = {"stiffness": {"Cu": COPPER, "Zn": ZINC}}
    found = [modulus(tess, tmp_path / "tets.inp", element_size=0.25, **options)]
    options |= {"resolution": 14, "connected": True}
    found += [
        modulus(tess, tmp_path / name, **options) for name in ["v.inp", "g.vti"][: 1 + periodic]
    ]
    reuss, voigt = bounds(tess, options["stiffness"])
    assert reuss < min(found) and max(found) < voigt
    assert np.ptp(found) < min(0.02 * found[0], 0.1 * (voigt - reuss))


def test_the_material_can_be_added_at_the_marked_place(tmp_path):
    tess = oriented(few_grains(True), TILTED)
    (deck,) = glt.export(tess, tmp_path / "a.inp", resolution=4, connected=False)
    c11, c12, c44 = COPPER.values()
    law = f"*ELASTIC, TYPE=ORTHO\n{c11}, {c12}, {c11}, {c12}, {c12}, {c11}, {c44}, {c44}\n{c44}\n"
    deck.write_text(deck.read_text().replace("NAME=CRYSTAL\n", f"NAME=CRYSTAL\n{law}"))
    assert calculix(deck)[0][0] == pytest.approx(96.954e5, rel=1e-3)

    options = {"resolution": 4, "connected": False}
    glt.export(tess, tmp_path / "a.vti", stiffness=COPPER, **options)  # For its load case
    grid, material = glt.export(tess, tmp_path / "a.vti", **options)
    text = material.read_text()
    (example,) = (line[2:] for line in text.splitlines() if "elastic:" in line)
    material.write_text(text.replace("      output:", f"{example}\n      output:"))
    stress, strain = damask(grid)
    steel = {"C11": 233e9, "C12": 135e9, "C44": 118e9}
    assert stress[0] / strain == pytest.approx(bounds(tess, steel)[0], rel=1e-3)
