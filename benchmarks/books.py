"""A book of 1,000 made-up trades on the four made-up markets, under base correlation with stochastic recovery."""

import tempfile
import tracemalloc
from collections.abc import Callable, Iterator
from pathlib import Path

import numpy as np

from benchmarks.harness import Figure, best_time
from pricing_core import MarketState, calibrate
from pricing_core.books.made_up import SAMPLE_DATE, sample_history
from pricing_core.books.trades import TradeBook, booked
from pricing_core.calculations.pnl import explain_pnl
from pricing_core.calculations.valuation import value_book
from pricing_core.market.inputs import Market
from tests.service.stack import Stack

_DAYS = 250
_MATURITIES = ("2028-12-20", "2029-12-20", "2030-06-20", "2030-12-20")


def made_up_book(count: int, markets: list[Market]) -> TradeBook:
    """Half standard tranches, a fifth at other whole strikes and maturities, and the rest indices and names."""
    rng, trades = np.random.default_rng(0), []
    for number in range(count):
        market, kind = markets[number % len(markets)], rng.random()
        trade = {"id": str(number), "index": market.index, "series": market.series, "type": "tranche", "maturity": "5Y"}
        trade |= {"running_bp": "standard", "notional": 1e6 * int(rng.integers(1, 50))}
        trade["side"] = str(rng.choice(["buy_protection", "sell_protection"]))
        if kind < 0.5:
            trade |= market.tranche_quotes[rng.integers(4)].model_dump(include={"attach_pct", "detach_pct"})
        elif kind < 0.7:
            attach = int(rng.integers(0, 12))
            strikes = {"attach_pct": attach, "detach_pct": attach + int(rng.integers(2, 8))}
            trade |= strikes | {"maturity": str(rng.choice(_MATURITIES))}
        elif kind < 0.85:
            trade |= {"type": "index", "maturity": str(rng.choice(["3Y", "5Y"]))}
        else:
            trade |= {"type": "cds", "name": f"Firm {rng.integers(3, 76):03}", "running_bp": 100}
        trades.append(trade)
    return booked(TradeBook.model_validate({"trades": trades}), SAMPLE_DATE)


def _megabytes(work: Callable[[], object]) -> float:
    tracemalloc.start()
    work()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak / 1e6


def measure() -> Iterator[Figure]:
    history = sample_history(_DAYS)
    today = [market for market in history if market.date == SAMPLE_DATE]
    *_, yesterday, _ = sorted({market.date for market in history})
    stochastic = {"stochastic_recovery": True}
    markets = [
        (market, calibrate(market, "base_correlation", stochastic)) for market in history if market.date >= yesterday
    ]
    book, large = made_up_book(1_000, today), made_up_book(10_000, today)
    yield Figure(
        "The curves of a market of 125 names, once its day's rates and dates are cached",
        best_time(lambda: MarketState(today[0]).curves, 20),
    )
    seconds = best_time(lambda: value_book(book, markets, SAMPLE_DATE), 2)
    yield Figure("Valuation of 1,000 trades on four indices", seconds, target=1)
    tenfold = best_time(lambda: value_book(large, markets, SAMPLE_DATE), 1)
    yield Figure(
        "The same for 10,000 trades", tenfold, target=10 * seconds, note="The target is ten times the row above"
    )
    small, big = (_megabytes(lambda each=each: value_book(each, markets, SAMPLE_DATE)) for each in (book, large))
    note = "The target is ten times that of 1,000 trades"
    yield Figure("Peak memory allocated to value 10,000 trades", big, "MB", target=10 * small, note=note)
    seconds = best_time(lambda: value_book(book, markets, SAMPLE_DATE, measures=["quotes"]), 1)
    yield Figure("Risk to quotes of 1,000 trades", seconds, target=3)
    seconds = best_time(lambda: explain_pnl(book, markets, yesterday, SAMPLE_DATE), 1)
    yield Figure("A day's P&L explain of 1,000 trades", seconds, target=15)
    yield from _value_at_risk(book, history)


def _value_at_risk(book: TradeBook, history: list[Market]) -> Iterator[Figure]:
    """Over HTTP, on one worker of one process and then on two."""
    request = {
        "book": book.model_dump(mode="json", exclude_none=True),
        "date": str(SAMPLE_DATE),
        "history_from": str(min(market.date for market in history)),
        "model": {"type": "base_correlation", "calibrate": True, "parameters": {"stochastic_recovery": True}},
    }

    def seconds(level: float) -> float:  # another level makes it another request, which the cache cannot answer
        body = request | {"confidence_levels": [level]}
        return best_time(lambda: service.post("value-at-risk", body), 1)

    with tempfile.TemporaryDirectory() as folder, Stack(folder, "serve", long_processes=1) as service:
        for market in history:
            url = f"/v1/markets/{market.index}/{market.series}/{market.date}"
            service.client.put(url, json=market.model_dump(mode="json", exclude_none=True)).raise_for_status()
        alone = seconds(0.99)
        with Stack(Path(folder) / "second", "worker", data_dir=service.settings["data_dir"], long_processes=1):
            shared = seconds(0.98)
    yield Figure(f"Value at risk of 1,000 trades over {_DAYS} days, with refits, over HTTP", alone, target=300)
    yield Figure("The same on two workers", shared, against="one worker", baseline=alone, target=1.7)
