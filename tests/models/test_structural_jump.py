"""The simulation of `structural_jump`, against reference prices, closed forms and a plain second implementation."""

import numpy as np
import pytest
from pydantic import ValidationError
from scipy import stats

from pricing_core import Market, Simulation, price
from pricing_core.errors import InvalidInput, Unsupported
from pricing_core.losses import simulation
from pricing_core.losses.model import LossQuestion
from pricing_core.market.state import MarketState
from pricing_core.models.structural_jump import StructuralJump, first_passage, paths
from pricing_core.run import Run
from tests.support.cases import assert_reference, price_request, reference, trades_of
from tests.support.markets import changed, made_up_names

FIRM = {"drift": 0.0, "volatility": 0.1, "jump_intensity": 1.0, "up_probability": 0.4, "up_decay": 12.0}
FIRM |= {"down_decay": 8.0, "leverage": 0.65, "market_loading": 0.6}
NO_STRIKES = np.empty(0)


def model(*firms, **fields):
    parameters = {"ticker_intensity": 2.0, "common_jump_sign": True, "firms": [FIRM | firm for firm in firms]}
    return StructuralJump.model_validate(parameters | fields)


def market(size, **pool):
    inputs = {"date": "2024-05-15", "discount": {"rate": 0.03}, "pool": {"size": size, "recovery": 0.4} | pool}
    return MarketState(Market.model_validate(inputs))


def with_sectors(count, common_sign, **firm):
    """Every source of dependence at once, and loadings of both signs."""
    firms = (
        {"sector": "autos", "sector_loading": 0.5, "own_jump_intensity": 0.02},
        {"sector": "banks", "sector_loading": -0.6, "market_loading": -0.4, "volatility": 0.15, "jump_intensity": 2.2},
        {"down_decay": 5.0, "drift": 0.03, "market_loading": 0.95, "own_jump_intensity": 0.1},
    )
    sectors = {"autos": {"ticker_intensity": 0.7}, "banks": {"ticker_intensity": 0.2}}
    return model(*(each | firm | {"count": count} for each in firms), sectors=sectors, common_jump_sign=common_sign)


def losses(subject, state, times, strikes, count, seed=1, threads=1):
    question = LossQuestion(np.array(times, dtype=float), np.array(strikes), NO_STRIKES)
    return subject.expected_losses(state, question, Run(Simulation(paths=count, seed=seed), threads=threads)).losses


def plain_paths(subject, state, times, **settings):
    names = subject._names(state.pool)
    return paths.Paths(names, subject.ticker_intensity, subject.common_jump_sign, times, **settings)


def assert_agree(batches, truth, truth_error=0.0):
    error = np.hypot(batches.std(axis=0, ddof=1) / np.sqrt(len(batches)), truth_error)
    assert (np.abs(batches.mean(axis=0) - truth) <= 4 * error + 1e-12).all(), (batches.mean(axis=0), truth, error)


@pytest.mark.parametrize("name", ["investment-grade", "distressed"])
def test_reference_prices(name):
    assert_reference(f"structural_jump-{name}")


@pytest.mark.parametrize("common_sign", [True, False])
@pytest.mark.parametrize("stressed", [True, False])
def test_each_name_keeps_its_analytic_margin(common_sign, stressed):
    """No control variate is used here, and the pool spans two blocks of lanes."""
    subject, state, times = with_sectors(50, common_sign), market(150), np.array([0.1, 0.8, 2.0])
    simulate = plain_paths(subject, state, times, stressed=stressed, sobol=stressed)

    def sums(chunk):
        defaults = simulate(chunk)
        shares = (defaults.periods[:, :, None] < [1, 2, 3]).reshape(-1, 3, 50, 3).mean(axis=2)
        return defaults.weights.sum(), [np.tensordot(defaults.weights, shares, 1)]

    (found,) = simulation.batch_means(Run(Simulation(paths=12_000)), simulate.width, sums)
    assert_agree(found, subject.name_default_probabilities(state, np.array([0, 50, 100]), times))


def test_a_plain_simulation_of_the_index_agrees_with_the_analytic_spread(monkeypatch):
    monkeypatch.setattr(simulation, "apply_controls", lambda *_: None)
    inputs = made_up_names(20)
    subject, state = model({"count": 12}, {"count": 8, "leverage": 0.5}), MarketState(inputs)
    (result,) = price(inputs, trades_of([{"type": "index", "maturity": "3Y"}]), subject, Simulation(paths=4000)).results
    defaults = subject.name_default_probabilities(state, np.arange(20), state.legs("3Y").times[1:])
    analytic = 1e4 * state.index_spread("3Y", np.pad(defaults, ((0, 0), (1, 0))))
    assert abs(result.par_spread_bp - analytic) < 4 * result.standard_error.par_spread_bp < 0.1 * analytic


