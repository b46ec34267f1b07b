"""Advance chains side by side on threads, with a progress bar, until done or interrupted."""

import time
import warnings
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from typing import Any

from gltkit.geometry.survey import available_cores
from gltkit.sampling.chain import Chain

_ROUND = 0.25  # Seconds between looks at the keyboard and the progress bar

INTERRUPTED = "interrupted"


@contextmanager
def progress_bar(shown: bool, label: str, total: int | None, first: int = 0) -> Iterator[Any]:
    """A bar that appears only once a run has lasted a second."""
    from tqdm.auto import tqdm

    options = {"unit": " steps", "unit_scale": True, "delay": 1, "leave": False}
    with tqdm(desc=label, total=total, initial=first, disable=not shown, **options) as bar:
        yield bar


def drive(rounds: Iterator[Any], after_each: Callable[[Any], None]) -> Any:
    """Drain a generator on a worker thread. Returns what it returns, or INTERRUPTED.

    Only the main thread receives Ctrl-C, so an interrupt never cuts a round in two.
    """

    def next_round() -> tuple[bool, Any]:
        try:
            return False, next(rounds)
        except StopIteration as stop:
            return True, stop.value

    with ThreadPoolExecutor(1) as worker:
        try:
            while True:
                finished, value = worker.submit(next_round).result()
                if finished:
                    return value
                after_each(value)
        except KeyboardInterrupt:
            pass
    warnings.warn("Interrupted: the result holds the steps taken so far.", stacklevel=4)
    return INTERRUPTED


class Pace:
    """The number of steps that fills a round. It never affects a result."""

    def __init__(self) -> None:
        self.steps, self._since = 64, time.perf_counter()

    def update(self) -> None:
        now = time.perf_counter()
        factor, self._since = _ROUND / max(now - self._since, 1e-6), now
        self.steps = max(int(self.steps * min(factor, 4.0)), 1)


def lockstep(chains: Sequence[Chain], last_step: int, threads: int | None) -> Iterator[int]:
    """Advance all chains to `last_step`, yielding whenever they stand level."""
    pace = Pace()
    with ThreadPoolExecutor(min(threads or available_cores(), len(chains))) as pool:
        while (reached := min(chain.step for chain in chains)) < last_step:
            goal = min(reached + pace.steps, last_step)
            list(
                pool.map(lambda chain, goal=goal: chain.advance(max(goal - chain.step, 0)), chains)
            )  # type: ignore[misc]
            if any(chain.n_cells > chain.control.max_cells for chain in chains):
                return
            pace.update()
            yield goal
