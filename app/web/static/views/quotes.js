// A market's contents, stored or only previewed.

import { contract, exact, percent, quotedAs, unitOf, words } from "../format.js";
import { hint, pairs, table } from "../widgets.js";

const MOST_NAMES = 500;

export function quoteTable(market) {
  const quotes = [...(market.index_quotes ?? []), ...(market.tranche_quotes ?? [])];
  if (quotes.length === 0) return hint("There are no index or tranche quotes.");
  const side = (sign) => (quote) => quote.bid_ask && exact(quote[unitOf(quote)] + (sign * quote.bid_ask) / 2);
  const hasWidths = quotes.some((quote) => quote.bid_ask);
  const columns = [
    ["Maturity", (quote) => quote.maturity],
    ["Contract", contract],
    hasWidths && ["Bid", side(-1), "number dim"],
    ["Mid", (quote) => exact(quote[unitOf(quote)]), "number"],
    hasWidths && ["Ask", side(1), "number dim"],
    ["Unit", quotedAs, "dim"],
  ];
  return table("Quotes", columns, quotes, (quote) => quote.attach_pct != null && quote.maturity);
}

export function marketFacts({ pool, discount, convention, index_curve: curve }, ...others) {
  const [form] = Object.keys(discount ?? {});
  const points = form && `${Object.keys(discount[form]).length} ${words(form)}`;
  return pairs("facts", [
    ["Names", pool?.names?.length ?? pool?.size],
    ["Recovery", pool?.names ? "by name" : percent(pool?.recovery, 1)],
    ["Past defaults", (pool?.defaults ?? pool?.names?.filter((name) => name.default))?.length || null],
    ["Discounting", form === "rate" ? `${exact(100 * discount.rate)}% flat` : points],
    ["Convention", convention && words(convention)],
    ["Index curve", curve && words(curve)],
    ...others,
  ]);
}

export function nameTable(names) {
  const tenors = [...new Set(names.flatMap((name) => Object.keys(name.spreads_bp ?? {})))];
  const optional = (heading, cell, kind) => names.some(cell) && [heading, cell, kind];
  const columns = [
    ["Name", (name) => name.name],
    optional("Sector", (name) => name.sector, "dim"),
    optional("Weight", (name) => exact(name.weight), "number"),
    ["Recovery", (name) => percent(name.recovery), "number"],
    ...tenors.slice(0, 20).map((tenor) => [`${tenor} bp`, (name) => exact(name.spreads_bp?.[tenor]), "number"]),
    optional("Defaulted", (name) => name.default?.date),
  ];
  const rest = names.length > MOST_NAMES && hint(`The first ${MOST_NAMES} of ${names.length} names.`);
  return [table("Constituents", columns, names.slice(0, MOST_NAMES)), rest];
}

/** Null for a flat rate. */
export function rateTable(discount) {
  const [form, points] = Object.entries(discount ?? { rate: null })[0];
  if (form === "rate") return null;
  const value = ([, number]) => (form === "discount_factors" ? exact(number) : `${exact(100 * number)}%`);
  return table("Rates", [["Maturity", ([term]) => term], [words(form), value, "number"]], Object.entries(points));
}
