"""What the formats of EBSD maps share: rows of numbers, and the grid on which their points lie."""

import io
import re
from collections.abc import Callable
from typing import BinaryIO, NamedTuple

import numpy as np
import pandas as pd

from gltkit.crystals import rotations
from gltkit.crystals.marks import Phase
from gltkit.reading.numbers import narrowed
from gltkit.reading.pixels import GAP, OUTSIDE, Lattice, check_plane
from gltkit.reading.source import check_size, decode

MAX_BYTES = 2_000_000_000
MAX_POINTS = 25_000_000
_CHUNK = 200_000

Advance = Callable[[int], object]  # It is told how many points have been dealt with.


class Map(NamedTuple):
    phase: np.ndarray  # (rows, columns): a place in `phases`, or GAP or OUTSIDE
    quaternions: np.ndarray  # (rows, columns, 4), in single precision
    lattice: Lattice
    phases: list[Phase]
    doubts: list[str]


def text_of(file: BinaryIO, encoding: str | None) -> str:
    check_size("it", file.seek(0, 2), MAX_BYTES)
    file.seek(0)
    text = narrowed(decode(file.read(), encoding)[0])
    text = text.replace("\r\n", "\n").replace("\r", "\n")
    if (lines := text.count("\n")) > MAX_POINTS + 10_000:
        raise ValueError(f"it has {lines:,} lines; the limit is {MAX_POINTS:,} points.")
    return text


def numbers_in(text: str) -> list[float]:
    return [float(n.replace(",", ".")) for n in re.findall(r"-?\d+(?:[.,]\d+)?", text)]


def points_in(text: str, start: int, columns: list[int], advance: Advance) -> np.ndarray:
    """These columns of the rows from a place in the text on, shape (columns, points)."""
    body = text[start:].encode()
    decimal = "," if b"," in body[:5000].partition(b"#")[0] else "."
    parts = []
    try:
        options = {"header": None, "comment": "#", "usecols": columns, "chunksize": _CHUNK}
        for chunk in pd.read_csv(io.BytesIO(body), sep=r"\s+", decimal=decimal, **options):
            parts.append(chunk[columns].to_numpy(float))
            advance(len(chunk))
        if np.isfinite(points := np.concatenate(parts).T).all():
            return points
    except ValueError:
        pass
    first = text.count("\n", 0, start) + 1
    number = re.compile(rf"[-+]?(?:\d+[{decimal}]?\d*|[{decimal}]\d+)(?:[eE][-+]?\d+)?")
    for line, row in enumerate(io.StringIO(text[start:]), first):
        cells = row.partition("#")[0].split()
        if cells and not all(j < len(cells) and number.fullmatch(cells[j]) for j in columns):
            raise ValueError(f"line {line} is no whole row of numbers: {row.strip()[:80]!r}.")
    raise ValueError("it holds no points below its header.")


def as_map(
    xy: np.ndarray, degrees: np.ndarray, numbers: np.ndarray, phases: dict[int, Phase], count: int
) -> Map:
    """Points with their phases' numbers, -1 if unindexed. The header announced `count`, or 0."""
    if unknown := set(np.unique(numbers).tolist()) - {-1, *phases}:
        raise ValueError(
            f"some points have the phase {min(unknown):g}, but its header describes only "
            f"{sorted(phases) or 'none'}."
        )
    if not (indexed := numbers >= 0).any():
        raise ValueError("none of its points is indexed.")
    row, column, lattice = _on_grid(*xy)
    shape = check_plane("its grid", (row.max() + 1, column.max() + 1), 2 * MAX_POINTS)
    phase = np.full(shape, OUTSIDE, np.int16)
    phase[row, column] = np.where(indexed, np.searchsorted(sorted(phases), numbers), GAP)
    if (phase != OUTSIDE).sum() < len(row):
        raise ValueError("several points lie at one place. Does it hold more than one slice?")
    # A point that is missing between two others was not indexed: some programs leave those out.
    present = phase != OUTSIDE
    left, right = (np.maximum.accumulate(p, axis=1) for p in (present, present[:, ::-1]))
    phase[~present & left & right[:, ::-1]] = GAP
    quaternions = np.zeros((*shape, 4), np.float32)
    for start in range(0, len(row), _CHUNK):
        part = slice(start, start + _CHUNK)
        quaternions[row[part], column[part]] = rotations.from_euler(degrees[:, part].T)
    doubts = [
        f"The header announces {count:,} points, but the file holds {len(row):,}. Is it cut short?"
    ] * (len(row) < count)
    return Map(phase, quaternions, lattice, _named_apart(phases), doubts)


def _named_apart(phases: dict[int, Phase]) -> list[Phase]:
    names = [phase.name for phase in phases.values()]
    return [
        phase if phase.name and names.count(phase.name) == 1
        else phase._replace(name=f"{phase.name or 'phase'} {number}")
        for number, phase in sorted(phases.items())
    ]  # fmt: skip


def _on_grid(x: np.ndarray, y: np.ndarray) -> tuple[np.ndarray, np.ndarray, Lattice]:
    """The points' own places decide, since headers are often wrong after cropping."""
    (column, dx), (row, dy) = _counted(x, "x"), _counted(y, "y")
    parity = (row + column) % 2
    if parity.min() != parity.max():
        return row, column, Lattice(dx, dy)
    return row, column // 2, Lattice(2 * dx, dy, 1 - int(parity[0]))


def _counted(places: np.ndarray, axis: str) -> tuple[np.ndarray, float]:
    """Rounded places as whole steps from the first, and the step."""
    distinct = np.sort(pd.unique(places))
    if len(distinct) < 2:
        raise ValueError(f"all its points have the same {axis}: it is a line, not a map.")
    gaps = np.diff(distinct)
    steps = np.r_[0, np.cumsum(np.rint(gaps / np.median(gaps[gaps > 0.01 * gaps.mean()])))]
    step = float(f"{np.ptp(distinct) / steps[-1]:.6g}")
    if np.abs(distinct - distinct[0] - steps * step).max() > 0.3 * step:
        raise ValueError(f"its points do not lie on a square or hexagonal grid: {axis} is uneven.")
    return steps.astype(np.int64)[np.searchsorted(distinct, places)], step
