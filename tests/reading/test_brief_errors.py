"""What a notebook shows of a reader's error, and where its warnings point."""

import pickle

import pytest

import gltkit as glt

READERS = ["read_grains", "read_generators", "read_labels", "read_section", "fit_cells"]


@pytest.mark.parametrize("name", READERS)
@pytest.mark.parametrize("content", [None, "a,b\nx,y\n"])
def test_a_missing_or_bad_file_gives_one_message(name, content, tmp_path):
    path = tmp_path / "mine.csv"
    if content:
        path.write_text(content)
    with pytest.raises((ValueError, FileNotFoundError)) as caught:
        getattr(glt, name)(path)
    (line,) = pickle.loads(pickle.dumps(caught.value))._render_traceback_()
    assert line == f"{caught.typename} in {name}: {caught.value}"


def test_a_warning_points_at_the_caller():
    with pytest.warns(UserWarning, match="neighbours on average") as caught:
        glt.read_grains(b"Volume,Faces\n1,90\n2,95\n1.5,80", quiet=True)
    assert caught[0].filename == __file__
