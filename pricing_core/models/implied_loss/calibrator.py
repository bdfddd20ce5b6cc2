"""The calibration of `implied_loss`: the choice among the processes that meet the quotes.

Quotes say next to nothing about when losses come between their maturities, or about how recovery falls. Either can be
bent a long way to gain a sliver of a bid-ask width, and prices away from the quotes would then leap from day to day. So
the timing stays that of the index curve, and recovery stays fixed, for as long as the quotes allow.
"""

import itertools
import math

import numpy as np

from pricing_core.calibration.calibrator import Calibrator
from pricing_core.calibration.problem import Fitted, Problem
from pricing_core.calibration.quotes import QuoteBook
from pricing_core.calibration.recipe import Recipe
from pricing_core.cautions import Caution
from pricing_core.errors import Unsupported
from pricing_core.losses.model import Model
from pricing_core.market.quotes import IndexQuote
from pricing_core.models.implied_loss.fit import MOST_STRAIN, Candidate, TiltFit
from pricing_core.models.implied_loss.model import ImpliedLoss
from pricing_core.models.implied_loss.process import MAX_SIZE, Dispersion, RecoveryDecay, Skew, TailDof
from pricing_core.run import Run
from pricing_core.values import BP, Array, Frozen

_MOST_QUOTES = 80
_DECAYS = (0.0, 2.0, 8.0, 40.0)
_IN_THE_BAND, _WELL_INSIDE = 0.5, 0.4  # in bid-ask widths


class FixedImpliedLoss(Frozen):
    """The parameters that a calibration may hold. The rest follow from the quotes."""

    dispersion: Dispersion | None = None
    """The scale of the prior's log frailty."""
    tail_dof: TailDof | None = None
    """The degrees of freedom of the prior's log frailty."""
    skew: Skew | None = None
    """The width of the lower half of the prior's log frailty, over that of the upper."""
    recovery_decay: RecoveryDecay | None = None
    """With a share d of the pool in default, recovery is R exp(-decay d)."""


class ImpliedLossCalibrator(Calibrator):
    model = ImpliedLoss
    default_objective = "bid_ask"
    fixable = FixedImpliedLoss

    def check(self, problem: Problem) -> None:
        problem.require_tranche_quotes(1)
        if problem.market.pool.size > MAX_SIZE:
            raise Unsupported(f"implied_loss takes pools of at most {MAX_SIZE} live names", "/market/pool")
        if np.count_nonzero(problem.objective.weights) > _MOST_QUOTES:
            message = f"implied_loss fits at most {_MOST_QUOTES} quotes; choose some of them with maturities"
            raise Unsupported(message, "/market/tranche_quotes")
        if problem.market.has_curves:
            problem.market.curves  # noqa: B018 - building them is the check

    def seconds(self, problem: Problem) -> float:
        return (0.1 if problem.local else 0.3) * problem.last_maturity * (problem.market.pool.size / 125) ** 2

    def fit(self, problem: Problem) -> Fitted:
        (book, weights), start, found = _targets(problem), problem.start, None
        if problem.local and isinstance(start, ImpliedLoss):
            found = TiltFit(problem.market, book, weights, start.recovery_decay).retilted(start, problem.run)
        found = (
            found
            or _steady_fit(problem, book, weights, problem.run.part(0, 0.5))
            or _free_fit(problem, book, weights, problem.run.part(0.5, 1))
        )
        details = {
            "within_bid_ask": found.worst <= _IN_THE_BAND,
            "worst_error_in_widths": found.worst,
            "relative_entropy": found.relative_entropy,
            "steepness": found.steepness,
            "steady_timing": found.guided,
        }
        return Fitted(ImpliedLoss.model_validate(found.parameters), found.converged, details, _warnings(problem, found))

    @classmethod
    def recipe_of(cls, model: Model) -> Recipe:
        return Recipe(parameters=model.model_dump(include={"recovery_decay"}))


def _targets(problem: Problem) -> tuple[QuoteBook, Array]:
    """The quotes to fit, and their weights. Where only names are quoted, their intrinsic index stands in."""
    market, weights = problem.market, problem.objective.weights
    quotes = list(itertools.compress(problem.quotes.quotes, weights > 0))
    if market.has_curves and not market.index_quotes:
        terms = {market.convention.maturity_time(quote.maturity): quote.maturity for quote in quotes}.values()
        quotes += [IndexQuote(maturity=term, spread_bp=market.index_spread(term) / BP) for term in terms]
    return QuoteBook(market, quotes), np.append(weights[weights > 0], np.ones(len(quotes) - np.count_nonzero(weights)))


