"""The forms in which a swap is quoted. Each turns its number into a contract worth nothing, and back.

A new form is a class here, and a field of `IndexQuote`, `TrancheQuote` or `Name`.
"""

from abc import ABC, abstractmethod
from typing import Any, ClassVar, Literal, Protocol

import numpy as np

from pricing_core.errors import MissingData
from pricing_core.values import BP, PCT

QuoteUnit = Literal["spread_bp", "quoted_spread_bp", "upfront_pct", "price_pct"]

Numbers = Any
"""A float, or an array of them."""


class Converter(Protocol):
    """Converts between flat spreads and upfronts, all as decimals, for one maturity. See `FlatQuotes`."""

    def upfront(self, spread: Numbers, coupon: Numbers) -> Numbers: ...

    def spread(self, upfront: Numbers, coupon: Numbers) -> Numbers: ...


class QuoteForm(ABC):
    """A `value` is in the form's own unit. Spreads, coupons and upfronts are decimals."""

    field: ClassVar[QuoteUnit]
    """The field of an index or tranche quote that holds the value."""
    name_field: ClassVar[str]
    """The field of a listed name that holds its values by tenor."""
    noun: ClassVar[str]
    in_bp: ClassVar[bool] = False
    is_par: ClassVar[bool] = False
    needs_converter: ClassVar[bool] = False
    """Whether `upfront` and `value` use their converter."""

    @abstractmethod
    def upfront(self, value: Numbers, coupon: Numbers, flat: Converter | None) -> Numbers:
        """The upfront that a quote of `value` stands for."""

    @abstractmethod
    def value(self, par_spread: Numbers, upfront: Numbers, coupon: Numbers, flat: Converter | None) -> Numbers:
        """The quote of a contract with this par spread, and this upfront at `coupon`."""

    def spread_bp(self, value: Numbers, coupon: Numbers, flat: Converter) -> Numbers:
        """The spread by which a quote of `value` moves: its own, or else its flat quoted spread."""
        return value if self.in_bp else flat.spread(self.upfront(value, coupon, flat), coupon) / BP

    def at_spread(self, spread_bp: Numbers, coupon: Numbers, flat: Converter) -> Numbers:
        """The inverse of `spread_bp`."""
        return spread_bp if self.in_bp else self.value(np.nan, flat.upfront(BP * spread_bp, coupon), coupon, flat)

    def describe(self, value: float) -> str:
        return f"{value:g} bp" if self.in_bp else f"{value:g} points"


class ParSpread(QuoteForm):
    field, name_field, noun = "spread_bp", "spreads_bp", "spread"
    in_bp = is_par = True

    def upfront(self, value: Numbers, coupon: Numbers, flat: Converter | None) -> Numbers:
        return 0.0 * value

    def value(self, par_spread: Numbers, upfront: Numbers, coupon: Numbers, flat: Converter | None) -> Numbers:
        return par_spread / BP


class QuotedSpread(QuoteForm):
    field, name_field, noun = "quoted_spread_bp", "quoted_spreads_bp", "quoted spread"
    in_bp = needs_converter = True

    def upfront(self, value: Numbers, coupon: Numbers, flat: Converter | None) -> Numbers:
        return _required(flat).upfront(BP * value, coupon)

    def value(self, par_spread: Numbers, upfront: Numbers, coupon: Numbers, flat: Converter | None) -> Numbers:
        return _required(flat).spread(upfront, coupon) / BP


class Upfront(QuoteForm):
    field, name_field, noun = "upfront_pct", "upfronts_pct", "upfront"

    def upfront(self, value: Numbers, coupon: Numbers, flat: Converter | None) -> Numbers:
        return PCT * value

    def value(self, par_spread: Numbers, upfront: Numbers, coupon: Numbers, flat: Converter | None) -> Numbers:
        return upfront / PCT


class Price(QuoteForm):
    field, name_field, noun = "price_pct", "prices_pct", "price"

    def upfront(self, value: Numbers, coupon: Numbers, flat: Converter | None) -> Numbers:
        return PCT * (100 - value)

    def value(self, par_spread: Numbers, upfront: Numbers, coupon: Numbers, flat: Converter | None) -> Numbers:
        return 100 - upfront / PCT


PAR_SPREAD, QUOTED_SPREAD, UPFRONT, PRICE = FORMS = (ParSpread(), QuotedSpread(), Upfront(), Price())


def _required(flat: Converter | None) -> Converter:
    if flat is None:
        raise MissingData("a quoted spread has an upfront only in a market whose pool gives a recovery", "/market/pool")
    return flat
