// The correlations that a market's own tranche quotes imply.

import { calculate } from "../api.js";
import { plot } from "../charts/plot.js";
import { el } from "../dom.js";
import { contract, figure, percent } from "../format.js";
import { referenceTo } from "../place.js";
import { hint, load, panel, table } from "../widgets.js";

export function skewPanel({ market, signal }, { withTable = false } = {}) {
  const work = async (onJob) => {
    if (market.tranche_quotes.length === 0) return hint("The market has no tranche quotes.");
    const { results } = await calculate("implied-correlations", { market: referenceTo(market) }, { onJob, signal });
    const unsolved = results.filter((result) => result.base_correlation == null).length;
    const gaps = unsolved > 0 && hint(`${unsolved} of ${results.length} quotes imply no base correlation.`);
    return [skewChart(results), gaps, withTable && impliedTable(results)];
  };
  return panel("Base correlation skew", load(el("div"), work));
}

function skewChart(results) {
  const solved = results.filter((result) => result.base_correlation != null);
  const series = [...new Set(solved.map((result) => result.maturity))].map((name) => ({
    name,
    points: solved
      .filter((result) => result.maturity === name)
      .map((result) => [result.detach_pct, 100 * result.base_correlation])
      .sort(([a], [b]) => a - b),
  }));
  const format = (value) => `${figure(value)}%`;
  const axes = { x: { title: "Detachment", format, include: [0] }, y: { format, include: [0] } };
  return series.length > 0 && plot({ label: "Base correlation by detachment", series, ...axes });
}

function impliedTable(results) {
  const columns = [
    ["Maturity", (result) => result.maturity],
    ["Tranche", contract],
    ["Base", (result) => percent(result.base_correlation) || "none", "number"],
    ["Compound", (result) => result.compound_correlations.map((root) => percent(root)).join(", ") || "none", "number"],
    results.some((result) => result.notes?.length) && ["Notes", (result) => result.notes?.join("; "), "dim prose"],
  ];
  return table("Implied correlations", columns, results, (result) => result.maturity);
}
