"""The Gaussian copula against published prices, closed forms, a plain recursion and simulation."""

import itertools
from types import SimpleNamespace

import numpy as np
import pytest
from pydantic import ValidationError
from scipy.integrate import quad
from scipy.special import ndtr, ndtri
from scipy.stats import binom

from pricing_core import Market, MarketState, Pricing, Risk, Run, Tranche, calibrate, price, samples
from pricing_core.errors import Unsupported
from pricing_core.losses import mixture
from pricing_core.losses.model import LossQuestion
from pricing_core.market.hazard import HazardCurves
from pricing_core.models.gaussian_copula import GaussianCopula
from pricing_core.models.gaussian_copula.normal import normal_of_differences
from pricing_core.models.gaussian_copula.pool import CopulaPool, CopulaSettings
from tests.support.cases import assert_reference
from tests.support.gaussian_copula import plain_losses
from tests.support.markets import changed, made_up_names

STRIKES = np.array([0.01, 0.03, 0.07, 0.15, 0.3, 0.55, 1.0])
QUESTION = LossQuestion(np.array([0.25, 5.0]), STRIKES, np.array([0.05, 0.3, 1.0]))
STRUCTURE = [
    Tranche(maturity="5Y", attach_pct=low, detach_pct=high, running_bp=100)
    for low, high in itertools.pairwise([0, 3, 7, 15, 65, 100])
]


def equal_names(size, spread_bp=120):
    quotes = [{"maturity": "5Y", "spread_bp": spread_bp}]
    return changed(made_up_names(1), pool={"size": size, "recovery": 0.4}, index_quotes=quotes)


def answer(market, correlation, **settings):
    model = GaussianCopula(correlation=correlation, **settings)
    return model.expected_losses(MarketState.of(market), QUESTION, Run())


@pytest.mark.parametrize(
    "case",
    [
        "cdx-s7-names",
        "hull-white-2004-cdo-10",
        "hull-white-2004-cdo-30",
        "hull-white-2004-nth-to-default-30",
        "hull-white-2004-nth-to-default-60",
    ],
)
def test_reference_prices(case):
    assert_reference(f"gaussian_copula-{case}")


def test_the_vectorised_normal_distribution():
    x = np.linspace(-8.99, 10, 4001)
    assert normal_of_differences(np.zeros((1, 1)), -x[None])[0, 0] == pytest.approx(ndtr(x), rel=3e-12, abs=0)
    assert normal_of_differences(np.array([[-np.inf, np.inf]]), np.zeros((1, 1))).ravel().tolist() == [0, 1]


@pytest.mark.parametrize("correlation", [0, 1e-6, 0.1, 0.3, 0.6, 0.9, 0.99, 0.9999])
@pytest.mark.parametrize("market", [made_up_names(31, unequal=False), equal_names(40)], ids=["unequal", "equal"])
def test_against_the_plain_recursion(market, correlation):
    state = MarketState(market)
    expected = plain_losses(state, QUESTION, correlation, panels=round(20 / np.sqrt(1 - correlation)) + 20)
    found = answer(state, correlation)
    assert found.losses == pytest.approx(expected.losses, abs=2e-9)
    assert found.recoveries == pytest.approx(expected.recoveries, abs=2e-9)


@pytest.mark.parametrize(("names", "level"), [(2, 1), (125, 0.01), (125, 1), (125, 30), (700, 1), (700, 20), (1500, 1)])
@pytest.mark.parametrize("correlation", [1e-6, 0.3, 0.95])
def test_counting_only_what_a_node_reaches_loses_nothing(names, level, correlation):
    market = MarketState(made_up_names(names, unequal=False))
    market = market.with_curves(HazardCurves(market.curves.knots, level * market.curves.hazards))
    question = LossQuestion(np.array([0.1, 5.0]), np.array([0.001, 0.03, 0.22, 0.59, 1]), np.array([0.05, 0.39, 1]))
    pool = CopulaPool(market, question.times, CopulaSettings())
    every_node = pool.thresholds.mixture(correlation, pool.nodes(correlation, skipping=True))
    want = mixture.expected_losses(market.pool, every_node, question)
    got = pool.expected_losses(correlation, question, Run())
    sides = (got.losses[0], got.recoveries[0]), (want.losses[0], want.recoveries[0])
    for found, mixed, mean in zip(*sides, market.expected_loss(question.times), strict=True):
        assert found[:, :-1] == pytest.approx(np.minimum(mixed[:, :-1], mean[:, None]), abs=1e-12)
        assert found[:, -1] == pytest.approx(mean, abs=1e-15)


