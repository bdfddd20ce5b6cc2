"""The structural basket as users price with it."""

import math

import numpy as np
import pytest
from pydantic import ValidationError
from scipy.integrate import quad
from scipy.special import ndtr
from scipy.stats import binom

from pricing_core import Cds, Index, Market, MarketState, NthToDefault, Run, Simulation, Tranche, price
from pricing_core.calculations.sensitivities import sensitivities
from pricing_core.errors import InvalidInput, MissingData, NoSolution
from pricing_core.losses.model import LossQuestion
from pricing_core.models.structural_basket import StructuralBasket
from pricing_core.products.valuer import standard_error
from tests.support.cases import assert_reference
from tests.support.markets import cdx_ig_43, made_up_names

CALM = {"volatility": 0.16, "correlation": 0.11, "jump_intensity": 0.04, "jump_mean": -0.07, "jump_variance": 0.01}
CRISIS = {"volatility": 0.13, "correlation": 0.35, "jump_intensity": 0.04, "jump_mean": -0.5, "jump_variance": 0.17}
FEW = Simulation(paths=8192)
EQUITY = Tranche(maturity="5Y", attach_pct=0, detach_pct=3, running_bp=500)
MEZZANINE = Tranche(maturity="5Y", attach_pct=3, detach_pct=7, running_bp=100)


def pool_of(size, spread_bp=None, **fields):
    quotes = [] if spread_bp is None else [{"maturity": "5Y", "spread_bp": spread_bp}]
    market = {"date": "2024-05-15", "discount": {"rate": 0.03}, "pool": {"size": size, "recovery": 0.4}}
    return Market.model_validate(market | {"index_quotes": quotes} | fields)


def assert_agree(batches, truth, slack=1e-6):
    """Within four standard errors, and the quadratures' accuracy."""
    assert np.all(np.abs(batches.mean(axis=0) - truth) <= 4 * standard_error(batches) + slack)


def assert_same_prices(one, other):
    for a, b in zip(one.results, other.results, strict=True):
        error = math.hypot(a.standard_error.par_spread_bp, b.standard_error.par_spread_bp)
        assert abs(a.par_spread_bp - b.par_spread_bp) < 4 * error


@pytest.mark.parametrize("case", ["structural_basket-calm-direct", "structural_basket-calm-limit"])
def test_reference_prices(case):
    assert_reference(case)


@pytest.mark.parametrize("method", [{"sampling": "plain"}, {"large_pool": True}, {"multilevel": True}])
@pytest.mark.parametrize("per_year", [1, 4, 12])
def test_simulated_pool_loss_and_recovery_agree_with_the_single_name_law(method, per_year):
    market = MarketState(made_up_names(24, discount={"zero_rates": {"1Y": 0.06, "3Y": 0.01, "7Y": 0.03}}))
    model = StructuralBasket(**CRISIS, **method, monitoring_per_year=per_year)
    times, pool = np.array([0.6, 2.0, 4.3]), market.pool
    answer = model.expected_losses(market, LossQuestion(times, np.ones(1), np.ones(1)), Run(FEW))
    defaults = model.name_default_probabilities(market, np.arange(24), times)
    assert_agree(answer.losses[:, :, 0], pool.losses @ defaults)
    assert_agree(answer.recoveries[:, :, 0], (pool.weights - pool.losses) @ defaults)


@pytest.mark.parametrize("convention", ["isda", "mid_period", "end_period"])
@pytest.mark.parametrize("method", [{"sampling": "plain"}, {"large_pool": True}])
def test_distances_implied_from_the_index_reprice_it(convention, method):
    model = StructuralBasket(**CRISIS, **method, dispersion=0.6)
    report = price(pool_of(50, 180, convention=convention), [Index(maturity="5Y")], model, FEW)
    assert abs(report.results[0].par_spread_bp - 180) < 4 * report.results[0].standard_error.par_spread_bp
    assert report.warnings is None


def test_an_index_quoted_upfront_is_matched_at_its_coupon():
    market = pool_of(50, index_quotes=[{"maturity": "3Y", "upfront_pct": 9.0, "running_bp": 100}])
    result = price(market, [Index(maturity="3Y", running_bp=100)], StructuralBasket(**CALM), FEW).results[0]
    assert abs(result.upfront_pct - 9.0) < 4 * result.standard_error.upfront_pct < 0.05


