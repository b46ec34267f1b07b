"""Data that can be read, but are probably not what the user takes them for. All synthetic."""

import io
import re
import sys
from functools import partial

import numpy as np
import pandas as pd
import pytest

import gltkit as glt

RADII = np.random.default_rng(0).lognormal(2, 0.4, 60)
pytestmark = pytest.mark.filterwarnings("error::UserWarning")


@pytest.mark.parametrize(
    ("header", "role", "suggested"),
    [
        ("equivalentRadius", "diameter", "radius"),
        ("EquivalentDiameters", "radius", "diameter"),
        ("NumNeighbors", "diameter", "n_faces"),
    ],
)
def test_a_role_against_the_header_is_obeyed_with_a_warning(header, role, suggested):
    with pytest.warns(UserWarning, match=f"read as the {role}.*suggests the role '{suggested}'"):
        grains = glt.read_grains(pd.DataFrame({header: RADII}), columns={role: header})
    assert grains.equivalent_diameter.values == pytest.approx(RADII * (1 + (role == "radius")))


@pytest.mark.parametrize("header", ["equivalentRadius", "r", "size"])
def test_a_role_that_the_header_allows_is_silent(header):
    glt.read_grains(pd.DataFrame({header: RADII}), columns={"radius": header})


@pytest.mark.parametrize(
    ("header", "in_a_plane", "in_space"),
    [("area", np.pi * RADII**2, 4.5 * np.pi * RADII**2), ("numNeighbors", 6, 13)],
)
def test_a_2d_map_is_noticed(header, in_a_plane, in_space):
    with pytest.warns(UserWarning, match="as in a 2D map"):
        glt.read_grains(pd.DataFrame({"equivalentRadius": RADII, header: in_a_plane}))
    glt.read_grains(pd.DataFrame({"equivalentRadius": RADII, header: in_space}))


def test_areas_alone_are_refused_with_the_reason():
    with pytest.raises(ValueError, match="read_section"):
        glt.read_grains(pd.DataFrame({"Area (µm²)": RADII}))


def test_faulty_areas_do_not_refuse_the_table():
    assert glt.read_grains(b"ESD;area\n1,5;2,5\n2,5;3.25\n").sizes["cell"] == 2


def warns_until(message, read, **remedy):
    """A doubt is raised, and both the argument that it names and check=False settle it."""
    with pytest.warns(UserWarning, match=message):
        doubted = read()
    assert read(check=False).equals(doubted)
    return doubted, read(**remedy) if remedy else None


@pytest.mark.parametrize(
    ("columns", "message"),
    [
        ({"centroid-0": RADII, "centroid-1": RADII}, "two coordinates"),
        ({"X": 9 * RADII, "Y": 9 * RADII[::-1], "Z": 0.5}, "same 'Z'"),
        ({"NumElements": np.rint(50 * RADII**2)}, "square of the diameter"),
    ],
)
def test_other_signs_of_a_2d_map(columns, message):
    frame = pd.DataFrame({"ESD": 2 * RADII, **columns})
    warns_until(f"{message}.*2D map.*check=False", partial(glt.read_grains, frame))


@pytest.mark.parametrize(
    ("role", "header", "message"),
    [("volume", "Area", "an area"), ("diameter", "Feret", "not that of the sphere")],
)
def test_another_measure_named_as_the_size(role, header, message):
    frame = pd.DataFrame({header: RADII, "Circ": 0.8})
    warns_until(message, partial(glt.read_grains, frame, columns={role: header}))


def test_a_diameter_too_large_for_the_surface():
    glt.read_grains(pd.DataFrame({"diameter": 2 * RADII, "surface": 4.6 * np.pi * RADII**2}))
    chords = pd.DataFrame({"diameter": 3.2 * RADII, "surface": 4.6 * np.pi * RADII**2})
    warns_until("more surface", partial(glt.read_grains, chords), columns={"diameter": 0})


def test_grains_must_fit_between_their_positions():
    places = dict(zip("xyz", np.random.default_rng(1).random((3, 60)), strict=True))
    volumes = RADII / RADII.sum()
    glt.read_grains(pd.DataFrame({"volume": volumes, **places}))
    swollen = pd.DataFrame({"volume": 8 * volumes, **places})
    warns_until("times the volume", partial(glt.read_grains, swollen), columns={"x": None})


def test_the_row_of_the_background():
    read = partial(glt.read_grains, b"label,volume\n0,52000\n1,410\n2,655\n3,290\n4,820\n5,525")
    for grains in warns_until("id 0 is 95%.*background=None", read, background=0):
        assert (grains.sizes["cell"], grains.volume.sum()) == (5, 2700)
    assert read(background=None, check=False).volume.sum() == 54700
    assert glt.read_grains(b"label,volume\n0,900\n1,410\n2,655\n3,290").sizes["cell"] == 4


