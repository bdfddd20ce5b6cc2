"""The bodies that callers send. Markets, trades and parameters are the core's own values."""

import functools
import operator
from typing import Annotated, Any, Self

from pydantic import AfterValidator, BeforeValidator, Discriminator, Field, Tag, model_validator

from app.service.stored import MarketReference, SetName, Version, without_stamps
from app.service.validation import unknown_name
from pricing_core import MODELS, Market, Measure, QuoteWeights, Scenario, Simulation, Trade
from pricing_core.calculations.default_times import DEFAULT_PATHS, MOST_PATHS
from pricing_core.calculations.distributions import DEFAULT_LEVELS
from pricing_core.calculations.joint_calibration import MAX_MARKETS as MAX_JOINT_MARKETS
from pricing_core.calibration.objectives import ObjectiveName
from pricing_core.calibration.recipe import Maturities
from pricing_core.market.dates import Term
from pricing_core.models.gaussian_copula.pool import CopulaSettings
from pricing_core.values import Flag, Frozen, Real, Whole

MAX_TRADES = 20_000
MAX_SCENARIOS = 1_000
MAX_HORIZONS = 200

_KEY_FIELDS = {"index", "series", "date"}


def _known_model(type_name: str) -> str:
    if type_name not in MODELS:
        raise ValueError(unknown_name(type_name, list(MODELS), "model"))
    return type_name


ModelType = Annotated[str, AfterValidator(_known_model), Field(json_schema_extra={"enum": list(MODELS)})]
# Checked against the right model once `type` is known. The annotation puts each model's schema in the OpenAPI spec.
Parameters = Annotated[
    dict[str, Any] | None,
    BeforeValidator(lambda value: value, json_schema_input_type=functools.reduce(operator.or_, MODELS.values(), None)),
]


def _market_form(market: Any) -> str:
    if isinstance(market, dict):
        return "inline" if (Market.model_fields.keys() - _KEY_FIELDS) & market.keys() else "reference"
    return "inline" if isinstance(market, Market) else "reference"


MarketChoice = Annotated[
    Annotated[Market, BeforeValidator(without_stamps), Tag("inline")] | Annotated[MarketReference, Tag("reference")],
    Discriminator(_market_form),
]


class ModelChoice(Frozen):
    """A model: with its `parameters`, or a stored parameter set, or fitted on the spot with `calibrate`."""

    type: ModelType
    """The kind of model. `GET /v1/models` describes each."""
    name: SetName | None = None
    """The name of the stored set; by default the `type`."""
    parameters: Parameters = None
    """All the parameters of this `type` or, with `calibrate`, those to hold fixed."""
    version: Version | None = None
    """A version of the stored set; by default the current one."""
    from_market: MarketReference | None = None
    """Take the fit of this stored market instead, and apply it to the request's pool."""
    calibrate: Flag = False
    """Fit the model to the market first. Nothing is stored, and the answer has the `fit`."""
    maturities: Maturities | None = None
    """With `calibrate`: fit only the tranche quotes of these maturities."""
    objective: ObjectiveName | None = None
    """With `calibrate`: what the fit minimises."""
    options: dict[str, Any] | None = None
    """With `calibrate`: the model's `calibration_options`."""

    @model_validator(mode="after")
    def _one_source(self) -> Self:
        if self.parameters is not None and self.version is not None:
            raise ValueError("version selects a stored set, and cannot be combined with parameters")
        if self.calibrate and (self.name, self.version) != (None, None):
            raise ValueError("name and version select a stored set, and cannot be combined with calibrate")
        if not self.calibrate and (self.maturities, self.objective, self.options) != (None, None, None):
            raise ValueError("maturities, objective and options describe a fit, so they need calibrate: true")
        return self


class ModelToFit(Frozen):
    type: ModelType
    """The kind of model. `GET /v1/models` describes each."""
    name: SetName | None = None
    """The name to store the set under; by default the `type`."""
    parameters: dict[str, Any] | None = None
    """Parameters to hold fixed. The rest are fitted."""


class Threshold(Frozen):
    """The worst fit that may become the current set. A measure that the fit does not report counts as missed."""

    sse: Annotated[Real, Field(ge=0)] | None = None
    """The largest sum of squared errors over the tranche quotes."""
    arpe: Annotated[Real, Field(ge=0)] | None = None
    """The largest average relative error."""
    bid_ask_rmse: Annotated[Real, Field(ge=0)] | None = None
    """The largest root mean square error, in bid-ask widths."""


