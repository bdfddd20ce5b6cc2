"""Two or more indices at once, with jumps of their own and jumps that they share: Hull and White's section V.C."""

import functools
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from typing import Any

import numpy as np

from pricing_core.calculations.calibrate import Calibration
from pricing_core.calibration import objectives
from pricing_core.calibration.objectives import ObjectiveName
from pricing_core.calibration.problem import Fitted
from pricing_core.calibration.recipe import Recipe
from pricing_core.calibration.report import fit_report
from pricing_core.calibration.search import Axis, Effort, Point, search
from pricing_core.errors import InvalidInput, PricingError
from pricing_core.market.inputs import Market
from pricing_core.market.state import MarketState
from pricing_core.models.fitted import CalibrationResult
from pricing_core.models.hazard_jump import fitting
from pricing_core.models.hazard_jump.fitting import AXES, PROCESS_FIELDS, Room
from pricing_core.models.hazard_jump.model import HazardJump
from pricing_core.run import Run
from pricing_core.values import Array, Frozen

MAX_MARKETS = 4
_MOST_RESTARTS = 8

# From a share of zero, so that the separate fits are among the joint ones, to one that leaves each market some room.
_SHARED_AXES = (Axis("jump_size", 0, 0.98), *AXES[1:])
# Where the search starts the shared process: its share of the largest size, its growth and its intensity.
_SHARED_STARTS = ((0.0, 1.0, 0.1), (0.1, 0.3, 1.0), (0.2, 1.0, 0.12), (0.1, 2.5, 0.02), (0.1, 0.1, 0.01))


class JointResult(Frozen):
    """The fits of several markets that share a process of jumps."""

    results: tuple[CalibrationResult, ...]
    """In the order of the markets. Each prices its market by itself, and all have the same `shared_jumps`."""


