// A book's trades, and their value and risk by group. Values come first, and risk fills in after them.

import { calculate, json, send } from "../../api.js";
import { indexName, seriesName } from "../../catalogue.js";
import { el, show } from "../../dom.js";
import { count, exact, fixed, whole } from "../../format.js";
import { kept } from "../../kept.js";
import { go, here, remember } from "../../place.js";
import { table } from "../../table.js";
import { badge, command, hint, load, pairs, panel, remarks, select, warningsOf } from "../../widgets.js";
import { plain, title, words } from "../../words.js";
import { omissions } from "../omissions.js";
import { PRODUCTS, tradeName } from "../ticket/terms.js";

const ROWS_SHOWN = 100;
const MEASURES = ["cs01", "parameters", "theta", "vega"];
const FIGURES = {
  pv: "Value",
  cs01: "CS01",
  correlation01: "Corr. +1 pt",
  vega: "Vega",
  theta: "Theta",
  carry: "Carry",
};
const GROUPS = {
  series: (row) => [seriesName(row)],
  index: (row) => [indexName(row.index)],
  product: (row) => [title(row.type)],
  maturity: (row) => [row.maturity],
  tag: (row) => (row.tags?.length ? row.tags : ["No tag"]),
};

/** What reading a book's sheet left out or took for granted. */
export const notesOn = ({ name, version }) => kept(`book-notes:${name}/${version}`);

export function positionPanels(book, tools) {
  const [totals, groups, trades, progress, fault] = [el("div"), el("div"), el("div"), el("div"), el("div")];
  const search = el("input", {
    type: "search",
    "aria-label": "Filter",
    placeholder: "Filter",
    oninput: () => drawTrades(),
  });
  const grouping = select(
    "Group by",
    Object.keys(GROUPS).map((name) => [name, `By ${name}`]),
    here().group,
    (group) => {
      remember({ group });
      drawGroups();
    },
  );
  const valued = Promise.withResolvers();
  let rows = [];

  const drawGroups = () => show(groups, rows.length > 0 && groupTable(rows, grouping.value));

  function drawTrades() {
    const wanted = search.value.toLowerCase().replaceAll("-", "–").split(/\s+/);
    const found = rows.filter((row) => wanted.every((word) => row.searched.includes(word)));
    show(trades, table("Positions", tradeColumns(rows, book, fault), found, { most: ROWS_SHOWN, sortable: true }));
  }

  function present(answer) {
    rows = answer.results.map((result, position) => {
      const trade = book.stored.trades[position];
      const row = { ...result, ...trade, index: result.index, title: tradeName(trade), priced: result };
      const searched = [row.id, seriesName(row), row.title, row.maturity, ...(row.tags ?? [])].join(" ");
      return { ...row, searched: searched.toLowerCase().replaceAll("-", "–") };
    });
    drawGroups();
    drawTrades();
    const values = answer.totals.map((total) => [
      `Value ${total.currency ?? ""}`,
      whole(total.pv),
      count(total.trades, "trade"),
    ]);
    const risks = answer.totals.map((total) => [`CS01 ${total.currency ?? ""}`, whole(total.cs01)]);
    const fitted = answer.fits?.some((fit) => fit.on_the_spot)
      ? "fitted now where no fit is stored"
      : "from the stored fits";
    const source = hint(
      `Version ${book.stored.version} on ${answer.date}, under base correlation, ${book.body.model ? "fitted now" : fitted}.`,
    );
    show(totals, pairs("figures", [...values, ...risks]), warningsOf(answer), omissions(answer, "warn"), source);
  }

  load(progress, async (onJob) => {
    const body = { ...book.body, date: book.date };
    const value = (measures) => calculate("valuations", { ...body, measures }, { onJob, signal: book.signal });
    present(await value([]).finally(valued.resolve));
    const hasOptions = book.stored.trades.some(({ type }) => type === "index_option" || type === "cds_option");
    present(await value(MEASURES.filter((measure) => hasOptions || measure !== "vega")));
  });

  const notes = remarks(notesOn(book.stored).get());
  return {
    valued: valued.promise,
    summary: panel("Value and risk", [totals, notes, el("div", { class: "actions" }, grouping), groups, progress], {
      tools,
    }),
    trades: panel("Positions", [fault, trades], { tools: search }),
  };
}

