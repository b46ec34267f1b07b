"""Estimating from a piece of a larger specimen, as `fit_cells` gives it: the border correction.

The walls cut the outer cells, so only deaths and births well inside count. The outer generators
still shape their neighbours, and may lie beyond the walls, where a chain's cannot. But drawing all
generators towards one point, x -> c + s (x - c), changes no cell if the weights follow as
w -> s w - s (1 - s) |x - c|^2. A chain can therefore answer for them.
"""

from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
import xarray as xr

from gltkit.geometry.box import sides_of
from gltkit.geometry.polyhedra import polyhedra
from gltkit.geometry.tessellation import tessellate
from gltkit.model.custom import CustomPotential
from gltkit.model.model import Model, bounds_of, setting_of, terms_of
from gltkit.model.potentials import HardCore
from gltkit.model.terms import SUM

_MARGIN = 1.5  # in cube roots of the mean volume: a death changes few cells beyond that
_EXPOSED = 0.1  # The share of background in a border cell at the specimen's surface


def is_piece(tess: xr.Dataset) -> bool:
    """Whether the specimen went on beyond the walls."""
    return "on_border" in tess and not tess.attrs["periodic"]


def whole_cells(tess: xr.Dataset) -> xr.Dataset:
    """Without those that the border of a measurement cuts."""
    return tess.isel(cell=~tess["on_border"].values.astype(bool)) if "on_border" in tess else tess


def crosses_border(tess: xr.Dataset) -> np.ndarray:
    """Which cells of a periodic tessellation the sides of its box cut."""
    shapes, box = polyhedra(tess), tess["box"].values
    points, pieces = shapes["vertex_position"].values, shapes["vertex_piece"].values
    # A cell may lie wholly in a neighbouring copy of the box, since it need not hold its generator.
    copies = np.floor((points - box[:, 0]) / sides_of(box))
    astride = (copies != copies[np.searchsorted(pieces, pieces)]).any(axis=1)
    return np.isin(tess["cell"].values, shapes["piece_cell"].values[pieces[astride]])


@dataclass(frozen=True, eq=False)
class Window:
    """The part of a box that is at least `margin` from the walls and from `surface`."""

    box: np.ndarray
    margin: float = 0.0
    surface: np.ndarray | None = None

    @classmethod
    def of(cls, tess: xr.Dataset) -> "Window":
        if not is_piece(tess):
            return cls(tess["box"].values)
        margin, surface = _MARGIN * float(np.cbrt(tess["volume"].values.mean())), None
        if "background_fraction" in tess:
            exposed = tess["on_border"].values & (tess["background_fraction"].values > _EXPOSED)
            surface = tess["position"].values[exposed] if exposed.any() else None
        window = cls(tess["box"].values + np.array([margin, -margin]), margin, surface)
        if tess["on_border"].all() or not window.holds(tess["position"].values).any():
            raise ValueError(
                f"No generator of tess lies {margin:.3g} or more inside the specimen, where the "
                "cut cells have no say. Use a larger measurement. If the walls are real, and the "
                "generators inside them, pass tess.drop_vars('on_border')."
            )
        return window

    def holds(self, points: np.ndarray) -> np.ndarray:
        from scipy.spatial import KDTree

        if not self.margin:
            return np.ones(len(points), bool)
        inside = np.asarray(((points >= self.box[:, 0]) & (points <= self.box[:, 1])).all(axis=1))
        if self.surface is not None:
            inside &= KDTree(self.surface).query(points)[0] > self.margin
        return inside


class Shrunk:
    """The same cells from generators inside the walls, and a model whose chain can start there.

    A hard core cannot bind the cut cells. It becomes a last potential that counts the offenders.
    """

    def __init__(self, tess: xr.Dataset, model: Model) -> None:
        for term in terms_of(model):
            if term.kind != SUM or "radius" in term.reads:
                raise ValueError(
                    f"{term.name} cannot be estimated from cells with on_border, since it reads "
                    "the radii or all cells at once. Use potentials of a cell's shape and size."
                )
        box, points = tess["box"].values, tess["position"].values
        self._centre, half = box.mean(axis=1), np.ptp(box, axis=1) / 2
        self._factor = 0.999 / max((np.abs(points - self._centre) / half).max(), 1.0)
        self._level = max(((points - self._centre) ** 2).sum(axis=1).max(), half @ half)
        points, radii = self.generators(points, tess["radius"].values)
        kept = [p for p in model.potentials if not isinstance(p, HardCore)]
        self.counts_offenders = len(kept) < len(model.potentials)
        if self.counts_offenders:
            alpha, beta, shape = np.clip(bounds_of(model)[:3], -1e300, 1e300)
            kept.append(
                CustomPotential(partial(_offends, alpha=alpha, beta=beta, shape=shape), 1.0)
            )
        self.model = replace(model, potentials=tuple(kept), periodic=False, max_radius=radii.max())
        self.tess = tessellate(points, radii, **setting_of(self.model))

    def generators(self, points: np.ndarray, radii: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        steps, s = points - self._centre, self._factor
        weights = s * radii**2 + s * (1 - s) * (self._level - (steps**2).sum(axis=1))
        return self._centre + s * steps, np.sqrt(weights.clip(min=0))

    def places(self, points: np.ndarray) -> np.ndarray:
        """Where shrunk generators came from."""
        return self._centre + (points - self._centre) / self._factor


def _offends(cell: Any, alpha: float, beta: float, shape: float) -> float:
    fits = cell.h_min > alpha and cell.h_max < beta and cell.h_max**3 / cell.volume < shape
    return 0.0 if fits else 1.0