class JointCalibration:
    """A `Calculation` that fits `hazard_jump` to several markets of one date, with one process of jumps in common.

    `fixed` parameters hold for every market. A refusal about a market after the first points into `/joint_with`.
    """

    def __init__(
        self,
        markets: Sequence[Market | MarketState],
        fixed: Mapping[str, Any] | None = None,
        *,
        objective: ObjectiveName | None = None,
        options: Mapping[str, Any] | None = None,
    ) -> None:
        if not 2 <= len(markets) <= MAX_MARKETS:
            raise InvalidInput(f"a joint calibration takes from 2 to {MAX_MARKETS} markets", "/joint_with")
        self._separate, self._problems, self._options = [], [], dict(options) if options else None
        for place, market in enumerate(markets):
            with _about(place):
                state = MarketState.of(market)
                self._separate.append(Calibration(state, "hazard_jump", fixed, objective=objective, options=options))
                self._problems.append(self._separate[-1].problem)
        self._fixed, settings = self._problems[0].fixed, self._problems[0].options
        if settings.version != "three_parameter" or settings.stochastic_recovery:
            raise InvalidInput("a joint calibration fits three parameters for each process, and no more", "/options")
        if len({problem.market.date for problem in self._problems}) > 1:
            raise InvalidInput("markets that share their jumps must be of one date", "/joint_with")
        self._rooms = [Room(problem) for problem in self._problems]

    @property
    def seconds(self) -> float:
        return 6 * sum(calibration.seconds for calibration in self._separate)

    def run(self, run: Run | None = None) -> JointResult:
        run, problems = run or Run(), self._problems
        separate = []
        for place, calibration in enumerate(self._separate):
            with _about(place):
                separate.append(
                    calibration.run(run.part(0.2 * place / len(problems), 0.2 * (place + 1) / len(problems))).parameters
                )

        @functools.lru_cache(maxsize=64)  # a market's own parameters leave the other markets alone
        def market_errors(place: int, model: HazardJump) -> Array:
            return fitting.errors(problems[place], model)

        def errors(point: Point) -> Array:
            return np.concatenate([market_errors(*pair) for pair in enumerate(self._models(point))])

        first = problems[0].objective
        objective = objectives.Objective(first.name, np.concatenate([p.objective.scales for p in problems]), first.norm)
        effort = Effort(samples=0, starts=0, finalists=2, brief_steps=15, final_steps=60)
        found = search(errors, self._axes(), objective, run.part(0.2, 0.75), self._guesses(separate), effort)
        # The best fit lies in a long, flat valley. It has come to rest once a fresh descent gains next to nothing.
        effort, converged = Effort(samples=0, starts=0, finalists=1, brief_steps=1, final_steps=40), found.converged
        for attempt in range(_MOST_RESTARTS):
            if converged:
                break
            part = run.part(0.75 + 0.25 * attempt / _MOST_RESTARTS, 0.75 + 0.25 * (attempt + 1) / _MOST_RESTARTS)
            before, found = found.score, search(errors, self._axes(), objective, part, [found.point], effort)
            converged = found.converged or found.score > before * (1 - 1e-3)
        results = []
        for problem, room, model in zip(problems, self._rooms, self._models(found.point), strict=True):
            fitted = Fitted(model, converged, {"joint_score": found.score}, room.limit(model.model_dump()))
            fit = fit_report(problem.quotes, fitted, problem.objective, Run())
            parameters = model.model_dump(mode="json", exclude_none=True)
            held = {**self._fixed, "shared_jumps": parameters.get("shared_jumps")}  # so that it can be refitted alone
            recipe = Recipe(parameters=held, objective=first.name, options=self._options)
            results.append(CalibrationResult(type=model.type_name, parameters=parameters, fit=fit, recipe=recipe))
        return JointResult(results=tuple(results))

    def _axes(self) -> list[Axis]:
        owned = [(place, axis) for place in range(len(self._rooms)) for axis in AXES if axis.name not in self._fixed]
        shared = [] if "shared_jumps" in self._fixed else [("shared", axis) for axis in _SHARED_AXES]
        return [Axis(f"{owner}.{axis.name}", axis.low, axis.high, axis.log) for owner, axis in [*owned, *shared]]

    def _guesses(self, separate: list[dict[str, Any]]) -> list[Point]:
        own: Point = {}
        for place, (room, fit) in enumerate(zip(self._rooms, separate, strict=True)):
            share = fit["jump_size"] / room.largest_size(fit, fit.get("shared_jumps"))
            own |= _named(place, (share, fit["jump_growth"], fit["jump_intensity"]))
        if "shared_jumps" in self._fixed:
            return [own]
        guesses = [own | _named("shared", start) for start in _SHARED_STARTS]
        # Or the shared process does the work of the separate ones, and they make up the difference.
        usual = np.mean([[own[f"{place}.{name}"] for name in PROCESS_FIELDS] for place in range(len(separate))], axis=0)
        for _, growth, intensity in _SHARED_STARTS[1:]:
            small = [_named(place, (0.1, growth, intensity)) for place in range(len(separate))]
            guesses.append({key: value for part in small for key, value in part.items()} | _named("shared", usual))
        return guesses

    def _models(self, point: Point) -> list[HazardJump]:
        shared = self._fixed.get("shared_jumps")
        if shared is None:
            shared = _owned_by("shared", point)
            shared["jump_size"] *= min(room.largest_size(shared) for room in self._rooms)
        models = []
        for place, room in enumerate(self._rooms):
            fields: dict[str, Any] = self._fixed | _owned_by(place, point) | {"shared_jumps": shared}
            if "jump_size" not in self._fixed:
                fields["jump_size"] *= room.largest_size(fields, shared)
            models.append(HazardJump.model_validate(fields))
        return models


def _named(owner: int | str, values: Sequence[float]) -> Point:
    return {f"{owner}.{name}": float(value) for name, value in zip(PROCESS_FIELDS, values, strict=True)}


def _owned_by(owner: int | str, point: Point) -> Point:
    return {name: point[f"{owner}.{name}"] for name in PROCESS_FIELDS if f"{owner}.{name}" in point}


@contextmanager
def _about(place: int) -> Iterator[None]:
    """Point a refusal at the market that it concerns."""
    try:
        yield
    except PricingError as refusal:
        if not place or not refusal.pointer.startswith("/market"):
            raise
        pointer = f"/joint_with/{place - 1}{refusal.pointer.removeprefix('/market')}"
        raise type(refusal)(refusal.message, pointer) from None
