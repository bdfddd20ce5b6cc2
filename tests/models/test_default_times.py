"""Simulated default times, against each model's own exact answers."""

import numpy as np
import pytest

from pricing_core import MODELS, MarketState, PricingError, Run, Simulation, samples
from pricing_core.calculations.default_times import DefaultTimeSimulation, default_times
from pricing_core.losses.default_times import crossing_times, sampled
from pricing_core.losses.model import LossQuestion
from tests.support.markets import changed, made_up_names

ITRAXX = samples.load("itraxx-europe-s6-2007-01-30")
EQUAL = changed(ITRAXX, pool={"size": 20, "recovery": 0.4}, index_quotes=[{"maturity": "5Y", "spread_bp": 200}])
NAMES = made_up_names(12)
JUMPS = {"jump_size": 0.03, "jump_growth": 0.9, "jump_intensity": 0.25}
OU = {"mean_reversion": 0.5, "long_run_mean": 0.01, "initial": 0.005, "volatility": 0.004}
OU |= {"jump_mean": 0.3, "arrival_shape": 0.8, "arrival_scale": 0.1}
CIR = {"kind": "cir", "mean_reversion": 0.3, "long_run_mean": 0.02, "initial": 0.01, "volatility": 0.3}
CIR |= {"jump_mean": 0.3, "arrival_rate": 0.05}
POLYA = {"kind": "polya", "jump_size": 0.4, "arrival_shape": 0.5, "arrival_scale": 0.04}
CLOCK = [{"until": 2.0, "speed": 0.4}, {"until": 5.0, "speed": 1.5}]

CASES = [
    ("hazard_jump", JUMPS, NAMES),
    ("hazard_jump", JUMPS | {"shared_jumps": JUMPS | {"jump_intensity": 0.02}, "jump_size": 0.01}, EQUAL),
    ("hazard_jump", {"jump_size": 0.2}, EQUAL),
    ("contagion", {"base_intensity": 0.02, "contagion": 0.8, "convexity": 3.0, "threshold_rate": 0.02}, EQUAL),
    ("factor_copula", MODELS["factor_copula"].example, NAMES),
    ("affine_intensity", {"factors": [OU, OU | {"jump_mean": 0.02}], "correlation": [[1, -0.6], [-0.6, 1]]}, EQUAL),
    ("affine_intensity", {"factors": [CIR, POLYA], "clock": CLOCK}, NAMES),
    ("affine_intensity", {"factors": [CIR], "clock": CLOCK, "method": "mimicking_chain"}, EQUAL),
]


@pytest.mark.parametrize(("kind", "parameters", "market"), CASES)
def test_simulated_losses_agree_with_the_exact_ones(kind, parameters, market):
    state, model = MarketState(market), MODELS[kind](**parameters)
    question = LossQuestion(np.array([0.7, 2.3, 5.0]), np.array([0.05, 0.15, 0.3, 1.0]), np.empty(0))
    exact = MODELS[kind](**{k: v for k, v in parameters.items() if k != "method"})
    wanted = np.diff(exact.expected_losses(state, question, Run()).losses[0], prepend=0)
    run = Run(Simulation(paths=16_000))
    times = np.concatenate(list(sampled(model.default_time_sampler(state, 5.0), state.pool.size, run)))
    losses = (times[:, None] <= question.times[:, None]) @ state.pool.losses
    layers = np.diff(np.minimum(losses[:, :, None], question.loss_strikes), prepend=0)
    # A layer that is seldom reached has a scatter that few paths measure badly, so its bound comes from its width.
    errors = np.sqrt(wanted * np.diff(question.loss_strikes, prepend=0).clip(max=0.3) / len(times))
    assert (np.abs(layers.mean(axis=0) - wanted) < 4 * errors + 2e-5).all()
    if kind != "contagion" and market is NAMES:
        own = state.default_probabilities(question.times[-1:])[:, 0]
        assert (np.abs(np.isfinite(times).mean(axis=0) - own) < 4 * np.sqrt(own / len(times))).all()


@pytest.mark.parametrize("steps", [1, 2, 7, 8])
def test_crossings_invert_a_cumulative_hazard(steps):
    times, thresholds = np.arange(1.0, steps + 1), np.linspace(0.01, steps**2 + 1, 40)[:, None]
    found = crossing_times(times, lambda step, *_: times[step] ** 2, times[-1:] ** 2, thresholds)
    edges = np.append(0, times)
    assert found == pytest.approx(np.interp(thresholds, edges**2, edges, right=np.inf))


def test_the_answer_lists_each_paths_defaults_in_order_and_repeats_with_its_seed():
    model = MODELS["hazard_jump"](**JUMPS)
    report = default_times(NAMES, model, "5Y", Simulation(seed=7))
    assert (report.paths, len(report.results), report.seed) == (1000, 1000, 7)
    assert all(list(path.years) == sorted(path.years) for path in report.results)
    assert {name for path in report.results for name in path.names} == set(MarketState(NAMES).pool.labels)
    assert 0.95 * report.years < max(max(path.years, default=0) for path in report.results) <= report.years
    assert report == default_times(NAMES, model, "5Y", Simulation(seed=7))
    assert report.results != default_times(NAMES, model, "5Y").results
    assert "tight-names" in report.warning_codes


@pytest.mark.parametrize(
    ("kind", "horizon", "simulation", "pointer", "words"),
    [
        ("base_correlation", "5Y", None, "/model/type", "The models that do: .*hazard_jump"),
        ("hazard_jump", "soon", None, "/horizon", "tenor"),
        ("hazard_jump", "2001-01-01", None, "/horizon", "date"),
        ("hazard_jump", "5Y", Simulation(paths=250_000), "/simulation/paths", "at most 100000 paths"),
        (
            "hazard_jump",
            "5Y",
            {"target_standard_error": {"upfront_pct": 1}},
            "/simulation/target_standard_error",
            "paths",
        ),
    ],
)
def test_a_bad_request_is_refused_before_it_runs(kind, horizon, simulation, pointer, words):
    with pytest.raises(PricingError, match=words) as refusal:
        DefaultTimeSimulation(ITRAXX, MODELS[kind](**MODELS[kind].example), horizon, simulation)
    assert refusal.value.pointer == pointer


def test_an_answer_with_too_many_defaults_says_how_many_paths_fit(monkeypatch):
    monkeypatch.setattr("pricing_core.calculations.default_times.MOST_DEFAULTS", 500)
    with pytest.raises(PricingError, match=r"about \d\d\d of these paths"):
        default_times(EQUAL, MODELS["hazard_jump"](jump_size=0.2), "5Y")
