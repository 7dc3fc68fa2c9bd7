// The table of points, a page at a time.

import { count, el, figuresAmong, pager, refill, table, withoutTails } from "./dom.js";

const POINTS_PER_PAGE = 10;

export class PointTable {
  constructor(pick) {
    Object.assign(this, { pick, offset: 0 });
    this.element = el("section", { class: "card flush", hidden: true });
  }

  show(study) {
    const { points, objectives } = study;
    if (this.offset >= points.length) this.offset = 0;
    const extras = [
      ["Configuration", (point) => point.configuration],
      ["Categories", (point) => point.categories?.join(", ")],
    ].filter(([, read]) => points.some((point) => read(point) !== read(points[0])));
    const written = objectives.map(
      (_, i) => points.length && figuresAmong(withoutTails(points).map(({ f }) => f[i])),
    );
    const rows = points
      .slice(this.offset, this.offset + POINTS_PER_PAGE)
      .map((point) => [
        el(
          "span",
          {},
          el(
            "button",
            { type: "button", class: "link", onclick: () => this.pick(point.id) },
            `Point ${point.id}`,
          ),
          point.requested && el("span", { class: "badge" }, "requested"),
          point.tail && el("span", { class: "badge" }, "tail"),
        ),
        ...extras.map(([, read]) => read(point)),
        ...point.f.map((value, i) => written[i](value, 5)),
      ]);
    const turn = (offset) => {
      this.offset = offset;
      this.show(this.study);
    };
    this.study = study;
    this.element.hidden = !points.length;
    refill(
      this.element,
      el(
        "header",
        {},
        el("h2", {}, points.length === 1 ? "1 point" : `${count(points.length)} points`),
      ),
      table(
        ["Choose", ...extras.map(([name]) => name), ...objectives.map(({ name }) => name)],
        rows,
        1 + extras.length,
      ),
      pager(this.offset, POINTS_PER_PAGE, points.length, turn),
    );
  }
}
