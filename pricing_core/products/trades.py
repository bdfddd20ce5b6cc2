"""The old home of the linear trades. Import them from `catalogue`."""

from pricing_core.products.catalogue import Bond, Cds, Index, NthToDefault, Tranche

__all__ = ["Bond", "Cds", "Index", "NthToDefault", "Tranche"]
