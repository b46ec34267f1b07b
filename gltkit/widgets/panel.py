"""What the panels share: sliders, buttons, a line for errors, and their place in a notebook."""

import html
import math
from collections.abc import Callable, Sequence
from numbers import Integral
from typing import Any

import ipywidgets as widgets
from IPython import get_ipython
from IPython.display import display

from gltkit._checks import check_number

HEIGHT = 580  # In pixels. A window of 1280 x 720 shows about 600 of a notebook.
_FIXED = {"flex": "0 0 auto"}
_ALERT = "border-left:4px solid #D55E00;background:#D55E0018;padding:6px 10px;line-height:1.5"

# JupyterLab writes "Error displaying widget" where a saved widget has lost its kernel, and only
# then gives the output the class jupyter-widgets. This note is unseen until it takes that place.
_LOST = ".jp-OutputArea-child:has(> .jupyter-widgets)"
_ASLEEP = f"""<style>
.jp-OutputArea-child:has(.gltkit-asleep), {_LOST}:has(+ * .gltkit-asleep) {{ display: none }}
{_LOST} + .jp-OutputArea-child:has(.gltkit-asleep) {{ display: flex }}
{_LOST} + * .gltkit-asleep {{ display: block !important }}
</style><i class="gltkit-asleep" style="display:none">These controls ended with their kernel.
Run the cells above, and then run this cell again.</i>"""

# By notebook cell: the execution that made its panels, and the panels.
_SHOWN: dict[str, tuple[str, list["Panel"]]] = {}


class Panel:
    """A column of widgets that shows itself. Running its cell again closes it.

    Attributes
    ----------
    widget : ipywidgets.VBox
    error : Exception or None
        What the panel is reporting.
    """

    widget: widgets.VBox
    error: Exception | None

    def __init__(self) -> None:
        self.error = None
        self._alert = widgets.HTML(layout=_FIXED | {"display": "none"})
        self.widget = widgets.VBox(layout={"max_width": "1100px", "max_height": f"{HEIGHT}px"})
        _replace_earlier(self)

    def _report(self, error: Exception | None) -> None:
        """Show an error, or clear it."""
        self.error = error
        kind = "" if isinstance(error, ValueError) else f"{type(error).__name__}: "
        words = html.escape(f"{kind}{error}")
        self._alert.value = f"<div role='alert' style='{_ALERT}'>{words}</div>" if error else ""
        self._alert.layout.display = None if error else "none"

    def _button(self, words: str, action: Callable[[], object], **look: Any) -> widgets.Button:
        """A button whose errors appear in the panel; Jupyter would hide them in its log."""

        def click(_: widgets.Button) -> None:
            self._report(None)
            try:
                action()
            except Exception as error:
                self._report(error)

        button = widgets.Button(description=words, **({"layout": {"width": "auto"}} | look))
        button.on_click(click)
        return button

    def close(self) -> None:
        """Remove the panel, and free its figures."""
        _close(self.widget)

    def _repr_mimebundle_(self, **options: Any) -> Any:
        return self.widget._repr_mimebundle_(**options) | {"text/plain": repr(self)}

    def _ipython_display_(self) -> None:
        display(self._repr_mimebundle_(), raw=True)
        if _request().get("metadata", {}).get("cellId"):  # A person runs it, not a script.
            display({"text/html": _ASLEEP, "text/plain": ""}, raw=True)

    def __repr__(self) -> str:
        return f"<{type(self).__name__}: interactive in a running notebook>"


def row(children: Sequence[widgets.Widget]) -> widgets.HBox:
    """Side by side, or on further lines where the page is narrow."""
    wrapping = {"flex_flow": "row wrap", "align_items": "center"}
    return widgets.HBox(children, layout=_FIXED | wrapping)


def figure_row(children: Sequence[widgets.Widget], least: int = 190) -> widgets.HBox:
    """Canvases side by side. They shrink, down to `least` pixels, to keep the panel's height."""
    return widgets.HBox(children, layout={"flex": "0 1 auto", "min_height": f"{least}px"})


def slider(name: str, span: Any, value: float | None, *, whole: bool = False) -> widgets.Widget:
    """A slider over (low, high), (low, high, step) or (low, high, "log").

    With `whole`, a span and a value of integers give integers.
    """
    if not isinstance(span, tuple) or len(span) not in (2, 3):
        raise ValueError(
            f"{name} needs a range (low, high), (low, high, step) or (low, high, 'log'), "
            f"not {span!r}."
        )
    log = span[2:] == ("log",)
    low = check_number(f"The low end of {name}", span[0], above=0 if log else -math.inf)
    high = check_number(f"The high end of {name}", span[1], above=low)
    if value is not None and not low <= check_number(name, value) <= high:
        raise ValueError(f"{name} starts at {value:g}, outside its range {low:g} to {high:g}.")
    look = {
        "description": name,
        "style": {"description_width": f"{max(7 * len(name) + 6, 70)}px"},
        "layout": {"width": f"{max(7 * len(name) + 6, 70) + 250}px"},
    }
    digits = {"readout_format": ".4r" if 1e-3 < max(high, -low) < 1e8 else ".3e"}
    if log:
        value = math.sqrt(low * high) if value is None else value
        ends = {"min": math.log10(low), "max": math.log10(high)}
        return widgets.FloatLogSlider(value, **ends, step=0.05, **digits, **look)
    step = check_number(f"The step of {name}", span[2], above=0) if span[2:] else None
    if whole and all(isinstance(number, Integral) for number in (*span, value or 0)):
        value = (low + high) // 2 if value is None else value
        return widgets.IntSlider(value, min=low, max=high, step=step or 1, **look)
    step = step or 10.0 ** math.floor(math.log10((high - low) / 40))
    value = (low + high) / 2 if value is None else value
    return widgets.FloatSlider(value, min=low, max=high, step=step, **digits, **look)


def _close(widget: widgets.Widget) -> None:
    for child in getattr(widget, "children", ()):
        _close(child)
    widget.close()


def _request() -> dict[str, Any]:
    """The message that the kernel is answering, if there is a kernel."""
    return getattr(get_ipython(), "get_parent", dict)()


def _replace_earlier(panel: Panel) -> None:
    request = _request()
    if cell := request.get("metadata", {}).get("cellId"):
        execution = request["header"]["msg_id"]
        earlier, panels = _SHOWN.get(cell, (execution, []))
        while earlier != execution and panels:
            panels.pop().close()
        _SHOWN[cell] = execution, [*panels, panel]
