"""Excel's .xlsx workbooks."""

import re
import zipfile
from collections.abc import Callable
from typing import Any, BinaryIO

from gltkit._checks import check_choice
from gltkit.reading.rows import SAMPLE, Row
from gltkit.reading.source import check_size, optional
from gltkit.reading.table import MAX_BYTES, Options, Table, as_cell, table_of_rows

MAX_SHEET_CELLS = 50_000_000


def read_workbook(file: BinaryIO, options: Options) -> Table:
    rows, title = _sheet_rows(file, options.sheet, options.known)
    return table_of_rows(rows, None, options, {"sheet": title})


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
        cells = [as_cell(value) for value in values]
        if any(cell != "" for cell in cells):
            comment = re.match(r"#(?![A-Z/]+[!?0A])|%", str(cells[0]))
            rows.append(Row(line, cells, bool(comment)))
    return rows
