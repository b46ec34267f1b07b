"""Finding the table in a file: its separator, its header, and the rows that are not data."""

import csv
import itertools
import re
import warnings
from collections import Counter
from collections.abc import Callable, Sequence
from typing import NamedTuple

from gltkit._units import parse_unit
from gltkit.reading.names import parse_name
from gltkit.reading.numbers import Cell, is_number

SEPARATORS = {"\t": "tab", ";": "semicolon", "|": "bar", ",": "comma", " ": "spaces", "\n": "none"}
SAMPLE = 500  # The header is sought in this many rows.

_COMMENT = re.compile(r"""["']?(?:#(?![A-Z/]+[!?0A])|%|//|!)+\s*(?:(?i:columns?|fields)\s*:\s*)?""")
_WORD = re.compile(r'"([^"]*)"|(\S+)')
_RULE = re.compile(r"[-=_*+:]{2,}|```")
_SUMMARY = re.compile(
    r"(?:(?:grand |sub)?totals?|sum|summe|gesamt|mean|average|avg|median|std|stdev|sd|count"
    r"|standard deviation|min|minimum|max|maximum)\b",
    re.IGNORECASE,
)


class Row(NamedTuple):
    """One line of a file, or one row of a sheet."""

    line: int
    cells: Sequence[Cell]
    comment: bool = False


class Layout(NamedTuple):
    """The names of the columns (none without a header), the data, and the lines left out."""

    names: list[str]
    rows: list[Row]
    skipped: list[int]


def split_text(text: str, separator: str | None) -> tuple[list[Row], str]:
    """The rows that are not blank, and the separator."""
    lines = text.replace("\r\r\n", "\n").splitlines() or [""]
    if declared := re.fullmatch(r'"?sep=(.)"?', lines[0], re.IGNORECASE):  # Excel's convention
        separator, lines[0] = separator or declared[1], ""
    if separator is None:
        start = lines[: 20 * SAMPLE]
        present = [mark for mark in SEPARATORS if mark in " \n" or mark in text]
        separator = max(present, key=lambda mark: _merit(_split(start, mark, SAMPLE)))
    rows = _split(lines, separator)
    return (_without_padding(rows) if separator == "\t" else rows), separator


def _without_padding(rows: list[Row]) -> list[Row]:
    """Runs of tabs only align the columns if all rows, and the one above, hold as many values."""
    first = next((i for i, row in enumerate(rows) if len(_numbers(row)) > 1), 0)
    body = [row.cells for row in rows[max(first - 1, 0) :] if not row.comment]
    if len(set(map(_filled, body))) == 1 or len({len(c) - c.count("") for c in body}) != 1:
        return rows
    return [row._replace(cells=[cell for cell in row.cells if cell != ""]) for row in rows]


def _split(lines: list[str], separator: str, most: int | None = None) -> list[Row]:
    rows: list[Row] = []
    end = 0
    for index, line in enumerate(lines):
        if index < end or not line.strip():
            continue
        comment = _COMMENT.match(line.lstrip(" "))
        if comment:
            line = '"' * (comment[0][0] == '"') + line.lstrip(" ")[comment.end() :]
        elif " #" in line and '"' not in line and re.search(r"\d +#(?![,;\t])[^,;\t]*$", line):
            line = line[: line.rindex(" #")]
        if '"' not in line or (comment and line.count('"') % 2):
            cells = line.split() if separator == " " else line.split(separator)
        elif separator == " ":
            cells = [quoted or bare for quoted, bare in _WORD.findall(line)]
        else:
            cells, n_lines = _quoted([line, *lines[index + 1 : index + 20]], separator)
            end = index + n_lines
        cells = [cell.strip() for cell in cells]
        if any(cells):
            rows.append(Row(index + 1, cells, bool(comment)))
        if len(rows) == most:
            break
    return rows


def _quoted(lines: list[str], separator: str) -> tuple[list[str], int]:
    """The cells of a record, whose quotes may hold line breaks, and how many lines it takes."""
    if separator == "\n":
        return [lines[0].strip().strip('"')], 1
    lines = [re.sub(f'" +(?={re.escape(separator)}|$)', '"', line) for line in lines]
    reader = csv.reader(lines, delimiter=separator, skipinitialspace=True, strict=True)
    try:
        cells = next(reader)
    except csv.Error:
        cells = []
    # A stray quote must not swallow the rows below it.
    swallowed = reader.line_num > 1 and lines[1].count(separator) == lines[0].count(separator)
    if not cells or (swallowed and any(map(is_number, lines[1].split(separator)))):
        return lines[0].split(separator), 1
    return cells, reader.line_num


