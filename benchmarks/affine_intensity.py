"""The affine model's distribution against equation 9 in mpmath, a market's quotes, and calibrations."""

from collections.abc import Iterator
from functools import partial

import numpy as np

from benchmarks.harness import Figure, best_time
from pricing_core import MarketState, Run, calibrate, samples
from pricing_core.calibration.quotes import QuoteBook
from pricing_core.models.affine_intensity import AffineIntensity
from tests.support.affine_intensity import equation_9
from tests.support.cases import reference
from tests.support.markets import made_up_names

_MANY_QUOTES = "itraxx-europe-s6-2006-11-13"


def measure() -> Iterator[Figure]:
    parameters = reference("affine_intensity-two-factors")["request"]["model"]["parameters"]
    model, times = AffineIntensity(**parameters), np.arange(1, 21) / 4
    market = MarketState(samples.load(_MANY_QUOTES))

    ours, theirs = partial(model.loss_distributions, market, times, Run()), partial(equation_9, parameters, 125, times)
    gap = np.abs([law.probabilities for law in ours()] - theirs()).max()
    yield Figure(
        "The loss distribution of 125 names on 20 dates",
        best_time(ours, 200),
        against="equation 9 in mpmath at 256 bits",
        baseline=best_time(theirs, 3),
        target=500,
        note=f"they differ by {gap:.0e}, where equation 9 lets the integrated intensity be negative",
    )

    quotes = QuoteBook(market)
    work = f"All {len(quotes.quotes)} quotes of a market"
    yield Figure(work, best_time(partial(quotes.model_quotes, model, Run()), 50), target=0.01)

    tranches = samples.load("itraxx-europe-s7-2007-06-12").tranche_quotes
    names = QuoteBook(MarketState(made_up_names(125, unequal=False, tranche_quotes=tranches)))
    work = f"{len(tranches)} tranches on 125 made-up names, each fitted to its curve"
    yield Figure(work, best_time(partial(names.model_quotes, model, Run())))

    for name in ("cdx-na-ig-s9-2008-03-14", _MANY_QUOTES):
        seconds = best_time(partial(calibrate, samples.load(name), "affine_intensity"), 1)
        yield Figure(f"Calibration to {name}", seconds, target=20)
