// The screening's page: showing the outcome that is chosen.
"use strict";

const outcomeFiles = [];
const outcomeTable = tables.find((table) => table.root.dataset.table === "outcomes");
const outcomeNames = outcomeTable.columns[0].values;
let chosenRow = null;

function loadOutcome(row) {
  const file = Math.floor(row / data.perFile);
  return new Promise((resolve, reject) => {
    if (outcomeFiles[file]) return resolve();
    const script = element("script");
    script.src = `assets/outcomes-${file}.js`;
    script.onload = resolve;
    script.onerror = () => reject(new Error(`${script.getAttribute("src")} is missing`));
    document.body.append(script);
  }).then(() => outcomeFiles[file][row % data.perFile]);
}

async function chooseOutcome(row) {
  chosenRow = row;
  document.body.setAttribute("aria-busy", "true");
  const nothing = { observed: [], predicted: [], flagged: [], features: [], more: 0 };
  const outcome = await loadOutcome(row).catch((error) => ({ ...nothing, text: `${error.message}.` }));
  if (row !== chosenRow) return;
  document.getElementById("chosen-name").textContent = outcomeNames[row];
  const figure = document.getElementById("held-out-chart");
  figure.querySelector("h3").textContent = `Held-out predictions of ${outcomeNames[row]}`;
  figure.dataset.note = outcome.note ?? "";
  document.getElementById("chosen-text").textContent = outcome.text;
  const items = outcome.features.map(([label, effect]) => {
    const item = element("li");
    item.append(element("span", label), element("span", effect));
    return item;
  });
  if (outcome.more || !items.length) items.push(element("li", outcome.more ? `and ${outcome.more} more` : "None", "more"));
  document.getElementById("chosen-features").replaceChildren(...items);

  const present = outcome.observed.flatMap((value, sample) => (value === null ? [] : [sample]));
  const [observed, predicted] = [outcome.observed, outcome.predicted].map((values) => present.map((k) => values[k]));
  const ends = [Math.min(...predicted), Math.max(...predicted)];
  data.datasets.exact = { observed: ends, predicted: ends };
  data.datasets.chosen = {
    id: present.map((sample) => data.samples[sample]),
    observed,
    predicted,
    kind: present.map((sample) => (outcome.flagged.includes(sample) ? "Flagged" : "Fits")),
  };
  charts.find((chart) => chart.name === "held-out").width = null;
  await refreshCharts();
}

outcomeTable.decorate = (line, row) => {
  if (row >= data.usable) return;
  const button = element("button", outcomeNames[row], "link");
  button.addEventListener("click", () => {
    chooseOutcome(row);
    document.getElementById("chosen").scrollIntoView({ block: "nearest" });
  });
  line.cells[0].replaceChildren(button);
};
outcomeTable.show(0);

if (data.usable) chooseOutcome(0);
