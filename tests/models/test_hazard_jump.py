"""The jump model's linear answers and its calibration."""

import itertools
import math

import numpy as np
import pytest
from pydantic import ValidationError
from scipy import stats
from scipy.integrate import quad

from pricing_core import Calibration, MarketState, PricingError, Risk, Run, TrancheOption, calibrate, price, samples
from pricing_core.calculations.joint_calibration import JointCalibration
from pricing_core.errors import InvalidInput, MissingData, NoSolution
from pricing_core.losses.model import LossQuestion
from pricing_core.models.hazard_jump import HazardJump, implied_jump_sizes
from tests.support.cases import assert_reference, trades_of
from tests.support.markets import changed, made_up_names

ITRAXX, CDX = samples.load("itraxx-europe-s6-2007-01-30"), samples.load("cdx-na-ig-s7-2007-01-30")
PAPER = HazardJump(**HazardJump.example)
SHARED = {"jump_size": 0.01, "jump_growth": 0.3, "jump_intensity": 0.03}
VERSIONS = {
    "three parameters": HazardJump.example,
    "one parameter": {"jump_size": 0.05},
    "stochastic recovery": HazardJump.example | {"jump_size": 0.0015, "recovery_decay": 3.0},
    "one parameter, stochastic recovery": {"jump_size": 0.05, "recovery_decay": 2.0},
    "two processes": HazardJump.example | {"jump_size": 0.0015, "shared_jumps": SHARED},
}
NO_STRIKES = np.empty(0)


def tranche(attach, detach, maturity="5Y", **terms):
    return {"type": "tranche", "maturity": maturity, "attach_pct": attach, "detach_pct": detach} | terms


def results(market, model, *trades):
    return price(market, trades_of(trades), model).results


def listed(spreads, market=ITRAXX, **fields):
    names = [{"name": f"N{k}", "recovery": 0.4, "spreads_bp": curve} for k, curve in enumerate(spreads)]
    return changed(market, pool={"names": names}, index_quotes=[], index_curve="flat_hazard", **fields)


def first_default_chances(market, model, times):
    """Each name's default probability in the model, as a basket of that name alone."""
    rows, first = range(market.pool.size), np.ones(1, dtype=int)
    return np.array(
        [model.basket_defaults(market, np.array([k]), first, times, Run()).triggered[0, :, 0] for k in rows]
    )


@pytest.mark.parametrize("name", ["hazard_jump-itraxx", "hazard_jump-cdx"])
def test_reference_prices(name):
    assert_reference(name)


@pytest.mark.parametrize(("market", "most"), [(ITRAXX, 56.33), (CDX, 142.8)], ids=["itraxx", "cdx"])
def test_calibration_finds_the_papers_fit(market, most):
    fit = calibrate(market, "hazard_jump").fit
    assert fit.converged
    assert fit.sse <= most


@pytest.mark.parametrize("convention", ["isda", "mid_period", "end_period"])
@pytest.mark.parametrize("version", VERSIONS)
def test_the_index_is_repriced(version, convention):
    quotes = [{"maturity": "3Y", "spread_bp": 20}, {"maturity": "5Y", "upfront_pct": -3.0, "running_bp": 100}]
    past = [{"date": "2006-12-01", "recovery": 0.2}]
    pool = {"size": 125, "recovery": 0.4, "defaults": past}
    market = changed(ITRAXX, convention=convention, index_quotes=quotes, index_curve="flat_hazard", pool=pool)
    indices = [{"type": "index", "maturity": "3Y"}, {"type": "index", "maturity": "5Y", "running_bp": 100}]
    short, long = results(market, HazardJump(**VERSIONS[version]), *indices)
    assert short.par_spread_bp == pytest.approx(20, abs=1e-7)
    assert long.upfront_pct == pytest.approx(-3, abs=1e-8)


def test_a_negative_drift_is_refused_in_so_many_words():
    with pytest.raises(NoSolution, match="negative drift"):
        results(ITRAXX, PAPER.model_copy(update={"jump_size": 0.02}), tranche(3, 6))
    # The drift of the paper's fit turns negative only well beyond the last quote.
    with pytest.raises(NoSolution, match=r"negative drift: at 20\.00 years"):
        results(ITRAXX, PAPER, tranche(3, 6, "20Y"))
    thinned = PAPER.model_copy(update={"participation_horizon": 20.0})
    assert "for every name" in price(ITRAXX, trades_of([tranche(3, 6, "20Y")]), thinned).warnings[0]


