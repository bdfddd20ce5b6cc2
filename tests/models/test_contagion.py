"""The contagion chain against closed forms, a general stiff solver, and the paper's table."""

import numpy as np
import pytest
from pydantic import ValidationError
from scipy import stats
from scipy.integrate import solve_ivp
from scipy.optimize import fsolve

from pricing_core import Index, Market, MarketState, NthToDefault, PricingError, Run, Tranche, calibrate, price, samples
from pricing_core.calibration.quotes import QuoteBook
from pricing_core.models.contagion import Contagion
from tests.support.cases import assert_reference, published_fits
from tests.support.markets import changed, made_up_names
from tests.support.own_prices import quoted_by

PAPER = "itraxx-europe-s1-2004-08-04"
MODEL = Contagion(base_intensity=0.0043, contagion=0.41, convexity=8.54, threshold_rate=0.007, excess_cap=0.37)


def pool_of(size, past=0, convention="mid_period"):
    pool = {"size": size, "recovery": 0.4, "defaults": [{"date": "2024-01-10", "recovery": 0.4}] * past}
    inputs = {"date": "2024-05-15", "convention": convention, "discount": {"rate": 0.03}, "pool": pool}
    return MarketState(Market.model_validate(inputs))


def counts(model, market, times):
    return np.array([law.probabilities for law in model.loss_distributions(market, np.array(times, float), Run())])


def intensities(model, size, time):
    """Equation 20, for each number of defaults."""
    excess = np.clip(np.arange(size + 1) / size + np.expm1(-model.threshold_rate * time), 0, model.excess_cap)
    growth = np.expm1(model.convexity * excess) / model.convexity if model.convexity else excess
    return model.base_intensity + model.contagion * growth


def solved_by_scipy(model, size, times, first=0, start=0.0):
    def generator(time, _):
        rates = (size - np.arange(size + 1)) * np.minimum(intensities(model, size, time), 1e10)
        return np.diag(-rates) + np.diag(rates[:-1], -1)

    initial, span = np.eye(size + 1)[first], (start, times[-1])
    solution = solve_ivp(
        lambda t, p: generator(t, p) @ p, span, initial, "Radau", times, jac=generator, rtol=1e-8, atol=1e-9
    )
    assert solution.success
    return solution.y.T


def test_reference_prices():
    assert_reference("contagion-table2")


@pytest.mark.parametrize(
    ("convexity", "printed"),
    [
        (0, [223.1, 114.5, 61.1, 16.9]),
        (5, [194.2, 95.7, 54.9, 23.3]),
        (8, [172.1, 80.0, 46.7, 23.7]),
        (8.54, [168.0, 77.1, 45.1, 23.5]),
        (10, [156.9, 69.4, 40.7, 22.7]),
    ],
)
def test_table_2_of_the_paper(convexity, printed):
    book = QuoteBook(MarketState(samples.load(PAPER)))

    def quotes(logs):
        fields = dict(zip(("base_intensity", "contagion"), np.exp(logs), strict=True), convexity=convexity)
        return book.model_quotes(MODEL.model_copy(update=fields), Run())[0]

    matched = fsolve(lambda logs: (quotes(logs) - book.quoted)[:2], np.log([0.004, 0.5]), xtol=1e-7)
    assert quotes(matched) == pytest.approx([42, 27.6, *printed], abs=0.06)


@pytest.mark.parametrize("size", [1, 125, 5000])
def test_without_contagion_defaults_are_binomial(size):
    found = counts(Contagion(base_intensity=0.05, contagion=0), pool_of(size), [0.01, 5, 30])
    expected = stats.binom.pmf(np.arange(size + 1), size, -np.expm1(-0.05 * np.array([[0.01], [5], [30]])))
    assert np.cumsum(found, axis=1) == pytest.approx(np.cumsum(expected, axis=1), abs=2e-7)


def test_an_instant_cascade_makes_the_first_default_take_the_pool():
    model = Contagion(base_intensity=0.002, contagion=1000, convexity=200)
    (found,) = counts(model, pool_of(10), [5])
    assert found[[0, -1]] == pytest.approx([np.exp(-0.1), -np.expm1(-0.1)], abs=1e-7)


def random_model(rng):
    """From the whole allowed range, ends included."""

    def between(low, high, zero=0.0):
        return 0.0 if rng.random() < zero else float(min(low * (high / low) ** rng.uniform(0, 1.05), high))

    return Contagion(
        base_intensity=between(1e-5, 10),
        contagion=between(1e-2, 1000, zero=0.1),
        convexity=between(0.1, 200, zero=0.2),
        threshold_rate=between(1e-4, 2, zero=0.2),
        excess_cap=between(1e-2, 1),
    )


@pytest.mark.parametrize("seed", range(20))
def test_random_parameters_agree_with_a_general_stiff_solver(seed):
    rng = np.random.default_rng(seed)
    model, size, times = random_model(rng), int(rng.choice([2, 10, 40])), [0.003, 0.25, 5, 10]
    expected = solved_by_scipy(model, size, times)
    assert np.cumsum(counts(model, pool_of(size), times), axis=1) == pytest.approx(np.cumsum(expected, 1), abs=3e-7)


def test_random_parameters_give_sound_distributions():
    rng = np.random.default_rng(1)
    for _ in range(150):
        model, size = random_model(rng), int(rng.choice([5, 125, 300]))
        found = counts(model, pool_of(size, past=int(rng.integers(4))), [0.003, 0.25, 1, 5, 5.003, 30])
        assert found.min() >= 0, model
        assert found.sum(axis=1) == pytest.approx(1, abs=1e-12), model
        assert np.diff(np.cumsum(found, axis=1), axis=0).max() < 1e-14, model


