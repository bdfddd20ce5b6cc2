"""A search for a few parameters when every evaluation is a simulation.

It spends few paths while far from the answer and many when near it, always on the same random numbers. Each step fits
a plane to the sketch's levels, and moves to the best point on it within a shrinking box. Near the end the sketch is
shifted onto the model, and the last steps keep the slopes but take their levels from the model itself.
"""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from pricing_core.calibration.objectives import Objective
from pricing_core.calibration.search import Axis, Effort, Point, fractions_of, nothing_prices, point_at, search
from pricing_core.errors import PricingError
from pricing_core.models.structural_jump.model import StructuralJump
from pricing_core.models.structural_jump.sketch import Sketch
from pricing_core.numerics.least_squares import sobol_starts
from pricing_core.run import Run, Simulation
from pricing_core.values import Array

_ROUGH = (1 / 128, (0.15, 0.12, 0.1, 0.07, 0.05))
_MIDDLING = (1 / 48, (0.08, 0.08, 0.06, 0.05, 0.03))
_CLOSE = (1 / 14, (0.06, 0.05, 0.04, 0.02))
"""Each stage's share of the requested paths, and the half-widths of its boxes as fractions of an axis."""
_CORRECTION = 0.25
_LOCAL = (0.5, 0.02)
_SHORT_YEARS, _QUICK_STEPS = 6, 22
_LAST = ((0.5, 0.012), (1.0, 0.005), (2.0, 0.002))
"""The last steps' shares, which are divided by a path's `_cost`, and their half-widths."""
_SKETCH_COST = 0.4  # of one of its paths, in the model's
_FEWEST_PATHS, _FEWEST_SLOW_PATHS, _TICKS_TO_HALVE = 2048, 512, 1.5
_MOST_WEIGHTS = (15, 75)
"""No quote outweighs the typical one by more, at a point and at the end of a walk. One step will usually match a heavy
quote, and a valley that matches three equity quotes can miss every other tranche by half."""
_DIFFERENCE, _SAME_VALLEY = 0.03, 0.2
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
    sketches = [(_CLOSE[0], (1 if local else len(_CLOSE[1])) * (2 * dimensions + 1) + (not local))]
    if not local:
        sketches += [(_ROUGH[0], _samples(dimensions) + 2 * _starts(dimensions) * len(_ROUGH[1]) * (dimensions + 1))]
        sketches += [(_MIDDLING[0], _finalists(dimensions) * len(_MIDDLING[1]) * (dimensions + 1))]
    exact = [
        _paths(share, simulation) for share in ([_LOCAL[0]] if local else [_CORRECTION, *(last[0] for last in _LAST)])
    ]
    cost = _SKETCH_COST * sum(count * _paths(share, simulation) for share, count in sketches) + sum(exact)
    return sum(count for _, count in sketches) + len(exact), cost


