// The panel in which a solution is chosen: the sliders, and what can be done with the choice.

import { el, saveJson, withoutTails } from "./dom.js";
import { latest } from "./latest.js";
import { Slider } from "./slider.js";

export class Chooser {
  /** `chosen` is told of each choice. For `source`, see the explorer. */
  constructor(objectives, source, chosen) {
    Object.assign(this, { source, chosen });
    this.update = latest((isAutomatic) => this.#attempt(() => this.#update(isAutomatic)));
    this.sliders = objectives.map(
      (objective) =>
        new Slider(objective, {
          move: (value) => this.choose({ move: { [objective.name]: value } }),
          restrict: () => this.choose({}),
        }),
    );
    this.stay = el("input", { type: "checkbox", onchange: () => this.choose({}) });
    this.stayLabel = el("label", { class: "small stay" }, this.stay, "Stay in this configuration");
    this.hint = el("p", { class: "hint" });
    this.notice = el("p", { class: "notice", role: "status" });
    const button = (text, act, style) =>
      el("button", { type: "button", class: style, onclick: () => this.#attempt(act) }, text);
    this.actions = el(
      "div",
      { class: "actions" },
      button("Download solution", () => this.#download(), "primary"),
      source.solve && button("Solve exactly here", () => this.#solve()),
      source.refine && button("Refine here", () => this.#refine()),
    );
    this.element = el(
      "section",
      { class: "card chooser" },
      el(
        "header",
        {},
        el("h2", {}, "Choose a solution"),
        button("Reset", () => this.#reset(), "quiet"),
      ),
      this.hint,
      el("div", { class: "sliders" }, ...this.sliders.map((slider) => slider.element)),
      this.stayLabel,
      this.notice,
      this.actions,
    );
  }

  /** Take the front as it now is. The user's last request is made again. */
  show({ points, convex, status }) {
    const isKnown = new Set(this.points?.map((point) => point.id));
    this.points = points;
    const useful = withoutTails(points);
    this.sliders.forEach((slider, i) => slider.span(useful.map((point) => point.f[i])));
    this.stayLabel.hidden = !points.some(
      (point) => point.configuration !== points[0].configuration,
    );
    this.hint.textContent =
      convex && this.source.mixes
        ? "Move one objective, and the others give way evenly. Blue is the range that remains."
        : "A slider moves to the nearest stored point. Blue is the range that remains.";
    const exact =
      this.isSolving && points.find((point) => point.requested && !isKnown.has(point.id));
    const hasEnded = !["queued", "running", "paused"].includes(status);
    if (!this.isSolving || !(exact || hasEnded)) return this.update(true);
    this.isSolving = false;
    const outcome = exact
      ? `Point ${exact.id} is the exact solution.`
      : "The solve added no new point.";
    return this.choose({ values: exact?.f }).then(() => this.#say(outcome));
  }

  pick(id) {
    return this.choose({ values: this.points.find((point) => point.id === id).f });
  }

  /** `request` has a `move`, or `values` to go to, or neither if only the restrictions are new. */
  choose(request) {
    this.request = request;
    return this.update(false);
  }

  async #update(isAutomatic) {
    const { values, move = {} } = this.request ?? { values: {} };
    const within = this.stay.checked && this.#leader();
    // A slider that is dragged to and fro starts from the same place each time.
    const goesOn = Object.keys(move).some((name) => Object.hasOwn(this.wish?.move ?? {}, name));
    const standing = goesOn ? this.wish.values : this.choice?.f;
    const limited = this.sliders.filter((slider) => slider.limit !== null);
    const wish = {
      values: values ?? standing ?? {},
      move,
      limits: Object.fromEntries(limited.map((slider) => [slider.name, slider.limit])),
      locks: this.sliders.filter((slider) => slider.isLocked).map((slider) => slider.name),
      within: within || null,
    };
    this.choice = await this.source.choose(wish);
    this.wish = wish;
    this.sliders.forEach((slider, i) =>
      slider.show(this.choice.f[i], this.choice.ranges[i], isAutomatic),
    );
    if (!isAutomatic) this.#say("");
    this.chosen(this.choice);
  }

  /** A point of the chosen configuration that is still on the front. */
  #leader() {
    return this.choice?.points.find(({ id }) => this.points.some((point) => point.id === id))?.id;
  }

  #reset() {
    for (const { lock, limitField } of this.sliders) [lock.checked, limitField.value] = [false, ""];
    this.stay.checked = false;
    return this.choose(null);
  }

  async #download() {
    const { f, ranges } = this.choice;
    const { slice, ...solution } = await this.source.evaluate(this.choice, {});
    const objectives = this.sliders.map((slider) => slider.name);
    saveJson("solution.json", { objectives, ...solution, f, ranges });
  }

  async #solve() {
    await this.source.solve(this.wish);
    this.isSolving = true;
    this.#say("Solving here…");
  }

  async #refine() {
    await this.source.refine(this.choice.points.map((share) => share.id));
    this.#say("More points will appear around this one.");
  }

  async #attempt(act) {
    try {
      await act();
    } catch (error) {
      this.#say(error.message, true);
    }
  }

  #say(text, isFault = false) {
    this.notice.textContent = text;
    this.notice.classList.toggle("fault", isFault);
  }
}
