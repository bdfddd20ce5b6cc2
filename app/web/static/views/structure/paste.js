// A dealer's run, pasted as text, becomes a what-if on the market that it names.

import { json, Problem } from "../../api.js";
import { isSameSeries, seriesName } from "../../catalogue.js";
import { el } from "../../dom.js";
import { attempt, fields, form, refusal } from "../../forms.js";
import { go, keyOf } from "../../place.js";
import { whatIfOn } from "../../whatif.js";
import { panel, remarks } from "../../widgets.js";
import { addQuestions, answersIn } from "../questions.js";

const EXAMPLE = "CDX IG S45 5Y  18-Feb-26  ref 54\n0-3    28.60 / 28.90   7.9x\n3-7     4.95 /  5.20   3.9x";

export function pastePanel(desk) {
  const text = el("textarea", {
    name: "/run",
    "aria-label": "Dealer's run",
    rows: 4,
    wrap: "off",
    spellcheck: "false",
    placeholder: EXAMPLE,
  });
  const questions = fields();

  async function read() {
    if (!text.value.trim()) throw refusal("/run", "Paste a run first.");
    try {
      await openRun(new Blob([text.value]), answersIn(element), desk);
    } catch (error) {
      addQuestions(questions, error);
      throw error;
    }
  }

  /** Several lines pasted anywhere on the view are a run. One line goes where the keyboard is. */
  function onPaste(event) {
    const pasted = event.clipboardData.getData("text/plain");
    if (!pasted.trim().includes("\n")) return;
    event.preventDefault();
    text.value = pasted;
    questions.replaceChildren();
    attempt(element, read);
  }

  const element = form(
    "Read the run",
    [el("div", { class: "field" }, text, el("p", { class: "error" })), questions],
    read,
  );
  document.addEventListener("paste", onPaste, { signal: desk.signal });
  const { notes, warnings } = whatIfOn(desk.market).get() ?? {};
  return panel("Paste a run", [remarks(warnings, "warn"), remarks(notes), element]);
}

/** The market on screen fills in what the run does not say. What the run does say wins. */
async function preview(body, query, signal) {
  try {
    const { markets, notes } = await json("imports/preview", { method: "POST", query, body, signal });
    if (markets.length > 1)
      throw refusal("/run", `The text holds ${markets.length} markets. Paste one, or store them all under Upload.`);
    return { ...markets[0], notes, query };
  } catch (error) {
    const contradicted = error.questions?.find(
      ({ option }) => ["index", "series", "date"].includes(option) && query[option] != null,
    );
    if (!contradicted) throw error;
    return preview(body, { ...query, [contradicted.option]: undefined }, signal);
  }
}

async function openRun(body, answers, { market: shown, markets, signal }) {
  const { index, series, date } = shown;
  let run = await preview(body, { index, series, date, merge: true, ...answers }, signal);
  const days = markets.filter((each) => isSameSeries(each, run.market));
  const base = days.find((day) => day.date <= run.market.date) ?? days.at(-1);
  if (!base)
    throw refusal(
      "/run",
      `No market of ${seriesName(run.market)} is stored to take rates and a pool from. Store the first under Upload.`,
    );
  const isNewDate = base.date !== run.market.date;
  if (isNewDate) run = await preview(body, { ...run.query, merge: undefined, copy_from: base.date }, signal);
  if (run.missing)
    throw new Problem({ detail: Object.values(run.missing).join(" "), errors: [], missing: run.missing });
  const { market, notes = [], warnings } = run;
  whatIfOn(base).set({ market, over: isNewDate ? null : base.version, notes, warnings });
  go({ market: keyOf(base) });
}
