"""The Gaussian copula written as plainly as possible, to check the fast one against."""

import numpy as np
from scipy.special import ndtr, ndtri

from pricing_core import MODELS
from pricing_core.losses import mixture
from pricing_core.losses.model import LossAnswer, LossQuestion


def plain_losses(market, question, correlation, panels=60):
    """For names of equal weight and recovery: Gauss-Legendre panels over the factor, and the textbook recursion."""
    pool, (nodes, weights) = market.pool, np.polynomial.legendre.leggauss(8)
    factor = (-8 + 16 / panels * (np.arange(panels)[:, None] + (nodes + 1) / 2)).ravel()
    weights = np.tile(weights, panels) * np.exp(-(factor**2) / 2)
    counts = np.zeros((pool.size + 1, len(question.times), len(factor)))
    counts[0] = weights / weights.sum()
    for name, thresholds in enumerate(ndtri(market.default_probabilities(question.times))):
        probabilities = ndtr((thresholds[:, None] - np.sqrt(correlation) * factor) / np.sqrt(1 - correlation))
        moving = counts[: name + 1] * probabilities
        counts[: name + 1] -= moving
        counts[1 : name + 2] += moving
    distribution, defaulted = counts.sum(axis=2).T, np.arange(pool.size + 1)[:, None] / pool.size
    return LossAnswer(
        (distribution @ np.minimum((1 - pool.recovery) * defaulted, question.loss_strikes))[None],
        (distribution @ np.minimum(pool.recovery * defaulted, question.recovery_strikes))[None],
    )


class PlainCopula(MODELS["gaussian_copula"]):
    def expected_losses(self, market, question, run):
        return plain_losses(market, question, self.correlation)


def fine_losses(market, question, correlation, settings):
    """For any names: every node of a grid several times finer than the copula's, on a lattice ten times finer."""
    step = 0.025 * min(np.sqrt((1 - correlation) / correlation), 2)
    factor, pool = np.arange(-6.5, 6.5, step), market.pool
    weights, recoveries = np.exp(-(factor**2) / 2)[None] * step / np.sqrt(2 * np.pi), pool.recoveries[:, None]
    floors, answers = np.minimum(recoveries, settings.recovery_floor), []
    for probabilities in market.default_probabilities(question.times).T[:, :, None]:
        default, loss = (
            ndtr((ndtri(p) - np.sqrt(correlation) * factor) / np.sqrt(1 - correlation))[None]
            for p in (probabilities, probabilities * (1 - recoveries) / (1 - floors))
        )
        at_nodes = 1 - (1 - floors) * loss / np.maximum(default, 1e-300) if settings.stochastic_recovery else None
        answers.append(mixture.expected_losses(pool, mixture.Mixture(weights, default, at_nodes, fineness=2), question))
    return LossAnswer(np.hstack([each.losses for each in answers]), np.hstack([each.recoveries for each in answers]))


class FineBaseCorrelation(MODELS["base_correlation"]):
    """For one skew, with each strike on its own by `fine_losses`."""

    def expected_losses(self, market, question, run):
        detachments, correlations = zip(*((p.detach_pct / 100, p.correlation) for p in self.points), strict=True)
        pool, columns = market.pool, {}
        for strike in {*question.loss_strikes.round(12), *(1 - question.recovery_strikes).round(12)}:
            correlation = np.interp(pool.past_loss + pool.factor * strike, detachments, correlations)
            both = LossQuestion(question.times, np.array([max(strike, 1e-9)]), np.array([max(1 - strike, 1e-9)]))
            columns[strike] = fine_losses(market, both, correlation, self)
        return LossAnswer(
            np.dstack([columns[strike].losses for strike in question.loss_strikes.round(12)]),
            np.dstack([columns[strike].recoveries for strike in (1 - question.recovery_strikes).round(12)]),
        )
