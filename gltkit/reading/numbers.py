"""Numbers as they are written: decimal points and commas, and marks between thousands."""

import bisect
import contextlib
import itertools
import re
from collections.abc import Iterable, Iterator, Sequence

import numpy as np

Cell = str | float  # A workbook or a DataFrame holds numbers that need no parsing.
Piece = str | Sequence[Cell] | np.ndarray  # A text holds many cells, with NULs between them.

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
_WIDE = re.compile(f"[{''.join(map(chr, _NARROW))}]")
_EITHER_WAY = re.compile(r"[-+−–]?[1-9]\d{0,2}[.,]\d{3}")
_TELLING = re.compile(rf"\0(?!{_EITHER_WAY.pattern}\0)([-+−–\d{_GAPS}]*+[.,][^\0]*)")


def narrowed(text: str) -> str:
    """With full-width digits and signs, as East Asian keyboards type them, in their ASCII forms."""
    return text if text.isascii() or not _WIDE.search(text) else text.translate(_NARROW)


def is_number(cell: Cell) -> bool:
    return not isinstance(cell, str) or any(form.fullmatch(cell) for form in _FORMS.values())


def mark_shown_by(cells: Iterable[Cell]) -> str | None:
    """The decimal mark of the first number that can be read in one way only."""
    for cell in cells:
        if isinstance(cell, str) and ("." in cell or "," in cell):
            marks = [mark for mark, form in _FORMS.items() if form.fullmatch(cell)]
            if len(marks) == 1:
                return marks[0]
    return None


class Column:
    """The cells of a column, in pieces: ten million strings would be slow to make and to keep."""

    def __init__(self, *pieces: Piece) -> None:
        self.pieces = pieces
        sizes = (p.count("\0") + 1 if isinstance(p, str) else len(p) for p in pieces)
        self.starts = [0, *itertools.accumulate(sizes)]
        self._values: dict[str, np.ndarray] = {}

    def __iter__(self) -> Iterator[Cell]:
        return itertools.chain.from_iterable(map(_cells, self.pieces))

    def __getitem__(self, row: int) -> Cell:
        piece = bisect.bisect(self.starts, row) - 1
        return _cells(self.pieces[piece])[row - self.starts[piece]]

    def holding(self, mark: str) -> Iterator[tuple[int, str]]:
        """The rows and the cells whose text holds a mark."""
        for start, piece in zip(self.starts, self.pieces, strict=False):
            if mark in piece if isinstance(piece, str) else not isinstance(piece, np.ndarray):
                for row, cell in enumerate(_cells(piece), start):
                    if isinstance(cell, str) and mark in cell:
                        yield row, cell

    def mark_shown(self) -> str | None:
        """The decimal mark of the first number that can be read in one way only."""
        for piece in self.pieces:
            if isinstance(piece, np.ndarray):
                continue
            if isinstance(piece, str):
                piece = _TELLING.findall(f"\0{piece}\0") if "." in piece or "," in piece else []
            if mark := mark_shown_by(piece):
                return mark
        return None

    def first_in_doubt(self, mark: str) -> int | None:
        """The first cell with thousands under this decimal mark, if all such might be decimals."""
        first = None
        for row, cell in self.holding(_OTHER[mark]):
            if _FORMS[mark].fullmatch(cell):
                if not _EITHER_WAY.fullmatch(cell):
                    return None
                first = row if first is None else first
        return first

    def first_misfit(self, mark: str) -> int | None:
        """The first cell that is a number under the other decimal mark only."""
        rows = (
            row for row, cell in self.holding(_OTHER[mark]) if mark_shown_by([cell]) == _OTHER[mark]
        )
        return next(rows, None)

    def values(self, mark: str) -> np.ndarray:
        """The values, with NaN for each cell that is no number under this decimal mark."""
        if mark not in self._values:
            self._values[mark] = np.concatenate([_parse(piece, mark) for piece in self.pieces])
        return self._values[mark]


def _cells(piece: Piece) -> Sequence[Cell] | np.ndarray:
    return piece.split("\0") if isinstance(piece, str) else piece


def _parse(piece: Piece, mark: str) -> np.ndarray:
    if isinstance(piece, np.ndarray):
        return piece.astype(float)
    with contextlib.suppress(TypeError, ValueError):  # Clean columns need no pattern each.
        text = piece if isinstance(piece, str) else "\0".join(piece)  # type: ignore[arg-type]
        signs = text.encode().translate(None, b"0123456789\0")
        if not signs and "\0\0" not in f"\0{text}\0":  # Whole numbers are parsed far faster.
            whole = np.fromstring(text.replace("\0", " "), np.int64, sep=" ")
            if whole.max() < 2**53:
                return whole.astype(float)
        if not signs.translate(None, f"+-eE{mark}".encode()):
            return np.fromiter(map(float, text.replace(",", ".").split("\0")), float)
    fits, plain = _FORMS[mark].fullmatch, _PLAIN[mark]
    values = (
        (float(cell.translate(plain)) if fits(cell) else np.nan) if isinstance(cell, str) else cell
        for cell in _cells(piece)
    )
    return np.fromiter(values, float)
