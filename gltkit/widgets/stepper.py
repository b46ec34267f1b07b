"""Algorithm 1, one proposal at a time. Widgets are made only when the stepper is shown."""

import math
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import plotly.graph_objects as go
import xarray as xr

from gltkit._checks import check_choice, check_count, check_seed
from gltkit.geometry.box import volume_of
from gltkit.geometry.tessellation import tessellation_or_empty
from gltkit.model.model import Model, bounds_of, setting_of
from gltkit.model.terms import Bounds
from gltkit.sampling.chain import LastStep
from gltkit.sampling.proposals import KINDS
from gltkit.sampling.simulate import start_chains
from gltkit.sampling.step import OUTCOMES
from gltkit.views import style
from gltkit.views.change import changed_cells, plot_change

_MAX_TRIES = 20_000
_VERDICTS = {
    "accepted": "accepted",
    "own_cell_empty": "rejected: the new generator would have no cell",
    "empties_another": "rejected: another generator would lose its cell",
    "hard_core": "rejected: a cell would break the hard core",
    "energy": "rejected by the draw",
    "impossible": "rejected: there is no generator to choose",
}
_FACTORS = {"birth": "z|W| / (n + 1)", "death": "n / (z|W|)"}
_RULES = {
    "alpha": "h_min = {} (barycenter to nearest face), but needs more than alpha = {}",
    "beta": "h_max = {} (barycenter to farthest face), but needs less than beta = {}",
    "shape": "h_max³ / volume = {}, but needs less than shape = {}",
}


class Breach(NamedTuple):
    """A cell whose value lies on the wrong side of a bound of the hard core."""

    cell: int
    value: float
    bound: str
    limit: float

    def __str__(self) -> str:
        # As many digits as it takes to tell the value from its limit
        texts = [[style.number(x, n) for x in (self.value, self.limit)] for n in range(3, 10)]
        value = next((value for value, limit in texts if value != limit), texts[-1][0])
        rule = _RULES[self.bound].format(value, style.number(self.limit, 9))
        return f"cell {self.cell} would have {rule}"


@dataclass(frozen=True, repr=False, eq=False)
class Proposal:
    """One proposal, accepted or not.

    Attributes
    ----------
    step : int
    kind : "birth", "death" or "move"
    outcome : str
        "accepted", or why not: "own_cell_empty", "empties_another", "hard_core", "energy" or
        "impossible", if there is no generator to choose or a move passes through a wall.
    cell : int or None
        Label of the generator that is born, dies or moves.
    energy_change : float
        Infinite if the proposed state is forbidden.
    factor, acceptance_ratio : float
        The ratio is factor * exp(-energy_change); above 1, acceptance is certain.
    before, proposed : xarray.Dataset
        Tessellations in which a cell has the same label.
    breaches : tuple of named tuples
        What breaks the hard core, the worst first: each has the label `cell`, its `value`, the
        name of the `bound` ("alpha", "beta" or "shape") and that bound's `limit`.
    """

    step: int
    kind: str
    outcome: str
    cell: int | None
    energy_change: float
    factor: float
    acceptance_ratio: float
    before: xr.Dataset
    proposed: xr.Dataset
    breaches: tuple[Breach, ...] = ()

    @property
    def accepted(self) -> bool:
        """Whether the chain took the proposal."""
        return self.outcome == "accepted"

    @property
    def changed(self) -> pd.DataFrame:
        """The cells that change: how, and their volumes and faces before and as proposed."""
        return changed_cells(self.before, self.proposed)

    def plot(self) -> go.Figure:
        """The cells that change, before and as proposed."""
        states, breaking = (self.before, self.proposed), [breach.cell for breach in self.breaches]
        title, notes = self._verdict(), [self._sum()]
        return plot_change(*states, self.cell, breaking=breaking, title=title, notes=notes)

    def _verdict(self) -> str:
        verdict = _VERDICTS[self.outcome]
        if (self.kind, self.outcome) == ("move", "impossible") and self.before.sizes["cell"]:
            verdict = "rejected: the generator would pass through a wall"
        if self.breaches:
            others = len({breach.cell for breach in self.breaches}) - 1
            more = f" and {others} more" * bool(others)
            verdict = verdict.replace("a cell", f"cell {self.breaches[0].cell}{more}")
        return f"Step {self.step:,}: {self.kind}, {verdict}"

    def _sum(self) -> str:
        if math.isinf(self.energy_change):
            cause = f"{self.breaches[0]} · " if self.breaches else "energy change "
            return f"{cause}ΔE = ∞ · acceptance ratio 0"
        steps = ["exp(−ΔE)", style.number(self.acceptance_ratio, 3)]
        if self.kind in _FACTORS:
            worked = f"{style.number(self.factor, 3)} × exp({style.number(-self.energy_change, 3)})"
            steps[:1] = [f"{_FACTORS[self.kind]} × exp(−ΔE)", worked]
        change = style.number(self.energy_change, 3)
        return f"energy change ΔE = {change} · acceptance ratio {' = '.join(steps)}"

    def __repr__(self) -> str:
        return f"{self._verdict()}.\n{len(self.changed)} cells change · {self._sum()}"


def _breaches(bounds: Bounds, tess: xr.Dataset) -> tuple[Breach, ...]:
    h_min, h_max, volume = (tess[name].values for name in ("h_min", "h_max", "volume"))
    found = []
    for bound, limit, values, sign in [
        ("alpha", bounds.alpha, h_min, -1),
        ("beta", bounds.beta, h_max, 1),
        ("shape", bounds.max_shape, h_max**3 / volume, 1),
    ]:
        for row in np.flatnonzero(sign * (values - limit) >= 0):
            found.append(Breach(int(tess["cell"][row]), float(values[row]), bound, limit))
    return tuple(sorted(found, key=lambda breach: -abs(breach.value / breach.limit - 1)))


