"""The buttons of the stepper."""

from typing import TYPE_CHECKING

import ipywidgets as widgets

from gltkit.views import style
from gltkit.widgets.canvas import Canvas
from gltkit.widgets.panel import Panel, figure_row, row

if TYPE_CHECKING:
    from gltkit.widgets.stepper import Stepper

# A menu shows nothing for the value None.
_KINDS = [("any kind", ""), ("births", "birth"), ("deaths", "death"), ("moves", "move")]
_OUTCOMES = [
    ("any outcome", ""),
    ("accepted", "accepted"),
    ("rejected by the draw", "energy"),
    ("breaks the hard core", "hard_core"),
    ("empties another cell", "empties_another"),
    ("own cell empty", "own_cell_empty"),
]


class StepperPanel(Panel):
    """Opens on the stepper's last proposal, or takes the first."""

    def __init__(self, stepper: "Stepper") -> None:
        super().__init__()
        self._stepper, self._canvas = stepper, Canvas()
        self._kind = widgets.Dropdown(options=_KINDS, layout={"width": "105px"})
        self._outcome = widgets.Dropdown(options=_OUTCOMES, layout={"width": "175px"})
        self._status = widgets.HTML(layout={"margin": "0 0 0 14px"})
        forward = self._button("Next proposal", self._next, icon="step-forward")
        forward.button_style = "primary"
        reset = self._button("Reset", self._reset, icon="undo")
        controls = row([forward, self._kind, self._outcome, reset, self._status])
        self.widget.children = [controls, self._alert, figure_row([self._canvas])]
        self._draw()

    def _next(self) -> None:
        self._stepper.step(kind=self._kind.value or None, outcome=self._outcome.value or None)
        self._draw()

    def _reset(self) -> None:
        self._stepper.reset()
        self._draw()

    def _draw(self) -> None:
        self._canvas.show((self._stepper.last or self._stepper.step()).plot())
        history = self._stepper.history
        self._status.value = (
            f"<b>{history['n_cells'].iloc[-1]:,}</b> cells &nbsp;·&nbsp; "
            f"energy <b>{style.number(history['energy'].iloc[-1], 5)}</b> &nbsp;·&nbsp; "
            f"<b>{(history['outcome'] == 'accepted').sum():,}</b> of {len(history):,} accepted"
        )
