"""The public names: documented, listed, loaded on demand, and kept as they were released."""

import dataclasses
import doctest
import inspect
import re
import subprocess
import sys
from pathlib import Path

import pytest
import xarray as xr
from public_api import NAMES, RESULTS, listing, look_up, members_of

import gltkit as glt

HERE = Path(__file__).parent


def signatures_in(name):
    lines = (HERE / name).read_text("utf-8").splitlines()
    return dict(re.match(r"([\w.]+)(.*)", line).groups() for line in lines if line[0] != "#")


RELEASED = signatures_in("released.txt")


def still_serves(now, then):
    """Whether each call that suited the arguments `then` means the same for those `now`."""
    if not (now.startswith("(") and then.startswith("(")):
        return now == then
    now, then = (inspect.signature(eval(f"lambda {s[1:-1]}: 0")).parameters for s in (now, then))
    positional = [p for p in then.values() if p.kind < p.KEYWORD_ONLY]
    return (
        list(now.values())[: len(positional)] == positional
        and all(now.get(name) == parameter for name, parameter in then.items())
        and all(now[name].default is not now[name].empty for name in now.keys() - then.keys())
    )


def test_the_released_api_is_kept():
    now = listing()
    broken = [n for n, then in RELEASED.items() if n not in now or not still_serves(now[n], then)]
    assert not broken, "Programs written against a release must keep working."


def test_results_keep_the_variables_and_attributes_of_the_first_release():
    def layout(data):
        nodes = (data if isinstance(data, xr.DataTree) else xr.DataTree(data)).subtree
        return {
            (node.path, *entry)
            for node in nodes
            for entry in [*((k, v.dims) for k, v in node.variables.items()), *zip(node.attrs)]
        }

    folder = HERE.parent / "storage" / "stored" / "format-1"
    run = glt.load(folder / "run.nc")
    assert layout(run) <= layout(glt.simulate(glt.model_of(run), 10, seed=1))
    assert layout(glt.load(folder / "tessellation.nc")) <= layout(glt.tessellate([[0.5] * 3]))


def test_nothing_becomes_public_unnoticed():
    remedy = "Write public.txt again with public_api.py, or begin the new name with _."
    assert listing() == signatures_in("public.txt"), remedy


@pytest.mark.parametrize(
    ("now", "serves"),
    [
        ("(a, b=1, *, c=2, d=3)", True),
        ("(a, b=1, d=3, *, c=2)", True),
        ("(a, d=3, b=1, *, c=2)", False),
        ("(a, b=1, *, c=2, d)", False),
        ("(a, b=1, *, c=3)", False),
        ("(a, *, b=1, c=2)", False),
        ("(z, b=1, *, c=2)", False),
        ("(a, b=1)", False),
        ("", False),
    ],
)
def test_a_break_is_told_from_an_addition(now, serves):
    assert still_serves(now, "(a, b=1, *, c=2)") is serves


@pytest.mark.parametrize("name", [name for name in NAMES if callable(look_up(name))])
def test_each_name_has_a_docstring_with_its_arguments_and_an_example(name):
    """pytest runs the examples, through --doctest-modules."""
    value = look_up(name)
    examples = doctest.DocTestParser().get_examples(value.__doc__)
    assert any(f"glt.{name}" in example.source for example in examples)
    assert not any(example.options.get(doctest.SKIP) for example in examples)
    if not (inspect.isclass(value) and issubclass(value, Exception)):
        prose = value.__doc__.partition("Examples\n")[0].replace("tessellation", "tess")
        assert [
            a for a in inspect.signature(value).parameters if not re.search(rf"\b{a}\b", prose)
        ] == []


@pytest.mark.parametrize("name", [n for n in [*NAMES, *RESULTS] if inspect.isclass(look_up(n))])
def test_methods_and_properties_have_docstrings(name):
    members = {member: getattr(look_up(name), member, None) for member in members_of(look_up(name))}
    code = {key: m for key, m in members.items() if callable(m) or isinstance(m, property)}
    assert [key for key, member in code.items() if not member.__doc__] == []


def test_the_api_page_lists_exactly_the_public_names():
    page = (HERE.parents[1] / "docs" / "api.md").read_text("utf-8")
    rows = [line for line in page.partition("\n## ")[0].splitlines() if line.startswith("|")]
    assert {*re.findall(r"`(\w+)`", "".join(rows)), "__version__"} == set(glt.__all__)


def test_completion_shows_exactly_the_public_names():
    for module in (glt, glt.paper):
        shown = {name for name in dir(module) if not name.startswith("__")}
        assert shown == set(module.__all__) - {"__version__"}


def test_panels_have_no_undeclared_attributes():
    model = glt.Model(activity=300)
    panels = glt.explore(model, seed=1), glt.step_through(model, seed=1), glt.interact(lambda: "a")
    for panel in panels:
        assert [name for name in dir(panel) if name[0] != "_"] == members_of(type(panel))


def test_models_print_as_the_code_that_makes_them():
    potentials = [
        glt.HardCore(beta=9, shape=2),
        glt.NeighborVolumeRatio(-0.5),
        glt.MatchMoment("volume", variance=0, theta=10),
    ]
    model = glt.Model(potentials, activity=0.25, max_radius=2, box=[(30, 70), (0, 9), (0, 8)])
    for value in (dataclasses.replace(model, box=(1, 2, 3), unit="µm"), model, glt.Moments(mean=2)):
        assert eval(repr(value), {name: look_up(name) for name in NAMES}) == value


@pytest.mark.slow
def test_a_call_loads_only_what_it_needs():
    code = """if True:
        import sys, gltkit as glt
        assert not hasattr(glt, "nothing") and "numpy" not in sys.modules
        glt.final_state(glt.simulate(glt.Model(activity=300), 10))
        unused = "inference reconstruction studies views widgets paper reading".split()
        heavy = {"plotly", "ipywidgets", "h5py", "scipy.stats", "arviz_stats", "pyvoro"}
        assert not (found := {*heavy, *(f"gltkit.{n}" for n in unused)} & set(sys.modules)), found
        glt.plot_cells
        assert "plotly" in sys.modules and "ipywidgets" not in sys.modules
    """
    subprocess.run([sys.executable, "-c", code], check=True)
