"""A place for a Plotly figure that is replaced often.

Plotly's FigureWidget queues every update, cannot swap a whole figure at once, and shows its first
figure again after a page reload. Here the figure is one piece of state, and the newest one wins.
"""

import asyncio
import gzip
import threading
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any

import anywidget
import plotly.graph_objects as go
import traitlets
from plotly.io.json import to_json_plotly
from plotly.offline import get_plotlyjs

_PING, _UNANSWERED = 5.0, 6  # A page is gone if it ignores so many pings, so many seconds apart.


@cache
def _library() -> bytes:
    """The installed plotly.js, so that nothing is fetched from the network."""
    return gzip.compress(get_plotlyjs().encode(), compresslevel=3)


class Canvas(anywidget.AnyWidget):
    """Shows one figure after another, and keeps the reader's camera and zoom."""

    _esm = Path(__file__).with_suffix(".js").read_text(encoding="utf-8")
    library = traitlets.Bytes().tag(sync=True)
    figure = traitlets.Unicode('{"data": [], "layout": {}}').tag(sync=True)

    def __init__(
        self, *, on_removed: Callable[[], None] | None = None, flex: str = "1 1 0"
    ) -> None:
        # Set here, since ipywidgets would take an overflow that the script sets off again.
        layout = {"min_width": "0", "flex": flex, "overflow": "hidden"}
        super().__init__(library=_library(), layout=layout)
        self.drawn = threading.Event()  # Clear while a browser is known to be drawing.
        self.drawn.set()
        self._watched, self._on_removed = False, on_removed
        self._unanswered, self._ping = 0, list[asyncio.TimerHandle]()
        self._loop: asyncio.AbstractEventLoop | None = None
        with suppress(RuntimeError):  # Without a kernel there is no page either.
            self._loop = asyncio.get_running_loop()
        self.on_msg(self._hear)

    def show(self, figure: go.Figure) -> None:
        content = figure.to_dict()
        content["layout"].setdefault("uirevision", "gltkit")
        text = to_json_plotly(content)
        if self._watched and text != self.figure:
            self.drawn.clear()
        self.figure = text

    def watch(self, needed: Callable[[], bool]) -> None:
        """For as long as `needed`, take a page that falls silent for one that was closed.

        The pings run on the kernel's loop, so they rest while a cell keeps it from hearing answers.
        """

        def ping() -> None:
            while self._ping:
                self._ping.pop().cancel()
            if self._watched and self._unanswered >= _UNANSWERED:
                self._hear(self, "removed", None)
            elif needed():
                self._unanswered += 1
                self.send("ping")
                self._ping.append(asyncio.get_running_loop().call_later(_PING, ping))

        if self._loop is not None and not self._loop.is_closed():
            self._unanswered = 0
            self._loop.call_soon_threadsafe(ping)

    def _hear(self, _widget: Any, message: Any, _buffers: Any) -> None:
        self._unanswered = 0
        if message == "pong":
            return
        self._watched = message == "drawn"
        self.drawn.set()
        if message == "removed" and self._on_removed:
            self._on_removed()
