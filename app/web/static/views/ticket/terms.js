// The products that the ticket takes, their terms, and what those are until the trader says otherwise.

import { matching, quotesOf } from "../../catalogue.js";
import { contract, isSpread, levelOf } from "../../format.js";
import { words } from "../../words.js";

const STRIKES = ["attach_pct", "detach_pct"];
const OPTION = ["maturity", "expiry", "right"];
const PREMIUM = ["volatility", "price_bp"];

export const PRODUCTS = {
  tranche: { terms: [...STRIKES, "maturity", "running_bp", "start"], needsModel: true },
  index: { terms: ["maturity", "running_bp", "start"] },
  index_option: { terms: [...OPTION, "method", "strike", "strike_as", ...PREMIUM], isHeld: true },
  cds: { terms: ["name", "maturity", "running_bp"] },
  cds_option: { terms: ["name", ...OPTION, "strike_bp", ...PREMIUM], isHeld: true },
  bond: { terms: ["name", "maturity"], isHeld: true },
  nth_to_default: { terms: ["rank", "maturity", "running_bp"], needsModel: true },
  tranche_option: { terms: [...STRIKES, ...OPTION, "strike_bp"], needsModel: true, isHeld: true },
  leveraged_super_senior: {
    terms: [...STRIKES, "maturity", "running_bp", "loss_cap", "trigger_defaults"],
    needsModel: true,
  },
};

export const TERMS = {
  attach_pct: { label: "Attach %", isNumber: true },
  detach_pct: { label: "Detach %", isNumber: true },
  name: { label: "Name", wide: true, list: "pool-names" },
  rank: { label: "Rank", isNumber: true },
  maturity: { label: "Maturity", placeholder: "5Y or a date" },
  running_bp: { label: "Coupon bp", title: "A number, or “par”. Left empty, it is the quoted coupon." },
  start: { label: "Forward start", placeholder: "spot" },
  expiry: { label: "Expiry", placeholder: "3M or a date" },
  right: {
    label: "Right",
    options: [
      ["buy_protection", "Payer"],
      ["sell_protection", "Receiver"],
    ],
  },
  method: {
    label: "Method",
    options: [
      ["pedersen", "Pedersen"],
      ["black_spread", "Black, spread"],
      ["black_price", "Black, price"],
    ],
  },
  strike: { label: "Strike", isNumber: true },
  strike_as: {
    label: "Struck on",
    options: [
      ["strike_bp", "Spread, bp"],
      ["strike_price_pct", "Price"],
    ],
  },
  strike_bp: { label: "Strike bp", isNumber: true },
  volatility: { label: "Volatility %", isNumber: true },
  price_bp: { label: "Or premium bp", isNumber: true },
  loss_cap: { label: "Loss cap, decimal", isNumber: true },
  trigger_defaults: { label: "Trigger defaults", isNumber: true },
  notional: { label: "Notional", isNumber: true },
  side: {
    label: "Side",
    options: [
      ["buy_protection", "Buy protection"],
      ["sell_protection", "Sell protection"],
    ],
  },
};

/** For the address: takes every term out of it. */
export const NO_TERMS = Object.fromEntries(Object.keys(TERMS).map((name) => [name, null]));

/** For the address: a quoted contract, at its own coupon. The size and the side stay as they were. */
export function tradeOn(quote, terms) {
  const { notional: _notional, side: _side, ...cleared } = NO_TERMS;
  const { attach_pct, detach_pct } = quote;
  return {
    ...cleared,
    type: attach_pct == null ? "index" : "tranche",
    maturity: terms.tenor(quote.maturity),
    attach_pct,
    detach_pct,
  };
}

export function startingTerms(type, market, terms) {
  const [first, second] = market.tranche_quotes ?? [];
  const tranche = second ?? first ?? { maturity: "5Y", attach_pct: 3, detach_pct: 7 };
  const index = matching(terms, market.index_quotes, { maturity: tranche.maturity });
  const quoted = market.option_quotes?.[0];
  const isPrice = quoted ? quoted.strike_bp == null : terms.quoted_as === "price";
  const isStruckAsQuoted = index && (isPrice ? index.price_pct != null : isSpread(index));
  return {
    attach_pct: tranche.attach_pct,
    detach_pct: tranche.detach_pct,
    maturity: terms.tenor(tranche.maturity),
    name: market.pool?.names?.find((name) => !name.default)?.name,
    rank: 1,
    expiry: type === "tranche_option" ? "1Y" : (quoted?.expiry ?? "3M"),
    method: quoted?.method,
    strike: isStruckAsQuoted ? Math.round(levelOf(index)) : undefined,
    strike_as: isPrice ? "strike_price_pct" : "strike_bp",
    loss_cap: 0.1,
    trigger_defaults: 10,
    notional: "10m",
  };
}

/** The market's quote on this very contract, if it has one. */
export const quoteFor = (trade, market, terms) =>
  ["tranche", "index"].includes(trade.type) && !trade.start ? matching(terms, quotesOf(market), trade) : undefined;

/** The coupon of the market's quote, or else the series' standard one. Undefined for a contract that trades at par. */
export function quotedCoupon(trade, market, terms) {
  if (trade.type === "cds")
    return market.pool?.names?.find(({ name }) => name === trade.name)?.running_bp ?? terms.running_bp;
  if (!["tranche", "index"].includes(trade.type)) return undefined;
  const quoted = matching(terms, quotesOf(market), trade)?.running_bp;
  return quoted ?? (trade.type === "index" ? terms.running_bp : terms.tranches?.[0]?.running_bp);
}

/** Such as `3–7%`, `Firm 017` or `Index payer 70`. */
export function tradeName(trade) {
  const subject = trade.name ?? (trade.rank ? `Default no. ${trade.rank}` : contract(trade));
  const right = { buy_protection: "payer", sell_protection: "receiver" }[trade.right];
  const kind = ["bond", "leveraged_super_senior"].includes(trade.type) && words(trade.type);
  const dates = [trade.expiry && `exp. ${trade.expiry}`, trade.start && `from ${trade.start}`];
  return [subject, kind, right, trade.strike_bp ?? trade.strike_price_pct, ...dates].filter(Boolean).join(" ");
}
