import itertools

import mpmath as mp
import numpy as np
import pytest
from pydantic import ValidationError
from scipy.integrate import solve_ivp
from scipy.stats import binom, nbinom, norm

from pricing_core import Cds, Index, Market, MarketState, NthToDefault, PricingError, Run, Tranche, price
from pricing_core.errors import NoSolution, Unsupported
from pricing_core.models.affine_intensity import AffineIntensity
from pricing_core.models.affine_intensity.factors import Factors
from tests.support.affine_intensity import equation_9, laplace_transform, random_parameters
from tests.support.cases import assert_reference, reference

TWO_FACTORS = reference("affine_intensity-two-factors")["request"]["model"]["parameters"]
CIR = {
    "kind": "cir",
    "mean_reversion": 0.02,
    "long_run_mean": 0.14,
    "initial": 0.003,
    "volatility": 0.0721,
    "jump_mean": 0.7,
    "arrival_rate": 0.025,
}


def pool(size=125, convention="mid_period", **fields):
    market = {"date": "2024-05-15", "convention": convention, "discount": {"rate": 0.03}}
    return Market.model_validate(market | {"pool": {"size": size, "recovery": 0.4} | fields})


def gaussian(level, volatility):
    steady = {"mean_reversion": 1.0, "long_run_mean": level, "initial": level, "volatility": volatility}
    return steady | {"jump_mean": 0, "arrival_shape": 0, "arrival_scale": 0}


def counts(parameters, size, times):
    laws = AffineIntensity(**parameters).loss_distributions(MarketState(pool(size)), np.array(times), Run())
    return np.array([law.probabilities for law in laws])


@pytest.mark.parametrize("case", ["table5", "two-factors"])
def test_reference_prices(case):
    assert_reference(f"affine_intensity-{case}")


@pytest.mark.parametrize("size", [1, 7, 125])
def test_the_contour_integral_is_equation_9(size):
    # The Gaussian part is eight standard deviations above zero, so flooring it changes nothing.
    quiet = TWO_FACTORS | {"factors": [f | {"volatility": f["volatility"] / 4} for f in TWO_FACTORS["factors"]]}
    times = [0.01, 1.0, 5.0, 30.0]
    assert counts(quiet, size, times) == pytest.approx(equation_9(quiet, size, times), abs=1e-12)


def test_where_equation_9_is_negative_the_integrated_intensity_is_floored():
    parameters = {"factors": [gaussian(0.004, 0.02)], "correlation": [[1]]}
    assert equation_9(parameters, 125, [5.0]).min() < -0.05
    mean, deviation = 0.02, 0.02 * np.sqrt(5 - 2 * (1 - np.exp(-5)) + (1 - np.exp(-10)) / 2)
    x, weights = np.polynomial.legendre.leggauss(400)
    x, weights = 0.25 * (x + 1), 0.25 * weights
    floored = weights * norm.pdf(x, mean, deviation) @ binom.pmf(np.arange(126), 125, -np.expm1(-x[:, None]))
    floored[0] += norm.cdf(0, mean, deviation)
    assert counts(parameters, 125, [5.0])[0] == pytest.approx(floored, abs=1e-12)


def test_losses_that_would_fall_with_time_are_refused():
    wild = gaussian(0.0, 0.02) | {"initial": 0.05}
    with pytest.raises(NoSolution, match="volatility") as refusal:
        price(pool(), [Tranche(maturity="5Y", attach_pct=0, detach_pct=3)], AffineIntensity(factors=[wild]))
    assert refusal.value.pointer == "/model/parameters/factors"


@pytest.mark.parametrize(("size", "jump"), [(3, 40.0), (125, 0.01), (125, 3.0), (1000, 0.3), (20_000, 0.01)])
def test_a_polya_factor_mixes_binomials_by_the_negative_binomial_law(size, jump):
    polya = {"kind": "polya", "jump_size": jump, "arrival_shape": 2.0, "arrival_scale": 0.3}
    jumps = np.arange(70)
    given = binom.pmf(np.arange(size + 1), size, -np.expm1(-0.03 - jump * jumps[:, None]))
    found = counts({"factors": [polya, gaussian(0.01, 0.0)]}, size, [3.0])[0]
    assert found == pytest.approx(nbinom.pmf(jumps, 2, 1 / 1.9) @ given, abs=2e-11)


@pytest.mark.parametrize("volatility", [0.0, 0.0721, 1.6837])
def test_the_cir_transform_solves_its_riccati_equations(volatility):
    factor = CIR | {"volatility": volatility}
    k, s = factor["mean_reversion"], np.array([0.02 / 1.4, 1, 0.3 + 2j, 20 + 90j, 300 + 1000j])

    def slopes(_, state):
        b = state[: len(s)]
        jumps = factor["arrival_rate"] * (1 - 1 / (1 + factor["jump_mean"] * b))
        return np.concatenate([s - k * b - volatility**2 * b * b / 2, k * factor["long_run_mean"] * b + jumps])

    b, a = np.split(solve_ivp(slopes, (0, 7), np.zeros(10, complex), "DOP853", rtol=1e-11, atol=1e-13).y[:, -1], 2)
    found = Factors(["cir"], [factor], [[1]]).exponent(s, np.array([[7.0]]))[0]
    assert found == pytest.approx(a + b * factor["initial"], rel=1e-8)


