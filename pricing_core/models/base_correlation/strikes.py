"""Answers in which every strike has a correlation of its own.

Where many strikes have correlations close together, they share the answers at a few, and each is interpolated to its
own. The polynomial is in the angle arcsin √ρ, at Chebyshev's points.
"""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np
from numpy.polynomial import chebyshev

from pricing_core.losses.model import LossQuestion
from pricing_core.models.gaussian_copula.pool import CopulaPool, on_threads
from pricing_core.run import Run
from pricing_core.values import Array, Indices, union

Ask = Callable[[float, LossQuestion, Run], tuple[Array, Array]]
"""The copula's figures at one correlation, with the loss strikes and the recovery strikes on their last axes."""

_HIGHEST_DEGREE = 12


@dataclass(frozen=True, eq=False)
class _Task:
    """One answer of the copula, and how much of it goes into each of some columns."""

    correlation: float
    columns: Indices
    shares: Array | float = 1.0


class Plan:
    """`correlations` are for the question's loss strikes, and then for its recovery strikes.

    The interpolation keeps about `digits` significant digits.
    """

    def __init__(self, pool: CopulaPool, question: LossQuestion, correlations: Array, digits: float) -> None:
        self._pool, self._question, self._split = pool, question, len(question.loss_strikes)
        highest = float(correlations[self._split :].max(initial=0.0))
        losses, recoveries = pool.within_reach(highest, question)
        matters = np.zeros(len(correlations), dtype=bool)
        matters[:losses] = matters[self._split : self._split + recoveries] = True
        self._tasks = list(_tasks(correlations, np.flatnonzero(matters), digits))
        if not matters.all():
            self._tasks.append(_Task(0.0, np.flatnonzero(~matters)))

    def answer(self, ask: Ask, run: Run) -> tuple[Array, Array]:
        """Each strike's figures at its own correlation."""

        def work(number: int) -> Array:
            task = self._tasks[number]
            return np.concatenate(ask(task.correlation, self._asked(task), run.part(0, 0)), axis=-1) * task.shares

        total = None
        for task, part in zip(self._tasks, on_threads(work, len(self._tasks), run), strict=True):
            if total is None:
                total = np.zeros((self._split + len(self._question.recovery_strikes), *part.shape[-2::-1]))
            total[task.columns] += part.T
        assert total is not None
        return total[: self._split].T, total[self._split :].T

    def seconds(self) -> float:
        return sum(self._pool.seconds(task.correlation, self._asked(task)) for task in self._tasks)

    def _asked(self, task: _Task) -> LossQuestion:
        question, cut = self._question, task.columns.searchsorted(self._split)
        losses, recoveries = task.columns[:cut], task.columns[cut:] - self._split
        return LossQuestion(question.times, question.loss_strikes[losses], question.recovery_strikes[recoveries])


def _tasks(correlations: Array, columns: Indices, digits: float) -> Iterator[_Task]:
    """The least and the greatest correlation stand apart, since a skew's flat ends bring a wide range of strikes."""
    if len(columns):
        own = correlations[columns]
        low, high = own.min(), own.max()
        for correlation in dict.fromkeys((float(low), float(high))):
            yield _Task(correlation, columns[own == correlation])
        yield from _shared(correlations, columns[(low < own) & (own < high)], digits)


def _shared(correlations: Array, columns: Indices, digits: float) -> Iterator[_Task]:
    """For correlations strictly between 0 and 1."""
    own = correlations[columns]
    distinct = union(own)
    degree = _degree(distinct[0], distinct[-1], digits) if len(distinct) > 2 else 2
    if len(distinct) <= min(degree, _HIGHEST_DEGREE) + 1:
        yield from (_Task(correlation, columns[own == correlation]) for correlation in distinct.tolist())
        return
    angles = np.arcsin(np.sqrt(own))
    middle, half = (angles.max() + angles.min()) / 2, np.ptp(angles) / 2
    if degree > _HIGHEST_DEGREE:
        yield from _shared(correlations, columns[angles < middle], digits)
        yield from _shared(correlations, columns[angles >= middle], digits)
        return
    places = chebyshev.chebpts1(degree + 1)
    at_strikes = chebyshev.chebvander((angles - middle) / half, degree)
    shares = np.linalg.solve(chebyshev.chebvander(places, degree).T, at_strikes.T)
    yield from (_Task(math.sin(middle + half * x) ** 2, columns, row) for x, row in zip(places, shares, strict=True))


def _degree(lowest: float, highest: float, digits: float) -> int:
    """From the largest of Bernstein's ellipses that holds neither a correlation of 0 nor one of 1."""
    low, high = math.asin(math.sqrt(lowest)), math.asin(math.sqrt(highest))
    room = 1 + 2 * min(low, math.pi / 2 - high) / max(high - low, 1e-300)
    return max(math.ceil(digits * math.log(10) / max(math.acosh(room), 1e-9)) - 1, 1)
