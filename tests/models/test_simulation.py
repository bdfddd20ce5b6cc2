"""The plan of chunks, and the sums over paths against the same figures taken directly."""

import numpy as np
import pytest

from pricing_core.losses import simulation
from pricing_core.losses.model import LossQuestion
from pricing_core.losses.simulation import Defaults, Plan
from pricing_core.market.state import MarketState
from pricing_core.run import Run, Simulation
from tests.support.markets import made_up_names

POOL = MarketState(made_up_names(12)).pool
TIMES = 4
QUESTION = LossQuestion(np.arange(1.0, TIMES + 1), np.array([0.01, 0.1, 0.3, 1.0]), np.array([0.05, 1.0]))


def simulate(chunk):
    """Each name defaults in each period with probability 1/16, and the first two always together."""
    rng = np.random.default_rng(int(chunk.key))
    periods = rng.uniform(0, 16, (chunk.paths, POOL.size)).astype(np.float32)
    periods[:, 1] = periods[:, 0]
    return Defaults(periods, rng.uniform(0.5, 1.5, chunk.paths))


def directly(paths):
    """Each batch's periods and normalised weights."""
    plan = Plan(Simulation(paths=paths), POOL.size)
    batches = [simulate(plan.chunk(number)) for number in range(plan.chunks)]
    return [(batch.periods, batch.weights / batch.weights.sum()) for batch in batches]


def totals(periods, amounts):
    return np.stack([(periods < time + 1) @ amounts for time in range(TIMES)], axis=1)


@pytest.mark.parametrize("paths", [100, 101, 255, 257, 4097, 250_000, 1_000_003])
@pytest.mark.parametrize("width", [1, 125, 5000, 2_000_000])
def test_a_plan_uses_every_path_in_equal_batches(paths, width):
    plan = Plan(Simulation(paths=paths), width)
    if plan.chunks < 6000:
        chunks = [plan.chunk(number) for number in range(plan.chunks)]
        sizes = np.bincount([chunk.batch for chunk in chunks], [chunk.paths for chunk in chunks])
        assert (sizes.sum(), len(sizes)) == (paths, plan.batches)
        assert np.ptp(sizes) <= 1
    assert plan.chunk(plan.chunks - 1).paths >= 1
    assert plan.chunk(0).paths * width <= max(2**20, 2 * width)


def test_losses_and_recoveries():
    answer = simulation.loss_answer(POOL, QUESTION, simulate, Run(Simulation(paths=1000)))
    for batch, (periods, weights) in enumerate(directly(1000)):
        for found, amounts, strikes in (
            (answer.losses, POOL.losses, QUESTION.loss_strikes),
            (answer.recoveries, POOL.weights - POOL.losses, QUESTION.recovery_strikes),
        ):
            capped = np.minimum(totals(periods, amounts)[:, :, None], strikes)
            np.testing.assert_allclose(found[batch], np.tensordot(weights, capped, 1), atol=1e-14)


def test_threads_do_not_change_a_bit():
    one, two = (
        simulation.loss_answer(POOL, QUESTION, simulate, Run(Simulation(paths=3000), threads=threads), width=50_000)
        for threads in (1, 2)
    )
    assert np.array_equal(one.losses, two.losses)


def test_baskets_share_recoveries_among_simultaneous_defaults():
    recoveries, ranks = np.linspace(0.1, 0.7, POOL.size), np.array([1, 2, 5])
    answer = simulation.basket_answer(recoveries, ranks, TIMES, simulate, Run(Simulation(paths=1000)))
    severities = 1 - np.concatenate([[recoveries[:2].mean()] * 2, recoveries[2:]])
    for batch, (periods, weights) in enumerate(directly(1000)):
        names = np.argsort(periods, axis=1)[:, ranks - 1]
        happened = np.take_along_axis(periods, names, 1)[:, None] < QUESTION.times[:, None]
        np.testing.assert_allclose(answer.triggered[batch], np.tensordot(weights, happened, 1), atol=1e-14)
        paid = happened * severities[names][:, None]
        np.testing.assert_allclose(answer.paid[batch], np.tensordot(weights, paid, 1), atol=1e-14)


def test_distributions_have_the_right_mean_and_correlation():
    found = simulation.loss_distributions(POOL, TIMES, simulate, Run(Simulation(paths=100_000)))
    for time, distribution in enumerate(found, start=1):
        assert distribution.probabilities.sum() == pytest.approx(1)
        assert (np.diff(distribution.losses) > 0).all()
        assert distribution.losses @ distribution.probabilities == pytest.approx(POOL.losses.sum() * time / 16, 0.015)
        assert distribution.default_correlation == pytest.approx(1 / 66, abs=0.002)  # one pair in 66 moves as one


def test_controls_cut_the_error_and_report_it_honestly():
    rng, scores = np.random.default_rng(0), []
    for _ in range(1500):
        controls = 10 + rng.normal(size=(64, 3))
        estimates = controls @ [[1.0], [2.0], [3.0]] + 0.1 * rng.normal(size=(64, 1))
        simulation.apply_controls([estimates], controls, np.full(3, 10.0))
        assert abs(estimates.mean() - 60) < 1.5
        scores.append((estimates.mean() - 60) / (estimates.std(ddof=1) / 8))
    assert np.mean(np.abs(scores) < 2) == pytest.approx(0.95, abs=0.02)
