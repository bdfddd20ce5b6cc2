"""A made-up book on the four made-up sample markets, and a made-up history that leads up to them."""

import datetime as dt
import functools
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from pricing_core import samples
from pricing_core.books.marks import STOCHASTIC_RECOVERY, USUAL_MODEL
from pricing_core.books.trades import TradeBook, booked
from pricing_core.calibration.quotes import QuoteBook
from pricing_core.losses.model import Model
from pricing_core.market.calendars import WEEKENDS
from pricing_core.market.dates import DAY
from pricing_core.market.indices import describe_series
from pricing_core.market.inputs import Market
from pricing_core.market.state import MarketState
from pricing_core.models.fitted import Fitting
from pricing_core.run import Run
from pricing_core.values import Array

SAMPLE_DATE = dt.date(2026, 2, 18)

_PERSISTENCE = 0.97  # from one day to the next, so that a long history stays near today's levels
_COMMON_SPREADS, _OWN_SPREADS, _NAME_SPREADS = 0.018, 0.008, 0.008  # daily changes in their logarithms
_RATES, _CORRELATIONS = 3e-4, 2.5e-3
_TRADED = "2025-12-01"


def sample_book() -> TradeBook:
    """Tranches with their index hedges, single names and an option, in two currencies. It is made up.

    >>> len(sample_book().series)
    4
    """
    ig, hy, main, xover = ({"index": market.index, "series": market.series} for market in _todays())
    name = {"type": "cds", "maturity": "2030-12-20", "running_bp": 100}
    option = {"type": "index_option", "expiry": "2026-06-17", "right": "buy_protection", "strike_bp": 70}
    trades = [
        _trade("ig-equity", ig, -10, "equity carry", attach_pct=0, detach_pct=3),
        _trade("ig-index", ig, 80, "equity carry", type="index"),
        _trade("ig-0-7", ig, 5, "bespoke", attach_pct=0, detach_pct=7, maturity="2029-12-20"),
        _trade("ig-name", ig, 5, "single names", name="Firm 017", **name),
        _trade("ig-payer", ig, 50, "tail hedge", volatility=0.45, **option),
        _trade("hy-equity", hy, 10, "decompression", attach_pct=0, detach_pct=15),
        _trade("hy-mezzanine", hy, -20, "decompression", attach_pct=15, detach_pct=25),
        _trade("hy-index", hy, 15, "decompression", type="index"),
        _trade("main-mezzanine", main, -15, "mezzanine carry", attach_pct=3, detach_pct=6),
        _trade("main-index", main, 60, "mezzanine carry", type="index"),
        _trade("main-senior", main, 100, "tail hedge", attach_pct=12, detach_pct=100),
        _trade("main-name", main, -5, "single names", name="Firm 017", **name),
        _trade("xover-mezzanine", xover, -10, "mezzanine carry", attach_pct=10, detach_pct=20),
        _trade("xover-index", xover, 20, "mezzanine carry", type="index"),
        _trade("xover-new", xover, 5, "flow", attach_pct=0, detach_pct=10)
        | {"trade_date": SAMPLE_DATE, "traded_upfront_pct": 41.0},
    ]
    return booked(TradeBook.model_validate({"trades": trades}), SAMPLE_DATE)


def sample_history(days: int = 30, indices: Sequence[str] | None = None, seed: int = 1) -> list[Market]:
    """The made-up markets of `SAMPLE_DATE` and of so many weekdays before it, for all four or for some `indices`.

    Spreads, rates and base correlations wander from `seed`, and tranches are quoted where those put them. Days before
    a series began are on the September series before it.

    >>> [str(market.date) for market in sample_history(2, ["itraxx-crossover"])]
    ['2026-02-16', '2026-02-17', '2026-02-18']
    """
    chosen = [(k, market) for k, market in enumerate(_todays()) if indices is None or market.index in indices]
    return [market for number, today in chosen for market in reversed(list(_back_from(today, number, days, seed)))]


def _trade(label: str, market: dict[str, Any], millions: float, tag: str, **terms: Any) -> dict[str, Any]:
    usual = {"type": "tranche", "maturity": "5Y", "running_bp": "standard", "trade_date": _TRADED}
    size = {"notional": 1e6 * abs(millions), "side": "buy_protection" if millions > 0 else "sell_protection"}
    return {"id": label, "tags": ["made up", tag]} | market | usual | size | terms


@functools.cache
def _todays() -> list[Market]:
    return [samples.load(name) for name in samples.MADE_UP]


@functools.cache
def _model(number: int) -> Model:
    return Fitting(MarketState(_todays()[number]), USUAL_MODEL, STOCHASTIC_RECOVERY).fit().model


def _back_from(today: Market, number: int, days: int, seed: int) -> Iterator[Market]:
    yield today
    family, series, date, model = today.index or "", today.series or 0, today.date, _model(number)
    common, own = np.random.default_rng([seed]), np.random.default_rng([seed, 1 + number])
    levels = np.zeros(3 + MarketState(today).pool.original_size)  # the index, rates, correlations, and each name
    for _ in range(days):
        credit, rates = common.standard_t(6), common.normal()
        steps = own.normal(size=len(levels))
        index = _COMMON_SPREADS * credit + _OWN_SPREADS * steps[0]
        correlation = _CORRELATIONS * (0.5 * credit + steps[2])
        earlier = _PERSISTENCE * levels + [index, _RATES * rates, correlation, *(index + _NAME_SPREADS * steps[3:])]
        before = date - DAY
        while not WEEKENDS.is_business_day(before):
            before -= DAY
        if before < describe_series(family, series).roll_date:
            series -= 2
            yield _market(today, series, date, levels, model)  # both series trade on the day of the change
        date, levels = before, earlier
        yield _market(today, series, date, levels, model)


def _market(today: Market, series: int, date: dt.date, levels: Array, model: Model) -> Market:
    assert today.series is not None
    document, parameters = today.model_dump(mode="json", exclude_none=True), model.model_dump(exclude_none=True)
    document |= {"series": series, "date": date}
    for dated in (*document["index_quotes"], *document["tranche_quotes"], *parameters["points"]):
        dated["maturity"] = f"{int(dated['maturity'][:4]) - (today.series - series) // 2}{dated['maturity'][4:]}"
    for quote in document["index_quotes"]:
        quote["spread_bp"] = round(quote["spread_bp"] * float(np.exp(levels[0])), 2)
    rates = document["discount"]["ois_rates"]
    rates.update({term: round(rate + float(levels[1]), 6) for term, rate in rates.items()})
    for point in parameters["points"]:
        point["correlation"] = min(point["correlation"] + float(levels[2]), 0.99)
    for name, factor in zip(document["pool"]["names"], np.exp(levels[3:]).tolist(), strict=True):
        name["spreads_bp"] = {term: round(spread * factor, 1) for term, spread in name["spreads_bp"].items()}
        if name.get("default", {}).get("date", "") > str(date):
            del name["default"]
    market = Market.model_validate(document)
    values = QuoteBook(MarketState(market), market.tranche_quotes).model_quotes(model.model_validate(parameters), Run())
    quotes = zip(market.tranche_quotes, values[0].tolist(), strict=True)
    return market.model_copy(update={"tranche_quotes": tuple(q.with_value(round(value, 3)) for q, value in quotes)})
