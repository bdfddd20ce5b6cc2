// A small horizontal chart that sits in a table's row. Positions run from 0 to 1.

import { svg } from "../dom.js";

const place = (share) => 4 + 92 * Math.min(Math.max(share, 0), 1);

/** `band` is a pair of positions, `rule` a reference line, and `dot` the value. A dot off the scale is hollow. */
export function gauge({ label, band, rule, dot, kind = "" }) {
  const at = (share) => `${place(share)}%`;
  return svg(
    "svg",
    { class: `gauge ${kind}`, role: "img", "aria-label": label },
    svg("title", null, label),
    svg("line", { class: "grid", x1: at(0), x2: at(1), y1: "50%", y2: "50%" }),
    band &&
      svg("rect", { x: at(band[0]), width: `${place(band[1]) - place(band[0])}%`, y: "15%", height: "70%", rx: 2 }),
    rule != null && svg("line", { class: "rule", x1: at(rule), x2: at(rule), y1: 0, y2: "100%" }),
    svg("circle", { class: (dot < 0 || dot > 1) && "off", cx: at(dot), cy: "50%", r: 4 }),
  );
}
