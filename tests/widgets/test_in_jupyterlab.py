"""The widgets and the notebook builder, in real JupyterLab and Chromium."""

import base64
import importlib.util
import io
import os
import re
import shutil
from contextlib import nullcontext
from types import SimpleNamespace

import nbformat
import numpy as np
import pytest
from tools import notebook_browser as lab

pytestmark = pytest.mark.slow

PATIENCE = 300_000  # Milliseconds. Only a failing test waits this long.
CELLS = [
    "import threading, gltkit as glt\n"
    "model = glt.Model([glt.HardCore(alpha=0.01), glt.NeighborVolumeRatio(0.1)], activity=500)",
    "def two_cells(radius=0.2):\n"
    "    tess = glt.tessellate([[0.25, 0.5, 0.5], [0.75, 0.5, 0.5]], [radius, 0.2])\n"
    "    return glt.plot_cells(tess)\n"
    "glt.interact(two_cells, radius=(0, 0.4, 0.1))",
    "explorer = glt.explore(model, seed=1, sliders={'theta': (0, 1, 0.1)})\nexplorer",
    "glt.step_through(model, seed=1)",
    "print('threads:', sum(thread.name == 'gltkit' for thread in threading.enumerate()),\n"
    "      'theta:', round(glt.model_of(explorer.to_run()).potentials[1].theta, 6))",
]
BAR = """import time
from gltkit.sampling.driver import progress_bar
with progress_bar(True, "counting", 2) as bar:
    time.sleep(1.1)  # A bar appears after a second.
    bar.update()"""


@pytest.fixture(scope="module")
def server(tmp_path_factory):
    """One JupyterLab and one Chromium for all tests."""
    if not (lab.find_chromium() and importlib.util.find_spec("playwright")):
        required = os.environ.get("GLTKIT_REQUIRE_BROWSER")
        (pytest.fail if required else pytest.skip)("needs playwright, and Chromium on the PATH")
    from playwright.sync_api import expect

    expect.set_options(timeout=PATIENCE)
    folder = tmp_path_factory.mktemp("lab")
    shutil.copytree(lab.NOTEBOOKS, folder, dirs_exist_ok=True, ignore=lambda *_: ["uploads"])
    with lab.jupyterlab(folder) as (address, token), lab.browser_page() as page:
        yield SimpleNamespace(folder=folder, address=address, token=token, page=page)


@pytest.fixture
def run(server, request):
    """Runs a lesson, or a list of cells, in a window of 1280 x 720. Returns the page."""
    context = server.page.context.browser.new_context(viewport={"width": 1280, "height": 720})
    context.set_default_timeout(PATIENCE)

    def run(cells, *, now=True):
        if isinstance(cells, str):
            name = lab.notebook_path(cells).name
        else:
            name = write_notebook(server.folder / f"{request.node.originalname}.ipynb", cells).name
        lab.open_notebook(page := context.new_page(), server.address, server.token, name)
        if now:
            lab.command(page, "notebook:run-all-cells")
        return page

    yield run
    sessions, token = f"{server.address}/api/sessions", {"Authorization": f"token {server.token}"}
    context.close()
    for session in server.page.request.get(sessions, headers=token).json():
        server.page.request.delete(f"{sessions}/{session['id']}", headers=token, timeout=PATIENCE)


def expect(locator):
    from playwright.sync_api import expect

    return expect(locator)


def cells_on(page, count):
    return [page.locator(".jp-Cell").nth(index) for index in range(count)]


def reload(page):
    page.reload()
    lab.wait_for_kernel(page)


def write_notebook(path, sources):
    kernel = {"kernelspec": {"name": "python3", "display_name": "Python 3"}}
    cells = [nbformat.v4.new_code_cell(source) for source in sources]
    nbformat.write(nbformat.v4.new_notebook(cells=cells, metadata=kernel), path)
    return path


def read(plot, expression):
    return plot.evaluate(f"plot => {expression}")


def wait(plot, condition):
    plot.page.wait_for_function(f"plot => {condition}", arg=plot.element_handle())


