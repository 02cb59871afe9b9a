// Draws the panels, those in view first, and keeps their zoom and their hidden marks in step.
(() => {
  "use strict";
  const plots = [...document.querySelectorAll(".plot")];
  const panels = JSON.parse(document.getElementById("panels").textContent);
  const hidden = new Set();
  const stale = new Set(plots.keys());
  let zoom = null; // The x range of the linked panels, or null for all of it.
  let working = false;
  const zoomOut = { name: "Zoom out", icon: Plotly.Icons.home, click: () => setZoom(null) };

  function unpack(packed) {
    const bytes = Uint8Array.from(atob(packed.bdata), (c) => c.charCodeAt(0));
    return packed.dtype === "f4" ? new Float32Array(bytes.buffer) : new Float64Array(bytes.buffer);
  }

  // The y range of what lies within the zoom, with the points just outside it.
  function fitted(traces) {
    let low = Infinity, high = -Infinity;
    for (const { x, y } of traces.filter((trace) => trace.visible)) {
      for (let i = 0; i < y.length; i++) {
        if ((x[i + 1] ?? x[i]) < zoom[0] || (x[i - 1] ?? x[i]) > zoom[1] || Number.isNaN(y[i])) continue;
        low = Math.min(low, y[i]);
        high = Math.max(high, y[i]);
      }
    }
    const pad = 0.06 * (high - low);
    return pad > 0 ? [low - pad, high + pad] : null;
  }

  function draw(index) {
    const plot = plots[index], panel = panels[index], first = !plot.layout;
    const layout = structuredClone(panel.layout);
    const data = panel.data.map((trace) => {
      for (const axis of ["x", "y"]) if (trace[axis]?.bdata !== undefined) trace[axis] = unpack(trace[axis]);
      return { ...trace, visible: !trace.keys.some((key) => hidden.has(key)) };
    });
    if (panel.linked && zoom) {
      layout.xaxis.range = [...zoom];
      const lines = data.every((trace) => !trace.type), { xaxis, yaxis } = layout;
      if (lines && !yaxis.range && xaxis.type === "linear" && yaxis.type === "linear") yaxis.range = fitted(data);
    }
    stale.delete(index);
    Plotly.react(plot, data, layout, {
      responsive: true,
      displaylogo: false,
      showTips: false,
      typesetMath: false,
      doubleClick: panel.linked ? false : "reset",
      modeBarButtons: [["zoom2d", "pan2d", panel.linked ? zoomOut : "resetScale2d", "toImage"]],
      toImageButtonOptions: { filename: panel.file.replace(/[^\p{L}\p{N}]+/gu, "-"), scale: 2 },
    });
    if (first && panel.linked) {
      plot.on("plotly_doubleclick", () => setZoom(null));
      plot.on("plotly_relayout", (change) => {
        if (Object.keys(change).some((key) => key.startsWith("xaxis.range"))) {
          const boxed = "yaxis.range[0]" in change; // Then the reader has chosen this panel's y range too.
          setZoom([...plot.layout.xaxis.range], boxed ? index : null);
        }
      });
    }
  }

  function setZoom(range, except = null) {
    zoom = range;
    refresh((panel, index) => panel.linked && index !== except);
  }

  function refresh(affected) {
    panels.forEach((panel, index) => affected(panel, index) && stale.add(index));
    document.body.dataset.state = "drawing";
    if (!working) setTimeout(work);
    working = true;
  }

  // One panel a turn, so that the page stays responsive.
  function work() {
    const distance = (index) => Math.abs(plots[index].getBoundingClientRect().top - innerHeight / 3);
    if (stale.size) {
      setTimeout(work);
      draw([...stale].reduce((a, b) => (distance(b) < distance(a) ? b : a)));
    } else {
      working = false;
      document.body.dataset.state = "drawn";
    }
  }

  const buttons = document.querySelectorAll(".legend button");
  for (const button of buttons) {
    button.addEventListener("click", () => {
      const key = button.dataset.key;
      if (!hidden.delete(key)) hidden.add(key);
      for (const other of buttons) other.setAttribute("aria-pressed", !hidden.has(other.dataset.key));
      refresh((panel) => panel.data.some((trace) => trace.keys.includes(key)));
    });
  }
  addEventListener("beforeprint", () => [...stale].forEach(draw));
  refresh(() => true);
})();
