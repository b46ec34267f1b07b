import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import gltkit as glt
from gltkit.geometry import characteristics as ch
from gltkit.geometry.derivatives import cells_of
from gltkit.reconstruction import fit_cells as module
from gltkit.reconstruction import image_fit, table_fit

IN100 = Path(__file__).resolve().parents[3] / "shared/data/small_in100_labels.tif"


def cells(n, periodic=False, box=(3, 2, 2), seed=1, spill=0.0):
    rng, size = np.random.default_rng(seed), (np.prod(box) / n) ** (1 / 3)
    points = rng.uniform(-spill, np.add(box, spill), (n, 3))
    ids = rng.permutation(n) * 3 + 1
    return glt.tessellate(points, 0.5 * size * rng.random(n), box=box, periodic=periodic, ids=ids)


def fit(data, **options):
    return glt.fit_cells(data, quiet=True, **options)


def share_right(tess, labels):
    again = glt.voxelize(tess, labels.shape[::-1], connected=False).values
    return (again == labels)[labels != 0].mean()


@pytest.fixture(scope="module")
def scan():
    """Voxels that are no cubes, of cells whose generators reach beyond the walls."""
    truth = cells(70, spill=0.3)
    image = glt.voxelize(truth, (45, 36, 24), connected=False)
    return truth, image, fit(image)


def test_an_image_of_cells_comes_back(scan):
    truth, image, tess = scan
    assert tess.attrs["voxels_right"] == pytest.approx(share_right(tess, image.values))
    assert tess.attrs["voxels_right"] > 0.99
    assert tess.cell.values.tolist() == np.unique(image).tolist()
    np.testing.assert_allclose(tess.box, truth.box, atol=1e-12)
    assert not tess.attrs["periodic"] and (tess.position < 0).any()
    seen = {tuple(p) for p in glt.read_labels(image, quiet=True).pair_cells.values}
    made = {tuple(sorted(p)) for p in tess.pair_cells.values}
    assert tess.attrs["neighbors_kept"] == pytest.approx(len(seen & made) / len(seen))
    assert tess.attrs["n_neighbors_added"] == len(made - seen)


def test_a_periodic_image_comes_back_and_is_noticed():
    image = glt.voxelize(cells(40, periodic=True), 36, connected=False)
    assert share_right(fit(image, periodic=True), image.values) > 0.99
    with pytest.warns(UserWarning, match="periodic=True"):
        fit(image[::2, ::2, ::2])


def test_background_is_no_grain_and_marks_the_surface(tmp_path):
    labels = glt.voxelize(cells(200, box=(2, 2, 2)), 40, connected=False).values
    labels[np.linalg.norm(np.indices(labels.shape).T - 19.5, axis=3) > 17] = 0
    np.save(tmp_path / "ball.npy", labels.T)
    tess = fit(tmp_path / "ball.npy", axes="xyz", voxel_size=0.5, unit="um")
    assert 0 not in tess.cell and tess.unit == "µm" and tess.box.values[:, 1].tolist() == [20] * 3
    assert tess.attrs["voxels_right"] == pytest.approx(share_right(tess, labels))
    assert tess.attrs["voxels_right"] > 0.98
    inner = tess.sel(cell=~tess.on_border)
    assert inner.sizes["cell"] > 10
    assert float(inner.volume.sum() / inner.measured_volume.sum()) == pytest.approx(1, abs=0.03)
    assert tess.volume.sum() > 2 * tess.measured_volume.sum()


def test_every_grain_gets_a_cell_even_within_another():
    labels = np.ones((12, 12, 12), int)
    assert fit(labels, check=False).volume.item() == pytest.approx(12**3)
    labels[:, :, 6:], labels[5:7, 5:7, 2:4], labels[0, 0, 0] = 2, 3, 4
    tess = fit(labels, check=False)
    assert tess.cell.values.tolist() == [1, 2, 3, 4] and tess.attrs["voxels_right"] > 0.95


