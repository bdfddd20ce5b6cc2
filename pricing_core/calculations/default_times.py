"""Simulated default times of a pool's names."""

import numpy as np

from pricing_core.calculations.arguments import MarketLike, ModelLike, as_model, as_simulation, as_state
from pricing_core.errors import InvalidInput, MissingData, Unsupported
from pricing_core.losses.default_times import DefaultTimes, sampled
from pricing_core.losses.model import LossQuestion
from pricing_core.market.dates import Term
from pricing_core.market.inputs import MAX_NAMES, Market
from pricing_core.models.fitted import validated
from pricing_core.models.registry import models_with
from pricing_core.models.warrant import Warrant
from pricing_core.reports import Report
from pricing_core.run import Run, Simulation
from pricing_core.values import Array, Frozen

DEFAULT_PATHS = 1000
MOST_PATHS = 100_000
MOST_DRAWS = 20_000_000
"""Paths times names."""
MOST_DEFAULTS = 1_000_000
"""In one answer."""


class DefaultPath(Frozen):
    """The defaults on one path, in the order in which they happen. The other names survive to the horizon."""

    names: tuple[str, ...]
    """The names that default. In a pool given by its size they are called "1", "2" and so on."""
    years: tuple[float, ...]
    """When each of them defaults, in years from the market date."""


class DefaultTimeReport(Report):
    """Equally likely paths of defaults, under the probabilities that prices imply."""

    route = "default-times"

    horizon: str
    """As it was asked for."""
    years: float
    """The horizon, in years from the market date."""
    results: tuple[DefaultPath, ...]
    """One for each path."""
    paths: int
    """The number of paths."""
    seed: int
    """The seed, with which the same request gives the same paths."""


class _Horizon(Frozen):
    horizon: Term


class DefaultTimeSimulation:
    """The `Calculation` behind `default_times`, with the same arguments."""

    def __init__(
        self,
        market: MarketLike,
        model: ModelLike,
        horizon: str,
        simulation: Simulation | None = None,
        *,
        from_market: Market | None = None,
    ) -> None:
        self._warrant = Warrant(as_state(market), as_model(model), from_market)
        if self._warrant.model is None:
            raise MissingData("default times need a model", "/model")
        self._market, self._model = self._warrant.market, self._warrant.model
        if not issubclass(type(self._model), DefaultTimes):
            able = ", ".join(models_with(DefaultTimes))
            raise Unsupported(
                f"{self._model.type_name} has no default times. The models that do: {able}.", "/model/type"
            )
        self._horizon = validated(_Horizon, {"horizon": horizon}).horizon
        self._years = self._market.convention.future_time(self._horizon, "/horizon")
        self._simulation = _bounded(as_simulation(simulation), self._market.pool.size)
        self._model.check(self._market)

    @property
    def seconds(self) -> float:
        question = LossQuestion(np.array([self._years]), np.array([0.99]), np.empty(0))
        draws = self._simulation.paths * (self._market.pool.size + 16 * self._years)
        return 0.1 + 5 * self._model.seconds(self._market, question, self._simulation) + 3e-7 * draws

    def run(self, run: Run | None = None) -> DefaultTimeReport:
        run, pool = (run or Run()).simulating(self._simulation), self._market.pool
        assert isinstance(self._model, DefaultTimes)
        results, defaults = list[DefaultPath](), 0
        for times in sampled(self._model.default_time_sampler(self._market, self._years), pool.size, run):
            defaults += int(np.isfinite(times).sum())
            if defaults > MOST_DEFAULTS:
                enough = MOST_DEFAULTS * (len(results) + len(times)) // defaults
                message = f"an answer holds at most {MOST_DEFAULTS} defaults, which is about {enough} of these paths"
                raise InvalidInput(message, "/simulation/paths")
            results += [_in_order(row, pool.labels) for row in times]
        report = DefaultTimeReport(
            horizon=self._horizon,
            years=self._years,
            results=tuple(results),
            paths=self._simulation.paths,
            seed=self._simulation.seed,
            warnings=self._model_warnings(),
        )
        return self._warrant.signed(report, horizons=[self._years])

    def _model_warnings(self) -> tuple[str, ...]:
        """What the model says of any answer on this market, such as that it ignores the names' own spreads."""
        question = LossQuestion(np.array([self._years]), np.ones(1), np.empty(0))
        return self._model.expected_losses(self._market, question, Run(Simulation(paths=100))).warnings


def default_times(
    market: MarketLike, model: ModelLike, horizon: str, simulation: Simulation | None = None
) -> DefaultTimeReport:
    """Simulate when each name of the pool defaults.

    Args:
        market: The pool and its curves.
        model: A model that has default times, or its calibration.
        horizon: A date or a tenor. Later defaults are left out.
        simulation: The number of paths, by default 1,000, and the seed.

    Returns:
        For each path, the names that default by the horizon and when.

    >>> import pricing_core as core
    >>> model = {"type": "hazard_jump", "parameters": {"jump_size": 0.002, "jump_growth": 0.9, "jump_intensity": 0.15}}
    >>> report = default_times(core.samples.load("itraxx-europe-s6-2007-01-30"), model, "5Y")
    >>> len(report.results), all(years <= report.years for path in report.results for years in path.years)
    (1000, True)
    """
    return DefaultTimeSimulation(market, model, horizon, simulation).run()


def _bounded(simulation: Simulation, names: int) -> Simulation:
    if names > MAX_NAMES:
        raise Unsupported(f"default times are given for at most {MAX_NAMES} live names", "/market/pool")
    if simulation.target_standard_error is not None:
        raise InvalidInput("default times take a number of paths", "/simulation/target_standard_error")
    if "paths" not in simulation.model_fields_set:
        return Simulation(paths=DEFAULT_PATHS, seed=simulation.seed)
    if simulation.paths > (most := min(MOST_PATHS, MOST_DRAWS // names)):
        message = f"default times for {names} names come in at most {most} paths; ask again with another seed for more"
        raise InvalidInput(message, "/simulation/paths")
    return simulation


def _in_order(times: Array, labels: list[str]) -> DefaultPath:
    rows = np.flatnonzero(np.isfinite(times))
    rows = rows[np.argsort(times[rows], kind="stable")]
    return DefaultPath(names=tuple(labels[row] for row in rows.tolist()), years=tuple(times[rows].tolist()))
