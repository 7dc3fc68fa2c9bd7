// One objective's slider, with its value, its lock, its limit, and the range that remains.

import { el, extent, figuresAmong } from "./dom.js";

const SLIDER_STEPS = 1000;
const KEY_STEPS = { ArrowLeft: -10, ArrowDown: -10, ArrowRight: 10, ArrowUp: 10 };

export class Slider {
  /** `move` gets a wanted value, and `restrict` is told when the lock or the limit has changed. */
  constructor({ name, sense }, { move, restrict }) {
    this.name = name;
    const wanted = () =>
      this.least + ((this.greatest - this.least) * this.thumb.value) / SLIDER_STEPS;
    this.thumb = el("input", {
      type: "range",
      max: SLIDER_STEPS,
      "aria-label": name,
      oninput: () => move(wanted()),
      onpointerdown: () => (this.isHeld = true),
      onpointerup: () => this.#release(),
      onpointercancel: () => this.#release(),
      onblur: () => this.#release(),
      onkeydown: (event) => {
        this.isHeld ||= event.key !== "Tab"; // or it would spring back before it got to the next point
        if (!KEY_STEPS[event.key] || event.shiftKey) return;
        event.preventDefault();
        this.thumb.valueAsNumber += KEY_STEPS[event.key];
        move(wanted());
      },
    });
    const number = (label, attributes) =>
      el("input", { type: "number", step: "any", "aria-label": label, ...attributes });
    const onchange = () => this.field.value && move(this.field.valueAsNumber);
    this.field = number(`Value of ${name}`, { class: "value", onchange });
    const bound = sense === "minimize" ? "at most" : "at least";
    this.limitField = number(`${name} ${bound}`, { placeholder: "any", onchange: restrict });
    this.lock = el("input", { type: "checkbox", "aria-label": `Lock ${name}`, onchange: restrict });
    this.band = el("div", { class: "band" });
    this.remains = el("span", { class: "remains", title: "The range that remains" });
    this.element = el(
      "div",
      { class: "slider" },
      el(
        "div",
        { class: "line" },
        el("strong", { title: name }, name),
        el("span", { class: "sense" }, sense),
        this.field,
      ),
      el("div", { class: "track" }, this.band, this.thumb),
      el(
        "div",
        { class: "line small" },
        this.remains,
        el("label", {}, bound, this.limitField),
        el("label", {}, this.lock, "lock"),
      ),
    );
  }

  get limit() {
    return this.limitField.value ? this.limitField.valueAsNumber : null;
  }

  get isLocked() {
    return this.lock.checked;
  }

  /** The values of all points, over which the thumb runs. */
  span(values) {
    [this.least, this.greatest] = extent(values);
    this.written = figuresAmong(values);
  }

  show(value, [low, high], isAutomatic) {
    this.value = value;
    this.thumb.disabled = this.field.disabled = this.isLocked || this.least === this.greatest;
    this.thumb.ariaValueText = this.written(value);
    const isBeingTyped = isAutomatic && this.field === document.activeElement;
    if (!isBeingTyped) this.field.value = this.written(value);
    this.remains.textContent = `${this.written(low, 3)} to ${this.written(high, 3)}`;
    this.band.style.setProperty("--from", this.#share(low));
    this.band.style.setProperty("--to", this.#share(high));
    if (!this.isHeld) this.#release();
  }

  #release() {
    this.isHeld = false;
    this.thumb.value = SLIDER_STEPS * this.#share(this.value);
  }

  #share(value) {
    const width = this.greatest - this.least;
    return width ? Math.min(Math.max((value - this.least) / width, 0), 1) : 0.5;
  }
}
