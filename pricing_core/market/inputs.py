"""A market as its user gives it. `MarketState` turns one into curves."""

from typing import Annotated, Any, Literal, Self

from pydantic import (
    Field,
    ValidationInfo,
    ValidatorFunctionWrapHandler,
    WrapValidator,
    field_validator,
    model_validator,
)

from pricing_core.market.dates import Date, Term
from pricing_core.values import BP, PCT, Frozen, Label, PricePct, Real, Recovery, SpreadBp, UpfrontPct, Whole

MAX_NAMES = 5_000
MAX_POOL_SIZE = 2_000_000
MAX_QUOTES = 200
THINNEST_TRANCHE_PCT = 1e-4

Rate = Annotated[float, Field(strict=True, ge=-0.2, le=0.5, description="A decimal: 0.05 for 5%.")]
DiscountFactor = Annotated[float, Field(strict=True, ge=1e-12, le=10)]
IndexName = Annotated[str, Field(pattern=r"^[A-Za-z0-9][A-Za-z0-9._-]*$", max_length=64)]
Series = Annotated[int, Field(strict=True, ge=0, le=9999)]


def _distinct_terms(given: Any, validate: ValidatorFunctionWrapHandler) -> Any:
    """Terms are upper-cased, so of `5y` and `5Y` one would be dropped in silence."""
    checked = validate(given)
    if len(checked) < len(given):
        raise ValueError("a tenor is given twice")
    return checked


_DISTINCT = WrapValidator(_distinct_terms)


class Discount(Frozen):
    """Risk-free discounting, in exactly one of four forms. Forward rates are flat between points and after the last."""

    rate: Rate | None = None
    """One continuously compounded rate, ACT/365F."""
    zero_rates: Annotated[dict[Term, Rate], Field(min_length=1, max_length=500), _DISTINCT] | None = None
    """Continuously compounded zero rates by tenor, ACT/365F."""
    discount_factors: Annotated[dict[Date, DiscountFactor], Field(min_length=1, max_length=500)] | None = None
    ois_rates: Annotated[dict[Term, Rate], Field(min_length=1, max_length=100), _DISTINCT] | None = None
    """Par rates of overnight index swaps by tenor: spot in two weekdays, annual, ACT/360."""

    @model_validator(mode="after")
    def _one_form(self) -> Self:
        if sum(form is not None for form in (self.rate, self.zero_rates, self.discount_factors, self.ois_rates)) != 1:
            raise ValueError("give exactly one of rate, zero_rates, discount_factors and ois_rates")
        return self


class Default(Frozen):
    """A default that has already happened."""

    date: Date
    recovery: Annotated[Real, Field(ge=0, le=1)]


class Name(Frozen):
    """One constituent of a pool."""

    name: Label
    recovery: Recovery
    spreads_bp: Annotated[dict[Term, SpreadBp], Field(max_length=40), _DISTINCT] = Field(default_factory=dict)
    """Par CDS spreads by tenor. Names need not share tenors, and a defaulted name needs none."""
    weight: Annotated[Real, Field(ge=1e-9, le=1e15)] | None = None
    """Its notional in any unit, for every name or for none. Weights are scaled to add up to one."""
    sector: Label | None = None
    leverage: Annotated[Real, Field(gt=0, lt=1)] | None = None
    """Debt over firm value, for structural models."""
    default: Default | None = None


class Pool(Frozen):
    """Either `size` equal names with one `recovery`, or a list of `names`."""

    size: Annotated[Whole, Field(ge=1, le=MAX_POOL_SIZE)] | None = None
    """The original number of names, past defaults included."""
    recovery: Recovery | None = None
    defaults: Annotated[tuple[Default, ...], Field(max_length=MAX_NAMES)] | None = None
    """Past defaults in a pool of equal names."""
    names: Annotated[tuple[Name, ...], Field(min_length=1, max_length=MAX_NAMES)] | None = None

    @model_validator(mode="after")
    def _one_form(self) -> Self:
        if self.names is None and (self.size is None or self.recovery is None):
            raise ValueError("give size and recovery, or names")
        if self.names is not None and (self.size, self.recovery, self.defaults) != (None, None, None):
            raise ValueError("names cannot be combined with size, recovery or defaults")
        return self


