"""Conditionally independent names, against a list of every set of defaults."""

import itertools
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.stats import binom

from pricing_core.errors import Unsupported
from pricing_core.losses import mixture as mix
from pricing_core.losses.model import LossQuestion
from pricing_core.market.pool import LivePool

QUESTION = LossQuestion(np.array([1.0, 2.0]), np.array([0.03, 0.1, 0.22, 0.5, 0.9, 1]), np.array([0.05, 0.3, 1]))
KINDS = ["equal", "equal losses", "lattice", "no lattice", "recovery by node", "recovery by name and node"]


def pool_of(weights, recoveries):
    weights = np.asarray(weights, dtype=float)
    recoveries = np.broadcast_to(recoveries, weights.shape)
    return LivePool(weights / weights.sum(), recoveries, np.arange(len(weights)), len(weights), 0, 0, None)


def case(kind, names=9, nodes=5):
    """A pool, a mixture, and the error allowed: rounding, unless the losses are split on a fine lattice."""
    rng = np.random.default_rng(KINDS.index(kind))
    pool = pool_of(np.ones(names), 0.4)
    if kind == "lattice":
        pool = pool_of(rng.choice([1, 2, 3], names), rng.choice([0, 0.25, 0.4], names))
    if kind == "no lattice":
        pool = pool_of(rng.uniform(0.5, 2, names), rng.uniform(0.1, 0.6, names))
    probabilities = rng.uniform(0, 1, (2, 1 if kind == "equal" else names, nodes)) ** 2
    probabilities[0, 0, :2] = 0, 1
    rows = {"recovery by node": 1, "recovery by name and node": names}.get(kind)
    recoveries = rows and rng.uniform(0, 0.9, (2, rows, nodes))
    exact = kind not in ("no lattice", "recovery by name and node")
    return pool, mix.Mixture(rng.dirichlet(np.ones(nodes), 2), probabilities, recoveries), 1e-13 if exact else 2e-6


def enumerated(pool, mixture):
    sets = np.array(list(itertools.product([0, 1], repeat=pool.size)))[:, None, :, None]
    probabilities = np.where(sets, mixture.probabilities, 1 - mixture.probabilities).prod(axis=2) * mixture.weights
    recoveries = pool.recoveries[:, None] if mixture.recoveries is None else mixture.recoveries
    return [
        (probabilities[..., None] * np.minimum((sets * pool.weights[:, None] * part).sum(axis=2)[..., None], k)).sum(
            (0, 2)
        )
        for part, k in ((1 - recoveries, QUESTION.loss_strikes), (recoveries, QUESTION.recovery_strikes))
    ]


@pytest.mark.parametrize("kind", KINDS)
def test_expected_losses_and_distributions(kind):
    pool, mixture, error = case(kind)
    losses, recoveries = enumerated(pool, mixture)
    answer = mix.expected_losses(pool, mixture, QUESTION)
    assert answer.losses[0] == pytest.approx(losses, abs=error)
    assert answer.recoveries[0] == pytest.approx(recoveries, abs=error)
    for distribution, expected in zip(mix.loss_distributions(pool, mixture), losses, strict=True):
        assert distribution.probabilities.min() >= 0
        assert distribution.probabilities.sum() == pytest.approx(1, abs=1e-12)
        assert distribution.probabilities @ distribution.losses == pytest.approx(expected[-1], abs=1e-7)
        capped = distribution.probabilities @ np.minimum(distribution.losses[:, None], QUESTION.loss_strikes)
        assert capped == pytest.approx(expected, abs=error if mixture.recoveries is None else 1e-5)


@pytest.mark.parametrize("kind", KINDS)
def test_moving_each_name(kind):
    pool, mixture, error = case(kind)
    moved = np.random.default_rng(1).uniform(0, 1, (2, pool.size, 5))
    moved[:, 3] = 1
    changes, base = mix.bumped_losses(pool, mixture, moved, QUESTION), enumerated(pool, mixture)
    for name in range(pool.size):
        probabilities = np.where(np.arange(pool.size)[:, None] == name, moved, mixture.probabilities)
        losses, recoveries = enumerated(pool, replace(mixture, probabilities=probabilities))
        assert changes.losses[name] == pytest.approx(losses - base[0], abs=error)
        assert changes.recoveries[name] == pytest.approx(recoveries - base[1], abs=error)


