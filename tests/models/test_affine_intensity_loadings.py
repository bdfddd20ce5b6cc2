"""A loading for each name and factor, and the factors' own clock."""

import itertools

import numpy as np
import pytest
from pydantic import ValidationError

from pricing_core import MarketState, PricingError, Run, Simulation, Tranche, calibrate, price
from pricing_core.losses.model import LossQuestion
from pricing_core.models.affine_intensity import AffineIntensity
from tests.support.markets import changed, made_up_names

MARKET_WIDE = {"mean_reversion": 0.5, "long_run_mean": 0.002, "initial": 0.001, "volatility": 0.0003}
MARKET_WIDE |= {"jump_mean": 0.3, "arrival_shape": 0.8, "arrival_scale": 0.01}
CIR = {"kind": "cir", "mean_reversion": 0.3, "long_run_mean": 0.003, "initial": 0.002, "volatility": 0.1}
CIR |= {"jump_mean": 0.5, "arrival_rate": 0.004}
POLYA = {"kind": "polya", "jump_size": 0.8, "arrival_shape": 0.5, "arrival_scale": 0.012}
FACTORS = [MARKET_WIDE, CIR, POLYA]
SECTORS = [{"sector": "S0", "on_factors": [1, 1, 0]}, {"sector": "S1", "on_factors": [0.5, 0, 1]}]
LOADINGS = [*SECTORS, {"name": "N2", "on_factors": [0.2, 0.1, 0.3]}]
MARKET = made_up_names(8)
QUESTION = LossQuestion(np.array([1.1, 5.0]), np.array([0.05, 0.15, 0.3, 1.0]), np.empty(0))


def losses_over_every_set(model, market):
    """By inclusion and exclusion: a set of names survives with the factors' transform at the sum of their loadings."""
    loadings, dead = model.name_loadings(market), np.array(list(itertools.product([0, 1], repeat=market.pool.size)))
    assert model.correlation is None
    alone = [AffineIntensity(factors=[factor], clock=model.clock).dynamics for factor in model.factors]

    def common(sums):
        parts = (one.exponent(s.astype(complex), QUESTION.times[:, None]) for one, s in zip(alone, sums.T, strict=True))
        return np.exp(-sum(parts).real)

    own = np.ones((len(QUESTION.times), market.pool.size))
    if model.follows_curves(market):
        own = (1 - market.default_probabilities(QUESTION.times).T) / common(loadings)
    at_most = common((1 - dead) @ loadings) * np.prod(own[:, None] ** (1 - dead), axis=2)
    extra = dead[:, None] - dead[None]
    exactly = at_most @ np.where((extra >= 0).all(axis=2), (-1.0) ** extra.sum(axis=2), 0).T
    return exactly @ np.minimum((dead @ market.pool.losses)[:, None], QUESTION.loss_strikes)


@pytest.mark.parametrize("margins", ["curves", pytest.param("parameters", marks=pytest.mark.slow)])
def test_sector_factors_agree_with_the_sum_over_every_set_of_defaults(margins):
    model, market = AffineIntensity(factors=FACTORS, loadings=LOADINGS, margins=margins), MarketState(MARKET)
    batches = model.expected_losses(market, QUESTION, Run(Simulation(paths=40_000))).losses
    wanted, error = losses_over_every_set(model, market), batches.std(axis=0) / np.sqrt(len(batches))
    assert (np.abs(batches.mean(axis=0) - wanted) < 4 * error + 1e-12).all()  # the whole loss is a control
    assert (error[-1] < 0.03 * wanted[-1]).all()


@pytest.mark.parametrize("margins", ["curves", "parameters"])
def test_even_loadings_by_name_on_a_clock_stay_exact(margins):
    loadings = [{"name": "N1", "on_factors": [0.3] * 3}, {"sector": "S0", "on_factors": [1.5] * 3}]
    clock = [{"until": 2.0, "speed": 0.5}, {"until": 3.0, "speed": 1.4}]
    model, market = (
        AffineIntensity(factors=FACTORS, loadings=loadings, margins=margins, clock=clock),
        MarketState(MARKET),
    )
    assert not model.simulated
    assert model.name_loadings(market)[1] == pytest.approx([0.3] * 3)
    found = model.expected_losses(market, QUESTION, Run()).losses[0]
    assert found == pytest.approx(losses_over_every_set(model, market), abs=1e-8)


