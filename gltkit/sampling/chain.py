"""One Markov chain: the compiled step, and the housekeeping between its calls."""

import json
import math
from dataclasses import asdict, dataclass, replace
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from gltkit._jit import new_record
from gltkit.geometry.all_cells import TOO_COMPLEX_MESSAGE
from gltkit.geometry.box import sides_of, tolerance_of, volume_of, wrap
from gltkit.geometry.characteristics import CODES
from gltkit.geometry.grid import NONE
from gltkit.geometry.tessellation import empty_tessellation, tessellate
from gltkit.model.model import SIGMA, Model, bounds_of, terms_of
from gltkit.model.terms import Bounds, Term
from gltkit.sampling import proposals, step
from gltkit.sampling.adaptive import first_dials
from gltkit.sampling.energy import declare_needs, make_energy
from gltkit.triangulation.state import MAX_CELLS, generators, make_mosaic

_SLICE = 1 << 15  # Steps per call of the kernel


@dataclass(frozen=True)
class Control:
    """How a chain moves and what it records; none of it is part of the model."""

    proposals: str = "paper"
    sigma: float | None = None
    warmup: int = 0
    thin: int = 1000
    max_cells: int = MAX_CELLS


class Snapshot(NamedTuple):
    """All that decides a chain's future. Positions count from the box's low corner."""

    offsets: np.ndarray
    weights: np.ndarray
    progress: str  # JSON: the step, the random generator, the counts and the step sizes


class LastStep(NamedTuple):
    """What the last proposal was, and what became of it."""

    kind: str
    outcome: str
    removed: tuple[np.ndarray, float] | None  # position and radius
    added: tuple[np.ndarray, float] | None
    energy_change: float
    acceptance_ratio: float


