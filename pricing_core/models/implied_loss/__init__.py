"""The loss process that fits every quote and stays closest to a prior."""

from pricing_core.models.implied_loss.model import ImpliedLoss

__all__ = ["ImpliedLoss"]
