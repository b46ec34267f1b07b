"""The engine as a process sees it: compilation, memory, running without the JIT, and the soak."""

import gc
import os
import subprocess
import sys
from pathlib import Path

import numpy as np
import psutil
import pytest
import soak
from numba.core import event
from workloads import WORKLOADS

import gltkit as glt

TESTS = Path(__file__).resolve().parents[1]


def test_new_parameters_and_potentials_compile_nothing():
    for proposals in ("paper", "adaptive"):
        run = glt.simulate(glt.Model(activity=20), 10, proposals=proposals, seed=1)
    glt.polyhedra(glt.final_state(run))
    models = [
        WORKLOADS["C"],
        glt.Model([glt.HardCore(shape=5), glt.NeighborVolumeRatio(1, 3)], activity=50),
        glt.Model([glt.MatchMoment("edge_length", mean=1, theta=2)], activity=5, box=(1, 2, 3)),
        glt.Model(activity=70, max_radius=0, empty_cells="drop", periodic=False),
    ]
    with event.install_recorder("numba:compile") as recorder:
        for model in models:
            glt.final_state(glt.simulate(model, 50, sigma=0.1, thin=7, seed=1))
        glt.simulate(models[1], 50, proposals="adaptive", chains=2, seed=1)
        glt.tessellate(np.eye(3, dtype=np.float32).T, [1, 1, 1], box=(2, 2, 2), periodic=False)
    assert not recorder.buffer


@pytest.mark.slow
@pytest.mark.parametrize(
    "call",
    [
        lambda seed: glt.polyhedra(glt.tessellate(np.random.default_rng(seed).random((50, 3)))),
        lambda seed: glt.simulate(glt.Model(activity=50), 5, seed=seed, progress=False),
    ],
    ids=["tessellate", "simulate"],
)
def test_memory_is_flat_over_a_thousand_calls(call):
    def megabytes_after(seeds):
        for seed in seeds:
            call(seed)
        gc.collect()
        return psutil.Process().memory_info().rss / 1e6

    settled = megabytes_after(range(100))
    assert megabytes_after(range(100, 1000)) - settled < 20


WITHOUT_JIT = """
import numpy as np, gltkit as glt
from engine_checks import advance_checked, chain_of, n_accepted

tess = glt.tessellate(np.random.default_rng(0).random((10, 3)), periodic=False)
assert glt.cross_check(tess).agrees and len(glt.values_of(tess, "edge_length"))
potentials = [glt.HardCore(shape=1e6), glt.NeighborVolumeRatio(theta=0.01)]
for activity, periodic in [(3, True), (10, False), (25, True)]:
    model = glt.Model(potentials, activity=activity, max_radius=0.1, periodic=periodic)
    chain = chain_of(model, seed=1, proposals="paper" if periodic else "adaptive")
    advance_checked(chain, 30)
    assert n_accepted(chain)
"""


@pytest.mark.slow
def test_the_kernels_run_as_plain_python():
    """NumPy then checks every index, which the compiled kernels do not."""
    paths = os.pathsep.join([str(TESTS), str(Path(glt.__file__).parents[1])])
    environment = os.environ | {"NUMBA_DISABLE_JIT": "1", "PYTHONPATH": paths}
    command = [sys.executable, "-c", WITHOUT_JIT]
    done = subprocess.run(command, env=environment, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr


def test_a_short_soak(capsys):
    assert soak.main(["--steps", "80", "--case-steps", "200"]) == 0, capsys.readouterr().out


def test_the_soak_prints_the_seed_of_a_failure(capsys, monkeypatch):
    def fail(rng, steps):
        raise AssertionError("wrong volumes")

    monkeypatch.setattr(soak, "run_case", fail)
    assert soak.main(["--steps", "1", "--seed", "17"]) == 1
    assert "--seed 17" in capsys.readouterr().out
