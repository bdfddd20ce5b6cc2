// The Schedules view: make one, pause and resume it, and see how its last runs went.

import { all, json, orNull, send } from "../api.js";
import { seriesName } from "../catalogue.js";
import { newestOfEach } from "../desk.js";
import { el } from "../dom.js";
import { moment, percent } from "../format.js";
import { field, fields, form, numberAt, refusal, textAt, toggle } from "../forms.js";
import { go, here, keyOf } from "../place.js";
import { table } from "../table.js";
import { badge, clear, column, command, failure, hint, load, pairs, panel } from "../widgets.js";
import { plain, setTitle, title } from "../words.js";
import { TONES } from "./jobs.js";

const RUNS_SHOWN = 8;
const REFRESH_MILLISECONDS = 2000;
const DAYS = { "mon-fri": "Weekdays", "*": "Every day" };
const TRIGGERS = { cron: "the clock", market: "a new market", request: "hand" };

export function schedulesView(desk) {
  const work = async () => {
    const schedules = await all("schedules", {}, desk.signal);
    if (schedules.length === 0)
      return panel(
        "Schedules",
        hint("There are none. A schedule refits a series' models by the clock, or whenever its market changes."),
      );
    return schedules.map((schedule) => schedulePanel(schedule, desk.signal));
  };
  return [column(newSchedulePanel(desk)), load(column(), work)];
}

function newSchedulePanel({ markets, models }) {
  const series = newestOfEach(markets);
  if (series.length === 0) return panel("New schedule", hint("Store a market first."));
  const onMarket = toggle("Also whenever its market changes", false);

  function cron(element) {
    const time = textAt(element, "/cron");
    if (!time && !onMarket.control.checked)
      throw refusal("/cron", "Give a time, or run it whenever its market changes.");
    if (!time || time.includes(" ")) return time;
    const [, hour, minute] = /^([01]?\d|2[0-3]):([0-5]\d)$/.exec(time) ?? [];
    if (!hour) throw refusal("/cron", "Enter a time such as 18:30, or a cron line.");
    return `${Number(minute)} ${Number(hour)} * * ${textAt(element, "days")}`;
  }

  async function create(element) {
    const name = textAt(element, "/path/name");
    if (!name) throw refusal("/path/name", "Name the schedule.");
    const path = `schedules/${encodeURIComponent(name)}`;
    const { index, series: number } = series.find((each) => keyOf(each) === textAt(element, "series"));
    const worst = numberAt(element, "/threshold/arpe");
    const body = {
      index,
      series: number,
      models: [{ type: textAt(element, "model") }],
      cron: cron(element),
      timezone: textAt(element, "/timezone"),
      on_market: onMarket.control.checked,
      threshold: worst == null ? undefined : { arpe: worst / 100 },
    };
    if (await json(path).catch(orNull)) throw refusal("/path/name", "A schedule of this name exists.");
    await json(path, { method: "PUT", body });
    go({});
  }

  const current = series.find(({ index, series: number }) => here().market?.startsWith(`${index}/${number}/`));
  const content = fields(
    field("Name", "/path/name", { placeholder: "evening", wide: true }),
    field("Series", "series", {
      options: series.map((each) => [keyOf(each), seriesName(each)]),
      value: current && keyOf(current),
      wide: true,
    }),
    field("Model", "model", {
      options: models.map(({ type }) => [type, title(type)]),
      value: "base_correlation",
      wide: true,
    }),
    field("At", "/cron", { value: "18:30" }),
    field("On", "days", { options: Object.entries(DAYS) }),
    field("Time zone", "/timezone", { value: Intl.DateTimeFormat().resolvedOptions().timeZone }),
    field("Reject errors over %", "/threshold/arpe", {
      placeholder: "none",
      title: "The mean relative error of the fit",
    }),
  );
  return panel("New schedule", form("Create", [content, onMarket], create));
}

function when({ cron, timezone }) {
  const [, minute, hour, days] = /^(\d+) (\d+) \* \* (mon-fri|\*)$/.exec(cron) ?? [];
  return cron && `${days ? `${DAYS[days]} at ${hour.padStart(2, "0")}:${minute.padStart(2, "0")}` : cron}, ${timezone}`;
}

function schedulePanel(schedule, signal) {
  const [place, fault, path] = [el("div"), el("div"), `schedules/${schedule.name}`];
  const report = (error) => signal.aborted || clear(place, failure(error));
  let timer;

  async function refresh() {
    const { items } = await json(`${path}/runs`, { query: { limit: RUNS_SHOWN }, signal });
    clear(place, items.length > 0 ? runTable(items) : hint("It has not run yet."));
    clearTimeout(timer);
    if (items.some((run) => run.status === "running"))
      timer = setTimeout(() => refresh().catch(report), REFRESH_MILLISECONDS);
  }

  async function setEnabled() {
    await json(path, { method: "PUT", body: { ...(await json(path)), enabled: !schedule.enabled } });
    go({});
  }

  const facts = pairs("facts", [
    ["Series", seriesName(schedule)],
    ["Models", schedule.models?.map(setTitle).join(", ")],
    ["Books", schedule.books?.join(", ")],
    ["When", when(schedule)],
    ["On a new market", schedule.on_market ? "runs" : null],
    ["Next", moment(schedule.next_run_at)],
    ["Last failure", moment(schedule.last_failure?.ended_at)],
  ]);
  const tools = [
    !schedule.enabled && badge("paused", "warn"),
    command(schedule.enabled ? "Pause" : "Resume", fault, setEnabled),
    command("Run now", fault, () => json(`${path}/runs`, { method: "POST", body: {} }).then(refresh)),
    command("Delete", fault, () => send(path, { method: "DELETE" }).then(() => go({})), {
      question: `Delete the schedule ${schedule.name}?`,
    }),
  ];
  refresh().catch(report);
  return panel(schedule.name, [fault, facts, place], { tools });
}

function runTable(runs) {
  const fit = (each) =>
    `${each.date} ${title(each.name)}: ${each.status}${each.arpe == null ? "" : `, mean error ${percent(each.arpe)}`}`;
  const outcome = ({ error, fits = [] }) =>
    error ? plain(error.detail) : fits.length > 3 ? `${fits.length} fits` : fits.map(fit).join(" · ");
  const columns = [
    ["Started", (run) => moment(run.created_at)],
    ["By", (run) => TRIGGERS[run.trigger], "dim optional"],
    ["Status", (run) => badge(run.status, TONES[run.status])],
    ["Outcome", outcome, "dim prose"],
  ];
  return table("Runs", columns, runs);
}
