// One contract's quote over the series' latest stored dates.

import { json } from "../../api.js";
import { matching, quotesOf } from "../../catalogue.js";
import { plot } from "../../charts/plot.js";
import { DAYS } from "../../charts/scales.js";
import { el, show } from "../../dom.js";
import { contract, levelOf, quotedAs } from "../../format.js";
import { keyOf, marketPath } from "../../place.js";
import { hint, load, panel, select } from "../../widgets.js";

const MOST_DAYS = 30;

// A stored version never changes, so its quotes are read once.
const read = new Map();

async function quotesOn(day, signal) {
  const key = `${keyOf(day)}/${day.version}`;
  if (!read.has(key))
    read.set(key, quotesOf(await json(marketPath(keyOf(day)), { query: { version: day.version }, signal })));
  return read.get(key);
}

export function quoteHistoryPanel({ market, days, terms, signal }) {
  const [tools, chart] = [el("span"), el("div")];
  const quotes = [...(market.tranche_quotes ?? []), ...(market.index_quotes ?? [])];
  const nameOf = (quote) => `${terms.tenor(quote.maturity)} ${contract(quote)}`;

  async function work() {
    const shown = days.filter((day) => day.date <= market.date).slice(0, MOST_DAYS);
    if (shown.length < 2 || quotes.length === 0) return hint("A history starts with the series' second stored date.");
    const history = [];
    // One at a time, which leaves the browser's other connections to the quotes being typed.
    for (const day of shown) history.unshift([Date.parse(day.date), await quotesOn(day, signal)]);
    const draw = (position) => {
      const quote = quotes[position];
      const points = history
        .map(([day, earlier]) => [day, matching(terms, earlier, quote)])
        .filter(([, earlier]) => earlier && quotedAs(earlier) === quotedAs(quote))
        .map(([day, earlier]) => [day, levelOf(earlier)]);
      const x = { ...DAYS, title: `Stored quotes, ${quotedAs(quote)}` };
      return show(
        chart,
        plot({ label: `${nameOf(quote)} by date`, series: [{ name: nameOf(quote), points }], x, y: {}, height: 316 }),
      );
    };
    show(
      tools,
      select(
        "Contract",
        quotes.map((quote, position) => [position, nameOf(quote)]),
        0,
        draw,
      ),
    );
    return draw(0);
  }

  return panel("Quote history", load(el("div"), work), { tools });
}
