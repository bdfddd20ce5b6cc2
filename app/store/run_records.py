"""A schedule's run, as it is stored and as the API shows it."""

import datetime as dt
import secrets
import time
from typing import Annotated, Any, Literal

from pydantic import BaseModel, ConfigDict, Field, PlainSerializer, WithJsonSchema

from app.documents import Document
from app.errors import Problem
from app.store.records import timestamp

RunStatus = Literal["running", "succeeded", "skipped", "rejected", "failed", "cancelled"]
StepStatus = Literal["waiting", RunStatus]

Instant = Annotated[
    dt.datetime,
    PlainSerializer(lambda moment: timestamp(moment.timestamp())),
    WithJsonSchema({"type": "string", "format": "date-time"}),
]


def now() -> dt.datetime:
    return dt.datetime.now(dt.UTC)


class _Record(BaseModel):
    model_config = ConfigDict(extra="forbid", use_attribute_docstrings=True, validate_assignment=True)

    def document(self) -> Document:
        return self.model_dump(mode="json", exclude_none=True)


class Step(_Record):
    """A part of a run that becomes one job."""

    date: dt.date
    """The date of the market."""
    status: StepStatus
    """`rejected`: a fit was worse than the threshold, and is not current. `skipped`: there was nothing to do, since
    nothing has changed, the market was withdrawn or a later request has decided the matter."""
    job_id: str | None = None
    """The job that does the work."""
    error: Problem | None = None
    """Why it failed."""

    @property
    def is_open(self) -> bool:
        return self.status in ("waiting", "running")


class ScheduledFit(Step):
    """One model on one date."""

    name: str
    """The name of the parameter set."""
    market_version: int | None = None
    """The version of the market that was fitted."""
    started_from: dt.date | None = None
    """The date of the parameters that the search began with."""
    version: int | None = None
    """The version of the parameter set."""
    sse: float | None = None
    """The fit's sum of squared errors."""
    arpe: float | None = None
    """The fit's average relative pricing error."""
    bid_ask_rmse: float | None = None
    """The fit's root mean square error, in bid-ask widths."""


class ScheduledReport(Step):
    """A book's valuation on the run's last date, or its P&L up to that date."""

    book: str
    """The name of the book."""
    kind: Literal["valuations", "pnl"]
    """The route that gives this report. The whole answer is the job's result, for as long as jobs are kept."""
    date_from: dt.date | None = None
    """For a P&L: the series' previous stored date."""
    book_version: int | None = None
    """The version of the book that was used."""
    totals: list[dict[str, Any]] | None = None
    """The answer's totals for each currency, without the risk by name, tenor or quote."""
    warnings: list[str] | None = None
    """The answer's warnings."""


class RunSummary(_Record):
    """A run without its fits."""

    id: str
    """Identifies the run. Ids sort by age."""
    schedule: str
    """The name of its schedule."""
    trigger: Literal["cron", "market", "request"]
    """What started it: the clock, a new version of a market, or a caller."""
    status: RunStatus
    """Once it has ended, the worst of its fits and reports."""
    scheduled_for: Instant | None = None
    """The firing of the cron line that it stands for."""
    created_at: Instant
    """When it was opened."""
    ended_at: Instant | None = None
    """When it ended."""
    date_from: dt.date | None = None
    """The first date to fit. Without either date, the latest market is fitted."""
    date_to: dt.date | None = None
    """The last date to fit."""
    force: bool = False
    """Whether it fits again even what has not changed."""
    error: Problem | None = None
    """The first thing that failed."""
    reports: list[ScheduledReport] | None = None
    """The valuations and P&Ls of the schedule's books, which follow the fits."""


class ScheduleRun(RunSummary):
    """One run of a schedule."""

    fits: list[ScheduledFit] = Field(default_factory=list)
    """One for each date and model, by date."""


def new_run(schedule: str, trigger: Literal["cron", "market", "request"], **fields: Any) -> ScheduleRun:
    run_id = f"{time.time_ns() // 1000:014x}{secrets.token_hex(3)}"
    return ScheduleRun(id=run_id, schedule=schedule, trigger=trigger, status="running", created_at=now(), **fields)
