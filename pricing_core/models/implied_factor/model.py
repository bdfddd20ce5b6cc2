"""The implied factor as a model."""

from collections.abc import Iterator
from itertools import pairwise
from typing import Annotated, Any, ClassVar, Self, TypeVar

import numpy as np
from pydantic import Field, field_validator
from scipy.interpolate import make_interp_spline

from pricing_core.errors import Unsupported
from pricing_core.losses import mixture
from pricing_core.losses.default_times import Sampler, first_crossings, generator, time_grid
from pricing_core.losses.mixture import Mixture
from pricing_core.losses.model import BasketAnswer, Distribution, LossAnswer, LossQuestion, Model
from pricing_core.losses.name_changes import NameChanges
from pricing_core.losses.simulation import Chunk
from pricing_core.market.dates import DAYS_PER_YEAR
from pricing_core.market.hazard import HazardCurves
from pricing_core.market.inputs import Market
from pricing_core.market.schedule import Convention
from pricing_core.market.state import MarketState
from pricing_core.models.implied_factor.binomials import capped_binomials
from pricing_core.models.implied_factor.factor import KNOTS, MOST_HAZARD, WEIGHTS, Factor, Timeline, recoveries_of
from pricing_core.run import Run, Simulation
from pricing_core.values import Array, Frozen, Indices, Real

MOST_PERIODS = 12
_CHUNK_CELLS = 1_000_000  # conditional probabilities held at once
_MOST_SAMPLED_CELLS = 30_000_000

Growth = Annotated[Real, Field(ge=0, le=1)]
RecoveryFall = Annotated[Real, Field(ge=0, le=1)]


class _Until(Frozen):
    until_years: Annotated[Real, Field(gt=0, le=50)]
    """The end, in years from the market date. The last in a list goes on for ever."""


UntilT = TypeVar("UntilT", bound=_Until)


class FactorPeriod(_Until):
    """How hazard rates rise with the factor's stress, in one period of time."""

    slopes: Annotated[
        tuple[Annotated[Real, Field(ge=1e-3, le=100)], ...], Field(min_length=len(KNOTS), max_length=len(KNOTS))
    ]
    """The slope against stress of the log of the hazard rates' multiplier, where that log is -3, -2, -1, then by halves
    up to 3, then 4 and 5.5."""


class CurveAdjustment(_Until):
    """A change to the index's curve in one period of time."""

    factor: Annotated[Real, Field(ge=1e-3, le=1e3)]
    """What the hazard rate is multiplied by."""


