() => {
  const faults = [];
  const main = document.querySelector("main");
  const notes = [...main.querySelectorAll("[data-note]")].map((figure) => figure.dataset.note);
  const texts = [...main.querySelectorAll("svg text")].map((text) => text.textContent);
  const stray = /\b(nan|NaN|inf|undefined|null)\b|None(?! (of|was|came|passes|by|can|is)\b)|<(module|function|class|bound)|\[object |object at 0x|dtype|\[\]|\{\}|\('/g;
  for (const text of [main.innerText, main.dataset.study, ...notes, ...texts]) {
    for (const { index } of text.matchAll(stray)) faults.push(`stray: ${text.slice(Math.max(index - 30, 0), index + 30)}`);
  }
  for (const fold of main.querySelectorAll("details")) {
    const title = fold.querySelector("summary").textContent;
    if (!fold.textContent.replace(title, "").trim()) faults.push(`empty fold: ${title}`);
  }
  for (const figure of main.querySelectorAll("figure")) {
    if (!`${figure.querySelector("figcaption").textContent}${figure.dataset.note}`.trim()) faults.push(`unexplained: ${figure.id}`);
    // A slanted label's box is far larger than its letters.
    const labels = [...figure.querySelectorAll("svg text")].filter(
      (text) => text.textContent.trim() && text.getAttribute("opacity") !== "0" && Math.abs(text.getCTM().a * text.getCTM().b) < 0.01,
    );
    const boxes = labels.map((text) => text.getBoundingClientRect());
    for (const [i, one] of boxes.entries()) {
      for (const [j, other] of boxes.slice(0, i).entries()) {
        const across = Math.min(one.right, other.right) - Math.max(one.left, other.left);
        const down = Math.min(one.bottom, other.bottom) - Math.max(one.top, other.top);
        if (across > 0.5 && down > 3) faults.push(`overlap in ${figure.id}: ${labels[i].textContent} | ${labels[j].textContent}`);
      }
    }
  }
  const edge = main.getBoundingClientRect().right;
  for (const table of main.querySelectorAll("table")) {
    if (table.getBoundingClientRect().right > edge + 1) faults.push(`too wide: ${table.closest("[id]").id}`);
  }
  return faults;
}
