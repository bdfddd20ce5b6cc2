// What every view needs, and the pickers that choose the market.

import { all, json } from "./api.js";
import { isSameSeries, loadCatalogue, rankOf, seriesName, termsOf } from "./catalogue.js";
import { go, keyOf, marketPath } from "./place.js";
import { select } from "./widgets.js";

let models;

/** `markets` lists the stored ones from the newest on, and `days` those of the chosen market's series. */
export async function loadDesk(place, needsMarket, signal) {
  const [markets] = await Promise.all([all("markets", {}, signal), loadModels(signal), loadCatalogue(signal)]);
  markets.sort((a, b) => b.date.localeCompare(a.date) || rankOf(a.index) - rankOf(b.index) || b.series - a.series);
  if (markets.length === 0 || !needsMarket) return { models, markets, signal };
  const market = await json(marketPath(place.market ?? keyOf(markets[0])), { signal });
  const { index, series, date } = market;
  const [sets, terms] = await Promise.all([
    all("parameter-sets", { index, series, date, current: true }, signal),
    termsOf(market, signal),
  ]);
  const days = markets.filter((each) => isSameSeries(each, market));
  return { models, markets, market, days, terms, sets, signal };
}

async function loadModels(signal) {
  models ??= (await json("models", { signal })).items;
}

/** The newest market of each series. */
export const newestOfEach = (markets) => [...Map.groupBy(markets, seriesName).values()].map(([newest]) => newest);

export function marketPickers({ markets, market, days }) {
  const series = newestOfEach(markets).map((newest) => [keyOf(newest), seriesName(newest)]);
  const pick = (key) => go({ market: key });
  return [
    select("Index and series", series, keyOf(days[0]), pick),
    select(
      "Market date",
      days.map((day) => [keyOf(day), day.date]),
      keyOf(market),
      pick,
    ),
  ];
}