def test_sliders_and_buttons_change_the_figures(run):
    page = run(CELLS)
    _, sliders, explorer, stepper, report = cells_on(page, 5)
    assert not lab.errors_on(page)

    # A slider redraws its figure, under the camera that the reader chose.
    plot = sliders.locator(".js-plotly-plot")
    wait(plot, "plot._fullLayout?.scene?._scene")
    eye = "plot._fullLayout.scene._scene.getCamera().eye"  # The one that WebGL draws with
    first = read(plot, eye)
    plot.hover(position={"x": 400, "y": 300})
    page.mouse.down()
    plot.hover(position={"x": 370, "y": 300})
    page.mouse.up()
    wait(plot, f"Math.abs(plot.layout.scene.camera.eye.x - {first['x']}) > 0.1")
    turned = read(plot, "plot.layout.scene.camera.eye")
    sliders.locator(".noUi-handle").press("ArrowRight")
    largest = "Math.max(...plot._fullData[0].intensity)"
    wait(plot, f"Math.abs({largest} - 0.6) < 1e-6")
    assert read(plot, eye) == pytest.approx(turned, abs=0.01)

    # The explorer runs, follows its slider, and pauses.
    cells, trace, bars = (explorer.locator(".js-plotly-plot").nth(i) for i in range(3))
    mesh, heights = "plot._fullData[0].x.join()", "plot._fullData[0].y.join()"
    before = read(cells, mesh), read(bars, heights)
    explorer.locator("button.mod-primary").click()
    wait(trace, "plot._fullData[0].x.length > 3")
    explorer.locator(".noUi-handle").press("ArrowRight")
    wait(trace, "plot._fullLayout.shapes.length === 1")
    explorer.get_by_role("button", name="Pause").click()
    expect(explorer.locator("button.mod-primary")).to_have_text("Run")
    assert read(cells, mesh) != before[0] and read(bars, heights) != before[1]
    lab.run_cell(page, 4)
    expect(report).to_contain_text("threads: 0 theta: 0.2")

    # Running the cell again ends the thread of the explorer that it replaces.
    explorer.locator("button.mod-primary").click()
    expect(explorer.locator("button.mod-primary")).to_have_text("Pause")
    lab.run_cell(page, 4)
    expect(report).to_contain_text("threads: 1")
    lab.run_cell(page, 2)
    lab.run_cell(page, 4)
    expect(report).to_contain_text("threads: 0 theta: 0.1")

    stepper.get_by_role("button", name="Next proposal").click()
    expect(stepper.locator(".gtitle")).to_contain_text(re.compile("Step 2: "))
    assert not lab.errors_on(page)


def panel_heights(page):
    """Of each output with controls, once it is drawn. None may hide a part behind a scroll bar."""
    heights = []
    for output in page.locator(".jp-OutputArea:has(.jupyter-widgets .js-plotly-plot)").all():
        output.scroll_into_view_if_needed()
        for plot in output.locator(".js-plotly-plot").all():
            wait(plot, "plot._fullLayout?.height === plot.parentElement.clientHeight")
            assert read(plot, "plot._fullLayout.height") >= 190
        boxes = "[...plot.querySelectorAll('.widget-box')]"
        wait(output, f"{boxes}.every(box => box.scrollHeight <= box.clientHeight + 2)")
        heights.append(output.bounding_box()["height"])
    return heights


def test_controls_and_their_views_fit_the_window_and_the_stepper_names_its_cell(run):
    crowded = """tess = glt.poisson_tessellation(50, seed=1)
def show(a=1, b=1, c=1):
    table = tess[["volume"]].to_dataframe().describe()
    return "Many words. " * 30, table, glt.plot_cells(tess, title="Cells")
glt.interact(show, a=(0, 2), b=(0, 2), c=(0, 2))"""
    stacked = (
        "glt.interact(lambda a: (glt.plot_section(tess), glt.plot_histograms(tess)), a=(0, 2))"
    )
    shown = "(stepper := glt.step_through(model, seed=1))"
    truth = "h = stepper.last.proposed.h_min; print(int(h.idxmin()), f'{float(h.min()):.3g}')"
    page = run([CELLS[0], crowded, stacked, "glt.explore(model, seed=1)", shown, "glt.__name__"])
    expect(page.locator(".js-plotly-plot")).to_have_count(7)
    heights = panel_heights(page)
    assert len(heights) == 4 and max(heights) <= 599

    *_, stepper, last = cells_on(page, 6)
    stepper.locator("select").nth(1).select_option("breaks the hard core")
    stepper.get_by_role("button", name="Next proposal").click()
    expect(stepper.locator(".gtitle")).to_contain_text("would break the hard core")
    last.locator(".cm-content").fill(truth)
    lab.run_cell(page, 5)
    cell, h_min = last.locator(".jp-OutputArea-output").inner_text().split()
    words = stepper.locator(".gtitle").text_content()
    assert f"cell {cell} would have h_min = {h_min}" in words and "alpha = 0.01" in words
    assert not lab.errors_on(page)


