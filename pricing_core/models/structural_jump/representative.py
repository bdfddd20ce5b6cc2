"""The one firm that stands for a pool without names' spreads: the shapes that it can take, and where to look first."""

import math
from functools import cached_property
from typing import Any

import numpy as np

from pricing_core.calibration.problem import Problem
from pricing_core.calibration.search import Axis, Point
from pricing_core.models.structural_jump.first_passage import rescaled
from pricing_core.models.structural_jump.index_match import IndexMatch
from pricing_core.models.structural_jump.model import StructuralJump
from pricing_core.models.structural_jump.parameters import USUAL_LEVERAGE, firm_fields

_POOL = "pool"  # the sector that has every name in it
_AXES = ("correlation", "drift", "jump_intensity", "response", "jump_size", "crash")
# Shapes with one ticker: rare shocks of two sizes, the paper's frequent small ones, and occasional small ones with a
# market factor that is everything or nothing. Their intensities count the falls in a year.
_PLAIN = (
    (0.08, -0.4, 0.001, 0.7, 2.3, 0.0),
    (0.2, 0.0, 0.01, 0.95, 25.0, 0.0),
    (0.7, 0.1, 0.5, 0.4, 1.2, 0.0),
    (0.99, 0.9, 0.09, 0.2, 1.7, 0.0),
    (0.0, 0.2, 0.025, 0.5, 1.2, 0.0),
)
# Shapes with crashes, from calm markets to distressed ones, and then two whose market news hits only a few names.
# Their intensities are multiples of the index's default rate.
_CRASHING = (
    (0.09, 0.12, 0.06, 0.19, 17.0, 0.18),
    (0.08, 0.1, 0.1, 0.33, 4.5, 0.2),
    (0.03, 0.14, 0.135, 0.11, 19.0, 0.28),
    (0.02, 0.3, 0.165, 0.13, 60.0, 0.5),
    (0.1, 0.6, 0.175, 0.13, 60.0, 0.48),
    (0.32, -0.1, 0.25, 0.05, 30.0, 0.32),
    (0.08, 0.05, 3.0, 0.03, 2.7, 0.6),
)


class RepresentativeFirm:
    """Its distance to default matches the index. Its axes are `drift` and `jump_size`, both over its volatility, and
    the `jump_intensity` that it has from the market's ticker.

    One ticker defaults about the same share of the pool every time, which cannot suit both a mezzanine and a senior
    tranche. So with `crashes` there is a second one that every firm answers, on the axis `crash`, and all jumps are
    falls. Without, the jumps are symmetric, as in the paper.
    """

    def __init__(self, problem: Problem, most_intensity: float, crashes: bool) -> None:
        self._problem, self._most, self.crashes = problem, most_intensity, crashes and most_intensity > 0
        self._up = 0.0 if self.crashes else 0.5
        self._firms: dict[tuple[float, ...], dict[str, Any]] = {}
        self._log_distance: float | None = None
        self.axes = [Axis("drift", -1, 1)]
        if self._most > 0:
            self.axes += [Axis("jump_intensity", 2.5e-5 * self._most, self._most, log=True)]
            self.axes += [Axis("jump_size", 0.5, 150, log=True)]
        if self.crashes:
            self.axes += [Axis("crash", 0, 1)]

    def firms(self, point: Point) -> list[dict[str, Any]]:
        """The model's `firms` at a point, without their loading."""
        crashes = self._crash_intensity(point)
        intensity = min(point.get("jump_intensity", 0) + crashes, self._most)
        key = (point["drift"], intensity, point.get("jump_size", 1))
        if key not in self._firms:  # a step in the dependence leaves the firm as it is
            self._firms[key] = self._matched(*key)
        return [self._firms[key] | ({"sector": _POOL} if crashes else {})]

    def sectors(self, point: Point) -> dict[str, Any]:
        """The model's `sectors` at a point."""
        crashes = self._crash_intensity(point)
        return {_POOL: {"ticker_intensity": crashes}} if crashes else {}

    def guesses(self) -> list[Point]:
        """Points that include the dependence."""
        points = []
        for shapes, unit in ((_PLAIN, 1.0), (_CRASHING, self._default_rate)):
            for shape in shapes:
                point = dict(zip(_AXES, shape, strict=True))
                point["jump_intensity"] *= unit / (1 - self._up)
                points.append(point)
        return points

    def place_of(self, model: StructuralJump) -> Point:
        """The shape that falls as often and as far as the jumpiest firm of a model."""
        firm = max(model.firms, key=lambda firm: firm.jump_intensity)
        falls, from_market = 1 - firm.up_probability, model.market_jump_intensity(firm)
        crashes = falls * max(firm.jump_intensity - from_market - (firm.own_jump_intensity or 0), 0)
        return {
            "drift": firm.drift / firm.volatility,
            "jump_intensity": from_market * falls / (1 - self._up),
            "jump_size": 1 / (firm.down_decay * firm.volatility),
            "crash": math.sqrt(crashes / self._most_crashes) if self.crashes else 0.0,
        }

    def _matched(self, drift: float, intensity: float, size: float) -> dict[str, Any]:
        shape = np.array([[drift, 1, intensity, self._up, 1 / size, 1 / size]])
        self._log_distance = self._index.solve(lambda x: rescaled(shape, math.exp(x)), -4, 7, self._log_distance)
        count = self._problem.market.pool.original_size
        return firm_fields(rescaled(shape, math.exp(self._log_distance))[0], USUAL_LEVERAGE) | {"count": count}

    def _crash_intensity(self, point: Point) -> float:
        return self._most_crashes * point["crash"] ** 2 if "crash" in point else 0.0

    @property
    def _most_crashes(self) -> float:
        return min(2 * self._default_rate, self._most / 2)

    @cached_property
    def _default_rate(self) -> float:
        return float(self._problem.market.curves.cumulative(np.array([5.0]))[0, 0]) / 5 + 1e-9

    @cached_property
    def _index(self) -> IndexMatch:
        return IndexMatch(self._problem)
