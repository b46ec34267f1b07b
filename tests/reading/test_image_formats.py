"""Label images in other programs' formats. All are synthetic; VTK and DAMASK write their own."""

import io
import itertools

import h5py
import numpy as np
import pytest

import gltkit as glt

pytestmark = pytest.mark.filterwarnings("error::UserWarning")
SIZE, ORIGIN = (0.5, 0.25, 2.0), (-3.0, 1.5, 10.0)


def assert_same(grains, measured, ids=None):
    assert grains.cell.values.tolist() == list(measured.cell.values if ids is None else ids)
    np.testing.assert_allclose(grains.volume, measured.volume)
    np.testing.assert_allclose(grains.barycenter, measured.barycenter.values + ORIGIN)
    np.testing.assert_array_equal(grains.n_faces, measured.n_faces)


def assert_refused_when_cut(data):
    for length in np.linspace(20, len(data) - 40, 12).astype(int):
        with pytest.raises(ValueError, match="Cannot read"):
            glt.read_labels(data[:length])


def vtk_file(path, arrays, *settings, points=False):
    model = pytest.importorskip("vtkmodules.vtkCommonDataModel")
    from vtkmodules.util.numpy_support import numpy_to_vtk
    from vtkmodules.vtkIOXML import vtkXMLImageDataWriter

    grid, writer = model.vtkImageData(), vtkXMLImageDataWriter()
    shape = next(iter(arrays.values())).shape[::-1]
    grid.SetExtent(*itertools.chain(*((2, 2 + count - points) for count in shape)))
    grid.SetSpacing(*SIZE)
    grid.SetOrigin(*(ORIGIN - np.multiply(SIZE, 2 - points / 2)))
    for name, values in arrays.items():
        array = numpy_to_vtk(values.ravel(), deep=True)
        array.SetName(name)
        (grid.GetPointData() if points else grid.GetCellData()).AddArray(array)
    writer.SetInputData(grid)
    writer.SetFileName(str(path))
    writer.SetBlockSize(4096)
    for setting in settings:
        getattr(writer, setting)()
    assert writer.Write()
    return path


@pytest.mark.parametrize("order", ["ByteOrderToBigEndian", "HeaderTypeToUInt64"])
@pytest.mark.parametrize("packing", ["None", "ZLib", "LZMA"])
@pytest.mark.parametrize(
    "mode",
    ["SetDataModeToAscii", "SetDataModeToBinary", "EncodeAppendedDataOn", "EncodeAppendedDataOff"],
)
def test_vti_in_each_of_vtks_encodings(tmp_path, grain_image, measured, mode, packing, order):
    arrays = {
        "Phases": grain_image % 2,
        "FeatureIds": grain_image.astype("i2"),
        "q": grain_image / 7,
    }
    path = vtk_file(tmp_path / "a", arrays, mode, f"SetCompressorTypeTo{packing}", f"Set{order}")
    assert_same(glt.read_labels(path), measured)


def test_vti_arrays(tmp_path, grain_image, measured):
    path = vtk_file(tmp_path / "a", {"one": grain_image, "two": grain_image + 9}, points=True)
    with pytest.raises(ValueError, match=r"\['one', 'two'\].*array="):
        glt.read_labels(path)
    assert_same(glt.read_labels(path, array="two"), measured, range(10, 70))
    with pytest.raises(ValueError, match="'three' is not exactly one"):
        glt.read_labels(path, array="three")
    with pytest.raises(ValueError, match="array chooses within"):
        glt.read_labels(grain_image, array="one")
    with pytest.raises(ValueError, match=r"LZ4.*zlib"):
        glt.read_labels(vtk_file(path, {"one": grain_image}, "SetCompressorTypeToLZ4"))


@pytest.mark.parametrize("packing", ["None", "ZLib"])
@pytest.mark.parametrize("mode", ["SetDataModeToBinary", "EncodeAppendedDataOff"])
def test_damaged_vti(tmp_path, grain_image, mode, packing):
    path = vtk_file(tmp_path / "a", {"ids": grain_image}, mode, f"SetCompressorTypeTo{packing}")
    assert_refused_when_cut(path.read_bytes())
    for extent, message in [(b"2 25", "values for its"), (b"2 9000000", "limit")]:
        with pytest.raises(ValueError, match=message):
            glt.read_labels(path.read_bytes().replace(b'"2 26', b'"' + extent))


@pytest.mark.parametrize("compress", [True, False])
def test_damask_counts_from_0_and_in_metres(tmp_path, grain_image, measured, compress):
    damask = pytest.importorskip("damask")
    sides, origin = np.multiply(SIZE, grain_image.shape[::-1]) * 1e-6, np.multiply(ORIGIN, 1e-6)
    damask.GeomGrid(grain_image.T - 1, sides, origin).save(tmp_path / "a.vti", compress=compress)
    assert_same(glt.read_labels(tmp_path / "a.vti", unit="µm"), measured, range(60))


