"""Synthetic tables in the layouts of other programs. Each test names where its layout is from."""

import numpy as np
import pandas as pd
import pytest

import gltkit as glt

pytestmark = pytest.mark.filterwarnings("error::UserWarning")
VOLUMES, LISTS = [40.5, 61.25, 18, 80.25], [[2, 3, 4], [1, 3], [1, 2, 4], [1, 3]]
CENTRES = [[1.5, 2.5, 1], [5.5, 2, 3.5], [2, 6.5, 4], [6, 6, 6.5]]


def feature_table(nx, mark, counted):
    """As FeatureDataCSVWriter of SIMPL, and WriteFeatureDataCSVFilter of simplnx, write it."""
    names = "Centroids_0 Centroids_1 Centroids_2 EquivalentDiameters NumElements NumNeighbors"
    rows = [[4]] * counted + [["Feature_ID", *names.split(), "SurfaceFeatures", "Volumes"]]
    for i, (volume, centre, near) in enumerate(zip(VOLUMES, CENTRES, LISTS, strict=True), 1):
        diameter = f"{np.cbrt(6 / np.pi * volume):.8g}"
        rows.append([i, *centre, diameter, int(4 * volume), len(near), i % 2, volume])
    for name, scale in [("NeighborList", 1), ("SharedSurfaceAreaList", 0.75)]:
        rows.append(
            ["Feature_IDs", "Element Count", name] if nx else ["Feature_ID", "NumNeighbors", name]
        )
        rows += [[0, 0, ""]] * nx
        rows += [[i, len(near), *np.multiply(near, scale)] for i, near in enumerate(LISTS, 1)]
    return "".join(mark.join(map(str, row)) + "\n" for row in rows).encode()


@pytest.mark.parametrize("counted", [True, False])
@pytest.mark.parametrize("mark", ",;: \t")
@pytest.mark.parametrize("nx", [False, True])
def test_dream3d(nx, mark, counted):
    grains = glt.read_grains(feature_table(nx, mark, counted))
    assert grains.cell.values.tolist() == [1, 2, 3, 4]
    assert grains.volume.values.tolist() == VOLUMES
    assert grains.n_faces.values.tolist() == [3, 2, 3, 2]
    assert grains.on_border.values.tolist() == [True, False, True, False]
    assert grains.barycenter.values.tolist() == CENTRES


def test_a_feature_table_may_look_like_the_header_of_a_list():
    header = "Feature_ID,NumNeighbors,Volumes\n"
    text = f"{header}1,1,2.5\n{header}2,1,4\n2\nFeature_ID,NumNeighbors,NeighborList\n1,1,2\n2,1,1"
    assert glt.read_grains(text.encode()).volume.values.tolist() == [2.5, 4]


def test_one_slice_of_dream3d_has_areas_for_volumes():
    areas = np.array([2.5, 4, 7.25, 3])
    frame = pd.DataFrame({"Volumes": areas, "EquivalentDiameters": np.sqrt(4 / np.pi * areas)})
    with pytest.raises(ValueError, match=r"'Volumes' holds the areas.*2D.*columns="):
        glt.read_grains(frame)
    frame[["Centroids_0", "Centroids_1", "Centroids_2"]] = np.array(CENTRES) * [1, 1, 0] + 0.125
    with pytest.warns(UserWarning, match="same 'Centroids_2', as in a 2D map"):
        glt.read_grains(frame, columns={"volume": "Volumes"})


@pytest.mark.parametrize("mark", " \t;,")
@pytest.mark.parametrize("quote", ['"', ""])
def test_row_names_of_r(mark, quote):
    text = '"volume" "faces"\n"1" 12.5 14\n"2" 30.25 12\n"3" 8.5 9\n'
    grains = glt.read_grains(text.replace(" ", mark).replace('"', quote).encode())
    assert grains.volume.values.tolist() == [12.5, 30.25, 8.5]
    assert grains.n_faces.values.tolist() == [14, 12, 9]


def test_a_short_header_is_not_always_r():
    with pytest.warns(UserWarning, match="one name fewer.*columns="):
        assert glt.read_grains(b"volume faces\n7 12.5 14\n4 3.5 9").cell.values.tolist() == [7, 4]
    with pytest.raises(ValueError, match="line 2 has 3 values"):  # Decimal commas
        glt.read_grains(b"volume,faces\n1,5,14\n2,5,9")


@pytest.mark.parametrize("dash", "-.")
@pytest.mark.parametrize("columns", [None, {"volume": "area"}])
def test_scikit_image_counts_axes_from_z_and_calls_a_volume_area(columns, dash):
    text = ",label,area,centroid-0,centroid-1,centroid-2\n0,1,300,2.5,10.5,40.5\n1,2,500,6,22,75"
    grains = glt.read_grains(text.replace("-", dash).encode(), columns=columns)
    assert grains.volume.values.tolist() == [300, 500]
    assert grains.barycenter.values[0].tolist() == [40.5, 10.5, 2.5]


def test_centroids_of_unknown_order_are_doubted_until_named():
    data = b"volume,centroid_0,centroid_1,centroid_2\n3,1,2,3"
    with pytest.warns(UserWarning, match="counts its axes from z.*columns="):
        glt.read_grains(data)
    with pytest.warns(UserWarning, match="four axes"):
        glt.read_grains(b"volume,centroid-0,centroid-1,centroid-2,centroid-3\n3,0,1,2,3")
    grains = glt.read_grains(data, columns={"x": 3, "y": 2, "z": 1})
    assert grains.barycenter.values.tolist() == [[3, 2, 1]]


