"""Whether a run's chains can be trusted: acceptance, R-hat, effective sample size, and verdicts."""

import html
import json
import textwrap
import warnings
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from gltkit._checks import check_number
from gltkit.sampling.proposals import KINDS
from gltkit.sampling.results import MARKOV_METHODS, check_run

_FROZEN_RATE = 1e-3  # of births and deaths
# A warning is for plain failure. A sound chain that is merely short reaches an R-hat of 1.25.
_R_HAT_ROUGH, _R_HAT_DRIFTING, _R_HAT_UNMIXED = 1.05, 1.2, 1.4
_DRIFT_LIMIT = 3.0  # A trend's whole rise, in standard deviations about the trend
_LEAST_DRAWS = 20
_AMPLE_ESS = 100
_COLUMNS = ["mean", "sd", "mcse", "ess", "r_hat", "drift"]


class ConvergenceWarning(UserWarning):
    """A chain is frozen, still drifting, or has not mixed.

    Examples
    --------
    >>> import warnings, gltkit as glt
    >>> with warnings.catch_warnings():
    ...     warnings.simplefilter("error", glt.ConvergenceWarning)  # Fail instead of warning.
    """


@dataclass(frozen=True, repr=False, eq=False)
class Diagnosis:
    """What `diagnose` found; its docstring describes the fields."""

    acceptance: pd.DataFrame
    statistics: pd.DataFrame
    cautions: tuple[str, ...]
    verdict: str

    def __repr__(self) -> str:
        tables = [f"{title}\n{table.to_string()}" for title, table in self._tables()]
        return "\n\n".join([textwrap.fill(self.verdict, 88), *tables])

    def _repr_html_(self) -> str:
        tables = [f"<p><b>{title}</b></p>{table.to_html()}" for title, table in self._tables()]
        return f"<div><p>{html.escape(self.verdict)}</p>{''.join(tables)}</div>"

    def _tables(self) -> list[tuple[str, pd.DataFrame]]:
        shares = self.acceptance.map(lambda share: f"{share:.2%}" if share > 0 else "0")
        shares["proposed"] = self.acceptance["proposed"].map("{:,}".format)
        tables = [("Proposals of the whole run: accepted, or why rejected", shares)]
        if len(self.statistics):
            forms: dict[str, Any] = dict.fromkeys(_COLUMNS, _rounded)
            forms |= {"ess": "{:,.0f}".format, "r_hat": "{:.2f}".format, "drift": "{:+.1f}".format}
            forms |= {"mean": partial(_rounded, digits=5)}
            shown = self.statistics.apply(lambda column: column.map(forms[column.name]))
            shown = shown.where(self.statistics.notna(), "")
            tables.append(("Statistics of the draws kept", shown))
        return [(title, table.rename_axis(None)) for title, table in tables]


def _rounded(value: float, digits: int = 3) -> str:
    return f"{value:,.0f}" if abs(value) >= 10 ** (digits - 1) else f"{value:.{digits}g}"


def diagnose(run: xr.DataTree, *, discard: float = 0.5) -> Diagnosis:
    """Check a run's chains, with a ConvergenceWarning if one is frozen, drifting or has not mixed.

    Parameters
    ----------
    run : xarray.DataTree
        Annealing and the greedy method are searches, not Markov chains: they get only `acceptance`.
    discard : float
        The share of the steps to leave out as burn-in. A warm-up is always left out.

    Returns
    -------
    Diagnosis
        It prints as a report. `acceptance` is a DataFrame with, for each kind of proposal, the
        number `proposed`, the share `accepted` and the share of each reason for rejection.
        `statistics` has a row for each variable of the trace: `mean`, `sd`, the mean's standard
        error `mcse`, the bulk effective sample size `ess`, `r_hat`, and the steepest chain's
        `drift`, which is the rise of its linear trend in standard deviations about that trend.
        `cautions` holds a sentence for each fault found, and `verdict` sums up.

    Examples
    --------
    >>> import gltkit as glt
    >>> run = glt.simulate(glt.Model(activity=300, max_radius=0), steps=40_000, seed=1)
    >>> report = glt.diagnose(run)
    >>> report.acceptance.proposed.sum().item()
    40000
    >>> list(report.statistics.columns)
    ['mean', 'sd', 'mcse', 'ess', 'r_hat', 'drift']
    """
    if not 0 <= check_number("discard", discard) < 1:
        raise ValueError(f"discard is a share of the steps, from 0 to below 1, not {discard!r}.")
    if not {"proposals", "continuation"} <= set((run := check_run(run)).children):
        raise ValueError("run must be a whole result of simulate or reconstruct.")
    acceptance, nothing = _acceptance(run), pd.DataFrame(columns=_COLUMNS, dtype=float)
    if (method := run.attrs["method"]) not in MARKOV_METHODS:
        verdict = f"The method {method!r} is a search, not a Markov chain: judge it with compare."
        return Diagnosis(acceptance, nothing, (), verdict)

    steps = run.children["trace"].dataset["step"].values
    control = json.loads(run.attrs["control"])
    warmup = control["warmup"]
    kept = steps >= max(discard * steps[-1], warmup)
    trace = run["trace"].to_dataset().isel(draw=kept)
    if kept.sum() < _LEAST_DRAWS:
        statistics, warming = nothing, warmup > discard * steps[-1]
        cautions = [
            f"Too few draws to judge: {kept.sum()} are kept, and {_LEAST_DRAWS} are needed. Take "
            + (
                f"more steps: the first {warmup:,} are warmup."
                if warming
                else "more steps, or lower thin."
            )
        ]
    else:
        names = [name for name in trace.data_vars if not str(name).startswith("acceptance_")]
        rows = [_summary(trace[name].values.astype(float)) for name in names]
        statistics = pd.DataFrame(rows, names, _COLUMNS).rename_axis("statistic")
        counts = run["continuation"].to_dataset().isel(draw=kept)
        cautions = _frozen(trace, counts, control["proposals"])
        cautions = cautions or _unsettled(trace, statistics)
    if cautions:
        warnings.warn(" ".join(cautions), ConvergenceWarning, stacklevel=2)
    verdict = " ".join(cautions) or _all_clear(trace, statistics)
    return Diagnosis(acceptance, statistics, tuple(cautions), verdict)


