"""Synthetic specimens, and EBSD maps of them, for the tests and the benchmark of sections."""

import numpy as np
from scipy.spatial import cKDTree
from scipy.spatial.transform import Rotation
from scipy.special import ndtri

import gltkit as glt
from gltkit.geometry.profiles import pooled
from gltkit.geometry.section import sections_of
from gltkit.reconstruction.stereology import unfold
from gltkit.targets.unfolding import counted

CUBIC = {"nickel": (43, 11, "3.52 3.52 3.52"), "iron": (43, 11, "2.87 2.87 2.87")}
PHASES = CUBIC | {"titanium alpha": (62, 9, "2.95 2.95 4.68")}


def lognormal(sigma, n):
    return np.exp(sigma * ndtri((np.arange(n) + 0.5) / n))


def specimen(diameters, seed, sphericity=None):
    """Cells of these sizes from the general reconstruction, which knows nothing of sections."""
    target = {"equivalent_diameter": diameters}
    target |= {"sphericity": glt.Moments(mean=sphericity)} if sphericity else {}
    run = glt.reconstruct(target, n_cells=len(diameters), seed=seed, progress=False)
    return glt.final_state(run)


def many_profiles(tess, planes=10):
    side = tess.box.values[0, 1]
    places = side * (np.arange(planes) + 0.5) / planes
    return pooled(sections_of(tess, [(axis, at) for axis in range(3) for at in places]))


def unfolded(section):
    rounds = unfold(counted(section))
    try:
        while True:
            next(rounds)
    except StopIteration as stop:
        return stop.value


def true_sizes(diameters, weights=1.0):
    """The mean diameter by number, and by volume."""
    weights = weights * np.ones(len(diameters))
    return np.array([np.average(diameters, weights=weights * diameters**k) for k in (0, 3)])


def grid_points(n, hexagonal=False, step=1.0):
    """Rows of n points that fill a square; in a hexagonal grid every other row is one short."""
    rows = round(n / 0.75**0.5) if hexagonal else n
    row, column = np.indices((rows, n)).reshape(2, -1)
    if not hexagonal:
        return step * np.column_stack([column, row])
    kept = (row % 2 == 0) | (column < n - 1)
    return step * np.column_stack([column + row % 2 / 2, row * 0.75**0.5])[kept]


def voronoi_map(xy, n_grains, seed, noise=0.3):
    """Each point's grain and its Bunge angles in degrees, and the grains' own rotations."""
    rng = np.random.default_rng(seed)
    grain = cKDTree(rng.random((n_grains, 2)) * xy.max(axis=0)).query(xy)[1]
    own = Rotation.random(n_grains, rng)
    scatter = Rotation.from_rotvec(np.radians(noise) * rng.standard_normal((len(xy), 3)))
    return grain, (own[grain] * scatter).as_euler("ZXZ", degrees=True) % 360, own


def ang_text(xy, degrees, phase, names=("nickel",)):
    """`phase` counts from 1, and is 0 where a point is unindexed."""
    lines = ["# TEM_PIXperUM 1.0"]
    for number, name in reversed(list(enumerate(names, 1))):
        code, _, cell = PHASES[name]
        lines += [f"# Phase {number}", f"# MaterialName \t{name}", f"# Symmetry {code}"]
        lines += [f"# LatticeConstants {cell} 90 90 90"]
    angles = np.where(phase[:, None] > 0, np.radians(degrees), 4 * np.pi)
    rows = np.column_stack([angles, xy, np.where(phase > 0, 0.8, -1), phase * (len(names) > 1)])
    form = "%9.5f %9.5f %9.5f %12.5f %12.5f 100.0 %6.3f %2d"
    return "\n".join([*lines, "#", *(form % tuple(row) for row in rows.tolist()), ""])


def ctf_text(xy, degrees, phase, names=("nickel",)):
    lines = ["Channel Text File", "JobMode\tGrid", f"Phases\t{len(names)}"]
    for name in names:
        _, laue, cell = PHASES[name]
        lines.append(f"{cell.replace(' ', ';')}\t90;90;90\t{name}\t{laue}\t225")
    lines.append("Phase\tX\tY\tBands\tError\tEuler1\tEuler2\tEuler3\tMAD\tBC\tBS")
    rows = np.column_stack([phase, xy, degrees * (phase[:, None] > 0)])
    form = "%d\t%.4f\t%.4f\t8\t0\t%.3f\t%.3f\t%.3f\t0.4\t120\t130"
    return "\n".join([*lines, *(form % tuple(row) for row in rows.tolist()), ""])
