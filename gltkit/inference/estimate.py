"""The one call that fits a model to a tessellation, with parametric bootstrap intervals."""

import math
import warnings
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace

import numpy as np
import pandas as pd
import xarray as xr

from gltkit._checks import check_choice, check_count, check_number, check_seed
from gltkit.geometry.box import tolerance_of
from gltkit.geometry.gate import checked_tessellation
from gltkit.inference.intervals import LEAST_REPLICATES, intervals
from gltkit.inference.parameters import (
    BOUNDS,
    bounded_values,
    estimate_hard_core,
    parameters_of,
    with_values,
)
from gltkit.inference.pseudolikelihood import NoEstimateError, Solution, solve
from gltkit.inference.window import Window, crosses_border, is_piece, whole_cells
from gltkit.model.energy import broken_bound
from gltkit.model.model import Model, bounds_of, check_model, theta_names, with_faces_of
from gltkit.sampling.driver import drive, lockstep, progress_bar
from gltkit.sampling.simulate import start_chains
from gltkit.sampling.start import objection

_FEW_REMOVABLE, _MOST_UNMOVED = 50, 0.2
_WARMUP = 3  # in gaps between bootstrap samples


class EstimateWarning(UserWarning):
    """An estimate or its interval exists, but should not be trusted.

    Examples
    --------
    >>> import warnings, gltkit as glt
    >>> with warnings.catch_warnings():
    ...     warnings.simplefilter("error", glt.EstimateWarning)  # Fail instead of warning.
    """


@dataclass(frozen=True, eq=False, repr=False)
class Estimate:
    """What `estimate` found.

    Attributes
    ----------
    model : Model
        The fitted model, ready for `simulate`.
    table : pandas.DataFrame
        A row per estimated parameter: `estimate` and, after a bootstrap, `sd`, `low` and `high`.
    replicates : pandas.DataFrame
        The estimates from each bootstrap sample; NaN where there was none.
    n_removable : int
        Generators whose death the model allows. Only they inform the activity and the thetas.
    n_points, effective_points
        Trial births in the integral, and how many of equal weight they are worth.
    cautions : tuple of str
        Reasons for distrust; each was also raised as an EstimateWarning.
    seed : int
    """

    model: Model
    table: pd.DataFrame
    replicates: pd.DataFrame
    n_removable: int
    n_points: int
    effective_points: float
    cautions: tuple[str, ...]
    seed: int

    def __repr__(self) -> str:
        head = f"Estimate from {self.n_removable} removable generators"
        body = self.table.to_string(float_format="{:.5g}".format, index_names=False)
        return "\n".join([head, body, *(f"Caution: {text}" for text in self.cautions)])


