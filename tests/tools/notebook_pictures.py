"""Small PNG pictures of Plotly figures and of widgets, for readers without a kernel."""

import html
import io
import json
import math

from PIL import Image
from plotly.offline import get_plotlyjs

WIDTH = 900
_PAGE = f"""<style>
body {{ margin: 0; font: 13px Helvetica, Arial, sans-serif; color: #22272E }}
#picture {{ width: {WIDTH}px }}
.row {{ display: flex; flex-wrap: wrap; align-items: center; gap: 4px 8px; margin: 4px 0 }}
.button {{ padding: 6px 12px; background: #EEE }}
.primary {{ background: #1976D2; color: white }}
.menu {{ padding: 5px 8px; border: 1px solid #BBB }}
label {{ display: flex; align-items: center; gap: 8px; margin: 3px 16px 3px 0 }}
input {{ accent-color: #66707A }}
table {{ border-collapse: collapse; border: 0; margin: 6px auto }}
td, th {{ padding: 4px 10px; border: 0; border-bottom: 1px solid #DDD; text-align: right }}
</style><div id="picture"></div>"""
_DRAW = """async markup => {
  const picture = document.getElementById("picture");
  for (const plot of picture.querySelectorAll("[data-figure]")) Plotly.purge(plot);
  picture.innerHTML = markup;
  for (const plot of picture.querySelectorAll("[data-figure]")) {
    const { data, layout } = JSON.parse(plot.dataset.figure);
    if (layout.width) layout.width = Math.min(layout.width, plot.clientWidth);  // as a panel does
    await Plotly.newPlot(plot, data, layout, { displayModeBar: false });
  }
  await new Promise(done => requestAnimationFrame(() => requestAnimationFrame(done)));
}"""


class Camera:
    """Photographs markup on a browser page."""

    def __init__(self, page):
        self.page = page
        page.set_content(_PAGE)
        page.add_script_tag(content=get_plotlyjs())

    def shoot(self, markup):
        self.page.evaluate(_DRAW, markup)
        return Image.open(io.BytesIO(self.page.locator("#picture").screenshot())).convert("RGB")


def compressed(image, colors):
    """PNG bytes with a palette. Octrees keep rare colours, such as those of thin lines."""
    paletted = image.quantize(colors, Image.Quantize.FASTOCTREE, dither=Image.Dither.NONE)
    palette = paletted.getpalette()
    for start in range(0, len(palette), 3):  # Averaging leaves the paper slightly grey.
        if min(palette[start : start + 3]) >= 250:
            palette[start : start + 3] = [255] * 3
    paletted.putpalette(palette)
    paletted.save(buffer := io.BytesIO(), "PNG", optimize=True)
    return buffer.getvalue()


def figure_markup(figure, flex="none"):
    layout = figure.setdefault("layout", {})
    look = f"height:{layout.get('height', 450)}px;flex:{flex};min-width:0"
    return f'<div style="{look}" data-figure="{html.escape(json.dumps(figure))}"></div>'


def widget_markup(states, model_id):
    """A likeness of a widget, from the states of all widgets by their ids."""
    state = states[model_id.removeprefix("IPY_MODEL_")]
    kind, words = state["_model_name"], html.escape(state.get("description", ""))
    if "children" in state:
        inner = "".join(widget_markup(states, child) for child in state["children"])
        return f"<div class='{'row' * (kind == 'HBoxModel')}'>{inner}</div>"
    if "figure" in state:
        flex = states[state["layout"].removeprefix("IPY_MODEL_")].get("flex")
        return figure_markup(json.loads(state["figure"]), flex or "none")
    if kind.endswith("SliderModel"):
        value = state["value"]
        place = math.log10(value) if "Log" in kind else value
        share = 100 * (place - state["min"]) / (state["max"] - state["min"])
        return (
            f"<label>{words}<input type=range value={share:.0f}>{float(f'{value:.4g}'):g}</label>"
        )
    if kind == "ButtonModel":
        return f"<span class='button {state['button_style']}'>{words}</span>"
    if kind == "DropdownModel":
        chosen = html.escape(state["_options_labels"][state["index"] or 0])
        return f"{words}<span class=menu>{chosen} ▾</span>"
    if kind == "CheckboxModel":
        return f"<label><input type=checkbox {'checked' * state['value']}>{words}</label>"
    return f"<div>{state['value']}</div>" if kind == "HTMLModel" else ""
