"""The two loops over all voxels: who owns each, and which of them hang together.

Generators are lifted as in `voxels.py`. The difference of two powers is linear in space, so one
look at a block of voxels tells whether a generator beats another in all of it. Blocks are halved,
and each hands its unbeaten generators to its halves (the filter of Kanungo et al. for k-means).
"""

import numpy as np

from gltkit._jit import entry_point, inlined, kernel

TIED = -1
DEPTH = 64  # Enough halvings for any grid that fits in memory
_SMALL = 64  # voxels; a block of this size is cheaper to try out than to halve


@entry_point
def find_owners(
    sites: np.ndarray, size: np.ndarray, margin: float, stack: np.ndarray, owners: np.ndarray
) -> None:
    """Fill the flat grid `owners` with rows of generators, or TIED where two are within `margin`.

    A site is (x, y, z, h^2, row). A block on `stack` (DEPTH, 7) is its first voxel, the one past
    its last, and the number of sites, counted from the first, that may own part of it. The first
    block must be the whole grid.
    """
    nx, ny, top = stack[0, 3], stack[0, 4], 0
    while top >= 0:
        block = stack[top]
        block[6] = _keep_unbeaten(sites, size, margin, block)
        longest, n_voxels = 0, 1
        for axis in range(3):
            n_voxels *= block[3 + axis] - block[axis]
            if block[3 + axis] - block[axis] >= block[3 + longest] - block[longest]:
                longest = axis
        if block[6] == 1 or n_voxels <= _SMALL:
            _try_out(sites, size, margin, block, owners, nx, ny)
            top -= 1
        else:
            top += 1
            for k in range(7):
                stack[top, k] = block[k]
            middle = (block[longest] + block[3 + longest]) // 2
            block[longest] = stack[top, 3 + longest] = middle


@kernel
def _keep_unbeaten(sites: np.ndarray, size: np.ndarray, margin: float, block: np.ndarray) -> int:
    """Bring the sites that the best at the block's middle does not beat everywhere to the front."""
    x, reach_x = _middle_and_reach(block, size, 0)
    y, reach_y = _middle_and_reach(block, size, 1)
    z, reach_z = _middle_and_reach(block, size, 2)
    least, best = np.inf, 0
    for i in range(block[6]):
        power = _power(sites, i, x, y, z)
        if power < least:
            least, best = power, i
    best_x, best_y, best_z, kept = sites[best, 0], sites[best, 1], sites[best, 2], 0
    for i in range(block[6]):
        gain = abs(sites[i, 0] - best_x) * reach_x + abs(sites[i, 1] - best_y) * reach_y
        gain += abs(sites[i, 2] - best_z) * reach_z
        if _power(sites, i, x, y, z) - 2 * gain <= least + margin:
            for k in range(5):
                sites[i, k], sites[kept, k] = sites[kept, k], sites[i, k]
            kept += 1
    return kept


@kernel
def _try_out(
    sites: np.ndarray,
    size: np.ndarray,
    margin: float,
    block: np.ndarray,
    owners: np.ndarray,
    nx: int,
    ny: int,
) -> None:
    for k in range(block[2], block[5]):
        for j in range(block[1], block[4]):
            y, z, row = (j + 0.5) * size[1], (k + 0.5) * size[2], (k * ny + j) * nx
            for i in range(block[0], block[3]):
                x, least, second, best = (i + 0.5) * size[0], np.inf, np.inf, 0
                for site in range(block[6]):
                    power = _power(sites, site, x, y, z)
                    best = site if power < least else best
                    least, second = min(least, power), min(second, max(least, power))
                owners[row + i] = int(sites[best, 4]) if second > least + margin else TIED


@inlined
def _middle_and_reach(block: np.ndarray, size: np.ndarray, axis: int) -> tuple[float, float]:
    first, stop, half = block[axis], block[3 + axis], size[axis] / 2
    return (first + stop) * half, (stop - first - 1) * half


@inlined
def _power(sites: np.ndarray, i: int, x: float, y: float, z: float) -> float:
    dx, dy, dz = sites[i, 0] - x, sites[i, 1] - y, sites[i, 2] - z
    return dx * dx + (dy * dy + dz * dz + sites[i, 3])


@entry_point
def find_pieces(
    owners: np.ndarray, nx: int, ny: int, periodic: bool, first: np.ndarray, n_pieces: np.ndarray
) -> None:
    """Give each voxel the `first` voxel of its piece, and count each owner's pieces.

    Both grids are flat. Voxels of one owner are in one piece if their faces join them.
    """
    n, layer = len(owners), nx * ny
    for row in range(0, n, nx):
        for v in range(row, row + nx):
            first[v] = first[v - 1] if v > row and owners[v] == owners[v - 1] else v
    for row in range(0, n, nx):
        if periodic and owners[row] == owners[row + nx - 1]:
            _join(first, row, row + nx - 1)
        if periodic or row % layer:
            _join_rows(owners, first, row, row - nx if row % layer else row - nx + layer, nx)
        if periodic or row >= layer:
            _join_rows(owners, first, row, row - layer if row >= layer else row - layer + n, nx)
    for v in range(n):
        first[v] = first[first[v]]
        if first[v] == v:
            n_pieces[owners[v]] += 1


@kernel
def _join_rows(owners: np.ndarray, first: np.ndarray, one: int, other: int, length: int) -> None:
    joined = TIED  # Along a stretch of one owner in both rows, one join is enough.
    for i in range(length):
        shared = owners[one + i] if owners[one + i] == owners[other + i] else TIED
        if shared != joined and shared != TIED:
            _join(first, one + i, other + i)
        joined = shared


@inlined
def _join(first: np.ndarray, one: int, other: int) -> None:
    one, other = _root(first, one), _root(first, other)
    first[max(one, other)] = min(one, other)


@inlined
def _root(first: np.ndarray, voxel: int) -> int:
    while first[voxel] != voxel:
        first[voxel] = first[first[voxel]]
        voxel = first[voxel]
    return voxel
