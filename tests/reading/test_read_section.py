"""Synthetic maps, images and tables of sections, whose grains are known."""

import io
import re

import numpy as np
import pandas as pd
import pytest
from scipy.spatial.transform import Rotation
from section_cases import ang_text, ctf_text, grid_points, voronoi_map

import gltkit as glt
from gltkit.crystals import rotations

pytestmark = pytest.mark.filterwarnings("error")
WRITERS = [ang_text, ctf_text]


def read(source, **options):
    source = source.encode() if isinstance(source, str) else source
    return glt.read_section(source, quiet=True, **options)


def small_map(write, **options):
    xy = grid_points(40, step=0.5)
    grain, degrees, _ = voronoi_map(xy, 20, 1)
    return write(xy, degrees, 1 + grain % 2, ("nickel", "iron"), **options)


def labels_of(n=120, grains=80, seed=1):
    return voronoi_map(grid_points(n), grains, seed)[0].reshape(n, n) + 1


@pytest.mark.parametrize("hexagonal", [False, True])
@pytest.mark.parametrize("write", WRITERS)
def test_a_map_gives_its_grains_with_their_phases_and_orientations(write, hexagonal):
    rng, xy = np.random.default_rng(1), grid_points(100, hexagonal, 0.5)
    grain, degrees, own = voronoi_map(xy, 30, 3)
    # Any equivalent orientation may be written, and some points are lost or wrong.
    turns = Rotation.create_group("O")[rng.integers(24, size=len(xy))]
    degrees = (Rotation.from_euler("ZXZ", degrees, degrees=True) * turns).as_euler(
        "ZXZ", True
    ) % 360
    degrees[rng.random(len(xy)) < 0.01] = 10, 20, 30
    phase = (1 + grain % 2) * (rng.random(len(xy)) > 0.05)
    section = read(write(xy, degrees, phase, ("nickel", "iron")), boundary_angle=3)
    assert section.sizes["cell"] == 30 and section.grid == ("hexagonal" if hexagonal else "square")
    truth = rotations.from_scipy(own)
    angles = np.array(
        [rotations.disorientations(q[None], truth, "cubic") for q in section.orientation.values]
    )
    which, pixel = angles.argmin(axis=1), 0.25 * (0.75**0.5 if hexagonal else 1)
    assert angles.min(axis=1).max() < 0.2
    assert section.phase.values.tolist() == [("nickel", "iron")[k % 2] for k in which]
    assert section.area.values == pytest.approx(pixel * np.bincount(grain)[which], abs=10 * pixel)
    assert section.area.sum() == pytest.approx(pixel * len(xy), rel=1e-4)


@pytest.mark.parametrize("hexagonal", [False, True])
def test_a_disc_has_its_circumference_on_either_grid(hexagonal):
    xy = grid_points(80, hexagonal)
    inside = np.hypot(*(xy - 40.2).T) < 30
    section = read(ang_text(xy, np.where(inside[:, None], 30.0, [0, 10, 0]), np.ones(len(xy), int)))
    assert section.boundary_length.item() == pytest.approx(60 * np.pi, rel=0.015)
    assert section.on_border.values.tolist() == [True, False]
    assert section.roundness[1] == pytest.approx(1, abs=0.002)


def test_oxfords_hexagonal_axes_are_turned_into_ours():
    xy, one = grid_points(4), np.ones(16, int)
    found = [
        read(write(xy, np.tile([20.0, 35, third], (16, 1)), one, ["titanium alpha"]), check=False)
        for write, third in [(ang_text, 50), (ctf_text, 20)]
    ]
    for section in found:
        wanted = [0.781239, 0.290459, -0.077828, 0.547030]
        assert section.orientation.values[0] == pytest.approx(wanted, abs=1e-5)
        assert section.c_over_a.item() == pytest.approx(4.68 / 2.95)
        assert section.phase.item() == "titanium alpha"


@pytest.mark.parametrize(("axis", "count"), [((1, -1, 1), 1), ((1, 1, 0), 3)])
def test_twins_join_their_parent_and_other_boundaries_of_60_degrees_stay(axis, count):
    xy, parent = grid_points(20), Rotation.from_euler("ZXZ", [20, 35, 50], degrees=True)
    twin = parent * Rotation.from_rotvec(np.pi / 3 * np.array(axis) / np.linalg.norm(axis))
    angles = [turn.as_euler("ZXZ", True) % 360 for turn in (twin, parent)]
    text = ang_text(xy, np.where(abs(xy[:, :1] - 8) < 3, *angles), np.ones(400, int))
    assert read(text, check=False).sizes["cell"] == 3
    merged = read(text, merge_twins=True, check=False)
    assert merged.sizes["cell"] == count
    assert merged.orientation.values[0] == pytest.approx(rotations.from_scipy(parent)[0], abs=1e-4)


