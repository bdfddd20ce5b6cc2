"""Storing, reading and starting schedules."""

from app.errors import Busy, InvalidRequest, NotFound
from app.service.context import Context
from app.service.markets import AFTER_STORE
from app.service.schedules import runs
from app.service.schedules.values import RunRequest, Schedule
from app.service.validation import validated
from app.store.keys import MarketKey
from app.store.records import Document, timestamp
from app.store.schedules import new_run
from pricing_core import MODELS
from pricing_core.models.registry import CALIBRATORS

_MAX_OPEN_RUNS = 100


def put_schedule(context: Context, name: str, schedule: Schedule, *, author: str) -> bool:
    """Check now whatever would otherwise fail at night. Returns whether the schedule is new."""
    names: list[str] = []
    for position, model in enumerate(schedule.models):
        calibrator, set_name = CALIBRATORS[model.type], model.name or model.type
        validated(calibrator.fixable_parameters(), model.parameters or {}, "models", position, "parameters")
        validated(calibrator.options, model.options or {}, "models", position, "options")
        if set_name in names:
            raise InvalidRequest(f"two models would be stored as {set_name}", pointer=f"/models/{position}/name")
        if set_name != model.type and set_name in MODELS:
            cause = f"the name {set_name} is kept for sets of that type"
            raise InvalidRequest(cause, pointer=f"/models/{position}/name")
        names.append(set_name)
    return context.store.schedules.put(name, schedule.model_dump(mode="json", exclude_none=True), author=author)


def find_schedule(context: Context, name: str) -> Document:
    record = context.store.schedules.get(name)
    if record is None:
        raise NotFound(f"There is no schedule {name}.")
    return record


def view_of(context: Context, record: Document) -> Document:
    """A schedule as the API shows it."""
    schedules, name = context.store.schedules, record["name"]
    view = {"name": name, **record["schedule"], "created_at": record["created_at"], "created_by": record["created_by"]}
    if due := schedules.next_due(name):
        view["next_run_at"] = timestamp(due)
    for field, went_wrong in (("last_run", False), ("last_failure", True)):
        for run in schedules.runs(name, schedules.run_ids(name, went_wrong=went_wrong)[:1]):
            view[field] = {key: value for key, value in run.items() if key != "fits"}
    return view


def start_run(context: Context, name: str, request: RunRequest) -> Document:
    schedule, schedules = find_schedule(context, name)["schedule"], context.store.schedules
    if request.date_from and request.date_to and request.date_from > request.date_to:
        raise InvalidRequest("date_to is before date_from", pointer="/date_to")
    if sum(owner == name for owner, _ in schedules.open_runs()) >= _MAX_OPEN_RUNS:
        raise Busy(f"The schedule {name} has {_MAX_OPEN_RUNS} runs in progress.", retry_after=5)
    run = new_run(name, "request", **request.model_dump(mode="json", exclude_defaults=True))
    run["fits"] = runs.plan(context, schedule, run)
    schedules.open_run(run)
    return run


def cancel_runs(context: Context, name: str) -> None:
    find_schedule(context, name)
    for owner, run_id in context.store.schedules.open_runs():
        if owner == name:
            runs.cancel(context, name, run_id)


def delete_schedule(context: Context, name: str) -> None:
    """Its runs stop and are forgotten. The parameter sets that it made stay."""
    cancel_runs(context, name)
    context.store.schedules.delete(name)


def _run_on_new_market(context: Context, key: MarketKey) -> None:
    for record in context.store.schedules.records():
        schedule = record["schedule"]
        if schedule["enabled"] and schedule["on_market"] and (schedule["index"], schedule["series"]) == key[:2]:
            context.store.schedules.open_run(new_run(record["name"], "market", date_from=key.date, date_to=key.date))


AFTER_STORE.append(_run_on_new_market)
