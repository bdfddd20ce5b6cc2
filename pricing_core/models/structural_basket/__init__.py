"""The structural jump-diffusion basket of Bujok and Reisinger (2012)."""

from pricing_core.models.structural_basket.model import StructuralBasket

__all__ = ["StructuralBasket"]
