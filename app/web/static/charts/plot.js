// A chart of lines or bars.

import { el, svg } from "../dom.js";
import { figure } from "../format.js";
import { canvasOf } from "./canvas.js";
import { linear } from "./scales.js";

const MARGIN = { top: 10, right: 14, bottom: 38, left: 58 };
const COLOURS = 6;

const styleOf = ({ colour, dashed }, position) => `series-${(colour ?? position) % COLOURS}${dashed ? " dashed" : ""}`;

/**
 * `series` is a list of `{name, points: [[x, y]], bars?, dashed?, colour?}`, and `marks` a list of `[x, label]`.
 * An axis is `{title, format?, scale?, include?}`.
 */
export function plot({ label, series, x, y, marks = [], height = 210 }) {
  const canvas = canvasOf(height, (width) => drawing({ label, series, x, y, marks, height }, width));
  const key = (each, position) => el("li", { class: styleOf(each, position) }, each.name);
  return el("figure", null, series.length > 1 && el("ul", { class: "legend" }, series.map(key)), canvas);
}

function drawing({ label, series, x, y, marks, height }, width) {
  const [left, right, top, bottom] = [MARGIN.left, width - MARGIN.right, MARGIN.top, height - MARGIN.bottom];
  const points = series.flatMap((each) => each.points);
  const valuesOf = (axis, position) => [...points.map((point) => point[position]), ...(axis.include ?? [])];
  const across = (x.scale ?? linear)(valuesOf(x, 0), [left, right], Math.max(3, width / 70));
  const up = (y.scale ?? linear)(valuesOf(y, 1), [bottom, top], 5);
  const [showX, showY] = [x.format ?? figure, y.format ?? figure];
  const text = (atX, atY, anchor, content, kind) =>
    svg("text", { x: atX, y: atY, "text-anchor": anchor, class: kind }, content);

  function shapes(each, position) {
    const { name, points: own, bars } = each;
    const tip = ([atX, atY]) => svg("title", null, `${name}, ${showX(atX)}: ${showY(atY)}`);
    const gap = own.length > 1 ? (across(own.at(-1)[0]) - across(own[0][0])) / (own.length - 1) : 10;
    const half = Math.min(Math.max(gap * 0.4, 0.4), 6);
    const bar = (point) =>
      svg(
        "rect",
        { x: across(point[0]) - half, y: up(point[1]), width: 2 * half, height: bottom - up(point[1]) },
        tip(point),
      );
    const dot = (point) =>
      svg("circle", { cx: across(point[0]), cy: up(point[1]), r: own.length > 15 ? 2 : 3.5 }, tip(point));
    const line = svg("polyline", { points: own.map(([atX, atY]) => `${across(atX)},${up(atY)}`).join(" ") });
    return svg("g", { class: styleOf(each, position) }, bars ? own.map(bar) : [line, own.map(dot)]);
  }

  function mark([value, name], position) {
    const [at, leftwards] = [across(value), across(value) > right - 70];
    const rule = svg("line", { class: "mark", x1: at, x2: at, y1: top, y2: bottom });
    return [
      rule,
      text(at + (leftwards ? -4 : 4), top + 11 + 13 * position, leftwards ? "end" : "start", name, "strong"),
    ];
  }

  return svg(
    "svg",
    { width, height, role: "img", "aria-label": label },
    up.ticks.map((tick) => [
      svg("line", { class: "grid", x1: left, x2: right, y1: up(tick), y2: up(tick) }),
      text(left - 9, up(tick) + 4, "end", showY(tick)),
    ]),
    across.ticks.map((tick) => text(across(tick), bottom + 16, "middle", showX(tick))),
    text((left + right) / 2, height - 4, "middle", x.title),
    series.map(shapes).reverse(),
    marks.map(mark),
  );
}
