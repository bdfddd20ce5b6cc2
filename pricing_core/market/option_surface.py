"""A market's option quotes as a surface of volatility by expiry and strike."""

import bisect
import functools
from collections import Counter
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from pricing_core.cautions import Caution
from pricing_core.errors import InvalidInput, MissingData, NoSolution
from pricing_core.market.option_forward import IndexForward, expiry_time
from pricing_core.market.option_quotes import Method, OptionQuote
from pricing_core.market.state import MarketState
from pricing_core.values import BP, Array, Indices

_POINTER = "/market/option_quotes"
_EDGE = 1e-9
_HIGH_YIELD_BP = 200


@dataclass(frozen=True, eq=False)
class Smile:
    """The quotes for one expiry and maturity. Its arrays follow `positions`, their places in `option_quotes`."""

    forward: IndexForward
    positions: list[int]
    quotes: list[OptionQuote]
    method: Method
    on_spread: bool
    """The model and the kind of strike in which the surface is interpolated."""

    @cached_property
    def amounts(self) -> Array:
        """What the payer pays on exercise."""
        return self.forward.exercise_amounts(self.quotes)

    @cached_property
    def signs(self) -> Array:
        """+1 for a payer's premium, -1 for a receiver's, and 0 for a volatility, which holds for both."""
        rights = (0 if q.price_bp is None else 1 if q.right == "buy_protection" else -1 for q in self.quotes)
        return np.fromiter(rights, dtype=float)

    def time_values(self, widths: float = 0.0) -> Array:
        """Of each quote, moved by so many of its bid-ask widths. A premium below intrinsic gives a negative one."""
        quoted = np.array([(q.volatility or q.price_bp or 0.0) + widths * (q.bid_ask or 0.0) for q in self.quotes])
        values = BP * quoted - self.forward.intrinsic_values(self.amounts, self.signs)
        for method, rows in self._by_method.items():
            values[rows] = self.forward.time_values(method, self.amounts[rows], np.maximum(quoted[rows], 0), _POINTER)
        return values

    @cached_property
    def volatilities(self) -> Array:
        """Under `method`. NaN for a quote that implies none, or whose premium is all intrinsic."""
        volatilities = np.array([quote.volatility for quote in self.quotes], dtype=float)
        others = np.setdiff1d(np.arange(len(self.quotes)), self._by_method.get(self.method, ()))
        if len(others):
            implied = self.forward.volatilities(self.method, self.amounts[others], self.time_values()[others])
            volatilities[others] = np.where(implied > 0, implied, np.nan)
        return volatilities

    @cached_property
    def points(self) -> tuple[Array, Array]:
        """Ascending strikes, and their volatilities. At each strike, premiums in the money give way to other quotes."""
        in_the_money = self.signs * (self.forward.upfront - self.amounts) > 0
        usable = np.isfinite(self.volatilities)
        usable &= ~(in_the_money & np.isin(self.amounts, self.amounts[usable & ~in_the_money]))
        strikes = np.round(self.forward.strikes(self.amounts[usable], self.on_spread), 8)
        distinct, which = np.unique(strikes, return_inverse=True)
        return distinct, np.bincount(which, self.volatilities[usable], len(distinct)) / np.bincount(which)

    @cached_property
    def cautions(self) -> list[Caution]:
        cautions = []
        if unusable := [self.positions[k] for k in np.flatnonzero(np.isnan(self.volatilities))]:
            message = (
                f"Option quotes {_some(unusable)} (counted from 0) imply no volatility, so the surface leaves them out."
            )
            cautions.append(Caution("option-quote-left-out", message))
        if slips := [k for k, quote in zip(self.positions, self.quotes, strict=True) if quote.looks_mistyped]:
            message = (
                f"Option quotes {_some(slips)} (counted from 0) look mistyped. A volatility is a decimal such as "
                "0.45, a spread strike is in basis points, and a price strike is in points with par at 100."
            )
            cautions.append(Caution("option-quote-unit", message))
        return cautions

    @cached_property
    def _by_method(self) -> dict[Method, Indices]:
        """The quotes that are volatilities."""
        rows: dict[Method, list[int]] = {}
        for k, quote in enumerate(self.quotes):
            if quote.volatility is not None:
                rows.setdefault(quote.method or "pedersen", []).append(k)
        return {method: np.array(each) for method, each in rows.items()}


