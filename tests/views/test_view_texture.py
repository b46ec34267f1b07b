"""Colours, pole figures and disorientations show what the orientations say."""

import base64
import re
from xml.etree import ElementTree

import numpy as np
import pytest
from crystal_cases import across, low_angle_target, uneven

import gltkit as glt
from gltkit.crystals import rotations
from gltkit.views.ipf import ipf_colors

RED, GREEN, BLUE = 255 * np.eye(3)


@pytest.fixture(scope="module")
def tess():
    return glt.assign_orientations(uneven(200), seed=1)


@pytest.fixture(scope="module")
def titanium():
    cells = glt.assign_phases(uneven(200), {"alpha": 0.7, "<b>": 0.3}, seed=1)
    return glt.assign_orientations(cells, symmetry={"alpha": "hexagonal"}, seed=1)


def rgb(text):
    return [int(text[i : i + 2], 16) for i in (1, 3, 5)]


@pytest.mark.parametrize(
    ("texture", "symmetry", "colors"),
    [
        ("goss", "cubic", {"ipf_x": RED, "ipf_y": GREEN, "orientation": GREEN}),
        ("copper", "cubic", {"ipf_x": BLUE, "ipf_y": GREEN}),
        ([0, 0, 0], "hexagonal", {"ipf_x": GREEN, "ipf_y": BLUE, "ipf_z": RED}),
    ],
)
def test_ideal_orientations_have_the_colours_of_the_corners(texture, symmetry, colors):
    tess = glt.assign_orientations(uneven(60), texture, symmetry=symmetry, spread=0, seed=1)
    for color, expected in colors.items():
        cells, section = glt.plot_cells(tess, color=color), glt.plot_section(tess, color=color)
        drawn = {*cells.data[0].vertexcolor, *(trace.fillcolor for trace in section.data[:-1])}
        assert [rgb(text) for text in drawn] == [expected.tolist()]


@pytest.mark.parametrize("symmetry", rotations.SYMMETRIES)
def test_colours_mix_the_corners_as_damasks_do(symmetry):
    damask = pytest.importorskip("damask")
    tess = glt.assign_orientations(uneven(200), symmetry=symmetry, seed=1)
    theirs = damask.Orientation(tess.orientation.values, family=symmetry).IPF_color([1, 0, 0])
    # It takes the cube root of the mixture, where we take the square root.
    assert ipf_colors(tess, "x")[0] == pytest.approx(255 * theirs**1.5, abs=0.51)


def test_each_cell_gets_its_own_colour_and_each_symmetry_a_key(titanium):
    figure = glt.plot_cells(titanium.sortby("volume"), color="orientation")
    rows = titanium.indexes["cell"].get_indexer(figure.data[0].customdata[:, 0].astype(int))
    colors = ipf_colors(titanium, "z")[0]
    assert [rgb(text) for text in figure.data[0].vertexcolor] == colors[rows].tolist()
    keys = [
        ElementTree.fromstring(base64.b64decode(key.source.split(",")[1]))
        for key in figure.layout.images
    ]
    words = [" ".join(key.itertext()) for key in keys]
    assert len(words) == 2 and "111 cubic, along z" in words[0] and "hexagonal" in words[1]


def test_one_phase_can_be_shown_alone(titanium):
    drawn = glt.plot_cells(titanium, color="phase", where={"phase": "alpha"}).data[0].customdata
    assert set(titanium.phase.sel(cell=drawn[:, 0].astype(int)).values) == {"alpha"}
    with pytest.raises(ValueError, match="where: phase must be one of"):
        glt.plot_cells(titanium, where={"phase": "gamma"})


@pytest.mark.parametrize("color", ["nvr", "edge_length", "orientation"])
def test_relabelled_cells_keep_their_colours(tess, color):
    edited = tess.drop_vars("disorientation").assign_coords(cell=tess.cell + 3).transpose()
    old, new = (glt.plot_cells(data, color=color).data[0] for data in (tess, edited))
    assert new.customdata[:, 0] == pytest.approx(old.customdata[:, 0] + 3)
    assert new.customdata[:, 1:] == pytest.approx(old.customdata[:, 1:])


