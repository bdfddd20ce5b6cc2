"""The model's parameters, and the choice of method for each question."""

import math
from dataclasses import replace
from typing import Annotated, Any, ClassVar, Literal, Self
from weakref import WeakKeyDictionary

import numpy as np
from pydantic import Field, model_validator

from pricing_core.cautions import Caution
from pricing_core.errors import MissingData, Unsupported
from pricing_core.losses.default_times import Sampler
from pricing_core.losses.model import BasketAnswer, Distribution, LossAnswer, LossQuestion, Model
from pricing_core.losses.simulation import Plan
from pricing_core.market.dates import Term
from pricing_core.market.inputs import MAX_NAMES
from pricing_core.market.state import MarketState
from pricing_core.models.structural_basket import levels
from pricing_core.models.structural_basket.direct import LANES
from pricing_core.models.structural_basket.distances import (
    MAX_DISTANCE,
    AnchorSwap,
    Distances,
    anchor_legs,
    given_distances,
)
from pricing_core.models.structural_basket.dynamics import Dynamics, Monitoring
from pricing_core.models.structural_basket.engine import Engine, upper_level_paths
from pricing_core.models.structural_basket.factors import Factors
from pricing_core.models.structural_basket.finite_difference import FiniteDifferences
from pricing_core.models.structural_basket.limit import REACH, SPACING, Convolution, Solver
from pricing_core.models.structural_basket.survival import Survival
from pricing_core.run import Run, Simulation
from pricing_core.values import Array, Flag, Indices, Real, Whole

_VERY_LARGE = 1000  # names, or unequal weights as fine-grained as that
_GRID_SPACING, _TIME_STEPS = 0.05, 4
_OFF_CURVE = 0.1  # a relative gap between the model's expected loss and the market's that deserves a warning

_Distance = Annotated[Real, Field(gt=0, le=MAX_DISTANCE)]

# Each market's latest implied distances: every single-name trade of a book asks for them anew.
_IMPLIED: WeakKeyDictionary[MarketState, tuple[Model, Distances]] = WeakKeyDictionary()


