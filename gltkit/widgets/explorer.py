"""A live chain with sliders, and its cells, histograms and trace."""

import math
import threading
import time
from collections.abc import Mapping, Sequence
from contextlib import suppress
from typing import Any
from weakref import WeakSet

import ipywidgets as widgets
import numpy as np
import plotly.graph_objects as go
import xarray as xr

from gltkit._checks import check_choice, check_count, check_seed
from gltkit.inference.parameters import BOUNDS, Parameter, parameters_of, short_name
from gltkit.model.model import Model
from gltkit.model.potentials import MatchHistogram, MatchMoment
from gltkit.sampling.driver import Pace
from gltkit.sampling.results import trace_of
from gltkit.sampling.step import ACCEPTED
from gltkit.views import style
from gltkit.views.inputs import names_in
from gltkit.widgets.background import Background
from gltkit.widgets.canvas import Canvas
from gltkit.widgets.frames import Frames
from gltkit.widgets.live import LiveChain
from gltkit.widgets.panel import Panel, figure_row, row, slider

_SLICE = 0.05  # Seconds of sampling between looks at the sliders
_FRAME = 0.3  # Least seconds of sampling between frames
_REST = 1.0  # A browser rests for as long as it drew, up to this many seconds
# Seconds to wait for a browser to draw the last frame. Less would bury a slow one in frames.
_PATIENCE = 30.0

_EXPLORERS: "WeakSet[Explorer]" = WeakSet()


def explore(
    model: Model,
    *,
    start: xr.Dataset | None = None,
    seed: int | None = None,
    steps: int = 0,
    sliders: Sequence[str] | Mapping[str, tuple | None] | None = None,
    characteristics: str | Sequence[str] | None = None,
    target: Any = None,
    variables: str | Sequence[str] = ("n_cells", "energy"),
    view: Mapping[str, Any] | None = None,
    proposals: str = "paper",
    sigma: float | None = None,
    max_cells: int | None = None,
) -> "Explorer":
    """Watch a chain of a model, and change the model's parameters while it runs.

    The explorer opens paused. One explorer runs at a time: making or running one pauses the rest.
    Closing or reloading its page pauses it too.

    Parameters
    ----------
    model : Model
    start, seed, proposals, sigma, max_cells
        As for `simulate`.
    steps : int
        Steps to take before the first picture.
    sliders : list of names, or dict of name -> range, optional
        By default every theta, mean, variance and hard-core bound, and the activity. A range is
        (low, high), (low, high, step), (low, high, "log"), or None for the default. Several thetas
        are named as in `estimate`, such as "theta_nvr_sum".
    characteristics : str or list of str, optional
        The histograms; by default the matched ones, filled up from volume, n_faces and nvr.
    target : optional
        As for `reconstruct`. Drawn in grey, like the model's histograms, but not acting on it.
    variables : str or list of str
        The panels of the trace.
    view : dict, optional
        Arguments of `plot_cells`, such as ``{"color": "n_faces", "cut": {"z": 0.5}}``.

    Returns
    -------
    Explorer
        Shows itself in a notebook. `to_run()` gives its present state as an ordinary run;
        `play`, `pause`, `step`, `reset` and `set` do what the buttons and sliders do. It also has
        `model`, `running`, the `error` on show, its ipywidgets `widget`, and `close()`.

    Examples
    --------
    >>> import gltkit as glt
    >>> explorer = glt.explore(glt.Model([glt.NeighborVolumeRatio(0.1)], activity=300), seed=1)
    >>> explorer.set(theta=0.2)
    >>> explorer.step(500)
    >>> run = explorer.to_run()
    >>> run.attrs["steps"], glt.model_of(run).potentials[0].theta
    (500, 0.2)
    """
    steps = check_count("steps", steps, least=0)
    _pause_all()
    options: dict[str, Any] = {"proposals": proposals, "sigma": sigma, "max_cells": max_cells}
    options |= {"start": start, "seed": check_seed(seed)}
    live = LiveChain(model, **options)
    frames = Frames(model, characteristics, variables, target, dict(view or {}))
    controls = _sliders(model, sliders)
    live.advance(steps)
    return Explorer(live, options, frames, controls)


