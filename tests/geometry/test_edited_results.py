"""After random chains of xarray edits, every public function is right or refuses.

What is right comes from the same function on data that no edit has touched: a fresh tessellation
of the edited generators, or a selection made row by row.
"""

import inspect
import re
import warnings
from contextlib import suppress

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import gltkit as glt

pytestmark = pytest.mark.slow
N = 40
SHARE = 3  # Each function gets every third case, for speed. With 1 it gets all.
NVR = glt.NeighborVolumeRatio(0.1, cap=10)
MODEL = glt.Model([NVR], activity=N, max_radius=0.3)
TESTED = glt.Model(activity=N, max_radius=0)
QUICK = {"simulations": 1, "level": 0.5, "thin": 1, "seed": 1}
BINS = {"nvr": glt.Histogram([0, 0.5, 1, 99], [1, 1, 1]), "n_faces": glt.Moments(mean=15)}


def larger(t, rng):
    return t.volume > np.quantile(t.volume, rng.uniform(0.2, 0.5))


def shuffled(t, rng, dim):
    return t.isel({dim: rng.permutation(t.sizes[dim])})


# After these the cells are the same, and nothing may be refused.
HARMLESS = {
    "shift": lambda t, rng: t.assign(position=t.position + rng.uniform(-2, 2)),
    "mirror": lambda t, rng: t.assign(position=1 - t.position),
    "relabel": lambda t, rng: t.assign_coords(cell=t.cell.values + rng.choice([1, 100])),
    "swap labels": lambda t, rng: t.assign_coords(cell=rng.permutation(t.cell.values)),
    "sort": lambda t, rng: t.sortby("volume"),
    "shuffle pairs": lambda t, rng: shuffled(t, rng, "pair"),
    "shuffle axes": lambda t, rng: shuffled(t, rng, "axis"),
    "transpose": lambda t, rng: t.transpose(),
    "where all": lambda t, rng: t.where(t.volume > 0, drop=True),
    "drop a variable": lambda t, rng: t.drop_vars("h_min", errors="ignore"),
}
HARMFUL = {
    "scale positions": lambda t, rng: t.assign(position=1000 * t.position),
    "double radii": lambda t, rng: t.assign(radius=2 * t.radius),
    "move one": lambda t, rng: t.assign(position=t.position + 0.01 * (t.cell == t.cell[3])),
    "round": lambda t, rng: t.assign(position=t.position.round(2)),
    "add walls": lambda t, rng: t.assign_attrs(periodic=0),
}
SELECTIONS = {
    "sel": lambda t, mask: t.sel(cell=mask),
    "where, dropped": lambda t, mask: t.where(mask, drop=True),
    "where": lambda t, mask: t.where(mask),
    "drop_sel": lambda t, mask: t.drop_sel(cell=t.cell[~mask]),
}


def marked(tess):
    """Orientations and phases that follow a cell through any edit."""
    turn = 99 * tess.volume.values.round(6)[:, None] * [1, 2, 3, 4] % 1
    turn /= np.linalg.norm(turn, axis=1, keepdims=True)
    return tess.assign(
        orientation=(("cell", "quaternion"), turn), symmetry=("cell", ["cubic"] * len(turn))
    )


def afresh(t):
    points = t.position.sel(axis=["x", "y", "z"]).transpose("cell", "axis").values
    options = {"box": (1, 1, 1), "periodic": t.attrs["periodic"], "unit": "m"}
    return marked(glt.tessellate(points, t.radius.values, ids=t.cell.values.astype(int), **options))


def edited_tessellations():
    """Each edit at least once: its words, the edited data, the right data, and if it may fail."""
    rng = np.random.default_rng(0)
    tess = marked(glt.tessellate(rng.random((N, 3)), 0.05 * rng.random(N), unit="m"))
    for last in [*HARMLESS, *HARMFUL, *SELECTIONS, "drop_attrs"]:
        names = [] if last in SELECTIONS else [*rng.choice(list(HARMLESS)[:-2], rng.integers(3))]
        edited = tess
        for name in [*names, last]:
            edited = (HARMLESS | HARMFUL).get(name, lambda t, rng: t)(edited, rng)
        right = edited if last in HARMFUL else None
        with suppress(ValueError):
            right = afresh(edited)
        if last in SELECTIONS:
            mask = larger(edited, rng)
            both = np.isin(right.pair_cells, right.cell[mask]).all(axis=1)
            edited, right = SELECTIONS[last](edited, mask), right.isel(cell=mask.values, pair=both)
        edited = edited.drop_attrs() if last == "drop_attrs" else edited
        yield ", ".join([*names, last]), edited, right, last not in HARMLESS


def drawn(figure):
    """The count, mean and spread of each array in a figure, in which order means little."""
    arrays = [
        np.asarray(trace[key], float).ravel()
        for trace in figure.data
        for key in ("x", "y", "z", "intensity")
        if key in trace and trace[key] is not None
    ]
    kept = [array[np.isfinite(array)] for array in arrays]
    return [[len(a), a.mean(), a.std()] for a in kept if len(a)]