def test_state_dependent_loss_given_default():
    model = Contagion(base_intensity=0.05, contagion=0, lgd_base=0.5, lgd_slope=1.0)
    (law,) = model.loss_distributions(pool_of(5), np.array([5.0]), Run())
    assert 5 * np.diff(law.losses) == pytest.approx([0.7, 0.9, 1, 1, 1])
    (seasoned,) = model.loss_distributions(pool_of(5, past=1), np.array([5.0]), Run())
    assert 4 * np.diff(seasoned.losses) == pytest.approx([0.9, 1, 1, 1])


def test_past_defaults_are_contagious_unless_settled():
    market, times = pool_of(40, past=3), [1, 5]
    assert counts(MODEL, market, times) == pytest.approx(solved_by_scipy(MODEL, 40, times, first=3)[:, 3:], abs=1e-7)
    settled = MODEL.model_copy(update={"settled_defaults": 3})
    assert counts(settled, market, times)[:, 0] == pytest.approx(np.exp(-37 * MODEL.base_intensity * np.array(times)))
    with pytest.raises(PricingError, match="the pool has had 1 default"):
        settled.check(pool_of(40, past=1))


@pytest.mark.parametrize("convention", ["isda", "mid_period", "end_period"])
def test_a_default_widens_the_survivors(convention):
    market, index = pool_of(125, convention=convention), [Index(maturity="5Y")]
    before = price(market, index, MODEL).results[0].par_spread_bp
    after = price(market.after_default(0), index, MODEL.after_default(market, 0)).results[0].par_spread_bp
    assert after > 1.3 * before
    assert after == pytest.approx(price(pool_of(125, 1, convention), index, MODEL).results[0].par_spread_bp)


def test_a_credit_shift_speeds_up_the_clock():
    market = pool_of(125)
    assert counts(MODEL.with_credit_shift(market, 0.2), market, [5]) == pytest.approx(
        counts(MODEL, market, [6]), abs=1e-7
    )


def test_nth_to_default_is_a_tranche_one_name_thick():
    trades = [NthToDefault(maturity="5Y", rank=2), Tranche(maturity="5Y", attach_pct=6, detach_pct=12)]
    basket, tranche = price(pool_of(10), trades, MODEL).results
    assert basket.par_spread_bp == pytest.approx(0.6 * tranche.par_spread_bp)


@pytest.mark.parametrize(
    "model", [MODEL, Contagion(base_intensity=0.02, contagion=5, convexity=40, threshold_rate=0.1)]
)
def test_the_lattice_moves_mass_and_values_by_the_transition_matrix(model):
    market, rng = pool_of(12), np.random.default_rng(0)
    matrix = np.concatenate([solved_by_scipy(model, 12, [4.0], first, start=1.5) for first in range(13)])
    assert model.default_transitions(market, 1.5, 4.0) == pytest.approx(matrix, abs=1e-7)
    lattice = model.lattice(market, np.array([0, 1.5, 2, 4.0]))
    mass, values = rng.random((1, 13)) / 13, rng.normal(size=(2, 1, 13))
    assert lattice.forward(mass, 1, 3) == pytest.approx(mass @ matrix, abs=1e-7)
    assert lattice.backward(values, 1, 3) == pytest.approx(values @ matrix.T, abs=1e-7)


def test_unsuitable_pools_and_parameters_are_refused():
    with pytest.raises(PricingError, match="one weight and one recovery") as refusal:
        price(made_up_names(), [Index(maturity="5Y")], MODEL)
    assert refusal.value.pointer == "/market/pool/names"
    with pytest.raises(PricingError, match="at most 5000 names"):
        price(pool_of(2_000_000), [Index(maturity="5Y")], MODEL)
    with pytest.raises(ValidationError, match="convexity"):
        Contagion(base_intensity=0.01, contagion=1, convexity=1e6)


def test_the_names_own_spreads_are_not_ignored_in_silence():
    report = price(made_up_names(unequal=False), [Index(maturity="5Y")], MODEL)
    assert "does not use their own spreads" in " ".join(report.warnings)


def test_equity_first_beats_the_paper_with_the_index_matched():
    index, equity, *above = calibrate(samples.load(PAPER), "contagion", objective="equity_first").fit.quotes
    assert max(abs(index.error), abs(equity.error)) < 1e-3
    assert sum(abs(quote.error) for quote in above) <= published_fits("contagion")[PAPER][1]


def test_a_seasoned_calibration_gets_its_own_prices_back():
    pool = {"size": 125, "recovery": 0.4, "defaults": [{"date": "2004-01-10", "recovery": 0.3}]}
    truth = MODEL.model_copy(update={"lgd_slope": 2.0, "settled_defaults": 1})
    market = quoted_by(truth, changed(samples.load(PAPER), pool=pool, convention="isda"))
    fixed, options = {"lgd_base": 0.6, "excess_cap": 0.37}, {"loss_given_default": "state_dependent"}
    result = calibrate(market, "contagion", fixed, options=options)
    assert max(abs(quote.error) for quote in result.fit.quotes) < 0.01
    assert result.parameters.items() >= (fixed | {"settled_defaults": 1}).items()


@pytest.mark.slow
@pytest.mark.parametrize("name", [name for name in samples.names() if name not in samples.MADE_UP])
def test_every_sample_of_equal_names_gets_a_fit(name):
    assert np.isfinite(calibrate(samples.load(name), "contagion").fit.sse)
