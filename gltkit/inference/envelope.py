"""The global rank envelope test (Myllymäki, Mrkvička, Grabarnik, Seijo and Hahn 2017).

The sample and s simulations each give one long curve. At each point the s + 1 values are ranked
from the nearer end. Of two curves, the more extreme is the one with more ranks of 1; if that ties,
with more ranks of 2; and so on. This is the order of extreme rank length. If the sample comes from
the model, it is as likely to take any place in that order, and its place is the p-value.
"""

import math
import warnings
from collections.abc import Callable, Iterable, Iterator, Sequence

import numpy as np
import xarray as xr

from gltkit._checks import check_count, check_number, check_seed
from gltkit._version import __version__
from gltkit.geometry.box import sides_of
from gltkit.geometry.characteristics import CHARACTERISTICS, check_characteristic
from gltkit.geometry.gate import checked_cells
from gltkit.geometry.tessellation import tessellation_or_empty
from gltkit.inference.curves import PAIR_CORRELATION, arguments_of, curve_of
from gltkit.inference.diagnostics import ConvergenceWarning
from gltkit.inference.observation import Observation
from gltkit.inference.replicates import CHAINS, Replicates
from gltkit.model.model import Model, check_model, model_to_json, setting_of
from gltkit.sampling.driver import drive, progress_bar

_USUAL = ("volume", "n_faces", "sphericity", "nvr", "face_area", PAIR_CORRELATION)
_MOST_SIMULATIONS = 9999


