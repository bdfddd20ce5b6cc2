// The day's P&L as a waterfall of its causes, and the trades that made most of it.

import { calculate } from "../../api.js";
import { barsOver } from "../../charts/bars.js";
import { el } from "../../dom.js";
import { whole } from "../../format.js";
import { table } from "../../table.js";
import { change, hint, warningsOf } from "../../widgets.js";

const STEPS = {
  carry: "Carry",
  time: "Time",
  defaults: "Defaults",
  rates: "Rates",
  index: "Index",
  names: "Names",
  recovery: "Recovery",
  correlation: "Correlation",
  volatility: "Volatility",
  new_trades: "New trades",
};

export async function pnlReport({ body, date, earlier, signal }, onJob) {
  if (earlier.length === 0) return hint("A P&L needs an earlier stored date of the book's series.");
  const answer = await calculate("pnl", { ...body, from: earlier[0], to: date }, { onJob, signal });
  const trades = answer.results
    .filter((trade) => trade.total != null)
    .sort((a, b) => Math.abs(b.total) - Math.abs(a.total));
  const columns = [
    ["Trade", (trade) => trade.id],
    ["Ccy", (trade) => trade.currency, "dim"],
    ["P&L", (trade) => change(trade.total, 0), "number"],
    ...Object.entries(STEPS)
      .filter(([name]) => trades.some((trade) => Math.abs(trade.steps[name]) >= 0.5))
      .map(([name, title]) => [title, (trade) => whole(trade.steps[name]), "number"]),
  ];
  return [
    el("div", { class: "side-by-side" }, answer.totals.map(waterfall)),
    warningsOf(answer),
    hint(`From ${answer.from} to ${answer.to}. The steps add up to the total.`),
    el(
      "details",
      null,
      el("summary", null, "By trade, the largest first"),
      table("P&L by trade", columns, trades, { most: 10 }),
    ),
  ];
}

function waterfall({ currency = "", steps, total }) {
  const rows = [];
  for (const [name, title] of Object.entries(STEPS)) {
    const from = rows.at(-1)?.to ?? 0;
    if (Math.abs(steps[name]) >= 0.5) rows.push({ title, from, to: from + steps[name] });
  }
  rows.push({ title: "Total", from: 0, to: total, kind: "total" });
  const bar = barsOver(rows.map((row) => row.to));
  const columns = [
    ["Cause", (row) => row.title],
    [`P&L ${currency}`, (row) => change(row.to - row.from, 0), "number"],
    ["", (row) => bar(row.from, row.to, row.kind), "picture wide"],
  ];
  return table(`P&L ${currency}`.trim(), columns, rows, { kind: (row) => row.kind });
}
