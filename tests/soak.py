"""Run random models, boxes, starts and targets, and compare with fresh tessellations throughout.

    python tests/soak.py --steps 100_000_000
    NUMBA_BOUNDSCHECK=1 python tests/soak.py --steps 10_000_000 --seed 5000

Each case depends only on its seed and --case-steps, but a slow one is cut short by the clock. The
seed is printed before the case runs, so that even a crash leaves it behind.
"""

import argparse
import math
import re
import sys
import time
import traceback
import warnings
from functools import cache

import numpy as np
from engine_checks import MOTIFS, advance_checked, chain_of, lattice

import gltkit as glt
from gltkit.geometry.box import sides_of, volume_of
from gltkit.geometry.characteristics import CHARACTERISTICS

# Requests that a random case may well make, and that gltkit is right to turn down.
REFUSALS = re.compile("No admissible start|cannot be met|cannot fill")

# Steps in a needle of a box are a hundred times slower, and must not take all the time.
SLOW_SECONDS = 1.5
FAST_STEP = 60e-6  # seconds
MAX_CELLS = 20_000


def between(rng, low, high):
    """Uniform in the logarithm."""
    return math.exp(rng.uniform(math.log(low), math.log(high)))


def random_box(rng):
    sides = rng.choice([1.0, 1e-9, 40.0, 1e6]) * np.exp(
        rng.choice([0, 0.3, 2]) * rng.uniform(-1, 1, 3)
    )
    low = sides.min() * rng.choice([0, 0, 3, 1e4]) * rng.uniform(-1, 1, 3)
    return np.c_[low, low + sides]


