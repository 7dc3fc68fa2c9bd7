// A whole study on a page. A server's page and a report differ only in their `source`:
//   choose(wish)                gives a choice, as /navigate does without evaluating it
//   evaluate(choice, section)   gives its variables and true values, and its dose slice
//   mixes                       whether choices can be mixtures
//   solve(wish), refine(ids)    if these can be done

import { Chooser } from "./chooser.js";
import { el } from "./dom.js";
import { DoseCards } from "./dose.js";
import { latest } from "./latest.js";
import { PlotCard } from "./plots.js";
import { PointTable } from "./points.js";
import { SolutionCard } from "./solution.js";
import { Summary } from "./summary.js";

export class Explorer {
  constructor(parent, source) {
    const pick = (id) => this.chooser.pick(id);
    Object.assign(this, { source, summary: new Summary(), points: new PointTable(pick) });
    this.front = new PlotCard({ title: "The front", size: "tall", pick });
    this.cards = {
      state: new PlotCard({ size: "tall" }),
      grid: new PlotCard({ size: "tall" }),
      progress: new PlotCard({ size: "low" }),
      timeline: new PlotCard({ size: "low" }),
    };
    this.evaluate = latest(() => this.attempt(() => this.#evaluate()));
    this.solution = new SolutionCard(() => {
      this.pinned = this.pinned ? null : this.chosen;
      this.evaluate();
    });
    this.dose = new DoseCards((z) => {
      this.z = z;
      this.evaluate();
    });

    const row = (...cards) => el("div", { class: "row" }, ...cards.map((card) => card.element));
    this.fault = el("p", { class: "note bad", role: "alert", hidden: true });
    this.empty = el("p", { class: "card empty", hidden: true });
    const first = el("div", { class: "first" }, this.front.element);
    const rest = el(
      "div",
      { class: "rest" },
      ...this.dose.rows.map((cards) => row(...cards)),
      this.solution.element,
    );
    this.choosing = el("div", { class: "choosing", hidden: true }, first, rest);
    const workings = el(
      "div",
      { class: "workings" },
      ...Object.values(this.cards).map((card) => card.element),
    );
    const lower = [workings, this.points.element];
    parent.append(
      this.summary.element,
      this.fault,
      el("div", { class: "stack" }, this.empty, this.choosing, ...lower),
    );
  }

  get actions() {
    return this.summary.actions;
  }

  /** Take what `pictures.page` makes, as often as it changes. */
  async show(study) {
    const { pictures, points, status } = (this.study = study);
    this.summary.show(study);
    this.points.show(study);
    this.empty.hidden = !(this.choosing.hidden = !points.length);
    const isActive = status === "queued" || status === "running";
    this.empty.textContent = isActive
      ? "The first points will appear here."
      : "The study has no points.";
    const { front, parallel, matrix } = pictures;
    const drawn = [this.front.show({ front, parallel, matrix })];
    if (points.length) drawn.push(this.#chooser().show(study));
    await Promise.all(drawn);
    for (const [name, card] of Object.entries(this.cards)) card.show({ [name]: pictures[name] });
    await Promise.all(Object.values(this.cards).map((card) => card.draw()));
  }

  /** Do something that may be refused, and show why if it is. */
  async attempt(act) {
    try {
      await act();
      this.fault.hidden = true;
    } catch (error) {
      Object.assign(this.fault, { hidden: false, textContent: error.message });
    }
  }

  #chooser() {
    if (!this.chooser) {
      this.chooser = new Chooser(this.study.objectives, this.source, (choice) => {
        this.front.mark(choice.f);
        this.evaluate();
      });
      this.choosing.firstChild.after(this.chooser.element);
    }
    return this.chooser;
  }

  async #evaluate() {
    const { top, pictures } = this.study;
    const evaluated = async (choice) => {
      const plan = await this.source.evaluate(choice, { top, z: this.z });
      const { levels, level } = plan.slice?.layout.meta ?? {};
      this.z ??= levels?.[level]; // plans are compared in one slice
      return { ...plan, f: choice.f, z: levels?.[level] };
    };
    this.chosen = await evaluated(this.chooser.choice);
    if (this.pinned && this.pinned.z !== this.chosen.z)
      this.pinned &&= await evaluated(this.pinned);
    const plans = this.pinned ? [this.chosen, this.pinned] : [this.chosen];
    this.solution.show(this.study, plans);
    if (pictures.dvh) await this.dose.show(this.study, plans);
  }
}