def _steady_fit(problem: Problem, book: QuoteBook, weights: Array, run: Run) -> Candidate | None:
    """The least costly process that keeps the index curve's timing and meets the quotes with ease, if any does."""
    decays, easy = _decays(problem, book), list[Candidate]()
    for number, decay in enumerate(decays):
        part = run.part(number / len(decays), (number + 1) / len(decays))
        found = TiltFit(problem.market, book, weights, decay).candidates(problem.fixed, part, on_the_curve=True)
        easy += [each for each in found if each.converged and each.worst <= _WELL_INSIDE and each.strain <= MOST_STRAIN]
        # Where tranches make up the index, small misses are a gap between the two, and no sign of falling recovery.
        if easy and (_makes_up_the_index(book) or _cannot_be_bettered(easy, decays[number + 1 :])):
            break
    return min(easy, key=_cost, default=None)


def _free_fit(problem: Problem, book: QuoteBook, weights: Array, run: Run) -> Candidate:
    """With any timing: the least costly process that puts every quote within its band, or else the nearest."""
    decays, found = _decays(problem, book), list[Candidate]()
    for number, decay in enumerate(decays):
        part = run.part(number / len(decays), (number + 1) / len(decays))
        found += TiltFit(problem.market, book, weights, decay).candidates(problem.fixed, part, on_the_curve=False)
        inside = [each for each in found if each.worst <= _IN_THE_BAND]
        if inside and _cannot_be_bettered(inside, decays[number + 1 :]):
            break
    nearest = min(each.worst for each in found)
    limit = _IN_THE_BAND if nearest <= _IN_THE_BAND else 1.05 * nearest
    return min((each for each in found if each.worst <= limit), key=_cost)


def _cost(candidate: Candidate) -> float:
    """In nats. Quotes at the edge of what is possible are met only by a contorted process, far from any prior.

    A tenth of a width is then worth giving up for two nats. A fixed recovery is worth a tenth of one.
    """
    return candidate.strain + 20 * candidate.worst + _cost_of_decay(candidate.parameters["recovery_decay"])


def _cost_of_decay(decay: float) -> float:
    return 0.1 * math.log1p(decay)


def _cannot_be_bettered(candidates: list[Candidate], untried_decays: tuple[float, ...]) -> bool:
    return all(min(map(_cost, candidates)) < _cost_of_decay(decay) + 0.03 for decay in untried_decays)


def _decays(problem: Problem, book: QuoteBook) -> tuple[float, ...]:
    if "recovery_decay" in problem.fixed:
        return (problem.fixed["recovery_decay"],)
    # A gap between tranches would soak up whatever loss a fixed recovery cannot fit above them, and hide the need.
    has_gap = any(_reach(tranches, tranches[0][0]) < tranches[-1][0] for tranches in _by_maturity(book).values())
    return _DECAYS[1:] if has_gap else _DECAYS


def _makes_up_the_index(book: QuoteBook) -> bool:
    """Whether, at the maturity of some index quote, the quoted tranches cover the whole pool."""
    tranches, contracts = _by_maturity(book), zip(book.layers.strikes, book.layers.legs, strict=True)
    lost = 100 * book.market.pool.past_loss
    return any(_reach(tranches.get(legs.schedule.maturity, []), lost) >= 100 for pair, legs in contracts if not pair)


def _by_maturity(book: QuoteBook) -> dict[float, list[tuple[float, float]]]:
    """The quoted tranches' strikes at each maturity, ascending."""
    found: dict[float, list[tuple[float, float]]] = {}
    contracts = zip(book.layers.strikes, book.layers.legs, strict=True)
    for pair, maturity in sorted((pair, legs.schedule.maturity) for pair, legs in contracts if pair):
        found.setdefault(maturity, []).append(pair)
    return found


def _reach(tranches: list[tuple[float, float]], top: float) -> float:
    """The strike up to which ascending tranches cover the pool without a gap, from `top`."""
    for attach, detach in tranches:
        top = max(top, detach) if attach <= top else top
    return top


def _warnings(problem: Problem, found: Candidate) -> tuple[str, ...]:
    warnings = []
    if found.worst > _IN_THE_BAND:
        message = (
            "No loss process of this model puts every quote between bid and ask. This is the nearest, with a worst "
            f"error of {found.worst:.2f} bid-ask widths. A quote check says whether the quotes conflict."
        )
        warnings.append(Caution("outside-bid-ask", message))
    if found.parameters["recovery_decay"] > 0 and "recovery_decay" not in problem.fixed:
        message = (
            "Recovery falls as defaults mount, since a fixed one fits badly or a gap between tranches hides whether "
            "it does. Hold recovery_decay at 0 to keep it fixed."
        )
        warnings.append(Caution("fit-note-falling-recovery", message))
    if not found.guided:
        message = (
            "The quotes are hard to meet unless losses are free to come sooner or later than on the index curve. "
            "Prices at maturities that are not quoted can then move a long way when a quote moves a little."
        )
        warnings.append(Caution("fit-note-loose-timing", message))
    return tuple(warnings)
