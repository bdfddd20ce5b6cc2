"""A brute-force simulation of `implied_factor`, written from its page in the manual and sharing none of its code."""

import numpy as np
from scipy.integrate import cumulative_trapezoid

LEVELS = np.arange(-20, 92) / 10
WEIGHTS = np.exp(-LEVELS - np.exp(-LEVELS)) / np.exp(-LEVELS - np.exp(-LEVELS)).sum()
KNOTS = [-3, -2, -1, -0.5, 0, 0.5, 1, 1.5, 2, 2.5, 3, 4, 5.5]


def quarters(model, market, count):
    """For each quarter, the names' hazards and recoveries in each state. The model has one period."""
    (period,) = model.periods
    logs = np.linspace(-20, 30, 5001)
    stress = cumulative_trapezoid(np.exp(-np.interp(logs, KNOTS, np.log(period.slopes))), logs, initial=0)
    stress -= np.interp(0, logs, stress)
    survivals = 1 - market.default_probabilities(np.arange(1, count + 1) / 4)
    recovery, alive = market.pool.recoveries[:, None], np.ones((market.pool.size, len(LEVELS)))
    for quarter in range(count):
        age = min(quarter / 4 + 1 / 8, period.until_years) / 5
        log_multipliers = np.interp((LEVELS + np.log(np.log(2))) * age**model.stress_growth, stress, logs)
        log_rates = np.zeros((market.pool.size, 1))
        for halving in range(45):
            too_safe = (alive * np.exp(-np.exp(log_rates + log_multipliers))) @ WEIGHTS > survivals[:, quarter]
            log_rates += np.where(too_safe, 30, -30)[:, None] / 2**halving
        hazards = np.exp(log_rates + log_multipliers)
        defaults = -alive * np.expm1(-hazards)
        alive -= defaults
        fall, relative = model.recovery_fall, np.exp(log_multipliers - WEIGHTS @ log_multipliers)
        distress = 0.8 * fall / (1 + (6 / relative) ** 1.5) + (1 - 0.8 * fall) * WEIGHTS.cumsum()
        mean = ((defaults * distress) @ WEIGHTS / (defaults @ WEIGHTS))[:, None]
        multiple = (((1 - mean) / (fall * recovery)) ** 8 + (mean / (1 - recovery)) ** 8) ** (-1 / 8)
        yield hazards, recovery - multiple * (distress - mean)


def simulate(model, market, years, paths, seed=0):
    """Each name's default time, infinite after `years`, and its recovery then. Both are shaped (paths, names)."""
    draw = np.random.default_rng(seed)
    states = draw.choice(len(LEVELS), paths, p=WEIGHTS)
    left = draw.standard_exponential((paths, market.pool.size))
    times, recovered = np.full(left.shape, np.inf), np.zeros(left.shape)
    for quarter, (hazards, recoveries) in enumerate(quarters(model, market, 4 * years)):
        met = hazards.T[states]
        rows, names = np.nonzero((left > 0) & (left <= met))
        times[rows, names] = (quarter + left[rows, names] / met[rows, names]) / 4
        recovered[rows, names] = recoveries[names, states[rows]]
        left -= met
    return times, recovered
