"""Copying the course into a user's folder. `check_wheel.py` does the same from a wheel."""

import shutil
import stat
from pathlib import Path

import pytest

import gltkit as glt
from gltkit.lessons import copying

NOTEBOOKS = Path(__file__).resolve().parents[2] / "notebooks"
FIRST = "00_start_here.ipynb"


def files_in(folder):
    return {path.relative_to(folder).as_posix() for path in folder.rglob("*") if path.is_file()}


@pytest.fixture
def installed(tmp_path, monkeypatch):
    """The notebooks where a wheel puts them."""
    monkeypatch.setattr(copying, "_PACKAGE", tmp_path / "site" / "gltkit")
    return shutil.copytree(NOTEBOOKS, copying._PACKAGE / "_notebooks")


def test_the_copy_has_every_lesson_and_its_data(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    folder = glt.copy_notebooks("my/lessons")
    assert folder == tmp_path / "my" / "lessons"
    wanted = [*NOTEBOOKS.glob("*.ipynb"), *NOTEBOOKS.glob("data/*"), *NOTEBOOKS.glob("stored/*")]
    for source in filter(Path.is_file, wanted):
        assert (folder / source.relative_to(NOTEBOOKS)).read_bytes() == source.read_bytes()


def test_what_running_the_lessons_leaves_behind_is_not_copied(tmp_path, installed):
    litter = {"exports/a.vtu", ".ipynb_checkpoints/00.ipynb", "stored/__pycache__/remake.pyc"}
    for name in litter:
        (installed / name).parent.mkdir(exist_ok=True)
        (installed / name).touch()
    assert not litter & files_in(glt.copy_notebooks(tmp_path / "lessons"))


def test_copies_of_read_only_files_are_writable(tmp_path, installed):
    (installed / FIRST).chmod(0o444)
    assert (glt.copy_notebooks(tmp_path / "lessons") / FIRST).stat().st_mode & stat.S_IWUSR


def test_an_edited_file_is_kept_and_named_and_a_missing_one_comes_back(tmp_path):
    everything = files_in(glt.copy_notebooks(tmp_path))
    (tmp_path / FIRST).write_text("my answers")
    (tmp_path / "stored" / "remake.py").unlink()
    with pytest.warns(UserWarning, match=f"Kept your own {FIRST} in"):
        glt.copy_notebooks(tmp_path)
    assert (tmp_path / FIRST).read_text() == "my answers"
    assert files_in(tmp_path) == everything


@pytest.mark.filterwarnings("error")
def test_copying_twice_is_silent(tmp_path):
    assert glt.copy_notebooks(tmp_path) == glt.copy_notebooks(tmp_path)


def test_a_bad_folder_is_refused(tmp_path):
    (tmp_path / "taken").touch()
    with pytest.raises(ValueError, match="Choose a folder that you can write to"):
        glt.copy_notebooks(tmp_path / "taken")
    with pytest.raises(ValueError, match="folder must be a path"):
        glt.copy_notebooks(None)
