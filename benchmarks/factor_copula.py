"""`factor_copula`: pricing a market's quotes, and calibrating from no starting point."""

from collections.abc import Iterator

from benchmarks.harness import Figure, best_time
from pricing_core import Market, MarketState, Model, Run, calibrate, samples
from pricing_core.calibration.quotes import QuoteBook
from pricing_core.models.factor_copula import FactorCopula
from pricing_core.models.factor_copula.families import table_of
from tests.support.markets import made_up_names


def measure() -> Iterator[Figure]:
    market = samples.load("itraxx-europe-s6-2006-11-13")
    model = FactorCopula.model_validate(FactorCopula.example)
    work = "19 quotes to ten years"
    yield Figure(f"{work}, vg factors, 125 names", _pricing_time(market, model), target=0.01)
    limit = model.model_copy(update={"large_pool": True})
    yield Figure(f"{work}, vg factors, large pool", _pricing_time(market, limit), target=0.01)
    fitted = calibrate(market, "factor_copula").model
    yield Figure(f"{work}, fitted gh factors, 125 names", _pricing_time(market, fitted), target=0.01)
    five_years = samples.load("itraxx-europe-s7-2007-06-12").tranche_quotes
    names = made_up_names(125, unequal=False, tranche_quotes=five_years)
    yield Figure("Five 5Y tranches, vg factors, 125 made-up curves", _pricing_time(names, model))
    seconds = best_time(lambda: calibrate(market, "factor_copula"), 1)
    yield Figure("Calibration of gh factors to 2006-11-13", seconds, target=20)


def _pricing_time(market: Market, model: Model) -> float:
    """With the factors' laws tabulated afresh each time."""
    book = QuoteBook(MarketState(market))

    def work() -> None:
        table_of.cache_clear()
        book.model_quotes(model, Run())

    return best_time(work, 20)