def test_independent_names_are_binomial():
    subject = model({"count": 20, "market_loading": 0.0, "own_jump_intensity": 1.0})
    state, times, strikes = market(20), np.array([1.0]), np.array([0.03, 0.06, 0.1])
    chances = stats.binom.pmf(np.arange(21), 20, subject.name_default_probabilities(state, np.array([0]), times)[0, 0])
    assert_agree(
        losses(subject, state, times, strikes, 20_000), chances @ np.minimum.outer(np.arange(21) * 0.03, strikes)
    )
    basket = subject.basket_defaults(state, np.arange(20), np.array([1, 2]), times, Run(Simulation(paths=20_000)))
    assert_agree(basket.triggered[:, 0], 1 - chances.cumsum()[:2])
    np.testing.assert_allclose(basket.paid, 0.6 * basket.triggered)


@pytest.mark.parametrize("loadings", [{"market_loading": 1.0}, {"market_loading": 0.6, "sector_loading": -0.8}])
def test_names_without_risk_of_their_own_default_together(loadings):
    subject = model({"count": 10, "jump_intensity": 0.0, "sector": "all", "leverage": 0.9} | loadings)
    (law,) = subject.loss_distributions(market(10), np.array([1.0]), Run(Simulation(paths=5000)))
    np.testing.assert_allclose(law.losses, [0, 0.6], atol=1e-12)
    assert law.probabilities[1] == pytest.approx(2 * stats.norm.cdf(np.log(0.9) / 0.1), abs=0.025)
    assert law.default_correlation == pytest.approx(1)


def test_quarterly_steps_price_as_fine_ones_do(monkeypatch):
    """The worst case: one year, no jumps and a high loading. Independent crossings would be a point off on equity."""
    subject = model({"count": 125, "jump_intensity": 0.0, "volatility": 0.2, "market_loading": 0.95})
    monkeypatch.setattr(paths, "_FEWEST_STEPS", 1)
    coarse, fine = (
        losses(subject, market(125), np.arange(1, steps + 1) / steps, [0.03, 0.12], 60_000)[:, -1] for steps in (4, 64)
    )
    assert_agree(coarse, fine.mean(axis=0), fine.std(axis=0) / 8)
    assert coarse[:, 0].std() / 8 < 0.03 * 0.001


@pytest.mark.parametrize("common_sign", [True, False])
def test_simulated_asset_correlations_agree_with_the_closed_forms(common_sign, monkeypatch):
    subject, state, count = with_sectors(10, common_sign, leverage=1e-4), market(30), 4096
    kernel, ends = paths.simulate_paths, []

    def one_by_one(key, blocks, grid, periods, ticks, market_ends, *rest):
        for k in range(count):
            kernel(key + np.uint64(k), blocks, grid, periods, ticks[k : k + 1], market_ends[k : k + 1], *rest)
            ends.append(blocks["end"][0, :30].copy())

    monkeypatch.setattr(paths, "simulate_paths", one_by_one)
    simulate = plain_paths(subject, state, np.array([3.0]), stressed=False)
    for key in (1, 2, 3):
        simulate(simulation.Chunk(0, count, np.uint64(key << 32)))
    # A sample correlation of 12,288 fat-tailed pairs scatters by about 0.01.
    np.testing.assert_allclose(np.corrcoef(np.transpose(ends)), subject.asset_correlations(state), atol=0.04)


def test_asset_correlations_are_the_papers_theorems():
    """Its Figure 3: a = 0.4, b = 0.5, four ticks a year, and symmetric jumps of mean size 0.05."""
    firm = {"count": 2, "volatility": 0.05, "market_loading": 0.4, "jump_intensity": 2.0, "up_probability": 0.5}
    firm |= {"up_decay": 20.0, "down_decay": 20.0}
    variance = 0.05**2 + 2 * 2 * 0.05**2
    for common_sign, jumps in ((False, 0), (True, 4 * 0.25 * 0.05**2)):
        found = model(firm, ticker_intensity=4.0, common_jump_sign=common_sign).asset_correlations(market(2))
        assert found[0, 1] == pytest.approx((0.05**2 * 0.16 + jumps) / variance)


def test_common_jumps_correlate_defaults_from_the_start():
    """The paper's Figure 3: diffusion needs years to build the default correlation that jumps have at once."""
    firm = {"count": 125, "volatility": 0.05, "market_loading": 0.4, "leverage": 0.85, "up_probability": 0.5}
    firm |= {"jump_intensity": 2.0, "up_decay": 20.0, "down_decay": 20.0}
    common, independent, diffusion = (
        [law.default_correlation for law in each.loss_distributions(market(125), np.array([1.0, 5.0]), Run(settings))]
        for settings in [Simulation(paths=8000)]
        for each in (
            model(firm, ticker_intensity=4.0),
            model(firm, ticker_intensity=4.0, common_jump_sign=False),
            model(firm | {"jump_intensity": 0.0}),
        )
    )
    assert common[0] > independent[0] > diffusion[0] > 0
    assert common[1] > diffusion[1] > independent[1] > 0


