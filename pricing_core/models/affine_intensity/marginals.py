"""The intensities of names that load on one sum of factors: loading × factors + an idiosyncratic part.

A loading is cut back where the factors would otherwise claim more than the name's whole hazard rate (Peng and Kou,
2009). The idiosyncratic part is the rest of the curve. It is independent of everything else, so only its survival
probability matters, and it can be taken as deterministic.
"""

from dataclasses import dataclass, replace

import numpy as np

from pricing_core.errors import NoSolution
from pricing_core.market.hazard import HazardCurves
from pricing_core.market.state import MarketState
from pricing_core.models.affine_intensity.contour import slope, survival
from pricing_core.models.affine_intensity.factors import Factors
from pricing_core.values import Array, Indices

_REFERENCE_YEARS = 5.0
_LOADINGS = np.geomspace(1e-5, 1e3, 75)
# The factors may claim this much of a hazard rate at the times that are checked, which leaves room between them.
_LARGEST_SHARE = 0.98
_SLOWEST_CLOCK = 0.01


@dataclass(frozen=True, eq=False)
class Marginals:
    """One row for each name, or one row that all share. Without `curves`, no name has an idiosyncratic part."""

    factors: Factors
    loadings: Array
    curves: HazardCurves | None = None
    held_until: float = 0.0
    """Up to this time the loadings are held, though they were fitted to other curves and may not suit these."""
    rough: bool = False
    """For a search: ignore that an `ou` factor's integral is floored at zero, which is far quicker."""

    def rows(self, rows: Indices) -> "Marginals":
        if len(self.loadings) == 1:
            return self
        return replace(self, loadings=self.loadings[rows], curves=self.curves and self.curves.rows(rows))

    def default_probabilities(self, times: Array) -> Array:
        """Shaped (rows, times)."""
        if self.curves is None:
            return 1 - survival(self.factors, self.loadings, times).T
        return self.curves.default_probabilities(times)

    def idiosyncratic(self, times: Array) -> tuple[Array, Array]:
        """The integrated idiosyncratic intensities and the exposures, both shaped (times, rows).

        Given the factors' integral I, a name has defaulted with probability exposure × (1 - exp(-own - loading × I)).
        An exposure is one, except at a time when a held loading claims more than the name's whole curve.
        """
        shape = (len(times), len(self.loadings))
        if self.curves is None:
            return np.zeros(shape), np.ones(shape)
        total = self.curves.cumulative(times).T
        spared = _survival(self.factors, self.loadings, times, self.rough)
        own = np.maximum(total + np.log(spared + 1e-300), -1.0)
        if times[-1] <= self.held_until:
            return np.maximum(own, 0), np.where(own < 0, -np.expm1(-total) / np.maximum(1 - spared, 1e-300), 1.0)
        highest = np.maximum.accumulate(np.maximum(own, 0), axis=0)
        sound = ((highest - own) * np.exp(-total) < 1e-7).all(axis=1)
        if not sound.all():
            raise NoSolution(
                f"by year {times[np.argmin(sound)]:.3g} the factors alone default a name faster than its curve does; "
                "raise loading_horizon to cover the trade",
                "/model/parameters/loading_horizon",
            )
        return highest, np.ones(shape)


def largest_loadings(factors: Factors, curves: HazardCurves, horizon: float, rough: bool = False) -> Array:
    """For each curve, the loading at which the factors claim nearly all of its hazard rate at some time."""
    if factors.clock is not None:  # in the factors' own time, the rate that they claim has no kinks
        curves = curves.scaled(HazardCurves(factors.clock.knots, 1 / factors.clock.hazards))
    times = np.union1d(np.geomspace(1e-4, horizon, 16 if rough else 64), curves.knots[curves.knots < horizon])
    steady = replace(factors, clock=None)

    def claimed_by(own_times: Array) -> Array:
        return -np.log(np.maximum(_survival(steady, _LOADINGS, own_times, rough) - 1e-11, 0))

    with np.errstate(all="ignore"):
        claimed = slope(claimed_by, factors.own_time(times))
    claimed = np.log(np.maximum.accumulate(np.clip(np.nan_to_num(claimed, nan=1e9), 1e-14, 1e9), axis=1))
    room = np.log(np.maximum(_LARGEST_SHARE * lowest_hazards(curves, times), 1e-15)).T
    limits = [np.interp(own, row, np.log(_LOADINGS), left=-np.inf) for own, row in zip(room, claimed, strict=True)]
    return np.asarray(np.exp(np.min(limits, axis=0)))


def rounded_to_zero(loadings: Array) -> Array:
    """Loadings too small to matter become zero, which spares the quadrature many nodes."""
    return np.where(loadings < _LOADINGS[0], 0.0, loadings)


def average_hazards(curves: HazardCurves) -> Array:
    """Each curve's mean hazard rate over five years."""
    return curves.cumulative(np.array([_REFERENCE_YEARS]))[:, 0] / _REFERENCE_YEARS


def pool_hazard(market: MarketState) -> float:
    """The pool's weighted average of `average_hazards`, and never quite zero."""
    return max(float(market.pool.weights @ np.broadcast_to(average_hazards(market.curves), market.pool.size)), 1e-9)


def pool_clock(market: MarketState) -> HazardCurves:
    """The clock on which the pool's mean hazard rate is flat. It has kept up with the calendar after five years."""
    curves = market.curves
    mean = market.pool.weights @ np.broadcast_to(curves.hazards, (market.pool.size, len(curves.knots)))
    return HazardCurves(curves.knots, np.clip(mean / pool_hazard(market), _SLOWEST_CLOCK, 1 / _SLOWEST_CLOCK)[None])


def lowest_hazards(curves: HazardCurves, times: Array) -> Array:
    """The lower of the hazard rates just before and just after each time, shaped (rows, times)."""
    pieces = (np.searchsorted(curves.knots[:-1], times, side=side) for side in ("left", "right"))
    return np.minimum(*(curves.hazards[:, piece] for piece in pieces))


def _survival(factors: Factors, loadings: Array, times: Array, rough: bool) -> Array:
    if not rough:
        return survival(factors, loadings, times)
    return np.exp(-np.maximum(factors.exponent(loadings.astype(complex), times[:, None]).real, 0))
