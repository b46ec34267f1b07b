"""What `regularize` buys a mesh, and how fast voxels are made.

    python tests/benchmarks/exports.py [--cells 200]

The grains are synthetic, with lognormal diameters of sigma 0.35 where periodic; the same
generators are then put between walls. Meshes need Gmsh.
"""

import argparse
import os
import tempfile
import time
import warnings

import numpy as np
from scipy import stats
from scipy.spatial import KDTree

import gltkit as glt
from gltkit.writing.gmsh_process import quality
from gltkit.writing.skeleton import mean_cell_size
from gltkit.writing.tetrahedra import tetrahedral_mesh


def grains(n_cells, periodic):
    target = {"equivalent_diameter": stats.lognorm(0.35)}
    tess = glt.final_state(glt.reconstruct(target, n_cells=n_cells, seed=1, progress=False))
    return glt.tessellate(tess.position, tess.radius, box=tess.box, periodic=periodic)


def meshes(n_cells):
    print("| Cells | `min_edge` | Shortest edge | Elements | Worst quality | Under 0.1 | CPU s |")
    for periodic in True, False:
        tess = grains(n_cells, periodic)
        size = mean_cell_size(tess)
        for least in None, 0.05, 0.15:
            cells = glt.regularize(tess, least * size, quiet=True) if least else tess
            began = sum(os.times()[:4])  # Gmsh runs in a process of its own.
            mesh = tetrahedral_mesh(cells, size / 2, 1)
            seconds, qualities = sum(os.times()[:4]) - began, quality(mesh.nodes[mesh.elements])
            print(
                f"| {'Periodic' if periodic else 'Between walls'} | {least or 'not regularized'} "
                f"| {glt.values_of(cells, 'edge_length').min() / size:.2g} | {len(qualities):,} "
                f"| {qualities.min():.2g} | {(qualities < 0.1).sum()} | {seconds:.0f} |",
                flush=True,
            )


def voxels(n_cells):
    """Against a search of SciPy's tree for each voxel, which gives the same grid."""
    rng = np.random.default_rng(1)
    tess = glt.tessellate(rng.random((n_cells, 3)), 0.6 * n_cells ** (-1 / 3) * rng.random(n_cells))
    squares = tess.radius.values**2
    lifted = np.column_stack([tess.position.values, np.sqrt(squares.max() - squares)])
    middles = np.zeros((128**3, 4))
    middles[:, :3] = (np.indices((128,) * 3).reshape(3, -1)[::-1].T + 0.5) / 128

    def seconds(work):
        began = time.process_time()
        work()
        return time.process_time() - began

    with tempfile.TemporaryDirectory() as folder:
        ours = min(seconds(lambda: glt.export(tess, f"{folder}/a.tif")) for _ in range(3))
    tree = seconds(lambda: KDTree(lifted, boxsize=[1, 1, 1, 0]).query(middles))
    print(f"A TIFF of 128^3 voxels, {n_cells} cells: {ours:.2f} s, {ours / tree:.2f} of the tree's")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--cells", type=int, default=200, help="how many grains to mesh")
    warnings.filterwarnings("ignore", ".*(nearly flat|separate pieces|get no voxel)")
    meshes(parser.parse_args().cells)
    voxels(2000)