class OptionSurface:
    """Linear in strike, and in total variance between expiries at equal moneyness. Flat beyond the quotes.

    It is interpolated in the model and the kind of strike that most quotes have, so a price read from it does not
    depend on the method of the trade. `coupon_bp` serves quotes whose coupon the market does not give.
    """

    def __init__(self, market: MarketState, coupon_bp: float | None = None) -> None:
        self._market, self._coupon_bp = market, coupon_bp
        self._quotes = quotes = market.option_quotes or ()
        index = market.index_quotes
        self._default = index[0].maturity if len(index) == 1 else "5Y"
        self._terms: dict[float, dict[float, list[int]]] = {}
        known: dict[tuple[str, str], list[int]] = {}
        for position, quote in enumerate(quotes):
            terms = quote.expiry, quote.maturity or self._default
            if terms not in known:
                expiry = expiry_time(market.convention, *terms, f"{_POINTER}/{position}")
                by_expiry = self._terms.setdefault(market.convention.maturity_time(terms[1]), {})
                known[terms] = by_expiry.setdefault(expiry, []) if expiry > 0 else []
            known[terms].append(position)
        self._smiles: dict[float, list[Smile]] = {}

    @property
    def maturities(self) -> list[float]:
        return [maturity for maturity, expiries in self._terms.items() if expiries]

    def smiles(self, maturity: float) -> list[Smile]:
        """Of one of `maturities`, in order of expiry."""
        if maturity not in self._smiles:
            groups = [group for _, group in sorted(self._terms[maturity].items())]
            quotes = [self._quotes[k] for group in groups for k in group]
            ((method, _),) = Counter(quote.method or "pedersen" for quote in quotes).most_common(1)
            on_spread = 2 * sum(quote.strike_bp is not None for quote in quotes) >= len(quotes)
            self._smiles[maturity] = [
                Smile(self._forward(group, on_spread), group, [self._quotes[k] for k in group], method, on_spread)
                for group in groups
            ]
        return self._smiles[maturity]

    def read(
        self, forward: IndexForward, method: Method, amounts: Array, pointer: str
    ) -> tuple[Array, list[list[Caution]]]:
        """The volatilities under `method` of options with these exercise amounts, and each one's warnings."""
        if not self.maturities:
            raise no_volatility(pointer)
        maturity = min(self.maturities, key=lambda each: abs(each - forward.schedule.maturity))
        smiles, shares, shared = self._around(maturity, forward.years)
        if abs(maturity - forward.schedule.maturity) > _EDGE:
            shared.append(
                _beyond("No option is quoted on this maturity of the index, so those on the nearest are used.")
            )
        on_spread = smiles[0].on_spread
        strikes = forward.strikes(amounts, on_spread)
        variances, outside = np.zeros(len(amounts)), np.zeros(len(amounts), dtype=bool)
        for smile, share in zip(smiles, shares, strict=True):
            quoted, volatilities = smile.points
            alike = strikes * smile.forward.at_the_money(on_spread) / forward.at_the_money(on_spread)
            if smile.forward.years == forward.years:
                alike = strikes
            variances += share * np.interp(alike, quoted, volatilities) ** 2
            outside |= _outside(alike, quoted) & _outside(strikes, quoted)
        volatilities = np.sqrt(variances)
        if method != smiles[0].method:
            values = forward.time_values(smiles[0].method, amounts, volatilities, _POINTER)
            volatilities = forward.volatilities(method, amounts, values)
            if np.isnan(volatilities).any():
                message = f"No {method} volatility gives the price that the market's quotes imply."
                raise NoSolution(f"{message} Use {smiles[0].method}.", f"{pointer}/method")
        wing = _beyond(
            "The strike lies beyond the quoted ones, so the volatility at the nearest is used. Smiles are steep."
        )
        return volatilities, [[*shared, wing] if beyond else shared for beyond in outside]

    def _around(self, maturity: float, years: float) -> tuple[list[Smile], list[float], list[Caution]]:
        """The one or two smiles nearest to an expiry, each one's share in the variance, and their warnings."""
        smiles = self.smiles(maturity)
        cut = bisect.bisect_left([smile.forward.years for smile in smiles], years)
        before = next((smile for smile in reversed(smiles[:cut]) if len(smile.points[0])), None)
        after = next((smile for smile in smiles[cut:] if len(smile.points[0])), None)
        if after is not None and after.forward.years == years:
            return [after], [1.0], list(after.cautions)
        passed = [caution for smile in smiles[max(cut - 1, 0) : cut + 1] for caution in smile.cautions]
        if before is not None and after is not None:
            early, late = before.forward.years, after.forward.years
            share = (years - early) / (late - early)
            return [before, after], [(1 - share) * early / years, share * late / years], passed
        if (nearest := before or after) is None:
            raise NoSolution("None of the option quotes implies a volatility. The quote check says why.", _POINTER)
        side = "after the last" if after is None else "before the first"
        return [nearest], [1.0], [*passed, _beyond(f"The expiry is {side} quoted one, whose volatilities are used.")]

    def _forward(self, group: list[int], on_spread: bool) -> IndexForward:
        market, first, pointer = self._market, self._quotes[group[0]], f"{_POINTER}/{group[0]}"
        maturity = first.maturity or self._default
        given = {self._quotes[k].running_bp for k in group} - {None}
        if len(given) > 1:
            raise InvalidInput(
                "Option quotes of one expiry and maturity must have one coupon.", f"{pointer}/running_bp"
            )
        coupons = (*given, market.standard_coupon_bp(maturity, None), self._coupon_bp)
        coupon = next((coupon for coupon in coupons if coupon is not None), None)
        if coupon is None:  # only the quote check comes here, and it hardly depends on the coupon
            coupon = 100 if on_spread and market.index_spread(maturity) < BP * _HIGH_YIELD_BP else 500
        return IndexForward.of(market, first.expiry, maturity, BP * coupon, pointer)


option_surface = functools.lru_cache(maxsize=8)(OptionSurface)
"""The surface of a market, built once for all of its trades."""


def no_volatility(pointer: str) -> MissingData:
    """The error for the option at `pointer`, which would read a surface that is not there."""
    message = "An index option needs a volatility, a premium in price_bp, or a market with option_quotes."
    return MissingData(message, f"{pointer}/volatility")


def _outside(strikes: Array, quoted: Array) -> NDArray[np.bool_]:
    return np.asarray((strikes < quoted[0] * (1 - 1e-7)) | (strikes > quoted[-1] * (1 + 1e-7)))


def _beyond(message: str) -> Caution:
    return Caution("beyond-option-quotes", message)


def _some(positions: list[int]) -> str:
    return ", ".join(map(str, positions[:5])) + (" and more" if len(positions) > 5 else "")
