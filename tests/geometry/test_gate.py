"""The edits that people make with plain xarray give the right result, or a message."""

import numpy as np
import pytest
import xarray as xr
from scipy.spatial import KDTree

import gltkit as glt
from gltkit.geometry import gate, tessellation
from gltkit.geometry.gate import checked_cells, checked_tessellation

pytestmark = pytest.mark.filterwarnings("error")


@pytest.fixture
def t():
    rng = np.random.default_rng(0)
    return glt.tessellate(rng.random((300, 3)), 0.05 * rng.random(300))


@pytest.fixture
def image(t):
    centres = (np.indices((24, 24, 24)).T + 0.5) / 24
    return KDTree(t.position.values, boxsize=1).query(centres)[1]


@pytest.fixture
def grains(image):
    return glt.read_labels(image, border="periodic", background=None)


def faces(tess):
    """Each face by its two cells and its area, in a fixed order."""
    table = np.column_stack([np.sort(tess.pair_cells.values), tess.face_area.values])
    return table[np.lexsort(table.T[::-1])]


def test_a_fresh_tessellation_passes_without_work_and_a_loaded_one_is_checked_once(
    t, tmp_path, monkeypatch
):
    calls = []
    monkeypatch.setattr(gate, "tessellate", lambda *a, **k: calls.append(1) or t)
    own = t.assign(phase=("cell", ["a"] * 300), disorientation=0 * t.nvr)
    assert checked_tessellation(own) is own and checked_cells(own) is own and not calls
    glt.save(own, tmp_path / "t.nc")
    tessellation.SOUND.clear()
    for _ in range(3):
        assert checked_tessellation(glt.load(tmp_path / "t.nc")).identical(own)
    assert len(calls) == 1


def test_shifted_generators_are_wrapped_and_their_barycenters_follow(t):
    shifted = t.assign(position=t.position + 0.3, mine=t.nvr)
    right = glt.tessellate(shifted.position, t.radius)
    checked = checked_tessellation(shifted)
    xr.testing.assert_allclose(
        checked[["position", "barycenter"]], right[["position", "barycenter"]]
    )
    assert checked.mine.equals(t.nvr)
    assert len(np.unique(glt.polyhedra(shifted, within=t.box).piece_cell)) == 300


@pytest.mark.parametrize("check", [checked_cells, checked_tessellation])
@pytest.mark.parametrize(
    "edit",
    [
        lambda t: t.assign(position=1000 * t.position),
        lambda t: t.assign(radius=2 * t.radius),
        lambda t: t.assign(position=t.position + 1e-3 * (t.cell == 7)),
        lambda t: t.assign(radius=-t.radius),
        lambda t: t.assign_attrs(periodic=0),
    ],
)
def test_other_generators_are_refused(t, check, edit):
    with pytest.raises(ValueError, match="no longer give its cells"):
        check(edit(t))


def test_a_change_in_place_is_noticed(t):
    t.radius.values[5] += 0.02
    with pytest.raises(ValueError, match=r"call tessellate again.*rescale"):
        glt.polyhedra(t)


@pytest.mark.parametrize("kind", ["t", "grains"])
def test_a_selection_keeps_the_pairs_whose_two_cells_remain(kind, request):
    data = request.getfixturevalue(kind)
    data = data.assign(own=("pair", np.arange(data.sizes["pair"])))
    large = data.volume > data.volume.median()
    both = np.isin(data.pair_cells, data.cell[large]).all(axis=1)
    assert 0.1 < both.mean() < 0.6
    for selection in (data.sel(cell=large), data.where(large, drop=True), data.where(large)):
        checked = checked_cells(selection)
        xr.testing.assert_allclose(checked, data.sel(cell=large).isel(pair=both))
        assert checked.n_faces.dtype == checked.pair_cells.dtype == np.int64
        assert glt.values_of(selection, "nvr").tolist() == data.nvr.values[both].tolist()


def test_a_selection_of_pairs_is_kept_for_statistics_and_completed_for_geometry(t):
    large = t.face_area > t.face_area.median()
    for selection in (t.sel(pair=large), t.where(large, drop=True)):
        assert checked_cells(selection).nvr.values.tolist() == t.nvr.values[large].tolist()
        assert np.allclose(faces(checked_tessellation(selection)), faces(t))


def test_leaving_out_only_a_minute_cell_is_a_selection():
    points = [[0.5, 0.5, z] for z in (0.25, 0.5, 0.75)]
    tess = glt.tessellate(points, [0.25 - 1e-6, 0, 0.25 - 1e-6], periodic=False)
    assert 0 < tess.volume[1] < 1e-5
    assert checked_cells(tess.sel(cell=[0, 2])).sizes["pair"] == 0


def test_new_labels_reach_the_pairs(t):
    for labels in (t.cell.values + 1, t.cell.values[::-1]):
        right = glt.tessellate(t.position, t.radius, ids=labels)
        assert np.allclose(faces(checked_cells(t.assign_coords(cell=labels))), faces(right))
    with pytest.warns(UserWarning, match="own cannot be placed"):
        assert "own" not in checked_cells(t.assign(own=t.nvr).assign_coords(cell=t.cell + 1))


