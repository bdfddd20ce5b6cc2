"""Tranche options and leveraged super seniors."""

import functools
import itertools
import math

import numpy as np
import pytest
from scipy import stats

from benchmarks.hull_white_exhibits import exhibits
from pricing_core import MODELS, MarketState, Pricing, Risk, price
from pricing_core.errors import InvalidInput, NoSolution, Unsupported
from pricing_core.models.hazard_jump import HazardJump
from tests.models.test_hazard_jump import ITRAXX, PAPER, VERSIONS, listed, results, tranche
from tests.support.cases import assert_reference, trades_of
from tests.support.markets import changed, made_up_names

PAST = [{"date": "2006-12-01", "recovery": 0.1}] * 6
MARKETS = {
    "paper": ITRAXX,
    "isda, seasoned": changed(ITRAXX, convention="isda", pool={"size": 125, "recovery": 0.4, "defaults": PAST}),
    "end_period": changed(ITRAXX, convention="end_period"),
    "unequal spreads": made_up_names(12, unequal=False),
    "unequal losses": made_up_names(12),
}
CASES = [(market, "three parameters") for market in MARKETS] + [
    *(("isda, seasoned", version) for version in list(VERSIONS)[1:]),
    ("unequal losses", "one parameter, stochastic recovery"),
    ("unequal spreads", "two processes"),
]


def option(attach=3, detach=6, right="buy_protection", expiry="2Y", **terms):
    return tranche(attach, detach, type="tranche_option", expiry=expiry, right=right, **terms)


def leveraged(cap=0.1, trigger=8, attach=12, detach=22, **terms):
    return tranche(attach, detach, type="leveraged_super_senior", loss_cap=cap, trigger_defaults=trigger, **terms)


@pytest.mark.parametrize("name", ["dynamic_products-itraxx", "dynamic_products-cdx"])
def test_reference_prices(name):
    assert_reference(name)


def test_the_papers_exhibits_reproduce_to_their_printed_rounding():
    """One error of the CDX fit lies 0.0001 bp over a rounding boundary, which the optimiser's last step decides."""
    misses = np.concatenate([exhibit.misses.ravel() for exhibit in exhibits()])
    assert len(misses) == 159
    assert np.count_nonzero(misses > 0.5) <= 1
    assert misses.max() < 0.52


@pytest.mark.parametrize(("market", "version"), CASES)
def test_put_call_parity_and_an_uncapped_trade(market, version):
    market, model = MarketState(MARKETS[market]), HazardJump(**VERSIONS[version])
    for attach, detach in ((3, 9), (20, 100)):
        strikes = {"attach": attach, "detach": detach}
        call, put, forward, uncapped, plain = results(
            market,
            model,
            option(**strikes, strike_bp=40),
            option(**strikes, right="sell_protection", strike_bp=40),
            tranche(attach, detach, start="2Y", running_bp=40),
            leveraged(1, 9, **strikes, running_bp=40, checks_per_period=2),
            tranche(attach, detach, running_bp=40),
        )
        assert call.pv - put.pv == pytest.approx(forward.pv, abs=1e-11)
        assert call.forward_spread_bp == pytest.approx(forward.par_spread_bp, abs=1e-6)
        assert uncapped.par_spread_bp == pytest.approx(plain.par_spread_bp, rel=1e-9)
        assert uncapped.pv == pytest.approx(plain.pv, rel=1e-9)


def test_recoveries_that_no_drift_can_make_up_for_are_refused():
    """By ten years the best recoveries would be so high that those names could not lose enough."""
    with pytest.raises(NoSolution, match="lower recovery_decay"):
        results(MARKETS["unequal losses"], HazardJump(**VERSIONS["stochastic recovery"]), tranche(3, 9))


def test_nearly_equal_names_give_the_prices_of_equal_ones():
    curve = {"3Y": 40, "5Y": 55}
    quotes = [{"maturity": term, "spread_bp": spread} for term, spread in curve.items()]
    equal = changed(ITRAXX, pool={"size": 30, "recovery": 0.4}, index_quotes=quotes, index_curve="flat_hazard")
    trades = [tranche(3, 6), tranche(3, 6, start="1Y"), option(), leveraged(0.1, 3, checks_per_period=2)]
    trades.append({"type": "nth_to_default", "maturity": "5Y", "rank": 2})
    for nudge in (0, 1e-6):
        market = listed([curve | {"5Y": 55 + nudge * (k - 14.5)} for k in range(30)])
        assert MarketState(market).equal_names == (nudge == 0)
        for got, want in zip(results(market, PAPER, *trades), results(equal, PAPER, *trades), strict=True):
            assert (got.price_bp or got.par_spread_bp) == pytest.approx(want.price_bp or want.par_spread_bp, rel=1e-9)


