// The Market view: what is stored for one day, and what it implies without any calibration.

import { calculate } from "../api.js";
import { el } from "../dom.js";
import { contract, fixed, moment, signed } from "../format.js";
import { referenceTo } from "../place.js";
import { badge, column, hint, load, panel, remarks, table } from "../widgets.js";
import { marketFacts, nameTable, quoteTable, rateTable } from "./quotes.js";
import { skewPanel } from "./skew.js";

export function marketView(desk) {
  const { market } = desk;
  const stamps = [["Version", market.version], ["Stored", `${moment(market.created_at)} by ${market.created_by}`]];
  const rates = rateTable(market.discount);
  return [
    column(
      panel("Market", [marketFacts(market, ...stamps), market.source && hint(market.source)]),
      panel("Quotes", quoteTable(market)),
      market.tranche_quotes.length > 0 && checkPanel(desk),
      rates && panel("Rates", rates, { kind: "capped" }),
    ),
    column(
      skewPanel(desk, { withTable: true }),
      market.pool?.names && panel("Constituents", nameTable(market.pool.names), { kind: "capped" }),
    ),
  ];
}

function checkPanel({ market, signal }) {
  const work = async (onJob) => {
    const check = await calculate("quote-checks", { market: referenceTo(market) }, { onJob, signal });
    const columns = [
      ["In conflict", (quote) => `${quote.maturity} ${contract(quote)}`],
      ["Market", (quote) => fixed(quote.market), "number"],
      ["Least move", (quote) => signed(quote.move), "number"],
      ["Or alone", (quote) => (quote.move_alone == null ? "" : signed(quote.move_alone)), "number"],
    ];
    return [
      check.arbitrage_free ? badge("Free of arbitrage", "good") : badge("The quotes admit arbitrage", "bad"),
      check.arbitrage_free && !check.fits_quoted_recovery && hint("No model with a fixed recovery can fit them."),
      check.conflicts.length > 0 && table("Quotes in conflict", columns, check.conflicts),
      remarks(check.slips.map((slip) => slip.message), "warn"),
    ];
  };
  return panel("Quote check", load(el("div"), work));
}
