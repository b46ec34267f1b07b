"""A study's folder never returns the runs of something else, and those of 0.1.0 still open."""

import json
import runpy
import shutil
import sys
from dataclasses import replace
from pathlib import Path

import pytest
from scipy import stats

import gltkit as glt
from gltkit._fingerprint.first_release import first_fingerprint
from gltkit.studies import folder as folder_module

STORED = Path(__file__).parents[1] / "storage" / "stored"
pytestmark = pytest.mark.filterwarnings("error")


@pytest.fixture
def first(tmp_path):
    if sys.version_info[:2] != (3, 11):
        pytest.skip("A folder knows its function by the bytecode, here that of Python 3.11.")
    shutil.copytree(STORED / "format-1", tmp_path, dirs_exist_ok=True)
    return runpy.run_path(str(STORED / "first_study.py"))


def test_other_distributions_and_targets_are_other_runs(tmp_path):
    def measured(a, seed):
        return {"x": len(a.matched) if isinstance(a, glt.Target) else a.std()}

    one = replace(glt.specimen(), matched=["volume"])
    for value in (stats.lognorm(0.15), stats.lognorm(0.4), one, glt.specimen()):
        found = glt.study(measured, {"a": {"label": value}}, folder=tmp_path)
        assert found.x.item() == measured(value, 0)["x"]
    assert len(list(tmp_path.glob("run-*"))) == 4


def test_what_the_study_itself_changes_is_no_objection(tmp_path):
    cache = {}

    def function(a, seed):
        cache[a] = cache.get(a, 0) + 1
        return {"x": a}

    for _ in range(2):
        glt.study(function, {"a": [1, 2]}, folder=tmp_path, threads=1)
    assert cache == {1: 1, 2: 1}
    cache[1] = 7
    with pytest.raises(ValueError, match="other values of the variables"):
        glt.study(function, {"a": [1, 2]}, folder=tmp_path)


def test_what_cannot_be_compared_is_made_again(tmp_path):
    numbers = (n for n in range(9))
    for expected in (0, 1):
        with pytest.warns(UserWarning, match="whether a generator has changed"):
            found = glt.study(lambda seed: {"x": next(numbers)}, {}, folder=tmp_path)
        assert found.x.item() == expected


def test_a_folder_of_the_first_release_opens_and_grows(first, tmp_path, monkeypatch):
    monkeypatch.setattr(folder_module, "__version__", "99.0")
    folder = tmp_path / "models"
    stored = sorted(glt.load(file).energy.item() for file in folder.glob("run-*"))
    for _ in range(2):
        assert sorted(first["of_models"](folder).energy.values.ravel()) == stored
    assert len(stored) == 2 and not first["calls"]
    with pytest.warns(UserWarning, match=r"runs of gltkit 0\.1\.0; those of 99"):
        first["of_models"](folder, steps=(50, 60))
    assert len(first["calls"]) == 2
    with pytest.raises(ValueError, match="another function"):
        glt.study(lambda model, steps, seed: {}, {"model": [1], "steps": [1]}, folder=folder)


def test_data_keep_the_fingerprints_that_the_first_release_gave_them():
    values = glt.Target({"volume": list(map(float, range(1, 99)))}, n_cells=100, box=(1, 1, 1))
    found = [first_fingerprint(thing)[:8] for thing in (glt.specimen(), glt.paper.rt1(), values)]
    assert found == ["6af24d9a", "3953a301", "94b2a301"]
    assert first_fingerprint(replace(glt.paper.rt1(), periodic=False))[:8] != found[1]


def test_what_the_first_release_overlooked_is_said_and_noticed_from_then_on(first, tmp_path):
    folder, study = tmp_path / "distributions", first["of_distributions"]
    with pytest.warns(UserWarning, match="did not record a rv_continuous_frozen"):
        assert study(folder).sd.item() == stats.lognorm(0.15).std()
    assert not first["calls"]
    assert study(folder, 0.4).sd.item() == stats.lognorm(0.4).std()

    seed = json.loads((folder / "study.json").read_text())["seed"]
    (folder / "study.json").unlink()
    glt.study(first["spread"], {"sizes": {"a": stats.lognorm(0.15)}}, folder=folder, seed=seed)
    assert len(first["calls"]) == 1
