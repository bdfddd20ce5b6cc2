"""`structural_jump`: firm values that diffuse and jump together."""

from pricing_core.models.structural_jump.model import StructuralJump
from pricing_core.models.structural_jump.parameters import Firm, Sector

__all__ = ["Firm", "Sector", "StructuralJump"]