def test_a_total_without_a_name():
    frame = pd.DataFrame({"volume": [*RADII, RADII.sum()]})
    _, grains = warns_until("50%.*background=60", partial(glt.read_grains, frame), background=60)
    assert grains.volume.values == pytest.approx(RADII)


@pytest.mark.parametrize("border", ["keep", "periodic"])
def test_an_image_that_counts_its_grains_from_0(grain_image, border):
    read = partial(glt.read_labels, grain_image - 1, border=border)
    doubted, whole = warns_until("Label 0.*background=None", read, background=None)
    assert (doubted.sizes["cell"], whole.sizes["cell"]) == (59, 60)
    assert read(background=0).equals(doubted)


def test_true_backgrounds_raise_no_doubt(grain_image):
    speckled = grain_image * (np.random.default_rng(0).random(grain_image.shape) > 0.01)
    for image in (np.pad(grain_image, 1), speckled):
        assert glt.read_labels(image).sizes["cell"] == 60


def test_minus_one_is_the_background_where_0_is_a_grain(grain_image):
    read = partial(glt.read_labels, np.pad(grain_image, 2) - 1)
    for grains in warns_until("-1 was taken for the background", read, background=-1):
        assert (grains.sizes["cell"], grains.volume.sum()) == (60, grain_image.size)


def test_a_background_of_another_label(grain_image):
    read = partial(glt.read_labels, np.pad(grain_image, 4, constant_values=255))
    _, grains = warns_until("Grain 255.*background=255", read, background=255)
    assert grains.sizes["cell"] == 60


@pytest.mark.parametrize("depth", [1, 5])
@pytest.mark.parametrize("axis", range(3))
def test_a_slice_is_no_volume(grain_image, axis, depth):
    read = partial(glt.read_labels, grain_image.take([9] * depth, axis))
    warns_until(f"one slice along {'zyx'[axis]}.*2D map", read)


def test_an_image_thinner_than_its_grains():
    squares = np.arange(1, 65).reshape(8, 8).repeat(3, 0).repeat(3, 1)
    slab = np.array([squares, np.pad(squares, [(1, 0), (0, 0)], "edge")[:-1]])
    warns_until("thinner than", partial(glt.read_labels, slab))


def test_an_image_that_wraps_around():
    cubes = np.arange(1, 65).reshape(4, 4, 4).repeat(2, 0).repeat(2, 1).repeat(2, 2)
    glt.read_labels(cubes)
    read = partial(glt.read_labels, np.roll(cubes, 1, (0, 1, 2)))
    _, grains = warns_until("opposite sides.*border='periodic'", read, border="periodic")
    assert (grains.n_faces == 6).all()
    read(border="keep")


@pytest.mark.parametrize(
    ("scale", "message"),
    [
        ([0.01, 0.01, 0.01, 0], "corner of the box"),
        ([1, 1, 0, 0], "2D map"),
        ([1, 1, 1, 2], "no cell"),
    ],
)
def test_generators_that_do_not_suit_their_box(scale, message):
    frame = pd.DataFrame(np.random.default_rng(0).random((40, 4)), columns=[*"xyzr"])
    glt.read_generators(frame * [1, 1, 1, 0.1])
    warns_until(message, partial(glt.read_generators, frame * scale))


def test_one_line_says_what_was_understood(capsys, grain_image):
    calls = {
        partial(glt.read_grains, b"ESD (um)\n2\n4"): "2 grains.*diameter from 'ESD.*mean.* 3 µm",
        partial(glt.read_labels, np.pad(grain_image, 1)): "60 grains.*26 x 22 x 20.*label 0 is the",
        partial(glt.read_generators, b"0.5 0.5 0.5"): "1 generator .*no radii; periodic in 1 x 1 x",
    }
    for read, expected in calls.items():
        read()
        assert re.fullmatch(f"Read {expected}.*\n", capsys.readouterr().out)
        read(quiet=True)
        assert not capsys.readouterr().out


def test_the_line_stays_out_of_a_pipe_and_fits_its_encoding(monkeypatch):
    pipe, errors = io.StringIO(), io.TextIOWrapper(io.BytesIO(), "ascii", write_through=True)
    for name, stream in [("stdout", pipe), ("__stdout__", pipe), ("stderr", errors)]:
        monkeypatch.setattr(sys, name, stream)
    glt.read_grains(b"ESD (um)\n2")
    assert not pipe.getvalue()
    assert errors.buffer.getvalue().startswith(b"Read 1 grain")
