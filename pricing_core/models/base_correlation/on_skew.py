"""Base correlation's answers on one skew."""

import functools
import math
from collections.abc import Callable, Collection, Iterator, Sequence

import numpy as np

from pricing_core.losses.model import LossAnswer, LossQuestion
from pricing_core.losses.name_changes import NameChanges
from pricing_core.market.state import MarketState
from pricing_core.models.base_correlation.arbitrage import arbitrage_warnings
from pricing_core.models.base_correlation.shape import Shape
from pricing_core.models.base_correlation.strikes import Plan
from pricing_core.models.base_correlation.surface import Skew, on_skew
from pricing_core.models.gaussian_copula.pool import CopulaPool, CopulaSettings
from pricing_core.run import Run
from pricing_core.values import PCT, Array

# Of the interpolation between correlations: about as many as the copula's own answer has, and fewer for small changes.
_DIGITS_FIXED, _DIGITS_STOCHASTIC, _DIGITS_BY_NAME = 7.0, 5.7, 4.5
_STEP, _SHAPE_STEP = 1e-5, 1e-7  # of a correlation: for the copula, and for the algebra of a shape
_TRY_BY_LOSS = ' Setting the parameter "interpolation" to "expected_loss" adds no arbitrage to that of the points.'
_TRY_STOCHASTIC = " Fixed recoveries leave little room for losses above the last point: try stochastic_recovery."


