// The Book view: positions on the left, and one report at a time on the right.

import { all, json } from "../../api.js";
import { isSameSeries } from "../../catalogue.js";
import { el, show } from "../../dom.js";
import { field, fields, form, refusal, textAt, toggle } from "../../forms.js";
import { go, here, link, remember } from "../../place.js";
import { whatIfNotice } from "../../whatif.js";
import { button, column, hint, load, panel, select, turns } from "../../widgets.js";
import { addQuestions, answersIn } from "../questions.js";
import { chosenRecovery } from "../structure/levels.js";
import { hedgeReport, namesReport, scenarioReport } from "./exposures.js";
import { pnlReport } from "./pnl.js";
import { notesOn, positionPanels } from "./positions.js";
import { valueAtRiskReport } from "./tail.js";

const REPORTS = {
  pnl: ["P&L", pnlReport],
  names: ["Names", namesReport],
  scenarios: ["Scenarios", scenarioReport],
  hedge: ["Hedge", hedgeReport],
  tail: ["Value at risk", valueAtRiskReport],
};

export async function bookView({ markets, signal }) {
  const books = await all("books", {}, signal);
  const name = here().book ?? books[0]?.name;
  if (!name) {
    const ticket = el("a", { href: link({ view: "price" }) }, "ticket");
    return [
      column(panel("Book", hint("There are no books. Add a ", ticket, " to one, or upload a sheet of trades."))),
      column(uploadPanel()),
    ];
  }
  const stored = await json(`books/${encodeURIComponent(name)}`, { signal });
  const series = [...Map.groupBy(stored.trades, (trade) => `${trade.index}/${trade.series}`).values()].map(
    ([first]) => first,
  );
  const own = markets.filter((market) => series.some((each) => isSameSeries(each, market)));
  const dates = [...new Set(own.map((market) => market.date))];
  const date = here().book_date ?? dates[0] ?? "latest";
  const model = chosenRecovery()
    ? { type: "base_correlation", calibrate: true, parameters: { stochastic_recovery: true } }
    : undefined;
  const book = {
    stored,
    date,
    earlier: dates.filter((each) => each < date),
    body: { book: name, book_version: stored.version, model },
    signal,
  };
  remember({ book: name });

  const tools = [
    select(
      "Book",
      books.map((each) => [each.name, each.name]),
      name,
      (chosen) => go({ book: chosen, book_date: null }),
    ),
    select(
      "Valuation date",
      [...new Set([...dates, date])].map((each) => [each, each]),
      date,
      (chosen) => go({ book_date: chosen }),
    ),
    toggle("Stochastic recovery", chosenRecovery(), {
      onchange: ({ target }) => go({ recovery: target.checked ? "stochastic" : null }),
    }),
  ];
  const notices = own
    .filter((market) => market.date === date)
    .map((market) => whatIfNotice(market, "The book is valued on the stored ones."));
  const positions = positionPanels(book, tools);
  return [
    notices,
    column(positions.summary),
    column(reportsPanel(book, positions.valued)),
    el("div", { class: "column across" }, positions.trades, uploadPanel(name)),
  ];
}

/** A report waits for `valued`, so that it does not stand ahead of the values in the workers' queue. */
function reportsPanel(book, valued) {
  const [place, tabs, nextTurn] = [el("div"), el("div", { class: "chips" }), turns(book.signal)];
  const buttons = Object.entries(REPORTS).map(([name, [title]]) => button(title, () => open(name), { value: name }));

  function open(name) {
    const signal = nextTurn();
    remember({ report: name });
    for (const each of buttons) each.ariaPressed = String(each.value === name);
    load(place, (onJob) => valued.then(() => REPORTS[name][1]({ ...book, signal }, onJob)));
  }

  open(Object.hasOwn(REPORTS, here().report) ? here().report : "pnl");
  return panel("Reports", place, { tools: show(tabs, buttons) });
}

function uploadPanel(current) {
  const questions = fields();

  async function store() {
    const [name, [file]] = [textAt(element, "/path/name"), element.elements["/file"].files];
    if (!name) throw refusal("/path/name", "Name the book.");
    if (!file) throw refusal("/file", "Choose a file first.");
    const exists = (await all("books")).some((book) => book.name === name);
    if (exists && !confirm(`Replace all the trades of ${name}? Its earlier versions are kept.`)) return;
    try {
      const book = await json(`books/${encodeURIComponent(name)}`, {
        method: "PUT",
        query: answersIn(element),
        body: file,
      });
      notesOn(book).set(book.warnings ?? []);
      go({ book: name, book_date: null });
    } catch (error) {
      addQuestions(questions, error);
      throw error;
    }
  }

  const content = fields(
    field("Store as", "/path/name", { placeholder: current }),
    field("Sheet of trades", "/file", { type: "file" }),
  );
  const element = form("Store the book", [content, questions], store);
  return panel("Upload a book", [element, hint("The template book.csv is under Upload.")], { kind: "narrow" });
}
