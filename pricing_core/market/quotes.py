"""Quotes for the index and its tranches."""

import datetime as dt
from collections.abc import Sequence
from typing import Annotated, Any, ClassVar, Self, TypeVar

from pydantic import Field, ValidationInfo, field_validator, model_validator

from pricing_core.market.dates import Term
from pricing_core.market.quote_forms import PAR_SPREAD, PRICE, QUOTED_SPREAD, UPFRONT, QuoteForm, QuoteUnit
from pricing_core.market.schedule import Convention
from pricing_core.values import BP, Frozen, PricePct, Real, SpreadBp, UpfrontPct

THINNEST_TRANCHE_PCT = 1e-4


class Strikes(Frozen):
    """The slice of the original pool that a tranche covers."""

    attach_pct: Annotated[Real, Field(ge=0, lt=100)]
    """The pool's loss at which the tranche begins to lose, in percent of the original pool."""
    detach_pct: Annotated[Real, Field(gt=0, le=100)]
    """The pool's loss at which the tranche is wiped out, in percent of the original pool."""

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
    """One number for one contract, in any of `forms`."""

    forms: ClassVar[tuple[QuoteForm, ...]] = (PAR_SPREAD, UPFRONT, PRICE)

    maturity: Term
    spread_bp: SpreadBp | None = None
    """The par spread: the running premium at which the contract has no upfront."""
    upfront_pct: UpfrontPct | None = None
    """Clean, paid by the protection buyer, in percent of the outstanding notional."""
    price_pct: PricePct | None = None
    """100 less the upfront."""
    running_bp: SpreadBp | None = None
    """The coupon, for any form but a par spread. It may be left out where the index catalogue knows it."""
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
        if sum(getattr(self, form.field) is not None for form in self.forms) != 1:
            *others, last = (form.field for form in self.forms)
            raise ValueError(f"give exactly one of {', '.join(others)} and {last}")
        if self.is_par and self.running_bp is not None:
            hint = "; give a screen's spread as quoted_spread_bp" if QUOTED_SPREAD in self.forms else ""
            raise ValueError(f"spread_bp is a par spread, and takes no running_bp{hint}")
        return self

    @property
    def form(self) -> QuoteForm:
        for form in self.forms:
            if getattr(self, form.field) is not None:
                return form
        raise ValueError("the quote has no value")

    @property
    def unit(self) -> QuoteUnit:
        """The field that holds the quoted number."""
        return self.form.field

    @property
    def value(self) -> float:
        """The quoted number, in its own unit."""
        return float(getattr(self, self.unit))

    @property
    def in_bp(self) -> bool:
        """Whether the quoted number is a spread in basis points, and not points of notional."""
        return self.form.in_bp

    @property
    def is_par(self) -> bool:
        """Whether the quoted number is the coupon of a contract with no upfront."""
        return self.form.is_par

    @property
    def strikes(self) -> tuple[float, float] | None:
        """A tranche's attachment and detachment in percent, or None for the index."""
        return None

    @property
    def coupon(self) -> float:
        """The running premium as a decimal. With `upfront` it makes a contract worth nothing."""
        coupon_bp = self.value if self.is_par else self.running_bp
        if coupon_bp is None:
            raise ValueError("This quote leaves its coupon to the catalogue: take it from a MarketState.")
        return BP * coupon_bp

    @property
    def upfront(self) -> float:
        """The clean upfront as a decimal, which is zero for a par spread."""
        return float(self.form.upfront(self.value, self.coupon, None))

    @property
    def width(self) -> float:
        """`bid_ask`, or else 0.25 points for an upfront or price, and the larger of 0.5 bp and 2% for a spread."""
        if self.bid_ask is not None:
            return self.bid_ask
        return max(0.5, 0.02 * self.value) if self.in_bp else 0.25

    def with_value(self, value: float) -> Self:
        """The same contract, quoted at another number."""
        return self.model_copy(update={self.unit: float(value)})


class IndexQuote(Quote):
    """The index at one maturity: a par `spread_bp`, or `quoted_spread_bp`, `upfront_pct` or `price_pct`."""

    forms: ClassVar[tuple[QuoteForm, ...]] = (PAR_SPREAD, QUOTED_SPREAD, UPFRONT, PRICE)

    quoted_spread_bp: SpreadBp | None = None
    """The spread that screens show: it stands for the upfront of a flat hazard rate at `running_bp`."""


class TrancheQuote(Strikes, Quote):
    """One tranche at one maturity: a par `spread_bp`, or `upfront_pct` or `price_pct`."""

    delta: Annotated[Real, Field(ge=-1000, le=1000)] | None = None
    """The dealer's delta at the market's index level: the index notional that hedges one unit of the tranche."""

    @property
    def strikes(self) -> tuple[float, float]:
        return self.attach_pct, self.detach_pct


class ConvertedQuote(IndexQuote):
    """An index quote whose upfront depends on the market, with that upfront worked out."""

    converted_upfront: float = Field(exclude=True)

    @classmethod
    def of(cls, quote: IndexQuote, upfront: float) -> "ConvertedQuote":
        return cls.model_construct(**{**dict(quote), "converted_upfront": upfront})

    @property
    def upfront(self) -> float:
        return self.converted_upfront

    def with_value(self, value: float) -> IndexQuote:  # type: ignore[override]
        """A plain quote, since the upfront no longer holds."""
        return IndexQuote.model_construct(**{**self.model_dump(), self.unit: float(value)})


QuoteT = TypeVar("QuoteT", bound=Quote)


def aged_quotes(quotes: Sequence[QuoteT], convention: Convention, days: int) -> tuple[QuoteT, ...]:
    """The quotes that are still running `days` later, each at its same number."""
    then = convention.on(convention.today + dt.timedelta(days))
    terms = [convention.quoted_after(days, quote.maturity) for quote in quotes]
    pairs = zip(quotes, terms, strict=True)
    return tuple(quote.model_copy(update={"maturity": term}) for quote, term in pairs if then.is_running(term))
