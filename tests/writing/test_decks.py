"""What the solvers' files hold, and whose files are kept. No solver is needed."""

import re

import numpy as np
import pytest
from awkward_cells import random_cells
from solver_runs import COPPER, ZINC, need_gmsh

import gltkit as glt

pytestmark = pytest.mark.filterwarnings("ignore:.*(separate pieces|get no voxel|nearly flat)")


@pytest.fixture(scope="module")
def tess():
    cells = random_cells(8, True).assign_attrs(unit="µm").assign(phase=("cell", ["a b", "A_B"] * 4))
    return glt.assign_orientations(cells, seed=1)


def cards(deck):
    """The data lines under each keyword line."""
    text = re.sub(r"(?m)^\*\*.*\n", "", deck.read_text("ascii"))
    return {card.split("\n")[0]: card.splitlines()[1:] for card in text.split("*")[1:]}


def numbers(lines):
    return np.array(",".join(lines).split(","), float)


def test_voxel_sets_are_the_grains_and_the_sides(tess, tmp_path):
    (deck,) = glt.export(tess, tmp_path / "a.inp", resolution=(7, 5, 6), stiffness=COPPER)
    mesh, found = pytest.importorskip("meshio").read(deck), cards(deck)
    nodes = numbers(found["NODE, NSET=NODES"]).reshape(-1, 4)[:, 1:]
    middles = nodes[mesh.cells[0].data].mean(axis=1)
    grid = glt.voxelize(tess, (7, 5, 6))
    for label in np.unique(grid).tolist():
        rows = numbers(found[f"ELSET, ELSET=GRAIN_{label}".replace("-", "M")]).astype(int) - 1
        z, y, x = np.nonzero(grid.values == label)
        np.testing.assert_allclose(middles[rows].T, [grid.x[x], grid.y[y], grid.z[z]])
    for axis, (low, high) in enumerate(tess.box.values):
        for end, place in enumerate([low, high]):
            rows = numbers(found[f"NSET, NSET={'XYZ'[axis]}{end}"]) - 1
            np.testing.assert_array_equal(rows, np.flatnonzero(nodes[:, axis] == place))
    assert sum(card.startswith("MATERIAL") for card in found) == 2
    data = [line for lines in list(found.values())[1:] for line in lines]
    assert max(len(word.strip()) for line in data for word in line.split(",")) <= 20
    assert max(line.count(",") for line in data) < 16
    assert "Lengths are in um, and stresses and elastic constants in Pa" in deck.read_text()


@pytest.mark.slow
def test_a_boundary_is_made_of_the_faces_between_its_two_grains(tmp_path):
    need_gmsh()
    cells = glt.tessellate(np.random.default_rng(1).random((4, 3)), periodic=False)
    found = cards(*glt.export(cells, tmp_path / "a.inp", element_size=0.4, element_order=1))
    elements = numbers(found["ELEMENT, TYPE=C3D4, ELSET=GRAINS"]).reshape(-1, 5).astype(int)
    abaqus_faces = {"S1": [1, 2, 3], "S2": [1, 4, 2], "S3": [2, 4, 3], "S4": [3, 4, 1]}
    for pair in np.sort(cells.pair_cells.values).tolist():
        grains = (numbers(found[f"ELSET, ELSET=GRAIN_{label}"]).astype(int) for label in pair)
        shared = set.intersection(*(set(elements[rows - 1, 1:].ravel()) for rows in grains))
        name = "BOUNDARY_{}_{}".format(*pair)
        assert set(numbers(found[f"NSET, NSET={name}"])) == shared
        faces = (line.split(", ") for line in found[f"SURFACE, NAME={name}_FACES, TYPE=ELEMENT"])
        assert {n for e, side in faces for n in elements[int(e) - 1, abaqus_faces[side]]} == shared


def test_material_yaml_in_the_damask_package(tess, tmp_path):
    damask = pytest.importorskip("damask")
    symmetry = {"a b": "hexagonal", "A_B": "cubic"}
    tess = glt.assign_orientations(tess, symmetry=symmetry, c_over_a={"a b": 1.856}, seed=1)
    tess["orientation"][0] = [1, 1e-9, 0, 0]
    stiffness = {"a b": ZINC, "A_B": COPPER}
    _, material, load = glt.export(tess, tmp_path / "a.vti", resolution=4, stiffness=stiffness)
    config = damask.ConfigMaterial.load(material)
    assert config.is_complete and config.is_valid
    grains = [entry["constituents"][0] for entry in config["material"]]
    assert [grain["phase"] for grain in grains] == tess.phase.values.tolist()
    np.testing.assert_allclose([grain["O"] for grain in grains], tess.orientation, atol=1e-15)
    zinc = config["phase"]["a b"]
    assert (zinc["lattice"], zinc["c/a"], zinc["mechanical"]["elastic"]["C_33"]) == (
        "hP",
        1.856,
        62e9,
    )
    assert all("in Pa" in path.read_text() for path in (material, load))


