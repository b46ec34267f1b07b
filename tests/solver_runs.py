"""Running the real solvers on what `export` writes, and the theory that they must agree with."""

import os
import re
import shutil
import subprocess

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

import gltkit as glt

COPPER = {"C11": 168.4e9, "C12": 121.4e9, "C44": 75.4e9}
ZINC = {"C11": 165e9, "C12": 31e9, "C13": 50e9, "C33": 62e9, "C44": 39.6e9}
_PAIRS = [(0, 0), (1, 1), (2, 2), (1, 2), (0, 2), (0, 1)]


def _lacking(what):
    (pytest.fail if os.environ.get("GLTKIT_REQUIRE_SOLVERS") else pytest.skip)(f"{what} is missing")


def need_program(name):
    return shutil.which(name) or _lacking(f"the program {name}")


def need_gmsh():
    try:
        import gmsh
    except (ImportError, OSError):
        _lacking("the package gmsh, or a system library of its,")
    return gmsh


def run(command, folder):
    environment = os.environ | {"OMP_NUM_THREADS": "1", "HOME": str(folder)}
    done = subprocess.run(
        command, cwd=folder, env=environment, capture_output=True, text=True, timeout=600
    )
    assert done.returncode == 0, done.stdout[-2000:] + done.stderr[-2000:]
    return done.stdout


def calculix(deck):
    """The mean stress as (xx, yy, zz, xy, xz, yz), the volume and the energy."""
    log = run([need_program("ccx"), deck.stem], deck.parent)
    assert "*ERROR" not in log and "*WARNING" not in log, log[-2000:]
    blocks = re.split(r"\n *([a-z][^\n]*)\n", deck.with_suffix(".dat").read_text())

    def table(title):
        text = next(
            b for a, b in zip(blocks[1::2], blocks[2::2], strict=True) if a.startswith(title)
        )
        return np.array([line.split()[:8] for line in text.splitlines() if line.strip()], float)

    volumes = table("volume")[:, 1]
    stress = table("stresses")[:, 2:].reshape(len(volumes), -1, 6).mean(axis=1)
    return volumes @ stress / volumes.sum(), volumes.sum(), table("total internal energy").item()


def damask(grid, material="material.yaml", load="load.yaml"):
    """The mean stress, in the order of `calculix`, and the strain along x."""
    import h5py

    run([need_program("DAMASK_grid"), "-g", grid.name, "-m", material, "-l", load], grid.parent)
    with h5py.File(max(grid.parent.glob("*.hdf5"), key=os.path.getmtime)) as file:
        phases = file["increment_1/phase"].values()
        P, F = (np.concatenate([p[f"mechanical/{k}"] for p in phases]).mean(axis=0) for k in "PF")
    return P[[0, 1, 2, 0, 0, 1], [0, 1, 2, 1, 2, 2]], F[0, 0] - 1


def modulus(tess, path, **options):
    """Young's modulus along x from a solver, which must find no other mean stress."""
    if "element_size" in options:
        need_gmsh()
    glt.export(tess, path, **options)
    if path.suffix == ".vti":
        stress, strain = damask(path)
    else:
        (stress, volume, energy), strain = calculix(path), 1e-4
        assert volume == pytest.approx(tess.volume.sum().item(), rel=1e-5)
        assert 2 * energy / volume / strain == pytest.approx(stress[0], rel=1e-4)
    assert np.abs(stress[1:]).max() < 2e-3 * stress[0]
    return stress[0] / strain


def bounds(tess, stiffness):
    """Young's moduli along x after Reuss and after Voigt. They are equal for a single crystal."""
    weights = np.sqrt([1, 1, 1, 2, 2, 2])
    matrices = []
    for row, quaternion in enumerate(tess.orientation.values):
        c = stiffness if "C11" in stiffness else stiffness[tess.phase.values[row]]
        c13, c66 = (c["C13"], (c["C11"] - c["C12"]) / 2) if "C13" in c else (c["C12"], c["C44"])
        six = np.diag([c["C11"], c["C11"], c.get("C33", c["C11"]), c["C44"], c["C44"], c66])
        six[[0, 1, 0, 2, 1, 2], [1, 0, 2, 0, 2, 1]] = [c["C12"]] * 2 + [c13] * 4
        index = np.array([[0, 5, 4], [5, 1, 3], [4, 3, 2]])
        tensor = six[index[:, :, None, None], index]
        for _ in range(4):  # From the crystal's axes to the sample's, one index at a time
            to_sample = Rotation.from_quat(np.roll(quaternion, -1)).as_matrix()
            tensor = np.tensordot(tensor, to_sample, (0, 1))
        matrices.append(
            [[tensor[a + b] for b in _PAIRS] for a in _PAIRS] * np.outer(weights, weights)
        )
    shares = (tess.volume / tess.volume.sum()).values
    reuss = np.tensordot(shares, np.linalg.inv(matrices), 1)
    voigt = np.linalg.inv(np.tensordot(shares, matrices, 1))
    return 1 / reuss[0, 0], 1 / voigt[0, 0]


def oriented(tess, quaternions):
    rows = np.broadcast_to(quaternions, (tess.sizes["cell"], 4))
    return tess.assign(orientation=(("cell", "quaternion"), rows))
