"""A market as its user gives it. `MarketState` turns one into curves."""

from typing import Annotated, Any, Literal, Self

from pydantic import BeforeValidator, Field, ValidatorFunctionWrapHandler, WrapValidator, model_validator

from pricing_core.market.calendars import Centre
from pricing_core.market.dates import Date, Term
from pricing_core.market.indices import index_key
from pricing_core.market.option_quotes import MAX_OPTION_QUOTES, OptionQuote
from pricing_core.market.quote_forms import FORMS, PAR_SPREAD, QuoteForm
from pricing_core.market.quotes import IndexQuote, Quote, Strikes, TrancheQuote
from pricing_core.values import NOT_PERCENT, Frozen, Label, PricePct, Real, Recovery, SpreadBp, UpfrontPct, Whole

__all__ = [
    "MAX_NAMES",
    "MAX_POOL_SIZE",
    "MAX_QUOTES",
    "Currency",
    "Default",
    "Discount",
    "IndexName",
    "IndexQuote",
    "Market",
    "Name",
    "Pool",
    "Quote",
    "Series",
    "Strikes",
    "TrancheQuote",
]

MAX_NAMES = 5_000
MAX_POOL_SIZE = 2_000_000
MAX_QUOTES = 200


def _without_spaces(index: Any) -> Any:
    """A desk's spelling with spaces cannot be a key, so it becomes the catalogue's. Others stay as they were stored."""
    return index_key(index) if isinstance(index, str) and " " in index else index


def _upper_case(code: Any) -> Any:
    return code.upper() if isinstance(code, str) else code


Rate = Annotated[float, Field(strict=True, ge=-0.2, le=0.5, description="A decimal: 0.05 for 5%."), NOT_PERCENT]
DiscountFactor = Annotated[float, Field(strict=True, ge=1e-12, le=10)]
IndexName = Annotated[
    str, Field(pattern=r"^[A-Za-z0-9][A-Za-z0-9._-]*$", max_length=64), BeforeValidator(_without_spaces)
]
Currency = Annotated[str, Field(pattern=r"^[A-Za-z]{3}$", examples=["USD"]), BeforeValidator(_upper_case)]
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
    """Discount factors by date. One on the market date must be 1."""
    ois_rates: Annotated[dict[Term, Rate], Field(min_length=1, max_length=100), _DISTINCT] | None = None
    """Par rates of overnight index swaps by tenor, on the terms of the market's currency."""

    @model_validator(mode="after")
    def _one_form(self) -> Self:
        if sum(form is not None for form in (self.rate, self.zero_rates, self.discount_factors, self.ois_rates)) != 1:
            raise ValueError("give exactly one of rate, zero_rates, discount_factors and ois_rates")
        return self


class Default(Frozen):
    """A default that has already happened."""

    date: Date
    """The day of the default, on or before the market date."""
    recovery: Annotated[Real, Field(ge=0, le=1), NOT_PERCENT]
    """What the auction recovered, as a decimal: 0.25 for 25%."""


