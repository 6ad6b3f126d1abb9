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

// Give every linked chart the span that the reader chose in one of them.
async function follow(source, change) {
  if (following || !Object.keys(change).some((key) => key.startsWith("xaxis"))) return;
  following = true;
  const range = source.layout.xaxis.range;
  const others = linked.filter((chart) => chart !== source);
  await Promise.all(others.map((chart) => Plotly.relayout(chart, { "xaxis.range": [...range] })));
  following = false;
}

async function drawAll() {
  for (const chart of document.querySelectorAll(".chart")) {
    const figure = JSON.parse(chart.nextElementSibling.textContent);
    // On a phone, a drag has to scroll the page.
    if (touch && !figure.layout.scene) figure.layout.dragmode = false;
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
