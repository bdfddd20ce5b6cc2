"""The old home of two trades. Import them from `catalogue`."""

from pricing_core.products.catalogue import LeveragedSuperSenior, TrancheOption

__all__ = ["LeveragedSuperSenior", "TrancheOption"]
