// One trade's sensitivities.

import { calculate } from "../../api.js";
import { fixed, moneyOf } from "../../format.js";
import { table } from "../../table.js";
import { hint, pairs, remarks } from "../../widgets.js";
import { parameterTitle } from "../../words.js";
import { omissions } from "../omissions.js";

const LARGEST_SHOWN = 5;
const MEASURES = {
  gamma: ["Gamma", "change in CS01 per bp"],
  vega: ["Vega", "+1 point"],
  correlation01: ["Correlation", "+1 point"],
  recovery01: ["Recovery", "+1 point"],
  rate01: ["Rates", "+1 bp"],
  theta: ["Theta", "one day"],
  carry: ["Carry", "one day"],
};

/** Those that do not already stand beside the price. */
export function newWarnings(answer, { answer: priced, result }) {
  const shown = [...(priced.warnings ?? []), ...(result.warnings ?? [])];
  const all = [...(answer.warnings ?? []), ...(answer.results[0].warnings ?? [])];
  return remarks(
    all.filter((line) => !shown.includes(line)),
    "warn",
  );
}

export async function riskReport(ticket, onJob) {
  const { body, trade, terms, signal } = ticket;
  const answer = await calculate("risk", body, { onJob, signal });
  const [risk] = answer.results;
  const money = moneyOf(trade.notional);
  const error = (name) => risk.standard_error?.[name] != null && `± ${money(risk.standard_error[name])}`;
  const headline = pairs("figures", [
    ["CS01", money(risk.cs01), error("cs01")],
    ["Delta", risk.delta == null ? null : `${fixed(risk.delta)}×`],
    risk.hedge_notional != null && [
      `${risk.hedge_notional < 0 ? "Buy" : "Sell"} index protection`,
      money(Math.abs(risk.hedge_notional)),
    ],
  ]);
  const columns = [
    ["Measure", ([, [label]]) => label],
    ["Move", ([, [, move]]) => move, "dim"],
    ["Value change", ([name]) => money(risk[name]), "number"],
    risk.standard_error && ["Standard error", ([name]) => money(risk.standard_error[name]), "number dim"],
  ];
  const isOnlyCorrelation = risk.correlation01 != null && Object.keys(risk.parameters ?? {}).length === 1;
  return [
    headline,
    newWarnings(answer, ticket),
    table(
      "Sensitivities",
      columns,
      Object.entries(MEASURES).filter(([name]) => risk[name] != null),
    ),
    breakdown("CS01 by tenor", risk.cs01_by_tenor, money, terms.tenor),
    breakdown("CS01 by name", risk.cs01_by_name, money),
    breakdown("Jump to default", risk.jump_to_default, money),
    !isOnlyCorrelation && breakdown("Parameter up", risk.parameters, money, parameterTitle),
    risk.running_bp != null && hint(`To you, with the coupon held at ${fixed(risk.running_bp)} bp.`),
    omissions(answer),
  ];
}

/** Names come with the largest first. Anything with a `label` keeps its order. */
function breakdown(title, figures, money, label) {
  let entries = Object.entries(figures ?? {});
  const isAlike = entries.length > LARGEST_SHOWN && entries.every(([, value]) => value === entries[0][1]);
  if (isAlike && !label) entries = [[`Each of ${entries.length}`, entries[0][1]]];
  if (!label) entries.sort(([, a], [, b]) => Math.abs(b) - Math.abs(a));
  const columns = [
    [title, ([name]) => label?.(name) ?? name, "wraps"],
    ["Value change", ([, value]) => money(value), "number"],
  ];
  return entries.length > 0 && table(title, columns, entries, { most: label ? 12 : LARGEST_SHOWN });
}