def test_lesson_06_labels_its_axes_and_end_bars_and_its_prose_holds(run):
    page = run("06")
    assert_checks_ran(page)
    titles, labelled = set(), 0
    for plot in page.locator(".js-plotly-plot:has(.barlayer .point)").all():
        titles |= set(plot.locator("[class^=y][class$=title]").all_text_contents())
        ticks = plot.locator(".xaxislayer-above text").all_text_contents()
        labels = plot.locator(".annotation-text").all_text_contents()
        assert sum(tick[0] in "≥>" for tick in ticks) == labels.count("alllarger")
        labelled += labels.count("alllarger")
    assert labelled and "share of cells" in titles
    assert not [title for title in titles if " per " in title]


def test_lesson_07_plays_over_its_target_keeps_its_colours_and_its_prose_holds(run):
    page = run("07")
    assert_checks_ran(page)
    race = page.locator(".js-plotly-plot:has(.updatemenu-button)")
    drawn = "[...plot.querySelectorAll('{}')].map(path => path.getAttribute('d'))"
    bars, lines = drawn.format(".barlayer .point path"), drawn.format(".scatterlayer .js-line")
    heights = "plot._fullData.filter(trace => trace.type === 'scatter').map(t => t.y.join())"
    target, first, paths = read(race, bars), read(race, heights), read(race, lines)
    race.locator(".updatemenu-button").click()
    wait(
        race, "plot._fullLayout.sliders[0].active === plot._fullLayout.sliders[0].steps.length - 1"
    )
    wait(race, "!plot._transitionData._frameQueue.length && !plot._transitioning")
    assert len(target) > 30 and read(race, bars) == target and read(race, lines) != paths
    assert [a != b for a, b in zip(first, read(race, heights), strict=True)] == [True] * 3

    inks = """plots => plots.flatMap(plot => plot._fullData.filter(t => t.type === "scatter")
        .map(t => [t.name, (t.mode.includes("lines") ? t.line : t.marker).color]))"""
    pairs = page.locator(".js-plotly-plot").evaluate_all(inks)
    for method in ("greedy", "birth-death-move", "annealing"):
        (color,) = {color for name, color in pairs if name == method}
        assert all(name.startswith(method) for name, other in pairs if other == color)


def assert_checks_ran(page):
    """The hidden last cell tests the prose against the output. And all panels fit."""
    last = f"{lab.PANEL}.model.toJSON().cells.findLast(cell => cell.source)"
    checks = page.evaluate(f"() => {last}")
    assert not lab.errors_on(page)
    assert "checks" in checks["metadata"]["tags"] and "assert" in checks["source"]
    kernel = f"{lab.PANEL}.model.toJSON().cells.map(cell => cell.execution_count ?? 0)"
    assert checks["execution_count"] == max(page.evaluate(f"() => {kernel}")) > 0
    expect(
        page.locator(".jp-OutputArea:has(.noUi-handle):not(:has(.js-plotly-plot))")
    ).to_have_count(0)
    assert max(panel_heights(page), default=0) <= 599


def test_lesson_09_keeps_an_upload_and_is_brief_about_its_faults(run):
    # 120 grains with too few neighbours, under names and without a unit that the reader knows
    rng = np.random.default_rng(1)
    rows = zip(rng.lognormal(3, 0.35, 120), rng.poisson(10, 120).clip(4), strict=True)
    table = "\n".join(["Korn,Kontakte", *(f"{size:.2f},{count}" for size, count in rows)])
    page = run("09", now=False)
    for index in (1, 3):
        lab.run_cell(page, index)
    with page.expect_file_chooser() as dialog:
        page.get_by_role("button", name="Upload a file").click()
    dialog.value.set_files({"name": "mine.csv", "mimeType": "text/csv", "buffer": table.encode()})
    expect(page.get_by_text("uploads/mine.csv")).to_be_visible()

    lab.command(page, "notebook:run-all-cells")
    reading = cells_on(page, 6)[5]
    (error,) = lab.errors_on(reading)
    assert "mine.csv" in error and "columns=" in error
    assert reading.locator(".jp-OutputArea").bounding_box()["height"] < 150

    source = page.evaluate(f"() => {lab.PANEL}.model.toJSON().cells[5].source")
    source = source.replace("unit=None", "unit='mm'")
    source = source.replace("columns=None", "columns={'diameter': 'Korn', 'n_faces': 'Kontakte'}")
    reading.locator(".cm-content").fill(source)
    page.evaluate(f"() => {lab.PANEL}.sessionContext.restartKernel()")
    lab.wait_for_kernel(page)
    lab.command(page, "notebook:run-all-cells")
    expect(reading).to_contain_text(re.compile(r"Read 120 grains from mine\.csv.* mm\."))
    (warning,) = lab.errors_on(page)
    assert "ToleranceWarning" in warning and "border lack neighbours" in warning
    assert page.evaluate(
        f"() => {lab.PANEL}.model.toJSON().cells.findLast(c => c.source).execution_count"
    )