@pytest.mark.filterwarnings("ignore::UserWarning")
def test_our_own_vti(tmp_path):
    box = np.array([[1, 2], [-2, 0], [0, 1.5]])
    tess = glt.tessellate(np.random.default_rng(3).uniform(*box.T, (20, 3)), box=box, unit="mm")
    glt.export(tess, tmp_path / "a.vti", resolution=16)
    grains = glt.read_labels(tmp_path / "a.vti", unit="mm", border="periodic")
    expected = glt.read_labels(glt.voxelize(tess, 16), border="periodic")
    for name in ["cell", "volume", "barycenter", "pair_cells"]:
        np.testing.assert_allclose(grains[name], expected[name])


def dream3d_file(nx, arrays, units=10):
    """The layout of the .dream3d files among DAMASK's tests."""
    file, shape = io.BytesIO(), next(iter(arrays.values())).shape
    geometry = {
        "DIMENSIONS": shape[::-1],
        "SPACING": np.float32(SIZE),
        "ORIGIN": np.float32(ORIGIN),
    }
    with h5py.File(file, "w") as root:
        image = root.create_group(f"{'DataStructure' if nx else 'DataContainers'}/My scan")
        for name, values in geometry.items():
            if nx:
                image.attrs.update({f"_{name}": values, "Units": [units]})
            else:
                image[f"_SIMPL_GEOMETRY/{name}"] = values
        for name, values in arrays.items():
            image[f"My voxels/{name}"] = values[..., None].astype("i4")
        image["My voxels/IPFColor"] = np.zeros((*shape, 3), "u1")
        image["Grain Data/FeatureIds"] = np.arange(61)[:, None]
    return file.getvalue()


@pytest.mark.parametrize("nx", [False, True])
def test_dream3d(grain_image, measured, nx):
    data = dream3d_file(nx, {"FeatureIds": grain_image, "ParentIds": grain_image + 9})
    assert_same(glt.read_labels(data), measured)
    assert_same(glt.read_labels(data, array="ParentIds"), measured, range(10, 70))
    assert glt.read_labels(data).unit == ""
    assert glt.read_labels(dream3d_file(nx, {"GrainIds": grain_image - 1})).sizes["cell"] == 59
    with pytest.raises(ValueError, match=r"Phases.*array="):
        glt.read_labels(dream3d_file(nx, {"Phases": grain_image}))
    assert_refused_when_cut(data)


def test_dream3d_unit_and_other_hdf5(grain_image):
    assert glt.read_labels(dream3d_file(True, {"FeatureIds": grain_image}, 6)).unit == "µm"
    with h5py.File(file := io.BytesIO(), "w") as root:
        root["FeatureIds"] = grain_image
    with pytest.raises(ValueError, match="no labels on an image geometry"):
        glt.read_labels(file)


KINDS = {"ascii": "", "binary8": "u1", "binary16": "<i2", "binary16_big": ">i2", "binary32": "<i4"}


def tesr_file(image, kind, old=False, cell="", data=None):
    """The layout of Neper's doc/fileformat.rst."""
    voxels = (
        image.astype(KINDS[kind]).tobytes()
        if KINDS[kind]
        else " ".join(map(str, image.ravel())).encode()
    )
    head = (
        f"***tesr\n **format\n   {f'2.0 {kind}' if old else '2.2'}\n **general\n   3\n"
        "   24 20 18\n   0.5 0.25 2.0\n  *origin\n   -3.0 1.5 10.0\n  *hasvoid 0\n"
        f"{cell} **data\n" + f"   {kind}\n" * (not old)
    )
    return head.encode() + (data or voxels) + b"\n***end\n"


@pytest.mark.parametrize("old", [False, True])
@pytest.mark.parametrize("kind", KINDS)
def test_tesr(grain_image, measured, kind, old):
    assert_same(glt.read_labels(tesr_file(grain_image, kind, old)), measured)
    assert_refused_when_cut(tesr_file(grain_image, kind, old))


@pytest.mark.parametrize("first", b" \n\r*")
def test_binary_tesr_may_begin_with_any_byte(grain_image, first):
    image = (grain_image - grain_image.flat[0] + first - 1) % 60 + 1
    grains = glt.read_labels(tesr_file(image, "binary8"))
    np.testing.assert_array_equal(grains.volume * 4, np.bincount(image.ravel())[1:])


def test_tesr_ids_and_data_in_another_file(tmp_path, grain_image, measured):
    ids = range(105, 405, 5)
    cell = f" **cell\n   60\n  *id\n {' '.join(map(str, ids))}\n  *crysym\n   cubic\n"
    data = tesr_file(grain_image, "binary8", cell=cell, data=b"  *file a.raw")
    (tmp_path / "a.tesr").write_bytes(data)
    for source in (data, tmp_path / "a.tesr"):
        with pytest.raises(ValueError, match=r"in the file 'a\.raw'"):
            glt.read_labels(source)
    grain_image.astype("u1").tofile(tmp_path / "a.raw")
    assert_same(glt.read_labels(tmp_path / "a.tesr"), measured, ids)


def test_the_wrong_reader_names_the_right_one(grain_image):
    with pytest.raises(ValueError, match="read_labels"):
        glt.read_grains(tesr_file(grain_image, "ascii"))
    with pytest.raises(ValueError, match="read_generators"):
        glt.read_labels(b"***tess")
