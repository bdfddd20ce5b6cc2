"""Portfolio credit pricing and calibration, as a library.

The names exported here are public. Every other module is private, and may change.
"""

from pricing_core import samples
from pricing_core.books.made_up import sample_book, sample_history
from pricing_core.books.results import CashFlowReport, PnlReport, ValuationReport, ValueAtRiskReport
from pricing_core.books.trades import BookedTrade, TradeBook
from pricing_core.calculations.calibrate import Calibration, calibrate
from pricing_core.calculations.capital_structure import CapitalStructure, CapitalStructureReport, capital_structure
from pricing_core.calculations.cash_flows import CashFlows, cash_flows
from pricing_core.calculations.comparison import Comparison, ComparisonReport, compare
from pricing_core.calculations.default_times import DefaultTimeReport, DefaultTimeSimulation, default_times
from pricing_core.calculations.distributions import LossDistributions, LossReport, loss_distributions
from pricing_core.calculations.implied_correlations import ImpliedCorrelations, ImpliedReport, implied_correlations
from pricing_core.calculations.joint_calibration import JointCalibration
from pricing_core.calculations.pnl import ProfitAndLoss, explain_pnl
from pricing_core.calculations.pricing import Pricing, price
from pricing_core.calculations.quote_check import QuoteCheck, QuoteCheckReport, check_quotes
from pricing_core.calculations.sensitivities import Risk, sensitivities
from pricing_core.calculations.startup import code_digest, warm_up
from pricing_core.calculations.valuation import Valuation, value_book
from pricing_core.calculations.value_at_risk import ValueAtRisk, value_at_risk
from pricing_core.calibration.recipe import QuoteWeights, Recipe
from pricing_core.cautions import Caution
from pricing_core.errors import Cancelled, PricingError
from pricing_core.losses.model import Model
from pricing_core.market.indices import describe_series, list_indices
from pricing_core.market.inputs import Default, Discount, Market, Name, Pool
from pricing_core.market.option_quotes import OptionQuote
from pricing_core.market.quotes import IndexQuote, TrancheQuote
from pricing_core.market.state import MarketState
from pricing_core.models.affine_intensity.model import AffineIntensity
from pricing_core.models.base_correlation.model import BaseCorrelation
from pricing_core.models.contagion.model import Contagion
from pricing_core.models.factor_copula.model import FactorCopula
from pricing_core.models.fitted import CalibrationResult
from pricing_core.models.gaussian_copula.model import GaussianCopula
from pricing_core.models.gaussian_copula.pool import CopulaSettings
from pricing_core.models.hazard_jump.model import HazardJump
from pricing_core.models.implied_factor.model import ImpliedFactor
from pricing_core.models.implied_loss.model import ImpliedLoss
from pricing_core.models.registry import MODELS
from pricing_core.models.structural_basket.model import StructuralBasket
from pricing_core.models.structural_jump.model import StructuralJump
from pricing_core.products.catalogue import (
    Bond,
    Cds,
    CdsOption,
    Index,
    IndexOption,
    LeveragedSuperSenior,
    NthToDefault,
    Trade,
    Tranche,
    TrancheOption,
)
from pricing_core.products.results import PriceReport, TradeResult
from pricing_core.reports import Report
from pricing_core.risk.measures import Measure
from pricing_core.risk.results import RiskReport
from pricing_core.risk.scenarios import QuoteShift, Scenario
from pricing_core.run import Calculation, ProgressBar, Run, Simulation
from pricing_core.sheets import SheetError, SheetNote, read_markets

__all__ = [
    "MODELS",
    "AffineIntensity",
    "BaseCorrelation",
    "Bond",
    "BookedTrade",
    "Calculation",
    "Calibration",
    "CalibrationResult",
    "Cancelled",
    "CapitalStructure",
    "CapitalStructureReport",
    "CashFlowReport",
    "CashFlows",
    "Caution",
    "Cds",
    "CdsOption",
    "Comparison",
    "ComparisonReport",
    "Contagion",
    "CopulaSettings",
    "Default",
    "DefaultTimeReport",
    "DefaultTimeSimulation",
    "Discount",
    "FactorCopula",
    "GaussianCopula",
    "HazardJump",
    "ImpliedCorrelations",
    "ImpliedFactor",
    "ImpliedLoss",
    "ImpliedReport",
    "Index",
    "IndexOption",
    "IndexQuote",
    "JointCalibration",
    "LeveragedSuperSenior",
    "LossDistributions",
    "LossReport",
    "Market",
    "MarketState",
    "Measure",
    "Model",
    "Name",
    "NthToDefault",
    "OptionQuote",
    "PnlReport",
    "Pool",
    "PriceReport",
    "Pricing",
    "PricingError",
    "ProfitAndLoss",
    "ProgressBar",
    "QuoteCheck",
    "QuoteCheckReport",
    "QuoteShift",
    "QuoteWeights",
    "Recipe",
    "Report",
    "Risk",
    "RiskReport",
    "Run",
    "Scenario",
    "SheetError",
    "SheetNote",
    "Simulation",
    "StructuralBasket",
    "StructuralJump",
    "Trade",
    "TradeBook",
    "TradeResult",
    "Tranche",
    "TrancheOption",
    "TrancheQuote",
    "Valuation",
    "ValuationReport",
    "ValueAtRisk",
    "ValueAtRiskReport",
    "calibrate",
    "capital_structure",
    "cash_flows",
    "check_quotes",
    "code_digest",
    "compare",
    "default_times",
    "describe_series",
    "explain_pnl",
    "implied_correlations",
    "list_indices",
    "loss_distributions",
    "price",
    "read_markets",
    "sample_book",
    "sample_history",
    "samples",
    "sensitivities",
    "value_at_risk",
    "value_book",
    "warm_up",
]