def test_without_stiffness_one_place_is_marked(tess, tmp_path):
    _, material = glt.export(tess, tmp_path / "a.vti", resolution=4)
    (deck,) = glt.export(tess, tmp_path / "a.inp", resolution=4)
    assert [path.read_text().count("ADD THE MATERIAL HERE") for path in (material, deck)] == [1, 1]


@pytest.mark.filterwarnings("error:Kept")
def test_only_our_own_unedited_files_for_this_grid_are_replaced(tess, tmp_path):
    def export(name, stiffness=COPPER):
        paths = glt.export(tess, tmp_path / name, resolution=4, stiffness=stiffness)
        return [path.name for path in paths]

    material, load = tmp_path / "material.yaml", tmp_path / "load.yaml"
    assert (
        export("a.vti")
        == export("a.vti", COPPER | {"C44": 7e10})
        == ["a.vti", material.name, load.name]
    )
    first = material.read_text()
    assert "70000000000.0" in first
    with pytest.warns(UserWarning, match="Kept material.yaml and load.yaml.* -m b_material.yaml"):
        assert export("b.vti") == ["b.vti", "b_material.yaml", "b_load.yaml"]
    load.write_text(edited := load.read_text().replace("N: 1", "N: 10"))
    with pytest.warns(UserWarning, match="Kept load.yaml"):
        assert export("a.vti") == ["a.vti", "a_material.yaml", "a_load.yaml"]
    (tmp_path / "c_load.yaml").write_bytes(b"\xff the user's")
    with pytest.raises(ValueError, match="nothing was replaced"):
        export("c.vti")
    assert (material.read_text(), load.read_text()) == (first, edited)
    assert not (tmp_path / "c.vti").exists()


def test_a_material_left_from_the_replaced_grid_is_pointed_out(tess, tmp_path):
    glt.export(tess, tmp_path / "a.vti", resolution=4)
    with pytest.warns(UserWarning, match="written for the grid that this one replaces"):
        glt.export(random_cells(3, True).assign_attrs(unit="m"), tmp_path / "a.vti", resolution=4)


def test_damask_between_walls_warns(tmp_path):
    cells = random_cells(3, False).assign_attrs(unit="m")
    with pytest.warns(UserWarning, match="takes every grid as periodic"):
        glt.export(cells, tmp_path / "a.vti", resolution=4)


@pytest.mark.parametrize(
    ("stiffness", "message"),
    [
        (210e9, "must be a dict"),
        ({"C11": 1e11, "C12": 5e10}, "exactly C11, C12, C44"),
        (ZINC, "exactly C11, C12, C44 for the cubic phase"),
        (COPPER | {"C12": 2e11}, "not a stable crystal"),
        (COPPER | {"C44": np.nan}, r"stiffness\['C44'\] must be a finite number"),
        ({"a b": COPPER}, r"for the phases \['A_B'\]"),
    ],
)
@pytest.mark.parametrize("name", ["a.vti", "a.inp"])
def test_bad_stiffness_is_refused(tess, tmp_path, name, stiffness, message):
    with pytest.raises(ValueError, match=message):
        glt.export(tess, tmp_path / name, resolution=4, stiffness=stiffness)
    assert not list(tmp_path.iterdir())


def test_doubtful_requests(tess, tmp_path):
    with pytest.warns(UserWarning, match="looks like GPa"):
        glt.export(
            tess, tmp_path / "a.inp", resolution=2, stiffness={"C11": 168, "C12": 121, "C44": 75}
        )
    with pytest.raises(ValueError, match="assign_orientations"):
        glt.export(random_cells(3, True), tmp_path / "a.inp", resolution=2, stiffness=COPPER)
    with pytest.raises(ValueError, match="2 voxels along x"):
        glt.export(tess, tmp_path / "a.vti", resolution=(1, 4, 4), stiffness=COPPER)
