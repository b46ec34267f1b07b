"""The one call that turns a target into a tessellation."""

import json
import math
import warnings
from collections.abc import Generator, Mapping, Sequence
from dataclasses import asdict, replace
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from gltkit._checks import check_choice, check_count, check_number, check_seed
from gltkit.geometry.box import volume_of
from gltkit.model.model import SIGMA, Model
from gltkit.reconstruction.annealing import Search
from gltkit.reconstruction.classic import PAPER_CELLS, model_for, until_settled
from gltkit.reconstruction.shortfall import explain_shortfall
from gltkit.sampling.chain import Chain, Control
from gltkit.sampling.driver import INTERRUPTED, drive, progress_bar
from gltkit.sampling.results import as_run, target_nodes
from gltkit.sampling.simulate import refuse_runaway, start_chains
from gltkit.sampling.start import checked_start, make_start
from gltkit.targets.target import Moments, Target, as_target, histograms_of

# The arguments that only some methods take, with their defaults: the paper's, where it has one.
_OPTIONS: dict[str, dict[str, Any]] = {
    "annealing": {"tolerance": 0.01},
    "birth-death-move": {"theta": 1000.0, "delta": 0.002, "patience": 500_000, "stop_energy": None},
    "greedy": {"theta": 1.0, "patience": 50_000, "stop_energy": None},
}
_STEP_LIMIT = 3_000_000


class ToleranceWarning(UserWarning):
    """A reconstruction ended short of its tolerance.

    Examples
    --------
    >>> import warnings, gltkit as glt
    >>> with warnings.catch_warnings():
    ...     warnings.simplefilter("error", glt.ToleranceWarning)  # Fail instead of warning.
    """


def reconstruct(
    target: Any,
    *,
    match: str | Sequence[str] | None = None,
    n_cells: int | None = None,
    box: ArrayLike | None = None,
    unit: str = "",
    method: str = "annealing",
    tolerance: float | None = None,
    theta: float | Mapping[str, float] | None = None,
    delta: float | None = None,
    patience: int | None = None,
    stop_energy: float | None = None,
    max_steps: int | None = None,
    start: xr.Dataset | None = None,
    seed: int | None = None,
    progress: bool = True,
) -> xr.DataTree:
    """Make a new periodic tessellation whose statistics match a target.

    Parameters
    ----------
    target
        A sample: a tessellation, the result of `read_grains` or `read_labels`, a DataFrame of
        grains, or a Target. Or a dict from characteristic to a Histogram, Moments, raw values or
        a SciPy distribution. The paper's two methods also take a Model, and use its energy.
    match : list of str, optional
        The characteristics to match. By default all of a dict, or a sample's volume and n_faces.
    n_cells : int, optional
    box : three side lengths, or three (low, high) pairs, optional
        Both are by default the sample's; give one and the other keeps the mean cell volume. For a
        dict the box is the unit cube, or the cube that `n_cells` cells of the target's size fill.
    unit : str
        Name of the unit of length, for a target that has none, such as a dict. Nothing is
        converted, but plots show it and `export` needs it to give DAMASK metres.
    method : "annealing", "birth-death-move" or "greedy"
        Ours, which needs no tuning; the paper's Algorithm 3; or its Algorithm 4.
    tolerance : float
        Annealing stops once every discrepancy, and every relative error of a mean or SD, is at
        most this; by default 0.01. Short of it, a ToleranceWarning gives achieved against asked.
    theta : float, or a dict by characteristic
        The paper's control parameters; by default 1000 for birth-death-move.
    delta : float
    patience : int
        Birth-death-move stops once the last `patience` energies differ by at most `delta`: the
        paper's (delta, t), by default (0.002, 500,000). Greedy stops after `patience` steps
        without a change: the paper's L, by default 50,000.
    stop_energy : float, optional
        The paper's methods also stop at or below this energy.
    max_steps : int, optional
        By default 3 million for the paper's methods, and 3000 per cell for annealing.
    start : xarray.Dataset, optional
        A tessellation to go on from. By default a random one; never the sample's own generators.
    seed : int, optional
        The same seed gives the same run. Without one, a fresh one is drawn and recorded. For
        replicates, call once with each of several seeds.
    progress : bool
        Show a bar once the run has lasted a second.

    Returns
    -------
    xarray.DataTree
        A run, whose `attrs["stop_reason"]` says why it ended. See `final_state` and `compare`.

    Examples
    --------
    >>> import gltkit as glt
    >>> run = glt.reconstruct(glt.specimen(), match=["volume", "n_faces"], seed=1)
    >>> glt.final_state(run).sizes["cell"], run.attrs["stop_reason"]
    (1966, 'tolerance')
    """
    given = {"tolerance": tolerance, "theta": theta, "delta": delta, "patience": patience}
    options = _options(method, given | {"stop_energy": stop_energy})
    seed = check_seed(seed)
    max_steps = None if max_steps is None else check_count("max_steps", max_steps, least=0)
    if isinstance(target, Model):
        if method == "annealing" or not (match is None and box is None and theta is None):
            raise ValueError(
                "A Model brings its own potentials, thetas and box. It goes with "
                "method='birth-death-move' or 'greedy', and without match, theta or box."
            )
    else:
        target = as_target(target, match, n_cells, box)
    if unit and unit != target.unit:
        if target.unit:
            raise ValueError(
                f"target is in {target.unit}, and unit converts nothing: leave it out."
            )
        target = replace(target, unit=unit)

    if method == "annealing":
        chain, reason = _anneal(target, options["tolerance"], max_steps, start, seed, progress)
    else:
        chain, rounds = _classic(target, method, options, n_cells, max_steps, start, seed)
        reason = _follow(rounds, lambda: chain, progress)
    run = as_run(
        [chain], seed, method=method, stop_reason=reason, options=json.dumps(options, default=float)
    )
    if isinstance(target, Target):
        _attach(target, run)
    refuse_runaway([chain], run)
    if method == "annealing" and reason != INTERRUPTED:
        run.attrs["stop_reason"], message = explain_shortfall(run, target, options["tolerance"])
        if message:
            run.attrs["warning"] = message
            warnings.warn(message, ToleranceWarning, stacklevel=2)
    return run