def envelope_test(
    tess: xr.Dataset,
    model: Model,
    *,
    simulations: int = 99,
    characteristics: str | Sequence[str] | None = None,
    select: Callable[[xr.Dataset], object] | None = None,
    level: float = 0.95,
    thin: int | None = None,
    seed: int | None = None,
    threads: int | None = None,
    progress: bool = True,
) -> xr.Dataset:
    """Test whether a sample could come from a model, by a global rank envelope test.

    A small `p_value` says that it could not, and `plot_envelope` shows why. If the model was
    fitted to the same sample, the test is conservative: its p-value tends to be too large.

    Parameters
    ----------
    tess : xarray.Dataset
        A tessellation, or measured grains. Those marked `on_border` are left out, and so are the
        cells of each simulation that the sides of the box cut. For grains from a label image, each
        simulation is measured on the same voxels.
    model : Model
        Its box is that of `tess`, or the region that was measured.
    simulations : int
        At most 9999. The least p-value is 1 / (simulations + 1).
    characteristics : list of str, optional
        Characteristics of cells and pairs, and "pair_correlation" for that of the barycenters.
        By default those that `tess` has of volume, n_faces, sphericity, nvr, face_area and
        pair_correlation. Choose them before you look at a result.
    select : function, optional
        Takes cells and says which count, as `lambda cells: cells.volume > 5` does for a limit of
        detection. It is applied to `tess` and to each simulation.
    level : float
        The chance that a sample of the model stays inside all bands. The sample is marked as
        outside them if, and only if, the p-value is at most 1 - level.
    thin : int, optional
        Steps of a chain between two simulations. By default as many as make them independent, up
        to 200 per cell. If they are not, a ConvergenceWarning says so.
    seed : int, optional
        The same seed gives the same result. Without one, a fresh one is drawn and recorded.
    threads : int, optional
        Chains that run at once, of four. The result does not depend on it.
    progress : bool
        Show a bar once the test has lasted a second. Ctrl-C returns the test on the simulations
        made so far, if they are enough for the level.

    Returns
    -------
    xarray.Dataset
        `p_value`, for all curves together. On (`curve`, `point`): the `argument`, the sample's
        value `observed`, the simulations' mean `expected`, the band from `low` to `high`, and
        where the sample is `outside` it. `simulated` holds the curves of each `simulation`.
        `n_cells` and `simulated_n_cells` count the cells that were compared. The attribute
        `caution` is empty, or repeats the warning. See docs/estimation.md.

    Examples
    --------
    >>> import gltkit as glt
    >>> regular = glt.Model([glt.HardCore(alpha=0.1)], activity=200, max_radius=0)
    >>> tess = glt.final_state(glt.simulate(regular, steps=3000, seed=1))
    >>> poisson = glt.Model(activity=tess.sizes["cell"], max_radius=0)
    >>> float(glt.envelope_test(tess, poisson, simulations=19, seed=1).p_value)
    0.05
    """
    simulations = check_count("simulations", simulations, most=_MOST_SIMULATIONS)
    if not 0.5 <= check_number("level", level) < 1:
        raise ValueError(
            f"level must be at least 0.5 and under 1, not {level!r}. For a test at 5%, it is 0.95."
        )
    if simulations < (needed := math.ceil(1 / (1 - level) - 1 - 1e-9)):
        raise ValueError(f"simulations must be at least {needed} for a band of level {level:g}.")
    thin = None if thin is None else check_count("thin", thin, most=2**40)
    threads = None if threads is None else check_count("threads", threads)
    seed = check_seed(seed)
    observe = Observation(checked_cells(tess), check_model(model), select)
    curves = Curves(observe, names_of(observe, characteristics))

    replicates = Replicates(observe.model, CHAINS + simulations, seed, thin, threads)
    with progress_bar(progress, "simulating", None) as bar:

        def show(step: int) -> None:
            bar.total = replicates.last_step
            bar.update(step - bar.n)

        drive(replicates.rounds(), show)
    if len(replicates.states) >= CHAINS + needed:
        with progress_bar(progress, "measuring", simulations, unit="simulations") as bar:
            drive(curves.measure(replicates.states), lambda _: bar.update())
    if len(curves.simulated) < max(needed, 1):
        raise KeyboardInterrupt
    simulated = np.array(curves.simulated)
    if caution := replicates.fault or _memory_of(simulated, curves.names):
        caution = (
            f"The simulations, {replicates.thin:,} steps apart, are not known to be independent "
            f"states of the model: {caution}. Do not trust the p-value. Try a larger thin."
        )
        warnings.warn(caution, ConvergenceWarning, stacklevel=2)
    test = _as_test(curves, simulated, level)
    return test.assign_attrs(
        gltkit_version=__version__,
        model=model_to_json(model),
        unit=str(observe.sample.attrs.get("unit") or model.unit),
        level=float(level),
        seed=seed,
        thin=replicates.thin,
        r_hat=replicates.r_hat,
        autocorrelation_time=replicates.autocorrelation_time,
        caution=caution,
    )


class Curves:
    """The curves of a sample and of its replicates, each of shape (curve, point)."""

    def __init__(self, observe: Observation, names: list[str]) -> None:
        self.observe, self.names = observe, names
        self._sides = sides_of(np.array(observe.model.box))
        self.arguments: list[np.ndarray] = []
        self.simulated: list[np.ndarray] = []
        self.counts: list[int] = []

    def measure(self, states: Sequence[tuple[np.ndarray, np.ndarray]]) -> Iterator[None]:
        """Each chain's first state only sets the arguments, which then favour no curve."""
        setting = setting_of(self.observe.model)
        seen = (self.observe(tessellation_or_empty(*s, **setting, threads=1)) for s in states)
        pilots = [next(seen) for _ in range(CHAINS)]
        self.arguments = [arguments_of(name, pilots, self._sides) for name in self.names]
        for cells in seen:
            self.simulated.append(self.of(cells))
            self.counts.append(cells.sizes["cell"])
            yield

    def of(self, cells: xr.Dataset) -> np.ndarray:
        period = self._sides if self.observe.wraps else None
        places = zip(self.names, self.arguments, strict=True)
        return np.array([curve_of(name, cells, at, period) for name, at in places])


