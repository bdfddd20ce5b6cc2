"""Starting one fit of a run, and recording how it ended."""

import datetime as dt
from collections.abc import Mapping
from typing import Any

from app.documents import Document
from app.errors import InvalidRequest, JobAbandoned
from app.service.calibrations import submit_calibration
from app.service.context import Context
from app.service.market_runs import set_name
from app.service.requests import CalibrationRequest
from app.service.schedules.steps import author_of, day_before, failing_alone, job_id_of, record_failure
from app.service.validation import validated
from app.store.jobs import ENDED
from app.store.keys import KeyFilter, MarketKey, SetKey
from app.store.parameter_sets import SetRecord
from app.store.records import digest
from app.store.run_records import ScheduledFit
from app.store.runs import QueuedFit, RunDraft


def advance_fit(context: Context, schedule: Document, draft: RunDraft, fit: ScheduledFit) -> None:
    key = SetKey(MarketKey(schedule["index"], schedule["series"], fit.date.isoformat()), fit.name)
    with failing_alone(draft.run, fit):
        if fit.job_id is None:
            _start(context, schedule, draft, fit, key)
        elif job := context.store.jobs.get(fit.job_id):
            record_outcome(fit, job)
        elif stored := context.store.parameter_sets.made_by(key, fit.job_id):
            _record_set(fit, stored)
        else:
            raise JobAbandoned("The job ended without a parameter set, and its record has since expired.")


def record_outcome(fit: ScheduledFit, job: Document) -> None:
    if job["status"] == "succeeded":
        _record_set(fit, job["result"])
    record_failure(fit, job)


def _record_set(fit: ScheduledFit, stored: Mapping[str, Any]) -> None:
    fit.status = "succeeded" if stored["current"] else "skipped" if stored.get("superseded") else "rejected"
    fit.version = stored["version"]
    fit.sse, fit.arpe, fit.bid_ask_rmse = map(stored["fit"].get, ("sse", "arpe", "bid_ask_rmse"))


def _start(context: Context, schedule: Document, draft: RunDraft, fit: ScheduledFit, key: SetKey) -> None:
    store, run = context.store, draft.run
    model = next((model for model in schedule["models"] if set_name(model) == fit.name), None)
    market = store.markets.get(key.market)
    if market is None and store.markets.is_withdrawn(key.market):
        fit.status = "skipped"
        return
    if model is None or market is None:
        raise InvalidRequest(f"The schedule was changed during this run, and no longer covers {key}.")
    request = {
        "market": key.market.document() | {"version": market["version"]},
        "model": {field: model[field] for field in ("type", "name", "parameters") if field in model},
        **{field: model.get(field) for field in ("objective", "maturities", "options", "simulation")},
        "threshold": model.get("threshold") or schedule.get("threshold"),
    }
    inputs = digest(request)
    if last := store.runs.last_queued(run.schedule, str(key)):
        job = store.jobs.state(last["job_id"])
        if job and job.summary["status"] not in ENDED:
            return  # Its set may leave this fit nothing to do.
        is_same = last["inputs"] == inputs and not run.force
        if is_same and (stored := store.parameter_sets.made_by(key, last["job_id"])):
            fit.status, fit.market_version, fit.version = "skipped", market["version"], stored["version"]
            return
    if previous := _previous_set(context, schedule, fit, model["type"]):
        request["start"] = previous["parameters"]
        fit.started_from = dt.date.fromisoformat(previous["date"])
    body, job_id = validated(CalibrationRequest, request), job_id_of(run, fit, fit.name)
    fit.job_id = submit_calibration(context, body, author=author_of(run), lane="long", job_id=job_id)
    fit.status, fit.market_version = "running", market["version"]
    draft.queued[str(key)] = QueuedFit(inputs=inputs, job_id=fit.job_id)


def _previous_set(context: Context, schedule: Document, fit: ScheduledFit, model_type: str) -> SetRecord | None:
    """The current set of the nearest earlier date that has one."""
    earlier = KeyFilter(index=schedule["index"], series=schedule["series"], date_to=day_before(fit.date))
    found = context.store.parameter_sets.latest_current(earlier, fit.name)
    return found if found and found["type"] == model_type else None
