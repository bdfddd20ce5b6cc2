"""Storing, reading and starting schedules."""

from app.documents import Document
from app.errors import Busy, Forbidden, InvalidRequest, NotFound
from app.service.book_tasks import OnBook
from app.service.books import find_book
from app.service.callers import Caller
from app.service.context import Context
from app.service.schedules import runs
from app.service.schedules.values import RunRequest, Schedule
from app.service.spellings import stored_index
from app.service.validation import validated
from app.store.records import timestamp
from app.store.run_records import RunSummary, ScheduleRun, new_run
from app.store.schedules import ScheduleRecord
from pricing_core import MODELS
from pricing_core.models.registry import CALIBRATORS

_MAX_OPEN_RUNS = 100


def put_schedule(context: Context, name: str, schedule: Schedule, *, author: str) -> bool:
    """Check now whatever would otherwise fail at night. Returns whether the schedule is new."""
    _check_models(schedule)
    _check_books(context, schedule)
    index = stored_index(context, schedule.index, schedule.series)
    document = schedule.model_dump(mode="json", exclude_none=True) | {"index": index}
    return context.store.schedules.put(name, document, author=author)


def _check_models(schedule: Schedule) -> None:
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


def _check_books(context: Context, schedule: Schedule) -> None:
    books = schedule.books or ()
    for position, book in enumerate(books):
        if any(other.name == book.name for other in books[:position]):
            raise InvalidRequest(f"the book {book.name} is listed twice", pointer=f"/books/{position}/name")
        find_book(context, book.name, None, f"/books/{position}/name")
        validated(OnBook, {"book": book.name, "model": book.model}, "books", position)


def may_use(caller: Caller, record: ScheduleRecord) -> bool:
    """A key that is limited to some books has no part in a schedule that values others."""
    return all(caller.may_use_book(book["name"]) for book in record["schedule"].get("books", ()))


def find_schedule(context: Context, name: str, caller: Caller) -> ScheduleRecord:
    record = context.store.schedules.get(name)
    if record is None:
        raise NotFound(f"There is no schedule {name}.")
    if not may_use(caller, record):
        raise Forbidden(f"The schedule {name} values a book that the key {caller.name} may not use.")
    return record


def view_of(context: Context, record: ScheduleRecord, caller: Caller) -> Document:
    """A schedule as the API shows it."""
    store, name = context.store, record["name"]
    view = {"name": name, **record["schedule"], "created_at": record["created_at"], "created_by": record["created_by"]}
    if due := store.schedules.next_due(name):
        view["next_run_at"] = timestamp(due)
    for field, went_wrong in (("last_run", False), ("last_failure", True)):
        for run in store.runs.summaries(name, store.runs.ids(name, went_wrong=went_wrong)[:1]):
            view[field] = view_of_run(run, caller)
    return view


def view_of_run(run: RunSummary, caller: Caller) -> Document:
    """An old run may hold reports on books that its schedule no longer names."""
    shown = [report for report in run.reports or () if caller.may_use_book(report.book)]
    hidden_errors = [report.error for report in run.reports or () if report not in shown]
    error = None if run.error in hidden_errors else run.error
    return run.model_copy(update={"reports": shown or None, "error": error}).document()


def start_run(context: Context, record: ScheduleRecord, request: RunRequest) -> ScheduleRun:
    name = record["name"]
    if request.date_from and request.date_to and request.date_from > request.date_to:
        raise InvalidRequest("date_to is before date_from", pointer="/date_to")
    if len(context.store.runs.open_runs(name)) >= _MAX_OPEN_RUNS:
        raise Busy(f"The schedule {name} has {_MAX_OPEN_RUNS} runs in progress.", retry_after=5)
    run = new_run(name, "request", **dict(request))
    run.fits = runs.plan(context, runs.definition_of(context, record), run)
    context.store.schedules.open_run(run)
    runs.wake_schedules(context)
    return run


def cancel_runs(context: Context, name: str) -> None:
    for run in reversed(context.store.runs.open_runs(name)):
        runs.cancel(context, name, run.id)


def delete_schedule(context: Context, name: str) -> None:
    """Its runs stop and are forgotten. The parameter sets that it made stay."""
    cancel_runs(context, name)
    context.store.schedules.delete(name)
