"""The structural basket's single-name law, solvers and sampling, each against a second method."""

import math

import numpy as np
import pytest
from scipy.special import ndtr, ndtri
from scipy.stats import binom, norm, poisson

from pricing_core import Market, MarketState, Run, Simulation, Tranche, price
from pricing_core.losses.model import LossQuestion
from pricing_core.models.structural_basket import StructuralBasket, levels
from pricing_core.models.structural_basket.direct import Names
from pricing_core.models.structural_basket.distances import Distances
from pricing_core.models.structural_basket.dynamics import Dynamics
from pricing_core.models.structural_basket.factors import Factors
from pricing_core.models.structural_basket.finite_difference import FiniteDifferences
from pricing_core.models.structural_basket.limit import Convolution
from pricing_core.numerics.random import stream
from pricing_core.products.valuer import standard_error

CALM = {"volatility": 0.16, "correlation": 0.11, "jump_intensity": 0.04, "jump_mean": -0.07, "jump_variance": 0.01}
CRISIS = {"volatility": 0.13, "correlation": 0.35, "jump_intensity": 0.04, "jump_mean": -0.5, "jump_variance": 0.17}
DISTANCES = 4.6 + 0.8 * ndtri((np.arange(125) + 0.5) / 125)
MASSES = np.full(125, 1 / 125)


def market_of(size=125, **fields):
    market = {"date": "2007-02-22", "convention": "end_period", "discount": {"rate": 0.042}}
    return MarketState(Market.model_validate(market | {"pool": {"size": size, "recovery": 0.4}} | fields))


def dynamics_of(parameters, years=5.0):
    return StructuralBasket(**parameters).dynamics(market_of(), np.array([years]))


def by_gauss_legendre(distances, masses, steps, width, top):
    """Cumulative defaults, where each step is a list of (probability, mean, deviation) of normal moves."""
    nodes, weights = np.polynomial.legendre.leggauss(8)
    edges = np.arange(0, top, width)
    grid, weights = (edges[:, None] + width * (nodes + 1) / 2).ravel(), np.tile(weights * width / 2, len(edges))
    defaults = []
    for step in steps:
        defaults.append(sum(p * masses @ ndtr(-(distances + mean) / sd) for p, mean, sd in step))
        density = sum(p / sd * np.exp(-0.5 * ((grid[:, None] - distances - mean) / sd) ** 2) for p, mean, sd in step)
        distances, masses = grid, weights * (density @ masses) / math.sqrt(2 * math.pi)
    return np.cumsum(defaults)


@pytest.mark.parametrize("distance", [0.3, 4.0])
def test_single_names_follow_the_papers_recursion_on_a_sloped_rate_curve(distance):
    market = market_of(1, discount={"zero_rates": {"1Y": 0.08, "2Y": 0.03}})
    variance = math.log(1 + 0.17 / 0.5**2)
    mean, variance = (math.log(0.5) - variance / 2) / 0.13, variance / 0.13**2
    steps = [
        [
            (poisson.pmf(c, 0.01), (rate + 0.02 - 0.13**2 / 2) / 0.13 / 4 + c * mean, math.sqrt(0.25 + c * variance))
            for c in range(4)
        ]
        for rate in [0.08] * 4 + [-0.02] * 4
    ]
    model = StructuralBasket(**CRISIS, distances_to_default=[distance])
    found = model.name_default_probabilities(market, np.array([0]), np.arange(1, 9) / 4)[0]
    assert found == pytest.approx(by_gauss_legendre(np.array([distance]), np.ones(1), steps, 1.0, 35), abs=1e-6)


@pytest.mark.parametrize("per_year", [52, 365])
def test_frequent_monitoring_tends_to_black_cox_with_a_shifted_barrier(per_year):
    model = StructuralBasket(**CALM | {"jump_intensity": 0.0}, distances_to_default=[2.0], monitoring_per_year=per_year)
    x, drift = 2 + 0.5826 / math.sqrt(per_year), (0.042 - 0.16**2 / 2) / 0.16  # Broadie, Glasserman and Kou (1997)
    truth = ndtr((-x - 3 * drift) / math.sqrt(3)) + math.exp(-2 * drift * x) * ndtr((-x + 3 * drift) / math.sqrt(3))
    found = model.name_default_probabilities(market_of(1), np.array([0]), np.array([3.0]))[0, 0]
    assert found == pytest.approx(truth, abs=0.02 / per_year)  # the shift is right to first order in the step