const figureColumns = (rows) =>
  Object.entries(FIGURES)
    .filter(([name]) => rows.some((row) => row[name] != null))
    .map(([name, heading]) => [heading, (row) => whole(row[name]), "number"]);

/** The figures add up, so regrouping asks nothing of the service. Currencies are never added together. */
function groupTable(rows, by) {
  const sums = (label, members) => {
    const total = (name) =>
      members.some((row) => row[name] != null) ? members.reduce((sum, row) => sum + (row[name] ?? 0), 0) : null;
    const unpriced = members.filter((row) => row.status === "unpriced").length;
    const figures = Object.fromEntries(Object.keys(FIGURES).map((name) => [name, total(name)]));
    return { label, currency: members[0].currency, trades: members.length, unpriced, ...figures };
  };
  const lines = [...Map.groupBy(rows, (row) => row.currency).values()].flatMap((members) => {
    const labelled = members.flatMap((row) => GROUPS[by](row).map((label) => [label, row]));
    const groups = [...Map.groupBy(labelled, ([label]) => label)].sort(([a], [b]) => a.localeCompare(b));
    return [
      ...groups.map(([label, found]) =>
        sums(
          label,
          found.map(([, row]) => row),
        ),
      ),
      { ...sums("Total", members), isTotal: true },
    ];
  });
  const columns = [
    [title(by), (line) => [line.label, line.unpriced > 0 && badge(`${line.unpriced} unpriced`, "bad")]],
    ["Ccy", (line) => line.currency, "dim"],
    ["Trades", (line) => whole(line.trades), "number dim optional"],
    ...figureColumns(lines),
  ];
  const shown = table("Value and risk by group", columns, lines, {
    group: (line) => line.currency,
    kind: (line) => line.isTotal && "total",
  });
  return [shown, by === "tag" && hint("A trade counts under each of its tags, and once in the total.")];
}

function tradeColumns(rows, book, fault) {
  const isBought = (row) => row.side === "buy_protection" || row.side === "long";
  const side = (row) =>
    (PRODUCTS[row.type]?.isHeld ? ["Short", "Long"] : ["Sell prot.", "Buy prot."])[Number(isBought(row))];
  const remove = (row) =>
    command("×", fault, () => removeTrade(book.stored.name, row.id), {
      question: `Remove ${row.id} from ${book.stored.name}? The book's earlier versions are kept.`,
      "aria-label": `Remove ${row.id}`,
    });
  const remark = (row) =>
    [row.status !== "live" && words(row.status), row.reason, ...(row.warnings ?? [])]
      .filter(Boolean)
      .map(plain)
      .join(" · ");
  return [
    ["Id", (row) => row.id],
    ["Series", seriesName, "dim"],
    ["Contract", (row) => row.title],
    ["Maturity", (row) => row.maturity, "dim"],
    ["Side", side],
    ["Notional", (row) => whole(row.notional), "number"],
    ["Ccy", (row) => row.currency, "dim"],
    ["Coupon bp", (row) => exact(row.running_bp), "number dim"],
    ["Upfront %", (row) => fixed(row.priced.upfront_pct, 3), "number"],
    ...figureColumns(rows),
    rows.some(remark) && ["Remarks", remark, "prose warn"],
    ["", remove, "controls"],
  ];
}

/** The book is read again first, so that a trade which somebody has added since stays in it. */
async function removeTrade(name, id) {
  const path = `books/${encodeURIComponent(name)}`;
  const trades = (await json(path)).trades.filter((trade) => trade.id !== id);
  await (trades.length > 0 ? json(path, { method: "PUT", body: { trades } }) : send(path, { method: "DELETE" }));
  go({ book: trades.length > 0 ? name : null });
}
