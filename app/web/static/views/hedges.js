// Risk to quotes as a table: what to trade in each quoted contract. The ticket and the book share it.

import { contract, exact, isSpread } from "../format.js";
import { table } from "../table.js";

const NEGLIGIBLE = 1e-4; // of the largest hedge, or the largest change in value

/** `lead` is the columns that come before the contract's. Quotes that do not matter to the trades are left out. */
export function hedgeTable(rows, lead, money, group) {
  const least = NEGLIGIBLE * Math.max(...rows.map((row) => Math.abs(row.hedge_notional ?? 0)));
  const largestChange = Math.max(...rows.map((row) => Math.abs(row.pv_change ?? 0)));
  const isNeeded = (row) => Math.abs(row.hedge_notional) > least;
  const matters = (row) => isNeeded(row) || Math.abs(row.pv_change) > NEGLIGIBLE * largestChange;
  const columns = [
    ...lead,
    ["Contract", contract],
    ["Protection", (row) => (isNeeded(row) ? (row.hedge_notional > 0 ? "Sell" : "Buy") : "")],
    ["Notional", (row) => (isNeeded(row) ? money(Math.abs(row.hedge_notional)) : ""), "number"],
    ["Cpn bp", (row) => exact(row.running_bp), "number dim optional"],
    ["Value change", (row) => money(row.pv_change), "number"],
    ["Per", (row) => (isSpread(row) ? "+1 bp" : "+1 pt"), "dim"],
  ];
  return table("Hedge", columns, rows.filter(matters), { group, kind: (row) => !isNeeded(row) && "dim" });
}
