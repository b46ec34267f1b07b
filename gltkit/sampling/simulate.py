"""Simulate a model (the paper's Algorithm 2), and continue a simulation."""

import os
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
import xarray as xr

from gltkit._checks import check_choice, check_count, check_number, check_seed
from gltkit._machine import memory_limit
from gltkit.geometry.box import volume_of
from gltkit.model.model import Model, bounds_of, check_model, difference_from
from gltkit.model.terms import SUM
from gltkit.sampling.audit import audit
from gltkit.sampling.chain import Chain, Control
from gltkit.sampling.checkpoints import Checkpoints
from gltkit.sampling.driver import drive, lockstep, progress_bar
from gltkit.sampling.results import MARKOV_METHODS, as_run, chains_of, check_run, model_of
from gltkit.sampling.start import checked_starts, make_start
from gltkit.sampling.step import STATISTICS
from gltkit.triangulation.state import MAX_CELLS

_DRAWS = 2000  # A trace with the default thin has no more.
_MAX_DRAWS = 20_000_000
_BYTES_PER_CHAIN, _BYTES_PER_CELL = 8e6, 2e3  # Reserved; about half is used.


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
    start: xr.Dataset | Sequence[xr.Dataset | None] | None = None,
    chains: int = 1,
    seed: int | None = None,
    proposals: str = "paper",
    sigma: float | None = None,
    warmup: int = 100_000,
    thin: int | None = None,
    max_cells: int | None = None,
    threads: int | None = None,
    checkpoint: str | os.PathLike | None = None,
    checkpoint_every: float = 60.0,
    progress: bool = True,
) -> xr.DataTree:
    """Run birth-death-move chains. Interrupt the call to get what it has so far.

    To stop a loop of calls, interrupt twice, or make an error of `InterruptWarning`. At its end, a
    run checks its running statistics against a fresh computation, and warns if they differ.

    Parameters
    ----------
    model : Model
    steps : int
        Proposals per chain, accepted or not.
    start : xarray.Dataset or list, optional
        An admissible tessellation of the model's box, or a list with one for each chain. By
        default, and for None in the list, a start is made. Chains that agree after unlike starts
        are the best sign of convergence.
    chains : int
        At most 1000, and no more than fit in memory.
    seed : int, optional
        The same seed gives the same run. Without one, a fresh one is drawn and recorded.
    proposals : "paper", "adaptive" or "gradual"
        All three have the same stationary law. "paper" is Algorithm 1 as printed. "adaptive"
        learns its step sizes and mixes faster. "gradual" also grows and shrinks cells in many
        small tries, which count as one step: it is for models whose chains freeze otherwise.
    sigma : float, optional
        Standard deviation of the paper's move; by default 0.015 times the box's cube-root volume.
    warmup : int
        The first steps, during which adaptive and gradual proposals learn. Leave their draws out
        of estimates. The paper's proposals ignore it.
    thin : int, optional
        Steps between draws of the trace; by default a round number that gives 400 to 2000 draws.
    max_cells : int, optional
        Raise RunawayError beyond this count. By default five times activity * volume, or what
        fits under the hard core's alpha.
    threads : int, optional
        Chains that run at once; by default one per core. The result does not depend on it.
    checkpoint : path, optional
        Save the run there every `checkpoint_every` seconds and at the end, for `resume`. An
        unfinished run found there is kept beside it, with ".previous" in its name.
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
    attrs = {"method": "simulate", "automatic_thin": int(thin is None)}
    thin = _automatic_thin(steps) if thin is None else check_count("thin", thin)
    keep = Checkpoints(checkpoint, checkpoint_every)
    warmup = check_count("warmup", warmup, least=0)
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
    keep.spare_unfinished()
    return _run(started, steps, seed, attrs, None, threads, keep, progress)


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
    """Take more steps. N steps and then M give exactly the run of N + M with the same seed.

    Parameters
    ----------
    run : xarray.DataTree
        From `simulate`, or from `reconstruct` with method "birth-death-move"; it is not changed.
    steps : int
        Further steps per chain.
    model : Model, optional
        The run's model, if it has a CustomPotential that this process has not made.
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
    run = check_run(run)
    if run.attrs["method"] not in MARKOV_METHODS:
        raise ValueError(
            f"A reconstruction by {run.attrs['method']} is a search, not a Markov chain. Continue "
            "it with reconstruct(target, start=final_state(run))."
        )
    if model is None:
        model = model_of(run)
    elif difference := difference_from(check_model(model), run.attrs["model"]):
        raise ValueError(
            f"model differs from the run's: {difference}. To go on under another model, use "
            "simulate(model, steps, start=final_state(run))."
        )
    keep = Checkpoints(checkpoint, checkpoint_every)
    automatic = run.attrs.get("automatic_thin")
    chains = chains_of(run, model, _automatic_thin(run.attrs["steps"] + steps) if automatic else 1)
    if max_cells is not None:
        for chain in chains:
            chain.allow(check_count("max_cells", max_cells, most=MAX_CELLS))
    attrs = {str(key): value for key, value in run.attrs.items()}
    seed, target = int(attrs["seed"]), run.children.get("target")
    return _run(chains, steps, seed, attrs, target, threads, keep, progress)