@pytest.mark.parametrize("large_pool", [False, True])
def test_at_correlation_one_names_default_in_order_of_risk(large_pool):
    market = MarketState(made_up_names(15))
    probabilities = market.default_probabilities(QUESTION.times)[:, 1]
    order = np.argsort(-probabilities)
    expected = -np.diff(probabilities[order], append=0) @ np.minimum(
        np.cumsum(market.pool.losses[order])[:, None], STRIKES
    )
    for correlation in (1, 1 - 1e-15, 1 - 1e-9):
        error = 1e-14 + 0.02 * np.sqrt(1 - correlation)  # the limit is approached with the size of the names' own noise
        assert answer(market, correlation, large_pool=large_pool).losses[0, 1] == pytest.approx(expected, abs=error)


def vasicek(probability, correlation, severity=0.6):
    def above(level):
        return ndtr((ndtri(probability) - np.sqrt(1 - correlation) * ndtri(level / severity)) / np.sqrt(correlation))

    return [quad(above, 0, min(strike, severity), epsabs=1e-11, limit=200)[0] for strike in STRIKES]


@pytest.mark.parametrize("correlation", [0.01, 0.3, 0.9, 0.999])
def test_large_pools_against_vasicek(correlation):
    market = MarketState(equal_names(2_000_000))
    probability = market.curves.default_probabilities(QUESTION.times)[0, 1]
    expected = vasicek(probability, correlation)
    assert answer(market, correlation, large_pool=True).losses[0, 1] == pytest.approx(expected, abs=1e-7)
    # The pool's own noise is worth half its variance, 0.36 p / size, times the density of the loss.
    assert answer(market, correlation).losses[0, 1] == pytest.approx(expected, abs=5e-7)
    stochastic = answer(market, correlation, large_pool=True, stochastic_recovery=True, recovery_floor=0.1)
    assert stochastic.losses[0, 1] == pytest.approx(vasicek(probability * 0.6 / 0.9, correlation, 0.9), abs=1e-7)


@pytest.mark.parametrize("correlation", [0.3, 0.8])
def test_stochastic_recovery_against_direct_integration(correlation):
    market, factor = MarketState(equal_names(25)), np.linspace(-6, 7, 20_001)
    probability = market.curves.default_probabilities(QUESTION.times)[0, 1]
    default, loss = (
        ndtr((ndtri(p) - np.sqrt(correlation) * factor) / np.sqrt(1 - correlation))
        for p in (probability, 0.6 * probability)
    )
    counts = np.arange(26)[:, None]
    distribution = (
        binom.pmf(counts, 25, default) * np.exp(-(factor**2) / 2) * (factor[1] - factor[0]) / np.sqrt(2 * np.pi)
    )
    expected = [(distribution * np.minimum(counts / 25 * loss / default, strike)).sum() for strike in STRIKES]
    assert answer(market, correlation, stochastic_recovery=True).losses[0, 1] == pytest.approx(expected, abs=1e-7)


@pytest.mark.parametrize("correlation", [0, 0.4, 0.97, 1])
def test_stochastic_recovery_keeps_each_expected_loss(correlation):
    market = MarketState(made_up_names(12))
    found = answer(market, correlation, stochastic_recovery=True, recovery_floor=0.3)
    lost, recovered = market.expected_loss(QUESTION.times)
    assert found.losses[0, :, -1] == pytest.approx(lost, abs=1e-11)
    assert found.recoveries[0, :, -1] == pytest.approx(recovered, abs=1e-11)


def test_only_stochastic_recovery_reaches_the_top_tranche():
    fixed, stochastic = (
        price(equal_names(125), STRUCTURE[-1:], GaussianCopula(correlation=0.8, stochastic_recovery=flag)).results[0]
        for flag in (False, True)
    )
    assert fixed.par_spread_bp == 0
    assert stochastic.par_spread_bp > 10
    with pytest.raises(ValidationError, match="stochastic_recovery"):
        GaussianCopula(correlation=0.3, recovery_floor=0.1)


@pytest.mark.parametrize("correlation", [0, 0.5, 0.98, 1])
def test_baskets_of_unequal_recoveries_against_simulated_default_times(correlation):
    market, times, paths = MarketState(made_up_names(8, seed=3)), np.arange(1, 21) / 4, 300_000
    rows, rng = np.array([0, 2, 3, 5, 7]), np.random.default_rng(0)
    assert np.ptp(market.pool.recoveries[rows]) > 0.2
    found = GaussianCopula(correlation=correlation).basket_defaults(market, rows, np.arange(1, 6), times, Run())

    factor = ndtri((np.arange(paths) + 0.5) / paths)
    draws = ndtr(np.sqrt(correlation) * factor + np.sqrt(1 - correlation) * rng.standard_normal((5, paths)))
    grid = np.linspace(0, 5, 501)
    curves = market.default_probabilities(grid)[rows]
    when = np.array([np.interp(draw, curve, grid, right=np.inf) for draw, curve in zip(draws, curves, strict=True)])
    hit, severities = np.sort(when, axis=0) <= 5, 1 - market.pool.recoveries[rows]
    errors = 4 * np.sqrt(found.triggered[0, -1] / paths) + 1e-5
    assert (np.abs(found.triggered[0, -1] - hit.mean(axis=1)) < errors).all()
    # Given the event, the mean severity is far less noisy, and is what the order of defaults decides.
    for rank in (0, 1):
        simulated = severities[np.argsort(when, axis=0)[rank][hit[rank]]]
        mean = found.paid[0, -1, rank] / found.triggered[0, -1, rank]
        assert mean == pytest.approx(simulated.mean(), abs=4 * simulated.std() / np.sqrt(len(simulated)) + 1e-6)
    assert found.paid[0].sum(axis=1) == pytest.approx(severities @ market.default_probabilities(times)[rows], rel=1e-4)


