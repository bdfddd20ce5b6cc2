"""What all options share."""

from typing import ClassVar, Self

from pricing_core.errors import NoSolution
from pricing_core.market.dates import Term
from pricing_core.market.moves import Move, VolatilityMove
from pricing_core.market.option_quotes import PremiumBp, Right, Volatility
from pricing_core.market.state import MarketState
from pricing_core.products.results import TradeResult
from pricing_core.products.trade import BaseTrade, Outcome, as_date, has_come
from pricing_core.values import BP

PREMIUM_ROUNDING = 1e-10
"""A premium so little below its floor is the floor itself, written to six decimals of a basis point."""


class Option(BaseTrade):
    """A European option on a swap. On the day of its expiry it is worth its exercise."""

    expiry: Term
    """The day of exercise. A tenor counts from the market date."""
    right: Right
    """`buy_protection` is a payer, a call on the spread, and `sell_protection` a receiver."""

    @property
    def sign(self) -> float:
        """+1 for a payer and -1 for a receiver."""
        return 1.0 if self.right == "buy_protection" else -1.0

    def expiry_time(self, market: MarketState) -> float:
        return market.convention.time(self.expiry)

    def booked(self, market: MarketState, pointer: str = "") -> Self:
        return super().booked(market, pointer)._with(expiry=as_date(self.expiry, market))

    def aged(self, market: MarketState, days: int) -> Outcome[Self]:
        """An option whose expiry passes is exercised on the later market, the first that is known."""
        expired = has_come(self.expiry_time(market), days)
        expiry = market.convention.seen_after(days, f"{days}D" if expired else self.expiry)
        trade = super().aged(market, days).trade
        return Outcome(trade and trade._with(expiry=expiry))


class VolatileOption(Option):
    """An option that is priced from a volatility, which it fixes before it responds to any move."""

    responds_to: ClassVar[tuple[type[Move], ...]] = (Move,)
    has_volatility: ClassVar[bool] = True

    volatility: Volatility | None = None
    """A decimal: 0.45 for 45%."""
    price_bp: PremiumBp | None = None
    """A premium in basis points of notional, from which the volatility is implied."""

    @property
    def is_struck(self) -> bool:
        return self.volatility is not None

    def struck(self, result: TradeResult) -> Self:
        if self.is_struck:
            return self
        return self._with(volatility=result.implied_volatility or 0.0, price_bp=None)

    def after(self, move: Move, market: MarketState) -> Outcome[Self]:
        trade = self.resolved(market).marked(market)
        if not isinstance(move, VolatilityMove):
            return Option.after(trade, move, market)
        assert trade.volatility is not None
        return Outcome(trade._with(volatility=move.moved(trade.volatility)))


def refuse_premium(premium: float, least: float, most: float, pointer: str) -> NoSolution:
    """The error for a premium that no volatility gives. All three are decimals of the notional."""
    if premium < least:
        reason = f"is below the option's value at no volatility, {least / BP:.4f} bp"
    else:
        reason = f"is above the most that any volatility gives, {most / BP:.4f} bp"
    message = f"No volatility can be implied: the premium of {premium / BP:g} bp {reason}."
    return NoSolution(message, f"{pointer}/price_bp")
