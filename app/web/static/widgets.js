// Panels, figures and messages.

import { cancel } from "./api.js";
import { el, newId, show } from "./dom.js";
import { count, signed } from "./format.js";
import { fault, plain } from "./words.js";

const REMARKS_SHOWN = 4;

export function panel(title, body, { tools, kind = "" } = {}) {
  const id = newId();
  const header = el("header", null, el("h2", { id }, title), tools && el("div", { class: "tools" }, tools));
  return el("section", { class: `panel ${kind}`, "aria-labelledby": id }, header, el("div", { class: "body" }, body));
}

export const column = (...panels) => el("div", { class: "column" }, panels);
export const hint = (...text) => el("p", { class: "hint" }, text);
export const dim = (text) => el("span", { class: "dim" }, text);
export const badge = (text, kind = "") => el("span", { class: `badge ${kind}` }, text);
export const button = (label, onclick, attributes) => el("button", { type: "button", onclick, ...attributes }, label);

/** For an error, or for one of a problem's `errors`. */
export function failure(error) {
  const faults = error.errors?.length ? error.errors : [error];
  return el("p", { class: "error", role: "alert" }, faults.map(fault).join(" "));
}

/** A change, coloured by its sign. */
export function change(value, digits) {
  const text = signed(value, digits);
  return el("span", { class: { "+": "up", "−": "down" }[text[0]] ?? "dim" }, text);
}

export function remarks(lines, kind = "") {
  const distinct = [...new Set(lines?.filter(Boolean))];
  const list = (some) =>
    el(
      "ul",
      { class: `remarks ${kind}` },
      some.map((line) => el("li", null, plain(line))),
    );
  if (distinct.length <= REMARKS_SHOWN + 1) return distinct.length > 0 && list(distinct);
  const rest = distinct.slice(REMARKS_SHOWN);
  return [
    list(distinct.slice(0, REMARKS_SHOWN)),
    el("details", null, el("summary", null, `${rest.length} more`), list(rest)),
  ];
}

/** The warnings of an answer and of any of its parts. They stand beside the figures that they qualify. */
export const warningsOf = (...parts) =>
  remarks(
    parts.flatMap((part) => part?.warnings ?? []),
    "warn",
  );

export function assumptions({ assumed }) {
  const summary =
    assumed?.length > 0 && el("summary", null, `${count(assumed.length, "term")} from the index catalogue`);
  return summary && el("details", null, summary, remarks(assumed));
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

/** A button that changes something stored. It waits for `action`, and shows its error in `place`. */
export function command(label, place, action, { question, ...attributes } = {}) {
  const run = async () => {
    if (question && !confirm(question)) return;
    element.disabled = true;
    show(place);
    try {
      await action();
    } catch (error) {
      if (error.name !== "AbortError") show(place, failure(error));
    }
    element.disabled = false;
  };
  const element = button(label, run, attributes);
  return element;
}

/** A progress bar with a cancel button, hidden until `onJob` is called. */
export function jobBar() {
  const [bar, status] = [el("progress", { max: 1, "aria-label": "Progress" }), el("span", { role: "status" })];
  let current;
  const stop = button("Cancel", () => cancel(current).catch((error) => show(status, plain(error.message))));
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
  const again = button("Try again", () => load(place, work), { class: "again" });
  latest.set(place, job);
  show(place, hint("Working…"), job.element).setAttribute("aria-busy", "true");
  work(job.onJob)
    .catch((error) => error.name !== "AbortError" && [failure(error), error.status !== 422 && again])
    .then((content) => latest.get(place) === job && show(place, content).removeAttribute("aria-busy"));
  return place;
}

/** Empties a place, and disowns whatever was loading into it. */
export function clear(place, ...content) {
  latest.delete(place);
  show(place, content).removeAttribute("aria-busy");
}

/** Returns a function that gives a new signal, and aborts the one that it gave before. */
export function turns(signal) {
  let current = new AbortController();
  return () => {
    current.abort();
    current = new AbortController();
    return AbortSignal.any([signal, current.signal]);
  };
}
