"""The Gaussian copula written as plainly as possible, to check the fast one against."""

import numpy as np
from scipy.special import ndtr, ndtri

from pricing_core import MODELS
from pricing_core.losses.model import LossAnswer


def plain_losses(market, question, correlation, panels=60):
    """For names of equal weight and recovery: Gauss-Legendre panels over the factor, and the textbook recursion."""
    pool, (nodes, weights) = market.pool, np.polynomial.legendre.leggauss(8)
    factor = (-8 + 16 / panels * (np.arange(panels)[:, None] + (nodes + 1) / 2)).ravel()
    weights = np.tile(weights, panels) * np.exp(-(factor**2) / 2)
    counts = np.zeros((pool.size + 1, len(question.times), len(factor)))
    counts[0] = weights / weights.sum()
    for name, thresholds in enumerate(ndtri(market.default_probabilities(question.times))):
        chances = ndtr((thresholds[:, None] - np.sqrt(correlation) * factor) / np.sqrt(1 - correlation))
        moving = counts[: name + 1] * chances
        counts[: name + 1] -= moving
        counts[1 : name + 2] += moving
    law, defaulted = counts.sum(axis=2).T, np.arange(pool.size + 1)[:, None] / pool.size
    return LossAnswer(
        (law @ np.minimum((1 - pool.recovery) * defaulted, question.loss_strikes))[None],
        (law @ np.minimum(pool.recovery * defaulted, question.recovery_strikes))[None],
    )


class PlainCopula(MODELS["gaussian_copula"]):
    def expected_losses(self, market, question, run):
        return plain_losses(market, question, self.correlation)
