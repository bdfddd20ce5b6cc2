"""The model on one market: the common jumps, and the drifts that keep every name on its curve."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property, reduce

import numpy as np
from scipy.special import exprel

from pricing_core.errors import NoSolution, Unsupported
from pricing_core.losses.mixture import Mixture
from pricing_core.market.hazard import HazardCurves
from pricing_core.market.pool import LivePool
from pricing_core.models.hazard_jump.jumps import JumpHazard, Jumps, piece_ends, rates_before, survival
from pricing_core.numerics.discrete import poisson
from pricing_core.values import BP, Array, Indices

_ROUNDING = 1e-9
_NO_SURVIVOR = 1e-17
_NEGLIGIBLE = 1e-17
_MOST_CELLS = 8_000_000
_LONGEST_STANDARD_MATURITY = 10.5


@dataclass(frozen=True, eq=False)
class Dynamics:
    """A *level* is a number of jumps for each process, and the first process counts slowest.

    `curves` and `participation` have one row for each live name, or one that all of them share.
    """

    pool: LivePool
    processes: Sequence[Jumps]
    curves: HazardCurves
    participation: Array
    recovery_decay: float
    shape: tuple[int, ...]
    """How many numbers of jumps each process tells apart."""

    @classmethod
    def of(
        cls, pool: LivePool, processes: Sequence[Jumps], curves: HazardCurves, participation: Array, decay: float
    ) -> "Dynamics":
        """Jumps are counted until no name that they can hit is left."""
        least = participation[participation > 0].min(initial=1.0)
        lasting = (np.count_nonzero(survival(least * jumps.next_default)[:-1] > _NO_SURVIVOR) for jumps in processes)
        return cls(pool, processes, curves, participation, decay, tuple(1 + int(count) for count in lasting))

    @cached_property
    def next_default(self) -> list[Array]:
        """For each process, the probability that a name defaults at the next jump, shaped (rows, jumps so far)."""
        pairs = zip(self.processes, self.shape, strict=True)
        return [self.participation[:, None] * jumps.next_default[:count] for jumps, count in pairs]

    @cached_property
    def levels(self) -> int:
        return math.prod(self.shape)

    @cached_property
    def jump_survival(self) -> Array:
        """The probability of surviving the jumps alone, shaped (rows, levels)."""
        return reduce(_pairs, map(survival, self.next_default))

    def require_room(self, dates: int) -> None:
        if dates * self.levels * len(self.participation) > _MOST_CELLS:
            raise Unsupported(
                f"{self.levels} numbers of jumps are too many to follow for this many names and dates; "
                "take fewer, larger jumps",
                "/model/parameters",
            )

    def probabilities(self, times: Array) -> Array:
        """Shaped (times, levels)."""
        self.require_room(len(times))
        counts = (poisson(jumps.expected(times), n - 1) for jumps, n in zip(self.processes, self.shape, strict=True))
        return reduce(_pairs, counts)

    def drifts(self, cumulative_hazards: Array, probabilities: Array) -> Array:
        """The integrated drifts M(t) that give these integrated hazard rates. Both are shaped (rows, times)."""
        defaulted = (1 - self.jump_survival) @ probabilities.T
        outlived = np.maximum(self.jump_survival @ probabilities.T, 1e-300)
        return cumulative_hazards + np.where(defaulted < 0.5, np.log1p(-np.minimum(defaulted, 0.5)), np.log(outlived))

    def conditional(self, cumulative_hazards: Array, probabilities: Array) -> Array:
        """Each name's default probability given the level, shaped (times, rows, levels).

        A participation that is held while spreads tighten can leave a name a negative drift at some time. It then has
        no drift and a smaller exposure to the jumps at that time, which keeps it on its curve.
        """
        drifts = self.drifts(cumulative_hazards, probabilities)
        conditional = self.given_drifts(np.maximum(drifts, 0))
        if drifts.min() < -_ROUNDING:
            by_jumps = np.maximum(-np.expm1(drifts - cumulative_hazards), 1e-300)
            conditional *= np.where(drifts < 0, -np.expm1(-cumulative_hazards) / by_jumps, 1.0).T[:, :, None]
        return conditional

    def given_drifts(self, drifts: Array) -> Array:
        """The same, from integrated drifts that are not negative."""
        return 1 - self.jump_survival * (1 + np.expm1(-drifts).T[:, :, None])

    def recoveries(self, probabilities: Array, conditional: Array) -> Array:
        """The average recovery on the defaults so far, shaped (times, names or 1, levels). Section V.A, corrected."""
        pool = self.pool
        rates = conditional[:, 0] if conditional.shape[1] == 1 else pool.weights @ conditional
        expected = (probabilities * rates).sum(axis=1, keepdims=True)
        factors = np.exp(self.recovery_decay * expected) * exprel(-self.recovery_decay * rates)
        return pool.recoveries[: None if np.ptp(pool.recoveries) else 1, None] * factors[:, None]

    def mixture(self, times: Array) -> Mixture:
        """With a node for each level."""
        probabilities = self.probabilities(times)
        conditional = self.conditional(self.curves.cumulative(times), probabilities)
        recoveries = self.recoveries(probabilities, conditional) if self.recovery_decay else None
        return Mixture(np.where(probabilities > _NEGLIGIBLE, probabilities, 0.0), conditional, recoveries)

    def paired_mixture(self, times: Array) -> tuple[Mixture, Array]:
        """With a node for each level now and level one time before, and the default probabilities before."""
        now, starts = self.mixture(times), np.append(0.0, times[:-1])
        before = self.mixture(starts)
        moves = np.ones((len(times), 1, 1))
        for jumps, count in zip(self.processes, self.shape, strict=True):
            means, own = jumps.expected(times) - jumps.expected(starts), np.zeros((len(times), count, count))
            for level in range(count):
                own[:, level, level:] = poisson(means, count - 1 - level)
            moves = np.einsum("tab,tcd->tacbd", moves, own).reshape(len(times), -1, moves.shape[2] * count)
        weights = before.weights[:, :, None] * moves
        first, second = np.nonzero(weights.max(axis=0) > 1e-14)
        return Mixture(weights[:, first, second], now.probabilities[:, :, second]), before.probabilities[:, :, first]


def require_positive_drift(processes: Sequence[Jumps], curve: HazardCurves, horizon: float) -> None:
    """Refuse jumps that alone cause more defaults, at some time, than the one curve allows."""
    ends = piece_ends(curve, horizon)
    allowed = rates_before(curve, ends)[0]
    used = np.sum([JumpHazard(jumps, ends)(jumps.next_default) for jumps in processes], axis=0)
    over = np.flatnonzero(used > allowed * (1 + _ROUNDING) + 1e-15)
    if len(over):
        first = over[0]
        raise NoSolution(
            f"the pool's curve would need a negative drift: at {ends[first]:.2f} years the jumps alone give a hazard "
            f"rate of {used[first] / BP:.4g} bp, and the curve has {allowed[first] / BP:.4g} bp. Lower jump_size, "
            "jump_growth or jump_intensity, or set participation_horizon to thin the jumps until they fit",
            "/model/parameters",
        )


def participation_horizon(curves: HazardCurves, given: float | None) -> float:
    """The least time for which tight names are thinned to fit, or zero where a negative drift is refused instead."""
    if given is not None or not np.ptp(curves.hazards, axis=0).any():
        return given or 0.0
    return min(float(curves.knots[-1]), _LONGEST_STANDARD_MATURITY)


def participation(processes: Sequence[Jumps], curves: HazardCurves, horizon: float) -> Array:
    """The largest share of the jumps that can hit each name, if its drift is to stay positive up to the horizon."""
    ends = piece_ends(curves, horizon)
    allowed = rates_before(curves, ends)
    hazards = [JumpHazard(jumps, ends) for jumps in processes]

    def overuse(shares: Array, rows: Indices) -> Array:
        used = sum(
            hazard(shares[:, None] * jumps.next_default) for hazard, jumps in zip(hazards, processes, strict=True)
        )
        return np.asarray((used / np.maximum(allowed[rows], 1e-30)).max(axis=1))

    shares = np.ones(len(allowed))
    ratios = overuse(shares, np.arange(len(allowed)))
    tight = np.flatnonzero(ratios > 1 + _ROUNDING)
    # The jumps' hazard rate is nearly proportional to the share, so secants in logarithms settle in a few steps.
    logs, gaps, slopes = np.zeros(len(tight)), np.log(ratios[tight]), np.ones(len(tight))
    for _ in range(100):
        if np.abs(gaps).max(initial=0) < 1e-12:
            shares[tight] = np.where(logs > -40, np.exp(logs), 0.0)
            return shares
        moved = np.clip(logs - gaps / slopes, -200, 0)
        reached, steps = np.log(overuse(np.exp(moved), tight)), moved - logs
        np.divide(reached - gaps, steps, out=slopes, where=np.abs(steps) > 1e-10)
        logs, gaps, slopes = moved, reached, np.clip(slopes, 0.02, 1)
    raise NoSolution("no participation in these jumps keeps every name's drift positive", "/model/parameters")


def _pairs(first: Array, second: Array) -> Array:
    return (first[:, :, None] * second[:, None, :]).reshape(len(first), -1)