def step_through(
    model: Model,
    *,
    start: xr.Dataset | None = None,
    seed: int | None = None,
    steps: int = 0,
    sigma: float | None = None,
) -> "Stepper":
    """Take the proposals of Algorithm 1 one by one, and see what each would change.

    Parameters
    ----------
    model : Model
    start, seed, sigma
        As for `simulate`, whose chain this is.
    steps : int
        Steps to take unseen, so as to begin from a typical state.

    Returns
    -------
    Stepper
        Shows itself in a notebook, with buttons. Its `step()` returns the next Proposal, and needs
        no widget. It also has `model`, the `last` Proposal, the table `history`, and `reset()`.

    Examples
    --------
    >>> import gltkit as glt
    >>> stepper = glt.step_through(glt.Model(activity=300, max_radius=0.05), seed=1)
    >>> birth = stepper.step(kind="birth", outcome="accepted")
    >>> birth.proposed.sizes["cell"] - birth.before.sizes["cell"]
    1
    >>> birth.changed.change[birth.cell]
    'appears'
    """
    return Stepper(model, start, check_seed(seed), check_count("steps", steps, least=0), sigma)


class Stepper:
    """What `step_through` returns. `last` is the latest Proposal, or None."""

    model: Model
    last: Proposal | None

    def __init__(
        self, model: Model, start: xr.Dataset | None, seed: int, steps: int, sigma: float | None
    ) -> None:
        self.model, self._start, self._seed = model, start, seed
        self._steps, self._sigma = steps, sigma
        self.reset()

    def reset(self) -> None:
        """Go back to the beginning; the same proposals follow."""
        (self._chain,) = start_chains(self.model, self._start, 1, self._seed, sigma=self._sigma)
        self._chain.advance(self._steps)
        positions, _ = self._chain.generators()
        self._labels = {tuple(position): label for label, position in enumerate(positions)}
        self._next_label, self._rows = len(positions), list[dict[str, Any]]()
        self.last = None

    @property
    def history(self) -> pd.DataFrame:
        """Every proposal so far, passed over or not, with the count and energy after it."""
        columns = ["step", "kind", "outcome", "energy_change", "acceptance_ratio"]
        return pd.DataFrame(self._rows, columns=[*columns, "n_cells", "energy"]).set_index("step")

    def step(self, *, kind: str | None = None, outcome: str | None = None) -> Proposal:
        """Take one step or, given a kind or an outcome, go on to the next such proposal."""
        for name, value, choices in [("kind", kind, KINDS), ("outcome", outcome, OUTCOMES)]:
            if value is not None:
                check_choice(name, value, choices)
        chain = self._chain
        for _ in range(_MAX_TRIES):
            (positions, radii), before = chain.generators(), self._labels
            if not len(chain.advance(1)):
                raise ValueError(f"The cell count ran away, to {chain.n_cells:,}: reset.")
            last = chain.last_step()
            cell = self._follow(last)
            if kind in (None, last.kind) and outcome in (None, last.outcome):
                labels = [before[tuple(position)] for position in positions]
                self.last = self._describe(last, cell, positions, radii, np.array(labels, int))
                return self.last
        raise ValueError(f"No such proposal came in {_MAX_TRIES:,} steps: choose another kind.")

    def _follow(self, last: LastStep) -> int | None:
        """Note a step, and carry the labels over it. Returns the label of its generator."""
        chain = self._chain
        facts = last._asdict() | {"n_cells": chain.n_cells, "energy": chain.energy}
        self._rows.append(facts | {"step": chain.step, "removed": None, "added": None})
        if last.outcome == "impossible":
            return None
        # Generators are known by their positions, because the chain reorders its rows.
        cell = self._next_label if last.removed is None else self._labels[tuple(last.removed[0])]
        if last.outcome == "accepted":
            self._next_label += last.kind == "birth"
            now = map(tuple, chain.generators()[0].tolist())
            self._labels = {position: self._labels.get(position, cell) for position in now}
        return cell

    def _describe(
        self,
        last: LastStep,
        cell: int | None,
        positions: np.ndarray,
        radii: np.ndarray,
        labels: np.ndarray,
    ) -> Proposal:
        n, expected = len(labels), self.model.activity * volume_of(np.array(self.model.box))
        factor = {"birth": expected / (n + 1), "death": n / expected, "move": 1.0}[last.kind]
        before, kept = self._tessellate(positions, radii, labels), labels != cell
        positions, radii, labels = positions[kept], radii[kept], labels[kept]
        if last.added is not None and cell is not None:
            positions, radii = (
                np.vstack([positions, last.added[0]]),
                np.append(radii, last.added[1]),
            )
            labels = np.append(labels, cell)
        proposed = self._tessellate(positions, radii, labels)
        return Proposal(
            self._chain.step,
            last.kind,
            last.outcome,
            cell,
            last.energy_change,
            factor,
            last.acceptance_ratio,
            before,
            proposed,
            _breaches(bounds_of(self.model), proposed) if last.outcome == "hard_core" else (),
        )

    def _tessellate(self, positions: np.ndarray, radii: np.ndarray, ids: np.ndarray) -> xr.Dataset:
        return tessellation_or_empty(positions, radii, ids, **setting_of(self.model))

    def __repr__(self) -> str:
        return f"<Stepper at step {self._chain.step:,}, with {self._chain.n_cells:,} cells>"

    def _ipython_display_(self) -> None:
        from gltkit.widgets.stepper_panel import StepperPanel

        StepperPanel(self)._ipython_display_()
