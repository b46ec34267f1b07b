"""Exact sections, against lattices, pixel counts and the formulas of stereology."""

import numpy as np
import pytest
from section_cases import many_profiles

import gltkit as glt
from gltkit.geometry.section import polygons_of


def random_cells(n, seed, **options):
    rng = np.random.default_rng(seed)
    return glt.tessellate(rng.random((n, 3)), 0.4 * rng.random(n) / n ** (1 / 3), **options)


@pytest.mark.parametrize("periodic", [True, False])
@pytest.mark.parametrize("n", [1, 3, 200])
def test_polygons_fill_the_plane_even_on_the_sides_of_the_box(n, periodic):
    tess = random_cells(n, n, periodic=periodic)
    for axis, at in [("x", 0.0), ("y", 0.37), ("z", 1.0)]:
        assert glt.section(tess, axis=axis, at=at).area.sum() == pytest.approx(1)
        rings, _ = polygons_of(tess, "xyz".index(axis), at)
        twice = [x @ np.roll(y, -1) - y @ np.roll(x, -1) for x, y in map(np.transpose, rings)]
        assert sum(twice) == pytest.approx(2)


@pytest.mark.parametrize("at", [0.3, 0.5])
def test_a_lattice_gives_squares_also_in_the_plane_of_its_faces(at):
    points = (np.indices((4, 4, 4)).reshape(3, -1).T + 0.5) / 4
    section = glt.section(glt.tessellate(points, periodic=False, unit="mm"), at=at)
    assert section.area.values == pytest.approx(np.full(16, 1 / 16))
    assert section.boundary_length.values == pytest.approx(np.full(24, 1 / 4))
    assert section.roundness.values == pytest.approx(np.full(16, 3 / np.pi))
    assert sorted(section.weight.values) == pytest.approx([0] * 12 + [16 / 9] * 4)
    assert section.astm_grain_size == pytest.approx(1.046, abs=1e-3)  # E112: G = 1 has 15.5 a mm²


def test_areas_and_shapes_agree_with_the_least_power_at_each_pixel():
    tess, n = random_cells(60, 2, periodic=False), 300
    y, x = (np.indices((n, n)) + 0.5) / n
    points = np.stack([x, np.full_like(x, 0.4), y], axis=-1)[:, :, None]
    powers = ((points - tess.position.values) ** 2).sum(axis=-1) - tess.radius.values**2
    image = tess.cell.values[powers.argmin(axis=-1)]
    pixels = glt.read_section(image, pixel_size=1 / n, background=None, quiet=True, check=False)
    exact = glt.section(tess, axis="y", at=0.4)
    large = exact.cell[exact.area > 0.01]
    for name, within in [
        ("area", 0.01),
        ("roundness", 0.01),
        ("perimeter", 0.05),
        ("weight", 0.03),
    ]:
        assert pixels[name].sel(cell=large).values == pytest.approx(
            exact[name].sel(cell=large).values, rel=within
        )
    assert pixels.mean_intercept == pytest.approx(exact.mean_intercept, rel=0.015)


def test_the_mean_intercept_is_four_volumes_over_the_surface():
    tess = random_cells(1000, 3)
    section = many_profiles(tess)
    assert section.mean_intercept == pytest.approx(4 / float(tess.surface_area.sum()), rel=0.01)
    assert section.elongation < 1.05


def test_the_weights_undo_the_bias_of_leaving_out_cut_grains():
    tess = random_cells(1000, 4)
    truth = many_profiles(tess).mean_area
    walled = glt.tessellate(tess.position, tess.radius, box=[(0.15, 0.85)] * 3, periodic=False)
    section = glt.section(walled, at=np.linspace(0.15, 0.85, 40))
    assert section.mean_area == pytest.approx(truth, rel=0.05)
    assert section.area[~section.on_border].mean() < 0.96 * section.mean_area


def test_marks_come_along_and_survive_a_file_and_a_change_of_unit(tmp_path):
    tess = glt.assign_phases(random_cells(100, 5, unit="mm"), {"a": 0.5, "b": 0.5}, seed=1)
    tess = glt.assign_orientations(tess, seed=1)
    section = glt.section(tess, at=[0.2, 0.7])
    assert (section.phase.values == tess.phase.sel(cell=section.label.values).values).all()
    assert np.isfinite(section.disorientation).all()
    glt.save(section, tmp_path / "section.nc")
    small = glt.rescale(glt.load(tmp_path / "section.nc"), unit="µm")
    assert small.area.sum() == pytest.approx(2e6)
    assert small.mean_intercept == pytest.approx(1000 * section.mean_intercept)
    assert small.astm_grain_size == pytest.approx(section.astm_grain_size)


@pytest.mark.parametrize("options", [{"at": 1.5}, {"at": []}, {"at": "a"}, {"axis": "w"}])
def test_a_bad_plane_is_named(options):
    with pytest.raises(ValueError, match=next(iter(options))):
        glt.section(random_cells(5, 1), **options)


def test_a_section_in_pixels_has_one_name_for_its_unit():
    tess = glt.tessellate(np.random.default_rng(1).random((60, 3)), periodic=False, unit="voxel")
    image, options = glt.voxelize(tess, 24, connected=False).values[5], {"check": False}
    read = glt.read_section(image, **options)
    sections = [
        read,
        glt.section(tess),
        glt.rescale(read, 2),
        glt.rescale(read, 2, unit="px"),
        glt.read_section(image, pixel_size=2, unit="pixel", **options),
        glt.read_section([image, read, glt.section(tess)], unit="pixels", **options),
    ]
    assert {section.unit for section in sections} == {"pixel"}
    assert glt.rescale(tess.assign_attrs(unit="pixel"), 2).unit == "pixel"
