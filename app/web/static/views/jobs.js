// The Jobs view: what the workers are doing and have done. It is read from the service, so a reload loses nothing.

import { cancel, download, json } from "../api.js";
import { el, show } from "../dom.js";
import { fixed } from "../format.js";
import { table } from "../table.js";
import { badge, command, failure, hint, panel } from "../widgets.js";
import { fault, title } from "../words.js";

const ENDED_SHOWN = 100;
const REFRESH_MILLISECONDS = 1000;
const KINDS = { prices: "Price", calibrations: "Fit", valuations: "Book valuation", pnl: "P&L" };
const WITH_CSV = [
  "prices",
  "risk",
  "calibrations",
  "loss-distributions",
  "valuations",
  "pnl",
  "value-at-risk",
  "cash-flows",
];

export const TONES = { succeeded: "good", rejected: "warn", failed: "bad", running: "busy" };

const isActive = (job) => job.status === "queued" || job.status === "running";

export function jobsView({ signal }) {
  const [active, ended, trouble, refusals] = [el("div"), el("div"), el("div"), el("div")];
  const [activeList, endedList] = [
    jobList(active, "Jobs in progress", refusals),
    jobList(ended, "Ended jobs", refusals),
  ];
  const list = async (query) => (await json("jobs", { query: { limit: ENDED_SHOWN, ...query }, signal })).items;

  async function refresh() {
    try {
      // A long job may be older than all of the latest, so those in progress are asked for by themselves.
      const jobs = (await Promise.all([list({ status: "queued" }), list({ status: "running" }), list()])).flat();
      const distinct = [...new Map(jobs.map((job) => [job.id, job])).values()].sort((a, b) =>
        b.created_at.localeCompare(a.created_at),
      );
      activeList(distinct.filter(isActive));
      endedList(distinct.filter((job) => !isActive(job)));
      show(trouble);
    } catch (error) {
      show(trouble, failure(error));
    }
    if (!signal.aborted) setTimeout(refresh, REFRESH_MILLISECONDS);
  }

  refresh();
  return [panel("In progress", [trouble, refusals, active]), panel("Ended", ended)];
}

/** Returns `update(jobs)`. The table is built again only when its jobs change, so a button is not lost under the mouse. */
function jobList(place, label, refusals) {
  let [ids, rows, element] = [null, [], null];

  function control(job) {
    if (isActive(job)) return command("Cancel", refusals, () => cancel(job));
    const save = () =>
      download(`${job.kind}-${job.id}.csv`, `jobs/${job.id}/result`, { headers: { Accept: "text/csv" } });
    return job.status === "succeeded" && WITH_CSV.includes(job.kind) && command("Result", refusals, save);
  }

  const seconds = (job) =>
    job.started_at && job.ended_at && fixed((Date.parse(job.ended_at) - Date.parse(job.started_at)) / 1000, 1);
  const progress = (job) => [el("progress", { max: 1, value: job.progress }), ` ${Math.floor(100 * job.progress)}%`];
  const columns = (areActive) => [
    ["Job", ({ job }) => KINDS[job.kind] ?? title(job.kind.replaceAll("-", " "))],
    ["Status", ({ job }) => badge(job.status, TONES[job.status])],
    areActive && ["Progress", ({ job }) => progress(job)],
    ["", (row) => row.control, "controls"],
    ["Asked, UTC", ({ job }) => job.created_at.slice(0, 19).replace("T", " "), "dim"],
    ["By", ({ job }) => job.created_by, "dim"],
    !areActive && ["Seconds", ({ job }) => seconds(job), "number"],
    !areActive && ["Reason", ({ job }) => job.status === "failed" && fault({ message: job.error.detail }), "dim prose"],
  ];

  return (jobs) => {
    const now = jobs.map((job) => job.id).join();
    if (now === ids) {
      for (const [position, job] of jobs.entries()) rows[position].job = job;
      if (jobs.some(isActive)) element.refresh();
      return;
    }
    [ids, rows] = [now, jobs.map((job) => ({ job, control: control(job) }))];
    element = jobs.length > 0 ? table(label, columns(isActive(jobs[0])), rows) : hint("There are none.");
    show(place, element);
  };
}
