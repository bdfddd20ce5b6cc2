"""A search for a few parameters when every evaluation is a simulation.

It spends few paths while far from the answer and many when near it, always on the same random numbers. Each step fits
a plane to the quotes (to the logs of spreads), and moves to the best point on it within a shrinking box.
"""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass

import numpy as np
from scipy.stats import qmc

from pricing_core.calibration.objectives import Objective
from pricing_core.calibration.problem import Problem
from pricing_core.calibration.search import Axis, Effort, Point, search
from pricing_core.errors import NoSolution, PricingError
from pricing_core.losses.model import Model
from pricing_core.models.structural_jump.paths import FEWEST_STRESSED_PATHS
from pricing_core.run import Run, Simulation
from pricing_core.values import Array

_ROUGH = (1 / 64, (0.2, 0.15, 0.1, 0.07, 0.05))
_MIDDLING = (1 / 16, (0.08, 0.06, 0.05, 0.04, 0.03))
_CLOSE = (1 / 8, (0.025, 0.015))
"""Each stage's share of the requested paths, and the half-widths of its boxes as fractions of an axis."""
_LAST = ((0.5, 0.01), (1.0, 0.005), (2.0, 0.002))
"""The last steps keep the slopes, and measure only the level."""
_HOPELESS = 5.0
_DIFFERENCE = 0.03
_SPREAD_FLOOR_BP = 0.05
_ON_A_PLANE = Effort(samples=0, starts=0, finalists=1, brief_steps=10, final_steps=10)


@dataclass(frozen=True)
class Outcome:
    model: Model
    converged: bool
    evaluations: int
    paths: int


@dataclass(frozen=True, eq=False)
class _Plane:
    centre: Array
    levels: Array
    slopes: Array
    standard_errors: Array


def planned_paths(dimensions: int, simulation: Simulation) -> tuple[int, int]:
    """The evaluations that a search makes, and the paths in all of them together."""
    if dimensions == 0:
        return 0, 0
    stages = [(_ROUGH[0], _samples(dimensions) + _starts(dimensions) * len(_ROUGH[1]) * (dimensions + 1))]
    stages += [(_MIDDLING[0], _finalists(dimensions) * len(_MIDDLING[1]) * (dimensions + 1))]
    stages += [(_CLOSE[0], len(_CLOSE[1]) * (2 * dimensions + 1)), *((share, 1) for share, _ in _LAST)]
    return sum(count for _, count in stages), sum(count * _paths(share, simulation) for share, count in stages)


