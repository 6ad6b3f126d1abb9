"use strict";
// The list of a portfolio's pairs. Symbols only ever reach the page as textContent.
for (const browser of document.querySelectorAll(".pairs")) {
  const data = JSON.parse(browser.nextElementSibling.textContent);
  const [strategy, order] = browser.querySelectorAll("select");
  const [search, list, count, title, chart] = ["input", "ol", ".count", "h4", ".spread"].map(
    (part) => browser.querySelector(part),
  );
  const MOST_ROWS = 200;
  const orders = {
    bars: (a, b) => b.bars - a.bars || b.profit - a.profit,
    best: (a, b) => b.profit - a.profit,
    worst: (a, b) => a.profit - b.profit,
    latest: (a, b) => b.spells.at(-1)[1] - a.spells.at(-1)[1] || b.bars - a.bars,
  };

  function element(tag, className, text = "") {
    return Object.assign(document.createElement(tag), { className, textContent: text });
  }

  function pairsOf({ spells, profits }) {
    const pairs = new Map();
    spells.forEach(([x, y, first, last, bars], row) => {
      const key = `${x} ${y}`;
      const name = `${data.symbols[x]} / ${data.symbols[y]}`;
      if (!pairs.has(key)) pairs.set(key, { x, y, name, spells: [], bars: 0, profit: 0 });
      const pair = pairs.get(key);
      pair.spells.push([first, last]);
      pair.bars += bars;
      pair.profit += profits[row];
    });
    return [...pairs.values()];
  }

  // A function from a bar to the symbol's log price there, or NaN.
  function logPrices(symbol) {
    const [start, low, size, packed] = data.prices[symbol];
    const bytes = atob(packed);
    return (bar) => {
      const at = 2 * (bar - start);
      const level = bytes.charCodeAt(at) + 256 * bytes.charCodeAt(at + 1);
      return level ? low + (level - 1) * size : NaN;
    };
  }

  function draw(pair, row) {
    list.querySelector(".chosen")?.classList.remove("chosen");
    row.classList.add("chosen");
    title.textContent = `${data.symbols[pair.x]} ÷ ${data.symbols[pair.y]}, shaded while chosen`;
    const [x, y] = [pair.x, pair.y].map(logPrices);
    const trace = { x: [], y: [], mode: "lines", line: { color: "#1c2430", width: 1 } };
    data.dates.forEach((date, bar) => {
      const ratio = Math.exp(x(bar) - y(bar));
      if (Number.isNaN(ratio)) return;
      trace.x.push(date);
      trace.y.push(ratio);
    });
    const shade = { yref: "paper", y0: 0, y1: 1, fillcolor: "rgba(0, 114, 178, 0.13)" };
    const shapes = pair.spells.map(([first, last]) => {
      return { ...shade, x0: data.dates[first], x1: data.dates[last], line: { width: 0 } };
    });
    const layout = { template: data.template, shapes, margin: { t: 12 }, hovermode: "x" };
    Plotly.react(chart, [trace], { ...layout, yaxis: { hoverformat: ".4~g" } }, config);
  }

  function rowOf(pair) {
    const row = element("button", "");
    const track = element("span", "track");
    const percent = (bars) => `${(100 * bars) / (data.dates.length - data.firstTraded)}%`;
    for (const [first, last] of pair.spells) {
      const bar = track.appendChild(element("i", ""));
      bar.style.left = percent(first - data.firstTraded);
      bar.style.width = percent(last - first + 1);
      bar.title = `${data.dates[first]} to ${data.dates[last]}`;
    }
    const digits = { maximumFractionDigits: 0, signDisplay: "exceptZero" };
    const profit = pair.profit.toLocaleString("en-US", digits);
    row.append(element("span", "name", pair.name), track);
    row.append(element("span", pair.profit <= -0.5 ? "profit bad" : "profit", profit));
    row.addEventListener("click", () => draw(pair, row));
    const item = element("li", "");
    item.append(row);
    return item;
  }

  const all = data.strategies.map(pairsOf);
  function refresh() {
    const words = search.value.toLowerCase().split(/[\s/]+/).filter(Boolean);
    const found = all[strategy.selectedIndex]
      .filter((pair) => words.every((word) => pair.name.toLowerCase().includes(word)))
      .sort(orders[order.value]);
    list.replaceChildren(...found.slice(0, MOST_ROWS).map(rowOf));
    const shown = found.length > MOST_ROWS ? `The first ${MOST_ROWS} of ` : "";
    count.textContent = `${shown}${found.length.toLocaleString("en-US")} pairs`;
    list.querySelector("button")?.click();
  }

  strategy.append(...data.strategies.map(({ name }) => element("option", "", name)));
  browser.querySelector(".from").textContent = data.dates[data.firstTraded];
  browser.querySelector(".to").textContent = data.dates.at(-1);
  for (const control of [strategy, order, search]) control.addEventListener("input", refresh);
  refresh();
}
