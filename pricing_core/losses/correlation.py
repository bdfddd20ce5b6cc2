"""The default correlation of a pool."""

import numpy as np

from pricing_core.values import Array


def default_correlation(variance: float, probabilities: Array, names: int | None) -> float | None:
    """The sum over pairs of names of the covariances of their defaults, divided by its value at correlation one.

    Args:
        variance: The variance of the share of the names that have defaulted.
        probabilities: Each name's default probability, or one that all share.
        names: The number of names, or None for the limit of infinitely many.

    Returns:
        The correlation, or None where there is no pair of names whose defaults are uncertain.

    >>> round(default_correlation(0.1875, np.array([0.5]), 2), 9)
    0.5
    """
    if len(probabilities) == 1:
        own = perfect = max(float(probabilities[0] * (1 - probabilities[0])), 0.0)
    else:
        variances = np.maximum(probabilities * (1 - probabilities), 0)
        own, perfect = float(variances.mean()), float(np.sqrt(variances).mean()) ** 2
    independent = 0.0 if names is None else own / names
    perfect -= independent
    return min((float(variance) - independent) / perfect, 1.0) if perfect > 1e-12 else None
