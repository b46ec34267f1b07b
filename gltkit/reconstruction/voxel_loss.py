"""The one loop of the image fit: a smooth count of the voxels that lie outside their cell.

A voxel at the signed distances d_j inside the planes of its cell counts as right with the chance
p = 1 / (1 + sum of exp(-d_j)), and costs (1 - p^q) / q. As q nears 0 that is the likelihood of a
softmax, which pulls from afar. At q = 1 it is a count, which gives up voxels that are out of reach.
"""

import math

import numpy as np

from gltkit._jit import entry_point

_FAR = 7.0  # A plane that is so much farther than the nearest has no say.


@entry_point
def add_losses(
    voxels: np.ndarray,
    runs: np.ndarray,
    planes: np.ndarray,
    starts: np.ndarray,
    grains: np.ndarray,
    scratch: np.ndarray,
    slopes: np.ndarray,
) -> float:
    """The loss of some voxels. Its derivative by `planes` is added to `slopes`.

    A voxel is (x, y, z, how many it stands for), and a run (grain, first voxel, one past its last).
    Grain g has the planes from starts[g] to starts[g + 1], and grains[g] is its (weight, q).
    """
    total = 0.0
    for run in range(len(runs)):
        grain = runs[run, 0]
        first, n, q = starts[grain], starts[grain + 1] - starts[grain], grains[grain, 1]
        for v in range(runs[run, 1], runs[run, 2]):
            x, y, z, least = float(voxels[v, 0]), float(voxels[v, 1]), float(voxels[v, 2]), _FAR
            for j in range(n):
                plane = planes[first + j]
                scratch[j] = (plane[0] * x + plane[1] * y) + (plane[2] * z + plane[3])
                least = min(least, scratch[j])
            if least >= _FAR:
                continue
            least = min(least, 0.0)
            odds = math.exp(least) if least < 0.0 else 1.0
            for j in range(n):
                scratch[j] = math.exp(least - scratch[j]) if scratch[j] < least + _FAR else 0.0
                odds += scratch[j]
            weight, power = grains[grain, 0] * voxels[v, 3], math.exp(q * (least - math.log(odds)))
            total += weight * (1.0 - power) / q
            for j in range(n):
                if scratch[j] > 0.0:
                    pull, slope = weight * power / odds * scratch[j], slopes[first + j]
                    slope[0] -= pull * x
                    slope[1] -= pull * y
                    slope[2] -= pull * z
                    slope[3] -= pull
    return total