class ImpliedFactor(Model):
    """Names default independently, given a factor that multiplies their hazard rates and lowers their recoveries.

    Each name keeps its own default probability and expected loss at every date. It descends from the implied copula of
    Hull and White (2006).
    """

    type_name: ClassVar[str] = "implied_factor"
    summary: ClassVar[str] = (
        "One factor implied from the tranche quotes, with every name's curve held (after Hull and White, 2006)."
    )
    needs: ClassVar[str] = "Index quotes or names with spreads; to calibrate, tranche quotes too."
    example: ClassVar[dict[str, Any]] = {
        "periods": [
            {"until_years": 5.0, "slopes": [1.1, 1.1, 1.1, 1.1, 0.9, 0.7, 0.5, 0.5, 0.5, 0.5, 0.7, 1.8, 5.0]},
        ],
        "stress_growth": 0.3,
        "recovery_fall": 0.5,
    }
    sensitive_parameters: ClassVar[tuple[str, ...]] = ("stress_growth", "recovery_fall")

    periods: Annotated[tuple[FactorPeriod, ...], Field(min_length=1, max_length=MOST_PERIODS)]
    """In order of time. A calibration makes one for each maturity of the tranche quotes."""
    stress_growth: Growth
    """The states' stress widens as this power of time. The higher it is, the later the crises come."""
    recovery_fall: RecoveryFall
    """The share of its recovery that a name loses in the worst states. At 0 recoveries are fixed."""
    curve_adjustments: Annotated[tuple[CurveAdjustment, ...], Field(min_length=1, max_length=50)] | None = None
    """Set only where the tranche quotes contradict the index's curve. Names with their own spreads ignore them."""

    @field_validator("periods", "curve_adjustments")
    @classmethod
    def _in_order(cls, items: tuple[_Until, ...] | None) -> tuple[_Until, ...] | None:
        if any(first.until_years >= second.until_years for first, second in pairwise(items or ())):
            raise ValueError("until_years must rise from each entry to the next")
        return items

    @property
    def factor(self) -> Factor:
        return Factor(np.log([period.slopes for period in self.periods]), self.stress_growth, self.recovery_fall)

    def timeline(self, times: Array) -> Timeline:
        return Timeline(np.array([period.until_years for period in self.periods]), times)

    def curves(self, market: MarketState) -> HazardCurves:
        """The curves that the model holds: one for each live name, or one for all if they are alike."""
        if self.curve_adjustments and not market.has_name_spreads:
            ends, factors = np.array([(piece.until_years, piece.factor) for piece in self.curve_adjustments]).T
            return market.curves.scaled(HazardCurves(ends, factors[None]))
        return market.curves.rows(np.zeros(1, dtype=np.int64)) if market.equal_names else market.curves

    def expected_losses(self, market: MarketState, question: LossQuestion, run: Run) -> LossAnswer:
        parts = self._mixtures(market, question.times, run)
        answers = [mixture.expected_losses(market.pool, part, question) for part in parts]
        return LossAnswer(np.hstack([a.losses for a in answers]), np.hstack([a.recoveries for a in answers]))

    def name_changes(
        self, market: MarketState, question: LossQuestion, moves: Array, weights: Array, run: Run
    ) -> NameChanges | None:
        pool, curves, times = market.pool, self.curves(market), question.times
        if len(curves.hazards) < pool.size:
            return None
        with np.errstate(divide="ignore"):
            rises = np.minimum(-np.log1p(-moves), MOST_HAZARD) - curves.cumulative(times)
        # The steps between the asked times need the moved curves too.
        rise = make_interp_spline(np.append(0.0, times), np.pad(rises, ((0, 0), (0, 0), (1, 0))), k=1, axis=2)
        parts = []
        for timeline in self._timelines(times, pool.size * len(moves), run):
            hazards, moved = curves.cumulative(timeline.points), []
            for higher, gone in zip(hazards + rise(timeline.points), moves[:, :, 0] == 1, strict=True):
                moved.append(self.factor.mixture(timeline, higher, pool.recoveries))
                moved[-1].probabilities[:, gone] = 1.0
                recoveries_of(moved[-1])[:, gone] = pool.recoveries[gone, None]
            before = self.factor.mixture(timeline, hazards, pool.recoveries)
            columns = times.searchsorted(timeline.times)
            parts.append(mixture.name_changes(pool, before, moved, question, weights[:, columns]))
        return NameChanges(np.sum([p.losses for p in parts], axis=0), np.sum([p.recoveries for p in parts], axis=0))

    def loss_distributions(self, market: MarketState, times: Array, run: Run) -> list[Distribution]:
        parts = self._mixtures(market, times, run)
        return [each for part in parts for each in mixture.loss_distributions(market.pool, part)]

    def basket_defaults(
        self, market: MarketState, rows: Indices, ranks: Indices, times: Array, run: Run
    ) -> BasketAnswer:
        """Step by step, since a default pays at the recovery of its own time."""
        points, members = self.timeline(times).points, np.arange(len(rows))
        defaulted, recovered, gains = np.zeros((1, 1, 1)), np.zeros((1, 1, 1)), []
        for part in self._mixtures(market, points, run, rows):
            earlier, defaulted = _carried(defaulted, part.probabilities), part.probabilities
            totals = defaulted * recoveries_of(part)
            rates = (totals - _carried(recovered, totals)) / np.maximum(defaulted - earlier, 1e-300)
            in_step, recovered = Mixture(part.weights, defaulted, np.clip(rates, 0, 1)), totals
            gains.append(mixture.period_defaults(market.pool, in_step, members, ranks, earlier))
        triggered, paid = np.hstack([gain.triggered for gain in gains]), np.hstack([gain.paid for gain in gains])
        asked = points.searchsorted(times)
        return BasketAnswer(triggered.cumsum(axis=1)[:, asked], paid.cumsum(axis=1)[:, asked])

    def default_time_sampler(self, market: MarketState, years: float) -> Sampler:
        times = self.timeline(time_grid(years, self.curves(market).knots, per_year=4)).points
        if len(times) * len(self.curves(market).hazards) * len(WEIGHTS) > _MOST_SAMPLED_CELLS:
            raise Unsupported("The pool has too many names to simulate over so long a time.", "/market/pool")
        probabilities = np.concatenate([part.probabilities for part in self._mixtures(market, times, Run())])

        def sample(chunk: Chunk) -> Array:
            draw = generator(chunk)
            states = draw.choice(len(WEIGHTS), chunk.paths, p=WEIGHTS)
            return first_crossings(times, probabilities, states, draw.random((chunk.paths, market.pool.size)))

        return sample

    def seconds(self, market: MarketState, question: LossQuestion, simulation: Simulation) -> float:
        cells, names = len(question.times) * len(WEIGHTS), len(self.curves(market).hazards)
        return 1e-3 + 1e-8 * cells * names + mixture.seconds(market.pool, cells, market.equal_names, near=cells / 3)

    def for_pool(self, source: Market, target: Market) -> "ImpliedFactor":
        """The factor carries over as it is, and each of the new pool's names brings its own curve."""
        return self.model_copy(update={"curve_adjustments": None})

    def aged(self, convention: Convention, days: int) -> Self:
        years = days / DAYS_PER_YEAR
        adjustments = self.curve_adjustments and _aged(self.curve_adjustments, years)
        return self.model_copy(update={"periods": _aged(self.periods, years), "curve_adjustments": adjustments})

    @classmethod
    def warm_up(cls) -> None:
        capped_binomials(np.ones((1, 1)), np.ones((1, 1)), 1, np.ones(1))

    def _mixtures(self, market: MarketState, times: Array, run: Run, rows: Indices | None = None) -> Iterator[Mixture]:
        """Of the live names, or only those in `rows`, a few times at a time."""
        curves, recoveries = self.curves(market), market.pool.recoveries
        if len(curves.hazards) == 1:
            recoveries = recoveries[:1]
        elif rows is not None:
            curves, recoveries = curves.rows(rows), recoveries[rows]
        for timeline in self._timelines(times, len(recoveries), run):
            yield self.factor.mixture(timeline, curves.cumulative(timeline.points), recoveries)

    def _timelines(self, times: Array, names: int, run: Run) -> Iterator[Timeline]:
        size = max(1, _CHUNK_CELLS // (names * len(WEIGHTS)))
        for first in range(0, len(times), size):
            run.report(first / len(times))
            yield self.timeline(times[first : first + size])


def _carried(previous: Array, values: Array) -> Array:
    """Each time's predecessor among `values`. That of the first is the last of `previous`."""
    return np.concatenate([np.broadcast_to(previous[-1:], values[:1].shape), values[:-1]])


def _aged(items: tuple[UntilT, ...], years: float) -> tuple[UntilT, ...]:
    left = tuple(i.model_copy(update={"until_years": i.until_years - years}) for i in items if i.until_years > years)
    return left or items[-1:]
