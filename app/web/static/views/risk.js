// One trade's sensitivities.

import { el } from "../dom.js";
import { fixed, money, words } from "../format.js";
import { hint, pairs, remarks, table } from "../widgets.js";

const LARGEST_SHOWN = 8;
const MEASURES = {
  gamma: ["Gamma", "change in CS01 per bp"],
  correlation01: ["Correlation", "+1 point"],
  recovery01: ["Recovery", "+1 point"],
  rate01: ["Rates", "+1 bp"],
  theta: ["Theta", "one day"],
  carry: ["Carry", "one day"],
};
const BREAKDOWNS = {
  cs01_by_tenor: "CS01 by tenor",
  cs01_by_name: "CS01 by name",
  jump_to_default: "Jump to default",
  parameters: "Parameter up",
};

export function riskReport({ results: [risk], omitted = {}, warnings }) {
  const headline = pairs("figures", [
    ["CS01", risk.cs01 == null ? null : money(risk.cs01)],
    ["Delta", risk.delta == null ? null : `${fixed(risk.delta)}×`],
    [
      `Hedge: ${risk.hedge_notional < 0 ? "buy" : "sell"} index protection`,
      risk.hedge_notional == null ? null : money(Math.abs(risk.hedge_notional)),
    ],
  ]);
  const columns = [
    ["Measure", ([, [label, move]]) => [label, el("span", { class: "dim" }, ` ${move}`)]],
    ["Change in PV", ([name]) => money(risk[name]), "number"],
  ];
  const scalars = table("Sensitivities", columns, Object.entries(MEASURES).filter(([name]) => risk[name] != null));
  const parts = Object.entries(BREAKDOWNS).map(([name, title]) => risk[name] && breakdown(title, risk[name]));
  const gaps = Object.entries(omitted).map(([measure, reason]) => `No ${words(measure)}: ${reason}`);
  const coupon = risk.running_bp != null && hint(`To the holder, with the coupon held at ${fixed(risk.running_bp)} bp.`);
  return [headline, remarks(warnings, "warn"), scalars, parts, coupon, remarks(gaps)];
}

function breakdown(title, figures) {
  let entries = Object.entries(figures);
  const isAlike = entries.length > LARGEST_SHOWN && entries.every(([, value]) => value === entries[0][1]);
  if (isAlike) entries = [[`Each of ${entries.length}`, entries[0][1]]];
  const isLong = entries.length > LARGEST_SHOWN;
  if (isLong) entries.sort(([, a], [, b]) => Math.abs(b) - Math.abs(a));
  const columns = [
    [isLong ? `${title}: the largest of ${entries.length}` : title, ([label]) => label],
    ["Change in PV", ([, value]) => money(value), "number"],
  ];
  return entries.length > 0 && table(title, columns, entries.slice(0, LARGEST_SHOWN));
}
