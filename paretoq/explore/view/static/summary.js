// A study's name, status, figures and warnings.

import { badge, boundFigure, count, el, estimate, facts, refill } from "./dom.js";

function duration(seconds) {
  if (seconds < 100) return `${seconds.toFixed(1)} s`;
  return seconds < 6000 ? `${(seconds / 60).toFixed(1)} min` : `${(seconds / 3600).toFixed(1)} h`;
}

export class Summary {
  constructor() {
    this.title = el("div", { class: "title" });
    this.actions = el("div", { class: "actions" });
    this.message = el("p", { class: "message", role: "status" });
    this.facts = el("dl", { class: "facts" });
    this.warnings = el("div");
    const heading = el("div", { class: "heading" }, this.title, this.actions);
    this.element = el("div", {}, heading, this.message, this.facts, this.warnings);
  }

  show({ name, status, message, method, points, stats, quality, warnings }) {
    refill(this.title, el("h1", {}, name), badge(status));
    refill(this.message, message);
    const failed = stats.failed_solves ? ` (${count(stats.failed_solves)} failed)` : "";
    const bound =
      quality.error_bound === null ? {} : { "Error bound": boundFigure(quality.error_bound) };
    const values = {
      Method: method,
      Points: count(points.length),
      Solves: count(stats.solves) + failed,
    };
    refill(
      this.facts,
      ...facts({
        ...values,
        ...bound,
        Guarantee: quality.guarantee,
        Time: duration(stats.wall_seconds),
        ...(stats.seconds_left == null ? {} : { "Time left": estimate(stats.seconds_left) }),
      }),
    );
    refill(this.warnings, ...warnings.map((warning) => el("p", { class: "note" }, warning)));
  }
}
