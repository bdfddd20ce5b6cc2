"""Quotes from a model's answer on a few dates, for a surrogate of a model that follows the market's curves."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np
from scipy.interpolate import CubicSpline

from pricing_core.calibration.quotes import QuoteBook
from pricing_core.errors import NoSolution
from pricing_core.losses.model import LossAnswer, LossQuestion
from pricing_core.values import Array


class FewDates:
    """Losses between `count` dates come from a spline in the square root of the pool's mean default probability."""

    def __init__(self, book: QuoteBook, count: int) -> None:
        market, blocks = book.market, book.layers.blocks()
        self._book = book
        self.pool = replace(market.pool, recoveries=np.full(market.pool.size, market.pool.recovery))
        """The market's, with one recovery, which makes its recursion several times as quick."""

        def roots(times: Array) -> Array:
            return np.sqrt(np.minimum(market.expected_loss(times)[0] / (1 - market.pool.recovery), 1.0))

        every = np.unique(np.concatenate([[0.0], *(block.question.times for block in blocks)]))
        reached = roots(every)
        if reached[-1] ** 2 < 1e-9:
            raise NoSolution("the market's curves give no defaults, so no parameter moves a quote", "/market")
        knots = np.linspace(0, reached[-1], count + 1)
        self.times = np.interp(knots[1:], reached, every)
        self.mean_probabilities = knots[1:] ** 2
        """The pool's, at `times` to within the interpolation between its payment dates."""
        spline = CubicSpline(knots, np.eye(count + 1)[:, 1:])
        self._parts = [
            (replace(block.question, times=self.times), spline(roots(block.question.times))) for block in blocks
        ]

    def errors(self, answer: Callable[[LossQuestion], LossAnswer]) -> Array:
        """Model less market for every quote, given the model's way to answer a question about `times`."""
        answers = ((answer(question), spline) for question, spline in self._parts)
        return self._book.errors([LossAnswer(spline @ few.losses, spline @ few.recoveries) for few, spline in answers])