def test_the_drift_is_refused_exactly_where_it_turns_negative():
    market = MarketState(changed(ITRAXX, index_quotes=[{"maturity": "5Y", "spread_bp": 60}]))
    limit = market.curves.hazards.min() / -math.expm1(-0.1)  # equal jumps give the hazard rate λ(1 - exp(-H))
    results(market, HazardJump(jump_size=0.1, jump_growth=0, jump_intensity=0.9999 * limit), tranche(3, 6))
    with pytest.raises(NoSolution, match="negative drift"):
        results(market, HazardJump(jump_size=0.1, jump_growth=0, jump_intensity=1.0001 * limit), tranche(3, 6))


@pytest.mark.parametrize(
    "parameters",
    [{"jump_size": 0.1, "jump_growth": 1}, {"jump_size": 0}, {"jump_size": 0.1, "shared_jumps": SHARED}],
)
def test_half_a_version_is_refused(parameters):
    with pytest.raises(ValidationError, match="one-parameter"):
        HazardJump(**parameters)


def test_two_processes_of_equal_jumps_are_one_of_their_joint_intensity():
    half = {"jump_size": 0.02, "jump_growth": 0.0, "jump_intensity": 0.04}
    two, one = HazardJump(**half, shared_jumps=half), HazardJump(**half | {"jump_intensity": 0.08})
    trades = [tranche(0, 3), tranche(6, 9), tranche(3, 6, type="tranche_option", expiry="2Y", right="buy_protection")]
    # Exercise on jumps sees the two counts apart, but only their sum matters.
    for got, want in zip(results(ITRAXX, two, *trades), results(ITRAXX, one, *trades), strict=True):
        assert (got.price_bp or got.par_spread_bp) == pytest.approx(want.price_bp or want.par_spread_bp, rel=1e-9)


def test_stochastic_recovery_averages_the_papers_marginal_recovery():
    model, market, times = HazardJump(**VERSIONS["stochastic recovery"]), MarketState(ITRAXX), np.array([5.0])
    answer = model.expected_losses(market, LossQuestion(times, np.array([0.06, 1]), np.ones(1)), Run())
    expected_rate = answer.losses[0, 0, 1] + answer.recoveries[0, 0, 0]
    (index,) = results(market, model, {"type": "index", "maturity": "5Y"})
    assert index.par_spread_bp == pytest.approx(23, abs=1e-6)

    weights = stats.poisson.pmf(np.arange(25), 5 * model.jump_intensity)
    outlived = np.exp(-np.cumsum([0, *(model.jump_size * np.exp(model.jump_growth * np.arange(1, 25)))]))
    capped, counts = 0.0, np.arange(126)
    for weight, rate in zip(weights, 1 - outlived * (1 - expected_rate) / (weights @ outlived), strict=True):
        recovery = quad(lambda q: 0.4 * math.exp(-3 * (q - expected_rate)), 0, rate)[0] / rate
        capped += weight * stats.binom.pmf(counts, 125, rate) @ np.minimum(counts / 125 * (1 - recovery), 0.06)
    assert answer.losses[0, 0, 0] == pytest.approx(capped, rel=1e-10)


def test_recoveries_above_one_are_refused():
    with pytest.raises(NoSolution, match="recovery_decay"):
        results(CDX, HazardJump(jump_size=0.001, recovery_decay=30.0), tranche(3, 7, "10Y"))


@pytest.mark.parametrize("version", ["three parameters", "one parameter", "two processes"])
def test_tight_names_keep_their_curves_and_are_reported(version):
    curves = [{"3Y": level, "10Y": 1.5 * level} for level in (0, 1, 10, 150, 300)]
    market, model = MarketState(listed(curves)), HazardJump(**VERSIONS[version])
    times = np.linspace(0.1, 10, 100)
    assert first_default_chances(market, model, times) == pytest.approx(market.default_probabilities(times), abs=1e-13)
    (warning,) = price(market, trades_of([tranche(0, 30), tranche(0, 30, "7Y")]), model).warnings
    assert [f"N{k} " in warning for k in range(5)] == [True, True, True, False, False]


