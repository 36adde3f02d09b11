// Moving along λ, with the slider or by pointing at a path, lists what is active there.
"use strict";

function listActive(panel, { names, details, active, counts }, step) {
  if (!panel) return;
  const count = counts[step];
  panel.querySelector("h3 span").textContent = `${grouped(count)} ${panel.dataset[count === 1 ? "one" : "many"]}`;
  const items = active[step].map(([index, value]) => {
    const name = element("span", names[index]);
    if (details) name.title = details[index];
    const item = element("li");
    item.append(name, element("span", value));
    return item;
  });
  if (count > items.length) items.push(element("li", `and ${grouped(count - items.length)} smaller`, "more"));
  panel.querySelector("ul").replaceChildren(...items);
}

// A page can hold several paths, told apart by the prefix of their elements' IDs.
function explorePath(prefix, { chosen, strengths, labels, converged, features, samples }) {
  const part = (id) => document.getElementById(prefix + id);
  const slider = part("step");
  if (!slider) return;
  const paths = charts.filter((chart) => chart.name.endsWith("-path") && part("path").contains(chart.plot));
  let current = null;

  function move(step) {
    if (step === current) return;
    current = slider.value = step;
    const notes = (step === chosen ? " (chosen)" : "") + (converged[step] ? "" : ", not converged");
    part("step-label").textContent = `λ/λmax = ${labels[step]}${notes}`;
    part("step-reset").disabled = step === chosen;
    listActive(part("active-features"), features, step);
    listActive(part("active-samples"), samples, step);
    for (const chart of paths) chart.signal("cursor", step);
  }

  function follow({ view, plot }, event) {
    if (!view) return;
    const x = event.clientX - plot.getBoundingClientRect().left - view.origin()[0] - view.padding().left;
    if (x < 0 || x > view.width()) return;
    const distances = strengths.map((strength) => Math.abs(view.scale("x")(strength) - x));
    move(distances.indexOf(Math.min(...distances)));
  }

  // The pointer only looks. The step that was set comes back when it leaves, and before a print.
  let set = chosen;
  slider.addEventListener("input", () => move((set = Number(slider.value))));
  part("step-reset").addEventListener("click", () => move((set = chosen)));
  for (const chart of paths) {
    chart.plot.addEventListener("pointermove", (event) => follow(chart, event));
    chart.plot.addEventListener("pointerleave", () => move(set));
  }
  addEventListener("beforeprint", () => move(set), { capture: true });
  move(chosen);
}

for (const [prefix, path] of Object.entries(data.paths)) explorePath(prefix, path);
