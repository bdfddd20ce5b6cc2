"""The bodies that callers send. Markets, trades and parameters are the core's own values."""

import datetime as dt
import functools
import operator
from typing import Annotated, Any, Self

from pydantic import AfterValidator, BeforeValidator, Discriminator, Field, Tag, model_validator

from app.service.validation import unknown_name
from pricing_core import MODELS, Market, Measure, QuoteWeights, Scenario, Simulation, Trade
from pricing_core.calculations.distributions import DEFAULT_LEVELS
from pricing_core.calculations.joint_calibration import MAX_MARKETS as MAX_JOINT_MARKETS
from pricing_core.calibration.objectives import ObjectiveName
from pricing_core.calibration.recipe import Maturities
from pricing_core.market.dates import Date, Term
from pricing_core.market.inputs import IndexName, Series
from pricing_core.models.gaussian_copula.pool import CopulaSettings
from pricing_core.values import Flag, Frozen, Real

MAX_TRADES = 20_000
MAX_SCENARIOS = 1_000
MAX_HORIZONS = 200
LATEST = "latest"

_STAMPS = ("version", "created_at", "created_by")
_KEY_FIELDS = {"index", "series", "date"}


def _real_day(text: str) -> str:
    try:
        if text == LATEST or dt.date.fromisoformat(text).isoformat() == text:
            return text
    except ValueError:
        pass
    raise ValueError(f"must be a date such as 2007-01-30, or {LATEST}")


def _known_model(type_name: str) -> str:
    if type_name not in MODELS:
        raise ValueError(unknown_name(type_name, list(MODELS), "model"))
    return type_name


def _without_stamps(market: Any) -> Any:
    """Let a market that was read from the store be sent back as it is."""
    if isinstance(market, dict) and "created_at" in market:
        return {name: value for name, value in market.items() if name not in _STAMPS}
    return market


DayOrLatest = Annotated[
    str, AfterValidator(_real_day), Field(json_schema_extra={"pattern": r"^(latest|[0-9]{4}-[0-9]{2}-[0-9]{2})$"})
]
Version = Annotated[int, Field(strict=True, ge=1, le=10**9)]
SetName = IndexName
ModelType = Annotated[str, AfterValidator(_known_model), Field(json_schema_extra={"enum": list(MODELS)})]
# Checked against the right model once `type` is known. The annotation puts each model's schema in the OpenAPI spec.
Parameters = Annotated[
    dict[str, Any] | None,
    BeforeValidator(lambda value: value, json_schema_input_type=functools.reduce(operator.or_, MODELS.values(), None)),
]


class MarketReference(Frozen):
    """A stored market."""

    index: IndexName
    series: Series
    date: DayOrLatest
    version: Version | None = None
    """By default the newest."""


class MarketBody(Market):
    """A market to store. `index`, `series` and `date` come from the URL, and must agree with it where given."""

    date: Date | None = None  # type: ignore[assignment]

    _ignore_stamps = model_validator(mode="before")(staticmethod(_without_stamps))


def _market_form(market: Any) -> str:
    if isinstance(market, dict):
        return "inline" if (Market.model_fields.keys() - _KEY_FIELDS) & market.keys() else "reference"
    return "inline" if isinstance(market, Market) else "reference"


MarketChoice = Annotated[
    Annotated[Market, BeforeValidator(_without_stamps), Tag("inline")] | Annotated[MarketReference, Tag("reference")],
    Discriminator(_market_form),
]


class ModelChoice(Frozen):
    """A model with its `parameters` or, without them, a stored parameter set."""

    type: ModelType
    name: SetName | None = None
    """The name of the stored set; by default the `type`."""
    parameters: Parameters = None
    version: Version | None = None
    """A version of the stored set; by default the current one."""
    from_market: MarketReference | None = None
    """Take the set of this market instead, and apply it to the request's pool."""

    @model_validator(mode="after")
    def _one_source(self) -> Self:
        if self.parameters is not None and self.version is not None:
            raise ValueError("version selects a stored set, and cannot be combined with parameters")
        return self


class ModelToFit(Frozen):
    type: ModelType
    name: SetName | None = None
    """The name to store the set under; by default the `type`."""
    parameters: dict[str, Any] | None = None
    """Parameters to hold fixed. The rest are fitted."""


class Threshold(Frozen):
    """The worst fit that may become the current set. A measure that the fit does not report counts as missed."""

    sse: Annotated[Real, Field(ge=0)] | None = None
    arpe: Annotated[Real, Field(ge=0)] | None = None
    bid_ask_rmse: Annotated[Real, Field(ge=0)] | None = None


class MarketRequest(Frozen):
    market: MarketChoice


class BookRequest(MarketRequest):
    trades: Annotated[tuple[Trade, ...], Field(min_length=1, max_length=MAX_TRADES, fail_fast=True)]
    simulation: Simulation = Simulation()


class PriceRequest(BookRequest):
    model: ModelChoice | None = None
    """Only `cds` and `bond` trades can do without one."""


class RiskRequest(PriceRequest):
    measures: Annotated[tuple[Measure, ...], Field(max_length=50)] | None = None
    """By default, all that the model defines and that are not too dear."""
    scenarios: Annotated[tuple[Scenario, ...], Field(max_length=MAX_SCENARIOS, fail_fast=True)] = ()


class LossDistributionRequest(MarketRequest):
    model: ModelChoice
    horizons: Annotated[tuple[Term, ...], Field(min_length=1, max_length=MAX_HORIZONS)]
    confidence_levels: Annotated[tuple[Real, ...], Field(max_length=50)] = DEFAULT_LEVELS
    """For VaR and expected shortfall."""
    transitions: Flag = False
    """Also give the probabilities of moving between losses from each horizon to the next."""
    simulation: Simulation = Simulation()


class ImpliedCorrelationRequest(MarketRequest):
    copula: CopulaSettings | None = None


class QuoteCheckRequest(MarketRequest):
    pass


class ComparisonRequest(BookRequest):
    pass


class CalibrationRequest(MarketRequest):
    model: ModelToFit
    objective: ObjectiveName | None = None
    weights: QuoteWeights | None = None
    maturities: Maturities | None = None
    """Fit only the tranche quotes of these maturities."""
    options: dict[str, Any] | None = None
    """The model's `calibration_options`, as `GET /v1/models` lists them."""
    start: Parameters = None
    """A whole set of parameters, such as yesterday's, for the search to start from."""
    simulation: Simulation | None = None
    threshold: Threshold | None = None
    make_current: Flag = True
    """False stores the set for inspection, and leaves the current one in place."""
    joint_with: Annotated[tuple[MarketChoice, ...], Field(max_length=MAX_JOINT_MARKETS - 1)] = ()
    """For `hazard_jump`: other indices of the same date, fitted together with `market` and sharing some jumps."""
