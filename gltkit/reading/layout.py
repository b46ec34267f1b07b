"""Finding the table among the rows of a file: its header, and the rows that are not data."""

import itertools
import re
from collections import Counter
from collections.abc import Callable
from typing import NamedTuple

from gltkit._units import parse_unit
from gltkit.reading.names import key_of, parse_name
from gltkit.reading.numbers import is_number
from gltkit.reading.rows import SAMPLE, Row, filled, numbers_in

_RULE = re.compile(r"[-=_*+:]{2,}|```")
_SUMMARY = re.compile(
    r"(?:(?:grand |sub)?totals?|sum|summe|gesamt|mean|average|avg|median|std|stdev|sd|count"
    r"|standard deviation|min|minimum|max|maximum)\b",
    re.IGNORECASE,
)
_LEGEND = re.compile(r"col(?:umns?|\.)? ?\d+(?: ?[-–] ?\d+)? ?[:=]", re.IGNORECASE)
_PROSE = {"of", "the", "in", "is", "are", "and", "for", "from", "with", "per", "each", "by"}
_LIST_HEADER = re.compile(r"featureids?(?:numneighbors|elementcount).+")


class Layout(NamedTuple):
    """The names of the columns (none without a header), the data, and the lines left out."""

    names: list[str]
    rows: list[Row]
    skipped: list[int]
    doubts: list[str]


def find_layout(
    rows: list[Row], known: Callable[[str], bool], *, separator: str | None, named_by_user: bool
) -> Layout:
    """Tell the header and the data from titles, comments, counts and totals.

    `known` recognises names. Where spaces separate, a name may be in pieces.
    """
    everything, rows, spaced = rows, _without_lists(rows), separator == " "
    patterns = [() if row.comment else _pattern(row) for row in rows[:SAMPLE]]
    shapes = Counter(pattern for pattern in patterns if pattern)
    if not shapes:
        raise ValueError("it holds no rows of numbers. If it should, pass separator=.")
    usual = max(shapes, key=lambda pattern: shapes[pattern] * len(pattern))
    first = patterns.index(usual)
    width = filled(rows[first].cells)
    doubts = _name_row_names(rows, first, known, separator)
    doubts *= not named_by_user
    at, names = _header(rows, first, width, known, spaced)
    if at is None:
        # Rows of numbers above the first usual one are faulty data, not a title.
        start = next(i for i, p in enumerate(patterns) if i == first or _is_data(rows[i], p, usual))
        above = rows[start - 1] if start else None
        if above and not above.comment and not patterns[start - 1] and filled(above.cells) == width:
            names = [str(cell) for cell in above.cells]
            at = start - 1
    else:
        start = at + 1
        for row, pattern in zip(rows[:at], patterns, strict=False):
            if pattern == usual and len(usual) == width > 1 and not known(str(row.cells[0])):
                raise ValueError(
                    f"line {row.line} looks like data but lies above the header in line "
                    f"{rows[at].line}. Remove it, or put # before it."
                )
    header = rows[at].cells if at is not None else None
    data = [row for row in rows[start:] if not row.comment and row.cells != header]
    data = [row for row in data if not _RULE.fullmatch(str(row.cells[0])) or numbers_in(row)]
    if names and data and _is_units(data[0]):
        units = [str(cell).strip("()[]-") for cell in data.pop(0).cells]
        pairs = itertools.zip_longest(names, units[: len(names)], fillvalue="")
        names = [f"{name} ({unit})" if unit else name for name, unit in pairs]
    data = _without_footer(data, usual, width)
    if not data:
        raise ValueError("it holds no rows of numbers below its header.")
    n_rows = sum(len(row.run.lines) if row.run else 1 for row in data)
    if start and (count := _count(rows[0])) > n_rows:
        doubts.append(f"Line {rows[0].line} announces {count} rows, but only {n_rows} follow.")
    if spaced and names and len(names) != width:
        if not named_by_user:
            raise ValueError(
                f"the header has {len(names)} names but line {rows[first].line} has {width} "
                "values. List the role of every column, as in columns=['id', 'x', None, ...]."
            )
        names = []
    _check_widths(data, len(names) or width, width if spaced else usual[-1] + 1)
    kept = {row.line for row in data} | ({rows[at].line} if at is not None else set())
    return Layout(names, data, [row.line for row in everything if row.line not in kept], doubts)


def _pattern(row: Row) -> tuple[int, ...]:
    return tuple(column for column, cell in enumerate(row.cells) if is_number(cell))


def _is_data(row: Row, pattern: tuple[int, ...], usual: tuple[int, ...]) -> bool:
    return len(pattern) > 1 and (pattern[0] == 0 or len(pattern) >= len(usual) - 1 > 2)


def _is_units(row: Row) -> bool:
    units = [parse_unit(str(cell)) for cell in row.cells if cell != ""]
    return not numbers_in(row) and (all(units) or any(unit and unit[0] for unit in units))


