"""A place for a Plotly figure that is replaced often.

Plotly's FigureWidget queues every update, cannot swap a whole figure at once, and shows its first
figure again after a page reload. Here the figure is one piece of state, and the newest one wins.
"""

import gzip
import threading
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any

import anywidget
import plotly.graph_objects as go
import traitlets
from plotly.io.json import to_json_plotly
from plotly.offline import get_plotlyjs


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
        super().__init__(library=_library(), layout={"min_width": "0", "flex": flex})
        self.drawn = threading.Event()  # Clear while a browser is known to be drawing.
        self.drawn.set()
        self._watched, self._on_removed = False, on_removed
        self.on_msg(self._hear)

    def show(self, figure: go.Figure) -> None:
        content = figure.to_dict()
        content["layout"].setdefault("uirevision", "gltkit")
        text = to_json_plotly(content)
        if self._watched and text != self.figure:
            self.drawn.clear()
        self.figure = text

    def _hear(self, _widget: Any, message: Any, _buffers: Any) -> None:
        self._watched = message == "drawn"
        self.drawn.set()
        if message == "removed" and self._on_removed:
            self._on_removed()
