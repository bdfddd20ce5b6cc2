"""The sketch's levels as a linear function of the place in the search's unit cube, and the best place on it."""

from dataclasses import dataclass, replace

import numpy as np

from pricing_core.calibration.linear_step import linear_step
from pricing_core.calibration.objectives import Objective
from pricing_core.models.structural_jump.sketch import Sketch
from pricing_core.values import Array

_DRAG = 0.01  # a move to the side of the box must gain this many typical errors for each quote


@dataclass(frozen=True, eq=False)
class Plane:
    """`levels` were measured at `centre`. The `slopes` may have been measured nearby."""

    sketch: Sketch
    centre: Array
    levels: Array
    slopes: Array

    def errors(self, x: Array) -> Array:
        """What the plane promises at a place."""
        return self.sketch.errors(self.levels + self.slopes @ (x - self.centre))

    def through(self, x: Array, levels: Array | None) -> "Plane":
        """The parallel plane through another measurement, or this one if that failed."""
        return self if levels is None else replace(self, centre=x, levels=levels)

    def best(self, objective: Objective, radius: float) -> Array:
        """The best place within `radius` of the centre on every axis."""
        misses, rates, allowances = self.sketch.linearised(self.levels)
        # A guard's allowance is one more axis, which takes up its error for nothing.
        slopes = np.hstack([rates[:, None] * self.slopes, np.eye(len(misses))[:, allowances > 0]])
        free = allowances[allowances > 0]
        low, high = np.maximum(-radius, -self.centre), np.minimum(radius, 1 - self.centre)
        sizes = np.abs(objective.scales * self.errors(self.centre))
        drag = _DRAG * (sizes.sum() - sizes.max()) / radius
        step = linear_step(
            *(objective, misses, slopes, np.append(low, -free), np.append(high, free)),
            drag=np.append(np.full(len(low), drag), 0 * free),
        )
        return np.clip(self.centre + step[: len(low)], 0, 1)