@pytest.mark.parametrize("write", WRITERS)
@pytest.mark.parametrize(
    "respell",
    [
        lambda text: text.replace(".", ",").encode(),
        lambda text: text.replace("\n", "\r\n").encode("utf-16"),
        lambda text: text.replace("\n", " \r\r").encode("utf-8-sig"),
        lambda text: text.replace("\t", "  ").encode(),
    ],
)
def test_a_respelled_map_reads_the_same(write, respell):
    text = small_map(write)
    assert read(respell(text), check=False).equals(read(text, check=False))


@pytest.mark.parametrize("write", WRITERS)
def test_a_damaged_map_is_refused_with_its_line(write):
    text = small_map(write)
    with pytest.raises(ValueError, match=f"line {text.count(chr(10))} is no whole row"):
        read(text[:-35])
    with pytest.raises(ValueError, match="several points lie at one place"):
        read(text + text.splitlines()[-1])
    with pytest.raises(ValueError, match="Use read_section"):
        glt.read_grains(text.encode())
    with pytest.raises(ValueError, match="pixel_size has no meaning for a map"):
        read(text, pixel_size=2)


def test_a_pore_keeps_its_size():
    xy = grid_points(40)
    pore = (abs(xy - 20) < 8).all(axis=1)
    section = read(ctf_text(xy, np.full((1600, 3), 20.0), 1 - pore), check=False)
    assert section.area.item() == pytest.approx((~pore).sum(), abs=30)


def test_an_image_reads_the_same_from_each_format(tmp_path):
    tifffile, picture = pytest.importorskip("tifffile"), pytest.importorskip("PIL.Image")
    labels = (labels_of() * 300).astype(np.uint16)
    np.save(tmp_path / "a.npy", labels)
    picture.fromarray(labels).save(tmp_path / "a.png")
    scale = {"resolution": (2, 2), "metadata": {"unit": "micron"}}
    tifffile.imwrite(tmp_path / "a.tif", labels, imagej=True, **scale)
    section = read(labels, pixel_size=0.5, unit="um")
    assert section.area.values.tolist() == (np.unique(labels, return_counts=True)[1] / 4).tolist()
    assert read(tmp_path / "a.tif").equals(section)
    assert read(tmp_path / "a.tif", unit="mm").astm_grain_size == pytest.approx(
        section.astm_grain_size
    )
    for name in ("a.npy", "a.png"):
        assert read(tmp_path / name, pixel_size=0.5).equals(section)
    picture.fromarray(np.dstack([labels % 251, labels % 7, labels % 3]).astype("u1")).save(
        tmp_path / "c.png"
    )
    with pytest.raises(ValueError, match="colours"):
        read(tmp_path / "c.png")


@pytest.mark.parametrize("inverted", [False, True])
def test_a_mask_of_boundaries_gives_the_grains_without_losing_the_lines(inverted):
    labels = labels_of(300, 60)
    lines = (np.diff(labels, axis=0, append=labels[-1:]) != 0) | (
        np.diff(labels, append=labels[:, -1:]) != 0
    )
    section, truth = read(lines ^ inverted, min_pixels=5), read(labels)
    assert section.area.sum() == 300**2
    # The lines lie half a pixel off the boundaries, which only cut grains notice.
    ours, theirs = (np.sort(one.area[~one.on_border]) for one in (section, truth))
    assert ours == pytest.approx(theirs, rel=0.04)


def test_images_that_are_something_else_are_noticed():
    with pytest.warns(UserWarning, match="Label 0"):
        read(labels_of() - 1)
    with pytest.warns(UserWarning, match="grey values"):
        read(1 + labels_of(200, 400) % 30)
    with pytest.raises(ValueError, match="use read_labels"):
        read(np.ones((3, 3, 3), int))
    with pytest.raises(ValueError, match="the limit is"):
        read(np.broadcast_to(1, (20_000, 20_000)))
    with pytest.raises(ValueError, match="use read_section"):
        glt.read_labels(labels_of())


