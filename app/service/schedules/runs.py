"""Moving runs forward. Nothing here waits: each call does what can be done now, and may be made by several at once.

A run is a list of fits. Each model takes its dates in order, since a day starts from the parameters of the day before.
"""

import logging
import time

from app.errors import Busy, InvalidRequest, JobAbandoned, NotFound, OverLimit, StoreFull
from app.logs import fields
from app.service.calibrations import submit_calibration
from app.service.context import Context
from app.service.jobs import cancel_job
from app.service.markets import find_key
from app.service.problems import INTERNAL_ERROR, problem_for
from app.service.requests import LATEST, CalibrationRequest
from app.service.validation import validated
from app.store.connection import AWAY
from app.store.jobs import ENDED
from app.store.keys import KeyFilter, MarketKey
from app.store.records import Document, digest, timestamp

MAX_FITS = 5_000

_OPEN = ("waiting", "running")
_WORST_FIRST = ("failed", "rejected", "cancelled", "succeeded", "skipped")
_PASSING = (*AWAY, StoreFull, Busy)
"""Troubles that end by themselves, and so fail no fit."""

log = logging.getLogger(__name__)


def advance_all(context: Context) -> None:
    """Open a run for each schedule that is due, then move every open run on."""
    schedules, now = context.store.schedules, time.time()
    for name in schedules.due(now):
        try:
            if run := schedules.fire(name, now):
                log.info("schedule fired", extra=fields(schedule=name, scheduled_for=run["scheduled_for"]))
        except _PASSING:
            raise
        except Exception:  # One schedule must not hold up the others.
            log.exception("a schedule could not fire", extra=fields(schedule=name))
    for name, run_id in schedules.open_runs():
        schedules.update_run(name, run_id, lambda run, queued: _advance(context, run, queued))


def plan(context: Context, schedule: Document, run: Document) -> list[Document]:
    index, series = schedule["index"], schedule["series"]
    if "date_from" in run or "date_to" in run:
        wanted = KeyFilter(index=index, series=series, date_from=run.get("date_from"), date_to=run.get("date_to"))
        if not (keys := context.store.markets.find(wanted)):
            raise NotFound(f"No market of {index} series {series} is stored in this range of dates.")
    else:
        keys = [find_key(context, index, series, LATEST)]
    if len(keys) * len(schedule["models"]) > MAX_FITS:
        raise OverLimit(f"A run can have at most {MAX_FITS:,} fits. Take fewer dates.", pointer="/date_from")
    return [
        {"date": key.date, "name": _name(model), "status": "waiting"} for key in keys for model in schedule["models"]
    ]


def cancel(context: Context, name: str, run_id: str) -> None:
    def stop(run: Document, _: object) -> None:
        for fit in run.get("fits", ()):
            if fit["status"] == "running" and context.store.jobs.get(fit["job_id"]):
                _record_outcome(fit, cancel_job(context, fit["job_id"]))
            if fit["status"] in _OPEN:
                fit["status"] = "cancelled"
        run |= {"status": "cancelled", "ended_at": timestamp()}

    context.store.schedules.update_run(name, run_id, stop)


def _name(model: Document) -> str:
    return str(model.get("name") or model["type"])


def _advance(context: Context, run: Document, queued: dict[str, Document]) -> None:
    record = context.store.schedules.get(run["schedule"])
    if record is None:
        return
    try:
        if "fits" not in run:
            run["fits"] = plan(context, record["schedule"], run)
    except (NotFound, OverLimit) as error:
        run |= {"fits": [], "error": problem_for(error)}
    held: set[str] = set()
    for fit in run["fits"]:
        if fit["status"] in _OPEN and fit["name"] not in held:
            _advance_fit(context, record["schedule"], run, fit, queued)
            if fit["status"] in _OPEN:
                held.add(fit["name"])
    if not held:
        statuses = {fit["status"] for fit in run["fits"]} or {"failed"}
        run |= {"status": next(status for status in _WORST_FIRST if status in statuses), "ended_at": timestamp()}
        if problem := next((fit["error"] for fit in run["fits"] if "error" in fit), None):
            run["error"] = problem
        level = logging.WARNING if run["status"] in ("failed", "rejected") else logging.INFO
        log.log(level, "scheduled run ended", extra=fields(schedule=run["schedule"], status=run["status"]))


