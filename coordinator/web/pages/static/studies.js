// The list of studies.

import { badge, boundFigure, count, el, estimate, pager, refill, table } from "../view/dom.js";
import { API, ask, poll } from "./server.js";

const PAGE = 25;
const COLUMNS = [
  "Name", "Status", "Method", "Owner", "Submitted", "Solves", "Error bound", "Time left",
];
let offset = 0;

function row(study) {
  const when = new Date(study.created_at);
  return [
    el("a", { href: `/studies/${study.id}` }, study.name),
    badge(study.status),
    study.method,
    study.owner,
    when.toLocaleString([], { dateStyle: "medium", timeStyle: "short" }),
    count(study.stats.solves),
    boundFigure(study.quality.error_bound),
    estimate(study.stats.seconds_left),
  ];
}

const refresh = poll(async () => {
  const { studies, total } = await ask("GET", `${API}/studies?limit=${PAGE}&offset=${offset}`);
  const list = document.getElementById("list");
  if (!total) {
    const start = el("a", { href: "/new" }, "Start from an example");
    return refill(list, el("p", { class: "empty" }, "There are no studies yet. ", start, "."));
  }
  const turn = (to) => {
    offset = to;
    refresh();
  };
  refill(list, table(COLUMNS, studies.map(row), 5), pager(offset, PAGE, total, turn));
}, 2000);