def test_the_series_for_an_ou_factors_jumps_is_exact_to_rounding():
    rng = np.random.default_rng(0)
    s = 10 ** rng.uniform(-2, 15, 40) * np.exp(1j * rng.uniform(-1.55, 1.55, 40))
    for k, mean, scale, time in 10 ** rng.uniform([-2, -2, -12, -1], [2, 3, 5, 1.6], (25, 4)):
        jumps = {"mean_reversion": k, "jump_mean": mean, "arrival_shape": 2.0, "arrival_scale": scale}
        factor = gaussian(0.0, 0.0) | jumps
        found = Factors(["ou"], [factor], [[1]]).exponent(s, np.array([[time]]))[0]
        with mp.workprec(200):
            given = {"factors": [factor], "correlation": [[1]]}
            truth = [complex(-2 * mp.log(mp.sqrt(laplace_transform(given, mp.mpc(u), mp.mpf(time))))) for u in s]
        assert found == pytest.approx(truth, rel=1e-12, abs=0)


@pytest.mark.parametrize("varied", ["correlation", "mean_reversion", "arrival_shape", "jump_mean", "volatility"])
def test_many_parameter_sets_at_once_are_each_one_alone(varied):
    s, times, values = np.array([0.3 + 2j, 20 + 90j]), np.array([[1.0], [5.0]]), np.array([0.2, 0.2, 0.5, 0.2])

    def exponent(value):
        factors = [*TWO_FACTORS["factors"], CIR]
        factors = [{name: value if name == varied else own for name, own in each.items()} for each in factors]
        correlation = [[1], [value if varied == "correlation" else 0.1, 1]]
        return Factors(["ou", "ou", "cir"], factors, correlation).exponent(s, times)

    assert exponent(values[:, None, None]) == pytest.approx(np.array([exponent(value) for value in values]), rel=1e-14)


def test_a_cir_factor_without_diffusion_is_the_limit_of_poisson_arrivals():
    cir = CIR | {"volatility": 0.0}
    ou = {name: value for name, value in cir.items() if name not in ("kind", "arrival_rate")}
    ou |= {"arrival_shape": 1e4, "arrival_scale": 0.025 / 1e4}
    assert counts({"factors": [cir]}, 125, [5.0]) == pytest.approx(counts({"factors": [ou]}, 125, [5.0]), abs=1e-6)


def test_random_parameters_are_sound_or_refused():
    rng, times, answered = np.random.default_rng(0), [1 / 365, 0.25, 1.0, 5.0, 40.0], 0
    for _ in range(300):
        parameters, size = random_parameters(rng), int(rng.choice([1, 5, 125, 600]))
        try:
            laws = counts(parameters, size, times)
        except PricingError:
            assert any(factor["kind"] == "ou" and factor["volatility"] for factor in parameters["factors"])
            continue
        answered += 1
        assert laws.min() >= 0
        assert laws.sum(axis=1) == pytest.approx(1, abs=1e-12)
        assert np.diff(laws.cumsum(axis=1), axis=0).max() < 1e-12
        # Rounding could be hidden by clipping, but not in a mean that is right whatever the size of the pool.
        assert laws @ np.arange(size + 1) / size == pytest.approx(counts(parameters, 1, times)[:, 1], abs=2e-7)
    assert answered > 250


@pytest.mark.parametrize("convention", ["isda", "mid_period", "end_period"])
def test_tranches_add_up_to_the_index_in_a_seasoned_pool(convention):
    market = pool(125, convention, defaults=[{"date": "2024-01-10", "recovery": 0.2}] * 3)
    points, model = [0, 3, 7, 15, 100], AffineIntensity(**TWO_FACTORS)
    trades = [Tranche(maturity="5Y", attach_pct=a, detach_pct=d) for a, d in itertools.pairwise(points)]
    *tranches, index, cds = price(market, [*trades, Index(maturity="5Y"), Cds(maturity="5Y", name="1")], model).results
    assert np.diff(points) / 100 @ [t.protection_leg for t in tranches] == pytest.approx(index.protection_leg)
    assert index.expected_loss_pct == pytest.approx(cds.expected_loss_pct * 122 / 125)


def test_first_to_default_on_a_constant_intensity():
    model, trade = AffineIntensity(factors=[gaussian(0.02, 0.0)]), NthToDefault(maturity="5Y", rank=1, names=("1", "9"))
    assert price(pool(), [trade], model).results[0].expected_loss_pct == pytest.approx(60 * -np.expm1(-0.2))


def test_a_credit_shift_scales_the_hazard_rate():
    polya = {"kind": "polya", "jump_size": 0.5, "arrival_shape": 0.1, "arrival_scale": 0.3}
    model, market = AffineIntensity(factors=[TWO_FACTORS["factors"][0], CIR, polya]), MarketState(pool())
    before, after = (
        np.log1p(-m.name_default_probabilities(market, np.arange(1), np.array([1.0, 5.0])))
        for m in (model, model.with_credit_shift(market, 0.2))
    )
    assert after == pytest.approx(1.2 * before, rel=1e-6)


def test_a_pool_that_is_too_large_is_refused():
    with pytest.raises(Unsupported, match="at most 20000"):
        price(pool(2_000_000), [Index(maturity="5Y")], AffineIntensity(**TWO_FACTORS))


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"correlation": [[1]]}, "2 by 2"),
        ({"correlation": [[1, 0.5], [0.4, 1]]}, "symmetric"),
        ({"factors": [CIR, gaussian(0.01, 0)]}, "cannot be correlated"),
        ({"factors": [gaussian(0.01, 0)] * 3, "correlation": (2 * np.eye(3) - 1).tolist()}, "semi-definite"),
        ({"factors": [CIR | {"arrival_shape": 1.0}]}, "has no arrival_shape"),
        ({"factors": [{"kind": "polya", "jump_size": 1.0}]}, "needs arrival_shape, arrival_scale"),
    ],
)
def test_bad_parameters_are_named(change, message):
    with pytest.raises(ValidationError, match=message):
        AffineIntensity(**TWO_FACTORS | change)
