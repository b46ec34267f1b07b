"""The arrays that draw histograms on common bins. No Plotly.

A bar's area is its share: in uneven bins, heights are scaled to a bin of the usual width. What lies
beyond either end of the axis is gathered in one bar there, whose height is its share.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from gltkit.model.histogram import Histogram
from gltkit.views.style import number

_TAIL = 0.01


class Bins(NamedTuple):
    """Where the bars of a panel stand: the bins `first` to `stop`, between the two end bars."""

    edges: np.ndarray  # all the histogram's edges
    first: int
    stop: int
    log: bool  # places are logarithms to base 10
    left: np.ndarray  # (stop - first + 2,) places on the axis
    right: np.ndarray
    weight: np.ndarray  # height per share
    words: list[str]  # each bar's range of values


def shares_of(values: np.ndarray, edges: np.ndarray) -> np.ndarray:
    """The shares of a sample below the edges, in each bin, and above them."""
    counts = [
        (values < edges[0]).sum(),
        *np.histogram(values, edges)[0],
        (values > edges[-1]).sum(),
    ]
    return np.array(counts) / max(len(values), 1)


def target_shares(target: Histogram) -> np.ndarray:
    return np.pad(target.frequencies, 1)


def lay_out(edges: np.ndarray, shares: Sequence[np.ndarray], *, integer: bool = False) -> Bins:
    """Choose the bins worth showing for these series, leaving out empty ends and a long tail."""
    steps = np.diff(np.log(edges)) if edges[0] > 0 else np.zeros(1)
    log = bool(len(steps) > 2 and steps.sum() > 3 and np.ptp(steps) < 0.2 * steps.mean())
    places = np.log10(edges) if log else edges
    first, stop = _worth_showing(places, np.array(shares)[:, 1:-1])
    places, shown = places[first : stop + 1], edges[first : stop + 1]
    widths = np.diff(places)
    usual = np.quantile(widths, 0.5, method="lower")
    end = np.clip(usual, np.ptp(places) / 30, np.ptp(places) / 6)
    left = np.r_[places[0] - 2 * end, places[:-1], places[-1] + end]
    right = np.r_[places[0] - end, places[1:], places[-1] + 2 * end]
    above = "≥" if stop < len(edges) - 1 else "&gt;"
    if integer and (shown % 1 == 0.5).all():
        ends = np.column_stack([shown[:-1] + 0.5, shown[1:] - 0.5])
        outer = f"&lt; {shown[0] + 0.5:.0f}", f"&gt; {shown[-1] - 0.5:.0f}"
    else:
        ends = np.column_stack([shown[:-1], shown[1:]])
        outer = f"&lt; {number(shown[0], 3)}", f"{above} {number(shown[-1], 3)}"
    words = [number(a) if a == b else f"{number(a)} to {number(b)}" for a, b in ends]
    weight = np.r_[1.0, usual / widths, 1.0]
    return Bins(edges, first, stop, log, left, right, weight, [outer[0], *words, outer[1]])


def gather(bins: Bins, shares: np.ndarray) -> np.ndarray:
    """The share in each bar. Its height is this times `bins.weight`."""
    return np.add.reduceat(shares, np.r_[0, np.arange(bins.first, bins.stop + 1) + 1])


def outline(bins: Bins, shares: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The line over bars with these gathered shares: x, y, and the bar of each point."""
    inner, last = np.arange(1, len(shares) - 1), len(shares) - 1
    x, y, bar = [], [], []
    for group in ([0], inner, [last]):
        if group is inner or shares[group].any():
            left, right = bins.left[group], bins.right[group]
            tops = np.column_stack([left, (left + right) / 2, right]).ravel()
            x += [left[0], *tops, right[-1], np.nan]
            y += [0.0, *np.repeat((shares * bins.weight)[group], 3), 0.0, np.nan]
            bar += [group[0], *np.repeat(group, 3), group[-1], group[-1]]
    return np.array(x), np.array(y), np.array(bar)


def _worth_showing(places: np.ndarray, shares: np.ndarray) -> tuple[int, int]:
    filled = np.flatnonzero(shares.any(axis=0))
    if not len(filled):
        return 0, len(places) - 1
    first, stop = int(filled[0]), int(filled[-1]) + 1

    def span(end: int) -> float:
        return places[end] - places[first]

    # A bin that dwarfs all before it, such as 10 to 100000, only catches the rest.
    if stop - first > 2 and span(stop) > 3 * span(stop - 1):
        stop -= 1
    beyond = shares[:, first:stop][:, ::-1].cumsum(axis=1).max(axis=0)
    bulk = stop - int((beyond <= _TAIL).sum())
    if bulk - first > 2 and span(bulk) < 0.75 * span(stop):
        stop = bulk
    return first, stop
