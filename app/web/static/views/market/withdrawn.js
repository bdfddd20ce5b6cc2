// The markets that have been withdrawn, each of which can be put back.

import { all, send } from "../../api.js";
import { seriesName } from "../../catalogue.js";
import { el } from "../../dom.js";
import { go, keyOf, marketPath } from "../../place.js";
import { table } from "../../table.js";
import { command, hint, load, panel } from "../../widgets.js";

export function withdrawnPanel({ signal }) {
  const fault = el("div");
  const restore = async (market) => {
    await send(`${marketPath(keyOf(market))}/restore`, { method: "POST" });
    go({ view: "market", market: keyOf(market) });
  };
  const columns = [
    ["Series", seriesName],
    ["Date", (market) => market.date],
    ["", (market) => command("Restore", fault, () => restore(market)), "controls"],
  ];
  const work = async () => {
    const markets = await all("markets", { withdrawn: true }, signal);
    return markets.length > 0 ? table("Withdrawn markets", columns, markets, { most: 10 }) : hint("There are none.");
  };
  return panel("Withdrawn markets", [fault, load(el("div"), work)], { kind: "later" });
}
