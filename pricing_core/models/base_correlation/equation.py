"""A tranche quote as an equation in the copula's correlation."""

from collections.abc import Sequence

import numpy as np

from pricing_core.calibration.quotes import QuoteBook
from pricing_core.losses.model import LossAnswer, LossQuestion
from pricing_core.market.quotes import TrancheQuote
from pricing_core.market.state import MarketState
from pricing_core.models.gaussian_copula.pool import CopulaPool, CopulaSettings
from pricing_core.numerics.roots import Roots
from pricing_core.run import Run
from pricing_core.values import Array


class _Answers:
    """The copula's answers at one maturity's times. A base tranche that two quotes share is priced once."""

    def __init__(self, market: MarketState, times: Array, settings: CopulaSettings) -> None:
        self.pool, self._times = CopulaPool(market, times, settings), times
        self._known: dict[tuple[float, bytes, bytes], LossAnswer] = {}

    def at(self, correlation: float, loss_strikes: Array, recovery_strikes: Array) -> LossAnswer:
        key = correlation, loss_strikes.tobytes(), recovery_strikes.tobytes()
        if key not in self._known:
            question = LossQuestion(self._times, loss_strikes, recovery_strikes)
            self._known[key] = self.pool.expected_losses(correlation, question, Run())
        return self._known[key]


class QuoteEquation:
    """One tranche quote. `equations` makes them."""

    def __init__(self, book: QuoteBook, quote: TrancheQuote, answers: _Answers) -> None:
        self.quote, self._book, self._answers = quote, book, answers
        self.pointer = book.pointer(quote)
        (self._block,) = book.layers.blocks()
        self.attach, self.detach = book.layers.loss_bounds[0].tolist()
        """On the live pool."""
        self.largest_loss = answers.pool.largest_loss

    @property
    def label(self) -> str:
        return f"the {self.quote.maturity} {self.quote.attach_pct:g}-{self.quote.detach_pct:g}% tranche"

    def compound(self, correlation: float) -> LossAnswer:
        """With both strikes at one correlation."""
        question = self._block.question
        return self._answers.at(correlation, question.loss_strikes, question.recovery_strikes)

    def base(self, at_attachment: float, at_detachment: float) -> LossAnswer:
        """With each strike at its own correlation. Recovery strikes count from the top."""
        losses, recoveries = self._block.question.loss_strikes, self._block.question.recovery_strikes
        lower = self._answers.at(at_attachment, losses[:-1], recoveries[-1:])
        upper = self._answers.at(at_detachment, losses[-1:], recoveries[:-1])
        return LossAnswer(
            np.concatenate([lower.losses, upper.losses], axis=2),
            np.concatenate([upper.recoveries, lower.recoveries], axis=2),
        )

    def value(self, answer: LossAnswer) -> float:
        """To the buyer of protection on the quoted terms. Unlike a par spread, it is finite for every answer."""
        layers, (protection, annuity, _) = self._book.layers, self._block.changes(answer)[:, 0, 0].tolist()
        worth = protection - self._book.coupons[0] * (layers.riskless_annuity[0] + annuity)
        return float(worth / layers.factor[0]) - self.quote.upfront

    def error(self, answer: LossAnswer) -> float:
        """Model less market in the quote's unit. With no annuity left, the spread is taken as huge."""
        return float(np.nan_to_num(self._book.errors([answer])[0], nan=1e12))

    def out_of_reach(self, found: Roots) -> str:
        """Why there is no root, from a search of `error`."""
        quote = self.quote
        low, high, unit = quote.value + found.lowest, quote.value + found.highest, "bp" if quote.in_bp else "points"
        return f"correlations from 0 to 1 give from {low:.6g} to {high:.6g} {unit}, and the quote is {quote.value:g}"

    def seconds(self) -> float:
        """For one answer."""
        question = self._block.question
        upper = LossQuestion(question.times, question.loss_strikes[-1:], question.recovery_strikes[:-1])
        return 2e-4 + self._answers.pool.seconds(0.5, upper)


def equations(market: MarketState, quotes: Sequence[TrancheQuote], settings: CopulaSettings) -> list[QuoteEquation]:
    """One for each of the market's `quotes`."""
    shared: dict[bytes, _Answers] = {}
    found = []
    for quote in quotes:
        book = QuoteBook(market, [quote])
        times = book.layers.blocks()[0].question.times
        if times.tobytes() not in shared:
            shared[times.tobytes()] = _Answers(market, times, settings)
        found.append(QuoteEquation(book, quote, shared[times.tobytes()]))
    return found
