"""A run as an xarray DataTree, and the ways back from it. docs/storage.md gives the layout."""

import json
import warnings
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import xarray as xr

from gltkit._checks import check_count
from gltkit._version import __version__
from gltkit.geometry.tessellation import AXES, tessellation_or_empty
from gltkit.model.histogram import Histogram
from gltkit.model.model import Model, model_from_json, model_to_json
from gltkit.sampling import step
from gltkit.sampling.chain import Chain, Control, Snapshot, offsets_in
from gltkit.sampling.driver import replay
from gltkit.sampling.proposals import KINDS

MARKOV_METHODS = ("simulate", "birth-death-move")
_DIMS: dict[str, dict[str, tuple[str, ...]]] = {
    "trace": {"chain": ("chain",), "step": ("draw",)},
    "state": {
        "chain": ("chain",),
        "axis": ("axis",),
        "position": ("chain", "generator", "axis"),
        "radius": ("chain", "generator"),
        "box": ("axis", "bound"),
    },
    "proposals": {"count": ("chain", "kind", "outcome")},
    "continuation": {
        "offset": ("chain", "generator", "axis"),
        "weight": ("chain", "generator"),
        "tried": ("chain", "draw", "kind"),
        "accepted": ("chain", "draw", "kind"),
    },
}


def as_run(chains: Sequence[Chain], seed: int, **attrs: Any) -> xr.DataTree:
    """Collect chains of one model. `attrs` are text or numbers."""
    first, labels = chains[0], {"chain": np.arange(len(chains))}
    positions, radii = zip(*(chain.generators() for chain in chains), strict=True)
    state = xr.Dataset(
        {
            "position": (("chain", "generator", "axis"), _padded(positions)),
            "radius": (("chain", "generator"), _padded(radii)),
        },
        labels | {"axis": AXES, "box": (("axis", "bound"), np.array(first.model.box))},
        {"unit": first.model.unit, "generators": max(map(len, radii))},
    )
    proposals = xr.Dataset(
        {"count": (("chain", "kind", "outcome"), np.stack([chain.counts for chain in chains]))},
        labels | {"kind": list(KINDS), "outcome": list(step.OUTCOMES)},
    )
    anchors, rows = [chain.anchor for chain in chains], _rows(chains)
    continuation = xr.Dataset(
        {
            "offset": (("chain", "generator", "axis"), _padded([a.offsets for a in anchors])),
            "weight": (("chain", "generator"), _padded([a.weights for a in anchors])),
            "tried": (("chain", "draw", "kind"), rows[..., step.PROPOSED :][..., :3]),
            "accepted": (("chain", "draw", "kind"), rows[..., step.ACCEPTANCES :][..., :3]),
        },
        labels,
        {
            "anchors": json.dumps([anchor.progress for anchor in anchors]),
            "ends": json.dumps([chain.snapshot().progress for chain in chains]),
        },
    )
    provenance = {
        "gltkit_version": __version__,
        "model": model_to_json(first.model),
        "control": json.dumps(first.settings()),
        "seed": seed,
        "unit": first.model.unit,
        "steps": min(chain.step for chain in chains),
    }
    nodes = {"trace": trace_of(chains), "state": state, "proposals": proposals}
    root = xr.Dataset(attrs=provenance | attrs)
    return xr.DataTree.from_dict({"/": root, **nodes, "continuation": continuation})


def trace_of(chains: Sequence[Chain]) -> xr.Dataset:
    rows, dims = _rows(chains), ("chain", "draw")
    columns = {
        "n_cells": rows[..., step.N_CELLS].astype(np.int64),
        "energy": rows[..., step.ENERGY],
    }
    for index, term in enumerate(chains[0].terms):
        columns[term.name] = rows[..., step.STATISTICS + index]
    since_last = np.diff(rows, axis=1, prepend=rows[:, :1])
    for index, kind in enumerate(KINDS):
        tried = np.maximum(since_last[..., step.PROPOSED + index], 1)
        columns[f"acceptance_{kind}"] = since_last[..., step.ACCEPTANCES + index] / tried
    coords = {
        "chain": np.arange(len(chains)),
        "draw": np.arange(rows.shape[1]),
        "step": ("draw", rows[0, :, step.STEP].astype(np.int64)),
    }
    return xr.Dataset({name: (dims, column.copy()) for name, column in columns.items()}, coords)


def _rows(chains: Sequence[Chain]) -> np.ndarray:
    """The rows that all chains have, with the present as the last where they stand level."""
    tables = [np.concatenate(chain.rows) for chain in chains]
    if len({chain.step for chain in chains}) == 1 and tables[0][-1, step.STEP] < chains[0].step:
        tables = [np.r_[table, chain.row()] for table, chain in zip(tables, chains, strict=True)]
    return np.stack([table[: min(map(len, tables))] for table in tables])


