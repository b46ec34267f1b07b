// Draws each Plotly figure when it comes into view. A page has only about 16 WebGL contexts, so a
// figure that uses one gives it back on leaving. Scripts, unlike `fetch`, also load from a disk.
(() => {
  const folder = new URL(".", document.currentScript.src);
  const loading = {};
  const load = name =>
    (loading[name] ??= new Promise((onload, onerror) => {
      const script = document.createElement("script");
      document.head.append(Object.assign(script, { src: new URL(name, folder), onload, onerror }));
    }));
  // The wheel has to scroll the page.
  const config = { displaylogo: false, responsive: true, scrollZoom: false, showSendToCloud: false };
  window.gltkitFigures = {};

  async function draw(plot) {
    const name = plot.dataset.figure;
    await Promise.all([load("plotly.min.js"), load(`figures/${name}.js`)]);
    // Plotly notes the reader's camera in this layout, so a figure comes back as it was left.
    const { data, layout, frames } = (plot.figure ??= structuredClone(gltkitFigures[name]));
    await Plotly.newPlot(plot, { data, layout, frames, config });
  }

  function release(plot) {
    const canvases = [...plot.querySelectorAll("canvas")];
    if (!canvases.length) return;
    Plotly.purge(plot);
    for (const canvas of canvases) {
      canvas.getContext("webgl")?.getExtension("WEBGL_lose_context")?.loseContext();
    }
  }

  const observer = new IntersectionObserver(
    entries => {
      for (const { target: plot, isIntersecting } of entries) {
        plot.near = isIntersecting;
        const update = () => (plot.near ? plot.data || draw(plot) : release(plot));
        plot.busy = Promise.resolve(plot.busy).then(update).catch(console.error);
      }
    },
    { rootMargin: "300px" },
  );
  for (const plot of document.querySelectorAll("[data-figure]")) observer.observe(plot);

  // On a phone a figure is scaled down whole, since a swipe on it would not scroll sideways.
  function fit() {
    for (const picture of document.querySelectorAll(".picture")) {
      const scale = Math.min(1, picture.parentElement.clientWidth / picture.offsetWidth);
      picture.style.transform = scale < 1 ? `scale(${scale})` : "";
      picture.style.marginBottom = `${(scale - 1) * picture.offsetHeight}px`;
    }
  }
  addEventListener("resize", fit);
  fit();
})();
