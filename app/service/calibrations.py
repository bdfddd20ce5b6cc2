"""Queueing a calibration, and committing its parameter set."""

from typing import Any

from app import __version__
from app.errors import Conflict, InvalidRequest
from app.service.calculations import prepare, queue
from app.service.context import Context
from app.service.markets import document_of, key_of, store_market
from app.service.operations import CALIBRATIONS
from app.service.requests import CalibrationRequest
from app.service.tasks import Task, resolve
from app.store.jobs import Claim, Lane, job_key
from app.store.parameter_sets import versions_key
from app.store.records import Document, digest, encode, timestamp
from pricing_core import MODELS


def submit_calibration(
    context: Context, request: CalibrationRequest, *, author: str, lane: Lane | None = None, job_id: str | None = None
) -> str:
    """Check a calibration and queue it. Returns the job's id.

    An inline market with a whole key is stored first, so that every stored set names the version that it was fitted to.
    """
    task = resolve(context, CALIBRATIONS.kind, request)
    _require_free_name(context, task)
    seconds = prepare(context, task).seconds
    if key_of(task.market) and task.provenance.market_version is None:
        record, _ = store_market(context, task.market, author=author)
        task.provenance = task.provenance.model_copy(update={"market_version": record["version"]})
    return queue(context, task, seconds, author=author, lane=lane, job_id=job_id)


def commit_calibration(context: Context, claim: Claim, task: Task[CalibrationRequest], result: Document) -> bool:
    """Store the set and end the job in one transaction, unless the claim is no longer good."""
    store, key, name = context.store, key_of(task.market), _name(task.request)
    fitted = {
        **task.provenance.model_dump(
            mode="json", include={"index", "series", "date", "market_version"}, exclude_none=True
        ),
        "name": name,
        "market_digest": digest(document_of(task.market)),
        "created_by": claim.author,
        "job_id": claim.job_id,
        "software_version": __version__,
        **result,
    }
    if key is None:
        return store.jobs.succeed(claim, encode(fitted | {"created_at": timestamp(), "current": False}))

    def commit(pipe: Any) -> bool:
        if not store.jobs.is_running(claim.job_id, claim.attempt, pipe):
            return False
        record = store.parameter_sets.next_record(pipe, fitted, current=_is_accepted(task.request, result["fit"]))
        pipe.multi()
        store.parameter_sets.append(pipe, record)
        store.jobs.succeed(claim, encode(record), pipe)
        return True

    return store.database.transact(commit, job_key(claim.job_id), versions_key(key, name))


def _name(request: CalibrationRequest) -> str:
    return request.model.name or request.model.type


def _is_accepted(request: CalibrationRequest, fit: Document) -> bool:
    limits = request.threshold.model_dump(exclude_none=True) if request.threshold else {}
    return request.make_current and all(measure in fit and fit[measure] <= most for measure, most in limits.items())


def _require_free_name(context: Context, task: Task[CalibrationRequest]) -> None:
    """A name keeps to one type, or pricing under it would break for everyone else."""
    key, name, model = key_of(task.market), _name(task.request), task.request.model.type
    if name != model and name in MODELS:
        raise InvalidRequest(f"the name {name} is kept for sets of that type", pointer="/model/name")
    first = context.store.parameter_sets.get(key, name, 1) if key else None
    if first and first["type"] != model:
        raise Conflict(f"The parameter set {key}/{name} is of type {first['type']}.", pointer="/model/name")
