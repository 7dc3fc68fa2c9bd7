// The chosen solution's true values and variables, beside those of one that is pinned.

import { count, el, figure, refill, table } from "./dom.js";

const SHOWN_VARIABLES = 8;

function percent(weight) {
  return weight < 0.001 ? "< 0.1" : figure(100 * weight, 2);
}

function provenance({ points }) {
  if (points.length === 1) return `Point ${points[0].id}`;
  const shares = [...points].sort((a, b) => b.weight - a.weight);
  return `A mixture of points ${shares.map(({ id, weight }) => `${id} (${percent(weight)}%)`).join(", ")}`;
}

export class SolutionCard {
  constructor(togglePin) {
    this.pin = el("button", { type: "button", onclick: togglePin });
    this.body = el("div", { class: "solution" });
    const header = el("header", {}, el("h2", {}, "The chosen solution"), this.pin);
    this.element = el("section", { class: "card", hidden: true }, header, this.body);
  }

  /** `plans` has the chosen solution, and perhaps a pinned one. */
  show(study, plans) {
    const [chosen, pinned] = plans;
    const names = pinned ? ["Chosen", "Pinned"] : ["Value"];
    const values = study.objectives.map(({ name }, i) => [
      name,
      figure(chosen.f[i], 6),
      ...plans.map((plan) => figure(plan.true_f?.[i], 6)),
    ]);
    const configuration = study.points.find(
      (point) => point.id === chosen.points[0].id,
    )?.configuration;
    this.element.hidden = false;
    this.pin.textContent = pinned ? "Unpin" : "Pin to compare";
    refill(
      this.body,
      el(
        "p",
        { class: "hint" },
        provenance(chosen),
        configuration && `, with ${configuration}`,
        ".",
      ),
      chosen.feasible === false &&
        el(
          "p",
          { class: "note bad" },
          "This mixture misses a constraint, so the problem is not convex.",
        ),
      table(["Objective", "On the slider", "True value", ...names.slice(1)], values),
      chosen.goals?.length > 0 && goalTable(plans),
      chosen.structures ? doseFigures(plans) : chosen.x && variables(plans, names, study.labels),
    );
  }
}

/** Each element of a variable: its name, and how to read it from another solution's value. */
function elementsOf(value, [labels, ...inner]) {
  if (!Array.isArray(value)) return [[[], (own) => own]];
  return value.flatMap((part, i) =>
    elementsOf(part, inner).map(([at, read]) => [[labels?.[i] ?? i, ...at], (own) => read(own[i])]),
  );
}

function variables(plans, names, labels) {
  const entries = Object.entries(plans[0].x).flatMap(([name, value]) =>
    elementsOf(value, Object.hasOwn(labels, name) ? labels[name] : []).map(([at, read]) => [
      at.length ? `${name}[${at.join(",")}]` : name,
      (x) => read(x[name]),
    ]),
  );
  const rows = entries
    .slice(0, SHOWN_VARIABLES)
    .map(([name, read]) => [name, ...plans.map(({ x }) => figure(read(x), 6))]);
  const more = entries.length - rows.length;
  const rest = more > 0 && el("p", { class: "hint" }, `The download has ${count(more)} more.`);
  return el("div", {}, table(["Variable", ...names], rows), rest);
}

function goalTable([chosen, pinned]) {
  const value = ({ value, unit }) => [figure(value, 4), unit].filter(Boolean).join(" ");
  const badge = ({ met }) =>
    met === null
      ? ""
      : el("span", { class: `badge ${met ? "converged" : "failed"}` }, met ? "pass" : "fail");
  const both = (show, i) =>
    el(
      "span",
      {},
      show(chosen.goals[i]),
      pinned?.goals?.[i] && el("span", { class: "pinned", title: "Pinned" }, show(pinned.goals[i])),
    );
  const rows = chosen.goals.map(({ goal, label }, i) => [
    label ? `${goal} (${label})` : goal,
    both(value, i),
    both(badge, i),
  ]);
  return el("div", { class: "goals" }, table(["Goal", "Value", "Met"], rows));
}

function doseFigures([chosen, pinned]) {
  const keys = ["mean", "min", "D95", "D5", "max"];
  const cell = (name, key) =>
    el(
      "span",
      {},
      chosen.structures[name][key].toFixed(1),
      pinned &&
        el("span", { class: "pinned", title: "Pinned" }, pinned.structures[name][key].toFixed(1)),
    );
  const rows = Object.keys(chosen.structures).map((name) => [
    name,
    ...keys.map((key) => cell(name, key)),
  ]);
  return table(["Dose in Gy", "Mean", "Min", "D95", "D5", "Max"], rows);
}
