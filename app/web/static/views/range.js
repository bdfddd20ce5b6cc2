// One trade under each of the market's parameter sets. Rows fill in as they come, so a simulation holds up no other.

import { calculate } from "../api.js";
import { gauge } from "../charts/gauge.js";
import { fixed, money, percent } from "../format.js";
import { modelOf } from "../place.js";
import { badge, clear, hint, pairs, remarks, table } from "../widgets.js";

const MEASURES = [
  ["upfront_pct", "Upfront %", 3],
  ["par_spread_bp", "Par spread bp", 2],
  ["price_bp", "Premium bp", 2],
  ["price_pct", "Price %", 3],
];

export function rangeAcrossModels(place, { body, sets, chosen, signal }) {
  const rows = sets.map((set) => ({ set }));
  const draw = () => signal.aborted || clear(place, rangeReport(rows, chosen));
  for (const row of rows) {
    calculate("prices", { ...body, model: modelOf(row.set) }, { signal })
      .then(({ results: [result], provenance }) => Object.assign(row, { result, stale: provenance.stale }))
      .catch((error) => (row.refusal = error.errors?.[0]?.message ?? error.message))
      .then(draw);
  }
  draw();
}

function rangeReport(rows, chosen) {
  const priced = rows.filter((row) => row.result);
  const waiting = rows.filter((row) => !row.result && !row.refusal).map((row) => row.set.name);
  const rest = [
    waiting.length > 0 && hint(`Still pricing: ${waiting.join(", ")}.`),
    remarks(rows.filter((row) => row.refusal).map((row) => `Not priced by ${row.set.name}: ${row.refusal}`)),
    rows.length < 2 && hint("Calibrate more models to this market to see a range."),
  ];
  if (priced.length === 0) return rest;
  const [name, heading, digits] = MEASURES.find(([measure]) => priced[0].result[measure] != null);
  const value = (row) => row.result[name];
  priced.sort((a, b) => value(a) - value(b));
  const [low, high] = [value(priced[0]), value(priced.at(-1))];
  const picture = (row) =>
    gauge({
      label: fixed(value(row), digits),
      dot: high - low > 10 ** -digits ? (value(row) - low) / (high - low) : 0.5,
      kind: row.set === chosen ? "chosen" : "",
    });
  const columns = [
    ["Parameter set", (row) => [row.set.name, row.stale && badge("stale", "warn")]],
    ["Fit ARPE", (row) => percent(row.set.fit.arpe), "number dim optional"],
    [heading, (row) => fixed(value(row), digits), "number"],
    priced[0].result.pv != null && ["PV", (row) => money(row.result.pv), "number optional"],
    ["Low to high", picture, "picture"],
  ];
  const ends = [["Lowest", low], ["Highest", high], ["Range", high - low]];
  const summary = priced.length > 1 && pairs("figures", ends.map(([label, end]) => [label, fixed(end, digits)]));
  const cautions = priced.flatMap((row) => (row.result.warnings ?? []).map((line) => `Under ${row.set.name}: ${line}`));
  return [summary, table("Range across models", columns, priced), remarks(cautions, "warn"), rest];
}
