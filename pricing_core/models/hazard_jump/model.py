"""The parameters of `hazard_jump`, and its answers."""

import functools
import math
from dataclasses import replace
from typing import Annotated, Any, ClassVar, Self

import numpy as np
from pydantic import Field, PrivateAttr, model_validator

from pricing_core.cautions import Caution
from pricing_core.errors import NoSolution
from pricing_core.losses import mixture
from pricing_core.losses.default_times import Sampler
from pricing_core.losses.model import BasketAnswer, Distribution, LossAnswer, LossQuestion, Model
from pricing_core.market.hazard import HazardCurves
from pricing_core.market.schedule import MAX_MATURITY_YEARS
from pricing_core.market.state import MarketState
from pricing_core.models.hazard_jump.dynamics import (
    Dynamics,
    participation,
    participation_horizon,
    require_positive_drift,
)
from pricing_core.models.hazard_jump.jumps import JumpHazard, Jumps, average_curve, constant
from pricing_core.models.hazard_jump.paths import path_sampler
from pricing_core.models.hazard_jump.recovery import refitted
from pricing_core.models.hazard_jump.states import JumpLattice
from pricing_core.models.hazard_jump.steps import Step, capped_given_counts, count_distributions
from pricing_core.run import Run, Simulation
from pricing_core.values import Array, Frozen, Indices, Real

_Size = Annotated[Real, Field(ge=0, le=100)]
_Growth = Annotated[Real, Field(ge=0, le=20)]
_Intensity = Annotated[Real, Field(ge=0, le=100)]

_MOST_REPORTED = 250
_SMALLEST_REAL_JUMP = 1e-8
_LEAST_REAL_GROWTH = 1e-3
_LARGE_JUMP = 0.1
_ORDER_STEP = 1 / 16  # in years: the order of defaults within a step is only approximate


class SharedJumps(Frozen):
    """A second, independent process of jumps, which hits other indices at the same moments."""

    jump_size: _Size
    """H0: jump J adds H0 exp(βJ) to every name's cumulative hazard."""
    jump_growth: _Growth
    """β."""
    jump_intensity: _Intensity
    """λ, in jumps a year."""


