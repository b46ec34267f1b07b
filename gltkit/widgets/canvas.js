// Draws the newest figure only, and tells the kernel when it is ready for another.

async function loadPlotly(gzipped) {
  const stream = new Blob([gzipped]).stream().pipeThrough(new DecompressionStream("gzip"));
  const module = { exports: {} };
  // Hiding `define` keeps a notebook's AMD loader from taking the library.
  new Function("module", "exports", "define", await new Response(stream).text())(module, {});
  return module.exports;
}

function render({ model, el }) {
  globalThis.gltkitPlotly ??= loadPlotly(model.get("library"));
  const plot = el.appendChild(document.createElement("div"));
  const listening = new AbortController();
  const { signal } = listening;
  let shown = null;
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
      while (shown !== model.get("figure") && !dragging && !signal.aborted) {
        shown = model.get("figure");
        const { data, layout } = JSON.parse(shown);
        plot.style.height = `${layout.height ?? 450}px`;
        if (cameras && layout.uirevision !== plot.layout.uirevision) cameras = {};
        for (const [scene, camera] of Object.entries(cameras ?? {})) {
          if (layout[scene]) layout[scene].camera = structuredClone(camera);
        }
        await Plotly.react(plot, data, layout, { displaylogo: false });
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
  const sizes = new ResizeObserver(async () => {
    if (plot.layout && plot.offsetWidth) (await globalThis.gltkitPlotly).Plots.resize(plot);
  });
  sizes.observe(el);
  model.on("change:figure", draw);
  draw();

  return async () => {
    listening.abort();
    sizes.disconnect();
    (await globalThis.gltkitPlotly).purge(plot); // A page has few WebGL contexts.
    model.send("removed");
  };
}

export default { render };
