"""The calibration of `hazard_jump`.

Local minima lie in a row along a valley, where faster growth trades against fewer jumps, so the best one found is
followed by hops along that valley.
"""

import itertools
from collections.abc import Callable, Mapping, Sequence
from typing import Annotated, Any, Literal

import numpy as np
from pydantic import Field

from pricing_core.calibration.calibrator import Calibrator
from pricing_core.calibration.objectives import Objective
from pricing_core.calibration.problem import Fitted, Problem
from pricing_core.calibration.recipe import Recipe
from pricing_core.calibration.search import Axis, Effort, Found, Point, search
from pricing_core.cautions import Caution
from pricing_core.errors import InvalidInput
from pricing_core.losses.model import Model
from pricing_core.models.hazard_jump import fitting
from pricing_core.models.hazard_jump.fitting import AXES, LARGEST_SIZE, Room, smallest_equal_jump
from pricing_core.models.hazard_jump.model import HazardJump
from pricing_core.run import Run
from pricing_core.values import Array, Flag, Frozen, Real

# Descents may go where samples would be wasted: in a crisis the second jump can default every name.
_WIDE_GROWTH = Axis("jump_growth", 0, 20)
_HOPS = (0.6, 0.75, 0.87, 1.14, 1.3, 1.6)


class HazardJumpOptions(Frozen):
    """Options of a `hazard_jump` calibration."""

    version: Literal["three_parameter", "one_parameter"] = "three_parameter"
    """`one_parameter` fits `jump_size` alone, with no drift and equal jumps."""
    stochastic_recovery: Flag = False
    """Fit `recovery_decay` too."""
    largest_jump_share: Annotated[Real, Field(ge=0.01, le=1)] = 0.97
    """The most of the pool's hazard rate that the jumps may use. The rest lets spreads move with no negative drift."""


class HazardJumpCalibrator(Calibrator):
    model = HazardJump
    options = HazardJumpOptions

    def check(self, problem: Problem) -> None:
        if problem.options.version == "one_parameter":
            for name in problem.fixed.keys() & {"jump_growth", "jump_intensity", "shared_jumps"}:
                raise InvalidInput(f"the one-parameter version has no {name}", f"/model/parameters/{name}")
        problem.market.curves  # noqa: B018 - building them is the check
        problem.require_tranche_quotes(1)
        problem.require_tranche_quotes(len(_axes(problem)), "hold some parameters, or fit the one_parameter version")

    def seconds(self, problem: Problem) -> float:
        decay = problem.fixed.get("recovery_decay", float(problem.options.stochastic_recovery))
        model = HazardJump.model_validate(HazardJump.example | problem.fixed | {"recovery_decay": decay})
        blocks = problem.quotes.layers.blocks()
        once = sum(model.seconds(problem.market, block.question, problem.run.simulation) for block in blocks)
        return 0.05 + (15 if problem.local else 300) * len(_axes(problem)) * once

    def fit(self, problem: Problem) -> Fitted:
        axes, room, shared = _axes(problem), Room(problem), problem.fixed.get("shared_jumps")
        relative = problem.options.version == "three_parameter" and "jump_size" not in problem.fixed

        def build(point: Point) -> HazardJump:
            fields = problem.fixed | point
            if relative:
                fields["jump_size"] *= room.largest_size(fields, shared)
            return HazardJump.model_validate(fields)

        def errors(point: Point) -> Array:
            return fitting.errors(problem, build(point))

        guesses = []
        if problem.start is not None:
            earlier = problem.start.model_dump(exclude_none=True) | problem.fixed
            if relative and "jump_intensity" in earlier:
                earlier["jump_size"] /= room.largest_size(earlier, shared)
            guesses.append(earlier)
        if problem.local and guesses:
            found = search(errors, _widened(axes), problem.objective, problem.run, guesses, Effort().local())
        else:
            if "jump_size" in problem.fixed and {"jump_growth", "jump_intensity"} <= {axis.name for axis in axes}:
                guesses = _near_the_limit(room, problem.fixed["jump_size"], shared) + guesses
            found = _hopping_search(errors, axes, problem.objective, problem.run, guesses)
        model = build(found.point)
        warnings = room.limit(model.model_dump()) if relative else ()
        if model.degenerate is not None:
            warnings += (Caution("degenerate-fit", f"{model.degenerate}."),)
        if 0 < (counted := int(problem.quotes.is_tranche.sum())) < len(axes):
            message = f"Only {counted} of the tranche quotes count, which cannot settle {len(axes)} parameters."
            warnings += (Caution("too-few-quotes", message),)
        return Fitted(model, found.converged, {"evaluations": found.evaluations}, warnings)

    @classmethod
    def recipe_of(cls, model: Model) -> Recipe:
        assert isinstance(model, HazardJump)
        held = model.model_dump(include={"shared_jumps", "participation_horizon"}, exclude_none=True)
        version = "one_parameter" if model.jump_intensity is None else "three_parameter"
        options = {"version": version, "stochastic_recovery": bool(model.recovery_decay)}
        return Recipe(parameters=held or None, options=options)


