"""The start of the default method: the best of a few random patterns, with the right volumes."""

from collections.abc import Generator, Iterator
from dataclasses import replace

import numpy as np

from gltkit.geometry import characteristics as ch
from gltkit.geometry.box import sides_of
from gltkit.geometry.derivatives import Cells, cells_of
from gltkit.model.histogram import Histogram
from gltkit.model.model import Model
from gltkit.reconstruction.flips import COUNTS
from gltkit.reconstruction.transport import fit_volumes
from gltkit.targets.goals import Goal, quantiles
from gltkit.targets.sizes import SIZES, lognormal, wanted_volumes

_PRECISION = 0.02
# Volumes are dealt out by the rank of the points' Voronoi cells, plus this much noise. Without
# noise little has to move, but large cells cluster; with much, neighbours are unrelated.
_SHUFFLE, _OTHER_SHUFFLES = 0.5, (0.0, 3.0)
# Clustered points make cells that are far from round, and neighbours alike in size. Each pattern
# has so many points around a centre, with this SD in units of the mean spacing.
_CLUSTERS = ((8, 0.3), (30, 0.6), (30, 0.9))
# Lattices are tried up to this coefficient of variation of the volume, and shaken by these SDs.
_LATTICE_SPREAD, _JITTERS = 0.45, (1e-5, *np.geomspace(0.003, 0.3, 14))
_CENTRINGS: tuple[list, ...] = ([], [[1, 1, 1]], [[1, 1, 0], [1, 0, 1], [0, 1, 1]])
# Fractions of the way to the barycenters. Each move makes the cells rounder.
_RELAXATIONS = (0.25, 0.35, 0.5, 1.0, 1.0, *[1.7] * 25)
# Coefficients of variation of the volume to try where the target gives no sizes.
_SPREADS = (0.15, 0.42, 0.7, 1.0, 1.4)


class _Contest:
    """Keeps the best of the starts that are entered, with the volumes that it was fitted to."""

    def __init__(self, space: Model, goals: dict[str, Goal], noise: np.ndarray) -> None:
        self.space, self.radius, self.noise = space, goals.get("radius"), noise
        # Transport gives every start the same sizes, but those with given radii have none.
        self.goals = {name: g for name, g in goals.items() if self.radius or name not in SIZES}
        self.distance = np.inf

    def enter(self, cells: Cells, volumes: np.ndarray) -> bool:
        if better := (distance := _distance(cells, self.goals)) < self.distance:
            self.distance, self.cells, self.volumes = distance, cells, volumes
        return better

    def fit(
        self, points: np.ndarray, volumes: np.ndarray | None, shuffle: float | None = 0.0
    ) -> Generator[None, None, bool]:
        """Enter these points with these volumes, or with those of their Voronoi cells."""
        cells = cells_in(self.space, points, np.zeros(len(points)))
        if volumes is None:
            volumes = cells.volumes
        elif shuffle is not None:
            rank = np.argsort(np.argsort(cells.volumes)) / len(points)
            volumes = np.sort(volumes)[np.argsort(np.argsort(rank + shuffle * self.noise))]
        cells = yield from fit_volumes(cells, volumes, _PRECISION)
        return self.enter(_levelled(cells, self.radius), volumes)


def first_cells(
    space: Model, n: int, goals: dict[str, Goal], rng: np.random.Generator
) -> Generator[None, None, Cells]:
    """Choose a pattern, then round its cells for as long as that brings the goals nearer."""
    box, radius = np.array(space.box), goals.get("radius")
    uniform, total = rng.uniform(box[:, 0], box[:, 1], (n, 3)), sides_of(box).prod()
    if n > 10_000:  # Neighbours then lie close in memory.
        uniform = uniform[np.lexsort(np.floor(uniform * (n / 100 / total) ** (1 / 3)).T)]
    best, patterns = _Contest(space, goals, rng.standard_normal(n)), [uniform]
    wanted = wanted_volumes(goals, n, total)
    for volumes in _guessed_volumes(goals, n) if wanted is None else [wanted]:
        yield from best.fit(uniform, volumes * total / volumes.sum(), _SHUFFLE)
    volumes = best.volumes
    if best.goals.keys() - COUNTS.keys():
        for shuffle in _OTHER_SHUFFLES:
            yield from best.fit(uniform, volumes, shuffle)
        for each, sd in _CLUSTERS:
            patterns.append(_clustered(n, box, each, sd, rng))
            yield from best.fit(patterns[-1], volumes)
            if wanted is None:
                yield from best.fit(patterns[-1], None)
    if best.goals and volumes.std() < _LATTICE_SPREAD * volumes.mean():
        shaken = (cells_in(space, points, np.zeros(n)) for points in _lattices(n, box, rng))
        if lattice := min(
            shaken, key=lambda c: _distance(_levelled(c, radius), goals), default=None
        ):
            if _distance(lattice, goals) == 0:  # Other volumes in the same bins would spoil it.
                return lattice
            yield from best.fit(lattice.points, wanted)
    for fraction in _RELAXATIONS if best.goals else ():
        points = best.cells.points + fraction * best.cells.values[:, ch.BARYCENTER :]
        if not (yield from best.fit(points, best.volumes, None)):
            break
    for points in patterns:
        if radius and (placed := (yield from _place_radii(space, points, radius, rng))):
            best.enter(placed, placed.volumes)
    return best.cells


