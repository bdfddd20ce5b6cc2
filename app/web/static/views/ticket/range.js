// One trade under each of the market's models. Rows fill in as they come, so a simulation holds up no other.

import { calculate } from "../../api.js";
import { gauge } from "../../charts/gauge.js";
import { el } from "../../dom.js";
import { count, fixed, moneyOf, percent } from "../../format.js";
import { link, modelOf } from "../../place.js";
import { table } from "../../table.js";
import { badge, clear, hint, pairs, remarks } from "../../widgets.js";
import { plain, setTitle } from "../../words.js";

const MEASURES = [
  ["upfront_pct", "Upfront %", 3],
  ["par_spread_bp", "Par spread bp", 2],
  ["price_bp", "Premium bp", 2],
  ["price_pct", "Price", 3],
];

export function rangeAcrossModels(place, { body, trade, models, sets, set: chosen, fittedNow, signal }) {
  const offers = ({ model }) => models.find(({ type }) => type === model.type).products.includes(trade.type);
  const rows = [
    { name: "Base correlation, fitted now", model: fittedNow, isChosen: !chosen },
    ...sets.map((set) => ({ name: setTitle(set), model: modelOf(set), fit: set.fit, isChosen: set === chosen })),
  ].filter(offers);
  const draw = () => signal.aborted || clear(place, rangeReport(rows, moneyOf(trade.notional)));
  for (const row of rows) {
    calculate("prices", { ...body, model: row.model }, { signal })
      .then((answer) => Object.assign(row, { answer, result: answer.results[0], fit: row.fit ?? answer.fit }))
      .catch((error) => Object.assign(row, { refusal: error.errors?.[0]?.message ?? error.message }))
      .then(draw);
  }
  draw();
}

/** Remarks on several models fold into one line. */
const folded = (summary, lines, kind) =>
  lines.length > 0 && el("details", null, el("summary", { class: kind }, summary), remarks(lines, kind));

function rangeReport(rows, money) {
  const priced = rows.filter((row) => row.result);
  const refused = rows.filter((row) => row.refusal);
  const waiting = rows.filter((row) => !row.result && !row.refusal).map((row) => row.name);
  const rest = [
    waiting.length > 0 && hint(`Still pricing: ${waiting.join("; ")}.`),
    folded(
      `Not priced by ${count(refused.length, "model")}`,
      refused.map((row) => `${row.name}: ${plain(row.refusal)}`),
    ),
    rows.length < 2 &&
      hint(el("a", { href: link({ view: "fit" }) }, "Fit more models"), " that price this product to see a range."),
  ];
  if (priced.length === 0 || rows.length < 2) return rest;
  const [name, heading, digits] = MEASURES.find(([measure]) => priced[0].result[measure] != null);
  const value = (row) => row.result[name];
  priced.sort((a, b) => value(a) - value(b));
  const [low, high] = [value(priced[0]), value(priced.at(-1))];
  const picture = (row) =>
    gauge({
      label: fixed(value(row), digits),
      dot: high - low > 10 ** -digits ? (value(row) - low) / (high - low) : 0.5,
      kind: row.isChosen ? "chosen" : "",
    });
  const warnings = (row) => [...(row.answer.warnings ?? []), ...(row.result.warnings ?? [])];
  const columns = [
    [
      "Model",
      (row) => [row.name, warnings(row).length > 0 && badge(row.answer.provenance.stale ? "stale" : "warning", "warn")],
      "wraps",
    ],
    ["Fit error", (row) => percent(row.fit?.arpe), "number dim optional"],
    [heading, (row) => fixed(value(row), digits), "number"],
    priced[0].result.pv != null && ["Value", (row) => money(row.result.pv), "number optional"],
    ["Low to high", picture, "picture"],
  ];
  const ends = [
    ["Lowest", low],
    ["Highest", high],
    ["Range", high - low],
  ];
  const summary =
    priced.length > 1 &&
    pairs(
      "figures",
      ends.map(([label, end]) => [label, fixed(end, digits)]),
    );
  const cautions = priced.flatMap((row) => warnings(row).map((line) => `${row.name}: ${line}`));
  return [
    summary,
    table("Range across models", columns, priced),
    folded(count(cautions.length, "warning"), cautions, "warn"),
    rest,
  ];
}
