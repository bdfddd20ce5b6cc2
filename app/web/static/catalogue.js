// What the index catalogue knows: indices' names, and a series' dates, coupons and currency.

import { json, orNull } from "./api.js";

let families = [];
const known = new Map();

export async function loadCatalogue(signal) {
  if (families.length === 0) families = (await json("indices", { signal })).items;
}

/** An index's place in the catalogue. Those outside it come last. */
export function rankOf(index) {
  const position = families.findIndex((family) => family.index === index);
  return position < 0 ? families.length : position;
}

export const indexName = (index) => families[rankOf(index)]?.name ?? index;
export const seriesName = ({ index, series }) => `${indexName(index)} S${series}`;
export const isSameSeries = (a, b) => a.index === b.index && a.series === b.series;

/** A series' terms, which are empty outside the catalogue. `tenor` writes one of its dates as `5Y`. */
export async function termsOf({ index, series }, signal) {
  const path = `indices/${encodeURIComponent(index)}/${series}`;
  if (!known.has(path)) known.set(path, await json(path, { signal }).catch(orNull));
  const terms = known.get(path) ?? {};
  const tenors = new Map(Object.entries(terms.maturities ?? {}).map(([tenor, date]) => [date, tenor]));
  return { ...terms, tenor: (maturity) => tenors.get(maturity) ?? maturity.toUpperCase() };
}

export const quotesOf = (market) => [...(market.index_quotes ?? []), ...(market.tranche_quotes ?? [])];

/** The quote, or the row, that is on the same contract as `wanted`. */
export function matching(terms, candidates, wanted) {
  const isSame = (each) =>
    each.attach_pct === wanted.attach_pct &&
    each.detach_pct === wanted.detach_pct &&
    (terms.tenor(each.maturity) === terms.tenor(wanted.maturity) ||
      (each.maturity_date ?? each.maturity) === (wanted.maturity_date ?? wanted.maturity));
  return candidates?.find(isSame);
}
