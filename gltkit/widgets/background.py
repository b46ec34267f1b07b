"""Work on a thread that exists only while there is work."""

import threading
from collections.abc import Callable


class Background:
    """Calls `job` after `wake`, and again while it returns True.

    Any number of wakes during a call lead to one more call, so stale requests are dropped.
    """

    def __init__(self, job: Callable[[], bool], on_error: Callable[[Exception], None]) -> None:
        self._job, self._on_error = job, on_error
        self._lock, self._wanted = threading.Lock(), False
        self._thread: threading.Thread | None = None

    def wake(self) -> None:
        with self._lock:
            self._wanted = True
            if self._thread is None:
                self._thread = threading.Thread(target=self._work, name="gltkit", daemon=True)
                self._thread.start()

    def wait(self) -> None:
        """Return once the work is done."""
        with self._lock:
            thread = self._thread
        if thread is not None and thread is not threading.current_thread():
            thread.join()

    def _work(self) -> None:
        again = False
        while self._goes_on(again):
            try:
                again = self._job()
            except Exception as error:
                again = False
                self._on_error(error)

    def _goes_on(self, again: bool) -> bool:
        with self._lock:
            again, self._wanted = again or self._wanted, False
            if not again:
                self._thread = None
            return again