@pytest.mark.parametrize("shift", [1, 1000])
def test_pairs_of_relabelled_grains_are_left_out(grains, shift):
    with pytest.warns(UserWarning, match="do not belong"):
        assert "nvr" not in checked_cells(grains.assign_coords(cell=grains.cell + shift))


def test_a_volume_converted_by_hand_is_used_with_a_warning(grains):
    with pytest.warns(UserWarning, match="rescale"):
        checked = checked_cells(grains.assign(volume=8 * grains.volume))
    assert np.allclose(checked.volume_difference, 8 * grains.volume_difference)


@pytest.mark.parametrize(
    "edit",
    [
        lambda t: t.transpose(),
        lambda t: t.sel(axis=["z", "x", "y"]),
        lambda t: t.drop_vars(["h_min", "barycenter", "empty_generator"]),
        lambda t: t.drop_vars("cell"),
        lambda t: t.drop_dims("pair"),
        lambda t: t.where(t.volume > 0, drop=True),
        lambda t: t.astype(np.float32),
    ],
)
def test_harmless_edits_are_undone(t, edit):
    checked = checked_tessellation(edit(t))
    xr.testing.assert_allclose(checked, t, atol=1e-6)


def test_what_cannot_be_undone_is_named(t):
    for edited, words in [
        (t.drop_attrs(), "assign_attrs"),
        (t.drop_vars("radius"), "no radius"),
        (t.isel(cell=3), "select with a list"),
        (t.isel(cell=slice(9)), "not a selection"),
        (t.sel(axis=["x", "y"]), "all three"),
        (t.where(t.position < 0.9), "Select with a mask"),
        (t.assign_coords(cell=t.cell // 2), "all differ"),
    ]:
        with pytest.raises(ValueError, match=words):
            checked_tessellation(edited)


@pytest.mark.parametrize("periodic", [True, False])
def test_rescaling_equals_tessellating_in_the_other_unit(t, periodic):
    def made(f, unit):
        box, area = [(-f, f), (0, f), (0, f)], 1e-3 * f**2
        return glt.tessellate(
            f * t.position, f * t.radius, box=box, periodic=periodic, unit=unit, min_face_area=area
        )

    tess = made(1, "mm").assign(own=lambda tess: tess.volume)
    scaled, right = glt.rescale(tess, unit="um"), made(1000, "µm")
    xr.testing.assert_allclose(scaled.drop_vars("own"), right)
    assert scaled.attrs == right.attrs and scaled.own.values.tolist() == tess.own.values.tolist()
    assert checked_tessellation(scaled).identical(scaled)
    assert tess.drop_vars("own").identical(made(1, "mm"))


def test_rescaling_grains_equals_reading_them_with_larger_voxels(image):
    options = {"unit": "µm", "background": None, "border": "keep"}
    read = [glt.read_labels(image, voxel_size=size, **options) for size in (0.5, 2)]
    xr.testing.assert_allclose(glt.rescale(read[0], 4), read[1])
    assert glt.rescale(read[0], 4).attrs == read[1].attrs


@pytest.mark.parametrize("options", [{}, {"unit": "mm"}, {"factor": 0}, {"factor": 1e99}])
def test_rescale_needs_a_factor(t, options):
    with pytest.raises(ValueError, match="factor"):
        glt.rescale(t, **options)


def hard_tessellation(rng):
    """Ties, near ties, empty cells, slivers, and boxes that are thin, tiny or far away."""
    sides = rng.choice([1e-9, 1, 1e6]) * rng.choice([1, 1, 0.3, 1e-3], 3)
    low = sides.max() * rng.choice([0, 0, -0.5, 1e3])
    points = rng.random((rng.choice([1, 2, 5, 60]), 3))
    if rng.random() < 0.6:
        points = (np.indices((3, 3, 3)).reshape(3, -1).T + rng.choice([0, 0.5])) / 3
        points += rng.choice([0, 1e-15, 1e-13, 1e-12, 1e-8]) * rng.random(points.shape)
    if rng.random() < 0.2:
        points = np.r_[points, points[:1] + 1e-7]
    radii = rng.choice([0, 0, 0.1, 0.5]) * sides.max() * rng.random(len(points))
    box, periodic = np.column_stack([np.full(3, low), low + sides]), rng.random() < 0.5
    least = rng.choice([0, 0, 1.23e-3]) * sides.max() ** 2
    return glt.tessellate(
        low + sides * points, radii, box=box, periodic=periodic, min_face_area=least
    )


def test_nothing_that_tessellate_made_is_refused_or_changed_in_another_process():
    rng = np.random.default_rng(0)
    for case in range(150):
        tess = hard_tessellation(rng)
        tess["own"] = tess.nvr
        tessellation.SOUND.clear()
        assert checked_tessellation(tess).identical(tess), case
        assert checked_tessellation(glt.rescale(tess, 3.7)).sizes == tess.sizes, case
