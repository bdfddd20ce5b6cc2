"""The standard model's converter between a screen's spread and an upfront."""

from dataclasses import dataclass

import numpy as np

from pricing_core.market.bootstrap import bootstrap_each
from pricing_core.market.legs import Legs
from pricing_core.market.quote_forms import Numbers


@dataclass(frozen=True, eq=False)
class FlatQuotes:
    """Converts at one maturity, through the flat hazard rate of each quote.

    Spreads, coupons and upfronts are decimals, as floats or arrays. The answer is NaN where no hazard rate fits.
    """

    legs: Legs
    """From `name_legs`, for the spot swap."""
    recovery: Numbers

    def hazard(self, coupon: Numbers, upfront: Numbers = 0.0) -> Numbers:
        """The flat hazard rate at which `coupon` and `upfront` make a fair swap."""
        coupon, upfront, recovery = np.broadcast_arrays(coupon, upfront, self.recovery)
        coupons = np.where(np.isnan(upfront), np.nan, coupon).reshape(-1, 1)
        upfronts, recoveries = upfront.astype(float).reshape(-1, 1), recovery.astype(float).ravel()
        hazards = bootstrap_each([self.legs], coupons, upfronts, recoveries)[0].hazards
        return np.where(np.isnan(coupons), np.nan, hazards).reshape(coupon.shape)[()]

    def annuity(self, spread: Numbers) -> Numbers:
        """The clean risky annuity of a quoted spread."""
        return self._annuity(self.hazard(spread))

    def upfront(self, spread: Numbers, coupon: Numbers) -> Numbers:
        """The upfront that a quoted spread stands for."""
        return (spread - coupon) * self.annuity(spread)

    def spread(self, upfront: Numbers, coupon: Numbers) -> Numbers:
        """The quoted spread of an upfront."""
        annuity = self._annuity(self.hazard(coupon, upfront))
        return coupon + upfront / np.where(annuity > 0, annuity, np.nan)

    def _annuity(self, hazard: Numbers) -> Numbers:
        return np.exp(-np.multiply.outer(hazard, self.legs.times)) @ self.legs.annuity
