"""The `affine_intensity` model."""

import math
from dataclasses import replace
from typing import Annotated, Any, ClassVar, Self

import numpy as np
from pydantic import Field, PrivateAttr

from pricing_core.errors import Unsupported
from pricing_core.losses import counts, mixture, simulation
from pricing_core.losses.default_times import Sampler, sampled, time_grid
from pricing_core.losses.model import BasketAnswer, Distribution, LossAnswer, LossQuestion, Model
from pricing_core.market.state import MarketState
from pricing_core.models.affine_intensity import chain, contour, unequal
from pricing_core.models.affine_intensity.factors import Factor, Factors
from pricing_core.models.affine_intensity.loadings import Loadings, fitted_loadings, given_loadings, marginals_of
from pricing_core.models.affine_intensity.marginals import Marginals
from pricing_core.models.affine_intensity.parameters import DEFAULT_LOADING_HORIZON, MOST_FACTORS, AffineSettings
from pricing_core.models.affine_intensity.paths import FactorPaths
from pricing_core.run import Run, Simulation
from pricing_core.values import Array, Indices

MOST_COUNTED_NAMES = 20_000
MOST_RECURSION_NAMES = 2_000
_PAST_THE_HORIZON = 0.5  # in years: a ten-year swap runs a little longer than the default horizon


