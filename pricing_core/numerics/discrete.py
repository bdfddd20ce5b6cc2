"""The binomial and Poisson distributions."""

import math

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import betainc, betaln, gammaln, pdtrc

from pricing_core.numerics.jit import inline
from pricing_core.values import Array

_LOG_OF_ZERO = -1e3  # finite, so that no successes at a probability of zero come out as certain


def log_choose(n: ArrayLike, k: ArrayLike) -> Array:
    """The logarithm of the binomial coefficient, or minus infinity where `k` is not between 0 and `n`.

    >>> float(np.exp(log_choose(5, 2)).round(9))
    10.0
    """
    n, k = np.asarray(n), np.asarray(k)
    logs = -np.log(n + 1) - betaln(np.maximum(n - k, 0) + 1, np.maximum(k, 0) + 1)
    return np.where((k >= 0) & (k <= n), logs, -np.inf)


def log_binomial(trials: int, probabilities: Array) -> Array:
    """The log probabilities of 0 to `trials` successes, on a new last axis, for each probability of success.

    >>> np.exp(log_binomial(2, np.array([0.5]))).round(9).tolist()
    [[0.25, 0.5, 0.25]]
    """
    counts, each = np.arange(trials + 1), probabilities[..., None]
    with np.errstate(divide="ignore"):
        success, failure = np.maximum(np.log(each), _LOG_OF_ZERO), np.maximum(np.log1p(-each), _LOG_OF_ZERO)
    return np.asarray(log_choose(trials, counts) + counts * success + (trials - counts) * failure)


def binomial_at_least(counts: ArrayLike, trials: int, probabilities: ArrayLike) -> Array:
    """The probability of at least `counts` successes. `counts` and `probabilities` broadcast together.

    >>> binomial_at_least([0, 1, 2, 3], 2, 0.5).round(9).tolist()
    [1.0, 0.75, 0.25, 0.0]
    """
    counts = np.asarray(counts)
    tails = betainc(np.maximum(counts, 1), np.maximum(trials - counts + 1, 1), np.asarray(probabilities))
    return np.where(counts < 1, 1.0, np.where(counts > trials, 0.0, tails))


@inline
def fill_binomial(trials: int, probability: float, negligible: float, row: Array, offset: int) -> tuple[int, int]:
    """For kernels: write the probability of k successes to `row[k + offset]`, for every k that matters.

    It works outwards from the mode until a term is below `negligible` times the mode's, or the row ends. The row must
    hold the mode. Returns the first k written, and one more than the last.
    """
    odds = probability / max(1 - probability, 1e-300)
    mode = min(int((trials + 1) * probability), trials)
    lowest, highest = max(0, -offset), min(trials, len(row) - 1 - offset)
    row[mode + offset] = total = term = 1.0
    end = mode + 1
    while end <= highest and term > negligible:
        term *= odds * (trials - end + 1) / end
        row[end + offset] = term
        total += term
        end += 1
    first, term = mode, 1.0
    while first > lowest and term > negligible:
        term *= first / (odds * (trials - first + 1))
        first -= 1
        row[first + offset] = term
        total += term
    scale = 1 / total
    for place in range(first + offset, end + offset):
        row[place] *= scale
    return first, end


def poisson_reach(mean: float, tail: float = 1e-15) -> int:
    """The least count, from the mean up, that is exceeded with a probability below `tail`, which is at least 1e-16.

    >>> poisson_reach(1.0, 1e-3)
    5
    """
    counts = np.arange(int(mean), int(mean + 9 * math.sqrt(mean)) + 20)
    return int(counts[np.argmax(pdtrc(counts, mean) < tail)])


def poisson(means: Array, last: int) -> Array:
    """The probabilities of 0 to `last` events, shaped (means, counts). The last stands for that many or more.

    >>> poisson(np.array([1.0]), 2).round(4).tolist()
    [[0.3679, 0.3679, 0.2642]]
    """
    counts = np.arange(last + 1)
    logs = np.log(np.maximum(means, 1e-300))[:, None] * counts - means[:, None] - gammaln(counts + 1)
    probabilities: Array = np.exp(np.maximum(logs, -600))
    probabilities[:, -1] = pdtrc(last - 1, means) if last else 1.0
    return probabilities / probabilities.sum(axis=1, keepdims=True)
