"""How callers name and read what is stored: markets, parameter sets and jobs."""

import datetime as dt
from typing import Annotated, Any, Literal

from pydantic import AfterValidator, Field, model_validator

from app.errors import Problem
from app.store.jobs import Status
from app.store.versioned import Action
from pricing_core import Market
from pricing_core.calibration.recipe import Recipe
from pricing_core.calibration.report import Fit
from pricing_core.market.dates import Date
from pricing_core.market.inputs import IndexName, Series
from pricing_core.values import Frozen

LATEST = "latest"

_STAMPS = ("version", "created_at", "created_by", "warnings", "warning_codes", "assumed")


def _real_day(text: str) -> str:
    try:
        if text == LATEST or dt.date.fromisoformat(text).isoformat() == text:
            return text
    except ValueError:
        pass
    raise ValueError(f"must be a date such as 2007-01-30, or {LATEST}")


def without_stamps(document: Any) -> Any:
    """Let a document that was read from the store be sent back as it is."""
    if isinstance(document, dict) and "created_at" in document:
        return {name: value for name, value in document.items() if name not in _STAMPS}
    return document


DayOrLatest = Annotated[
    str, AfterValidator(_real_day), Field(json_schema_extra={"pattern": r"^(latest|[0-9]{4}-[0-9]{2}-[0-9]{2})$"})
]
Version = Annotated[int, Field(strict=True, ge=1, le=10**9)]
SetName = Annotated[str, Field(pattern=r"^[A-Za-z0-9][A-Za-z0-9._-]*$", max_length=64)]
"""The name of a parameter set, a schedule or a book."""


class MarketReference(Frozen):
    """A stored market."""

    index: IndexName
    """The index, by its key such as `cdx-na-ig` or in a desk's spelling."""
    series: Series
    """The series of the index."""
    date: DayOrLatest
    """The market's date, or `latest` for the series' last stored date."""
    version: Version | None = None
    """A version of the market; by default the newest."""


class MarketBody(Market):
    """A market to store. `index`, `series` and `date` come from the URL, and must agree with it where given."""

    date: Date | None = None  # type: ignore[assignment]
    """The valuation date; by default the URL's."""

    _ignore_stamps = model_validator(mode="before")(staticmethod(without_stamps))


class Stamps(Frozen):
    version: int
    """Counts the versions from 1. Only a change makes a new one."""
    created_at: dt.datetime
    """When this version was stored."""
    created_by: str
    """The name of the API key that wrote this version."""


class StoredMarket(Stamps, Market):
    """One version of a market."""

    warnings: list[str] | None = None
    """In the answer to storing it: what looks like a slip in the market. It was stored all the same."""
    warning_codes: list[str] | None = None
    """A stable code for each warning."""
    assumed: list[str] | None = None
    """In the answer to storing it: what the index catalogue fills in."""


class MarketSummary(Stamps):
    """The newest version of a market."""

    index: str
    """The index."""
    series: int
    """The series of the index."""
    date: dt.date
    """The market's date."""
    source: str | None = None
    """Where its quotes came from, as the market says."""


class ParameterSet(Frozen):
    """A calibration's result. A fit to a market without `index` and `series` is not stored, and has no versions."""

    object: Literal["parameter_set"]
    """Tells a parameter set from a job."""
    index: str | None = None
    """The index of the market that was fitted."""
    series: int | None = None
    """The series of that market."""
    date: dt.date
    """The date of that market."""
    name: str
    """The name that the set is stored under; by default the model's type."""
    type: str
    """The model's type."""
    version: int | None = None
    """Counts the calibrations under this market and name from 1."""
    current: bool
    """Whether pricing uses this version by default."""
    superseded: bool | None = None
    """True if it did not become current because a later calibration, or an operator, had decided while it ran."""
    market_version: int | None = None
    """The version of the market that was fitted."""
    market_digest: str
    """A hash of the market that was fitted."""
    created_at: dt.datetime
    """When the calibration ended."""
    created_by: str
    """The name of the API key that asked for it, or `schedule:NAME`."""
    job_id: str
    """The job that made it."""
    software_version: str
    """The release that made it."""
    joint_with: list[str] | None = None
    """The other markets of a joint calibration, as `index/series/date`. Each has a set of this name and `job_id`."""
    parameters: dict[str, Any]
    """Every parameter of the model, fitted or fixed. `GET /v1/models` has the schema for each `type`."""
    fit: Fit
    """How well the parameters meet the quotes."""
    recipe: Recipe | None = None
    """How to repeat the fit. Sets stored before recipes were kept have none."""


class VersionChoice(Frozen):
    version: Version
    """The version that pricing is to use."""


class HistoryEntry(Frozen):
    """A withdrawal, a restoring, or the choice of a current version."""

    action: Action
    """What was done. Storing something anew under a withdrawn key also restores it."""
    at: dt.datetime
    """When it was done."""
    by: str
    """The name of the API key that did it."""
    version: int | None = None
    """The version that was made current."""


class History(Frozen):
    """What has become of a market, a parameter set or a book."""

    key: str
    """Its path, such as `cdx-na-ig/45/2026-02-18`."""
    versions: int
    """How many versions are kept. Each can be read with `?version=`, even while it is withdrawn."""
    version_in_use: int | None = None
    """The version that is used by default. There is none while it is withdrawn."""
    withdrawn: bool
    """Whether it has been withdrawn, and not restored since."""
    changes: list[HistoryEntry]
    """From the oldest on."""


class Job(Frozen):
    """Work that goes on after its request has been answered."""

    object: Literal["job"]
    """Tells a job from an answer."""
    id: str
    """Names the job in `/v1/jobs/{id}`."""
    kind: str
    """The route that made it, such as `prices`."""
    status: Status
    """It goes from `queued` through `running` to `succeeded`, `failed` or `cancelled`."""
    progress: float = Field(ge=0, le=1)
    """The fraction of the work that is done."""
    attempts: int
    """How many times a worker has taken it. A job whose worker dies runs again."""
    created_by: str
    """The name of the API key that first asked for it, or `schedule:NAME`."""
    created_at: dt.datetime
    """When it was queued."""
    started_at: dt.datetime | None = None
    """When its latest attempt began."""
    ended_at: dt.datetime | None = None
    """When it ended."""
    result: dict[str, Any] | None
    """What the route would have answered. Null until the job succeeds, and in lists."""
    error: Problem | None
    """Why it failed, or that it was cancelled. Null otherwise."""
