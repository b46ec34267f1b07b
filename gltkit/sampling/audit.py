"""At the end of a run, compare what its chains kept up to date with a fresh computation."""

import warnings
from collections.abc import Iterator, Sequence

import numpy as np
import xarray as xr

from gltkit.geometry.box import volume_of
from gltkit.geometry.characteristics import CHARACTERISTICS
from gltkit.model.energy import broken_bound, statistic_of
from gltkit.model.terms import MEAN, VARIANCE, Term
from gltkit.sampling.chain import Chain
from gltkit.sampling.step import STATISTICS

_AGREEMENT = 1e-4  # Far above rounding, and enough for one borderline face among many


def audit(chains: Sequence[Chain], run: xr.DataTree) -> None:
    """Warn of any disagreement, and note it in the run, which the user still gets."""
    for index, chain in enumerate(chains):
        if fault := next(_faults(chain), ""):
            run.attrs["audit"] = message = (
                f"Do not trust this run: at the end of chain {index}, {fault}. Rounding explains "
                "that only if the start was within a billionth of a lattice, or has values on the "
                "edges of bins. Otherwise it is a fault of gltkit: please report it."
            )
            warnings.warn(message, RuntimeWarning, stacklevel=4)
            return


def _faults(chain: Chain) -> Iterator[str]:
    if not chain.n_cells:
        return
    tess = chain.tessellation()
    if tess.sizes["cell"] != chain.n_cells:
        yield f"only {tess.sizes['cell']} of its {chain.n_cells} generators have a cell"
    if fault := broken_bound(chain.bounds, tess):
        yield fault
    # A running sum keeps the rounding error of the largest value that it has had.
    largest = np.abs(np.concatenate([*chain.rows, chain.row()])[:, STATISTICS:]).max(axis=0)
    for term, running, peak in zip(chain.terms, chain.row()[0, STATISTICS:], largest, strict=True):
        fresh = statistic_of(term, tess)
        slack = _AGREEMENT * (abs(fresh) + _unit_of(term, chain)) + 1e-9 * peak
        if not abs(running - fresh) <= slack:
            yield f"{term.name} is {running:.8g} in its trace, but {fresh:.8g} when computed afresh"


def _unit_of(term: Term, chain: Chain) -> float:
    """A size to measure the error against, where the statistic itself happens to vanish."""
    if term.function:
        return 0.0
    if term.kind not in (MEAN, VARIANCE):
        return 1.0 if term.histogram is not None else 0.01 * chain.n_cells
    power = CHARACTERISTICS[term.characteristic].power * (2 if term.kind == VARIANCE else 1)
    return 0.01 * (volume_of(np.array(chain.model.box)) / chain.n_cells) ** (power / 3)