def test_one_seed_gives_the_same_bits_on_any_number_of_threads():
    one, two, other = (
        losses(model({"count": 125}), market(125), [1, 2], [0.03, 1], 5000, seed, threads)
        for seed, threads in ((1, 1), (1, 2), (2, 1))
    )
    assert np.array_equal(one, two)
    assert not np.array_equal(one, other)


@pytest.mark.parametrize(
    ("firm", "fields"), [({"volatility": 0.101}, {}), ({"jump_intensity": 1.01}, {}), ({}, {"ticker_intensity": 2.02})]
)
def test_a_small_move_keeps_the_random_numbers_aligned(firm, fields):
    base, moved = (
        losses(subject, market(125), [2], [0.03], 8000)
        for subject in (model({"count": 125}), model({"count": 125} | firm, **fields))
    )
    assert (moved - base).std() < 0.5 * base.std()


@pytest.mark.parametrize("seed", range(12))
def test_any_parameters_give_a_coherent_surface_with_the_right_mean(seed):
    rng = np.random.default_rng(seed)

    def spread(low, high):
        return float(np.exp(rng.uniform(np.log(low), np.log(high))))

    firms = [
        {"count": 5, "drift": rng.normal(0, 0.1), "volatility": spread(0.01, 1), "jump_intensity": spread(1e-3, 5)}
        | {"up_decay": spread(0.1, 100), "down_decay": spread(0.1, 100), "leverage": rng.uniform(0.3, 0.99)}
        | {"market_loading": rng.uniform(-1, 1), "up_probability": [0.0, 0.3, 1.0][seed % 3]}
        for _ in range(4)
    ]
    subject, state = (
        model(*firms, ticker_intensity=5.0, common_jump_sign=seed < 6),
        MarketState(made_up_names(20, seed)),
    )
    times, strikes = np.sort(rng.uniform(0.01, 3, 6)), np.linspace(0.1, 1, 10)
    found = losses(subject, state, times, strikes, [100, 5000][seed % 2], seed)
    surface = found.mean(axis=0)
    assert np.diff(surface, axis=0, prepend=0).min() > -1e-14
    assert np.diff(surface, axis=1, prepend=0).min() > -1e-14
    assert np.diff(surface, 2, axis=1).max() < 1e-14
    exact = state.pool.losses @ subject.name_default_probabilities(state, np.arange(20), times)
    assert_agree(found[:, -2, -1], exact[-2], 1e-9)


def coverage(subject, seeds, count, years):
    """How often the 95% interval of each tranche holds the value from far more paths, and the index's the exact one."""
    request = reference("structural_jump-investment-grade")["request"]
    request["model"]["parameters"] = subject or request["model"]["parameters"]
    request["trades"] = [trade | {"maturity": years} for trade in request["trades"] if "22-100" not in trade["id"]]

    def spreads(count, seed):
        results = price_request(request | {"simulation": {"paths": count, "seed": seed}})
        return np.array([[row["par_spread_bp"], row["standard_error"]["par_spread_bp"]] for row in results]).T

    truth, state = spreads(60 * count, 1000)[0], MarketState(Market.model_validate(request["market"]))
    marginals = StructuralJump.model_validate(request["model"]["parameters"]).marginals(state)
    defaults = first_passage.default_probabilities(marginals, state.legs(years).times[1:])
    truth[-1] = 1e4 * state.index_spread(years, np.pad(defaults, ((0, 0), (1, 0))))
    runs = np.array([spreads(count, seed) for seed in range(seeds)])
    return (np.abs(runs[:, 0] - truth) < 2 * runs[:, 1]).mean(axis=0)  # Student's 95% for 64 batches


def test_standard_errors_are_honest():
    assert coverage(model({"count": 125}).model_dump(), 40, 4096, "1Y").mean() > 0.89


@pytest.mark.slow
@pytest.mark.parametrize(
    "subject",
    [
        None,
        model(
            {"count": 125, "jump_intensity": 0.002, "down_decay": 3.0, "leverage": 0.6, "market_loading": 0.3},
            ticker_intensity=0.003,
        ).model_dump(),
    ],
    ids=["investment grade", "rare shocks"],
)
def test_intervals_cover_the_true_value_95_times_in_100(subject):
    covered = coverage(subject, 200, 16_384, "5Y")
    print(covered)
    assert np.abs(covered - 0.95).max() < 0.047  # three standard deviations of 200 trials