def _ranks(curves: np.ndarray) -> np.ndarray:
    """Along axis 0, from the nearer end. Equal values share their mean rank."""
    from scipy.stats import rankdata

    ranks = rankdata(curves, axis=0)
    return np.minimum(ranks, len(curves) + 1 - ranks)


def rank_p_values(curves: np.ndarray) -> np.ndarray:
    """For each of the curves along axis 0, the share of all that are at least as extreme."""
    ordered = np.sort(_ranks(curves).reshape(len(curves), -1), axis=1)
    _, places, counts = np.unique(ordered, axis=0, return_inverse=True, return_counts=True)
    return np.cumsum(counts)[places.ravel()] / len(curves)


def band_of(curves: np.ndarray, level: float) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The low and high edge of the curves that pass the test, and where the first leaves them."""
    passes = rank_p_values(curves) > 1 - level + 1e-9
    low, high = curves[passes].min(axis=0), curves[passes].max(axis=0)
    outside = (curves[0] < low) | (curves[0] > high)
    if not passes[0] and not outside.any():  # It ties with an edge where it is most extreme.
        outside = (ranks := _ranks(curves)[0]) == ranks.min()
    return low, high, outside


def _as_test(curves: Curves, simulated: np.ndarray, level: float) -> xr.Dataset:
    observed = curves.of(curves.observe.sample)
    both = np.concatenate([observed[None], simulated])
    (low, high, outside), along = band_of(both, level), ("curve", "point")
    variables = {
        "p_value": ((), rank_p_values(both)[0]),
        "observed": (along, observed),
        "expected": (along, simulated.mean(axis=0)),
        "low": (along, low),
        "high": (along, high),
        "outside": (along, outside),
        "simulated": (("simulation", *along), simulated),
        "n_cells": ((), curves.observe.sample.sizes["cell"]),
        "simulated_n_cells": ("simulation", np.array(curves.counts)),
    }
    return xr.Dataset(variables, {"curve": curves.names, "argument": (along, curves.arguments)})


def names_of(observe: Observation, given: str | Sequence[str] | None) -> list[str]:
    """The curves that were asked for, or else the usual ones that the sample has."""
    sample = observe.sample
    known = [name for name, about in CHARACTERISTICS.items() if about.of == "cell"]
    known += [] if observe.is_part else ["nvr", "volume_difference", "face_area"]
    held = [
        name
        for name in known
        if name in sample and sample[name].dims == (CHARACTERISTICS[name].of,) and sample[name].size
    ]
    held += [PAIR_CORRELATION] * ("barycenter" in sample and not observe.is_part)
    if given is None:
        names = [name for name in _USUAL if name in held]
    else:
        names = [given] if isinstance(given, str) or not isinstance(given, Iterable) else [*given]
    for name in names:
        if not (isinstance(name, str) and name in held):
            name = name if name == PAIR_CORRELATION else check_characteristic(name)
            raise ValueError(f"{name} cannot be tested on tess; choose from {', '.join(held)}.")
        if not np.isfinite(sample[name if name in sample else "barycenter"].values).all():
            raise ValueError(f"tess has a missing or infinite value behind its {name}.")
    if not names:
        raise ValueError(f"characteristics is empty; choose from {', '.join(held)}.")
    return list(dict.fromkeys(map(str, names)))


def _memory_of(simulated: np.ndarray, names: list[str]) -> str:
    """Words for a curve that resembles the one before it from the same chain; or nothing."""
    centred = simulated - simulated.mean(axis=0)
    products = (centred[CHAINS:] * centred[:-CHAINS]).sum(axis=(0, 2))
    correlations = products / np.maximum((centred**2).sum(axis=(0, 2)), 1e-20)
    if (largest := correlations.max()) < 4 / math.sqrt(len(simulated)):  # Four standard errors
        return ""
    return f"the curves of {names[correlations.argmax()]} have a correlation of {largest:.2f}"
