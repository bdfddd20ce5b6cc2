"""Options and leveraged super seniors under contagion, against simulated default times."""

import numpy as np
import pytest
from scipy.linalg import expm

from pricing_core import Market, PricingError, price
from pricing_core.models.contagion import Contagion
from tests.support.cases import trades_of

SIZE, RATE, QUARTERS, PATHS = 40, 0.03, 20, 200_000
MODEL = Contagion(base_intensity=0.01, contagion=0.5, convexity=6, threshold_rate=0.015, excess_cap=0.4, lgd_slope=0.5)
POOL_LOSSES = np.append(0, np.cumsum(np.minimum(0.6 + 0.5 * np.arange(1, SIZE + 1) / SIZE, 1))) / SIZE
DISCOUNTS = np.exp(-RATE * np.arange(QUARTERS + 1) / 4)


def results(*trades, convention="end_period", model=MODEL):
    inputs = {"date": "2024-05-15", "discount": {"rate": RATE}, "pool": {"size": SIZE, "recovery": 0.4}}
    market = Market.model_validate(inputs | {"convention": convention})
    rows = [{"maturity": "5Y", "attach_pct": 12, "detach_pct": 22} | trade for trade in trades]
    return price(market, trades_of(rows), model).results


def default_rate(defaults, time):
    excess = np.clip(defaults / SIZE - 1 + np.exp(-0.015 * time), 0, 0.4)
    return (SIZE - defaults) * (0.01 + 0.5 / 6 * np.expm1(6 * excess))


@pytest.fixture(scope="module")
def paths():
    """Defaults at each quarter's end, by thinning: between defaults the rate only falls."""
    rng, counts = np.random.default_rng(7), np.zeros((PATHS, QUARTERS + 1), int)
    live, times, defaults = np.arange(PATHS), np.zeros(PATHS), np.zeros(PATHS)
    while len(live):
        bound = default_rate(defaults, times)
        times = times + rng.exponential(size=len(live)) / bound
        happens = (times < 5) & (rng.random(len(live)) * bound < default_rate(defaults, times))
        counts[live[happens], np.ceil(4 * times[happens]).astype(int)] += 1
        defaults = defaults + happens
        going = (times < 5) & (defaults < SIZE)
        live, times, defaults = live[going], times[going], defaults[going]
    return np.cumsum(counts, axis=1)


def tranche_values(spread):
    """The tranche's loss in each state, and its remaining value to the buyer at each quarter's end."""
    lost, values = np.clip((POOL_LOSSES - 0.12) / 0.1, 0, 1), np.zeros((QUARTERS + 1, SIZE + 1))
    for quarter in reversed(range(QUARTERS)):
        ahead = values[quarter + 1] + lost - spread / 4 * (1 - lost)
        for time in (quarter + np.array([7, 5, 3, 1]) / 8) / 4:
            rates = default_rate(np.arange(SIZE + 1), time)
            ahead = expm((np.diag(-rates) + np.diag(rates[:-1], 1)) / 16) @ ahead
        values[quarter] = DISCOUNTS[1] * (ahead - lost)
    return lost, values


def assert_near_mean(value, draws):
    error = draws.std() / np.sqrt(len(draws))
    assert abs(value - draws.mean()) < 3.5 * error < 0.05 * abs(value)


def test_an_option_agrees_with_simulation(paths):
    (call,) = results({"type": "tranche_option", "expiry": "2Y", "right": "buy_protection", "strike_bp": 200})
    lost, values = tranche_values(0.02)
    flows = np.diff(lost[paths[:, 8:]]) - 0.02 / 4 * (1 - lost[paths[:, 9:]])
    assert_near_mean(call.pv, (values[8, paths[:, 8]] > 0) * (flows @ DISCOUNTS[9:]))


def test_a_leveraged_super_senior_agrees_with_simulation(paths):
    terms = {"loss_cap": 0.3, "trigger_defaults": 5, "running_bp": 20}
    leveraged, plain = results({"type": "leveraged_super_senior"} | terms, {"type": "tranche", "running_bp": 20})
    lost, values = tranche_values(0.002)
    before, after = paths[:, :-1], paths[:, 1:]
    unwind = np.minimum(0.3, lost[after] + values[np.arange(1, QUARTERS + 1), after])
    flows = np.where(after >= 5, unwind, lost[after]) - lost[before] - 0.002 / 4 * (1 - lost[after])
    assert_near_mean(leveraged.pv, ((before < 5) * flows) @ DISCOUNTS[1:])
    assert leveraged.pv < 0.8 * plain.pv


@pytest.mark.parametrize("convention", ["isda", "mid_period", "end_period"])
@pytest.mark.parametrize("model", [MODEL, MODEL.model_copy(update={"convexity": 80, "excess_cap": 1})])
def test_parity_and_the_uncapped_trade(convention, model):
    option = {"type": "tranche_option", "expiry": "2Y", "strike_bp": 150}
    call, put, forward, uncapped, plain = results(
        option | {"right": "buy_protection"},
        option | {"right": "sell_protection"},
        {"type": "tranche", "start": "2Y", "running_bp": 150},
        {"type": "leveraged_super_senior", "loss_cap": 1, "trigger_defaults": 4, "checks_per_period": 3},
        {"type": "tranche"},
        convention=convention,
        model=model,
    )
    assert min(call.pv, put.pv) > 1e-3
    assert call.pv - put.pv == pytest.approx(forward.protection_leg - 0.015 * forward.risky_annuity, abs=1e-9)
    assert uncapped.par_spread_bp == pytest.approx(plain.par_spread_bp, rel=1e-6)


def test_there_are_no_jumps_to_exercise_on():
    with pytest.raises(PricingError, match="no jumps"):
        results({"type": "tranche_option", "expiry": "1Y", "right": "buy_protection", "exercise_on": "jumps"})
