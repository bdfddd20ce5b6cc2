"""The jump sizes at which the one-parameter version reprices each tranche quote: Hull and White's Exhibit 2."""

import functools
import math

import numpy as np

from pricing_core.calibration.quotes import QuoteBook
from pricing_core.market.quotes import TrancheQuote
from pricing_core.market.state import MarketState
from pricing_core.models.hazard_jump.fitting import LARGEST_SIZE, smallest_equal_jump
from pricing_core.models.hazard_jump.model import HazardJump
from pricing_core.numerics.roots import all_roots
from pricing_core.run import Run, Simulation
from pricing_core.values import Frozen

_STEPS_PER_E_FOLD = 5


class ImpliedJumps(Frozen):
    """The sizes at which the one-parameter version reprices one tranche quote."""

    jump_sizes: tuple[float, ...]
    """Ascending."""
    note: str | None = None
    """Given unless there is exactly one."""


def implied_jump_sizes(market: MarketState, run: Run | None = None) -> list[ImpliedJumps]:
    """For each of the market's tranche quotes, in its order."""
    run, quotes = run or Run(), market.tranche_quotes
    found: dict[TrancheQuote, ImpliedJumps] = {}
    for maturity in dict.fromkeys(quote.maturity for quote in quotes):
        book = QuoteBook(market, [quote for quote in quotes if quote.maturity == maturity])
        for quote, implied in zip(book.quotes, _roots(book, run, len(found) / len(quotes)), strict=True):
            assert isinstance(quote, TrancheQuote)
            found[quote] = implied
    return [found[quote] for quote in quotes]


def implied_jump_seconds(market: MarketState) -> float:
    """Roughly how long `implied_jump_sizes` takes on one core."""
    book = QuoteBook(market, market.tranche_quotes)
    blocks = book.layers.blocks(per_maturity=True)
    model = HazardJump(jump_size=0.01)
    return sum((60 + 8 * len(b.contracts)) * model.seconds(market, b.question, Simulation()) for b in blocks)


def _roots(book: QuoteBook, run: Run, done: float) -> list[ImpliedJumps]:
    """For quotes of one maturity, which share a scan."""
    smallest = smallest_equal_jump(book.market, book.layers.legs[0].schedule.maturity)
    low, high = math.log(smallest), math.log(LARGEST_SIZE)
    grid = np.linspace(low, high, math.ceil(_STEPS_PER_E_FOLD * (high - low)))

    @functools.cache
    def errors(log_size: float) -> list[float]:
        run.report(done)
        misses = book.model_quotes(HazardJump(jump_size=math.exp(log_size)), Run())[0] - book.quoted
        # A tranche that is sure to be gone before it pays any premium has no finite spread.
        return list(np.nan_to_num(misses, nan=1e12))

    implied = []
    for k, quote in enumerate(book.quotes):
        values = np.array([errors(x)[k] for x in grid.tolist()])
        if np.ptp(values) < 1e-6:
            implied.append(ImpliedJumps(jump_sizes=(), note="the quote's value is the same at every jump size"))
            continue
        found = all_roots(lambda x, k=k: errors(x)[k], grid, values)  # type: ignore[misc]
        note = f"{len(found.roots)} jump sizes reprice the quote" if len(found.roots) > 1 else None
        if not found.roots:
            nearest = quote.value + min(found.lowest, found.highest, key=abs)
            note = (
                f"no jump size from {smallest:.2g} to {LARGEST_SIZE:g} reprices the quote: "
                f"the nearest {quote.unit} is {nearest:.6g}, against {quote.value:g}"
            )
        implied.append(ImpliedJumps(jump_sizes=tuple(map(math.exp, found.roots)), note=note))
    return implied
