"""The Markov chain nearest to a prior, in relative entropy, among those that meet some linear constraints.

The answer weights each path of the prior by exp(multipliers @ its constraints' values). The multipliers minimise a
convex dual, whose gradient and Hessian are the mean and the covariance of those values.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.linalg.blas import dtrmm

from pricing_core.numerics.jit import kernel
from pricing_core.values import Array

_BAND = 0.49
_GIVE = 1e-3
_E_FOLDS = 45.0  # rarer transitions are lost in the rounding of the constraints' moments


def tilted(log_prior: Array, potentials: Array, e_folds: float = 300.0) -> tuple[Array, float]:
    """The prior's transitions when paths weigh exp(sum of `potentials[period, state]`), and the log mean weight.

    The state never falls. A transition is left out if it is `e_folds` less likely than the likeliest from its state.
    """
    return _tilted(log_prior, potentials, e_folds)


@kernel
def _tilted(log_prior: Array, potentials: Array, e_folds: float) -> tuple[Array, float]:
    periods, states, _ = log_prior.shape
    transitions, ahead, gains = np.zeros(log_prior.shape), np.zeros(states), np.empty(states)
    for period in range(periods - 1, -1, -1):
        for state in range(states):
            gains[state] = potentials[period, state] + ahead[state]
        for state in range(states):
            logs, row, own = log_prior[period, state, state:], transitions[period, state, state:], gains[state:]
            peak, total = -math.inf, 0.0
            for more in range(len(row)):
                peak = max(peak, logs[more] + own[more])
            for more in range(len(row)):
                log = logs[more] + own[more] - peak
                if not log <= -e_folds:
                    row[more] = math.exp(log)
                    total += row[more]
            for more in range(len(row)):
                row[more] /= total
            ahead[state] = peak + math.log(total)
    return transitions, ahead[0]


def marginals(transitions: Array, start: int = 0) -> Array:
    """The distribution of the state at the end of each period."""
    counts = [np.eye(transitions.shape[1])[start]]
    for transition in transitions:
        counts.append(counts[-1] @ transition)
    return np.array(counts[1:])


@dataclass(frozen=True, eq=False)
class Dual:
    """Constraint q says that the mean of the sum over periods of `payoffs[period, state, q]` is zero.

    Its unit is one bid-ask width. A constraint that is hard to meet gives way: easily within its band, and a
    thousand times less easily beyond. A greater `stiffness` gives way less. A *guide* has no band: to miss it
    by m costs `stiffness` × m² / 2 nats.
    """

    log_prior: Array
    payoffs: Array
    stiffness: Array
    guides: int = 0
    """How many of the constraints, counted from the last, are guides."""

    def solve(self, multipliers: Array, on_step: Callable[[], None]) -> tuple[Array, bool]:
        """Newton's method from `multipliers`. Returns where it ended, and whether that is the minimum."""
        (band, give), (value, transitions) = self._band_and_give, self._value(multipliers)
        for _ in range(60):
            on_step()
            mean, covariance = self._moments(transitions)
            scaled = multipliers / self.stiffness
            root = np.sqrt(1 + scaled**2)
            gradient = mean + band * scaled / root + give * scaled
            if np.abs(gradient).max() < 1e-4:
                return multipliers, True
            hessian = covariance + np.diag((band / root**3 + give) / self.stiffness + 1e-13 * np.diag(covariance))
            step = -np.linalg.solve(hessian, gradient)
            for _ in range(30):
                trial, trial_transitions = self._value(multipliers + step)
                if trial <= value + 1e-4 * gradient @ step + 1e-13 * (1 + abs(value)):
                    break
                step /= 3
            else:
                break
            multipliers, value, transitions = multipliers + step, trial, trial_transitions
        return multipliers, False

    @cached_property
    def _band_and_give(self) -> tuple[Array, Array]:
        is_guide = np.arange(len(self.stiffness))[::-1] < self.guides
        return np.where(is_guide, 0.0, _BAND), np.where(is_guide, 1.0, _GIVE)

    def _value(self, multipliers: Array) -> tuple[float, Array]:
        transitions, log_weight = tilted(self.log_prior, self.payoffs @ multipliers, _E_FOLDS)
        scaled, (band, give) = multipliers / self.stiffness, self._band_and_give
        penalty = self.stiffness @ (band * (np.sqrt(1 + scaled**2) - 1) + give * scaled**2 / 2)
        return log_weight + float(penalty), transitions

    def _moments(self, transitions: Array) -> tuple[Array, Array]:
        count = self.payoffs.shape[2]
        mean, half = np.zeros(count), np.zeros((count, count))
        so_far = np.zeros(self.payoffs.shape[1:])  # E[centred payoffs of earlier periods; state]
        for transition, masses, payoff in zip(transitions, marginals(transitions), self.payoffs, strict=True):
            expected = masses @ payoff
            centred = payoff - expected
            so_far = dtrmm(1.0, transition.T, so_far.T, side=1, lower=1, trans_a=1, overwrite_b=1).T  # a period on
            own = masses[:, None] / 2 * centred
            so_far += own
            half += so_far.T @ centred  # with its transpose: this period's variance, and its covariance with the past
            so_far += own
            mean += expected
        return mean, half + half.T
