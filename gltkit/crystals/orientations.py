"""Orientations for the cells: a texture by volume, then the disorientations between neighbours.

Every texture becomes a weighted pool of orientations, cut into classes of similar ones. Cells draw
from the pool, and then trade orientations: first until each class has its share of the volume, and
then, holding those shares, until the disorientations fit.
"""

from collections.abc import Mapping
from numbers import Real
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from gltkit._checks import check_choice, check_number, check_seed
from gltkit.crystals import components, from_section, rotations
from gltkit.crystals.annealer import Annealer, Goal, bins_of, deal, histogram_errors, share_goal
from gltkit.crystals.marks import (
    OF_ORIENTATIONS,
    ONLY_PHASE,
    Phase,
    check_fractions,
    check_phases,
    pair_disorientations,
    phase_names,
)
from gltkit.crystals.measured import measured_orientations
from gltkit.geometry.gate import checked_tessellation
from gltkit.geometry.profiles import is_section
from gltkit.geometry.selection import pair_rows
from gltkit.model.histogram import Histogram

DEFAULT_SPREAD = 10.0
_CELLS_PER_CLASS, _MOST_CLASSES = 12, 64


class Pool(NamedTuple):
    """A part of a texture: one component, or all of a measurement."""

    name: str  # Empty if its share was not asked for
    quaternions: np.ndarray
    weights: np.ndarray  # They sum to its share of the phase.
    blur: float = 0.0  # A spread still to be added, so that repeated draws differ


def assign_orientations(
    tess: xr.Dataset,
    texture: Any = None,
    *,
    symmetry: str | Mapping[str, str] | None = None,
    c_over_a: float | Mapping[str, float] | None = None,
    spread: float | Mapping[Any, float] | None = None,
    disorientation: Histogram | Mapping[str, Histogram] | xr.Dataset | None = None,
    by_area: bool | None = None,
    tolerance: float = 0.01,
    seed: int | None = None,
) -> xr.Dataset:
    """Give each cell a crystal orientation. The cells themselves do not change.

    After `assign_phases`, each of the arguments from `texture` to `disorientation` may be a dict
    by the name of the phase. docs/crystals.md has the conventions and the names of components.

    Parameters
    ----------
    tess : xarray.Dataset
    texture : optional
        It is matched by volume. None is uniform. Measured orientations are rows of Bunge angles in
        degrees or of quaternions (w, x, y, z); a DataFrame with such columns; or a Dataset with
        `orientation`. The last two are weighed by `volume`, or else by `area`.
        Components are a name or a dict of shares: ``{"<111>||z": 0.7, "random": 0.3}``.
    symmetry : "cubic" or "hexagonal"
        By default what a section given as `texture` or `disorientation` says, or else cubic.
    c_over_a : float, optional
        The axial ratio of hexagonal crystals; by default the section's, or the ideal 1.633.
    spread : float, optional
        The root mean square angle from the ideal orientation or fibre, in degrees. By default 10
        for components, and 0 for measured orientations. A dict may also name components.
    disorientation : Histogram or section, optional
        The angles between neighbours, in degrees. Cells trade orientations to meet it, and the
        texture stays. A phase's own Histogram counts the pairs within that phase.
        A section gives each phase its angles by boundary length, which are matched by area.
    by_area : bool, optional
        Weigh each pair in `disorientation` by the area of its face. By default a Histogram counts
        pairs, and a section areas.
    tolerance : float
        The discrepancy to reach. If it is missed, a ToleranceWarning says by how much.
        A miss within the chance error of a section passes too.
    seed : int, optional
        Without one, a fresh one is drawn and recorded.

    Returns
    -------
    xarray.Dataset
        A new tessellation with `orientation` on (`cell`, `quaternion`), whose attrs hold the
        `seed` and what was `achieved`; `symmetry` and, for hexagonal crystals, `c_over_a` on
        `cell`; and `disorientation` on `pair`, which is NaN between different symmetries.

    Examples
    --------
    >>> import numpy as np, gltkit as glt
    >>> tess = glt.tessellate(np.random.default_rng(1).random((300, 3)))
    >>> target = glt.Histogram([0, 30, 63], [0.36, 0.64])  # Random crystals have 0.18 under 30.
    >>> tess = glt.assign_orientations(tess, disorientation=target, seed=1)
    >>> target.discrepancy(tess.disorientation) <= 0.01
    True
    """
    tess, seed = checked_tessellation(tess), check_seed(seed)
    tolerance = check_number("tolerance", tolerance, above=0)
    if by_area not in (True, False, None):
        raise ValueError(f"by_area must be True or False, not {by_area!r}.")
    names, index = phase_names(tess)
    given: Any = disorientation
    section = next(filter(is_section, [texture, given]), xr.Dataset())
    if symmetry is None:
        symmetry = from_section.lattices_of(section, "symmetry", names)
        if c_over_a is None:
            c_over_a = from_section.lattices_of(section, "c_over_a", names)
    limits = 0.9 * tolerance, tolerance
    if is_section(given):
        if by_area is not None and not by_area:
            raise ValueError("A section shows disorientations by area only. Leave by_area out.")
        disorientation, by_area = from_section.disorientations_of(given, names), True
        limits = limits[0], max(tolerance, from_section.chance_discrepancy(given))
    phases = _lattices(names, symmetry, c_over_a)
    textures = _textures(texture, names)
    _check_spread(spread, textures)

    rng, volumes = np.random.default_rng(seed), tess["volume"].values
    quaternions, of_texture = np.empty((len(index), 4)), []
    for i, phase in enumerate(phases):
        own = index == i
        pools = _pools(textures[phase.name], phase, spread, int(own.sum()), rng)
        quaternions[own], goals = _draw(pools, phase, own, volumes, rng)
        of_texture += goals
    weights = tess["face_area"].values if by_area else np.ones(tess.sizes["pair"])
    pairs = pair_rows(tess)
    of_pairs = [
        _disorientation_goal(words, target, quaternions, lattice, pairs, weights, limits)
        for words, target, lattice in _pair_targets(disorientation, phases, index)
    ]
    # A mark is the row of the cell that first drew an orientation.
    annealer = Annealer(np.arange(len(index)), pairs, volumes, rng, groups=index)
    annealer.meet(of_texture, heat=False)
    annealer.meet(of_pairs)

    attrs = {"seed": seed} | annealer.report()
    tess = tess.drop_vars(OF_ORIENTATIONS, errors="ignore").assign_coords(quaternion=list("wxyz"))
    tess["orientation"] = ("cell", "quaternion"), quaternions[annealer.marks], attrs
    tess["symmetry"] = "cell", np.array([phase.symmetry for phase in phases])[index]
    if any(phase.c_over_a for phase in phases):
        tess["c_over_a"] = "cell", np.array([phase.c_over_a for phase in phases], float)[index]
    return tess.assign(disorientation=("pair", pair_disorientations(tess)))


