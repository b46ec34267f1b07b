"""No two different things share a fingerprint, and the same thing keeps its own."""

import importlib
import subprocess
import sys
from pathlib import Path

import pytest

from gltkit._fingerprint import fingerprint

PRELUDE = """
import collections, dataclasses, datetime, decimal, enum, fractions, functools, math, operator
import contextlib, pathlib, re, types
import numba, numpy as np, pandas as pd, xarray as xr
from scipy import interpolate, stats
import gltkit as glt

def made(source):
    space = dict(globals())
    exec(source, space)
    return space["it"]

def target(**changes):
    return dataclasses.replace(glt.specimen(), **changes)
"""
# Each is evaluated with X as 1 and as 2.
THINGS = [
    "stats.lognorm(0.15 * X)",
    "stats.lognorm(0.15, scale=X)",
    "[stats.norm, stats.gumbel_r][X - 1](3)",
    "stats.poisson(X)",
    "stats.rv_histogram(([1, X], [0, 1, 2]), density=False)",
    "stats.rv_discrete(values=([0, X], [0.5, 0.5]))",
    "stats.gaussian_kde([0.0, 1.5, X])",
    "interpolate.CubicSpline([0, 1, 2], [0, X, 0])",
    "target(matched=['volume', 'n_faces'][:X])",
    "target(unit='m' * X)",
    "glt.Model([glt.HardCore(alpha=0.01 * X)])",
    "glt.Histogram([0, 1, 2], [1, X])",
    "[glt.simulate, glt.reconstruct][X - 1]",
    "[glt.HardCore, glt.Moments][X - 1]",
    "[np.sin, np.cos][X - 1]",
    "[math.sin, math.cos][X - 1]",
    "[np.float32, np.float64][X - 1]",
    "[np, math][X - 1]",
    "[list, tuple][X - 1]([1])",
    "[1, 1.0][X - 1]",
    "{'a', 'b', X}",
    "np.zeros(4, ['i8', 'f8'][X - 1])",
    "np.array(['a'] * 4).reshape(X, -1)",
    "np.ma.array([1, 2], mask=[X == 1, False])",
    "np.random.default_rng(X)",
    "pd.Series([1.0], index=[X])",
    "pd.DataFrame({'a': [1.0]}, index=[X])",
    "xr.DataArray([1.0], {'x': [X]})",
    "xr.Dataset(attrs={'periodic': X})",
    "xr.DataTree.from_dict({'a': xr.Dataset(attrs={'seed': X})})",
    "types.SimpleNamespace(a=X)",
    "collections.deque([X])",
    "collections.defaultdict([int, list][X - 1])",
    "collections.namedtuple('P', 'ab'[X - 1])(1)",
    "fractions.Fraction(1, X)",
    "decimal.Decimal(X)",
    "datetime.date(2000, 1, X)",
    "pathlib.Path('a' * X)",
    "re.compile('a' * X)",
    "slice(X)",
    "operator.itemgetter(X)",
    "functools.partial(max, X)",
    "enum.Enum('E', {'a': X}).a",
    "np.vectorize(lambda a: a + X)",
    "numba.njit(lambda a: a + X)",
    "functools.cache(lambda a: a + X)",
    "contextlib.contextmanager(lambda: (yield X))",
    "made('def it(%s): return a - b' % ['a, b', 'b, a'][X - 1])",
    "made('class it:\\n @property\\n def a(self): return X')()",
    "made('class it:\\n @staticmethod\\n def a(): return X')",
    "made('class it:\\n __slots__ = [\"a\"]\\n def __init__(self, a): self.a = a')(X)",
    "made('@dataclasses.dataclass\\nclass it:\\n a: int = 0\\n def f(self): return X')()",
    "made('class it(stats.rv_continuous):\\n def _pdf(self, x): return X')(name='norm')",
    "made('options = {\"a\": X}\\ndef it(): options.update(b=1); return options')",
    "made('table = pd.Series([X])\\ndef it(): return table.add(1)')",
    "made('def it(n): return other(n)\\ndef other(n): return it(n - X)')",
]


def evaluated(source, x):
    space = {"__name__": "__main__"}
    exec(PRELUDE, space)
    return eval(source.replace("X", str(x)), space)


@pytest.mark.parametrize("source", THINGS)
def test_different_things_differ_and_equal_things_agree(source):
    unknown = []
    one, again, other = (fingerprint(evaluated(source, x), unknown) for x in (1, 1, 2))
    assert not unknown
    assert one == again != other


@pytest.mark.slow
def test_another_process_finds_the_same():
    code = "from test_fingerprint import *; print(*(fingerprint(evaluated(s, 1)) for s in THINGS))"
    code = f"import sys; sys.path.append({str(Path(__file__).parent)!r}); {code}"
    theirs = subprocess.run(
        [sys.executable, "-c", code], check=True, capture_output=True, text=True
    )
    ours = [fingerprint(evaluated(source, 1)) for source in THINGS]
    assert [s for s, a, b in zip(THINGS, ours, theirs.stdout.split(), strict=True) if a != b] == []


@pytest.mark.parametrize(
    ("source", "use"),
    [
        ("stats.lognorm(0.3)", lambda d: (d.rvs(3), d.ppf(0.3), d.mean())),
        ("stats.rv_histogram(([1, 2], [0, 1, 2]), density=False)", lambda d: (d.rvs(), d.mean())),
        ("numba.njit(lambda a: a + 1)", lambda f: f(1)),
        ("glt.specimen()", lambda target: (target["volume"].frequencies, repr(target))),
    ],
)
def test_using_a_thing_does_not_change_it(source, use):
    thing = evaluated(source, 1)
    before = fingerprint(thing)
    use(thing)
    assert fingerprint(thing) == before


@pytest.mark.parametrize(
    "source",
    [
        "import own_helpers\ndef it(): return own_helpers.size()",
        "from own_helpers import size\ndef it(): return size()",
        "import own_helpers\ndef it(): return getattr(own_helpers, 'size')()",
        "def it():\n import own_helpers\n return own_helpers.size()",
    ],
)
def test_the_users_modules_count_by_their_contents(source, tmp_path, monkeypatch):
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setattr(sys, "dont_write_bytecode", True)
    found = []
    for text in ("SIZE = 'a'", "# A comment\nSIZE = 'a'", "SIZE = 'b'"):
        (tmp_path / "own_helpers.py").write_text(f"{text}\ndef size(): return SIZE")
        importlib.invalidate_caches()
        found.append(fingerprint(evaluated(f"made({source!r})", 1)))
        del sys.modules["own_helpers"]
    assert found[0] == found[1] != found[2]


def test_what_cannot_be_looked_into_equals_nothing():
    unknown, numbers = [], (n for n in range(3))
    assert fingerprint([numbers], unknown) != fingerprint([numbers])
    assert unknown == ["generator"]