def _merit(rows: list[Row]) -> tuple[float, float]:
    """How well a separator fits: digits per row that lie in numbers, then equal widths."""
    digits = [
        0 if row.comment else sum(len(re.findall(r"\d", str(cell))) for cell in _numbers(row))
        for row in rows
    ]
    data = [row for row, count in zip(rows, digits, strict=True) if count]
    if not data:
        return 0, 0
    width = Counter(len(row.cells) for row in data).most_common(1)[0][0]
    first = next(i for i, row in enumerate(rows) if digits[i] and len(row.cells) == width)
    body = rows[max(first - 1, 0) :]
    even = [len(row.cells) == width for row in body]
    if width == 2 and not _numbers(body[0]) and parse_name(str(body[0].cells[-1])).key:
        even[0] &= not parse_unit(str(body[0].cells[-1]))  # "Volume, µm³" is one name.
    return sorted(digits)[len(digits) // 2] or sum(digits) / len(digits), sum(even) / len(even)


def _numbers(row: Row) -> list[Cell]:
    return [cell for cell in row.cells if is_number(cell)]


def _filled(cells: Sequence[Cell]) -> int:
    """The width without empty cells at the end."""
    width = len(cells)
    while width and cells[width - 1] == "":
        width -= 1
    return width


def find_layout(
    rows: list[Row], known: Callable[[str], bool], *, spaced: bool, named_by_user: bool
) -> Layout:
    """Tell the header and the data from titles, comments, counts and totals.

    `known` recognises names. `spaced` says that spaces separate, so that names may be in pieces.
    """
    everything, rows = rows, _counted(rows)
    patterns = [() if row.comment else _pattern(row) for row in rows[:SAMPLE]]
    shapes = Counter(pattern for pattern in patterns if pattern)
    if not shapes:
        raise ValueError("it holds no rows of numbers. If it should, pass separator=.")
    usual = max(shapes, key=lambda pattern: shapes[pattern] * len(pattern))
    first = patterns.index(usual)
    width = _filled(rows[first].cells)
    at, names = _header(rows, first, width, known, spaced)
    if at is None:
        # Rows of numbers above the first usual one are faulty data, not a title.
        start = next(i for i, p in enumerate(patterns) if i == first or _is_data(rows[i], p, usual))
        above = rows[start - 1] if start else None
        if (
            above
            and not above.comment
            and not patterns[start - 1]
            and _filled(above.cells) == width
        ):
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
    data = [row for row in data if not _RULE.fullmatch(str(row.cells[0])) or _numbers(row)]
    if names and data and _is_units(data[0]):
        units = [str(cell).strip("()[]-") for cell in data.pop(0).cells]
        pairs = itertools.zip_longest(names, units[: len(names)], fillvalue="")
        names = [f"{name} ({unit})" if unit else name for name, unit in pairs]
    data = _without_footer(data, usual, width)
    if not data:
        raise ValueError("it holds no rows of numbers below its header.")
    if start and (count := _count(rows[0])) > len(data):
        message = f"Line {rows[0].line} announces {count} rows, but only {len(data)} follow."
        warnings.warn(message, stacklevel=5)
    if spaced and names and len(names) != width:
        if not named_by_user:
            raise ValueError(
                f"the header has {len(names)} names but line {rows[first].line} has {width} "
                "values. List the role of every column, as in columns=['id', 'x', None, ...]."
            )
        names = []
    _check_widths(data, len(names) or width, width if spaced else usual[-1] + 1)
    kept = {row.line for row in data} | ({rows[at].line} if at is not None else set())
    return Layout(names, data, [row.line for row in everything if row.line not in kept])


def _pattern(row: Row) -> tuple[int, ...]:
    return tuple(column for column, cell in enumerate(row.cells) if is_number(cell))


def _is_data(row: Row, pattern: tuple[int, ...], usual: tuple[int, ...]) -> bool:
    return len(pattern) > 1 and (pattern[0] == 0 or len(pattern) >= len(usual) - 1 > 2)


def _is_units(row: Row) -> bool:
    units = [parse_unit(str(cell)) for cell in row.cells if cell != ""]
    return not _numbers(row) and (all(units) or any(unit and unit[0] for unit in units))


def _header(
    rows: list[Row], first: int, width: int, known: Callable[[str], bool], spaced: bool
) -> tuple[int | None, list[str]]:
    """The row with the most known names, and those names."""
    best: tuple[int | None, list[str]] = None, []
    merit = (False, 0)
    for index, row in enumerate(rows[:SAMPLE]):
        n_numbers = len(_numbers(row))
        if (row.comment and index > first) or 2 * n_numbers >= len(row.cells):
            continue
        names = [str(cell) for cell in row.cells]
        names = _joined(names, width, known) if spaced else names
        fits = len(names) == width if spaced else len(names) >= width
        score = sum(map(known, names))
        prose = row.comment or spaced
        if score <= n_numbers or (prose and not fits and (score < 2 or not known(names[0]))):
            continue
        if (fits, score) > merit or ((fits, score) == merit and index < first):
            best, merit = (index, names), (fits, score)
    return best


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
    return int(count[1]) if count and not row.comment and _filled(row.cells) == 1 else 0


def _counted(rows: list[Row]) -> list[Row]:
    """DREAM.3D writes a count, a header and the table; then the count again, and other lists."""
    n = _count(rows[0]) if rows else 0
    repeated = 0 < n < len(rows) - 2 and _count(rows[n + 2]) == n and _filled(rows[1].cells) > 1
    return rows[: n + 2] if repeated else rows


def _without_footer(data: list[Row], usual: tuple[int, ...], width: int) -> list[Row]:
    """Drop totals and closing remarks. A last row that is merely faulty stays, to be refused."""
    while data:
        cells = data[-1].cells
        column, lead = next((j, cell) for j, cell in enumerate(cells) if cell != "")
        if not isinstance(lead, str) or not lead[0].isalpha() or lead.lower() in ("nan", "inf"):
            break
        total = _SUMMARY.match(lead) and not any(lead in row.cells for row in data[:-1])
        stray = _filled(cells) != width and 2 * len(_numbers(data[-1])) <= len(usual)
        if not total and not (stray and (column in usual or _filled(cells) == 1)):
            break
        data.pop()
    return data


def _check_widths(data: list[Row], most: int, least: int) -> None:
    for row in data:
        if len(row.cells) < least or (len(row.cells) > most and _filled(row.cells) > most):
            raise ValueError(
                f"line {row.line} has {_filled(row.cells)} values where the table has {most} "
                "columns. Mend the line or, if it was split wrongly, pass separator=."
            )