def _guessed_volumes(goals: dict[str, Goal], n: int) -> Iterator[np.ndarray]:
    """In any unit, where the goals give no sizes."""
    yield from (lognormal(n, spread) for spread in _SPREADS)
    if isinstance(areas := goals.get("surface_area"), Histogram):
        yield np.maximum(quantiles(areas, n) / areas.edges[-1], 1e-3) ** 1.5


def _clustered(
    n: int, box: np.ndarray, each: int, sd: float, rng: np.random.Generator
) -> np.ndarray:
    sides, centres = sides_of(box), rng.random((n // each + 1, 3))
    steps = sd * (sides.prod() / n) ** (1 / 3) * rng.standard_normal((n, 3))
    return box[:, 0] + sides * ((rng.choice(centres, n) + steps / sides) % 1)


def _lattices(n: int, box: np.ndarray, rng: np.random.Generator) -> Iterator[np.ndarray]:
    """The cubic lattices that have n sites in the box, or very nearly, shaken more and more."""
    sides = sides_of(box)
    for centring in _CENTRINGS:
        motif = np.array([[0, 0, 0], *centring]) / 2
        counts = np.maximum(np.rint(sides * (n / len(motif) / sides.prod()) ** (1 / 3)), 1)
        if 0 <= len(motif) * counts.prod() - n <= 0.03 * n:
            corners = np.indices(counts.astype(int)).reshape(3, -1).T
            sites = (corners[:, None] + motif + (0.25 if len(motif) > 1 else 0.5)) / counts
            sites, steps = rng.permutation(sites.reshape(-1, 3))[:n], rng.standard_normal((n, 3))
            for jitter in _JITTERS:
                yield box[:, 0] + sides * sites + jitter * (sides.prod() / n) ** (1 / 3) * steps


def _place_radii(
    space: Model, points: np.ndarray, goal: Goal, rng: np.random.Generator
) -> Generator[None, None, Cells | None]:
    """Give uniform points the wanted radii, and move those without a cell until all have one."""
    n, points = len(points), points.copy()
    if isinstance(goal, Histogram):
        radii = rng.permutation(np.maximum(quantiles(goal, n), 0.0))
    else:
        mean = goal.mean or 2 * (goal.sd or 0.0)
        radii = rng.permutation(mean * lognormal(n, (goal.sd or 0.1 * mean) / mean))
    for _ in range(100):
        cells = cells_in(space, points, radii**2)
        if not (empty := cells.volumes == 0).any():
            return cells
        points[empty] = rng.uniform(cells.box[:, 0], cells.box[:, 1], (empty.sum(), 3))
        yield
    return None


def _levelled(cells: Cells, radius: Goal | None) -> Cells:
    """A constant added to all weights changes no cell; it is chosen to suit a goal for radii."""
    if radius is None:
        return cells
    weights = cells.weights - cells.weights.min()
    typical = np.median(quantiles(radius, 101)) if isinstance(radius, Histogram) else radius.mean
    weights += max(max(typical or 0.0, 0.0) ** 2 - np.median(weights), 0.0)
    values = cells.values.copy()
    values[:, ch.RADIUS] = np.sqrt(weights)
    return replace(cells, weights=weights, values=values)


def cells_in(space: Model, points: np.ndarray, weights: np.ndarray) -> Cells:
    """A chain's generators stay between the walls, and so do these."""
    box = np.array(space.box)
    points = points if space.periodic else np.clip(points, *box.T)
    return cells_of(points, weights, box, space.periodic, space.min_face_area)


def _distance(cells: Cells, goals: dict[str, Goal]) -> float:
    """How far the values must move, in units of their spread, summed over the goals."""
    total = 0.0
    for name, goal in goals.items():
        if not len(values := cells.values_of(name)):
            continue
        if isinstance(goal, Histogram):
            below = np.searchsorted(np.sort(values), goal.edges[1:]) / len(values)
            wanted = np.cumsum(goal.frequencies)
            spread = max((wanted * (1 - wanted)).sum(), 0.25)
            total += np.abs(below - wanted).sum() / spread
        else:
            spread = goal.sd or max(values.std(), 1e-3 * (goal.mean or 0.0))
            total += abs(values.mean() - (goal.mean or values.mean())) / spread
            total += abs(values.std() - (goal.sd or values.std())) / spread
    return float(np.nan_to_num(total))
