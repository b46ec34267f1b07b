"""Face counts have no derivative, but they change only where an edge shrinks to nothing.

If the edge belongs to a triangle, that face vanishes, and its two cells lose one each. Otherwise
the two cells at its ends meet, and gain one each. So a goal for face counts becomes equations for
short edges: some should flip in this way, and others should not. With a least face area, it is the
faces near that area that flip instead.
"""

from collections.abc import Mapping

import numpy as np

from gltkit.geometry.derivatives import Cells
from gltkit.reconstruction.equations import Equations, Ranges

# Where three edges meet at each vertex, a count is so many times the faces, less so many.
COUNTS = {"n_faces": (1, 0), "n_edges": (3, 6), "n_vertices": (2, 4)}
_AT_ONCE = 2  # Flips of one cell in a step
# In units of the mean cell's side: how far beyond a flip to aim, the longest pull in one step, how
# near to a harmful flip an edge is guarded, and a large error.
_BEYOND, _PULL, _GUARD, _SCALE = 0.02, 0.15, 0.03, 0.3


class FaceCounts:
    """How many cells have k faces or fewer, against how many should."""

    def __init__(self, cells: Cells, ranges: Mapping[str, Ranges]) -> None:
        self.cells, self.faces = cells, cells.values_of("n_faces").astype(int)
        lows, highs = [], []
        for name, (low, high, margin, _) in ranges.items():
            times, less = COUNTS[name]
            if margin.any():  # A bin, without its right edge
                low, high = np.ceil((low + less) / times), np.ceil((high + less) / times) - 1
            else:
                low, high = np.rint((low + less) / times), np.rint((high + less) / times)
            lows.append(low)
            highs.append(high)
        low = np.max(lows, axis=0)
        high = np.maximum(np.min(highs, axis=0), low)
        k = np.arange(max(self.faces.max(), min(low.max(), 500)) + _AT_ONCE + 2)
        self.fewest, self.most = (np.searchsorted(ends, k, "right") for ends in (high, low))
        self.below = np.bincount(self.faces, minlength=len(k)).cumsum()
        # A tail has few cells to choose from, so it goes first.
        self.weights = (1.0 + np.minimum(self.most, len(low) - self.fewest)) ** -0.25
        self.cost = float(self._costs(self.below).sum())

    def _costs(self, below: np.ndarray) -> np.ndarray:
        return self.weights * np.abs(below - np.clip(below, self.fewest, self.most))

    def equations(self, rng: np.random.Generator) -> Equations:
        cells, n = self.cells, len(self.faces)
        side = np.cbrt(cells.volumes.mean())
        if cells.min_face_area:
            name, pairs = "shared_area", np.sort(np.column_stack(cells.pair_cells(True)), axis=1)
            surplus = cells.faces["area"][cells.shared] - cells.min_face_area
            signs = np.where(surplus < 0, 1, -1)
            slopes = -signs / (2 * side * np.sqrt(cells.min_face_area + np.maximum(surplus, 0)))
            gaps = surplus * slopes
        else:
            name, (pairs, signs) = "edge_length", _flips_of_edges(cells)
            gaps, slopes = cells.values_of(name) / side, np.full(len(signs), 1 / side)
        faces, now = np.append(self.faces, 0)[pairs], self._costs(self.below)
        up, down = self._costs(self.below - 1) - now, np.roll(self._costs(self.below + 1) - now, 1)
        change = (np.where(signs[:, None] > 0, up[faces], down[faces]) * (pairs < n)).sum(axis=1)
        useful = np.flatnonzero((change < 0) & (faces + signs[:, None] != 3).all(axis=1))
        # Shortest first, but by chance, or an edge that cannot flip would be tried for ever.
        lots = (gaps[useful] + 0.04) * np.exp(0.5 * rng.standard_normal(len(useful)))
        useful = useful[np.argsort(lots)[: 2 * n]]
        chosen = useful[self._still_useful(pairs[useful], signs[useful])]
        keys = pairs @ [n + 1, 1]
        guarded = np.flatnonzero((change > 0) & (gaps < _GUARD) & ~np.isin(keys, keys[chosen]))
        rows, pulls = np.r_[chosen, guarded], np.minimum(gaps[chosen] + _BEYOND, _PULL)
        errors = np.r_[pulls, np.minimum(gaps[guarded] - 0.3 * _BEYOND, 0)]
        weights = np.repeat([1 / _SCALE, 0.5 / _SCALE], [len(chosen), len(guarded)])
        return Equations(name, rows, weights * slopes[rows], weights * errors)

    def _still_useful(self, pairs: np.ndarray, signs: np.ndarray) -> list[int]:
        """The flips that lower the cost even after those before them."""
        n, faces, below = len(self.faces), self.faces.tolist(), self.below.tolist()
        fewest, most, weights = self.fewest.tolist(), self.most.tolist(), self.weights.tolist()
        flips, chosen = [0] * (n + 1), dict[tuple[int, int], int]()
        for row, ((a, b), sign) in enumerate(zip(pairs.tolist(), signs.tolist(), strict=True)):
            if (a, b) in chosen or max(flips[a], flips[b]) >= _AT_ONCE:
                continue
            passed, gain = [(cell, faces[cell] - (sign < 0)) for cell in {a, b} - {n}], 0.0
            for _, k in passed:
                before = max(fewest[k] - below[k], below[k] - most[k], 0)
                below[k] -= sign
                gain += weights[k] * (before - max(fewest[k] - below[k], below[k] - most[k], 0))
            for cell, k in passed:
                if gain > 1e-9:
                    faces[cell], flips[cell], chosen[a, b] = (
                        faces[cell] + sign,
                        flips[cell] + 1,
                        row,
                    )
                else:
                    below[k] += sign
        return list(chosen.values())


def _flips_of_edges(cells: Cells) -> tuple[np.ndarray, np.ndarray]:
    """For each edge: the two cells whose counts its flip changes (n is a wall), and +1 or -1."""
    n, (vertex, k) = len(cells.points), cells.edges
    at, beyond = cells.vertices["faces"], cells.faces["other"] % (n + 1)
    one, other, near = (at[vertex, (k + turn) % 3] for turn in range(3))
    far = at[cells.vertices["ends"][vertex, k]].sum(axis=1) - one - other
    ends = np.sort(np.column_stack([beyond[near], beyond[far]]), axis=1)
    have_met = np.isin(ends @ [n + 1, 1], cells.faces["cell"] * (n + 1) + beyond)
    is_triangle, own = np.bincount(at.ravel()) == 3, cells.faces["cell"][one]
    # Of the three faces around the edge, the third is the one that its own cell does not have.
    first = np.where(is_triangle[other], own, beyond[one])
    second = np.where(is_triangle[one], own, beyond[other])
    pairs = np.where(have_met[:, None], np.sort(np.column_stack([first, second]), axis=1), ends)
    return pairs, np.where(have_met, -1, 1)
