"use strict";

const linked = [];
const touch = matchMedia("(pointer: coarse)").matches;
const config = {
  responsive: true,
  displaylogo: false,
  showTips: false,
  showSendToCloud: false,
  modeBarButtonsToRemove: ["select2d", "lasso2d", "autoScale2d"],
};
let following = false;

// For each y axis, a range that fits what its lines show between two times.
// Steps are left out: a fitted level can lie far from the prices.
function fitted(chart, from, to) {
  const extents = new Map();
  for (const points of chart.calcdata) {
    const trace = points[0].trace;
    if (trace.visible !== true || trace.fill !== "none" || trace.line?.shape === "hv") continue;
    const axis = trace.yaxis.replace("y", "yaxis");
    const scale = chart.layout[axis].type === "log" ? Math.log10 : Number;
    let [low, high] = extents.get(axis) ?? [Infinity, -Infinity];
    for (const { x, y } of points) {
      if (x < from || x > to || !Number.isFinite(y)) continue;
      [low, high] = [Math.min(low, scale(y)), Math.max(high, scale(y))];
    }
    extents.set(axis, [low, high]);
  }
  const ranges = {};
  for (const [axis, [low, high]] of extents) {
    const room = 0.1 * (high - low);
    if (room > 0) ranges[`${axis}.range`] = [low - room, high + room];
  }
  return ranges;
}

// Give every linked chart the span that the reader chose in one of them.
async function follow(source, change) {
  if (following || !Object.keys(change).some((key) => key.startsWith("xaxis"))) return;
  following = true;
  const range = source.layout.xaxis.range;
  const [from, to] = range.map((end) => source._fullLayout.xaxis.r2l(end));
  const move = (chart) =>
    Plotly.relayout(chart, { "xaxis.range": [...range], ...fitted(chart, from, to) });
  try {
    await Promise.all(linked.map(move));
  } finally {
    following = false;
  }
}

async function drawAll() {
  for (const chart of document.querySelectorAll(".chart")) {
    const figure = JSON.parse(chart.nextElementSibling.textContent);
    // On a phone, a drag has to scroll the page.
    if (touch && !figure.layout.scene) figure.layout.dragmode = false;
    // A drag picks a span of time, and the heights follow from it.
    for (const [name, axis] of Object.entries(figure.layout)) {
      if (chart.classList.contains("linked") && name.startsWith("yaxis")) axis.fixedrange = true;
    }
    await Plotly.newPlot(chart, figure.data, figure.layout, config);
    if (chart.classList.contains("linked")) {
      linked.push(chart);
      chart.on("plotly_relayout", (change) => follow(chart, change));
    }
    // Let the browser paint and scroll between charts.
    await new Promise((resume) => setTimeout(resume));
  }
  document.body.dataset.drawn = "all";
}

// A chart drawn inside a closed fold had no width to fit.
for (const fold of document.querySelectorAll("details")) {
  fold.addEventListener("toggle", () => {
    if (fold.open) fold.querySelectorAll(".js-plotly-plot").forEach((chart) => Plotly.Plots.resize(chart));
  });
}

// Say so where a table is wider than the screen.
const widths = new ResizeObserver((changes) => {
  for (const { target } of changes) {
    target.classList.toggle("wide", target.scrollWidth > target.clientWidth + 1);
  }
});
document.querySelectorAll(".scroll").forEach((table) => widths.observe(table));

drawAll();