def _header(
    rows: list[Row], first: int, width: int, known: Callable[[str], bool], spaced: bool
) -> tuple[int | None, list[str]]:
    """The row with the most known names, and those names."""
    best: tuple[int | None, list[str]] = None, []
    merit = (False, 0)
    for index, row in enumerate(rows[:SAMPLE]):
        n_numbers = len(numbers_in(row))
        if (row.comment and index > first) or 2 * n_numbers >= len(row.cells):
            continue
        names = [str(cell) for cell in row.cells]
        names = _joined(names, width, known) if spaced else names
        if row.comment and _is_prose(names, spaced):
            continue
        fits = len(names) == width if spaced else len(names) >= width
        score = sum(map(known, names))
        prose = row.comment or spaced
        if score <= n_numbers or (prose and not fits and (score < 2 or not known(names[0]))):
            continue
        if (fits, score) > merit or ((fits, score) == merit and index < first):
            best, merit = (index, names), (fits, score)
    return best


def _is_prose(names: list[str], spaced: bool) -> bool:
    """A sentence or a legend may have as many words as the table has columns."""
    if _LEGEND.match(" ".join(names)):
        return True
    unknown = [name.lower() for name in names if not parse_name(name).role]
    return spaced and any(name in _PROSE or name.endswith(":") for name in unknown)


def _name_row_names(
    rows: list[Row], first: int, known: Callable[[str], bool], separator: str | None
) -> list[str]:
    """R leaves the column of row names out of the header. Put it in, and return any doubt."""
    width = filled(rows[first].cells)
    while first and numbers_in(rows[first - 1]) and filled(rows[first - 1].cells) == width:
        first -= 1  # The first rows may have missing values.
    above = rows[first - 1]
    body = [row for row in rows[first:SAMPLE] if numbers_in(row) and not row.comment]
    if not first or separator is None or above.comment or numbers_in(above):
        return []
    names = [str(cell) for cell in above.cells]
    names = _joined(names, width, known) if separator == " " else names
    labels = [str(row.cells[0]) for row in body]
    quoted = above.quoted and body[0].quoted
    if (
        len(names) != width - 1
        or sum(map(known, names)) < (len(names) / 2 if separator == " " and not quoted else 1)
        or (not quoted and not known(names[0]) and "x" in names)  # A title: "Seeds x y z"
        or any(len(row.cells) != width for row in body)
        or len(set(labels)) < len(labels)
        or not all(label.isdigit() or not is_number(label) for label in labels)
    ):
        return []
    # Between commas, decimal commas make one value more too.
    pointed = any("." in str(cell) for row in body for cell in numbers_in(row))
    if separator == "," and not (quoted or pointed):
        return []
    rows[first - 1] = above._replace(cells=["row", *names])
    counted = labels == [str(i + 1) for i in range(len(labels))]
    repeated = labels == [str(row.cells[1]) for row in body]
    if (
        quoted
        or repeated
        or (counted and parse_name(names[0]).role not in (None, "id", "row", "serial"))
    ):
        return []
    return [
        f"The header in line {above.line} has one name fewer than the rows have values, so the "
        "first value was taken for the row's name, as R writes it. If another name is missing, "
        "list the role of every column, as in columns=['id', 'volume', None]."
    ]


def _joined(words: list[str], width: int, known: Callable[[str], bool]) -> list[str]:
    """Names from words: "Grain ID Volume (µm³)" names two columns."""
    names: list[str] = []
    for word in words:
        if names and (word[:1] in "([" or names[-1].count("(") > names[-1].count(")")):
            names[-1] += f" {word}"
        else:
            names.append(word)
    index = 0
    while len(names) > width and index < len(names):
        for length in range(min(4, len(names) - width + 1), 1, -1):
            if known(name := " ".join(names[index : index + length])):
                names[index : index + length] = [name]
                break
        index += 1
    return names[:width] if all(map(known, names[:width])) else names


def _count(row: Row) -> int:
    """The whole number that stands alone in a row, or else 0."""
    count = re.fullmatch(r"(\d{1,9})(?:\.0)?", str(row.cells[0]))
    return int(count[1]) if count and not row.comment and filled(row.cells) == 1 else 0


def _without_lists(rows: list[Row]) -> list[Row]:
    """Below its table of features, DREAM.3D writes a list for each, under headers of their own."""
    header = None
    for index, row in enumerate(rows):
        if row.comment or str(row.cells[0])[:1] not in ("F", "f"):
            continue
        key = key_of("".join(map(str, row.cells)))
        below_data = any(len(numbers_in(other)) > 1 for other in rows[max(index - 2, 0) : index])
        if not below_data:
            header = key
        elif key != header and _LIST_HEADER.fullmatch(key):
            return rows[: index - bool(_count(rows[index - 1]))]
    return list(rows)


def _without_footer(data: list[Row], usual: tuple[int, ...], width: int) -> list[Row]:
    """Drop totals and closing remarks. A last row that is merely faulty stays, to be refused."""
    while data and not data[-1].run:
        cells = data[-1].cells
        column, lead = next((j, cell) for j, cell in enumerate(cells) if cell != "")
        if not isinstance(lead, str) or not lead[0].isalpha() or lead.lower() in ("nan", "inf"):
            break
        total = _SUMMARY.match(lead) and not any(lead in row.cells for row in data[:-1])
        stray = filled(cells) != width and 2 * len(numbers_in(data[-1])) <= len(usual)
        if not total and not (stray and (column in usual or filled(cells) == 1)):
            break
        data.pop()
    return data


def _check_widths(data: list[Row], most: int, least: int) -> None:
    for row in data:
        if len(row.cells) < least or (len(row.cells) > most and filled(row.cells) > most):
            raise ValueError(
                f"line {row.line} has {filled(row.cells)} values where the table has {most} "
                "columns. Mend the line or, if it was split wrongly, pass separator=."
            )