class Explorer(Panel):
    """The panel that `explore` returns. Its thread exists only while there is work."""

    def __init__(
        self,
        live: LiveChain,
        options: dict[str, Any],
        frames: Frames,
        sliders: dict[str, widgets.Widget],
    ) -> None:
        super().__init__()
        self._sliders, self._running = sliders, False
        self._live, self._options, self._frames = live, options, frames
        self._lock = threading.RLock()  # Over the chain and the frames
        self._asked: dict[str, float] = {}  # Moves of sliders that the chain has yet to follow
        self._pace, self._drawn_at, self._frame = Pace(_SLICE), 0.0, _FRAME
        self._background = Background(self._work, self._fail)
        self._lay_out()
        self._draw()
        _EXPLORERS.add(self)

    @property
    def model(self) -> Model:
        """The model as the sliders have left it."""
        return self._live.chain.model

    @property
    def running(self) -> bool:
        """Whether the chain is running in the background."""
        return self._running

    def play(self) -> None:
        """Run the chain in the background."""
        _pause_all()
        self._report(None)
        self._set_running(True)
        self._canvases[0].watch(lambda: self._running)
        self._background.wake()

    def pause(self) -> None:
        """Stop the chain, and wait for its thread to end."""
        self._set_running(False)
        self._background.wait()

    def step(self, steps: int = 1000) -> None:
        """Pause, take this many steps, and draw."""
        steps = check_count("steps", steps)
        self.pause()
        with self._lock:
            try:
                self._live.advance(steps)
            finally:
                self._draw()

    def reset(self) -> None:
        """Pause, and start afresh from the same seed. The sliders stay where they are."""
        self.pause()
        with self._lock:
            self._live = LiveChain(self.model, **self._options)
            self._report(None)
            self._draw()

    def set(self, **values: float) -> None:
        """Change parameters. Raises ValueError if the present state would be forbidden."""
        values = {short_name(self.model, name): value for name, value in values.items()}
        with self._lock:
            self._live.change(values)
            for name in values.keys() & self._sliders.keys():
                self._place(name)
            self._draw()

    def to_run(self) -> xr.DataTree:
        """The chain so far, under its present model; ``attrs["changes"]`` lists the changes."""
        with self._lock:
            return self._live.to_run()

    def close(self) -> None:
        """Stop the chain, remove the panel, and free its figures."""
        self.pause()
        super().close()

    def _lay_out(self) -> None:
        self._toggle = self._button(
            "Run",
            lambda: self.pause() if self._running else self.play(),
            icon="play",
            button_style="primary",
            layout={"width": "90px"},
        )
        sizes = [(f"{n:,} step{'s' * (n > 1)}", n) for n in (1, 100, 1000, 10_000)]
        size = widgets.Dropdown(options=sizes, value=1000, layout={"width": "115px"})
        step = self._button("Step", lambda: self.step(size.value), icon="step-forward")
        reset = self._button("Reset", self.reset, icon="undo")
        self._status = widgets.HTML(layout={"margin": "0 0 0 14px"})
        # Once its output is cleared or its page is gone, nobody could press Pause.
        cells = Canvas(on_removed=lambda: self._set_running(False), flex="5 1 0")
        self._canvases = cells, Canvas(flex="4 1 0"), Canvas()
        for name, control in self._sliders.items():
            control.observe(lambda change, name=name: self._ask(name, change["new"]), "value")
        self.widget.children = [
            row([self._toggle, step, size, reset, self._status]),
            row(list(self._sliders.values())),
            self._alert,
            figure_row(self._canvases[:2]),
            figure_row(self._canvases[2:]),
        ]

    def _set_running(self, running: bool) -> None:
        self._running = running
        self._toggle.description, self._toggle.icon = (
            ("Pause", "pause") if running else ("Run", "play")
        )

    def _ask(self, name: str, value: float) -> None:
        # A browser sends a slider's value back with rounding error, which is no move.
        same = np.isclose(value, parameters_of(self.model)[name].value, rtol=1e-9, atol=0)
        if name in self._asked or not same:
            self._asked[name] = value
            self._background.wake()

    def _place(self, name: str) -> None:
        """Put a slider at the model's value, widening it if need be."""
        control, value = self._sliders[name], parameters_of(self.model)[name].value
        place = value
        if isinstance(control, widgets.FloatLogSlider):
            place = np.log10(value) if value > 0 else control.min
        control.min, control.max = min(control.min, place), max(control.max, place)
        control.value = value

    def _work(self) -> bool:
        with self._lock:
            moved = self._follow_sliders()
            if self._running:
                self._live.advance(self._pace.steps)
                self._pace.update()
            waited, again = time.perf_counter() - self._drawn_at, self._running
            cells, trace, bars = self._canvases
            ready = waited > _PATIENCE or (cells.drawn.is_set() and bars.drawn.is_set())
            if not ready:  # A browser that draws without a rest is slow to hear the sliders.
                self._frame = max(self._frame, waited + min(waited, _REST))
            if again and moved:  # The trace marks a move at once; dearer figures wait their turn.
                trace.show(self._trace())
            if not again or (ready and waited > self._frame):
                self._draw()
        time.sleep(0.001)  # Locks are not fair: let a caller that waits have its turn.
        return again

    def _follow_sliders(self) -> bool:
        names = list(self._asked)
        for name in names:
            try:
                self._live.change({name: self._asked.pop(name)})
                if not self._live.ran_away:
                    self._report(None)
            except ValueError as refusal:
                self._report(refusal)
                self._place(name)
        return bool(names)

    def _fail(self, error: Exception) -> None:
        self._set_running(False)
        self._report(error)
        # If drawing is what failed, that is already on show.
        with self._lock, suppress(Exception):
            self._draw()

    def _trace(self) -> go.Figure:
        changed_at = [change["step"] for change in self._live.changes]
        return self._frames.trace(trace_of([self._live.chain]), changed_at)

    def _draw(self) -> None:
        began, chain = time.perf_counter(), self._live.chain
        tess, counts = chain.tessellation(), chain.counts
        facts = [f"step <b>{chain.step:,}</b>", f"<b>{chain.n_cells:,}</b> cells"]
        facts.append(f"energy <b>{style.number(chain.energy, 5)}</b>")
        if chain.step:
            facts.append(f"<b>{counts[:, ACCEPTED].sum() / chain.step:.1%}</b> accepted so far")
        self._status.value = " &nbsp;·&nbsp; ".join(facts)
        figures = self._frames.cells(tess), self._trace(), self._frames.histograms(tess)
        for canvas, figure in zip(self._canvases, figures, strict=True):
            canvas.show(figure)
        self._drawn_at = time.perf_counter()
        self._frame = max(_FRAME, 2 * (self._drawn_at - began))  # Most time goes to the chain.


