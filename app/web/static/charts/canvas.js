// A place for a chart, which is drawn again at the width of its panel so that its text keeps its size.

import { el, show } from "../dom.js";

export function canvasOf(height, drawing) {
  const canvas = el("div", { class: "canvas" });
  canvas.style.height = `${height}px`;
  new ResizeObserver(() => canvas.clientWidth && show(canvas, drawing(canvas.clientWidth))).observe(canvas);
  return canvas;
}
