// The market's volatilities by strike, at the ticket's expiry.

import { calculate } from "../../api.js";
import { plot } from "../../charts/plot.js";
import { el } from "../../dom.js";
import { exact, figure, fixed } from "../../format.js";
import { link } from "../../place.js";
import { table } from "../../table.js";
import { hint, warningsOf } from "../../widgets.js";

const MOST_STRIKES = 40;
const RIGHTS = ["buy_protection", "sell_protection"];

export async function smileReport({ market, request, trade, result, signal }, onJob) {
  const struckOn = trade.strike_bp == null ? "strike_price_pct" : "strike_bp";
  const quotes = market.option_quotes ?? [];
  if (quotes.length === 0) {
    const upload = el("a", { href: link({ view: "upload" }) }, "upload some");
    return hint(
      "This market has no option quotes. Give the ticket a volatility or a premium, or ",
      upload,
      " to see the smile.",
    );
  }
  const quotedOn = quotes.some((quote) => quote[struckOn] != null)
    ? struckOn
    : quotes[0].strike_bp == null
      ? "strike_price_pct"
      : "strike_bp";
  const all = [...new Set(quotes.map((quote) => quote[quotedOn]).filter((strike) => strike != null))].sort(
    (a, b) => a - b,
  );
  const strikes = all.filter((_, position) => position % Math.ceil(all.length / MOST_STRIKES) === 0);
  const { type, maturity, expiry, method } = trade;
  const trades = strikes.flatMap((strike) =>
    RIGHTS.map((right) => ({ type, maturity, expiry, method, right, [quotedOn]: strike })),
  );
  const answer = await calculate("prices", { market: request, trades }, { onJob, signal });
  const rows = strikes.map((strike, position) => {
    const [payer, receiver] = answer.results.slice(2 * position);
    return { strike, payer, receiver, volatility: 100 * (payer.implied_volatility ?? receiver.implied_volatility) };
  });

  const unit = quotedOn === "strike_bp" ? "Strike bp" : "Strike price";
  const forward = quotedOn === "strike_bp" ? result.forward_spread_bp : result.forward_price_pct;
  const own = [result[quotedOn], 100 * result.implied_volatility];
  const drawn = (points) => points.filter((point) => point.every(Number.isFinite));
  const chart = plot({
    label: "Volatility by strike",
    series: [
      { name: "This ticket", colour: 2, points: drawn([own]) },
      { name: `Smile at ${expiry}`, colour: 0, points: drawn(rows.map((row) => [row.strike, row.volatility])) },
    ],
    x: { title: unit, include: [forward] },
    y: { format: (value) => `${figure(value)}%` },
    marks: [[forward, "Forward"]],
  });
  const columns = [
    [unit, (row) => exact(row.strike), "number"],
    ["Volatility %", (row) => fixed(row.volatility), "number"],
    ["Payer bp", (row) => fixed(row.payer.price_bp), "number"],
    ["Receiver bp", (row) => fixed(row.receiver.price_bp), "number"],
  ];
  return [chart, warningsOf(answer, ...answer.results), table("Smile", columns, rows)];
}
