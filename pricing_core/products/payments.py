"""What trades have earned and paid between two market dates."""

import datetime as dt
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from pricing_core.losses.model import Model
from pricing_core.market.state import MarketState
from pricing_core.products.book import Book
from pricing_core.products.catalogue import Trade
from pricing_core.products.events import CreditEvent, past_events
from pricing_core.run import Run
from pricing_core.values import Array


class Payments(NamedTuple):
    """To each trade's holder, not discounted."""

    premium: Array
    """Accrued, whether or not a coupon date has passed."""
    defaults: Array
    """For new defaults, and for any change in the recovery of an earlier one."""
    settlements: Array
    """A bond's redemption, and the value at which an option is exercised."""


def payments(
    trades: Sequence[Trade],
    before: MarketState,
    after: MarketState,
    model: Model | None = None,
    traded_on: Sequence[dt.date | None] | None = None,
) -> Payments:
    """What `booked` trades pay after one market's day, or their trade date if later, to the end of another's.

    Each trade is as it was written on its day in `traded_on`, which by default is that of `before`. An option that
    expires between the two days is exercised on `after`, under `model` if it is on a tranche.
    """
    earlier, later = past_events(before), past_events(after)
    paid = np.zeros((3, len(trades)))
    for k, (trade, date) in enumerate(zip(trades, traded_on or [None] * len(trades), strict=True)):
        date = date or before.date
        known = earlier if date <= before.date else later
        since = (before if date <= before.date else after).convention.years(date)
        settled = {event.name for event in known if event.time <= since}
        start = after.convention.years(max(date, before.date))
        if _end(trade, after) < start or (trade.maturity_time(after) == start):
            continue
        alive_before, _, paid_before = _course(trade, before, earlier if date <= before.date else [], settled, 0.0)
        alive, premium, defaults = _course(trade, after, later, settled, start)
        settlement = 0.0 if alive is None or alive_before is None else _settlement(alive, before, after, model, date)
        paid[:, k] = trade.signed_notional * np.array([-premium, defaults - paid_before, settlement])
    return Payments(*(paid + 0.0))


def _end(trade: Trade, market: MarketState) -> float:
    expiry = trade.expiry_time(market)
    return trade.maturity_time(market) if expiry is None else expiry


def _course(
    trade: Trade, market: MarketState, events: list[CreditEvent], settled: set[str], start: float
) -> tuple[Trade | None, float, float]:
    """What some defaults leave of a trade, the premium that accrues from `start` to today, and what they pay.

    The defaults of the `settled` names came before the trade: they shrink it, and it does not pay for them.
    """
    premium = paid = lost = recovered = 0.0
    end = _end(trade, market)
    for event in events:
        if event.time > end:
            break
        if event.time > start:
            premium += trade.outstanding(lost, recovered, market) * trade.premium(market, start, event.time)
            start = event.time
        lost, recovered = event.lost, event.recovered
        if event.name in settled and trade.on_whole_pool:
            continue
        left, amount = trade.on_default(event, market)
        paid += 0.0 if event.name in settled else amount
        if left is None:
            return None, premium, paid
        trade = left
    return trade, premium + trade.outstanding(lost, recovered, market) * trade.premium(market, start, 0.0), paid


def _settlement(trade: Trade, before: MarketState, after: MarketState, model: Model | None, date: dt.date) -> float:
    """The last payment, per unit of notional, of a trade that has ended by the later day."""
    expiry = trade.expiry_time(after)
    if expiry is None:
        return trade.aged(after, 0).paid
    if expiry >= 0:
        return 0.0
    market = before if trade.expiry_time(before) == 0 else after
    due = trade.aged(market, 0).trade
    book = Book(market, [due and due.as_of(market, min(date, market.date))])
    book.check(model)
    return float(book.value(model, Run()).pv.mean()) / trade.signed_notional
