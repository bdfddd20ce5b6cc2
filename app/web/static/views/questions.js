// The options of an import as fields, and the questions that a file or a run leaves open.

import { field } from "../forms.js";
import { title, words } from "../words.js";

const SHARES = ["percent", "decimal"];

// Each is an option's label, and its choices or an example.
const OPTIONS = {
  index: ["Index", "CDX IG"],
  series: ["Series", "45"],
  date: ["Date", "2026-02-18"],
  rate: ["Flat rate, decimal", "0.035"],
  pool_size: ["Pool size", "125"],
  recovery: ["Recovery, decimal", "0.4"],
  running_bp: ["Upfronts' coupon bp", "100"],
  convention: ["Convention", ["isda", "mid_period", "end_period"]],
  upfront_tranches: ["Upfront tranches", "0-3,3-6"],
  maturity: ["Maturity", "5Y"],
  date_order: ["Dates", ["day_first", "month_first"]],
  decimal_mark: ["Decimal mark", ["point", "comma"]],
  spread_type: ["Index and name spreads are", ["par", "quoted"]],
  spread_unit: ["Spreads in", ["bp", ...SHARES]],
  upfront_unit: ["Upfronts in", SHARES],
  strike_unit: ["Strikes in", SHARES],
  recovery_unit: ["Recoveries in", SHARES],
  rate_unit: ["Rates in", ["bp", ...SHARES]],
  rate_type: ["Rates are", ["zero", "ois", "discount_factor"]],
  tenor_unit: ["Bare tenors in", ["years", "months"]],
  kind: ["Bare table holds", ["quotes", "rates", "constituents"]],
  index_curve: ["Index curve", ["flat_hazard", "linear_spread", "nelson_siegel"]],
  copy_from: ["Pool and rates of", "2026-02-17"],
  merge: ["Change only what is given", ["true"]],
  replace: ["Replace all stored", ["true"]],
  encoding: ["Code page", "cp1250"],
  sheet: ["Only the sheet", "Quotes"],
  ignore: ["Ignore columns", "Our bid"],
};

export const OPTION_NAMES = Object.keys(OPTIONS);

export function optionField(name, choices) {
  const [label, known] = OPTIONS[name] ?? [title(name)];
  const detail = known ?? choices;
  if (!Array.isArray(detail)) return field(label, `/query/${name}`, { placeholder: detail && `e.g. ${detail}` });
  const text = (choice) => (choice === "true" ? "yes" : words(choice));
  return field(label, `/query/${name}`, {
    options: [["", "not set"], ...detail.map((choice) => [choice, text(choice)])],
  });
}

/** Adds to `place` a field for each question of a refusal that its form cannot answer yet. */
export function addQuestions(place, { questions = [], missing = {} }) {
  const open = [...questions, ...Object.keys(missing).map((option) => ({ option }))];
  for (const { option, choices } of open) {
    if (!place.closest("form").elements[`/query/${option}`]) place.append(optionField(option, choices));
  }
}

export function answersIn(form) {
  const given = [...form.elements].filter(({ name, value }) => name?.startsWith("/query/") && value.trim());
  return Object.fromEntries(given.map(({ name, value }) => [name.slice("/query/".length), value.trim()]));
}
