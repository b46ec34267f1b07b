"""Check each lesson's form, measure its CPU time and peak memory, and run its folded solutions.

    python tests/tools/check_lessons.py                   # all
    python tests/tools/check_lessons.py 03 --show         # and print what the solutions give
    python tests/tools/check_lessons.py 03 --paper-scale  # with the lesson's switch on
    python tests/tools/check_lessons.py 03 --form         # only the form, which runs nothing

A lesson runs in a copy of its folder, as a reader's does, and its solutions run after its last
cell. The exit status is 1 if a cell fails, if the form breaks a rule of lesson_rules.py, or if a
lesson at its usual scale passes a limit. Let gltkit compile first. Needs Linux or macOS.
"""

import argparse
import re
import shutil
import sys
import tempfile

import nbformat
from lesson_rules import faults
from nbclient import NotebookClient
from notebook_browser import NOTEBOOKS, kernel_environment, notebook_path

MAX_SECONDS, MAX_MEGABYTES = 60, 1000
_SOLUTION = re.compile(r"<details>(?:(?!</details>).)*?```python\n(.*?)```", re.DOTALL)
_USAGE = """import resource, time
print(time.process_time(), resource.getrusage(resource.RUSAGE_SELF).ru_maxrss)"""


def run(path, paper_scale):
    """Returns the lesson's CPU seconds and peak megabytes, and the cells of its solutions."""
    notebook = nbformat.read(path, as_version=4)
    for cell in notebook.cells:
        cell.source = cell.source.replace("PAPER_SCALE = False", f"PAPER_SCALE = {paper_scale}")
    codes = [code for cell in notebook.cells for code in _SOLUTION.findall(cell.source)]
    usage, *solutions = map(nbformat.v4.new_code_cell, [_USAGE, *codes])
    notebook.cells += [usage, *solutions]
    with tempfile.TemporaryDirectory() as folder:
        shutil.copytree(path.parent, folder, dirs_exist_ok=True)
        client = NotebookClient(notebook, kernel_name="python3", timeout=None)
        client.execute(cwd=folder, env=kernel_environment())
    seconds, peak = map(float, "".join(output.text for output in usage.outputs).split())
    return seconds, peak * (1 if sys.platform == "darwin" else 1024) / 1e6, solutions


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("names", nargs="*", help="paths, or the starts of notebooks' names")
    parser.add_argument("--paper-scale", action="store_true", help="set PAPER_SCALE = True")
    parser.add_argument("--show", action="store_true", help="print the solutions' results")
    parser.add_argument("--form", action="store_true", help="check the form alone")
    arguments = parser.parse_args()
    paths = [notebook_path(name) for name in arguments.names] or sorted(NOTEBOOKS.glob("*.ipynb"))
    broken = []
    for path in paths:
        notebook = nbformat.read(path, as_version=4)
        broken += [f"{path.name}: {fault}" for fault in faults(notebook, path.name[:2])]
        if arguments.form:
            continue
        seconds, megabytes, solutions = run(path, arguments.paper_scale)
        words = f"{seconds:.0f} s of CPU, {megabytes:.0f} MB, {len(solutions)} solutions ran"
        print(f"{path.name}: {words}", flush=True)
        for number, cell in enumerate(solutions if arguments.show else [], start=1):
            for output in cell.outputs:
                text = output.get("text") or output.data.get("text/plain", "<Figure>")
                print(f"[{number}] {text.rstrip()}")
        if (seconds > MAX_SECONDS or megabytes > MAX_MEGABYTES) and not arguments.paper_scale:
            broken.append(f"{path.name}: over {MAX_SECONDS} s or {MAX_MEGABYTES} MB")
    if broken:
        raise SystemExit("\n".join(broken))


if __name__ == "__main__":
    main()
