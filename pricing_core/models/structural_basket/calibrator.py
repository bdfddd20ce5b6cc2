"""Calibration with rising path counts (section 6.2).

The search runs on a stand-in: the large-basket limit on a few fixed paths, made finite by binomial mixing. It is smooth
in the parameters, and exact for equal names. The model itself is then priced on more and more paths, and each time the
stand-in is searched again with its gap to those prices added.
"""

import math
from dataclasses import replace
from typing import Any, cast

import numpy as np
from pydantic import ValidationError

from pricing_core.calibration.calibrator import Calibrator
from pricing_core.calibration.problem import Fitted, Problem
from pricing_core.calibration.search import Axis, Effort, Found, Point, fractions_of, point_at, search
from pricing_core.calibration.surrogate import local_search, refine
from pricing_core.cautions import Caution
from pricing_core.errors import InvalidInput
from pricing_core.losses.model import LossAnswer
from pricing_core.models.structural_basket import levels
from pricing_core.models.structural_basket.distances import anchor_legs
from pricing_core.models.structural_basket.dynamics import Monitoring
from pricing_core.models.structural_basket.factors import Factors
from pricing_core.models.structural_basket.limit import Convolution
from pricing_core.models.structural_basket.model import StructuralBasket
from pricing_core.numerics.random import stream
from pricing_core.run import Run, Simulation
from pricing_core.values import Array

_AXES = (
    Axis("volatility", 0.03, 0.8, log=True),
    Axis("correlation", 0.0, 0.95),
    Axis("jump_intensity", 1e-4, 1.0, log=True),
    Axis("jump_mean", -0.99, -0.005),
    Axis("jump_variance", 1e-4, 1.0, log=True),
    Axis("dispersion", 0.0, 1.3),
    Axis("distance", 0.5, 20.0, log=True),  # one for all names, on a market that quotes tranches alone
)
# The basins that real quotes fall into: frequent mild jumps, rarer wild ones, and rare ones that ruin every firm.
_GUESSES = [
    dict(zip((axis.name for axis in _AXES), values, strict=True))
    for values in (
        (0.16, 0.11, 0.04, -0.07, 0.01, 0.2, 4.0),
        (0.4, 0.1, 0.01, -0.3, 0.2, 0.45, 6.0),
        (0.12, 0.3, 0.008, -0.8, 0.002, 0.4, 3.0),
    )
]
_SEARCH_PATHS, _POLISH_PATHS = 256, 2048
_SEARCH = Effort(samples=64, starts=3, finalists=2, brief_steps=10, final_steps=15, difference=1e-3)
_SETTLED = 0.01  # a relative gain in the objective that is not worth another pricing
_CELLS = 400