@pytest.mark.parametrize("parameters", [CALM, CRISIS, CALM | {"monitoring_per_year": 12, "anchor_maturity": "7Y"}])
def test_distances_implied_from_names_reprice_their_spreads(parameters):
    market, term = made_up_names(10), parameters.get("anchor_maturity", "5Y")
    trades = [Cds(maturity=term, name=name.name) for name in market.pool.names]
    spreads = [result.par_spread_bp for result in price(market, trades, StructuralBasket(**parameters)).results]
    assert spreads == pytest.approx([name.spreads_bp[term] for name in market.pool.names], rel=1e-6)


def test_riskless_and_distressed_names_are_both_reached():
    spreads = [0, 0.5, 9000]
    names = [{"name": str(s), "recovery": 0.4, "spreads_bp": {"5Y": s}} for s in spreads]
    trades = [Cds(maturity="5Y", name=name["name"]) for name in names]
    results = price(pool_of(1, pool={"names": names}), trades, StructuralBasket(**CRISIS)).results
    assert [result.par_spread_bp for result in results] == pytest.approx(spreads, rel=1e-5, abs=1e-3)


def test_real_names_scaled_to_their_index_reprice_it():
    market = cdx_ig_43()
    quote = next(quote for quote in market.index_quotes if quote.maturity == "5Y")
    result = price(market, [Index(maturity="5Y")], StructuralBasket(**CALM, large_pool=True), FEW).results[0]
    assert result.par_spread_bp == pytest.approx(quote.spread_bp, rel=0.005)


def test_a_maturity_at_which_the_model_leaves_the_curve_is_flagged():
    report = price(pool_of(20, 100), [Index(maturity="1Y")], StructuralBasket(**CALM), FEW)
    assert "one maturity only" in report.warnings[0]


def test_one_monitoring_date_is_the_gaussian_copula():
    model = StructuralBasket(
        **CALM | {"jump_intensity": 0.0, "correlation": 0.4}, distances_to_default=[1.5], monitoring_per_year=1
    )
    threshold, strikes, counts = -1.5 - (0.03 - 0.16**2 / 2) / 0.16, np.array([0.03, 0.1, 0.3]), np.arange(41)

    def given_market(z, strike):
        chances = binom.pmf(counts, 40, ndtr((threshold - math.sqrt(0.4) * z) / math.sqrt(0.6)))
        return chances @ np.minimum(0.6 * counts / 40, strike) * math.exp(-z * z / 2) / math.sqrt(2 * math.pi)

    truth = np.array([quad(given_market, -8, 8, args=(strike,))[0] for strike in strikes])
    question = LossQuestion(np.array([0.25, 1.0]), strikes, np.empty(0))
    for variant in (model, model.model_copy(update={"multilevel": True})):
        losses = variant.expected_losses(MarketState(pool_of(40)), question, Run(Simulation(paths=50_000))).losses
        assert_agree(losses, np.outer([0.25, 1], truth))  # defaults are spread evenly over the year


def test_multilevel_agrees_with_direct_simulation_and_differs_from_the_limit():
    market, trades = pool_of(1000, 40), [EQUITY, MEZZANINE]
    model, paths = StructuralBasket(**CALM, dispersion=0.2), Simulation(paths=30_000)
    multilevel = price(market, trades, model, paths)
    assert_same_prices(multilevel, price(market, trades, model.model_copy(update={"multilevel": False}), paths))
    limit = price(market, trades, model.model_copy(update={"large_pool": True}), paths).results[0]
    assert limit.upfront_pct - multilevel.results[0].upfront_pct > 6 * multilevel.results[0].standard_error.upfront_pct


def test_a_million_names_price_like_the_limit():
    market, model, paths = pool_of(1_000_000, 100), StructuralBasket(**CRISIS), Simulation(paths=100)
    finite = price(market, [EQUITY], model, paths).results[0]
    limit = price(market, [EQUITY], model.model_copy(update={"large_pool": True}), paths).results[0]
    assert finite.upfront_pct == pytest.approx(limit.upfront_pct, abs=0.02)


