"""The gate through which every function takes a tessellation, which its owner may have edited."""

import os

import numpy as np
import xarray as xr

from gltkit.geometry.box import volume_of


def checked_cells(data: xr.Dataset, name: str = "tess") -> xr.Dataset:
    """A tessellation, a selection from one, or measured grains, fit to take statistics from."""
    if not isinstance(data, xr.Dataset):
        generators_of(data, name)
    return data


def checked_tessellation(tess: xr.Dataset, name: str = "tess") -> xr.Dataset:
    """A whole tessellation whose variables agree with its generators, in the usual layout."""
    generators_of(tess, name)
    return tess


def generators_of(tess: xr.Dataset, name: str = "tess") -> tuple[np.ndarray, ...]:
    """The positions, radii and box of a whole tessellation, passed as the argument `name`."""
    needed = {"position", "radius", "volume", "box"}
    if not isinstance(tess, xr.Dataset) or not needed <= set(tess.variables):
        hint = " Take one from a run with final_state(run)." * isinstance(tess, xr.DataTree)
        hint += " The path comes second." * isinstance(tess, str | os.PathLike)
        if isinstance(tess, xr.Dataset) and "volume" in tess and "radius" not in tess:
            hint = " Measured grains have no geometry: use final_state(reconstruct(grains))."
        raise ValueError(f"{name} must be a tessellation, as tessellate returns it.{hint}")
    box = tess["box"].values
    if not np.isclose(tess["volume"].values.sum(), volume_of(box), rtol=1e-5, atol=0):
        raise ValueError(
            f"The cells of {name} do not fill its box: pass all, not a selection. To draw only "
            "some, use plot_cells with where= or cells=."
        )
    return tess["position"].transpose("cell", "axis").values, tess["radius"].values, box
