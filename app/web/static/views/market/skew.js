// The correlations that a market's own tranche quotes imply.

import { calculate } from "../../api.js";
import { plot } from "../../charts/plot.js";
import { el } from "../../dom.js";
import { contract, figure, percent } from "../../format.js";
import { referenceTo } from "../../place.js";
import { table } from "../../table.js";
import { hint, load, panel, remarks, warningsOf } from "../../widgets.js";
import { capitalStructure, chosenRecovery, recoveryName } from "../structure/levels.js";

const noTranches = () => hint("The market has no tranche quotes.");

export function skewPanel({ market, terms, signal }) {
  const work = async () => {
    if (!market.tranche_quotes?.length) return noTranches();
    const levels = await capitalStructure(referenceTo(market), signal);
    const basis = hint(`With ${recoveryName(levels.stochastic_recovery)} recovery.`);
    return [skewChart([[market.date, levels.tranches]], terms), warningsOf(levels), basis];
  };
  return panel("Base correlation skew", load(el("div"), work));
}

export function correlationsPanel({ market, terms, signal }) {
  const work = async (onJob) => {
    if (!market.tranche_quotes?.length) return noTranches();
    const body = { market: referenceTo(market), copula: { stochastic_recovery: chosenRecovery() ?? false } };
    const answer = await calculate("implied-correlations", body, { onJob, signal });
    return [
      warningsOf(answer),
      impliedTable(answer.results, terms),
      hint(`With ${recoveryName(chosenRecovery())} recovery.`),
    ];
  };
  return panel("Implied correlations", load(el("div"), work));
}

/** `days` are pairs of a date and its tranches. Any but the first is dashed. False where there is nothing to draw. */
export function skewChart(days, terms, height) {
  const tenorOf = (tranche) => terms.tenor(tranche.maturity);
  const tenors = [...new Set(days.flatMap(([, tranches]) => tranches.map(tenorOf)))];
  const series = days.flatMap(([date, tranches], position) =>
    [
      ...Map.groupBy(
        tranches.filter((each) => each.base_correlation != null),
        tenorOf,
      ),
    ].map(([tenor, solved]) => ({
      name: days.length > 1 ? `${tenor} ${date}` : tenor,
      colour: tenors.length > 1 || position === 0 ? tenors.indexOf(tenor) : 5,
      dashed: position > 0,
      points: solved.map((each) => [each.detach_pct, 100 * each.base_correlation]).sort(([a], [b]) => a - b),
    })),
  );
  const format = (value) => `${figure(value)}%`;
  const axes = { x: { title: "Detachment", format, include: [0] }, y: { format } };
  return series.length > 0 && plot({ label: "Base correlation by detachment", series, ...axes, height });
}

/** Notes stand under the table, where they have the panel's whole width. */
function impliedTable(results, terms) {
  const columns = [
    ["Tenor", (result) => terms.tenor(result.maturity)],
    ["Tranche", contract],
    ["Base", (result) => percent(result.base_correlation) || "none", "number"],
    ["Compound", (result) => result.compound_correlations.map((root) => percent(root)).join(", ") || "none", "number"],
  ];
  const notes = results.flatMap((result) =>
    (result.notes ?? []).map((note) => `${terms.tenor(result.maturity)} ${contract(result)}: ${note}`),
  );
  return [table("Implied correlations", columns, results, { group: (result) => result.maturity }), remarks(notes)];
}
