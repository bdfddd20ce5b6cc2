// The desk's words for the API's names. No field name or JSON pointer should reach the trader.

import { seriesName } from "./catalogue.js";

const NAMES = {
  arpe: "mean relative error",
  attach_pct: "attachment",
  bid_ask: "bid-ask",
  bid_ask_rmse: "error in bid-ask widths",
  buy_protection: "buy protection",
  cds: "single-name CDS",
  cds_option: "single-name option",
  cs01: "CS01",
  cs01_by_name: "CS01 by name",
  cs01_by_tenor: "CS01 by tenor",
  detach_pct: "detachment",
  gaussian_copula: "Gaussian copula",
  isda: "ISDA",
  nth_to_default: "nth to default",
  ois: "overnight swaps",
  ois_rates: "overnight swap rates",
  pedersen: "Pedersen",
  price_bp: "premium",
  running_bp: "coupon",
  sse: "sum of squared errors",
  strike_bp: "spread strike",
  strike_price_pct: "price strike",
  tail_dof: "tail degrees of freedom",
};
const PLACES = {
  tranche_quotes: "Tranche quote",
  index_quotes: "Index quote",
  option_quotes: "Option quote",
  names: "Name",
};

const sentence = (text) => text.charAt(0).toUpperCase() + text.slice(1);
export const words = (name) =>
  Object.hasOwn(NAMES, name) ? NAMES[name] : name.replace(/_(pct|bp)$/, "").replaceAll("_", " ");
export const title = (name) => sentence(words(name));

/** A set that is stored under its model's own name is called after the model. Any other keeps the name it was given. */
export const setTitle = ({ name, type }) => (name == null || name === type ? title(type) : name);

/** A message of the service's, as a sentence. A file's name, and whatever stands in quotation marks, stay as they are. */
export function plain(message) {
  const text = message
    .replace(/(^|; )(\/[\w~-]+)+: /g, "$1")
    .replace(
      /"[^"]*"|(?<!\w)'[^']*'|\S+\.(?:csv|xlsx?|txt)\b|\b(?:[a-z][a-z0-9]*(?:_[a-z0-9]+)+|arpe|sse)\b/g,
      (found) => (/["'.]/.test(found) ? found : words(found)),
    )
    .replace(/\b([a-z]+(?:-[a-z]+)+) series (\d+)/g, (_, index, series) => seriesName({ index, series }))
    .replaceAll("`", "");
  // Names such as iTraxx and cdx-na-ig keep their case.
  return /^[a-z]+[ ,:]/.test(text) ? sentence(text) : text;
}

/** An error's message, after the quote or the name that its pointer leads to. */
export function fault({ pointer = "", message }) {
  const [, list, position] = /\/(\w+_quotes|names)\/(\d+)/.exec(pointer) ?? [];
  return `${PLACES[list] ? `${PLACES[list]} ${Number(position) + 1}: ` : ""}${plain(message)}`;
}

/** For a path such as `factors.0.jump_mean`, in which `*` stands for every item of a list. */
export function parameterTitle(path) {
  if (/^points\W+\*\W+correlation$/.test(path)) return "All base correlations";
  const steps = path.split(/[.[\]]+/).filter(Boolean);
  const step = (name, position) => {
    if (name === "*") return "(all)";
    if (/^\d+$/.test(name)) return Number(name) + 1;
    return /^\d+$/.test(steps[position + 1]) ? words(name).replace(/s$/, "") : words(name);
  };
  return sentence(steps.map(step).join(" "));
}

/** A model's parameters as pairs of a title and a value. */
export function parameterRows(value, path = "") {
  if (value === null || typeof value !== "object") return [[parameterTitle(path), value]];
  if ("detach_pct" in value && "correlation" in value) {
    return [[`${value.maturity} 0–${value.detach_pct}% correlation`, value.correlation]];
  }
  return Object.entries(value).flatMap(([name, inner]) => parameterRows(inner, `${path}.${name}`));
}
