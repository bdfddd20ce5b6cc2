"""The calibration of `implied_factor`."""

from typing import cast

import numpy as np

from pricing_core.calibration.calibrator import Calibrator
from pricing_core.calibration.problem import Fitted, Problem
from pricing_core.cautions import Caution
from pricing_core.errors import MissingData, Unsupported
from pricing_core.market.inputs import TrancheQuote
from pricing_core.models.implied_factor.model import MOST_PERIODS, Growth, ImpliedFactor, RecoveryFall
from pricing_core.models.implied_factor.search import Outcome, Search
from pricing_core.values import Flag, Frozen

_HALF_A_WIDTH = 0.5


class FixedImpliedFactor(Frozen):
    """The parameters of `implied_factor` that a calibration may hold fixed."""

    stress_growth: Growth | None = None
    """The power of time with which the states' stress widens."""
    recovery_fall: RecoveryFall | None = None
    """0 keeps recoveries fixed."""


class ImpliedFactorOptions(Frozen):
    """Options of the calibration of `implied_factor`."""

    adjust_index_curve: Flag = True
    """For a pool without names' spreads: if the quotes cannot be met on the index's curve, reshape that curve."""


class ImpliedFactorCalibrator(Calibrator):
    model = ImpliedFactor
    default_objective = "bid_ask"
    options = ImpliedFactorOptions
    fixable = FixedImpliedFactor

    def check(self, problem: Problem) -> None:
        super().check(problem)
        if not problem.quotes.is_tranche.any():
            raise MissingData("The factor is implied from tranche quotes, and each has a weight of zero.", "/weights")
        if _maturities(problem) > MOST_PERIODS:
            message = f"implied_factor fits at most {MOST_PERIODS} maturities at once; choose some with maturities."
            raise Unsupported(message, "/market/tranche_quotes")

    def seconds(self, problem: Problem) -> float:
        pricing = problem.quotes.layers.seconds(ImpliedFactor(**ImpliedFactor.example), problem.run.simulation)
        return (6 * pricing + 0.08 * _maturities(problem) * problem.last_maturity) / (4 if problem.local else 1)

    def fit(self, problem: Problem) -> Fitted:
        """The first fit that has every quote in its band: from `start`, afresh, or with the curve adjusted."""
        start = cast(ImpliedFactor | None, problem.start)
        may_adjust = problem.options.adjust_index_curve and not problem.market.has_name_spreads
        if start is not None and problem.local:
            search = Search(problem, adjusting=may_adjust and start.curve_adjustments is not None)
            return _fitted(problem, search.step(start) or search.run(start, problem.run))
        attempts = [(start, False)] * (start is not None) + [(None, False)] + [(None, True)] * may_adjust
        missed: list[Outcome] = []
        for number, (origin, adjusting) in enumerate(attempts):
            part = problem.run.part(number / len(attempts), (number + 1) / len(attempts))
            outcome = Search(problem, adjusting).run(origin, part)
            if outcome.worst <= _HALF_A_WIDTH:
                return _fitted(problem, outcome)
            missed += [] if adjusting else [outcome]
        return _fitted(problem, min(missed, key=lambda outcome: outcome.worst))


def _maturities(problem: Problem) -> int:
    years = np.array([legs.schedule.maturity for legs in problem.quotes.layers.legs])
    return len(np.unique(years[problem.quotes.is_tranche]))


def _fitted(problem: Problem, outcome: Outcome) -> Fitted:
    warnings = []
    if outcome.worst > _HALF_A_WIDTH:
        quote = problem.quotes.quotes[int(np.abs(outcome.errors).argmax())]
        what = f"{quote.attach_pct:g}-{quote.detach_pct:g}% tranche" if isinstance(quote, TrancheQuote) else "index"
        message = (
            "No factor was found that holds the curves and has every quote between bid and ask: the "
            f"{quote.maturity} {what} is {outcome.worst:.2f} widths from its mid. Check the quotes against the index."
        )
        warnings.append(Caution("outside-bid-ask", message))
    if outcome.model.curve_adjustments:
        factors = [piece.factor for piece in outcome.model.curve_adjustments]
        message = (
            "The tranche quotes could not be met on the index's curve as built, so its hazard rates were multiplied by "
            f"{min(factors):.2f} to {max(factors):.2f}. The model leaves that curve between the index quotes."
        )
        warnings.append(Caution("index-curve-adjusted", message))
    details = {"within_bid_ask": outcome.worst <= _HALF_A_WIDTH, "worst_error_widths": outcome.worst}
    return Fitted(outcome.model, outcome.converged, details, tuple(warnings))
