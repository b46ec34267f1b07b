"""From a path, an open file or an upload to bytes, and from bytes to text."""

import codecs
import importlib
import io
import os
import re
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from types import ModuleType
from typing import Any, BinaryIO

_MARKS = [  # The UTF-32 mark begins with the UTF-16 one, so it comes first.
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8-sig"),
]
_CODE_PAGES = ["cp1252", "cp850", "cp932", "gbk", "cp949", "big5", "cp1253", "mac-roman"]


def optional(package: str, purpose: str, project: str = "") -> ModuleType:
    """A package of the extra `files`."""
    try:
        return importlib.import_module(package)
    except ImportError as error:
        package = project or package
        raise ImportError(
            f"{purpose} needs the package {package}. Install it with: pip install {package}"
        ) from error


@contextmanager
def opened(source: Any, limit: int) -> Iterator[tuple[BinaryIO, str]]:
    """A seekable binary file of at most `limit` bytes, and its name."""
    name = getattr(source, "name", None)
    if isinstance(source, tuple) and all(isinstance(item, Mapping) for item in source):
        if len(source) != 1:  # The value of a FileUpload.
            raise ValueError(f"Upload exactly one file, not {len(source)}.")
        source = source[0]
    if isinstance(source, Mapping) and "content" in source:
        name, source = source.get("name"), source["content"]
    if isinstance(source, str | os.PathLike):
        path = Path(source).expanduser()
        if path.is_dir():
            raise ValueError(f"{str(path)!r} is a folder; name one file.")
        if path.is_file():
            check_size(path.name, path.stat().st_size, limit)
        with path.open("rb") as file:
            yield (file if file.seekable() else io.BytesIO(file.read(limit))), path.name
        return
    name = Path(name).name if isinstance(name, str) else "the data"
    if hasattr(source, "read"):
        if source.seekable():
            check_size(name, source.seek(0, os.SEEK_END), limit)
            source.seek(0)
        source = source.read() if source.seekable() else source.read(limit + 1)
        source = source.encode() if isinstance(source, str) else source
    if not isinstance(source, bytes | bytearray | memoryview):
        raise ValueError(
            f"path must be a file's name, an open file or its bytes, not a {type(source).__name__}."
        )
    check_size(name, len(source), limit)
    yield io.BytesIO(source), name


def beginning_of(file: BinaryIO) -> bytes:
    """The first bytes of a file; as UTF-8, if a byte-order mark shows that they are text."""
    start = file.read(8192)
    file.seek(0)
    for mark, encoding in _MARKS:
        if start.startswith(mark):
            return start.decode(encoding, "ignore").encode()
    return start


def check_size(name: str, size: int, limit: int) -> None:
    if size > limit:
        raise ValueError(f"{name} holds {size:,} bytes; the limit is {limit:,}.")


def decode(data: bytes, encoding: str | None) -> tuple[str, str]:
    """The text, and the name of its encoding."""
    # A damaged character does no harm in a note, and is refused later in a number.
    given, encoding = encoding, encoding or _encoding_of(data)
    try:
        text = data.decode(encoding, "strict" if given else "replace")
    except LookupError:
        raise ValueError(f"encoding {encoding!r} is unknown.") from None
    except UnicodeError as error:
        line = data[: getattr(error, "start", 0)].count(b"\n") + 1
        raise ValueError(f"line {line} is not {encoding} text. Pass encoding=.") from None
    text = text.replace("\ufeff", "").rstrip("\x1a")
    if "\0" in text:  # NULs may pad a field to a fixed width.
        text = re.sub('(?<!\0)\0++(?=[,;\t\r\n"]|$)', "", text)
    if re.search("[\0-\x08]", text):
        raise ValueError(
            "it is neither text nor an .xlsx workbook. Save it as one of these or, if it is text, "
            "pass encoding=."
        )
    return text, encoding


def _encoding_of(data: bytes) -> str:
    for mark, encoding in _MARKS:
        if data.startswith(mark):
            return encoding
    start = data[:4096]
    even, odd = start[::2].count(0), start[1::2].count(0)
    if max(even, odd) > len(start) / 4 > 4 * min(even, odd):
        return "utf-16-be" if even > odd else "utf-16-le"
    lenient = data.decode(errors="replace")
    if "\ufffd" not in lenient or re.search("[µμ]m|m³", lenient[:65536]):
        return "utf-8"
    # Code pages agree on digits and separators. Only a unit can differ, so the unit chooses.
    fitting = []
    for page in _CODE_PAGES:
        try:
            text = data.decode(page)
        except UnicodeError:
            continue
        if re.search(r"[µμ]m(?![a-z])|[(\[]Å", text[:65536]):
            return page
        fitting.append(page)
    return "cp1252" if "cp1252" in fitting else "latin-1"
