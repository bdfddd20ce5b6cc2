"""A search for a few parameters when every evaluation is a simulation.

It spends few paths while far from the answer and many when near it, always on the same random numbers. Each step fits
a plane to the sketch's levels, and moves to the best point on it within a shrinking box. The last steps keep the
slopes, and take the levels from the model itself.
"""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from pricing_core.calibration.search import Axis, Effort, Point, fractions_of, nothing_prices, point_at, search
from pricing_core.errors import PricingError
from pricing_core.models.structural_jump.model import StructuralJump
from pricing_core.models.structural_jump.sketch import Sketch
from pricing_core.numerics.least_squares import sobol_starts
from pricing_core.run import Run, Simulation
from pricing_core.values import Array

_ROUGH = (1 / 128, (0.2, 0.15, 0.1, 0.07, 0.05))
_MIDDLING = (1 / 48, (0.08, 0.06, 0.05, 0.04, 0.03))
_CLOSE = (1 / 14, (0.025, 0.015))
"""Each stage's share of the requested paths, and the half-widths of its boxes as fractions of an axis."""
_LAST = ((1 / 16, 0.02), (0.25, 0.008), (1.0, 0.003))
_LOCAL = (0.5, 0.02)
_SKETCH_COST = 0.4  # of one of its paths, in the model's
_FEWEST_PATHS, _TICKS_TO_HALVE = 2048, 1.5
_HOPELESS, _REACH = 5.0, 0.08
_DIFFERENCE = 0.03
_ON_A_PLANE = Effort(samples=0, starts=0, finalists=1, brief_steps=1, final_steps=6)


@dataclass(frozen=True)
class Outcome:
    model: StructuralJump
    converged: bool
    evaluations: int
    paths: int


@dataclass(frozen=True, eq=False)
class _Plane:
    centre: Array
    levels: Array
    slopes: Array

    def at(self, x: Array) -> Array:
        return np.asarray(self.levels + self.slopes @ (x - self.centre))


def planned_work(dimensions: int, simulation: Simulation, local: bool) -> tuple[int, float]:
    """The evaluations that a search makes, and their cost together in paths of the model."""
    if dimensions == 0:
        return 0, 0.0
    sketches = [(_CLOSE[0], (1 if local else len(_CLOSE[1])) * (2 * dimensions + 1))]
    if not local:
        sketches += [(_ROUGH[0], _samples(dimensions) + _starts(dimensions) * len(_ROUGH[1]) * (dimensions + 1))]
        sketches += [(_MIDDLING[0], _finalists(dimensions) * len(_MIDDLING[1]) * (dimensions + 1))]
    exact = [_paths(share, simulation) for share, _ in ([_LOCAL] if local else _LAST)]
    cost = _SKETCH_COST * sum(count * _paths(share, simulation) for share, count in sketches) + sum(exact)
    return sum(count for _, count in sketches) + len(exact), cost


