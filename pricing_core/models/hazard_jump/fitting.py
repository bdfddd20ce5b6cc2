"""The search for the jumps that fit a market's tranche quotes.

The jump size is searched as a share of the largest that leaves the drift positive, so the whole box is feasible. Local
minima lie in a row along a valley, where faster growth trades against fewer jumps, so the best one found is followed by
hops along that valley.
"""

import itertools
from collections.abc import Callable, Mapping, Sequence
from typing import Annotated, Any, Literal

import numpy as np
from pydantic import Field

from pricing_core.calibration.objectives import Objective
from pricing_core.calibration.problem import Fitted, Problem
from pricing_core.calibration.search import Axis, Effort, Found, Point, search
from pricing_core.errors import InvalidInput, NoSolution
from pricing_core.losses.model import Model
from pricing_core.market.state import MarketState
from pricing_core.models.hazard_jump.dynamics import participation_horizon
from pricing_core.models.hazard_jump.jumps import JumpHazard, Jumps, average_curve, constant, piece_ends, rates_before
from pricing_core.run import Run
from pricing_core.values import BP, Array, Flag, Frozen, Real

PROCESS_FIELDS = ("jump_size", "jump_growth", "jump_intensity")
AXES = (Axis("jump_size", 0.01, 1, log=True), Axis("jump_growth", 0, 5), Axis("jump_intensity", 0.002, 4, log=True))
"""Here `jump_size` is a share of the largest."""
WIDE_GROWTH = Axis("jump_growth", 0, 20)
"""Descents may go where samples would be wasted: in a crisis the second jump can fell every name."""

LARGEST_SIZE = 10.0
_HOPS = (0.6, 0.75, 0.87, 1.14, 1.3, 1.6)


class HazardJumpOptions(Frozen):
    version: Literal["three_parameter", "one_parameter"] = "three_parameter"
    stochastic_recovery: Flag = False
    """Fit `recovery_decay` too."""
    largest_jump_share: Annotated[Real, Field(ge=0.01, le=1)] = 0.97
    """The most of the pool's hazard rate that the jumps may use. The rest lets spreads move with no negative drift."""


class Room:
    """The hazard rate that a market leaves to the jumps, at the end of each piece of its curve."""

    def __init__(self, problem: Problem) -> None:
        curve = average_curve(problem.market.curves, problem.market.pool.weights)
        self._horizon = horizon_of(problem)
        self._ends = piece_ends(curve, self._horizon)
        self._rates = problem.options.largest_jump_share * rates_before(curve, self._ends)[0]

    def largest_size(self, process: Mapping[str, Any], beside: Mapping[str, Any] | None = None) -> float:
        """The largest `jump_size` for the process's growth and intensity, with another process `beside` it."""
        rates = self._rates if beside is None else self._rates - self._used(beside)
        if rates.min() <= 0:
            raise NoSolution("the pool's curve leaves no room for jumps: any would need a negative drift", "/market")
        return JumpHazard(self._jumps(process, 1.0), self._ends).largest_size(rates, LARGEST_SIZE)

    def limit(self, parameters: Mapping[str, Any]) -> tuple[str, ...]:
        """A warning if these jumps use up the room."""
        used = sum(self._used(process) for process in (parameters, parameters.get("shared_jumps")) if process)
        tightest = int(np.argmax(used / self._rates))
        if (used / self._rates)[tightest] < 0.999:
            return ()
        return (
            f"the fit is held back by the drift, which must stay positive: at {self._ends[tightest]:.2f} years the "
            f"curve leaves the jumps a hazard rate of only {self._rates[tightest] / BP:.3g} bp. With these parameters "
            "a longer maturity, or tighter spreads, may be refused",
        )

    def _used(self, process: Mapping[str, Any]) -> Array:
        jumps = self._jumps(process, process["jump_size"])
        return JumpHazard(jumps, self._ends)(jumps.chances)

    def _jumps(self, process: Mapping[str, Any], size: float) -> Jumps:
        return Jumps(size, process["jump_growth"], constant(process["jump_intensity"]), self._horizon)


def horizon_of(problem: Problem) -> float:
    return max(legs.schedule.maturity for legs in problem.quotes.layers.legs)


