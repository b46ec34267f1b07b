"""Build the wheel, install it far from the checkout, and follow the README as a new user would.

    python tests/install/check_wheel.py

It needs the package `build`, and takes about three minutes. With CalculiX on the PATH, it goes on
to the solver's result.
"""

import os
import re
import shutil
import subprocess
import sys
import tarfile
import tempfile
import venv
import zipfile
from pathlib import Path

sys.path.insert(0, str(Path(__file__).parents[1]))

from doc_examples import ROOT, script_of, write_map

PACKAGE = ["gltkit/**/*.py", "gltkit/**/*.js", "gltkit/*.pyi", "gltkit/py.typed", "gltkit/data/*"]
COURSE = ["[0-9]*.ipynb", "data/*.*", "stored/*.*"]
SOURCES = {"gltkit", "notebooks", "tests", "docs", "binder", ".ci", ".github", ".gitignore"}
SOURCES |= {"LICENSE", "PKG-INFO", "README.md", "pyproject.toml"}
# In GPa. No arrangement of the README's iron crystals lies outside their own moduli.
SOFTEST, STIFFEST = 134, 287


def run(*command, folder):
    """Run a command that cannot see the checkout or its compiled code. Return its output."""
    hidden = ("PYTHONPATH", "NUMBA_CACHE_DIR")
    environment = {name: value for name, value in os.environ.items() if name not in hidden}
    environment["PLOTLY_RENDERER"] = "json"  # `show` would otherwise wait for a browser.
    environment["PYTHONIOENCODING"] = "utf-8"  # As on a console; a pipe on Windows has less.
    options = {"capture_output": True, "encoding": "utf-8", "errors": "replace"}
    done = subprocess.run(command, cwd=folder, env=environment, **options)
    if done.returncode:
        sys.exit(f"{' '.join(map(str, command))} failed:\n{done.stdout[-2000:]}{done.stderr}")
    return done.stdout.strip()


def files_in(root, patterns, prefix=""):
    paths = (path for pattern in patterns for path in root.glob(pattern) if path.is_file())
    return {prefix + path.relative_to(root).as_posix(): path.read_bytes() for path in paths}


def check_same(found, wanted, what):
    if differing := {name for name, _ in found.items() ^ wanted.items()}:
        sys.exit(f"{what} lacks, adds or changes {', '.join(sorted(differing))}.")


def build(folder):
    """Return the wheel, once it and the sdist hold what they should and no more."""
    # `build` makes the wheel from the sdist, so a file that either lacks is missed.
    run(sys.executable, "-m", "build", "--outdir", "dist", ROOT, folder=folder)
    (wheel,), (sdist,) = folder.glob("dist/*.whl"), folder.glob("dist/*.tar.gz")
    with zipfile.ZipFile(wheel) as archive:
        found = {name: archive.read(name) for name in archive.namelist() if "dist-info" not in name}
    course = files_in(ROOT / "notebooks", COURSE, "gltkit/_notebooks/")
    check_same(found, files_in(ROOT, PACKAGE) | course, "The wheel")
    with tarfile.open(sdist) as archive:
        tops = {name.split("/")[1] for name in archive.getnames()}
    check_same(dict.fromkeys(tops), dict.fromkeys(SOURCES), "The sdist")
    return wheel


def install(wheel, folder):
    """Return the Python of a new environment that has the wheel, and no extras."""
    venv.create(folder / "env", with_pip=True)
    python = folder / "env" / ("Scripts" if os.name == "nt" else "bin") / "python"
    run(python, "-m", "pip", "install", "--no-compile", "--only-binary=:all:", wheel, folder=folder)
    module = Path(run(python, "-c", "import gltkit; print(gltkit.__file__)", folder=folder))
    if not module.is_relative_to(folder):
        sys.exit(f"The environment imports {module}, not the wheel.")
    return python


def follow_readme(python, folder):
    """Run its examples on a synthetic map, and the solver on what they write."""
    solver = shutil.which("ccx")
    if not solver and os.environ.get("GLTKIT_REQUIRE_SOLVERS"):
        sys.exit("ccx is missing.")
    script = script_of(ROOT / "README.md", excused_too=bool(solver))
    (folder / "example.py").write_text(script, encoding="utf-8")
    write_map(folder)
    printed = run(python, "example.py", folder=folder)
    if not (folder / "grains.vtu").exists():
        sys.exit("The README's examples wrote no grains.vtu.")
    if not solver:
        return "The README's examples run. Without ccx, the solver's part was left out."
    modulus = re.search(r"modulus.*?(\d+) GPa", printed)
    if not (modulus and SOFTEST < int(modulus[1]) < STIFFEST):
        sys.exit(f"The README's examples gave no modulus that iron can have:\n{printed[-2000:]}")
    return f"The README leads from a map to a Young's modulus of {modulus[1]} GPa."


def check(folder):
    python = install(build(folder), folder)
    print("The wheel and the sdist hold the right files, and the wheel installs.")
    print(follow_readme(python, folder))
    run(python, "-c", "import gltkit; gltkit.copy_notebooks('lessons')", folder=folder)
    copy, course = files_in(folder / "lessons", ["**/*"]), files_in(ROOT / "notebooks", COURSE)
    check_same(copy, course, "The copy of the lessons")
    print("The lessons are copied.")


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as place:
        check(Path(place).resolve())
