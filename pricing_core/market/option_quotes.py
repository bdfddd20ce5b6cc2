"""Quotes for options on the index, and the terms that they share with trades."""

from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from pricing_core.market.dates import DAYS_PER_YEAR, Term
from pricing_core.market.schedule import Convention
from pricing_core.values import Frozen, PricePct, Real, SpreadBp

MAX_OPTION_QUOTES = 5_000

Right = Literal["buy_protection", "sell_protection"]
Method = Literal["pedersen", "black_spread", "black_price"]
Volatility = Annotated[float, Field(strict=True, ge=0, le=500)]
PremiumBp = Annotated[float, Field(strict=True, ge=0, le=20_000)]


class OptionStrike(Frozen):
    """The strike of an index option, as a spread or as a price."""

    strike_bp: SpreadBp | None = None
    """A quoted spread, as for investment grade, Main and Crossover. Exercise is at that spread's own upfront."""
    strike_price_pct: PricePct | None = None
    """A price, as for high yield. On exercise the payer pays 100 less this price."""

    @model_validator(mode="after")
    def _one_strike(self) -> Self:
        if (self.strike_bp is None) == (self.strike_price_pct is None):
            raise ValueError("give exactly one of strike_bp and strike_price_pct")
        return self

    @property
    def strike(self) -> float:
        """The strike in its own unit."""
        return (self.strike_price_pct or 0.0) if self.strike_bp is None else self.strike_bp


class OptionQuote(OptionStrike):
    """One European option on the index, traded on the market date."""

    expiry: Term
    """The day of exercise. A tenor counts from the market date."""
    maturity: Term | None = None
    """The maturity of the index delivered. By default 5Y, or that of the market's only index quote."""
    volatility: Volatility | None = None
    """A decimal, 0.45 for 45%, under `method`."""
    price_bp: PremiumBp | None = None
    """The premium in basis points of notional, in place of `volatility`. It needs `right`."""
    right: Right | None = None
    """`buy_protection` is a payer, and `sell_protection` a receiver."""
    method: Method | None = None
    """The model that `volatility` belongs to. By default `pedersen`."""
    running_bp: SpreadBp | None = None
    """The index's coupon. By default that of the market's index quote, or else the catalogue's."""
    bid_ask: Annotated[Real, Field(ge=1e-6, le=1e6)] | None = None
    """The full width, in the quote's own unit. The quote check reports no arbitrage that lies within it."""

    @model_validator(mode="after")
    def _one_form(self) -> Self:
        if (self.volatility is None) == (self.price_bp is None):
            raise ValueError("give exactly one of volatility and price_bp")
        if self.price_bp is not None and self.right is None:
            raise ValueError("price_bp needs right: buy_protection for a payer, or sell_protection for a receiver")
        return self

    @property
    def looks_mistyped(self) -> bool:
        """Whether the volatility seems to be in percent, or the strike a decimal."""
        return (self.volatility or 0.0) >= (2 if self.method == "black_price" else 5) or 0 < self.strike <= 2

    def aged(self, convention: Convention, days: int) -> Self | None:
        """The same quote `days` from now, or None once it has expired."""
        if convention.time(self.expiry) * DAYS_PER_YEAR <= days + 1e-9:
            return None
        maturity = self.maturity and convention.seen_after(days, self.maturity, maturity=True)
        return self.model_copy(update={"expiry": convention.seen_after(days, self.expiry), "maturity": maturity})