@pytest.mark.parametrize("seed", range(6))
def test_convolution_agrees_with_gauss_legendre_on_each_path(seed):
    rng = np.random.default_rng(seed)
    dynamics = dynamics_of(CRISIS | {"correlation": rng.uniform(0, 0.8), "jump_intensity": 0.3}, 3.0)
    distances, masses = rng.uniform(0.1, 8, 1 + 3 * seed), rng.dirichlet(np.ones(1 + 3 * seed))
    moves = Factors(stream(seed, 0), 3, dynamics.steps, plain=True).paths(dynamics)[0]
    for path, found in zip(moves, Convolution(distances, masses, dynamics).defaulted(moves), strict=True):
        steps = [[(1.0, move, dynamics.own_deviation)] for move in path]
        truth = by_gauss_legendre(distances, masses, steps, 2 * dynamics.own_deviation, 30)
        assert found == pytest.approx(truth, abs=2e-4)


@pytest.mark.parametrize("solver", [Convolution, lambda *start: FiniteDifferences(*start, 0.05, 4)])
def test_names_that_rise_far_neither_default_nor_get_lost(solver):
    moves = np.array([[40.0, 0.0, 0.0, 0.0], [40.0, 0.0, -90.0, 100.0], [40.0, 0.0, 0.0, -43.0]])
    dynamics = Dynamics(0.25, np.zeros(4), 0.0, 0.1, -10.0, 20.0)
    found = solver(np.array([3.0]), np.ones(1), dynamics).defaulted(moves)
    assert found == pytest.approx(np.array([[0, 0, 0, 0], [0, 0, 1, 1], [0, 0, 0, 0.5]]), abs=1e-3)


def test_finite_differences_converge_at_second_order_in_space_and_in_time():
    dynamics = dynamics_of(CRISIS)
    moves = Factors(stream(1, 0), 8, 20, plain=True).paths(dynamics)[0]

    def loss(spacing, time_steps):
        return FiniteDifferences(DISTANCES, MASSES, dynamics, spacing, time_steps).defaulted(moves)[:, -1].mean()

    def orders(losses):
        changes = np.diff(losses)
        return np.log2(changes[:-1] / changes[1:])

    assert orders([loss(0.16 / 2**k, 16) for k in range(4)]) == pytest.approx(2, abs=0.1)
    assert orders([loss(0.02, 4 * 2**k) for k in range(4)]) == pytest.approx(2, abs=0.1)
    exact = Convolution(DISTANCES, MASSES, dynamics).defaulted(moves)[:, -1].mean()
    assert (4 * loss(0.02, 16) - loss(0.04, 8)) / 3 == pytest.approx(exact, rel=1e-4)


def test_finite_differences_are_selectable_and_own_up_to_their_grid():
    market, trade = market_of().inputs, [Tranche(maturity="5Y", attach_pct=0, detach_pct=3, running_bp=500)]
    base = CALM | {"distances_to_default": DISTANCES.tolist(), "large_pool": True}
    exact, coarse, fine = (
        price(market, trade, StructuralBasket(**base, **solver), Simulation(paths=128))
        for solver in (
            {},
            {"solver": "finite_difference"},
            {"solver": "finite_difference", "grid_spacing": 0.0125, "time_steps": 16},
        )
    )
    assert "finite-difference grid" in coarse.warnings[0]
    assert fine.warnings is None
    assert fine.results[0].upfront_pct == pytest.approx(exact.results[0].upfront_pct, abs=0.03)