class StructuralBasket(Model):
    """Firms' assets follow correlated diffusions with common log-normal jumps (Bujok and Reisinger, 2012, 4.1).

    A firm defaults on the first monitoring date that finds its assets under its barrier.
    """

    type_name: ClassVar[str] = "structural_basket"
    summary: ClassVar[str] = (
        "Asset values with common log-normal jumps, simulated directly or in the large-basket limit "
        "(Bujok and Reisinger, 2012)"
    )
    needs: ClassVar[str] = (
        "A pool, with names' spreads or index quotes unless distances are given; tranche quotes to calibrate."
    )
    example: ClassVar[dict[str, Any]] = {
        "volatility": 0.16,
        "correlation": 0.11,
        "jump_intensity": 0.04,
        "jump_mean": -0.07,
        "jump_variance": 0.01,
        "dispersion": 0.2,
    }
    sensitive_parameters: ClassVar[tuple[str, ...]] = (
        "volatility",
        "correlation",
        "jump_intensity",
        "jump_mean",
        "jump_variance",
        "dispersion",
    )

    volatility: Annotated[Real, Field(ge=0.01, le=2)]
    """Of every firm's assets."""
    correlation: Annotated[Real, Field(ge=0, lt=1)]
    """Between the diffusions of any two firms."""
    jump_intensity: Annotated[Real, Field(ge=0, le=10)]
    """Common jumps a year. Zero gives the pure diffusion."""
    jump_mean: Annotated[Real, Field(ge=-0.9999, le=1)]
    """E[Y - 1], where a jump multiplies all assets by Y."""
    jump_variance: Annotated[Real, Field(ge=0, le=10)]
    """Var[Y - 1]."""
    large_pool: Flag = False
    """Price the limit of infinitely many names like the pool's."""
    distances_to_default: Annotated[tuple[_Distance, ...], Field(min_length=1, max_length=MAX_NAMES)] | None = None
    """ln(assets / barrier) / volatility, for each name or one for all. Implied from the market when absent."""
    dispersion: Annotated[Real, Field(ge=0, le=2)] | None = None
    """Where distances are implied from the index alone: the standard deviation of their logarithms. By default 0."""
    anchor_maturity: Term | None = None
    """The maturity at which implied distances match the market. By default the quoted one nearest to five years."""
    monitoring_per_year: Annotated[Whole, Field(ge=1, le=365)] = 4
    """How many evenly spaced monitoring dates a year has, counted from the market date."""
    sampling: Literal["sobol", "plain"] = "sobol"
    """Sobol points and strata for the common factors, and a control variate; or independent paths alone."""
    multilevel: Flag | None = None
    """Reach a finite pool from its limit, by multilevel Monte Carlo. By default for 1,000 names or more."""
    solver: Literal["convolution", "finite_difference"] = "convolution"
    """For `large_pool`. The paper's finite differences are much slower and less accurate."""
    grid_spacing: Annotated[Real, Field(ge=0.002, le=0.5)] | None = None
    """Of the finite differences, as a distance to default. By default 0.05."""
    time_steps: Annotated[Whole, Field(ge=2, le=256)] | None = None
    """Of the finite differences, between two monitoring dates. By default 4."""

    @model_validator(mode="after")
    def _fit_together(self) -> Self:
        if self.distances_to_default is not None and (self.dispersion or self.anchor_maturity):
            raise ValueError("dispersion and anchor_maturity shape implied distances, so omit them or the distances")
        if self.large_pool and self.multilevel:
            raise ValueError("multilevel is for a finite pool, so it cannot go with large_pool")
        if self.solver == "finite_difference" and not self.large_pool:
            raise ValueError("the finite_difference solver needs large_pool")
        if self.solver != "finite_difference" and (self.grid_spacing or self.time_steps):
            raise ValueError("grid_spacing and time_steps belong to the finite_difference solver")
        return self

    @property
    def simulated(self) -> bool:
        return True

    @property
    def asset_correlation(self) -> float:
        """Between two firms' log asset returns, jumps included (equation 4.5)."""
        mean, deviation = self._jump_moments
        jumps = self.jump_intensity * (mean**2 + deviation**2)
        return (self.correlation + jumps) / (1 + jumps)

    def dynamics(self, market: MarketState, times: Array) -> Dynamics:
        """Up to the first monitoring date at or after the last of `times`. Assets grow at the forward rate."""
        step, steps = 1 / self.monitoring_per_year, Monitoring(times[-1:], self.monitoring_per_year).steps
        growth = -np.diff(np.log(market.discount(step * np.arange(steps + 1))))
        drifts = (growth - step * (self.jump_intensity * self.jump_mean + self.volatility**2 / 2)) / self.volatility
        return Dynamics(step, drifts, self.correlation, self.jump_intensity, *self._jump_moments)

    def distances(self, market: MarketState) -> Distances:
        if self.distances_to_default is not None:
            return given_distances(market, self.distances_to_default)
        known = _IMPLIED.get(market)
        if known is None or known[0] != self:
            self._check_quotes(market)
            known = _IMPLIED[market] = self, self._anchor(market).implied(market, self.dispersion or 0.0)
        return known[1]

    def check(self, market: MarketState) -> None:
        if self.distances_to_default is not None or self.monitoring_per_year <= 12:
            self.distances(market)
        else:  # implying the distances is no longer quick
            self._check_quotes(market)
            anchor_legs(market, self.anchor_maturity)

    def expected_losses(self, market: MarketState, question: LossQuestion, run: Run) -> LossAnswer:
        engine = self._engine(market, question.times)
        if self.large_pool or self._is_multilevel(market):
            answer = engine.limit_losses(question, run, multilevel=not self.large_pool)
        else:
            answer = engine.direct_losses(question, run)
        return LossAnswer(answer.losses, answer.recoveries, self._warnings(market, engine))

    def basket_defaults(
        self, market: MarketState, rows: Indices, ranks: Indices, times: Array, run: Run
    ) -> BasketAnswer:
        """A basket is finite, so its names are simulated directly even with `large_pool`."""
        return self._engine(market, times).basket_defaults(rows, ranks, run)

    def loss_distributions(self, market: MarketState, times: Array, run: Run) -> list[Distribution]:
        engine = self._engine(market, times)
        if self.large_pool or (self._is_multilevel(market) and market.pool.equal_losses and engine.distances.shared):
            return engine.limit_distributions(run, finite=not self.large_pool)
        return engine.direct_distributions(run)

    def default_time_sampler(self, market: MarketState, years: float) -> Sampler:
        if self.large_pool:
            raise Unsupported("The large-pool limit has no names to default.", "/model/parameters/large_pool")
        return replace(self._engine(market, np.array([years])), plain=True).default_time_sampler()

    def name_default_probabilities(self, market: MarketState, rows: Indices, times: Array) -> Array:
        distances, monitoring = self.distances(market), Monitoring(times, self.monitoring_per_year)
        if distances.shared:
            starts = [distances.spread_out(np.ones(1))]
        else:
            starts = [(distances.medians[[row]], np.ones(1)) for row in rows]
        survival = Survival(self.dynamics(market, times), max(float(places.max()) for places, _ in starts))
        by_date = np.array([survival.default_probabilities(*start)[monitoring.dates - 1] for start in starts])
        return np.broadcast_to(by_date @ monitoring.weights.T, (len(rows), len(times))).copy()

    def has_own_marginals(self, market: MarketState) -> bool:
        return self.distances_to_default is not None

    def with_credit_shift(self, market: MarketState, shift: float) -> Self:
        moved = self._anchor(market).shifted(self.distances(market).medians, shift)
        return self.model_copy(
            update={"distances_to_default": tuple(moved.tolist()), "dispersion": None, "anchor_maturity": None}
        )

    def after_default(self, market: MarketState, row: int) -> Self:
        if self.distances_to_default is None or len(self.distances_to_default) == 1:
            return self
        survivors = np.delete(self.distances(market).medians, row)
        return self.model_copy(update={"distances_to_default": tuple(survivors.tolist())})

    def seconds(self, market: MarketState, question: LossQuestion, simulation: Simulation) -> float:
        pool, dynamics, paths = market.pool, self.dynamics(market, question.times), simulation.paths
        steps, jumps = dynamics.steps, dynamics.jump_intensity * dynamics.horizon
        names = (pool.size + -pool.size % LANES) * (0.7e-9 * steps + 3e-9)
        factors = 0.6e-6 + 3e-8 * steps + 4e-8 * jumps
        if self.large_pool or self._is_multilevel(market):
            solutions = 2 if len(question.recovery_strikes) and np.ptp(pool.recoveries) > 0 else 1
            limit, chunks = solutions * self._limit_seconds(dynamics), Plan(simulation, self._width(dynamics)).chunks
            upper = 0 if self.large_pool else chunks * upper_level_paths(pool, paths / chunks)
            work = (paths + upper) * (factors + limit) + upper * names
        else:
            work = paths * (factors + names)
        one_name = 2e-3 + 2e-5 * steps * math.sqrt(self.monitoring_per_year)
        return 0.02 + one_name + work + 1e-6 * len(question.times) * len(question.loss_strikes)

    @classmethod
    def warm_up(cls) -> None:
        start, moves = np.ones(1), np.zeros((1, 1))
        dynamics = Dynamics(0.25, np.zeros(1), 0.0, 0.0, 0.0, 0.0)
        FiniteDifferences(start, start, dynamics, _GRID_SPACING, _TIME_STEPS).defaulted(moves)
        levels.histogram(Convolution(start, start, dynamics).defaulted(moves), start, 1)

    @property
    def _jump_moments(self) -> tuple[float, float]:
        """The mean and standard deviation of a jump in the distance to default."""
        variance = math.log1p(self.jump_variance / (1 + self.jump_mean) ** 2)
        return (math.log1p(self.jump_mean) - variance / 2) / self.volatility, math.sqrt(variance) / self.volatility

    def _check_quotes(self, market: MarketState) -> None:
        market.pool  # noqa: B018 - a missing pool is the first thing to report
        if not market.has_curves:
            raise MissingData(
                "give distances_to_default, or index quotes or names with spreads to imply them from",
                "/market/index_quotes",
            )
        market.curves  # noqa: B018 - building them is the check

    def _anchor(self, market: MarketState) -> AnchorSwap:
        legs = anchor_legs(market, self.anchor_maturity)
        return AnchorSwap(legs, self.dynamics(market, legs.times))

    def _is_multilevel(self, market: MarketState) -> bool:
        if self.multilevel is not None:
            return self.multilevel
        return round(1 / float(market.pool.weights @ market.pool.weights)) >= _VERY_LARGE

    def _engine(self, market: MarketState, times: Array) -> Engine:
        dynamics, monitoring = self.dynamics(market, times), Monitoring(times, self.monitoring_per_year)
        plain, width = self.sampling == "plain", self._width(dynamics)
        return Engine(market.pool, dynamics, self.distances(market), times, monitoring, plain, self._solver, width)

    def _solver(self, distances: Array, masses: Array, dynamics: Dynamics) -> Solver:
        if self.solver == "convolution":
            return Convolution(distances, masses, dynamics)
        spacing, time_steps = self.grid_spacing or _GRID_SPACING, self.time_steps or _TIME_STEPS
        return FiniteDifferences(distances, masses, dynamics, spacing, time_steps)

    def _limit_seconds(self, dynamics: Dynamics) -> float:
        """For one path. The grid spans the names' own diffusion, and about as far as the market can fall."""
        own = REACH * dynamics.own_deviation * math.sqrt(dynamics.steps)
        fall = math.sqrt(self.correlation * dynamics.horizon)
        if self.solver == "convolution":
            nodes = min(own + fall, 2 * own + 2) / (SPACING * dynamics.own_deviation)
            return dynamics.steps * (3e-8 + 1.2e-9 * nodes)
        nodes = (own + fall + 2 * REACH * dynamics.own_deviation) / (self.grid_spacing or _GRID_SPACING)
        return dynamics.steps * nodes * 3e-9 * ((self.time_steps or _TIME_STEPS) + 3)

    def _width(self, dynamics: Dynamics) -> int:
        """Keeps a chunk of the limit small, and short enough to be cancelled promptly."""
        if self.solver == "convolution":  # free of parameters that risk moves, so that chunks stay aligned
            return dynamics.steps
        nodes = math.sqrt(dynamics.horizon) / (self.grid_spacing or _GRID_SPACING)
        return math.ceil(dynamics.steps * nodes * (self.time_steps or _TIME_STEPS) / 4)

    def _warnings(self, market: MarketState, engine: Engine) -> tuple[str, ...]:
        warnings = []
        if self.solver == "finite_difference":
            start, dynamics = engine.distances.spread_out(market.pool.losses), engine.dynamics
            moves, weights = Factors(np.uint64(0), 32, dynamics.steps).paths(dynamics)
            rough, exact = (
                weights @ make(*start, dynamics).defaulted(moves)[:, -1] for make in (self._solver, Convolution)
            )
            if abs(rough - exact) > 1e-3 * exact > 0:
                message = (
                    f"The finite-difference grid moves the pool's expected loss by about {rough / exact - 1:+.1%}, "
                    "which the standard errors leave out. Refine it, or use the convolution solver."
                )
                warnings.append(Caution("coarse-grid", message))
        if self.distances_to_default is None:
            own = float(engine.monitoring.weights[-1] @ engine.expected_loss)
            quoted = float(market.expected_loss(engine.times[-1:])[0][0])
            if abs(own - quoted) > _OFF_CURVE * quoted + 1e-6:
                message = (
                    "The model meets the market's curves at one maturity only, its anchor_maturity. At "
                    f"{engine.times[-1]:.3g} years its expected pool loss is {own:.3%}, and the market's {quoted:.3%}."
                )
                warnings.append(Caution("off-the-curve", message))
        if self.dispersion and market.has_name_spreads:
            message = "The model's dispersion is not used, since the names have spreads of their own."
            warnings.append(Caution("unused-parameter", message))
        return tuple(warnings)
