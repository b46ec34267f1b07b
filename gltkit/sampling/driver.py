"""Advance chains side by side on threads, with a progress bar, until done or interrupted."""

import math
import sys
import threading
import time
import warnings
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from contextvars import ContextVar
from functools import cache
from itertools import repeat
from typing import Any

import numpy as np

from gltkit.geometry.all_cells import available_cores
from gltkit.sampling.chain import Chain, Snapshot
from gltkit.sampling.step import STEP
from gltkit.triangulation.state import MAX_CELLS

_ROUND = 0.25  # Seconds between looks at the keyboard and the progress bar

INTERRUPTED = "interrupted"

_TWICE = 3.0  # Seconds within which a second Ctrl-C stops the caller too
_last_interrupt = -math.inf

_STOP: ContextVar[threading.Event | None] = ContextVar("stop", default=None)


class InterruptWarning(UserWarning):
    """Ctrl-C cut a run short. As an error, it stops a loop of runs at the first Ctrl-C.

    Examples
    --------
    >>> import warnings, gltkit as glt
    >>> with warnings.catch_warnings():
    ...     warnings.simplefilter("error", glt.InterruptWarning)
    ...     runs = [glt.simulate(glt.Model(activity=50), 100, seed=seed) for seed in (1, 2)]
    """


@contextmanager
def unattended(stop: threading.Event) -> Iterator[None]:
    """For the runs of a study: no bars, and no partial result that could pass for a whole one.

    Ctrl-C or `stop` ends such a run with KeyboardInterrupt.
    """
    token = _STOP.set(stop)
    try:
        yield
    finally:
        _STOP.reset(token)


@contextmanager
def progress_bar(
    shown: bool, label: str, total: int | None, first: int = 0, unit: str = "steps"
) -> Iterator[Any]:
    """A bar that appears only once a run has lasted a second."""
    shown = shown and _STOP.get() is None
    options = {"unit": f" {unit}", "unit_scale": unit == "steps", "delay": 1, "leave": False}
    shell = sys.modules["IPython"].get_ipython() if "IPython" in sys.modules else None
    request: dict[str, Any] = getattr(shell, "get_parent", dict)()
    if request:  # A Jupyter kernel is running a cell.
        options["file"] = _NotebookLine()
        # A script that executes a notebook takes no input, and has nobody to watch a bar.
        shown = shown and request.get("content", {}).get("allow_stdin", True)
    with _bar_class()(desc=label, total=total, initial=first, disable=not shown, **options) as bar:
        yield bar


class _NotebookLine:
    """A file for a bar: one output, rewritten in place and left empty.

    A widget would be saved with the notebook, and show as an error once its kernel is gone.
    """

    encoding = "utf-8"
    _handle: Any = None

    def write(self, text: str) -> None:
        from IPython.display import display

        shown = {"text/plain": text.strip()}
        if self._handle is not None:
            self._handle.update(shown, raw=True)
        elif text.strip():
            self._handle = display(shown, raw=True, display_id=True)


@cache
def _bar_class() -> type:
    """Made once, because tqdm starts a thread for each class."""
    from tqdm import tqdm

    class Bar(tqdm):
        @property
        def format_dict(self) -> dict[str, Any]:
            """Until the first step there is no count to show: a start is made, or compiled."""
            waiting = {"bar_format": "{desc}: getting ready [{elapsed}]"}
            return super().format_dict | (waiting if self.n == getattr(self, "initial", 0) else {})

    return Bar


def drive(rounds: Iterator[Any], after_each: Callable[[Any], None]) -> Any:
    """Drain a generator on a worker thread. Returns what it returns, or INTERRUPTED.

    Only the main thread receives Ctrl-C, so an interrupt never cuts a round in two.
    """

    def next_round() -> tuple[bool, Any]:
        try:
            return False, next(rounds)
        except StopIteration as stop:
            return True, stop.value

    stop = _STOP.get()
    with ThreadPoolExecutor(1) as worker:
        try:
            while stop is None or not stop.is_set():
                finished, value = worker.submit(next_round).result()
                if finished:
                    return value
                after_each(value)
        except KeyboardInterrupt:
            pass
    global _last_interrupt
    before, _last_interrupt = _last_interrupt, time.monotonic()
    if stop is not None or _last_interrupt - before < _TWICE:
        raise KeyboardInterrupt
    warnings.warn(
        "Interrupted: the result holds the steps taken so far. To stop a loop of calls, interrupt "
        f"again within {_TWICE:g} seconds.",
        InterruptWarning,
        stacklevel=4,
    )
    return INTERRUPTED


class Pace:
    """The number of steps that fills a round. It never affects a result."""

    def __init__(self, seconds: float | None = None) -> None:
        self.steps, self._seconds, self._since = 64, seconds or _ROUND, time.perf_counter()

    def update(self) -> None:
        now = time.perf_counter()
        factor, self._since = self._seconds / max(now - self._since, 1e-6), now
        self.steps = max(int(self.steps * min(factor, 4.0)), 1)


def lockstep(chains: Sequence[Chain], last_step: int, threads: int | None) -> Iterator[int]:
    """Advance all chains to `last_step`, yielding whenever they stand level."""
    pace = Pace()
    with ThreadPoolExecutor(min(threads or available_cores(), len(chains))) as pool:
        while (reached := min(chain.step for chain in chains)) < last_step:
            goal = min(reached + pace.steps, last_step)
            anchors = [chain.anchor for chain in chains]
            list(pool.map(Chain.advance, chains, repeat(goal - reached)))
            if ends := [c.step for c in chains if c.n_cells > c.control.max_cells]:
                # How far the others got depends on the clock, which a result must not.
                list(pool.map(_rewind, chains, anchors, repeat(min(ends))))
                return
            pace.update()
            yield goal


def _rewind(chain: Chain, anchor: Snapshot, step: int) -> None:
    """Take a chain back to a step that it passed since `anchor`."""
    if chain.step > step:
        rows = np.concatenate(chain.rows)
        replay(chain, anchor, step)
        chain.rows = [rows[rows[:, STEP] <= step]]


def replay(chain: Chain, anchor: Snapshot, step: int) -> None:
    """Repeat the steps from an anchor to `step`, even those taken under a higher limit of cells."""
    limit = chain.control.max_cells
    chain.allow(MAX_CELLS)
    if chain.anchor is not anchor or chain.step > step:
        chain.restore(anchor)
    chain.advance(step - chain.step)
    chain.allow(limit)
