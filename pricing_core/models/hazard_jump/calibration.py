"""The search for the jumps that fit a market's tranche quotes."""

import math

import numpy as np
from scipy.optimize import brentq

from pricing_core.calibration.problem import Problem
from pricing_core.calibration.search import Axis, Effort, Point, search
from pricing_core.errors import NoSolution
from pricing_core.market.hazard import HazardCurves
from pricing_core.models.base import Fitted, Model
from pricing_core.models.hazard_jump.jumps import JumpHazard, Jumps, constant, piece_ends, rates_before
from pricing_core.values import Array

SMALLEST_SIZE, LARGEST_SIZE = 1e-30, 5.0


class Room:
    """The hazard rate that a curve leaves to the jumps, at the end of each of its pieces."""

    def __init__(self, curve: HazardCurves, horizon: float, share: float) -> None:
        self.horizon, self.ends = horizon, piece_ends(curve, horizon)
        self.rates = share * rates_before(curve, self.ends)[0]

    def largest_size(self, jumps: Jumps, taken: Array | float = 0.0) -> float:
        """The largest `size` that a process like this one can have, where another has `taken` some of the room."""
        hazard, rates = JumpHazard(jumps, self.ends), np.maximum(self.rates - taken, 1e-200)

        def excess(log_size: float) -> float:
            return math.log((hazard(jumps.chances_at(math.exp(log_size))) / rates).max() + 1e-300)

        low, high = math.log(SMALLEST_SIZE), math.log(LARGEST_SIZE)
        if excess(high) <= 0:
            return LARGEST_SIZE
        if excess(low) > 0:
            raise NoSolution("the index curve leaves no room for jumps: any would need a negative drift", "/market")
        return math.exp(brentq(excess, low, high, xtol=1e-13))


def fit(problem: Problem, cls: type[Model]) -> Fitted:
    horizon = max(legs.schedule.maturity for legs in problem.quotes.layers.legs)
    room = Room(problem.market.curves, horizon, 1.0)
    axes = [Axis("jump_size", 0.02, 1, True), Axis("jump_growth", 0, 4), Axis("jump_intensity", 0.005, 3, True)]
    axes = [axis for axis in axes if axis.name not in problem.fixed]

    def build(point: Point) -> Model:
        fields = problem.fixed | point
        if "jump_size" in point:
            jumps = Jumps(1, fields["jump_growth"], constant(fields["jump_intensity"]), horizon)
            fields["jump_size"] *= room.largest_size(jumps)
        return cls.model_validate(fields)

    def errors(point: Point) -> Array:
        return problem.errors(build(point))

    found = search(errors, axes, problem.objective, problem.run.part(0, 0.6), effort=Effort(64, 6, 2))
    if len(axes) == 3:
        growth, intensity = found.point["jump_growth"], found.point["jump_intensity"]
        guesses = [
            found.point | {"jump_growth": growth * step, "jump_intensity": intensity * step**-1.6}
            for step in (0.7, 0.85, 1, 1.15, 1.35)
        ]
        found = search(errors, axes, problem.objective, problem.run.part(0.6, 1), guesses, Effort(0, 0, 2))
    return Fitted(build(found.point), found.converged)