class Descent:
    """`build` makes the model at a point, and may raise `PricingError` where there is none."""

    def __init__(
        self, sketch: Sketch, axes: Sequence[Axis], build: Callable[[Point], StructuralJump], run: Run
    ) -> None:
        self._sketch, self._axes, self._build, self._run = sketch, axes, build, run
        # Starting points are ranked with no quote allowed to drown the others, since one step will match that one.
        objective = self._even = sketch.objective
        if objective.norm == "sum":
            most = 15 * np.median(objective.scales[objective.scales > 0])
            self._even = replace(objective, scales=np.minimum(objective.scales, most))
        self._evaluations = self._simulated = 0
        self._spent, self._planned = 0.0, planned_work(len(axes), run.simulation, local=False)[1]
        self._refusal: PricingError = nothing_prices()

    def run(self, guesses: Sequence[Mapping[str, float]]) -> Outcome:
        """Search the whole box."""
        size = len(self._axes)
        starts = [*(fractions_of(self._axes, guess) for guess in guesses), *sobol_starts(size, _samples(size))]
        screened = ((self._rough(start, _ROUGH[0]), start) for start in starts)
        candidates = [(1 + self._sketch.distance(levels), start) for levels, start in screened if levels is not None]
        if not candidates:
            raise self._refusal
        candidates = [self._walk(start, *_ROUGH)[:2] for _, start in _leaders(candidates, _starts(size))]
        finalists = [self._walk(start, *_MIDDLING) for _, start in _leaders(candidates, _finalists(size))]
        _, x, plane = self._walk(min(finalists, key=lambda end: self._promise(end[2]))[1], *_CLOSE, central=True)
        return self._finish(x, plane, _LAST)

    def polish(self, start: Mapping[str, float]) -> Outcome:
        """One step from a fit to nearly the same quotes."""
        x = fractions_of(self._axes, start)
        return self._finish(x, self._plane(x, _CLOSE[0], central=True), [_LOCAL])

    def _finish(self, x: Array, plane: _Plane | None, steps: Sequence[tuple[float, float]]) -> Outcome:
        if plane is None:
            raise self._refusal
        for share, radius in steps:
            run = self._charged(share, 1.0)
            # Spreading a small simulation over threads or machines would cost more than it saves.
            run = run if run.simulation.paths > 50_000 else Run(run.simulation, run.report)
            levels, noise = self._sketch.exact(self._build(point_at(self._axes, x)), run)
            plane = _Plane(x, levels, plane.slopes) if np.isfinite(levels).all() else plane
            x = self._best(plane, radius)
        # The search is at rest if a longer step promises no more than a tenth of the score, beyond the noise.
        here, further = self._score(plane, x), self._score(plane, self._best(plane, 0.01))
        at_rest = here - further <= 0.1 * here + self._even.score(2 * noise)
        return Outcome(self._build(point_at(self._axes, x)), at_rest, self._evaluations, self._simulated)

    def _walk(
        self, x: Array, share: float, radii: Sequence[float], central: bool = False
    ) -> tuple[float, Array, _Plane | None]:
        """The score that the last plane promises, where, and that plane."""
        last = None
        for radius in radii:
            plane = self._plane(x, share / (1 if central else self._slowness(x)), central) or last
            if plane is None:
                return math.inf, x, None
            last, x = plane, self._best(plane, radius)
        assert last is not None
        return self._score(last, x), x, last

    def _promise(self, plane: _Plane | None) -> float:
        """The objective itself within reach of the remaining steps. Not every valley can match every equity quote."""
        if plane is None:
            return math.inf
        return self._sketch.objective.score(self._sketch.errors(plane.at(self._best(plane, _REACH))))

    def _slowness(self, x: Array) -> float:
        """Frequent ticks make a path slow, but also less of a lottery. So the early stages take fewer paths there."""
        try:
            return 1 + self._build(point_at(self._axes, x)).ticker_intensity / _TICKS_TO_HALVE
        except PricingError:
            return 1.0

    def _plane(self, x: Array, share: float, central: bool) -> _Plane | None:
        levels = self._rough(x, share)
        if levels is None:
            return None
        slopes = np.zeros((len(levels), len(x)))
        for axis in range(len(x)):
            known = {x[axis]: levels}
            for step in (_DIFFERENCE, -_DIFFERENCE):
                moved = x + step * np.eye(len(x))[axis]
                wanted = 0 <= moved[axis] <= 1 and (central or len(known) == 1)
                if wanted and (found := self._rough(moved, share)) is not None:
                    known[moved[axis]] = found
            if len(known) > 1:
                slopes[:, axis] = (known[max(known)] - known[min(known)]) / (max(known) - min(known))
        return _Plane(x, levels, slopes)

    def _best(self, plane: _Plane, radius: float) -> Array:
        def errors(point: Point) -> Array:
            return self._sketch.errors(plane.at(np.array(list(point.values()))))

        centre = {str(k): at for k, at in enumerate(plane.centre.tolist())}
        box = [Axis(name, max(at - radius, 0), min(at + radius, 1)) for name, at in centre.items()]
        return np.array(list(search(errors, box, self._sketch.objective, Run(), [centre], _ON_A_PLANE).point.values()))

    def _score(self, plane: _Plane, x: Array) -> float:
        return self._even.score(self._sketch.errors(plane.at(x)))

    def _rough(self, x: Array, share: float) -> Array | None:
        run = self._charged(share, _SKETCH_COST)
        run.report(0)
        try:
            levels = self._sketch.rough(self._build(point_at(self._axes, x)), run.simulation)
        except PricingError as refusal:
            self._refusal = refusal
            return None
        return levels if np.isfinite(levels).all() else None

    def _charged(self, share: float, cost: float) -> Run:
        """The part of the run for one more evaluation."""
        paths, before = _paths(share, self._run.simulation), self._spent
        self._evaluations, self._simulated = self._evaluations + 1, self._simulated + paths
        self._spent += cost * paths
        part = self._run.part(before / self._planned, self._spent / self._planned)
        return part.simulating(Simulation(paths=paths, seed=self._run.simulation.seed))


def _leaders(candidates: list[tuple[float, Array]], count: int) -> list[tuple[float, Array]]:
    """The best few by score, without those that are hopelessly behind."""
    ranked = sorted(candidates, key=lambda candidate: candidate[0])[:count]
    return [candidate for candidate in ranked if candidate[0] <= _HOPELESS * ranked[0][0]]


def _paths(share: float, simulation: Simulation) -> int:
    return min(max(int(share * simulation.paths), min(simulation.paths, _FEWEST_PATHS)), 2_000_000)


def _samples(dimensions: int) -> int:
    return min(2 ** (dimensions + 2), 64)


def _starts(dimensions: int) -> int:
    return max(1, dimensions - 1)


def _finalists(dimensions: int) -> int:
    return 1 if dimensions < 4 else 3
