"""Base correlations from tranche quotes, one detachment after another."""

import functools
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass

import numpy as np
from scipy.optimize import brentq

from pricing_core.calibration.quotes import QuoteBook
from pricing_core.errors import MissingData, NoSolution, PricingError
from pricing_core.losses.model import LossAnswer
from pricing_core.market.inputs import TrancheQuote
from pricing_core.market.state import MarketState
from pricing_core.models.base_correlation.surface import Skew, on_skew
from pricing_core.models.gaussian_copula.pool import CopulaPool, CopulaSettings
from pricing_core.numerics.roots import Roots, all_roots
from pricing_core.run import Run
from pricing_core.values import PCT

SCAN = np.array([0, 0.005, 0.02, 0.05, 0.1, 0.15, 0.2, 0.3, 0.4, 0.5, 0.6, 0.7, 0.8, 0.9, 0.95, 0.99, 1.0])
"""Correlations near enough to each other to show every turn of a tranche's value."""


@dataclass(frozen=True)
class Step:
    """What came of one quote: a correlation, a failure, or a note on why it sets no correlation."""

    quote: TrancheQuote
    correlation: float | None = None
    failure: PricingError | None = None
    note: str | None = None


class QuoteEquation:
    """One tranche quote as a function of the copula's correlation."""

    def __init__(self, market: MarketState, quote: TrancheQuote, settings: CopulaSettings) -> None:
        self.quote, self._book = quote, QuoteBook(market, [quote])
        self.pointer = self._book.pointer(quote)
        (self._block,) = self._book.layers.blocks()
        self._pool = CopulaPool(market, self._block.question.times, settings)
        self.attach, self.detach = self._book.layers.loss_bounds[0].tolist()
        """On the live pool."""
        self.largest_loss = self._pool.largest_loss

    def answer(self, correlation: float) -> LossAnswer:
        return self._pool.expected_losses(correlation, self._block.question, Run())

    def with_attachment(self, lower: LossAnswer, upper: LossAnswer) -> LossAnswer:
        """The attachment as in `lower`, and the detachment as in `upper`. Recovery strikes count from the top."""
        return LossAnswer(
            np.concatenate([lower.losses[..., :-1], upper.losses[..., -1:]], axis=2),
            np.concatenate([upper.recoveries[..., :-1], lower.recoveries[..., -1:]], axis=2),
        )

    def value(self, answer: LossAnswer) -> float:
        """To the buyer of protection on the quoted terms. Unlike a par spread, it is finite for every answer."""
        values = self._book.layers.assemble([self._block], [self._block.changes(answer)])
        return float(values.upfronts(self._book.coupons)[0][0]) - self.quote.upfront

    def error(self, answer: LossAnswer) -> float:
        """Model less market in the quote's unit. With no annuity left, the spread is taken as huge."""
        values = self._book.layers.assemble([self._block], [self._block.changes(answer)])
        return float(np.nan_to_num(self._book.in_quoted_units(values)[0][0], nan=1e12)) - self.quote.value

    def out_of_reach(self, found: Roots) -> str:
        """Why there is no root, from a search of `error`."""
        low, high, quote = self.quote.value + found.lowest, self.quote.value + found.highest, self.quote
        return (
            f"correlations from 0 to 1 give {quote.unit} from {low:.6g} to {high:.6g}, and the quote is {quote.value:g}"
        )

    def seconds(self) -> float:
        """For one answer."""
        return 2e-4 + self._pool.seconds(0.5)


def label(quote: TrancheQuote) -> str:
    return f"the {quote.maturity} {quote.attach_pct:g}-{quote.detach_pct:g}% tranche"


def bootstrap(
    market: MarketState, quotes: Sequence[TrancheQuote], settings: CopulaSettings, given: dict[float, Skew], run: Run
) -> Iterator[Step]:
    """A step for each quote, by maturity and then by detachment. `given` correlations are kept."""
    surface = {maturity: dict(skew) for maturity, skew in given.items()}
    failed: dict[float, TrancheQuote] = {}
    ordered = sorted(quotes, key=lambda q: (market.convention.maturity_time(q.maturity), q.detach_pct, -q.attach_pct))
    for done, quote in enumerate(ordered):
        run.report(done / len(ordered))
        maturity = market.convention.maturity_time(quote.maturity)
        skew = surface.setdefault(maturity, {})
        step = _step(market, QuoteEquation(market, quote, settings), skew, failed.get(maturity))
        if step.correlation is not None:
            skew[quote.detach_pct] = step.correlation
        elif step.failure is not None:
            failed.setdefault(maturity, quote)
        yield step


def _step(market: MarketState, equation: QuoteEquation, skew: Skew, failed: TrancheQuote | None) -> Step:
    quote = equation.quote
    if equation.detach >= equation.largest_loss:
        note = (
            f"{label(quote)} sets no base correlation: no loss can pass its detachment, so no correlation there "
            "changes its losses, which follow from the index and the tranches below it"
        )
        return Step(quote, note=note)
    if quote.detach_pct in skew:
        return Step(quote, note=f"{label(quote)} sets no base correlation: its detachment already has one")
    reached = max((detach for detach in skew if detach < quote.detach_pct), default=0.0)
    if equation.attach > 0 and quote.attach_pct > reached:
        start = max(reached, market.pool.past_loss / PCT)
        cause = f"{label(failed)} has none" if failed else f"no quote covers {start:g}-{quote.attach_pct:g}%"
        message = f"{label(quote)} needs the base correlation at {quote.attach_pct:g}%, and {cause}"
        return Step(quote, failure=MissingData(message, equation.pointer))

    guess = float(on_skew(skew, np.array([quote.attach_pct]))[0]) if skew else 0.3
    answer = functools.cache(equation.answer)

    def joint(correlation: float) -> LossAnswer:
        return equation.with_attachment(answer(guess), answer(correlation))

    root = _falling_root(functools.cache(lambda correlation: equation.value(joint(correlation))), guess)
    if root is not None:
        return Step(quote, root)
    found = all_roots(lambda correlation: equation.error(joint(correlation)), SCAN)
    if found.roots:
        return Step(quote, found.roots[0])
    message = f"no base correlation at {quote.detach_pct:g}% reprices {label(quote)}: {equation.out_of_reach(found)}"
    return Step(quote, failure=NoSolution(message, equation.pointer))


def _falling_root(value: Callable[[float], float], start: float) -> float | None:
    """The root in [0, 1] of a falling function, by widening steps from `start`."""
    here, step = start, 0.15 if value(start) > 0 else -0.15
    while True:
        there = min(max(here + step, 0.0), 1.0)
        if value(there) * step <= 0:
            return float(brentq(value, min(here, there), max(here, there), xtol=1e-11))
        if there in (0.0, 1.0):
            return there if abs(value(there)) < 1e-12 else None
        here, step = there, 1.5 * step
