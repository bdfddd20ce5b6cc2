"""Black's volatility of a forward spread."""

import math

from scipy.optimize import brentq
from scipy.special import ndtr


def implied_volatility(time_value: float, forward: float, strike: float, expiry: float) -> float | None:
    """From the price of the out-of-the-money option, per unit of annuity. None where no volatility gives it."""
    low, high = sorted((forward, strike))  # a put is a call with the forward and the strike exchanged
    if not 1e-10 * low < time_value < (1 - 1e-10) * low:
        return None

    def miss(deviation: float) -> float:
        upper = math.log(low / high) / deviation + deviation / 2
        return float(low * ndtr(upper) - high * ndtr(upper - deviation)) - time_value

    return float(brentq(miss, 1e-12, 100, xtol=1e-13)) / math.sqrt(expiry)
