"""With only the README, a reader who has no map gets Young's modulus from a solver."""

import re

import pytest
from doc_examples import ROOT
from solver_runs import bounds, need_program


@pytest.mark.slow
@pytest.mark.filterwarnings("error::gltkit.ToleranceWarning")
def test_the_synthetic_steel_has_the_modulus_that_the_readme_says(tmp_path, monkeypatch):
    need_program("ccx")
    monkeypatch.chdir(tmp_path)
    readme = (ROOT / "README.md").read_text(encoding="utf-8")
    (part,) = (part for part in readme.split("\n## ") if part.startswith("From an EBSD map"))
    blocks = re.findall(r"^```python\n(.*?)^```$", part, re.MULTILINE | re.DOTALL)
    names = {}
    exec("".join(block for block in blocks if "read_section" not in block), names)

    reuss, voigt = bounds(names["tess"], names["iron"])
    assert reuss < names["modulus"] < voigt
    assert names["modulus"] / 1e9 == pytest.approx(int(re.search(r"about (\d+)", part)[1]), abs=9)
