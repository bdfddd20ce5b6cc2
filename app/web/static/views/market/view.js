// The Market view: all that is stored for one day, and what it implies without any calibration.

import { download, send } from "../../api.js";
import { seriesName } from "../../catalogue.js";
import { el } from "../../dom.js";
import { moment } from "../../format.js";
import { go, keyOf, marketPath, referenceTo } from "../../place.js";
import { whatIfNotice } from "../../whatif.js";
import { column, command, hint, load, panel } from "../../widgets.js";
import { quoteCheck } from "./check.js";
import { marketFacts, nameTable, optionTable, quoteTable, rateTable } from "./quotes.js";
import { correlationsPanel, skewPanel } from "./skew.js";
import { withdrawnPanel } from "./withdrawn.js";

export function marketView(desk) {
  const { market, terms, signal } = desk;
  const [rates, options] = [rateTable(market.discount), optionTable(market)];
  const check = (onJob) => quoteCheck(referenceTo(market), terms, { onJob, signal });
  return [
    whatIfNotice(market, "This view shows the stored ones."),
    column(
      factsPanel(desk),
      panel("Quotes", quoteTable(market)),
      options && panel("Option quotes", options, { kind: "capped" }),
      (market.tranche_quotes?.length > 0 || options) && panel("Quote check", load(el("div"), check)),
      rates && panel("Rates", rates, { kind: "capped" }),
      withdrawnPanel(desk),
    ),
    column(
      skewPanel(desk),
      correlationsPanel(desk),
      market.pool?.names && panel("Constituents", nameTable(market.pool.names), { kind: "capped" }),
    ),
  ];
}

function factsPanel({ market, days }) {
  const [fault, path] = [el("div"), marketPath(keyOf(market))];
  const stamps = [
    ["Version", market.version],
    ["Stored", `${moment(market.created_at)} by ${market.created_by}`],
  ];
  const query = { version: market.version, format: "xlsx" };
  const workbook = () => download(`${keyOf(market).replaceAll("/", "-")}.xlsx`, `${path}/sheet`, { query });
  const withdraw = async () => {
    await send(path, { method: "DELETE" });
    const other = days.find((day) => day.date !== market.date);
    go({ market: other && keyOf(other) });
  };
  const question = `Withdraw ${seriesName(market)} of ${market.date}, and its fits, for everyone? It can be restored.`;
  const tools = [command("Workbook", fault, workbook), command("Withdraw", fault, withdraw, { question })];
  return panel("Market", [fault, marketFacts(market, ...stamps), market.source && hint(market.source)], { tools });
}
