"""The structural basket: its limit against the paper's finite differences, and the cost of a calibration."""

from collections.abc import Iterator

import numpy as np
from scipy.special import ndtri

from benchmarks.calibration_cost import calibration_cost
from benchmarks.harness import Figure, best_time
from pricing_core import Market, MarketState, Run, Simulation, samples
from pricing_core.calibration.quotes import QuoteBook
from pricing_core.models.structural_basket import StructuralBasket
from pricing_core.values import Array

_PATHS = 250_000
_FEW = 2048  # paths on which the finite differences are timed, and their bias measured
_TABLE_2 = StructuralBasket(
    volatility=0.16,
    correlation=0.11,
    jump_intensity=0.04,
    jump_mean=-0.07,
    jump_variance=0.01,
    large_pool=True,
    distances_to_default=tuple((4.6 + 0.8 * ndtri((np.arange(125) + 0.5) / 125)).tolist()),
)
_CALM, _CRISIS = "itraxx-europe-s6-2007-02-22", "itraxx-europe-s10-2008-12-05"


def measure() -> Iterator[Figure]:
    StructuralBasket.warm_up()
    yield _limit(samples.load(_CALM))
    for name in (_CALM, _CRISIS):
        yield from calibration_cost("structural_basket", name)


def _limit(market: Market) -> Figure:
    """The time to the standard errors of 250,000 plain paths, on every five-year tranche up to 22%."""
    quotes = [quote for quote in market.tranche_quotes if quote.maturity == "5Y" and quote.detach_pct <= 22]
    book = QuoteBook(MarketState(market), quotes)

    def priced(model: StructuralBasket, paths: int) -> tuple[Array, Array]:
        return book.model_quotes(model, Run(Simulation(paths=paths)))

    plain = _TABLE_2.model_copy(update={"sampling": "plain"})
    target, unbiased = priced(plain, _PATHS)[1], priced(_TABLE_2, _FEW)[0]
    # The baseline gets the coarsest grid whose bias is no larger than its standard error.
    for spacing, time_steps in ((0.05, 4), (0.035, 4), (0.025, 4), (0.02, 6), (0.0175, 6), (0.015, 8), (0.01, 12)):
        grid = {"solver": "finite_difference", "grid_spacing": spacing, "time_steps": time_steps}
        if np.all(np.abs(priced(_TABLE_2.model_copy(update=grid), _FEW)[0] - unbiased) <= target):
            break
    else:
        raise RuntimeError("no finite-difference grid is accurate enough")
    baseline = best_time(lambda: priced(plain.model_copy(update=grid), _FEW), 2) * _PATHS / _FEW
    paths = 1024
    while np.any(priced(_TABLE_2, paths)[1] > target):
        paths *= 2
    return Figure(
        "The limit, to the standard errors of 250,000 plain paths on five tranches",
        best_time(lambda: priced(_TABLE_2, paths)),
        against="the paper's finite differences with plain paths",
        baseline=baseline,
        target=500,
        note=f"{paths:,} paths; the baseline has spacing {spacing} and {time_steps} steps a quarter, so that its bias "
        f"is within the same errors, and is scaled from {_FEW:,} paths",
    )
