"""A table from text or from a DataFrame, and its columns as numbers."""

import itertools
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from numbers import Real
from typing import Any, BinaryIO, NamedTuple

import numpy as np

from gltkit._checks import check_choice
from gltkit.geometry.tessellation import MAX_GENERATORS
from gltkit.reading.layout import find_layout
from gltkit.reading.names import key_of, parse_name
from gltkit.reading.numbers import Cell, Column, Piece, mark_shown_by, narrowed
from gltkit.reading.rows import SAMPLE, SEPARATORS, Row, split_text
from gltkit.reading.source import decode

MAX_BYTES = 500_000_000


@dataclass
class Options:
    """What the user has said about a table."""

    columns: Any = None
    separator: str | None = None
    decimal: str | None = None
    encoding: str | None = None
    sheet: str | None = None

    def __post_init__(self) -> None:
        if self.decimal is not None:
            check_choice("decimal", self.decimal, [".", ","])
        mark = self.separator
        if mark is not None and (not isinstance(mark, str) or len(mark) != 1):
            raise ValueError(f"separator must be one character, or ' ' for spaces, not {mark!r}.")
        self.listed = isinstance(self.columns, list | tuple)
        asked = self.columns.values() if isinstance(self.columns, Mapping) else ()
        self._wanted = {key_of(name) for name in asked if isinstance(name, str)}

    def known(self, name: str) -> bool:
        parsed = parse_name(name)
        return bool(parsed.role) or parsed.key in self._wanted or key_of(name) in self._wanted


class Domain(NamedTuple):
    """What a file says about the space that its generators fill."""

    box: np.ndarray | None  # None if it is no cuboid along the axes
    periodic: Sequence[bool]
    volumes: np.ndarray | None = None  # of the cells, if the file holds them too


@dataclass
class Table:
    """Columns of cells, with the line that each row came from and an account of the reading."""

    names: list[str]  # Empty if there is no header.
    columns: list[Column]
    lines: np.ndarray
    account: dict[str, Any]
    decimal: str | None = None
    doubts: list[str] = field(default_factory=list)
    comments: str = ""
    domain: Domain | None = None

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
        cells, mark = self.columns[column], self.decimal
        if mark is None:
            others = (mark_shown_by(itertools.islice(other, SAMPLE)) for other in self.columns)
            shown = cells.mark_shown() or next(filter(None, others), None)
            mark = shown or ("," if self.account.get("separator") == "semicolon" else ".")
            if not whole and (row := cells.first_in_doubt(mark)) is not None:
                doubt = "may hold a decimal mark or a thousands separator. Pass decimal='.' or ','."
                raise self.fault(row, column, doubt)
        if (row := cells.first_misfit(mark)) is not None:
            misfit = f"does not fit the decimal mark {mark!r}. Mend it, or pass decimal=."
            raise self.fault(row, column, misfit)
        if not whole and "decimal" in self.account:
            self.account["decimal"] = mark
        return cells.values(mark)


def read_text(file: BinaryIO, options: Options) -> Table:
    text, encoding = decode(file.read(MAX_BYTES), options.encoding)
    return table_of_text(text, options, encoding)


def table_of_text(text: str, options: Options, encoding: str) -> Table:
    _check_rows(max(text.count("\n"), text.count("\r")))
    text = narrowed(text)
    rows, separator = split_text(text, options.separator and narrowed(options.separator))
    if options.separator is None and separator == "," and not options.listed:
        rows, separator = _one_column_or_two(text, rows, options.decimal)
    named = SEPARATORS.get(separator, separator)
    account = {"encoding": encoding, "separator": named, "decimal": "."}
    return table_of_rows(rows, separator, options, account)


def table_of_rows(
    rows: list[Row], separator: str | None, options: Options, account: dict[str, Any]
) -> Table:
    comments = " ".join(str(cell) for row in rows[:SAMPLE] if row.comment for cell in row.cells)
    names, rows, skipped, doubts = find_layout(
        rows, options.known, separator=separator, named_by_user=options.listed
    )
    width = max(len(names), *(len(row.cells) for row in rows))
    blocks: list[Sequence[Piece]] = []
    lines: list[Any] = []
    for run, group in itertools.groupby(rows, lambda row: row.run is not None):
        block = list(group)
        runs = [row.run for row in block if row.run]
        lines += [r.lines for r in runs] if run else [[row.line for row in block]]
        blocks += [r.columns for r in runs] or [
            list(itertools.zip_longest(*(row.cells for row in block), fillvalue=""))
        ]
    columns = [
        Column(
            *(
                b[j] if j < len(b) else "\0" * (len(n) - 1)
                for b, n in zip(blocks, lines, strict=True)
            )
        )
        for j in range(width)
    ]
    # Margins and separators at the ends of lines leave columns with nothing in them.
    padded = names + [""] * width
    kept = [j for j, column in enumerate(columns) if padded[j] or any(c != "" for c in column)]
    return Table(
        [padded[j] for j in kept] if names else [],
        [columns[j] for j in kept],
        np.concatenate(lines),
        account | {"skipped_lines": list_lines(skipped)},
        options.decimal,
        doubts,
        comments,
    )


def table_of_arrays(arrays: dict[str, np.ndarray], **rest: Any) -> Table:
    """A table of numbers that a format of its own has already parsed."""
    n_rows = len(next(iter(arrays.values())))
    _check_rows(n_rows)
    return Table(list(arrays), list(map(Column, arrays.values())), np.arange(n_rows), {}, **rest)


def list_lines(lines: Sequence[int] | np.ndarray) -> str:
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


def as_cell(value: Any) -> Cell:
    if isinstance(value, Real) and not isinstance(value, bool):
        return float(value)
    return "" if value is None else narrowed(str(value)).strip()


def table_of_frame(frame: Any, options: Options) -> Table:
    _check_rows(len(frame))
    if frame.empty:
        raise ValueError("it has no rows.")
    if parse_name(str(frame.index.name)).role == "id" and frame.index.name not in frame:
        frame = frame.reset_index()
    names = [] if list(frame) == list(range(frame.shape[1])) else [str(name) for name in frame]
    columns = [
        Column(column.to_numpy(float, na_value=np.nan))
        if column.dtype.kind in "iuf"
        else Column([as_cell(value) for value in column])
        for _, column in frame.items()
    ]
    return Table(names, columns, np.arange(len(frame)), {}, options.decimal)
