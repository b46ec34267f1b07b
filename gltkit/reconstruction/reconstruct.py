"""The one call that turns a target into a tessellation."""

import json
import math
import warnings
from collections.abc import Callable, Generator, Mapping, Sequence
from dataclasses import replace
from typing import Any

import xarray as xr
from numpy.typing import ArrayLike

from gltkit._checks import ToleranceWarning, check_choice, check_count, check_number, check_seed
from gltkit.geometry.box import volume_of
from gltkit.geometry.profiles import is_section
from gltkit.model.model import Model
from gltkit.reconstruction.birth_death_move import birth_death_move
from gltkit.reconstruction.from_section import infer
from gltkit.reconstruction.greedy import greedy
from gltkit.reconstruction.paper_setup import first_chain, paper_model
from gltkit.reconstruction.search import Search
from gltkit.reconstruction.shortfall import explain_shortfall
from gltkit.sampling.audit import audit
from gltkit.sampling.chain import Chain, Control
from gltkit.sampling.driver import INTERRUPTED, drive, progress_bar
from gltkit.sampling.results import as_run
from gltkit.sampling.simulate import refuse_runaway
from gltkit.sampling.start import checked_start
from gltkit.targets.in_runs import attach
from gltkit.targets.target import Target, as_target, named_unit

# The arguments that only some methods take, with their defaults: the paper's, where it has one.
_OPTIONS: dict[str, dict[str, Any]] = {
    "annealing": {"tolerance": 0.01},
    "birth-death-move": {"theta": 1000.0, "delta": 0.002, "patience": 500_000, "stop_energy": None},
    "greedy": {"theta": 1.0, "patience": 50_000, "stop_energy": None},
}
_STEP_LIMIT = 3_000_000