def test_a_pole_lies_where_bunges_angles_put_it():
    crystal = glt.assign_orientations(uneven(60), [30, 50, 10], symmetry="hexagonal")
    # The c axis is tilted by Phi, towards the azimuth phi1 - 90 degrees.
    place = 2**0.5 * np.sin(np.radians(25)) * np.array([np.sin(np.pi / 6), -np.cos(np.pi / 6)])
    dots = glt.plot_pole_figure(crystal, "0001", smoothing=0).data[0]
    assert (dots.x[0], dots.y[0]) == pytest.approx(place)
    density = glt.plot_pole_figure(crystal, "{0001}").data[0]
    row, column = np.unravel_index(density.z.argmax(), density.z.shape)
    assert (density.x[column], density.y[row]) == pytest.approx(place, abs=0.02)


def test_densities_are_multiples_of_uniform_by_volume(tess):
    large = (tess.volume > tess.volume.quantile(0.8)).values
    quaternions = rotations.from_euler(np.outer(~large, [0, 90, 0]))
    tess = tess.assign(orientation=(("cell", "quaternion"), quaternions), symmetry="hexagonal")
    density = glt.plot_pole_figure(tess, "0001", smoothing=10).data[0]
    radius = np.hypot(*np.meshgrid(density.x, density.y))
    assert density.z[radius <= 1].mean() == pytest.approx(1, abs=0.03)
    middle = density.z[radius < 0.5].sum() / (radius <= 1).sum()
    assert middle == pytest.approx(tess.volume.values[large].sum(), abs=0.01) and middle > 0.35


def test_each_phase_has_panels_with_its_own_poles(titanium):
    headings = [note.text for note in glt.plot_pole_figure(titanium).layout.annotations]
    assert {"{111} &lt;b&gt;", "{0001} alpha"} <= set(headings)
    assert len(glt.plot_pole_figure(titanium, "10-11", phase="alpha").data) == 1


@pytest.mark.parametrize("by_area", [False, True])
def test_disorientations_are_drawn_with_their_discrepancy(tess, by_area):
    target, weights = low_angle_target(), tess.face_area.values if by_area else None
    shares = np.histogram(tess.disorientation, target.edges, weights=weights, density=True)[0]
    figure = glt.plot_disorientations(tess, target=target, by_area=by_area)
    wanted, result, random = figure.data
    assert wanted.y * 5 == pytest.approx(target.frequencies)
    assert result.y[1:-1:2] == pytest.approx(shares)
    assert np.trapezoid(random.y, random.x) == pytest.approx(1, abs=1e-3)
    assert random.x[random.y.argmax()] == pytest.approx(45, abs=0.5)
    miss = np.abs(5 * shares - target.frequencies).sum()
    assert f"discrepancy {miss:.3f}" in figure.layout.title.text


def test_a_phase_and_a_selection_of_it_count_the_same_pairs(titanium):
    n = (across(titanium, "phase") == "alpha").all(axis=1).sum()
    for figure in (
        glt.plot_disorientations(titanium, phase="alpha"),
        glt.plot_disorientations(titanium.sel(cell=titanium.phase == "alpha")),
        glt.plot_disorientations(titanium.where(titanium.phase == "alpha", drop=True)),
    ):
        assert re.search(r"([\d,]+) pairs", figure.layout.title.text)[1] == f"{n:,}"


@pytest.mark.parametrize(
    "view",
    [glt.plot_pole_figure, glt.plot_disorientations, lambda t: glt.plot_section(t, color="ipf_x")],
)
def test_missing_and_damaged_orientations_are_named(view, tess):
    with pytest.raises(ValueError, match="call assign_orientations first"):
        view(uneven(60))
    with pytest.raises(ValueError, match="not a unit quaternion"):
        view(tess.assign(orientation=2 * tess.orientation))