class Chain:
    """Advances in any slices with the same result. Not for two threads at once.

    Now and then the chain rebuilds its arrays from its generators: to grow, to shed rounding
    error, to sort the cells in memory, or to regain the fast route. What follows a rebuild depends
    only on the snapshot taken then, the `anchor`; replaying from it restores every bit.
    """

    def __init__(
        self,
        model: Model,
        control: Control,
        anchor: Snapshot,
        energy: tuple[list[Term], Bounds] | None = None,
    ) -> None:
        self.control, self._rng = control, np.random.default_rng(0)
        self._kernel = new_record(step.CONTROL)
        self._rebuild_at = 0
        self._configure(model, energy)
        self.restore(anchor)
        self.rows = [self.row()]

    @classmethod
    def starting(
        cls,
        model: Model,
        control: Control,
        start: xr.Dataset,
        rng: np.random.Generator,
        energy: tuple[list[Term], Bounds] | None = None,
    ) -> "Chain":
        """A chain at step 0, from an admissible tessellation. `energy` overrides the model's."""
        box = np.array(model.box)
        offsets = wrap(start["position"].values - box[:, 0], sides_of(box))
        progress = {"step": 0, "rng": rng.bit_generator.state, "counts": 0}
        progress["dials"] = first_dials((volume_of(box) / max(len(offsets), 1)) ** (1 / 3))
        anchor = Snapshot(offsets, start["radius"].values ** 2, json.dumps(progress))
        return cls(model, control, anchor, energy)

    @property
    def step(self) -> int:
        return int(self._kernel.step)

    @property
    def n_cells(self) -> int:
        return int(self.mosaic.work.n_cells)

    @property
    def energy(self) -> float:
        return float(self._energy.ledger.total)

    @property
    def counts(self) -> np.ndarray:
        """Proposals so far, by kind and outcome."""
        return self._kernel.counts.copy()

    def advance(self, steps: int, *, until_energy: float = -math.inf) -> np.ndarray:
        """Take steps, and return the energy after each.

        Stops short on reaching `until_energy`, or more cells than the control allows.
        """
        energies, first = np.empty(steps), self.step
        self._kernel.stop_energy = until_energy
        while (done := self.step - first) < steps and self.n_cells <= self.control.max_cells:
            if self.step >= self._rebuild_at:
                self.restore(self.snapshot())
            length = min(steps - done, self._rebuild_at - self.step, _SLICE)
            status = self._call(energies[done : done + length], self.rows)
            if status == step.NEEDS_ROOM:
                self._rebuild_at = self.step
            elif status == step.LOST_TRIANGULATION:
                self._schedule_rebuild()
            elif status == step.LOW_ENERGY:
                break
        return energies[: self.step - first]

    def change_model(self, model: Model, energy: tuple[list[Term], Bounds] | None = None) -> None:
        """Go on under a model with the same box and statistics, which allows the present state."""
        self._configure(model, energy)
        self.restore(self.snapshot())

    def allow(self, max_cells: int) -> None:
        self.control = replace(self.control, max_cells=max_cells)
        self._kernel.max_cells = max_cells

    def retune(self, terms: list[Term]) -> None:
        """Change only the terms' weights, without a rebuild."""
        self.terms, self._energy.terms["theta"] = terms, [term.theta for term in terms]
        self._kernel.counted = step.RETUNED
        self._call(np.empty(0), [])

    def focus_on(self, rows: np.ndarray, share: float) -> None:
        """Spend a share of the annealing's proposals on these rows of `generators()`."""
        self._kernel.tuning.focus, self._kernel.tuning.focus_share = rows, share

    def running_values(self, characteristic: str) -> np.ndarray:
        """A characteristic that the energy reads, for each row of `generators()`."""
        members = self.mosaic.members[: self.n_cells]
        return self.mosaic.cells["values"][members, CODES[characteristic]]

    def generators(self) -> tuple[np.ndarray, np.ndarray]:
        """Positions and radii."""
        offsets, weights = generators(self.mosaic)
        # Only differences of weights matter, and a search may have let them sink below zero.
        return offsets + self._box[:, 0], np.sqrt(weights - weights.min(initial=0.0))

    def tessellation(self) -> xr.Dataset:
        """The present state, tessellated afresh."""
        return state_as_tessellation(*self.generators(), self._box, self.model.unit)

    def row(self) -> np.ndarray:
        """The present as one row of the trace, of shape (1, columns)."""
        tried, accepted = self.counts.sum(axis=1), self.counts[:, step.ACCEPTED]
        now = [self.step, self.n_cells, self.energy]
        return np.r_[now, tried, accepted, self._energy.terms["statistic"]][None]

    def histogram_counts(self, index: int) -> np.ndarray:
        """The running counts of a histogram term: below its bins, in each, above them."""
        term = self._energy.terms[index]
        return self._energy.classes["count"][term["first_class"] :][: term["n_classes"]].copy()

    def last_step(self) -> LastStep:
        """Describe the last proposal; before the next `advance`, which may renumber the sites."""
        proposal, sites, low = self._kernel.proposal, self.mosaic.grid.sites, self._box[:, 0]
        removed = added = None
        if proposal.removed != NONE:
            site = sites[proposal.removed]
            removed = low + site["position"], math.sqrt(max(site["weight"], 0))
        if proposal.kind != proposals.DEATH:
            added = low + proposal.position, math.sqrt(max(proposal.weight, 0))
        change = float(self._kernel.energy_change)
        ratio = math.exp(min(proposal.log_ratio - change, 700))
        kind, outcome = proposals.KINDS[proposal.kind], step.OUTCOMES[self._kernel.outcome]
        return LastStep(kind, outcome, removed, added, change, ratio)

    def probe(self, removed: int | None, added: tuple[np.ndarray, float] | None) -> np.ndarray:
        """How each statistic would change; all NaN if the change is forbidden. Nothing changes.

        `removed` is a row of `generators()`, and `added` a position in the box with a radius.
        """
        proposal, before = self._kernel.proposal, self._kernel.counts.copy()
        proposal.removed = NONE if removed is None else self.mosaic.members[removed]
        proposal.kind = proposals.DEATH if added is None else proposals.BIRTH
        if added is not None:
            proposal.position = wrap(added[0] - self._box[:, 0], sides_of(self._box))
            proposal.weight = added[1] ** 2
        proposal.log_ratio, proposal.dial = -math.inf, NONE
        scheme, self._kernel.tuning.scheme = self._kernel.tuning.scheme, proposals.GIVEN
        self._call(np.empty(1), [])
        self._kernel.tuning.scheme, self._kernel.counts = scheme, before
        self._kernel.step -= 1
        change = self._energy.terms["proposed"] - self._energy.terms["statistic"]
        change = np.append(change, 0.0)  # So that a model without statistics can say "forbidden".
        return change if self._kernel.outcome == step.BY_ENERGY else change * math.nan

    def snapshot(self) -> Snapshot:
        progress = {
            "step": self.step,
            "rng": self._rng.bit_generator.state,
            "counts": self.counts.tolist(),
            "dials": self._kernel.tuning.dials.tolist(),
        }
        return Snapshot(*generators(self.mosaic), json.dumps(progress))

    def restore(self, anchor: Snapshot) -> None:
        """Rebuild everything from a snapshot."""
        self.anchor, progress = anchor, json.loads(anchor.progress)
        self._rng.bit_generator.state = progress["rng"]
        self._kernel.step, self._kernel.counts = progress["step"], progress["counts"]
        self._kernel.tuning.dials = progress["dials"]
        vars(self).pop("mosaic", None)  # Free the old arrays first.
        self.mosaic = make_mosaic(
            anchor.offsets,
            anchor.weights,
            sides_of(self._box),
            tolerance_of(self._box),
            keep_order=self.control.proposals == "adaptive",  # Its queue is part of the state.
        )
        self._energy = make_energy(self.terms, self.bounds)
        declare_needs(self.mosaic.work, self.terms, self.bounds)
        self.mosaic.work.needs_barycenters |= self.control.proposals == "annealing"
        self._kernel.counted = step.UNCOUNTED
        self._call(np.empty(0), [])
        self._schedule_rebuild()

    def settings(self) -> dict[str, Any]:
        return asdict(self.control)

    def _configure(self, model: Model, energy: tuple[list[Term], Bounds] | None) -> None:
        self.model, self._box = model, np.array(model.box)
        self.terms, self.bounds = energy or (terms_of(model), bounds_of(model))
        kernel, control, volume = self._kernel, self.control, volume_of(self._box)
        kernel.thin, kernel.warmup, kernel.max_cells = (
            control.thin,
            control.warmup,
            control.max_cells,
        )
        kernel.may_empty = model.empty_cells == "drop"
        tuning = kernel.tuning
        tuning.scheme = proposals.SCHEMES[control.proposals]
        tuning.expected_cells, tuning.max_radius = model.activity * volume, model.max_radius
        tuning.sigma = control.sigma or SIGMA * volume ** (1 / 3)
        tuning.reads_radius = any("radius" in term.reads for term in self.terms)

    def _schedule_rebuild(self) -> None:
        n = self.n_cells
        if self.mosaic.work.triangulated:
            self._rebuild_at = self.step + 100 * max(n, 1000)
        else:  # Few cells reach half across the box, so there is little hope for them.
            self._rebuild_at = self.step + (2000 if n < 50 else n // 4 + 100)

    def _call(self, energies: np.ndarray, rows: list[np.ndarray]) -> int:
        trace = np.empty(
            (len(energies) // self.control.thin + 1, step.STATISTICS + len(self.terms))
        )
        status = step.advance(self.mosaic, self._energy, self._kernel, self._rng, energies, trace)
        if self._kernel.n_rows:
            rows.append(trace[: self._kernel.n_rows].copy())
        if status == step.BROKEN or math.isnan(self.energy):
            proposed = zip(self.terms, self._energy.terms["proposed"], strict=True)
            for term in (term for term, value in proposed if not math.isfinite(value)):
                raise ValueError(
                    f"The potential behind {term.name} gave NaN or -inf, or raised an exception, "
                    f"at step {self.step}. It must return a number or math.inf for any cells."
                )
            raise ValueError(TOO_COMPLEX_MESSAGE)
        return status


def state_as_tessellation(
    positions: np.ndarray, radii: np.ndarray, box: np.ndarray, unit: str
) -> xr.Dataset:
    """A chain's generators as a tessellation. With a low activity there may be none."""
    if not len(positions):
        return empty_tessellation(box, unit)
    return tessellate(positions, radii, box=box, unit=unit)
