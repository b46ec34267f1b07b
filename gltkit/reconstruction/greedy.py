"""Algorithm 4 of the paper: reconstruction by the greedy algorithm.

1. Construct an admissible configuration x0 of M generators, whose cells are all nonempty.
2. Choose a generator of x0 at random, and replace it by one that is uniform among those whose cell
   would be nonempty. That is x1.
3. x0 <- x1 if E(x1) < E(x0).
4. If x0 has not changed over the last L iterations, return x0; else go to 2.

Steps 2 and 3 are one step of a chain with greedy proposals.
"""

from collections.abc import Generator

import numpy as np

from gltkit.sampling.chain import Chain
from gltkit.sampling.driver import Pace


def greedy(
    chain: Chain, patience: int, stop_energy: float, max_steps: int
) -> Generator[None, None, str]:
    """Steps 2 to 4, with `patience` for L. Yields now and then, and returns why it stopped."""
    last_change, pace = chain.step, Pace()
    while chain.energy > stop_energy:
        if chain.step - last_change >= patience:  # Step 4
            return "settled"
        if chain.step >= max_steps:
            return "max_steps"
        # Steps 2 and 3, many times over, but never past the first time that step 4 could hold
        steps = min(pace.steps, last_change + patience - chain.step, max_steps - chain.step)
        first, energy = chain.step, chain.energy
        changes = np.flatnonzero(
            np.diff(chain.advance(steps, until_energy=stop_energy), prepend=energy)
        )
        if len(changes):
            last_change = first + int(changes[-1]) + 1
        if steps == pace.steps:
            pace.update()
        yield
    return "energy"
