"""A cache of compiled kernels that is damaged, or cannot be written, costs only time."""

import os
import subprocess
import sys
from pathlib import Path

import pytest

import gltkit

pytestmark = pytest.mark.slow

# The smallest entry point, and the number of times that it had to be compiled.
CODE = """
import numpy as np
from numba.core import event
from gltkit.geometry.all_cells import FACE, pair_up
{before}
whole = lambda *shape: np.zeros(shape, np.int64)
with event.install_recorder("numba:compile") as recorder:
    assert pair_up(np.zeros(0, FACE), whole(2), 0, 1, whole(1), whole(1, 2), np.zeros(1)) == 0
print(int(bool(recorder.buffer)))
"""


def compiles(cache, before=""):
    paths = {"NUMBA_CACHE_DIR": str(cache), "PYTHONPATH": str(Path(gltkit.__file__).parents[1])}
    command = [sys.executable, "-c", CODE.format(before=before)]
    done = subprocess.run(command, env=os.environ | paths, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    return bool(int(done.stdout))


@pytest.mark.parametrize("ending", ["nbi", "nbc"])
def test_a_cache_that_is_cut_short_is_made_again(tmp_path, ending):
    assert compiles(tmp_path)
    [path] = tmp_path.rglob(f"*.{ending}")
    path.write_bytes(path.read_bytes()[:40])
    assert compiles(tmp_path)
    assert not compiles(tmp_path)


@pytest.mark.skipif(sys.platform == "win32", reason="needs a limit on the size of files")
def test_a_full_disk_does_not_stop_the_call(tmp_path):
    assert compiles(
        tmp_path, "import resource; resource.setrlimit(resource.RLIMIT_FSIZE, (50, 50))"
    )
    assert not list(tmp_path.rglob("*.nbc"))
