// The first screen: a market's capital structure, which refits as its quotes are typed over.

import { json } from "../../api.js";
import { quotesOf, seriesName } from "../../catalogue.js";
import { el, show } from "../../dom.js";
import { moment } from "../../format.js";
import { numberIn, toggle } from "../../forms.js";
import { go, keyOf, marketPath, referenceTo, remember } from "../../place.js";
import { atLiveLevel, saveWhatIf, whatIfOn, withLevel, withQuotes, working } from "../../whatif.js";
import {
  assumptions,
  badge,
  button,
  clear,
  column,
  command,
  failure,
  hint,
  load,
  panel,
  remarks,
  turns,
} from "../../widgets.js";
import { quoteCheck } from "../market/check.js";
import { skewChart } from "../market/skew.js";
import { structureGrid } from "./grid.js";
import { quoteHistoryPanel } from "./history.js";
import { capitalStructure, chosenRecovery, recoveryName } from "./levels.js";
import { pastePanel } from "./paste.js";

/** A pause of this many milliseconds in typing reprices, as Enter does at once. */
const TYPING_PAUSE = 120;
/** The quote check waits this long, so that it does not hold up the next quote. */
const CHECK_PAUSE = 500;

export function structureView(desk) {
  const { market: stored, terms } = desk;
  const [store, nextTurn] = [whatIfOn(stored), turns(desk.signal)];
  const [sheet, messages, skew, check, saveFault] = [el("div"), el("div"), el("div"), el("div"), el("div")];
  let { market } = working(stored);
  // A live index level moves the tranches from where they were last quoted, however many levels are typed in turn.
  let anchor = market;
  let moved = null;
  let timer;
  const typedOver = new Set();
  const earlier = previousDay(desk, market.date);

  const request = () => (market === stored ? referenceTo(stored) : market);

  function keep(next) {
    const isStored = !store.get()?.notes && JSON.stringify(quotesOf(next)) === JSON.stringify(quotesOf(stored));
    market = isStored ? stored : next;
    if (isStored) store.drop();
    else store.set({ over: stored.version, ...store.get(), market });
    for (const each of [unsaved, save, discard]) each.hidden = isStored;
  }

  function begin() {
    clearTimeout(timer);
    timer = null;
    sheet.setAttribute("aria-busy", "true");
    skew.setAttribute("aria-busy", "true");
    save.disabled = true;
    clear(check, hint("It follows a fit to tranche quotes."));
    return nextTurn();
  }

  function settle(levels, before, notes) {
    grid.fill({ market, levels, before });
    show(messages, notes);
    clear(skew, levels ? skews(levels, market.date, before, terms) : hint("There is no skew without a fit."));
    sheet.removeAttribute("aria-busy");
  }

  async function present(levels, signal) {
    const before = await earlier(levels.stochastic_recovery);
    signal.throwIfAborted();
    recovery.control.checked = levels.stochastic_recovery;
    const farMove = moved?.warnings?.[moved.warning_codes.indexOf("far-from-reference")];
    const since = before
      ? `Changes are since ${before.market.date}.`
      : "There is no earlier date of this series to compare with.";
    const forced =
      levels.stochastic_recovery &&
      !chosenRecovery() &&
      "Recovery is stochastic, since a fixed one cannot fit these quotes.";
    settle(levels, before, [
      remarks([...(levels.warnings ?? []), farMove], "warn"),
      remarks([forced]),
      hint(since, " ", origin(stored)),
      assumptions(levels),
    ]);
  }

  /** Takes in the fields that have been typed over, in order, and reprices. */
  async function reprice() {
    const signal = begin();
    let row;
    try {
      for (row of [...typedOver]) {
        await take(row, signal);
        typedOver.delete(row);
      }
      // After a move by delta this is the rounded market, so that the table is always that of what would be saved.
      await present(
        market.tranche_quotes?.length ? await capitalStructure(request(), signal) : { tranches: [] },
        signal,
      );
      save.disabled = false;
    } catch (error) {
      if (signal.aborted) return;
      if (row) typedOver.add(row);
      row?.input.setAttribute("aria-invalid", "true");
      discard.hidden = false;
      return settle(null, null, failure(error));
    }
    if (!market.tranche_quotes?.length) return;
    load(check, async (onJob) => {
      await new Promise((resolve) => setTimeout(resolve, CHECK_PAUSE));
      return quoteCheck(request(), terms, { onJob, signal });
    });
  }

  async function take(row, signal) {
    const level = numberIn(row.input.value);
    row.input.removeAttribute("aria-invalid");
    if (row.list === "index_quotes" && row.hasTranches && byDelta.control.checked) {
      const live = { index_level: level, index_maturity: market.index_quotes[row.position].maturity };
      moved = await capitalStructure(anchor, signal, live);
      keep(atLiveLevel(anchor, moved));
      if (typedOver.size === 1) await present(moved, signal);
    } else {
      const isTyped = (list, position) => list === row.list && position === row.position;
      anchor = withQuotes(market, (quote, list, position) =>
        isTyped(list, position) ? withLevel(quote, level) : quote,
      );
      keep(anchor);
    }
  }

  const grid = structureGrid(market, desk, {
    onType(row) {
      begin();
      typedOver.add(row);
      timer = setTimeout(reprice, TYPING_PAUSE);
    },
    onEnter: () => timer && reprice(),
    isPending: (row) => typedOver.has(row),
  });
  const chooseRecovery = ({ target }) => {
    remember({ recovery: recoveryName(target.checked) });
    reprice();
  };
  const recovery = toggle("Stochastic recovery", chosenRecovery(), { onchange: chooseRecovery });
  const byDelta = toggle("Move tranches by delta", true, { title: "When the index level is typed over" });
  const unsaved = badge("What-if", "warn");
  const save = command("Save", saveFault, () => saveWhatIf(stored), { class: "primary" });
  const discard = button("Discard", () => {
    store.drop();
    go({});
  });
  for (const each of [unsaved, save, discard]) each.hidden = market === stored;
  desk.signal.addEventListener("abort", () => clearTimeout(timer));

  show(sheet, grid.element);
  grid.fill({ market });
  reprice();
  const heading = `${seriesName(market)} · ${market.date}`;
  const tools = [unsaved, save, discard, byDelta, recovery];
  return [
    panel(heading, [saveFault, sheet, messages], { tools, kind: "structure across" }),
    column(panel("Base correlation skew", skew)),
    column(quoteHistoryPanel(desk)),
    column(pastePanel(desk), panel("Quote check", check)),
  ];
}

function origin({ version, created_at: at, created_by: by, source }) {
  return `Version ${version} was stored ${moment(at)} by ${by}.${source ? ` Source: ${source}` : ""}`;
}

/** Returns a function that gives the series' previous market, with its capital structure under the same recovery. */
function previousDay({ days, signal }, date) {
  const day = days.find((each) => each.date < date);
  const found = new Map();
  const fetchDay = async (stochastic) => {
    const levels = capitalStructure(referenceTo(day), signal, { stochastic }).catch(() => null);
    const market = await json(marketPath(keyOf(day)), { query: { version: day.version }, signal });
    return { market, levels: await levels };
  };
  return (stochastic = false) => {
    if (day && !found.has(stochastic)) found.set(stochastic, fetchDay(stochastic));
    return found.get(stochastic);
  };
}

function skews(levels, date, before, terms) {
  const days = [[date, levels.tranches], before?.levels && [before.market.date, before.levels.tranches]];
  return skewChart(days.filter(Boolean), terms, 300) || hint("The quotes give no base correlation.");
}