def _pause_all() -> None:
    for explorer in list(_EXPLORERS):
        explorer.pause()


def _sliders(model: Model, wanted: Any) -> dict[str, widgets.Widget]:
    parameters = parameters_of(model)
    if not isinstance(wanted, Mapping):
        wanted = dict.fromkeys(parameters if wanted is None else names_in("sliders", wanted))
    controls = {}
    for asked, span in wanted.items():
        name = short_name(model, asked)
        parameter = parameters[check_choice("sliders: each name", name, parameters)]
        span = _usual_span(parameter, model) if span is None else span
        controls[name] = slider(name, span, parameter.value)
        # A refusal moves the slider back, which must not happen under the reader's hand.
        controls[name].continuous_update = parameter.field not in BOUNDS
    return controls


def _usual_span(parameter: Parameter, model: Model) -> tuple:
    place, field, value, _ = parameter
    if place is None:
        return value / 10, value * 4, "log"
    if field == "theta":
        if isinstance(model.potentials[place], MatchMoment | MatchHistogram) and value > 0:
            return value / 1000, value * 100, "log"
        return -2 * abs(value) or -1.0, 2 * abs(value) or 1.0
    if field in ("alpha", "variance"):
        usual = model.activity ** (-1 / 3) / 4 if field == "alpha" else 1.0
        return 0.0, 3 * (value or usual)
    # Round ends put the slider's steps on round numbers.
    grain = 10.0 ** math.floor(math.log10(value / 4))
    return grain * math.floor(value / 2 / grain), grain * math.ceil(2 * value / grain)
