"""The one-factor Gaussian copula."""

from pricing_core.models.gaussian_copula.model import GaussianCopula

__all__ = ["GaussianCopula"]
