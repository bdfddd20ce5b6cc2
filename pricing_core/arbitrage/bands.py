"""Quotes as constraints on the loss process: each must lie between its bid and its ask."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from pricing_core.arbitrage.programme import LossProgramme
from pricing_core.calibration.quotes import QuoteBook
from pricing_core.market.inputs import Quote
from pricing_core.market.state import MarketState
from pricing_core.products.layers import Layers
from pricing_core.values import BP, PCT, Array

HIGHEST_RECOVERY = 0.8
"""Without a ceiling, defaults that lose nothing could stop the index's premium and so explain any spread."""

_NEGLIGIBLE = 1e-5  # of a bid-ask width


@dataclass(frozen=True, eq=False)
class Repair:
    """The least total move of the quotes, in bid-ask widths, that removes every arbitrage."""

    widths: float
    moves: Array
    """For each quote, in its own unit."""
    involved: list[int]
    """The quotes that hold the conflict in place."""


def free_recoveries(market: MarketState) -> tuple[float, float]:
    return 0.0, max(HIGHEST_RECOVERY, float(market.pool.recoveries.max()))


def _upfront(market: MarketState, quote: Quote, side: int) -> float:
    """The upfront that a quote stands for, at `side` halves of its width from its middle."""
    flat = market.flat_quotes(quote.maturity) if quote.form.needs_converter else None
    value = quote.value + side * quote.width / 2
    return float(quote.form.upfront(max(value, 0.0) if quote.in_bp else value, quote.coupon, flat))


class Bands:
    """A programme over `quotes` and then `others`, whose prices the quotes bound."""

    def __init__(
        self,
        market: MarketState,
        quotes: Sequence[Quote],
        recoveries: tuple[float, float],
        others: Layers | None = None,
    ) -> None:
        layers = QuoteBook(market, quotes).layers
        if others is not None:
            layers = Layers(market, [*layers.legs, *others.legs], [*layers.strikes, *others.strikes])
        self._quotes, self._factor = quotes, layers.factor
        self._programme = LossProgramme(layers, recoveries)
        self._is_par = np.array([quote.is_par for quote in quotes], dtype=bool)
        self._widths = np.array([quote.width for quote in quotes])
        bids, self._upfronts, asks = (np.array([_upfront(market, q, side) for q in quotes]) for side in (-1, 0, 1))
        self._slopes = (asks - bids) / self._widths
        """The upfront that one unit of each quote is worth: negative for a price, and zero for a par spread."""
        rows, limits = [], []
        for side in (1, -1):  # at the ask protection is worth no more than is paid for it, and at the bid no less
            for k, quote in enumerate(quotes):
                half = side * quote.width / 2
                coupon, upfront = (
                    quote.coupon + BP * half * quote.is_par,
                    self._upfronts[k] + half * abs(self._slopes[k]),
                )
                row, constant = self._value(k, coupon)
                rows.append(side * row)
                limits.append(side * (upfront * layers.factor[k] - constant))
        self._rows, self._limits = np.array(rows).reshape(2 * len(quotes), self._size), np.array(limits)

    def repair(self) -> Repair:
        count = len(self._quotes)
        annuities = self._programme.riskless[:count]
        for _ in range(2):  # a spread's move is a value over an annuity, which the first pass only guesses
            costs = np.tile(1 / np.abs(self._per_unit(annuities) * self._widths), 2)
            solution = self._programme.minimise(np.zeros(self._size), self._rows, self._limits, costs)
            assert solution is not None
            if solution.value < _NEGLIGIBLE:
                return Repair(0.0, np.zeros(count), [])
            annuities = (self._programme.riskless + self._programme.annuity @ solution.shares)[:count]
        assert solution is not None
        above, below = solution.slacks.reshape(2, count)
        moves = (above - below) / self._per_unit(annuities)
        moves[np.abs(moves) < _NEGLIGIBLE * self._widths / count] = 0.0
        pressed = (solution.prices / costs).reshape(2, count).max(axis=0) > 1e-7
        return Repair(float(np.abs(moves) @ (1 / self._widths)), moves, np.flatnonzero(pressed).tolist())

    def move_alone(self, k: int) -> float | None:
        """The least move of quote k that removes every arbitrage by itself, or None if none does."""
        quote = self._quotes[k]
        allowed = self.spreads(k, without=k) if quote.is_par else self.upfronts(k, quote.coupon, without=k)
        if allowed is None:
            return None
        quoted, unit = (quote.value, 1.0) if quote.is_par else (self._upfronts[k] / PCT, self._slopes[k] / PCT)
        half = abs(unit) * quote.width / 2
        return float((min(max(quoted, allowed[0] - half), allowed[1] + half) - quoted) / unit)

    def upfronts(self, contract: int, coupon: float, without: int | None = None) -> tuple[float, float] | None:
        """The least and the most upfront, in percent, that the quotes allow. None if the quotes conflict."""
        row, constant = self._value(contract, coupon)
        lowest, highest = self._extreme(row, without), self._extreme(-row, without)
        if lowest is None or highest is None:
            return None
        scale = PCT * self._factor[contract]
        return float((row @ lowest + constant) / scale), float((row @ highest + constant) / scale)

    def spreads(self, contract: int, without: int | None = None) -> tuple[float, float] | None:
        """The same for the par spread in basis points, by Dinkelbach's iteration. The most may be infinite."""
        programme, bounds = self._programme, []
        for direction in (1, -1):
            spread = 0.0
            for step in range(30):
                shares = self._extreme(direction * self._value(contract, spread)[0], without)
                if shares is None:
                    return None
                annuity = programme.riskless[contract] + programme.annuity[contract] @ shares
                if annuity < 1e-9:
                    spread = np.inf if direction < 0 else 0.0
                    break
                previous, spread = spread, programme.protection[contract] @ shares / annuity
                if step and abs(spread - previous) <= 1e-7 * spread + 1e-12:
                    break
            bounds.append(max(float(spread), 0.0) / BP)
        return bounds[0], bounds[1]

    @property
    def _size(self) -> int:
        return int(self._programme.protection.shape[1])

    def _per_unit(self, annuities: Array) -> Array:
        """The value of a rise of one unit in each quote."""
        upfronts = self._slopes * self._factor[: len(self._quotes)]
        return np.where(self._is_par, BP * np.maximum(annuities, 1e-6), upfronts)

    def _value(self, contract: int, coupon: float) -> tuple[Array, float]:
        """A contract's value to the protection buyer, as `row @ shares + constant`."""
        programme = self._programme
        row = programme.protection[contract] - coupon * programme.annuity[contract]
        return row, -coupon * programme.riskless[contract]

    def _extreme(self, cost: Array, without: int | None) -> Array | None:
        kept = np.tile(np.arange(len(self._quotes)), 2) != without
        solution = self._programme.minimise(cost, self._rows[kept], self._limits[kept])
        return None if solution is None else solution.shares