def test_exercise_on_less_is_worth_what_the_footnotes_say():
    grid = itertools.product([(3, 6), (6, 9), (9, 12), (12, 22)], ["1Y", "2Y", "3Y", "4Y", "54M"])
    terms = [(*strikes, "buy_protection", expiry) for strikes, expiry in grid]
    both, jumps, defaults = (
        np.array([result.price_bp for result in results(ITRAXX, PAPER, *(option(*t, exercise_on=on) for t in terms))])
        for on in ("jumps_and_defaults", "jumps", "defaults")
    )
    assert (np.maximum(jumps, defaults) <= both + 1e-9).all()
    assert np.median(1 - jumps / both) < 0.02  # footnote 11: "usually about 1% lower"
    assert np.mean(1 - defaults / both) == pytest.approx(0.17, abs=0.005)  # footnote 8 prints 13%; others also find 17%


class Simulated:
    """Twenty names on a flat curve, by simulation and by the paper's sums, with none of the product's code."""

    NAMES, RATE, SIZE, GROWTH, INTENSITY = 20, 0.05, 0.02, 0.6, 0.25
    TIMES, ATTACH, WIDTH = np.arange(13) / 4, 0.12, 0.1
    market = changed(ITRAXX, pool={"size": 20, "recovery": 0.4}, index_quotes=[{"maturity": "3Y", "spread_bp": 200}])
    model = HazardJump(jump_size=SIZE, jump_growth=GROWTH, jump_intensity=INTENSITY)

    def __init__(self, paths=400_000):
        self.sizes = np.cumsum([0, *(self.SIZE * np.exp(self.GROWTH * np.arange(1, 40)))])
        laws = stats.poisson.pmf(np.arange(40), self.INTENSITY * self.TIMES[:, None])
        self.drifts = MarketState(self.market).curves.cumulative(self.TIMES)[0] + np.log(laws @ np.exp(-self.sizes))
        rng = np.random.default_rng(11)
        self.jumps, self.defaults = np.zeros((2, 13, paths), dtype=int)
        for k in range(1, 13):
            self.jumps[k] = self.jumps[k - 1] + rng.poisson(self.INTENSITY / 4, paths)
            chances = self.chance(k - 1, self.jumps[k - 1], k, self.jumps[k])
            self.defaults[k] = self.defaults[k - 1] + rng.binomial(self.NAMES - self.defaults[k - 1], chances)

    def chance(self, start, jumps, end, later_jumps):
        return -np.expm1(self.drifts[start] - self.drifts[end] + self.sizes[jumps] - self.sizes[later_jumps])

    def lost(self, defaults):
        return np.clip(0.6 * defaults / self.NAMES - self.ATTACH, 0, self.WIDTH) / self.WIDTH

    def flows(self, lost, start, spread):
        """Today's value to the buyer of each period from `start`, for tranche losses shaped (times, ...)."""
        times = self.TIMES[start + 1 :].reshape(-1, *[1] * (lost.ndim - 1))
        paid = np.diff(lost, axis=0) * (1 - spread / 8) * np.exp(-self.RATE * (times - 1 / 8))
        return paid - spread / 4 * (1 - lost[1:]) * np.exp(-self.RATE * times)

    def marks(self, start, spread):
        """Today's value of the remaining tranche on each path, given its state at `start`."""
        jumps, more, before, after = np.ix_(np.arange(12), np.arange(12), np.arange(21), np.arange(21))
        expected = [np.broadcast_to(self.lost(np.arange(21)), (12, 21))]
        for end in range(start + 1, 13):
            moves = stats.binom.pmf(after - before, self.NAMES - before, self.chance(start, jumps, end, jumps + more))
            weights = stats.poisson.pmf(more, self.INTENSITY * (end - start) / 4)
            expected.append((weights * moves * self.lost(after)).sum(axis=(1, 3)))
        return self.flows(np.array(expected), start, spread).sum(axis=0)[self.jumps[start], self.defaults[start]]


