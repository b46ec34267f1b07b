"""Numbers as they are written: decimal points and commas, and marks between thousands."""

import contextlib
import re
from collections.abc import Sequence

import numpy as np

Cell = str | float  # A workbook or a DataFrame holds numbers that need no parsing.

_GAPS = " '’\u00a0\u2009\u202f"
_OTHER = {".": ",", ",": "."}
_FORMS = {
    mark: re.compile(
        rf"[-+−–]?(?:(?:\d+|[1-9]\d{{0,2}}(?:[{other}{_GAPS}]\d{{3}})+)(?:[{mark}]\d*)?|[{mark}]\d+)"
        r"(?:[eEdD][-+−]?\d+)?"
    )
    for mark, other in _OTHER.items()
}
_PLAIN = {
    mark: str.maketrans(f"{mark}−–dD", ".--ee", other + _GAPS) for mark, other in _OTHER.items()
}
_NARROW = {ord(sign) + 0xFEE0: sign for sign in "0123456789+-.,;"}
_EITHER_WAY = re.compile(r"[-+−–]?[1-9]\d{0,2}[.,]\d{3}")


def narrowed(text: str) -> str:
    """With full-width digits and signs, as East Asian keyboards type them, in their ASCII forms."""
    return text if text.isascii() else text.translate(_NARROW)


def is_number(cell: Cell) -> bool:
    return not isinstance(cell, str) or any(form.fullmatch(cell) for form in _FORMS.values())


def mark_shown_by(cells: Sequence[Cell]) -> str | None:
    """The decimal mark of the first number that can be read in one way only."""
    for cell in cells:
        if isinstance(cell, str) and ("." in cell or "," in cell):
            marks = [mark for mark, form in _FORMS.items() if form.fullmatch(cell)]
            if len(marks) == 1:
                return marks[0]
    return None


def first_in_doubt(cells: Sequence[Cell], mark: str) -> int | None:
    """The first cell that has thousands under this decimal mark, if all such might be decimals."""
    form = _FORMS[mark]
    marked = [
        (row, cell)
        for row, cell in enumerate(cells)
        if isinstance(cell, str) and _OTHER[mark] in cell and form.fullmatch(cell)
    ]
    if marked and all(_EITHER_WAY.fullmatch(cell) for _, cell in marked):
        return marked[0][0]
    return None


def parse_numbers(cells: Sequence[Cell], mark: str) -> np.ndarray:
    """The values, with NaN for each cell that is no number under this decimal mark."""
    with contextlib.suppress(TypeError, ValueError):  # Clean columns need no pattern each.
        text = "\0".join(cells)  # type: ignore[arg-type]
        if not text.encode().translate(None, f"0123456789+-eE\0{mark}".encode()):
            return np.fromiter(map(float, text.replace(",", ".").split("\0")), float, len(cells))
    fits, plain = _FORMS[mark].fullmatch, _PLAIN[mark]
    values = (
        (float(cell.translate(plain)) if fits(cell) else np.nan) if isinstance(cell, str) else cell
        for cell in cells
    )
    return np.fromiter(values, float, len(cells))
