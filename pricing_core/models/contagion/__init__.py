"""Default contagion as a Markov chain (Eberlein, Frey and von Hammerstein, 2008, section 4)."""

from pricing_core.models.contagion.model import Contagion

__all__ = ["Contagion"]
