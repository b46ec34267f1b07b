"""Measure gltkit's speed and memory, each figure beside its baseline in the same run.

    python tests/benchmarks/run.py [step tessellate reconstruct scaling memory chains ...]

All parts take about twenty minutes. Run nothing else meanwhile. Timings alternate with their
baselines, and medians are reported. To compare the first result with that of another release, name
a checkout of it in the environment variable OTHER_GLTKIT.
"""

import ctypes
import os
import subprocess
import sys
import tempfile
import time
from dataclasses import replace
from functools import partial
from pathlib import Path
from statistics import median

import numpy as np
from baseline import seconds, voro_seconds

sys.path.insert(0, str(Path(__file__).parents[1]))

from engine_checks import lattice
from workloads import WORKLOADS, variations

import gltkit as glt
from gltkit.sampling.chain import Chain, Control
from gltkit.sampling.simulate import start_chains

QUIET = {"progress": False}


def chain_of(model, start=None, **options):
    return start_chains(model, start, 1, 1, **options)[0]


def step():
    """One step of Algorithm 1 after a million, rebuilds included, in Voro++ cells."""
    for name, model in WORKLOADS.items():
        chain = chain_of(model)
        chain.advance(1_000_000)
        ours, theirs = [], []
        for _ in range(5):
            ours.append(seconds(chain.advance, 100_000) / 100_000)
            theirs.append(voro_seconds(chain.tessellation(), 5) / chain.n_cells)
        print(
            f"  {name}: {chain.n_cells} cells, step {median(ours) * 1e6:.1f} us, Voro++ cell "
            f"{median(theirs) * 1e6:.1f} us, ratio {median(ours) / median(theirs):.2f}"
        )


def cliffs():
    """A step of workload D with one change, against D itself."""
    plain = chain_of(WORKLOADS["D"])
    plain.advance(50_000)

    def against_plain(name, next_chain, steps):
        rounds = [
            [seconds(next_chain().advance, steps) / steps, seconds(plain.advance, 5000) / 5000]
            for _ in range(9)
        ]
        ratio = median(ours / theirs for ours, theirs in rounds)
        print(f"  {name}: {median(r[0] for r in rounds) * 1e6:.1f} us, ratio {ratio:.2f}")

    for name, model in variations().items():
        chain = chain_of(model)
        chain.advance(50_000)
        against_plain(f"{name} ({chain.n_cells} cells)", lambda chain=chain: chain, 10_000)
    rng = np.random.default_rng(1)
    greedy = Chain.starting(WORKLOADS["D"], Control("greedy"), plain.tessellation(), rng)
    against_plain("the greedy method", lambda: greedy, 10_000)
    # A lattice melts within a few thousand steps of D, unless a hard core holds it.
    for kind, repeats, name, steps in [
        ("cubic", 7, "D", 500),
        ("fcc", 5, "D", 500),
        ("cubic", 7, "D", 5000),
        ("cubic", 10, "A", 5000),
    ]:
        points = lattice(kind, repeats)
        start = glt.tessellate(points, np.full(len(points), 0.05))
        words = f"the first {steps} steps of {name} from a {kind} lattice"
        against_plain(words, partial(chain_of, WORKLOADS[name], start), steps)


def tessellate():
    """100,000 uniform generators, with all statistics."""
    rng = np.random.default_rng(1)
    points = rng.random((100_000, 3))
    for name, radii in [("Voronoi", None), ("Laguerre", rng.uniform(0, 0.012, len(points)))]:
        tess = glt.tessellate(points, radii)
        rounds = [
            [
                voro_seconds(tess),
                *(seconds(glt.tessellate, points, radii, threads=n) for n in (1, 2)),
            ]
            for _ in range(7)
        ]
        theirs, one, two = np.median(rounds, axis=0)
        print(
            f"  {name}: Voro++ {theirs:.2f} s, one thread {one:.2f} s ({theirs / one:.2f} times as "
            f"fast), two {two:.2f} s ({one / two:.2f} times again)"
        )