def _options(method: str, given: dict[str, Any]) -> dict[str, Any]:
    defaults = _OPTIONS[check_choice("method", method, _OPTIONS)]
    given = {name: value for name, value in given.items() if value is not None}
    for name in given.keys() - defaults.keys():
        owners = " or ".join(repr(owner) for owner in _OPTIONS if name in _OPTIONS[owner])
        raise ValueError(
            f"{name} belongs to method={owners}, not to {method!r}, whose own options are "
            f"{', '.join(defaults)}."
        )
    for name, above in [("tolerance", 0.0), ("delta", -1e-300), ("stop_energy", -math.inf)]:
        if name in given:
            given[name] = check_number(name, given[name], above=above)
    if "patience" in given:
        given["patience"] = check_count("patience", given["patience"], most=50_000_000)
    return defaults | given


def _anneal(
    target: Target,
    tolerance: float,
    max_steps: int | None,
    start: xr.Dataset | None,
    seed: int,
    progress: bool,
) -> tuple[Chain, str]:
    if start is not None:
        checked_start(
            start, Model(box=target.box, max_radius=99 * volume_of(target.box) ** (1 / 3))
        )
        if start.sizes["cell"] != target.n_cells:
            raise ValueError(f"start has {start.sizes['cell']} cells, not {target.n_cells}.")
    search = Search(target, tolerance)
    max_steps = 3000 * max(target.n_cells, 1000) if max_steps is None else max_steps
    rounds = search.rounds(start, max_steps, np.random.default_rng(seed))
    reason = _follow(rounds, lambda: search.chain, progress)
    if search.chain is None:  # Interrupted before there was anything to return.
        raise KeyboardInterrupt
    return search.chain, reason


def _classic(
    target: Target | Model,
    method: str,
    options: dict[str, Any],
    n_cells: int | None,
    max_steps: int | None,
    start: xr.Dataset | None,
    seed: int,
) -> tuple[Chain, Generator[int, None, str]]:
    max_steps = _STEP_LIMIT if max_steps is None else max_steps
    thin, sigma = min(max(max_steps // 1000, 1), 1000), None
    if isinstance(target, Model):
        model = target
    else:
        model, n_cells = model_for(target, options["theta"]), target.n_cells
        sigma = SIGMA * (PAPER_CELLS / model.activity) ** (1 / 3)
    if start is not None:
        checked_start(start, model)
    elif n_cells is not None:
        start = make_start(model, np.random.default_rng(seed), check_count("n_cells", n_cells))
    if method == "birth-death-move":
        (chain,) = start_chains(model, start, 1, seed, sigma=sigma, thin=thin)
        delta, window = options["delta"], options["patience"]
    elif start is None or model.empty_cells == "drop":
        raise ValueError(
            "The greedy method holds the cell count: give n_cells or start, and a model with "
            "empty_cells='reject'."
        )
    else:
        (rng,) = np.random.default_rng(seed).spawn(1)
        chain = Chain.starting(model, Control("greedy", thin=thin), start, rng)
        delta, window = 0.0, options["patience"] + 1
    stop_energy = -math.inf if options["stop_energy"] is None else options["stop_energy"]
    return chain, until_settled(chain, delta, window, stop_energy, max_steps)


def _follow(rounds: Generator[int, None, str], current: Any, progress: bool) -> str:
    """Drain a method's rounds, showing its latest statistics."""
    with progress_bar(progress, "reconstructing", None) as bar:

        def after_round(reached: int) -> None:
            if chain := current():
                latest = zip(chain.terms, chain.rows[-1][-1, -len(chain.terms) :], strict=False)
                shown = (f"{term.name} {value:.3g}" for term, value in latest)
                bar.set_postfix_str(", ".join(shown), refresh=False)
            bar.update(reached - bar.n)

        return drive(rounds, after_round)


def _attach(target: Target, run: xr.DataTree) -> None:
    histograms = histograms_of(target)
    moments = {name: asdict(goal) for name, goal in target.items() if isinstance(goal, Moments)}
    run["target"] = target_nodes(histograms, target.matched)
    run.attrs.update(matched=" ".join(target.matched), moments=json.dumps(moments))
