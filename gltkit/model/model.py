"""A Gibbs-Laguerre model.

Its generators x have a density proportional to z^n(x) exp(-E(x)) with respect to the unit Poisson
process in the box, with radii uniform on (0, R0]. The energy E is the sum of the potentials.
"""

import inspect
import json
from collections import Counter
from collections.abc import Iterable, Iterator
from dataclasses import KW_ONLY, dataclass, fields, replace
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from gltkit._checks import check_choice, check_number
from gltkit.geometry.box import UNIT_CUBE, as_box, volume_of
from gltkit.geometry.gate import checked_cells, generators_of
from gltkit.geometry.tessellation import tessellate
from gltkit.model import potentials as builtin
from gltkit.model.custom import LIVE_FUNCTIONS, CellFunction, CustomPotential
from gltkit.model.energy import energy_of, statistic_of
from gltkit.model.histogram import Histogram
from gltkit.model.potentials import Potential
from gltkit.model.terms import Bounds, Term

# The paper's constants, for the unit cube.
ACTIVITY, MAX_RADIUS, SIGMA = 2000.0, 0.2, 0.015
_LATER_FIELDS = {"periodic": True, "min_face_area": 0.0}  # What format 1 means by their absence
_TRACE_NAMES = ("n_cells", "energy", "step", "chain", "draw")


@dataclass(frozen=True, init=False, repr=False)
class Model:
    """A Gibbs-Laguerre model: random cells in a box, periodic or between walls.

    A tessellation of n cells has a probability density proportional to ``activity**n * exp(-E)``,
    where the energy E is the sum of the potentials. `simulate` draws from it.

    Parameters
    ----------
    potentials : list
        Any number of HardCore, NeighborVolumeRatio, MatchMoment, MatchHistogram, CustomPotential.
    activity : float, optional
        The paper's z, per unit volume; by default 2000 per box. A higher one gives more cells.
    max_radius : float, optional
        The largest radius of a generator, the paper's R0; by default 0.2 times the cube root of
        the box's volume. With 0 the cells are Voronoi cells.
    box : three side lengths, or three (low, high) pairs
        All lengths of the model and its potentials are in the box's unit.
    empty_cells : "reject" or "drop"
        What becomes of a proposal that leaves a generator without a cell. "reject" samples the
        density exactly. "drop" deletes such generators, as the paper's text says; that chain is
        not reversible, and has far fewer cells.
    unit : str
        Name of the unit of length, for plots and files.
    periodic : bool
        If False, the cells end at the box's walls and the generators stay inside. Wall faces
        count in `n_faces`, `h_min` and `h_max`, but make no pair.
    min_face_area : float
        Smaller faces make no pair and do not count in `n_faces`, as in `tessellate`.

    Examples
    --------
    >>> import gltkit as glt
    >>> glt.Model([glt.HardCore(alpha=0.02), glt.NeighborVolumeRatio(theta=1)])
    Model([HardCore(alpha=0.02),
           NeighborVolumeRatio(theta=1, cap=100)],
          activity=2000, max_radius=0.2, box=(1, 1, 1), empty_cells='reject')
    """

    potentials: tuple[Potential, ...]
    _: KW_ONLY
    activity: float
    max_radius: float
    box: tuple[tuple[float, float], ...]
    empty_cells: str
    unit: str
    periodic: bool = True
    min_face_area: float = 0.0

    def __init__(
        self,
        potentials: Iterable[Potential] = (),
        *,
        activity: float | None = None,
        max_radius: float | None = None,
        box: ArrayLike = UNIT_CUBE,
        empty_cells: str = "reject",
        unit: str = "",
        periodic: bool = True,
        min_face_area: float = 0.0,
    ) -> None:
        listed = tuple(potentials) if isinstance(potentials, Iterable) else (potentials,)
        for potential in listed:
            if not isinstance(potential, Potential):
                hint = " Wrap a function in CustomPotential." * inspect.isfunction(potential)
                if inspect.isclass(potential) and issubclass(potential, Potential):
                    hint = f" Give it its parameters: {potential.__name__}(...)."
                raise ValueError(f"potentials holds {potential!r}, which is no potential.{hint}")
        bounds = as_box(box)
        volume = volume_of(bounds)
        activity = ACTIVITY / volume if activity is None else activity
        max_radius = MAX_RADIUS * volume ** (1 / 3) if max_radius is None else max_radius
        if np.ndim(periodic) or periodic not in (0, 1):
            raise ValueError(
                f"periodic must be True or False, for all three axes, not {periodic!r}."
            )
        if check_number("min_face_area", min_face_area) < 0:
            raise ValueError(f"min_face_area must not be negative, but is {min_face_area:g}.")
        vars(self).update(
            potentials=listed,
            activity=check_number("activity", activity, above=0),
            max_radius=check_number("max_radius", max_radius),
            box=tuple(map(tuple, bounds.tolist())),
            empty_cells=check_choice("empty_cells", empty_cells, ("reject", "drop")),
            unit=str(unit or ""),
            periodic=bool(periodic),
            min_face_area=float(min_face_area),
        )
        if not 0 <= self.max_radius <= 100 * volume ** (1 / 3):
            raise ValueError(
                f"max_radius must lie between 0 and 100 times the box's size, not at "
                f"{self.max_radius:g}. It is in the same unit as box."
            )
        hard_core = bounds_of(self)
        if hard_core.alpha >= hard_core.beta:
            raise ValueError("The largest alpha of the hard cores must be below their least beta.")

    def energy(self, tess: xr.Dataset) -> float:
        """The energy of a tessellation, computed from scratch; infinite if it is not admissible."""
        return energy_of(terms_of(self), bounds_of(self), self._counted(tess))

    def statistics(self, tess: xr.Dataset) -> dict[str, float]:
        """Each potential's statistic for a tessellation, under the name it has in a trace."""
        tess = self._counted(tess)
        return {term.name: statistic_of(term, tess) for term in terms_of(self)}

    def _counted(self, tess: xr.Dataset) -> xr.Dataset:
        tess = checked_cells(tess)
        return with_faces_of(self, tess) if self.min_face_area else tess

    def __repr__(self) -> str:
        shifted = any(low for low, _ in self.box)
        sides = [f"({low:g}, {high:g})" if shifted else f"{high:g}" for low, high in self.box]
        listed = ",\n       ".join(map(repr, self.potentials))
        unusual = {"unit": "", **_LATER_FIELDS}
        given = {key: getattr(self, key) for key in unusual}
        rest = "".join(
            f", {key}={value!r}" for key, value in given.items() if value != unusual[key]
        )
        return (
            f"Model([{listed}],\n      activity={self.activity:g}, max_radius={self.max_radius:g}, "
            f"box=({', '.join(sides)}), empty_cells={self.empty_cells!r}{rest})"
        )