def estimate(
    tess: xr.Dataset,
    model: Model,
    *,
    fixed: str | Sequence[str] = (),
    bootstrap: int = 0,
    level: float = 0.95,
    thin: int | None = None,
    n_points: int | None = None,
    seed: int | None = None,
    progress: bool = True,
) -> Estimate:
    """Fit a model: hard-core bounds by extremes, activity and thetas by maximum pseudolikelihood.

    Parameters
    ----------
    tess : xarray.Dataset
        A tessellation of the model's box, periodic or between walls as the model is. If it has
        `on_border`, as from `fit_cells`, it is a piece of a larger specimen: only its inside
        counts, and the model may be of either kind.
    model : Model
        Says which potentials and bounds there are. Its activity, thetas and bounds count only if
        they are `fixed`; `max_radius`, caps and targets are always kept.
    fixed : list of str
        Parameters to keep: "activity", "alpha", "beta", "shape", or "theta_" and the name of a
        potential's first statistic, such as "theta_nvr_sum". A model's only theta is also "theta".
    bootstrap : int
        Samples to simulate from the fitted model and fit again, for intervals: 0, or 19 and more.
    level : float
        The coverage that the intervals aim at.
    thin : int, optional
        Steps of the chain between two such samples; by default 100 per cell.
    n_points : int, optional
        Trial births for the integral; by default as many as it needs, up to 128 per cell.
    seed : int, optional
        The same seed gives the same result. Without one, a fresh one is drawn and recorded.
    progress : bool
        Show a bar once the bootstrap has lasted a second.

    Returns
    -------
    Estimate
        With `table`, the fitted `model` and `cautions`. See docs/estimation.md.

    Raises
    ------
    NoEstimateError
        If the pseudolikelihood has no maximum; the message says why.

    Examples
    --------
    >>> import gltkit as glt
    >>> truth = glt.Model([glt.NeighborVolumeRatio(0.1, cap=10)], activity=1000, max_radius=0.1)
    >>> tess = glt.final_state(glt.simulate(truth, steps=30_000, seed=1))
    >>> fit = glt.estimate(tess, truth, seed=1)
    >>> fit.table.index.tolist(), 0 < fit.model.potentials[0].theta < 0.2
    (['activity', 'theta_nvr_sum'], True)
    """
    _check_sample(tess := checked_tessellation(tess), model)
    window, known = Window.of(tess), _rows_of(model)
    marks = {"on_border": tess["on_border"]} if is_piece(tess) else {}
    tess = with_faces_of(model, tess).assign(marks)
    thetas = list(theta_names(model).values())
    names = [fixed] if isinstance(fixed, str) else fixed
    names = [thetas[0] if name == "theta" and len(thetas) == 1 else name for name in names]
    held = {check_choice("fixed", name, known) for name in names}
    if held == set(known):
        raise ValueError("fixed names every parameter, so there is nothing to estimate.")
    if bootstrap := check_count("bootstrap", bootstrap, least=0):
        check_count("bootstrap", bootstrap, least=LEAST_REPLICATES)
    if check_number("level", level, above=0) >= 1:
        raise ValueError(f"level must lie between 0 and 1, such as 0.95, not at {level!r}.")
    thin = 100 * max(tess.sizes["cell"], 100) if thin is None else check_count("thin", thin)
    n_points = None if n_points is None else check_count("n_points", n_points, most=10**7)
    seed = check_seed(seed)
    rng = np.random.default_rng(seed)

    values, solution = _fit(tess, model, held, n_points, rng, window)
    fitted = with_values(model, values)
    cautions = _cautions(tess, model, solution, set(known) - held - set(values))
    table = pd.DataFrame({"estimate": values}, dtype=float).rename_axis("parameter")
    # The cells of a piece did not feel its walls.
    source = replace(fitted, periodic=True) if is_piece(tess) else fitted
    resampling = _Bootstrap(source, set(known) - set(values), n_points, rng, window)
    if bootstrap:
        with progress_bar(progress, "bootstrapping", bootstrap * thin) as bar:
            drive(resampling.rounds(tess, bootstrap, thin), lambda at: bar.update(at - bar.n))
    replicates = pd.DataFrame(resampling.rows, columns=table.index, dtype=float)
    if bootstrap:
        table = table.join(intervals(table["estimate"], replicates, resampling.cells, level))
        cautions += resampling.cautions(bootstrap, level)
    for text in cautions:
        warnings.warn(text, EstimateWarning, stacklevel=2)
    counts = solution.n_removable, solution.n_points, solution.effective_points
    return Estimate(fitted, table, replicates, *counts, tuple(cautions), seed)


@dataclass
class _Bootstrap:
    """One chain of the fitted model, which starts at the sample and is fitted at intervals."""

    model: Model
    held: set[str]
    n_points: int | None
    rng: np.random.Generator
    window: Window
    rows: list[dict[str, float]] = field(default_factory=list)
    unmoved: list[float] = field(default_factory=list)  # shares of generators, between samples
    cells: list[dict[str, np.ndarray]] = field(default_factory=list)  # their bounded values
    ran_away: bool = False

    def rounds(self, tess: xr.Dataset, n_samples: int, thin: int) -> Iterator[int]:
        start = None if is_piece(tess) else tess  # A piece is no state of the model.
        (chain,) = start_chains(self.model, start, 1, int(self.rng.integers(2**53)), thin=2**62)
        warmup = _WARMUP * thin * is_piece(tess)
        for _ in lockstep([chain], warmup, 1):
            yield 0
        for end in range(warmup + thin, warmup + thin * n_samples + 1, thin):
            before = chain.generators()[0][:, 0]
            yield from (step - warmup for step in lockstep([chain], end, 1))
            if chain.n_cells > chain.control.max_cells:
                self.ran_away = True
                return
            values: dict[str, float] = {}
            if chain.n_cells:
                self.unmoved.append(float(np.isin(chain.generators()[0][:, 0], before).mean()))
                sample = chain.tessellation()
                whole = sample.isel(cell=~crosses_border(sample)) if is_piece(tess) else sample
                self.cells.append(bounded_values(whole))
                with suppress(NoEstimateError):
                    values = _fit(
                        sample, self.model, self.held, self.n_points, self.rng, self.window
                    )[0]
                if values and whole.sizes["cell"]:  # A piece's bounds come from whole cells alone.
                    core = estimate_hard_core(whole)
                    values |= {name: getattr(core, name) for name in values.keys() & BOUNDS}
            self.rows.append(values)

    def cautions(self, asked: int, level: float) -> list[str]:
        found, fits = [], sum(map(bool, self.rows))
        if self.ran_away:
            found.append(
                f"The fitted model's cell count ran away after {len(self.rows)} of {asked} "
                "bootstrap samples, so it does not describe the sample. Add HardCore(alpha=...)."
            )
        if fits < len(self.rows):
            found.append(
                f"{len(self.rows) - fits} of {len(self.rows)} bootstrap samples have no estimate. "
                "The intervals leave them out, and so are too narrow."
            )
        if self.unmoved and (share := np.mean(self.unmoved)) > _MOST_UNMOVED:
            found.append(
                f"{share:.0%} of the generators stayed in place from one bootstrap sample to the "
                "next, so the intervals are too narrow. Raise thin."
            )
        if fits < (needed := math.ceil(2 / (1 - level) - 1 - 1e-9)):
            found.append(
                f"Intervals of level {level:g} need {needed} bootstrap estimates, and there are "
                f"{fits}. Raise bootstrap, or lower level."
            )
        return found


