"""What a calibration to one market and a joint one share: the axes, the room for jumps, and the quotes' errors.

The jump size is searched as a share of the largest that leaves the drift positive, so the whole box is feasible.
"""

from collections.abc import Mapping
from typing import Any

import numpy as np

from pricing_core.calibration.problem import Problem
from pricing_core.calibration.search import Axis
from pricing_core.cautions import Caution
from pricing_core.errors import NoSolution
from pricing_core.losses.model import Model
from pricing_core.market.state import MarketState
from pricing_core.models.hazard_jump.dynamics import participation_horizon
from pricing_core.models.hazard_jump.jumps import JumpHazard, Jumps, average_curve, constant, piece_ends, rates_before
from pricing_core.run import Run
from pricing_core.values import BP, Array

PROCESS_FIELDS = ("jump_size", "jump_growth", "jump_intensity")
AXES = (Axis("jump_size", 0.01, 1, log=True), Axis("jump_growth", 0, 5), Axis("jump_intensity", 0.002, 4, log=True))
"""Here `jump_size` is a share of the largest."""
LARGEST_SIZE = 10.0


class Room:
    """The hazard rate that a market leaves to the jumps, at the end of each piece of its curve."""

    def __init__(self, problem: Problem) -> None:
        curve = average_curve(problem.market.curves, problem.market.pool.weights)
        self._horizon = problem.last_maturity
        self._ends = piece_ends(curve, self._horizon)
        self._rates = problem.options.largest_jump_share * rates_before(curve, self._ends)[0]

    def largest_size(self, process: Mapping[str, Any], beside: Mapping[str, Any] | None = None) -> float:
        """The largest `jump_size` for the process's growth and intensity, with another process `beside` it."""
        rates = self._rates if beside is None else self._rates - self._used(beside)
        if rates.min() <= 0:
            raise NoSolution(
                f"at {self._ends[np.argmin(rates)]:.2f} years the pool's curve leaves no room for jumps, since any "
                "would need a negative drift; the one_parameter version has jumps that follow the curve",
                "/market",
            )
        return JumpHazard(self._jumps(process, 1.0), self._ends).largest_size(rates, LARGEST_SIZE)

    def limit(self, parameters: Mapping[str, Any]) -> tuple[str, ...]:
        """A warning if these jumps use up the room."""
        used = sum(self._used(process) for process in (parameters, parameters.get("shared_jumps")) if process)
        tightest = int(np.argmax(used / self._rates))
        if (used / self._rates)[tightest] < 0.999:
            return ()
        message = (
            f"The fit is held back by the drift, which must stay positive: at {self._ends[tightest]:.2f} years the "
            f"curve leaves the jumps a hazard rate of only {self._rates[tightest] / BP:.3g} bp. With these parameters "
            "a longer maturity, or tighter spreads, may be refused."
        )
        return (Caution("fit-note-drift-limit", message),)

    def _used(self, process: Mapping[str, Any]) -> Array:
        jumps = self._jumps(process, process["jump_size"])
        return JumpHazard(jumps, self._ends)(jumps.next_default)

    def _jumps(self, process: Mapping[str, Any], size: float) -> Jumps:
        return Jumps(size, process["jump_growth"], constant(process["jump_intensity"]), self._horizon)


def errors(problem: Problem, model: Model) -> Array:
    """`problem.errors`, by one question for all maturities where they share one model."""
    market, layers = problem.market, problem.quotes.layers
    if 0 < participation_horizon(market.curves, problem.fixed.get("participation_horizon")) < problem.last_maturity:
        return problem.errors(model)
    return problem.quotes.errors([model.expected_losses(market, block.question, Run()) for block in layers.blocks()])


def smallest_equal_jump(market: MarketState, horizon: float) -> float:
    """The one-parameter version's least jump size worth trying: smaller jumps are too many to count quickly."""
    hazard = average_curve(market.curves, market.pool.weights).cumulative(np.array([horizon])).item()
    return max(1e-4, min(hazard / (1000 if market.equal_names else 100), 0.1))