class Strikes(Frozen):
    """The slice of the original pool that a tranche covers."""

    attach_pct: Annotated[Real, Field(ge=0, lt=100)]
    detach_pct: Annotated[Real, Field(gt=0, le=100)]

    @field_validator("detach_pct")
    @classmethod
    def _above_attachment(cls, detach: float, info: ValidationInfo) -> float:
        attach = info.data.get("attach_pct")
        if attach is not None and detach <= attach:
            raise ValueError(f"detach_pct ({detach:g}) must be above attach_pct ({attach:g})")
        if attach is not None and detach - attach < THINNEST_TRANCHE_PCT:
            raise ValueError(f"a tranche must be at least {THINNEST_TRANCHE_PCT:g}% wide")
        return detach


class Quote(Frozen):
    """A par `spread_bp`, or else `upfront_pct` or `price_pct` with `running_bp`."""

    maturity: Term
    spread_bp: SpreadBp | None = None
    upfront_pct: UpfrontPct | None = None
    """Clean, paid by the protection buyer, in percent of the outstanding notional."""
    price_pct: PricePct | None = None
    """100 less the upfront."""
    running_bp: SpreadBp | None = None
    bid_ask: Annotated[Real, Field(ge=1e-6, le=1e6)] | None = None
    """The full width, in the quote's own unit."""

    @field_validator("upfront_pct", mode="before")
    @classmethod
    def _not_a_price(cls, upfront: Any) -> Any:
        if isinstance(upfront, int | float) and 100 < upfront <= 200:
            raise ValueError(f"an upfront cannot exceed 100; if {upfront:g} is a price, give it as price_pct")
        return upfront

    @model_validator(mode="after")
    def _one_form(self) -> Self:
        if sum(form is not None for form in (self.spread_bp, self.upfront_pct, self.price_pct)) != 1:
            raise ValueError("give exactly one of spread_bp, upfront_pct and price_pct")
        if self.spread_bp is None and self.running_bp is None:
            raise ValueError(f"{self.unit} needs running_bp, the coupon paid beside it")
        if self.spread_bp is not None and self.running_bp is not None:
            raise ValueError("spread_bp is a par spread, and takes no running_bp")
        return self

    @property
    def unit(self) -> Literal["spread_bp", "upfront_pct", "price_pct"]:
        """The field that holds the quoted number."""
        if self.spread_bp is not None:
            return "spread_bp"
        return "upfront_pct" if self.upfront_pct is not None else "price_pct"

    @property
    def value(self) -> float:
        """The quoted number, in its own unit."""
        return float(getattr(self, self.unit))

    @property
    def coupon(self) -> float:
        """The running premium as a decimal. With `upfront` it makes a contract worth nothing."""
        return BP * (self.value if self.running_bp is None else self.running_bp)

    @property
    def upfront(self) -> float:
        """The clean upfront as a decimal, which is zero for a par spread."""
        return PCT * (100 - self.price_pct if self.price_pct is not None else self.upfront_pct or 0.0)

    @property
    def width(self) -> float:
        """`bid_ask`, or else 0.25 points for an upfront or price, and the larger of 0.5 bp and 2% for a spread."""
        if self.bid_ask is not None:
            return self.bid_ask
        return 0.25 if self.spread_bp is None else max(0.5, 0.02 * self.spread_bp)


class IndexQuote(Quote):
    """The index at one maturity."""


class TrancheQuote(Strikes, Quote):
    """One tranche at one maturity."""


class Market(Frozen):
    """Everything quoted for one pool on one day."""

    index: IndexName | None = None
    series: Series | None = None
    date: Date
    source: Annotated[str, Field(max_length=2000)] | None = None
    convention: Literal["isda", "mid_period", "end_period"] = "isda"
    discount: Discount
    pool: Pool | None = None
    index_curve: Literal["flat_hazard", "linear_spread", "nelson_siegel"] = "flat_hazard"
    """How the index quotes become a curve."""
    index_quotes: Annotated[tuple[IndexQuote, ...], Field(max_length=40)] = ()
    tranche_quotes: Annotated[tuple[TrancheQuote, ...], Field(max_length=MAX_QUOTES)] = ()
