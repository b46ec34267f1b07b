"""Generators whose cells get most voxels of a label image right.

The loss of `voxel_loss.py` is minimised by L-BFGS, while the width over which it blurs a face
shrinks. Distances are true ones, so a small grain is blurred no more than a large one. Lengths are
in units of the cube root of a voxel's volume.
"""

from collections import deque
from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from gltkit.geometry.derivatives import Cells
from gltkit.geometry.polyhedron import WALL
from gltkit.reconstruction.label_image import LabelImage
from gltkit.reconstruction.voxel_loss import add_losses

MAX_SIDE = 2**15 - 1  # voxels; places are kept in 16 bits
_MOST_ON_SURFACE, _INNER_STRIDE = 4000, 3  # How a grain's voxels are sampled
# The width of the blur in grain radii, the loss's q, and the steps of L-BFGS.
_STAGES = (
    *[(0.08, 0.2, 12)] * 2,
    *[(0.06, 0.5, 20)] * 2,
    *[(0.04, 0.5, 30)] * 2,
    *[(0.025, 0.5, 30)] * 2,
    (0.015, 0.7, 30),
)
_SMALL, _BOOST = 0.3, 0.5  # Below this share of the mean volume, a grain's voxels weigh more.
_LEASH = 0.003  # Within a stage, a cell must not grow past its rivals, where nothing holds it back.
_TETHER = 0.001  # The pull of a centroid on its generator


class _Sample(NamedTuple):
    """Voxels of one slab, as `add_losses` takes them. They count from their grain's home voxel."""

    voxels: np.ndarray
    runs: np.ndarray


def n_steps(grains: LabelImage) -> int:
    """How often `fit_image` yields after its start, at most."""
    return len(list(grains.slabs())) + sum(steps for _, _, steps in _STAGES)


def fit_image(grains: LabelImage) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """Ever better points and weights."""
    points, weights = grains.centroids, grains.radii**2
    yield points, weights
    if len(points) == 1:
        return
    rng, homes, samples = np.random.default_rng(0), grains.centroids // grains.voxel, []
    for slab in grains.slabs():
        samples.append(_sampled(grains, slab, homes.astype(int), rng))
        yield points, weights
    # Centroids may coincide, as those of a grain and its twin do.
    points = points + rng.normal(0.0, 1e-3, points.shape)
    rivals = grains.pairs
    for width, q, steps in _STAGES:
        cells = with_all_cells(grains, points, weights)
        rivals = _rivals(grains, cells, rivals)
        loss = _Loss(grains, samples, (homes + 0.5) * grains.voxel, rivals, cells, width, q)
        for change in _descent(loss, 4 * len(points), steps):
            points, weights = loss.generators(change)
            yield points, weights