def _for_each(name: str, value: Any, names: list[str], default: Any) -> dict[str, Any]:
    if isinstance(value, Mapping):
        return dict.fromkeys(names, default) | check_phases(name, value, names)
    return dict.fromkeys(names, value)


def _lattices(names: list[str], symmetry: Any, c_over_a: Any) -> list[Phase]:
    symmetries = _for_each("symmetry", symmetry, names, "cubic")
    ratios, phases = _for_each("c_over_a", c_over_a, names, None), []
    for name in names:
        ratio = rotations.IDEAL_C_OVER_A if ratios[name] is None else ratios[name]
        kind = check_choice("symmetry", symmetries[name], rotations.SYMMETRIES)
        ratio = check_number("c_over_a", ratio, above=0)
        phases.append(Phase(name, kind, ratio if kind == "hexagonal" else None))
    cubic = {phase.name for phase in phases if phase.c_over_a is None}
    if cubic & set(c_over_a) if isinstance(c_over_a, Mapping) else c_over_a and cubic == set(names):
        raise ValueError("c_over_a belongs to hexagonal crystals: pass symmetry='hexagonal' too.")
    return phases


def _textures(texture: Any, names: list[str]) -> dict[str, Any]:
    """For each phase, a dict of components or a measurement."""
    by_phase = _is_dict(texture) and not any(isinstance(v, Real) for v in texture.values())
    textures = (
        _for_each("texture", texture, names, None) if by_phase else dict.fromkeys(names, texture)
    )
    for name, given in textures.items():
        if given is None or isinstance(given, str):
            textures[name] = {"random" if given is None else given: 1.0}
        elif _is_dict(given):
            textures[name] = check_fractions("texture", given, "{'goss': 0.3, 'random': 0.7}")
    return textures


def _is_dict(value: Any) -> bool:
    return isinstance(value, Mapping) and not isinstance(value, xr.Dataset | xr.DataTree)


def _check_spread(spread: Any, textures: dict[str, Any]) -> None:
    keys = {*textures, *(key for given in textures.values() if _is_dict(given) for key in given)}
    for key, value in spread.items() if _is_dict(spread) else [(next(iter(textures)), spread)]:
        if key not in keys:
            raise ValueError(f"spread names {key!r}, which is neither a phase nor a component.")
        if value is not None and not 0 <= check_number("spread", value) <= 90:
            raise ValueError(f"spread must lie between 0 and 90 degrees, not {value!r}.")


def _pools(
    texture: Any, phase: Phase, spread: Any, n_cells: int, rng: np.random.Generator
) -> list[Pool]:
    def spread_of(key: Any, default: float) -> float:
        value = spread.get(key, spread.get(phase.name)) if _is_dict(spread) else spread
        return default if value is None else float(value)

    if not _is_dict(texture):
        quaternions, weights = measured_orientations(texture, phase)
        return [Pool("", quaternions, weights / weights.sum(), spread_of(phase.name, 0.0))]
    pools = []
    for key, share in texture.items():
        n = 4 * int(share * (5000 + n_cells) + 1)
        drawn = components.draw(key, phase, spread_of(key, DEFAULT_SPREAD), n, rng)
        pools.append(Pool(str(key) if len(texture) > 1 else "", drawn, np.full(n, share / n)))
    return pools


