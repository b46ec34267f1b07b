"""Run a notebook in JupyterLab, and photograph it from top to bottom.

    python tests/tools/screenshot_notebook.py 03 shot.png    # shot-1.png, shot-2.png, ...

The exit status is 1 if the notebook shows an error or a warning.
"""

import argparse
from pathlib import Path

from notebook_browser import errors_on, notebook_path, running_notebook

HEIGHT, OVERLAP = 1800, 80


def photograph(page, out):
    """Save the notebook in parts that can be read at full size, and yield their paths."""
    page.set_viewport_size({"width": 1200, "height": HEIGHT})
    page.wait_for_timeout(4000)
    scroller = page.locator(".jp-NotebookPanel .jp-WindowedPanel-outer")
    scroller.evaluate("element => { element.scrollTop = 0 }")
    view, last = scroller.bounding_box(), page.locator(".jp-Cell").last.bounding_box()
    tops = range(0, int(last["y"] + last["height"] - view["y"]), int(view["height"]) - OVERLAP)
    for number, top in enumerate(tops, start=1):
        scroller.evaluate("(element, top) => { element.scrollTop = top }", top)
        page.wait_for_timeout(2000)
        path = out.with_stem(f"{out.stem}-{number}")
        page.screenshot(path=path, clip=view)
        yield path


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("name", help="a path, or the start of a notebook's name")
    parser.add_argument("out", type=Path, help="a PNG file, whose parts are numbered")
    arguments = parser.parse_args()
    with running_notebook(notebook_path(arguments.name)) as page:
        print(*photograph(page, arguments.out), sep="\n")
        if errors := errors_on(page):
            raise SystemExit("\n".join(["The notebook shows:", *errors]))


if __name__ == "__main__":
    main()
