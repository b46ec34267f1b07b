"""The widgets and the notebook builder, in real JupyterLab and Chromium."""

import base64
import importlib.util
import io
import os
import re
from pathlib import Path

import nbformat
import pytest

pytestmark = pytest.mark.slow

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


@pytest.fixture
def lab(monkeypatch):
    monkeypatch.syspath_prepend(Path(__file__).parents[1] / "tools")
    import notebook_browser

    if not (notebook_browser.find_chromium() and importlib.util.find_spec("playwright")):
        required = os.environ.get("GLTKIT_REQUIRE_BROWSER")
        (pytest.fail if required else pytest.skip)("needs playwright, and Chromium on the PATH")
    return notebook_browser


def write_notebook(path, sources):
    kernel = {"kernelspec": {"name": "python3", "display_name": "Python 3"}}
    cells = [nbformat.v4.new_code_cell(source) for source in sources]
    nbformat.write(nbformat.v4.new_notebook(cells=cells, metadata=kernel), path)
    return path


def read(plot, expression):
    return plot.evaluate(f"plot => {expression}")


def wait(plot, condition):
    plot.page.wait_for_function(f"plot => {condition}", arg=plot.element_handle())


def test_sliders_and_buttons_change_the_figures(lab, tmp_path):
    from playwright.sync_api import expect

    expect.set_options(timeout=120_000)
    with lab.running_notebook(write_notebook(tmp_path / "widgets.ipynb", CELLS)) as page:
        _, sliders, explorer, stepper, report = (page.locator(".jp-Cell").nth(i) for i in range(5))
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


def test_a_built_notebook_holds_pictures_and_nothing_of_this_machine(lab, tmp_path):
    import build_notebooks
    from PIL import Image

    noise = "import sys, tqdm.auto\nprint(glt.__file__); print('!', file=sys.stderr)\n"
    noise += "for _ in tqdm.auto.trange(3): pass\n%time x = 1"
    sources = [*CELLS[:3], "two_cells().show()", noise]
    build_notebooks.build(path := write_notebook(tmp_path / "built.ipynb", sources))
    cells = nbformat.read(path, as_version=4).cells
    for cell in cells[1:4]:
        picture = Image.open(io.BytesIO(base64.b64decode(cell.outputs[0].data["image/png"])))
        saturation = picture.convert("RGB").convert("HSV").getchannel("S").histogram()
        assert sum(saturation[128:]) > 0.05 * sum(saturation)  # WebGL drew the cells.
    assert [output.text for output in cells[4].outputs] == ["./gltkit/__init__.py\n"]
    assert "application/vnd" not in path.read_text()
