"""Sliders on a function, without a browser."""

import threading

import pytest

import gltkit as glt


def test_values_that_went_stale_during_a_call_are_dropped():
    calls, entered, release = [], threading.Event(), threading.Event()

    def slow(n=0):
        calls.append(n)
        if n == 1:
            entered.set()
            release.wait()
        return f"<{n}>"

    panel = glt.interact(slow, n=(0, 9))
    panel._controls["n"].value = 1
    entered.wait()
    for n in range(2, 10):
        panel._controls["n"].value = n
    release.set()
    assert panel.set() == "<9>" and calls == [0, 1, 9]
    assert "&lt;9&gt;" in panel._outputs[0].value


def test_errors_are_shown_until_a_call_succeeds():
    panel = glt.interact(lambda n=1: 1 / n, n=(0, 4))
    with pytest.raises(ZeroDivisionError):
        panel.set(n=0)
    assert "ZeroDivisionError" in panel._alert.value
    assert panel.set(n=2) == 0.5 and not panel._alert.value
    with pytest.raises(ZeroDivisionError):
        glt.interact(lambda n=0: 1 / n, n=(0, 4))


def test_each_kind_of_control_passes_its_value():
    cube, pair = glt.tessellate([[0.5] * 3]), glt.tessellate([[0.2] * 3, [0.7] * 3])

    def describe(tess, flag, name="b", theta=10):
        return f"{tess.sizes['cell']} {flag} {name} {theta:g}"

    menu = {"one": cube, "two": pair}
    panel = glt.interact(describe, tess=menu, flag=True, name=["a", "b"], theta=(1, 100, "log"))
    assert panel.result == "1 True b 10"
    assert panel.set(tess="two", flag=False, name="a", theta=50) == "2 False a 50"
    with pytest.raises(ValueError, match="do not suit"):
        glt.interact(describe, tess=menu)