def test_saved_and_reloaded_outputs_show_no_error(run):
    page = run([BAR + "\n    print('during')", *CELLS[:2], "print('done')"])
    bar, _, sliders, _ = cells_on(page, 4)
    lab.command(page, "docmanager:save")
    reload(page)  # The kernel lives on, and so does the slider.
    sliders.locator(".noUi-handle").press("ArrowRight")
    wait(
        sliders.locator(".js-plotly-plot"),
        "Math.max(...plot._fullData?.[0].intensity ?? []) > 0.59",
    )
    assert bar.locator(".jp-OutputArea").inner_text().strip() == "during"
    assert "run this cell again" not in sliders.inner_text()

    page.evaluate("() => jupyterapp.shell.currentWidget.sessionContext.session.kernel.restart()")
    reload(page)
    expect(sliders.get_by_text("run this cell again")).to_be_visible()
    assert "Error" not in page.locator(".jp-Notebook").inner_text()


def test_a_progress_bar_shows_while_it_runs(run):
    page = run([f"{BAR}\n    input()"], now=False)
    page.locator(".jp-Cell .cm-content").first.click()
    page.keyboard.press("Control+Enter")
    output = page.locator(".jp-OutputArea").first
    expect(output).to_contain_text("counting:  50%")
    page.locator(".jp-Stdin-input").press("Enter")
    expect(output).not_to_contain_text("counting")


@pytest.mark.parametrize("how", ["saved", "unsaved", "silently"])
def test_a_chain_pauses_when_its_page_goes(run, server, how):
    # A page that crashes says no goodbye. Only then may the kernel's own watch be quick enough.
    watch = f"import gltkit.widgets.canvas as c; c._PING = {0.2 if how == 'silently' else 1e6}"
    flag = server.folder / f"paused {how}"
    note = f"""
def note():
    while not explorer.running: time.sleep(0.05)
    while explorer.running: time.sleep(0.05)
    open({str(flag)!r}, "w").close()
import time; threading.Thread(target=note, daemon=True).start()"""
    watch += "; c._UNANSWERED = 50"
    page = run([f"{CELLS[0]}\n{watch}", CELLS[2], note])
    explorer = cells_on(page, 2)[1]
    if how == "saved":
        lab.command(page, "docmanager:save")
    explorer.locator("button.mod-primary").click()
    wait(explorer.locator(".js-plotly-plot").nth(1), "plot._fullData[0].x.length > 3")
    assert not flag.exists()
    if how == "silently":
        page.evaluate("() => { WebSocket.prototype.send = () => {} }")
    else:
        reload(page)
    lab.wait_until(flag.exists, PATIENCE / 1000)
    if how == "saved":  # It is back, and goes on from where it was.
        steps = explorer.get_by_text("accepted so far")
        expect(explorer.locator("button.mod-primary")).to_have_text("Run")
        before = steps.inner_text()
        explorer.locator("button.mod-primary").click()
        expect(steps).not_to_have_text(before)


def test_a_built_notebook_holds_pictures_and_nothing_of_this_machine(server, tmp_path, monkeypatch):
    monkeypatch.syspath_prepend(lab.ROOT / "tests" / "tools")
    import build_notebooks
    from PIL import Image

    page = server.page.context.browser.new_page(viewport={"width": 1200, "height": 1000})
    monkeypatch.setattr(build_notebooks, "browser_page", lambda: nullcontext(page))
    noise = "import sys\nprint(glt.__file__); print('!', file=sys.stderr)\n"
    noise += f"{BAR}\n%time x = 1"
    sources = [*CELLS[:3], "two_cells().show()", noise]
    build_notebooks.build(path := write_notebook(tmp_path / "built.ipynb", sources))
    cells = nbformat.read(path, as_version=4).cells
    for cell in cells[1:4]:
        picture = Image.open(io.BytesIO(base64.b64decode(cell.outputs[0].data["image/png"])))
        saturation = picture.convert("RGB").convert("HSV").getchannel("S").histogram()
        assert sum(saturation[128:]) > 0.05 * sum(saturation)  # WebGL drew the cells.
    assert [output.text for output in cells[4].outputs] == ["./gltkit/__init__.py\n"]
    assert "application/vnd" not in path.read_text()
