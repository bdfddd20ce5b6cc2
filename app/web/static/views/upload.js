// The Upload view: choose files, see what was understood, answer what is missing or ambiguous, and store.

import { download, json } from "../api.js";
import { indexName } from "../catalogue.js";
import { el } from "../dom.js";
import { count } from "../format.js";
import { attempt, field, fields, form, more, refusal } from "../forms.js";
import { go, keyOf } from "../place.js";
import { table } from "../table.js";
import { assumptions, badge, button, clear, column, hint, panel, remarks } from "../widgets.js";
import { words } from "../words.js";
import { marketFacts, nameTable, optionTable, quoteTable, rateTable } from "./market/quotes.js";
import { withdrawnPanel } from "./market/withdrawn.js";
import { addQuestions, answersIn, OPTION_NAMES, optionField } from "./questions.js";

const TEMPLATES = ["market.xlsx", "quotes.csv", "constituents.csv", "rates.csv", "options.csv", "book.csv"];
const MOST_MARKETS_SHOWN = 5;
const USUAL_OPTIONS = 8;

export function uploadView({ markets: stored, signal }) {
  const preview = el("div", { class: "column" });
  const blank = (text) => clear(preview, panel("Preview", hint(text)));
  const questions = fields();
  let asked = 0;

  function send(route) {
    const body = new FormData();
    for (const file of element.elements["/files"].files) body.append("file", file);
    if (!body.has("file")) throw refusal("/files", "Choose a file first.");
    return json(route, { method: "POST", query: answersIn(element), body, signal }).catch((error) => {
      addQuestions(questions, error);
      for (const fault of error.errors ?? []) fault.pointer ||= "/files";
      throw error;
    });
  }

  async function showPreview() {
    const turn = ++asked;
    try {
      const report = await send("imports/preview");
      if (turn === asked) clear(preview, previewPanels(report));
    } catch (error) {
      if (turn !== asked) return;
      blank("The files cannot be read as they are. The form says why.");
      throw error;
    }
  }

  async function store() {
    asked += 1;
    const { markets } = await send("imports");
    go({ view: "tranches", market: keyOf(markets.at(-1).market), set: null });
  }

  const options = OPTION_NAMES.map((name) => optionField(name));
  const content = [
    fields(
      field("Files of quotes, constituents, rates or options", "/files", { type: "file", multiple: true, wide: true }),
    ),
    hint("Fill in only what the files leave out."),
    fields(options.slice(0, USUAL_OPTIONS)),
    questions,
    more("Units, dates and layout", fields(options.slice(USUAL_OPTIONS))),
  ];
  const element = form(
    "Preview",
    content,
    showPreview,
    button("Store", () => attempt(element, store)),
  );
  element.addEventListener("change", () => element.elements["/files"].files.length && attempt(element, showPreview));
  const template = (name) => button(name, () => attempt(element, () => download(name, `imports/templates/${name}`)));
  blank("Choose CSV or xlsx files to see what is understood. Nothing is stored until you press Store.");
  return [
    column(
      panel("Upload", element),
      panel("Templates", el("div", { class: "actions" }, TEMPLATES.map(template))),
      stored.length === 0 && withdrawnPanel({ signal }),
    ),
    preview,
  ];
}

function previewPanels({ markets, tables, notes }) {
  const columns = [
    ["Table", ({ sheet }) => sheet, "prose"],
    ["Holds", ({ rows, kind }) => `${count(rows, "row")} of ${words(kind)}`],
    [
      "Columns",
      (found) =>
        found.columns.map(({ heading, cell, meaning }) => `${heading || cell} → ${words(meaning)}`).join(" · "),
      "dim prose",
    ],
  ];
  const rest =
    markets.length > MOST_MARKETS_SHOWN && hint(`The last ${MOST_MARKETS_SHOWN} of ${markets.length} markets follow.`);
  return [
    panel("What was understood", [tables.length > 0 && table("Tables", columns, tables), remarks(notes), rest]),
    markets.slice(-MOST_MARKETS_SHOWN).map(marketPreview),
  ];
}

function marketPreview({ market, missing, changed, version, warnings, assumed }) {
  const whole = changed ? badge("Ready to store", "good") : badge(`Same as stored version ${version}`);
  const title = [market.index && indexName(market.index), market.series != null && `S${market.series}`, market.date]
    .filter(Boolean)
    .join(" ");
  const lists = [
    optionTable(market),
    market.pool?.names && nameTable(market.pool.names),
    rateTable(market.discount),
  ].filter(Boolean);
  const body = [
    remarks([...Object.values(missing ?? {}), ...(warnings ?? [])], "warn"),
    marketFacts(market),
    quoteTable(market),
    lists.map((list) => el("div", { class: "capped" }, list)),
    assumptions({ assumed }),
  ];
  return panel(title || "Market", body, { tools: missing ? badge("Incomplete", "warn") : whole });
}
