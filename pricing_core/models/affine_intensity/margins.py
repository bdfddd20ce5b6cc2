"""Each name's intensity, loading × factors + an idiosyncratic part, fitted to its hazard curve.

The loading is proportional to the name's spread (Mortensen, 2006), and cut back where the factors would otherwise
claim more than the name's whole hazard rate (Peng and Kou, 2009). The idiosyncratic part is the rest of the curve. It
is independent of everything else, so only its survival probability matters, and it can be taken as deterministic.
"""

from dataclasses import dataclass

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


@dataclass(frozen=True, eq=False)
class Margins:
    """One row for each name, or one row that all share. Without `curves`, no name has an idiosyncratic part."""

    factors: Factors
    loadings: Array
    curves: HazardCurves | None = None

    def rows(self, rows: Indices) -> "Margins":
        if len(self.loadings) == 1 or self.curves is None:
            return self
        return Margins(self.factors, self.loadings[rows], self.curves.rows(rows))

    def idiosyncratic(self, times: Array) -> Array:
        """The integrated idiosyncratic intensities, shaped (times, rows)."""
        if self.curves is None:
            return np.zeros((len(times), len(self.loadings)))
        total = self.curves.cumulative(times).T
        own = np.maximum(total + np.log(survival(self.factors, self.loadings, times) + 1e-300), -1.0)
        highest = np.maximum.accumulate(np.maximum(own, 0), axis=0)
        sound = ((highest - own) * np.exp(-total) < 1e-7).all(axis=1)
        if not sound.all():
            raise NoSolution(
                f"by year {times[np.argmin(sound)]:.3g} the factors alone default a name faster than its curve does; "
                "raise loading_horizon to cover the trade",
                "/model/parameters/loading_horizon",
            )
        return highest


def average_hazards(curves: HazardCurves) -> Array:
    """Each curve's mean hazard rate over five years."""
    return curves.cumulative(np.array([_REFERENCE_YEARS]))[:, 0] / _REFERENCE_YEARS


def pool_hazard(market: MarketState) -> float:
    """The pool's weighted average of `average_hazards`."""
    hazards = average_hazards(market.curves)
    return float(market.pool.weights @ np.broadcast_to(hazards, market.pool.size))


def lowest_hazards(curves: HazardCurves, times: Array) -> Array:
    """The lower of the hazard rates just before and just after each time, shaped (rows, times)."""
    pieces = (np.searchsorted(curves.knots[:-1], times, side=side) for side in ("left", "right"))
    return np.minimum(*(curves.hazards[:, piece] for piece in pieces))


def fitted_margins(factors: Factors, curves: HazardCurves, unit_hazard: float, horizon: float) -> Margins:
    """A name whose average hazard rate is `unit_hazard` has a loading of one, if its curve allows that to `horizon`."""
    times = np.union1d(np.geomspace(1e-4, horizon, 64), curves.knots[curves.knots < horizon])
    with np.errstate(all="ignore"):
        claimed = slope(lambda t: -np.log(np.maximum(survival(factors, _LOADINGS, t) - 1e-11, 0)), times)
    claimed = np.log(np.maximum.accumulate(np.clip(np.nan_to_num(claimed, nan=1e9), 1e-14, 1e9), axis=1))
    room = np.log(np.maximum(_LARGEST_SHARE * lowest_hazards(curves, times), 1e-15)).T
    limits = [np.interp(own, row, np.log(_LOADINGS), left=-np.inf) for own, row in zip(room, claimed, strict=True)]
    loadings = np.minimum(average_hazards(curves) / unit_hazard, np.exp(np.min(limits, axis=0)))
    return Margins(factors, np.where(loadings < _LOADINGS[0], 0.0, loadings), curves)