@pytest.fixture(scope="module")
def simulated():
    return Simulated()


def assert_within_noise(value, paths):
    error = paths.std() / math.sqrt(len(paths))
    assert error < 0.02 * abs(value)
    assert value == pytest.approx(paths.mean(), abs=3 * error)


def test_an_option_against_a_simulation(simulated):
    (result,) = results(simulated.market, simulated.model, option(12, 22, expiry="1Y", maturity="3Y", strike_bp=200))
    flows = simulated.flows(simulated.lost(simulated.defaults[4:]), 4, 0.02).sum(axis=0)
    assert_within_noise(result.pv, flows * (simulated.marks(4, 0.02) > 0))


def test_a_leveraged_super_senior_with_a_rising_trigger_against_a_simulation(simulated):
    changes = [{"after": "1Y", "trigger_defaults": 3}, {"after": "2Y", "trigger_defaults": 6}]
    trade = leveraged(0.25, 2, maturity="3Y", running_bp=20, trigger_changes=changes)
    (result,) = results(simulated.market, simulated.model, trade)
    lost, spread = simulated.lost(simulated.defaults), 0.002
    flows, alive, paths = simulated.flows(lost, 0, spread), True, 0.0
    for k, trigger in enumerate([2] * 4 + [3] * 4 + [6] * 4, start=1):
        discount = math.exp(-simulated.RATE * (k / 4 - 1 / 8))
        ends = alive & ((simulated.defaults[k] >= trigger) | (lost[k] >= 0.25))
        # Unwound at mid-period: the buyer has paid half a coupon, and the other half is part of the market value.
        coupon = spread * (1 - lost[k]) * (math.exp(-simulated.RATE * k / 4) / 4 - discount / 8)
        payment = np.minimum(0.25, lost[k] + (simulated.marks(k, spread) - coupon) / discount) - lost[k - 1]
        unwound = discount * (payment - spread / 8 * (1 - lost[k - 1]))
        paths, alive = paths + np.where(ends, unwound, alive * flows[k - 1]), alive & ~ends
    assert_within_noise(result.pv, paths)
    plain = results(simulated.market, simulated.model, tranche(12, 22, "3Y", running_bp=20))[0]
    assert result.pv < 0.8 * plain.pv


@pytest.mark.parametrize(("unequal", "within"), [(False, 1e-9), (True, 0.02)])
def test_an_option_on_unequal_names_against_every_set_of_defaults(unequal, within):
    """Exact where names differ only in their spreads. Otherwise the count stands in for the loss between dates."""
    market = MarketState(made_up_names(8, seed=3, unequal=unequal, convention="mid_period"))
    model, legs = HazardJump(jump_size=0.004, jump_growth=0.4, jump_intensity=0.1), market.legs("3Y", "2Y")
    report = price(market, trades_of([option(5, 15, maturity="3Y")]), model)
    gone = np.array(list(itertools.product([0, 1], repeat=8)))
    lost, strike = np.clip(gone @ market.pool.losses - 0.05, 0, 0.1) / 0.1, report.results[0].strike_bp / 1e4
    outlived = np.exp(-np.cumsum([0, *(0.004 * np.exp(0.4 * np.arange(1, 16)))]))

    def alive(time):
        scale = stats.poisson.pmf(np.arange(16), 0.1 * time) @ outlived
        return outlived[:, None] * (1 - market.default_probabilities(np.array([time]))[:, 0]) / scale

    def moves(survivals):
        return functools.reduce(np.kron, [np.array([[s, 1 - s], [0, 1]]) for s in survivals])

    want = 0.0
    for jumps in range(8):
        gains = sum(
            stats.poisson.pmf(more, 0.1 * (time - 2))
            * (moves(alive(time)[jumps + more] / alive(2.0)[jumps]) @ (paid * lost - strike * earned * (1 - lost)))
            for time, paid, earned in zip(legs.times, legs.protection, legs.annuity, strict=True)
            for more in range(8)
        )
        by_count = np.bincount(gone.sum(axis=1), moves(alive(2.0)[jumps])[0] * gains)
        want += stats.poisson.pmf(jumps, 0.2) * np.maximum(by_count, 0).sum()
    print(report.results[0].pv / want)
    assert report.results[0].pv == pytest.approx(want, rel=within, abs=1e-10)


