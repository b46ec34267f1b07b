"""Run a function over a grid of parameters and replicates, wherever an executor puts it."""

import inspect
import os
import queue
import threading
import warnings
from collections.abc import Callable, Mapping
from concurrent.futures import Executor, Future, ThreadPoolExecutor
from contextlib import suppress
from functools import cached_property
from typing import Any

import cloudpickle
import xarray as xr

from gltkit._checks import check_count, check_seed
from gltkit._version import __version__
from gltkit.geometry.all_cells import available_cores
from gltkit.sampling.driver import progress_bar, unattended
from gltkit.studies.folder import Folder
from gltkit.studies.grid import Grid, Point
from gltkit.studies.measures import as_record, assemble, default_measures

_NOT_RUN = "Not run: the study was interrupted."


def study(
    function: Callable[..., Any],
    parameters: Mapping[str, Any],
    *,
    replicates: int = 1,
    seed: int | None = None,
    measure: Callable[[Any], Mapping[str, Any]] | None = None,
    executor: Any = None,
    threads: int | None = None,
    folder: str | os.PathLike | None = None,
    progress: bool = True,
) -> xr.Dataset:
    """Make a run for each combination of parameters and each replicate, and measure it.

    A run that fails is reported and loses no other. Interrupt the call to get what is done.

    Parameters
    ----------
    function : callable
        Called as `function(**one_combination, seed=...)`. It returns a run, a tessellation, or a
        dict of measures. It must take all its randomness from `seed`.
    parameters : dict
        From an argument's name to a list of numbers or of words. For values of other kinds, such
        as models, give a dict from label to value.
    replicates : int
    seed : int, optional
        A run's own seed follows from this one, its parameters and its replicate, so adding to the
        grid changes no run. Without one, the folder's is used, or a fresh one drawn and recorded.
    measure : callable, optional
        Turns what `function` returns into a dict of numbers, words, arrays, DataArrays or
        Histograms. By default: the last values of the trace, `steps`, `stop_reason`, `acceptance`,
        and each characteristic's mean, SD and discrepancy, such as `volume_discrepancy`.
    executor : concurrent.futures.Executor or dask.distributed.Client, optional
        By default threads on this machine. The result does not depend on it. It is left open.
    threads : int, optional
        Runs at once where there is no executor; by default one per core.
    folder : path, optional
        Keeps the measures of each run as it ends. Calling again does only what is missing.
    progress : bool
        Show a bar once the study has lasted a second.

    Returns
    -------
    xarray.Dataset
        With a dimension for each parameter, and `replicate`. The coordinate `seed` repeats any one
        run. A failed run has NaN for its numbers and its exception in `error`, which is otherwise
        empty. A measure named like a parameter gets the prefix `measured_`.

    Examples
    --------
    >>> import gltkit as glt
    >>> def poisson(activity, seed):
    ...     return glt.simulate(glt.Model(activity=activity, max_radius=0), 500, seed=seed)
    >>> found = glt.study(poisson, {"activity": [300, 600]}, replicates=3, seed=1)
    >>> dict(found.n_cells.sizes)
    {'activity': 2, 'replicate': 3}
    >>> (found.n_cells.mean("replicate") / 300).round().values
    array([1., 2.])
    """
    grid = Grid(parameters, check_count("replicates", replicates))
    _check_functions(function, measure, grid.names)
    executor = _checked_executor(executor, threads)
    seed = None if seed is None else check_seed(seed)
    store = None if folder is None else Folder(folder, grid.names, seed, (function, measure))
    seed = check_seed(seed) if store is None else store.seed
    points = grid.points(seed)
    kept = [None] * len(points) if store is None else store.read(points)
    outcomes: list[xr.Dataset | str] = [_NOT_RUN if done is None else done for done in kept]
    missing = {index: points[index] for index, done in enumerate(kept) if done is None}
    # The kernels release the GIL, so threads use every core and need nothing sent to them.
    pool = executor or ThreadPoolExecutor(int(threads or available_cores()))

    with (
        progress_bar(progress, "study", len(points), len(points) - len(missing), "runs") as bar,
        # Writing runs many finalizers, and Python drops a Ctrl-C that lands in one.
        ThreadPoolExecutor(1) as writer,
    ):

        def receive(index: int, outcome: xr.Dataset | str) -> None:
            outcomes[index] = outcome
            if store is not None and not isinstance(outcome, str):
                writer.submit(store.write, points[index], outcome).result()
            bar.update()

        try:
            _run_all(_Parcel((function, measure or default_measures)), missing, pool, receive)
        finally:
            if executor is None:
                pool.shutdown(wait=False)
            if store is not None and missing:
                writer.submit(store.close).result()
    found = assemble(grid, points, outcomes)
    found.attrs |= {"gltkit_version": __version__, "seed": seed}
    _report(found, points)
    return found


