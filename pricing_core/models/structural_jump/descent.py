"""A search for a few parameters when every evaluation is a simulation.

Many walks start on few paths, and ever fewer go on with ever more, always on the same random numbers. Each step fits a
plane to the sketch's levels, and tries the best point on it within a box. Near the end the sketch is shifted onto the
model, and the last steps keep the slopes but take their levels from the model itself.
"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from pricing_core.calibration.objectives import Objective
from pricing_core.calibration.search import Axis, Point, fractions_of, nothing_prices, point_at
from pricing_core.errors import PricingError
from pricing_core.models.structural_jump.model import StructuralJump
from pricing_core.models.structural_jump.plane import Plane
from pricing_core.models.structural_jump.sketch import Sketch
from pricing_core.numerics.least_squares import sobol_starts
from pricing_core.run import Run, Simulation
from pricing_core.values import Array


@dataclass(frozen=True)
class _Stage:
    share: float
    """Of the requested paths."""
    radii: tuple[float, ...]
    """The half-width of each step's box, as a fraction of an axis."""
    walks: tuple[int, int, int]
    """At most this many: for the dependence alone, for a firm's shape to a short maturity, and to a long one."""
    close: bool = False
    """Whether the sketch is shifted onto the model, and takes central differences."""


_STAGES = (
    _Stage(1 / 128, (0.12, 0.1), (1, 13, 6)),
    _Stage(1 / 128, (0.1, 0.07), (1, 7, 3)),
    _Stage(1 / 48, (0.08, 0.06, 0.05), (1, 4, 2)),
    _Stage(1 / 14, (0.05, 0.04), (1, 2, 0), close=True),
    _Stage(1 / 14, (0.04, 0.03), (1, 1, 1), close=True),
)
_CORRECTION = 0.25
_LOCAL = (0.5, 0.02)
_SHORT_YEARS, _QUICK_STEPS = 6, 22
_LAST = ((0.5, 0.012), (1.0, 0.005), (2.0, 0.002))
"""The last steps' shares, which are divided by a path's `_cost`, and their half-widths."""
_SKETCH_COST = 0.4  # of one of its paths, in the model's
_FEWEST_PATHS, _FEWEST_SLOW_PATHS, _TICKS_TO_HALVE = 2048, 512, 1.5
_SMALL_SIMULATION = 125_000
_MOST_WEIGHTS = (15, 75)
"""No quote outweighs the typical one by more, at a point and at the end of a walk. One step will usually match a heavy
quote, and a valley that matches three equity quotes can miss every other tranche by half."""
_DIFFERENCE, _SAME_VALLEY, _SHORT_STEP = 0.03, 0.1, 0.01


@dataclass(frozen=True)
class Outcome:
    model: StructuralJump
    converged: bool
    evaluations: int
    paths: int


@dataclass(frozen=True, eq=False)
class _End:
    """Where a walk stands: the score that a short step on its plane promises, and the place that it would reach."""

    score: float
    x: Array
    plane: Plane


def planned_work(axes: Sequence[Axis], years: float, simulation: Simulation, local: bool) -> tuple[int, float]:
    """The evaluations that a search makes, and their cost together in paths of the model."""
    if not (dimensions := len(axes)):
        return 0, 0.0
    if local:
        sketches, exact = [(_STAGES[-1].share, 2 * dimensions + 1)], [_LOCAL[0]]
    else:
        sketches, exact = [(_STAGES[0].share, _samples(dimensions))], [share for share, _ in _LAST]
        for stage in _STAGES:
            walks = _walks(stage, axes, years)
            sketches += [(stage.share, walks * len(stage.radii) * ((1 + stage.close) * dimensions + 3))]
            exact += [_CORRECTION] * walks * stage.close
    cost = _SKETCH_COST * sum(count * _paths(share, simulation) for share, count in sketches)
    return sum(count for _, count in sketches) + len(exact), cost + sum(_paths(share, simulation) for share in exact)


