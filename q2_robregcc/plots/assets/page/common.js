// What the other scripts share. Text from a study only ever reaches the page through textContent.
"use strict";

const data = JSON.parse(document.getElementById("data").textContent);

function element(tag, text = "", className = "") {
  const node = document.createElement(tag);
  node.textContent = text;
  if (className) node.className = className;
  return node;
}

function download(blob, name) {
  const link = element("a");
  link.href = URL.createObjectURL(blob);
  link.download = name;
  document.body.append(link);
  link.click();
  link.remove();
  // Some browsers read the blob only after their save dialog has closed.
  setTimeout(() => URL.revokeObjectURL(link.href), 60000);
}

const grouped = (amount) => amount.toLocaleString("en-US");

// The clipboard's own interface is refused in a viewer's frame, where this still works.
document.getElementById("copy")?.addEventListener("click", ({ target }) => {
  const quote = document.querySelector("blockquote");
  const plain = (event) => {
    event.clipboardData.setData("text/plain", quote.innerText);
    event.preventDefault();
  };
  getSelection().selectAllChildren(quote);
  document.addEventListener("copy", plain, { once: true });
  target.textContent = document.execCommand("copy") ? "Copied" : "Press Ctrl+C";
});
