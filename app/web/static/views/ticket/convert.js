// Spread, upfront and price of the ticket's contract. Type any one, and the other two and the cash follow.

import { calculate } from "../../api.js";
import { el, show } from "../../dom.js";
import { exact } from "../../format.js";
import { attempt, field, numberAt } from "../../forms.js";
import { hint, pairs, turns, warningsOf } from "../../widgets.js";
import { cashLine } from "./price.js";

const TYPING_PAUSE = 200;

/** Calls `onUpfront(points)` after each conversion. */
export function converter(ticket, onUpfront) {
  const { trade, result } = ticket;
  if (trade.running_bp == null) return hint("Give the ticket a coupon to convert between spread, upfront and price.");
  const { spread, convert, basis } = methodFor(ticket);
  const forms = [
    [spread, spread === "par_spread_bp" ? "Par spread bp" : "Quoted spread bp", 2],
    ["upfront_pct", "Upfront %", 3],
    ["price_pct", "Price", 3],
  ];
  const [cash, nextTurn] = [el("div"), turns(ticket.signal)];
  const inputs = el(
    "div",
    { class: "fields three" },
    forms.map(([name, label]) => field(label, name)),
  );
  const element = el(
    "form",
    { onsubmit: (event) => event.preventDefault() },
    inputs,
    cash,
    el("div", { class: "foot" }),
  );
  let timer;

  function fill(levels, typed) {
    for (const [name, , digits] of forms)
      if (name !== typed) element.elements[name].value = levels[name]?.toFixed(digits) ?? "";
    show(cash, pairs("facts", [cashLine(levels.cash_settlement, ticket)]), typed && warningsOf(levels));
    onUpfront(levels.upfront_pct);
  }

  element.addEventListener("input", ({ target: { name } }) => {
    const signal = nextTurn();
    const work = async () => {
      const value = numberAt(element, name);
      if (value != null) fill(await convert(name, value, signal), name);
    };
    fill({}, name);
    clearTimeout(timer);
    timer = setTimeout(() => attempt(element, work, { focus: false }), TYPING_PAUSE);
  });
  element.addEventListener("keydown", (event) => event.key === "Enter" && event.target.blur());
  fill(result);
  return [element, hint(`With ${exact(trade.running_bp)} bp running. ${basis}`)];
}

/** The annuity that links a spread to an upfront depends on the level, so the contract is priced again where it can be. */
function methodFor({ trade, result, market, quote, fittedNow }) {
  const priced = async (body, signal) => (await calculate("prices", body, { signal })).results[0];
  const { maturity, running_bp } = trade;
  const quoteAt = (name, value) => (name === "par_spread_bp" ? { spread_bp: value } : { [name]: value, running_bp });

  if (!trade.start && ["index", "cds"].includes(trade.type)) {
    const convert = (name, value, signal) => {
      const bare = {
        ...market,
        index_quotes: [],
        tranche_quotes: [],
        option_quotes: undefined,
        index_curve: undefined,
      };
      if (trade.type === "index") {
        return priced(
          { market: { ...bare, index_quotes: [{ maturity, ...quoteAt(name, value) }] }, trades: [trade] },
          signal,
        );
      }
      const { recovery } = market.pool.names.find((each) => each.name === trade.name);
      const own = {
        ...trade,
        name: undefined,
        recovery,
        [name === "quoted_spread_bp" ? name : `quoted_${name}`]: value,
      };
      return priced({ market: bare, trades: [own] }, signal);
    };
    return { spread: "quoted_spread_bp", convert, basis: "The standard conversion, on a flat hazard rate." };
  }

  if (quote) {
    const convert = (name, value, signal) => {
      const junior = market.tranche_quotes.filter(
        (each) => each.maturity === quote.maturity && each.detach_pct <= quote.attach_pct,
      );
      const own = {
        maturity: quote.maturity,
        attach_pct: quote.attach_pct,
        detach_pct: quote.detach_pct,
        ...quoteAt(name, value),
      };
      return priced(
        { market: { ...market, tranche_quotes: [...junior, own] }, model: fittedNow, trades: [trade] },
        signal,
      );
    };
    // The top tranche has no correlation of its own to refit.
    if (quote.detach_pct < 100)
      return { spread: "par_spread_bp", convert, basis: "Base correlation is refitted to the level typed." };
  }

  const outstanding = result.factor ?? 1;
  const pointsPerBp = result.risky_annuity / outstanding / 100;
  const convert = (name, value) => {
    const upfront = { par_spread_bp: (value - running_bp) * pointsPerBp, upfront_pct: value, price_pct: 100 - value }[
      name
    ];
    const cash = (trade.notional * outstanding * upfront) / 100 - result.accrued;
    return {
      par_spread_bp: running_bp + upfront / pointsPerBp,
      upfront_pct: upfront,
      price_pct: 100 - upfront,
      cash_settlement: cash,
    };
  };
  return {
    spread: "par_spread_bp",
    convert,
    basis: "The model's risky annuity is held, so the spread is approximate away from the model's price.",
  };
}
