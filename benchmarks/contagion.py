"""`contagion`: pricing a market's quotes, and calibrating from no starting point."""

from collections.abc import Iterator

from benchmarks.harness import Figure, best_time
from pricing_core import MarketState, Run, calibrate, samples
from pricing_core.calibration.quotes import QuoteBook
from pricing_core.models.contagion import Contagion


def measure() -> Iterator[Figure]:
    market = samples.load("itraxx-europe-s6-2007-01-30")
    book, model = QuoteBook(MarketState(market)), Contagion.model_validate(Contagion.example)
    work = f"{len(book.quotes)} quotes to ten years, 125 names"
    yield Figure(work, best_time(lambda: book.model_quotes(model, Run()), 20), target=0.01)
    stiff = model.model_copy(update={"convexity": 40.0, "excess_cap": 1.0})
    yield Figure(f"{work}, stiff chain", best_time(lambda: book.model_quotes(stiff, Run()), 20), target=0.01)
    yield Figure("Calibration to those quotes", best_time(lambda: calibrate(market, "contagion"), 1), target=20)
    paper = samples.load("itraxx-europe-s1-2004-08-04")
    seconds = best_time(lambda: calibrate(paper, "contagion", objective="equity_first"), 1)
    yield Figure("Calibration to 2004-08-04, equity first", seconds, target=20)
