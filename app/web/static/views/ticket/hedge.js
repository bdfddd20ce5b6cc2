// The ticket's hedge in the index and the standard tranches.

import { calculate } from "../../api.js";
import { moneyOf } from "../../format.js";
import { hint, remarks } from "../../widgets.js";
import { hedgeTable } from "../hedges.js";
import { newWarnings } from "./risk.js";

export async function hedgeReport(ticket, onJob) {
  const { body, trade, terms, signal } = ticket;
  const answer = await calculate("risk", { ...body, measures: ["quotes"] }, { onJob, signal });
  const rows = answer.results[0].quote_risk;
  if (!rows?.length) return remarks(Object.values(answer.omitted ?? {})) || hint("The market has no quoted contracts.");
  return [
    newWarnings(answer, ticket),
    hedgeTable(rows, [["Tenor", (row) => terms.tenor(row.maturity), "dim"]], moneyOf(trade.notional)),
    hint("Together these cancel the change in value when any one quote moves and the model is refitted."),
  ];
}
