// Building elements. Text is only ever added as text, so no name can become markup.

/** Attributes and children that are false or missing are left out. */
export function el(tag, attributes = {}, ...children) {
  const element = document.createElement(tag);
  for (const [name, value] of Object.entries(attributes)) {
    if (name.startsWith("on")) element.addEventListener(name.slice(2), value);
    else if (isPresent(value)) element.setAttribute(name, value === true ? "" : value);
  }
  element.append(...children.filter(isPresent));
  return element;
}

function isPresent(value) {
  return value !== false && value !== null && value !== undefined;
}

/** Replace an element's children if they differ, and keep the keyboard's place among them. */
export function refill(parent, ...children) {
  const fresh = el("div", {}, ...children);
  if (fresh.innerHTML === parent.innerHTML) return;
  const controls = () => [...parent.querySelectorAll("a, button")];
  const focused = controls().indexOf(document.activeElement);
  parent.replaceChildren(...fresh.childNodes);
  controls()[focused]?.focus({ preventScroll: true });
}

export function figure(value, digits = 5) {
  if (!isPresent(value)) return "–";
  const size = Math.abs(value);
  if (size >= 1e9 || (size && size < 1e-4)) return value.toExponential(Math.min(digits - 1, 2));
  return String(size >= 10 ** digits ? Math.round(value) : Number(value.toPrecision(digits)));
}

/** An error bound to three digits, rounded up so that it is still true. */
export function boundFigure(bound) {
  if (!isPresent(bound) || bound <= 0) return figure(bound);
  const nearest = Number(bound.toPrecision(3));
  const step = 10 ** (Math.floor(Math.log10(bound)) - 2);
  return figure(nearest >= bound ? nearest : nearest + step, 3);
}

/** A way to write values of a column with as many digits as tell them apart, and without noise. */
export function figuresAmong(values) {
  const [least, greatest] = extent(values);
  const decimals = (digits) => digits - 1 - Math.floor(Math.log10(greatest - least));
  return (value, digits = 4) => {
    if (!(decimals(digits) <= 8) || Math.abs(value) >= 1e9) return figure(value, digits + 1);
    return value.toFixed(Math.max(decimals(digits), 0)).replace(/^-(?=[0.]*$)/, "");
  };
}

export function extent(values) {
  return [values.reduce((a, b) => Math.min(a, b)), values.reduce((a, b) => Math.max(a, b))];
}

export function count(value) {
  return value.toLocaleString("en");
}

export function badge(status) {
  return el("span", { class: `badge ${status}` }, status.replace("_", " "));
}

export function facts(values) {
  return Object.entries(values).map(([name, value]) =>
    el("div", {}, el("dt", {}, name), el("dd", {}, value)),
  );
}

/** The columns from `firstNumber` on are set to the right. */
export function table(columns, rows, firstNumber = 1) {
  const line = (tag, cells) =>
    el("tr", {}, ...cells.map((cell, i) => el(tag, { class: i >= firstNumber && "number" }, cell)));
  const body = el("tbody", {}, ...rows.map((cells) => line("td", cells)));
  return el(
    "div",
    { class: "scroll" },
    el("table", {}, el("thead", {}, line("th", columns)), body),
  );
}

export function pager(offset, size, total, turn) {
  if (total <= size) return null;
  const button = (text, to) =>
    el(
      "button",
      { type: "button", disabled: to < 0 || to >= total, onclick: () => turn(to) },
      text,
    );
  const place = `${count(offset + 1)}–${count(Math.min(offset + size, total))} of ${count(total)}`;
  return el(
    "div",
    { class: "pager" },
    place,
    button("Previous", offset - size),
    button("Next", offset + size),
  );
}

export function saveJson(name, content) {
  const href = URL.createObjectURL(
    new Blob([JSON.stringify(content)], { type: "application/json" }),
  );
  el("a", { href, download: name }).click();
  setTimeout(() => URL.revokeObjectURL(href), 60_000);
}

/** The useful part of a front, beside which a point on a long tail would dwarf all others. */
export function withoutTails(points) {
  const useful = points.filter((point) => !point.tail);
  return useful.length ? useful : points;
}

// The time that a study has left, if that is known.
export function estimate(seconds) {
  if (seconds == null) return "";
  const units = [["days", 86400, 2], ["h", 3600, 1.5], ["min", 60, 1.5], ["s", 1, 0]];
  const [name, size] = units.find(([, length, least]) => seconds >= least * length);
  return `about ${Math.max(Number((seconds / size).toPrecision(2)), 1)} ${name}`;
}
