"""A schedule as callers send it, and its runs as they read them."""

import datetime as dt
import functools
import time
import zoneinfo
from typing import Annotated, Any, Literal, Self

from cronsim import CronSimError
from pydantic import AfterValidator, Field, model_validator

from app.service.problems import Problem
from app.service.requests import ModelToFit, Threshold
from app.store.schedules import next_firing
from pricing_core import Simulation
from pricing_core.calibration.objectives import ObjectiveName
from pricing_core.errors import suggestion
from pricing_core.market.dates import Date
from pricing_core.market.inputs import IndexName, Series
from pricing_core.values import Flag, Frozen

RunStatus = Literal["running", "succeeded", "skipped", "rejected", "failed", "cancelled"]

_SHORTHANDS = {"@hourly": "0 * * * *", "@daily": "0 0 * * *", "@weekly": "0 0 * * 0", "@monthly": "0 0 1 * *"}
_STAMPS = ("name", "created_at", "created_by", "next_run_at", "last_run", "last_failure")
_zones = functools.cache(zoneinfo.available_timezones)


def _cron_line(text: str) -> str:
    line = _SHORTHANDS.get(text.strip().lower(), " ".join(text.split()))
    try:
        if next_firing({"cron": line, "timezone": "UTC"}, time.time()) is not None:
            return line
        cause = "it names no time that will come"
    except (CronSimError, ValueError) as error:
        cause = str(error).lower()
    raise ValueError(f"{cause}. Give minute, hour, day of month, month and day of week, as in '30 18 * * mon-fri'")


def _time_zone(name: str) -> str:
    if name not in _zones():
        raise ValueError(f"expected a time zone such as Europe/London.{suggestion(name, _zones())}")
    return name


class ScheduledModel(ModelToFit):
    """A model, with the settings of its calibration."""

    objective: ObjectiveName | None = None
    options: dict[str, Any] | None = None
    simulation: Simulation | None = None
    threshold: Threshold | None = None
    """By default the schedule's."""


class _Definition(Frozen):
    cron: Annotated[str, Field(max_length=200), AfterValidator(_cron_line)] | None = None
    """Minute, hour, day of month, month and day of week. A sixth field in front gives seconds."""
    timezone: Annotated[str, Field(max_length=64), AfterValidator(_time_zone)] = "UTC"
    index: IndexName
    series: Series
    models: Annotated[tuple[ScheduledModel, ...], Field(min_length=1, max_length=20)]
    threshold: Threshold | None = None
    on_market: Flag = False
    """Also run whenever a market of this series gets a new version."""
    enabled: Flag = True
    """False pauses `cron` and `on_market`. It can still be run by hand."""


class Schedule(_Definition):
    """When to recalibrate which models."""

    @model_validator(mode="before")
    @classmethod
    def _ignore_stamps(cls, body: Any) -> Any:
        """Let a schedule that was read be sent back as it is."""
        if isinstance(body, dict) and "created_at" in body:
            return {name: value for name, value in body.items() if name not in _STAMPS}
        return body

    @model_validator(mode="after")
    def _has_a_trigger(self) -> Self:
        if self.cron is None and not self.on_market and self.enabled:
            raise ValueError("give cron, or set on_market to true")
        return self


class RunRequest(Frozen):
    """Without dates, the latest market is fitted. With either, so is every stored market in the range."""

    date_from: Date | None = None
    date_to: Date | None = None
    force: Flag = False
    """Fit again even what has not changed."""


class ScheduledFit(Frozen):
    """One model on one date."""

    date: dt.date
    name: str
    status: Literal["waiting", RunStatus]
    """`skipped`: nothing has changed since the last fit. `rejected`: worse than the threshold, and not current."""
    market_version: int | None = None
    started_from: dt.date | None = None
    """The date of the parameters that the search began with."""
    job_id: str | None = None
    version: int | None = None
    """Of the parameter set."""
    sse: float | None = None
    arpe: float | None = None
    bid_ask_rmse: float | None = None
    error: Problem | None = None


class RunSummary(Frozen):
    id: str
    schedule: str
    trigger: Literal["cron", "market", "request"]
    status: RunStatus
    """Once it has ended, the worst of its fits."""
    scheduled_for: dt.datetime | None = None
    created_at: dt.datetime
    ended_at: dt.datetime | None = None
    date_from: dt.date | None = None
    date_to: dt.date | None = None
    force: bool = False
    error: Problem | None = None
    """The first thing that failed."""


class ScheduleRun(RunSummary):
    fits: list[ScheduledFit] = Field(default_factory=list)


class StoredSchedule(_Definition):
    name: str
    created_at: dt.datetime
    created_by: str
    next_run_at: dt.datetime | None = None
    last_run: RunSummary | None = None
    last_failure: RunSummary | None = None
    """The last run that failed or was rejected."""