class Descent:
    """`build` makes the model at a point, and may raise `PricingError` where there is none."""

    def __init__(
        self, sketch: Sketch, axes: Sequence[Axis], build: Callable[[Point], StructuralJump], run: Run
    ) -> None:
        self._sketch, self._axes, self._build, self._run = sketch, axes, build, run
        self._even, self._ranking = (_capped(sketch.objective, most) for most in _MOST_WEIGHTS)
        self._evaluations = self._simulated = 0
        self._spent, self._planned = 0.0, planned_work(axes, sketch.years, run.simulation, local=False)[1]
        self._models: dict[bytes, StructuralJump] = {}
        self._refusal: PricingError = nothing_prices()

    def run(self, guesses: Sequence[Mapping[str, float]]) -> Outcome:
        """Search the whole box."""
        places = self._screen(guesses)
        for stage in _STAGES:
            if not (count := _walks(stage, self._axes, self._sketch.years)):
                continue
            ends = sorted(filter(None, (self._walk(x, stage) for x in places[:count])), key=lambda end: end.score)
            if not ends:
                raise self._refusal
            places = _apart([end.x for end in ends])
        cost = self._cost(places[0])
        return self._finish(places[0], ends[0].plane, [(share / cost, radius) for share, radius in _LAST])

    def polish(self, start: Mapping[str, float]) -> Outcome:
        """One step from a fit to nearly the same quotes."""
        x, measure = fractions_of(self._axes, start), partial(self._rough, share=_STAGES[-1].share, slowness=1.0)
        if (levels := measure(x)) is None:
            raise self._refusal
        return self._finish(x, self._plane(x, levels, measure, central=True), [_LOCAL])

    def _screen(self, guesses: Sequence[Mapping[str, float]]) -> list[Array]:
        """The best points by relative errors and by the objective, in turn. The first favours the senior tranches."""
        size = len(self._axes)
        points = [*(fractions_of(self._axes, guess) for guess in guesses), *sobol_starts(size, _samples(size))]
        screened = (self._rough(x, _STAGES[0].share, self._slowness(x)) for x in points)
        priced = {k: levels for k, levels in enumerate(screened) if levels is not None}
        by_shape = sorted(priced, key=lambda k: self._sketch.distance(priced[k]))
        by_score = sorted(priced, key=lambda k: self._even.score(self._sketch.errors(priced[k])))
        order = list(dict.fromkeys(k for pair in zip(by_shape, by_score, strict=True) for k in pair))
        if _has_shape(self._axes) and self._sketch.years <= _SHORT_YEARS:
            # A short maturity is quick to sketch, and its few quotes leave more valleys, so every guess is followed.
            order.sort(key=lambda k: k >= len(guesses))
        return [points[k] for k in order]

    def _finish(self, x: Array, plane: Plane, steps: Sequence[tuple[float, float]]) -> Outcome:
        for share, radius in steps:
            levels, noise = self._exact(x, share)
            plane = plane.through(x, levels if np.isfinite(levels).all() else None)
            x = plane.best(self._sketch.objective, radius)
        # The search is at rest if a longer step promises no more than a tenth of the score, beyond the noise.
        here, further = (self._even.score(plane.errors(at)) for at in (x, self._end(plane).x))
        at_rest = here - further <= 0.1 * here + self._even.score(2 * noise)
        return Outcome(self._model(x), at_rest, self._evaluations, self._simulated)

    def _walk(self, x: Array, stage: _Stage) -> _End | None:
        """All steps take the same paths, so that their scores compare, and a gap takes out the paths' noise too."""
        # The dependence alone has a nearly flat valley and few slopes to take, so close by it keeps all of its paths.
        slowness = 1.0 if stage.close and len(self._axes) <= 2 else self._slowness(x)
        measure = partial(self._rough, share=stage.share, slowness=slowness)
        if (levels := measure(x)) is None:
            return None
        if stage.close:
            exact = self._exact(x, _CORRECTION / max(self._cost(x) / 2, 1))[0]
            gap = np.nan_to_num(exact - levels, posinf=0.0, neginf=0.0)
            measure, levels = partial(measure, gap=gap), levels + gap
        objective = self._sketch.objective if stage.close else self._ranking
        here, shrunk = self._end(self._plane(x, levels, measure, stage.close)), 1.0
        for number, radius in enumerate(stage.radii):
            if number and shrunk == 1:
                here = self._end(self._plane(here.plane.centre, here.plane.levels, measure, stage.close))
            # A second step on the same slopes pulls the first back into a valley that bends.
            tried = [here]
            for reach in (radius * shrunk, radius * shrunk / 2):
                x = tried[-1].plane.best(objective, reach)
                tried.append(self._end(tried[-1].plane.through(x, measure(x))))
            best = min(tried, key=lambda end: end.score)
            here, shrunk = best, shrunk / 2.5 if best is here else 1.0
        return here

    def _end(self, plane: Plane) -> _End:
        x = plane.best(self._sketch.objective, _SHORT_STEP)
        return _End(self._ranking.score(plane.errors(x)), x, plane)

    def _plane(self, x: Array, levels: Array, measure: Callable[[Array], Array | None], central: bool) -> Plane:
        slopes = np.zeros((len(levels), len(x)))
        for axis in range(len(x)):
            known = {x[axis]: levels}
            for step in (_DIFFERENCE, -_DIFFERENCE):
                moved = x + step * np.eye(len(x))[axis]
                wanted = 0 <= moved[axis] <= 1 and (central or len(known) == 1)
                if wanted and (found := measure(moved)) is not None:
                    known[moved[axis]] = found
            if len(known) > 1:
                slopes[:, axis] = (known[max(known)] - known[min(known)]) / (max(known) - min(known))
        return Plane(self._sketch, x, levels, slopes)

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

    def _rough(self, x: Array, share: float, slowness: float, gap: Array | float = 0.0) -> Array | None:
        paths = _paths(share, self._run.simulation)
        run = self._charged(max(int(paths / slowness), min(paths, _FEWEST_SLOW_PATHS)), _SKETCH_COST)
        run.report(0)
        try:
            levels = self._sketch.rough(self._model(x), run.simulation) + gap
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
    """A small simulation takes larger shares, up to the whole of it, or noise would choose the valley."""
    fewest = min(simulation.paths, max(_FEWEST_PATHS, share * _SMALL_SIMULATION))
    return int(min(max(share * simulation.paths, fewest), 2_000_000))


def _samples(dimensions: int) -> int:
    return min(2 ** (dimensions + 2), 16)


def _has_shape(axes: Sequence[Axis]) -> bool:
    return any(axis.name == "drift" for axis in axes)


def _walks(stage: _Stage, axes: Sequence[Axis], years: float) -> int:
    return stage.walks[(1 if years <= _SHORT_YEARS else 2) if _has_shape(axes) else 0]
