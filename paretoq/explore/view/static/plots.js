// A card that shows one of the study's pictures, or one of several by its tabs.

import { el, refill } from "./dom.js";
import { latest } from "./latest.js";

const PLOT_SETTINGS = { displaylogo: false, scrollZoom: false, responsive: true };

const SCENE_ASPECT = 1.4; // a canvas that is narrower than this would cut off a 3-D picture's axes

function stepBack(eye, { offsetWidth, offsetHeight }) {
  const factor = Math.max(1, (SCENE_ASPECT * offsetHeight) / offsetWidth || 1) ** 0.75;
  for (const axis in eye) eye[axis] *= factor;
}

export class PlotCard {
  /** `pick` gets the id of a point that is clicked. */
  constructor({ title, size = "", pick } = {}) {
    Object.assign(this, { fixedTitle: title, pick, pictures: {} });
    this.title = el("h2");
    this.tabs = el("div", { class: "tabs", role: "group", "aria-label": "View" });
    this.canvas = el("div", { class: "plot", role: "figure" });
    this.caption = el("p", { class: "hint" });
    const header = el("header", {}, this.title, this.tabs);
    this.element = el(
      "section",
      { class: `card ${size}`, hidden: true },
      header,
      this.canvas,
      this.caption,
    );
    this.draw = latest(() => this.#draw());
    // A card also changes its width when another appears beside it.
    new ResizeObserver(
      () => this.canvas.data && this.canvas.offsetWidth && Plotly.Plots.resize(this.canvas),
    ).observe(this.canvas);
  }

  /** Takes pictures by name. Those that are missing are left out, and with none the card hides. */
  show(pictures) {
    this.pictures = Object.fromEntries(Object.entries(pictures).filter(([, picture]) => picture));
    const names = Object.keys(this.pictures);
    this.element.hidden = !names.length;
    this.name = names.includes(this.name) ? this.name : names[0];
    return this.draw();
  }

  /** Put the cursor on these objective values. */
  mark(f) {
    this.f = f;
    return this.draw();
  }

  async #draw() {
    // Drawing is slow, so the sliders are painted and the user's next move is sent before it.
    await new Promise((resolve) => requestAnimationFrame(() => setTimeout(resolve)));
    const picture = this.pictures[this.name];
    if (!picture) return;
    this.title.textContent = this.canvas.ariaLabel = this.fixedTitle ?? picture.title;
    this.caption.textContent = picture.caption;
    const tabs = Object.entries(this.pictures).map(([name, { title }]) => this.#tab(name, title));
    refill(this.tabs, ...(tabs.length > 1 ? tabs : []));
    const isNew = !this.canvas.data;
    const reset = picture.layout.scene ? "resetCameraLastSave3d" : "resetScale2d";
    const settings = { ...PLOT_SETTINGS, modeBarButtons: [["toImage", reset]] };
    const layout = { ...structuredClone(picture.layout), uirevision: this.name };
    if (layout.scene) stepBack(layout.scene.camera.eye, this.canvas);
    await Plotly.react(
      this.canvas,
      picture.data.map((trace) => this.#placed(trace)),
      layout,
      settings,
    );
    if (isNew && this.pick) {
      this.canvas.on(
        "plotly_click",
        ({ points }) => points[0]?.customdata && this.pick(points[0].customdata),
      );
    }
  }

  #tab(name, title) {
    const onclick = () => {
      this.name = name;
      this.draw();
    };
    return el(
      "button",
      { type: "button", "aria-pressed": String(name === this.name), onclick },
      title,
    );
  }

  #placed(trace) {
    if (!trace.meta?.cursor || !this.f) return trace;
    const place = ([objective, factor, offset]) => this.f[objective] * factor + offset;
    const axes = Object.entries(trace.meta.cursor).map(([axis, rules]) => [axis, rules.map(place)]);
    return { ...trace, ...Object.fromEntries(axes) };
  }
}
