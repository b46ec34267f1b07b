"""Time the lessons' sliders in JupyterLab, from a key press to the painted figure.

    python tests/tools/time_sliders.py            # all lessons
    python tests/tools/time_sliders.py 02 03      # by the start of a name, or by path

An explorer is timed while it runs, and again with the slider at its low end. Its figures change
all the time, so the answer that counts is the trace that marks the move. Chromium is headless, and
draws 3D views in software unless it finds a graphics card.
"""

import argparse
import re
import statistics

from notebook_browser import NOTEBOOKS, errors_on, notebook_path, running_notebook

ROW = "{:<30}{:<14}{:<19}{:>9}{:>9}"
# Timed inside the page, from the key's own time stamp: the wait for a busy page counts too.
_WATCH = """(cell, marksOnly) => {
  const state = () => [...cell.querySelectorAll(".js-plotly-plot")].map(
    plot => marksOnly ? Math.max(...plot._fullLayout.shapes.map(mark => mark.x0)) : plot.data,
  ).concat(marksOnly ? [] : [...cell.querySelectorAll(".widget-html")].map(t => t.innerHTML));
  const frame = () => new Promise(requestAnimationFrame);
  const before = state();
  const changed = () => state().some((now, index) => now !== before[index]);
  window.answer = new Promise(done => cell.addEventListener("keydown", async key => {
    while (!changed()) {
      if (performance.now() - key.timeStamp > 60_000) return done(Infinity);
      await frame();
    }
    await frame();
    await frame();
    done((performance.now() - key.timeStamp) / 1000);
  }, { once: true, capture: true }));
}"""


def press(cell, handle, key, marks_only):
    """Seconds until the figures or text answer the key; infinite if that takes over a minute."""
    cell.evaluate(_WATCH, marks_only)
    handle.press(key)
    return cell.page.evaluate("() => window.answer")


def presses(cell, handle, count, marks_only=False):
    """Step to and fro, starting away from the nearer end."""
    low, now, high = (float(handle.get_attribute(f"aria-value{x}")) for x in ("min", "now", "max"))
    keys = ["ArrowRight", "ArrowLeft"] if now - low <= high - now else ["ArrowLeft", "ArrowRight"]
    seconds = []
    for index in range(count):
        cell.page.wait_for_timeout(500 + 130 * index)  # Uneven, so as not to keep time with frames.
        seconds.append(press(cell, handle, keys[index % 2], marks_only))
    return seconds


def time_cell(cell, count):
    """Yield each slider's name, the panel's state, and the seconds of each press."""
    toggle = cell.locator("button.mod-primary")
    for slider in cell.locator(".widget-slider").all():
        name, handle = slider.locator(".widget-label").inner_text(), slider.locator(".noUi-handle")
        handle.evaluate("handle => handle.scrollIntoView()")
        cell.page.wait_for_timeout(2000)
        if not toggle.count():  # Only an explorer has one.
            yield name, "", presses(cell, handle, count)
        else:
            toggle.click()
            yield name, "running", presses(cell, handle, count, marks_only=True)
            handle.press("Home")
            cell.page.wait_for_timeout(3000)
            yield name, "running, low end", presses(cell, handle, count, marks_only=True)
            toggle.click()


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("names", nargs="*", help="paths, or the starts of notebooks' names")
    parser.add_argument("--presses", type=int, default=6, help="for each row (default: 6)")
    arguments = parser.parse_args()
    paths = [notebook_path(name) for name in arguments.names] or sorted(NOTEBOOKS.glob("*.ipynb"))
    print(ROW.format("Lesson", "Slider", "Explorer", "Median s", "Worst s"))
    for path in paths:
        if not re.search(r"\.(interact|explore)\(", path.read_text("utf-8")):
            continue
        with running_notebook(path) as page:
            for cell in page.locator(".jp-Cell:has(.noUi-handle)").all():
                for name, state, seconds in time_cell(cell, arguments.presses):
                    figures = (f"{pick(seconds):.2f}" for pick in (statistics.median, max))
                    print(ROW.format(path.stem, name, state, *figures), flush=True)
            if errors := errors_on(page):
                raise SystemExit("\n".join([f"{path.name} shows:", *errors]))


if __name__ == "__main__":
    main()