@pytest.mark.parametrize(("names", "rows"), [(125, 1), (125, 125), (600, 600), (1_000_000, 1)])
def test_every_method_gives_the_binomial_distribution(names, rows):
    probabilities = np.array([1e-9, 0.01, 0.05, 0.166, 0.5, 0.97])
    mixture = mix.Mixture(np.full((2, 6), 1 / 6), np.broadcast_to(probabilities, (2, rows, 6)))
    counts = np.arange(names + 1)[:, None]
    expected = binom.pmf(counts, names, probabilities).mean(axis=1) @ np.minimum(
        0.6 * counts / names, QUESTION.loss_strikes
    )
    answer = mix.expected_losses(pool_of(np.ones(names), 0.4), mixture, QUESTION)
    assert answer.losses[0, 1] == pytest.approx(expected, abs=1e-12)


@settings(max_examples=25)
@given(
    names=st.lists(st.tuples(st.floats(0.05, 3), st.floats(0, 0.95), st.floats(0, 1)), min_size=1, max_size=9),
    strikes=st.lists(st.floats(1e-4, 1), min_size=1, max_size=4, unique=True),
)
def test_any_small_pool_against_every_set_of_defaults(names, strikes):
    """An amount that is split misplaces a loss by a few steps at most, and a step is under 1/1000 of a strike."""
    weights, recoveries, probabilities = np.array(names).T
    pool, strikes = pool_of(weights, recoveries), np.sort(strikes)
    sets = np.array(list(itertools.product([0, 1], repeat=pool.size)))
    expected = np.where(sets, probabilities, 1 - probabilities).prod(axis=1) @ np.minimum(
        (sets @ pool.losses)[:, None], strikes
    )
    mixture = mix.Mixture(np.ones((1, 1)), probabilities[None, :, None])
    found = mix.expected_losses(pool, mixture, LossQuestion(np.ones(1), strikes, np.empty(0))).losses[0, 0]
    assert (np.abs(found - expected) <= 2e-4 * strikes).all()


def test_the_large_pool_limit_fills_in_between_ordered_nodes():
    nodes = 200
    mixture = mix.Mixture(np.full((2, nodes), 1 / nodes), np.tile((np.arange(nodes) + 0.5) / nodes, (2, 1, 1)))
    pool, strikes = pool_of(np.ones(10), 0.3), np.minimum(QUESTION.loss_strikes, 0.7)
    uniform = strikes - strikes**2 / 1.4
    assert mix.expected_losses(pool, mixture, QUESTION, True).losses[0, 0] == pytest.approx(uniform, abs=3e-6)
    filled = mix.expected_losses(pool, replace(mixture, continuous=True), QUESTION, True)
    assert filled.losses[0, 0] == pytest.approx(uniform, abs=1e-14)
    assert mix.loss_distributions(pool, mixture, True)[0].default_correlation == pytest.approx(1 / 3, abs=1e-4)


@pytest.mark.parametrize("stepwise", [False, True])
def test_baskets_of_unequal_recoveries_against_every_order_of_default(stepwise):
    hazards, recoveries = np.array([0.3, 1.1, 0.05, 2.0]), np.array([0.1, 0.4, 0.7, 0.25])
    times = np.array([0.0, 0.5, 1.0, 4.0])
    probabilities = 1 - np.exp(-np.outer(times, hazards))[:, :, None]
    mixture, ranks = mix.Mixture(np.ones((3, 1)), probabilities[1:]), np.array([1, 2])
    answer = mix.basket_defaults(
        pool_of(np.ones(4), recoveries), mixture, np.arange(4), ranks, probabilities[:-1] if stepwise else None
    )
    total = hazards.sum()
    first = -np.expm1(-total * times[1:]) / total
    second = sum(
        (1 - recoveries[j]) * hazards[j] * (-np.expm1((hazards[i] - total) * times[1:]) / (total - hazards[i]) - first)
        for i, j in itertools.permutations(range(4), 2)
    )
    assert answer.triggered[0, :, 0] == pytest.approx(total * first, abs=1e-14)
    assert answer.paid[0, :, 0] == pytest.approx(hazards @ (1 - recoveries) * first, abs=1e-12)
    assert answer.paid[0, :, 1] == pytest.approx(second, abs=1e-6)


def test_names_that_default_at_one_instant_rank_at_random():
    mixture = mix.Mixture(np.array([[0.9, 0.1]]), np.array([[[0.0, 1.0]]]))
    answer = mix.basket_defaults(pool_of(np.ones(3), np.array([0.1, 0.2, 0.6])), mixture, np.arange(3), np.arange(1, 4))
    assert answer.paid[0, 0] == pytest.approx([0.07] * 3)


def test_too_large_a_pool_is_pointed_to_the_limit():
    pool = pool_of(np.random.default_rng(0).uniform(1, 2, 5000), 0.4)
    mixture = mix.Mixture(np.full((2, 400_000), 1 / 400_000), np.full((2, 1, 400_000), 0.1))
    with pytest.raises(Unsupported, match="large_pool"):
        mix.expected_losses(pool, mixture, QUESTION)
