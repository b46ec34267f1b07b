// Draws the newest figure only, and tells the kernel when it is ready for another.

async function loadPlotly(gzipped) {
  const stream = new Blob([gzipped]).stream().pipeThrough(new DecompressionStream("gzip"));
  const module = { exports: {} };
  // Hiding `define` keeps a notebook's AMD loader from taking the library.
  new Function("module", "exports", "define", await new Response(stream).text())(module, {});
  return module.exports;
}

// Gives a layout the room that there is. Title and legend keep their distances in pixels.
function fit(layout, { clientWidth, clientHeight }) {
  const wanted = layout.height ?? 450;
  const height = clientHeight || wanted;
  const top = layout.margin?.t ?? 0;
  if (layout.title?.y > 0.5) layout.title.y = 1 - ((1 - layout.title.y) * wanted) / height;
  if (layout.legend?.y > 1) {
    layout.legend.y = 1 + ((layout.legend.y - 1) * (wanted - top)) / (height - top);
  }
  Object.assign(layout, { height, width: Math.min(layout.width ?? Infinity, clientWidth || 700) });
}

function render({ model, el }) {
  globalThis.gltkitPlotly ??= loadPlotly(model.get("library"));
  // The spacer asks for the figure's height. The plot lies over it, and takes what is granted.
  const spacer = el.appendChild(document.createElement("div"));
  const plot = el.appendChild(document.createElement("div"));
  el.style.position = "relative";
  Object.assign(plot.style, { position: "absolute", top: 0, left: 0 });
  const room = () => `${el.clientWidth} x ${el.clientHeight}`;
  const listening = new AbortController();
  const { signal } = listening;
  let shown = null;
  let shownIn = null;
  let drawing = false;
  let dragging = false;
  let cameras = null; // By scene, as the reader left them. uirevision alone can lose them.

  function noteCameras(change) {
    for (const [path, camera] of Object.entries(change)) {
      const [scene, key, deeper] = path.split(".");
      if (key === "camera" && !deeper) cameras[scene] = structuredClone(camera);
    }
  }

  async function draw() {
    if (drawing) return;
    drawing = true;
    try {
      const Plotly = await globalThis.gltkitPlotly;
      // A redraw during a drag would throw the camera back to where the drag began.
      const stale = () => shown !== model.get("figure") || (el.clientWidth && shownIn !== room());
      while (stale() && !dragging && !signal.aborted) {
        shown = model.get("figure");
        const { data, layout } = JSON.parse(shown);
        spacer.style.height = `${layout.height ?? 450}px`;
        shownIn = room();
        fit(layout, el);
        if (cameras && layout.uirevision !== plot.layout.uirevision) cameras = {};
        for (const [scene, camera] of Object.entries(cameras ?? {})) {
          if (layout[scene]) layout[scene].camera = structuredClone(camera);
        }
        await Plotly.react(plot, data, layout, { displaylogo: false, showSendToCloud: false });
        if (!cameras) plot.on("plotly_relayout", noteCameras);
        cameras ??= {};
        await new Promise(requestAnimationFrame);
        model.send("drawn");
      }
    } finally {
      drawing = false;
    }
  }

  function release() {
    if (!dragging) return;
    dragging = false;
    setTimeout(draw, 50); // Plotly first has to note the new camera.
  }

  plot.addEventListener("pointerdown", () => (dragging = true), { signal, capture: true });
  window.addEventListener("pointerup", release, { signal, capture: true });
  window.addEventListener("pointercancel", release, { signal, capture: true });
  const sizes = new ResizeObserver(draw);
  sizes.observe(el);
  model.on("change:figure", draw);
  model.on("msg:custom", () => model.send("pong"));
  window.addEventListener("pagehide", () => model.send("removed"), { signal });
  draw();

  return async () => {
    listening.abort();
    sizes.disconnect();
    (await globalThis.gltkitPlotly).purge(plot); // A page has few WebGL contexts.
    model.send("removed");
  };
}

export default { render };
