"""Numba's page of diagnostics for a user's potential, cut down to the line, cause and remedy."""

import difflib
import dis
import re
from collections.abc import Callable

from gltkit.geometry.characteristics import CHARACTERISTICS, OF_CELLS

ARGUMENTS_ARE_CELLS = (
    "Every argument without a default is a cell, so give a parameter of your own a default."
)

# The first pattern that is found in the diagnostics decides.
_CAUSES = {
    r"unify return type": "It must return one number, on every path.",
    r"Untyped global name '(\w+)'.*'function'": (
        r"It calls '\1', which is not compiled: put @numba.njit above that."
    ),
    r"Invalid use of float64 with parameters": (
        "An attribute is a number: write it without parentheses."
    ),
    r"<class 'dict'>|reflected (list|set)|DictType": (
        "It uses a Python dict, list or set. Keep a table in a tuple or a NumPy array, and read "
        "it as in table[int(a.n_faces)]."
    ),
    r">>> (getitem\(.*, float64\)|_cast\(float64, class\(int)": (
        "Every attribute is a float, and an index must be whole: write table[int(a.n_faces)]."
    ),
    r"Unknown attribute '(\w+)' of type Module\(<module '([\w.]+)'": (
        r"Numba does not know \2.\1. Write it out with arithmetic and the math module."
    ),
    r"No implementation[\s\S]*>>> .*Record\(": (
        "It computes with a whole cell. Use one of its attributes, such as a.volume. "
        + ARGUMENTS_ARE_CELLS
    ),
}


def explain(function: Callable[..., float], error: Exception) -> str:
    text = re.sub(r"\x1b\[[0-9;]*m", "", str(error))
    code = function.__code__
    # Other places in the diagnostics lie inside Numba.
    own = {line for *_, line in code.co_lines()}
    places = map(int, re.findall(r'File "(?![^"]*\bnumba\b)[^"]*", line (\d+)', text))
    line = next((place for place in places if place in own), None)
    if isinstance(error, KeyError):  # All that Numba says of an attribute that a record lacks.
        cause = _no_such_attribute(str(error.args[0]))
        uses = (use for use in dis.get_instructions(function) if use.argval == error.args[0])
        line = next((use.positions.lineno for use in uses if use.positions), None)
    else:
        cause = _cause(text)
    where = f", in line {line - code.co_firstlineno + 1} of the function" if line else ""
    return (
        f"{function.__name__} does not compile{where}: {cause[:300]}\n"
        f"A potential may use arithmetic, `if`, the math module, and these attributes of a cell: "
        f"{', '.join(OF_CELLS)}."
    )


def _cause(text: str) -> str:
    missing = re.search(r"Field '(\w+)' was not found|Unknown attribute '(\w+)' of type Rec", text)
    if missing:
        return _no_such_attribute(missing[1] or missing[2])
    for pattern, cause in _CAUSES.items():
        if found := re.search(pattern, text):
            return found.expand(cause)
    lines = [line.strip() for line in text.splitlines()]
    first = next(line for line in lines if line and not line.startswith("Failed in"))
    if call := re.search(r"No implementation.*\s+>>> (.*)", text):
        first = f"Numba cannot do {call[1]}."
    return re.sub(r"(unaligned )?Record\(.*?;\d+;\w+\)", "a cell", first)


def _no_such_attribute(name: str) -> str:
    if name in ("nvr", "volume_difference"):
        remedy = " Work it out from a.volume and b.volume."
    elif name in ("face_area", "distance"):
        remedy = f" It belongs to a pair: take it as an argument, as in f(a, b, {name})."
    elif name in CHARACTERISTICS:
        remedy = f" MatchMoment and MatchHistogram take {name!r}."
    elif name in ("position", "barycenter", "x", "y", "z"):
        remedy = " A cell does not know where it lies, but f(a, b, distance) gets the distance."
    else:
        close = difflib.get_close_matches(name, OF_CELLS, n=1)
        remedy = f" Did you mean {close[0]!r}?" if close else ""
    return f"A cell has no {name!r}.{remedy}"
