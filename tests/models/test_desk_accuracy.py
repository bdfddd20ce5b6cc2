"""Base correlation's short cuts on a desk's pools: against a far finer grid, against repricing, and for smoothness."""

import itertools

import numpy as np
import pytest
from numpy.polynomial import polynomial

from pricing_core import Market, MarketState, Run, Tranche, price, samples
from pricing_core.losses.model import LossQuestion
from pricing_core.losses.together import answers
from pricing_core.market.hazard import HazardCurves
from pricing_core.market.moves import RecoveryMove, SpreadMove
from pricing_core.models.base_correlation import BaseCorrelation
from pricing_core.models.gaussian_copula import GaussianCopula
from tests.support.gaussian_copula import FineBaseCorrelation, fine_losses
from tests.support.markets import made_up_names

IG = MarketState(samples.load("cdx-na-ig-s45-2026-02-18"))
HY = MarketState(samples.load("cdx-na-hy-s45-2026-02-18"))
STOCHASTIC = {"stochastic_recovery": True}
THIN = (0, 1, 3, 3.5, 7, 12.4, 13, 15, 100)  # with a tranche across each change of lattice


def skew(correlations=(0.46, 0.54, 0.66), maturity="5Y", **settings):
    points = zip((3, 7, 15), correlations, strict=True)
    return BaseCorrelation(
        points=[{"maturity": maturity, "detach_pct": k, "correlation": c} for k, c in points], **settings
    )


def tranches(strikes, maturity="5Y"):
    pairs = itertools.pairwise(strikes)
    return [Tranche(maturity=maturity, attach_pct=a, detach_pct=d, running_bp=500) for a, d in pairs]


def upfronts(market, trades, model):
    return np.array([result.upfront_pct for result in price(market, trades, model).results])


def slow(*values, **marks):
    return pytest.param(*values, marks=pytest.mark.slow, **marks)


@pytest.mark.parametrize(
    ("market", "model"),
    [
        pytest.param(IG, skew(**STOCHASTIC), id="stochastic"),
        pytest.param(RecoveryMove(0.0137).apply(IG), skew(), id="no common unit"),
        slow(HY, skew((0.3, 0.35, 0.4), **STOCHASTIC), id="high yield"),
        slow(IG, skew((0.01, 0.1, 0.3), **STOCHASTIC), id="low correlations"),
        slow(IG, skew((0.8, 0.9, 0.98), **STOCHASTIC), id="high correlations"),
        slow(IG, skew(recovery_floor=0.35, **STOCHASTIC), id="a high floor"),
    ],
)
def test_upfronts_are_within_two_thousandths_of_a_point_of_a_far_finer_grid(market, model):
    trades, others = tranches(THIN), tranches(np.arange(2, 30, 0.7).tolist())
    expected = upfronts(market, trades, FineBaseCorrelation(**model.model_dump()))
    assert upfronts(market, trades, model) == pytest.approx(expected, abs=0.002)
    assert upfronts(market, trades + others, model)[: len(trades)] == pytest.approx(expected, abs=0.002)


def test_thin_tranches_of_a_small_wide_pool_are_as_accurate():
    market, model = MarketState(samples.load("itraxx-crossover-s44-2026-02-18")), skew((0.42,) * 3, **STOCHASTIC)
    trades = tranches((5, 6, 7))
    expected = upfronts(market, trades, FineBaseCorrelation(**model.model_dump()))
    assert upfronts(market, trades, model) == pytest.approx(expected, abs=0.002)


@pytest.mark.parametrize("correlation", [0.25, 0.93])
def test_the_thinnest_equity_tranches_are_as_accurate_as_the_rest(correlation):
    model = GaussianCopula(correlation=correlation, **STOCHASTIC)
    question = LossQuestion(np.array([0.02, 5.0]), np.array([1e-7, 1e-4, 0.004]), np.empty(0))
    errors = model.expected_losses(IG, question, Run()).losses - fine_losses(IG, question, correlation, model).losses
    assert np.abs(errors / question.loss_strikes).max() < 2e-5


