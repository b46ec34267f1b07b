"""Algorithm 3 of the paper: reconstruction by the Metropolis-Hastings birth-death-move algorithm.

1. Construct an admissible configuration x0.
2. n <- card(x0).
3. Run Algorithm 1, taking x0 and yielding x1.
4. x0 <- x1.
5. If the energies of the last t configurations differ by no more than delta, return x0; else go
   to 2.
"""

from collections.abc import Generator

import numpy as np

from gltkit.sampling.chain import Chain
from gltkit.sampling.driver import Pace


def birth_death_move(
    chain: Chain, delta: float, t: int, stop_energy: float, max_steps: int
) -> Generator[None, None, str]:
    """Steps 2 to 5, for a chain at x0. Yields now and then, and returns why it stopped."""
    last, pace = [np.array([chain.energy])], Pace()  # the energies that may belong to the last t
    n_last = 1
    while chain.energy > stop_energy:
        if n_last >= t:  # Step 5
            last = [_last_within(delta, np.concatenate(last))]
            if (n_last := len(last[0])) >= t:
                return "settled"
        if chain.step >= max_steps:
            return "max_steps"
        if chain.n_cells > chain.control.max_cells:
            return "max_cells"
        # Steps 2 to 4, many times over, but never past the first time that step 5 could hold
        steps = min(pace.steps, t - n_last, max_steps - chain.step)
        last.append(chain.advance(steps, until_energy=stop_energy))
        n_last += len(last[-1])
        if steps == pace.steps:
            pace.update()
        yield
    return "energy"


def _last_within(delta: float, energies: np.ndarray) -> np.ndarray:
    """As many of the last energies as differ by no more than delta."""
    backwards = energies[::-1]
    spread = np.maximum.accumulate(backwards) - np.minimum.accumulate(backwards)
    return energies[len(energies) - np.searchsorted(spread, delta, side="right") :].copy()
