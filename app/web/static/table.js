// Tables. Every one copies and downloads, with all of its rows.

import { el, show } from "./dom.js";
import { copyRows, numberShown, saveRows } from "./export.js";
import { fixed } from "./format.js";

const NOT_EXPORTED = /\b(picture|controls)\b/;

function textOf(content) {
  if (Array.isArray(content)) return content.map(textOf).filter(Boolean).join(" ");
  if (content instanceof HTMLInputElement) return content.value;
  if (content instanceof Node) return content.textContent.trim();
  return content || content === 0 ? String(content).trim() : "";
}

/** Figures by their size, before words by the alphabet, before empty cells. */
function sorted(rows, cell, direction) {
  const keyed = rows.map((row) => {
    const text = textOf(cell(row));
    return { row, text, number: numberShown(text) };
  });
  const compare = (a, b) =>
    Number.isNaN(a.number - b.number) ? a.text.localeCompare(b.text, "en", { numeric: true }) : a.number - b.number;
  return keyed.sort((a, b) => !a.text - !b.text || direction * compare(a, b)).map(({ row }) => row);
}

/**
 * Each column is `[heading, cell of a row, class]`. A rule is drawn wherever `group` of a row changes, and `kind` gives
 * a row's class. Only the first `most` rows are drawn until the rest are asked for. The element has `refresh()`, which
 * fills the cells again, and leaves a field in its place with the keyboard in it.
 */
export function table(label, columns, given, { group, kind, most = 200, sortable = false } = {}) {
  const shown = columns.filter(Boolean);
  const body = el("tbody");
  let [rows, limit] = [given, most];

  function draw() {
    const line = (row, position) => {
      const isFirst = group && position > 0 && group(row) !== group(rows[position - 1]);
      const cells = shown.map(([, cell, style]) => el("td", { class: style }, cell(row)));
      return el("tr", { class: [isFirst && "group", kind?.(row)].filter(Boolean).join(" ") || null }, cells);
    };
    show(body, rows.slice(0, limit).map(line));
    rest.hidden = rows.length <= limit;
  }

  function refresh() {
    for (const [position, line] of [...body.rows].entries()) {
      for (const [place, [, cell]] of shown.entries()) {
        const content = cell(rows[position]);
        if (content !== line.cells[place].firstChild) show(line.cells[place], content);
      }
    }
  }

  function heading([title, cell, style]) {
    const sort = () => {
      const first = style?.includes("number") ? "descending" : "ascending";
      const order = { ascending: "descending", descending: "ascending" }[element.getAttribute("aria-sort")] ?? first;
      for (const other of element.parentNode.children) other.removeAttribute("aria-sort");
      element.setAttribute("aria-sort", order);
      rows = sorted(given, cell, order === "ascending" ? 1 : -1);
      draw();
    };
    const content = sortable && title ? el("button", { type: "button", onclick: sort }, title) : title;
    const element = el("th", { scope: "col", class: style }, content);
    return element;
  }

  function texts() {
    const kept = shown.filter(([, , style]) => !NOT_EXPORTED.test(style ?? ""));
    return [kept.map(([title]) => textOf(title)), ...rows.map((row) => kept.map(([, cell]) => textOf(cell(row))))];
  }

  const showAll = () => {
    limit = Number.POSITIVE_INFINITY;
    draw();
  };
  const rest = el(
    "button",
    { type: "button", class: "rest", onclick: showAll },
    `Show all ${fixed(given.length, 0)} rows`,
  );
  draw();
  const grid = el("table", { "aria-label": label }, el("thead", null, el("tr", null, shown.map(heading))), body);
  const foot = el("footer", null, rest, exportButtons(label, texts));
  return Object.assign(el("div", { class: "table" }, el("div", { class: "scroll" }, grid), foot), { refresh });
}

function exportButtons(label, texts) {
  const action = (text, name, onclick) => el("button", { type: "button", "aria-label": name, onclick }, text);
  const copy = action("Copy", `Copy ${label}`, async () => {
    show(
      copy,
      await copyRows(texts()).then(
        () => "Copied",
        () => "Not copied",
      ),
    );
    setTimeout(() => show(copy, "Copy"), 1500);
  });
  const file = `${label.toLowerCase().replace(/[^a-z0-9]+/g, "-")}.csv`;
  return [copy, action("CSV", `Download ${label}`, () => saveRows(file, texts()))];
}
