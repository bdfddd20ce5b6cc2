"""What a calibration minimises: a norm of the quotes' errors, each times a scale."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Literal

import numpy as np
from numpy.typing import NDArray

from pricing_core.errors import MissingData
from pricing_core.market.quotes import Quote, TrancheQuote
from pricing_core.values import Array

ObjectiveName = Literal["absolute", "relative", "bid_ask", "equity_first", "arpe", "worst_error"]
Flags = NDArray[np.bool_]

# In a sum of absolute errors, a weight this large makes the equity quote match exactly wherever it can.
_EQUITY_WEIGHT = 1000.0


@dataclass(frozen=True, eq=False)
class Objective:
    """A norm of the errors times `scales`."""

    name: ObjectiveName
    scales: Array
    norm: Literal["squares", "sum", "largest"]
    weights: Array = field(default_factory=lambda: np.empty(0))
    """The user's factors on the quotes, which `scales` already includes."""

    @property
    def smooth_scales(self) -> Array:
        """Scales on which least squares leads the way to any norm. It would crawl along the valley of a huge one."""
        if self.norm == "squares":
            return self.scales
        return np.minimum(self.scales, 30 * np.median(self.scales[self.scales > 0]))

    def only(self, kept: Flags) -> "Objective":
        """The same objective over the quotes that `kept` marks."""
        return replace(self, scales=self.scales[kept], weights=self.weights[kept])

    def score(self, errors: Array) -> float:
        """The objective's value for these errors, each in its quote's own unit."""
        scaled = np.abs(self.scales * errors)
        return float({"squares": scaled @ scaled, "sum": scaled.sum(), "largest": scaled.max()}[self.norm])


def objective(name: ObjectiveName, quotes: Sequence[Quote], weights: Array) -> Objective:
    """`weights` multiply each quote's term: its squared error, or its absolute one."""
    is_spread = np.array([quote.in_bp for quote in quotes])
    # The floors keep an upfront or a spread near zero from taking over.
    sizes = np.array([max(q.value, 0.1) if q.in_bp else max(100 * abs(q.upfront), 1.0) for q in quotes])
    match name:
        case "absolute":
            return Objective(name, np.sqrt(weights), "squares", weights)
        case "relative":
            return Objective(name, np.sqrt(weights) / sizes, "squares", weights)
        case "bid_ask":
            return Objective(name, np.sqrt(weights) / np.array([quote.width for quote in quotes]), "squares", weights)
        case "arpe":
            return Objective(name, weights / sizes, "sum", weights)
        case "worst_error":
            return Objective(name, weights * np.where(is_spread, 1.0, 100.0), "largest", weights)
        case "equity_first":
            is_equity = np.array([isinstance(quote, TrancheQuote) and quote.attach_pct == 0 for quote in quotes])
            if not is_equity.any():
                raise MissingData(
                    "the objective equity_first needs a quote for a tranche that attaches at 0%", "/objective"
                )
            return Objective(name, weights * np.where(is_equity, _EQUITY_WEIGHT, 1.0), "sum", weights)
