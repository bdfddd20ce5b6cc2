// Numbers and names as the desk reads them.

const minus = (text) => text.replace(/^-(?=.*[1-9])/, "−").replace(/^-/, "");
const local = (value, options) => (value == null ? "" : minus(value.toLocaleString("en-US", options)));

export const fixed = (value, digits = 2) =>
  local(value, { minimumFractionDigits: digits, maximumFractionDigits: digits });

export const signed = (value, digits = 2) => (Number(value.toFixed(digits)) > 0 ? "+" : "") + fixed(value, digits);

/** Four significant digits, and every digit before the point. */
export function figure(value) {
  if (value == null) return "";
  if (Math.abs(value) >= 1000) return fixed(value, 0);
  if (value !== 0 && Math.abs(value) < 1e-5) return minus(value.toExponential(2));
  return local(value, { maximumSignificantDigits: 4 });
}

/** As it was given. */
export const exact = (value) => local(value, { maximumFractionDigits: 8 });
export const percent = (share, digits = 1) => (share == null ? "" : `${fixed(100 * share, digits)}%`);
export const money = (value) => (Math.abs(value) < 100 ? figure(value) : fixed(value, 0));
export const moment = (iso) => (iso ? `${iso.slice(0, 10)} ${iso.slice(11, 16)} UTC` : "");
export const words = (name) => name.replaceAll("_", " ");
export const sentence = (text) => text.charAt(0).toUpperCase() + text.slice(1);

export const contract = (quote) => (quote.attach_pct == null ? "Index" : `${quote.attach_pct}–${quote.detach_pct}%`);

export const unitOf = (quote) => quote.unit ?? ["spread_bp", "upfront_pct", "price_pct"].find((unit) => unit in quote);

export function quotedAs(quote) {
  const unit = unitOf(quote);
  if (unit === "spread_bp") return "bp";
  return `${unit === "upfront_pct" ? "%" : "price"} + ${quote.running_bp ?? "?"} bp`;
}

/** The leaves of nested parameters, as pairs of a path such as `firms[0].drift` and a value. */
export function leaves(value, path = "") {
  if (value === null || typeof value !== "object") return [[path, value]];
  const step = (name) => (Array.isArray(value) ? `${path}[${name}]` : path ? `${path}.${name}` : name);
  return Object.entries(value).flatMap(([name, inner]) => leaves(inner, step(name)));
}
