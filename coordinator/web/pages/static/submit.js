// The form for a new study. Each fault is shown with its field, and marked at its line.

import { el } from "../view/dom.js";
import { API, ask } from "./server.js";

const [form, text, lines, list, example, file, priority] = [
  "submit",
  "text",
  "lines",
  "faults",
  "example",
  "file",
  "priority",
].map((id) => document.getElementById(id));

function showFaults(faults) {
  const marked = new Set(faults.map((fault) => fault.line));
  const numbers = text.value.split("\n", 9999).map((_, index) => index + 1);
  lines.replaceChildren(...numbers.map((n) => el("div", { class: marked.has(n) && "marked" }, n)));
  lines.scrollTop = text.scrollTop;
  text.setAttribute("aria-invalid", faults.length > 0);
  list.replaceChildren(...faults.map(item));
}

function item({ line, field, detail }) {
  const place =
    line && el("button", { type: "button", onclick: () => select(line) }, `Line ${line}`);
  return el("li", {}, place, field && el("code", {}, field), el("span", {}, detail));
}

function select(line) {
  const rows = text.value.split("\n");
  const start = rows.slice(0, line - 1).reduce((sum, row) => sum + row.length + 1, 0);
  text.focus();
  text.setSelectionRange(start, start + (rows[line - 1] ?? "").length);
  text.scrollTop = Math.max(line - 4, 0) * parseFloat(getComputedStyle(text).lineHeight);
}

function load(content) {
  text.value = content;
  showFaults([]);
}

example.addEventListener("change", async () => {
  if (example.value) load(await (await fetch(`/pages/examples/${example.value}.yaml`)).text());
});
file.addEventListener("change", async () => file.files.length && load(await file.files[0].text()));
text.addEventListener(
  "input",
  () => lines.childElementCount !== text.value.split("\n").length && showFaults([]),
);
text.addEventListener("scroll", () => (lines.scrollTop = text.scrollTop));

form.addEventListener("submit", async (event) => {
  event.preventDefault();
  const button = form.querySelector(".primary");
  Object.assign(button, { disabled: true, textContent: "Checking…" });
  try {
    const study = await ask("POST", `${API}/studies?priority=${priority.value}`, text.value);
    location.assign(`/studies/${study.id}`);
  } catch (error) {
    const faults = error.errors ?? [{ detail: error.message }];
    showFaults(faults);
    if (faults[0].line) select(faults[0].line);
  }
  Object.assign(button, { disabled: false, textContent: "Submit" });
});
showFaults([]);