@pytest.mark.parametrize(("paths", "steps", "intensity"), [(1, 8, 0.3), (3, 40, 0.02), (50, 8, 6.0), (500, 40, 0.3)])
def test_stratified_paths_are_unbiased_however_few(paths, steps, intensity):
    dynamics = Dynamics(0.25, np.full(steps, 0.1), 0.4, intensity, -1.0, 1.5)
    times, moments = np.array([1, steps // 2, steps]) / 4, []
    for number in range(max(200, 1000 // paths)):
        moves, weights = Factors(stream(7, number), paths, steps).paths(dynamics)
        assert weights.mean() == pytest.approx(1)
        centred = moves.cumsum(axis=1)[:, [0, steps // 2 - 1, -1]] - (0.4 - intensity) * times
        moments.append(weights @ np.hstack([centred, centred**2 - (0.4 + intensity * 3.25) * times]) / paths)
    assert np.all(np.abs(np.mean(moments, axis=0)) < 4 * standard_error(np.array(moments)))


@pytest.mark.parametrize("parameters", [CALM, CRISIS])
def test_simulated_asset_correlation_agrees_with_the_closed_form(parameters):
    model, dynamics = StructuralBasket(**parameters), dynamics_of(parameters, 0.25)
    # The names' own moves are read off the default indicators of the kernel that prices.
    names = Names(Distances(np.zeros(1)), np.arange(64), np.arange(64), dynamics.own_deviation)
    survived = names.periods(stream(1, 0), np.full((8192, 1), 0.3), np.arange(2.0))
    own = (0.3 / norm.ppf(survived.mean())) ** 2
    assert np.abs(np.corrcoef(survived.T) - np.eye(64)).max() < 5 / math.sqrt(8192)
    common = []
    for number in range(16):
        moves, weights = Factors(stream(2, number), 4096, 1).paths(dynamics)
        common.append(np.cov(moves[:, 0], aweights=weights, ddof=0))
    assert np.mean(common) / (np.mean(common) + own) == pytest.approx(model.asset_correlation, abs=0.002)


def test_asset_correlation_is_that_of_the_papers_tables():
    assert StructuralBasket(**CALM).asset_correlation == pytest.approx(0.13, abs=0.01)
    crisis = StructuralBasket(**CRISIS | {"jump_intensity": 0.035})  # section 6.3 has the digit that Table 5 rounds
    assert crisis.asset_correlation == pytest.approx(0.83, abs=0.01)


@pytest.mark.parametrize("size", [1, 7, 125])
def test_binomial_mixing_agrees_with_a_sum_over_counts(size):
    fractions, strikes, counts = levels.grid(10), np.array([0.001, 0.03, 0.3, 0.6, 1.0]), np.arange(size + 1)
    truth = binom.pmf(counts, size, fractions[:, None]) @ np.minimum(0.6 * counts[:, None] / size, strikes)
    assert levels.capped_means(fractions, size, 0.6, strikes) == pytest.approx(truth, abs=1e-13)


def coverage(method, size, years, paths, seeds):
    """For three tranches, the share of 95% intervals that hold the truth.

    That is the limit on a million paths or more. For a finite pool it is mixed binomially, so no name is simulated.
    """
    model, market = StructuralBasket(**CALM, distances_to_default=[1.5 * years**0.7], **method), market_of(size)
    strikes, dynamics, law = np.array([0.03, 0.06, 0.12]), dynamics_of(CALM, years), np.zeros(1001)
    solver = Convolution(np.array(model.distances_to_default), np.ones(1), dynamics)
    for number in range(256):
        moves, weights = Factors(stream(0, number), 4096, dynamics.steps).paths(dynamics)
        law += levels.histogram(solver.defaulted(moves)[:, -1:], weights, 1000)[0] / 2**20
    capped = law @ levels.capped_means(levels.grid(1000), None if model.large_pool else size, 0.6, strikes)
    question, hits = LossQuestion(np.array([float(years)]), strikes, np.empty(0)), []
    for seed in range(1, seeds + 1):
        batches = model.expected_losses(market, question, Run(Simulation(paths=paths, seed=seed))).losses[:, 0]
        errors = np.diff(batches - capped, prepend=0)
        hits.append(np.abs(errors.mean(axis=0)) < 1.96 * standard_error(errors))
    return np.mean(hits, axis=0)


@pytest.mark.parametrize("method", [{}, {"large_pool": True}])
def test_intervals_cover_the_truth_on_a_few_seeds(method):
    assert coverage(method, 30, 1, 4096, 30).mean() >= 0.85


@pytest.mark.slow
@pytest.mark.parametrize(("method", "size"), [({}, 125), ({"large_pool": True}, 125), ({"multilevel": True}, 2000)])
def test_intervals_cover_the_truth_95_times_in_100(method, size):
    shares = coverage(method, size, 5, 16_384, 200)
    print(shares)
    assert np.all((shares >= 0.9) & (shares <= 0.99))  # three standard deviations of a share of 200
