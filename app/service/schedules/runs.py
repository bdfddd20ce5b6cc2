"""Moving runs forward. Nothing here waits: each call does what can be done now, and may be made by several at once.

Each model takes a run's dates in order, since a day starts from the parameters of the day before. The worker that ends
a fit queues the next, so a backfill goes at the speed of its fits, and yet has only one job a model in the queue.
"""

import functools
import logging
import time

from app.documents import Document
from app.errors import NotFound, OverLimit, Problem
from app.logs import fields
from app.service.broker import ADVANCE_SCHEDULES
from app.service.context import Context
from app.service.jobs import cancel_job
from app.service.market_runs import waiting_fits
from app.service.markets import find_key
from app.service.problems import problem_for
from app.service.schedules.fits import advance_fit, record_outcome
from app.service.schedules.reports import advance_report, plan_reports
from app.service.schedules.steps import AUTHOR_PREFIX, PASSING
from app.service.spellings import stored_index
from app.service.stored import LATEST
from app.store.keys import KeyFilter
from app.store.run_records import RunStatus, RunSummary, ScheduledFit, Step, now
from app.store.runs import OpenRun, RunDraft
from app.store.schedules import ScheduleRecord

MAX_FITS = 5_000

_RUNS_AT_ONCE = 4
_SLICE_SECONDS = 0.1
"""How long one schedule may keep a worker from the jobs that wait for it."""
_WORST_FIRST: tuple[RunStatus, ...] = ("failed", "rejected", "cancelled", "succeeded", "skipped")

log = logging.getLogger(__name__)


def wake_schedules(context: Context) -> None:
    """Have a worker call `advance_all`, unless one is about to."""
    if context.store.schedules.begin_waking():
        context.broker.send(ADVANCE_SCHEDULES, "short")


def advance_all(context: Context) -> None:
    """Open a run for each schedule that is due, then move every schedule's runs on."""
    schedules, moment = context.store.schedules, time.time()
    for name in schedules.due(moment):
        try:
            if run := schedules.fire(name, moment):
                log.info("schedule fired", extra=fields(schedule=name, scheduled_for=run.document()["scheduled_for"]))
        except PASSING:
            raise
        except Exception:  # One schedule must not hold up the others.
            log.exception("a schedule could not fire", extra=fields(schedule=name))
    unfinished = [_advance_schedule(context, name) for name in {run.schedule for run in context.store.runs.open_runs()}]
    schedules.end_waking()
    if any(unfinished):
        wake_schedules(context)


def advance_after_job(context: Context, author: str) -> None:
    """Go on with the schedule, if any, whose job has just ended."""
    if author.startswith(AUTHOR_PREFIX) and _advance_schedule(context, author.removeprefix(AUTHOR_PREFIX)):
        wake_schedules(context)


def definition_of(context: Context, record: ScheduleRecord) -> Document:
    """A schedule, with its index spelt as its markets are stored."""
    schedule = record["schedule"]
    return schedule | {"index": stored_index(context, schedule["index"], schedule["series"])}


def plan(context: Context, schedule: Document, run: RunSummary) -> list[ScheduledFit]:
    index, series = schedule["index"], schedule["series"]
    if run.date_from or run.date_to:
        first, last = (day.isoformat() if day else None for day in (run.date_from, run.date_to))
        keys = context.store.markets.find(KeyFilter(index=index, series=series, date_from=first, date_to=last))
        if not keys:
            raise NotFound(f"No market of {index} series {series} is stored in this range of dates.")
    else:
        keys = [find_key(context, index, series, LATEST)]
    if len(keys) * len(schedule["models"]) > MAX_FITS:
        raise OverLimit(f"A run can have at most {MAX_FITS:,} fits. Take fewer dates.", pointer="/date_from")
    return waiting_fits(schedule, (key.date for key in keys))


def cancel(context: Context, name: str, run_id: str) -> None:
    context.store.runs.update(name, run_id, functools.partial(_stop, context))


def _stop(context: Context, draft: RunDraft) -> None:
    for step in _steps(draft):
        if step.is_open and step.job_id and context.store.jobs.state(step.job_id):
            job = cancel_job(context, step.job_id)
            if isinstance(step, ScheduledFit):
                record_outcome(step, job.document())
        if step.is_open:
            step.status = "cancelled"
    draft.run.status, draft.run.ended_at = "cancelled", now()


def _steps(draft: RunDraft) -> list[Step]:
    return [*draft.fits(), *(draft.run.reports or ())]


def _advance_schedule(context: Context, name: str) -> bool:
    """Returns whether its time ran out, perhaps with more to do."""
    runs, deadline = context.store.runs, time.monotonic() + _SLICE_SECONDS
    advance = functools.partial(_advance, context, deadline)
    while ids := _in_turn(runs.open_runs(name)):
        ended = [runs.update(name, run_id, advance) for run_id in ids]
        if time.monotonic() > deadline:
            return True
        if not any(ended):
            break
    return False


def _in_turn(runs: list[OpenRun]) -> list[str]:
    """The oldest run, those that have begun, and then the newest, so that today's market waits for no history."""
    later = sorted(runs[1:], key=lambda run: (run.has_begun, run.id), reverse=True)
    return [run.id for run in [*runs[:1], *later][:_RUNS_AT_ONCE]]


def _advance(context: Context, deadline: float, draft: RunDraft) -> None:
    if (record := context.store.schedules.get(draft.run.schedule)) is None:
        _stop(context, draft)
        return
    schedule = definition_of(context, record)
    if not draft.cursors:
        try:
            draft.plan(plan(context, schedule, draft.run))
        except (NotFound, OverLimit) as error:
            draft.run.error = Problem(**problem_for(error))
    fitted = [_advance_model(context, schedule, draft, model, deadline) for model in range(len(draft.cursors))]
    if all(fitted) and _advance_reports(context, schedule, draft):
        _end(draft)


def _advance_model(context: Context, schedule: Document, draft: RunDraft, model: int, deadline: float) -> bool:
    """Take one model's fits in order until one has to wait. Returns whether they have all ended."""
    while fit := draft.fit(draft.cursors[model]):
        had_started = fit.job_id is not None
        if fit.is_open:
            advance_fit(context, schedule, draft, fit)
        if fit.is_open:
            return False
        draft.cursors[model] += len(draft.cursors)
        if not had_started and time.monotonic() > deadline:
            return False
    return True


def _advance_reports(context: Context, schedule: Document, draft: RunDraft) -> bool:
    """Returns whether they have all ended."""
    run = draft.run
    if run.reports is None and schedule.get("books") and draft.cursors:
        run.reports = plan_reports(context, schedule, draft.fits()[-1].date)
    for report in run.reports or ():
        if report.is_open:
            advance_report(context, schedule, run, report)
    return not any(report.is_open for report in run.reports or ())


def _end(draft: RunDraft) -> None:
    run, steps = draft.run, _steps(draft)
    statuses = {step.status for step in steps} or {"failed"}
    run.status, run.ended_at = next(status for status in _WORST_FIRST if status in statuses), now()
    run.error = next((step.error for step in steps if step.error), run.error)
    level = logging.WARNING if run.status in ("failed", "rejected") else logging.INFO
    log.log(level, "scheduled run ended", extra=fields(schedule=run.schedule, status=run.status))