class Descent:
    """`build` makes the model at a point, and may raise `PricingError` where there is none."""

    def __init__(
        self, sketch: Sketch, axes: Sequence[Axis], build: Callable[[Point], StructuralJump], run: Run
    ) -> None:
        self._sketch, self._axes, self._build, self._run = sketch, axes, build, run
        self._even, self._ranking = (_capped(sketch.objective, most) for most in _MOST_WEIGHTS)
        self._evaluations = self._simulated = 0
        self._spent, self._planned = 0.0, planned_work(len(axes), run.simulation, local=False)[1]
        self._gap: Array | float = 0.0
        self._models: dict[bytes, StructuralJump] = {}
        self._refusal: PricingError = nothing_prices()

    def run(self, guesses: Sequence[Mapping[str, float]]) -> Outcome:
        """Search the whole box."""
        size = len(self._axes)
        ends = sorted((self._walk(start, *_ROUGH) for start in self._screen(guesses)), key=lambda end: end[0])
        finalists = [self._walk(start, *_MIDDLING) for start in _apart([end[1] for end in ends])[: _finalists(size)]]
        x = min(finalists, key=lambda end: end[0])[1]
        # The same paths throughout, so that the gap takes out their noise along with the sketch's bias.
        # The dependence alone has a nearly flat valley and few slopes to take, so it keeps all of its paths.
        slowness = self._slowness(x) if size > 2 else 1.0
        if (levels := self._rough(x, _CLOSE[0], slowness)) is not None:
            self._gap = np.nan_to_num(
                self._exact(x, _CORRECTION / max(self._cost(x) / 2, 1))[0] - levels, posinf=0.0, neginf=0.0
            )
        _, x, plane = self._walk(x, *_CLOSE, slowness)
        cost = self._cost(x)
        return self._finish(x, plane, [(share / cost, radius) for share, radius in _LAST])

    def polish(self, start: Mapping[str, float]) -> Outcome:
        """One step from a fit to nearly the same quotes."""
        x = fractions_of(self._axes, start)
        return self._finish(x, self._plane(x, _CLOSE[0], 1.0, central=True), [_LOCAL])

    def _screen(self, guesses: Sequence[Mapping[str, float]]) -> list[Array]:
        """The best points by relative errors and by the objective, in turn. The first favours the senior tranches."""
        size = len(self._axes)
        points = [*(fractions_of(self._axes, guess) for guess in guesses), *sobol_starts(size, _samples(size))]
        screened = (self._rough(x, _ROUGH[0], self._slowness(x)) for x in points)
        priced = {k: levels for k, levels in enumerate(screened) if levels is not None}
        if not priced:
            raise self._refusal
        by_shape = sorted(priced, key=lambda k: self._sketch.distance(priced[k]))
        by_score = sorted(priced, key=lambda k: self._score(priced[k]))
        order = [k for pair in zip(by_shape, by_score, strict=True) for k in pair]
        if self._sketch.years > _SHORT_YEARS:
            return [points[k] for k in dict.fromkeys(order)][: _starts(size)]
        # A short maturity is quick to sketch, and its few quotes leave more valleys, so every guess is followed too.
        sampled = [k for k in dict.fromkeys(order) if k >= len(guesses)][: max(1, _starts(size) - 2)]
        return [points[k] for k in priced if k < len(guesses) or k in sampled]

    def _finish(self, x: Array, plane: _Plane | None, steps: Sequence[tuple[float, float]]) -> Outcome:
        if plane is None:
            raise self._refusal
        for share, radius in steps:
            levels, noise = self._exact(x, share)
            plane = _Plane(x, levels, plane.slopes) if np.isfinite(levels).all() else plane
            x = self._best(plane, radius)
        # The search is at rest if a longer step promises no more than a tenth of the score, beyond the noise.
        here, further = self._score(plane.at(x)), self._score(plane.at(self._best(plane, 0.01)))
        at_rest = here - further <= 0.1 * here + self._even.score(2 * noise)
        return Outcome(self._model(x), at_rest, self._evaluations, self._simulated)

    def _walk(
        self, x: Array, share: float, radii: Sequence[float], slowness: float | None = None
    ) -> tuple[float, Array, _Plane | None]:
        """The score that a plane promises, where, and that plane: the last, unless the walk has left a better point.

        With a `slowness` given, all steps take the same paths, and central differences.
        """
        planes: list[_Plane] = []
        for radius in radii:
            plane = self._plane(x, share, slowness or self._slowness(x), central=slowness is not None)
            if plane is None and not planes:
                return math.inf, x, None
            planes.append(plane or planes[-1])
            x = self._best(planes[-1], radius)
        last, best = planes[-1], min(planes, key=lambda plane: self._score(plane.levels))
        if slowness is None and best is not last:
            back = self._best(best, radii[-1] / 2)
            last, x = min((last, x), (best, back), key=lambda end: self._score(end[0].at(end[1])))
        return self._ranking.score(self._sketch.errors(last.at(x))), x, last

    def _cost(self, x: Array) -> float:
        """How many times `_QUICK_STEPS` a path of the model takes, from one to four."""
        return min(max((self._sketch.steps + self._sketch.years * self._ticks(x)) / _QUICK_STEPS, 1), 4)

    def _slowness(self, x: Array) -> float:
        """Frequent ticks make a path slow, but also less of a lottery. So the sketch takes this many times fewer."""
        return 1 + self._ticks(x) / _TICKS_TO_HALVE

    def _ticks(self, x: Array) -> float:
        """A year's, on average."""
        try:
            return self._model(x).ticker_intensity
        except PricingError:
            return 0.0

    def _model(self, x: Array) -> StructuralJump:
        if x.tobytes() not in self._models:
            self._models[x.tobytes()] = self._build(point_at(self._axes, x))
        return self._models[x.tobytes()]

    def _plane(self, x: Array, share: float, slowness: float, central: bool) -> _Plane | None:
        levels = self._rough(x, share, slowness)
        if levels is None:
            return None
        slopes = np.zeros((len(levels), len(x)))
        for axis in range(len(x)):
            known = {x[axis]: levels}
            for step in (_DIFFERENCE, -_DIFFERENCE):
                moved = x + step * np.eye(len(x))[axis]
                wanted = 0 <= moved[axis] <= 1 and (central or len(known) == 1)
                if wanted and (found := self._rough(moved, share, slowness)) is not None:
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

    def _score(self, levels: Array) -> float:
        return self._even.score(self._sketch.errors(levels))

    def _rough(self, x: Array, share: float, slowness: float) -> Array | None:
        paths = _paths(share, self._run.simulation)
        run = self._charged(max(int(paths / slowness), min(paths, _FEWEST_SLOW_PATHS)), _SKETCH_COST)
        run.report(0)
        try:
            levels = self._sketch.rough(self._model(x), run.simulation) + self._gap
        except PricingError as refusal:
            self._refusal = refusal
            return None
        return levels if np.isfinite(levels).all() else None

    def _exact(self, x: Array, share: float) -> tuple[Array, Array]:
        run = self._charged(_paths(share, self._run.simulation), 1.0)
        # Spreading a small simulation over threads or machines would cost more than it saves.
        return self._sketch.exact(
            self._model(x), run if run.simulation.paths > 50_000 else Run(run.simulation, run.report)
        )

    def _charged(self, paths: int, cost: float) -> Run:
        """The part of the run for one more evaluation."""
        before = self._spent
        self._evaluations, self._simulated = self._evaluations + 1, self._simulated + paths
        self._spent = min(before + cost * paths, self._planned)
        part = self._run.part(before / self._planned, self._spent / self._planned)
        return part.simulating(Simulation(paths=paths, seed=self._run.simulation.seed))


def _apart(points: list[Array]) -> list[Array]:
    """Without those that are near an earlier one, and so in its valley."""
    kept: list[Array] = []
    for x in points:
        if all(np.abs(x - other).max() > _SAME_VALLEY for other in kept):
            kept.append(x)
    return kept


def _capped(objective: Objective, most: float) -> Objective:
    if objective.norm != "sum":
        return objective
    return replace(
        objective, scales=np.minimum(objective.scales, most * np.median(objective.scales[objective.scales > 0]))
    )


def _paths(share: float, simulation: Simulation) -> int:
    return min(max(int(share * simulation.paths), min(simulation.paths, _FEWEST_PATHS)), 2_000_000)


def _samples(dimensions: int) -> int:
    return min(2 ** (dimensions + 2), 64)


def _starts(dimensions: int) -> int:
    return max(1, dimensions - 1)


def _finalists(dimensions: int) -> int:
    return 1 if dimensions < 4 else 3
