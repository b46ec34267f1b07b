"""The pages of the API reference: one for each row of the table of jobs in docs/api.md."""

import inspect
import re
import runpy
from functools import reduce

from notebook_browser import ROOT

import gltkit as glt

_ROW = re.compile(r"^\| ([^|`]+) \| ((?:`\w+`(?:, )?)+) \|", re.MULTILINE)
_INTRODUCTION = """\
Every public name, with its docstring. All are under ``import gltkit as glt``.
:doc:`/docs/api` explains the arguments that they share and the layout of their results.
"""


def reference_pages():
    """From each file's name to its reStructuredText."""
    rows = _ROW.findall((ROOT / "docs" / "api.md").read_text(encoding="utf-8"))
    jobs = {job: re.findall(r"\w+", names) for job, names in rows}
    jobs = {job: names for job, names in jobs.items() if set(names) <= set(glt.__all__)}
    if missing := set(glt.__all__).difference(["__version__"], *jobs.values()):
        raise SystemExit(f"The table of jobs in docs/api.md lacks {', '.join(sorted(missing))}.")
    for names in jobs.values():
        if "paper" in names:
            names += [f"paper.{name}" for name in glt.paper.__all__]
            names.sort(key=lambda name: not name.startswith("paper"))
    results = runpy.run_path(ROOT / "tests" / "api" / "public_api.py")["RESULTS"]

    pages, index = {}, _heading("API reference", "=") + _INTRODUCTION
    for job, names in jobs.items():
        pages[job] = "".join(map(_entry, names))
        index += f"\n{_heading(job, '-')}.. currentmodule:: gltkit\n\n.. autosummary::\n"
        index += "   :signatures: none\n\n" + "".join(f"   {name}\n" for name in names)
    pages["Objects that calls return"] = "".join(map(_result_entry, results.values()))
    files = {job: re.sub(r"\W+", "-", job.lower()) for job in pages}
    index += "\n.. toctree::\n   :hidden:\n\n" + "".join(f"   {name}\n" for name in files.values())
    return {"index.rst": index} | {
        f"{files[job]}.rst": _heading(job, "=") + text for job, text in pages.items()
    }


def _heading(words, line):
    return f"{words}\n{line * len(words)}\n\n"


def _entry(name):
    value = reduce(getattr, name.split("."), glt)
    if inspect.ismodule(value):
        directive, options = "automodule", []
    elif not callable(value):
        return f".. py:data:: {name.split('.')[-1]}\n   :value: {value!r}\n\n"
    elif not inspect.isclass(value):
        directive, options = "autofunction", []
    elif issubclass(value, Exception):
        directive, options = "autoexception", ["show-inheritance"]
    else:
        directive, options = "autoclass", ["members", "inherited-members"]
    module = "" if name.startswith("paper.") else ".. currentmodule:: gltkit\n\n"
    options = "".join(f"   :{option}:\n" for option in options)
    return f"{module}.. {directive}:: gltkit.{name}\n{options}\n"


def _result_entry(kind):
    """Without its signature, because users never make one."""
    name = f"{kind.__module__}.{kind.__name__}"
    return f".. autoclass:: {name}()\n   :members:\n   :inherited-members:\n\n"
