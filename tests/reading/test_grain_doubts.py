"""Tables that can be read, but are probably not what the user takes them for. All synthetic."""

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
    with pytest.raises(ValueError, match="no stereological correction"):
        glt.read_grains(pd.DataFrame({"Area (µm²)": RADII}))


def test_faulty_areas_do_not_refuse_the_table():
    assert glt.read_grains(b"ESD;area\n1,5;2,5\n2,5;3.25\n").sizes["cell"] == 2