def test_a_clock_at_twice_the_speed_reaches_ten_years_in_five():
    market, strikes = MarketState(changed(MARKET, pool={"size": 50, "recovery": 0.4})), QUESTION.loss_strikes
    quick = AffineIntensity(factors=FACTORS, clock=[{"until": 1.0, "speed": 2.0}])
    found = quick.expected_losses(market, LossQuestion(np.array([5.0]), strikes, strikes), Run())
    plain = AffineIntensity(factors=FACTORS).expected_losses(
        market, LossQuestion(np.array([10.0]), strikes, strikes), Run()
    )
    assert found.losses == pytest.approx(plain.losses, rel=1e-12)


def test_two_names_of_one_sector_default_together_more_often_than_two_of_different_sectors():
    names = [{"name": n, "sector": n[0], "recovery": 0.4, "spreads_bp": {"5Y": 100}} for n in ("A1", "A2", "B1")]
    loadings = [{"sector": "A", "on_factors": [1, 0]}, {"sector": "B", "on_factors": [0, 1]}]
    model = AffineIntensity(factors=[POLYA | {"jump_size": 3.0}] * 2, loadings=loadings)
    market, times = MarketState(changed(MARKET, pool={"names": names})), np.array([5.0])
    # The number of jumps is negative binomial, which gives the probability that one name, or two, survive them.
    alone, (once, twice) = 1 - market.default_probabilities(times)[0, 0], (1 + 0.06 * -np.expm1([-3, -6])) ** -0.5
    for rows, wanted in (([0, 1], 1 - 2 * alone + alone**2 * twice / once**2), ([0, 2], (1 - alone) ** 2)):
        answer = model.basket_defaults(market, np.array(rows), np.array([2]), times, Run(Simulation(paths=30_000)))
        assert answer.triggered.mean() == pytest.approx(wanted, abs=4 * np.sqrt(wanted / 30_000))


def test_a_loading_that_a_curve_has_no_room_for_is_cut_back_with_a_warning():
    model = AffineIntensity(factors=FACTORS, loadings=[{"name": "N3", "on_factors": [50, 50, 50]}])
    report = price(MARKET, [Tranche(maturity="5Y", attach_pct=0, detach_pct=10)], model)
    assert report.warning_codes == ("loadings-cut-back",)
    assert "N3" in report.warnings[0]


@pytest.mark.parametrize(
    ("more", "words"),
    [
        ({"loadings": [{"name": "N1", "on_factors": [1, 1]}]}, "2 loadings for 3 factors"),
        ({"loadings": [{"on_factors": [1, 1, 1]}]}, "one of name and sector"),
        ({"loadings": SECTORS * 2}, "twice"),
        ({"loadings": SECTORS, "method": "transform"}, "factor_paths"),
        ({"clock": [{"until": 2.0, "speed": 1.0}] * 2}, "ascending"),
        ({"loadings": [{"sector": "SO", "on_factors": [1, 1, 1]}]}, "no sector 'SO'"),
        ({"loadings": [{"name": "N11", "on_factors": [1, 1, 1]}]}, "Did you mean 'N1'"),
        ({"loadings": [{"name": "N1", "on_factors": [0, 0, 0]}], "margins": "parameters"}, "never default"),
    ],
)
def test_loadings_that_make_no_sense_are_refused(more, words):
    with pytest.raises((ValidationError, PricingError), match=words):
        AffineIntensity(factors=FACTORS, **more).check(MarketState(MARKET))


@pytest.mark.slow
def test_a_calibration_holds_the_sector_factors_and_fits_the_shared_one():
    sector = POLYA | {"arrival_scale": 0.004}
    loadings = [{"sector": "S0", "on_factors": [1, 1]}, *({"sector": s, "on_factors": [1, 0]} for s in ("S1", "S2"))]
    market, settings = made_up_names(30), {"loadings": loadings, "clock": []}
    terms = [{"maturity": "5Y", "attach_pct": a, "detach_pct": d} for a, d in itertools.pairwise([0, 5, 12, 30])]
    truth = AffineIntensity(factors=[MARKET_WIDE, sector], **settings)
    rows = price(market, [Tranche(**each) for each in terms], truth, Simulation(paths=400_000)).results
    market = changed(
        market, tranche_quotes=[t | {"spread_bp": r.par_spread_bp} for t, r in zip(terms, rows, strict=True)]
    )
    with pytest.raises(PricingError, match="give all of its parameters"):
        calibrate(market, "affine_intensity", settings | {"factors": [{}, {"kind": "polya"}]})
    result = calibrate(market, "affine_intensity", settings | {"factors": [{}, sector]})
    assert result.model.factors[1] == truth.factors[1]
    assert all(abs(row.error) < 0.5 * row.width + 4 * row.standard_error for row in result.fit.quotes)
