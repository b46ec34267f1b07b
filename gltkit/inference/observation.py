"""How a sample was observed, so that a model's tessellations can be observed in the same way.

Nothing is corrected for. A border, a voxel size or a rule of selection distorts the replicates as
it does the sample, and so cannot pass for a fault of the model.
"""

import warnings
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np
import xarray as xr

from gltkit._units import standard_unit
from gltkit.geometry.box import sides_of, volume_of, wrap
from gltkit.geometry.selection import pair_rows
from gltkit.inference.window import Window, crosses_border
from gltkit.model.model import Model, with_faces_of
from gltkit.reading.labels import read_labels
from gltkit.writing.voxels import voxel_rows

_FILLED = 0.02  # By this share the volumes of a measurement may miss that of its box.
_FEWEST = 5


class Observation:
    """Call it on a tessellation of `model` for the cells that compare with `sample`."""

    def __init__(self, data: xr.Dataset, model: Model, select: Callable | None) -> None:
        if "volume" not in data or not data.sizes.get("cell"):
            hint = " A 2D section cannot be tested." * ("area" in data)
            raise ValueError(f"tess must hold cells or grains with a volume.{hint}")
        if select is not None and not callable(select):
            raise ValueError("select must be a function, such as lambda cells: cells.volume > 5.")
        self._box, self._select = np.array(model.box), select
        self._measured = "position" not in data
        voxel = data["voxel_side"].values if "voxel_side" in data else np.zeros(3)
        self._voxel = voxel if voxel.all() else None
        periodic = True if data.attrs.get("border") == "periodic" else data.attrs.get("periodic")
        periodic = False if periodic is None and self._voxel is not None else periodic
        self._cut = "on_border" in data and not periodic
        _check_lengths(data, model)
        if not self._cut and periodic is not None and bool(periodic) != model.periodic:
            kind = "is periodic" if periodic else "lies between walls"
            raise ValueError(
                f"tess {kind}, unlike the model: use Model(periodic={not model.periodic})."
            )
        # The specimen went on beyond the border, so the model's cells must not feel walls there.
        self.model = replace(model, periodic=True) if self._cut else model
        self.wraps = self.model.periodic and not self._cut
        self.is_part = not self._is_complete(data)
        fitted = self._cut and not self._measured and not self.is_part
        self._window = Window.of(data) if fitted and "background_fraction" in data else None
        if fitted:  # `fit_cells` has no min_face_area.
            data = with_faces_of(model, data).assign(on_border=data["on_border"])
        elif (
            not self._measured
            and (own := data.attrs.get("min_face_area", 0.0)) != model.min_face_area
        ):
            raise ValueError(
                f"tess counts the faces above min_face_area = {own:g}, and the model those above "
                f"{model.min_face_area:g}. Give tessellate and Model the same."
            )
        self.sample = self._kept(data)
        if (n_cells := self.sample.sizes["cell"]) < _FEWEST:
            raise ValueError(
                f"Only {n_cells} of the {data.sizes['cell']} cells of tess are whole and selected, "
                f"and a test needs {_FEWEST}."
            )
        if self.is_part:
            share = data["volume"].values.sum() / volume_of(self._box)
            warnings.warn(
                f"The cells of tess fill {share:.0%} of the model's box, and how they were chosen "
                "is not known. They are compared with as many cells of each simulation, without "
                "pairs. That is fair only if size and shape played no part in the choice. "
                "Otherwise pass all cells, and the rule as select=.",
                stacklevel=3,
            )

    def __call__(self, tess: xr.Dataset) -> xr.Dataset:
        if not tess.sizes["cell"]:
            return tess
        if self._voxel is not None:
            tess = self._as_image(tess)
        elif self._cut:
            tess = tess.assign(on_border=("cell", crosses_border(tess)))
        elif self._measured and not self.wraps:  # A measurement counts neighbours, not walls.
            counts = np.bincount(pair_rows(tess).ravel(), minlength=tess.sizes["cell"])
            tess = tess.assign(n_faces=("cell", counts))
        cells = self._kept(tess)
        return self._in_place_of_sample(cells) if self.is_part else cells

    def _is_complete(self, data: xr.Dataset) -> bool:
        """Whether the data hold all cells of the box, or all whole ones."""
        share = data["volume"].values.sum() / volume_of(self._box)
        if share > 1 + _FILLED:
            side = np.cbrt(data["volume"].values.sum())
            raise ValueError(
                f"The grains have {share:.3g} times the volume of the model's box. Give the model "
                "the region that was measured, in the grains' unit, such as "
                f"Model(box=[{side:.6g}] * 3)."
            )
        if self._cut and "grains_in_image" in data.attrs:
            n_whole = data.attrs["grains_in_image"] - data.attrs["grains_on_border"]
            solid = data.attrs["background_fraction"] < _FILLED
            return solid and int((~data["on_border"].values.astype(bool)).sum()) == n_whole
        return bool(share > 1 - (_FILLED if self._measured else 1e-5))

    def _kept(self, cells: xr.Dataset) -> xr.Dataset:
        """The whole cells that are selected, with the pairs among them."""
        if self.model.periodic and "barycenter" in cells:
            low, centres = self._box[:, 0], cells["barycenter"]
            inside = low + wrap(centres.values - low, sides_of(self._box))
            cells = cells.assign(barycenter=centres.copy(data=inside))
        kept = np.ones(cells.sizes["cell"], bool)
        if self._cut:
            kept &= ~cells["on_border"].values.astype(bool)
        if self._window is not None and self._window.surface is not None:
            kept &= replace(self._window, box=self._box).holds(cells["barycenter"].values)
        if self._select is not None:
            mask: Any = np.asarray(self._select(cells))
            if mask.dtype != bool or mask.shape != kept.shape:
                raise ValueError("select must return True or False for each cell.")
            kept &= mask
        if kept.all():
            return cells
        pairs = {"pair": kept[pair_rows(cells)].all(axis=1)} if "pair_cells" in cells else {}
        return cells.isel({"cell": kept, **pairs})

    def _as_image(self, tess: xr.Dataset) -> xr.Dataset:
        counts = tuple(np.rint(sides_of(self._box) / self._voxel).astype(int).tolist())
        grains = read_labels(
            voxel_rows(tess, counts, False)[0],
            voxel_size=self._voxel,
            background=None,
            border="periodic" if self.wraps else "keep",
            check=False,
            quiet=True,
        )
        return grains.assign(barycenter=grains["barycenter"] + self._box[:, 0])

    def _in_place_of_sample(self, cells: xr.Dataset) -> xr.Dataset:
        """As many cells as the sample has: near its own, or else from one region.

        Cells that lie together vary more from sample to sample than scattered ones do.
        """
        from scipy.spatial import KDTree

        placed = "barycenter" in self.sample
        places = self.sample["barycenter"].values if placed else self._box.mean(axis=1)[None]
        distances = KDTree(places).query(cells["barycenter"].values)[0]
        return cells.isel(cell=np.argsort(distances)[: self.sample.sizes["cell"]])


