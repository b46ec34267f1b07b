"""Build the site in build/site/html: the manual, the executed lessons and the API reference.

    python tests/tools/build_site.py               # everything
    python tests/tools/build_site.py --run 02 09   # execute only these lessons, or none

It needs the extra `docs`, and no network. A warning of Sphinx or a broken link is an error.
"""

import argparse
import shutil
import subprocess
import sys

import nbformat
from notebook_browser import NOTEBOOKS, ROOT, kernel_environment, notebook_path
from plotly.offline import get_plotlyjs
from site_lessons import lesson_page
from site_links import broken_links
from site_reference import reference_pages

BUILD = ROOT / "build" / "site"
SOURCE, HTML, RUNS = BUILD / "source", BUILD / "html", BUILD / "runs"


def gather(to_run):
    """Lay the pages out as in the repository, so that their relative links hold."""
    shutil.copytree(ROOT / "docs" / "site", SOURCE)
    litter = shutil.ignore_patterns("__pycache__", ".ipynb_checkpoints", "exports", "site")
    for folder in ("docs", "notebooks", "tests", "binder", ".ci", ".github"):
        shutil.copytree(ROOT / folder, SOURCE / folder, ignore=litter)

    menu = (SOURCE / "contents.md").rename(SOURCE / "index.md")
    pages = {path: read(path) for path in SOURCE.glob("docs/*.md")}
    pages[menu] = f"{read(ROOT / 'README.md')}\n{read(menu)}"
    pages[SOURCE / "licence.md"] = f"# Licence\n\n{read(ROOT / 'LICENSE')}"
    pages |= {SOURCE / "reference" / name: text for name, text in reference_pages().items()}

    figures = SOURCE / "_static" / "figures"
    for folder in (figures, RUNS, SOURCE / "reference"):
        folder.mkdir(exist_ok=True)
    for path in sorted(NOTEBOOKS.glob("*.ipynb")):
        if path in to_run:
            print(f"Running {path.name}", flush=True)
        lesson = lesson_page(path, figures, RUNS, run=path in to_run)
        pages[SOURCE / "notebooks" / path.name] = nbformat.writes(lesson)

    for path, text in pages.items():
        for old, new in {"README.md": "index.md", "LICENSE": "licence.md"}.items():
            text = text.replace(f"]({old}", f"]({new}").replace(f"](../{old}", f"](../{new}")
        path.write_text(text, encoding="utf-8")
    (SOURCE / "_static" / "plotly.min.js").write_text(get_plotlyjs(), encoding="utf-8")


def read(path):
    return path.read_text(encoding="utf-8")


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument(
        "--run",
        nargs="*",
        metavar="LESSON",
        help="the others keep the outputs of the last build, or their stored pictures",
    )
    names = parser.parse_args().run
    to_run = list(NOTEBOOKS.glob("*.ipynb") if names is None else map(notebook_path, names))
    for folder in (SOURCE, HTML, BUILD / "doctrees"):
        shutil.rmtree(folder, ignore_errors=True)
    gather(to_run)
    sphinx = [sys.executable, "-m", "sphinx", "--quiet", "--fail-on-warning"]
    sphinx += ["--doctree-dir", BUILD / "doctrees", SOURCE, HTML]
    failed = subprocess.run(sphinx, env=kernel_environment()).returncode
    if (broken := broken_links(HTML)) or failed:
        sys.exit("\n".join([*broken, "The site has the faults above."]))
    print(f"Open {HTML / 'index.html'}")


if __name__ == "__main__":
    main()