def reconstruct(
    target: Any,
    *,
    match: str | Sequence[str] | None = None,
    n_cells: int | None = None,
    box: ArrayLike | None = None,
    unit: str = "",
    periodic: bool | None = None,
    min_face_area: float | None = None,
    method: str = "annealing",
    tolerance: float | None = None,
    theta: float | Mapping[str, float] | None = None,
    delta: float | None = None,
    patience: int | None = None,
    stop_energy: float | None = None,
    max_steps: int | None = None,
    start: xr.Dataset | None = None,
    seed: int | None = None,
    progress: bool = True,
) -> xr.DataTree:
    """Make a new tessellation whose statistics match a target.

    Parameters
    ----------
    target
        A sample: a tessellation, the result of `read_grains` or `read_labels`, a DataFrame of
        grains, or a Target. Or a dict from characteristic to a Histogram, Moments, raw values or
        a SciPy distribution; the last two are matched as distributions, without bins. The paper's
        two methods also take a Model, and use its energy. For a section, from `read_section` or
        `section`, the sizes in 3D are inferred, and n_cells is by default 1000.
    match : list of str, optional
        The characteristics to match. By default all of a dict, or a sample's volume and n_faces.
    n_cells : int, optional
    box : three side lengths, or three (low, high) pairs, optional
        Both are by default the sample's; give one and the other keeps the mean cell volume. For a
        dict the box is the unit cube, or the cube that `n_cells` cells of the target's size fill.
    unit : str
        Name of the unit of length, for a target that has none, such as a dict. Nothing is
        converted, but plots show it and `export` needs it to give DAMASK metres.
    periodic : bool, optional
        By default True. If False, the cells end at the box's walls, whose faces count in n_faces.
    min_face_area : float, optional
        Smaller faces make no neighbours, as in `tessellate`. By default the target's own, or 0.
    method : "annealing", "birth-death-move" or "greedy"
        Ours, which needs no tuning; the paper's Algorithm 3; or its Algorithm 4.
    tolerance : float
        Annealing stops once every discrepancy is at most this; by default 0.01. For a distribution
        that is the Kolmogorov distance, and for Moments the relative error of mean and SD. Short
        of it, a ToleranceWarning gives achieved against asked.
    theta : float, or a dict by characteristic
        The paper's control parameters; by default 1000 for birth-death-move.
    delta : float
    patience : int
        Birth-death-move stops once the last `patience` energies differ by at most `delta`: the
        paper's (delta, t), by default (0.002, 500,000). Greedy stops after `patience` steps
        without a change: the paper's L, by default 50,000.
    stop_energy : float, optional
        The paper's methods also stop at or below this energy.
    max_steps : int, optional
        By default 3 million for the paper's methods, and 3000 per cell for annealing.
    start : xarray.Dataset, optional
        A tessellation to go on from. By default a random one; never the sample's own generators.
    seed : int, optional
        The same seed gives the same run. Without one, a fresh one is drawn and recorded. For
        replicates, call once with each of several seeds.
    progress : bool
        Show a bar once the run has lasted a second.

    Returns
    -------
    xarray.DataTree
        A run, whose `attrs["stop_reason"]` says why it ended. See `final_state` and `compare`.

    Examples
    --------
    >>> import gltkit as glt
    >>> run = glt.reconstruct(glt.specimen(), match=["volume", "n_faces"], seed=1)
    >>> glt.final_state(run).sizes["cell"], run.attrs["stop_reason"]
    (1966, 'tolerance')
    """
    given = {"tolerance": tolerance, "theta": theta, "delta": delta, "patience": patience}
    options = _options(method, given | {"stop_energy": stop_energy})
    seed = check_seed(seed)
    max_steps = None if max_steps is None else check_count("max_steps", max_steps, least=0)
    inference = None
    if is_section(target):
        inference = infer(target, match, n_cells, box, unit, min_face_area, progress)
        target = inference.target
        model, n_cells = _space(target, periodic), target.n_cells
        if start is None and method == "annealing":
            start = inference.start(model, seed, progress)
    elif isinstance(target, Model):
        model = _own_model(target, method, unit, match, theta, box, periodic, min_face_area)
    else:
        target = as_target(target, match, n_cells, box, unit, min_face_area)
        model, n_cells = _space(target, periodic), target.n_cells

    if method == "annealing":
        chain, reason = _anneal(
            target, model, options["tolerance"], max_steps, start, seed, progress
        )
    else:
        sigma = None
        if isinstance(target, Target):
            model, sigma = paper_model(target, model, options["theta"])
        max_steps = _STEP_LIMIT if max_steps is None else max_steps
        thin = min(max(max_steps // 1000, 1), 1000)
        limits = -math.inf if stop_energy is None else options["stop_energy"], max_steps
        if method == "greedy":
            chain = first_chain(model, Control("greedy", thin=thin), n_cells, start, seed)
            rounds = greedy(chain, options["patience"], *limits)
        else:
            chain = first_chain(model, Control("paper", sigma, thin=thin), n_cells, start, seed)
            rounds = birth_death_move(chain, options["delta"], options["patience"], *limits)
        reason = _follow(rounds, lambda: chain, progress)
    run = as_run(
        [chain], seed, method=method, stop_reason=reason, options=json.dumps(options, default=float)
    )
    if isinstance(target, Target):
        attach(target, run)
    if inference:
        inference.attach(run)
    refuse_runaway([chain], run)
    audit([chain], run)
    if method == "annealing" and reason != INTERRUPTED:
        run.attrs["stop_reason"], message = explain_shortfall(run, target, options["tolerance"])
        if message:
            run.attrs["warning"] = message
            warnings.warn(message, ToleranceWarning, stacklevel=2)
    return run


def _own_model(model: Model, method: str, unit: str, *others: Any) -> Model:
    if method == "annealing" or any(other is not None for other in others):
        raise ValueError(
            "A Model brings its own potentials, thetas and box. It goes with "
            "method='birth-death-move' or 'greedy', and without match, theta, box, periodic or "
            "min_face_area."
        )
    return replace(model, unit=named_unit(model.unit, unit))


def _space(target: Target, periodic: bool | None) -> Model:
    """A model without potentials: where the cells live, and how their faces are counted."""
    volume = volume_of(target.box)
    return Model(
        activity=target.n_cells / volume,
        box=target.box,
        unit=target.unit,
        periodic=True if periodic is None else periodic,
        min_face_area=target.min_face_area,
    )


def _options(method: str, given: dict[str, Any]) -> dict[str, Any]:
    defaults = _OPTIONS[check_choice("method", method, _OPTIONS)]
    given = {name: value for name, value in given.items() if value is not None}
    for name in given.keys() - defaults.keys():
        owners = " or ".join(repr(owner) for owner in _OPTIONS if name in _OPTIONS[owner])
        raise ValueError(
            f"{name} belongs to method={owners}, not to {method!r}, whose own options are "
            f"{', '.join(defaults)}."
        )
    for name, above in [("tolerance", 0.0), ("delta", -1e-300), ("stop_energy", -math.inf)]:
        if name in given:
            given[name] = check_number(name, given[name], above=above)
    if "patience" in given:
        given["patience"] = check_count("patience", given["patience"], most=50_000_000)
    return defaults | given


def _anneal(
    target: Target,
    space: Model,
    tolerance: float,
    max_steps: int | None,
    start: xr.Dataset | None,
    seed: int,
    progress: bool,
) -> tuple[Chain, str]:
    if start is not None:
        any_radius = replace(space, max_radius=99 * volume_of(target.box) ** (1 / 3))
        start = checked_start(start, any_radius)
        if start.sizes["cell"] != target.n_cells:
            raise ValueError(f"start has {start.sizes['cell']} cells, not {target.n_cells}.")
    search = Search(target, space, tolerance, seed)
    max_steps = 3000 * max(target.n_cells, 1000) if max_steps is None else max_steps
    rounds = search.rounds(start, max_steps)
    reason = _follow(rounds, lambda: search.chain, progress)
    if search.chain is None:  # Interrupted before there was anything to return.
        raise KeyboardInterrupt
    return search.chain, reason


def _follow(
    rounds: Generator[None, None, str], current: Callable[[], Chain | None], progress: bool
) -> str:
    """Drain a method's rounds, showing its latest statistics."""
    with progress_bar(progress, "reconstructing", None) as bar:

        def after_round(_: None) -> None:
            if chain := current():
                latest = zip(chain.terms, chain.rows[-1][-1, -len(chain.terms) :], strict=False)
                shown = (f"{term.name} {value:.3g}" for term, value in latest)
                bar.set_postfix_str(", ".join(shown), refresh=False)
            bar.update(chain.step - bar.n if chain else 0)

        return drive(rounds, after_round)
