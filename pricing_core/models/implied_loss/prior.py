"""The prior: one frailty multiplies every name's hazard rate, and a rare catastrophe takes all names at once."""

import math

import numpy as np

from pricing_core.numerics.discrete import log_binomial
from pricing_core.numerics.jit import kernel
from pricing_core.numerics.recursion import binomial_masses
from pricing_core.values import Array, dense

_FRAILTIES = np.exp(np.arange(-5, 9, 0.15))
_MOST_HAZARD = 30.0
_FLOOR = 1e-250


def frailty_weights(dispersion: float, tail_dof: float, skew: float = 1.0) -> Array:
    """The log frailty is Student's t, with its lower half `skew` times as wide as its upper."""
    scales = dispersion * np.where(_FRAILTIES < 1, skew, 1.0)
    density = (1 + (np.log(_FRAILTIES) / scales) ** 2 / tail_dof) ** (-(tail_dof + 1) / 2)
    return np.asarray(density / density.sum())


def hazards_for(weights: Array, probabilities: Array) -> Array:
    """The cumulative hazards, before the frailty, that give these default probabilities."""
    targets, hazards = np.clip(probabilities, 1e-9, 0.99), np.zeros(len(probabilities))
    for _ in range(100):  # the curve is concave, so Newton's method climbs to the root from zero
        survival = np.exp(-np.outer(hazards, _FRAILTIES))
        step = (targets - 1 + survival @ weights) / (survival @ (weights * _FRAILTIES))
        hazards += step
        if (np.abs(step) < 1e-7 * hazards).all():
            break
    return hazards


def count_distributions(size: int, weights: Array, hazards: Array, catastrophes: Array) -> Array:
    """The distribution of the number of defaults at each cumulative hazard of the names, and of the catastrophe."""
    probabilities = _probabilities(hazards)
    each, ones = dense(weights, probabilities.shape), np.ones(probabilities.shape)
    counts = np.exp(-catastrophes)[:, None] * binomial_masses(each, probabilities, ones, size, np.arange(size + 1.0))
    counts[:, -1] -= np.expm1(-catastrophes)
    return np.asarray(counts)


def log_transitions(size: int, weights: Array, hazards: Array, catastrophes: Array) -> Array:
    """The log probabilities of going from n to m defaults in each period, shaped (periods, n, m).

    The frailty is replaced by its distribution given the count. That makes the count a Markov chain with the same
    marginals.
    """
    starts = np.concatenate([[1e-3 * hazards[0]], hazards[:-1]])  # not zero, so that every count is possible
    beliefs = np.log(weights + _FLOOR)[:, None] + log_binomial(size, _probabilities(starts))
    beliefs[0, :, 0] = np.log(weights + _FLOOR)
    beliefs = np.exp(beliefs - beliefs.max(axis=1, keepdims=True))
    beliefs /= beliefs.sum(axis=1, keepdims=True)
    steps = np.clip(np.outer(np.diff(hazards, prepend=0), _FRAILTIES), 1e-14, _MOST_HAZARD)
    transitions = np.zeros((len(hazards), size + 1, size + 1))
    _fill_transitions(beliefs, steps, transitions)
    struck = -np.expm1(-np.diff(catastrophes, prepend=0))
    transitions *= (1 - struck)[:, None, None]
    transitions[:, :, -1] += struck[:, None]
    return np.where(np.triu(np.ones((size + 1, size + 1), dtype=bool)), np.log(transitions + _FLOOR), -np.inf)


def _probabilities(hazards: Array) -> Array:
    """Of one name's default, shaped (hazards, frailties)."""
    return np.asarray(-np.expm1(-np.clip(np.outer(hazards, _FRAILTIES), 1e-14, _MOST_HAZARD)))


@kernel
def _fill_transitions(beliefs: Array, steps: Array, transitions: Array) -> None:
    """Pascal's rule builds each row from the last, which is quicker here than a binomial for each."""
    size = transitions.shape[1] - 1
    masses, grown = np.empty(size + 2), np.empty(size + 2)
    for period in range(len(steps)):
        for node in range(steps.shape[1]):
            stays, goes = math.exp(-steps[period, node]), -math.expm1(-steps[period, node])
            for more in range(size + 2):
                masses[more], grown[more] = 0.0, 0.0
            masses[0] = 1.0
            for alive in range(size + 1):
                belief, row = beliefs[period, node, size - alive], transitions[period, size - alive, size - alive :]
                if belief > 1e-30:
                    for more in range(alive + 1):
                        row[more] += belief * masses[more]
                grown[0] = stays * masses[0]
                for more in range(alive + 1):
                    value = stays * masses[more + 1] + goes * masses[more]
                    grown[more + 1] = value if value > 1e-200 else 0.0  # subnormal numbers are slow
                masses, grown = grown, masses
