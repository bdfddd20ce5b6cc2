"""`implied_factor` on 125 unequal names: a capital structure, its fits, and its distance from a simulation."""

from collections.abc import Iterator
from functools import partial

import numpy as np

from benchmarks.harness import Figure, best_time
from pricing_core import Market, MarketState, Run, Tranche, calibrate, price, samples
from pricing_core.calibration.quotes import QuoteBook
from pricing_core.losses.model import LossQuestion, Model
from pricing_core.market.moves import QuoteMove
from pricing_core.models.fitted import Fitting
from tests.support.implied_factor import simulate

_SAMPLE = next(name for name in samples.MADE_UP if "cdx-na-ig" in name)
_PATHS, _BATCHES = 100_000, 10


def measure() -> Iterator[Figure]:
    inputs = samples.load(_SAMPLE)
    market, result = MarketState(inputs), calibrate(inputs, "implied_factor")
    book = QuoteBook(market, market.tranche_quotes)
    seconds = best_time(lambda: book.model_quotes(result.model, Run()))
    yield Figure(
        "The four standard tranches on 125 made-up names", seconds, target=0.02, note="curves built beforehand"
    )
    for words, quoted, target in (("one maturity", inputs, 1), ("three maturities", _three_maturities(inputs), 5)):
        seconds = best_time(partial(calibrate, quoted, "implied_factor"), 2)
        worst = calibrate(quoted, "implied_factor").fit.details["worst_error_widths"]
        yield Figure(
            f"Calibration of those names to {words}", seconds, target=target, note=f"within {worst:.2f} widths"
        )
    moved = QuoteMove(len(market.index_quotes), 0.02).apply(market)
    refit = Fitting(moved, "implied_factor", result.recipe, result.model, local=True)
    yield Figure("A refit after a small move of one quote", best_time(refit.fit))
    gap, error = _against_simulation(market, result.model)
    note = f"{_PATHS * _BATCHES:,} paths, whose standard error there is {error:.3f}"
    yield Figure("Largest gap in a tranche's 5Y expected loss from simulated default times", gap, "points", note=note)


def _three_maturities(inputs: Market) -> Market:
    """Quotes at 3 and 7 years too, as base correlation prices them."""
    surface = calibrate(inputs, "base_correlation", {"stochastic_recovery": True}).model
    more = [q.model_copy(update={"maturity": tenor}) for tenor in ("3Y", "7Y") for q in inputs.tranche_quotes]
    trades = [Tranche(**q.model_dump(include={"maturity", "attach_pct", "detach_pct", "running_bp"})) for q in more]
    priced = zip(more, price(inputs, trades, surface).results, strict=True)
    quotes = [q.with_value(result.par_spread_bp if q.is_par else result.upfront_pct) for q, result in priced]
    return inputs.model_copy(update={"tranche_quotes": (*inputs.tranche_quotes, *quotes)})


def _against_simulation(market: MarketState, model: Model) -> tuple[float, float]:
    strikes = np.array([quote.detach_pct / 100 for quote in market.tranche_quotes])
    capped = model.expected_losses(market, LossQuestion(np.array([5.0]), strikes, np.empty(0)), Run()).losses[0, 0]
    batches = []
    for seed in range(_BATCHES):
        times, recoveries = simulate(model, market, 5, _PATHS, seed)
        batches.append(np.minimum((((times <= 5) * (1 - recoveries)) @ market.pool.weights)[:, None], strikes))
    gaps = 100 * np.diff(np.concatenate(batches) - capped, prepend=0) / np.diff(strikes, prepend=0)
    worst = gaps[:, np.abs(gaps.mean(axis=0)).argmax()]
    return abs(float(worst.mean())), float(worst.std() / np.sqrt(len(worst)))
