// Radiotherapy: the histograms, slices and beams of the chosen plan, and of a pinned one.

import { el } from "./dom.js";
import { PlotCard } from "./plots.js";

export class DoseCards {
  /** `moveSlice` gets the z that the user wants to see. */
  constructor(moveSlice) {
    this.histograms = new PlotCard({ size: "double" });
    this.beams = new PlotCard();
    this.slices = [new PlotCard(), new PlotCard()];
    const oninput = () => moveSlice(this.levels[this.level.value]);
    this.level = el("input", { type: "range", "aria-label": "Slice", class: "level", oninput });
    this.slices[0].caption.before(el("div", { class: "track" }, this.level));
    this.rows = [[this.histograms, this.beams], this.slices];
  }

  /** A report has one `slice` of its own, and its plans have none. */
  show({ pictures: { dvh, beams }, slice }, plans) {
    const note = plans[1] ? " Dotted: pinned." : "";
    const filled = (picture, fill) => ({
      ...picture,
      caption: picture.caption + note,
      data: picture.data
        .filter(({ meta }) => plans[meta.plan])
        .map((trace) => ({ ...trace, ...fill(plans[trace.meta.plan], trace.meta) })),
    });
    const titled = (plan, title) => plan?.slice && { ...plan.slice, title };
    const { levels, level } = plans[0].slice?.layout.meta ?? {};
    this.levels = levels;
    this.level.parentElement.hidden = !(levels?.length > 1);
    if (levels && this.level !== document.activeElement) {
      Object.assign(this.level, { max: levels.length - 1, value: level });
    }
    return Promise.all([
      this.histograms.show({ dvh: filled(dvh, histogram) }),
      this.beams.show({ beams: filled(beams, rays) }),
      this.slices[0].show({ slice: slice ?? titled(plans[0], "Dose of the chosen plan") }),
      this.slices[1].show({ slice: titled(plans[1], "Dose of the pinned plan") }),
    ]);
  }
}

function histogram({ structures }, { structure }) {
  const { dvh, max } = structures[structure];
  return { x: [0, ...dvh.dose, max], y: [100, ...dvh.volume, 0] };
}

function rays({ configuration }) {
  const gantry = configuration.map((beam) => [beam].flat()[0]);
  return {
    theta: gantry.flatMap((angle) => [angle, angle, null]),
    r: gantry.flatMap(() => [0, 1, null]),
  };
}
