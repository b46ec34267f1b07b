"""Which choice orders greedy and birth-death-move on faces? And when does the activity matter?"""

from dataclasses import replace
from typing import Any

from _choices import N_CELLS, nonempty_start, stand_in_with_authors_bins, store, uniform_start
from method_comparison import BIRTH_DEATH_MOVE, GREEDY, model_for

import gltkit as glt

SEEDS, FACES_SEEDS, STEPS, FAR_STEPS = (1, 2, 3), range(1, 11), 100_000, 5_000_000
FACES_CHOICES = ("uniform radii", "authors' start", "R0 0.05", "specimen")
# Greedy holds its count and ignores theta, so these concern birth-death-move alone.
CHAIN_CHOICES = ("drop empty cells", "specimen, drop empty cells", "theta 10000, until the rule")
ACTIVITIES, THETAS = (1057, 2000, 4000), (1000, 10_000)


def measures(name: str, model: glt.Model, **options: Any) -> dict[str, Any]:
    run = glt.reconstruct(model, progress=False, **options)
    return {
        "characteristic": name,
        "method": options["method"],
        "theta": model.potentials[0].theta,
        "activity": model.activity,
        "seed": options["seed"],
        "steps": run.attrs["steps"],
        "stop_reason": run.attrs["stop_reason"],
        "n_cells": run["trace"].n_cells[0, -1].item(),
        "discrepancy": run["trace"][f"{name}_discrepancy"][0, -1].item(),
    }


def faces_row(choice: str, method: str, seed: int) -> dict[str, Any]:
    """A run of Figure 11 at theta = 1000, with the choice changed."""
    model, start, steps = model_for("n_faces", 1000), None, 2 * STEPS
    if choice == "uniform radii":
        start = nonempty_start(seed)
    elif choice == "authors' start":
        start = uniform_start(seed)
    elif choice == "R0 0.05":
        model = replace(model, max_radius=0.05)
    elif choice == "specimen":
        model = glt.paper.rt6(1000)
    elif choice == "drop empty cells":
        model = replace(model, empty_cells="drop")
    elif choice == "specimen, drop empty cells":
        model = replace(glt.paper.rt6(1000), empty_cells="drop")
    elif choice == "theta 10000, until the rule":
        model, steps = model_for("n_faces", 10_000), FAR_STEPS
    options = GREEDY if method == "greedy" else BIRTH_DEATH_MOVE | {"max_steps": steps}
    found = measures("n_faces", model, n_cells=N_CELLS, start=start, seed=seed, **options)
    return {"choice": choice} | found


def volume_row(choice: str, method: str, theta: int, activity: int, seed: int) -> dict[str, Any]:
    """A short run of Figure 10, with another activity or other bins."""
    model = model_for("volume", theta)
    if choice == "authors' bins":
        model = glt.Model(
            [glt.MatchHistogram("volume", stand_in_with_authors_bins()["volume"], theta)]
        )
    options = GREEDY if method == "greedy" else BIRTH_DEATH_MOVE | {"max_steps": STEPS}
    model = replace(model, activity=activity)
    return {"choice": choice} | measures("volume", model, n_cells=N_CELLS, seed=seed, **options)


def remake() -> None:
    methods = (GREEDY["method"], BIRTH_DEATH_MOVE["method"])
    cases = [("activity", methods[1], theta, z) for theta in THETAS for z in ACTIVITIES]
    cases += [("authors' bins", method, 1000, 2000) for method in methods]
    rows = [volume_row(*case, seed) for case in cases for seed in SEEDS]
    pairs = [(choice, method) for choice in FACES_CHOICES for method in methods]
    pairs += [(choice, methods[1]) for choice in CHAIN_CHOICES]
    rows += [faces_row(*pair, seed) for pair in pairs for seed in FACES_SEEDS]
    store(rows, __file__)
