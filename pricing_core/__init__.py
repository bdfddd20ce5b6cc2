"""Portfolio credit pricing and calibration, as a library.

The names exported here, the model classes in `MODELS` and `samples` are public. Other modules may change.
"""

from pricing_core import samples
from pricing_core.calculations.calibrate import Calibration, calibrate
from pricing_core.calculations.comparison import Comparison, ComparisonReport, compare
from pricing_core.calculations.distributions import LossDistributions, LossReport, loss_distributions
from pricing_core.calculations.implied_correlations import ImpliedCorrelations, ImpliedReport, implied_correlations
from pricing_core.calculations.joint_calibration import JointCalibration
from pricing_core.calculations.pricing import Pricing, price
from pricing_core.calculations.quote_check import QuoteCheck, QuoteCheckReport, check_quotes
from pricing_core.calculations.sensitivities import Risk, sensitivities
from pricing_core.calculations.startup import code_digest, warm_up
from pricing_core.calibration.recipe import QuoteWeights, Recipe
from pricing_core.errors import Cancelled, PricingError
from pricing_core.losses.model import Model
from pricing_core.market.inputs import Market
from pricing_core.market.state import MarketState
from pricing_core.models.fitted import CalibrationResult
from pricing_core.models.gaussian_copula.pool import CopulaSettings
from pricing_core.models.registry import MODELS
from pricing_core.products.catalogue import Trade
from pricing_core.products.dynamic.trades import LeveragedSuperSenior, TrancheOption
from pricing_core.products.results import PriceReport, TradeResult
from pricing_core.products.trades import Bond, Cds, Index, NthToDefault, Tranche
from pricing_core.risk.measures import Measure
from pricing_core.risk.results import RiskReport
from pricing_core.risk.scenarios import Scenario
from pricing_core.run import Calculation, Run, Simulation

__all__ = [
    "MODELS",
    "Bond",
    "Calculation",
    "Calibration",
    "CalibrationResult",
    "Cancelled",
    "Cds",
    "Comparison",
    "ComparisonReport",
    "CopulaSettings",
    "ImpliedCorrelations",
    "ImpliedReport",
    "Index",
    "JointCalibration",
    "LeveragedSuperSenior",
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
    "QuoteCheck",
    "QuoteCheckReport",
    "QuoteWeights",
    "Recipe",
    "Risk",
    "RiskReport",
    "Run",
    "Scenario",
    "Simulation",
    "Trade",
    "TradeResult",
    "Tranche",
    "TrancheOption",
    "calibrate",
    "check_quotes",
    "code_digest",
    "compare",
    "implied_correlations",
    "loss_distributions",
    "price",
    "samples",
    "sensitivities",
    "warm_up",
]
