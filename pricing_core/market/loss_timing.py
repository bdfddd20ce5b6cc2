"""When, within a premium period, a wide pool's losses fall.

Models give losses at period ends. Spreading each period's loss evenly is accurate for a tight pool, but a wide one has
fewer names left to default late in the period: at 2,000 bp its index would be wrong by a hundredth of a point. So on a
wide market every contract's losses die away within a period as the pool's own do. The index then follows the ISDA
standard model, and tranches still add up to it.
"""

from dataclasses import dataclass

import numpy as np

from pricing_core.market.hazard import HazardCurves
from pricing_core.values import Array

_TIGHT_HAZARD = 0.02


def wideness(hazard_rate: float) -> float:
    """How much of the correction applies: none to 120 bp or so, all from twice that, and no jump between."""
    return min(max(hazard_rate / _TIGHT_HAZARD - 1, 0.0), 1.0)


@dataclass(frozen=True, eq=False)
class LossTiming:
    curves: HazardCurves
    losses: Array
    """What the default of each curve's names costs the pool."""
    wideness: float

    def decay(self, times: Array) -> Array:
        """The rate at which the pool's loss per unit of time falls, between each two of `times`."""
        middles = (times[:-1] + times[1:]) / 2
        rates = self.curves.rates(middles)
        density = rates * np.exp(-self.curves.cumulative(middles))
        return np.asarray(self.wideness * (self.losses @ (rates * density)) / np.maximum(self.losses @ density, 1e-300))
