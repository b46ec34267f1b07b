"""A synthetic scan, for a reader who has no 3D image at hand."""

import numpy as np
import xarray as xr

from gltkit.writing.voxels import voxelize

_VOXELS, _MARGIN = 64, 4  # Along each side, and cut from each end
_AMPLITUDE, _WAVELENGTH = 1.5, 6 * np.pi  # Of the bends, in voxels


def bent_scan(tess: xr.Dataset) -> tuple[np.ndarray, float]:
    """A label image (z, y, x) of the middle of a cube, with wavy boundaries, and its voxel size."""
    voxels = voxelize(tess, _VOXELS, connected=True)
    places = np.indices((_VOXELS - 2 * _MARGIN,) * 3)
    bends = _AMPLITUDE * np.sin(2 * np.pi * np.roll(places, 1, axis=0) / _WAVELENGTH)
    z, y, x = np.rint(places + bends).astype(int) + _MARGIN
    return voxels.values[z, y, x] + 1, voxels.attrs["voxel_size_x"]  # Label 0 is the background.
