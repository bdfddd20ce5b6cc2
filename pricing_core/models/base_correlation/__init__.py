"""Base correlation: a Gaussian copula correlation for each detachment and maturity."""

from pricing_core.models.base_correlation.model import BaseCorrelation

__all__ = ["BaseCorrelation"]