def test_unequal_names_keep_their_spreads_under_stochastic_recovery():
    levels, model = (15, 60, 200), HazardJump(**VERSIONS["stochastic recovery"])
    market = MarketState(listed([{"5Y": level} for level in levels]))
    legs, first = market.legs("5Y"), np.ones(1, dtype=int)
    for row, level in enumerate(levels):
        name = model.basket_defaults(market, np.array([row]), first, legs.times[1:], Run())
        annuity = legs.annuity.sum() - name.triggered[0, :, 0] @ legs.annuity[1:]
        assert 1e4 * name.paid[0, :, 0] @ legs.protection[1:] / annuity == pytest.approx(level, abs=1e-6)


def test_unequal_names_are_one_model_for_all_quoted_maturities():
    market = made_up_names(convention="mid_period")
    early, forward, whole = results(market, PAPER, tranche(3, 9, "2Y"), tranche(3, 9, start="2Y"), tranche(3, 9))
    assert early.protection_leg + forward.protection_leg == pytest.approx(whole.protection_leg, rel=1e-10)
    beside_a_longer_trade = results(market, PAPER, tranche(3, 9), tranche(3, 9, "15Y"))[0]
    assert beside_a_longer_trade.par_spread_bp == whole.par_spread_bp


def test_unequal_names_against_every_set_of_defaults():
    market, times = MarketState(made_up_names(6, seed=3)), np.array([4.0])
    model = HazardJump(jump_size=0.004, jump_growth=0.4, jump_intensity=0.1)
    answer = model.expected_losses(market, LossQuestion(times, np.array([0.15]), NO_STRIKES), Run())
    assert not answer.warnings
    weights = stats.poisson.pmf(np.arange(20), 0.4)
    outlived = np.exp(-np.cumsum([0, *(0.004 * np.exp(0.4 * np.arange(1, 20)))]))
    alive = (1 - market.default_probabilities(times)) * outlived / (weights @ outlived)
    want = sum(
        weights @ np.where(gone[:, None], 1 - alive, alive).prod(axis=0) * min(market.pool.losses @ gone, 0.15)
        for gone in map(np.array, itertools.product([False, True], repeat=6))
    )
    assert answer.losses.item() == pytest.approx(want, rel=1e-9)


def test_a_first_to_default_on_two_names_pays_as_the_closed_form_says():
    pool = {"names": [{"name": n, "recovery": r, "spreads_bp": {"5Y": 300}} for n, r in (("A", 0.1), ("B", 0.7))]}
    market = MarketState(changed(ITRAXX, pool=pool, index_quotes=[], tranche_quotes=[]))
    hazards, chance = market.curves.hazards[:, 0], -math.expm1(-0.5)
    both = 0.05 * chance**2  # the rate at which one jump fells both, which then rank at random
    rate, firsts = hazards.sum() - both, hazards - both / 2
    model, times = HazardJump(jump_size=0.5, jump_growth=0, jump_intensity=0.05), market.legs("5Y").times[1:]
    answer = model.basket_defaults(market, np.arange(2), np.ones(1, dtype=int), times, Run())
    assert answer.triggered[0, -1, 0] == pytest.approx(-math.expm1(-5 * rate), rel=1e-12)
    assert answer.paid[0, -1, 0] == pytest.approx(firsts @ [0.9, 0.3] / rate * -math.expm1(-5 * rate), rel=1e-4)


def test_the_short_cut_by_name_is_a_full_repricing_even_for_tight_names():
    market = MarketState(listed([{"3Y": level, "10Y": 1.5 * level} for level in (8, 25, 90, 200)]))
    question = LossQuestion(np.array([1.0, 5.0]), np.array([0.2, 0.4]), NO_STRIKES)
    moved = market.name_quotes.curves(1e-4).default_probabilities(question.times)
    before, changes = PAPER.expected_losses(market, question, Run()), PAPER.bumped_losses(market, question, moved)
    assert before.warnings
    for row in range(4):
        bumped = market.with_curves(market.name_quotes.curves(1e-4 * (np.arange(4) == row)[:, None]))
        after = PAPER.held(market).expected_losses(bumped, question, Run())
        assert changes.losses[row] == pytest.approx(after.losses[0] - before.losses[0], rel=1e-7)


