"""The quote check and the implied loss fit, at their slowest over the samples."""

from collections.abc import Iterator
from functools import partial

from benchmarks.harness import Figure, best_time
from pricing_core import Market, calibrate, check_quotes, samples


def with_a_slip(market: Market) -> Market:
    """The second tranche's quote a hundred times too small, so that the check has a conflict to explain."""
    first, second, *rest = market.tranche_quotes
    slipped = second.model_copy(update={second.unit: second.value / 100})
    return market.model_copy(update={"tranche_quotes": (first, slipped, *rest)})


def measure() -> Iterator[Figure]:
    markets = samples.load_all()
    calibrate(markets[0], "implied_loss")
    for count, words, target in ((1, "one maturity", 1.0), (3, "three maturities", 5.0)):
        chosen = [market for market in markets if len({quote.maturity for quote in market.tranche_quotes}) == count]
        for note, variants in (("as quoted", chosen), ("with a slip to find", map(with_a_slip, chosen))):
            slowest = max(best_time(partial(check_quotes, market), 1) for market in variants)
            yield Figure(f"Quote check, {words}", slowest, target=target, note=f"slowest of {len(chosen)}, {note}")
    slowest = max(best_time(partial(calibrate, market, "implied_loss"), 1) for market in markets)
    yield Figure("`implied_loss` calibration", slowest, target=10, note=f"slowest of {len(markets)}")
