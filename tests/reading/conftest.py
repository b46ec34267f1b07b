import numpy as np
import pytest

import gltkit as glt


@pytest.fixture(scope="session")
def grain_image():
    """A synthetic image of 60 Voronoi cells between walls, numbered from 1, as (z, y, x)."""
    seeds = np.random.default_rng(0).random((60, 3)) * (18, 20, 24)
    voxels = np.moveaxis(np.indices((18, 20, 24)), 0, -1) + 0.5
    image = np.linalg.norm(voxels[..., None, :] - seeds, axis=-1).argmin(axis=-1) + 1
    image.flags.writeable = False
    return image


@pytest.fixture(scope="session")
def measured(grain_image):
    return glt.read_labels(grain_image, voxel_size=(0.5, 0.25, 2))