class Name(Frozen):
    """One constituent of a pool, quoted in one form. Names need not share tenors; a defaulted one needs none."""

    name: Label
    """What trades and results call it."""
    recovery: Recovery
    spreads_bp: Annotated[dict[Term, SpreadBp], Field(max_length=40), _DISTINCT] = Field(default_factory=dict)
    """Par CDS spreads by tenor."""
    quoted_spreads_bp: Annotated[dict[Term, SpreadBp], Field(max_length=40), _DISTINCT] | None = None
    """The flat spreads that screens show, by tenor, with `running_bp`."""
    upfronts_pct: Annotated[dict[Term, UpfrontPct], Field(max_length=40), _DISTINCT] | None = None
    """Clean points upfront by tenor, with `running_bp`."""
    prices_pct: Annotated[dict[Term, PricePct], Field(max_length=40), _DISTINCT] | None = None
    """100 less the upfront, by tenor, with `running_bp`."""
    running_bp: SpreadBp | None = None
    """The coupon of the name's contracts, for any form but par spreads."""
    weight: Annotated[Real, Field(ge=1e-9, le=1e15)] | None = None
    """Its notional in any unit, for every name or for none. Weights are scaled to add up to one."""
    sector: Label | None = None
    """Its industry, for models with sector factors."""
    leverage: Annotated[Real, Field(gt=0, lt=1)] | None = None
    """Debt over firm value, for structural models."""
    default: Default | None = None
    """Given if the name has already defaulted."""

    @model_validator(mode="after")
    def _one_form(self) -> Self:
        given = [form.name_field for form in FORMS if getattr(self, form.name_field)]
        if len(given) > 1:
            raise ValueError(f"a name is quoted in one form, so give either {given[0]} or {given[1]}")
        if given and self.form.is_par and self.running_bp is not None:
            raise ValueError("spreads_bp are par spreads, and take no running_bp; give a screen's as quoted_spreads_bp")
        if not self.form.is_par and self.running_bp is None:
            raise ValueError(f"{given[0]} need running_bp, the coupon of the name's contracts")
        return self

    @property
    def form(self) -> QuoteForm:
        if self.spreads_bp:
            return PAR_SPREAD
        return next((form for form in FORMS if getattr(self, form.name_field)), PAR_SPREAD)

    @property
    def quotes(self) -> dict[str, float]:
        """The quoted numbers by tenor, in the unit of `form`."""
        quotes: dict[str, float] = self.spreads_bp or getattr(self, self.form.name_field)
        return quotes


class Pool(Frozen):
    """Either `size` equal names with one `recovery`, or a list of `names`.

    In a catalogued series, `size` and `recovery` may be left out.
    """

    size: Annotated[Whole, Field(ge=1, le=MAX_POOL_SIZE)] | None = None
    """The original number of names, past defaults included."""
    recovery: Recovery | None = None
    """The expected recovery of each of the equal names, as a decimal: 0.4 for 40%."""
    defaults: Annotated[tuple[Default, ...], Field(max_length=MAX_NAMES)] | None = None
    """Past defaults in a pool of equal names."""
    names: Annotated[tuple[Name, ...], Field(min_length=1, max_length=MAX_NAMES)] | None = None
    """Every original constituent, past defaults included."""

    @model_validator(mode="after")
    def _one_form(self) -> Self:
        if self.names is not None and (self.size, self.recovery, self.defaults) != (None, None, None):
            raise ValueError("names cannot be combined with size, recovery or defaults")
        return self


class Market(Frozen):
    """Everything quoted for one pool on one day."""

    index: IndexName | None = None
    """The index family, by its key or a desk's spelling of it, or any name of your own."""
    series: Series | None = None
    """The number of the series. In a catalogued one, tenors are the series' own."""
    date: Date
    """The trade date."""
    source: Annotated[str, Field(max_length=2000)] | None = None
    """Free text on where the quotes come from."""
    convention: Literal["isda", "mid_period", "end_period"] = "isda"
    """The ISDA standard model's dates and legs, or those of the papers."""
    currency: Currency | None = None
    """An ISO code; by default the index's. It sets the terms of `ois_rates`, and the default calendar."""
    calendar: Annotated[tuple[Centre, ...], Field(max_length=8)] | None = None
    """The centres whose holidays move payments. By default, what the ISDA standard model observes for the currency."""
    discount: Discount
    """The risk-free curve."""
    pool: Pool | None = None
    """The names. It may be left out for a catalogued series."""
    index_curve: Literal["flat_hazard", "linear_spread", "nelson_siegel"] = "flat_hazard"
    """How the index quotes become a curve."""
    index_quotes: Annotated[tuple[IndexQuote, ...], Field(max_length=40)] = ()
    """At most one for each maturity."""
    tranche_quotes: Annotated[tuple[TrancheQuote, ...], Field(max_length=MAX_QUOTES)] = ()
    """At most one for each tranche and maturity."""
    option_quotes: Annotated[tuple[OptionQuote, ...], Field(max_length=MAX_OPTION_QUOTES)] | None = None
    """Options on the index, which make a surface of volatilities."""
