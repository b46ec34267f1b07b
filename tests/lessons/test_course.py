"""The lessons keep one form, and docs/teaching.md tells the truth about them. Nothing is run."""

import importlib
import re
from pathlib import Path

import nbformat
import pytest

ROOT = Path(__file__).resolve().parents[2]
PATHS = {path.name[:2]: path for path in sorted((ROOT / "notebooks").glob("*.ipynb"))}
ROWS = [
    [field.strip() for field in line.split("|")[1:-1]]
    for line in (ROOT / "docs" / "teaching.md").read_text("utf-8").splitlines()
    if line.startswith("|")
]


def tool(name):
    with pytest.MonkeyPatch.context() as patch:
        patch.syspath_prepend(ROOT / "tests" / "tools")
        return importlib.import_module(name)


rules, text = tool("lesson_rules"), tool("lesson_text")


def lesson(number):
    return nbformat.read(PATHS[number], as_version=4)


def numbers(words):
    return re.findall(r"\b\d\d\b", words)


def unmet(path):
    return {
        number: missing
        for place, number in enumerate(path)
        if (missing := rules.needs(lesson(number)) - set(path[:place]))
    }


@pytest.mark.parametrize("number", PATHS)
def test_a_lesson_keeps_the_form(number):
    assert list(rules.faults(lesson(number), number)) == []


@pytest.mark.parametrize("number", PATHS)
def test_links_lead_to_lessons(number):
    linked = re.findall(r"\]\((\w+\.ipynb)\)", text.text_of(lesson(number)))
    assert set(linked) <= {path.name for path in PATHS.values()}


@pytest.mark.parametrize(
    ("old", "new", "fault"),
    [
        ("%% code\n", "%% code\nassert True\n", "assert is in view"),
        ("%% code\n", "%% code\nx = 1\n", "not been built"),
        ("%% code work\n", "", "followed by a 'work' cell"),
        ("<details><summary>Answer</summary>", "", "answer is folded"),
        ("<details><summary>Solution</summary>", "", "folded solution"),
        ("%% code checks", "%% code", "tagged 'checks'"),
        ("%% code\n", "%% md\nMore.\n" * 5 + "%% code\n", "before the exercises"),
        ("**Needs:** no other lesson", "**Needs:** lesson 12", "does not take before"),
        ("](02_gibbs_sampling", "](03_nvr_study", "must link to ['02']"),
    ],
)
def test_a_broken_rule_is_noticed(old, new, fault):
    sound = lesson("01")
    broken = text.notebook_of(text.text_of(sound).replace(old, new, 1), sound.cells)
    assert any(fault in found for found in rules.faults(broken, "01"))


def test_a_saved_warning_is_noticed():
    notebook = lesson("01")
    notebook.cells[1].outputs = [nbformat.v4.new_output("stream", name="stderr", text="Oh")]
    assert list(rules.faults(notebook, "01")) == ["Cell 1: an error or a warning is saved."]


def test_a_lesson_comes_back_whole_from_its_text():
    notebook = lesson("01")
    assert text.notebook_of(text.text_of(notebook), notebook.cells) == notebook


def test_the_manual_and_the_first_lesson_list_the_course_in_order():
    listed = [row for row in ROWS if row[0] in PATHS]
    assert [row[0] for row in listed] == rules.COURSE and set(rules.COURSE) == set(PATHS)
    titles = []
    for number, title, _, needs, minutes in listed:
        opening = lesson(number).cells[0].source
        assert opening.startswith(f"# {number} {title}\n")
        assert set(numbers(needs)) == rules.needs(lesson(number))
        assert re.search(rf"\*\*Time:\*\*\s+about\s+{minutes}\s+minutes", opening)
        titles.append(f"{number} {title}")
    assert re.findall(r"^\| \[(.*?)\]", text.text_of(lesson("00")), re.MULTILINE) == titles[1:]


def test_each_path_is_complete_in_itself():
    paths = [numbers(row[1]) for row in ROWS if re.fullmatch(r"\d\d(, \d\d)+", row[1])]
    assert len(paths) >= 4
    assert [unmet(path) for path in paths] == [{}] * len(paths)
    assert unmet(["01", "12", "02"]) == {"12": {"02"}}