class MarketRequest(Frozen):
    market: MarketChoice
    """A whole market, or the index, series and date of a stored one."""


class BookRequest(MarketRequest):
    trades: Annotated[tuple[Trade, ...], Field(min_length=1, max_length=MAX_TRADES, fail_fast=True)]
    """The trades, all on this market."""
    simulation: Simulation = Simulation()
    """Paths and seed, for a model that simulates."""


class PriceRequest(BookRequest):
    model: ModelChoice | None = None
    """Needed for tranches, baskets and the products on them. Indices, single names and their options need none."""


class RiskRequest(PriceRequest):
    measures: Annotated[tuple[Measure, ...], Field(max_length=50)] | None = None
    """By default, all that the model defines and that are not too dear, except `quotes`."""
    scenarios: Annotated[tuple[Scenario, ...], Field(max_length=MAX_SCENARIOS, fail_fast=True)] = ()
    """Moves of the market to revalue the trades under."""
    totals_only: Flag = False
    """Leave out the row of each trade, which keeps the answer for a large book small."""


class CapitalStructureRequest(MarketRequest):
    copula: CopulaSettings | None = None
    """By default recovery is fixed, or stochastic where a fixed one cannot fit the quotes."""
    index_level: Annotated[Real, Field(ge=-100, le=1e6)] | None = None
    """A live index level, in the unit of the market's index quote. The tranches are moved to it by their deltas."""
    index_maturity: Term | None = None
    """The index quote that `index_level` is for; by default that of the five-year tranches."""


class LossDistributionRequest(MarketRequest):
    model: ModelChoice
    """A model that has a loss distribution."""
    horizons: Annotated[tuple[Term, ...], Field(min_length=1, max_length=MAX_HORIZONS)]
    """The dates or tenors at which to give the distribution."""
    confidence_levels: Annotated[tuple[Real, ...], Field(max_length=50)] = DEFAULT_LEVELS
    """For VaR and expected shortfall."""
    transitions: Flag = False
    """Also give the probabilities of moving between losses from each horizon to the next."""
    simulation: Simulation = Simulation()
    """Paths and seed, for a model that simulates."""


class PathSample(Frozen):
    paths: Annotated[int, Field(ge=100, le=MOST_PATHS)] = DEFAULT_PATHS
    """The number of paths to give."""
    seed: Annotated[Whole, Field(ge=0, lt=2**63)] = 1
    """The same seed gives the same paths."""


class DefaultTimeRequest(MarketRequest):
    model: ModelChoice
    """A model that has default times."""
    horizon: Term
    """The date or tenor up to which defaults are simulated."""
    simulation: PathSample = PathSample()
    """How many paths, and their seed."""


class ImpliedCorrelationRequest(MarketRequest):
    copula: CopulaSettings | None = None
    """The recovery and method of the Gaussian copula."""


class QuoteCheckRequest(MarketRequest):
    pass


class ComparisonRequest(BookRequest):
    pass


class CalibrationRequest(MarketRequest):
    model: ModelToFit
    """The model to fit, and the name to store it under."""
    objective: ObjectiveName | None = None
    """What the fit minimises; by default the model's own choice."""
    weights: QuoteWeights | None = None
    """Factors on the quotes. A weight of zero leaves a quote out."""
    maturities: Maturities | None = None
    """Fit only the tranche quotes of these maturities."""
    options: dict[str, Any] | None = None
    """The model's `calibration_options`, as `GET /v1/models` lists them."""
    start: Parameters = None
    """A whole set of parameters, such as yesterday's, for the search to start from."""
    simulation: Simulation | None = None
    """For a model that simulates: the fresh paths on which the fit is checked."""
    threshold: Threshold | None = None
    """A worse fit is stored, but does not become the current set."""
    make_current: Flag = True
    """False stores the set for inspection, and leaves the current one in place."""
    joint_with: Annotated[tuple[MarketChoice, ...], Field(max_length=MAX_JOINT_MARKETS - 1)] = ()
    """For `hazard_jump`: other indices of the same date, fitted together with `market` and sharing some jumps."""