def test_a_slice_of_voxels_keeps_its_scale():
    tess = glt.tessellate(np.random.default_rng(1).random((100, 3)), unit="mm")
    section = read(glt.voxelize(tess, resolution=40, connected=False).isel(y=3))
    assert section.unit == "mm" and section.area.sum() == pytest.approx(1)


def test_elongation_is_measured_and_warned_of():
    labels = labels_of(300, 600)
    assert read(labels).elongation < 1.1
    with pytest.warns(UserWarning, match="not equiaxed"):
        section = read(labels, pixel_size=(1, 1.6))
    assert section.elongation == pytest.approx(1.6, rel=0.08)
    assert section.elongation_angle == pytest.approx(90, abs=5)


def test_sections_in_different_units_are_pooled():
    one = read(labels_of(), pixel_size=1, unit="µm")
    other = read(labels_of(seed=2), pixel_size=1e-3, unit="mm")
    both = read([one, other])
    assert both.area.sum() == pytest.approx(2 * 120**2)
    assert both.sizes["pair"] == one.sizes["pair"] + other.sizes["pair"]
    assert np.ptp(both.part.values[both.pair_cells.values], axis=1).max() == 0
    with pytest.raises(ValueError, match="cannot be converted"):
        read([one, labels_of()])


OIM = """# Header: synthetic
# Column 1: Integer identifying grain
# Column 2-4: Average orientation (phi1, PHI, phi2) in degrees
# Column 5: An integer identifying the phase
#           0 -  Iron (Alpha)
# Column 6: Edge grain (1) or interior grain (0)
# Column 7: Area of grain in square microns
 1 20.0 35.0 50.0 0 0 3.1416
 2 10.0 10.0 10.0 0 1 12.566
"""


@pytest.mark.parametrize(
    "text",
    [
        OIM,
        " ,Label,Area,Mean,%Area\n1,a.tif,3.1416,255,100\n2,a.tif,12.566,255,100",
        "id,phase,area,diameter,grainSize\n1,Fe,3.1416,2.9,30\n2,Fe,12.566,5,120\n3,notIndexed,1,1,9",
        "Id;Phase;Pixel Count;Equivalent Circle Diameter (µm)\n1;Fe;30;2,0\n2;Fe;120;4,0",
        "Grain\tECD\n1\t2.0\n2\t4.0",
        "label,equivalent_diameter_area,centroid-0,centroid-1\n1,2.0,3,4\n2,4.0,8,9",
        "equivalentRadius\n1.0\n2.0",
    ],
)
def test_the_tables_of_other_programs(text):
    section = read(text)
    assert section.circle_diameter.values == pytest.approx([2, 4], rel=1e-4)
    assert ("as it is" in section.border) == (text != OIM)


def test_a_phase_is_one_however_it_is_typed():
    section = read("area,phase\n1,Ferrite\n2,FERRITE.\n3,Ferrite\n4,Ferrite'")
    assert section.phase.values.tolist() == ["Ferrite"] * 3 + ["Ferrite'"]


def test_oims_legend_gives_phases_orientations_and_cut_grains():
    section = read(OIM)
    assert section.phase.values.tolist() == ["Iron (Alpha)"] * 2 and section.unit == "µm"
    assert section.orientation.values[0, 0] == pytest.approx(0.781239)
    assert (section.weight > 0).values.tolist() == [True, False]


@pytest.mark.parametrize("names", ["bbox-0 bbox-1 bbox-2 bbox-3", "BY BX Height Width"])
def test_a_table_with_boxes_is_weighted_like_its_image(names):
    from scipy.ndimage import find_objects

    labels = labels_of()
    boxes = np.array([(y.start, x.start, y.stop, x.stop) for y, x in find_objects(labels)])
    boxes[:, 2:] -= boxes[:, :2] * ("BX" in names)
    table = pd.DataFrame(boxes, columns=names.split()).assign(area=np.bincount(labels.ravel())[1:])
    section, image = read(table, pixel_size=2), read(labels, pixel_size=2)
    assert section.area.values.tolist() == image.area.values.tolist()
    assert section.weight.values == pytest.approx(image.weight.values, rel=0.025)


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("id,area\n1,2\n2,-3", "line 3"),
        ("id,volume,area\n1,2,3", "use read_grains"),
        ("area,centroid-0,centroid-1,centroid-2\n1,2,3,4\n2,3,4,5", "use read_grains"),
        ("id,Feret\n1,2\n2,3", "columns={'area'"),
    ],
)
def test_a_doubtful_table_is_refused(text, words):
    with pytest.raises(ValueError, match=re.escape(words)):
        read(io.StringIO(text))
