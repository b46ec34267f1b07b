"""A table from a text file, a workbook or a DataFrame, and its columns as numbers."""

import itertools
import re
import zipfile
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from numbers import Real
from typing import Any, BinaryIO

import numpy as np
import pandas as pd

from gltkit._checks import check_choice
from gltkit.geometry.tessellation import MAX_GENERATORS
from gltkit.reading.layout import SAMPLE, SEPARATORS, Row, find_layout, split_text
from gltkit.reading.names import key_of, parse_name
from gltkit.reading.numbers import Cell, first_in_doubt, mark_shown_by, narrowed, parse_numbers
from gltkit.reading.source import check_size, decode, opened, optional

MAX_BYTES = 500_000_000
MAX_SHEET_CELLS = 50_000_000


@dataclass
class Table:
    """Columns of cells, with the line that each row came from and an account of the reading."""

    names: list[str]  # Empty if there is no header.
    columns: list[Sequence[Cell]]
    lines: Sequence[int]
    account: dict[str, Any]
    decimal: str | None = None

    def label(self, column: int) -> str:
        named = self.names and self.names[column]
        return repr(self.names[column]) if named else f"column {column}"

    def line(self, row: int) -> str:
        return f"{'line' if 'encoding' in self.account else 'row'} {self.lines[row]}"

    def fault(self, row: int, column: int, complaint: str) -> ValueError:
        cell = self.columns[column][row]
        shown = repr(cell[:40]) if isinstance(cell, str) else f"{cell:g}"
        return ValueError(
            f"{self.line(row)}, {self.label(column)}: {shown if cell != '' else 'an empty cell'} "
            f"{complaint}"
        )

    def numbers(self, column: int, *, whole: bool = False) -> np.ndarray:
        """The values of a column, with NaN where a cell holds no number."""
        cells, separator = self.columns[column], self.account.get("separator")
        mark, doubt = self.decimal, None
        if mark is None:
            others = (mark_shown_by(other[:SAMPLE]) for other in self.columns)
            shown = mark_shown_by(cells) or next(filter(None, others), None)
            mark = shown or ("," if separator == "semicolon" else ".")
            doubt = first_in_doubt(cells, mark)
        if doubt is not None and not whole:
            raise self.fault(
                doubt,
                column,
                "may hold a decimal mark or a thousands separator. Pass decimal='.' or ','.",
            )
        values = parse_numbers(cells, mark)
        for row in np.flatnonzero(np.isnan(values)).tolist():
            if mark_shown_by(cells[row : row + 1]):
                raise self.fault(
                    row,
                    column,
                    f"does not fit the decimal mark {mark!r}. Mend it, or pass decimal=.",
                )
        if not whole and "decimal" in self.account:
            self.account["decimal"] = mark
        return values


@contextmanager
def reading(
    source: Any,
    columns: Any,
    *,
    separator: str | None,
    decimal: str | None,
    encoding: str | None,
    sheet: str | None,
) -> Iterator[Table]:
    """The table in a source. Complaints about it, also within the block, name the file."""
    if decimal is not None:
        check_choice("decimal", decimal, [".", ","])
    if separator is not None and (not isinstance(separator, str) or len(separator) != 1):
        raise ValueError(f"separator must be one character, or ' ' for spaces, not {separator!r}.")
    asked = columns.values() if isinstance(columns, dict) else ()
    wanted = {key_of(name) for name in asked if isinstance(name, str)}

    def known(name: str) -> bool:
        parsed = parse_name(name)
        return bool(parsed.role) or parsed.key in wanted or key_of(name) in wanted

    if isinstance(source, pd.DataFrame | pd.Series):
        with _naming("DataFrame"):
            table = _of_frame(pd.DataFrame(source))
            table.decimal = decimal
            yield table
        return
    with opened(source, MAX_BYTES) as (file, name), _naming(name):
        account: dict[str, Any] = {"source": name}
        zipped = file.read(4) == b"PK\x03\x04"
        file.seek(0)
        if zipped:
            rows, account["sheet"] = _sheet_rows(file, sheet, known)
        else:
            text, account["encoding"] = decode(file.read(MAX_BYTES), encoding)
            _check_rows(max(text.count("\n"), text.count("\r")))
            text, guessed = narrowed(text), separator is None
            separator = separator and narrowed(separator)
            rows, separator = split_text(text, separator)
            if guessed and separator == "," and not isinstance(columns, list | tuple):
                rows, separator = _one_column_or_two(text, rows, decimal)
            account |= {"separator": SEPARATORS.get(separator, separator), "decimal": "."}
        listed = isinstance(columns, list | tuple)
        names, rows, skipped = find_layout(
            rows, known, spaced=separator == " ", named_by_user=listed
        )
        account["skipped_lines"] = list_lines(skipped)
        cells = list(itertools.zip_longest(*(row.cells for row in rows), fillvalue=""))
        cells += [("",) * len(rows)] * (len(names) - len(cells))
        # Margins and separators at the ends of lines leave columns with nothing in them.
        padded = names + [""] * len(cells)
        kept = [j for j, column in enumerate(cells) if padded[j] or any(c != "" for c in column)]
        names = [padded[j] for j in kept] if names else []
        yield Table(names, [cells[j] for j in kept], [row.line for row in rows], account, decimal)


