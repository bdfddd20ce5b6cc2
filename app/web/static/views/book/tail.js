// A book's one-day value at risk, from the stored history of its markets.

import { calculate } from "../../api.js";
import { barsOver } from "../../charts/bars.js";
import { el } from "../../dom.js";
import { count, exact, whole } from "../../format.js";
import { go, here } from "../../place.js";
import { table } from "../../table.js";
import { change, hint, select, warningsOf } from "../../widgets.js";

const WINDOWS = [10, 30, 100, 250];
const WORST_SHOWN = 5;

export async function valueAtRiskReport({ body, date, earlier, signal }, onJob) {
  if (earlier.length === 0) return hint("Value at risk needs earlier stored dates of the book's series.");
  const windows = [...new Set(WINDOWS.map((days) => Math.min(days, earlier.length)))];
  const days = Math.min(Number(here().days) || WINDOWS.at(-1), earlier.length);
  const answer = await calculate(
    "value-at-risk",
    { ...body, date, history_from: earlier[days - 1] },
    { onJob, signal },
  );
  const levels = answer.totals.flatMap(({ currency, levels }) => levels.map((level) => ({ ...level, currency })));
  const columns = [
    ["Ccy", (level) => level.currency, "dim"],
    ["Confidence", (level) => `${exact(100 * level.confidence_level)}%`, "number"],
    ["Value at risk", (level) => whole(level.value_at_risk), "number name"],
    ["Expected shortfall", (level) => whole(level.expected_shortfall), "number"],
  ];
  const choices = [...new Set([...windows, days])].map((each) => [each, `The last ${count(each, "day")}`]);
  return [
    el(
      "div",
      { class: "actions" },
      select("History", choices, days, (chosen) => go({ days: chosen })),
    ),
    table("Value at risk", columns, levels, { group: (level) => level.currency }),
    warningsOf(answer),
    el("div", { class: "side-by-side" }, answer.totals.map(worstDays)),
    hint(
      `One day's loss, from ${count(answer.days, "daily change")} since ${answer.history_from}, with the model refitted to each.`,
    ),
  ];
}

function worstDays({ currency = "", daily }) {
  const days = daily.toSorted((a, b) => a.pnl - b.pnl);
  const bar = barsOver(days.map((day) => day.pnl));
  const columns = [
    ["Worst days", (day) => day.date],
    [`P&L ${currency}`, (day) => change(day.pnl, 0), "number"],
    ["", (day) => bar(0, day.pnl), "picture"],
  ];
  return table(`Worst days ${currency}`.trim(), columns, days, { most: WORST_SHOWN });
}
