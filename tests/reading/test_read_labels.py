import io
import tracemalloc
from pathlib import Path

import numpy as np
import pytest
from scipy import ndimage

import gltkit as glt
from gltkit.reading import census, images

IN100 = Path(__file__).resolve().parents[3] / "shared/data/small_in100_labels.tif"


def blocks(seed=0, shape=(5, 6, 7), n=25):
    return np.random.default_rng(seed).integers(0, n, shape).astype(np.uint16)


def pairs_by_brute_force(image, periodic):
    pairs = set()
    for here in np.ndindex(image.shape):
        for step in np.eye(3, dtype=int):
            there = here + step
            if periodic or (there < image.shape).all():
                pairs.add(frozenset([image[here], image[tuple(there % image.shape)]]))
    return sorted(sorted(pair) for pair in pairs if len(pair) == 2 and 0 not in pair)


@pytest.mark.parametrize("border", ["keep", "periodic"])
@pytest.mark.parametrize("seed", range(8))
def test_against_brute_force(monkeypatch, seed, border):
    monkeypatch.setattr(census, "SLAB", 30)
    image = blocks(seed, (6, 1 + seed % 4, 4)).repeat(1 + seed % 3, axis=2)
    image = [image, np.asfortranarray(image), image * -(10.0**9), image.astype("u8")][seed // 2]
    grains = glt.read_labels(image, voxel_size=(0.5, 2, 3), border=border)
    pairs, ids = pairs_by_brute_force(image, border == "periodic"), grains.cell.values
    assert ids.tolist() == sorted(set(image.ravel()) - {0})
    assert grains.pair_cells.values.tolist() == pairs
    assert grains.n_faces.values.tolist() == [sum(i in pair for pair in pairs) for i in ids]
    assert grains.volume.values.tolist() == [3 * (image == i).sum() for i in ids]
    volumes = grains.volume.sel(cell=grains.pair_cells).values
    np.testing.assert_allclose(grains.nvr, np.sqrt(volumes.max(1) / volumes.min(1) - 1))
    if border == "keep":
        centres = np.array([ndimage.center_of_mass(image == i) for i in ids])[:, ::-1]
        np.testing.assert_allclose(grains.barycenter, (centres + 0.5) * [0.5, 2, 3])
        spans = [np.ptp(np.argwhere(image == i), axis=0)[::-1] + 1 for i in ids]
        np.testing.assert_allclose(grains.span, np.multiply(spans, [0.5, 2, 3]))
    np.testing.assert_allclose(grains.image_size, np.multiply(image.shape[::-1], [0.5, 2, 3]))


def test_border_choices():
    image = np.full((3, 3, 6), 9)
    image[1, 1, 1:5] = [1, 2, 3, 0]
    kept, dropped = glt.read_labels(image), glt.read_labels(image, border="drop")
    assert kept.on_border.values.tolist() == [False, False, False, True]
    assert (kept._border_given, glt.read_labels(image, border="keep")._border_given) == (0, 1)
    assert dropped.n_faces.values.tolist() == [2, 3, 2]
    assert dropped.pair_cells.values.tolist() == [[1, 2], [2, 3]]
    assert glt.read_labels(image, border="drop_exposed").cell.values.tolist() == [1, 2]
    assert glt.read_labels(image, background=9).cell.values.tolist() == [0, 1, 2, 3]
    assert glt.read_labels(image, background=None).volume.sum() == image.size
    assert all(type(value) in (str, int, float) for value in dropped.attrs.values())


def test_count_by_rule_of_a_lattice_is_its_number_of_periods():
    # Windows from the middle of one cube to the middle of another
    image = np.arange(1, 61).reshape(3, 4, 5).repeat(2, 0).repeat(2, 1).repeat(2, 2)
    assert glt.read_labels(image[1:-1, 1:-1, 1:-1])._grains_by_count_rule == 2 * 3 * 4


def test_voxels_of_a_tessellation_give_its_cells_back():
    rng = np.random.default_rng(3)
    box = np.array([[1, 2], [-2, 0], [0, 1.5]])
    tess = glt.tessellate(rng.uniform(*box.T, (40, 3)), box=box, unit="mm")
    grid = glt.voxelize(tess, (50, 70, 60))
    grains = glt.read_labels(grid.transpose("y", "x", "z"), border="periodic")
    np.testing.assert_allclose(grains.volume, tess.volume, rtol=0.03)
    shifts = (grains.barycenter - tess.barycenter).values / [1, 2, 1.5]
    assert np.abs(shifts - np.rint(shifts)).max() < 0.01
    assert grains.unit == "mm"


def test_npy_and_axes(tmp_path):
    np.save(tmp_path / "a.npy", blocks().T.copy())
    grains = glt.read_labels(tmp_path / "a.npy", axes="xyz", voxel_size=(1, 2, 3))
    np.testing.assert_allclose(
        grains.barycenter, glt.read_labels(blocks(), voxel_size=(1, 2, 3)).barycenter
    )


def test_tiff_kinds(tmp_path):
    tifffile = pytest.importorskip("tifffile")
    image, path = blocks(), tmp_path / "a.tif"
    expected = glt.read_labels(image, voxel_size=(0.5, 0.25, 3), unit="µm")
    imagej = {"axes": "ZYX", "spacing": 3, "unit": "micron"}
    ome = {"axes": "ZYX", "PhysicalSizeX": 0.5, "PhysicalSizeY": 0.25, "PhysicalSizeZ": 3}
    for options in [
        {"imagej": True, "resolution": (2, 4), "metadata": imagej},
        {"ome": True, "metadata": ome},
    ]:
        tifffile.imwrite(path, image, **options)
        grains = glt.read_labels(path.read_bytes())
        assert grains.equals(expected)
        assert grains.unit == "µm"
        np.testing.assert_allclose(glt.read_labels(path, unit="nm").volume, expected.volume * 1e9)
    with tifffile.TiffWriter(path) as writer:
        for layer in image:
            writer.write(layer)
    assert glt.read_labels(path).equals(glt.read_labels(image))
    tifffile.imwrite(path, image[..., :3].astype("u1"), photometric="rgb")
    with pytest.raises(ValueError, match="colours"):
        glt.read_labels(path)


def ome_tiff(images, respell=lambda xml: xml):
    tifffile, file = pytest.importorskip("tifffile"), io.BytesIO()
    with tifffile.TiffWriter(file, ome=True) as writer:
        for image, sizes in images:
            metadata = {f"PhysicalSize{key}": value for key, value in sizes.items()}
            writer.write(image, metadata={"axes": "ZYX"[-image.ndim :], **metadata})
    file.seek(0)
    xml = respell(tifffile.tiffcomment(file))
    file.seek(0)
    tifffile.tiffcomment(file, xml.encode())
    return file.getvalue()


STACK = blocks(), {"X": 0.5, "Y": 0.25, "Z": 2, "XUnit": "µm"}
OVERVIEW = blocks()[0], {"X": 10, "Y": 10}


@pytest.mark.parametrize("images", [[STACK, OVERVIEW], [OVERVIEW, STACK]])
@pytest.mark.parametrize(
    "respell",
    [
        lambda xml: xml,
        lambda xml: xml.replace("µ", "&#xB5;").replace("&#181;", "&#xB5;"),
        lambda xml: xml.replace('"', "'"),
        lambda xml: xml.replace('SizeZ="2"', 'SizeZ="2000" PhysicalSizeZUnit="nm"'),
    ],
)
def test_ome_gives_the_voxel_size_of_the_stack(images, respell):
    grains = glt.read_labels(ome_tiff(images, respell))
    assert grains.voxel_side.values == pytest.approx([0.5, 0.25, 2])
    assert grains.unit == "µm"


def test_ome_without_a_size_along_z_says_so():
    data = ome_tiff([(blocks(), {"X": 0.5, "Y": 0.25})])
    with pytest.warns(UserWarning, match="no voxel size along z.*voxel_size="):
        assert glt.read_labels(data).unit == "voxel"


@pytest.mark.parametrize("options", [{}, {"metadata": None}, {"compression": "zlib"}])
def test_tiff_cut_short(options):
    tifffile, file = pytest.importorskip("tifffile"), io.BytesIO()
    tifffile.imwrite(file, blocks(shape=(20, 30, 30)), **options)
    with pytest.raises(ValueError, match="Cannot read"):
        glt.read_labels(file.getvalue()[: len(file.getvalue()) * 19 // 20])


@pytest.mark.parametrize(
    ("image", "options", "message"),
    [
        (np.ones((4, 4)), {}, "3D image"),
        (np.full((2, 2, 2), 0.5), {}, "0.5, which is no label"),
        (np.full((2, 2, 2), np.nan), {}, "nan, which is no label"),
        (np.ones((2, 2, 2), bool), {}, "whole number"),
        (np.ones((2, 2, 2)), {"border": "drop"}, "no grain"),
        (np.ones((2, 2, 2)), {"voxel_size": (1, 0, 1)}, "voxel_size"),
        (np.ones((2, 2, 2)), {"unit": "µm"}, "voxel_size="),
        (np.broadcast_to(1, (5000,) * 3), {}, "limit"),
        (b"id,volume", {}, "neither a TIFF"),
    ],
)
def test_refusals(image, options, message):
    with pytest.raises(ValueError, match=message):
        glt.read_labels(image, **options)


@pytest.mark.parametrize(("side", "message"), [(5000, "limit"), (1000, "cut short")])
def test_npy_is_judged_by_its_header(side, message):
    file = io.BytesIO()
    header = {"descr": "<i8", "fortran_order": False, "shape": (side,) * 3}
    np.lib.format.write_array_header_1_0(file, header)
    with pytest.raises(ValueError, match=message):
        glt.read_labels(file)


def test_tiff_limit(monkeypatch):
    tifffile, file = pytest.importorskip("tifffile"), io.BytesIO()
    tifffile.imwrite(file, blocks())
    monkeypatch.setattr(images, "MAX_VOXELS", 100)
    with pytest.raises(ValueError, match="210 voxels; the limit"):
        glt.read_labels(file)


def test_images_that_are_no_labels_warn():
    with pytest.warns(UserWarning, match="grey"):
        glt.read_labels(blocks(shape=(20, 20, 20), n=256))
    with pytest.warns(UserWarning, match="mask"):
        glt.read_labels(255 * blocks(n=2))


def test_working_memory_is_below_the_image():
    image = np.arange(1000, dtype="u2").reshape(10, 10, 10)
    image = image.repeat(25, 0).repeat(25, 1).repeat(25, 2)
    tracemalloc.start()
    glt.read_labels(image)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < image.nbytes / 2


@pytest.mark.skipif(not IN100.exists(), reason="the IN100 image is not distributed")
def test_in100():
    pytest.importorskip("tifffile")
    assert dict(glt.read_labels(IN100).sizes) == {"cell": 794, "pair": 4213, "axis": 3, "side": 2}
    inner = glt.read_labels(IN100, border="drop")
    assert inner.sizes["cell"] == 279
    assert inner.n_faces.mean().item() == pytest.approx(11.817, abs=5e-4)
    assert inner.volume.mean().item() == pytest.approx(1457.15, abs=5e-3)