def _draw(
    pools: list[Pool], phase: Phase, own: np.ndarray, volumes: np.ndarray, rng: np.random.Generator
) -> tuple[np.ndarray, list[Goal]]:
    """Orientations for the cells of one phase, and the goals that hold their texture."""
    n_classes = min(own.sum() / _CELLS_PER_CLASS, _MOST_CLASSES)
    classes = [
        (i, rows)
        for i, pool in enumerate(pools)
        for rows in _split(
            rotations.reduced(pool.quaternions, phase.symmetry),
            pool.weights,
            rng.permutation(len(pool.weights)),
            int(n_classes * pool.weights.sum() + 1e-9),
        )
    ]
    lengths = [len(rows) for _, rows in classes]
    weights = np.concatenate([pools[i].weights[rows] for i, rows in classes])
    drawn = deal(volumes[own], weights, rng)
    quaternions = np.concatenate([pools[i].quaternions[rows] for i, rows in classes])[drawn]
    if pools[0].blur:
        quaternions = components.scattered(quaternions, pools[0].blur, rng)

    class_in_pool = np.repeat(np.arange(len(classes)), lengths)
    class_of, wanted = np.zeros(len(own), int), np.bincount(class_in_pool, weights)
    class_of[own] = class_in_pool[drawn]
    pool_of, within = np.array([i for i, _ in classes])[class_of], _within(phase)
    goals = [
        share_goal(pool.name + within, volumes * own, pool_of == i, float(pool.weights.sum()))
        for i, pool in enumerate(pools)
        if pool.name
    ]
    texture = Goal(
        name=f"discrepancy of the texture{within}",
        of="cell",
        weights=volumes * own / volumes[own].sum(),
        classify=lambda _, marks: class_of[marks],
        n_classes=len(classes),
        errors=lambda tally: tally - wanted,
        aim=0.005,
        tolerance=0.1,
        advice="A few cells hold too much of the volume for this texture: use more cells.",
    )
    return rotations.canonical(quaternions), [*goals, texture]


def _split(points: np.ndarray, weights: np.ndarray, rows: np.ndarray, n: int) -> list[np.ndarray]:
    """Cut rows into at most n groups of similar weight, each time across their widest extent."""
    extent = points[rows].std(axis=0)
    if n < 2 or extent.max() < 1e-9:
        return [rows]
    values = points[rows, extent.argmax()]
    cut = np.quantile(values, n // 2 / n, weights=weights[rows], method="inverted_cdf")
    low = values <= cut if cut < values.max() else values < cut
    return _split(points, weights, rows[low], n // 2) + _split(
        points, weights, rows[~low], n - n // 2
    )


def _within(phase: Phase) -> str:
    return "" if phase.name == ONLY_PHASE else f" in {phase.name}"


def _pair_targets(
    given: Any, phases: list[Phase], index: np.ndarray
) -> list[tuple[str, Histogram, np.ndarray]]:
    """Each target's words, its histogram, and the symmetry of each cell that it counts, or ""."""
    lattice = np.array([phase.symmetry for phase in phases])[index]
    targets = [] if given is None else [("", given, lattice)]
    if _is_dict(given):
        given = check_phases("disorientation", given, [phase.name for phase in phases])
        targets = [
            (_within(phase), given[phase.name], np.where(index == i, lattice, ""))
            for i, phase in enumerate(phases)
            if given.get(phase.name) is not None
        ]
    for _, target, _ in targets:
        if not isinstance(target, Histogram):
            raise ValueError(
                f"disorientation must be a Histogram in degrees, not a {type(target).__name__}. "
                "Make one of measured angles with Histogram.from_values."
            )
        if target.edges[-1] < 3.2:
            raise ValueError(
                f"disorientation must be in degrees, but ends at {target.edges[-1]:g}."
            )
    return targets


def _disorientation_goal(
    words: str,
    target: Histogram,
    quaternions: np.ndarray,
    lattice: np.ndarray,
    pairs: np.ndarray,
    weights: np.ndarray,
    limits: tuple[float, float],  # the discrepancy to aim at, and the largest without a warning
) -> Goal:
    n = len(target.counts)
    has = {symmetry: lattice == symmetry for symmetry in sorted(set(lattice.tolist()) - {""})}
    if not any(has_it[pairs].all(axis=1).any() for has_it in has.values()):
        raise ValueError(f"disorientation: no two neighbours{words} have the same symmetry.")

    def classify(one: np.ndarray, other: np.ndarray) -> np.ndarray:
        classes = np.full(len(one), n + 1)
        for symmetry, has_it in has.items():
            both = has_it[one] & has_it[other]
            first, second = (quaternions.take(marks[both], axis=0) for marks in (one, other))
            classes[both] = bins_of(rotations.disorientations(first, second, symmetry), target)
        return classes

    return Goal(
        name=f"discrepancy of the disorientations{words}",
        of="pair",
        weights=weights / weights.sum(),
        classify=classify,
        n_classes=n + 2,
        errors=histogram_errors(target),
        aim=limits[0],
        tolerance=limits[1],
        advice="Cells only trade the texture's orientations: choose a texture that has such "
        "angles, use more cells or wider bins, or raise the tolerance.",
    )