def random_tessellation(rng, box, n, max_radius, **setting):
    """About n generators: uniform, in a cluster, on a plane, or on or near a lattice."""
    kind = rng.choice(["uniform", "uniform", "cluster", "plane", *MOTIFS])
    points, radii = rng.random((n, 3)), max_radius * rng.random(n)
    if kind in MOTIFS:
        points = lattice(kind, max(round((n / len(MOTIFS[kind])) ** (1 / 3)), 1))
        points += rng.choice([0, 0, 1e-4, 0.01]) * rng.uniform(-1, 1, points.shape)
        points = np.abs(points + rng.choice([0, 0.2]) * len(points) ** (-1 / 3)) % 1
        radii = np.full(len(points), max_radius / 2)
    elif kind == "cluster":
        points[: n // 2] *= between(rng, 0.01, 0.3)
    elif kind == "plane":
        points[:, 2] = 0.5
    return glt.tessellate(box[:, 0] + points * sides_of(box), radii, box=box, threads=1, **setting)


@cache
def custom_function(number):
    return glt.CustomPotential(
        [
            lambda a: a.sphericity * a.n_faces,
            lambda a, b: abs(a.h_min / a.h_max - b.h_min / b.h_max),
            lambda a, b, c: max(a.volume, b.volume, c.volume) / (a.volume + b.volume + c.volume),
            lambda a, b, face_area, distance: math.sqrt(face_area) / distance,
        ][number - 1]
    ).function


def random_potential(rng, sample):
    """A potential on the scale of a sample, which a hard core admits."""
    kind = rng.choice(
        ["core", "nvr", "moment", "histogram", "custom"], p=[0.2, 0.2, 0.25, 0.3, 0.05]
    )
    name, sign = str(rng.choice(list(CHARACTERISTICS))), rng.choice([1, 1, 1, -1])
    if kind == "core":
        h_min, h_max, volume = (sample[name].values for name in ("h_min", "h_max", "volume"))
        room = 1 + between(rng, 1e-3, 1)
        bounds = {"alpha": h_min.min() / room, "beta": h_max.max() * room}
        bounds["shape"] = (h_max**3 / volume).max() * room
        return glt.HardCore(**{key: value for key, value in bounds.items() if rng.random() < 0.6})
    if kind == "nvr":
        return glt.NeighborVolumeRatio(sign * between(rng, 1e-3, 3), between(rng, 1, 1000))
    if kind == "custom":
        return glt.CustomPotential(
            custom_function(rng.integers(1, 5)), sign * between(rng, 1e-3, 1)
        )
    values = glt.values_of(sample, name) * between(rng, 0.7, 1.4)
    if values.max(initial=0) <= 1e-6 * sample["volume"].values.mean() ** (
        CHARACTERISTICS[name].power / 3
    ):
        return glt.HardCore()  # All zero, but for rounding: no scale to aim at.
    theta = between(rng, 0.1, 3000)
    if kind == "histogram":
        # Edges at random, because rounding alone decides the bin of a value that lies on one.
        edges = values.max() * np.sort(rng.uniform(0.01, 1.2, rng.integers(2, 30)))
        histogram = glt.Histogram(edges, rng.random(len(edges) - 1))
        return glt.MatchHistogram(name, histogram, theta, cumulative=rng.random() < 0.5)
    mean = values.mean()
    if rng.random() < 0.5:
        return glt.MatchMoment(name, mean=mean, theta=theta / math.sqrt(mean))
    return glt.MatchMoment(name, variance=mean**2 * rng.random(), theta=theta / mean)


def run_chain(rng, steps):
    box, n = (
        random_box(rng),
        round(between(rng, 1, 30) if rng.random() < 0.4 else between(rng, 30, 3000)),
    )
    volume = volume_of(box)
    max_radius = rng.choice([0, 0.3, 1, 1, 3]) * (volume / n) ** (1 / 3)
    least = rng.choice([0, 0, 0, 0.0123]) * (volume / n) ** (2 / 3)
    setting = {"periodic": bool(rng.random() < 0.6), "min_face_area": least}
    sample = random_tessellation(rng, box, n, max_radius, **setting)
    rule = str(rng.choice(["reject", "reject", "drop"]))
    model = glt.Model(
        [random_potential(rng, sample) for _ in range(rng.integers(4))],
        activity=n / volume * between(rng, 0.2, 5),
        max_radius=max_radius,
        box=box,
        empty_cells=rule,
        **setting,
    )
    chain = chain_of(
        model,
        start=sample if rng.random() < 0.7 else None,
        seed=int(rng.integers(2**32)),
        proposals=rng.choice(["paper", "adaptive", "gradual"]).item()
        if rule == "reject"
        else "paper",
        sigma=volume ** (1 / 3) * between(rng, 1e-4, 2) if rng.random() < 0.5 else None,
        warmup=steps // 3,
        max_cells=MAX_CELLS,
    )
    length, slow_seconds = 4, 0.0
    while chain.step < steps and slow_seconds < SLOW_SECONDS and chain.n_cells <= MAX_CELLS:
        began = time.process_time()
        advance_checked(chain, min(length, steps - chain.step))
        slow_seconds += max(time.process_time() - began - length * FAST_STEP, 0)
        length = min(2 * length, 30_000)
    return chain.step, f"{rule}, {chain.control.proposals}, {setting}, {chain.n_cells} cells"


def random_target(rng, box, n):
    """A sample's histograms, or volumes alone: narrow, wide or with two modes."""
    if rng.random() < 0.5:
        spacing = (volume_of(box) / n) ** (1 / 3)
        points = box[:, 0] + sides_of(box) * rng.random((n, 3))
        sample = glt.tessellate(points, between(rng, 0.1, 1.5) * spacing * rng.random(n), box=box)
        names = ["volume", "n_faces", "sphericity", "nvr", "volume_difference"]
        chosen = rng.choice(names, rng.integers(1, 4), replace=False).tolist()
        return {name: sample[name].values for name in chosen}, sample.sizes["cell"]
    volumes = rng.lognormal(0, between(rng, 0.02, 1.5), 5000)
    volumes[: rng.choice([0, 1000])] *= between(rng, 2, 30)
    return {"volume": volumes / volumes.mean() * volume_of(box) / n}, n


def run_reconstruction(rng, steps):
    box = random_box(rng)
    values, n = random_target(rng, box, round(between(rng, 10, 2000)))
    target = {name: glt.Histogram.from_values(sample) for name, sample in values.items()}
    method = str(rng.choice(["annealing", "annealing", "birth-death-move", "greedy"]))
    options = {
        "max_steps": min(steps, 30_000),
        "seed": int(rng.integers(2**32)),
    }
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", glt.ToleranceWarning)
        run = glt.reconstruct(target, n_cells=n, box=box, method=method, progress=False, **options)
    tess, last = glt.final_state(run), run["trace"].dataset.isel(chain=0, draw=-1)
    assert tess.sizes["cell"] == last["n_cells"], "a generator has no cell"
    assert tess.sizes["cell"] == n or method == "birth-death-move", "the count has changed"
    assert math.isclose(tess["volume"].values.sum(), volume_of(box), rel_tol=1e-8)
    for name, histogram in target.items():
        fresh = histogram.discrepancy(tess[name].values)
        if method != "annealing":
            assert math.isclose(last[f"{name}_discrepancy"], fresh, abs_tol=1e-9), name
        elif run.attrs["stop_reason"] == "tolerance":
            assert fresh <= 0.01 + 1e-9, f"{name} is at {fresh}, not within the tolerance"
    return int(run.attrs["steps"]), f"{method} of {', '.join(target)}, {n} cells"


def run_case(rng, steps):
    """Returns the number of steps taken, and a few words on the case."""
    try:
        return (run_reconstruction if rng.random() < 0.2 else run_chain)(rng, steps)
    except ValueError as error:
        if not REFUSALS.search(str(error)):
            raise
        return 0, f"refused: {str(error)[:60]}"


def main(arguments=None):
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--steps", type=int, default=1_000_000, help="in all")
    parser.add_argument("--case-steps", type=int, default=300_000, help="at most, in one case")
    parser.add_argument("--seed", type=int, default=0, help="of the first case")
    options = parser.parse_args(arguments)
    seed, done, failed = options.seed, 0, []
    while done < options.steps:
        print(f"seed {seed}: ", end="", flush=True)
        began = time.perf_counter()
        try:
            steps, words = run_case(np.random.default_rng(seed), options.case_steps)
        except Exception:
            steps, words = options.case_steps, f"FAILED\n{traceback.format_exc(-2)}"
            failed.append(seed)
        print(f"{words} ({steps} steps, {time.perf_counter() - began:.1f} s)", flush=True)
        seed, done = seed + 1, done + max(steps, 1)
    print(f"{seed - options.seed} cases, {done:,} steps, {len(failed)} failures")
    for seed in failed:
        print(f"Repeat one with: --seed {seed} --steps 1 --case-steps {options.case_steps}")
    return int(bool(failed))


if __name__ == "__main__":
    sys.exit(main())
