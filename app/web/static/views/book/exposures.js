// What a book stands to lose: by name, under scenarios, and to each quote.

import { calculate } from "../../api.js";
import { seriesName } from "../../catalogue.js";
import { barsOver } from "../../charts/bars.js";
import { el } from "../../dom.js";
import { signed, whole } from "../../format.js";
import { field, form, more, numberAt, refusal, textAt } from "../../forms.js";
import { kept } from "../../kept.js";
import { go } from "../../place.js";
import { table } from "../../table.js";
import { button, change, hint, warningsOf } from "../../widgets.js";
import { hedgeTable } from "../hedges.js";
import { omissions } from "../omissions.js";

const NAMES_SHOWN = 10;
const USUAL_SCENARIOS = [
  { name: "Spreads −25%", spread_factor: 0.75 },
  { name: "Spreads −10%", spread_factor: 0.9 },
  { name: "Spreads +10%", spread_factor: 1.1 },
  { name: "Spreads +25%", spread_factor: 1.25 },
  { name: "Spreads +100%", spread_factor: 2 },
  { name: "Recovery −10 points", recovery_shift: -0.1 },
  { name: "Rates +50 bp", rate_shift_bp: 50 },
];
// Each is a field's label, the words for its value, and the scenario's term.
const MOVES = [
  ["Spreads %", (value) => `spreads ${signed(value, 0)}%`, (value) => ({ spread_factor: 1 + value / 100 })],
  ["Spreads bp", (value) => `spreads ${signed(value, 1)} bp`, (value) => ({ spread_shift_bp: value })],
  ["Recovery points", (value) => `recovery ${signed(value, 1)} points`, (value) => ({ recovery_shift: value / 100 })],
  ["Rates bp", (value) => `rates ${signed(value, 0)} bp`, (value) => ({ rate_shift_bp: value })],
  [
    "Volatility points",
    (value) => `volatility ${signed(value, 1)} points`,
    (value) => ({ volatility_shift: value / 100 }),
  ],
];

const totalsOf = ({ body, date, signal }, asked, onJob) =>
  calculate("valuations", { ...body, date, totals_only: true, ...asked }, { onJob, signal });

const cautions = (answer) => [warningsOf(answer), omissions(answer, "warn")];

export async function namesReport(book, onJob) {
  const answer = await totalsOf(book, { measures: ["cs01_by_name", "jump_to_default"] }, onJob);
  const ranking = ({ currency = "", jump_to_default: jumps = {}, cs01_by_name: cs01 = {} }) => {
    const names = Object.keys(jumps).sort((a, b) => Math.abs(jumps[b]) - Math.abs(jumps[a]));
    const columns = [
      ["Name", (name) => name],
      [`On default ${currency}`, (name) => change(jumps[name], 0), "number"],
      ["CS01", (name) => whole(cs01[name]), "number"],
    ];
    return (
      names.length > 0 &&
      table(`Largest names ${currency}`.trim(), columns, names, { most: NAMES_SHOWN, sortable: true })
    );
  };
  const note = hint("By the size of the gain or loss if the name defaults now, summed over the indices that list it.");
  return [el("div", { class: "side-by-side" }, answer.totals.map(ranking)), cautions(answer), note];
}

export async function scenarioReport(book, onJob) {
  const own = kept(`scenarios:${book.stored.name}`);
  const scenarios = [...USUAL_SCENARIOS, ...(own.get() ?? [])];
  const answer = await totalsOf(book, { scenarios }, onJob);
  const columnsOf = ({ currency = "", scenarios: results = {} }) => {
    const bar = barsOver(Object.values(results));
    return [
      [`P&L ${currency}`, ({ name }) => change(results[name], 0), "number"],
      ["", ({ name }) => results[name] != null && bar(0, results[name]), "picture slim optional"],
    ];
  };
  const columns = [["Scenario", ({ name }) => name, "wraps"], ...answer.totals.flatMap(columnsOf)];
  const note = hint("Every market moves at once, with base correlations held.");
  return [table("Scenarios", columns, scenarios), cautions(answer), note, scenarioForm(book, own)];
}

function scenarioForm(book, own) {
  async function add(element) {
    const moves = MOVES.map(([label, text, term]) => [numberAt(element, label), text, term]).filter(([value]) => value);
    const defaults = textAt(element, "defaults")
      ?.split(/\s*;\s*/)
      .filter(Boolean);
    const parts = [
      ...moves.map(([value, text]) => text(value)),
      defaults && `default of ${defaults.join(" and ")}`,
    ].filter(Boolean);
    if (parts.length === 0) throw refusal(MOVES[0][0], "Enter at least one move.");
    const scenario = Object.assign(
      { name: `Yours: ${parts.join(", ")}`, defaults },
      ...moves.map(([value, , term]) => term(value)),
    );
    const scenarios = [...(own.get() ?? []).filter(({ name }) => name !== scenario.name), scenario];
    // It is kept only once the service has taken it, so a bad one cannot spoil the table.
    await totalsOf(book, { scenarios: [...USUAL_SCENARIOS, ...scenarios] });
    own.set(scenarios);
    go({});
  }
  const forget = button("Remove mine", () => {
    own.drop();
    go({});
  });
  const inputs = [
    MOVES.map(([label]) => field(label, label)),
    field("Defaults", "defaults", { placeholder: "Name; name" }),
  ];
  return more("Add a scenario", form("Add", el("div", { class: "fields three" }, inputs), add, own.get() && forget));
}

export async function hedgeReport(book, onJob) {
  const answer = await totalsOf(book, { measures: ["quotes"] }, onJob);
  const rows = answer.totals.flatMap(({ currency, quote_risk: risks = [] }) =>
    risks.map((row) => ({ ...row, currency })),
  );
  const lead = [
    ["Series", seriesName],
    ["Maturity", (row) => row.maturity, "dim"],
    ["Ccy", (row) => row.currency, "dim"],
  ];
  return [
    rows.length > 0 ? hedgeTable(rows, lead, whole, seriesName) : hint("The book has no risk to quotes."),
    cautions(answer),
  ];
}