@pytest.mark.parametrize("settings", [{}, STOCHASTIC])
def test_gamma_is_smooth_in_the_spread(settings):
    """The release f2b91ee strays from the same curve by 0.7% of the equity's gamma under stochastic recovery."""
    shifts, trades = np.arange(12.0), tranches((0, 3, 7, 15, 100))
    gammas = np.diff([upfronts(SpreadMove(shift).apply(IG), trades, skew(**settings)) for shift in shifts], 2, axis=0)
    smooth = polynomial.polyval(shifts[1:-1], polynomial.polyfit(shifts[1:-1], gammas, 4)).T
    assert np.abs(gammas - smooth).max() < 0.002 * abs(gammas[0, 0])


@pytest.mark.parametrize("settings", [{}, STOCHASTIC])
@pytest.mark.parametrize("interpolation", ["linear", "expected_loss"])
def test_one_pass_gives_every_names_bump_derivative_and_default(settings, interpolation):
    model, times = skew(interpolation=interpolation, **settings), IG.legs("5Y").times[[4, -1]]
    strikes = np.array([0.002, *np.linspace(0.02, 0.16, 15), 0.25, 0.7, 1.0])
    question, curves = LossQuestion(times, strikes, np.array([0.02, 0.9, 1.0])[int(bool(settings)) :]), IG.own_curves
    factors = 1.05, 1 + 1e-4
    moves = [
        IG.with_curves(HazardCurves(curves.knots, f * curves.hazards)).default_probabilities(times) for f in factors
    ]
    changes = model.name_changes(IG, question, np.stack([*moves, np.ones((125, 2))]), np.eye(2), Run())
    base = model.expected_losses(IG, question, Run())
    for row in (int(curves.hazards[:, 3].argmax()), int(IG.pool.recoveries.argmin())):
        for move, factor in enumerate(factors):
            hazards = np.where(np.arange(125)[:, None] == row, factor, 1.0) * curves.hazards
            moved = model.expected_losses(IG.with_curves(HazardCurves(curves.knots, hazards)), question, Run())
            for found, expected in (
                (changes.losses, moved.losses - base.losses),
                (changes.recoveries, moved.recoveries - base.recoveries),
            ):
                assert found[move, row] == pytest.approx(expected[0], abs=1e-3 * np.abs(expected).max())
        after, loss = IG.after_default(row), IG.pool.losses[row]
        left = LossQuestion(times, after.pool.live_strikes(strikes[1:]), np.empty(0))
        expected = loss + after.pool.factor * model.expected_losses(after, left, Run()).losses[0]
        found = base.losses[0] + changes.losses[2, row]
        assert found[:, 1:] == pytest.approx(expected, abs=1e-4 * loss)
        assert found[:, 0] == pytest.approx(strikes[0], abs=1e-4 * loss)


@pytest.mark.parametrize("correlation", [0.05, 0.5, 0.97])
@pytest.mark.parametrize("recoveries", [(0.4,), (0.4, 0.4, 0.4, 0.25), (0.0, 0.2, 0.35, 0.4, 0.6)])
def test_the_backward_pass_gives_what_each_name_does_on_each_date(recoveries, correlation):
    """Against repricing with one name moved, and against the pass that serves many strikes at once."""
    given = made_up_names(30, unequal=False).model_dump(exclude_none=True)
    for name, recovery in zip(given["pool"]["names"], itertools.cycle(recoveries)):
        name["recovery"] = recovery
    market, model, times = MarketState(Market(**given)), GaussianCopula(correlation=correlation), np.array([1, 4, 9.0])
    curves, many = market.curves, np.linspace(0.005, 0.3, 60)
    question = LossQuestion(times, many[[0, 3, 7, 30, 59]], many[[1, 11]])
    factors = (1.0001, 0.5, 3.0)
    moves = np.array([HazardCurves(curves.knots, f * curves.hazards).default_probabilities(times) for f in factors])
    changes = model.name_changes(market, question, moves, np.eye(3), Run())

    base = model.expected_losses(market, question, Run())
    for (move, factor), row in itertools.product(enumerate(factors), (0, 3, 16, 29)):
        hazards = curves.hazards.copy()
        hazards[row] *= factor
        after = model.expected_losses(market.with_curves(HazardCurves(curves.knots, hazards)), question, Run())
        for side in ("losses", "recoveries"):
            expected = getattr(after, side)[0] - getattr(base, side)[0]
            assert getattr(changes, side)[move, row] == pytest.approx(expected, abs=2e-4 * abs(expected).max() + 1e-13)
    by_tree = model.name_changes(market, LossQuestion(times, many, np.empty(0)), moves, np.eye(3), Run())
    assert changes.losses == pytest.approx(by_tree.losses[..., [0, 3, 7, 30, 59]], abs=1e-12)


