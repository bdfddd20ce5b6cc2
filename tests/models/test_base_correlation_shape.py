"""Base correlation between and beyond its points: the check for arbitrage, and the interpolation that has none."""

import itertools

import numpy as np
import pytest
from hypothesis import assume, given, settings
from hypothesis import strategies as st

from pricing_core import MarketState, Run, Tranche, calibrate, price, samples
from pricing_core.losses.model import LossQuestion
from pricing_core.models.base_correlation import BaseCorrelation
from pricing_core.models.gaussian_copula import GaussianCopula
from tests.support.markets import changed

ITRAXX = samples.load("itraxx-europe-s6-2007-01-30")
PRESENT_DAY = [name for name in samples.names() if name.endswith("2026-02-18")]
BY_LOSS = {"interpolation": "expected_loss"}


def tranche(low, high, maturity="5Y"):
    return Tranche(maturity=maturity, attach_pct=low, detach_pct=high, running_bp=100)


def quoted_tranches(market):
    return [tranche(quote.attach_pct, quote.detach_pct, quote.maturity) for quote in market.tranche_quotes]


def test_a_senior_tranche_priced_over_its_quoted_junior_is_warned_of_and_has_a_remedy():
    fixed = {"stochastic_recovery": True}
    linear = price(ITRAXX, [tranche(22, 35)], calibrate(ITRAXX, "base_correlation", fixed).model)
    assert linear.results[0].par_spread_bp > 2  # the quote for 12-22%
    assert linear.warning_codes == ("arbitrage-senior-over-junior",)
    assert "22-35%" in linear.warnings[0]
    assert "expected_loss" in linear.warnings[0]
    shaped = price(ITRAXX, [tranche(22, 35)], calibrate(ITRAXX, "base_correlation", fixed | BY_LOSS).model)
    assert 0 < shaped.results[0].par_spread_bp < 2
    assert shaped.warnings is None


def test_an_arbitrage_among_the_points_themselves_is_warned_of_under_any_interpolation():
    model = calibrate(ITRAXX, "base_correlation", BY_LOSS).model
    report = price(ITRAXX, [tranche(22, 35), tranche(22, 60)], model)
    assert report.results[1].par_spread_bp > 2  # all that the index leaves, where no loss can pass 60%
    assert "stochastic_recovery" in report.warnings[0]
    market = samples.load("cdx-na-ig-s7-2007-07-19")
    model, maturity = calibrate(market, "base_correlation").model, market.tranche_quotes[0].maturity
    assert price(market, [tranche(30, 100, maturity)], model).warning_codes == ("arbitrage-senior-over-junior",)
    assert price(market, [tranche(15, 30, maturity)], model).warnings is None


@pytest.mark.parametrize("name", [*PRESENT_DAY, "itraxx-europe-s6-2007-01-30", "itraxx-europe-s42-2025-03-28"])
@pytest.mark.parametrize("fixed", [{"stochastic_recovery": True}, {"stochastic_recovery": True} | BY_LOSS])
def test_quoted_tranches_get_no_warning_and_nor_does_their_fit(name, fixed):
    market = samples.load(name)
    fitted, trades = calibrate(market, "base_correlation", fixed), quoted_tranches(market)
    assert fitted.fit.warnings is None
    assert max(abs(q.error) for q in fitted.fit.quotes if q.type == "tranche" and q.detach_pct < 100) < 1e-6
    assert [price(market, some, fitted.model).warnings for some in (trades, trades[1:2], trades[-1:])] == [None] * 3


def rates(market, model, strikes):
    """The expected loss by five years of each layer, as a share of its notional."""
    question = LossQuestion(market.legs("5Y").times[-1:], strikes, np.empty(0))
    answer = model.expected_losses(market, question, Run())
    return np.diff(answer.losses[0, 0], prepend=0.0) / np.diff(strikes, prepend=0.0), answer.warnings


@pytest.mark.parametrize("name", PRESENT_DAY)
@pytest.mark.parametrize("stochastic", [False, True])
def test_in_expected_loss_thin_tranches_are_in_order_where_linear_correlations_are_not(name, stochastic):
    market, strikes = MarketState(samples.load(name)), np.arange(1, 201) / 200
    model = calibrate(market, "base_correlation", {"stochastic_recovery": stochastic} | BY_LOSS).model
    found, warnings = rates(market, model, strikes)
    assert (np.diff(found, prepend=1.0, append=0.0) <= 1e-12).all()
    assert warnings == ()
    found, warnings = rates(market, model.model_copy(update={"interpolation": "linear"}), strikes)
    assert np.diff(found).max() > 1e-3
    assert "arbitrage-senior-over-junior" in [warning.code for warning in warnings]


@settings(max_examples=25)
@given(
    detachments=st.lists(st.integers(1, 50), min_size=1, max_size=5, unique=True).map(sorted),
    first=st.floats(0.2, 0.7),
    slope=st.floats(-0.5, 0.6),
)
def test_points_without_arbitrage_keep_their_prices_and_gain_none(detachments, first, slope):
    correlations = np.clip(first + slope * (np.array(detachments) - detachments[0]) / 100, 0.05, 0.95).tolist()
    points = [
        {"maturity": "5Y", "detach_pct": k, "correlation": c} for k, c in zip(detachments, correlations, strict=True)
    ]
    market, own = MarketState(ITRAXX), np.array([*detachments, 60]) / 100
    quoted = rates(market, BaseCorrelation(points=points), own)[0]
    assume((np.diff(quoted, append=0.0) <= 0).all())
    model = BaseCorrelation(points=points, **BY_LOSS)
    assert rates(market, model, own)[0] == pytest.approx(quoted, abs=1e-10)
    assert np.diff(rates(market, model, np.arange(1, 401) / 400)[0], prepend=1.0, append=0.0).max() < 1e-9


def test_on_a_flat_skew_the_shape_stays_near_the_copulas_own():
    market = samples.load(PRESENT_DAY[1])
    trades = [tranche(*pair) for pair in itertools.pairwise((0, 1, 3, 5, 7, 10, 15, 30))]
    points = [{"maturity": "5Y", "detach_pct": k, "correlation": 0.5} for k in (3, 7, 15)]
    shaped, copula = (
        [result.par_spread_bp for result in price(market, trades, model).results]
        for model in (BaseCorrelation(points=points, **BY_LOSS), GaussianCopula(correlation=0.5))
    )
    assert shaped[:2] == pytest.approx(copula[:2], rel=1e-9)
    assert shaped == pytest.approx(copula, rel=0.1)


def test_in_expected_loss_a_quote_that_attaches_between_points_is_repriced():
    quotes = [quote.model_dump(exclude_none=True) for quote in ITRAXX.tranche_quotes if quote.maturity == "5Y"][:2]
    market = changed(ITRAXX, tranche_quotes=[*quotes, quotes[1] | {"attach_pct": 4, "detach_pct": 9, "spread_bp": 17}])
    fitted = calibrate(market, "base_correlation", BY_LOSS)
    assert [point.detach_pct for point in fitted.model.points] == [3, 4, 6, 9]
    assert max(abs(quote.error) for quote in fitted.fit.quotes) < 1e-6