def test_a_leveraged_trade_is_worth_nothing_at_its_par_spread():
    market = MarketState(MARKETS["isda, seasoned"])
    (first,) = results(market, PAPER, leveraged(0.05, 14))
    (struck,) = results(market, PAPER, leveraged(0.05, 14, running_bp=first.par_spread_bp))
    assert struck.pv == pytest.approx(0, abs=1e-15)
    assert first.par_spread_bp == pytest.approx(1e4 * first.protection_leg / first.risky_annuity)


def test_past_defaults_count_towards_the_trigger():
    seasoned = changed(ITRAXX, pool={"size": 125, "recovery": 0.4, "defaults": [PAST[0] | {"recovery": 1.0}] * 25})
    fresh = changed(ITRAXX, pool={"size": 100, "recovery": 0.4})
    old, triggered = results(seasoned, PAPER, leveraged(0.1, 33, 12, 20), leveraged(0.1, 25, 12, 20))
    assert old.par_spread_bp == pytest.approx(results(fresh, PAPER, leveraged(0.1, 8, 15, 25))[0].par_spread_bp)
    assert "reached the trigger" in triggered.warnings[0]


def test_trades_that_past_losses_have_ended_are_worth_nothing():
    market = MARKETS["isda, seasoned"]  # it has lost 4.32%
    gone, exhausted = results(market, PAPER, option(0, 3), leveraged(0.1, 20, 3, 6, running_bp=100))
    assert (gone.price_bp, gone.forward_spread_bp, exhausted.pv, exhausted.par_spread_bp) == (0, None, 0, None)
    assert "reached the cap" in exhausted.warnings[0]


def test_the_implied_volatility_gives_back_the_price():
    put, worthless = results(ITRAXX, PAPER, option(right="sell_protection", strike_bp=100), option(strike_bp=0))
    deviation, ratio = put.implied_volatility * math.sqrt(2), put.forward_spread_bp / 100
    upper = math.log(ratio) / deviation + deviation / 2
    black = 100 * (stats.norm.cdf(deviation - upper) - ratio * stats.norm.cdf(-upper))
    assert put.price_bp == pytest.approx(put.risky_annuity * black, rel=1e-10)
    assert worthless.implied_volatility is None
    assert worthless.price_bp == pytest.approx(1e4 * worthless.protection_leg)


def test_risk_holds_the_strike_of_an_at_the_money_option():
    trades = trades_of([option(), option(right="sell_protection"), tranche(3, 6, start="2Y"), leveraged()])
    report = Risk(changed(ITRAXX, convention="isda"), trades, PAPER).run()
    call, put, forward, senior = report.results
    assert call.cs01 > 0 > put.cs01
    assert call.cs01 - put.cs01 == pytest.approx(forward.cs01, rel=1e-7)
    assert call.theta - put.theta == pytest.approx(forward.theta, rel=1e-6)
    assert senior.cs01 > 0


@pytest.mark.parametrize(
    ("trade", "field"),
    [
        (option(expiry="5Y"), "expiry"),
        (option(expiry="2006-01-02"), "expiry"),
        (leveraged(trigger_changes=[{"after": "2Y", "trigger_defaults": 9}] * 2), "trigger_changes/1/after"),
    ],
)
def test_bad_terms_are_refused_by_name(trade, field):
    with pytest.raises(InvalidInput) as refusal:
        Pricing(ITRAXX, trades_of([tranche(0, 3), trade]), PAPER)
    assert refusal.value.pointer == f"/trades/1/{field}"


@pytest.mark.parametrize("trade", [option(), leveraged()])
def test_a_static_model_is_refused_with_the_models_that_can(trade):
    with pytest.raises(Unsupported, match="The models that can: hazard_jump, contagion"):
        Pricing(ITRAXX, trades_of([trade]), MODELS["gaussian_copula"](correlation=0.3))


def test_a_degenerate_fit_prices_no_option():
    model = HazardJump(jump_size=3e-18, jump_growth=6.0, jump_intensity=0.1)
    option = {"type": "tranche_option", "expiry": "2Y", "right": "buy_protection"}
    with pytest.raises(NoSolution, match="jump size") as refusal:
        price(ITRAXX, trades_of([option | {"maturity": "5Y", "attach_pct": 3, "detach_pct": 6}]), model)
    assert refusal.value.pointer == "/model/parameters"
