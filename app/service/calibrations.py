"""Queueing a calibration, and committing its parameter set."""

from typing import Any

from app import __version__
from app.documents import Document
from app.errors import Conflict, InvalidRequest
from app.service.calculations import prepare, queue
from app.service.context import Context
from app.service.markets import document_of, key_of, store_market
from app.service.operations import CALIBRATIONS
from app.service.parameter_sets import view_of
from app.service.requests import CalibrationRequest
from app.service.tasks import Task, resolve
from app.store.jobs import Claim, Lane, job_key
from app.store.keys import MarketKey, SetKey
from app.store.records import digest, encode, timestamp
from pricing_core import MODELS, Market


def submit_calibration(
    context: Context, request: CalibrationRequest, *, author: str, lane: Lane | None = None, job_id: str | None = None
) -> str:
    """Check a calibration and queue it. Returns the job's id.

    An inline market with a whole key is stored first, so that every stored set names the version that it was fitted to.
    """
    task = resolve(context, CALIBRATIONS.kind, request)
    _check_joint(task)
    for market, _ in _markets(task):
        _require_free_name(context, key_of(market), task.request)
    seconds = prepare(context, task).seconds

    def stored_version(market: Market, version: int | None) -> int | None:
        if version is None and key_of(market):
            version = store_market(context, market, author=author)[0]["version"]
        return version

    (_, version), *task.joint_markets = [(market, stored_version(market, known)) for market, known in _markets(task)]
    task.provenance = task.provenance.model_copy(update={"market_version": version})
    return queue(context, task, seconds, author=author, lane=lane, job_id=job_id)


def commit_calibration(context: Context, claim: Claim, task: Task[CalibrationRequest], result: Document) -> bool:
    """Store the sets and end the job in one transaction, unless the claim is no longer good.

    The sets of a joint calibration become current together or not at all, and the job's result is the first. A
    calibration that ends after a later one does not replace it.
    """
    store, name = context.store, _name(task.request)
    keys = [key for market, _ in _markets(task) if (key := key_of(market))]
    sets = []
    for (market, version), own in zip(_markets(task), result.get("results", [result]), strict=True):
        document = document_of(market)
        stamps: Document = {
            **{field: document[field] for field in ("index", "series", "date") if field in document},
            "market_version": version,
            "name": name,
            "market_digest": digest(document),
            "created_by": claim.author,
            "job_id": claim.job_id,
            "software_version": __version__,
            "joint_with": [str(key) for key in keys if key != key_of(market)] or None,
        }
        sets.append({field: value for field, value in stamps.items() if value is not None} | own)
    if not keys:
        unstored = sets[0] | {"created_at": timestamp(), "current": False}
        return store.jobs.succeed(claim, encode(view_of(unstored)))
    accepted = all(_is_accepted(task.request, fitted["fit"]) for fitted in sets)

    def commit(pipe: Any) -> bool:
        if not store.jobs.is_running(claim.job_id, claim.attempt):
            return False
        records = store.parameter_sets.add(pipe, sets, accepted=accepted, turn=store.jobs.turn(claim.job_id))
        store.jobs.succeed(claim, encode(view_of(records[0])), pipe)
        return True

    watched = store.parameter_sets.watched(*(SetKey(key, name) for key in keys))
    return store.database.transact(commit, job_key(claim.job_id), *watched)


def _markets(task: Task[CalibrationRequest]) -> list[tuple[Market, int | None]]:
    """Every market to fit, with its stored version."""
    return [(task.market, task.provenance.market_version), *task.joint_markets]


def _check_joint(task: Task[CalibrationRequest]) -> None:
    request = task.request
    if not request.joint_with:
        return
    if request.model.type != "hazard_jump":
        raise InvalidRequest("only hazard_jump is fitted to several indices at once", pointer="/joint_with")
    for field in ("weights", "maturities", "start"):
        if getattr(request, field) is not None:
            raise InvalidRequest(f"a joint calibration takes no {field}", pointer=f"/{field}")
    keys = [key_of(market) for market, _ in _markets(task)]
    for place, key in enumerate(keys):
        if key is None or key in keys[:place]:
            message = "each market of a joint calibration needs an index and series of its own, to store its set under"
            raise InvalidRequest(message, pointer=f"/joint_with/{place - 1}" if place else "/market")


def _name(request: CalibrationRequest) -> str:
    return request.model.name or request.model.type


def _is_accepted(request: CalibrationRequest, fit: Document) -> bool:
    limits = request.threshold.model_dump(exclude_none=True) if request.threshold else {}
    return request.make_current and all(measure in fit and fit[measure] <= most for measure, most in limits.items())


def _require_free_name(context: Context, key: MarketKey | None, request: CalibrationRequest) -> None:
    """A name keeps to one type, or pricing under it would break for everyone else."""
    name, model = _name(request), request.model.type
    if name != model and name in MODELS:
        raise InvalidRequest(f"the name {name} is kept for sets of that type", pointer="/model/name")
    first = context.store.parameter_sets.get(SetKey(key, name), 1) if key else None
    if first and first["type"] != model:
        raise Conflict(f"The parameter set {key}/{name} is of type {first['type']}.", pointer="/model/name")