def _advance_fit(
    context: Context, schedule: Document, run: Document, fit: Document, queued: dict[str, Document]
) -> None:
    key = MarketKey(schedule["index"], schedule["series"], fit["date"])
    try:
        if fit["status"] == "waiting":
            _start(context, schedule, run, fit, key, queued)
        elif job := context.store.jobs.get(fit["job_id"]):
            _record_outcome(fit, job)
        elif stored := _set_made_by(context, key, fit["name"], fit["job_id"]):
            _record_set(fit, stored)
        else:
            raise JobAbandoned("The job ended without a parameter set, and its record has since expired.")
    except Busy:
        pass
    except _PASSING:
        raise
    except Exception as error:
        fit |= {"status": "failed", "error": problem_for(error)}
        if fit["error"]["type"] == INTERNAL_ERROR:
            log.exception("a scheduled fit could not start", extra=fields(schedule=run["schedule"]))


def _start(
    context: Context, schedule: Document, run: Document, fit: Document, key: MarketKey, queued: dict[str, Document]
) -> None:
    store, name = context.store, fit["name"]
    model = next((model for model in schedule["models"] if _name(model) == name), None)
    market = store.markets.get(key)
    if model is None or market is None:
        raise InvalidRequest(f"The schedule was changed during this run, and no longer covers {key}/{name}.")
    request = {
        "market": key.document() | {"version": market["version"]},
        "model": {field: model[field] for field in ("type", "name", "parameters") if field in model},
        **{field: model.get(field) for field in ("objective", "options", "simulation")},
        "threshold": model.get("threshold") or schedule.get("threshold"),
    }
    inputs = digest(request)
    if last := store.schedules.last_queued(run["schedule"], f"{key}/{name}"):
        job = store.jobs.get(last["job_id"])
        if job and job["status"] not in ENDED:
            return  # Were an older fit to end last, it would become the current set.
        is_same = last["inputs"] == inputs and not run.get("force")
        if is_same and (stored := _set_made_by(context, key, name, last["job_id"])):
            fit |= {"status": "skipped", "market_version": market["version"], "version": stored["version"]}
            return
    if previous := _previous_set(context, key, name, model["type"]):
        request["start"], fit["started_from"] = previous["parameters"], previous["date"]
    # The id follows from the run, so a second caller, or a retry after a crash, finds the job and makes no other.
    job_id = submit_calibration(
        context,
        validated(CalibrationRequest, request),
        author=f"schedule:{run['schedule']}",
        lane="long",
        job_id=digest([run["id"], fit["date"], name])[:24],
    )
    fit |= {"status": "running", "market_version": market["version"], "job_id": job_id}
    queued[f"{key}/{name}"] = {"inputs": inputs, "job_id": job_id}


def _previous_set(context: Context, key: MarketKey, name: str, model_type: str) -> Document | None:
    """The current set of the nearest earlier date that has one."""
    sets = context.store.parameter_sets
    entries = sets.find(KeyFilter(index=key.index_name, series=key.series, date_to=key.date))
    earlier = [e for e in entries if e.current and (e.name, e.type) == (name, model_type) and e.market.date < key.date]
    return sets.read(earlier[-1:])[0] if earlier else None


def _set_made_by(context: Context, key: MarketKey, name: str, job_id: str) -> Document | None:
    sets = context.store.parameter_sets
    for entry in reversed(sets.find(KeyFilter.only(key))):
        if entry.name == name and (stored := sets.read([entry])[0])["job_id"] == job_id:
            return stored
    return None


def _record_outcome(fit: Document, job: Document) -> None:
    if job["status"] == "succeeded":
        _record_set(fit, job["result"])
    elif job["status"] == "failed":
        fit |= {"status": "failed", "error": job["error"]}
    elif job["status"] == "cancelled":
        fit["status"] = "cancelled"


def _record_set(fit: Document, stored: Document) -> None:
    fit |= {"status": "succeeded" if stored["current"] else "rejected", "version": stored["version"]}
    fit |= {measure: stored["fit"][measure] for measure in ("sse", "arpe", "bid_ask_rmse") if measure in stored["fit"]}