class StructuralBasketCalibrator(Calibrator):
    model = StructuralBasket
    default_objective = "relative"

    def check(self, problem: Problem) -> None:
        problem.require_tranche_quotes(1)
        model = _first_guess(problem)
        if model.distances_to_default is not None:
            model.check(problem.market)
        else:
            problem.market.curves  # noqa: B018 - building them is the check
            anchor_legs(problem.market, model.anchor_maturity)

    def seconds(self, problem: Problem) -> float:
        pricing = problem.quotes.layers.seconds(_first_guess(problem), problem.run.simulation)
        return 1 + pricing if problem.local else 5 + 0.1 * problem.last_maturity + 3 * pricing

    def fit(self, problem: Problem) -> Fitted:
        first, axes, run = _first_guess(problem), _free_axes(problem), problem.run
        if not axes:
            return Fitted(first, True, {"asset_correlation": first.asset_correlation})
        stand_in, most = _StandIn(problem, first, _POLISH_PATHS), run.simulation.paths
        starts = [] if problem.start is None else [_point_of(cast(StructuralBasket, problem.start), axes)]
        counts = sorted({min(most, max(most // 8, 8 * _POLISH_PATHS)), most})
        if problem.local and starts:
            found, counts, tolerance = Found(starts[0], math.inf, False, 0), counts[:1], 0.0
        else:
            rough, tolerance = _StandIn(problem, first, _SEARCH_PATHS), _SETTLED
            found = search(rough.errors, axes, problem.objective, run.part(0, 0.45), _GUESSES + starts, _SEARCH)
        evaluations, descend = found.evaluations, local_search(stand_in.errors, axes, problem.objective, 15, 1e-3)

        def exact(point: Point, part: Run) -> Array:
            return problem.errors(first.model_copy(update=_fields(point)), part)

        for stage, paths in enumerate(counts):
            part = run.part(0.45 + 0.55 * stage / len(counts), 0.45 + 0.55 * (stage + 1) / len(counts))
            part = part.simulating(Simulation(paths=paths, seed=run.simulation.seed))
            # A fit in a long valley needs many rounds, so it gets them while paths are few.
            rounds = 4 if stage < len(counts) - 1 else 2
            found = refine(
                exact,
                stand_in.errors,
                descend,
                found.point,
                problem.objective,
                part,
                rounds=rounds,
                tolerance=tolerance,
            )
        model = first.model_copy(update=_fields(found.point))
        details = {
            "asset_correlation": model.asset_correlation,
            "evaluations": evaluations + stand_in.evaluations,
            "path_counts": [_SEARCH_PATHS, _POLISH_PATHS, *counts],
        }
        return Fitted(model, found.converged, details, _at_edges(axes, found.point))


class _StandIn:
    """The quotes' errors for a pool of equal names that is as fine-grained as the real one."""

    def __init__(self, problem: Problem, model: StructuralBasket, paths: int) -> None:
        self.model, self.evaluations, self._problem, self._paths = model, 0, problem, paths
        self._per_year = min(model.monitoring_per_year, 4)
        self._blocks = problem.quotes.layers.blocks()
        self._times = np.unique(np.concatenate([block.question.times for block in self._blocks]))
        self._monitoring = Monitoring(self._times, self._per_year)
        self._factors = Factors(stream(problem.run.simulation.seed, 2**40), paths, self._monitoring.steps)
        pool, fractions = problem.market.pool, levels.grid(_CELLS)
        size = None if model.large_pool else round(1 / float(pool.weights @ pool.weights))
        self._payoffs = [
            (
                levels.capped_means(fractions, size, 1 - pool.recovery, block.question.loss_strikes),
                levels.capped_means(fractions, size, pool.recovery, block.question.recovery_strikes),
            )
            for block in self._blocks
        ]

    def errors(self, point: Point) -> Array:
        self.evaluations += 1
        market, quotes = self._problem.market, self._problem.quotes
        model = self.model.model_copy(update={**_fields(point), "monitoring_per_year": self._per_year})
        dynamics = model.dynamics(market, self._times)
        start = model.distances(market).spread_out(market.pool.losses / market.pool.losses.sum())
        # Strata laid out for a rounded intensity stay as they are while the search takes differences.
        rounded = dynamics.jump_intensity and 2.0 ** round(math.log2(dynamics.jump_intensity))
        moves, weights = self._factors.paths(dynamics, replace(dynamics, jump_intensity=rounded))
        fractions = Convolution(*start, dynamics).defaulted(moves)
        masses = self._monitoring.weights @ levels.histogram(fractions, weights, _CELLS)[self._monitoring.dates - 1]
        answers = []
        for block, (losses, recoveries) in zip(self._blocks, self._payoffs, strict=True):
            rows = masses[None, np.searchsorted(self._times, block.question.times)] / self._paths
            answers.append(LossAnswer(rows @ losses, rows @ recoveries))
        return quotes.errors(answers)


def _at_edges(axes: list[Axis], point: Point) -> tuple[Caution, ...]:
    # A correlation or a dispersion of zero is the model's own limit, and not the search's.
    places = zip(axes, fractions_of(axes, point), strict=True)
    stopped = ", ".join(axis.name for axis, place in places if place > 0.999 or (axis.low and place < 1e-3))
    message = f"The fit is at the edge of the search range for {stopped}. Hold a value fixed to go beyond it."
    return (Caution("edge-of-search", message),) if stopped else ()


def _point_of(model: StructuralBasket, axes: list[Axis]) -> Point:
    values = _GUESSES[0] | model.model_dump(exclude_none=True)
    if model.distances_to_default is not None:
        values["distance"] = model.distances_to_default[0]
    return point_at(axes, fractions_of(axes, values))


def _free_axes(problem: Problem) -> list[Axis]:
    idle = set(problem.fixed)
    if problem.fixed.get("jump_intensity") == 0:
        idle |= {"jump_mean", "jump_variance"}
    implied = problem.market.has_curves and "distances_to_default" not in problem.fixed
    if not implied or problem.market.has_name_spreads:
        idle.add("dispersion")
    if (
        problem.market.has_curves
        or idle & {"distances_to_default", "anchor_maturity"}
        or problem.fixed.get("dispersion")
    ):
        idle.add("distance")
    return [axis for axis in _AXES if axis.name not in idle]


def _fields(point: Point) -> dict[str, Any]:
    fields: dict[str, Any] = dict(point)
    if "distance" in fields:
        fields["distances_to_default"] = (fields.pop("distance"),)
    return fields


def _first_guess(problem: Problem) -> StructuralBasket:
    """The fixed parameters, and some value for each free one."""
    guess = {axis.name: _GUESSES[0][axis.name] for axis in _free_axes(problem)}
    try:
        return StructuralBasket.model_validate(
            {"jump_mean": 0.0, "jump_variance": 0.0} | _fields(guess) | problem.fixed
        )
    except ValidationError as error:
        raise InvalidInput(error.errors()[0]["msg"].removeprefix("Value error, "), "/model/parameters") from None
