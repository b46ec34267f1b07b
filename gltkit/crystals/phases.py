"""Phases for the cells: their volume fractions, the sizes of their grains, and their contiguity."""

import warnings
from collections.abc import Mapping
from typing import Any

import numpy as np
import xarray as xr

from gltkit._checks import ToleranceWarning, check_choice, check_number, check_seed
from gltkit.crystals import from_section
from gltkit.crystals.annealer import (
    Annealer,
    Goal,
    bins_of,
    deal,
    histogram_errors,
    share_goal,
    shares,
)
from gltkit.crystals.marks import OF_ORIENTATIONS, check_fractions, check_phases
from gltkit.geometry.characteristics import OF_CELLS
from gltkit.geometry.gate import checked_tessellation
from gltkit.geometry.profiles import is_section
from gltkit.geometry.selection import pair_rows
from gltkit.model.histogram import Histogram, quantile_function

MAX_PHASES = 32


def assign_phases(
    tess: xr.Dataset,
    fractions: Mapping[str, float] | xr.Dataset,
    *,
    sizes: Mapping[str, Any] | None = None,
    contiguity: Mapping[str, float] | xr.Dataset | None = None,
    tolerance: float = 0.05,
    seed: int | None = None,
) -> xr.Dataset:
    """Give each cell a phase. The cells themselves do not change.

    Where not all can be met, the fractions come first, then the sizes, then the contiguity, and a
    ToleranceWarning says what was missed, and by how much.

    Parameters
    ----------
    tess : xarray.Dataset
    fractions : dict or section
        Each phase's name and its share of the volume. They sum to 1, and are met to 0.005.
        A section gives its shares of area.
    sizes : dict, optional
        For some of the phases, the distribution by count of their grains' equivalent diameters: a
        Histogram, or else raw values or a SciPy distribution, which get ten bins of equal share.
        For another characteristic of cells, name it: ``{"martensite": {"volume": histogram}}``.
    contiguity : dict or section, optional
        For some of the phases, 2 S_aa / (2 S_aa + S_ab), where S is the area of the phase's faces
        with itself and with the others; walls do not count. It is met to 0.02. A random mixture
        has about the phase's fraction; more clusters its grains, and less disperses them. A
        section gives that of each phase but the most abundant, from its boundary lengths.
    tolerance : float
        The largest discrepancy of a size distribution that passes without a warning.
    seed : int, optional
        Without one, a fresh one is drawn and recorded.

    Returns
    -------
    xarray.Dataset
        A new tessellation with `phase` on `cell`, whose attrs hold the `seed` and what was
        `achieved`.

    Examples
    --------
    >>> import numpy as np, gltkit as glt
    >>> tess = glt.tessellate(np.random.default_rng(1).random((300, 3)))
    >>> fractions = {"ferrite": 0.7, "martensite": 0.3}
    >>> steel = glt.assign_phases(tess, fractions, contiguity={"martensite": 0.6}, seed=1)
    >>> steel.volume.groupby(steel.phase).sum().values.round(2).tolist()
    [0.7, 0.3]
    """
    tess, seed = checked_tessellation(tess), check_seed(seed)
    given: Any = fractions
    fractions = _checked_phases(from_section.fractions_of(given) if is_section(given) else given)
    given = contiguity
    contiguity = from_section.contiguity_of(given) if is_section(given) else given
    tolerance = check_number("tolerance", tolerance, above=0)
    names, volumes = list(fractions), tess["volume"].values
    has = dict(zip(names, np.eye(len(names), dtype=bool), strict=True))
    of_sizes = [
        _size_goal(tess, name, has[name], characteristic, law, tolerance)
        for name, laws in check_phases("sizes", sizes, names).items()
        for characteristic, law in (
            laws if isinstance(laws, Mapping) else {"equivalent_diameter": laws}
        ).items()
    ]
    of_faces = [
        _contiguity_goal(tess, name, has[name], value)
        for name, value in check_phases("contiguity", contiguity, names).items()
    ]

    rng = np.random.default_rng(seed)
    start = deal(volumes, np.array(list(fractions.values())), rng)
    annealer = Annealer(start, pair_rows(tess), volumes, rng)
    of_volumes = [share_goal(name, volumes, has[name], fractions[name]) for name in names]
    annealer.meet(of_volumes, n_marks=len(names))
    annealer.meet(of_sizes, n_marks=len(names))
    # Swaps keep each phase's number of grains, and so their mean volume.
    annealer.meet(of_faces)

    attrs = {"seed": seed} | annealer.report()
    result = _without_stale_orientations(tess)
    result = result.assign(phase=("cell", np.array(names)[annealer.marks], attrs))
    if unused := [name for i, name in enumerate(names) if i not in annealer.marks]:
        warnings.warn(
            f"No cell is small enough for the fraction of {' or '.join(unused)}.\nUse more cells.",
            ToleranceWarning,
            stacklevel=2,
        )
    return result


