"""One Markov chain: the compiled step, and the housekeeping between its calls."""

import ctypes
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
from gltkit.geometry.tessellation import tessellation_or_empty
from gltkit.model.model import SIGMA, Model, bounds_of, setting_of, terms_of
from gltkit.model.terms import Bounds, Term
from gltkit.sampling import (
    adaptive,
    annealing_moves,
    birth_death_move,
    gradual,
    greedy,
    probing,
    step,
)
from gltkit.sampling.proposals import ACCEPTED, CONTROL, DEATH, KINDS, OUTCOMES, Scheme
from gltkit.sampling.running_energy import declare_needs, make_energy
from gltkit.triangulation.state import (
    MAX_CELLS,
    NEEDS_ROOM,
    TOO_COMPLEX,
    UNDECIDED,
    allocate,
    enlarged,
    generators,
)

_SCHEMES = {
    "paper": birth_death_move.SCHEME,
    "adaptive": adaptive.SCHEME,
    "gradual": gradual.SCHEME,
    "annealing": annealing_moves.SCHEME,
    "greedy": greedy.SCHEME,
}
_MOST_ASPECT = 100_000  # In a thinner periodic box, rounding would decide the cells.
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
    error, and to sort the cells in memory. What follows a rebuild depends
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
        self._kernel, bits = new_record(CONTROL), self._rng.bit_generator.ctypes
        self._kernel.next_double = ctypes.cast(bits.next_double, ctypes.c_void_p).value
        self._kernel.random_state = bits.state_address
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
        offsets = offsets_in(model, start["position"].values)
        progress = {"step": 0, "rng": rng.bit_generator.state, "counts": 0}
        spacing = (volume_of(box) / max(len(offsets), 1)) ** (1 / 3)
        progress["dials"] = adaptive.first_dials(spacing)
        anchor = Snapshot(offsets, start["radius"].values ** 2, json.dumps(progress))
        return cls(model, control, anchor, energy)

    @property
    def step(self) -> int:
        return int(self._kernel.step)

    @property
    def n_cells(self) -> int:
        return int(self.triangulation.work.n_cells)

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
            if status == step.NEEDS_SITES:
                self._rebuild_at = self.step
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
        self._kernel.focus, self._kernel.focus_share = rows, share

    def running_values(self, characteristic: str) -> np.ndarray:
        """A characteristic that the energy reads, for each row of `generators()`."""
        members = self.triangulation.members[: self.n_cells]
        return self.triangulation.cells["values"][members, CODES[characteristic]]

    def generators(self) -> tuple[np.ndarray, np.ndarray]:
        """Positions and radii."""
        offsets, weights = generators(self.triangulation)
        # Only differences of weights matter, and a search may have let them sink below zero.
        return offsets + self._box[:, 0], np.sqrt(weights - weights.min(initial=0.0))

    def tessellation(self) -> xr.Dataset:
        """The present state, tessellated afresh."""
        return tessellation_or_empty(*self.generators(), **setting_of(self.model))

    def row(self) -> np.ndarray:
        """The present as one row of the trace, of shape (1, columns)."""
        tried, accepted = self.counts.sum(axis=1), self.counts[:, ACCEPTED]
        now = [self.step, self.n_cells, self.energy]
        return np.r_[now, tried, accepted, self._energy.terms["statistic"]][None]

    def histogram_counts(self, index: int) -> np.ndarray:
        """The running counts of a histogram term: below its bins, in each, above them."""
        term = self._energy.terms[index]
        return self._energy.classes["count"][term["first_class"] :][: term["n_classes"]].copy()

    def last_step(self) -> LastStep:
        """Describe the last proposal; before the next `advance`, which may renumber the sites."""
        proposal, sites, low = self._kernel.proposal, self.triangulation.cells, self._box[:, 0]
        removed = added = None
        if proposal.removed != NONE:
            site = sites[proposal.removed]
            removed = low + site["position"], math.sqrt(max(site["weight"], 0))
        if proposal.kind != DEATH:
            added = low + proposal.position, math.sqrt(max(proposal.weight, 0))
        change = float(proposal.energy_change)
        ratio = math.exp(min(proposal.log_ratio - change, 700))
        kind, outcome = KINDS[proposal.kind], OUTCOMES[proposal.outcome]
        return LastStep(kind, outcome, removed, added, change, ratio)

    def probe_many(
        self, removed: np.ndarray, positions: np.ndarray, radii: np.ndarray
    ) -> np.ndarray:
        """How each statistic would change, and a last 0; all NaN if forbidden. Nothing changes.

        Each change has a row of `generators()` or -1, and a position with a radius or NaN.
        """
        kernel, width = self._kernel, probing.ANSWERS + len(self.terms) + 1
        table = np.zeros((len(removed), width))
        table[:, 0], table[:, 1:4] = removed, offsets_in(self.model, np.nan_to_num(positions))
        table[:, 4] = np.square(radii)
        reached, counts = self.step, self.counts
        self._use(probing.SCHEME)
        try:
            for first in range(0, len(table), length := len(kernel.scratch) // width):
                part = table[first : first + length].reshape(-1)
                kernel.scratch[: len(part)], kernel.tries, kernel.stop_energy = part, 0, -math.inf
                self._call(np.empty(len(part) // width), [])
                part[:] = kernel.scratch[: len(part)]
        finally:
            kernel.step, kernel.counts = reached, counts
            self._use(_SCHEMES[self.control.proposals])
        return table[:, probing.ANSWERS :]

    def probe(self, removed: int | None, added: tuple[np.ndarray, float] | None) -> np.ndarray:
        """One row of `probe_many`."""
        position, radius = added or (np.zeros(3), math.nan)
        row = NONE if removed is None else removed
        return self.probe_many(np.array([row]), np.array([position]), np.array([radius]))[0]

    def snapshot(self) -> Snapshot:
        progress = {
            "step": self.step,
            "rng": self._rng.bit_generator.state,
            "counts": self.counts.tolist(),
            "dials": self._kernel.dials.tolist(),
        }
        return Snapshot(*generators(self.triangulation), json.dumps(progress))

    def restore(self, anchor: Snapshot) -> None:
        """Rebuild everything from a snapshot."""
        self.anchor, progress = anchor, json.loads(anchor.progress)
        self._rng.bit_generator.state = progress["rng"]
        self._kernel.step, self._kernel.counts = progress["step"], progress["counts"]
        self._kernel.dials[: len(progress["dials"])] = progress["dials"]
        vars(self).pop("triangulation", None)  # Free the old arrays first.
        sides, tolerance = sides_of(self._box), tolerance_of(self._box)
        self.triangulation = allocate(*anchor[:2], sides, self.model.periodic, tolerance)
        self._energy, work = make_energy(self.terms, self.bounds), self.triangulation.work
        work.min_face_area = self.model.min_face_area
        declare_needs(work, self.terms, self.bounds)
        if self.control.proposals == "annealing":  # Its moves read these.
            work.needs_barycenters = work.needs_surfaces = True
        self._use(_SCHEMES[self.control.proposals])
        self._kernel.counted = step.UNCOUNTED
        self._call(np.empty(0), [])
        self._rebuild_at = self.step + 100 * max(self.n_cells, 1000)

    def settings(self) -> dict[str, Any]:
        return asdict(self.control)

    def _configure(self, model: Model, energy: tuple[list[Term], Bounds] | None) -> None:
        self.model, self._box = model, np.array(model.box)
        aspect = sides_of(self._box).max() / sides_of(self._box).min()
        if model.periodic and aspect > 1.01 * _MOST_ASPECT:
            raise ValueError(
                f"box is {aspect:.3g} times as long as it is thick, and the limit for a periodic "
                f"chain is {_MOST_ASPECT:,}. Thicken it, or use periodic=False."
            )
        self.terms, self.bounds = energy or (terms_of(model), bounds_of(model))
        kernel, control, volume = self._kernel, self.control, volume_of(self._box)
        kernel.thin, kernel.warmup, kernel.max_cells = (
            control.thin,
            control.warmup,
            control.max_cells,
        )
        kernel.spare_sites = control.proposals == "gradual"
        kernel.may_empty = model.empty_cells == "drop"
        kernel.expected_cells, kernel.max_radius = model.activity * volume, model.max_radius
        kernel.sigma = control.sigma or SIGMA * volume ** (1 / 3)
        kernel.reads_radius = any("radius" in term.reads for term in self.terms)

    def _use(self, scheme: Scheme) -> None:
        arguments = self.triangulation, self._energy, self._kernel
        for name, callback in scheme._asdict().items():
            self._kernel[name] = callback(*arguments) if callback else 0

    def _call(self, energies: np.ndarray, rows: list[np.ndarray]) -> int:
        """Run the kernel, and give it more room whenever it asks."""
        width, first, status = step.STATISTICS + len(self.terms), self.step, NEEDS_ROOM
        while status == NEEDS_ROOM:
            trace = np.zeros((len(energies) // self.control.thin + 1) * width)
            rest = energies[self.step - first :]
            status = step.advance(self.triangulation, self._energy, self._kernel, rest, trace)
            if self._kernel.n_rows:
                rows.append(trace.reshape(-1, width)[: self._kernel.n_rows].copy())
            if status == NEEDS_ROOM:
                larger = enlarged(self.triangulation)
                self.triangulation = larger or self.triangulation
                status = NEEDS_ROOM if larger else TOO_COMPLEX
        if status == TOO_COMPLEX:
            raise ValueError(TOO_COMPLEX_MESSAGE)
        if status == UNDECIDED:
            raise ValueError(
                "A chain cannot start here: some generators lie so close together that rounding "
                "decides their cells. Remove those that nearly coincide."
            )
        if status == step.NO_NUMBER or math.isnan(self.energy):
            values = np.nan_to_num(self._energy.terms["proposed"], nan=-np.inf)
            raise ValueError(
                f"The potential behind {self.terms[values.argmin()].name} gave NaN or -inf, or "
                f"raised an exception, at step {self.step}. It must return a number or math.inf "
                "for any cells."
            )
        return status


def offsets_in(model: Model, positions: np.ndarray) -> np.ndarray:
    """Positions as a chain keeps them: from the box's low corner, and inside the box."""
    box = np.array(model.box)
    offsets = positions - box[:, 0]
    return wrap(offsets, sides_of(box)) if model.periodic else offsets.clip(0, sides_of(box))