class HazardJump(Model):
    """Each name's cumulative hazard has a drift of its own, which keeps it on its curve, and jumps with all others.

    With `jump_size` alone it is the one-parameter version: no drift, equal jumps, and an intensity that follows the
    curve. A curve that would need a negative drift is refused.
    """

    type_name: ClassVar[str] = "hazard_jump"
    summary: ClassVar[str] = "Common jumps of growing size in the cumulative hazard rate (Hull and White, 2008)."
    needs: ClassVar[str] = "Index quotes or names with spreads; to calibrate, a tranche quote for each free parameter."
    example: ClassVar[dict[str, Any]] = {"jump_size": 0.00223, "jump_growth": 0.9329, "jump_intensity": 0.1486}
    per_maturity = True  # only a trade that outlasts the horizon of the names' participation sees a model of its own
    sensitive_parameters: ClassVar[tuple[str, ...]] = (
        *SharedJumps.model_fields,
        "recovery_decay",
        *(f"shared_jumps.{name}" for name in SharedJumps.model_fields),
    )

    jump_size: _Size
    """H0: jump J adds H0 exp(βJ) to every name's cumulative hazard."""
    jump_growth: _Growth | None = None
    """β. Leave out both this and `jump_intensity` for the one-parameter version."""
    jump_intensity: _Intensity | None = None
    """λ, in jumps a year."""
    recovery_decay: Annotated[Real, Field(ge=0, le=50)] | None = None
    """a: at a default rate Q, the next default recovers exp(-a (Q - E[Q])) times the quoted recovery."""
    shared_jumps: SharedJumps | None = None
    """A second, independent process of jumps."""
    participation_horizon: Annotated[Real, Field(gt=0, le=MAX_MATURITY_YEARS + 1)] | None = None
    """In years. A name too tight for the jumps until then is hit by only a share of them. By default that is done for
    unequal names alone, up to their longest quote or about ten years."""

    _held_on: MarketState | None = PrivateAttr(None)

    @model_validator(mode="after")
    def _one_version(self) -> Self:
        if (self.jump_growth is None) != (self.jump_intensity is None):
            raise ValueError("give both jump_growth and jump_intensity, or neither for the one-parameter version")
        if self.jump_intensity is None and (self.jump_size == 0 or self.shared_jumps is not None):
            raise ValueError("the one-parameter version needs a jump_size above zero, and takes no shared_jumps")
        return self

    def expected_losses(self, market: MarketState, question: LossQuestion, run: Run) -> LossAnswer:
        dynamics = self._dynamics(market, question.times[-1])
        answer = mixture.expected_losses(market.pool, dynamics.mixture(question.times), question)
        return replace(answer, warnings=_tight_names(dynamics))

    def basket_defaults(
        self, market: MarketState, rows: Indices, ranks: Indices, times: Array, run: Run
    ) -> BasketAnswer:
        dynamics = self._dynamics(market, times[-1])
        if self.recovery_decay or not np.ptp(market.pool.recoveries[rows]) or dynamics.levels > 60:
            return mixture.basket_defaults(market.pool, dynamics.mixture(times), rows, ranks)
        steps = np.union1d(times, np.arange(_ORDER_STEP, times[-1], _ORDER_STEP))
        paired, earlier = self._dynamics(market, times[-1], pathwise=True).paired_mixture(steps)
        answer, asked = mixture.basket_defaults(market.pool, paired, rows, ranks, earlier), steps.searchsorted(times)
        return BasketAnswer(answer.triggered[:, asked], answer.paid[:, asked])

    def loss_distributions(self, market: MarketState, times: Array, run: Run) -> list[Distribution]:
        mixtures = (self._dynamics(market, time).mixture(np.array([time])) for time in times)
        return [mixture.loss_distributions(market.pool, nodes)[0] for nodes in mixtures]

    def bumped_losses(self, market: MarketState, question: LossQuestion, probabilities: Array) -> LossAnswer | None:
        if self.recovery_decay or self.jump_intensity is None:
            return None  # one name then moves the recoveries or the intensity of all
        times, dynamics = question.times, self._dynamics(market, question.times[-1])
        with np.errstate(divide="ignore"):
            moved = dynamics.conditional(-np.log1p(-probabilities), dynamics.probabilities(times))
        return mixture.bumped_losses(market.pool, dynamics.mixture(times), moved, question)

    def held(self, market: MarketState) -> "HazardJump":
        """With each name's participation as it is on `market`, so that a move in spreads changes only the drifts."""
        if self._held_on is not None or not participation_horizon(market.curves, self.participation_horizon):
            return self
        held = self.model_copy()
        held._held_on = market
        return held

    @property
    def kinked_downwards(self) -> bool:
        """A name with no drift to spare answers a fall in its spreads differently from a rise."""
        return self._held_on is not None

    @property
    def degenerate(self) -> str | None:
        """Why these parameters say nothing of future spreads, if a fit has run to the edge of the model."""
        sizes = [each.jump_size for each in (self, self.shared_jumps) if each is not None and each.jump_intensity]
        if not 0 < max(sizes, default=0) < _SMALLEST_REAL_JUMP:
            return None
        return (
            f"The jump size is only {max(sizes):.2g}, so one jump harms no name and a later one defaults nearly all. "
            "These parameters say nothing of how spreads move, and price no option. Calibrate with jump_growth held "
            "at a usual value, such as 1"
        )

    def lattice(self, market: MarketState, times: Array) -> JumpLattice:
        dynamics = self._dynamics(market, times[-1], pathwise=True)
        return JumpLattice(dynamics, times, _tight_names(dynamics) + self._no_spread_moves(), self.degenerate)

    def default_time_sampler(self, market: MarketState, years: float) -> Sampler:
        return path_sampler(self._dynamics(market, years, pathwise=True), years)

    def default_transitions(self, market: MarketState, start_time: float, end_time: float) -> Array:
        times = np.unique([0.0, start_time, end_time])
        return self.lattice(market, times).default_transitions(len(times) - 2, len(times) - 1)

    def seconds(self, market: MarketState, question: LossQuestion, simulation: Simulation) -> float:
        levels = math.prod(jumps.count + 1 for jumps in self._processes(market, market.curves, question.times[-1]))
        cells = len(question.times) * (levels if market.equal_names else max(levels, 64))
        refit = bool(self.recovery_decay) * (5e-3 + (0 if market.equal_names else 4e-5 * market.pool.size * levels))
        return 1e-3 + refit + mixture.seconds(market.pool, cells, market.equal_names)

    @classmethod
    def warm_up(cls) -> None:
        JumpHazard(Jumps(0.1, 1.0, constant(1.0), 1.0), np.ones(1)).largest_size(np.ones(1), 1.0)
        probabilities, levels = np.full((1, 2), 0.5), np.zeros(1, dtype=np.int64)
        shares = count_distributions(probabilities)[1]
        capped_given_counts(shares, probabilities, np.ones(1))
        Step.unequal(shares, probabilities, levels)
        Step.binomial(2, probabilities[:, 0], levels).series(probabilities, np.ones((1, 1, 3)), forward=True)

    def _no_spread_moves(self) -> tuple[str, ...]:
        if self.jump_growth is None or self.shared_jumps is not None:
            return ()
        if self.jump_growth >= _LEAST_REAL_GROWTH or self.jump_size < _LARGE_JUMP:
            return ()
        message = (
            f"The jumps do not grow, and each defaults {-math.expm1(-self.jump_size):.0%} of the names at once. "
            "Spreads hardly move until then, so the value of an option is far too low."
        )
        return (Caution("no-spread-moves", message),)

    def _processes(self, market: MarketState, curves: HazardCurves, horizon: float) -> list[Jumps]:
        if self.jump_intensity is None or self.jump_growth is None:
            average = average_curve(curves, market.pool.weights)
            intensity = HazardCurves(average.knots, average.hazards / max(-math.expm1(-self.jump_size), 1e-100))
            return [Jumps(self.jump_size, 0.0, intensity, horizon)]
        processes = [Jumps(self.jump_size, self.jump_growth, constant(self.jump_intensity), horizon)]
        if (shared := self.shared_jumps) is not None:
            processes.append(Jumps(shared.jump_size, shared.jump_growth, constant(shared.jump_intensity), horizon))
        return processes

    def _dynamics(self, market: MarketState, maturity: float, *, pathwise: bool = False) -> Dynamics:
        """`pathwise` asks for drifts that never fall, as following names from one time to the next needs."""
        least = participation_horizon((self._held_on or market).curves, self.participation_horizon)
        horizon = max(float(maturity), least)
        dynamics = _dynamics(self, market, horizon, thinned=least > 0, pathwise=pathwise and self._held_on is not None)
        if self.recovery_decay:
            rate = (market.pool.weights * dynamics.curves.default_probabilities(np.array([maturity]))[:, 0]).sum()
            if (highest := market.pool.recoveries.max() * math.exp(self.recovery_decay * rate)) > 1:
                raise NoSolution(
                    f"with this recovery_decay the first defaults would recover {highest:.0%} by {maturity:.2f} years",
                    "/model/parameters/recovery_decay",
                )
        return dynamics

    def _held_shares(self, market: MarketState, horizon: float) -> Array | None:
        """The participation that this market's live names had on the market where it was held."""
        if (base := self._held_on) is None:
            return None
        shares = _participation(self.model_validate(self.model_dump()), base, horizon)
        return shares if len(shares) == 1 else shares[np.searchsorted(base.pool.positions, market.pool.positions)]


