// The list of workers.

import { count, el, facts, refill, table } from "../view/dom.js";
import { API, ask, poll } from "./server.js";

function row({ name, slots, busy, version, ready, message }) {
  const load = el("progress", { max: slots, value: busy, "aria-label": `Load of ${name}` });
  const text = [ready ? "Ready" : "Not ready", message].filter(Boolean).join(": ");
  const state = el("span", { class: ready ? "prose" : "prose fault" }, text);
  return [name, version, state, load, count(busy), count(slots)];
}

poll(async () => {
  const { workers, slots, coordinators } = await ask("GET", `${API}/workers`);
  const busy = workers.reduce((sum, worker) => sum + worker.busy, 0);
  const totals = { Workers: workers.length, Slots: slots, Busy: busy, Coordinators: coordinators };
  refill(document.getElementById("totals"), ...facts(totals));
  const advice = coordinators
    ? "No worker is connected. Start one with “paretoq worker”."
    : "No coordinator is running, so no study runs and no worker is seen.";
  refill(
    document.getElementById("list"),
    workers.length
      ? table(["Name", "Version", "State", "Load", "Busy", "Slots"], workers.map(row), 4)
      : el("p", { class: "empty" }, advice),
  );
}, 2000);
