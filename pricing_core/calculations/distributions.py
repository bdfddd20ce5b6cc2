"""The pool's loss distribution at some horizons, and its tail."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from pricing_core.calculations.arguments import MarketLike, ModelLike, as_model, as_simulation, as_state
from pricing_core.errors import InvalidInput, MissingData, NoSolution, Unsupported
from pricing_core.losses.lattice import Transitions
from pricing_core.losses.model import Distribution, Distributions, LossQuestion
from pricing_core.market.dates import Term
from pricing_core.market.inputs import Market
from pricing_core.models.fitted import validated
from pricing_core.models.registry import models_with
from pricing_core.models.warrant import Warrant
from pricing_core.reports import Report
from pricing_core.run import Run, Simulation
from pricing_core.values import PCT, Array, Frozen

DEFAULT_LEVELS = (0.95, 0.99, 0.999)
_MOST_TRANSITIONS = 2_000_000


class HorizonLoss(Frozen):
    """Losses are in percent of the original pool, past defaults included."""

    horizon: str
    """As it was asked for."""
    years: float
    """The time to the horizon."""
    loss_pct: tuple[float, ...]
    """The losses that can happen, ascending. A continuous distribution comes on a fine grid."""
    probability: tuple[float, ...]
    """The probability of each `loss_pct`."""
    expected_loss_pct: float
    """The mean loss."""
    standard_deviation_pct: float
    """The standard deviation of the loss."""
    value_at_risk_pct: dict[str, float]
    """By confidence level: the least loss that is not exceeded with that probability."""
    expected_shortfall_pct: dict[str, float]
    """By confidence level: the mean of the value at risk over all higher levels."""
    default_correlation: float | None = None
    """The correlation of default indicators, averaged over pairs of live names."""
    transitions: tuple[tuple[float, ...], ...] | None = None
    """On request. Row n is the distribution of the number of defaults by this horizon, given n by the horizon
    before it (or today, for the first). Defaults count from the market date."""


class LossReport(Report):
    """The pool's loss distribution at each horizon."""

    route = "loss-distributions"

    results: tuple[HorizonLoss, ...]
    """In the order of the horizons."""
    paths: int | None = None
    """The number of paths, where a simulation ran."""
    seed: int | None = None
    """The seed of that simulation."""


class _Horizons(Frozen):
    horizons: tuple[Term, ...]