@pytest.mark.parametrize(
    ("unequal", "parameters"),
    [
        (False, {"correlation": 0.3}),
        (False, {"correlation": 0.999}),
        (False, {"correlation": 1}),
        (True, {"correlation": 0}),
        (True, {"correlation": 0.7}),
        (True, {"correlation": 0.5, "stochastic_recovery": True}),
    ],
)
def test_risk_by_name_equals_repricing(unequal, parameters, monkeypatch):
    def by_name():
        measures = ["cs01_by_name", "jump_to_default"]
        results = Risk(market, STRUCTURE, GaussianCopula(**parameters), measures=measures).run().results
        return np.array([[list(getattr(result, measure).values()) for result in results] for measure in measures])

    market = made_up_names(7, unequal=unequal)
    fast = by_name()
    monkeypatch.setattr(GaussianCopula, "name_changes", lambda *_: None)
    share = 5e-3 if "stochastic_recovery" in parameters else 1e-5  # there, every repricing has a lattice of its own
    for found, expected in zip(fast, by_name(), strict=True):
        assert (np.abs(found - expected) <= share * np.abs(expected).max(axis=1, keepdims=True) + 1e-12).all()


@pytest.mark.parametrize("settings", [{}, {"large_pool": True}, {"stochastic_recovery": True}])
def test_the_distribution_agrees_with_the_tranches(settings):
    market, model = MarketState(made_up_names(12)), GaussianCopula(correlation=0.4, **settings)
    distribution = model.loss_distributions(market, QUESTION.times, Run())[1]
    capped = distribution.probabilities @ np.minimum(distribution.losses[:, None], STRIKES)
    assert capped == pytest.approx(model.expected_losses(market, QUESTION, Run()).losses[0, 1], abs=1e-8)


def test_default_correlation_at_even_odds_is_sheppards():
    market = MarketState(equal_names(50, 2000))
    even = np.log(2) / market.curves.hazards[0]
    distribution = GaussianCopula(correlation=0.4).loss_distributions(market, even, Run())[0]
    assert distribution.default_correlation == pytest.approx(2 / np.pi * np.arcsin(0.4), abs=1e-10)


def test_simulated_default_times_give_the_tranches_losses():
    market, model = MarketState(made_up_names(12)), GaussianCopula(correlation=0.4)
    times = model.default_time_sampler(market, 5.0)(SimpleNamespace(key=7, paths=100_000))
    for time, expected in zip(QUESTION.times, answer(market, 0.4).losses[0], strict=True):
        capped = np.minimum(((times <= time) @ market.pool.losses)[:, None], STRIKES)
        assert (np.abs(capped.mean(axis=0) - expected) < 4 * capped.std(axis=0) / np.sqrt(len(capped))).all()


def test_calibration_matches_the_equity_quote():
    fit = calibrate(samples.load("itraxx-europe-s1-2004-08-04"), "gaussian_copula").fit
    assert fit.converged
    assert next(quote.error for quote in fit.quotes if quote.attach_pct == 0) == pytest.approx(0, abs=1e-6)


def test_a_pool_too_large_for_the_recursion_is_refused_at_once_and_priced_in_the_limit():
    rng = np.random.default_rng(0)
    names = [
        {"name": str(k), "recovery": 0.4, "weight": rng.uniform(1, 2), "spreads_bp": {"5Y": rng.uniform(50, 300)}}
        for k in range(5000)
    ]
    market = MarketState(Market(date="2024-05-15", discount={"rate": 0.03}, pool={"names": names}))
    long = [Tranche(maturity="40Y", attach_pct=low, detach_pct=low + 5) for low in range(0, 100, 5)]
    short = [Tranche(maturity="6M", attach_pct=0, detach_pct=100)]
    with pytest.raises(Unsupported, match="large_pool"):
        Pricing(market, long, GaussianCopula(correlation=0.9, stochastic_recovery=True)).run()
    result = Pricing(market, short, GaussianCopula(correlation=0.9, large_pool=True)).run().results[0]
    assert result.expected_loss_pct == pytest.approx(100 * market.expected_loss(market.legs("6M").times)[0][-1])
