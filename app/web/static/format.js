// Numbers and contracts as the desk reads them.

const minus = (text) => text.replace(/^-(?=.*[1-9])/, "−").replace(/^-/, "");

// Making a formatter costs far more than using one, and a large book has ten thousand figures.
const formatters = new Map();

function local(value, options) {
  if (value == null || Number.isNaN(value)) return "";
  const key = JSON.stringify(options);
  if (!formatters.has(key)) formatters.set(key, new Intl.NumberFormat("en-US", options));
  return minus(formatters.get(key).format(value));
}

export const fixed = (value, digits = 2) =>
  local(value, { minimumFractionDigits: digits, maximumFractionDigits: digits });
export const signed = (value, digits = 2) => (Number(value?.toFixed(digits)) > 0 ? "+" : "") + fixed(value, digits);
export const whole = (value) => fixed(value, 0);

/** Four significant digits, and every digit before the point. */
export function figure(value) {
  if (value == null) return "";
  if (Math.abs(value) >= 1000) return whole(value);
  if (value !== 0 && Math.abs(value) < 1e-5) return minus(value.toExponential(2));
  return local(value, { maximumSignificantDigits: 4 });
}

/** As it was given. */
export const exact = (value) => local(value, { maximumFractionDigits: 8 });
export const percent = (share, digits = 1) => (share == null ? "" : `${fixed(100 * share, digits)}%`);
export const withUnit = (value, digits, unit) => (value == null ? "" : `${fixed(value, digits)}${unit}`);
export const moment = (iso) => (iso ? `${iso.slice(0, 10)} ${iso.slice(11, 16)} UTC` : "");
export const count = (number, noun) => `${whole(number)} ${noun}${number === 1 ? "" : "s"}`;

/** How to write the amounts of a trade: in whole units of its currency, unless its notional is tiny. */
export const moneyOf = (notional) => (notional >= 10_000 ? whole : figure);

export const contract = (quote) => (quote.attach_pct == null ? "Index" : `${quote.attach_pct}–${quote.detach_pct}%`);

const UNITS = ["spread_bp", "quoted_spread_bp", "upfront_pct", "price_pct"];

export const unitOf = (quote) => quote.unit ?? UNITS.find((unit) => quote[unit] != null);
export const levelOf = (quote) => quote[unitOf(quote)];
export const isSpread = (quote) => unitOf(quote).endsWith("_bp");
export const digitsOf = (quote) => (isSpread(quote) ? 2 : 3);

export function quotedAs(quote) {
  const coupon = quote.running_bp == null ? "" : ` + ${exact(quote.running_bp)} bp`;
  const words = {
    spread_bp: "bp",
    quoted_spread_bp: "bp quoted",
    upfront_pct: `%${coupon}`,
    price_pct: `price${coupon}`,
  };
  return words[unitOf(quote)];
}

/** Such as `10.25% + 500 bp`. */
export const quoteText = (quote) =>
  `${exact(levelOf(quote))}${unitOf(quote) === "upfront_pct" ? "" : " "}${quotedAs(quote)}`;
