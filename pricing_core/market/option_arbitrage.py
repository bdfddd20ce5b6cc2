"""Arbitrage among a market's option quotes."""

from collections.abc import Iterator
from functools import cached_property
from itertools import pairwise
from typing import Literal

import numpy as np
from numpy.typing import NDArray

from pricing_core.market.option_surface import Smile, option_surface
from pricing_core.market.state import MarketState
from pricing_core.values import BP, Array, Frozen, Indices

_ROUNDING = 0.01 * BP  # premiums are quoted to a hundredth of a basis point at best


class OptionArbitrage(Frozen):
    """Some option quotes that cannot all be right."""

    kind: Literal["calendar", "butterfly", "vertical", "bounds"]
    """`calendar`: total variance falls from one expiry to a later one, at equal moneyness. `butterfly`: premiums are
    not convex in the exercise amount. `vertical`: an option gains in value as its strike gets worse. `bounds`: no
    volatility gives a premium."""
    quotes: tuple[int, ...]
    """Their positions in the market's `option_quotes`."""
    size_bp: float
    """By how much a premium is out, beyond the bid-ask widths, in basis points of notional."""
    message: str
    """The same in a sentence."""


def option_arbitrages(market: MarketState) -> tuple[OptionArbitrage, ...]:
    """Find calendar, butterfly and vertical arbitrage in a market's option quotes, and premiums out of bounds.

    Returns the findings, largest first. There are none for a market without option quotes.
    """
    surface = option_surface(market)
    found: dict[tuple[str, tuple[int, ...]], OptionArbitrage] = {}
    for maturity in surface.maturities:
        smiles = [_Sides(smile) for smile in surface.smiles(maturity)]
        for place, smile in enumerate(smiles):
            for each in (*smile.out_of_bounds(), *smile.across_strikes(), *_calendars(smile, smiles[:place])):
                found[each.kind, each.quotes] = each
    return tuple(sorted(found.values(), key=lambda each: -each.size_bp))


