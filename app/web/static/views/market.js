// The Market view: what is stored for one day, and what it implies without any calibration.

import { calculate } from "../api.js";
import { el } from "../dom.js";
import { moment } from "../format.js";
import { referenceTo } from "../place.js";
import { badge, column, hint, load, panel } from "../widgets.js";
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
    return check.arbitrage_free ? badge("Free of arbitrage", "good") : badge("The quotes admit arbitrage", "bad");
  };
  return panel("Quote check", load(el("div"), work));
}
