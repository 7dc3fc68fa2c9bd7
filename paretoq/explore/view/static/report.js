// The explorer for a study that is stored in the page itself.

import { Explorer } from "./explorer.js";
import { nearestPoint } from "./nearest.js";

const stored = JSON.parse(document.getElementById("study").textContent);

new Explorer(document.getElementById("main"), {
  choose: (wish) => nearestPoint(stored, wish),
  evaluate: ({ f, points }) => ({
    points,
    true_f: f,
    feasible: true,
    ...stored.solutions[points[0].id],
  }),
}).show(stored);
