"""How the grains of a cubic polycrystal lie to a pull, for the lesson on solvers."""

import numpy as np
import xarray as xr
from scipy.spatial.transform import Rotation


def alignment(tess: xr.Dataset) -> np.ndarray:
    """J = 3 (l²m² + m²n² + n²l²) of each grain, where (l, m, n) is x in its crystal's axes.

    It is 0 if x lies along <100>, and 1 if it lies along <111>.
    """
    to_box = Rotation.from_quat(tess.orientation.values[:, [1, 2, 3, 0]])  # SciPy has w last.
    squares = to_box.inv().apply([1, 0, 0]) ** 2
    return 3 * (squares * np.roll(squares, 1, axis=1)).sum(axis=1)
