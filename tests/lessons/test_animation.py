"""The frames of the race, against shares worked out by hand."""

import pytest
import xarray as xr

import gltkit as glt
from gltkit.lessons.animation import METHOD_COLORS, animate_race

TARGET = {"n_faces": glt.Histogram([4.5, 5.5, 6.5], [1, 1])}


def course(*samples):
    states = (xr.Dataset({"n_faces": ("cell", faces)}) for faces in samples)
    return dict(zip([1000, "end"], states, strict=False))


def test_frames_replace_the_lines_and_leave_the_target():
    states = {"annealing": course([5, 5], [5, 6]), "greedy": course([6, 6], [6, 6, 6, 5])}
    figure = animate_race(states, characteristic="n_faces", target=TARGET)
    assert [frame.name for frame in figure.frames] == ["1,000", "end"]
    for frame, scores in zip(figure.frames, [("1.000", "1.000"), ("0.000", "0.500")], strict=True):
        assert [figure.data[index].name for index in frame.traces] == list(states)
        assert [line.line.color for line in frame.data] == [METHOD_COLORS[name] for name in states]
        assert tuple(note.text[-5:] for note in frame.layout.annotations) == scores
    assert figure.layout.annotations == figure.frames[0].layout.annotations


def test_a_panel_that_would_never_move_is_refused():
    for states, words in [(course([5], [5]), "alike at every mark"), (course([5]), "at least two")]:
        with pytest.raises(ValueError, match=words):
            animate_race({"annealing": states}, characteristic="n_faces", target=TARGET)