@pytest.mark.parametrize(
    "text",
    [
        "label,area,equivalent_diameter_area\n1,300.0,8.30566118\n2,700.0,11.01623046",
        "label,equivalent_diameter_area\n1,8.30566118\n2,11.01623046",
        "label,num_pixels\n1,300\n2,700",
        # Manager3DMeasurements of 3D Suite
        "Nb,Name,Label,Vol (unit),Vol (pix)\n0,obj1-val1,1,300,2400\n1,obj2-val2,2,700,5600",
    ],
)
def test_names_of_sizes(text):
    assert glt.read_grains(text.encode()).volume.values == pytest.approx([300, 700])


def test_3d_suite_has_positions_in_two_units():
    pix, unit = "CX (pix),CY (pix),CZ (pix)", "CX (unit),CY (unit),CZ (unit)"
    grains = glt.read_grains(f"{pix},{unit},Vol (unit)\n2,4,6,1,2,3,5".encode(), unit="µm")
    assert (grains.barycenter.values.tolist(), grains.unit) == ([[1, 2, 3]], "µm")
    with pytest.warns(UserWarning, match="in voxels, so the positions were left out"):
        grains = glt.read_grains(f"{pix},Vol (unit)\n2,4,6,5".encode())
    assert "barycenter" not in grains and grains.unit == ""


def test_fiji_calibrates_volumes_but_not_positions():
    """Counter3D of Fiji's 3D Objects Counter"""
    text = " ,Volume (micron^3),Nb of obj. voxels,X,Y,Z\n1,{},80,3.5,4,2\n2,{},160,9,7.5,5"
    with pytest.warns(UserWarning, match="Fiji.*in voxels.*'x': None"):
        glt.read_grains(text.format(10, 20).encode())
    assert "barycenter" not in glt.read_grains(text.format(10, 20).encode(), columns={"x": None})
    assert "barycenter" in glt.read_grains(text.format(80, 160).encode())


def test_ilastik_diameter_yields_to_the_count_of_voxels():
    data = b"object_id,Size in pixels,Diameter\n0,4000,41.5\n1,900,3.4\n2,2100,27.8"
    with pytest.warns(UserWarning, match="not the diameter of a sphere.*columns="):
        grains = glt.read_grains(data)
    assert (grains.volume.sum(), grains.unit) == (7000, "voxel")
    counts = np.array([4000, 900, 2100])
    calibrated = pd.DataFrame(
        {"Size in pixels": counts, "Diameter": np.cbrt(6 / np.pi * counts) / 2}
    )
    assert glt.read_grains(calibrated).volume.values == pytest.approx(counts / 8)


def test_mtex_diameter_is_a_chord_and_its_faces_are_facets():
    data = b"id,diameter,numNeighbors,numFaces\n1,31.5,12,640\n2,24.25,9,425"
    with pytest.warns(UserWarning, match="longest chord.*columns="):
        assert glt.read_grains(data).n_faces.values.tolist() == [12, 9]
    with pytest.warns(UserWarning, match="facets of a mesh.*'n_faces': None"):
        glt.read_grains(data, columns={"diameter": "diameter", "n_faces": "numFaces"})


@pytest.mark.parametrize(
    "comment",
    [
        "Column 7: Diameter of grain in microns",
        "Column 5-6: Grain volume x y z",
        "Volume of each grain in the scan",
    ],
)
def test_a_comment_with_a_word_for_each_column_is_no_header(comment):
    text = f"# {comment}\n1 218.9 88.0 134.7 44.3 69.4 12.5\n2 154.7 83.6 220.4 10.0 46.4 5.5"
    with pytest.raises(ValueError, match="have no header"):
        glt.read_grains(text.encode())
    grains = glt.read_grains(text.encode(), columns={"diameter": 6})
    assert grains.equivalent_diameter.values == pytest.approx([12.5, 5.5])


def test_oim_grain_file_is_a_2d_map():
    """Grain file type 2, as in the examples of STABiX"""
    legend = "# Column 2-3: Average Position (x, y) in microns\n# Column 4: Diameter of grain"
    with pytest.warns(UserWarning, match="two coordinates, as in a 2D map"):
        glt.read_grains(
            f"{legend}\n 1 4.5 6.5 12.5\n 2 9.5 2.5 5.5".encode(), columns={"diameter": 3}
        )


def test_midas():
    """Grains.csv, as ProcessGrains writes it: each row ends in a tab."""
    text = (
        "%NumGrains 2\n%PhaseInfo\n%\tSpaceGroup:225\n%\tLattice Parameter: 4.08 4.08 4.08\n"
        "%GrainID\tO11\tX\tY\tZ\ta\tGrainRadius\tPhaseNr\n"
        "64\t0.974187\t9.5\t10.25\t0.75\t4.081838\t3.000000\t1.000000\t\n"
        "70\t0.635707\t1.5\t-2.25\t9.75\t4.083518\t2.000000\t1.000000\t\n"
    )
    grains = glt.read_grains(text.encode())
    assert grains.cell.values.tolist() == [64, 70]
    assert grains.equivalent_diameter.values == pytest.approx([6, 4])
