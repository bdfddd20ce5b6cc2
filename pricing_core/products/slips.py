"""Warnings for terms of a trade that are allowed, but were most likely mistyped."""

from typing import Literal

import numpy as np
from numpy.typing import NDArray

from pricing_core.cautions import Caution
from pricing_core.market.dates import is_tenor
from pricing_core.market.slips import FURTHEST_MATURITY_YEARS
from pricing_core.market.state import MarketState
from pricing_core.values import BP, PCT, Array


def may_be_mistyped(widths: Array, coupons: Array) -> NDArray[np.bool_]:
    """A quick sieve for a large book, on decimals. Where it is False, `of_strikes` and `of_coupon` find nothing."""
    return (widths < 1.001 * PCT) | (coupons < 5.001 * BP)


def of_strikes(attach_pct: float, detach_pct: float) -> list[Caution]:
    if detach_pct > 1 or (attach_pct, detach_pct) == (0, 1):
        return []
    message = f"Strikes are in percent, so this tranche is {attach_pct:g}% to {detach_pct:g}% of the pool."
    return [Caution("strike-unit", f"{message} Did you mean {100 * attach_pct:g} and {100 * detach_pct:g}?")]


def of_maturity(maturity: str, market: MarketState) -> list[Caution]:
    """A long tenor was meant, but a date decades ahead may have the wrong year."""
    if is_tenor(maturity) or (years := market.convention.time(maturity)) <= FURTHEST_MATURITY_YEARS:
        return []
    message = f"The trade matures on {maturity}, {years:.0f} years after the market date. Check its year."
    return [Caution("distant-date", message)]


def of_spread(what: Literal["spread", "strike", "coupon"], spread_bp: float | None, least: float = 1) -> list[Caution]:
    """A spread under `least` looks like a decimal."""
    if spread_bp is None or not 0 < spread_bp < least:
        return []
    message = f"The {what} is in basis points, and {spread_bp:g} bp is all but zero."
    return [Caution(f"{what}-unit", f"{message} Write 100 for 1%.")]


def of_coupon(coupon_bp: float | None, isda: bool) -> list[Caution]:
    """A senior tranche may have been struck at a few basis points, so only the standard coupons are suspected."""
    if isda and coupon_bp in (1, 5):
        message = f"The coupon is in basis points, and {coupon_bp:g} looks like a percentage."
        return [Caution("coupon-unit", f"{message} Did you mean {100 * coupon_bp:g}?")]
    return of_spread("coupon", coupon_bp, least=0.11)


def of_price(what: Literal["upfront", "strike"], price_pct: float | None) -> list[Caution]:
    if price_pct is None or not 0 < price_pct <= 2:
        return []
    message = f"Prices are in points, with par at 100, and this one is {price_pct:g}."
    return [Caution(f"{what}-unit", f"{message} Did you mean {100 * price_pct:g}?")]


def of_volatility(volatility: float | None, on_price: bool = False) -> list[Caution]:
    """`on_price` marks the volatility of a price, which is several times smaller than that of a spread."""
    if volatility is not None and volatility >= (2 if on_price else 5):
        message = f"A volatility is a decimal, so {volatility:g} is {volatility:,.0%}."
        return [Caution("volatility-unit", f"{message} Did you mean {volatility / 100:g}?")]
    if volatility is not None and volatility > 0.35 and on_price:
        message = f"black_price takes the price's volatility, and {volatility:.0%} looks like the spread's."
        return [Caution("volatility-unit", f"{message} For a spread volatility, use pedersen.")]
    return []
