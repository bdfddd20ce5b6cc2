"""Portfolio credit pricing and calibration, as a library.

The names exported here, the model classes in `MODELS` and `samples` are public. Other modules may change.
"""

from pricing_core import samples
from pricing_core.calibration.calibrate import Calibration, CalibrationResult, QuoteWeights, calibrate
from pricing_core.errors import Cancelled, PricingError
from pricing_core.market.inputs import Market
from pricing_core.market.state import MarketState
from pricing_core.models.base import Model
from pricing_core.models.registry import MODELS
from pricing_core.products.catalogue import Trade
from pricing_core.products.pricing import Pricing, price
from pricing_core.products.results import PriceReport, TradeResult
from pricing_core.products.trades import Bond, Cds, Index, NthToDefault, Tranche
from pricing_core.run import Calculation, Run, Simulation
from pricing_core.startup import code_digest, warm_up

__all__ = [
    "MODELS",
    "Bond",
    "Calculation",
    "Calibration",
    "CalibrationResult",
    "Cancelled",
    "Cds",
    "Index",
    "Market",
    "MarketState",
    "Model",
    "NthToDefault",
    "PriceReport",
    "Pricing",
    "PricingError",
    "QuoteWeights",
    "Run",
    "Simulation",
    "Trade",
    "TradeResult",
    "Tranche",
    "calibrate",
    "code_digest",
    "price",
    "samples",
    "warm_up",
]