class _Sides:
    """A smile's bids and asks, as time values."""

    def __init__(self, smile: Smile) -> None:
        self.smile, self.forward = smile, smile.forward
        self.bids, self.asks = smile.time_values(-0.5), smile.time_values(0.5)
        self.expiry = smile.quotes[0].expiry
        self.usable = self._one_a_strike(np.isfinite(smile.volatilities))
        """The quotes that imply a volatility, one to a strike. The next three follow them."""
        self.strikes = np.round(self.forward.strikes(smile.amounts[self.usable], smile.on_spread), 8)
        self.moneyness = self.strikes / self.forward.at_the_money(smile.on_spread)

    @cached_property
    def bid_volatilities(self) -> Array:
        smile, rows = self.smile, self.usable
        if all(quote.bid_ask is None for quote in smile.quotes):
            return smile.volatilities[rows]
        return self.forward.volatilities(smile.method, smile.amounts[rows], np.maximum(self.bids[rows], 0))

    def out_of_bounds(self) -> Iterator[OptionArbitrage]:
        smile = self.smile
        rows = np.flatnonzero((smile.signs != 0) & np.isnan(smile.volatilities))
        excesses = self.bids[rows] - self.forward.largest_time_values(smile.method, smile.amounts[rows])
        for k, size in zip(rows.tolist(), np.maximum(-self.asks[rows], excesses), strict=True):
            if size > _ROUNDING:
                what = "less than its value at no volatility" if self.asks[k] < 0 else "more than any volatility gives"
                text = f"At the expiry {self.expiry}, the premium at the strike {self.strike(k)} is {what}"
                yield self._finding("bounds", [k], size, text)

    def across_strikes(self) -> Iterator[OptionArbitrage]:
        """Among the payers, among the receivers, and among the options out of the money, joined by parity."""
        signs = self.smile.signs
        for rows in (self._one_a_strike(signs >= 0), self._one_a_strike(signs <= 0), self.usable):
            yield from self._verticals(rows)
            yield from self._butterflies(rows)

    def _verticals(self, rows: Indices) -> Iterator[OptionArbitrage]:
        for sign, right, order in ((1.0, "payer", rows), (-1.0, "receiver", rows[::-1])):
            bids, asks = self._premiums(sign)
            for better, worse in pairwise(order):
                if (size := bids[worse] - asks[better]) > _ROUNDING:
                    text = (
                        f"At the expiry {self.expiry}, the {right} struck at {self.strike(worse)} costs more than "
                        f"the better one at {self.strike(better)}"
                    )
                    yield self._finding("vertical", [better, worse], size, text)

    def _butterflies(self, rows: Indices) -> Iterator[OptionArbitrage]:
        (bids, asks), amounts = self._premiums(1.0), self.smile.amounts
        low, middle, high = rows[:-2], rows[1:-1], rows[2:]
        share = (amounts[middle] - amounts[low]) / (amounts[high] - amounts[low])
        sizes = bids[middle] - (1 - share) * asks[low] - share * asks[high]
        for k in np.flatnonzero(sizes > _ROUNDING):
            text = (
                f"At the expiry {self.expiry} there is a butterfly arbitrage: the strike {self.strike(middle[k])} is "
                f"dearer than the mix of {self.strike(low[k])} and {self.strike(high[k])} that always pays more"
            )
            yield self._finding("butterfly", [low[k], middle[k], high[k]], sizes[k], text)

    def _premiums(self, sign: float) -> tuple[Array, Array]:
        intrinsic = self.forward.intrinsic_values(self.smile.amounts, sign)
        return intrinsic + self.bids, intrinsic + self.asks

    def _one_a_strike(self, chosen: NDArray[np.bool_]) -> Indices:
        """The chosen quotes by rising exercise amount. Of several at one strike, the one out of the money."""
        smile, rows = self.smile, np.flatnonzero(chosen)
        rows = rows[np.argsort(self.forward.intrinsic_values(smile.amounts, smile.signs)[rows], kind="stable")]
        return rows[np.unique(smile.amounts[rows], return_index=True)[1]]

    def strike(self, k: int) -> str:
        quote = self.smile.quotes[k]
        return f"{quote.strike:g}" + ("" if quote.strike_bp is None else " bp")

    def _finding(self, kind: str, rows: list[int], size: float, text: str) -> OptionArbitrage:
        return _finding(kind, [self.smile.positions[k] for k in rows], size, text)


def _calendars(late: _Sides, earlier: list[_Sides]) -> Iterator[OptionArbitrage]:
    """For each quote, the nearest earlier expiry that has its moneyness or its strike must have less total variance."""
    smile, waiting = late.smile, np.ones(len(late.usable), dtype=bool)
    for early in reversed(earlier):
        if not (waiting.any() and len(early.usable)):
            continue
        ours, theirs = late.moneyness, early.moneyness
        spanned = (theirs.min() <= ours) & (ours <= theirs.max())
        chosen = waiting & (spanned | np.isin(late.strikes, early.strikes))
        waiting &= ~chosen
        order, rows = np.argsort(theirs), late.usable[chosen]
        floors = np.interp(ours[chosen], theirs[order], early.bid_volatilities[order])
        floors *= np.sqrt(early.forward.years / late.forward.years)
        sizes = late.forward.time_values(smile.method, smile.amounts[rows], floors) - late.asks[rows]
        for k, moneyness, size in zip(rows, ours[chosen], sizes, strict=True):
            if size > _ROUNDING:
                text = (
                    f"There is a calendar arbitrage: at the strike {late.strike(k)}, the expiry {late.expiry} has less "
                    f"total variance than {early.expiry}, and is too cheap"
                )
                nearest = early.usable[np.argmin(abs(theirs - moneyness))]
                yield _finding("calendar", [early.smile.positions[nearest], smile.positions[k]], size, text)


def _finding(kind: str, quotes: list[int], size: float, text: str) -> OptionArbitrage:
    fields = {
        "kind": kind,
        "quotes": sorted(quotes),
        "size_bp": size / BP,
        "message": f"{text}, by {size / BP:.3g} bp.",
    }
    return OptionArbitrage.model_validate(fields)
