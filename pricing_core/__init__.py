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
from pricing_core.risk.distributions import LossDistributions, LossReport, loss_distributions
from pricing_core.risk.measures import Measure
from pricing_core.risk.results import RiskReport
from pricing_core.risk.scenarios import Scenario
from pricing_core.risk.sensitivities import Risk, sensitivities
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
    "LossDistributions",
    "LossReport",
    "Market",
    "MarketState",
    "Measure",
    "Model",
    "NthToDefault",
    "PriceReport",
    "Pricing",
    "PricingError",
    "QuoteWeights",
    "Risk",
    "RiskReport",
    "Run",
    "Scenario",
    "Simulation",
    "Trade",
    "TradeResult",
    "Tranche",
    "calibrate",
    "code_digest",
    "loss_distributions",
    "price",
    "samples",
    "sensitivities",
    "warm_up",
]