def _rows_of(model: Model) -> list[str]:
    """The names of all that could be estimated."""
    return sorted({parameter.estimated_as for parameter in parameters_of(model).values()} - {""})


def _fit(
    tess: xr.Dataset,
    model: Model,
    held: set[str],
    n_points: int | None,
    rng: np.random.Generator,
    window: Window | None = None,
) -> tuple[dict[str, float], Solution]:
    loose = [name for name in BOUNDS if name in _rows_of(model) and name not in held]
    hard_core = estimate_hard_core(tess, bounds=loose)
    bounds = {name: getattr(hard_core, name) for name in loose}
    model = with_values(model, bounds)
    if (
        fault := broken_bound(bounds_of(model), whole_cells(tess))
        if is_piece(tess)
        else objection(model, tess)
    ):
        raise ValueError(f"The model forbids tess: {fault}. Loosen that, or do not fix it.")
    names = ["activity", *theta_names(model).values()]
    solution = solve(
        tess, model, np.array([name not in held for name in names]), n_points, rng, window
    )
    log_activity, *thetas = solution.coefficients.tolist()
    if abs(log_activity) > 600:
        raise NoEstimateError(f"The activity comes out as exp({log_activity:.0f}): fix a theta.")
    found = zip(names, [math.exp(log_activity), *thetas], solution.free, strict=True)
    return {name: value for name, value, free in found if free} | bounds, solution


def _check_sample(tess: xr.Dataset, model: Model) -> None:
    if check_model(model).empty_cells == "drop":
        raise ValueError("Use empty_cells='reject': with 'drop' the model has no known density.")
    radii, box = tess["radius"].values, tess["box"].values
    if (periodic := bool(tess.attrs["periodic"])) != model.periodic and not is_piece(tess):
        kind = "is periodic" if periodic else "lies between walls"
        raise ValueError(f"tess {kind}, unlike the model: use Model(periodic={periodic}).")
    points, slack = tess["position"].values, tolerance_of(box)
    if ((points < box[:, 0] - slack) | (points > box[:, 1] + slack)).any() and not is_piece(tess):
        raise ValueError(
            "tess has generators beyond the walls, and a model's lie inside the box. "
            "If it is a piece of a larger specimen, mark the cut cells with on_border."
        )
    if not np.allclose(box, model.box, rtol=0, atol=slack):
        raise ValueError(f"tess has another box than the model: use Model(box={box.tolist()}).")
    if radii.max() > model.max_radius * (1 + 1e-12):
        raise ValueError(
            f"tess has a radius of {radii.max():.6g}, above the model's max_radius = "
            f"{model.max_radius:g}. Raise max_radius to it."
        )
    if model.max_radius and len(radii) > 1 and not np.ptp(radii):
        raise ValueError(
            "All radii of tess are equal, and the model draws them at random. For Voronoi cells, "
            "tessellate without radii and use max_radius=0."
        )


def _cautions(tess: xr.Dataset, model: Model, solution: Solution, idle: set[str]) -> list[str]:
    found, n_cells, largest = [], tess.sizes["cell"], float(tess["radius"].max())
    if solution.n_removable < _FEW_REMOVABLE:
        found.append(
            f"Only {solution.n_removable} of {n_cells} generators are removable, which is too few "
            "to estimate the activity and theta well."
        )
    if solution.effective_points < solution.n_removable:
        found.append(
            f"The integral rests on {solution.effective_points:.0f} effective trial births of "
            f"{solution.n_points:,}, so the estimate is biased and depends on the seed. Raise "
            "n_points."
        )
    if n_cells >= _FEW_REMOVABLE and largest < 0.8 * model.max_radius:
        found.append(
            f"The largest radius is {largest:.4g}, far below max_radius = {model.max_radius:g}. "
            "The estimate depends on max_radius: set it to the largest radius."
        )
    found += [
        f"No birth or death changes the statistic of {name}, so it keeps its value. If that "
        f"potential only forbids, pass fixed=[{name!r}]."
        for name in sorted(idle)
    ]
    return found
