"""Unequal names, and the mimicking chain."""

import functools
import itertools

import numpy as np
import pytest
from pydantic import ValidationError
from scipy.stats import binom, nbinom

from pricing_core import MarketState, NthToDefault, PricingError, Run, Simulation, Tranche, price, samples
from pricing_core.errors import NoSolution, Unsupported
from pricing_core.losses.model import LossQuestion
from pricing_core.models.affine_intensity import AffineIntensity, contour, quadrature
from tests.support.affine_intensity import random_parameters
from tests.support.cases import reference
from tests.support.markets import changed, made_up_names

TABLE_5 = reference("affine_intensity-table5")["request"]["model"]["parameters"]
CIR = {
    "factors": [
        {"kind": "cir", "mean_reversion": 0.3, "long_run_mean": 0.005, "initial": 0.003, "volatility": 0.2}
        | {"jump_mean": 0.3, "arrival_rate": 0.01}
    ]
}
POLYA = {"factors": [{"kind": "polya", "jump_size": 0.4, "arrival_shape": 0.5, "arrival_scale": 0.04}]}
ITRAXX = samples.load("itraxx-europe-s6-2007-01-30")
TIMES = np.array([0.1, 1.0, 3.0, 5.0, 10.0])
TRANCHES = [Tranche(maturity="5Y", attach_pct=a, detach_pct=d) for a, d in itertools.pairwise([0, 3, 7, 15, 30, 100])]


def exact_sets(model, market, time):
    """The probability of each set of defaulted names, by inclusion and exclusion on the closed-form transform."""
    size, loadings = market.pool.size, model.name_loadings(market)[:, 0]
    dead = np.array(list(itertools.product([0, 1], repeat=size)))

    def common(loading):
        return np.exp(-model.dynamics.exponent(loading.astype(complex), np.array([[time]]))[0].real)

    own = (1 - market.default_probabilities(np.array([time]))[:, 0]) / common(loadings)
    at_most = common((1 - dead) @ loadings) * np.prod(own ** (1 - dead), axis=1)
    extra = dead[:, None] - dead[None]
    return dead, np.where((extra >= 0).all(axis=2), (-1.0) ** extra.sum(axis=2), 0) @ at_most


@pytest.mark.parametrize("parameters", [CIR, POLYA, {"factors": [*CIR["factors"], *POLYA["factors"]]}])
def test_the_recursion_is_the_sum_over_every_set_of_defaults(parameters):
    model, market = AffineIntensity(factors=parameters["factors"]), MarketState(made_up_names(8))
    strikes = np.array([0.03, 0.1, 0.3, 1.0])
    answer = model.expected_losses(market, LossQuestion(TIMES, strikes, strikes), Run())
    assert np.ptp(model.name_loadings(market)[:, 0]) > 0.1
    for time, losses, recoveries in zip(TIMES, answer.losses[0], answer.recoveries[0], strict=True):
        dead, chances = exact_sets(model, market, time)
        for found, amounts in ((losses, market.pool.losses), (recoveries, market.pool.weights - market.pool.losses)):
            assert found == pytest.approx(chances @ np.minimum((dead @ amounts)[:, None], strikes), abs=1e-9)


def test_the_recursion_on_a_full_pool_mixes_over_the_number_of_polya_jumps():
    model, market = AffineIntensity(**POLYA), MarketState(made_up_names(125, unequal=False))
    loadings, jumps = model.name_loadings(market)[:, 0], np.arange(30)
    weights, common = nbinom.pmf(jumps, 0.5, 1 / 1.2), np.exp(-0.4 * np.outer(jumps, loadings))
    spared = common * (1 - market.default_probabilities(np.array([5.0]))[:, 0]) / (weights @ common)
    laws = [functools.reduce(np.convolve, np.column_stack([row, 1 - row])) for row in spared]
    found = model.loss_distributions(market, np.array([5.0]), Run())[0].probabilities
    assert found == pytest.approx(weights @ laws, abs=1e-8)


def test_the_quadrature_gives_the_exact_law_of_equal_names_for_random_parameters():
    rng, rule = np.random.default_rng(1), quadrature.rule_for(np.ones(1), 125)
    beyond = binom.sf(np.arange(125), 125, -np.expm1(-rule.nodes[:, None]))
    for _ in range(100):
        law = AffineIntensity(**random_parameters(rng)).dynamics
        exact = contour.death_tails(law, np.arange(125, 0, -1.0), TIMES)
        assert rule.weights(law, TIMES) @ beyond == pytest.approx(exact, abs=2e-8)