def faces(tess):
    """Each cell's total face area, from the pairs."""
    rows = tess.indexes["cell"].get_indexer(tess.pair_cells.values.ravel())
    return np.bincount(rows, np.repeat(tess.face_area.values, 2), tess.sizes["cell"])


def written(ending, **options):
    def numbers(tess, folder):
        files = glt.export(tess, folder / f"cells{ending}", **options)
        if ending == ".csv":
            return pd.read_csv(files[0]).select_dtypes("number").sort_index(axis=1)
        content = b"".join(file.read_bytes() for file in files)
        if options:
            return list(content)
        pattern = rb'NumberOf\w+="(\d+)' if ending == ".vtu" else rb"-?\d+\.?\d*(?:e-?\d+)?"
        return [float(number) for number in re.findall(pattern, content)]

    return numbers


def last_state(run):
    return np.sort(glt.final_state(run).volume)


def reconstructed(**arguments):
    return glt.reconstruct(**arguments, method="greedy", max_steps=1, seed=1)


OF_TESSELLATIONS = {
    "values_of": lambda t, _: np.sort(glt.values_of(t, "nvr")),
    "values_of edges": lambda t, _: np.sort(glt.values_of(t, "edge_length")),
    "polyhedra": lambda t, _: np.sort(glt.polyhedra(t, within=(1, 1, 1)).face_neighbor),
    "rescale": lambda t, _: faces(glt.rescale(t, 2)),
    "Model.energy": lambda t, _: MODEL.energy(t),
    "Model.statistics": lambda t, _: [*MODEL.statistics(t).values()],
    "estimate_hard_core": lambda t, _: glt.estimate_hard_core(t).alpha,
    "estimate": lambda t, _: glt.estimate(t, MODEL, fixed="theta", n_points=50, seed=1).table,
    "envelope_test": lambda t, _: glt.envelope_test(t, TESTED, **QUICK).observed,
    "simulate": lambda t, _: last_state(glt.simulate(MODEL, 0, start=t, seed=1)),
    "step_through": lambda t, _: np.sort(glt.step_through(MODEL, start=t).step().before.volume),
    "compare": lambda t, _: glt.compare(t, BINS).astype(float),
    "compare target": lambda t, _: glt.compare(glt.tessellate([[0.5] * 3]), t).filter(
        like="target"
    ),
    "reconstruct": lambda t, _: reconstructed(target=t, match="nvr")["target/nvr"].attrs["mean"],
    "reconstruct start": lambda t, _: last_state(reconstructed(target=BINS, start=t, n_cells=N)),
    "regularize": lambda t, _: faces(glt.regularize(t, min_edge=1e-9, quiet=True)),
    "assign_phases": lambda t, _: faces(glt.assign_phases(t, {"a": 1.0}, seed=1)),
    "assign_orientations": lambda t, _: faces(glt.assign_orientations(t, seed=1)),
    "section": lambda t, _: np.sort(glt.section(t, at=0.4).area),
    "fit_cells": lambda t, _: np.sort(glt.fit_cells(t, periodic=True, quiet=True).measured_volume),
    "voxelize": lambda t, _: glt.voxelize(t, 8),
    "export csv": written(".csv"),
    "export voro++": written(".txt"),
    "export neper": written(".neper"),
    "export vtu": written(".vtu"),
    "export damask": written(".vti", resolution=8),
    "plot_cells": lambda t, _: drawn(glt.plot_cells(t, color="nvr")),
    "plot_section": lambda t, _: drawn(glt.plot_section(t, color="nvr")),
    "plot_histograms": lambda t, _: drawn(glt.plot_histograms(t, characteristics="nvr")),
    "plot_disorientations": lambda t, _: drawn(glt.plot_disorientations(t)),
    "plot_pole_figure": lambda t, _: drawn(glt.plot_pole_figure(t)),
    "study": lambda t, _: glt.study(lambda seed: t, {}, seed=1)["nvr_mean"],
}


def each_node(run, change):
    return xr.DataTree.from_dict({n.path: change(n.to_dataset(inherit=False)) for n in run.subtree})


