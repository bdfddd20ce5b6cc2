"""Hull and White's (2008) model of jumps in the cumulative hazard rate."""

from pricing_core.models.hazard_jump.implied import ImpliedJumps, implied_jump_seconds, implied_jump_sizes
from pricing_core.models.hazard_jump.model import HazardJump

__all__ = ["HazardJump", "ImpliedJumps", "implied_jump_seconds", "implied_jump_sizes"]