def test_random_parameters_match_every_names_curve_or_are_refused():
    rng, answered = np.random.default_rng(2), 0
    for seed in range(40):
        model, market = AffineIntensity(**random_parameters(rng)), MarketState(made_up_names(12, seed))
        try:
            laws = model.loss_distributions(market, TIMES, Run())
        except PricingError as refusal:
            assert "volatil" in refusal.message  # noqa: PT017
            continue
        answered += 1
        assert min(law.probabilities.min() for law in laws) >= 0
        assert [law.probabilities.sum() for law in laws] == pytest.approx([1] * 5)
        means = [law.losses @ law.probabilities for law in laws]
        assert means == pytest.approx(market.expected_loss(TIMES)[0], abs=1e-7)
    assert answered > 30


def test_loadings_follow_spreads_until_a_curve_has_no_room():
    market = MarketState(made_up_names(20))
    hazards = market.curves.cumulative(np.array([5.0]))[:, 0] / 5
    assert AffineIntensity(**CIR, unit_hazard=0.1).name_loadings(market)[:, 0] == pytest.approx(hazards / 0.1)
    steady = {"factors": [CIR["factors"][0] | {"volatility": 0, "jump_mean": 0, "initial": 0.005}]}
    crowded = AffineIntensity(**steady, unit_hazard=1e-4).name_loadings(market)[:, 0]
    assert crowded == pytest.approx(0.98 * market.curves.hazards.min(axis=1) / 0.005, rel=1e-3)


def test_a_trade_that_outlives_the_loadings_is_refused():
    rising = {"factors": [CIR["factors"][0] | {"mean_reversion": 0.01, "long_run_mean": 1.0, "volatility": 0}]}
    market, trade = made_up_names(5), Tranche(maturity="20Y", attach_pct=0, detach_pct=10)
    with pytest.raises(NoSolution, match="loading_horizon"):
        price(market, [trade], AffineIntensity(**rising))
    assert price(market, [trade], AffineIntensity(**rising, loading_horizon=21.0)).results[0].par_spread_bp > 0


def assert_chain_agrees(market, trades, parameters, paths=60_000):
    exact = price(market, trades, AffineIntensity(**parameters)).results
    model = AffineIntensity(**parameters, method="mimicking_chain")
    for want, got in zip(exact, price(market, trades, model, Simulation(paths=paths)).results, strict=True):
        error = got.standard_error.par_spread_bp
        assert 0 < error < 0.25 * want.par_spread_bp
        assert got.par_spread_bp == pytest.approx(want.par_spread_bp, abs=4 * error)


@pytest.mark.parametrize("parameters", [TABLE_5, CIR, CIR | {"margins": "curves"}])
def test_the_chain_by_count_agrees_with_the_transform(parameters):
    assert_chain_agrees(ITRAXX, [*TRANCHES, NthToDefault(maturity="5Y", rank=2, names=("1", "2", "3"))], parameters)


@pytest.mark.parametrize("parameters", [TABLE_5, CIR])
def test_the_chain_by_name_agrees_with_the_recursion(parameters):
    baskets = [NthToDefault(maturity="5Y", rank=rank) for rank in (1, 2, 4)]
    assert_chain_agrees(made_up_names(10), [*TRANCHES, *baskets], parameters, 200_000)


def test_a_basket_pays_the_loss_of_the_name_that_defaults_first():
    """With two names whose recoveries are far apart, the order of their defaults decides the price."""
    names = [
        {"name": "A", "recovery": 0.0, "spreads_bp": {"5Y": 300}},
        {"name": "B", "recovery": 0.9, "spreads_bp": {"1Y": 50, "5Y": 200}},
    ]
    market = changed(made_up_names(), pool={"names": names})
    baskets = [NthToDefault(maturity="5Y", rank=rank) for rank in (1, 2)]
    assert_chain_agrees(market, baskets, TABLE_5, 1_000_000)
    state = MarketState(market)
    paid = AffineIntensity(**TABLE_5).basket_defaults(state, np.arange(2), np.array([1, 2]), TIMES, Run()).paid
    assert paid[0].sum(axis=1) == pytest.approx(2 * state.expected_loss(TIMES)[0], rel=1e-4)


def test_default_times_follow_each_names_curve():
    market = MarketState(made_up_names(6))
    times = AffineIntensity(**TABLE_5).default_times(market, 5.0, Simulation(paths=100_000))
    for year in (1.0, 5.0):
        want = market.default_probabilities(np.array([year]))[:, 0]
        assert (np.abs((times <= year).mean(axis=0) - want) < 4 * np.sqrt(want / len(times))).all()


def test_the_chain_states_its_limits():
    model, market = AffineIntensity(**CIR, method="mimicking_chain"), made_up_names(11)
    with pytest.raises(Unsupported, match="at most 10 names"):
        price(market, TRANCHES, model)
    assert price(market, [NthToDefault(maturity="5Y", rank=1, names=("N0", "N5"))], model, Simulation(paths=999)).paths
    with pytest.raises(ValidationError, match="one instant"):
        AffineIntensity(**POLYA, method="mimicking_chain")
