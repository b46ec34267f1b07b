"""A lesson as the site shows it: executed, and with figures that a browser draws."""

import hashlib
import html
import json
import re
from types import SimpleNamespace

import nbformat
from build_notebooks import NOTE, execute, static_outputs

_NOTE = (
    "<p class='needs-jupyter'>This is one view of the panel. Its sliders and buttons work only "
    "when you run the lesson in Jupyter.</p>"
)


def lesson_page(path, figures, cache, *, run):
    """The notebook to publish. Its figures are written to the folder `figures`.

    Unless `run`, it has the outputs of the last run of the same code, or else its stored pictures.
    """
    notebook = nbformat.read(path, as_version=4)
    notebook.cells = _for_readers(notebook.cells)
    code = [cell for cell in notebook.cells if cell.cell_type == "code"]
    saved = cache / f"{_digest(json.dumps([cell.source for cell in code]))}.json"
    if run:
        saved.write_text(json.dumps(_run(notebook, path.parent)), encoding="utf-8")
    if saved.exists():
        text = saved.read_text(encoding="utf-8")
        for cell, outputs in zip(code, json.loads(text), strict=True):
            cell.outputs = nbformat.from_dict(outputs)
            for data in (output.data for output in cell.outputs if "data" in output):
                if "text/html" in data:
                    data["text/html"] = _move_figures(data["text/html"], figures)
    notebook.metadata.pop("widgets", None)
    return notebook


def _for_readers(cells):
    """Without the cells to work in, the checks, and the line that announces the checks."""
    kept = []
    for cell in cells:
        tags = cell.metadata.pop("tags", [])  # "no-picture" too: here a figure costs nothing.
        if "checks" in tags and kept[-1].cell_type == "markdown":
            if "\n" not in kept[-1].source.strip():
                kept.pop()
        elif not {"checks", "work"} & set(tags):
            kept.append(cell)
    return kept


def _run(notebook, folder):
    """The outputs of each code cell, with markup where the stored notebook has a picture."""
    states, _ = execute(notebook, folder)  # The checks are gone, so none can have failed.
    camera = SimpleNamespace(shoot=str)

    def outputs(index, cell):
        for output, markup in static_outputs(cell, states.get(index), camera):
            if markup:
                markup = markup.replace("<input ", "<input disabled ")
                output.data = {"text/html": f"<div class='picture'>{markup}</div>"}
            elif output.get("data", {}).get("text/markdown") == NOTE:
                output.data = {"text/html": _NOTE}
            yield output

    cells = enumerate(notebook.cells)
    return [list(outputs(index, cell)) for index, cell in cells if cell.cell_type == "code"]


def _move_figures(markup, folder):
    """Put each figure's data in a script of its own, which `figures.js` loads on demand."""

    def move(found):
        figure = html.unescape(found[1])
        name = _digest(figure)
        script = f'gltkitFigures["{name}"] = {figure};\n'
        (folder / f"{name}.js").write_text(script, encoding="utf-8")
        return f'data-figure="{name}"'

    return re.sub(r'data-figure="([^"]*)"', move, markup)


def _digest(text):
    return hashlib.sha256(text.encode()).hexdigest()[:16]
