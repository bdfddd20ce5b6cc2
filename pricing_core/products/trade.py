"""What every trade can be asked, so that nothing outside its own module needs to know its type."""

import datetime as dt
from typing import Annotated, Any, ClassVar, Generic, Literal, NamedTuple, Self, TypeVar

from pydantic import Field

from pricing_core.cautions import Caution
from pricing_core.market import dates
from pricing_core.market.dates import DAY, DAYS_PER_YEAR, Term
from pricing_core.market.moves import DefaultMove, Move, TimeMove
from pricing_core.market.schedule import Convention
from pricing_core.market.state import MarketState
from pricing_core.products.events import CreditEvent, event_of, past_events
from pricing_core.products.results import TradeResult
from pricing_core.values import Frozen, Label, Real

TradeT = TypeVar("TradeT", bound="BaseTrade", covariant=True)

_INSTANT = 1e-9  # days


class Outcome(NamedTuple, Generic[TradeT]):
    """What becomes of a trade."""

    trade: TradeT | None
    """None once it has ended."""
    paid: float = 0.0
    """To the protection buyer, or the holder of a bond or an option, per unit of notional."""


class BaseTrade(Frozen):
    """The terms that all trades share. Where a method takes a market, it is the one before any change."""

    responds_to: ClassVar[tuple[type[Move], ...]] = (TimeMove, DefaultMove)
    """The moves that can change a trade of this class, or make it pay."""
    on_whole_pool: ClassVar[bool] = True
    """False if only the names in `named` matter to it."""
    on_series: ClassVar[bool] = True
    """Whether a maturity tenor is the index series' own. If not, it follows the single-name roll."""
    has_volatility: ClassVar[bool] = False

    id: Label | None = None
    """Comes back in the result, where it defaults to the trade's position in the list."""
    maturity: Term
    """The end of the contract, as a date or a tenor such as 5Y."""
    notional: Annotated[Real, Field(gt=0, le=1e15)] = 1.0
    """The original face amount, before any past defaults."""
    side: Literal["buy_protection", "sell_protection", "long", "short"] = "buy_protection"
    """`long` holds it and `short` has sold it. `buy_protection` means `long`, and `sell_protection` means `short`."""

    # What it is

    @property
    def signed_notional(self) -> float:
        """Positive for the protection buyer, and for the holder of a bond or an option."""
        return self.notional if self.side in ("buy_protection", "long") else -self.notional

    @property
    def named(self) -> tuple[str, ...]:
        """The pool's names that this trade singles out."""
        return ()

    @property
    def coupon_bp(self) -> float | None:
        """The premium that it pays, once `resolved`."""
        return None

    @property
    def strikes_pct(self) -> tuple[float, float] | None:
        """Its attachment and detachment, if it has any."""
        return None

    @property
    def own_tenors(self) -> tuple[str, ...]:
        """The maturities of spreads that the trade quotes itself, beside the market's."""
        return ()

    @property
    def is_hedge(self) -> bool:
        """Whether it is a spot index, whose coupon the hedges of its maturity should have."""
        return False

    @property
    def is_struck(self) -> bool:
        """Whether `struck` has nothing to fix."""
        return True

    def convention(self, market: MarketState) -> Convention:
        return market.convention if self.on_series else market.name_convention

    def maturity_time(self, market: MarketState) -> float:
        """The time at which it ends, which is not above zero for a matured trade."""
        convention = self.convention(market)
        if dates.is_tenor(self.maturity):
            return convention.maturity_time(self.maturity)
        return convention.time(self.maturity)

    def expiry_time(self, market: MarketState) -> float | None:
        """The time at which an option is exercised."""
        return None

    def hedge_maturity(self, market: MarketState) -> str | None:
        """The maturity of the index that hedges it, or None if the index is no hedge."""
        if self.on_series or market.series is None:
            return self.maturity
        return self.convention(market).seen_after(0, self.maturity, maturity=True)

    def cautions(self, market: MarketState) -> list[Caution]:
        """Terms that are allowed, but look like slips of unit."""
        return []

    def assumed(self, market: MarketState) -> list[str]:
        """What the index catalogue fills in for this trade, as sentences."""
        if not (self.on_series and market.series and dates.is_tenor(self.maturity)):
            return []
        date = market.convention.maturity_date(self.maturity)
        return [] if date is None else [f"A trade's {self.maturity} is the series' own, and ends on {date}."]

    # Fixing its terms

    def resolved(self, market: MarketState, pointer: str = "") -> Self:
        """This trade with the terms that can be read off the market filled in, such as a standard coupon."""
        return self

    def struck(self, result: TradeResult) -> Self:
        """This trade with the terms that depend on its price fixed as in `result`, so that it has a `pv`."""
        return self

    def marked(self, market: MarketState) -> Self:
        """An option with its volatility fixed at today's, so that later moves leave that as it is."""
        return self

    def booked(self, market: MarketState, pointer: str = "") -> Self:
        """This trade `resolved`, and with dates for its tenors, so that it is the same contract on any later day."""
        convention = self.convention(market)
        if dates.is_tenor(self.maturity):
            convention.maturity_time(self.maturity, f"{pointer}/maturity")
        maturity = str(market.date + round(self.maturity_time(market) * DAYS_PER_YEAR) * DAY)
        return self.resolved(market, pointer)._with(maturity=maturity)

    # How it responds

    def after(self, move: Move, market: MarketState) -> Outcome[Self]:
        """What `move` does to this trade. A trade that it leaves alone comes back as the same object."""
        if isinstance(move, TimeMove):
            return self.aged(market, move.days)
        if isinstance(move, DefaultMove):
            return self.on_default(event_of(move, market), market)
        return Outcome(self)

    def aged(self, market: MarketState, days: int) -> Outcome[Self]:
        """The same contract as written `days` from now, with no default in between."""
        if has_come(self.maturity_time(market), days):
            return Outcome(None)
        return Outcome(self._with(maturity=self.convention(market).seen_after(days, self.maturity, maturity=True)))

    def on_default(self, event: CreditEvent, market: MarketState) -> Outcome[Self]:
        """What is left of this trade after a default within its life, and what it pays then."""
        return Outcome(self)

    def as_of(self, market: MarketState, traded_on: dt.date | None = None) -> Self | None:
        """What a `booked` trade has become by the market date: None if it has matured, expired or defaulted.

        A basket's rank counts the defaults after `traded_on`, and an index option collects them.
        """
        expiry = self.expiry_time(market)
        trade = None if expiry is not None and expiry < 0 else self.aged(market, 0).trade
        since = 0.0 if traded_on is None else market.convention.years(traded_on)
        for event in past_events(market):
            if trade is not None and (event.time > since or not self.on_whole_pool):
                trade = trade.on_default(event, market).trade
        return trade

    # What it earns

    def outstanding(self, lost: float, recovered: float, market: MarketState) -> float:
        """The share of the notional that pays premium, once the pool has lost and recovered so much."""
        return 1.0

    def premium(self, market: MarketState, start: float, end: float) -> float:
        """What accrues between two times, per unit of outstanding notional."""
        return 0.0

    def carry(self, market: MarketState) -> float:
        """The next day's premium, to the holder."""
        past = (market.pool.past_loss, market.pool.past_recovery) if market.has_pool else (0.0, 0.0)
        return -self.signed_notional * self.outstanding(*past, market) * self.premium(market, 0.0, 1 / DAYS_PER_YEAR)

    def _with(self, **terms: Any) -> Self:
        """A copy with other terms, or this very trade if they are its own."""
        return self if terms.items() <= self.__dict__.items() else self.model_copy(update=terms)


def has_come(time: float, days: int) -> bool:
    """Whether `time` is at most `days` from now."""
    return time * DAYS_PER_YEAR <= days + _INSTANT


def as_date(term: str, market: MarketState) -> str:
    """The date of a start or an expiry."""
    return str(market.date + round(market.convention.time(term) * DAYS_PER_YEAR) * DAY)
