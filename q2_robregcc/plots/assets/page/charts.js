// Draws the Vega-Lite specs, with tooltips, colouring by metadata, and saving.
"use strict";

// SVG prints sharply, but a browser labours under many thousands of its elements.
const MOST_SVG_POINTS = 1500;
let unfolded = null; // While printing: the folds that were opened for it.

class Chart {
  constructor(figure) {
    this.figure = figure;
    this.name = figure.dataset.chart;
    this.plot = figure.querySelector(".plot");
    this.source = data.charts[this.name];
    this.colouring = null;
    this.view = null;
    this.signals = {};
    for (const button of figure.querySelectorAll("[data-save]")) {
      button.addEventListener("click", () => this.save(button.dataset.save));
    }
  }

  // The layer with a point per sample, if there is one.
  static points(spec) {
    return spec.layer.find((layer) => layer.encoding?.color?.field === "verdict");
  }

  // Fresh rows each time, since Vega marks the ones that it is given.
  static rows(columns) {
    const fields = Object.keys(columns);
    return (columns[fields[0]] ?? []).map((_, index) => {
      const row = {};
      for (const field of fields) row[field] = columns[field][index];
      return row;
    });
  }

  // On paper a chart is drawn again at the page's width, since scaling it down would shrink its type.
  get room() {
    return unfolded ? (this.figure.closest(".pair, .first") ? 345 : 715) : this.plot.clientWidth;
  }

  get isStale() {
    return this.width !== this.room || this.drawnColouring !== this.colouring;
  }

  // A view of the chart, not yet shown. Only a saved one has a title within it.
  build(width, title) {
    const spec = structuredClone(this.source.spec);
    spec.width = Math.max(width, 320);
    spec.autosize = { type: "fit-x", contains: "padding" };
    if (title) Object.assign(spec, { title, padding: 12 });
    if (this.colouring) this.colour(Chart.points(spec).encoding, spec.width);

    const tables = this.source.tables.map((name) => [name, Chart.rows(data.datasets[name])]);
    const crowded = tables.some(([, rows]) => rows.length > MOST_SVG_POINTS);
    const view = new vega.View(vega.parse(vegaLite.compile(spec).spec), {
      renderer: title ? "none" : crowded ? "canvas" : "svg",
      tooltip: (_, event, item, fields) => this.showTooltip(event, item, fields),
    });
    for (const [name, rows] of tables) {
      if (this.colouring) {
        for (const row of rows) if (row.position) row.colour = this.colouring.legend[this.classOf(row)];
      }
      view.data(name, rows);
    }
    // A saved copy shows the model as it was reported, wherever the pointer has been.
    if (!title) for (const [name, value] of Object.entries(this.signals)) view.signal(name, value);
    return view;
  }

  async draw() {
    this.width = this.room;
    this.drawnColouring = this.colouring;
    const view = this.build(this.width);

    // Holding the height keeps the page from jumping while the plot is empty.
    this.plot.style.minHeight = `${this.plot.offsetHeight}px`;
    this.view?.finalize();
    this.view = view.initialize(this.plot);
    await view.runAsync();
    this.plot.style.minHeight = "";
  }

  signal(name, value) {
    this.signals[name] = value;
    return this.view?.signal(name, value).runAsync();
  }

  classOf(row) {
    return Number(this.colouring.codes[row.position - 1]);
  }

  colour(encoding, width) {
    const { name, legend, colours } = this.colouring;
    const entryWidth = 30 + 5.6 * Math.max(...legend.map((label) => label.length));
    const columns = Math.max(1, Math.floor((width - 70) / entryWidth));
    encoding.color = {
      field: "colour",
      type: "nominal",
      scale: { domain: legend, range: colours },
      legend: { title: name, orient: "bottom", columns },
    };
    if (encoding.shape.legend) encoding.shape.legend.symbolFillColor = "#5B6775";
  }

  showTooltip(event, item, fields) {
    const tooltip = document.getElementById("tooltip");
    tooltip.hidden = !fields;
    if (!fields) return;
    const entries = Object.entries(fields).filter(([, value]) => value !== "");
    if (this.colouring && item.datum.position) {
      entries.push([this.colouring.name, this.colouring.classes[this.classOf(item.datum)]]);
    }
    const list = element("dl");
    for (const [title, value] of entries) list.append(element("dt", title), element("dd", value));
    tooltip.replaceChildren(list);
    const { clientWidth, clientHeight } = document.documentElement;
    const place = (at, size, room) => Math.max(0, at + 14 + size > room ? at - 14 - size : at + 14);
    tooltip.style.left = `${place(event.clientX, tooltip.offsetWidth, clientWidth)}px`;
    tooltip.style.top = `${place(event.clientY, tooltip.offsetHeight, clientHeight)}px`;
  }

