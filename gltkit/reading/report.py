"""Telling the user what was understood, and what is in doubt."""

import sys
import warnings
from collections.abc import Iterable

from gltkit._units import printable

SURE = "If the data are right as read, pass check=False."


def report(line: str, doubts: Iterable[str], *, check: bool, quiet: bool) -> None:
    if not quiet:
        # What a script sends down a pipe or into a file must stay its own.
        piped = sys.stdout is sys.__stdout__ and not (sys.stdout and sys.stdout.isatty())
        stream = sys.stderr if piped else sys.stdout
        encoding = getattr(stream, "encoding", None) or "utf-8"
        print(printable(line).encode(encoding, "replace").decode(encoding), file=stream)
    for doubt in filter(None, doubts if check else ()):
        warnings.warn(doubt, stacklevel=3)


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def measure(value: float, unit: str) -> str:
    return f"{value:.4g} {unit or '(no unit)'}"
