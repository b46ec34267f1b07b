"""From text to rows of cells: the separator, quotes and comments."""

import contextlib
import csv
import re
from collections import Counter
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from gltkit._units import parse_unit
from gltkit.reading.names import parse_name
from gltkit.reading.numbers import Cell, is_number

SEPARATORS = {
    "\t": "tab",
    ";": "semicolon",
    "|": "bar",
    ",": "comma",
    " ": "spaces",
    "\n": "none",
    ":": "colon",
}
SAMPLE = 500  # The header is sought in this many rows.
RUN = 500  # Far from both ends of a file, this many lines are tried at once.

_COMMENT = re.compile(r"""["']?(?:#(?![A-Z/]+[!?0A])|%|//|!)+\s*(?:(?i:columns?|fields)\s*:\s*)?""")
_WORD = re.compile(r'"([^"]*)"|(\S+)')
_PLAIN_NUMBERS = re.compile(r"[-+]?[\d.][-+\d.,eE\0]*")


class Run(NamedTuple):
    """Many lines of one form. Each column is one text, with NULs between its cells."""

    lines: np.ndarray
    columns: list[str]


class Row(NamedTuple):
    """One line of a file, or one row of a sheet. The first line of a run stands for all of it."""

    line: int
    cells: Sequence[Cell]
    comment: bool = False
    quoted: bool = False  # Whether its first cell is
    run: Run | None = None


