"""Default intensities that share affine market factors (Phetcharat, 2014)."""

from pricing_core.models.affine_intensity.model import AffineIntensity

__all__ = ["AffineIntensity"]
