"""The factors' laws and the integration over them, against scipy, normal mixtures and brute force."""

import numpy as np
import pytest
from pydantic import TypeAdapter, ValidationError
from scipy import integrate, stats
from scipy.special import kve, ndtr

from pricing_core import Market, MarketState, Run
from pricing_core.losses.model import LossQuestion
from pricing_core.models.factor_copula import FactorCopula
from pricing_core.models.factor_copula.families import Factor, table_of
from pricing_core.models.factor_copula.quadrature import Latent

factor = TypeAdapter(Factor).validate_python
LEVELS = np.array([1e-6, 1e-4, 0.01, 0.1, 0.3, 0.5, 0.7, 0.9, 0.999])


def skewed(family, alpha, beta, index=None):
    return factor({"family": family, "alpha": alpha, "beta": beta} | ({} if index is None else {"lambda": index}))


def mixture_cdf(shape, points):
    """P(β W + √W N < x), with W generalised inverse Gaussian. No Bessel function takes part."""
    index, alpha, beta, delta = shape.standardised()
    logs = np.linspace(-150, 20, 40_001)
    variances = np.exp(logs)
    exponents = index * logs - (delta**2 / variances + (alpha**2 - beta**2) * variances) / 2
    weights = np.exp(exponents - exponents.max())
    weights /= weights.sum()
    mean = weights @ variances
    assert mean + beta**2 * (weights @ (variances - mean) ** 2) == pytest.approx(1, abs=1e-8)
    return ndtr((points[:, None] - beta * variances) / np.sqrt(variances)) @ weights


@pytest.mark.parametrize(
    "shape",
    [
        skewed("nig", 0.8, -0.2),
        skewed("nig", 0.1, 0.05),
        skewed("nig", 50, -40),
        skewed("hyperbolic", 1.42, 0.0),
        skewed("hyperbolic", 3, 1.5),
        skewed("vg", 5.553, 1.157, 0.92),
        skewed("vg", 1, -0.6, 0.15),
        skewed("vg", 1, 0.3, 50),
        skewed("gh", 0.5, -0.1, -2.5),
        skewed("gh", 0.3, 0.0, 0),
        skewed("gh", 85.4, 85.0, 0.127),
        skewed("gh", 12, 2, 50),
        skewed("gh", 1, 0.5, -50),
    ],
    ids=str,
)
def test_hyperbolic_laws_are_normal_mixtures_of_unit_variance(shape):
    assert mixture_cdf(shape, table_of(shape).quantiles(LEVELS)) == pytest.approx(LEVELS, abs=1e-7)


@pytest.mark.parametrize("dof", [2.01, 3, 5, 30, 1e6])
def test_t_law_is_scaled_to_unit_variance(dof):
    points = table_of(factor({"family": "t", "dof": dof})).quantiles(LEVELS)
    assert stats.t.cdf(points * np.sqrt(dof / (dof - 2)), dof) == pytest.approx(LEVELS, abs=1e-7)


def test_quantiles_of_a_sum_of_nig_factors_follow_the_convolution_rule():
    rho, alpha, beta = 0.3, 0.8, -0.3
    ratio = np.sqrt((1 - rho) / rho)
    market = skewed("nig", alpha, beta)
    latent = Latent(table_of(market), table_of(skewed("nig", alpha * ratio, beta * ratio)), rho)
    delta = market.standardised()[3]
    total = stats.norminvgauss(alpha * delta / rho, beta * delta / rho, scale=delta / np.sqrt(rho))
    reached = [integrate.quad(total.pdf, -80, point, epsabs=1e-12)[0] for point in latent.thresholds(LEVELS)]
    assert reached == pytest.approx(LEVELS, rel=1e-5, abs=1e-8)


@pytest.mark.parametrize(
    ("fields", "reason"),
    [
        ({"family": "hyperbolic", "alpha": 1.2, "beta": 0.0}, "alpha must be above 1.414"),
        ({"family": "gh", "lambda": 3, "alpha": 2, "beta": 0.0}, "alpha must be above 2.449"),
        ({"family": "nig", "alpha": 1, "beta": -1}, "must be at most 0.999 of alpha"),
        ({"family": "t", "dof": 2}, "greater than or equal to 2.01"),
        ({"family": "vg", "lambda": -1, "alpha": 1, "beta": 0}, "greater than or equal to 0.1"),
    ],
)
def test_a_factor_without_unit_variance_is_refused(fields, reason):
    with pytest.raises(ValidationError, match=reason):
        factor(fields)


def random_factor(rng):
    """From the whole allowed range, ends included."""

    def between(low, high):
        return float(np.clip(low * (high / low) ** rng.uniform(-0.1, 1.1), low, high))

    while True:
        family = str(rng.choice(["normal", "t", "nig", "hyperbolic", "vg", "gh"], p=[0.05, 0.15, 0.2, 0.1, 0.2, 0.3]))
        fields = {"family": family}
        if family == "t":
            fields["dof"] = 2.0 + between(0.010001, 1e3)
        elif family != "normal":
            fields["alpha"] = between(0.01, 1000)
            fields["beta"] = float(fields["alpha"] * rng.choice([-1, 1]) * (1 - between(0.0010001, 1)))
        if family in ("vg", "gh"):
            fields["lambda"] = between(0.1, 50) if family == "vg" else float(rng.choice([-1, 1]) * between(0.01, 50))
        try:
            return factor(fields)
        except ValidationError:
            continue


