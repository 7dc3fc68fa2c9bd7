// Navigation without a server: among the stored points, by the rule for problems that cannot mix.

import { extent, withoutTails } from "./dom.js";

const UNMOVED = 0.2; // what a distance weighs in an objective that is not moved

export function nearestPoint({ objectives, points }, { values, move, limits, locks, within }) {
  const signs = objectives.map(({ sense }) => (sense === "minimize" ? 1 : -1));
  const rangesOf = (some) => objectives.map((_, i) => extent(some.map(({ f }) => f[i])));
  const isWithin = (f, i, bound) => signs[i] * f[i] <= signs[i] * bound;
  const home = points.find((point) => point.id === within);
  const meets = (f, name, i) =>
    (!Object.hasOwn(limits, name) || isWithin(f, i, limits[name])) &&
    (!locks.includes(name) || isWithin(f, i, values[i]));
  const allowed = points
    .filter((point) => !home || point.configuration === home.configuration)
    .filter(({ f }) => objectives.every(({ name }, i) => meets(f, name, i)));
  if (!allowed.length) throw new Error("No point meets these limits and locks.");

  const spans = rangesOf(withoutTails(points));
  const moved = objectives.findIndex(({ name }) => Object.hasOwn(move, name));
  const target = spans.map((span, i) =>
    i === moved ? move[objectives[i].name] : (values[i] ?? span[signs[i] > 0 ? 0 : 1]),
  );
  const weights = spans.map(([low, high], i) => (i === moved ? 1 : UNMOVED) / (high - low || 1));
  const distance = ({ f }) => Math.hypot(...f.map((value, i) => (value - target[i]) * weights[i]));
  const { id, f } = allowed.reduce((best, point) =>
    distance(point) < distance(best) ? point : best,
  );

  const ranges = rangesOf(
    allowed.filter((point) => moved < 0 || isWithin(point.f, moved, f[moved])),
  );
  if (moved >= 0) ranges[moved] = rangesOf(allowed)[moved];
  return { f, ranges, points: [{ id, weight: 1 }] };
}
