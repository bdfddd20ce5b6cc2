"""The old name of `pool_swaps.PoolSwapValuer`."""

from pricing_core.products.pool_swaps import PoolSwapValuer as TrancheValuer

__all__ = ["TrancheValuer"]
