// The table of the capital structure. Its quotes are fields, and its other cells are filled again as answers come.

import { matching, quotesOf } from "../../catalogue.js";
import { el } from "../../dom.js";
import { contract, digitsOf, exact, fixed, isSpread, levelOf, quotedAs, unitOf } from "../../format.js";
import { link } from "../../place.js";
import { table } from "../../table.js";
import { change, dim } from "../../widgets.js";
import { tradeOn } from "../ticket/terms.js";

const SAME_FORM = { spread_bp: "par_spread_bp", upfront_pct: "upfront_pct", price_pct: "price_pct" };

const less = (now, before) => (now == null || before == null ? null : now - before);
const inPercent = (share) => (share == null ? null : 100 * share);

/** All its digits, and at least the usual number of them. */
function typed(quote) {
  const [level, digits] = [levelOf(quote), digitsOf(quote)];
  return Number(level.toFixed(digits)) === level ? level.toFixed(digits) : String(level);
}

/**
 * Calls `onType(row)` at each key in a quote, and `onEnter()` when it is left. A row has its quote's `list` and
 * `position`, and its `input`. Returns the `element` and `fill({market, levels, before})`.
 */
export function structureGrid(first, { market: stored, terms }, { onType, onEnter, isPending }) {
  let state = { market: first };
  const rows = rowsOf(first, terms);
  const quote = ({ list, position }) => state.market[list][position];
  const levelIn = (levels, row) =>
    matching(terms, [levels?.index, ...(levels?.tranches ?? [])].filter(Boolean), quote(row));
  const now = (row) => levelIn(state.levels, row) ?? {};
  const before = (row) => levelIn(state.before?.levels, row) ?? {};

  /** In the quote's own unit, even if it was quoted in another form on the day before. */
  function quoteChange(row) {
    const [own, earlier] = [quote(row), state.before && matching(terms, quotesOf(state.before.market), quote(row))];
    if (!earlier || !state.levels) return null;
    const isSameCoupon = (earlier.running_bp ?? before(row).running_bp) === (own.running_bp ?? now(row).running_bp);
    if (!isSpread(own) && !isSameCoupon) return null;
    return less(levelOf(own), unitOf(earlier) === unitOf(own) ? levelOf(earlier) : before(row)[SAME_FORM[unitOf(own)]]);
  }

  for (const [place, row] of rows.entries()) {
    const onkeydown = (event) => {
      const step = { ArrowUp: -1, ArrowDown: 1 }[event.key];
      if (step) rows[place + step]?.input.focus();
      if (event.key === "Enter") row.input.blur();
      if (step) event.preventDefault();
    };
    row.input = el("input", {
      class: "quote",
      "aria-label": `${row.tenor} ${contract(quote(row))} quote`,
      autocomplete: "off",
      onkeydown,
      onfocus: () => row.input.select(),
      oninput: () => onType(row),
      onchange: onEnter,
    });
  }

  const ticket = (row) => {
    const open = (event) => (event.currentTarget.href = link({ view: "price", ...tradeOn(quote(row), terms) }));
    return el(
      "a",
      { href: link({ view: "price", ...tradeOn(quote(row), terms) }), onclick: open },
      contract(quote(row)),
    );
  };
  const spread = (row) =>
    now(row).par_spread_bp ?? (state.levels && unitOf(quote(row)) === "spread_bp" ? levelOf(quote(row)) : null);
  const has = (name) => quotesOf(first).some((each) => each[name] != null);
  const columns = [
    ["Tenor", (row) => dim(row.tenor)],
    ["Tranche", ticket, "name"],
    ["Quote", (row) => row.input, "number"],
    ["Quoted as", (row) => quotedAs({ running_bp: now(row).running_bp, ...quote(row) }), "dim"],
    ["Change", (row) => change(quoteChange(row), digitsOf(quote(row))), "number"],
    has("bid_ask") && ["Width", (row) => exact(quote(row).bid_ask), "number dim"],
    ["Upfront %", (row) => fixed(now(row).upfront_pct, 3), "number rule"],
    ["Coupon bp", (row) => exact(now(row).running_bp), "number dim"],
    ["Price", (row) => fixed(now(row).price_pct, 3), "number"],
    ["Spread bp", (row) => fixed(spread(row)), "number"],
    ["Base corr. %", (row) => fixed(inPercent(now(row).base_correlation)), "number rule"],
    [
      "Corr. change",
      (row) => change(inPercent(less(now(row).base_correlation, before(row).base_correlation)), 2),
      "number",
    ],
    ["Delta", (row) => fixed(now(row).delta), "number rule"],
    has("delta") && ["Dealer's delta", (row) => fixed(quote(row).delta), "number dim"],
  ];
  const element = table("Capital structure", columns, rows, { group: (row) => row.tenor });

  /** A field that is being typed in, or whose number has not been taken in, keeps its text. */
  function fill(next) {
    state = next;
    for (const row of rows) {
      const saved = state.market.date === stored.date && matching(terms, quotesOf(stored), quote(row));
      const isSaved = Boolean(saved) && saved[unitOf(quote(row))] === levelOf(quote(row));
      row.input.classList.toggle("edited", !isSaved);
      row.input.title = saved && !isSaved ? `Stored: ${exact(levelOf(saved))}` : "";
      if (row.input !== document.activeElement && !isPending(row)) row.input.value = typed(quote(row));
    }
    element.refresh();
  }

  for (const row of rows) row.input.value = typed(quote(row));
  return { element, fill };
}

/** Each maturity's index, then its tranches from the equity up. Maturities that have tranches come first. */
function rowsOf(market, terms) {
  const rows = ["tranche_quotes", "index_quotes"].flatMap((list) =>
    (market[list] ?? []).map((quote, position) => ({
      list,
      position,
      tenor: terms.tenor(quote.maturity),
      strike: quote.attach_pct ?? -1,
    })),
  );
  return [...Map.groupBy(rows, (row) => row.tenor).values()].flatMap((group) =>
    group.map((row) => ({ ...row, hasTranches: group[0].strike >= 0 })).sort((a, b) => a.strike - b.strike),
  );
}