def setting_of(model: Model) -> dict[str, Any]:
    """The arguments with which `tessellate` makes the cells that a model sees."""
    names = ("unit", *_LATER_FIELDS)
    return {"box": np.array(model.box)} | {name: getattr(model, name) for name in names}


def with_faces_of(model: Model, tess: xr.Dataset) -> xr.Dataset:
    """The same cells, with the faces that the model counts."""
    if tess.attrs.get("min_face_area", 0.0) == model.min_face_area or tess.sizes.get("cell") == 0:
        return tess
    points, radii, box = generators_of(tess)
    own = {"box": box, "periodic": tess.attrs["periodic"], "ids": tess["cell"].values}
    return tessellate(points, radii, **setting_of(model) | own)


def check_model(model: Any) -> Model:
    if not isinstance(model, Model):
        hint = " Pass its .model." * isinstance(getattr(model, "model", None), Model)
        raise ValueError(
            f"model must be a Model([...potentials...]), not {type(model).__name__}.{hint}"
        )
    return model


def terms_of(model: Model) -> list[Term]:
    """The terms of the energy. A name that is taken gets a number."""
    seen, terms = Counter(_TRACE_NAMES), []
    for term in (term for potential in model.potentials for term in potential._terms()):
        seen[term.name] += 1
        terms.append(
            term if seen[term.name] == 1 else replace(term, name=f"{term.name}_{seen[term.name]}")
        )
    return terms


def theta_names(model: Model) -> dict[int, str]:
    """By the place of each potential that has a theta: "theta_" and its first statistic's name."""
    terms, names = iter(terms_of(model)), {}
    for place, potential in enumerate(model.potentials):
        if own := [next(terms) for _ in potential._terms()]:
            names[place] = f"theta_{own[0].name}"
    return names


def bounds_of(model: Model) -> Bounds:
    """The tightest of the hard cores' bounds."""
    alpha, beta, shape, *_ = zip(Bounds(), *(p._bounds() for p in model.potentials), strict=True)
    return Bounds(max(alpha), min(beta), min(shape))


def model_to_json(model: Model) -> str:
    def encode(value: Any) -> Any:
        if isinstance(value, np.ndarray):
            return value.tolist()
        if isinstance(value, CellFunction):
            return {"type": "function", "name": repr(value), "token": value.token}
        entries = {f.name: getattr(value, f.name) for f in fields(value)}
        return {"type": type(value).__name__} | {
            key: entry
            for key, entry in entries.items()
            if key not in _LATER_FIELDS or entry != _LATER_FIELDS[key]
        }

    return json.dumps(model, default=encode)


def difference_from(model: Model, recorded: str) -> str:
    """Words for the first way in which a model differs from a run's JSON, or nothing."""
    given, stored = (_LATER_FIELDS | json.loads(one) for one in (model_to_json(model), recorded))
    kinds = [[potential["type"] for potential in one["potentials"]] for one in (given, stored)]
    if kinds[0] != kinds[1]:
        return f"its potentials are [{', '.join(kinds[0])}], and the run's [{', '.join(kinds[1])}]"

    def differences(now: Any, before: Any, path: str) -> Iterator[str]:
        if isinstance(now, dict) and now["type"] == "function":
            now, before = now["name"], before["name"]  # Tokens vary with Python and the processor.
        if isinstance(now, dict):
            for key in now:
                yield from differences(now[key], before.get(key), f"{path}.{key}")
        elif path == ".potentials":
            for place, pair in enumerate(zip(now, before, strict=True)):
                yield from differences(pair[0], pair[1], f"{path}[{place}]")
        elif now != before:
            yield f"its {path[1:]} is {now!r:.80}, and the run's {before!r:.80}"

    return next(differences(given, stored, ""), "")


def model_from_json(text: str) -> Model:
    """Rebuild a model. Code is never stored, so a user's function must still be in memory."""
    known = (builtin.HardCore, builtin.NeighborVolumeRatio, builtin.MatchMoment, Histogram, Model)
    classes = {kind.__name__: kind for kind in (*known, builtin.MatchHistogram, CustomPotential)}

    def decode(entries: dict[str, Any]) -> Any:
        kind = entries.pop("type")
        if kind != "function":
            return classes[kind](**entries)
        if entries["token"] not in LIVE_FUNCTIONS:
            raise ValueError(
                f"This run used the custom potential {entries['name']!r}, and a run stores no "
                "code. Build the model again, and give it to resume as model=."
            )
        return LIVE_FUNCTIONS[entries["token"]]

    return json.loads(text, object_hook=decode)
