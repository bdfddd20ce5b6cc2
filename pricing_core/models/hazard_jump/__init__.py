"""Hull and White's (2008) model of jumps in the cumulative hazard rate."""

from pricing_core.models.hazard_jump.model import HazardJump

__all__ = ["HazardJump"]