@contextmanager
def _naming(name: str) -> Iterator[None]:
    try:
        yield
    except ValueError as error:
        raise ValueError(f"Cannot read {name}: {error}") from None


def list_lines(lines: Sequence[int]) -> str:
    more = f" and {len(lines) - 20} more" * (len(lines) > 20)
    return ", ".join(map(str, lines[:20])) + more or "none"


def _check_rows(n_rows: int) -> None:
    if n_rows > MAX_GENERATORS:
        raise ValueError(f"it has {n_rows:,} rows; the limit is {MAX_GENERATORS:,}.")


def _one_column_or_two(text: str, rows: list[Row], decimal: str | None) -> tuple[list[Row], str]:
    """Without a header, lines like 1,5 may be either."""
    lines = (",".join(map(str, row.cells)) for row in rows if not row.comment)
    if decimal == "." or not rows or not all(re.fullmatch(r"\d+,\d+", line) for line in lines):
        return rows, ","
    if decimal == ",":
        return split_text(text, "\n")
    if rows[0].comment:
        return rows, ","
    raise ValueError(
        f"line {rows[0].line} may hold one number or two. Pass decimal=',' or separator=','."
    )


def _cell(value: Any) -> Cell:
    if isinstance(value, Real) and not isinstance(value, bool):
        return float(value)
    return "" if value is None else narrowed(str(value)).strip()


def _of_frame(frame: Any) -> Table:
    _check_rows(len(frame))
    if frame.empty:
        raise ValueError("it has no rows.")
    if parse_name(str(frame.index.name)).role == "id" and frame.index.name not in frame:
        frame = frame.reset_index()
    names = [] if list(frame) == list(range(frame.shape[1])) else [str(name) for name in frame]
    columns: list[Sequence[Cell]] = [
        column.to_numpy(float, na_value=np.nan).tolist()
        if column.dtype.kind in "iuf"
        else [_cell(value) for value in column]
        for _, column in frame.items()
    ]
    return Table(names, columns, range(len(frame)), {"source": "DataFrame"})


def _sheet_rows(
    file: BinaryIO, sheet: str | None, known: Callable[[str], bool]
) -> tuple[list[Row], str]:
    """The rows of the sheet asked for, or of the only one with a table, and its title."""
    openpyxl = optional("openpyxl", "Reading an .xlsx workbook")
    try:
        unpacked = sum(part.file_size for part in zipfile.ZipFile(file).infolist())
        check_size("unpacked, it", unpacked, MAX_BYTES)
        book = openpyxl.load_workbook(file, read_only=True, data_only=True)
        shown = [page.title for page in book.worksheets if page.sheet_state == "visible"]
        if sheet is not None:
            shown = [check_choice("sheet", sheet, [page.title for page in book.worksheets])]
        sheets = {title: _rows_of(book[title]) for title in shown}
    except (zipfile.BadZipFile, KeyError, OSError, SyntaxError) as error:
        raise ValueError(f"it is no readable .xlsx workbook ({error}).") from None
    titles: list[str] = []
    for test in [lambda cell: not isinstance(cell, str), lambda cell: known(str(cell))]:
        found = [
            title
            for title in titles or shown
            if any(test(cell) for row in sheets[title][:SAMPLE] for cell in row.cells)
        ]
        titles = found or titles or shown
    if len(titles) != 1:
        raise ValueError(f"the table may be on any of the sheets {titles}. Choose with sheet=.")
    return sheets[titles[0]], titles[0]


def _rows_of(page: Any) -> list[Row]:
    page.reset_dimensions()  # Programs often record a wrong size.
    rows, n_cells = [], 0
    for line, values in enumerate(page.iter_rows(values_only=True), start=1):
        n_cells += len(values) + 1
        if n_cells > MAX_SHEET_CELLS:
            raise ValueError(
                f"sheet {page.title!r} exceeds the limit of {MAX_SHEET_CELLS:,} cells."
            )
        cells = [_cell(value) for value in values]
        if any(cell != "" for cell in cells):
            comment = re.match(r"#(?![A-Z/]+[!?0A])|%", str(cells[0]))
            rows.append(Row(line, cells, bool(comment)))
    return rows
