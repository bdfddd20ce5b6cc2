// The Fit view: calibrate, and see how a parameter set meets its market.

import { gauge } from "../../charts/gauge.js";
import { el } from "../../dom.js";
import { contract, figure, fixed, moment, percent, quotedAs, signed } from "../../format.js";
import { here, link } from "../../place.js";
import { table } from "../../table.js";
import { whatIfNotice } from "../../whatif.js";
import { badge, column, dim, hint, pairs, panel, remarks } from "../../widgets.js";
import { parameterRows, setTitle, words } from "../../words.js";
import { skewPanel } from "../market/skew.js";
import { calibratePanel } from "./calibrate.js";
import { historyPanel } from "./history.js";
import { lossPanel } from "./losses.js";

const REACHES = [0.01, 0.02, 0.05, 0.1, 0.2, 0.5, 1];

export function fitView(loaded) {
  const set = loaded.sets.find(({ name }) => name === here().set) ?? loaded.sets[0];
  const desk = { ...loaded, set };
  const notice = whatIfNotice(desk.market, "Fits are to the stored ones.");
  if (!set) {
    const empty = panel("Model against market", hint("No model has been calibrated to this market yet."));
    return [notice, column(calibratePanel(desk)), column(empty), column(skewPanel(desk))];
  }
  return [
    notice,
    column(calibratePanel(desk), setsPanel(desk), parametersPanel(set)),
    column(fitPanel(desk)),
    column(skewPanel(desk), lossPanel(desk), historyPanel(desk)),
  ];
}

const isStale = (set, market) => set.market_version !== market.version;

function setsPanel({ sets, set, market }) {
  const name = (each) => [
    el("a", { href: link({ set: each.name }), "aria-current": each === set && "true" }, setTitle(each)),
    isStale(each, market) && badge("stale", "warn"),
  ];
  const columns = [
    ["Name", name],
    ["Mean relative error", ({ fit }) => percent(fit.arpe), "number"],
  ];
  return panel("Parameter sets", table("Parameter sets", columns, sets));
}

function parametersPanel(set) {
  const shown = (value) => ({ true: "yes", false: "no" })[value] ?? words(String(value));
  const columns = [
    ["Parameter", ([name]) => name, "wraps"],
    ["Value", ([, value]) => (typeof value === "number" ? figure(value) : shown(value)), "number"],
  ];
  const origin = hint(`Version ${set.version}, fitted ${moment(set.created_at)} by ${set.created_by}.`);
  const body = [table("Parameters", columns, parameterRows(set.parameters), { most: 60 }), origin];
  return panel("Parameters", body, { kind: "capped" });
}

function fitPanel({ set, market, terms }) {
  const { fit } = set;
  const withWidths = fit.quotes.filter((quote) => quote.bid_ask);
  const summary = pairs("figures", [
    ["Mean relative error", percent(fit.arpe, 2)],
    ["Sum of squared errors", fit.sse < 1000 ? fixed(fit.sse) : figure(fit.sse)],
    ["Error in bid-ask widths", fit.bid_ask_rmse == null ? null : fixed(fit.bid_ask_rmse)],
    withWidths.length > 0 && ["Inside bid-ask", `${withWidths.filter(isInside).length} of ${withWidths.length}`],
  ]);
  const warnings = [
    isStale(set, market) && `These are the quotes of version ${set.market_version}. The market has changed since.`,
    !fit.converged && "The search did not converge.",
    ...(fit.warnings ?? []),
  ];
  const legend = withWidths.length
    ? "The line is the market's mid, the band its bid and ask, and the dot the model."
    : "The line is the market's mid and the dot the model. These quotes give no bid and ask to draw as a band.";
  const body = [summary, remarks(warnings, "warn"), fitTable(fit.quotes, terms), hint(legend)];
  return panel("Model against market", body, { tools: badge(setTitle(set)) });
}

const isInside = (quote) => Math.abs(quote.error) <= quote.bid_ask / 2;

/** Quotes come in several units, so all are drawn relative to their own size. */
function fitTable(quotes, terms) {
  const share = (quote, amount) => amount / Math.max(Math.abs(quote.market), 1e-9);
  const extents = quotes.map((quote) => share(quote, Math.max(Math.abs(quote.error), (quote.bid_ask ?? 0) / 2)));
  const reach = REACHES.find((candidate) => candidate >= Math.max(...extents)) ?? REACHES.at(-1);
  const position = (quote, amount) => 0.5 + share(quote, amount) / (2 * reach);
  const verdict = (quote) => (!quote.bid_ask ? "" : isInside(quote) ? "inside" : "outside");
  const picture = (quote) =>
    gauge({
      label: `${signed(100 * share(quote, quote.error), 1)}% of the quote${quote.bid_ask ? `, ${verdict(quote)} bid and ask` : ""}`,
      band: quote.bid_ask && [-0.5, 0.5].map((side) => position(quote, side * quote.bid_ask)),
      rule: 0.5,
      dot: position(quote, quote.error),
      kind: verdict(quote),
    });
  const axis = el(
    "span",
    { class: "axis" },
    [-reach, reach].map((end) => el("span", null, `${signed(100 * end, 0)}%`)),
  );
  const columns = [
    ["Contract", (quote) => [dim(`${terms.tenor(quote.maturity)} `), contract(quote)]],
    ["Market", (quote) => fixed(quote.market), "number"],
    ["Model", (quote) => fixed(quote.model), "number"],
    ["Error", (quote) => signed(quote.error), "number optional"],
    ["Unit", quotedAs, "dim optional"],
    [axis, picture, "picture"],
  ];
  return table("Model against market", columns, quotes, {
    group: (quote) => quote.type === "tranche" && quote.maturity,
  });
}