def test_baskets_add_up_to_their_names_and_order_recoveries_by_default():
    market, model = MarketState(made_up_names(12)), StructuralBasket(**CRISIS, monitoring_per_year=12)
    rows, times = np.array([1, 4, 5, 9]), np.array([1.1, 5.0])
    answer = model.basket_defaults(market, rows, np.arange(1, 5), times, Run(Simulation(paths=30_000)))
    defaults = model.name_default_probabilities(market, rows, times)
    assert_agree(answer.triggered.sum(axis=2), defaults.sum(axis=0))
    assert_agree(answer.paid.sum(axis=2), (1 - market.pool.recoveries[rows]) @ defaults)


def test_first_to_default_among_independent_names_pays_the_earlier_recovery():
    names = [{"name": "A", "recovery": 0.1}, {"name": "B", "recovery": 0.8}]
    market = MarketState(pool_of(2, pool={"names": names}))
    model = StructuralBasket(**CALM | {"correlation": 0.0, "jump_intensity": 0.0}, distances_to_default=[1.0, 0.6])
    a, b = model.name_default_probabilities(market, np.arange(2), np.arange(1, 21) / 4)
    da, db = np.diff(a, prepend=0), np.diff(b, prepend=0)
    paid = 0.9 * da @ (1 - b + db / 2) + 0.2 * db @ (1 - a + da / 2)
    answer = model.basket_defaults(market, np.arange(2), np.array([1]), np.array([5.0]), Run(Simulation(paths=50_000)))
    assert_agree(answer.paid[:, 0, 0], paid)


def test_names_of_an_index_are_alike_whatever_the_dispersion():
    baskets = [NthToDefault(maturity="5Y", rank=1, names=names) for names in (("1", "2", "3"), ("48", "49", "50"))]
    model = StructuralBasket(**CALM, dispersion=0.5, large_pool=True)
    assert_same_prices(*(price(pool_of(50, 100), [basket], model, FEW) for basket in baskets))


@pytest.mark.parametrize(
    ("market", "method"),
    [
        (made_up_names(30), {}),
        (made_up_names(30), {"large_pool": True}),
        (pool_of(30, 150), {"dispersion": 0.4}),
        (pool_of(30, 150), {"dispersion": 0.4, "multilevel": True}),
    ],
)
def test_loss_distributions_agree_with_tranche_losses(market, method):
    state, model, times = MarketState(market), StructuralBasket(**CRISIS, **method), np.array([0.1, 3.4])
    strikes, run = np.array([0.05, 0.2, 1.0]), Run(Simulation(paths=30_000))
    batches = model.expected_losses(state, LossQuestion(times, strikes, np.empty(0)), run).losses
    laws = model.loss_distributions(state, times, run.simulating(Simulation(paths=30_000, seed=2)))
    assert [law.probabilities.sum() for law in laws] == pytest.approx([1, 1])
    capped = np.array([law.probabilities @ np.minimum(law.losses[:, None], strikes) for law in laws])
    assert capped[1] == pytest.approx(batches.mean(axis=0)[1], rel=0.015)
    assert capped[0] == pytest.approx(batches.mean(axis=0)[0], rel=0.2)  # few paths have a loss after five weeks


@pytest.mark.parametrize("market", [made_up_names(200, unequal=False), pool_of(30, 150)])
def test_the_limit_has_the_default_correlation_of_the_finite_pool(market):
    direct, limit = (
        StructuralBasket(**CRISIS, large_pool=large).loss_distributions(MarketState(market), np.array([5.0]), Run(FEW))
        for large in (False, True)
    )
    assert limit[0].default_correlation == pytest.approx(direct[0].default_correlation, abs=0.01)


def test_a_seasoned_pool_takes_distances_for_its_original_or_its_live_names():
    names = [{"name": str(k), "recovery": 0.4, "weight": 1.0 + k % 2} for k in range(6)]
    fresh = MarketState(pool_of(6, pool={"names": names}))
    names[2] |= {"default": {"date": "2024-01-02", "recovery": 0.4}}
    seasoned, distances = pool_of(6, pool={"names": names}), [2.0, 2.5, 1.0, 3.0, 3.5, 4.0]
    model = StructuralBasket(**CALM, distances_to_default=distances)
    survivors = model.after_default(fresh, 2)
    assert survivors.distances_to_default == (2.0, 2.5, 3.0, 3.5, 4.0)
    trade = [Tranche(maturity="5Y", attach_pct=5, detach_pct=20)]
    assert price(seasoned, trade, model, FEW) == price(seasoned, trade, survivors, FEW)
    basket = [NthToDefault(maturity="5Y", rank=1, names=("3", "5"))]
    assert price(seasoned, basket, model, FEW) == price(fresh.inputs, basket, model, FEW)  # the same draws