def _sampled(
    grains: LabelImage, slab: slice, homes: np.ndarray, rng: np.random.Generator
) -> _Sample:
    """The voxels on the surface of each grain, up to a limit, and fewer of those inside it."""
    first = max(slab.start - 1, 0)
    block = grains.labels[first : slab.stop + 1]
    on_surface = np.zeros(block.shape, bool)
    for axis in range(3):
        layers, marks = np.moveaxis(block, axis, 0), np.moveaxis(on_surface, axis, 0)
        differ = layers[1:] != layers[:-1]
        marks[1:] |= differ
        marks[:-1] |= differ
    rows = grains.rows(grains.labels[slab])
    strides = np.ceil(6 * grains.counts ** (2 / 3) / _MOST_ON_SURFACE).clip(max=4000)[rows]
    strides[~on_surface[slab.start - first :][: len(rows)]] *= _INNER_STRIDE
    chosen = np.flatnonzero((rows >= 0) & (rng.random(rows.shape) * strides < 1))
    chosen = chosen[np.argsort(rows.flat[chosen], kind="stable")]
    owners, shape = rows.flat[chosen], np.array(grains.labels.shape[::-1])
    places = np.column_stack(np.unravel_index(chosen, rows.shape)[::-1]) - homes[owners]
    places[:, 2] += slab.start
    if grains.periodic:
        places = (places + shape // 2) % shape - shape // 2
    present, starts, lengths = np.unique(owners, return_index=True, return_counts=True)
    voxels = np.column_stack([places, strides.flat[chosen]]).astype(np.int16)
    return _Sample(voxels, np.column_stack([present, starts, starts + lengths]))


def _rivals(grains: LabelImage, cells: Cells, known: np.ndarray) -> np.ndarray:
    """Each grain with those that might take its voxels: all that its cell has touched so far."""
    n, pairs = len(cells.points), np.vstack([known, np.column_stack(cells.pair_cells())])
    pairs = pairs[pairs[:, 0] != pairs[:, 1]]
    return np.column_stack(np.divmod(np.unique([pairs @ [n, 1], pairs @ [1, n]]), n))


class _Loss:
    """The loss and its gradient, by changes to the cells that are scaled to matter alike.

    A generator's move is paired with the change of weight that keeps its power at the centroid.
    """

    def __init__(
        self,
        grains: LabelImage,
        samples: list[_Sample],
        homes: np.ndarray,
        rivals: np.ndarray,
        cells: Cells,
        width: float,
        q: float,
    ) -> None:
        self.grains, self.samples, self.homes = grains, samples, homes
        self.own, self.other = rivals.T.copy()
        n, radii, centroids = len(homes), grains.radii, grains.centroids
        self.starts = np.searchsorted(self.own, np.arange(n + 1))
        self.offsets = grains.nearest(cells.points - centroids)
        self.levels = cells.weights - (self.offsets**2).sum(axis=1)
        apart = centroids[self.other] - centroids[self.own]
        self.images = grains.nearest(apart) - apart
        typical = np.cbrt(3 / (4 * np.pi) * grains.counts.mean())
        self.width = width * typical
        boost = np.maximum(_SMALL * grains.counts.mean() / grains.counts, 1) ** _BOOST
        self.costs = np.column_stack([boost * self.width, np.full(n, q)])
        self.tether, self.reach = _TETHER * typical, 3 * typical
        self.units, self.leash = (
            np.array([*[typical] * 3, typical**2]),
            _LEASH * self.width * typical**3,
        )
        # A face between generators that lie close together is quick to move.
        one, other = cells.pair_cells()
        squares = (grains.nearest(cells.points[one] - cells.points[other]) ** 2).sum(axis=1)
        quick = cells.faces["area"][cells.pairs] / (squares + 0.1) * (boost[one] + boost[other])
        quick = np.bincount(one, quick, n) + np.bincount(other, quick, n)
        stiffness = np.sqrt(quick / 30 + 0.3 * boost * (radii / (radii + typical)) ** 2)
        self.scales = np.column_stack([*[1 / radii] * 3, np.full(n, 1.2)]) / stiffness[:, None]

    def generators(self, change: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        change = change.reshape(-1, 4) * self.scales
        offsets = self.offsets + change[:, :3]
        weights = self.levels + change[:, 3] + (offsets**2).sum(axis=1)
        return self.grains.centroids + offsets, weights

    def __call__(self, change: np.ndarray) -> tuple[float, np.ndarray]:
        (points, weights), own, other = self.generators(change), self.own, self.other
        near = (points - self.homes).take(own, 0)
        steps = points.take(other, 0) + self.images - points.take(own, 0)
        squares = np.einsum("ij,ij->i", steps, steps)
        levels = (squares + weights[own] - weights[other]) / 2 + np.einsum("ij,ij->i", steps, near)
        squares += 0.01  # Two generators may meet.
        sharpness = 1 / (self.width * np.sqrt(squares))[:, None]
        planes = np.column_stack([-steps * self.grains.voxel, levels]) * sharpness
        slopes, scratch = np.zeros_like(planes), np.empty(np.diff(self.starts).max())
        total = sum(
            add_losses(*sample, planes, self.starts, self.costs, scratch, slopes)
            for sample in self.samples
        )
        by_steps = -steps * (np.einsum("ij,ij->i", slopes, planes) / squares)[:, None]
        slopes *= sharpness
        by_steps -= slopes[:, :3] * self.grains.voxel
        by_level, n = slopes[:, 3:], len(points)
        of_own = np.hstack([-by_steps - by_level * near, by_level / 2])
        of_other = np.hstack([by_steps + by_level * (near + steps), -by_level / 2])
        gradient = np.column_stack(
            [
                np.bincount(own, of_own[:, k], n) + np.bincount(other, of_other[:, k], n)
                for k in range(4)
            ]
        )
        offsets = points - self.grains.centroids
        strain = (offsets**2).sum(axis=1, keepdims=True) / self.reach**2
        gradient[:, :3] += 2 * offsets * (gradient[:, 3:] + self.tether * (1 + 2 * strain))
        total += self.tether * self.reach**2 * (strain + strain**2).sum()
        stretch = change.reshape(-1, 4) * self.scales / self.units
        gradient += 4 * self.leash * stretch**3 / self.units
        return total + self.leash * (stretch**4).sum(), (gradient * self.scales).ravel()


def _descent(loss: Callable, size: int, steps: int) -> Iterator[np.ndarray]:
    """The iterates of L-BFGS from 0. SciPy's cannot hand back control between them."""
    place, memory = np.zeros(size), deque[tuple[np.ndarray, np.ndarray]](maxlen=10)
    value, gradient = loss(place)
    for _ in range(steps):
        move, shares = -gradient, []
        for s, y in reversed(memory):
            shares.append(s @ move / (s @ y))
            move = move - shares[-1] * y
        move *= memory[-1][0] @ memory[-1][1] / (memory[-1][1] ** 2).sum() if memory else 0.1
        for (s, y), share in zip(memory, reversed(shares), strict=True):
            move += s * (share - y @ move / (s @ y))
        for _ in range(8):
            new_value, new_gradient = loss(place + move)
            if new_value < value:
                break
            move /= 3
        else:
            return
        if move @ (new_gradient - gradient) > 0:
            memory.append((move, new_gradient - gradient))
        place, value, gradient = place + move, new_value, new_gradient
        yield place


def with_all_cells(grains: LabelImage, points: np.ndarray, weights: np.ndarray) -> Cells:
    """Give each generator that has no cell a small one, at the vertex nearest to its grain.

    A generator amid those that meet at a vertex cuts just that vertex off, if its weight is right.
    """
    from scipy.spatial import KDTree

    cells, rng = grains.cells(points, weights), np.random.default_rng(0)
    for attempt in range(12):
        if not len(lost := np.flatnonzero(cells.volumes < 1e-3)):
            break
        faces = cells.faces[cells.vertices["faces"][:, 0]]["cell"]
        corners = cells.points[faces] + cells.vertices["point"]
        wanted = grains.centroids[lost] + attempt * rng.normal(0.0, 0.3, (len(lost), 3))
        if grains.periodic:
            tree = KDTree(corners % grains.sides % grains.sides, boxsize=grains.sides)
        else:
            tree = KDTree(corners)
        chosen = tree.query(wanted)[1]
        host, vertex = faces[chosen], cells.vertices[chosen]
        around = cells.faces[vertex["faces"]]
        apart = grains.nearest(cells.points[around["other"]] - cells.points[host, None])
        lengths = np.linalg.norm(apart, axis=2)
        lengths = np.where(
            (around["other"] == WALL) | (lengths == 0), grains.radii[host, None], lengths
        )
        step = np.einsum(
            "vf,vfi->vi", lengths * rng.uniform(0.22, 0.28, lengths.shape), around["normal"]
        )
        points, weights = cells.points.copy(), cells.weights.copy()
        points[lost] = points[host] + step
        touching = weights[host] + (step * (step - 2 * vertex["point"])).sum(axis=1)
        room = np.minimum(grains.radii[lost], np.cbrt(cells.volumes[host]) / 2)
        extra = 0.5 * 0.7**attempt * room * lengths.min(axis=1)
        for _ in range(5):  # No larger than its grain, for it takes the voxels of others.
            weights[lost] = touching + extra
            cells = cells.of(points, weights.copy())
            if not (large := cells.volumes[lost] > grains.counts[lost]).any():
                break
            extra[large] *= 0.7 * np.cbrt(grains.counts[lost][large] / cells.volumes[lost][large])
    return cells
