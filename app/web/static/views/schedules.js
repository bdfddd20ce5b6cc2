// The Schedules view: what will run, and how the last runs went.

import { all, json } from "../api.js";
import { el } from "../dom.js";
import { moment, percent } from "../format.js";
import { badge, button, clear, column, failure, hint, load, pairs, panel, table } from "../widgets.js";

const RUNS_SHOWN = 8;
const REFRESH_MILLISECONDS = 2000;
const TONES = { succeeded: "good", rejected: "warn", failed: "bad" };

export function schedulesView({ signal }) {
  const work = async () => {
    const schedules = await all("schedules", {}, signal);
    if (schedules.length > 0) return schedules.map((schedule) => schedulePanel(schedule, signal));
    return panel("Schedules", hint("There are none. Create one with PUT /v1/schedules/{name}: see ", el("a", { href: "/docs" }, "the API"), "."));
  };
  return load(column(), work);
}

function schedulePanel(schedule, signal) {
  const [place, path] = [el("div"), `schedules/${schedule.name}/runs`];
  const report = (error) => signal.aborted || clear(place, failure(error));
  let timer;

  async function refresh() {
    const { items } = await json(path, { query: { limit: RUNS_SHOWN }, signal });
    clear(place, items.length > 0 ? runTable(items) : hint("It has not run yet."));
    clearTimeout(timer);
    if (items.some((run) => run.status === "running")) timer = setTimeout(() => refresh().catch(report), REFRESH_MILLISECONDS);
  }

  const facts = pairs("facts", [
    ["Series", `${schedule.index} S${schedule.series}`],
    ["Models", schedule.models.map((model) => model.name ?? model.type).join(", ")],
    ["When", schedule.cron && `${schedule.cron} (${schedule.timezone})`],
    ["On a new market", schedule.on_market ? "runs" : null],
    ["Next", moment(schedule.next_run_at)],
    ["Last failure", moment(schedule.last_failure?.ended_at)],
  ]);
  const runNow = button("Run now", () => json(path, { method: "POST", body: {}, signal }).then(refresh).catch(report));
  refresh().catch(report);
  return panel(schedule.name, [facts, place], { tools: [!schedule.enabled && badge("paused", "warn"), runNow] });
}

function runTable(runs) {
  const fit = (each) => `${each.date} ${each.name}: ${each.status}${each.arpe == null ? "" : `, ARPE ${percent(each.arpe)}`}`;
  const outcome = ({ error, fits = [] }) => error?.detail ?? (fits.length > 3 ? `${fits.length} fits` : fits.map(fit).join(" · "));
  const columns = [
    ["Started", (run) => moment(run.created_at)],
    ["By", (run) => run.trigger, "dim optional"],
    ["Status", (run) => badge(run.status, TONES[run.status])],
    ["Outcome", outcome, "dim prose"],
  ];
  return table("Runs", columns, runs);
}
