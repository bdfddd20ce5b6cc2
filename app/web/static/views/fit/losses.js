// The pool's loss distribution under a parameter set.

import { calculate } from "../../api.js";
import { plot } from "../../charts/plot.js";
import { logarithmic } from "../../charts/scales.js";
import { el } from "../../dom.js";
import { exact, figure, fixed } from "../../format.js";
import { modelOf, referenceTo } from "../../place.js";
import { hint, load, pairs, panel, select, warningsOf } from "../../widgets.js";
import { plain } from "../../words.js";

const LEAST_SHOWN = 1e-6;
const MOST_BARS = 150;

export function lossPanel({ market, set, signal }) {
  const place = el("div");
  const quoted = [...(market.tranche_quotes ?? []), ...(market.index_quotes ?? [])].map((quote) => quote.maturity);
  const horizons = [...new Set([...quoted, "1Y", "5Y"])];
  const choose = (horizon) =>
    load(place, async (onJob) => {
      const body = { market: referenceTo(market), model: modelOf(set), horizons: [horizon] };
      try {
        const answer = await calculate("loss-distributions", body, { onJob, signal });
        return [distribution(answer.results[0]), warningsOf(answer, answer.results[0])];
      } catch (error) {
        if (error.type?.endsWith(":unsupported")) return hint(plain(error.errors[0].message));
        throw error;
      }
    });
  const tools = select(
    "Horizon",
    horizons.map((horizon) => [horizon, horizon]),
    horizons[0],
    choose,
  );
  return panel("Loss distribution", choose(horizons[0]), { tools });
}

/** Pairs of loss and probability, with neighbours added together where there are too many to draw. */
function bars({ loss_pct: losses, probability }) {
  const points = losses.map((loss, k) => [loss, probability[k]]);
  if (points.length <= MOST_BARS) return points;
  const [width, sums] = [losses.at(-1) / MOST_BARS, new Map()];
  for (const [loss, mass] of points)
    sums.set(Math.round(loss / width), (sums.get(Math.round(loss / width)) ?? 0) + mass);
  return [...sums].map(([bin, mass]) => [bin * width, mass]);
}

function distribution(result) {
  const levels = Object.keys(result.value_at_risk_pct);
  const level = levels.includes("0.99") ? "0.99" : levels.at(-1);
  const [atRisk, shortfall] = [result.value_at_risk_pct[level], result.expected_shortfall_pct[level]];
  const name = `${exact(100 * level)}%`;
  const chart = plot({
    label: "Probability of each pool loss, on a logarithmic scale",
    series: [{ name: "Loss", bars: true, points: bars(result).filter(([, mass]) => mass >= LEAST_SHOWN) }],
    x: { title: "Pool loss", format: (loss) => `${figure(loss)}%`, include: [0, atRisk] },
    y: { scale: logarithmic, format: (mass) => `${figure(100 * mass)}%`, include: [LEAST_SHOWN, 1] },
    marks: [[atRisk, `VaR ${name}`]],
    height: 190,
  });
  const losses = [
    ["Expected loss", result.expected_loss_pct],
    [`VaR ${name}`, atRisk],
    [`Shortfall ${name}`, shortfall],
  ];
  return [
    chart,
    pairs(
      "facts",
      losses.map(([label, loss]) => [label, `${fixed(loss)}%`]),
    ),
  ];
}