def _check_lengths(data: xr.Dataset, model: Model) -> None:
    volumes, box = data["volume"].values, np.array(model.box)
    if not (np.isfinite(volumes) & (volumes > 0)).all():
        raise ValueError("Each volume of tess must be a positive number.")
    own, models = (standard_unit(str(unit)) for unit in (data.attrs.get("unit", ""), model.unit))
    if own and models and own != models:
        raise ValueError(
            f"tess is in {own} and the model in {models}. Convert tess with rescale, or give the "
            "model its lengths in the same unit."
        )
    slack = 1e-6 * sides_of(box).max()
    if "box" in data and not np.allclose(data["box"].values, box, rtol=0, atol=slack):
        raise ValueError(
            f"tess has another box than the model: use Model(box={data['box'].values.tolist()})."
        )
    if "image_size" in data and not np.allclose(data["image_size"], sides_of(box), 0, slack):
        raise ValueError(
            "The image of tess has other sides than the model's box: use "
            f"Model(box={data['image_size'].values.tolist()})."
        )
    if "barycenter" in data and "box" not in data:
        centres, margin = data["barycenter"].values, np.cbrt(volumes.mean()) / 2
        if not ((centres > box[:, 0] - margin) & (centres < box[:, 1] + margin)).all():
            raise ValueError(
                f"The barycenters of tess reach from {centres.min(axis=0).round(6).tolist()} to "
                f"{centres.max(axis=0).round(6).tolist()}, beyond the model's box. Give Model the "
                "region that was measured, as three (low, high) pairs."
            )
