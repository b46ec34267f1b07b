"""One row of figures for each of several runs."""

from collections.abc import Mapping
from typing import Any

import pandas as pd
import xarray as xr

from gltkit.reconstruction.report import compare
from gltkit.sampling.results import final_state


def scores(runs: Mapping[Any, xr.DataTree]) -> pd.DataFrame:
    """How each run went and ended, with the discrepancy of each goal that it matched."""
    rows = []
    for run in runs.values():
        report = compare(run)
        misses = report.discrepancy[report.matched].round(3).add_suffix(" discrepancy")
        accepted = int(run["proposals"]["count"].sel(outcome="accepted").sum())
        row = {
            "steps": run.attrs["steps"],
            "stopped by": run.attrs["stop_reason"],
            "accepted (%)": round(100 * accepted / max(run.attrs["steps"], 1), 1),
            "cells": final_state(run).sizes["cell"],
        }
        rows.append(row | misses.to_dict())
    return pd.DataFrame(rows, list(runs))


def fate_of_births(runs: Mapping[Any, xr.DataTree]) -> pd.DataFrame:
    """The mean count in the second half of each run, and what became of its births, in per cent."""
    rows = []
    for run in runs.values():
        trace, births = run["trace"], run["proposals"]["count"].sel(kind="birth").sum("chain")
        share = (100 * births / births.sum()).to_series()
        late = trace["n_cells"].where(trace["step"] > run.attrs["steps"] / 2)
        rows.append(
            {
                "cells": float(late.mean()),
                "births accepted (%)": share["accepted"],
                "refused: an empty cell (%)": share["own_cell_empty"] + share["empties_another"],
                "refused: Metropolis (%)": share["energy"],
            }
        )
    return pd.DataFrame(rows, list(runs)).round().astype(int)
