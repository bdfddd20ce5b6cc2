// A market's contents, stored or only previewed.

import { quotesOf } from "../../catalogue.js";
import { contract, exact, fixed, levelOf, percent, quotedAs } from "../../format.js";
import { table } from "../../table.js";
import { hint, pairs } from "../../widgets.js";
import { title, words } from "../../words.js";

const NAME_FORMS = { spreads_bp: "bp", quoted_spreads_bp: "quoted bp", upfronts_pct: "upfront %", prices_pct: "price" };
const RIGHTS = { buy_protection: "Payer", sell_protection: "Receiver" };

export function quoteTable(market) {
  const quotes = quotesOf(market);
  if (quotes.length === 0) return hint("There are no index or tranche quotes.");
  const side = (sign) => (quote) => quote.bid_ask && exact(levelOf(quote) + (sign * quote.bid_ask) / 2);
  const hasWidths = quotes.some((quote) => quote.bid_ask);
  const columns = [
    ["Maturity", (quote) => quote.maturity],
    ["Contract", contract],
    hasWidths && ["Bid", side(-1), "number dim"],
    ["Mid", (quote) => exact(levelOf(quote)), "number"],
    hasWidths && ["Ask", side(1), "number dim"],
    ["Unit", quotedAs, "dim"],
  ];
  return table("Quotes", columns, quotes, { group: (quote) => quote.attach_pct != null && quote.maturity });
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
  const quoted = Object.entries(NAME_FORMS).flatMap(([form, unit]) => {
    const tenors = [...new Set(names.flatMap((name) => Object.keys(name[form] ?? {})))].slice(0, 20);
    return tenors.map((tenor) => [`${tenor} ${unit}`, (name) => fixed(name[form]?.[tenor]), "number"]);
  });
  const optional = (heading, cell, kind) => names.some(cell) && [heading, cell, kind];
  const columns = [
    ["Name", (name) => name.name],
    optional("Sector", (name) => name.sector, "dim"),
    optional("Weight", (name) => exact(name.weight), "number"),
    ["Recovery", (name) => percent(name.recovery), "number"],
    ...quoted,
    optional("Coupon bp", (name) => exact(name.running_bp), "number"),
    optional("Defaulted", (name) => name.default?.date),
  ];
  return table("Constituents", columns, names, { sortable: true });
}

/** Null for a market without options. */
export function optionTable({ option_quotes: quotes }) {
  if (!quotes?.length) return null;
  const columns = [
    ["Expiry", (quote) => quote.expiry],
    ["Strike", (quote) => exact(quote.strike_bp ?? quote.strike_price_pct), "number"],
    ["In", (quote) => (quote.strike_bp == null ? "price" : "bp"), "dim"],
    ["Right", (quote) => RIGHTS[quote.right]],
    ["Volatility", (quote) => percent(quote.volatility), "number"],
    ["Premium bp", (quote) => fixed(quote.price_bp), "number"],
  ];
  return table("Option quotes", columns, quotes, { group: (quote) => quote.expiry });
}

/** Null for a flat rate. */
export function rateTable(discount) {
  const [form, points] = Object.entries(discount ?? { rate: null })[0];
  if (form === "rate") return null;
  const value = ([, number]) => (form === "discount_factors" ? exact(number) : percent(number, 4));
  return table(
    "Rates",
    [
      ["Maturity", ([term]) => term],
      [title(form), value, "number"],
    ],
    Object.entries(points),
  );
}
