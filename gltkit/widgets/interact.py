"""Sliders on a function that draws."""

import html
import inspect
import threading
from collections.abc import Callable, Mapping, Sequence
from contextlib import nullcontext
from typing import Any

import ipywidgets as widgets
import numpy as np
import plotly.graph_objects as go

from gltkit.sampling.driver import unattended
from gltkit.widgets.background import Background
from gltkit.widgets.canvas import Canvas
from gltkit.widgets.panel import Panel, figure_row, row, slider


def interact(function: Callable[..., Any], /, **controls: Any) -> "Interaction":
    """Put controls on a function, and show what it returns.

    The function runs in the background, on the newest values only. The camera stays where the
    reader left it. An error in the first call is raised; later ones are shown in the panel.
    Figures shrink so that they fit a laptop's screen together with their controls.

    Parameters
    ----------
    function : callable
        Returns a Plotly figure, text, a table, or a tuple of these. Its defaults are the first
        values of the controls.
    **controls
        By argument: ``(low, high)``, ``(low, high, step)`` or ``(low, high, "log")`` for a slider,
        of integers if all its numbers are; a list, or a dict of label -> value, for a menu; a bool
        for a checkbox.

    Returns
    -------
    Interaction
        Shows itself in a notebook. `result` is what the function last returned, and
        ``set(name=value)`` moves controls from code. It also has the `error` on show, its
        ipywidgets `widget`, and `close()`.

    Examples
    --------
    >>> import gltkit as glt
    >>> def two_cells(radius=0.2):
    ...     tess = glt.tessellate([[0.25, 0.5, 0.5], [0.75, 0.5, 0.5]], [radius, 0.2])
    ...     return glt.plot_cells(tess), f"volume {tess.volume.values[0]:.2f}"
    >>> glt.interact(two_cells, radius=(0.0, 0.5)).set(radius=0.3)[1]
    'volume 0.60'
    """
    return Interaction(function, controls)


class Interaction(Panel):
    """The panel that `interact` returns."""

    result: Any

    def __init__(self, function: Callable[..., Any], controls: Mapping[str, Any]) -> None:
        super().__init__()
        try:
            signature = inspect.signature(function)
            signature.bind(**controls)
        except TypeError as error:
            raise ValueError(f"The controls do not suit the function: {error}.") from None
        defaults = {
            n: p.default for n, p in signature.parameters.items() if p.default is not p.empty
        }
        self._controls = {name: _control(name, spec, defaults) for name, spec in controls.items()}
        # A menu holds only a dict's labels: widgets compare their values, and datasets cannot be.
        self._menus = {name: spec for name, spec in controls.items() if isinstance(spec, Mapping)}
        self._function, self._rows = function, widgets.VBox(layout={"min_height": "0"})
        self._kinds, self._outputs = list[tuple[type, int]](), list[widgets.Widget]()
        self._background = Background(self._refresh, self._report)
        self.widget.children = [row(list(self._controls.values())), self._alert, self._rows]
        self._refresh()
        for control in self._controls.values():
            control.observe(lambda _: self._background.wake(), "value")

    def set(self, **values: Any) -> Any:
        """Move controls, wait for the function, and return its result or raise its error."""
        for name, value in values.items():
            if name not in self._controls:
                raise ValueError(f"{name} is no control; choose from {', '.join(self._controls)}.")
            self._controls[name].value = value
        self._background.wait()
        if self.error:
            raise self.error
        return self.result

    def _refresh(self) -> bool:
        for output in self._outputs:
            if isinstance(output, Canvas):
                output.drawn.wait(1.0)
        values = {name: control.value for name, control in self._controls.items()}
        looked_up = {name: menu[values[name]] for name, menu in self._menus.items()}
        # A progress bar from the background would turn up under whichever cell ran last.
        with unattended(threading.Event()) if self._outputs else nullcontext():
            result = self._function(**values | looked_up)
        if result is None:
            raise ValueError("The function returned nothing: return the figure, do not show it.")
        parts = result if isinstance(result, tuple | list) else [result]
        self._show(parts)
        self.result = result
        self._report(None)
        return False

    def _show(self, parts: Sequence[Any]) -> None:
        kinds = [_kind_of(part) for part in parts]
        if kinds != self._kinds:
            self._lay_out(kinds)
        for output, part in zip(self._outputs, parts, strict=True):
            if isinstance(output, Canvas):
                output.show(part)
            else:
                output.value = _as_html(part)

    def _lay_out(self, kinds: list[tuple[type, int]]) -> None:
        """Narrow tables and figures stand side by side, to save height."""
        spare = [output for output in self._outputs if isinstance(output, Canvas)]
        gone = [output for output in self._outputs if output not in spare]
        self._kinds, self._outputs, lines = kinds, [], list[list[widgets.Widget]]()
        room = 0
        for kind, thirds in kinds:
            if kind is Canvas:  # A canvas that is used again keeps its camera.
                output = spare.pop(0) if spare else Canvas()
                output.layout.flex = f"{1 + thirds} 1 0"
            else:
                output = widgets.HTML(layout={"flex": "0 1 auto", "overflow": "auto"})
            self._outputs.append(output)
            if thirds > room:
                lines, room = [*lines, []], 3
            lines[-1].append(output)
            room -= thirds
        gone += [*spare, *self._rows.children]
        self._rows.children = [
            figure_row(line, 240) if any(isinstance(part, Canvas) for part in line) else row(line)
            for line in lines
        ]
        for old in gone:
            old.close()


def _kind_of(part: Any) -> tuple[type, int]:
    """The widget that shows a part, and how many thirds of the width it needs."""
    if isinstance(part, go.Figure):
        panels = sum(name.startswith(("xaxis", "scene")) for name in part.layout.to_plotly_json())
        return Canvas, min(max(panels, 1), 3)
    narrow = hasattr(part, "to_numpy") and np.size(part) <= 4 * len(np.atleast_1d(part))
    return widgets.HTML, 1 if narrow else 3


def _control(name: str, spec: Any, defaults: Mapping[str, Any]) -> widgets.Widget:
    look = {"description": name, "style": {"description_width": "initial"}}
    if isinstance(spec, bool):
        return widgets.Checkbox(spec, indent=False, layout={"width": "auto"}, **look)
    if not isinstance(spec, list | Mapping):
        return slider(name, spec, defaults.get(name), whole=True)
    if not spec:
        raise ValueError(f"{name} has nothing to choose from.")
    default = defaults.get(name)
    named = spec.items() if isinstance(spec, Mapping) else zip(spec, spec, strict=True)
    same = (key for key, v in named if v is default or (np.isscalar(v) and v == default))
    first = next(same, next(iter(spec)))
    options = [(str(key), key) for key in spec]
    return widgets.Dropdown(options=options, value=first, layout={"width": "auto"}, **look)


def _as_html(part: Any) -> str:
    table = part.to_frame() if hasattr(part, "to_frame") else part
    if hasattr(table, "_repr_html_"):
        # JupyterLab's own class, so that a table looks as it does below a cell.
        look = "class='jp-RenderedHTMLCommon' style='line-height:1.4'"
        return f"<div {look}>{table._repr_html_()}</div>"
    return f"<div style='white-space:pre-wrap;line-height:1.5'>{html.escape(str(part))}</div>"