class Descent:
    """`build` makes the model at a point, and may raise `PricingError` where there is none."""

    def __init__(self, problem: Problem, axes: Sequence[Axis], build: Callable[[Point], Model], run: Run) -> None:
        self._problem, self._axes, self._build, self._run = problem, axes, build, run
        self._is_spread = np.array([quote.unit == "spread_bp" for quote in problem.quotes.quotes])
        # Starting points are ranked with no quote allowed to drown the others, since one step will match that one.
        scales = problem.objective.scales
        capped = np.minimum(scales, 15 * np.median(scales[scales > 0])) if problem.objective.norm == "sum" else scales
        self._even = Objective(problem.objective.name, capped, problem.objective.norm)
        self._evaluations = self._spent = 0
        self._planned = planned_paths(len(axes), run.simulation)[1]
        self._refusal: PricingError = NoSolution("no parameters in the search range price these quotes", "/model")

    def run(self, guesses: Sequence[Mapping[str, float]]) -> Outcome:
        size = len(self._axes)
        if size == 0:
            return Outcome(self._build({}), True, 0, 0)
        starts = [np.array([axis.fraction(guess[axis.name]) for axis in self._axes]) for guess in guesses]
        starts += list(qmc.Sobol(size, rng=0).random(_samples(size)))
        scores = np.array([self._screen(start) for start in starts])
        candidates = [(scores[k], starts[k]) for k in np.flatnonzero(np.isfinite(scores))]
        if not candidates:
            raise self._refusal
        for count, (share, radii) in ((_starts(size), _ROUGH), (_finalists(size), _MIDDLING)):
            candidates = [self._walk(start, share, radii)[:2] for _, start in _leaders(candidates, count)]
        _, x, plane = self._walk(_leaders(candidates, 1)[0][1], *_CLOSE, central=True)
        if plane is None:
            raise self._refusal
        for share, radius in _LAST:
            measured = self._measure(x, share)
            if measured is not None:
                plane = _Plane(x, measured[0], plane.slopes, measured[1])
            x = self._best(plane, radius)
        return Outcome(self._build(self._point(x)), self._at_rest(plane, x), self._evaluations, self._spent)

    def _screen(self, x: Array) -> float:
        """By relative errors, which say more about the shape of the losses than the objective does far from a fit."""
        measured = self._measure(x, _ROUGH[0])
        if measured is None:
            return math.inf
        quoted = self._problem.quotes.quoted
        misses = np.where(self._is_spread, measured[0] - self._levels(quoted), (measured[0] - quoted) / 5)
        return 1 + float(np.abs(misses[self._problem.objective.scales > 0]).sum())

    def _walk(
        self, x: Array, share: float, radii: Sequence[float], central: bool = False
    ) -> tuple[float, Array, _Plane | None]:
        """The score that the last plane promises, where, and that plane."""
        last = None
        for radius in radii:
            plane = self._plane(x, share, central) or last
            if plane is None:
                return math.inf, x, None
            last, x = plane, self._best(plane, radius)
        assert last is not None
        return self._even.score(self._errors(last, x)), x, last

    def _plane(self, x: Array, share: float, central: bool) -> _Plane | None:
        measured = self._measure(x, share)
        if measured is None:
            return None
        slopes = np.zeros((len(measured[0]), len(x)))
        for axis in range(len(x)):
            known = {x[axis]: measured[0]}
            for step in (_DIFFERENCE, -_DIFFERENCE):
                moved = x + step * np.eye(len(x))[axis]
                if 0 <= moved[axis] <= 1 and (central or len(known) == 1) and (found := self._measure(moved, share)):
                    known[moved[axis]] = found[0]
            if len(known) > 1:
                slopes[:, axis] = (known[max(known)] - known[min(known)]) / (max(known) - min(known))
        return _Plane(x, measured[0], slopes, measured[1])

    def _best(self, plane: _Plane, radius: float) -> Array:
        box = [Axis(str(k), max(at - radius, 0), min(at + radius, 1)) for k, at in enumerate(plane.centre.tolist())]
        found = search(
            lambda point: self._errors(plane, np.array(list(point.values()))),
            box,
            self._problem.objective,
            Run(),
            [{str(k): at for k, at in enumerate(plane.centre.tolist())}],
            _ON_A_PLANE,
        )
        return np.array(list(found.point.values()))

    def _at_rest(self, plane: _Plane, x: Array) -> bool:
        """Whether a longer step promises no more than a tenth of the score, beyond the simulation's noise."""
        here, further = (self._even.score(self._errors(plane, at)) for at in (x, self._best(plane, 0.01)))
        return here - further <= 0.1 * here + self._even.score(2 * plane.standard_errors)

    def _errors(self, plane: _Plane, x: Array) -> Array:
        levels = plane.levels + plane.slopes @ (x - plane.centre)
        quotes = np.where(self._is_spread, np.exp(np.minimum(levels, 20)) - _SPREAD_FLOOR_BP, levels)
        return quotes - self._problem.quotes.quoted

    def _levels(self, quotes: Array) -> Array:
        return np.where(self._is_spread, np.log(np.abs(quotes) + _SPREAD_FLOOR_BP), quotes)

    def _point(self, x: Array) -> Point:
        return {axis.name: axis.at(fraction) for axis, fraction in zip(self._axes, x.tolist(), strict=True)}

    def _measure(self, x: Array, share: float) -> tuple[Array, Array] | None:
        """The quotes' levels and their standard errors."""
        paths = _paths(share, self._run.simulation)
        part = self._run.part(self._spent / self._planned, (self._spent + paths) / self._planned)
        self._evaluations, self._spent = self._evaluations + 1, self._spent + paths
        # Spreading so small a simulation over threads or machines would cost more than it saves.
        simulation = Simulation(paths=paths, seed=self._run.simulation.seed)
        run = part.simulating(simulation) if paths > 50_000 else Run(simulation, part.report)
        try:
            quotes, standard_errors = self._problem.quotes.model_quotes(self._build(self._point(x)), run)
        except PricingError as refusal:
            self._refusal = refusal
            return None
        return (self._levels(quotes), standard_errors) if np.isfinite(quotes).all() else None


def _leaders(candidates: list[tuple[float, Array]], count: int) -> list[tuple[float, Array]]:
    """The best few by score, without those that are hopelessly behind."""
    ranked = sorted(candidates, key=lambda candidate: candidate[0])[:count]
    return [candidate for candidate in ranked if candidate[0] <= _HOPELESS * ranked[0][0]]


def _paths(share: float, simulation: Simulation) -> int:
    return min(max(int(share * simulation.paths), min(simulation.paths, FEWEST_STRESSED_PATHS)), 2_000_000)


def _samples(dimensions: int) -> int:
    return min(2 ** (dimensions + 2), 64)


def _starts(dimensions: int) -> int:
    return max(1, dimensions - 1)


def _finalists(dimensions: int) -> int:
    return 1 if dimensions < 4 else 2
