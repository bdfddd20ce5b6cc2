// Horizontal bars that sit in a table's rows. One under another they make a waterfall, or a ranking about zero.

import { svg } from "../dom.js";

/** Returns `bar(from, to, kind?)`, on one scale that covers zero and all of `values`. */
export function barsOver(values) {
  const [low, high] = [Math.min(0, ...values), Math.max(0, ...values)];
  const at = (value) => 1 + (98 * (value - low)) / (high - low || 1);
  return (from, to, kind = to < from ? "down" : "up") =>
    svg(
      "svg",
      { class: `span ${kind}`, "aria-hidden": "true" },
      svg("line", { x1: `${at(0)}%`, x2: `${at(0)}%`, y1: 0, y2: "100%" }),
      svg("rect", {
        x: `${at(Math.min(from, to))}%`,
        width: `${Math.max(Math.abs(at(to) - at(from)), 0.4)}%`,
        y: "15%",
        height: "70%",
      }),
    );
}
