"""The capped mean of a binomial loss, with its derivatives."""

import numpy as np

from pricing_core.numerics.discrete import fill_binomial
from pricing_core.numerics.jit import kernel
from pricing_core.values import Array


@kernel
def capped_binomials(means: Array, shares: Array, trials: int, strikes: Array) -> Array:
    """E[min(X, strike)] and its derivatives by the mean and by the share, shaped (3, times, states, strikes).

    X has that mean, and is a multiple of the number of successes in `trials` trials of probability `share`.
    """
    found, others = np.zeros((3, *means.shape, len(strikes))), np.empty(trials)
    for t in range(means.shape[0]):
        for k in range(means.shape[1]):
            mean, share = means[t, k], shares[t, k]
            unit, below = mean / (trials * share), 0.0
            count, end = fill_binomial(trials - 1, share, 1e-13, others, 0)
            for column, strike in enumerate(strikes):
                while count < end and (count + 1) * unit <= strike:
                    below += others[count]
                    count += 1
                at = others[count] if count < end and count * unit <= strike else 0.0
                found[0, t, k, column] = mean * below + strike * (1 - below - (1 - share) * at)
                found[1, t, k, column] = below
                found[2, t, k, column] = trials * (strike - count * unit) * at
    return found
