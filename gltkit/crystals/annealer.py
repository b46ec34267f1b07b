"""Anneal the marks of cells, such as phases or orientations, on their fixed graph of neighbours.

Each goal sorts the cells, or the pairs, into classes by their marks, and is a function of the total
weight in each class: its tally. A move swaps the marks of two cells, or gives one cell a new mark,
and changes the tallies by a few terms. The changes of moves that touch no common pair add up, so
hundreds are weighed at once. The energy is the sum of the squared errors, in units of their aims.
"""

import warnings
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from gltkit._checks import ToleranceWarning
from gltkit.model.histogram import Histogram

# Temperatures, as shares of the usual change of energy. Plain descent comes first and often does.
_HEATS = (0.0, *np.geomspace(0.3, 0.01, 12), 0.0)
_TRIES_PER_CELL = 40  # at each temperature
_HOPELESS = 0.4  # Heat is not tried on a miss that descent leaves so large.


class Goal(NamedTuple):
    """What marks should achieve. Its miss is the sum of its absolute errors."""

    name: str  # as a warning says it
    of: str  # "cell" or "pair"
    weights: np.ndarray  # of each cell or pair
    classify: Callable[[np.ndarray, np.ndarray], np.ndarray]  # (rows, marks) or (marks, marks)
    n_classes: int
    errors: Callable[[np.ndarray], np.ndarray]  # from (..., classes) tallies to (..., errors)
    aim: float  # The search may stop at this miss.
    tolerance: float  # A larger miss is reported,
    advice: str  # with what to do about it.
    asked: float | None = None  # The value wanted, if it is one number


def histogram_errors(histogram: Histogram) -> Callable[[np.ndarray], np.ndarray]:
    """For tallies over the bins, then what lies outside them, then what does not count."""
    wanted = np.append(histogram.frequencies, 0.0)
    return lambda tally: shares(tally[..., :-1]) - wanted


def bins_of(values: np.ndarray, histogram: Histogram) -> np.ndarray:
    """The bin of each value, as in NumPy; for one outside, the number of bins."""
    edges = histogram.edges
    bins = np.searchsorted(edges, values, side="right") - 1 - (values == edges[-1])
    return np.where(bins < 0, len(edges) - 1, bins)


def shares(tally: np.ndarray) -> np.ndarray:
    """Tallies over their sum, which rounding alone keeps from 0 once all have been taken away."""
    total = tally.sum(axis=-1, keepdims=True)
    return tally / np.where(total > 1e-12, total, np.inf)