def test_transitions_carry_one_distribution_to_the_next():
    market = MarketState(ITRAXX)
    matrix = PAPER.default_transitions(market, 3.0, 5.0)
    early, late = (law.probabilities for law in PAPER.loss_distributions(market, np.array([3.0, 5.0]), Run()))
    assert matrix.sum(axis=1) == pytest.approx(1, abs=1e-12)
    assert not np.tril(matrix, -1).any()
    assert early @ matrix == pytest.approx(late, abs=1e-13)
    assert PAPER.default_transitions(market, 0.0, 3.0)[0] == pytest.approx(early, abs=1e-13)


def test_transitions_are_the_papers_equation_16():
    market, jumps = MarketState(ITRAXX), np.arange(15)
    outlived = np.exp(-np.cumsum([0, *(0.00223 * np.exp(0.9329 * np.arange(1, 30)))]))

    def survival(time):
        alive = 1 - market.curves.default_probabilities(np.array([time])).item()
        return alive * outlived / (stats.poisson.pmf(np.arange(30), 0.1486 * time) @ outlived)

    posterior = stats.poisson.pmf(jumps, 0.1486 * 3) * stats.binom.pmf(4, 125, 1 - survival(3)[:15])
    want = sum(
        posterior[first] * stats.poisson.pmf(more, 0.1486 * 2) * stats.binom.pmf(np.arange(122), 121, 1 - ratio)
        for first in range(9)
        for more, ratio in enumerate(survival(5)[first : first + 15] / survival(3)[first])
    )
    assert PAPER.default_transitions(market, 3.0, 5.0)[4, 4:] == pytest.approx(want / posterior.sum(), abs=1e-12)


def test_every_implied_jump_size_reprices_its_quote():
    quotes = ITRAXX.tranche_quotes[:2]
    unreachable = quotes[1].model_copy(update={"attach_pct": 6.0, "detach_pct": 9.0, "spread_bp": 900.0})
    market = MarketState(ITRAXX.model_copy(update={"tranche_quotes": (*quotes, unreachable)}))
    equity, mezzanine, none = implied_jump_sizes(market)
    assert (len(equity.jump_sizes), len(mezzanine.jump_sizes), none.jump_sizes) == (1, 2, ())
    assert "no jump size" in none.note
    for size in mezzanine.jump_sizes:
        assert results(market, HazardJump(jump_size=size), tranche(3, 6))[0].par_spread_bp == pytest.approx(42)


@pytest.mark.parametrize(
    ("truth", "fixed", "options"),
    [
        ({"jump_size": 0.03}, {}, {"version": "one_parameter"}),
        (HazardJump.example, {"jump_size": 0.00223}, {}),
        (VERSIONS["stochastic recovery"], {"jump_growth": 0.9329, "jump_size": 0.0015}, {"stochastic_recovery": True}),
    ],
)
def test_calibration_recovers_the_parameters_behind_its_quotes(truth, fixed, options):
    strikes = [(3, 6), (6, 9), (12, 22), (22, 100)]
    spreads = results(ITRAXX, HazardJump(**truth), *(tranche(*pair) for pair in strikes))
    quotes = [
        {"maturity": "5Y", "attach_pct": attach, "detach_pct": detach, "spread_bp": result.par_spread_bp}
        for (attach, detach), result in zip(strikes, spreads, strict=True)
    ]
    fitted = calibrate(changed(ITRAXX, tranche_quotes=quotes), "hazard_jump", fixed, options=options)
    assert fitted.parameters == pytest.approx(truth, rel=1e-4)


def test_calibration_refuses_what_it_cannot_fit():
    with pytest.raises(MissingData, match="at least 3 tranche quotes"):
        Calibration(ITRAXX.model_copy(update={"tranche_quotes": ITRAXX.tranche_quotes[:2]}), "hazard_jump")
    with pytest.raises(InvalidInput, match="has no jump_growth"):
        Calibration(ITRAXX, "hazard_jump", {"jump_growth": 1}, options={"version": "one_parameter"})
    with pytest.raises(InvalidInput, match="one date"):
        JointCalibration([ITRAXX, samples.load("itraxx-europe-s6-2007-02-22")])
    with pytest.raises(MissingData) as refusal:
        JointCalibration([ITRAXX, changed(CDX, tranche_quotes=[])])
    assert refusal.value.pointer == "/joint_with/0/tranche_quotes"


