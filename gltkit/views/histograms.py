"""Histograms of characteristics, against their targets."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import plotly.graph_objects as go
import xarray as xr
from numpy.typing import ArrayLike

from gltkit._checks import check_choice
from gltkit.geometry.characteristics import CHARACTERISTICS
from gltkit.geometry.polyhedra import values_of
from gltkit.geometry.profiles import is_section
from gltkit.model.histogram import Histogram
from gltkit.reconstruction.from_section import SIZE, section_in
from gltkit.targets.goals import Distribution, miss, shares_below
from gltkit.targets.in_runs import goals_of_run
from gltkit.targets.samples import as_sample
from gltkit.targets.target import histograms_of
from gltkit.views import bars, style
from gltkit.views.bar_panel import bar_trace, label_panel, outline_trace
from gltkit.views.inputs import Data, labeled, names_in, unit_of, unpack
from gltkit.views.profiles import draw_profiles, inferred_sizes

_USUAL = ("volume", "n_faces", "nvr")


def plot_histograms(
    data: Data | Mapping[Any, Data],
    *,
    target: Any = None,
    characteristics: str | Sequence[str] | None = None,
    bins: Mapping[str, int | ArrayLike] | None = None,
    title: str | None = None,
    colors: Mapping[Any, str] | None = None,
) -> go.Figure:
    """Draw one histogram per characteristic, with the discrepancy from its target.

    A long tail, and values outside the bins, are gathered in a labelled bar at the end of the
    axis. The discrepancy is always that on all of the target's bins. For a distribution, the
    Kolmogorov distance stands in its place. With a section, or a run that aimed at one, the panel
    "area" shows measured against simulated profiles by their circle diameters, which `bins` is for.

    Parameters
    ----------
    data : tessellation, measured sample, run, or a dict of label -> any of these
    target : optional
        As for `reconstruct`, or a run; Moments are not drawn. By default the histograms that a run
        in `data` aimed at. Pass ``{}`` for none.
    characteristics : str or list of str, optional
        By default those of the target's histograms, or else volume, n_faces and nvr.
    bins : dict of characteristic -> number of bins or edges, optional
        For characteristics whose target, if they have one, is no Histogram.
    title : str, optional
    colors : dict of label -> colour, optional
        Pass one dict to several figures, and each label keeps its colour in all of them.

    Returns
    -------
    plotly.graph_objects.Figure

    Examples
    --------
    >>> import gltkit as glt
    >>> cube = glt.tessellate([[0.5, 0.5, 0.5]])
    >>> target = {"n_faces": glt.Histogram([5.5, 6.5, 7.5], [3, 1])}
    >>> glt.plot_histograms(cube, target=target).layout.annotations[0].text
    'discrepancy 0.500'
    """
    samples, aims = {}, dict[str, Histogram]()
    for label, item in labeled(data, "data", "result").items():
        samples[label], aimed = unpack(item)
        goals = goals_of_run(item)[0] if aimed else {}
        aims |= histograms_of({name: goals[name] for name in aimed if name not in aims})
    found = [section_in(item, target) for item in labeled(data, "data", "result").values()]
    found += [item for item in samples.values() if is_section(item) and target is None]
    section, reference = next((item for item in found if item is not None), None), None
    if section is not None and target is not None:
        aims = histograms_of(goals_of_run(target)[0]) if isinstance(target, xr.DataTree) else {}
    elif isinstance(target, xr.Dataset | xr.DataTree):
        reference, aims = unpack(target, "target")[0], {}
    elif target is not None:
        aims = histograms_of(target)
    if bins is not None and not isinstance(bins, Mapping):
        raise ValueError("bins must be a dict such as {'volume': 30}.")
    datasets = [*samples.values(), *([] if reference is None else [reference])]
    if characteristics is not None:
        names = names_in("characteristics", characteristics)
    elif section is not None:
        names = ["area", *[SIZE] * any(SIZE in item for item in datasets)]
    else:
        names = _default(aims, datasets)
    known = [*CHARACTERISTICS, *["area"] * (section is not None)]
    for argument, keys in [("bins", bins or {}), ("characteristics", names)]:
        for key in keys:
            check_choice(f"{argument}: each name", key, known)
    units = {unit_of(dataset) for dataset in datasets} - {""}
    if len(units) > 1 and any(name == "area" or CHARACTERISTICS[name].power for name in names):
        raise ValueError(f"data and target must share one unit of length, not {sorted(units)}.")

    figure, places = style.panel_grid(len(names))
    inks = style.series_colors(samples, colors)
    notes = [] if section is None else inferred_sizes(section)
    for name, place in zip(names, places, strict=True):
        if name == "area" and section is not None:
            notes += draw_profiles(figure, place, samples, section, (bins or {}).get(name), inks)
            continue
        series = {label: _sample(dataset, name) for label, dataset in samples.items()}
        held = [values for values in series.values() if values is not None]
        if not held:
            raise ValueError(f"data holds no {name}: choose other characteristics.")
        aim = aims.get(name)
        if reference is not None:
            aim = _aim_of(reference, name, datasets[0].sizes.get("cell", 1), bins)
        if isinstance(aim, Distribution) and name in (bins or {}):
            edges = _binned(np.r_[aim.edges[[0, -1]], *held], name, bins).edges
            shown = Histogram(edges, np.diff(shares_below(aim, edges)), mean=aim.mean, sd=aim.sd)
            aim = Distribution(shown, aim.knots, aim.levels, aim.whole)
        edges = (aim or _binned(np.concatenate(held), name, bins)).edges
        notes += _draw_panel(figure, place, name, series, aim, edges, min(units, default=""), inks)
    seen = set()
    for trace in figure.data:
        trace.showlegend = trace.legendgroup not in seen
        seen.add(trace.legendgroup)
    figure.update_layout(barmode="overlay", showlegend=len(seen) > 1)
    height = max(310, 230 * places[-1]["row"])
    return style.finish(figure, title=title, height=height, notes=list(dict.fromkeys(notes)))


def _holds(dataset: xr.Dataset, name: str) -> bool:
    return name in dataset or (name == "edge_length" and "position" in dataset)


def _default(aims: Mapping[str, Histogram], datasets: list[xr.Dataset]) -> list[str]:
    shared = [name for name in CHARACTERISTICS if all(_holds(item, name) for item in datasets)]
    # A measured sample holds few characteristics, each on purpose.
    measured = not all("position" in item for item in datasets)
    names = list(aims) or (shared if measured else [name for name in _USUAL if name in shared])
    if not names:
        raise ValueError("data and target have no characteristic in common.")
    return names


def _sample(dataset: xr.Dataset, name: str) -> np.ndarray | None:
    if not _holds(dataset, name):
        return None
    values = values_of(dataset, name).ravel()
    return values[np.isfinite(values)]


def _aim_of(
    reference: xr.Dataset, name: str, n_cells: int, bins: Mapping[str, Any] | None
) -> Histogram | None:
    """A sample as `reconstruct` sees it, unless it counts every grain and the user chose bins."""
    if (values := _sample(reference, name)) is None:
        return None
    if "volume" in reference and 0 < len(values) == values_of(reference, name).size:
        sample = as_sample(reference, (), [name])
        if name in sample.values and (sample.weights or name not in (bins or {})):
            return sample.goals(n_cells)[name]
    return _binned(values, name, bins)


def _binned(values: np.ndarray, name: str, bins: Mapping[str, Any] | None) -> Histogram:
    if not len(values):  # One cell between walls has no pairs.
        return Histogram([0, 1], [1])
    if CHARACTERISTICS[name].integer and not (values % 1).any():
        values = values.astype(np.int64)
    try:
        return Histogram.from_values(values, (bins or {}).get(name))
    except (TypeError, ValueError) as error:
        raise ValueError(f"bins does not suit {name}: {error}") from None


def _draw_panel(
    figure: go.Figure,
    place: dict[str, int],
    name: str,
    series: dict[str, np.ndarray | None],
    aim: Histogram | None,
    edges: np.ndarray,
    unit: str,
    inks: Mapping[str, str],
) -> list[str]:
    about = CHARACTERISTICS[name]
    shares = {label: bars.shares_of(v, edges) for label, v in series.items() if v is not None}
    wanted = [] if aim is None else [bars.target_shares(aim)]
    every = [*shares.values(), *wanted]
    bins = bars.lay_out(edges, every, integer=about.integer)
    traces = [bar_trace(bins, share, "target", style.GREY) for share in wanted]
    scores = []
    for index, (label, values) in enumerate(series.items()):
        if values is None:
            continue
        color, alone = inks[label], len(series) == 1
        draw = bar_trace if alone and aim is None else outline_trace
        traces.append(draw(bins, shares[label], label, color).update(legendgroup=str(index)))
        if aim is not None:
            score = f"{miss(aim, values):.3f}"
            scores.append(score if alone else f"<b style='color:{color}'>{score}</b>")
    for trace in traces:
        figure.add_trace(trace, **place)
    if scores:
        measure = "Kolmogorov distance" if isinstance(aim, Distribution) else "discrepancy"
        style.head_panel(figure, place, f"{measure} {'  '.join(scores)}")
    title = style.title_of(name, unit)
    return label_panel(figure, place, bins, every, title=title, of=about.of, integer=about.integer)