def split_text(text: str, separator: str | None) -> tuple[list[Row], str]:
    """The rows that are not blank, and the separator."""
    lines = text.replace("\r\r\n", "\n").splitlines() or [""]
    if declared := re.fullmatch(r'"?sep=(.)"?', lines[0], re.IGNORECASE):  # Excel's convention
        separator, lines[0] = separator or declared[1], ""
    separator = separator or _separator_of(lines[: 20 * SAMPLE])
    rows, end = _split(lines, separator, 0, most=2 * SAMPLE)
    # Tabs that align the columns leave empty cells, which a run would keep.
    regular = separator != "\t" or _without_padding(rows) is rows
    while regular and end < len(lines) - 2 * RUN:
        if run := _run(lines[end : end + RUN], separator, end + 1):
            more, end = [run], end + RUN
        else:
            more, end = _split(lines, separator, end, most=RUN // 4)
        rows += more
    rows += _split(lines, separator, end)[0]
    runs = (row.run for row in rows if row.run)
    padded = separator == "\t" and not any(_has_gaps(c) for run in runs for c in run.columns)
    return (_without_padding(rows) if padded else rows), separator


def _separator_of(lines: list[str]) -> str:
    text = "\n".join(lines)
    present = [mark for mark in SEPARATORS if mark in " \n" or mark in text]
    # Times of day hold colons too, so these separate only where nothing else does.
    bare = re.findall(r"^\d[^\s,;|:]*:[^\s,;|]*$", text, re.MULTILINE)
    if ":" in present and 2 * len(bare) < len(re.findall(r"^\d+\D", text, re.MULTILINE)) + (
        not bare
    ):
        present.remove(":")
    return max(present, key=lambda mark: _merit(_split(lines, mark, 0, most=SAMPLE)[0]))


def _without_padding(rows: list[Row]) -> list[Row]:
    """Runs of tabs only align the columns if all rows, and the one above, hold as many values."""
    first = next((i for i, row in enumerate(rows) if len(numbers_in(row)) > 1), 0)
    body = [row.cells for row in rows[max(first - 1, 0) :] if not row.comment]
    if len(set(map(filled, body))) == 1 or len({len(c) - c.count("") for c in body}) != 1:
        return rows
    return [row._replace(cells=[cell for cell in row.cells if cell != ""]) for row in rows]


def _run(lines: list[str], separator: str, first: int) -> Row | None:
    """The lines as a run, if they are equally wide and one column holds nothing but numbers."""
    numbers = np.arange(first, first + len(lines))
    if not all(lines):
        numbers, lines = numbers[list(map(bool, lines))], list(filter(None, lines))
    text = "\n".join(lines)
    if "#" in text or (any(mark in text for mark in "%!/") and any(map(_comment, lines))):
        return None
    cells = _columns_of(lines, text, separator)
    columns = [_packed(column) for column in cells]
    if not any(_PLAIN_NUMBERS.fullmatch(c) and not _has_gaps(c) for c in columns):
        return None
    first_row = [column[0].strip() for column in cells]
    return Row(int(numbers[0]), first_row, False, text[0] == '"', Run(numbers, columns))


def _has_gaps(column: str) -> bool:
    return "\0\0" in f"\0{column}\0"


def _packed(cells: Sequence[str]) -> str:
    text = "\0".join(cells)
    return text if text.split() == [text] else "\0".join(map(str.strip, cells))


def _columns_of(lines: list[str], text: str, separator: str) -> Sequence[Sequence[str]]:
    """The cells of each column; or nothing, if the lines differ in width."""
    if separator == "\n":
        return [] if '"' in text else [lines]
    if '"' not in text or _only_words_are_quoted(text, separator):
        # One split is far faster than one a line. No text holds the mark for the end of a line.
        marked = text.replace('"', "").replace("\n", f"{separator}\1{separator}")
        cells = [*marked.split(None if separator == " " else separator), "\1"]
        step = cells.index("\1") + 1
        even = len(cells) == step * len(lines) and set(cells[step - 1 :: step]) == {"\1"}
        return [cells[j::step] for j in range(step - 1)] if even else []
    with contextlib.suppress(csv.Error, ValueError):
        reader = csv.reader(lines, delimiter=separator, skipinitialspace=True, strict=True)
        records = list(map(_words, lines) if separator == " " else reader)
        if len(records) == len(lines):
            return list(zip(*records, strict=True))
    return []


def _only_words_are_quoted(text: str, separator: str) -> bool:
    """Whether each pair of quotes encloses a whole cell that would do without them."""
    quoted = text.split('"')[1::2]
    bounded = f"\n{text}\n".replace("\n", separator)
    return (
        all(quoted)
        and not re.search(rf"[\s{re.escape(separator)}]", "".join(quoted))
        and bounded.count(f'{separator}"') == bounded.count(f'"{separator}') == len(quoted)
        and text.count('"') == 2 * len(quoted)
    )


def _comment(line: str) -> re.Match[str] | None:
    return _COMMENT.match(line.lstrip(" "))


def _words(line: str) -> list[str]:
    return [quoted or bare for quoted, bare in _WORD.findall(line)]


def _split(
    lines: list[str], separator: str, end: int, most: int | None = None
) -> tuple[list[Row], int]:
    """Rows from the line at index `end` on, and the index of the first line that is left."""
    rows: list[Row] = []
    while end < len(lines) and len(rows) != most:
        index, line, end = end, lines[end], end + 1
        if not line.strip():
            continue
        comment = _comment(line)
        if comment:
            line = '"' * (comment[0][0] == '"') + line.lstrip(" ")[comment.end() :]
        elif " #" in line and '"' not in line and re.search(r"\d +#(?![,;\t])[^,;\t]*$", line):
            line = line[: line.rindex(" #")]
        if '"' not in line or (comment and line.count('"') % 2):
            cells = line.split() if separator == " " else line.split(separator)
        elif separator == " ":
            cells = _words(line)
        else:
            cells, n_lines = _quoted([line, *lines[index + 1 : index + 20]], separator)
            end = index + n_lines
        cells = [cell.strip() for cell in cells]
        if any(cells):
            rows.append(Row(index + 1, cells, bool(comment), line.lstrip()[:1] == '"'))
    return rows, end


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
        0 if row.comment else sum(len(re.findall(r"\d", str(cell))) for cell in numbers_in(row))
        for row in rows
    ]
    data = [row for row, count in zip(rows, digits, strict=True) if count]
    if not data:
        return 0, 0
    width = Counter(len(row.cells) for row in data).most_common(1)[0][0]
    first = next(i for i, row in enumerate(rows) if digits[i] and len(row.cells) == width)
    body = rows[max(first - 1, 0) : rows.index(data[-1]) + 1]  # Without title and closing remarks
    even = [len(row.cells) == width for row in body]
    if width == 2 and not numbers_in(body[0]) and parse_name(str(body[0].cells[-1])).key:
        even[0] &= not parse_unit(str(body[0].cells[-1]))  # "Volume, µm³" is one name.
    return sorted(digits)[len(digits) // 2] or sum(digits) / len(digits), sum(even) / len(even)


def numbers_in(row: Row) -> list[Cell]:
    return [cell for cell in row.cells if is_number(cell)]


def filled(cells: Sequence[Cell]) -> int:
    """The width without empty cells at the end."""
    width = len(cells)
    while width and cells[width - 1] == "":
        width -= 1
    return width
