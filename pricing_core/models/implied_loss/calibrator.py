"""The calibration of `implied_loss`."""

from pricing_core.calibration.calibrator import Calibrator
from pricing_core.calibration.problem import Fitted, Problem
from pricing_core.errors import Unsupported
from pricing_core.models.implied_loss.fit import fit
from pricing_core.models.implied_loss.model import _MOST_QUOTES, FixedImpliedLoss, ImpliedLoss
from pricing_core.models.implied_loss.process import MAX_SIZE


class ImpliedLossCalibrator(Calibrator):
    model = ImpliedLoss
    default_objective = "bid_ask"
    fixable = FixedImpliedLoss

    def check(self, problem: Problem) -> None:
        problem.require_tranche_quotes(1)
        if problem.market.pool.size > MAX_SIZE:
            raise Unsupported(f"implied_loss takes pools of at most {MAX_SIZE} live names", "/market/pool")
        if len(problem.quotes.quotes) > _MOST_QUOTES:
            raise Unsupported(f"implied_loss fits at most {_MOST_QUOTES} quotes", "/market/tranche_quotes")
        if problem.market.has_curves:
            problem.market.curves  # noqa: B018 - building them is the check

    def seconds(self, problem: Problem) -> float:
        longest = max(legs.schedule.maturity for legs in problem.quotes.layers.legs)
        return 0.3 * longest * (problem.market.pool.size / 125) ** 2

    def fit(self, problem: Problem) -> Fitted:
        found = fit(problem)
        model, exact = ImpliedLoss.model_validate(found.parameters), found.worst <= 0.5
        warnings = []
        if not exact:
            warnings.append(
                "no loss process of this model puts every quote between bid and ask. This is the nearest, with a "
                f"worst error of {found.worst:.2f} bid-ask widths; a quote check says whether the quotes conflict"
            )
        if model.recovery_decay > 0 and "recovery_decay" not in problem.fixed:
            warnings.append(
                "recovery falls as defaults mount, since a fixed one fits badly or a gap between tranches hides "
                "whether it does; hold recovery_decay at 0 to keep it fixed"
            )
        if problem.market.has_curves and abs(found.steepness - 1) > 0.1:
            warnings.append(
                f"the tranches fit best if losses come {'later' if found.steepness > 1 else 'sooner'} than on the "
                "index curve, so prices before the first quoted maturity leave it; a shorter index quote pins them"
            )
        details = {
            "within_bid_ask": exact,
            "worst_error_in_widths": found.worst,
            "relative_entropy": found.relative_entropy,
            "steepness": found.steepness,
        }
        return Fitted(model, found.converged, details, tuple(warnings))
