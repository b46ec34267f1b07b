"""Tables 3 and 4, run until the paper's rule ends them or a far limit does."""

from typing import Any

import numpy as np
from _choices import store, uniform_start
from histogram_tables import DELTA, PATIENCE, settings

import gltkit as glt

SEED, EARLY, MAX_STEPS = 1, 500_000, 5_000_000
# These chains never freeze: their energy swings by hundreds of times DELTA, or more.
RESTLESS, RESTLESS_STEPS = [(10, 0), (100, 0), (100, 1000)], 600_000
# The default start has five times the cells and settles later, so it gets fewer, longer runs:
# the frozen settings of RT6, and RT7 as the paper plots it and at its coldest.
LONG = [(10_000, 0), (100_000, 0), (1_000_000, 0), (1000, 10_000)]
LONG += [(100_000, 100_000), (100_000, 1_000_000)]
LONG_STEPS = 20_000_000


def row(start: str, theta_faces: int, theta_volume: int, seed: int) -> dict[str, Any]:
    model = glt.paper.rt7(theta_faces, theta_volume)  # With theta_volume = 0, this is RT6.
    limit = RESTLESS_STEPS if (theta_faces, theta_volume) in RESTLESS else MAX_STEPS
    tess, limit = (None, LONG_STEPS) if start == "default" else (uniform_start(seed), limit)
    rule = {"delta": DELTA, "patience": PATIENCE, "max_steps": limit, "progress": False}
    run = glt.reconstruct(model, method="birth-death-move", start=tess, seed=seed, **rule)
    trace = run["trace"].to_dataset().isel(chain=0).swap_dims(draw="step")
    window = trace.sel(step=slice(run.attrs["steps"] - PATIENCE + 1, None))
    early = trace.sel(step=EARLY, method="nearest")
    names = ("n_cells", "n_faces_discrepancy", "volume_discrepancy")
    return {
        "start": start,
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
    rows = [row("authors'", *setting, SEED) for setting in settings()]
    store(rows + [row("default", *setting, SEED) for setting in LONG], __file__)
