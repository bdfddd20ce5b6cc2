"""Valuing a schedule's books and explaining their P&L, once a run's fits have ended."""

import datetime as dt

from app.documents import Document
from app.errors import InvalidRequest, JobAbandoned
from app.service.calculations import prepare, queue
from app.service.context import Context
from app.service.operations import BY_KIND
from app.service.schedules.steps import author_of, day_before, failing_alone, job_id_of, record_failure
from app.service.validation import validated
from app.store.keys import MarketKey
from app.store.run_records import RunSummary, ScheduledReport

_KEPT_WHOLE = ("steps", "left_out")
"""Of a total, a run keeps these and its single figures. Risk by name would make every list of runs large."""


def plan_reports(context: Context, schedule: Document, date: dt.date) -> list[ScheduledReport]:
    """For each book, its valuation on `date` and its P&L since the series' previous market."""
    markets, index, series = context.store.markets, schedule["index"], schedule["series"]
    previous, reports = markets.latest_key(index, series, date_to=day_before(date)), []
    date_from = dt.date.fromisoformat(previous.date) if previous else None
    is_withdrawn = markets.is_withdrawn(MarketKey(index, series, date.isoformat()))
    for book in schedule.get("books", ()):
        valuation = ScheduledReport(book=book["name"], kind="valuations", date=date, status="waiting")
        pnl = valuation.model_copy(update={"kind": "pnl", "date_from": date_from})
        if is_withdrawn:
            valuation.status = "skipped"
        if is_withdrawn or date_from is None:
            pnl.status = "skipped"
        reports += [valuation, pnl]
    return reports


def advance_report(context: Context, schedule: Document, run: RunSummary, report: ScheduledReport) -> None:
    with failing_alone(run, report):
        if report.job_id is None:
            _start(context, schedule, run, report)
        elif job := context.store.jobs.get(report.job_id):
            _record_outcome(report, job)
        else:
            raise JobAbandoned("The job's record expired before its result was read.")


def _start(context: Context, schedule: Document, run: RunSummary, report: ScheduledReport) -> None:
    book = next((book for book in schedule.get("books", ()) if book["name"] == report.book), None)
    if book is None:
        raise InvalidRequest(f"The schedule was changed during this run, and no longer values {report.book}.")
    body: Document = {"book": report.book, "model": book.get("model")}
    if report.kind == "pnl":
        body |= {"from": str(report.date_from), "to": str(report.date)}
    else:
        body |= {"date": str(report.date), "measures": book.get("measures", ())}
    operation = BY_KIND[report.kind]
    task = operation.resolve(context, report.kind, validated(operation.request, body))
    seconds, job_id = prepare(context, task).seconds, job_id_of(run, report, f"{report.kind}/{report.book}")
    report.job_id = queue(context, task, seconds, author=author_of(run), lane="long", job_id=job_id)
    report.status, report.book_version = "running", task.provenance.book_version


def _record_outcome(report: ScheduledReport, job: Document) -> None:
    if job["status"] == "succeeded":
        answer = job["result"]
        report.status, report.warnings = "succeeded", answer.get("warnings") or None
        report.totals = [
            {name: value for name, value in total.items() if name in _KEPT_WHOLE or not isinstance(value, dict | list)}
            for total in answer["totals"]
        ]
    record_failure(report, job)