def errors(problem: Problem, model: Model) -> Array:
    """`problem.errors`, by one question for all maturities where they share one model."""
    market, layers = problem.market, problem.quotes.layers
    if 0 < participation_horizon(market.curves, problem.fixed.get("participation_horizon")) < horizon_of(problem):
        return problem.errors(model)
    blocks, run = layers.blocks(), Run()
    changes = [block.changes(model.expected_losses(market, block.question, run)) for block in blocks]
    return problem.quotes.in_quoted_units(layers.assemble(blocks, changes))[0] - problem.quotes.quoted


def check(problem: Problem, cls: type[Model]) -> None:
    if problem.options.version == "one_parameter":
        for name in problem.fixed.keys() & {"jump_growth", "jump_intensity", "shared_jumps"}:
            raise InvalidInput(f"the one-parameter version has no {name}", f"/model/parameters/{name}")
    problem.market.curves  # noqa: B018 - building them is the check
    problem.require_tranche_quotes(max(1, len(_axes(problem))))


def seconds(problem: Problem, cls: type[Model]) -> float:
    decay = problem.fixed.get("recovery_decay", float(problem.options.stochastic_recovery))
    model = cls.model_validate(cls.example | problem.fixed | {"recovery_decay": decay})
    blocks = problem.quotes.layers.blocks()
    once = sum(model.seconds(problem.market, block.question, problem.run.simulation) for block in blocks)
    return 0.05 + 300 * len(_axes(problem)) * once


def fit(problem: Problem, cls: type[Model]) -> Fitted:
    axes, room, shared = _axes(problem), Room(problem), problem.fixed.get("shared_jumps")
    relative = problem.options.version == "three_parameter" and "jump_size" not in problem.fixed

    def build(point: Point) -> Model:
        fields = problem.fixed | point
        if relative:
            fields["jump_size"] *= room.largest_size(fields, shared)
        return cls.model_validate(fields)

    guesses = []
    if "jump_size" in problem.fixed and {"jump_growth", "jump_intensity"} <= {axis.name for axis in axes}:
        guesses = _near_the_limit(room, problem.fixed["jump_size"], shared)
    if problem.start is not None:
        earlier = problem.start.model_dump(exclude_none=True) | problem.fixed
        if relative and "jump_intensity" in earlier:
            earlier["jump_size"] /= room.largest_size(earlier, shared)
        guesses.append(earlier)
    found = hopping_search(lambda point: errors(problem, build(point)), axes, problem.objective, problem.run, guesses)
    model = build(found.point)
    warnings = room.limit(model.model_dump()) if relative else ()
    return Fitted(model, found.converged, {"evaluations": found.evaluations}, warnings)


def hopping_search(
    errors: Callable[[Point], Array],
    axes: Sequence[Axis],
    objective: Objective,
    run: Run,
    guesses: Sequence[Mapping[str, Any]],
) -> Found:
    if not {"jump_growth", "jump_intensity"} <= {axis.name for axis in axes}:
        return search(errors, axes, objective, run, guesses, Effort(samples=128, starts=10))
    best = search(errors, axes, objective, run.part(0, 0.5), guesses, Effort(128, 12, 1, brief_steps=8))
    evaluations, axes = best.evaluations, [WIDE_GROWTH if axis.name == "jump_growth" else axis for axis in axes]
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


def smallest_equal_jump(market: MarketState, horizon: float) -> float:
    """The one-parameter version's least jump size worth trying: smaller jumps are too many to count quickly."""
    hazard = average_curve(market.curves, market.pool.weights).cumulative(np.array([horizon])).item()
    return max(1e-4, min(hazard / (1000 if market.equal_names else 100), 0.1))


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
        horizon = horizon_of(problem) if problem.quotes.quotes else 1.0
        axes = [Axis("jump_size", smallest_equal_jump(problem.market, horizon), LARGEST_SIZE, log=True)]
    elif "jump_size" in problem.fixed:
        axes[2] = Axis("jump_intensity", 1e-4, 4, log=True)
    if problem.options.stochastic_recovery:
        axes.append(Axis("recovery_decay", 0, 10))
    return [axis for axis in axes if axis.name not in problem.fixed]
