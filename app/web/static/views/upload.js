// The Upload view: choose files, see what was understood, answer what is missing or ambiguous, and store.

import { download, json } from "../api.js";
import { el } from "../dom.js";
import { words } from "../format.js";
import { attempt, field, fields, form, more, refusal } from "../forms.js";
import { go, keyOf } from "../place.js";
import { badge, button, clear, column, hint, panel, remarks, table } from "../widgets.js";
import { marketFacts, nameTable, quoteTable, rateTable } from "./quotes.js";

const TEMPLATES = ["market.xlsx", "quotes.csv", "constituents.csv", "rates.csv"];
const MOST_MARKETS_SHOWN = 5;
const SHARES = ["percent", "decimal"];

// Each is an import option's name, its label, and its choices or an example.
const FACTS = [
  ["index", "Index", "itraxx-europe"],
  ["series", "Series", "6"],
  ["date", "Date", "2007-01-30"],
  ["rate", "Flat rate, decimal", "0.05"],
  ["pool_size", "Pool size", "125"],
  ["recovery", "Recovery, decimal", "0.4"],
  ["running_bp", "Upfronts' coupon bp", "500"],
  ["convention", "Convention", ["isda", "mid_period", "end_period"]],
];
const ANSWERS = [
  ["upfront_tranches", "Upfront tranches", "0-3,3-6"],
  ["maturity", "Maturity", "5Y"],
  ["date_order", "Dates", ["day_first", "month_first"]],
  ["decimal_mark", "Decimal mark", ["point", "comma"]],
  ["spread_unit", "Spreads in", ["bp", ...SHARES]],
  ["upfront_unit", "Upfronts in", SHARES],
  ["strike_unit", "Strikes in", SHARES],
  ["recovery_unit", "Recoveries in", SHARES],
  ["rate_unit", "Rates in", ["bp", ...SHARES]],
  ["rate_type", "Rates are", ["zero", "ois", "discount_factor"]],
  ["tenor_unit", "Bare tenors in", ["years", "months"]],
  ["kind", "Bare table holds", ["quotes", "rates"]],
  ["index_curve", "Index curve", ["flat_hazard", "linear_spread", "nelson_siegel"]],
  ["copy_from", "Pool and rates of", "2007-01-29"],
  ["replace", "Replace all stored", ["true"]],
  ["encoding", "Code page", "cp1250"],
  ["sheet", "Only the sheet", "Quotes"],
  ["ignore", "Ignore columns", "Our bid"],
];

function option([name, label, detail]) {
  if (typeof detail === "string") return field(label, `/query/${name}`, { placeholder: `e.g. ${detail}` });
  return field(label, `/query/${name}`, { options: [["", "not set"], ...detail.map((choice) => [choice, words(choice)])] });
}

export function uploadView({ signal }) {
  const preview = el("div", { class: "column" });
  const blank = (text) => clear(preview, panel("Preview", hint(text)));
  let asked = 0;

  function send(route) {
    const body = new FormData();
    for (const file of element.elements["/files"].files) body.append("file", file);
    if (!body.has("file")) throw refusal("/files", "Choose a file first.");
    const options = [...element.elements].filter(({ name }) => name?.startsWith("/query/"));
    const query = Object.fromEntries(options.map(({ name, value }) => [name.slice(7), value.trim() || undefined]));
    return json(route, { method: "POST", query, body, signal }).catch((error) => {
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
    go({ view: "market", market: keyOf(markets.at(-1).market), set: null });
  }

  const content = [
    fields(field("Files of quotes, constituents or rates", "/files", { type: "file", multiple: true, wide: true })),
    hint("Fill in only what the files leave out."),
    fields(FACTS.map(option)),
    more("Units, dates and layout", fields(ANSWERS.map(option))),
  ];
  const element = form("Preview", content, showPreview, button("Store", () => attempt(element, store)));
  element.addEventListener("change", () => element.elements["/files"].files.length && attempt(element, showPreview));
  const template = (name) => button(name, () => attempt(element, () => download(name, `imports/templates/${name}`)));
  blank("Choose CSV or xlsx files to see what is understood. Nothing is stored until you press Store.");
  return [
    column(panel("Upload", element), panel("Templates", el("div", { class: "actions" }, TEMPLATES.map(template)))),
    preview,
  ];
}

function previewPanels({ markets, tables, notes }) {
  const columns = [
    ["Table", ({ sheet }) => sheet, "prose"],
    ["Holds", ({ rows, kind }) => `${rows} rows of ${kind}`],
    ["Columns", (found) => found.columns.map(({ heading, cell, meaning }) => `${heading || cell} → ${meaning}`).join(" · "), "dim prose"],
  ];
  const rest = markets.length > MOST_MARKETS_SHOWN && hint(`The last ${MOST_MARKETS_SHOWN} of ${markets.length} markets follow.`);
  return [
    panel("What was understood", [tables.length > 0 && table("Tables", columns, tables), remarks(notes), rest]),
    markets.slice(-MOST_MARKETS_SHOWN).map(marketPreview),
  ];
}

function marketPreview({ market, missing, changed, version }) {
  const whole = changed ? badge("Ready to store", "good") : badge(`Same as stored version ${version}`);
  const title = [market.index, market.series != null && `S${market.series}`, market.date].filter(Boolean).join(" ");
  const lists = [market.pool?.names && nameTable(market.pool.names), rateTable(market.discount)].filter(Boolean);
  const body = [
    remarks(Object.values(missing ?? {}), "warn"),
    marketFacts(market),
    quoteTable(market),
    lists.map((list) => el("div", { class: "capped" }, list)),
  ];
  return panel(title || "Market", body, { tools: missing ? badge("Incomplete", "warn") : whole });
}