def test_a_fit_at_the_drifts_limit_says_so_and_still_has_risk():
    market = samples.load("cdx-na-ig-s12-2009-07-08")
    fitted = calibrate(market, "hazard_jump")
    assert "held back by the drift" in fitted.fit.warnings[0]
    report = Risk(market, trades_of([tranche(3, 7)]), fitted.model, measures=["cs01", "gamma"]).run()
    assert report.results[0].cs01 > 0
    assert not report.warnings


def test_any_parameters_get_a_sound_answer_or_a_refusal():
    rng, answered = np.random.default_rng(6), 0
    markets = [MarketState(m) for m in (ITRAXX, samples.load("cdx-na-ig-s11-2008-10-16"), made_up_names(8))]
    question = LossQuestion(np.linspace(0.5, 7, 14), np.array([0.03, 0.1, 0.3, 1]), NO_STRIKES)
    for market in markets * 60:
        size, growth, intensity = np.exp(rng.uniform(np.log([1e-8, 0.01, 1e-4]), np.log([100, 20, 100]))).tolist()
        rest = {"jump_growth": growth, "jump_intensity": intensity} if rng.random() < 0.85 else {}
        try:
            losses = HazardJump(jump_size=size, **rest).expected_losses(market, question, Run()).losses[0]
        except PricingError as refusal:
            assert "negative drift" in refusal.message or "larger jumps" in refusal.message  # noqa: PT017
            continue
        answered += 1
        assert losses[:, -1] == pytest.approx(market.expected_loss(question.times)[0], rel=1e-8)
        assert np.diff(np.diff(losses, prepend=0), axis=0).min() > -1e-12
    assert answered > 90


@pytest.mark.slow
def test_two_indices_share_their_jumps_and_fit_better_than_apart():
    itraxx, cdx = JointCalibration([ITRAXX, CDX]).run().results
    assert itraxx.parameters["shared_jumps"] == cdx.parameters["shared_jumps"]
    assert itraxx.fit.sse + cdx.fit.sse < 56.24 + 142.77
    assert cdx.fit.converged
    (quote,) = [row for row in cdx.fit.quotes if (row.maturity, row.attach_pct) == ("5Y", 3)]
    assert results(CDX, cdx.model, tranche(3, 7))[0].par_spread_bp == pytest.approx(quote.model)


@pytest.mark.slow
@pytest.mark.parametrize("name", samples.names())
def test_every_sample_gets_a_fit_or_a_refusal(name):
    market = samples.load(name)
    if not market.index_quotes:
        with pytest.raises(MissingData, match="index quotes"):
            Calibration(market, "hazard_jump")
        return
    fit = calibrate(market, "hazard_jump").fit
    assert fit.converged
    if market.index_curve != "nelson_siegel":
        assert max(abs(row.error) for row in fit.quotes if row.type == "index") < 1e-6


@pytest.mark.slow
def test_a_fit_that_runs_to_a_vanishing_jump_size_is_recognised_and_prices_no_option():
    market = samples.load("cdx-na-ig-s10-2008-07-20")
    result = calibrate(market, "hazard_jump")
    assert result.parameters["jump_size"] < 1e-15
    assert "degenerate-fit" in result.fit.warning_codes
    option = TrancheOption(expiry="6M", maturity="3Y", attach_pct=3, detach_pct=7, right="buy_protection")
    with pytest.raises(PricingError, match="price no option"):
        price(market, [option], result)
    assert price(market, [option], calibrate(market, "hazard_jump", {"jump_growth": 1.0})).results[0].price_bp > 0


def test_large_jumps_that_do_not_grow_warn_that_they_leave_an_option_nearly_worthless():
    option = TrancheOption(expiry="6M", maturity="5Y", attach_pct=3, detach_pct=6, right="buy_protection")
    flat = HazardJump(jump_size=0.68, jump_growth=0.0, jump_intensity=0.002)
    assert "no-spread-moves" in price(ITRAXX, [option], flat).warning_codes
    assert not price(ITRAXX, [option], PAPER).warnings
