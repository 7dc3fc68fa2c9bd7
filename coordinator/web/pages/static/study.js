// A live study: the explorer, fed from the server, and the buttons that steer it.

import { el, refill } from "../view/dom.js";
import { Explorer } from "../view/explorer.js";
import { askHowFar } from "./further.js";
import { API, ask, poll } from "./server.js";

const main = document.getElementById("main");
const id = encodeURIComponent(main.dataset.study);
const [path, pagePath] = [`${API}/studies/${id}`, `/pages/studies/${id}`];

let posts = 0;

async function post(action, body = {}) {
  const answer = await ask("POST", `${path}/${action}`, body);
  posts += 1;
  refresh();
  return answer;
}

const explorer = new Explorer(main, {
  mixes: true,
  choose: (wish) => ask("POST", `${path}/navigate`, { ...wish, evaluate: false }),
  evaluate: ({ points }, section) => ask("POST", `${pagePath}/solution`, { points, ...section }),
  solve: (wish) => post("navigate", { ...wish, evaluate: false, solve: true }),
  refine: main.dataset.refines && ((points) => post("refine", { points })),
});

function showActions({ status, method }) {
  const button = (text, act) =>
    el("button", { type: "button", onclick: () => explorer.attempt(act) }, text);
  const link = (text, name, query) =>
    el("a", { class: "button", href: `${path}/result${query}`, download: name }, text);
  const cancel = () => confirm("End this study for good? Its points are kept.") && post("cancel");
  const among = (...statuses) => statuses.includes(status);
  refill(
    explorer.actions,
    among("queued", "running") && button("Pause", () => post("pause")),
    among("paused") && button("Resume", () => post("resume")),
    among("incomplete", "failed") && button("Try again", () => post("resume")),
    among("converged", "limit_reached") &&
      button("Go further…", () => askHowFar(method, (changes) => post("resume", changes))),
    among("queued", "running", "paused") && button("Cancel", cancel),
    link("Download JSON", "result.json", ""),
    link("Download CSV", "front.csv", "?format=csv"),
  );
}

let shown;
const refresh = poll(async () => {
  const status = await ask("GET", path);
  const state = status.updated_at + status.status + status.message;
  if (state === shown) return;
  const postsBefore = posts;
  const study = await ask("GET", pagePath);
  if (posts !== postsBefore) return; // it may be from before the user's action
  shown = state;
  document.title = `${study.name} · paretoq`;
  showActions(study);
  await explorer.show(study.status === status.status ? { ...study, message: status.message } : study);
}, 1000);
