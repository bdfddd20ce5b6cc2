"""The shapes of what the service sends back, beyond the core's own results."""

import datetime as dt
from typing import Any

from pricing_core.calibration.report import Fit
from pricing_core.values import Frozen


class MarketUsed(Frozen):
    """One of the stored markets on which a book was valued."""

    index: str
    """The market's index."""
    series: int
    """The market's series."""
    date: dt.date
    """The market's date."""
    market_version: int
    """The version that was used."""
    parameter_set: str | None = None
    """The name of the stored parameter set, unless the model was given or fitted on the spot."""
    parameter_set_version: int | None = None
    """Its version."""
    stale: bool
    """True if the market has changed since that set was fitted."""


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
    book: str | None = None
    """The name of the stored book."""
    book_version: int | None = None
    """Its version."""
    markets: list[MarketUsed] | None = None
    """For a book: the markets of the days on which it was valued."""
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