class OnSkew:
    """The pool at some `times`, all with one skew. `by_loss` interpolates in expected loss."""

    def __init__(self, market: MarketState, times: Array, settings: CopulaSettings, skew: Skew, by_loss: bool) -> None:
        self._market, self._settings, self._skew = market, settings, skew
        self._times, self._copula = times, CopulaPool(market, times, settings)
        points = np.round(market.pool.live_strikes(PCT * np.array(sorted(self._skew))), 14)
        self._points = points[(points > 0) & (points < self._copula.largest_loss)]
        """The skew's strikes on the live pool, where a correlation matters."""
        self._by_loss = by_loss and len(self._points) > 0

    def answers(
        self, whole: LossQuestion, parts: Sequence[LossQuestion], quoted: Collection[float], run: Run
    ) -> Iterator[LossAnswer]:
        """For each of the `parts` that make up a `whole`. `quoted` are the maturities that have points."""
        losses, recoveries = self._answer(whole, run)
        for part in parts:
            rows = self._times.searchsorted(part.times)[:, None]
            own = losses[rows, whole.loss_strikes.searchsorted(part.loss_strikes)]
            warnings = arbitrage_warnings(
                *(self._market.pool, part, own, self._points, functools.partial(self._at, part.times[-1:])),
                quoted=any(math.isclose(part.times[-1], time) for time in quoted),
                advice=self._advice,
            )
            recovered = recoveries[rows, whole.recovery_strikes.searchsorted(part.recovery_strikes)]
            yield LossAnswer(own[None], recovered[None], warnings)

    def slopes(self, whole: LossQuestion, run: Run) -> Callable[[LossQuestion, Sequence[Skew]], LossAnswer]:
        """The derivatives of the answer to a part of `whole` along some moves of the skew, as batches.

        Each strike depends on its own correlation alone, so moving all of them at once gives every derivative.
        """

        def ask(correlation: float, question: LossQuestion, run: Run) -> tuple[Array, Array]:
            step = math.copysign(_STEP, 0.5 - correlation)
            before, after = (self._ask(each, question, run) for each in (correlation, correlation + step))
            losses, recoveries = (np.stack([old, (new - old) / step]) for old, new in zip(before, after, strict=True))
            return losses, recoveries

        (base, by_loss_strike), (_, by_recovery_strike) = self._plan(whole).answer(ask, run)
        count, sources = base.shape[1], self._asked(whole)[1]

        def along(part: LossQuestion, moves: Sequence[Skew]) -> LossAnswer:
            shares = np.array([on_skew(move, sources) for move in moves])[:, None]
            rows = self._times.searchsorted(part.times)
            losses, recoveries = (
                shares[..., :count] * by_loss_strike[rows],
                shares[..., count:] * by_recovery_strike[rows],
            )
            if self._by_loss:
                up, down = self._shape(whole).losses(
                    base[rows] + np.multiply.outer([_SHAPE_STEP, -_SHAPE_STEP], losses)
                )
                losses = (up - down) / (2 * _SHAPE_STEP)
            return LossAnswer(
                losses[..., whole.loss_strikes.searchsorted(part.loss_strikes)],
                recoveries[..., whole.recovery_strikes.searchsorted(part.recovery_strikes)],
            )

        return along

    def name_changes(self, question: LossQuestion, moves: Array, weights: Array, run: Run) -> NameChanges | None:
        """For `NameMoves`."""
        if not self._by_loss:
            return NameChanges(*self._changes(self._plan(question, _DIGITS_BY_NAME), moves, weights, run))
        pool, shape = self._market.pool, self._shape(question)
        first, second = self._correlations(self._detachments(np.append(self._points, 1.0)[:2]))
        if pool.losses.max() >= self._points[0] or second < first:  # a default then changes the shape's lowest part
            return None
        plan = self._plan(question)
        base = plan.answer(self._ask, run.part(0, 0.1))[0]
        changes, recoveries = self._changes(plan, moves, np.eye(len(base)), run.part(0.1, 1))
        # A name that defaults now can no longer lose more than its quoted recovery leaves.
        shortened = (moves == 1).all(axis=2) * pool.weights * (pool.recoveries - self._copula.thresholds.floors)
        losses = np.zeros((*moves.shape[:2], len(weights), len(question.loss_strikes)))
        for t, before in enumerate(base):
            change = shape.losses(before + changes[:, :, t], shortened) - shape.losses(before)
            losses += weights[:, t, None] * change[:, :, None]
        return NameChanges(losses, weights @ recoveries)

    def seconds(self, question: LossQuestion) -> float:
        return 1e-3 + 2e-8 * len(question.times) * len(question.loss_strikes) + self._plan(question).seconds()

    @property
    def _advice(self) -> str:
        return _TRY_BY_LOSS if not self._by_loss else "" if self._settings.stochastic_recovery else _TRY_STOCHASTIC

    def _answer(self, question: LossQuestion, run: Run) -> tuple[Array, Array]:
        """Both shaped (times, strikes)."""
        losses, recoveries = self._plan(question).answer(self._ask, run)
        return self._shape(question).losses(losses) if self._by_loss else losses, recoveries

    def _at(self, time: Array, strikes: Array) -> Array:
        alone = OnSkew(self._market, time, self._settings, self._skew, self._by_loss)
        return np.asarray(alone._answer(LossQuestion(time, strikes, np.empty(0)), Run())[0][0])

    def _ask(self, correlation: float, question: LossQuestion, run: Run) -> tuple[Array, Array]:
        answer = self._copula.expected_losses(correlation, question, run)
        return answer.losses[0], answer.recoveries[0]

    def _changes(self, plan: Plan, moves: Array, weights: Array, run: Run) -> tuple[Array, Array]:
        moved = self._copula.moves(moves)

        def ask(correlation: float, question: LossQuestion, run: Run) -> tuple[Array, Array]:
            changes = self._copula.name_changes(correlation, question, moved, weights, run)
            return changes.losses, changes.recoveries

        return plan.answer(ask, run)

    def _plan(self, question: LossQuestion, most_digits: float = math.inf) -> Plan:
        asked, sources = self._asked(question)
        digits = min(most_digits, _DIGITS_STOCHASTIC if self._copula.thresholds.stochastic else _DIGITS_FIXED)
        return Plan(self._copula, asked, self._correlations(sources), digits)

    def _asked(self, question: LossQuestion) -> tuple[LossQuestion, Array]:
        """What the copula must answer: the question's own strikes or, in expected loss, its shape's anchors.

        Also the detachments, in percent, at which its loss strikes and then its recovery strikes read the skew.
        """
        shape = self._shape(question) if self._by_loss else None
        strikes = question.loss_strikes if shape is None else shape.anchors
        sources = self._detachments(np.concatenate([strikes, 1 - question.recovery_strikes]))
        if shape is not None:  # the probe takes the first point's correlation
            sources[shape.low + 1] = sources[shape.low]
        return LossQuestion(question.times, strikes, question.recovery_strikes), sources

    def _shape(self, question: LossQuestion) -> Shape:
        return Shape(self._market.pool, self._points, question.loss_strikes, self._copula.largest_loss)

    def _detachments(self, strikes: Array) -> Array:
        pool = self._market.pool
        return ((pool.past_loss + pool.factor * strikes) / PCT).round(10)

    def _correlations(self, detachments: Array) -> Array:
        """Rounded, so that the strikes on a flat stretch share one answer, and the ends are exactly 0 and 1."""
        return on_skew(self._skew, detachments).round(13)
