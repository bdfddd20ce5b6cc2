// A what-if is a whole market that stands in for a stored one, in this tab, until it is saved or discarded.

import { json, orNull, Problem } from "./api.js";
import { seriesName } from "./catalogue.js";
import { el } from "./dom.js";
import { levelOf, unitOf } from "./format.js";
import { kept } from "./kept.js";
import { go, keyOf, link, marketPath, referenceTo } from "./place.js";
import { badge } from "./widgets.js";

/** It holds `{market, over, notes}`. `over` is the stored version that saving would replace, if there is one. */
export const whatIfOn = (stored) => kept(`what-if:${keyOf(stored)}`);

/** The market that the trader is looking at, and how a request names it. */
export function working(stored) {
  const market = whatIfOn(stored).get()?.market;
  return { market: market ?? stored, request: market ?? referenceTo(stored), isWhatIf: Boolean(market) };
}

export const withLevel = (quote, level) => ({ ...quote, [unitOf(quote)]: level });

/** A copy of a market, with `change(quote, list, position)` in place of each index and tranche quote. */
export function withQuotes(market, change) {
  const lists = ["index_quotes", "tranche_quotes"].filter((list) => market[list]);
  const changed = lists.map((list) => [list, market[list].map((quote, position) => change(quote, list, position))]);
  return { ...market, ...Object.fromEntries(changed) };
}

/** The market at the live level of a capital structure. Other index spreads move in proportion, as they did there. */
export function atLiveLevel(market, { index, tranches }) {
  const rounded = (value) => Number(value.toFixed(3));
  const ratio = index.unit.endsWith("_bp") ? index.level / index.reference_level : 1;
  return withQuotes(market, (quote, list, position) => {
    if (list === "tranche_quotes") {
      if (tranches[position].quote != null) return withLevel(quote, rounded(tranches[position].quote));
      throw new Problem({ detail: "A tranche has no delta to move it by. Turn off “Move tranches by delta”." });
    }
    if (quote.maturity === index.maturity) return withLevel(quote, index.level);
    return unitOf(quote).endsWith("_bp") ? withLevel(quote, rounded(levelOf(quote) * ratio)) : quote;
  });
}

/** Stores it, unless somebody has stored another version since it was begun. */
export async function saveWhatIf(stored) {
  const store = whatIfOn(stored);
  const whatIf = store.get();
  const path = marketPath(keyOf(whatIf.market));
  const newest = await json(path).catch(orNull);
  if (newest && newest.version !== whatIf.over) {
    store.set({ ...whatIf, over: newest.version });
    const detail = `Version ${newest.version} was stored by ${newest.created_by} after this what-if began.`;
    throw new Problem({ detail: `${detail} Save again to replace it, or discard the what-if to see it.` });
  }
  const saved = await json(path, { method: "PUT", body: whatIf.market });
  store.drop();
  go({ market: keyOf(saved) });
}

/** For the other views: says that there is a what-if, and `consequence` for their figures. */
export function whatIfNotice(stored, consequence) {
  const market = whatIfOn(stored).get()?.market;
  if (!market) return null;
  const review = el("a", { href: link({ view: "tranches", market: keyOf(stored) }) }, "Save or discard it");
  const text = `${seriesName(market)} has unsaved quotes for ${market.date}. ${consequence} `;
  return el("div", { class: "notice" }, badge("What-if", "warn"), el("p", null, text, review, "."));
}