@pytest.mark.slow
@pytest.mark.skipif(not IN100.exists(), reason="the IN100 label image is not ours to ship")
def test_real_grains():
    tess = fit(IN100, check=False)
    assert tess.attrs["voxels_right"] > 0.82 and tess.sizes["cell"] == 794
    assert (tess.voxels_right[tess.measured_volume >= 50] > 0).mean() > 0.98


def test_the_gradient_of_the_image_loss(scan, monkeypatch):
    losses = []
    monkeypatch.setattr(image_fit, "_descent", lambda loss, *_: losses.append(loss) or [])
    fit(scan[1])
    place, way = np.random.default_rng(0).normal(size=(2, 4 * scan[2].sizes["cell"]))
    rise = losses[0](place + 1e-6 * way)[0] - losses[0](place - 1e-6 * way)[0]
    assert losses[0](place)[1] @ way == pytest.approx(rise / 2e-6, rel=1e-3)


@pytest.mark.parametrize("periodic", [False, True])
def test_the_derivative_of_barycenters(periodic):
    rng = np.random.default_rng(0)
    start = cells_of(rng.random((40, 3)), np.zeros(40), np.array([[0.0, 1]] * 3), periodic)
    change = 1e-7 * rng.normal(size=160)
    moves = table_fit.misses(start.moved(change), start.points + start.values[:, ch.BARYCENTER :])
    np.testing.assert_allclose(
        [part @ change for part in start.barycenter_jacobians()], moves.T, atol=1e-10
    )


def table_of(tess, factor=1.0, centroids=True):
    table = pd.DataFrame({"id": tess.cell.values, "volume": factor * tess.volume.values})
    if centroids:
        table[["x", "y", "z"]] = tess.barycenter.values
    return glt.read_grains(table, quiet=True, check=False)


@pytest.mark.parametrize("periodic", [False, True])
def test_centroids_and_volumes_give_the_cells_back(periodic):
    truth = cells(150, periodic)
    tess = fit(table_of(truth, 0.9), box=truth.box, periodic=periodic)
    assert tess.cell.values.tolist() == truth.cell.values.tolist()
    assert tess.attrs["volume_factor"] == pytest.approx(1 / 0.9)
    np.testing.assert_allclose(glt.rescale(tess, 2).measured_volume, 7.2 * truth.volume)
    np.testing.assert_allclose(tess.volume, truth.volume, rtol=1e-3)
    steps = (tess.barycenter - truth.barycenter).values
    misses = np.linalg.norm(steps - np.rint(steps / [3, 2, 2]) * [3, 2, 2], axis=1)
    np.testing.assert_allclose(tess.centroid_error, misses, atol=1e-9)
    assert misses.mean() < 0.005 * truth.equivalent_diameter.mean()


def test_noisy_and_coinciding_centroids_in_a_box_of_their_own():
    grains = table_of(truth := cells(100), 1e-18)
    noisy = 1e-6 * (
        grains.barycenter.values
        + np.random.default_rng(0).normal(5, 0.05, (truth.sizes["cell"], 3))
    )
    noisy[1] = noisy[0]
    tess = fit(grains.assign(barycenter=(("cell", "axis"), noisy)))
    np.testing.assert_allclose(tess.volume, grains.volume * tess.volume_factor, rtol=1e-3)
    assert np.median(tess.centroid_error) < 0.08e-6 and 0.99 < tess.volume_factor < 1.2


@pytest.mark.parametrize(
    ("n", "sigma", "periodic"), [(1, 0, True), (2, 1, False), (300, 0.35, True), (300, 0.7, False)]
)
def test_volumes_alone_give_round_cells(n, sigma, periodic):
    volumes = np.random.default_rng(n).lognormal(0, 3 * sigma, n)
    grains = xr.Dataset({"volume": ("cell", volumes)}, {"cell": np.arange(n)[::-1]})
    tess = fit(grains, periodic=periodic, seed=1)
    np.testing.assert_allclose(tess.volume, volumes, rtol=1e-3)
    offsets = np.linalg.norm(tess.position - tess.barycenter, axis=1)
    assert offsets.mean() < 0.03 * volumes.mean() ** (1 / 3) and "on_border" not in tess
    xr.testing.assert_identical(tess, fit(grains, periodic=periodic, seed=1))