  // What the page says around the chart, wrapped to its width, so that a saved copy can be read alone.
  title(width) {
    const wrap = (text, letter) => text.match(new RegExp(`\\S.{0,${Math.floor((width - 30) / letter)}}(?=\\s|$)|\\S+`, "g"));
    const caption = this.figure.querySelector("figcaption").textContent;
    const paragraphs = [document.querySelector("main").dataset.study, `${caption} ${this.figure.dataset.note}`];
    return {
      text: wrap(this.figure.querySelector("h3").textContent, 8),
      subtitle: paragraphs.flatMap((text) => wrap(text.replace(/\s+/g, " ").trim(), 5.6) ?? []),
      anchor: "start",
      frame: "bounds",
      fontSize: 14,
      subtitleFontSize: 11,
      offset: 12,
    };
  }

  async save(format) {
    await refreshCharts();
    const width = Math.max(this.width, 420);
    const view = this.build(width, this.title(width));
    if (format === "svg") {
      download(new Blob([await view.toSVG()], { type: "image/svg+xml" }), `${this.name}.svg`);
    } else {
      // Three times the screen's size is about 300 dpi.
      const canvas = await view.toCanvas(3);
      canvas.toBlob((blob) => download(blob, `${this.name}.png`));
    }
    view.finalize();
  }
}

const charts = [...document.querySelectorAll("[data-chart]")].map((figure) => new Chart(figure));
let drawing = Promise.resolve();

// Draws what is out of date, nearest to the reader first, and lets the browser respond in between.
function refreshCharts() {
  const distance = (chart) => Math.abs(chart.plot.getBoundingClientRect().top - innerHeight / 3);
  document.body.setAttribute("aria-busy", "true");
  const turn = drawing.then(async () => {
    for (const chart of [...charts].sort((a, b) => distance(a) - distance(b))) {
      if (!chart.isStale) continue;
      await chart.draw().catch((error) => {
        chart.plot.replaceChildren(element("p", `This chart could not be drawn: ${error.message}`, "alert"));
        console.error(error);
      });
      await new Promise((resume) => setTimeout(resume));
    }
    if (drawing === turn) document.body.setAttribute("aria-busy", "false");
  });
  drawing = turn;
  return turn;
}

document.getElementById("colour")?.addEventListener("change", (event) => {
  const coloured = charts.filter((chart) => Chart.points(chart.source.spec));
  for (const chart of coloured) chart.colouring = data.colourings[event.target.value] ?? null;
  // The choice must be seen to act, so the samples' own chart is brought into view unless another one is.
  const inView = ({ top, bottom }) => top < innerHeight - 100 && bottom > 100;
  const isSeen = ({ plot }) => !plot.closest("details:not([open])") && inView(plot.getBoundingClientRect());
  if (coloured.length && !coloured.some(isSeen)) {
    const { figure } = coloured.find((chart) => chart.figure.closest("#samples")) ?? coloured[0];
    figure.closest("details")?.setAttribute("open", "");
    figure.scrollIntoView({ block: "center" });
  }
  refreshCharts();
});
// This also catches a page that loads in a hidden frame, and so with no width.
let timer;
new ResizeObserver(() => {
  clearTimeout(timer);
  timer = setTimeout(() => charts.some((chart) => chart.isStale) && refreshCharts(), 150);
}).observe(document.querySelector("main"));
for (const fold of document.querySelectorAll(".fold")) fold.addEventListener("toggle", refreshCharts);
addEventListener("scroll", () => (document.getElementById("tooltip").hidden = true));
addEventListener("beforeprint", () => {
  unfolded ??= document.querySelectorAll("details:not([open])");
  for (const fold of unfolded) fold.open = true;
  for (const chart of charts) chart.draw();
});
addEventListener("afterprint", () => {
  for (const fold of unfolded ?? []) fold.open = false;
  unfolded = null;
  refreshCharts();
});
refreshCharts();
