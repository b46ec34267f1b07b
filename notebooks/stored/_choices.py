"""Starts and bins that the paper or its authors' code use, for the experiments on each choice."""

from collections.abc import Iterable
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

import gltkit as glt

N_CELLS, MAX_RADIUS = 1057, 0.2  # The paper's M and R0
SQUARED_SIGMA = 0.015**2  # The authors' code gives this to its normal distribution as the SD.


def uniform_start(seed: int, count: int = N_CELLS, max_radius: float = MAX_RADIUS) -> xr.Dataset:
    """Uniform points and radii, less those without a cell.

    The defaults are the start of the greedy method in the authors' code. Their birth-death-move
    program reads its start from a file that is not published.
    """
    rng = np.random.default_rng(seed)
    tess = glt.tessellate(rng.random((count, 3)), max_radius * rng.random(count))
    return glt.tessellate(tess.position.values, tess.radius.values)


def lattice_start(seed: int, side: int) -> xr.Dataset:
    """A barely shaken cubic lattice, which is the kind of start that the authors' code writes."""
    rng = np.random.default_rng(seed)
    points = np.indices((side,) * 3).reshape(3, -1).T + 0.5 + rng.uniform(-1e-3, 1e-3, (side**3, 3))
    return glt.tessellate(points / side, np.full(side**3, 0.25 / side))


def code_of_2018(model: glt.Model, seed: int, side: int) -> dict[str, Any]:
    """The arguments of `simulate` for R0, sigma and the start of the authors' earlier code.

    That code is VigoFierry/mff-tesselations. It does not say which lattice the paper used.
    """
    changed = {"model": replace(model, max_radius=0.05), "sigma": SQUARED_SIGMA}
    return changed | {"start": lattice_start(seed, side)}


def nonempty_start(seed: int) -> xr.Dataset:
    """Step 1 of Algorithm 4: 1057 uniform points and radii, given that each has a cell.

    A model without potentials has that law for each count. Its sample here has a few cells too
    many, and removing generators empties no other cell.
    """
    tess = glt.final_state(
        glt.simulate(glt.Model(activity=3400), 60_000, seed=seed, progress=False)
    )
    kept = np.random.default_rng(seed).choice(tess.sizes["cell"], N_CELLS, replace=False)
    return glt.tessellate(tess.position.values[kept], tess.radius.values[kept])


def stand_in_with_authors_bins() -> dict[str, glt.Histogram]:
    """113 bins of volume, each 0.00005 wide, and one bin for each of 4 to 35 faces."""
    tess = glt.paper.al_cu_stand_in()
    shares = (tess.volume / tess.volume.sum()).values
    return {
        "volume": glt.Histogram.from_values(shares, 0.00005 * np.arange(114)),
        "n_faces": glt.Histogram.from_values(tess.n_faces.values, np.arange(3.5, 36)),
    }


def store(rows: Iterable[dict[str, Any]], script: str) -> None:
    """Write one row for each run, beside the script."""
    pd.DataFrame(rows).to_csv(Path(script).with_suffix(".csv"), index=False, float_format="%.4g")