def _padded(arrays: Sequence[np.ndarray]) -> np.ndarray:
    table = np.full((len(arrays), max(map(len, arrays)), *arrays[0].shape[1:]), np.nan)
    for row, array in zip(table, arrays, strict=True):
        row[: len(array)] = array
    return table


def _unpadded(positions: np.ndarray, sizes: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    return positions[~np.isnan(sizes)], sizes[~np.isnan(sizes)]


def check_run(run: Any) -> xr.DataTree:
    """The gate for runs. Use its result, which has the usual dimensions after any selection."""
    if not isinstance(run, xr.DataTree) or not {"trace", "state"} <= set(run.children):
        hint = " Pass the whole run, not one of its parts." * isinstance(run, xr.DataTree)
        raise ValueError(f"run must be a result of simulate or reconstruct.{hint}")
    if missing := [key for key in ("model", "control", "method", "steps") if key not in run.attrs]:
        raise ValueError(f"run has lost its attributes {', '.join(missing)}, which describe it.")
    mended = {}
    for name in _DIMS.keys() & run.children.keys():
        node = run.children[name].to_dataset(inherit=False)
        if (usual := _usual_node(name, node)) is not node:
            mended[name] = usual
    if mended:
        run = run.copy()
        for name, usual in mended.items():
            run[name] = xr.DataTree(usual)
    state, steps = run.children["state"], run.children["trace"].dataset["step"].values
    if state.attrs.get("generators", state.sizes["generator"]) != state.sizes["generator"]:
        raise ValueError("run has lost generators. Select cells from final_state(run) instead.")
    if (np.diff(steps) < 0).any():
        run = run.isel(draw=np.argsort(steps))
    return run


def _usual_node(name: str, node: xr.Dataset) -> xr.Dataset:
    """Selecting one chain or one draw takes its dimension away, and this puts it back."""
    if lost := sorted(_DIMS[name].keys() - node.variables.keys()):
        raise ValueError(f"run has lost the variable {lost[0]} of its {name}.")
    for dim in ("draw", "chain"):
        lacking = [key for key, v in node.variables.items() if dim not in v.dims]
        if dim not in node.dims and (dim in node.coords or (dim, name) == ("draw", "continuation")):
            along = [k for k in lacking if dim in _dims_of(name, node, k)]
            node = node.assign({k: node.variables[k].set_dims((dim, *node[k].dims)) for k in along})
    for key, variable in node.variables.items():
        dims = _dims_of(name, node, key)
        if dims and set(variable.dims) != set(dims):
            raise ValueError(
                f"{key} in the {name} of run has the dimensions {variable.dims}, where gltkit "
                f"needs {dims}. Select from the run with sel or isel, and compute afterwards."
            )
        if dims and variable.dims != dims:
            node = node.assign({key: variable.transpose(*dims)})
    for dim in ("chain", "draw"):
        if not node.sizes.get(dim, 1):
            raise ValueError(f"run is an empty selection: it has no {dim}.")
    if name == "state" and (axes := list(node["axis"].values)) != AXES:
        if sorted(axes) != AXES:
            raise ValueError("run must keep all three of axis.")
        node = node.sel(axis=AXES)
    return node


def _dims_of(name: str, node: xr.Dataset, key: Any) -> tuple[str, ...]:
    """The dimensions that gltkit gives a variable; none for one that it does not know."""
    if key in ("chain", "draw"):
        return (key,)
    # The statistics have any names, and are told from a user's variables by their shape.
    fills = set(node.variables[key].dims) == {"chain", "draw"} & set(node.dims)
    if name == "trace" and fills and key in node.data_vars and key != "step":
        return ("chain", "draw")
    return _DIMS[name].get(key, ())


def chain_row(run: xr.DataTree, chain: int | None) -> int:
    """The row of the chain with this label in a checked run; by default the first."""
    labels = run.children["state"].dataset["chain"].values.tolist()
    if chain is None:
        return 0
    label = chain if isinstance(chain, str) else check_count("chain", chain, least=-(2**62))
    if label in labels:
        return labels.index(label)
    if label != 0:
        raise ValueError(f"chain must be one of the run's labels {labels}, not {chain!r}.")
    warnings.warn(f"run has no chain 0, so its first, {labels[0]}, is taken.", stacklevel=3)
    return 0


def final_state(run: xr.DataTree, chain: int | None = None) -> xr.Dataset:
    """The tessellation at which a chain of a run ended.

    `chain` is a label of the run's coordinate `chain`; by default the first that is present.

    Examples
    --------
    >>> import gltkit as glt
    >>> run = glt.simulate(glt.Model(activity=300), steps=1000, seed=1)
    >>> glt.final_state(run).sizes["cell"] == run["trace"].n_cells.values[0, -1].item()
    True
    """
    run = check_run(run)
    state, row = run.children["state"].dataset, chain_row(run, chain)
    model = json.loads(run.attrs["model"])  # Not the Model, whose functions may be gone
    return tessellation_or_empty(
        *_unpadded(state["position"].values[row], state["radius"].values[row]),
        box=state["box"].values,
        periodic=model.get("periodic", True),
        unit=state.attrs.get("unit", model["unit"]),
        min_face_area=model.get("min_face_area", 0.0),
    )


def model_of(run: xr.DataTree) -> Model:
    """The model that a run was made with.

    Examples
    --------
    >>> import gltkit as glt
    >>> glt.model_of(glt.simulate(glt.Model(activity=300), steps=10, seed=1)).activity
    300.0
    """
    return model_from_json(check_run(run).attrs["model"])


def target_nodes(histograms: Mapping[str, Histogram], matched: Sequence[str]) -> xr.DataTree:
    """Histograms as a branch of a run, each marked as matched or only there to compare with."""
    nodes = {}
    for name, histogram in histograms.items():
        moments = {"mean": histogram.mean, "sd": histogram.sd, "matched": int(name in matched)}
        nodes[name] = xr.Dataset(
            {"edges": ("edge", histogram.edges.copy()), "counts": ("bin", histogram.counts.copy())},
            attrs={key: value for key, value in moments.items() if value is not None},
        )
    return xr.DataTree.from_dict(nodes)


def target_of(run: xr.DataTree, *, matched_only: bool = True) -> dict[str, Histogram]:
    """The histograms that a run aimed at, or all that its target had."""
    if "target" not in check_run(run).children:
        potentials = json.loads(run.attrs["model"])["potentials"]
        return {
            p["characteristic"]: Histogram(p["histogram"]["edges"], p["histogram"]["counts"])
            for p in potentials
            if "histogram" in p
        }
    return {
        name: Histogram(
            node.dataset["edges"].values,
            node.dataset["counts"].values,
            mean=node.attrs.get("mean"),
            sd=node.attrs.get("sd"),
        )
        for name, node in run["target"].children.items()
        if node.attrs["matched"] or not matched_only
    }


def chains_of(run: xr.DataTree, model: Model, least_thin: int = 1) -> list[Chain]:
    """Bring a run's chains back to where they ended.

    A `least_thin` above the run's own must be a multiple of it.
    """
    _refuse_part(run := check_run(run))
    saved, state, trace = (run.children[n].dataset for n in ("continuation", "state", "trace"))
    control, chains = Control(**json.loads(run.attrs["control"])), []
    control = replace(control, thin=max(control.thin, least_thin))
    progresses = zip(
        json.loads(saved.attrs["anchors"]), json.loads(saved.attrs["ends"]), strict=True
    )
    for index, (anchor, end) in enumerate(progresses):
        generators = _unpadded(saved["offset"].values[index], saved["weight"].values[index])
        chain = Chain(model, control, Snapshot(*generators, anchor))
        replay(chain, chain.anchor, json.loads(end)["step"])
        positions, radii = _unpadded(state["position"].values[index], state["radius"].values[index])
        if not all(map(np.array_equal, chain.generators(), (positions, radii))):
            # Another release or processor rounds differently. The stored end is what counts.
            chain.restore(Snapshot(offsets_in(model, positions), radii**2, end))
        _refuse_other_functions(chain, trace.isel(chain=index, draw=-1))
        columns = [trace[name].values[index] for name in ("n_cells", "energy")]
        columns += [saved[name].values[index] for name in ("tried", "accepted")]
        columns += [trace[term.name].values[index] for term in chain.terms]
        rows = np.column_stack([trace["step"].values, *columns])
        chain.rows = [rows[rows[:, step.STEP] % control.thin == 0]]
        chains.append(chain)
    return chains


def _refuse_part(run: xr.DataTree) -> None:
    if "continuation" in run.children:
        trace, thin = run["trace"], json.loads(run.attrs["control"])["thin"]
        n_chains = len(json.loads(run["continuation"].attrs["ends"]))
        n_draws = -(-run.attrs["steps"] // thin) + 1
        labels = trace.indexes["chain"]
        whole = (trace.sizes["chain"], trace.sizes["draw"]) == (n_chains, n_draws)
        if whole and labels.is_monotonic_increasing and labels.is_unique:
            return
    raise ValueError("run is a selection from a run. Resume the whole, and select afterwards.")


def _refuse_other_functions(chain: Chain, last_draw: xr.Dataset) -> None:
    """A run keeps only the name of a user's function, but also the sum that it gave."""
    for term, now in zip(chain.terms, chain.row()[0, step.STATISTICS :], strict=True):
        stored = last_draw[term.name].values
        if term.function and not np.isclose(now, stored, rtol=1e-6, atol=1e-9):
            raise ValueError(
                f"model differs from the run's: {term.name} is {now:.8g} for the last state, and "
                f"the run recorded {stored:.8g}. Pass the function that the run was made with."
            )
