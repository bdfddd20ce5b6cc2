// The Ticket view: one trade's price beside the market's quote, its hedge and its risk.

import { calculate } from "../../api.js";
import { el } from "../../dom.js";
import { modelOf } from "../../place.js";
import { whatIfNotice, working } from "../../whatif.js";
import { clear, column, hint, jobBar, load, panel, turns } from "../../widgets.js";
import { capitalStructure, chosenRecovery } from "../structure/levels.js";
import { bookingForm } from "./booking.js";
import { converter } from "./convert.js";
import { ticketForm } from "./form.js";
import { hedgeReport } from "./hedge.js";
import { priceReport } from "./price.js";
import { rangeAcrossModels } from "./range.js";
import { riskReport } from "./risk.js";
import { smileReport } from "./smile.js";
import { PRODUCTS, quoteFor } from "./terms.js";

const PANELS = {
  price: "Price",
  convert: "Convert",
  smile: "Smile",
  hedge: "Hedge in quoted contracts",
  range: "Range across models",
  risk: "Risk",
  booking: "Add to a book",
};

export function ticketView(desk) {
  const { market, request } = working(desk.market);
  const nextTurn = turns(desk.signal);
  const places = Object.fromEntries(Object.keys(PANELS).map((name) => [name, el("div")]));
  const panels = Object.fromEntries(Object.entries(PANELS).map(([name, title]) => [name, panel(title, places[name])]));
  panels.booking.classList.add("later");
  places.price.setAttribute("aria-live", "polite");

  /** A figure must never stand beside terms that it was not computed for. */
  function blank() {
    for (const place of Object.values(places)) clear(place, hint("Follows the price."));
    clear(places.price, hint("Press Enter in the ticket to price it."));
    return nextTurn();
  }

  function showPanelsFor({ type, name }) {
    const isSwap = ["tranche", "index", "cds", "nth_to_default"].includes(type);
    panels.convert.hidden = !isSwap;
    panels.smile.hidden = type !== "index_option";
    panels.hedge.hidden = Boolean(name);
    panels.range.hidden = !PRODUCTS[type].needsModel;
  }

  async function onTrade(trade, set) {
    const [signal, job] = [blank(), jobBar()];
    const { needsModel } = PRODUCTS[trade.type];
    const ticket = { ...desk, market, request, trade, set, signal };
    showPanelsFor(trade);
    clear(places.price, hint("Working…"), job.element);
    try {
      const wantsLevels = market.tranche_quotes?.length > 0 && needsModel;
      ticket.levels = wantsLevels ? await capitalStructure(request, signal).catch(() => null) : null;
      form.recovery.checked = chosenRecovery() ?? ticket.levels?.stochastic_recovery ?? false;
      ticket.fittedNow = {
        type: "base_correlation",
        calibrate: true,
        parameters: { stochastic_recovery: form.recovery.checked },
      };
      const model = set ? modelOf(set) : needsModel ? ticket.fittedNow : undefined;
      ticket.body = { market: request, model, trades: [trade] };
      ticket.answer = await calculate("prices", ticket.body, { onJob: job.onJob, signal });
    } catch (error) {
      if (!signal.aborted) clear(places.price, hint("There is no price: see the ticket."));
      throw error;
    }
    [ticket.result] = ticket.answer.results;
    ticket.quote = quoteFor({ ...trade, maturity_date: ticket.result.maturity_date }, market, desk.terms);
    report(ticket);
  }

  function report(ticket) {
    const booking = bookingForm(ticket);
    clear(places.price, priceReport(ticket));
    clear(places.booking, booking.element);
    if (!panels.convert.hidden) clear(places.convert, converter(ticket, booking.setUpfront));
    if (!panels.smile.hidden) load(places.smile, (onJob) => smileReport(ticket, onJob));
    if (!panels.hedge.hidden) load(places.hedge, (onJob) => hedgeReport(ticket, onJob));
    if (!panels.range.hidden) rangeAcrossModels(places.range, ticket);
    load(places.risk, (onJob) => riskReport(ticket, onJob));
  }

  blank();
  panels.smile.hidden = true;
  const form = ticketForm(market, desk, { onTrade, onEdit: blank });
  return [
    whatIfNotice(desk.market, "The ticket prices on them."),
    column(panel("Trade", form.element), panels.booking),
    column(panels.price, panels.convert, panels.smile, panels.hedge, panels.range),
    column(panels.risk),
  ];
}
