"""Tables 3 and 4 from the start of the authors' code, until the paper's rule or a far limit."""

from typing import Any

import numpy as np
from _choices import store, uniform_start
from histogram_tables import DELTA, PATIENCE, settings

import gltkit as glt

SEED, EARLY, MAX_STEPS = 1, 500_000, 5_000_000
# These chains never freeze: their energy swings by hundreds of times DELTA, or more.
RESTLESS, RESTLESS_STEPS = [(10, 0), (100, 0), (100, 1000)], 600_000


def row(theta_faces: int, theta_volume: int, seed: int) -> dict[str, Any]:
    model = glt.paper.rt7(theta_faces, theta_volume)  # With theta_volume = 0, this is RT6.
    limit = RESTLESS_STEPS if (theta_faces, theta_volume) in RESTLESS else MAX_STEPS
    rule = {"delta": DELTA, "patience": PATIENCE, "max_steps": limit, "progress": False}
    run = glt.reconstruct(
        model, method="birth-death-move", start=uniform_start(seed), seed=seed, **rule
    )
    trace = run["trace"].to_dataset().isel(chain=0).swap_dims(draw="step")
    window = trace.sel(step=slice(run.attrs["steps"] - PATIENCE + 1, None))
    early = trace.sel(step=EARLY, method="nearest")
    names = ("n_cells", "n_faces_discrepancy", "volume_discrepancy")
    return {
        "theta_faces": theta_faces,
        "theta_volume": theta_volume,
        "seed": seed,
        "steps": run.attrs["steps"],
        "stop_reason": run.attrs["stop_reason"],
        "window_energy_range": np.ptp(window.energy.values),
        "window_n_faces_range": np.ptp(window.n_faces_discrepancy.values),
        **{name: trace[name][-1].item() for name in names},
        **{f"early_{name}": early[name].item() for name in names},
    }


def remake() -> None:
    store((row(*setting, SEED) for setting in settings()), __file__)