@functools.lru_cache(maxsize=16)
def _participation(model: HazardJump, market: MarketState, horizon: float) -> Array:
    return _dynamics(model, market, horizon, thinned=True, pathwise=False).participation


@functools.lru_cache(maxsize=2)
def _dynamics(model: HazardJump, market: MarketState, horizon: float, thinned: bool, pathwise: bool) -> Dynamics:
    """`thinned` says whether a name that is too tight takes fewer jumps, or is refused."""
    held = model._held_shares(market, horizon)

    def build(curves: HazardCurves, reach: float) -> Dynamics:
        processes, rows = model._processes(market, curves, reach), len(curves.hazards)
        shares = np.ones(rows) if held is None else held[:rows] + np.zeros(rows)
        if thinned and (held is None or pathwise):
            shares = np.minimum(shares, participation(processes, curves, horizon))
        return Dynamics.of(market.pool, processes, curves, shares, model.recovery_decay or 0.0)

    curves = market.curves
    if not np.ptp(curves.hazards, axis=0).any() and not np.ptp(market.pool.recoveries):
        curves = HazardCurves(curves.knots, curves.hazards[:1])
    if model.recovery_decay:
        curves = refitted(market, curves, horizon, build)
    dynamics = build(curves, horizon)
    if not thinned:
        require_positive_drift(dynamics.processes, curves, horizon)
    return dynamics


def _tight_names(dynamics: Dynamics) -> tuple[str, ...]:
    shares = dynamics.participation
    tight = np.flatnonzero(shares < 1)
    if not len(tight):
        return ()
    listed = f"{shares[0]:.1%} for every name"
    if len(shares) > 1:
        labels, tightest = dynamics.pool.labels, tight[np.argsort(shares[tight], kind="stable")][:_MOST_REPORTED]
        listed = ", ".join(f"{labels[row]} {shares[row]:.1%}" for row in tightest)
        listed += ", and others" * (len(tight) > len(tightest))
    count = len(tight) if len(shares) > 1 else dynamics.pool.size
    message = (
        f"{count} of {dynamics.pool.size} names would need a negative drift within "
        f"{dynamics.processes[0].horizon:.2f} years, being too tight for the common jumps. "
        f"Each keeps its curve, and is hit by a share of the jumps: {listed}."
    )
    return (Caution("tight-names", message),)
