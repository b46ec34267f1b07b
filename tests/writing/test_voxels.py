import itertools

import numpy as np
import pytest
from awkward_cells import CASES, CUBIC, near_lattice, random_cells
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components

import gltkit as glt
from gltkit.writing import voxels


def powers(tess, grid):
    power = -(tess.radius**2)
    for axis, side in zip("xyz", np.ptp(tess.box.values, axis=1), strict=True):
        gap = grid[axis] - tess.position.sel(axis=axis, drop=True)
        power = power + (gap - tess.periodic * side * np.rint(gap / side)) ** 2
    return power.transpose("cell", *grid.dims)


def pieces(grid):
    """Each voxel's piece, from a graph of all voxels."""
    labels, index = grid.values.ravel(), np.arange(grid.size).reshape(grid.shape)
    links = []
    for axis in range(3):
        both = np.stack([index, np.roll(index, 1, axis)])
        links.append((both if grid.periodic else np.delete(both, 0, axis + 1)).reshape(2, -1))
    one, other = np.hstack(links)
    same = labels[one] == labels[other]
    graph = coo_array((same[same], (one[same], other[same])), shape=(grid.size,) * 2)
    return connected_components(graph, directed=False)[1]


@pytest.mark.parametrize("counts", [(37, 22, 29), (1, 9, 70), (2, 1, 1)])
@pytest.mark.parametrize("case", ["periodic", "walls", "seeds beyond the walls", "thin box"])
def test_voxels_against_brute_force(case, counts):
    tess = CASES[case]()
    grid = glt.voxelize(tess, counts, connected=False)
    np.testing.assert_array_equal(grid, powers(tess, grid).idxmin("cell"))
    assert grid.cells_without_voxel == tess.sizes["cell"] - len(np.unique(grid))


@pytest.mark.parametrize("periodic", [True, False])
def test_a_middle_on_a_face_goes_to_one_of_its_cells(periodic, monkeypatch):
    monkeypatch.setattr(voxels, "BATCH", 10)
    tess = near_lattice(CUBIC, 0, periodic)
    grid = glt.voxelize(tess, 7, connected=False)
    power = powers(tess, grid)
    np.testing.assert_allclose(power.sel(cell=grid), power.min("cell"), atol=1e-15)


def test_grid_sizes():
    tess = random_cells(1, True, box=[(30, 70), (-10, 10), (0, 30)])
    assert glt.voxelize(tess, 8).shape == (6, 4, 8)
    assert glt.voxelize(tess, voxel_size=(10, 7, 100)).shape == (1, 3, 4)
    for options in [{"resolution": 10**5}, {"voxel_size": 1e-320}]:
        with pytest.raises(ValueError, match="exceeds the limit"):
            glt.voxelize(tess, **options)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(("periodic", "seed"), itertools.product([True, False], range(3)))
def test_cells_in_pieces_are_counted_and_mended(periodic, seed):
    tess, counts = random_cells(150, periodic, seed=seed), (24, 13, 17)
    exact = glt.voxelize(tess, counts, connected=False)
    piece = pieces(exact)
    cell_of_piece = exact.values.ravel()[np.unique(piece, return_index=True)[1]]
    n_split = (np.unique(cell_of_piece, return_counts=True)[1] > 1).sum()
    with pytest.warns(UserWarning, match=f"voxels of {n_split} of .*connected=True") as caught:
        np.testing.assert_array_equal(glt.voxelize(tess, counts), exact)
    assert caught[0].filename == __file__

    mended, sizes = glt.voxelize(tess, counts, connected=True), np.bincount(piece)
    assert pieces(mended).max() + 1 == len(np.unique(mended)) == len(np.unique(exact))
    kept = sum(sizes[cell_of_piece == cell].max() for cell in np.unique(exact))
    assert 0 < (mended != exact).sum() <= exact.size - kept