@pytest.mark.parametrize("interpolation", ["linear", "expected_loss"])
@pytest.mark.parametrize("settings", [{}, STOCHASTIC])
def test_two_pricings_give_the_derivative_to_every_correlation(settings, interpolation):
    points = [*skew((0.4, 0.52, 0.6), "3Y").points, *skew((0.46, 0.57, 0.66), "5Y").points]
    model = BaseCorrelation(points=points, interpolation=interpolation, **settings)
    strikes, recovered = np.array([0.01, 0.03, 0.05, 0.1, 0.3, 1]), np.array([0.02, 0.85])
    questions = [LossQuestion(np.array([1.0, last]), strikes, recovered) for last in (2.0, 4.0, 6.0, 7.0)]
    found = np.zeros((len(points), len(questions), 2, 8))
    for place, moved, slopes in model.point_slopes(HY, questions, Run()):
        found[moved, place] = np.concatenate([slopes.losses, slopes.recoveries], axis=2)

    def answer(k, step):
        shifted = [
            *points[:k],
            points[k].model_copy(update={"correlation": points[k].correlation + step}),
            *points[k + 1 :],
        ]
        each = answers(model.model_copy(update={"points": tuple(shifted)}), HY, questions, Run())
        return np.array([np.concatenate([one.losses[0], one.recoveries[0]], axis=1) for one in each])

    for k in range(len(points)):
        bumped = (answer(k, 1e-4) - answer(k, -1e-4)) / 2e-4
        assert abs(bumped).max() > 1e-3
        assert found[k] == pytest.approx(bumped, abs=2e-4 * abs(bumped).max())


def test_maturities_on_one_skew_share_their_work_and_keep_their_own_answers(monkeypatch):
    model = BaseCorrelation(points=(*skew(maturity="3Y").points, *skew((0.4, 0.5, 0.6)).points))
    strikes = np.array([0.03, 0.15, 0.22, 0.35, 1.0])
    questions = [
        LossQuestion(IG.legs(term).times[1:], strikes[first:], 1 - strikes[-2::-1])
        for term, first in (("1Y", 0), ("5Y", 1), ("3Y", 0), ("4Y", 0), ("7Y", 0))
    ]
    alone = [model.expected_losses(IG, question, Run()) for question in questions]
    built, build = [], BaseCorrelation._on_skew
    monkeypatch.setattr(BaseCorrelation, "_on_skew", lambda *given: built.append(1) or build(*given))
    for together, expected in zip(answers(model, IG, questions, Run()), alone, strict=True):
        assert together.losses == pytest.approx(expected.losses, abs=1e-12)
        assert together.recoveries == pytest.approx(expected.recoveries, abs=1e-12)
        assert together.warnings == expected.warnings
    assert len(built) == 3


def test_threads_change_no_bit():
    question = LossQuestion(IG.legs("3Y").times[1:], np.linspace(0.01, 0.3, 30), np.empty(0))
    one, three = (skew(**STOCHASTIC).expected_losses(IG, question, Run(threads=count)).losses for count in (1, 3))
    assert (one == three).all()
