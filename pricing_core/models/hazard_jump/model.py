"""The parameters of `hazard_jump`, and its answers."""

from typing import TYPE_CHECKING, Annotated, Any, ClassVar

import numpy as np
from pydantic import Field

from pricing_core.errors import Unsupported
from pricing_core.market.state import MarketState
from pricing_core.models.base import Fitted, LossAnswer, LossQuestion, Model
from pricing_core.models.hazard_jump import binomial
from pricing_core.models.hazard_jump.dynamics import Dynamics, require_positive_drift
from pricing_core.models.hazard_jump.jumps import Jumps, constant
from pricing_core.run import Run
from pricing_core.values import Real

if TYPE_CHECKING:
    from pricing_core.calibration.problem import Problem


class HazardJump(Model):
    """Hull and White (2008): each name's cumulative hazard drifts, and jumps with those of all the others."""

    type_name: ClassVar[str] = "hazard_jump"
    summary: ClassVar[str] = "Common jumps of growing size in the cumulative hazard rate (Hull and White, 2008)."
    needs: ClassVar[str] = "Index quotes or names with spreads; to calibrate, a tranche quote for each free parameter."
    example: ClassVar[dict[str, Any]] = {"jump_size": 0.00223, "jump_growth": 0.9329, "jump_intensity": 0.1486}
    sensitive_parameters: ClassVar[tuple[str, ...]] = ("jump_size", "jump_growth", "jump_intensity")

    jump_size: Annotated[Real, Field(ge=0, le=100)]
    """H0: jump J adds H0 exp(βJ) to every name's cumulative hazard."""
    jump_growth: Annotated[Real, Field(ge=0, le=20)]
    """β."""
    jump_intensity: Annotated[Real, Field(ge=0, le=100)]
    """λ, in jumps a year."""

    def expected_losses(self, market: MarketState, question: LossQuestion, run: Run) -> LossAnswer:
        if not market.equal_names:
            raise Unsupported("hazard_jump needs a pool of equal names", "/market/pool")
        horizon, curve = float(question.times[-1]), market.curves.rows(np.zeros(1, dtype=int))
        processes = [Jumps(self.jump_size, self.jump_growth, constant(self.jump_intensity), horizon)]
        require_positive_drift(processes, curve, horizon)
        weights, chances = Dynamics(processes, curve, np.ones(1)).scenarios(question.times)
        size, recoveries = market.pool.size, np.full(weights.shape, market.pool.recovery)
        return LossAnswer(
            binomial.capped_means(size, weights, chances[..., 0], 1 - recoveries, question.loss_strikes)[None],
            binomial.capped_means(size, weights, chances[..., 0], recoveries, question.recovery_strikes)[None],
        )

    @classmethod
    def calibrate(cls, problem: "Problem") -> Fitted:
        from pricing_core.models.hazard_jump.calibration import fit

        return fit(problem, cls)
