"""Use the built site in Chromium, on 127.0.0.1, as a reader would.

    python tests/tools/build_site.py && python tests/tools/check_site.py
    python tests/tools/check_site.py 01 02    # of the lessons, only these

Search must find pages, every figure and formula must be drawn, a 3D figure must turn, and no
request may leave the site or fail.
"""

import math
import sys
import threading
from contextlib import contextmanager
from functools import partial
from http.server import SimpleHTTPRequestHandler, ThreadingHTTPServer

from build_site import HTML
from notebook_browser import browser_page

MAX_PAGE_BYTES, MAX_FIGURE_BYTES = 500_000, 5_000_000
_EYE = "plot => Object.values(plot._fullLayout.scene._scene.getCamera().eye)"
_CONTEXTS = "() => document.querySelectorAll('.gl-container canvas').length"


class _Quiet(SimpleHTTPRequestHandler):
    def log_message(self, *_):
        pass


@contextmanager
def served(folder):
    with ThreadingHTTPServer(("127.0.0.1", 0), partial(_Quiet, directory=folder)) as server:
        threading.Thread(target=server.serve_forever, daemon=True).start()
        try:
            yield f"http://127.0.0.1:{server.server_port}/"
        finally:
            server.shutdown()


def watch(page, address):
    """A list that fills with the page's errors. Requests to other sites are stopped and listed."""
    faults = []

    def stop(route):
        faults.append(f"{page.url} asks for {route.request.url}")
        route.abort()

    page.route(lambda url: not url.startswith(address), stop)
    page.on("pageerror", lambda error: faults.append(f"{page.url}: {error}"))
    page.on("console", lambda said: said.type == "error" and faults.append(f"{page.url}: {said}"))
    return faults


def check_search(page, address):
    wanted = {"DAMASK": "docs/solvers.html", "tessellate": "#gltkit.tessellate", "Gibbs": "/02_"}
    for words, link in wanted.items():
        page.goto(address)
        page.get_by_placeholder("Search").fill(words)
        page.keyboard.press("Enter")
        page.locator(f"#search-results a[href*='{link}']").first.wait_for()


def show(plot):
    plot.evaluate("plot => plot.scrollIntoView({block: 'center', behavior: 'instant'})")
    plot.page.wait_for_function("plot => plot._fullLayout", arg=plot.element_handle())
    plot.evaluate("async plot => { await plot.busy }")


def check_lesson(page):
    """Draw everything on the page."""
    plots = page.locator("[data-figure]").all()
    assert plots, f"{page.url} has no figure: was the lesson run?"
    for plot in plots:
        show(plot)
        assert page.evaluate(_CONTEXTS) <= 12, f"{page.url} holds too many WebGL contexts"
    if page.locator(".math").count():
        page.evaluate("async () => { await MathJax.startup.promise }")
        assert not page.locator(".math:not(:has(mjx-container)), mjx-merror").all_inner_texts()
    text = page.locator("article").inner_text()
    assert "is compiling" not in text and "it/s]" not in text, f"{page.url} shows progress"


def check_turning(page):
    """The first 3D figure turns, frees its context out of sight, and comes back as it was left."""
    page.evaluate("async () => { await window.MathJax?.startup.promise }")  # It moves the figures.
    for plot in page.locator("[data-figure]").all():
        show(plot)
        if plot.locator("#scene").count():
            break
    before, area = plot.evaluate(_EYE), plot.locator("#scene").bounding_box()
    x, y = area["x"] + area["width"] / 2, area["y"] + area["height"] / 2
    page.mouse.move(x, y)
    page.mouse.down()
    page.mouse.move(x + 60, y, steps=4)
    page.wait_for_timeout(1000)  # The camera follows the mouse with a lag.
    page.mouse.up()
    turned = plot.evaluate(_EYE)
    assert math.dist(turned, before) > 0.1, "The figure does not turn."
    page.evaluate("() => scrollTo({top: document.body.scrollHeight, behavior: 'instant'})")
    plot.locator("canvas").first.wait_for(state="detached")
    show(plot)
    assert math.dist(plot.evaluate(_EYE), turned) < 0.05, "The figure forgets its camera."


def main(names):
    for pattern, limit in {"*.html": MAX_PAGE_BYTES, "figures/*.js": MAX_FIGURE_BYTES}.items():
        for path in HTML.rglob(pattern):
            assert path.stat().st_size <= limit, f"{path} has more than {limit:,} bytes"
    lessons = [path for name in names or [""] for path in HTML.glob(f"notebooks/{name}*.html")]
    assert lessons, f"{HTML} has no such lesson."
    with served(HTML) as address, browser_page(1280, 720) as page:
        faults = watch(page, address)
        check_search(page, address)
        page.goto(f"{address}notebooks/01_laguerre_tessellations.html")
        check_turning(page)
        for path in sorted(lessons):
            page.goto(f"{address}notebooks/{path.name}")
            check_lesson(page)
    if faults:
        sys.exit("\n".join(faults))
    print(f"Search works, a figure turns, and {len(lessons)} lessons draw with no outside request.")


if __name__ == "__main__":
    main(sys.argv[1:])