def reconstruct():
    """The default method on the specimen's volumes and faces, five seeds."""
    target, typical = glt.specimen(), {}
    glt.reconstruct(target, seed=0, **QUIET)
    for n_cells, tolerance in [(1966, 0.01), (2000, 0.02), (20_000, 0.02)]:
        # Uniform points are the quickest for Voro++, and so the hardest baseline.
        uniform = glt.tessellate(np.random.default_rng(1).random((n_cells, 3)))
        times, units = [], []
        for seed in range(1, 6):
            start = time.perf_counter()
            run = glt.reconstruct(target, n_cells=n_cells, tolerance=tolerance, seed=seed, **QUIET)
            times.append(time.perf_counter() - start)
            assert run.attrs["stop_reason"] == "tolerance"
            units.append(times[-1] / voro_seconds(uniform, 3))
        typical[n_cells] = median(times)
        print(
            f"  {n_cells} cells to {tolerance}: {median(times):.2f} s, {median(units):.0f} Voro++ "
            f"tessellations ({min(units):.0f} to {max(units):.0f})"
        )
    print(f"  20,000 against 2,000 cells: {typical[20_000] / typical[2000]:.1f} times")


def tiled(copies):
    """A chain of workload D with about 1000 cells a copy, from a settled state."""
    model = replace(WORKLOADS["D"], box=(1.4,) * 3)
    tess = glt.final_state(glt.simulate(model, 100_000, seed=1, **QUIET))
    shifts = 1.4 * np.indices(copies).reshape(3, -1).T
    points = (shifts[:, None] + tess.position.values).reshape(-1, 3)
    box = 1.4 * np.array(copies)
    start = glt.tessellate(points, np.tile(tess.radius.values, len(shifts)), box=box)
    return replace(model, box=box), start


def scaling():
    """A step of workload D at 100,000 cells against 1,000."""
    small, large = chain_of(*tiled((1, 1, 1))), chain_of(*tiled((5, 5, 4)))
    large.advance(1_000_000)  # Until births and moves have scattered the cells in memory
    rounds = [[seconds(chain.advance, 100_000) for chain in (small, large)] for _ in range(7)]
    few, many = np.median(rounds, axis=0) * 10
    print(
        f"  {small.n_cells} cells {few:.1f} us, {large.n_cells} cells {many:.1f} us, "
        f"ratio {many / few:.2f}"
    )


def in_new_process(code, **environment):
    done = subprocess.run(
        [sys.executable, "-c", code],
        env=os.environ | environment,
        cwd=Path(__file__).parent,
        capture_output=True,
        text=True,
        check=True,
    )
    return done.stdout + done.stderr


def memory():
    """Resident memory, in a process of its own."""
    print(in_new_process("import run; run._memory()"), end="")


def _memory():
    def kilobytes(field):
        lines = Path("/proc/self/status").read_text().splitlines()
        return next(int(line.split()[1]) for line in lines if line.startswith(field)) * 1.024

    chain = chain_of(WORKLOADS["D"], thin=10_000)
    sizes = []
    for _ in range(100):
        chain.advance(100_000)
        sizes.append(kilobytes("VmRSS") / 1000)
    print(f"  workload D: {sizes[9]:.1f} MB after a million steps, {sizes[-1]:.1f} MB after ten")
    model, start = tiled((5, 5, 4))
    Path("/proc/self/clear_refs").write_text("5")  # Forget the peak so far.
    ctypes.CDLL(None).malloc_trim(0)  # Or the chain would reuse what tessellating has freed.
    before = kilobytes("VmRSS")
    chain = chain_of(model, start)
    chain.advance(300_000)
    now, peak = ((kilobytes(field) - before) / chain.n_cells for field in ("VmRSS", "VmHWM"))
    print(f"  {chain.n_cells} cells: {now:.2f} kB a cell, {peak:.2f} kB at the peak")


def chains():
    """Two chains of workload D on two threads, against the same two on one."""
    arguments = {"steps": 300_000, "chains": 2, "seed": 1, **QUIET}
    runs, times = {}, {1: [], 2: []}
    for threads in (1, 2) * 3:
        start = time.perf_counter()
        runs[threads] = glt.simulate(WORKLOADS["D"], threads=threads, **arguments)
        times[threads].append(time.perf_counter() - start)
    gain = median(times[1]) / median(times[2])
    print(f"  {gain:.2f} times the throughput; identical results: {runs[1].identical(runs[2])}")


