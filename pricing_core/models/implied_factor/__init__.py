"""One factor whose distribution is implied from the tranche quotes."""

from pricing_core.models.implied_factor.model import ImpliedFactor

__all__ = ["ImpliedFactor"]
