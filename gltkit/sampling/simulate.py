"""Simulate a model (the paper's Algorithm 2), and continue a simulation."""

import os
import re
import time
from collections.abc import Callable

import numpy as np
import xarray as xr

from gltkit._checks import check_choice, check_count, check_number, check_seed
from gltkit.geometry.box import volume_of
from gltkit.model.model import Model, bounds_of, model_to_json, terms_of
from gltkit.mosaic.state import MAX_CELLS
from gltkit.sampling.chain import Chain, Control
from gltkit.sampling.driver import drive, lockstep, progress_bar
from gltkit.sampling.results import as_run, chains_of, check_run, model_of
from gltkit.sampling.start import checked_start, make_start

_DRAWS = 1000
_MAX_DRAWS = 20_000_000


class RunawayError(ValueError):
    """The cell count passed its limit. `run` holds the chains up to that step.

    Examples
    --------
    >>> import gltkit as glt
    >>> model = glt.Model([glt.NeighborVolumeRatio(theta=-1)], activity=200)
    >>> try:
    ...     glt.simulate(model, steps=10**6, max_cells=300, seed=1)
    ... except glt.RunawayError as error:
    ...     print(error.run["trace"].n_cells.values[0, -1])
    301
    """

    run: xr.DataTree


def simulate(
    model: Model,
    steps: int,
    *,
    start: xr.Dataset | None = None,
    chains: int = 1,
    seed: int | None = None,
    proposals: str = "paper",
    sigma: float | None = None,
    warmup: int | None = None,
    thin: int | None = None,
    max_cells: int | None = None,
    threads: int | None = None,
    checkpoint: str | os.PathLike | None = None,
    checkpoint_every: float = 60.0,
    progress: bool = True,
) -> xr.DataTree:
    """Run birth-death-move chains. Interrupt the call to get what it has so far.

    Parameters
    ----------
    model : Model
    steps : int
        Proposals per chain, accepted or not.
    start : xarray.Dataset, optional
        An admissible periodic tessellation of the model's box. By default each chain gets its own.
    chains : int
    seed : int, optional
        The same seed gives the same run. Without one, a fresh one is drawn and recorded.
    proposals : "paper" or "adaptive"
        Algorithm 1 as printed, or proposals with the same stationary law that mix faster.
    sigma : float, optional
        Standard deviation of the paper's move; by default 0.015 times the box's cube-root volume.
    warmup : int, optional
        Steps during which adaptive proposals learn their sizes; by default a tenth of `steps`.
        Leave their draws out of estimates.
    thin : int, optional
        Steps between draws of the trace; by default enough for about 1000 draws.
    max_cells : int, optional
        Raise RunawayError beyond this count. By default five times activity * volume, or what
        fits under the hard core's alpha.
    threads : int, optional
        Chains that run at once; by default one per core. The result does not depend on it.
    checkpoint : path, optional
        Save the run there every `checkpoint_every` seconds and at the end, for `resume`.
    progress : bool
        Show a bar once the run has lasted a second.

    Returns
    -------
    xarray.DataTree
        `run["trace"]` has `n_cells`, `energy`, each potential's statistic and the acceptance
        rates on (chain, draw). `final_state(run)` is the last tessellation.

    Examples
    --------
    >>> import gltkit as glt
    >>> model = glt.Model([glt.NeighborVolumeRatio(theta=0.1, cap=10)], activity=1000)
    >>> run = glt.simulate(model, steps=5000, chains=2, thin=500, seed=1)
    >>> run["trace"].nvr_sum.shape
    (2, 11)
    """
    steps, seed = check_count("steps", steps, least=0), check_seed(seed)
    chains = check_count("chains", chains, most=1000)
    thin = max(steps // _DRAWS, 1) if thin is None else check_count("thin", thin)
    warmup = steps // 10 if warmup is None else check_count("warmup", warmup, least=0)
    started = start_chains(
        model,
        start,
        chains,
        seed,
        proposals=proposals,
        sigma=sigma,
        warmup=warmup,
        thin=thin,
        max_cells=max_cells,
    )
    return _run(started, steps, seed, threads, checkpoint, checkpoint_every, progress)


def resume(
    run: xr.DataTree,
    steps: int,
    *,
    model: Model | None = None,
    max_cells: int | None = None,
    threads: int | None = None,
    checkpoint: str | os.PathLike | None = None,
    checkpoint_every: float = 60.0,
    progress: bool = True,
) -> xr.DataTree:
    """Take more steps. N steps and then M give exactly the run of N + M with that seed and `thin`.

    Parameters
    ----------
    run : xarray.DataTree
        From `simulate`, or from `reconstruct` with method "birth-death-move"; it is not changed.
    steps : int
        Further steps per chain.
    model : Model, optional
        The run's model, if it has a CustomPotential and comes from another Python process.
    max_cells, threads, checkpoint, checkpoint_every, progress
        As for `simulate`.

    Examples
    --------
    >>> import gltkit as glt
    >>> model = glt.Model(activity=300)
    >>> longer = glt.resume(glt.simulate(model, steps=700, thin=100, seed=1), 300)
    >>> longer["trace"].equals(glt.simulate(model, steps=1000, thin=100, seed=1)["trace"])
    True
    """
    steps = check_count("steps", steps, least=0)
    if check_run(run).attrs["method"] not in ("simulate", "birth-death-move"):
        raise ValueError(
            f"A reconstruction by {run.attrs['method']} is a search, not a Markov chain. Continue "
            "it with reconstruct(target, start=final_state(run))."
        )
    if model is None:
        model = model_of(run)
    elif not isinstance(model, Model) or not _same_model(model_to_json(model), run.attrs["model"]):
        raise ValueError(
            "model differs from the run's. To go on under another model, use "
            "simulate(model, steps, start=final_state(run))."
        )
    chains = chains_of(run, model)
    if max_cells is not None:
        for chain in chains:
            chain.allow(check_count("max_cells", max_cells, most=MAX_CELLS))
    seed = int(run.attrs["seed"])
    longer = _run(chains, steps, seed, threads, checkpoint, checkpoint_every, progress)
    if "target" in run.children:
        longer["target"] = run["target"].copy()
    return longer


def start_chains(
    model: Model,
    start: xr.Dataset | None,
    n_chains: int,
    seed: int,
    *,
    proposals: str = "paper",
    sigma: float | None = None,
    warmup: int = 0,
    thin: int = 1000,
    max_cells: int | None = None,
) -> list[Chain]:
    """Check the arguments, and set up chains with independent random streams."""
    if not isinstance(model, Model):
        raise ValueError(f"model must be a Model([...potentials...]), not {type(model).__name__}.")
    check_choice("proposals", proposals, ("paper", "adaptive"))
    if proposals == "adaptive" and model.empty_cells == "drop":
        raise ValueError(
            "proposals='adaptive' needs empty_cells='reject': with 'drop' the law depends on the "
            "proposals."
        )
    sigma = None if sigma is None else check_number("sigma", sigma, above=0)
    n_given = 0 if start is None else checked_start(start, model).sizes["cell"]
    if max_cells is None:
        volume, alpha = volume_of(np.array(model.box)), bounds_of(model).alpha
        limit = 5 * max(model.activity * volume, n_given, 1000)
        max_cells = int(min(volume / (4 * alpha**3) + 1 if alpha > 0 else limit, MAX_CELLS))
        max_cells = max_cells if bounds_of(model).beta == np.inf or alpha > 0 else MAX_CELLS
    max_cells = check_count("max_cells", max_cells, most=MAX_CELLS)
    control = Control(proposals, sigma, warmup * (proposals == "adaptive"), thin, max_cells)
    return [
        Chain.starting(model, control, make_start(model, rng) if start is None else start, rng)
        for rng in np.random.default_rng(seed).spawn(n_chains)
    ]


def refuse_runaway(chains: list[Chain], run: xr.DataTree) -> None:
    for chain in chains:
        if chain.n_cells > chain.control.max_cells:
            negative = [term.name for term in terms_of(chain.model) if term.theta < 0]
            cause = (
                f"A negative theta on {negative[0]} rewards every further cell, so the count can "
                "grow without bound: add HardCore(alpha=...), or lower the cap or |theta|."
                if negative
                else "The model favours more cells than that."
            )
            error = RunawayError(
                f"The cell count ran away: it passed max_cells = {chain.control.max_cells:,} at "
                f"step {chain.step:,}. {cause} If so many cells are meant, raise max_cells. The "
                "run so far is this error's attribute `run`."
            )
            error.run = run
            raise error


def _run(
    chains: list[Chain],
    steps: int,
    seed: int,
    threads: int | None,
    checkpoint: str | os.PathLike | None,
    checkpoint_every: float,
    progress: bool,
) -> xr.DataTree:
    threads = None if threads is None else check_count("threads", threads)
    first = min(chain.step for chain in chains)
    if steps // chains[0].control.thin * len(chains) > _MAX_DRAWS:
        raise ValueError(f"The trace would have over {_MAX_DRAWS:,} draws: raise thin.")

    def result(reason: str) -> xr.DataTree:
        return as_run(chains, seed, method="simulate", stop_reason=reason)

    keep = _Checkpoints(checkpoint, checkpoint_every, lambda: result("checkpoint"))
    with progress_bar(progress, "simulating", first + steps, first) as bar:

        def after_round(reached: int) -> None:
            bar.set_postfix_str(f"{chains[0].n_cells} cells", refresh=False)
            bar.update(reached - bar.n)
            keep.if_due()

        interrupted = drive(lockstep(chains, first + steps, threads), after_round)
    ran_away = any(chain.n_cells > chain.control.max_cells for chain in chains)
    run = result("max_cells" if ran_away else interrupted or "steps")
    keep.now(run)
    refuse_runaway(chains, run)
    return run


class _Checkpoints:
    """Saves at once, so that a bad path fails early, and then at intervals."""

    def __init__(
        self, path: str | os.PathLike | None, seconds: float, current: Callable[[], xr.DataTree]
    ) -> None:
        self._path, self._current = path, current
        self._seconds = check_number("checkpoint_every", seconds, above=0)
        self._due = -np.inf
        self.if_due()

    def if_due(self) -> None:
        if self._path is not None and time.monotonic() >= self._due:
            self.now(self._current())

    def now(self, run: xr.DataTree) -> None:
        if self._path is not None:
            from gltkit.files.store import save

            save(run, self._path)
            self._due = time.monotonic() + self._seconds


def _same_model(one: str, other: str) -> bool:
    """Equal but for the tokens that identify compiled functions within one process."""
    return len({re.sub(r'"token": "\w+"', "", text) for text in (one, other)}) == 1
