"""One-factor copulas with generalised hyperbolic factors (Eberlein, Frey and von Hammerstein, 2008, section 3)."""

from pricing_core.models.factor_copula.model import FactorCopula

__all__ = ["FactorCopula"]
