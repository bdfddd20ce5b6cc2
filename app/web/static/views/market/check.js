// The check of a market's quotes for arbitrage and slips.

import { calculate } from "../../api.js";
import { contract, fixed, quotedAs, signed } from "../../format.js";
import { table } from "../../table.js";
import { badge, hint, remarks } from "../../widgets.js";

export async function quoteCheck(market, terms, options) {
  const check = await calculate("quote-checks", { market }, options);
  const columns = [
    ["In conflict", (quote) => `${terms.tenor(quote.maturity)} ${contract(quote)}`],
    ["Quote", (quote) => fixed(quote.market), "number"],
    ["In", quotedAs, "dim"],
    ["Move with others", (quote) => signed(quote.move), "number"],
    ["Move by itself", (quote) => signed(quote.move_alone), "number"],
  ];
  const legend = "The arbitrage goes if all these quotes move together, or if any one makes its move by itself.";
  const findings = [...check.slips, ...(check.option_arbitrages ?? [])].map(({ message }) => message);
  return [
    check.arbitrage_free ? badge("Free of arbitrage", "good") : badge("The quotes admit arbitrage", "bad"),
    check.arbitrage_free && !check.fits_quoted_recovery && hint("No model with a fixed recovery can fit them."),
    remarks(findings, "warn"),
    check.conflicts.length > 0 && [table("Quotes in conflict", columns, check.conflicts), hint(legend)],
  ];
}
