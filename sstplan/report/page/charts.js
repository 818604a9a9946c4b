// Draws each chart from the page's data, and again when a selector, the width or the medium changes.
(() => {
  "use strict";
  const charts = JSON.parse(document.getElementById("chart-data").textContent);
  const figures = [...document.querySelectorAll("[data-chart]")];
  const axis = {
    automargin: true,
    gridcolor: "#e8ecf0",
    zerolinecolor: "#8492a1",
    separatethousands: true,
    ticklabelstandoff: 4,
    exponentformat: "none",
    title: { standoff: 8, font: { size: 12, color: "#566573" } },
  };
  const style = {
    font: { family: getComputedStyle(document.body).fontFamily, size: 12, color: "#1b2a3a" },
    margin: { l: 10, r: 12, t: 28, b: 10 },
    legend: { orientation: "h", x: 0, y: 1.01, yanchor: "bottom", traceorder: "normal" },
    hovermode: "x unified",
    hoverlabel: { namelength: -1 },
    modebar: { orientation: "v" },
    xaxis: axis,
    yaxis: axis,
  };
  const config = { displaylogo: false, showSendToCloud: false, modeBarButtons: [["toImage", "resetScale2d"]] };

  const isRecord = (value) => value !== null && typeof value === "object" && !Array.isArray(value);

  function overlaid(base, patch = {}) {
    const result = { ...base };
    for (const [key, value] of Object.entries(patch)) {
      result[key] = isRecord(value) && isRecord(base[key]) ? overlaid(base[key], value) : value;
    }
    return result;
  }

  function shrunk(trace, factor) {
    const size = trace.marker?.size;
    if (size === undefined) return trace;
    return overlaid(trace, { marker: { size: Array.isArray(size) ? size.map((each) => each * factor) : size * factor } });
  }

  function draw(figure) {
    const chart = charts[figure.dataset.chart];
    const plot = figure.querySelector(".plot");
    const chosen = [...figure.querySelectorAll("select")].reduce((at, each) => at * each.length + each.selectedIndex, 0);
    const view = chart.views[chosen] ?? [];
    const crowded = figure.dataset.chart === "map" && !chart.traces.some((trace) => trace.text);
    const factor = crowded ? Math.min(plot.clientWidth / 800, 1) : 1;
    const traces = chart.traces.map((trace, number) => shrunk(overlaid(trace, view[number]), factor));
    const layout = { ...chart.layout, template: { layout: style }, width: plot.clientWidth, height: plot.clientHeight };
    if (layout.width < 520) layout.annotations = layout.annotations?.filter((each) => each.name !== "minor");
    if (matchMedia("(pointer: coarse)").matches) layout.dragmode = false; // A finger on a chart scrolls the page.
    return Plotly.react(plot, structuredClone(traces), structuredClone(layout), config);
  }

  let width = 0;
  function drawIfResized() {
    const now = document.querySelector("main").clientWidth;
    if (now === width) return;
    width = now;
    Promise.all(figures.map(draw)).then(() => document.body.classList.add("drawn"));
  }

  let opened = [];
  function setPrinting(printing) {
    if (printing) opened.push(...document.querySelectorAll("section:not(.appendix) details:not([open])"));
    for (const each of opened) each.open = printing;
    if (!printing) opened = [];
    document.documentElement.classList.toggle("printing", printing);
    drawIfResized();
  }

  for (const figure of figures) figure.addEventListener("change", () => draw(figure));
  for (const each of document.querySelectorAll(".appendix > details")) {
    each.addEventListener("toggle", () => each.querySelectorAll("[data-chart]").forEach(draw));
  }
  addEventListener("resize", drawIfResized);
  addEventListener("beforeprint", () => setPrinting(true));
  addEventListener("afterprint", () => setPrinting(false));
  drawIfResized();
})();