def test_a_seasoned_pool_takes_counts_with_or_without_its_defaults():
    inputs = made_up_names(4).model_dump(mode="json", exclude_none=True)
    inputs["pool"]["names"][1]["default"] = {"date": "2024-01-10", "recovery": 0.2}
    state, risky = MarketState(Market.model_validate(inputs)), {"leverage": 0.8}
    named = [{"name": "N3"} | risky, {"name": "N0"}, {"name": "N2"} | risky, {"name": "N1"}]
    first, *others = (
        losses(subject, state, [1], [0.1, 1], 1000)
        for subject in (model({"count": 2}, {"count": 2} | risky), model({}, {"count": 2} | risky), model(*named))
    )
    for other in others:
        np.testing.assert_array_equal(first, other)


def test_a_default_drops_that_names_firm():
    subject, state = with_sectors(1, True), market(3)
    left = StructuralJump.model_validate(subject.after_default(state, 1).model_dump())
    assert left.firms == (subject.firms[0], subject.firms[2])
    np.testing.assert_array_equal(left.marginals(state.after_default(1)), subject.marginals(state)[[0, 2]])


def test_a_credit_shift_scales_default_rates():
    subject, state = model({}, {"leverage": 0.3}, {"leverage": 0.9, "jump_intensity": 0.0}), market(3)
    before, after = (
        -np.log1p(-first_passage.default_probabilities(each.marginals(state), np.array([5.0])))
        for each in (subject, subject.with_credit_shift(state, 0.05))
    )
    np.testing.assert_allclose(after / before, 1.05, atol=0.005)


def test_named_firms_carry_over_to_a_sub_portfolio_only():
    source, subject = made_up_names(3), model(*({"name": f"N{k}"} for k in range(3)))
    assert subject.for_pool(source, changed(source, pool={"names": source.pool.names[1:]})) is subject
    with pytest.raises(Unsupported):
        subject.for_pool(source, made_up_names(3, seed=1))


@pytest.mark.parametrize(
    ("firms", "fields", "message"),
    [
        ([{"jump_intensity": 2.5}], {}, "above ticker_intensity"),
        ([{}, {"up_probability": 0.5}], {}, "one up_probability"),
        ([{"own_jump_intensity": 1.5}], {}, "cannot be below"),
        ([{"sector_loading": 0.3}], {}, "needs a sector"),
        ([{"sector": "a", "sector_loading": 0.9}], {}, "more than 1"),
        ([{"sector": "autos"}], {"sectors": {"auto": {"ticker_intensity": 0.1}}}, "Did you mean 'autos'"),
        ([{"name": "a"}, {}], {}, "every firm or for none"),
        ([{"name": "a"}, {"name": "a"}], {}, "same name"),
        ([{"name": "a", "count": 2}], {}, "count of 1"),
        ([{"leverage": 1.0}], {}, "leverage"),
    ],
)
def test_contradictory_parameters_are_refused(firms, fields, message):
    with pytest.raises(ValidationError, match=message):
        model(*firms, **fields)


def test_parameters_that_do_not_suit_the_pool_are_refused():
    with pytest.raises(InvalidInput, match="add up to 100, but the pool has 125"):
        model({"count": 100}).check(market(125))
    with pytest.raises(InvalidInput, match="no firm has the name 'N1'"):
        model({"name": "N0"}, {"name": "N2"}).check(MarketState(made_up_names(2)))
    with pytest.raises(Unsupported, match="at most 5000"):
        model({"count": 6000}).check(market(6000))
    with pytest.raises(Unsupported, match="ticks a year"):
        model({"count": 3000, "own_jump_intensity": 1.0}).check(market(3000))


def test_a_rare_crash_is_sampled_often_and_weighed_to_its_true_probability():
    # Nothing but the sector's news can reach the barrier, and that all but surely does.
    firm = {"count": 50, "volatility": 0.01, "jump_intensity": 2e-4, "up_probability": 0.0, "down_decay": 1e-4}
    subject = model(firm | {"sector": "all"}, ticker_intensity=0.0, sectors={"all": {"ticker_intensity": 2e-4}})
    question = LossQuestion(np.array([5.0]), np.array([0.3]), NO_STRIKES)
    run = Run(Simulation(paths=16_384))
    answer = simulation.loss_answer(market(50).pool, question, subject.paths(market(50), question.times), run)
    struck = answer.losses[:, 0, 0] / 0.3
    assert struck.mean() == pytest.approx(-np.expm1(-5 * 2e-4), rel=0.02)
    assert struck.std() < 0.1 * np.sqrt(1e-3 / 256)  # a tenth of the scatter of plain batches