def _checked_phases(given: Any) -> dict[str, float]:
    fractions = check_fractions("fractions", given, "{'ferrite': 0.7, 'martensite': 0.3}")
    for name in fractions:
        if not isinstance(name, str) or not name.strip() or not name.isprintable():
            raise ValueError(f"fractions: a phase's name must be a line of text, not {name!r}.")
    if len(fractions) > MAX_PHASES:
        raise ValueError(f"fractions has {len(fractions)} phases; the limit is {MAX_PHASES}.")
    return dict(sorted(fractions.items()))


def _size_goal(
    tess: xr.Dataset, name: str, has_it: np.ndarray, characteristic: str, law: Any, tolerance: float
) -> Goal:
    values = tess[check_choice(f"sizes of {name}: the key", characteristic, OF_CELLS)].values
    if quantile := quantile_function(law):
        edges = np.array(quantile(np.linspace(1e-6, 1 - 1e-6, 11)), float)
        law = Histogram(edges, np.ones(10))
    elif not isinstance(law, Histogram):
        if np.ndim(law) != 1:
            raise ValueError(
                f"sizes of {name} must be a Histogram, raw values or a SciPy distribution, not "
                f"{law!r}."
            )
        law = Histogram.from_values(law, _deciles(law))
    bins, n = bins_of(values, law), len(law.counts)
    if not np.append(law.counts, 0)[bins].any():
        raise ValueError(
            f"sizes of {name} run from {law.edges[0]:.3g} to {law.edges[-1]:.3g}, and no cell has "
            f"such an {characteristic} ({values.min():.3g} to {values.max():.3g}). Check the unit; "
            f"for volumes, write {{{name!r}: {{'volume': ...}}}}."
        )
    return Goal(
        name=f"discrepancy of {characteristic} in {name}",
        of="cell",
        weights=np.ones(len(values)),
        classify=lambda rows, marks: np.where(has_it[marks], bins[rows], n + 1),
        n_classes=n + 2,
        errors=histogram_errors(law),
        aim=0.8 * tolerance,
        tolerance=tolerance,
        advice="Phases only choose among the cells: reconstruct cells with the sizes of all "
        "phases together, or use more cells or wider bins.",
    )


def _deciles(values: Any) -> np.ndarray | None:
    """The edges of ten bins of equal count; None where ties, or bad values, leave fewer."""
    values = np.asarray(values)
    if values.dtype.kind != "f" or not len(values) or not np.isfinite(values).all():
        return None
    edges = np.quantile(values, np.linspace(0, 1, 11))
    edges[[0, -1]] += 0.1 * np.ptp(edges) * np.array([-1, 1])  # A sample's extremes are no bounds.
    return edges if (np.diff(edges) > 0).all() else None


def _contiguity_goal(tess: xr.Dataset, name: str, has_it: np.ndarray, value: Any) -> Goal:
    asked, areas = check_number(f"contiguity of {name}", value), tess["face_area"].values
    if not 0 <= asked <= 1:
        raise ValueError(f"contiguity of {name} must lie between 0 and 1, not {asked:g}.")
    return Goal(
        name=f"contiguity of {name}",
        of="pair",
        weights=areas / areas.sum(),
        classify=lambda one, other: has_it[one].astype(int) + has_it[other],
        n_classes=3,
        errors=lambda tally: shares(tally[..., 1:] * [1, 2])[..., 1:] - asked,
        aim=0.004,
        tolerance=0.02,
        advice="Ask for a contiguity nearer to the one achieved, or leave more choice: more cells, "
        "sizes that overlap between the phases, and the contiguity of one phase only.",
        asked=asked,
    )


def _without_stale_orientations(tess: xr.Dataset) -> xr.Dataset:
    """Orientations that were drawn for each of the old phases do not fit the new ones."""
    if "orientation" not in tess or "phase" not in tess or len(set(tess["phase"].values)) == 1:
        return tess
    warnings.warn(
        "The orientations belonged to the old phases, and are dropped. Call assign_orientations "
        "again.",
        stacklevel=3,
    )
    return tess.drop_vars(OF_ORIENTATIONS, errors="ignore")
