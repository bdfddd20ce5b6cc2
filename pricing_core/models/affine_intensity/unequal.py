"""Unequal names by the conditional recursion: given the integrated intensity, they default independently."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
from scipy.interpolate import CubicSpline

from pricing_core.losses import mixture
from pricing_core.losses.model import BasketAnswer, Distribution, LossAnswer, LossQuestion
from pricing_core.market.pool import LivePool
from pricing_core.models.affine_intensity.contour import LARGEST_FALL, growing
from pricing_core.models.affine_intensity.marginals import Marginals
from pricing_core.models.affine_intensity.quadrature import rule_for
from pricing_core.numerics import recursion
from pricing_core.run import Run
from pricing_core.values import Array, Indices

_CELLS = 2_000_000  # times by names by nodes at once
_STEP_YEARS = 1 / 16  # the longest step in following the order of defaults


def expected_losses(pool: LivePool, marginals: Marginals, question: LossQuestion, run: Run) -> LossAnswer:
    strikes = question.loss_strikes, question.recovery_strikes
    parts = [
        mixture.expected_losses(pool, block, LossQuestion(times, *strikes))
        for times, block in mixtures(pool, marginals, question.times, run)
    ]
    answer = joined(parts)
    losses, recoveries = answer.losses[0], answer.recoveries[0]
    return LossAnswer(_sound(losses, strikes[0], question.times), _sound(recoveries, strikes[1], question.times))


def loss_distributions(pool: LivePool, marginals: Marginals, times: Array, run: Run) -> list[Distribution]:
    found = [
        each for _, block in mixtures(pool, marginals, times, run) for each in mixture.loss_distributions(pool, block)
    ]
    beyond = growing(np.array([np.cumsum(each.probabilities[:0:-1])[::-1] for each in found]), times)
    masses = -np.diff(np.minimum.accumulate(beyond, axis=1), prepend=1, append=0)
    return [
        Distribution(each.losses, row + 0.0, each.default_correlation) for each, row in zip(found, masses, strict=True)
    ]


def basket_defaults(marginals: Marginals, recoveries: Array, ranks: Indices, times: Array, run: Run) -> BasketAnswer:
    """`marginals` and `recoveries` are the basket's. Each step's defaults of a rank cost the mean loss of that step."""
    steps = np.union1d(times, np.arange(_STEP_YEARS, times[-1], _STEP_YEARS)) if np.ptp(recoveries) else times
    rule = rule_for(marginals.loadings, len(recoveries))
    weights, (own, exposures) = rule.weights(marginals.factors, steps), marginals.idiosyncratic(steps)
    loadings, own = np.broadcast_to(marginals.loadings, len(recoveries)), own + np.zeros(len(recoveries))
    triggered = np.empty((len(steps), len(ranks)))
    for step, (row, cumulative) in enumerate(zip(weights, own, strict=True)):
        run.report(step / len(steps) / 2)
        defaults = -np.expm1(-np.outer(loadings, rule.nodes) - cumulative[:, None]) * exposures[step, :, None]
        triggered[step] = (
            1 - np.cumsum(recursion.count_distributions(defaults[None], int(ranks[-1]))[0] @ row)[ranks - 1]
        )
    triggered = growing(triggered, steps)
    severities: Array = 1 - recoveries[:1]
    if np.ptp(recoveries):
        means = _rank_severities(rule.nodes, weights, loadings, own, 1 - recoveries, int(ranks[-1]), run.part(0.5, 1))
        severities = means[:, ranks - 1]
    paid = np.cumsum(np.diff(triggered, axis=0, prepend=0) * severities, axis=0)
    asked = np.searchsorted(steps, times)
    return BasketAnswer(triggered[None, asked], paid[None, asked])


def _rank_severities(
    nodes: Array, weights: Array, loadings: Array, own: Array, severities: Array, ranks: int, run: Run
) -> Array:
    """The mean loss of the default of each rank, given that it falls in each step, shaped (steps, ranks).

    A name is next to default at the rate of its intensity while it is alive. Over a step, the factors' share of that
    is an integral over the values that I passes through, whose weights follow from the change in the distribution of I.
    """
    before = np.vstack([np.eye(1, len(nodes)), weights[:-1]])
    index = np.arange(len(nodes), dtype=float)
    integrals = CubicSpline(index, np.diag(CubicSpline(index, nodes)(index, 1))).antiderivative()(index)
    passed, dwelt = (weights - before) @ integrals, (weights + before) / 2
    growth = np.diff(own, axis=0, prepend=0)
    means = np.empty((len(weights), ranks))
    for step, middle in enumerate(own - growth / 2):
        run.report(step / len(weights))
        # For each count of defaults so far: its probability, and the rates of the next default and of its loss.
        sums = np.zeros((3, ranks, len(nodes)))
        sums[0, 0] = 1
        for name, alive in enumerate(np.exp(-np.outer(loadings, nodes) - middle[:, None])):
            live = sums[:, : name + 2]
            rate = live[0] * (alive * (loadings[name] * passed[step] + growth[step, name] * dwelt[step]))
            moved = live[:, :-1] * (1 - alive)
            live *= alive
            live[:, 1:] += moved
            live[1] += rate
            live[2] += rate * severities[name]
        defaults, losses = sums[1:].sum(axis=2)
        means[step] = losses / np.maximum(defaults, 1e-300)
    return np.clip(means, severities.min(), severities.max())


def bumped_losses(pool: LivePool, marginals: Marginals, moved: Array, question: LossQuestion) -> LossAnswer:
    """For `NameBumps`, with the loadings held. `moved` are default probabilities, shaped (live names, times)."""
    parts, first = [], 0
    for times, block in mixtures(pool, marginals, question.times, Run()):
        wanted = moved[:, first : first + len(times)].T[:, :, None]
        common = -np.expm1(-np.outer(marginals.loadings, rule_for(marginals.loadings, pool.size).nodes))
        claimed = common @ block.weights[:, :, None]
        by_own_part = 1 - (1 - common) * (1 - wanted) / np.maximum(1 - claimed, 1e-300)
        defaults = np.where(wanted >= claimed, by_own_part, common * wanted / np.maximum(claimed, 1e-300))
        parts.append(mixture.bumped_losses(pool, block, defaults, replace(question, times=times)))
        first += len(times)
    return joined(parts)


def joined(parts: list[LossAnswer]) -> LossAnswer:
    """One answer from those for successive times."""
    return LossAnswer(
        np.concatenate([part.losses for part in parts], axis=1),
        np.concatenate([part.recoveries for part in parts], axis=1),
    )


def mixtures(pool: LivePool, marginals: Marginals, times: Array, run: Run) -> Iterator[tuple[Array, mixture.Mixture]]:
    """A few times at once, with the names' default probabilities at each node of the integrated intensity."""
    rule = rule_for(marginals.loadings, pool.size)
    weights, (own, exposures) = rule.weights(marginals.factors, times), marginals.idiosyncratic(times)
    spared = np.exp(-np.outer(marginals.loadings, rule.nodes))
    step = max(1, _CELLS // (pool.size * len(rule.nodes)))
    for first in range(0, len(times), step):
        run.report(first / len(times))
        block = slice(first, first + step)
        defaults = (1 - np.exp(-own[block, :, None]) * spared) * exposures[block, :, None]
        yield times[block], mixture.Mixture(weights[block], defaults)


def _sound(capped: Array, strikes: Array, times: Array) -> Array:
    """Capped means whose every layer is non-negative and grows with time, as a batch of one."""
    widths = np.diff(strikes, prepend=0)
    layers = growing(np.diff(capped, axis=1, prepend=0), times, LARGEST_FALL * widths + 1e-13)
    return np.cumsum(np.minimum(layers, widths), axis=1)[None]
