"""A schedule as callers send it, and as they read it."""

import datetime as dt
import functools
import time
import zoneinfo
from typing import Annotated, Any, Self

from cronsim import CronSimError
from pydantic import AfterValidator, Field, model_validator

from app.service.requests import ModelChoice, ModelToFit, Threshold
from app.service.stored import SetName
from app.store.cron import next_firing
from app.store.run_records import RunSummary
from pricing_core import Measure, Simulation
from pricing_core.calibration.objectives import ObjectiveName
from pricing_core.calibration.recipe import Maturities
from pricing_core.errors import suggestion
from pricing_core.market.dates import Date
from pricing_core.market.inputs import IndexName, Series
from pricing_core.values import Flag, Frozen

_SHORTHANDS = {"@hourly": "0 * * * *", "@daily": "0 0 * * *", "@weekly": "0 0 * * 0", "@monthly": "0 0 1 * *"}
_STAMPS = ("name", "created_at", "created_by", "next_run_at", "last_run", "last_failure")
_zones = functools.cache(zoneinfo.available_timezones)


def _cron_line(text: str) -> str:
    line = _SHORTHANDS.get(text.strip().lower(), " ".join(text.split()))
    try:
        if next_firing(line, "UTC", time.time()) is not None:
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
    """What the fit minimises; by default the model's own choice."""
    maturities: Maturities | None = None
    """Fit only the tranche quotes of these maturities."""
    options: dict[str, Any] | None = None
    """The model's `calibration_options`, as `GET /v1/models` lists them."""
    simulation: Simulation | None = None
    """The paths and seed, for a model that simulates."""
    threshold: Threshold | None = None
    """The worst fit that may become current; by default the schedule's."""


class ScheduledBook(Frozen):
    """A book to value, and whose P&L to explain, after a run's fits."""

    name: SetName
    """The name of a stored book."""
    model: ModelChoice | None = None
    """As in a valuation: by default each market's current `base_correlation` set, or else a fit on the spot."""
    measures: Annotated[tuple[Measure, ...], Field(max_length=50)] | None = None
    """The risk to give with the valuation."""


class _Definition(Frozen):
    cron: Annotated[str, Field(max_length=200), AfterValidator(_cron_line)] | None = None
    """Minute, hour, day of month, month and day of week. A sixth field in front gives seconds."""
    timezone: Annotated[str, Field(max_length=64), AfterValidator(_time_zone)] = "UTC"
    """The IANA time zone in which `cron` is read, such as `Europe/London`."""
    index: IndexName
    """The index whose markets are fitted."""
    series: Series
    """The series of the index."""
    models: Annotated[tuple[ScheduledModel, ...], Field(min_length=1, max_length=20)]
    """The models to fit to each market."""
    threshold: Threshold | None = None
    """The worst fit that may become current."""
    books: Annotated[tuple[ScheduledBook, ...], Field(max_length=20)] | None = None
    """The books to value on each run's last date, with their P&L since the series' previous date."""
    on_market: Flag = False
    """Also run whenever a market of this series gets a new version."""
    enabled: Flag = True
    """False pauses `cron` and `on_market`. It can still be run by hand."""


class Schedule(_Definition):
    """When to recalibrate which models, and which books to value afterwards."""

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
    """The first date to fit."""
    date_to: Date | None = None
    """The last date to fit."""
    force: Flag = False
    """Fit again even what has not changed."""


class StoredSchedule(_Definition):
    """A schedule, with how it has fared."""

    name: str
    """Its name in the URL."""
    created_at: dt.datetime
    """When it was last changed."""
    created_by: str
    """The name of the API key that last changed it."""
    next_run_at: dt.datetime | None = None
    """When `cron` next fires."""
    last_run: RunSummary | None = None
    """The newest run."""
    last_failure: RunSummary | None = None
    """The last run that failed or was rejected."""