def _acceptance(run: xr.DataTree) -> pd.DataFrame:
    counts = pd.DataFrame(run["proposals"]["count"].sum("chain").to_pandas())
    table = counts.div(counts.sum(axis=1), axis=0).rename_axis(columns=None)
    table.insert(0, "proposed", counts.sum(axis=1))
    return table


def _summary(draws: np.ndarray) -> list[float]:
    """The row of `statistics` for an array of shape (chain, draw)."""
    from arviz_stats.base import array_stats

    if np.ptp(draws) <= 1e-9 * np.abs(draws).max():  # Constant, but for rounding
        return [draws.mean(), 0.0, *[np.nan] * 4]
    # R-hat compares chains, so a lone chain stands in with its two halves.
    parts = draws if len(draws) > 1 else draws[0, draws.size % 2 :].reshape(2, -1)
    with np.errstate(divide="ignore", invalid="ignore"):
        mixing = array_stats.mcse(draws), array_stats.ess(draws), array_stats.rhat(parts)
    drift = max(_drifts(draws), key=abs)
    return [draws.mean(), draws.std(ddof=1), *map(float, mixing), drift]


def _drifts(draws: np.ndarray) -> np.ndarray:
    time = np.linspace(-0.5, 0.5, draws.shape[1])
    centred = draws - draws.mean(axis=1, keepdims=True)
    rises = centred @ time / (time @ time)
    scatter = (centred - rises[:, None] * time).std(axis=1)
    return rises / np.maximum(scatter, 1e-9 * np.abs(draws).max())


def _frozen(trace: xr.Dataset, counts: xr.Dataset, proposals: str) -> list[str]:
    """Births and deaths all but never succeed, and have not renewed the cells even once."""
    kinds = [KINDS.index("birth"), KINDS.index("death")]
    tried, accepted = (
        (counts[name].values[:, -1] - counts[name].values[:, 0])[:, kinds].sum(axis=1)
        for name in ("tried", "accepted")
    )
    n_cells = trace["n_cells"].values[:, -1]
    frozen = np.flatnonzero((accepted < _FROZEN_RATE * tried) & (accepted < n_cells))
    if not len(frozen):
        return []
    first, others = frozen[0], len(frozen) - 1
    return [
        f"Chain {trace['chain'].values[first]} is frozen at {n_cells[first]:,} cells: it accepted "
        f"{accepted[first]:,.0f} of its last {tried[first]:,.0f} births and deaths"
        + f", and {others} more of the {len(n_cells)} chains froze too" * bool(others)
        + ". Its state reflects its start more than the model. Try "
        + 'simulate with proposals="gradual", ' * (proposals != "gradual")
        + "another start, a smaller max_radius or weaker potentials."
    ]


def _unsettled(trace: xr.Dataset, statistics: pd.DataFrame) -> list[str]:
    unmixed = statistics[statistics["r_hat"] > _R_HAT_UNMIXED]
    drifting = statistics[
        (statistics["r_hat"] > _R_HAT_DRIFTING) & (statistics["drift"].abs() > _DRIFT_LIMIT)
    ]
    if len(drifting):
        name = drifting.index[0]
        draws, steps = trace[name].values, trace["step"].values
        chain = np.abs(_drifts(draws)).argmax()
        ends = np.array_split(draws[chain], 10)
        return [
            f"Chain {trace['chain'].values[chain]} is still drifting: {name} went from about "
            f"{_rounded(ends[0].mean(), 4)} to {_rounded(ends[-1].mean(), 4)} between "
            f"steps {steps[0]:,} and {steps[-1]:,}. Its averages do not describe the model yet: "
            "go on with glt.resume(run, steps)."
        ]
    if len(unmixed):
        name = unmixed["r_hat"].idxmax()
        who = "The chains" if trace.sizes["chain"] > 1 else "The parts of the chain"
        return [
            f"{who} disagree about {name}: R-hat is {unmixed['r_hat'][name]:.2f}, where 1 means "
            "agreement. The run is too short to have mixed: go on with glt.resume(run, steps)."
        ]
    return []


def _all_clear(trace: xr.Dataset, statistics: pd.DataFrame) -> str:
    steps, least = trace["step"].values, statistics["ess"].min()
    verdict = f"No sign of freezing or drift between steps {steps[0]:,} and {steps[-1]:,}."
    if least < _AMPLE_ESS or statistics["r_hat"].max() > _R_HAT_ROUGH:
        verdict += (
            f" Means and errors are still rough, with an effective sample size of {least:.0f} and "
            f"an R-hat of {statistics['r_hat'].max():.2f}: run longer before quoting them."
        )
    if trace.sizes["chain"] == 1:
        verdict += " Several chains would make a stronger check."
    return verdict
