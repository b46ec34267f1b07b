"""The form that every lesson keeps, as far as it can be read from the file without running it."""

import re

COURSE = "00 01 02 12 03 04 05 06 07 13 08 09 10 11".split()  # noqa: SIM905
MAX_CELLS, MAX_CELLS_IN_ALL = 25, 40
OPTIONAL = "## Beside the paper (optional)"
_FOLDED = re.compile(r"<details>.*?</details>", re.DOTALL)
_EXERCISE = re.compile(r"^\*\*Exercise \d", re.MULTILINE)


def tagged(cell, tag):
    return tag in cell.metadata.get("tags", [])


def needs(notebook):
    """The numbers of the lessons that the opening asks for, or None if it does not say."""
    found = re.search(r"\*\*Needs:\*\*(.*?)(\*\*|\n\n|$)", notebook.cells[0].source, re.DOTALL)
    return found and set(re.findall(r"\b\d\d\b", found[1]))


def taught_cells(notebook):
    """The cells that a class reads, up to the exercises or the optional section."""
    for index, cell in enumerate(notebook.cells):
        if cell.source.startswith((OPTIONAL, "## Exercises")):
            return notebook.cells[:index]
    return notebook.cells


def faults(notebook, number):
    """Yield a sentence for each rule that the lesson with this number breaks."""
    yield from _faults_of_place(notebook, number)
    cells = notebook.cells
    if (taught := len(taught_cells(notebook))) > MAX_CELLS:
        yield f"{taught} cells come before the exercises and the optional section."
    if len(cells) > MAX_CELLS_IN_ALL:
        yield f"It has {len(cells)} cells in all."
    if not any(_EXERCISE.search(cell.source) for cell in cells):
        yield "No paragraph begins with '**Exercise 1'."
    last = cells[-1]
    if [cell for cell in cells if tagged(cell, "checks")] != [last] or "assert" not in last.source:
        yield "The last cell, and no other, must be tagged 'checks' and assert something."
    elif last.outputs or not last.metadata.get("jupyter", {}).get("source_hidden"):
        yield "The checks must be hidden, and give no output."
    for index, cell in enumerate(cells[:-1]):
        found = _faults_of_code if cell.cell_type == "code" else _faults_of_prose
        yield from (f"Cell {index}: {fault}" for fault in found(cell, cells[index + 1 :]))


def _faults_of_place(notebook, number):
    place, opening = COURSE.index(number), notebook.cells[0].source
    if (needed := needs(notebook)) is None or "**Time:**" not in opening:
        yield "The first cell must have '**Needs:**' and '**Time:**'."
    elif later := needed - set(COURSE[:place]):
        yield f"It needs {sorted(later)}, which the course does not take before it."
    text = "\n".join(cell.source for cell in notebook.cells)
    following = re.findall(r"\*\*Next:\*\*[^\]]*\]\((\d\d)_\w+\.ipynb\)", text)
    if following != (expected := COURSE[place + 1 : place + 2]):
        yield f"'**Next:**' must link to {expected}, and links to {following}."


def _faults_of_code(cell, _):
    if re.search(r"^\s*assert\b|\.assert_\w+\(", cell.source, re.MULTILINE):
        yield "an assert is in view."
    if tagged(cell, "work") == bool(cell.source):
        yield "the empty cells, and no others, are tagged 'work'."
    if cell.source and cell.execution_count is None:
        yield "it has not been built."
    for output in cell.outputs:
        if output.output_type == "error" or output.get("name") == "stderr":
            yield "an error or a warning is saved."


def _faults_of_prose(cell, later):
    exercises = len(_EXERCISE.findall(cell.source))
    solved = len(later) > 1 and later[1].source.startswith("<details>")
    if exercises and not (exercises == 1 and tagged(later[0], "work") and solved):
        yield "an exercise is followed by a 'work' cell, and then by its folded solution."
    if "**Predict" in cell.source:
        rest = cell.source.rpartition("**Predict")[2]
        next_prose = next((c.source for c in later if c.cell_type == "markdown"), "")
        if not _FOLDED.search(rest) and not next_prose.startswith("<details>"):
            yield "a prediction's answer is folded, in its cell or at the top of the next prose."