class _Parcel:
    """A value that reaches another process as bytes of cloudpickle, and a thread as it is.

    Plain pickle sends only a function's name, which another process cannot look up in a notebook.
    """

    def __init__(self, value: Any) -> None:
        self.value, self.stop = value, threading.Event()

    @cached_property
    def _packed(self) -> bytes:
        return cloudpickle.dumps(self.value)

    def __reduce__(self) -> Any:
        return bytes, (self._packed,)


def _attempt(job: _Parcel | bytes, arguments: _Parcel | bytes) -> xr.Dataset | str:
    """One run's measures, or its error as text, since not every exception can travel."""
    try:  # Unpacking here makes a missing module that run's error, not the pool's end.
        (function, measure), given = (
            cloudpickle.loads(p) if isinstance(p, bytes) else p.value for p in (job, arguments)
        )
        with unattended(threading.Event() if isinstance(job, bytes) else job.stop):
            result = function(**given)
            return as_record(measure(result), getattr(result, "attrs", {}).get("unit"))
    except (Exception, SystemExit) as error:
        return _described(error)


def _run_all(
    job: _Parcel,
    points: dict[int, Point],
    pool: Executor,
    receive: Callable[[int, xr.Dataset | str], None],
) -> None:
    """Hand each outcome to `receive` as it arrives, until all have or Ctrl-C is pressed."""
    waiting: dict[Future, int] = {}
    finished: list[Future] = []  # but not yet received at Ctrl-C
    ended: queue.SimpleQueue[Future] = queue.SimpleQueue()

    def collect(future: Future) -> None:
        error = "Cancelled by the executor." if future.cancelled() else future.exception()
        if isinstance(error, BaseException):
            error = _NOT_RUN if isinstance(error, KeyboardInterrupt) else _described(error)
        receive(waiting[future], error or future.result())
        del waiting[future]

    try:
        for index, point in points.items():
            try:
                future = pool.submit(_attempt, job, _Parcel(point.arguments))
            except Exception as error:  # The pool has broken, or the function cannot travel.
                receive(index, _described(error))
                continue
            waiting[future] = index
            future.add_done_callback(ended.put)
        while waiting:
            with suppress(queue.Empty):  # Windows hears Ctrl-C only between waits.
                collect(ended.get(timeout=0.25))
    except KeyboardInterrupt:
        finished = [future for future in waiting if future.done()]
    finally:
        for future in waiting:
            future.cancel()
        job.stop.set()
    for future in finished:
        collect(future)


def _checked_executor(executor: Any, threads: int | None) -> Executor | None:
    if threads is not None and check_count("threads", threads) and executor is not None:
        raise ValueError("Give executor or threads, not both: an executor has its own workers.")
    if hasattr(executor, "get_executor"):  # A Dask client
        return executor.get_executor(pure=False)
    if executor is not None and (isinstance(executor, type) or not hasattr(executor, "submit")):
        raise ValueError(
            "executor must be a concurrent.futures executor, such as ProcessPoolExecutor(4), or a "
            f"Dask client, not {executor!r}."
        )
    return executor


def _check_functions(function: Any, measure: Any, names: list[str]) -> None:
    if not callable(function):
        raise ValueError(f"function must be a function, not {type(function).__name__}.")
    if measure is not None and not callable(measure):
        raise ValueError(f"measure must be a function of one run, not {type(measure).__name__}.")
    try:
        inspect.signature(function).bind(**dict.fromkeys([*names, "seed"]))
    except TypeError as error:
        listed = ", ".join([*names, "seed"])
        raise ValueError(f"function must take the arguments ({listed}): {error}.") from None


def _described(error: BaseException) -> str:
    return f"{type(error).__name__}: {error}"


def _report(found: xr.Dataset, points: list[Point]) -> None:
    errors = found["error"].values.ravel().tolist()
    if n_left := errors.count(_NOT_RUN):
        done = len(errors) - n_left
        warnings.warn(f"Interrupted: the result holds {done} of {len(errors)} runs.", stacklevel=3)
    if failed := [index for index, error in enumerate(errors) if error not in ("", _NOT_RUN)]:
        warnings.warn(
            f"{len(failed)} of {len(errors)} runs failed and hold NaN; the variable `error` has "
            f"each cause. The first, with {points[failed[0]].title}: {errors[failed[0]]}",
            stacklevel=3,
        )
