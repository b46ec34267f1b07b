"""Telling the user what was understood, and what is in doubt."""

import sys
import traceback
import warnings
from collections.abc import Callable, Iterable
from functools import partial, wraps
from typing import ParamSpec, TypeVar

from gltkit._units import printable

SURE = "If the data are right as read, pass check=False."
_Arguments = ParamSpec("_Arguments")
_Result = TypeVar("_Result")


def brief_errors(read: Callable[_Arguments, _Result]) -> Callable[_Arguments, _Result]:
    """A notebook shows what is wrong with a file in one message, without the reader's traceback."""

    @wraps(read)
    def reader(*arguments: _Arguments.args, **options: _Arguments.kwargs) -> _Result:
        try:
            return read(*arguments, **options)
        except (ValueError, OSError, ImportError) as error:
            *_, (frame, _) = traceback.walk_tb(error.__traceback__)
            ours = frame.f_globals.get("__name__", "").startswith("gltkit.")
            if ours or isinstance(error, OSError):  # A library's own error keeps its traceback.
                line = f"{type(error).__name__} in {read.__name__}: {error}"
                # IPython asks for this method. Unlike a lambda, a partial can be pickled.
                vars(error)["_render_traceback_"] = partial(list, [line])
            raise

    return reader


def report(line: str, doubts: Iterable[str], *, check: bool, quiet: bool) -> None:
    """For a function under `brief_errors` to call. Warnings point at the line that called that."""
    if not quiet:
        # What a script sends down a pipe or into a file must stay its own.
        piped = sys.stdout is sys.__stdout__ and not (sys.stdout and sys.stdout.isatty())
        stream = sys.stderr if piped else sys.stdout
        encoding = getattr(stream, "encoding", None) or "utf-8"
        print(printable(line).encode(encoding, "replace").decode(encoding), file=stream)
    for doubt in filter(None, doubts if check else ()):
        warnings.warn(doubt, stacklevel=4)


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def measure(value: float, unit: str) -> str:
    return f"{value:.4g} {unit or '(no unit)'}"