def first_result():
    """A new process on one core, from its start to a simulated tessellation."""
    code = (
        "import os; os.sched_setaffinity(0, {min(os.sched_getaffinity(0))}); import gltkit as glt; "
        "glt.final_state(glt.simulate(glt.Model([glt.NeighborVolumeRatio(1)]), 1000, seed=1)); "
        "os._exit(0)"  # The result is there; Python's shutdown is no part of the wait.
    )
    releases = {"this": str(Path(glt.__file__).parents[1])}
    releases |= {"other": os.environ["OTHER_GLTKIT"]} if "OTHER_GLTKIT" in os.environ else {}
    with tempfile.TemporaryDirectory() as cache:
        # As in an install, Python keeps its bytecode.
        shared = {"NUMBA_CACHE_DIR": cache, "PYTHONDONTWRITEBYTECODE": ""}
        for name, repeats in [("no cache", 1), ("cached", 7)]:
            rounds = [
                [seconds(in_new_process, code, PYTHONPATH=p, **shared) for p in releases.values()]
                for _ in range(repeats)
            ]
            times = zip(releases, np.median(rounds, axis=0), strict=True)
            print(f"  {name}: {', '.join(f'{release} release {t:.2f} s' for release, t in times)}")


def mixing():
    """Effective samples of the cell count per second, on the hard core alone, once settled."""
    from arviz_stats.base import array_stats

    model = glt.Model([glt.HardCore(alpha=0.02, beta=0.095)])
    chains = {
        name: chain_of(model, proposals=name, warmup=300_000, thin=200)
        for name in ("paper", "adaptive")
    }
    taken, rates = dict.fromkeys(chains, 0.0), {}
    for chain in chains.values():
        chain.advance(300_000)
        chain.rows.clear()
    for name in list(chains) * 120:
        taken[name] += seconds(chains[name].advance, 100_000)
    for name, chain in chains.items():
        counts = np.concatenate(chain.rows)[:, 1]
        size = float(array_stats.ess(counts[None], chain_axis=0, draw_axis=1, method="mean"))
        rates[name] = size / taken[name]
        print(
            f"  {name}: {counts.mean():.1f} +- {counts.std() / size**0.5:.1f} cells, "
            f"{size:.0f} effective samples in {taken[name]:.0f} s, {rates[name]:.1f} a second"
        )
    print(f"  adaptive against paper: {rates['adaptive'] / rates['paper']:.2f} times")


def burn_in():
    """The hard core alone, from a 10^3 lattice with radii of 0.1: the count as time goes by."""
    model = glt.Model([glt.HardCore(alpha=0.02, beta=0.095)])
    lattice = glt.tessellate(np.indices((10,) * 3).reshape(3, -1).T / 10, np.full(1000, 0.1))
    for proposals in ("paper", "adaptive"):
        chain, marks = chain_of(model, lattice, proposals=proposals, warmup=300_000, thin=200), []
        for last in (200_000, 1_500_000):
            chain.advance(last - chain.step)
            counts = np.concatenate(chain.rows)[-250:, 1]
            marks.append(f"{counts.mean():.0f} cells at step {last:,}")
        print(f"  {proposals}: {', '.join(marks)}")


def equal_time():
    """Where half a minute takes each set of proposals on RT1, from the default start."""
    for name, kind in [("A", "regular"), ("B", "irregular")]:
        for proposals in ("paper", "adaptive", "gradual"):
            chain = chain_of(WORKLOADS[name], proposals=proposals, warmup=10**9)
            run_for(chain, 30)
            print(f"  {kind}, {proposals}: {chain.step:,} steps, {chain.n_cells} cells")


def run_for(chain, cpu_seconds):
    end = time.process_time() + cpu_seconds
    while time.process_time() < end:
        chain.advance(2000)


PARTS = [
    step,
    cliffs,
    tessellate,
    reconstruct,
    scaling,
    memory,
    chains,
    first_result,
    mixing,
    burn_in,
    equal_time,
]

if __name__ == "__main__":
    by_name = {part.__name__: part for part in PARTS}
    if unknown := set(sys.argv[1:]) - set(by_name):
        raise SystemExit(f"No part {unknown.pop()!r}; choose from {', '.join(by_name)}.")
    sys.stdout.reconfigure(line_buffering=True)
    for name in sys.argv[1:] or by_name:
        print(f"{name}: {by_name[name].__doc__}")
        by_name[name]()
