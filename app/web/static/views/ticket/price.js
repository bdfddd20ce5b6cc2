// A priced ticket: the model's figures, the market's quote beside them, and what is paid when.

import { matching, seriesName } from "../../catalogue.js";
import {
  digitsOf,
  exact,
  fixed,
  levelOf,
  moneyOf,
  percent,
  quoteText,
  signed,
  unitOf,
  withUnit,
} from "../../format.js";
import { table } from "../../table.js";
import { assumptions, hint, pairs, warningsOf } from "../../widgets.js";
import { setTitle } from "../../words.js";
import { recoveryName } from "../structure/levels.js";
import { tradeName } from "./terms.js";

const FORMS = [
  ["upfront_pct", "Upfront %", 3],
  ["price_pct", "Price", 3],
  ["par_spread_bp", "Par spread bp", 2],
  ["quoted_spread_bp", "Quoted spread bp", 2],
];

/** The label and the amount of a cash settlement, which the service gives as the protection buyer's payment. */
export function cashLine(cash, { trade, market, terms }) {
  const paid = trade.side === "sell_protection" ? -cash : cash;
  const amount = `${moneyOf(trade.notional)(Math.abs(paid))} ${market.currency ?? terms.currency ?? ""}`;
  return cash != null && [paid < 0 ? "You receive" : "You pay", amount.trim()];
}

export function priceReport(ticket) {
  const { trade, result, answer, quote } = ticket;
  const money = moneyOf(trade.notional);
  const noise = (name, digits) =>
    result.standard_error?.[name] != null && `± ${fixed(result.standard_error[name], digits)} standard error`;
  const coupon = trade.running_bp != null && `+ ${exact(trade.running_bp)} bp running`;
  const headline = pairs("figures large", [
    ["Upfront", withUnit(result.upfront_pct, 3, "%"), [coupon, noise("upfront_pct", 3)].filter(Boolean).join(" ")],
    ["Par spread", withUnit(result.par_spread_bp, 2, " bp"), noise("par_spread_bp", 2)],
    ["Premium", withUnit(result.price_bp, 2, " bp")],
    ["Volatility", percent(result.implied_volatility)],
    ["Price", fixed(result.price_pct, 3)],
    ["Value to you", money(result.pv)],
  ]);
  const settlement = pairs("figures", [
    ["Settles", result.settlement_date],
    cashLine(result.cash_settlement, ticket),
    ["Accrued rebate", result.accrued ? money(result.accrued) : null],
  ]);
  const details = pairs("facts", [
    ["Matures", result.maturity_date],
    ["Risky annuity", fixed(result.risky_annuity, 4)],
    ["Protection leg", percent(result.protection_leg, 3)],
    ["Expected loss", withUnit(result.expected_loss_pct, 3, "%")],
    ["Factor", fixed(result.factor, 4)],
    ["Forward spread", withUnit(result.forward_spread_bp, 2, " bp")],
    ["Forward price", fixed(result.forward_price_pct, 3)],
    ["Strike", withUnit(result.strike_bp, 2, " bp") || fixed(result.strike_price_pct, 3)],
    ["Survival", percent(result.survival_probability, 2)],
  ]);
  const unquoted = trade.type === "tranche" && hint("The market does not quote this contract.");
  const comparison = quote ? againstMarket(ticket) : unquoted;
  return [
    headline,
    warningsOf(answer, result, answer.fit),
    comparison,
    settlement,
    details,
    hint(origin(ticket)),
    assumptions(answer),
  ];
}

/** An upfront or a price compares only at one coupon. */
function againstMarket({ trade, result, quote, levels, terms }) {
  const level = (trade.type === "tranche" && matching(terms, levels?.tranches, quote)) || {};
  const own = unitOf(quote) === "spread_bp" ? "par_spread_bp" : unitOf(quote);
  const quoted = { ...level, [own]: levelOf(quote) };
  const isSameCoupon = (quote.running_bp ?? level.running_bp ?? terms.running_bp) === trade.running_bp;
  const forms = FORMS.filter(([name]) => result[name] != null);
  const market = (name) => (isSameCoupon || name === "par_spread_bp" ? quoted[name] : null);
  const rows = [
    ["Model", (name, digits) => fixed(result[name], digits)],
    [`Market, quoted ${quoteText(quote)}`, (name, digits) => fixed(market(name), digits)],
    ["Model less market", (name, digits) => (market(name) == null ? "" : signed(result[name] - market(name), digits))],
  ];
  const columns = [
    ["", ([label]) => label, "wraps"],
    ...forms.map(([name, heading, digits]) => [heading, ([, cell]) => cell(name, digits), "number"]),
  ];
  const sides =
    quote.bid_ask && [-0.5, 0.5].map((side) => fixed(levelOf(quote) + side * quote.bid_ask, digitsOf(quote)));
  return [table("Model and market", columns, rows), sides && hint(`Bid and ask: ${sides.join(" / ")}.`)];
}

function origin({ trade, market, set, body, answer: { provenance } }) {
  const recovery = recoveryName(body.model?.parameters?.stochastic_recovery);
  const model = set ? `${setTitle(set)}, version ${set.version}` : `base correlation with ${recovery} recovery`;
  return [
    `${seriesName(market)} ${trade.maturity} ${tradeName(trade)}`,
    `${market.date}, ${provenance.market_version ? `version ${provenance.market_version}` : "what-if"}`,
    body.model && model,
    provenance.paths && `${exact(provenance.paths)} paths`,
  ]
    .filter(Boolean)
    .join(" · ");
}
