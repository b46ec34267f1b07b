"""Build the wheel, install it far from the checkout, and use it as a new user would.

    python tests/install/check_wheel.py

It needs the package `build`, and takes about three minutes.
"""

import os
import subprocess
import sys
import tempfile
import venv
from pathlib import Path

sys.path.insert(0, str(Path(__file__).parents[1]))

from doc_examples import ROOT, script_of, write_map

SHIPPED = ["gltkit/data/*.*", "gltkit/widgets/*.js", "gltkit/*.pyi"]
COURSE = ["*.ipynb", "data/*.*", "stored/*.*"]


def run(*command, folder):
    """Run a command that cannot see the checkout or its compiled kernels. Return its output."""
    hidden = ("PYTHONPATH", "NUMBA_CACHE_DIR")
    environment = {name: value for name, value in os.environ.items() if name not in hidden}
    environment["PLOTLY_RENDERER"] = "json"  # `show` would otherwise wait for a browser.
    done = subprocess.run(command, cwd=folder, env=environment, capture_output=True, text=True)
    if done.returncode:
        sys.exit(f"{' '.join(map(str, command))} failed:\n{done.stdout[-2000:]}{done.stderr}")
    return done.stdout.strip()


def install(folder):
    """Return the Python of a new environment that has the wheel, and no extras."""
    # `build` makes the wheel from the sdist, so a file that either lacks is missed.
    run(sys.executable, "-m", "build", "--outdir", "dist", ROOT, folder=folder)
    (wheel,) = folder.glob("dist/*.whl")
    venv.create(folder / "env", with_pip=True)
    python = folder / "env" / ("Scripts" if os.name == "nt" else "bin") / "python"
    run(python, "-m", "pip", "install", "--no-compile", "--only-binary=:all:", wheel, folder=folder)
    return python


def check_same_files(original, copy, patterns):
    def contents(root, pattern):
        return {path.name: path.read_bytes() for path in root.glob(pattern)}

    for pattern in patterns:
        wanted = contents(original, pattern)
        if not wanted or contents(copy, pattern) != wanted:
            sys.exit(f"{copy / pattern} is not the same as {original / pattern}.")


def check(folder):
    python = install(folder)
    module = Path(run(python, "-c", "import gltkit; print(gltkit.__file__)", folder=folder))
    if not module.is_relative_to(folder):
        sys.exit(f"The environment imports {module}, not the wheel.")
    check_same_files(ROOT, module.parents[1], SHIPPED)
    print("The wheel installs, with its data.")

    (folder / "example.py").write_text(script_of(ROOT / "README.md"), encoding="utf-8")
    write_map(folder)
    run(python, "example.py", folder=folder)
    if not (folder / "grains.vtu").exists():
        sys.exit("The README's example wrote no grains.vtu.")
    print("The README's example runs.")

    run(python, "-c", "import gltkit; gltkit.copy_notebooks('lessons')", folder=folder)
    check_same_files(ROOT / "notebooks", folder / "lessons", COURSE)
    print("The notebooks are copied.")


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as place:
        check(Path(place).resolve())