def test_a_credit_shift_widens_every_spread_in_proportion():
    market, model = (
        pool_of(3, convention="mid_period"),
        StructuralBasket(**CRISIS, distances_to_default=[0.8, 4.0, 15.0]),
    )
    trades = [Cds(maturity="5Y", name=name) for name in "123"]
    before, after = (
        np.array([result.par_spread_bp for result in price(market, trades, each).results])
        for each in (model, model.with_credit_shift(MarketState(market), 0.1))
    )
    assert after / before == pytest.approx(1.1, rel=1e-4)


@pytest.mark.parametrize("name", StructuralBasket.sensitive_parameters)
def test_random_numbers_stay_aligned_when_a_parameter_moves(name):
    market, model = MarketState(pool_of(60, 150)), StructuralBasket(**CRISIS, dispersion=0.4)
    question = LossQuestion(np.array([5.0]), np.array([0.06]), np.empty(0))
    moved = model.model_copy(update={name: getattr(model, name) * 1.001})
    base, other = (each.expected_losses(market, question, Run(FEW)).losses for each in (model, moved))
    assert standard_error(other - base) < 0.3 * standard_error(base)  # independent paths give 1.4


@pytest.mark.parametrize("start", [{"dispersion": 0.3}, {"distances_to_default": [3.0]}])
def test_risk_moves_the_index_by_its_annuity(start):
    market, model, index = pool_of(40, 100), StructuralBasket(**CALM, **start, large_pool=True), Index(maturity="5Y")
    annuity = price(market, [index], model, FEW).results[0].risky_annuity
    risk = sensitivities(market, [index], model, FEW, measures=["cs01"]).results[0]
    assert risk.cs01 == pytest.approx(1e-4 * annuity, rel=0.005)


@pytest.mark.parametrize("method", [{}, {"large_pool": True}, {"multilevel": True}])
def test_threads_change_no_bit(method):
    market, model = MarketState(made_up_names(10)), StructuralBasket(**CRISIS, **method)
    question = LossQuestion(np.array([1.0, 2.0]), np.array([0.1]), np.array([0.1]))
    one, two = (model.expected_losses(market, question, Run(Simulation(paths=1000), threads=n)) for n in (1, 2))
    assert np.array_equal(one.losses, two.losses)


def test_refusals_name_their_cause():
    def refusal(kind, market, **parameters):
        with pytest.raises(kind) as caught:
            price(market, [EQUITY], StructuralBasket(**CALM | parameters), FEW)
        return caught.value

    assert refusal(InvalidInput, pool_of(5), distances_to_default=[1.0, 2.0]).pointer.endswith("distances_to_default")
    assert "distances_to_default" in refusal(MissingData, pool_of(5)).message
    assert refusal(InvalidInput, pool_of(5, 50), anchor_maturity="2020-01-01").pointer.endswith("anchor_maturity")
    assert "at the barrier" in refusal(NoSolution, pool_of(5, 20_000), dispersion=0.3).message
    ruinous = {"volatility": 0.01, "jump_mean": -0.99, "jump_intensity": 0.5}
    assert refusal(NoSolution, made_up_names(3), **ruinous).pointer == "/market/pool/names/0/spreads_bp"
    apart = {"distances_to_default": [1.0, 9.0], "correlation": 1 - 1e-9, "large_pool": True}
    assert "too fine a grid" in refusal(NoSolution, pool_of(2), **apart).message


@pytest.mark.parametrize(
    "clash",
    [
        {"distances_to_default": [3.0], "dispersion": 0.2},
        {"large_pool": True, "multilevel": True},
        {"solver": "finite_difference"},
        {"grid_spacing": 0.1},
        {"distances_to_default": [0.0]},
    ],
)
def test_parameters_that_contradict_each_other_are_refused(clash):
    with pytest.raises(ValidationError):
        StructuralBasket(**CALM | clash)
