"""Execute notebooks, and save them with small pictures in place of figures and widgets.

    python tests/tools/build_notebooks.py            # all
    python tests/tools/build_notebooks.py 03 07      # by the start of a name, or by path

A code-hosting site shows neither Plotly figures nor widgets. Whoever runs the notebook gets the
interactive ones back. The figures of a cell tagged "no-picture" are left out, and a cell tagged
"checks" is saved hidden and without output. Warnings are reported and left out.
"""

import argparse
import base64
import re
import sys
import tempfile
import time
from pathlib import Path

import nbformat
from lesson_rules import tagged
from lesson_text import METADATA
from nbclient import NotebookClient
from nbclient.exceptions import CellExecutionError
from notebook_browser import NOTEBOOKS, ROOT, browser_page, kernel_environment, notebook_path
from notebook_pictures import Camera, compressed, figure_markup, widget_markup

MAX_BYTES = 1_000_000
FIGURE, WIDGET = "application/vnd.plotly.v1+json", "application/vnd.jupyter.widget-view+json"
NOTE = "*Run the notebook to use these controls.*"
_TIMING = re.compile(r"^(CPU times|Wall time): .*\n?", re.MULTILINE)


def execute(notebook, folder):
    """Run all cells. Returns the widgets' states as each cell left them, and any checks' error."""
    states = {}

    def remember(cell, cell_index, **_):
        states[cell_index] = {key: dict(state) for key, state in client.widget_state.items()}

    client = NotebookClient(
        notebook,
        kernel_name="python3",
        timeout=None,
        record_timing=False,
        coalesce_streams=True,
        on_cell_executed=remember,
    )
    try:
        client.execute(
            cwd=folder, env=kernel_environment() | {"PLOTLY_RENDERER": "plotly_mimetype"}
        )
    except CellExecutionError as error:
        if not (tagged(last := notebook.cells[-1], "checks") and last.outputs):
            raise
        return states, error
    return states, None


def static_outputs(cell, states, camera):
    """Yield a cell's outputs to keep, each with the image that it is to show, or None."""
    pictured = not tagged(cell, "no-picture")
    for output in cell.outputs:
        data = output.get("data", {})
        if output.get("name") == "stderr":
            print(f"  left out of cell {cell.execution_count}: {output.text}", file=sys.stderr)
        elif data and not any(data.values()):  # A finished progress bar
            continue
        elif FIGURE in data:
            if pictured:
                title = data[FIGURE].get("layout", {}).get("title", {}).get("text", "")
                words = re.sub(r"<.*?>", "", title.replace("<br>", ". "))
                output.data, output.metadata = {"text/plain": f"<Figure {words}>"}, {}
                yield output, camera.shoot(figure_markup(data[FIGURE]))
        elif WIDGET in data:
            if _is_progress_bar(states, data[WIDGET]["model_id"]):
                continue
            if pictured:
                output.data, output.metadata = {"text/plain": "<Interactive panel>"}, {}
                yield output, camera.shoot(widget_markup(states, data[WIDGET]["model_id"]))
            note = {"text/markdown": NOTE, "text/plain": NOTE.strip("*")}
            yield nbformat.v4.new_output("display_data", note), None
        elif output.output_type == "stream":
            output.text = _anonymous(_TIMING.sub("", output.text))
            if output.text:
                yield output, None
        else:
            data.update({kind: _anonymous(data[kind]) for kind in data if kind.startswith("text/")})
            yield output, None


def _is_progress_bar(states, model_id):
    state = states[model_id.removeprefix("IPY_MODEL_")]
    children = (_is_progress_bar(states, child) for child in state.get("children", []))
    return "Progress" in state["_model_name"] or any(children)


def _anonymous(text):
    """Without this machine's folders."""
    folders = {ROOT: ".", sys.prefix: "<python>", Path.home(): "~", tempfile.gettempdir(): "<tmp>"}
    for folder, name in folders.items():
        text = text.replace(f"{folder}/", f"{name}/")
    return text


def build(path):
    """Rewrite a notebook, unless a cell before its checks fails or the result is too large."""
    notebook, began = nbformat.read(path, as_version=4), time.monotonic()
    notebook.cells[-1].get("outputs", []).clear()
    states, failed_check = execute(notebook, path.parent)
    seconds, pictures = time.monotonic() - began, []
    with browser_page() as page:
        camera = Camera(page)
        for index, cell in enumerate(notebook.cells):
            cell.metadata.pop("execution", None)
            if tagged(cell, "checks"):
                cell.outputs, cell.metadata.jupyter = [], {"source_hidden": True}
            if cell.get("outputs"):
                kept = list(static_outputs(cell, states[index], camera))
                cell.outputs = [output for output, _ in kept]
                pictures += [(output, image) for output, image in kept if image]
    notebook.metadata = METADATA
    for colors in (256, 128, 64):
        for output, image in pictures:
            output.data["image/png"] = base64.b64encode(compressed(image, colors)).decode()
        content = (nbformat.writes(notebook) + "\n").encode()
        if len(content) < MAX_BYTES:
            path.write_bytes(content)
            if failed_check:  # The author needs the outputs to see why.
                raise SystemExit(f"{path.name} is saved, but fails its checks:\n{failed_check}")
            return f"ran in {seconds:.0f} s, {len(pictures)} pictures, {len(content) // 1000} kB"
    raise SystemExit(f"{path.name} would have {len(content):,} bytes: tag cells 'no-picture'.")


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("names", nargs="*", help="paths, or the starts of notebooks' names")
    names = parser.parse_args().names
    for path in [notebook_path(name) for name in names] or sorted(NOTEBOOKS.glob("*.ipynb")):
        print(f"{path.name}: {build(path)}")


if __name__ == "__main__":
    main()
