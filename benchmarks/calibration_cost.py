"""What the calibration of a simulated model costs, in seconds and in pricings."""

import time
from collections.abc import Iterator

from benchmarks.harness import Figure, best_time
from pricing_core import MarketState, Run, calibrate, samples, warm_up
from pricing_core.calibration.quotes import QuoteBook


def calibration_cost(model_type: str, sample: str) -> Iterator[Figure]:
    warm_up()
    market, start = samples.load(sample), time.perf_counter()
    result = calibrate(market, model_type)
    seconds, book = time.perf_counter() - start, QuoteBook(MarketState(market))
    pricing = best_time(lambda: book.model_quotes(result.model, Run()), 2)
    yield Figure(f"Calibration to {sample}, checked on 250,000 fresh paths", seconds, target=180)
    yield Figure("The same", seconds / pricing, "pricings", target=40, note="each of all its quotes on 250,000 paths")