class AffineIntensity(AffineSettings, Model):
    """Each name defaults at an intensity that loads on market factors, whose jumps make defaults cluster."""

    type_name: ClassVar[str] = "affine_intensity"
    summary: ClassVar[str] = "Default intensities on correlated factors with Gamma-Poisson jumps (Phetcharat, 2014)."
    needs: ClassVar[str] = "A pool; names that have spreads are fitted to them. To calibrate: tranche quotes."
    example: ClassVar[dict[str, Any]] = {
        "factors": [
            {
                "mean_reversion": 0.6,
                "long_run_mean": 0.002,
                "initial": 0.0005,
                "volatility": 0.0005,
                "jump_mean": 1.0,
                "arrival_shape": 0.001,
                "arrival_scale": 2.0,
            },
            {
                "mean_reversion": 2.0,
                "long_run_mean": 0.0015,
                "initial": 0.0005,
                "volatility": 0.001,
                "jump_mean": 0.02,
                "arrival_shape": 0.1,
                "arrival_scale": 0.6,
            },
        ],
        "correlation": [[1.0, -0.5], [-0.5, 1.0]],
    }
    sensitive_parameters: ClassVar[tuple[str, ...]] = tuple(
        f"factors.*.{name}" for name in Factor.model_fields if name != "kind"
    )

    factors: Annotated[tuple[Factor, ...], Field(min_length=1, max_length=MOST_FACTORS)]
    """The market factors."""

    _held: Loadings | None = PrivateAttr(None)

    @property
    def simulated(self) -> bool:
        return self.method in ("mimicking_chain", "factor_paths") or self.has_uneven_loadings

    @property
    def dynamics(self) -> Factors:
        """The factors, ready for their transform."""
        correlation = self.correlation or np.eye(len(self.factors))
        kinds, values = [factor.kind for factor in self.factors], [factor.values for factor in self.factors]
        return Factors(kinds, values, correlation, self.clock_speeds)

    def name_loadings(self, market: MarketState) -> Array:
        """The loadings that prices use, after any cutting back, shaped (live names, factors)."""
        loadings = self._loadings(market)
        return np.broadcast_to(loadings.sizes[:, None] * loadings.directions, (market.pool.size, len(self.factors)))

    def check(self, market: MarketState) -> None:
        if self.follows_curves(market):
            market.curves  # noqa: B018 - building them is the check
        counted = self._counts_suffice(market)
        most = MOST_COUNTED_NAMES if counted else MOST_RECURSION_NAMES
        if market.pool.size > most:
            kind = "equal names" if counted else "names that are unequal or fitted to curves"
            raise Unsupported(f"affine_intensity takes at most {most} {kind}, not {market.pool.size}", "/market/pool")
        given_loadings(self, market, len(self.factors))

    def expected_losses(self, market: MarketState, question: LossQuestion, run: Run) -> LossAnswer:
        pool, loadings, times = market.pool, self._loadings(market), question.times
        marginals = self._marginals(market, loadings)
        if self.simulated:
            simulate, width = self._simulator(market, loadings, np.arange(pool.size), times)
            exact = (
                None if self.method == "mimicking_chain" else pool.losses @ self._probabilities(market, loadings, times)
            )
            answer = simulation.loss_answer(pool, question, simulate, run, width, exact)
        elif self._counts_suffice(market):
            answer = counts.expected_losses(pool, _counts(marginals, pool.size, times), question)
        else:
            answer = unequal.expected_losses(pool, marginals, question, run)
        return replace(answer, warnings=answer.warnings + loadings.warnings)

    def loss_distributions(self, market: MarketState, times: Array, run: Run) -> list[Distribution]:
        pool, loadings = market.pool, self._loadings(market)
        if self.simulated:
            simulate, width = self._simulator(market, loadings, np.arange(pool.size), times)
            found = simulation.loss_distributions(pool, len(times), simulate, run, width)
        elif self._counts_suffice(market):
            found = counts.loss_distributions(pool, _counts(self._marginals(market, loadings), pool.size, times))
        else:
            found = unequal.loss_distributions(pool, self._marginals(market, loadings), times, run)
        return [replace(each, warnings=each.warnings + loadings.warnings) for each in found]

    def basket_defaults(
        self, market: MarketState, rows: Indices, ranks: Indices, times: Array, run: Run
    ) -> BasketAnswer:
        loadings, recoveries = self._loadings(market), market.pool.recoveries[rows]
        marginals = self._marginals(market, loadings).rows(rows)
        if self.simulated:
            simulate, width = self._simulator(market, loadings, rows, times)
            answer = simulation.basket_answer(recoveries, ranks, len(times), simulate, run, width)
        elif marginals.curves is not None or self.loadings:
            answer = unequal.basket_defaults(marginals, recoveries, ranks, times, run)
        else:
            triggered = contour.count_tails(marginals.factors, len(rows), times)[None, :, ranks - 1]
            answer = BasketAnswer(triggered, triggered * (1 - recoveries.mean()))
        return replace(answer, warnings=answer.warnings + loadings.warnings)

    def bumped_losses(self, market: MarketState, question: LossQuestion, probabilities: Array) -> LossAnswer | None:
        if self.simulated or not self.follows_curves(market):
            return None
        marginals = self._marginals(market, self._loadings(market))
        return unequal.bumped_losses(market.pool, marginals, probabilities, question)

    def default_time_sampler(self, market: MarketState, years: float) -> Sampler:
        loadings, rows = self._loadings(market), np.arange(market.pool.size)
        if self.method == "mimicking_chain":
            return self._chain(market, rows, np.array([years])).default_times
        return self._paths(market, loadings, rows, np.array([years]), per_year=16).default_times

    def default_times(self, market: MarketState, years: float, settings: Simulation) -> Array:
        """In years, shaped (paths, live names), and infinite for a name that outlives `years`."""
        return np.concatenate(list(sampled(self.default_time_sampler(market, years), market.pool.size, Run(settings))))

    def name_default_probabilities(self, market: MarketState, rows: Indices, times: Array) -> Array:
        if self.follows_curves(market):
            return np.concatenate([market.own_curve(row).default_probabilities(times) for row in rows.tolist()])
        if self.loadings:
            return contour.growing(self._probabilities(market, self._loadings(market), times)[rows].T, times).T
        return np.tile(contour.count_tails(self.dynamics, 1, times).T, (len(rows), 1))

    def held(self, market: MarketState) -> "AffineIntensity":
        """With the loadings as they are on `market`, so that a move in spreads changes only the names' own parts."""
        if not self.follows_curves(market):
            return self
        held = self.model_copy()
        held._held = self._loadings(market)
        return held

    @property
    def kinked_downwards(self) -> bool:
        """A name with no idiosyncratic part to spare answers a fall in its spreads differently from a rise."""
        return self._held is not None

    def has_own_marginals(self, market: MarketState) -> bool:
        return not self.follows_curves(market)

    def with_credit_shift(self, market: MarketState, shift: float) -> Self:
        """Raises the factors' transform to the power 1 + shift: jumps come more often, and keep their size."""

        def shifted(factor: Factor) -> Factor:
            scales = dict.fromkeys(("long_run_mean", "initial", "arrival_shape", "arrival_rate"), 1 + shift)
            scales["volatility"] = math.sqrt(1 + shift) if factor.kind == "ou" else 1
            return factor.model_copy(update={name: v * scales.get(name, 1) for name, v in factor.values.items()})

        return self.model_copy(update={"factors": tuple(map(shifted, self.factors))})

    def seconds(self, market: MarketState, question: LossQuestion, simulation: Simulation) -> float:
        names, dates = market.pool.size, len(question.times)
        nodes = 200 * max(1.0, math.sqrt(names / 125))
        per_date = nodes * (4e-8 * len(self.factors) + 1.5e-10 * names) + 2e-8 * names
        curves = self.follows_curves(market)
        fitting = 2e-3 + 3e-3 * len(self.factors) if curves else 2e-4 * len(self.factors)
        if self.method == "mimicking_chain":
            return 0.03 + fitting + 2500 * per_date + simulation.paths * (3e-7 + 1.2e-8 * names + 8e-9 * dates)
        if self.simulated:
            directions = 1 + len({entry.on_factors for entry in self.loadings or ()})
            steps = (dates + self._steps_a_year * question.times[-1] / 2) * len(self.factors)
            return 2 * fitting * directions + simulation.paths * (3e-8 * names + 8e-8 * steps)
        if self._counts_suffice(market):
            return fitting + dates * per_date
        one_curve = market.pool.equal_losses and (not curves or market.equal_names)
        rule = 5e-3 + 1e-7 * names**2
        return fitting + rule + dates * 4 * per_date + mixture.seconds(market.pool, int(dates * nodes * 0.6), one_curve)

    @classmethod
    def warm_up(cls) -> None:
        factors = cls.model_validate(cls.example).dynamics
        chain.mimicking_chain(Marginals(factors, np.ones(1)), 2, np.ones(1)).default_times(
            simulation.Plan(Simulation(paths=100), 2).chunk(0)
        )

    def _loadings(self, market: MarketState) -> Loadings:
        self.check(market)
        return fitted_loadings(self, self.dynamics, market) if self._held is None else self._held.among(market.pool)

    def _marginals(self, market: MarketState, loadings: Loadings) -> Marginals:
        marginals = marginals_of(self, self.dynamics, market, loadings.sizes)
        horizon = self.loading_horizon or DEFAULT_LOADING_HORIZON
        return marginals if self._held is None else replace(marginals, held_until=horizon + _PAST_THE_HORIZON)

    def _probabilities(self, market: MarketState, loadings: Loadings, times: Array) -> Array:
        """Each live name's exact default probabilities, shaped (names, times)."""
        marginals, found = self._marginals(market, loadings), np.empty((market.pool.size, len(times)))
        if not self.has_uneven_loadings:
            return np.broadcast_to(marginals.default_probabilities(times), found.shape)
        for rows, direction in loadings.groups():
            group = replace(marginals.rows(rows), factors=marginals.factors.scaled(direction))
            found[rows] = group.default_probabilities(times)
        return found

    def _simulator(
        self, market: MarketState, loadings: Loadings, rows: Indices, times: Array
    ) -> tuple[simulation.Simulate, int]:
        """The simulation of the names in `rows`, and the numbers that one of its paths holds in memory."""
        edges, places = np.append(0.0, times), np.arange(len(times) + 1.0)
        if self.method == "mimicking_chain":
            mimic = self._chain(market, rows, times)
            marks = np.interp(mimic.grid, edges, places)
            return lambda chunk: simulation.Defaults(mimic.default_times(chunk, marks), np.ones(chunk.paths)), len(rows)
        paths = self._paths(market, loadings, rows, times, self._steps_a_year)

        def simulate(chunk: simulation.Chunk) -> simulation.Defaults:
            years = paths.default_times(chunk)
            periods, defaulted = np.full(years.shape, np.inf, dtype=np.float32), np.isfinite(years)
            periods[defaulted] = np.interp(years[defaulted], edges, places)
            return simulation.Defaults(periods, np.ones(chunk.paths))

        return simulate, paths.width

    def _chain(self, market: MarketState, rows: Indices, times: Array) -> chain.Chain:
        """The chain needs rates that are never negative, so it cuts back even loadings that are held."""
        sizes = fitted_loadings(self, self.dynamics, market).sizes
        if self._held is not None:
            sizes = np.minimum(sizes, self._held.among(market.pool).sizes)
        return chain.mimicking_chain(marginals_of(self, self.dynamics, market, sizes).rows(rows), len(rows), times)

    def _paths(
        self, market: MarketState, loadings: Loadings, rows: Indices, times: Array, per_year: int
    ) -> FactorPaths:
        grid = time_grid(float(times[-1]), times, per_year)
        return FactorPaths(market.pool, self._marginals(market, loadings), loadings, rows, grid)

    @property
    def _steps_a_year(self) -> int:
        return 12 if any(factor.kind == "cir" for factor in self.factors) else 3

    def _counts_suffice(self, market: MarketState) -> bool:
        return market.pool.equal_losses and not self.follows_curves(market) and not self.loadings


def _counts(marginals: Marginals, names: int, times: Array) -> Array:
    return contour.probabilities(contour.count_tails(marginals.factors, names, times))
