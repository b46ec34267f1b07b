"""A chain that may run for ever while its model changes. No widgets."""

import json
from collections import deque
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import xarray as xr

from gltkit.inference.parameters import BOUNDS, parameters_of, with_values
from gltkit.model.model import Model
from gltkit.sampling import step
from gltkit.sampling.audit import audit
from gltkit.sampling.results import as_run
from gltkit.sampling.simulate import RunawayError, start_chains
from gltkit.sampling.start import objection

MAX_DRAWS = 2000
_MAX_CHANGES = 1000
_FIRST_THIN = 50
_WARMUP = 20_000
_LEAST_LIMIT = 5000


class LiveChain:
    """Keeps at most MAX_DRAWS evenly spaced draws, and notes each change of the model."""

    def __init__(self, model: Model, start: xr.Dataset | None, seed: int, **options: Any) -> None:
        (self.chain,) = start_chains(
            model, start, 1, seed, thin=_FIRST_THIN, warmup=_WARMUP, **options
        )
        if options.get("max_cells") is None:  # The default trusts an alpha that may be lowered.
            self.chain.allow(max(self.chain.control.max_cells, _LEAST_LIMIT))
        self.seed = seed
        self.changes: deque[dict[str, Any]] = deque(maxlen=_MAX_CHANGES)

    @property
    def ran_away(self) -> bool:
        return self.chain.n_cells > self.chain.control.max_cells

    def advance(self, steps: int) -> None:
        chain, goal = self.chain, self.chain.step + steps
        while chain.step < goal and not self.ran_away:
            chain.advance(min(goal - chain.step, MAX_DRAWS * chain.control.thin // 2))
            rows = np.concatenate(chain.rows)
            if len(rows) >= MAX_DRAWS:
                chain.control = replace(chain.control, thin=2 * chain.control.thin)
                chain.change_model(chain.model)  # Hands the new spacing to the kernel.
                rows = rows[rows[:, step.STEP] % chain.control.thin == 0]
            chain.rows = [rows]
        if self.ran_away:
            error = RunawayError(
                f"The cell count ran away: it passed max_cells = {chain.control.max_cells:,} at "
                f"step {chain.step:,}. Raise a negative theta or lower the activity, then reset. "
                "A hard core with alpha bounds the count."
            )
            error.run = self.to_run()
            raise error

    def change(self, values: Mapping[str, float]) -> None:
        """Go on under other parameters, unless they forbid the present state."""
        chain, asked = self.chain, ", ".join(f"{name} = {v!s:.8}" for name, v in values.items())
        parameters = parameters_of(chain.model)
        for name in values.keys() - parameters.keys():
            raise ValueError(f"{name!r} is no parameter; choose from {', '.join(parameters)}.")
        try:
            model = with_values(chain.model, values)
        except ValueError as error:
            raise ValueError(f"{asked} was not applied: {error}") from None
        tightens = any(parameters[name].field in BOUNDS for name in values) and chain.n_cells
        if tightens and (fault := objection(model, chain.tessellation())):
            raise ValueError(
                f"{asked} was not applied, because the present state would be forbidden: {fault}. "
                "Tighten the bound in smaller steps, and run the chain between them."
            )
        chain.change_model(model)
        if chain.step == 0:
            chain.rows = [chain.row()]
        for name, value in values.items():
            old, new = parameters[name].value, float(value)
            self.changes.append({"step": chain.step, "name": name, "from": old, "to": new})

    def to_run(self) -> xr.DataTree:
        reason = "max_cells" if self.ran_away else "steps"
        changes = json.dumps(list(self.changes))
        run = as_run(
            [self.chain], self.seed, method="simulate", stop_reason=reason, changes=changes
        )
        audit([self.chain], run)
        return run
