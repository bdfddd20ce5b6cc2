"""The calibration of `contagion`."""

from dataclasses import replace
from typing import Literal

import numpy as np

from pricing_core.calibration.calibrator import Calibrator
from pricing_core.calibration.objectives import Objective
from pricing_core.calibration.problem import Fitted, Problem
from pricing_core.calibration.recipe import Recipe
from pricing_core.calibration.search import Axis, Effort, Point, search
from pricing_core.cautions import Caution
from pricing_core.errors import Unsupported
from pricing_core.losses.model import Model
from pricing_core.models.contagion.model import Contagion, check_pool
from pricing_core.values import Frozen

_MOST_NAMES = 1000
_INDEX_WEIGHT = 30.0  # enough to match the index wherever the equity quote leaves room
_EFFORT = Effort(samples=256, starts=14, finalists=4, brief_steps=15)


class ContagionOptions(Frozen):
    """Options of a `contagion` calibration."""

    loss_given_default: Literal["constant", "state_dependent"] = "constant"
    """`state_dependent` also fits `lgd_base` and `lgd_slope`, where they are not fixed."""


class ContagionCalibrator(Calibrator):
    model = Contagion
    options = ContagionOptions

    def check(self, problem: Problem) -> None:
        problem.require_tranche_quotes(1)
        check_pool(problem.market.pool, problem.fixed.get("settled_defaults", 0))
        if problem.market.pool.original_size > _MOST_NAMES:
            raise Unsupported(f"contagion calibrates on a pool of at most {_MOST_NAMES} names", "/market/pool")

    def seconds(self, problem: Problem) -> float:
        scale = problem.market.pool.original_size / 125
        whole = (1 + problem.last_maturity / 5 * scale**1.5) * len(_ranges(problem)) / 5 + 0.1
        return whole / 10 if problem.local else whole

    def fit(self, problem: Problem) -> Fitted:
        pool, fixed, ranges = problem.market.pool, dict(problem.fixed), _ranges(problem)
        if pool.size < pool.original_size:
            # Today's quotes already hold whatever the past defaults did.
            fixed.setdefault("settled_defaults", pool.original_size - pool.size)

        def build(point: Point) -> Contagion:
            free = {name: min(max(point[name] - pad, low), high) for name, (low, high, pad) in ranges.items()}
            return Contagion.model_validate(fixed | free)

        axes = [Axis(name, low + pad, high + pad, log=True) for name, (low, high, pad) in ranges.items()]
        start = {} if problem.start is None else problem.start.model_dump(exclude_none=True)
        guess = {name: start[name] + pad for name, (_, _, pad) in ranges.items() if name in start}
        effort = _EFFORT.local() if problem.local and problem.start is not None else _EFFORT
        found = search(
            lambda point: problem.errors(build(point)), axes, _objective(problem), problem.run, [guess], effort
        )
        warnings: tuple[str, ...] = ()
        if not problem.objective.scales[~problem.quotes.is_tranche].any():
            warnings = (
                Caution(
                    "fit-note-no-index", "No index quote was fitted, so nothing ties the pool's expected loss to one."
                ),
            )
        return Fitted(build(found.point), found.converged, {"evaluations": found.evaluations}, warnings)

    @classmethod
    def recipe_of(cls, model: Model) -> Recipe:
        held = model.model_dump(include={"lgd_base", "lgd_slope", "settled_defaults"}, exclude_none=True)
        return Recipe(parameters=held or None)


def _ranges(problem: Problem) -> dict[str, tuple[float, float, float]]:
    """Each free parameter's bounds, and a pad: the search is even in log(value + pad), so that it can reach zero."""
    hazard = _rough_hazard(problem)
    ranges = {
        "base_intensity": (hazard / 1000, min(4 * hazard, 10), hazard / 4),
        "contagion": (0.0, 30.0, 0.05),
        "convexity": (0.0, 200.0, 4.0),
        "threshold_rate": (0.0, min(10 * hazard, 2), hazard / 4),
        "excess_cap": (0.005, 1.0, 0.05),
    }
    if problem.options.loss_given_default == "state_dependent":
        ranges |= {"lgd_base": (0.05, 1.0, 1.0), "lgd_slope": (0.0, 50.0, 1.0)}
    return {name: bounds for name, bounds in ranges.items() if name not in problem.fixed}


def _rough_hazard(problem: Problem) -> float:
    """The size of the hazard rate, from the index or else from the tranches. It only scales the search."""
    book = problem.quotes
    years = np.array([legs.schedule.maturity for legs in book.layers.legs])
    loss_rates = book.layers.widths * (book.coupons + np.array([quote.upfront for quote in book.quotes]) / years)
    if book.is_tranche.all():
        loss_rate = max(loss_rates[years == maturity].sum() for maturity in set(years))
    else:
        loss_rate = loss_rates[~book.is_tranche].max()
    return float(np.clip(loss_rate / (1 - problem.market.pool.recovery), 1e-4, 5))


def _objective(problem: Problem) -> Objective:
    """With `equity_first` a lone index quote is matched too, as in the paper and as other models do by their curves."""
    objective, is_index = problem.objective, ~problem.quotes.is_tranche
    if objective.name != "equity_first" or is_index.sum() != 1:
        return objective
    return replace(objective, scales=objective.scales * np.where(is_index, _INDEX_WEIGHT, 1.0))