def brute_force_law(shape):
    """Points and the distribution function on them, by the midpoint rule on a very fine grid."""
    index, alpha, beta, delta = shape.standardised() if hasattr(shape, "alpha") else (1, 1, 0, 1)
    side = np.geomspace(1e-40 if delta < 1e-4 and index < 1 else 1e-9 if index < 10 else 1e-3, 1e7, 30_000)
    edges = np.unique(np.concatenate([-side, side, np.linspace(-40, 40, 20_000), np.linspace(-600, 600, 60_000)]))
    x = (edges[1:] + edges[:-1]) / 2
    if shape.family == "normal":
        return edges, ndtr(edges)
    if shape.family == "t":
        return edges, stats.t.cdf(edges * np.sqrt(shape.dof / (shape.dof - 2)), shape.dof)
    radius = np.maximum(np.hypot(delta, x), 1e-4 / alpha if index > 10 else 1e-9 if index > 1 else 1e-41)
    bessel = kve(index - 0.5, np.minimum(alpha * radius, 1e9))
    logs = (index - 0.5) * np.log(radius) + np.log(bessel) - alpha * radius + beta * x
    below = np.append(0, np.cumsum(np.exp(logs - logs.max()) * np.diff(edges)))
    return edges, below / below[-1]


def brute_force_losses(model, probability, strikes, size, cells):
    """E[min(loss, strike)] at 40% recovery, with the threshold found by bisection."""
    (edges, below), name = brute_force_law(model.market_factor), brute_force_law(model.name_factor)
    a, b = np.sqrt(model.correlation), np.sqrt(1 - model.correlation)
    levels = ndtr(np.linspace(-6.5, 6.5, cells + 1))
    points, weights = np.interp((levels[1:] + levels[:-1]) / 2, below, edges), np.diff(levels)
    low, high = -100.0, 100.0
    for _ in range(70):
        middle = (low + high) / 2
        chances = np.interp((1e-40 * np.sinh(middle) - a * points) / b, *name)
        low, high = (middle, high) if weights @ chances < probability else (low, middle)
    if model.large_pool:
        return weights @ np.minimum(0.6 * chances[:, None], strikes)
    grid, counts = np.linspace(0, 1, 1500) ** 2, np.arange(size + 1)
    payoffs = stats.binom.pmf(counts, size, grid[:, None]) @ np.minimum(0.6 * counts[:, None] / size, strikes)
    return np.array([weights @ np.interp(chances, grid, payoff) for payoff in payoffs.T])


def check_random_draw(seed, cells=40_000):
    rng = np.random.default_rng(seed)
    model = FactorCopula(
        correlation=float(rng.choice([0, 1e-4, 0.999, *rng.uniform(0, 0.999, 7)])),
        market_factor=random_factor(rng),
        name_factor=random_factor(rng),
        large_pool=bool(rng.integers(2)),
    )
    size, spread = int(rng.choice([1, 10, 125])), float(rng.choice([5, 60, 500, 3000]))
    inputs = {"date": "2024-05-15", "discount": {"rate": 0.03}, "pool": {"size": size, "recovery": 0.4}}
    market = MarketState(Market.model_validate(inputs | {"index_quotes": [{"maturity": "5Y", "spread_bp": spread}]}))
    times, strikes = np.array([0.003, 0.25, 1, 4.99, 5, 30]), np.array([0.03, 0.07, 0.15, 0.3, 1])
    losses = model.expected_losses(market, LossQuestion(times, strikes, np.empty(0)), Run()).losses[0]
    probabilities = market.default_probabilities(times)[0]
    assert losses[:, -1] == pytest.approx(0.6 * probabilities, rel=1e-11), model
    layers = np.diff(losses, prepend=0)
    assert layers.min() > -1e-14, model
    assert np.diff(layers, axis=0).min() > -1e-8, model
    expected = brute_force_losses(model, probabilities[4], strikes, size, cells)
    assert layers[4] == pytest.approx(np.diff(expected, prepend=0), rel=2e-4, abs=1e-6), model
    (law,) = model.loss_distributions(market, times[4:5], Run())
    assert law.probabilities.min() >= -1e-15, model
    assert law.probabilities.sum() == pytest.approx(1, abs=1e-12), model
    assert law.probabilities @ np.minimum(law.losses[:, None], strikes) == pytest.approx(losses[4], abs=4e-5), model


@pytest.mark.parametrize("seed", range(24))
def test_random_parameters_agree_with_brute_force(seed):
    check_random_draw(seed)


@pytest.mark.slow
def test_many_more_random_parameters_agree_with_brute_force():
    for seed in range(24, 300):
        check_random_draw(seed, cells=400_000)
