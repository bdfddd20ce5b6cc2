// The Price view: one trade's price, its risk, and its range across the market's parameter sets.

import { calculate } from "../api.js";
import { el } from "../dom.js";
import { contract, exact, fixed, money, percent, words } from "../format.js";
import { link, modelOf, referenceTo } from "../place.js";
import { clear, column, hint, jobBar, load, pairs, panel, remarks } from "../widgets.js";
import { rangeAcrossModels } from "./range.js";
import { riskReport } from "./risk.js";
import { ticket } from "./ticket.js";

export function priceView(desk) {
  const [price, risk, range] = [el("div", { "aria-live": "polite" }), el("div"), el("div")];
  let asked = new AbortController();

  /** A figure must never stand beside terms that it was not computed for. */
  function blank() {
    asked.abort();
    asked = new AbortController();
    clear(price, hint("Press Enter in the ticket to price it."));
    for (const place of [risk, range]) clear(place, hint("Follows the price."));
  }

  async function onTrade(trade, set) {
    blank();
    const [signal, job] = [AbortSignal.any([asked.signal, desk.signal]), jobBar()];
    const body = { market: referenceTo(desk.market), model: set && modelOf(set), trades: [trade] };
    clear(price, hint("Working…"), job.element);
    try {
      clear(price, priceReport(trade, await calculate("prices", body, { onJob: job.onJob, signal })));
    } catch (error) {
      if (!signal.aborted) clear(price, hint("There is no price: see the ticket."));
      throw error;
    }
    load(risk, async (onJob) => riskReport(await calculate("risk", body, { onJob, signal })));
    rangeAcrossModels(range, { body, sets: desk.sets, chosen: set, signal });
  }

  blank();
  const unfitted = !desk.set && hint("No model is fitted to this market. ", el("a", { href: link({ view: "fit" }) }, "Calibrate one."));
  return [
    column(panel("Trade", [unfitted, ticket(desk, { onTrade, onEdit: blank })])),
    column(panel("Price", price), panel("Range across models", range)),
    column(panel("Risk", risk)),
  ];
}

function priceReport(trade, { results: [result], provenance: origin, warnings = [] }) {
  const unit = (value, digits, suffix) => (value == null ? null : `${fixed(value, digits)}${suffix}`);
  const noise = (name, digits) => result.standard_error?.[name] != null && `± ${fixed(result.standard_error[name], digits)} standard error`;
  const headline = pairs("figures large", [
    ["Par spread", unit(result.par_spread_bp, 2, " bp"), noise("par_spread_bp", 2)],
    ["Premium", unit(result.price_bp, 2, " bp")],
    ["Upfront", unit(result.upfront_pct, 3, "%"), noise("upfront_pct", 3)],
    result.upfront_pct == null && ["Price", unit(result.price_pct, 3, "%")],
    ["PV", result.pv == null ? null : money(result.pv)],
  ]);
  const details = pairs("facts", [
    ["Matures", result.maturity_date],
    ["Risky annuity", unit(result.risky_annuity, 4, "")],
    ["Protection leg", percent(result.protection_leg, 3)],
    ["Expected loss", unit(result.expected_loss_pct, 3, "%")],
    ["Accrued", result.accrued ? money(result.accrued) : null],
    ["Buyer settles", result.cash_settlement == null ? null : money(result.cash_settlement)],
    ["Forward spread", unit(result.forward_spread_bp, 2, " bp")],
    ["Strike", unit(result.strike_bp, 2, " bp")],
    ["Implied volatility", percent(result.implied_volatility)],
    ["Survival", percent(result.survival_probability, 2)],
  ]);
  const stale = origin.stale ? ["The market has changed since this parameter set was fitted."] : [];
  const source = [
    [trade.maturity, trade.attach_pct != null && contract(trade), trade.name, words(trade.type)].filter(Boolean).join(" "),
    `market version ${origin.market_version}`,
    origin.parameter_set && `${origin.parameter_set} version ${origin.parameter_set_version}`,
    origin.paths && `${exact(origin.paths)} paths`,
  ];
  const cautions = remarks([...stale, ...warnings, ...(result.warnings ?? [])], "warn");
  return [headline, cautions, details, hint(source.filter(Boolean).join(" · "))];
}