class Annealer:
    """Marks, which `meet` changes until they meet its goals."""

    def __init__(
        self,
        marks: np.ndarray,
        pairs: np.ndarray,
        volumes: np.ndarray,
        rng: np.random.Generator,
        groups: np.ndarray | None = None,
    ) -> None:
        """`marks` are integers, `pairs` rows of cells; marks stay within a group of cells."""
        self.marks, self.pairs, self.rng = marks.copy(), pairs, rng
        self.goals: list[Goal] = []
        self.groups = np.zeros(len(marks), int) if groups is None else groups
        self.by_volume = np.lexsort((volumes, self.groups))
        ends = np.argsort(pairs.ravel(), kind="stable")
        self.pair_at, self.neighbor_at = ends // 2, pairs.ravel()[ends ^ 1]
        self.degree = np.bincount(pairs.ravel(), minlength=len(marks))
        self.first_end = np.cumsum(self.degree) - self.degree
        self._count()

    def meet(self, goals: Sequence[Goal], *, n_marks: int = 0, heat: bool = True) -> None:
        """Add goals. Earlier ones stay near their aims, or what they reached, whatever these ask.

        With `n_marks`, a cell may also take any mark below that, and not only another cell's.
        """
        self.limits = [
            max(min(2.4 * goal.aim, 0.98 * goal.tolerance), miss * (1 + 1e-10))
            for goal, miss in zip(self.goals, self.misses(), strict=True)
        ]
        self.goals += goals
        self.limits += [np.inf] * len(goals)
        self._count()
        best = self._energy(self.tallies), self.marks.copy()
        for temperature in _HEATS if heat else _HEATS[:1]:
            if self._run(temperature, n_marks):
                return
            best = min(best, (self._energy(self.tallies), self.marks.copy()), key=lambda s: s[0])
            if not temperature and max(self.misses()[-len(goals) :]) > _HOPELESS:
                break
        self.marks = best[1]
        self._count()

    def misses(self) -> list[float]:
        return [
            float(np.abs(goal.errors(tally)).sum())
            for goal, tally in zip(self.goals, self.tallies, strict=True)
        ]

    def report(self) -> dict[str, str]:
        """Attributes that say what was achieved. Warns, for the caller's caller, of any miss."""
        self._count()
        achieved, missed, advice = [], [], []
        for goal, tally, miss in zip(self.goals, self.tallies, self.misses(), strict=True):
            value = miss if goal.asked is None else goal.asked + float(goal.errors(tally)[0])
            achieved.append(f"{goal.name} {value:.4f}")
            if miss > goal.tolerance * (1 + 1e-9):
                asked = "at most" if goal.asked is None else f"{goal.asked:.3g} ±"
                missed.append(f"{goal.name} is {value:.3g}, not {asked} {goal.tolerance:g}")
                advice.append(goal.advice)
        if not missed:
            return {"achieved": "; ".join(achieved)}
        message = f"The {'; the '.join(missed)}.\n{' '.join(dict.fromkeys(advice))}"
        warnings.warn(message, ToleranceWarning, stacklevel=3)
        return {"achieved": "; ".join(achieved), "warning": message}

    def _count(self) -> None:
        cells, ends = (np.arange(len(self.marks)), self.marks), self.marks[self.pairs.T]
        self.classes = [goal.classify(*cells if goal.of == "cell" else ends) for goal in self.goals]
        self.tallies = [
            np.bincount(classes, goal.weights, goal.n_classes).astype(float)
            for goal, classes in zip(self.goals, self.classes, strict=True)
        ]

    def _energy(self, tallies: Sequence[np.ndarray]) -> np.ndarray:
        """Of one state or many. It is infinite where an earlier goal would be given up."""
        energy = np.zeros(())
        for goal, tally, limit in zip(self.goals, tallies, self.limits, strict=True):
            errors = goal.errors(tally)
            own = ((errors / goal.aim) ** 2).sum(axis=-1)
            energy = energy + np.where(np.abs(errors).sum(axis=-1) > limit, np.inf, own)
        return energy

    def _run(self, temperature: float, n_marks: int) -> bool:
        """Hold one temperature; at 0, for as long as it pays. True if all aims are met."""
        n = len(self.marks)
        size, energy = int(np.clip(n // 2, 256, 4096)), self._energy(self.tallies)
        while True:
            for _ in range(max(_TRIES_PER_CELL * n // size, 10)):
                aims = zip(self.goals, self.misses(), self.limits, strict=True)
                if all(miss <= goal.aim or limit < np.inf for goal, miss, limit in aims):
                    return True
                self._step(*self._propose(size, n_marks), temperature)
            before, energy = energy, self._energy(self.tallies)
            if temperature or not energy < 0.9 * before:
                return False

    def _propose(self, size: int, n_marks: int) -> tuple[np.ndarray, np.ndarray]:
        """Two cells for each move, (size, 2), and their new marks."""
        n = len(self.marks)
        # Cells of like volume disturb the shares by volume least, so near ranks are favoured.
        rank = self.rng.integers(n, size=size)
        offset = (n ** self.rng.random(size)).astype(int) * self.rng.choice([-1, 1], size)
        cells = self.by_volume[np.column_stack([rank, (rank + offset) % n])]
        old = self.marks[cells]
        same_group = np.equal(*self.groups[cells.T])
        new = np.where(same_group[:, None], old[:, ::-1], old)
        if n_marks:
            alone = slice(0, None, 3)
            new[alone] = old[alone]
            new[alone, 0] = self.rng.integers(n_marks, size=len(new[alone]))
        return cells, new

    def _step(self, cells: np.ndarray, new: np.ndarray, temperature: float) -> None:
        size = len(cells)
        # One entry for each cell that a move changes, and one end for each pair of that cell
        move, side = np.nonzero(new != self.marks[cells])
        cell, mark = cells[move, side], new[move, side]
        degree = self.degree[cell] * any(goal.of == "pair" for goal in self.goals)
        entry = np.repeat(np.arange(len(cell)), degree)
        ends = np.arange(len(entry)) + (self.first_end[cell] - np.cumsum(degree) + degree)[entry]
        pair, neighbor = self.pair_at[ends], self.neighbor_at[ends]
        beyond = self.marks[neighbor]
        beyond = np.where(
            neighbor == cells[move, 1 - side][entry], new[move, 1 - side][entry], beyond
        )
        beyond = np.where(neighbor == cell[entry], mark[entry], beyond)
        once = np.where(beyond == self.marks[neighbor], 1.0, 0.5)  # Else both ends list the pair.
        terms = {
            "cell": (move, cell, 1.0, (cell, mark)),
            "pair": (move[entry], pair, once, (mark[entry], beyond)),
        }

        changes, updates = [], []
        for goal, classes in zip(self.goals, self.classes, strict=True):
            owner, item, share, arguments = terms[goal.of]
            after, weights, n = (
                goal.classify(*arguments),
                goal.weights[item] * share,
                goal.n_classes,
            )
            gained = np.bincount(owner * n + after, weights, size * n)
            lost = np.bincount(owner * n + classes[item], weights, size * n)
            changes.append((gained - lost).reshape(size, n))
            updates.append((classes, owner, item, after))

        now = self._energy(self.tallies)
        rise = self._energy([t + c for t, c in zip(self.tallies, changes, strict=True)]) - now
        felt = np.abs(rise[np.isfinite(rise) & (rise != 0)])
        allowed = self.rng.exponential(temperature * np.median(felt) if len(felt) else 0.0, size)
        good = (rise < allowed) & (np.bincount(move, minlength=size) > 0)
        # A move gives way to any earlier good one that changes its cells or their neighbours.
        first = np.full(len(self.marks), size)
        np.minimum.at(first, cell[good[move]], move[good[move]])
        good[move[first[cell] < move]] = False
        good[move[entry][first[neighbor] < move[entry]]] = False
        order = np.flatnonzero(good)
        if not len(order):
            return
        # Together the moves may overshoot, so they are taken up to the best point.
        paths = [t + c[order].cumsum(axis=0) for t, c in zip(self.tallies, changes, strict=True)]
        last = int((self._energy(paths) - allowed[order].cumsum()).argmin())
        good[order[last + 1 :]] = False
        self.tallies = [path[last] for path in paths]
        self.marks[cell[good[move]]] = mark[good[move]]
        for classes, owner, item, after in updates:
            classes[item[good[owner]]] = after[good[owner]]


def deal(volumes: np.ndarray, weights: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """An index into `weights` for each cell, so that any run of indices gets its share of volume.

    The cells are laid end to end in random order, beside the weights. A share is then missed by no
    more than the volume of a cell or two.
    """
    order = rng.permutation(len(volumes))
    places = (np.cumsum(volumes[order]) - rng.random() * volumes[order]) / volumes.sum()
    dealt = np.empty(len(volumes), int)
    dealt[order] = np.searchsorted(np.cumsum(weights)[:-1] / weights.sum(), places, side="right")
    return dealt


def share_goal(name: str, volumes: np.ndarray, has_it: np.ndarray, share: float) -> Goal:
    """That the cells whose marks have a property, `has_it[mark]`, fill a share of these volumes."""
    return Goal(
        name=f"volume fraction of {name}",
        of="cell",
        weights=volumes / volumes.sum(),
        classify=lambda _, marks: has_it[marks].astype(int),
        n_classes=2,
        errors=lambda tally: tally[..., 1:] - share,
        aim=min(0.002, 0.05 * share),
        tolerance=0.005,
        advice="Whole cells come no nearer to the volume fractions: use more cells.",
        asked=share,
    )
