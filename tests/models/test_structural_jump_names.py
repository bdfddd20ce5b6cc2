"""Single names under `structural_jump`: the inversion, the short end, and the fit to CDS curves."""

import json

import mpmath
import numpy as np
import pytest

from pricing_core import Market, price
from pricing_core.errors import NoSolution
from pricing_core.market.state import MarketState
from pricing_core.models.structural_jump import Firm, StructuralJump, first_passage
from pricing_core.models.structural_jump.name_fit import NameFit
from pricing_core.run import Run
from tests.support.cases import DATA, trades_of
from tests.support.markets import cdx_ig_43, changed, made_up_names

CASES = json.loads((DATA / "first_passage.json").read_text())
TIMES = np.array([1 / 365, 0.02, 0.25, 1, 2.5, 5, 10, 40])
ONE_NAME = Market.model_validate(
    {"date": "2024-05-15", "discount": {"rate": 0.03}, "pool": {"size": 1, "recovery": 0.4}}
)


def single(firm):
    return StructuralJump(ticker_intensity=10.0, common_jump_sign=False, firms=[Firm(**firm, market_loading=0.0)])


def curve(firm, times):
    return single(firm).name_default_probabilities(MarketState(ONE_NAME), np.array([0]), np.array(times))[0]


def transform(marginal, point):
    """As Kou and Wang give it, with mpmath's roots."""
    drift, volatility, rate, p, up, down = map(mpmath.mpf, marginal)
    polynomial = np.polymul([volatility**2 / 2, -drift, -rate - point], np.polymul([-1, down], [1, up]))
    polynomial = np.polyadd(polynomial, rate * ((1 - p) * down * np.array([1, up]) + p * up * np.array([-1, down])))
    one, two = sorted(mpmath.polyroots(list(polynomial[::-1]), asc=True, maxsteps=200, extraprec=100), key=mpmath.re)[
        2:
    ]
    return ((down - one) * two * mpmath.exp(-one) + (two - down) * one * mpmath.exp(-two)) / (
        point * down * (two - one)
    )


def random_marginals(seed, count):
    low, high = np.log([[0.003, 1e-6, 1e-2, 1e-2], [30, 100, 1e3, 1e3]])
    rng = np.random.default_rng(seed)
    volatility, rate, up, down = np.exp(rng.uniform(low, high, (count, 4))).T
    return np.column_stack([rng.normal(0, 0.3, count), volatility, rate, rng.choice([0, 0.3, 0.5, 1], count), up, down])


@pytest.mark.parametrize("case", CASES.values(), ids=CASES)
def test_reference_probabilities(case):
    np.testing.assert_allclose(curve(case["firm"], case["years"]), case["default_probability"], atol=1e-10, rtol=0)


def test_the_inversion_tends_to_black_cox():
    marginals = random_marginals(0, 200)
    marginals[:, first_passage.INTENSITY] = 1e-12
    found = first_passage.default_probabilities(marginals, TIMES)
    np.testing.assert_allclose(found, first_passage.black_cox(marginals, TIMES), atol=1e-8, rtol=0)


def test_hard_corners_do_not_depend_on_the_contour():
    marginals = random_marginals(1, 100)
    other = first_passage.Inversion.at(TIMES[2::2], terms=3000, band=1.5, damping=21)(marginals)
    np.testing.assert_allclose(first_passage.default_probabilities(marginals, TIMES)[:, 2::2], other, atol=1e-8, rtol=0)


@pytest.mark.parametrize("marginal", random_marginals(2, 4).tolist())
def test_against_de_hoogs_inversion_in_high_precision(marginal):
    with mpmath.workdps(20):
        truth = mpmath.invertlaplace(lambda point: transform(marginal, point), 2, method="dehoog")
    assert first_passage.default_probabilities(np.array([marginal]), np.array([2.0]))[0, 0] == pytest.approx(
        truth, abs=1e-8
    )


def test_an_all_but_certain_default_time_is_refused():
    firm = CASES["stress_drift"]["firm"] | {"volatility": 1e-6}
    with pytest.raises(NoSolution, match="volatility is too small") as refusal:
        curve(firm, [-np.log(0.7) / 0.08 + 1e-4])
    assert refusal.value.pointer == "/model/parameters/firms/0/volatility"


def test_spreads_start_from_the_local_default_rate():
    """Theorems 2.1 to 2.3. Without jumps they start from nothing."""
    firm, state = CASES["figure2"]["firm"], MarketState(ONE_NAME)
    rate = single(firm).local_default_rates(state)[0]
    assert rate == pytest.approx(2 * 0.5 * 0.85**20)
    assert curve(firm, [1e-6])[0] / 1e-6 == pytest.approx(rate, rel=2e-3)
    inputs = changed(ONE_NAME, convention="mid_period")
    trades = trades_of([{"type": kind, "name": "1", "maturity": "2024-05-16"} for kind in ("cds", "bond")])
    cds, bond = price(inputs, trades, single(firm)).results
    assert [cds.par_spread_bp, bond.credit_spread_bp] == pytest.approx([0.6e4 * rate] * 2, rel=0.05)
    assert price(inputs, trades, single(firm | {"jump_intensity": 0.0})).results[0].par_spread_bp < 1e-9


def test_the_fit_recovers_curves_that_the_model_made():
    terms, names = ["1Y", "3Y", "5Y", "7Y", "10Y"], []
    for label in ("figure2", "ig25"):
        trades = trades_of([{"type": "cds", "name": "1", "maturity": term} for term in terms])
        spreads = [result.par_spread_bp for result in price(ONE_NAME, trades, single(CASES[label]["firm"])).results]
        names.append({"name": label, "recovery": 0.4, "spreads_bp": dict(zip(terms, spreads, strict=True))})
    quotes = MarketState(changed(ONE_NAME, pool={"names": names})).name_quotes
    fit = NameFit(quotes, 2.0)
    assert (np.abs(fit.errors(fit.marginals(Run()))) < 0.005 * quotes.spreads.mean(axis=1, keepdims=True)).all()


@pytest.mark.parametrize("spread", [0.0, 0.5, 100.0, 5000.0])
def test_one_quote_is_matched(spread):
    names = [
        {"name": "A", "recovery": 0.4, "spreads_bp": {"5Y": spread}},
        made_up_names(1, unequal=False).pool.names[0],
    ]
    fit = NameFit(MarketState(changed(ONE_NAME, pool={"names": names})).name_quotes, 2.0)
    assert np.nanmax(np.abs(fit.errors(fit.marginals(Run()))[0])) < 1e-4 * (0.01 + 0.002 * spread)


def test_cdx_ig_43_fits_within_a_basis_point_and_far_better_than_diffusion():
    """With all thirteen tenors in the fit, judged on the five of the paper's Table 3."""
    quotes = MarketState(cdx_ig_43()).name_quotes
    columns = [quotes.terms.index(term) for term in ("1Y", "3Y", "5Y", "7Y", "10Y")]
    jumps, diffusion = (
        1e4 * np.nanmean(np.abs(fit.errors(fit.marginals(Run()))[:, columns]))
        for fit in (NameFit(quotes, 2.0), NameFit(quotes, 0.0))
    )
    print(jumps, diffusion)
    assert jumps < 1
    assert diffusion > 5 * jumps
