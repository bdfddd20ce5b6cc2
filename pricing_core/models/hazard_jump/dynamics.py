"""The model on one market: the common jumps, and the drifts that keep every name on its curve."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property, reduce

import numpy as np

from pricing_core.errors import NoSolution
from pricing_core.market.hazard import HazardCurves
from pricing_core.models.hazard_jump.jumps import JumpHazard, Jumps, piece_ends, poisson, rates_before, survival
from pricing_core.values import BP, Array

_ROUNDING = 1e-9
_NO_SURVIVOR = 1e-17


@dataclass(frozen=True, eq=False)
class Dynamics:
    """A *state* is a number of jumps for each process, and the first process counts slowest.

    `curves` and `participation` have one row for each live name, or one that all of them share.
    """

    processes: Sequence[Jumps]
    curves: HazardCurves
    participation: Array

    @cached_property
    def chances(self) -> list[Array]:
        """For each process, the next jump's chance of felling each name, shaped (rows, jumps so far).

        Counting stops once no name is left.
        """
        chances = [self.participation[:, None] * jumps.chances for jumps in self.processes]
        return [part[:, : 1 + np.count_nonzero(survival(part).max(axis=0) > _NO_SURVIVOR)] for part in chances]

    @cached_property
    def shape(self) -> tuple[int, ...]:
        return tuple(part.shape[1] for part in self.chances)

    @cached_property
    def jump_survival(self) -> Array:
        """The chance of outliving the jumps alone, shaped (rows, states)."""
        return reduce(_pairs, map(survival, self.chances))

    def probabilities(self, times: Array) -> Array:
        """Shaped (times, states)."""
        laws = (poisson(jumps.expected(times), n - 1) for jumps, n in zip(self.processes, self.shape, strict=True))
        return reduce(_pairs, laws)

    def drifts(self, cumulative_hazards: Array, probabilities: Array) -> Array:
        """The integrated drifts M(t) that give these integrated hazard rates. Both are shaped (rows, times)."""
        felled = (1 - self.jump_survival) @ probabilities.T
        outlived = np.maximum(self.jump_survival @ probabilities.T, 1e-300)
        return cumulative_hazards + np.where(felled < 0.5, np.log1p(-np.minimum(felled, 0.5)), np.log(outlived))

    def default_chances(self, drifts: Array) -> Array:
        """Each name's default probability given the state, shaped (times, states, rows)."""
        outlived = self.jump_survival.T
        return np.minimum(1 - outlived - outlived * np.expm1(-np.maximum(drifts, 0).T[:, None]), 1)

    def scenarios(self, times: Array) -> tuple[Array, Array]:
        """`probabilities` and `default_chances` at these times."""
        probabilities = self.probabilities(times)
        return probabilities, self.default_chances(self.drifts(self.curves.cumulative(times), probabilities))


def require_positive_drift(processes: Sequence[Jumps], curve: HazardCurves, horizon: float) -> None:
    """Refuse jumps that alone cause more defaults, at some time, than the one curve allows."""
    ends = piece_ends(curve, horizon)
    allowed = rates_before(curve, ends)[0]
    used = sum(JumpHazard(jumps, ends)(jumps.chances) for jumps in processes)
    over = np.flatnonzero(used > allowed * (1 + _ROUNDING))
    if len(over):
        first = over[0]
        raise NoSolution(
            f"the index curve would need a negative drift: at {ends[first]:.2f} years the jumps alone give a hazard "
            f"rate of {np.asarray(used)[first] / BP:.4g} bp, and the curve has {allowed[first] / BP:.4g} bp. Lower "
            "jump_size, jump_growth or jump_intensity, or calibrate to a market with quotes that reach this far",
            "/model/parameters",
        )


def _pairs(first: Array, second: Array) -> Array:
    return (first[:, :, None] * second[:, None, :]).reshape(len(first), -1)