def _automatic_thin(steps: int) -> int:
    """One of 1, 2, 10, 20, 100, ... Each divides the next, so a trace can thin as it grows."""
    thin = 1
    while steps >= thin * _DRAWS:
        thin *= 2 if str(thin)[0] == "1" else 5
    return thin


def start_chains(
    model: Model,
    start: xr.Dataset | Sequence[xr.Dataset | None] | None,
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
    check_model(model)
    check_choice("proposals", proposals, ("paper", "adaptive", "gradual"))
    if proposals != "paper" and model.empty_cells == "drop":
        raise ValueError(
            f"proposals={proposals!r} needs empty_cells='reject': with 'drop' the law depends on "
            "the proposals."
        )
    sigma = None if sigma is None else check_number("sigma", sigma, above=0)
    starts = checked_starts(start, model, n_chains)
    n_given = max(0 if start is None else start.sizes["cell"] for start in starts)
    if max_cells is None:
        volume, alpha = volume_of(np.array(model.box)), bounds_of(model).alpha
        limit = 5 * max(model.activity * volume, n_given, 1000)
        max_cells = int(min(volume / (4 * alpha**3) + 1 if alpha > 0 else limit, MAX_CELLS))
        max_cells = max_cells if bounds_of(model).beta == np.inf or alpha > 0 else MAX_CELLS
    max_cells = check_count("max_cells", max_cells, most=MAX_CELLS)
    _refuse_too_many(
        n_chains, n_given or min(model.activity * volume_of(np.array(model.box)), max_cells)
    )
    control = Control(proposals, sigma, warmup * (proposals != "paper"), thin, max_cells)
    return [
        Chain.starting(model, control, make_start(model, rng) if start is None else start, rng)
        for start, rng in zip(starts, np.random.default_rng(seed).spawn(n_chains), strict=True)
    ]


def _refuse_too_many(n_chains: int, n_cells: float) -> None:
    """All chains of a run are in memory at once."""
    each, limit = _BYTES_PER_CHAIN + _BYTES_PER_CELL * n_cells, memory_limit()
    if n_chains > 1 and n_chains * each > 0.8 * limit:
        raise ValueError(
            f"chains = {n_chains} of about {n_cells:,.0f} cells need {n_chains * each / 1e9:.1f} "
            f"GB, and this process may use {limit / 1e9:.1f} GB. Run at most "
            f"{max(int(0.8 * limit / each), 1)} at a time, with another seed for each call."
        )


def refuse_runaway(chains: list[Chain], run: xr.DataTree) -> None:
    for chain in chains:
        if chain.n_cells > chain.control.max_cells:
            cause = _cause_of_runaway(chain)
            error = RunawayError(
                f"The cell count ran away: it passed max_cells = {chain.control.max_cells:,} at "
                f"step {chain.step:,}. {cause} If so many cells are meant, raise max_cells. The "
                "run so far is this error's attribute `run`."
            )
            error.run = run
            raise error


def _cause_of_runaway(chain: Chain) -> str:
    """Blames the term that lowers the energy most. A custom function may itself be negative."""
    rewards = {
        term.theta * (value if term.kind == SUM else abs(value - term.goal) ** 0.5): term
        for term, value in zip(chain.terms, chain.row()[0, STATISTICS:], strict=True)
    }
    if min(rewards, default=0) >= 0:
        return "The model favours more cells than that."
    term = rewards[min(rewards)]
    reward = f"theta on {term.name}" if term.theta < 0 else term.name
    return (
        f"A negative {reward} rewards every further cell, so the count can grow without bound: "
        f"add HardCore(alpha=...), or lower {'the cap or ' * (term.cap < np.inf)}|theta|."
    )


def _run(
    chains: list[Chain],
    steps: int,
    seed: int,
    attrs: dict[str, Any],
    target: xr.DataTree | None,
    threads: int | None,
    keep: Checkpoints,
    progress: bool,
) -> xr.DataTree:
    threads = None if threads is None else check_count("threads", threads)
    first = min(chain.step for chain in chains)
    if steps // chains[0].control.thin * len(chains) > _MAX_DRAWS:
        raise ValueError(f"The trace would have over {_MAX_DRAWS:,} draws: raise thin.")

    def result(reason: str) -> xr.DataTree:
        run = as_run(chains, seed, stop_reason=reason)
        run.attrs = attrs | run.attrs
        if target is not None:
            run["target"] = target.copy(deep=True)
        return run

    def rounds() -> Iterator[int]:
        for reached in lockstep(chains, first + steps, threads):
            if keep.due:  # Here, off the main thread, Ctrl-C cannot cut a write short.
                keep.write(result("checkpoint"))
            yield reached

    if keep.due:  # At once, so that a bad path fails early.
        keep.write(result("checkpoint"))
    with progress_bar(progress, "simulating", first + steps, first) as bar:

        def after_round(reached: int) -> None:
            bar.set_postfix_str(f"{chains[0].n_cells} cells", refresh=False)
            bar.update(reached - bar.n)

        interrupted = drive(rounds(), after_round)
    ran_away = any(chain.n_cells > chain.control.max_cells for chain in chains)
    run = result("max_cells" if ran_away else interrupted or "steps")
    keep.write(run)
    refuse_runaway(chains, run)
    audit(chains, run)
    return run