class LossDistributions:
    """The `Calculation` behind `loss_distributions`."""

    def __init__(
        self,
        market: MarketLike,
        model: ModelLike,
        horizons: str | Sequence[str],
        simulation: Simulation | None = None,
        *,
        confidence_levels: Sequence[float] = DEFAULT_LEVELS,
        transitions: bool = False,
        from_market: Market | None = None,
    ) -> None:
        self._warrant = Warrant(as_state(market), as_model(model), from_market)
        if self._warrant.model is None:
            raise MissingData("a loss distribution needs a model", "/model")
        self._market, self._model = self._warrant.market, self._warrant.model
        horizons = validated(_Horizons, {"horizons": [horizons] if isinstance(horizons, str) else horizons}).horizons
        self._horizons, self._levels, self._simulation = horizons, confidence_levels, as_simulation(simulation)
        self._require(Distributions, "loss distribution", "/model/type")
        if not horizons:
            raise InvalidInput("give at least one horizon", "/horizons")
        for place, level in enumerate(confidence_levels):
            if not 0 < level < 1:
                raise InvalidInput("a confidence level is a decimal between 0 and 1", f"/confidence_levels/{place}")
        if self._simulation.target_standard_error is not None:
            raise InvalidInput("a loss distribution takes a number of paths", "/simulation/target_standard_error")
        times = [self._market.convention.future_time(term, f"/horizons/{k}") for k, term in enumerate(horizons)]
        self._times, self._places = np.unique(times, return_inverse=True)
        self._model.check(self._market)
        self._transitions = transitions
        if transitions:
            self._require(Transitions, "transition probabilities", "/transitions")
            if len(horizons) * self._market.pool.size**2 > _MOST_TRANSITIONS:
                raise InvalidInput(
                    f"an answer holds at most {_MOST_TRANSITIONS} transition probabilities", "/transitions"
                )

    @property
    def seconds(self) -> float:
        question = LossQuestion(self._times, np.array([0.99]), np.empty(0))
        matrices = self._transitions * len(self._times) * self._market.pool.size**2
        return 3 * self._model.seconds(self._market, question, self._simulation) + 1e-5 * matrices

    def run(self, run: Run | None = None) -> LossReport:
        model, run = self._model, (run or Run()).simulating(self._simulation)
        simulated = model.simulated
        assert isinstance(model, Distributions)
        distributions = model.loss_distributions(self._market, self._times, run)
        matrices = [self._matrix(place, run) for place in range(len(distributions))]
        report = LossReport(
            results=tuple(
                self._describe(term, float(self._times[place]), distributions[place], matrices[place])
                for term, place in zip(self._horizons, self._places, strict=True)
            ),
            paths=self._simulation.paths if simulated else None,
            seed=self._simulation.seed if simulated else None,
            warnings=tuple(
                dict.fromkeys(warning for distribution in distributions for warning in distribution.warnings)
            )
            or None,
        )
        return self._warrant.signed(report, horizons=self._times.tolist())

    def _matrix(self, place: int, run: Run) -> Array | None:
        if not self._transitions or not isinstance(self._model, Transitions):
            return None
        run.report(place / len(self._times))
        start = float(self._times[place - 1]) if place else 0.0
        return self._model.default_transitions(self._market, start, float(self._times[place]))

    def _require(self, ability: type, what: str, pointer: str) -> None:
        if not isinstance(self._model, ability):
            able = ", ".join(models_with(ability))
            raise Unsupported(f"{self._model.type_name} has no {what}. The models that do: {able}.", pointer)

    def _describe(self, horizon: str, years: float, distribution: Distribution, matrix: Array | None) -> HorizonLoss:
        if not (abs(distribution.probabilities.sum() - 1) < 1e-6 and distribution.probabilities.min() > -1e-9):
            raise NoSolution("the model gives no sound distribution with these parameters", "/model/parameters")
        pool = self._market.pool
        losses, probabilities = (
            (pool.past_loss + pool.factor * distribution.losses) / PCT,
            np.maximum(distribution.probabilities, 0),
        )
        mean = float(losses @ probabilities)
        tails = {str(level): _tail(losses, probabilities, level) for level in self._levels}
        return HorizonLoss(
            horizon=horizon,
            years=years,
            loss_pct=tuple(losses.tolist()),
            probability=tuple(probabilities.tolist()),
            expected_loss_pct=mean,
            standard_deviation_pct=float(np.sqrt((losses - mean) ** 2 @ probabilities)),
            value_at_risk_pct={level: tail[0] for level, tail in tails.items()},
            expected_shortfall_pct={level: tail[1] for level, tail in tails.items()},
            default_correlation=distribution.default_correlation,
            transitions=None if matrix is None else tuple(map(tuple, matrix.tolist())),
        )


def loss_distributions(
    market: MarketLike,
    model: ModelLike,
    horizons: str | Sequence[str],
    simulation: Simulation | None = None,
    **settings: Any,
) -> LossReport:
    """The distribution of the pool's loss at some horizons.

    Args:
        market: The quotes of one day.
        model: A model with a whole loss distribution, or its calibration's result.
        horizons: Dates or tenors.
        simulation: Paths and seed, for a model that simulates.
        settings: `confidence_levels`, `transitions` and `from_market`, as in the API.

    Returns:
        For each horizon the distribution, its moments and its tail measures, in percent of the original pool.

    >>> import pricing_core as core
    >>> market, model = core.samples.load("itraxx-europe-s42-2025-03-28"), core.GaussianCopula(correlation=0.5)
    >>> round(core.loss_distributions(market, model, "5Y").results[0].expected_loss_pct, 1)
    2.9
    """
    return LossDistributions(market, model, horizons, simulation, **settings).run()


def _tail(losses: Array, probabilities: Array, level: float) -> tuple[float, float]:
    """Value at risk and expected shortfall, which takes only its share of an atom at the value at risk."""
    beyond = np.append(np.cumsum(probabilities[:0:-1])[::-1], 0.0)
    at_risk = float(losses[np.argmax(beyond <= (1 - level) * (1 + 1e-12))])
    return at_risk, at_risk + float(np.maximum(losses - at_risk, 0) @ probabilities) / (1 - level)
