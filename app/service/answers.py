"""The shapes of what the service sends back, beyond the core's own results."""

import datetime as dt
from typing import Any

from pydantic import Field

from app.service.problems import Problem
from app.store.jobs import Status
from pricing_core import Market
from pricing_core.calibration.recipe import Recipe
from pricing_core.calibration.report import Fit
from pricing_core.values import Frozen


class Provenance(Frozen):
    """What an answer was computed from. Versions are left out for whatever the request gave inline."""

    index: str | None = None
    """The market's index."""
    series: int | None = None
    """The market's series."""
    date: dt.date
    """The market's date."""
    market_version: int | None = None
    """The version of the stored market."""
    model: str | None = None
    """The model's type."""
    parameter_set: str | None = None
    """The name of the stored parameter set."""
    parameter_set_version: int | None = None
    """Its version."""
    from_market: str | None = None
    """The `index/series/date` whose parameters were applied to this pool."""
    stale: bool = False
    """True if the market has changed since the parameter set was fitted, or is now read differently."""
    paths: int | None = None
    """The number of paths, where a simulation ran."""
    seed: int | None = None
    """The seed of that simulation."""
    software_version: str
    """The release of Tranchery."""
    code_digest: str
    """A hash of the pricing code and its numerical libraries."""


class Answer(Frozen):
    """What the service adds to every calculation's result."""

    cached: bool
    """Whether the answer was computed for an earlier request."""
    provenance: Provenance
    """What the answer was computed from."""


class FittedAnswer(Answer):
    fit: Fit | None = None
    """With `calibrate: true`: how well the model meets the market's quotes."""
    fitted_parameters: dict[str, Any] | None = None
    """With `calibrate: true`: the parameters that were found."""


class _Stamps(Frozen):
    version: int
    created_at: dt.datetime
    created_by: str
    """The name of the API key that wrote this version."""


class StoredMarket(_Stamps, Market):
    """One version of a market."""


class MarketSummary(_Stamps):
    """The newest version of a market."""

    index: str
    series: int
    date: dt.date
    source: str | None = None


class ParameterSet(Frozen):
    """A calibration's result. A fit to a market without `index` and `series` is not stored, and has no versions."""

    index: str | None = None
    series: int | None = None
    date: dt.date
    name: str
    type: str
    version: int | None = None
    current: bool
    """Whether pricing uses this version by default."""
    market_version: int | None = None
    market_digest: str
    """A hash of the market that was fitted."""
    created_at: dt.datetime
    created_by: str
    job_id: str
    software_version: str
    joint_with: list[str] | None = None
    """The other markets of a joint calibration, as `index/series/date`. Each has a set of this name and `job_id`."""
    parameters: dict[str, Any]
    fit: Fit
    recipe: Recipe | None = None
    """How to repeat the fit. Sets stored before recipes were kept have none."""


class Job(Frozen):
    id: str
    kind: str
    """The route that made it, such as `prices`."""
    status: Status
    progress: float = Field(ge=0, le=1)
    attempts: int
    created_by: str
    created_at: dt.datetime
    started_at: dt.datetime | None = None
    ended_at: dt.datetime | None = None
    result: dict[str, Any] | None
    """What the route would have answered. Null until the job succeeds, and in lists."""
    error: Problem | None


class ModelDescription(Frozen):
    """One model that the service offers."""

    type: str
    """Its name in requests."""
    summary: str
    """What it is, and whose."""
    needs: str
    """The market data that pricing and calibration need."""
    products: list[str]
    """The types of trade that it prices."""
    default_objective: str
    """What its calibration minimises unless told otherwise."""
    parameters: dict[str, Any]
    """The JSON Schema of its parameters."""
    calibration_options: dict[str, Any]
    """The JSON Schema of a calibration's `options`."""
    example: dict[str, Any]
    """A `model` that prices on the sample market itraxx-europe/6/2007-01-30."""