def _widened(axes: Sequence[Axis]) -> list[Axis]:
    return [_WIDE_GROWTH if axis.name == "jump_growth" else axis for axis in axes]


def _hopping_search(
    errors: Callable[[Point], Array],
    axes: Sequence[Axis],
    objective: Objective,
    run: Run,
    guesses: Sequence[Mapping[str, Any]],
) -> Found:
    if not {"jump_growth", "jump_intensity"} <= {axis.name for axis in axes}:
        return search(errors, axes, objective, run, guesses, Effort(samples=128, starts=10))
    best = search(errors, axes, objective, run.part(0, 0.5), guesses, Effort(128, 12, 1, brief_steps=8))
    evaluations, axes = best.evaluations, _widened(axes)
    for attempt in range(3):
        growth, intensity = best.point["jump_growth"], best.point["jump_intensity"]
        hops = [best.point | {"jump_growth": growth * hop, "jump_intensity": intensity * hop**-1.6} for hop in _HOPS]
        part = run.part(1 - 0.5 ** (attempt + 1), 1 - 0.5 ** (attempt + 2))
        found = search(errors, axes, objective, part, [best.point, *hops], Effort(0, 0, 2, brief_steps=8))
        evaluations += found.evaluations
        improved = found.score < best.score * (1 - 1e-3)
        best = found if found.score <= best.score * (1 + 1e-9) else best
        if not improved:
            break
    return Found(best.point, best.score, best.converged, evaluations)


def _near_the_limit(room: Room, size: float, shared: Mapping[str, Any] | None) -> list[dict[str, Any]]:
    """With the size held, the best fits lie in a thin strip beside the parameters that need a negative drift."""
    guesses = []
    for growth in np.linspace(0, 3, 11).tolist():
        processes = ({"jump_growth": growth, "jump_intensity": rate} for rate in np.geomspace(4, 1e-4, 60).tolist())
        feasible = (process for process in processes if room.largest_size(process, shared) >= size)
        guesses += [process | {"recovery_decay": 0.0} for process in itertools.islice(feasible, 1)]
    return guesses


def _axes(problem: Problem) -> list[Axis]:
    axes = list(AXES)
    if problem.options.version == "one_parameter":
        horizon = problem.last_maturity if problem.quotes.quotes else 1.0
        axes = [Axis("jump_size", smallest_equal_jump(problem.market, horizon), LARGEST_SIZE, log=True)]
    elif "jump_size" in problem.fixed:
        axes[2] = Axis("jump_intensity", 1e-4, 4, log=True)
    if problem.options.stochastic_recovery:
        axes.append(Axis("recovery_decay", 0, 10))
    return [axis for axis in axes if axis.name not in problem.fixed]
