"""Edit a lesson as plain text.

    python tests/tools/lesson_text.py dump 03 > lesson.txt
    python tests/tools/lesson_text.py write 03 lesson.txt    # a new lesson is named by its path
    python tests/tools/lesson_text.py outputs 03 pictures    # print its text, and save its PNGs

A line "%% md" starts a Markdown cell, and "%% code" starts a code cell. Further words on that line
are the cell's tags, as in "%% code checks". Code cells that did not change keep their outputs, so
that a change of prose needs no new build.
"""

import argparse
import base64
import re
from pathlib import Path

import nbformat
from notebook_browser import notebook_path

METADATA = {
    "kernelspec": {"display_name": "Python 3", "language": "python", "name": "python3"},
    "language_info": {"name": "python"},
}
_START = re.compile(r"^%% (md|code)\b(.*)$", re.MULTILINE)


def text_of(notebook):
    parts = []
    for cell in notebook.cells:
        words = ["code" if cell.cell_type == "code" else "md", *cell.metadata.get("tags", [])]
        parts.append(f"%% {' '.join(words)}\n{cell.source}\n")
    return "\n".join(parts)


def notebook_of(text, earlier_cells=()):
    """The notebook that a text describes, with the outputs of any earlier cells of equal code."""
    before, *parts = _START.split(text)
    if before.strip():
        raise ValueError("The text must begin with '%% md' or '%% code'.")
    earlier, cells = [cell for cell in earlier_cells if cell.cell_type == "code"], []
    for kind, tags, source in zip(parts[::3], parts[1::3], parts[2::3], strict=True):
        new = nbformat.v4.new_code_cell if kind == "code" else nbformat.v4.new_markdown_cell
        cells.append(cell := new(source.strip("\n"), id=f"cell-{len(cells)}"))
        if tags.split():
            cell.metadata.tags = tags.split()
        if "checks" in tags.split():
            cell.metadata.jupyter = {"source_hidden": True}
        if kind == "code" and (same := [old for old in earlier if old.source == cell.source]):
            cell.outputs, cell.execution_count = same[0].outputs, same[0].execution_count
            earlier.remove(same[0])
    return nbformat.v4.new_notebook(cells=cells, metadata=METADATA)


def write(path, text):
    earlier = nbformat.read(path, as_version=4).cells if path.exists() else []
    notebook = notebook_of(text, earlier)
    nbformat.write(notebook, path)
    unrun = [c for c in notebook.cells if c.source and c.get("execution_count", 0) is None]
    return f"{path.name}: {len(notebook.cells)} cells, of which {len(unrun)} need a build"


def outputs(path, folder):
    """Yield the text of each saved output, or the file to which its picture was written."""
    folder.mkdir(parents=True, exist_ok=True)
    for index, cell in enumerate(nbformat.read(path, as_version=4).cells):
        for number, output in enumerate(cell.get("outputs", [])):
            data = output.get("data", {})
            text = output.get("text") or data.get("text/plain", "")
            if "image/png" in data:
                text = folder / f"{path.name[:2]}-{index:02}-{number}.png"
                text.write_bytes(base64.b64decode(data["image/png"]))
            yield f"[{index}] {str(text).rstrip()}"


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("action", choices=["dump", "write", "outputs"])
    parser.add_argument("name", help="a path, or the start of a notebook's name")
    parser.add_argument("other", nargs="?", type=Path, help="the text, or the pictures' folder")
    arguments = parser.parse_args()
    name, other = arguments.name, arguments.other
    path = Path(name) if name.endswith(".ipynb") else notebook_path(name)
    if arguments.action == "dump":
        print(text_of(nbformat.read(path, as_version=4)), end="")
    elif other is None:
        parser.error(f"{arguments.action} needs a third argument")
    elif arguments.action == "write":
        print(write(path, other.read_text(encoding="utf-8")))
    else:
        print(*outputs(path, other), sep="\n")


if __name__ == "__main__":
    main()