# Each edit, and the chains of the whole run that it leaves.
RUN_EDITS = {
    "two chains": (lambda run: run.sel(chain=[1, 2]), [1, 2]),
    "one chain": (lambda run: run.sel(chain=2), [2]),
    "another order": (lambda run: run.isel(chain=[2, 0, 1]), [2, 0, 1]),
    "the last draw": (lambda run: run.isel(draw=-1), [0, 1, 2]),
    "one chain's last draw": (lambda run: run.isel(chain=1, draw=-1), [1]),
    "later draws": (lambda run: run.isel(draw=slice(5, None)), [0, 1, 2]),
    "earlier draws": (lambda run: run.isel(draw=slice(9)), [0, 1, 2]),
    "backwards": (lambda run: run.isel(draw=slice(None, None, -1)), [0, 1, 2]),
    "transposed": (lambda run: each_node(run, xr.Dataset.transpose), [0, 1, 2]),
    "no attributes": (lambda run: each_node(run, xr.Dataset.drop_attrs), [0, 1, 2]),
    "some generators": (lambda run: run.isel(generator=slice(9)), [0, 1, 2]),
    "a mean": (lambda run: run.mean("chain"), [0, 1, 2]),
}
# Each use, and what it must give if the whole run's chains `rows` remain.
OF_RUNS = {
    "final_state": (last_state, lambda run, rows: np.sort(glt.final_state(run, rows[0]).volume)),
    "model_of": (lambda run: glt.model_of(run).activity, lambda run, rows: N),
    "compare": (
        lambda run: glt.compare(run)["mean"],
        lambda run, rows: glt.compare(glt.final_state(run, rows[0]), {})["mean"],
    ),
    "resume": (
        lambda run: glt.resume(run, 20)["trace"].energy[:, -1],
        lambda run, rows: glt.resume(run, 20)["trace"].energy[rows, -1],
    ),
    "diagnose": (
        lambda run: glt.diagnose(run).acceptance.proposed.sum(),
        lambda run, rows: 200 * len(rows),
    ),
    "plot_trace": (
        lambda run: [int(line.name[-1]) for line in glt.plot_trace(run, variables="energy").data],
        lambda run, rows: rows,
    ),
    "plot_cells": (
        lambda run: drawn(glt.plot_cells(run)),
        lambda run, rows: drawn(glt.plot_cells(glt.final_state(run, rows[0]))),
    ),
    "study": (
        lambda run: glt.study(lambda seed: run, {}, seed=1)[["energy", "volume_mean"]].to_array(),
        lambda run, rows: [
            run["trace"].energy.values[rows, -1].mean(),
            (1 / run["trace"].n_cells.values[rows, -1]).mean(),
        ],
    ),
}


def attempt(function, *arguments):
    """The numbers that a function gives, or None if it refuses in gltkit's own words."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        try:
            return np.ravel(np.asarray(function(*arguments), float))
        except KeyError:  # A study reports a refusal in a warning, and has no measures.
            if not any(": ValueError: " in str(warning.message) for warning in caught):
                raise
        except ValueError as error:
            trace = error.__traceback__
            while trace.tb_next:
                trace = trace.tb_next
            if not trace.tb_frame.f_globals["__name__"].startswith("gltkit."):
                raise
    return None


def agree(found, right):
    same_size = right is not None and found.shape == right.shape
    return same_size and np.allclose(found, right, 1e-5, 1e-9, equal_nan=True)


@pytest.fixture(scope="module")
def cases():
    return list(edited_tessellations())


@pytest.fixture(scope="module")
def run():
    return glt.simulate(MODEL, 200, chains=3, thin=10, seed=1)


@pytest.mark.parametrize("use", OF_TESSELLATIONS)
def test_an_edited_tessellation_gives_the_right_result_or_none(use, cases, tmp_path):
    wrong, turn = [], list(OF_TESSELLATIONS).index(use) % SHARE
    for words, edited, right, may_fail in cases[turn::SHARE]:
        found = attempt(OF_TESSELLATIONS[use], edited, tmp_path)
        if found is None:
            wrong += [f"refused: {words}"] * (not may_fail)
        elif not agree(found, attempt(OF_TESSELLATIONS[use], right, tmp_path)):
            wrong.append(words)
    assert not wrong


@pytest.mark.parametrize("use", OF_RUNS)
def test_an_edited_run_gives_the_right_result_or_none(use, run):
    function, right = OF_RUNS[use]
    assert agree(attempt(function, run), attempt(right, run, [0, 1, 2]))
    wrong = []
    for words, (edit, rows) in RUN_EDITS.items():
        if (use, words) in [("plot_trace", "a mean"), ("study", "earlier draws")]:
            continue  # They use the trace as it stands, which is meant.
        found = attempt(function, edit(run))
        wrong += [words] * (found is not None and not agree(found, attempt(right, run, rows)))
    assert not wrong


def test_chains_go_by_their_labels(run):
    states = [glt.final_state(run, chain) for chain in range(3)]
    assert not states[1].identical(states[2])
    assert glt.final_state(run.sel(chain=[1, 2]), 1).identical(states[1])
    assert glt.final_state(run.sel(chain=[2, 0])).identical(states[2])
    assert glt.final_state(run.sel(chain=2)).identical(states[2])
    assert glt.final_state(run.isel(draw=-1), 1).identical(states[1])
    with pytest.warns(UserWarning, match="no chain 0"):
        assert glt.final_state(run.sel(chain=[1, 2]), 0).identical(states[1])
    with pytest.raises(ValueError, match=r"labels \[0, 2\]"):
        glt.final_state(run.sel(chain=[0, 2]), 1)


def test_no_public_function_is_left_out():
    # cross_check reports on the values as they stand, save keeps them, and explore is simulate.
    tried = {use.split()[0] for use in [*OF_TESSELLATIONS, *OF_RUNS]}
    for name in set(glt.__all__) - tried - {"cross_check", "save", "explore"}:
        if inspect.isfunction(function := getattr(glt, name)):
            takes = inspect.signature(function).parameters.keys()
            assert not takes & {"tess", "run", "data", "start", "target"}, name
