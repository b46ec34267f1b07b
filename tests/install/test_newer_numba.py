"""On a Numba newer than any tried, the kernels go through its standard compiler."""

import os
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

import gltkit as glt

AS_IF_NEWER = """
import numba
numba.version_info = numba.version_info._replace(short=(99, 0))

import numpy as np
from numba.core import compiler, event
from test_newer_numba import results

with event.install_recorder("numba:compile") as recorder:
    np.savez("results.npz", **results())
compiled = [happened.data["dispatcher"] for _, happened in recorder.buffer]
ours = [kernel for kernel in compiled if (kernel.py_func.__module__ or "").startswith("gltkit.")]
assert {kernel._compiler.pipeline_class for kernel in ours} == {compiler.Compiler}
"""


def results():
    """Numbers from the entry points of a simulation, for few cells and for many."""
    found = {}
    for activity in (10, 500):
        potentials = [glt.HardCore(alpha=0.005), glt.NeighborVolumeRatio(theta=0.02)]
        model = glt.Model(potentials, activity=activity, max_radius=0.1)
        run = glt.simulate(model, steps=2000, seed=1, progress=False)
        tess = glt.final_state(run)
        found |= {f"{name} {activity}": run["trace"][name].values for name in ("n_cells", "energy")}
        found |= {f"{name} {activity}": tess[name].values for name in ("volume", "pair_cells")}
    return found | {"edge_length": np.sort(glt.values_of(tess, "edge_length"))}


@pytest.mark.slow
def test_the_standard_compiler_gives_the_same_results(tmp_path):
    paths = os.pathsep.join([str(Path(__file__).parent), str(Path(glt.__file__).parents[1])])
    environment = os.environ | {"PYTHONPATH": paths, "NUMBA_CACHE_DIR": str(tmp_path / "cache")}
    command = [sys.executable, "-c", AS_IF_NEWER]
    done = subprocess.run(command, cwd=tmp_path, env=environment, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr

    with np.load(tmp_path / "results.npz") as standard:
        for name, values in results().items():
            # The two may fuse other multiplications with additions, and so round differently.
            np.testing.assert_allclose(standard[name], values, rtol=1e-9, atol=1e-12, err_msg=name)
