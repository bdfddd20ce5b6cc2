"""What the calculations on a book return."""

import datetime as dt

from pydantic import ConfigDict, Field

from pricing_core.books.holdings import Status
from pricing_core.cautions import Warned
from pricing_core.products.cash_flows import CashFlow
from pricing_core.products.results import TradeResult
from pricing_core.reports import Report
from pricing_core.risk.results import QuoteRisk, Sensitivities, TradeRisk
from pricing_core.values import Frozen


class TradeStatus(Frozen):
    """Which trade of a book a result is for, and what became of it."""

    id: str
    """The trade's own."""
    index: str
    """Its index, by the catalogue's key if it has one."""
    series: int
    """Its series."""
    currency: str | None = None
    """The currency of its figures, where its market or the catalogue gives one."""
    status: Status
    """`ended` is matured, expired or defaulted. An `unpriced` trade has no figures, and is in no total."""
    reason: str | None = None
    """Why an `unpriced` trade is so."""


class Counted(Frozen):
    """What a total covers."""

    currency: str | None = None
    """The currency of its figures. Left out for trades whose market has none."""
    trades: int
    """The number of trades in it."""
    left_out: tuple[str, ...] = ()
    """The ids of the trades that belong in it, but could not be priced."""


class FitUsed(Frozen):
    """The model behind one market's figures."""

    index: str
    """The market's index."""
    series: int
    """The market's series."""
    date: dt.date
    """The market's date."""
    type: str
    """The model's type."""
    on_the_spot: bool
    """Whether it was fitted for this answer, since the market came with no fit."""


class BookReport(Report):
    fits: tuple[FitUsed, ...] = ()
    """The model used on each market that needed one."""


class TradeValuation(TradeStatus, TradeRisk, TradeResult):
    """One trade's price result, and its risk if any was asked for."""

    pv: float | None = None  # type: ignore[assignment]
    """The clean value on the day, to the holder."""
    standard_error: dict[str, float] | None = None  # type: ignore[assignment]
    """From a simulation, for each figure that has one."""
    tags: tuple[str, ...] | None = None
    """The trade's own."""


class BookQuoteRisk(QuoteRisk):
    """The risk to one quote of one market. `hedge_notional` is in the currency of that market."""

    index: str
    """The market's index."""
    series: int
    """The market's series."""


class ValuationTotal(Counted, Sensitivities):
    """The sum of some trades' figures. Risk by name is summed across the indices that share the name."""

    hedge_notional: float | None = None
    """The index protection to sell to cancel `cs01`. Only for trades that are all on one series."""
    quote_risk: tuple[BookQuoteRisk, ...] | None = None
    """The hedge in each quoted contract of each market."""


class ValuationGroup(ValuationTotal):
    """The total of the trades that share what was grouped by."""

    index: str | None = None
    """Given when grouping by index or series."""
    series: int | None = None
    """Given when grouping by series."""
    maturity: dt.date | None = None
    """Given when grouping by maturity."""
    tag: str | None = None
    """When grouping by tag. A trade is in the group of each of its tags, or else in the group that has none."""


class ValuationReport(BookReport):
    """A book's values and risk on one day."""

    route = "valuations"

    date: dt.date
    """The day of the valuation."""
    results: tuple[TradeValuation, ...]
    """In the order of the trades."""
    totals: tuple[ValuationTotal, ...]
    """One for each currency, or just one if they were converted."""
    groups: tuple[ValuationGroup, ...] | None = None
    """Where `group_by` was given."""
    omitted: dict[str, str] | None = None
    """The measures that have no answer on some market, each with the reason. Totals lack that market's share."""


class PnlSteps(Frozen):
    """Where a P&L came from. The book is revalued after each step, in this order, so they add up to the total."""

    carry: float
    """The premium accrued, whether or not a coupon date has passed."""
    time: float
    """The days passing with every quote unchanged, and what maturities and exercises paid."""
    defaults: float
    """What new defaults paid, and the change in value that they made."""
    rates: float
    """The discount curve."""
    index: float
    """The index quotes."""
    names: float
    """The listed names' own quotes, with the index unchanged."""
    recovery: float
    """The expected recoveries."""
    correlation: float
    """The tranche quotes: the change from the first day's model to the second's."""
    volatility: float
    """The option quotes."""
    new_trades: float
    """The value of trades done since the first day, less what was paid for them."""


class TradePnl(TradeStatus, Warned):
    """One trade's P&L, in its own currency, to the holder."""

    pv_from: float | None = None
    """The clean value on the first day, which is zero for a new trade."""
    pv_to: float | None = None
    """The clean value on the second day."""
    total: float | None = None
    """The change in clean value, plus the premium accrued, plus payments."""
    steps: PnlSteps | None = None
    """The parts of `total`."""


class PnlTotal(Counted):
    """The P&L of a book in one currency."""

    total: float
    """The sum of the trades' totals."""
    steps: PnlSteps
    """The parts of `total`."""


class PnlReport(BookReport):
    """A book's P&L between two days, explained."""

    route = "pnl"

    model_config = ConfigDict(validate_by_name=True)

    start: dt.date = Field(alias="from")
    """The first day."""
    end: dt.date = Field(alias="to")
    """The second day."""
    results: tuple[TradePnl, ...]
    """In the order of the trades."""
    totals: tuple[PnlTotal, ...]
    """One for each currency, or just one if they were converted."""


class TradeCashFlows(TradeStatus):
    """One trade's expected payments."""

    present_value: float | None = None
    """The sum of the payments' present values: the trade's dirty value."""
    flows: tuple[CashFlow, ...] | None = None
    """In order of date."""


class CashFlowTotal(Counted):
    """The expected payments of a book in one currency."""

    present_value: float
    """The dirty value of its trades."""
    flows: tuple[CashFlow, ...]
    """Summed for each date and kind, in order of date."""


class CashFlowReport(BookReport):
    """A book's expected payments."""

    route = "cash-flows"

    date: dt.date
    """The day from which they are seen."""
    results: tuple[TradeCashFlows, ...]
    """In the order of the trades."""
    totals: tuple[CashFlowTotal, ...]
    """One for each currency."""


class ValueAtRiskLevel(Frozen):
    """One-day losses at one confidence level. A loss is positive."""

    confidence_level: float
    """A decimal, such as 0.99."""
    value_at_risk: float
    """The k-th worst day's loss, where k is the number of days times one less the level, rounded up."""
    expected_shortfall: float
    """The mean loss of those k days."""


class DayPnl(Frozen):
    """What today's book would make if one past day's changes came again."""

    date: dt.date
    """The day on which the changes ended."""
    pnl: float
    """The change in value, to the holder."""


class ValueAtRiskTotal(Counted):
    """The value at risk of a book in one currency."""

    pv: float
    """The clean value of its trades."""
    levels: tuple[ValueAtRiskLevel, ...]
    """One for each confidence level."""
    worst_days: tuple[DayPnl, ...]
    """Up to ten days, the worst first."""
    daily: tuple[DayPnl, ...]
    """Every day, in order of date."""


class ValueAtRiskReport(BookReport):
    """A book's one-day historical value at risk."""

    route = "value-at-risk"

    date: dt.date
    """The day of the book and of its markets."""
    history_from: dt.date
    """The first day whose markets could be used."""
    days: int
    """The number of daily changes that were applied."""
    totals: tuple[ValueAtRiskTotal, ...]
    """One for each currency, or just one if they were converted."""
    unpriced: tuple[TradeStatus, ...] = ()
    """The trades that are left out, each with its reason."""
