"""Least squares on the sketch, within the unit cube. A step prices all its trial points as one batch."""

import math
from dataclasses import dataclass

import numpy as np

from pricing_core.models.affine_intensity.sketch import Sketch
from pricing_core.models.affine_intensity.space import Space
from pricing_core.values import Array

_DIFFERENCE = 1e-6
_DAMPINGS = np.array([0.1, 1.0, 10.0])


@dataclass
class Descent:
    x: Array
    score: float = math.inf
    damping: float = 1.0
    """As a multiple of the score."""
    rested: bool = False


class Landscape:
    """The sketch's scaled errors over the unit cube. `offset` is added to its quotes."""

    def __init__(self, space: Space, sketch: Sketch, scales: Array) -> None:
        self._space, self._sketch, self.scales = space, sketch, scales
        self.offset = np.zeros(len(scales))

    def errors(self, x: Array) -> tuple[Array, Array]:
        with np.errstate(all="ignore"):
            return self._sketch.errors(self._space.laws(x), len(x))

    def residuals(self, x: Array) -> Array:
        errors, penalties = self.errors(x)
        return np.nan_to_num(np.hstack([self.scales * (errors + self.offset), penalties]), nan=1e9)

    def descend(self, descent: Descent, steps: int) -> None:
        """Levenberg-Marquardt, with several dampings at each step and a second move to follow a valley's bend."""
        size = len(descent.x)
        nudges = _DIFFERENCE * np.eye(size + 1, size, -1)
        for _ in range(steps):
            if descent.rested:
                return
            x = descent.x
            around = self.residuals(x + nudges)
            here, slopes = around[0], (around[1:] - around[0]) / _DIFFERENCE
            descent.score, gradient = float(here @ here), slopes @ here
            slopes[((x <= 0) & (gradient > 0)) | ((x >= 1) & (gradient < 0))] = 0
            left, sizes, right = np.linalg.svd(slopes, full_matrices=False)
            for _ in range(4):
                dampings = descent.damping * descent.score * _DAMPINGS[:, None] + 1e-300
                filters = sizes / (sizes**2 + dampings)
                moves = -(filters * (right @ here)) @ left.T
                first = np.clip(x + moves, 0, 1)
                reached = self.residuals(first)
                bend = reached - here - (first - x) @ slopes
                second = np.clip(first - (filters * (bend @ right.T)) @ left.T, 0, 1)
                trials = np.vstack([first, second])
                scores = np.square(np.vstack([reached, self.residuals(second)])).sum(axis=1)
                best = int(np.argmin(scores))
                if scores[best] < descent.score:
                    descent.rested = scores[best] > descent.score * (1 - 1e-6) or scores[best] < 1e-12
                    descent.x, descent.score = trials[best], float(scores[best])
                    descent.damping *= _DAMPINGS[best % len(_DAMPINGS)]
                    break
                descent.damping *= 1000
            else:
                descent.rested = True