def test_the_result_goes_on(tmp_path):
    truth = cells(400, box=(2, 2, 2))
    tess = fit(table_of(truth), box=truth.box)
    walls = np.array([np.isin(p.round(9), [0, 2]).any() for p in vertices_of(tess)])
    assert (tess.on_border.values == walls).all()
    run = glt.reconstruct(tess, match=["n_faces"], n_cells=300, tolerance=0.1, seed=1)
    made, inner = glt.final_state(run).n_faces.mean(), tess.n_faces[~tess.on_border].mean()
    assert abs(made - inner) < 0.6 < inner - tess.n_faces.mean()
    model = glt.Model(
        [glt.NeighborVolumeRatio(0.1, cap=10)], box=tess.box, max_radius=float(tess.radius.max())
    )
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", glt.EstimateWarning)
        assert 0 < glt.estimate(tess, model, seed=1).n_removable < 200
    glt.save(tess, tmp_path / "fit.nc")
    xr.testing.assert_equal(glt.load(tmp_path / "fit.nc"), tess)


def vertices_of(tess):
    made = cells_of(tess.position.values, tess.radius.values**2, tess.box.values, False)
    owner = made.faces["cell"][made.vertices["faces"][:, 0]]
    return [made.points[k] + made.vertices["point"][owner == k] for k in range(len(made.points))]


@pytest.mark.parametrize("ending", ["vtu", "csv", "tess"])
def test_generators_beyond_the_walls_are_exported(scan, tmp_path, ending):
    glt.export(scan[2], path := tmp_path / f"fit.{ending}")
    if ending == "csv":
        again = glt.read_generators(path, box=scan[2].box.values, periodic=False, check=False)
        np.testing.assert_allclose(again.volume, scan[2].volume, rtol=1e-6)
    assert path.stat().st_size > 1000


@pytest.mark.parametrize("axis", "xyz")
def test_the_image_beside_the_fit(scan, axis):
    _, image, tess = scan
    figure = glt.plot_section(tess, axis=axis, at=0.01, image=image)
    (pixels,) = figure.select_traces({"name": "image"})
    layer = image.isel({axis: 0})
    assert pixels.z.shape == layer.shape and pixels.x0 == pytest.approx(layer[layer.dims[1]][0])
    order = np.argsort(tess.volume.sel(cell=layer.values.ravel()).values)
    assert (np.diff(pixels.z.ravel()[order]) >= 0).all() and np.ptp(pixels.z) > 0


def test_an_interrupt_returns_the_fit_so_far(scan, monkeypatch):
    def interrupted(*arguments):
        raise KeyboardInterrupt

    monkeypatch.setattr("gltkit.sampling.driver._last_interrupt", -np.inf)
    monkeypatch.setattr(image_fit, "_rivals", interrupted)
    with pytest.warns(glt.InterruptWarning):
        tess = fit(scan[1])
    assert 0.5 < tess.attrs["voxels_right"] < 0.95 and "interrupted" in tess.attrs["fit"]


def test_bad_input_is_named(scan, monkeypatch):
    grains = table_of(cells(20))
    for data, options, words in [
        (scan[1], {"box": [1, 1, 1]}, "own box"),
        (np.zeros((4, 4, 4), int), {}, "no grain"),
        (np.ones((4, 4), int), {}, "3D"),
        (grains, {"voxel_size": 1}, "voxel_size"),
        (grains, {"box": [1, 1, 1]}, "outside the box"),
        (grains, {"periodic": "no"}, "periodic"),
        (grains[["barycenter"]], {}, "volume"),
        (grains[["volume"]] * 0, {}, "positive"),
        (grains.assign(barycenter=grains.barycenter * np.inf), {}, "infinite"),
        (pd.DataFrame({"volume": [1]}), {}, "read_grains"),
    ]:
        with pytest.raises(ValueError, match=words):
            fit(data, **options)
    with pytest.warns(UserWarning, match="scaled by 2.25"):
        fit(grains[["volume"]], box=[3, 3, 3])
    monkeypatch.setattr(module, "MAX_GRAINS", 5)
    with pytest.raises(ValueError, match="limit"):
        fit(grains)
