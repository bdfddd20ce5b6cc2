"""Defaults among equal names that are independent once the jumps are known."""

import math

import numpy as np

from pricing_core.numerics.jit import inline, kernel
from pricing_core.values import Array

NEGLIGIBLE = 1e-18


@inline
def fill_binomial(size: int, chance: float, out: Array) -> tuple[int, int]:
    """Write the probabilities that matter into `out[first:end]`, and return (first, end).

    Working outwards from the mode needs no special function, and takes about the square root of `size` steps.
    """
    mode = min(int((size + 1) * chance), size)
    odds = chance / max(1 - chance, 1e-300)
    out[mode] = total = term = 1.0
    end = mode + 1
    while end <= size and term > NEGLIGIBLE:
        term *= odds * (size - end + 1) / end
        out[end] = term
        total += term
        end += 1
    first, term = mode, 1.0
    while first > 0 and term > NEGLIGIBLE:
        term *= first / (odds * (size - first + 1))
        first -= 1
        out[first] = term
        total += term
    scale = 1 / total
    for count in range(first, end):
        out[count] *= scale
    return first, end


def capped_means(size: int, weights: Array, chances: Array, severities: Array, strikes: Array) -> Array:
    """E[min(severity * the share of names in default, strike)], shaped (times, strikes).

    `weights`, `chances` and `severities` are shaped (times, states).
    """
    means = np.zeros((len(weights), len(strikes)))
    if len(strikes):
        arrays = (np.array(part, dtype=float, order="C") for part in (weights, chances, severities, strikes))
        _capped_means(size, *arrays, means)  # type: ignore[call-arg]
    return means


@kernel
def _capped_means(size: int, weights: Array, chances: Array, severities: Array, strikes: Array, means: Array) -> None:
    probabilities, above = np.empty(size + 1), np.empty(size + 2)
    for time in range(len(weights)):
        for state in range(weights.shape[1]):
            weight, unit = weights[time, state], severities[time, state] / size
            if weight < NEGLIGIBLE or unit <= 0:
                continue
            count, end = fill_binomial(size, chances[time, state], probabilities)
            above[end] = 0.0
            for later in range(end - 1, count - 1, -1):
                above[later] = above[later + 1] + probabilities[later]
            below = 0.0
            for column in range(len(strikes)):
                strike = strikes[column]
                reached = min(end, math.ceil(min(strike / unit, size + 1.0)))
                while count < reached:
                    below += count * probabilities[count]
                    count += 1
                means[time, column] += weight * (unit * below + strike * above[count])
