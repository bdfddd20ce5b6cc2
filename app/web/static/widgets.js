// Panels, tables and messages.

import { cancel } from "./api.js";
import { el, newId, show } from "./dom.js";
import { sentence } from "./format.js";

export function panel(title, body, { tools, kind = "" } = {}) {
  const id = newId();
  const header = el("header", null, el("h2", { id }, title), tools && el("div", { class: "tools" }, tools));
  return el("section", { class: `panel ${kind}`, "aria-labelledby": id }, header, el("div", { class: "body" }, body));
}

export const column = (...panels) => el("div", { class: "column" }, panels);
export const hint = (...text) => el("p", { class: "hint" }, text);
export const badge = (text, kind = "") => el("span", { class: `badge ${kind}` }, text);
export const button = (label, onclick) => el("button", { type: "button", onclick }, label);
export const failure = (error) => el("p", { class: "error", role: "alert" }, sentence(error.message));

export function remarks(lines, kind = "") {
  return lines?.length > 0 && el("ul", { class: `remarks ${kind}` }, lines.map((line) => el("li", null, sentence(line))));
}

/** Each column is `[heading, cell of a row, class]`. A rule is drawn wherever `group` of a row changes. */
export function table(label, columns, rows, group = () => null) {
  const shown = columns.filter(Boolean);
  const head = el("tr", null, shown.map(([heading, , kind]) => el("th", { scope: "col", class: kind }, heading)));
  const body = rows.map((row, position) =>
    el(
      "tr",
      { class: position > 0 && group(row) !== group(rows[position - 1]) && "group" },
      shown.map(([, cell, kind]) => el("td", { class: kind }, cell(row))),
    ),
  );
  const grid = el("table", { "aria-label": label }, el("thead", null, head), el("tbody", null, body));
  return el("div", { class: "scroll" }, grid);
}

/** Pairs of a label and a value, as large `figures` or as small `facts`. Pairs without a value are left out. */
export function pairs(kind, entries) {
  const given = entries.filter((entry) => entry && entry[1] != null && entry[1] !== "");
  const item = ([label, value, note]) =>
    el("div", null, el("dt", null, label), el("dd", null, value, note && el("small", null, note)));
  return el("dl", { class: kind }, given.map(item));
}

export function select(label, options, chosen, onchange) {
  const choices = options.map(([value, text]) => el("option", { value, selected: value === chosen }, text));
  return el("select", { "aria-label": label, onchange: (event) => onchange(event.target.value) }, choices);
}

/** A progress bar with a cancel button, hidden until `onJob` is called. */
export function jobBar() {
  const [bar, status] = [el("progress", { max: 1, "aria-label": "Progress" }), el("span", { role: "status" })];
  let current;
  const stop = button("Cancel", () => cancel(current).catch((error) => show(status, error.message)));
  const element = el("div", { class: "job", hidden: true }, bar, status, stop);
  const onJob = (job) => {
    current = job;
    element.hidden = false;
    bar.value = job.progress;
    show(status, job.status === "queued" ? "Queued" : `${Math.floor(100 * job.progress)}%`);
  };
  return { element, onJob };
}

const latest = new WeakMap();

/** Fills `place` with what `work(onJob)` resolves to, or with its error, unless a later call has taken it over. */
export function load(place, work) {
  const job = jobBar();
  latest.set(place, job);
  show(place, hint("Working…"), job.element).setAttribute("aria-busy", "true");
  work(job.onJob)
    .catch((error) => error.name !== "AbortError" && failure(error))
    .then((content) => latest.get(place) === job && show(place, content).removeAttribute("aria-busy"));
  return place;
}

/** Empties a place, and disowns whatever was loading into it. */
export function clear(place, ...content) {
  latest.delete(place);
  show(place, content).removeAttribute("aria-busy");
}
